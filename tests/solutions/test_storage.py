import inspect
import json
import shutil
from pkgutil import resolve_name

import h5py
import numpy as np
import pytest
from specimens import MAKERS, STORED, answers, corrected, points, resumed, solution

import sgfem as sg
from sgfem.fem import model
from sgfem.io import hdf5
from sgfem.io.schema import KINDS, Stored
from sgfem.stochastic import noise

# The specimens are all asked for one level, which is far out for most of them.
pytestmark = pytest.mark.filterwarnings("ignore:.* too near to 0 or 1")


def assert_answers(found, expected, rtol):
    assert found.keys() >= expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(
            found[name], values, rtol=rtol, atol=rtol * np.nanmax(np.abs(values)), err_msg=name
        )


@pytest.mark.parametrize("name", MAKERS)
def test_every_kind_survives_a_round_trip(name, tmp_path):
    original = solution(name)
    original.save(tmp_path / "u.h5")
    loaded = sg.load(tmp_path / "u.h5")
    assert type(loaded) is type(original) and loaded.info == original.info
    assert_answers(answers(loaded), answers(original), 1e-12)
    np.testing.assert_allclose(
        loaded.sample(points(loaded), 2, seed=0), original.sample(points(loaded), 2, seed=0)
    )


@pytest.mark.parametrize("kernel", [sg.Exponential(1.0, 0.3), sg.Exponential(1.0, 0.05)])
def test_the_parts_of_large_problems_survive_too(kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(noise, "_DENSE_ROWS", 10)
    monkeypatch.setitem(model._DIRECT, 2, 10)
    original = sg.solve(
        sg.Diffusion(sg.box([0, 0], [1, 1], 24), source=sg.GaussianField(kernel), dirichlet={"left": 0})
    )
    original.save(tmp_path / "u.h5")
    assert_answers(answers(sg.load(tmp_path / "u.h5")), answers(original), 1e-9)


@pytest.mark.parametrize("stem", sorted(STORED.glob("*/*.h5")), ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_files_of_every_released_version_open_whole(stem):
    assert_answers(
        answers(sg.load(stem.with_suffix(".h5"))), json.loads(stem.with_suffix(".json").read_text()), 1e-8
    )


@pytest.mark.parametrize("version", range(1, hdf5.FORMAT_VERSION + 1))
def test_checkpoints_of_every_released_version_resume(version, tmp_path):
    extended = resumed(shutil.copy(STORED / str(version) / "checkpoint.hdf5", tmp_path), 50)
    assert extended.info["resumed"] == 20
    assert_answers(answers(extended), answers(resumed(None, 50)), 1e-9)


@pytest.mark.parametrize("version", range(2, hdf5.FORMAT_VERSION + 1))
def test_checkpoints_of_galerkin_of_every_released_version_resume(version, tmp_path):
    path = shutil.copy(STORED / str(version) / "checkpoint_galerkin.hdf5", tmp_path)
    extended = corrected(path, 0.001)
    assert 0 < extended.info["resumed"] < extended.info["samples"]
    fresh = corrected(None, 0.0005).outputs["total / all"]
    assert extended.outputs["total / all"].std == pytest.approx(fresh.std, rel=0.002)


def test_a_newer_or_foreign_file_is_refused(tmp_path):
    path = tmp_path / "u.h5"
    solution("exact").save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = hdf5.FORMAT_VERSION + 1
    with pytest.raises(sg.InputError, match="upgrade"):
        sg.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(sg.InputError, match="not an sgfem solution"):
        sg.load(path)
    with pytest.raises(sg.InputError, match="no file"):
        sg.load(tmp_path / "absent.h5")


@pytest.mark.slow
def test_damage_is_noticed_or_harmless(tmp_path):
    path, rng, refused = tmp_path / "u.h5", np.random.default_rng(0), 0
    solution("adaptive").save(path)
    whole, expected = np.frombuffer(path.read_bytes(), np.uint8), answers(solution("adaptive"))
    for trial in range(80):
        damaged, at = whole.copy(), rng.integers(len(whole))
        damaged[at : at + 8] ^= 0x55
        path.write_bytes(damaged[: at if trial % 8 == 0 else None].tobytes())
        try:
            loaded = sg.load(path)
        except sg.InputError:
            refused += 1
            continue
        assert loaded.info == solution("adaptive").info
        assert_answers(answers(loaded), expected, 1e-12)
    assert refused > 20


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file_whole(failure, tmp_path, monkeypatch):
    def fail(*_):
        raise failure

    solution("exact").save(tmp_path / "u.h5")
    before = (tmp_path / "u.h5").read_bytes()
    monkeypatch.setattr(hdf5, "to_arrays", fail)
    with pytest.raises(type(failure)):
        solution("galerkin").save(tmp_path / "u.h5")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_code_is_never_stored(tmp_path):
    exact = sg.analytic.LaplaceDisc(1.0, sg.GaussianField.from_spectrum(lambda k: 0.5**k, on="circle"))
    with pytest.raises(sg.InputError, match="holds no code"):
        exact.save(tmp_path / "u.h5")


def test_a_subclass_is_not_stored_as_its_parent(tmp_path):
    class Exponential(sg.Exponential):
        pass

    exact = sg.analytic.LaplaceHalfPlane(sg.GaussianField(Exponential(1.0, 0.5)))
    with pytest.raises(sg.InputError, match="holds no code"):
        exact.save(tmp_path / "u.h5")


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_covers_the_constructor(kind):
    arguments = inspect.signature(resolve_name(KINDS[kind].home)).parameters
    in_memory_only = {"origin", "parent", "recovered"}
    assert set(KINDS[kind].attributes.values()) == set(arguments) - in_memory_only


def members(path):
    """The pairs (kind, names of its members) in a file, for the kinds of the schema."""
    found = set()

    def note(_, node):
        if isinstance(node, h5py.Group) and node.attrs["kind"].decode() in KINDS:
            found.add((node.attrs["kind"].decode(), frozenset(node)))

    with h5py.File(path) as file:
        file.visititems(note)
    return found


@pytest.mark.parametrize("name", MAKERS)
def test_new_files_have_the_members_of_the_released_ones(name, tmp_path):
    solution(name).save(tmp_path / "u.h5")
    assert members(tmp_path / "u.h5") == members(STORED / str(hdf5.FORMAT_VERSION) / f"{name}.h5")


def test_new_checkpoints_have_the_members_of_the_released_one(tmp_path):
    resumed(tmp_path / "run.h5", 20)
    assert members(tmp_path / "run.h5") == members(STORED / str(hdf5.FORMAT_VERSION) / "checkpoint.hdf5")


def test_a_member_may_be_held_under_another_name(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "exponential", Stored(KINDS["exponential"].home, "variance range=length"))
    hdf5.save(sg.Exponential(2.0, 0.5), tmp_path / "k.h5", "kernel")
    assert members(tmp_path / "k.h5") == {("exponential", frozenset({"variance", "range"}))}
    assert hdf5.read(tmp_path / "k.h5", "kernel").length == 0.5
