"""What ParaView gets of tensors, and what files and figures show of large meshes."""

import meshio
import numpy as np
import pytest
from scipy import stats

import sgfem as sg
from sgfem.io import drawing, estimates, maps
from sgfem.io.drawing import drawing_of
from sgfem.io.triangles import fewer_triangles

GRADIENT = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0], [7.0, 8.0, -10.0]])
ORDER = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]  # of VTK's symmetric tensors
LAM, MU = 2.0, 3.0


def written(field, tmp_path):
    """The values in the cells, and below them those at the nodes."""
    field.write(tmp_path / "u.vtu")
    content = meshio.read(tmp_path / "u.vtu")
    return {name: np.vstack([x[0], content.point_data[name]]) for name, x in content.cell_data.items()}


def stretched(dim, material, plane="strain"):
    """The displacement (1 + y/2)·GRADIENT·x, for a standard normal y."""
    rows = [lambda p, i=i: p @ GRADIENT[i, :dim] for i in range(dim)]
    if isinstance(getattr(material, "young", None), sg.LognormalField):
        data = tuple(rows)
    else:
        y = sg.GaussianField(sg.Modes([lambda p: rows[0](p) / 2]), mean=rows[0])
        data = (y, *rows[1:])
    keywords = {"plane": plane} if dim == 2 else {}
    return sg.Elasticity(
        sg.box([0] * dim, [1] * dim, 2), material, displacement={"boundary": data}, **keywords
    )


def tensors(gradient, dim, plane):
    gradient = np.pad(gradient[:dim, :dim], (0, 3 - dim))
    strain = (gradient + gradient.T) / 2
    if plane == "stress":
        strain[2, 2] = -LAM / (LAM + 2 * MU) * np.trace(strain)
    return strain[ORDER], (LAM * np.trace(strain) * np.eye(3) + 2 * MU * strain)[ORDER]


@pytest.mark.parametrize(("dim", "plane"), [(2, "strain"), (2, "stress"), (3, "strain")])
def test_paraview_gets_the_tensors(dim, plane, tmp_path):
    u = sg.solve(stretched(dim, sg.Isotropic(lam=LAM, mu=MU), plane))
    means, modes = tensors(GRADIENT, dim, plane), tensors(GRADIENT * [[0.5], [0], [0]], dim, plane)
    for field, mean, mode in zip((u.strain(), u.stress()), means, modes, strict=True):
        found = written(field, tmp_path)
        assert np.allclose(found["mean"], mean) and np.allclose(found["std"], np.abs(mode))
    assert np.allclose(written(u, tmp_path)["stress_mean"], means[1])
    gradient = np.pad(GRADIENT[:dim, :dim], (0, 3 - dim))
    assert np.allclose(written(u.gradient(), tmp_path)["mean"], gradient.ravel())


@pytest.mark.parametrize("method", [sg.Galerkin(1, 6), sg.MonteCarlo(16), sg.Multilevel(1e3)])
def test_a_random_material_has_its_stress_across_the_plane(method, tmp_path):
    young = sg.LognormalField(sg.Modes([0.2]), scale=7.2)
    problem = stretched(2, sg.Isotropic(young=young, poisson=0.2))
    sg.solve(problem, method, {"stress": sg.Stress([0.3, 0.4], 0)}).save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    found, shape = written(u, tmp_path), tensors(GRADIENT, 2, "strain")[1]
    for name in ("mean", "std"):
        assert np.allclose(
            found[f"stress_{name}"], getattr(u.stress(), name)([0.3, 0.4])[0, 0] * shape / shape[0]
        )


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_what_a_plane_material_does_not_say_is_not_a_number(plane, tmp_path):
    u = sg.solve(stretched(2, np.diag([3.0, 2.0, 1.0]), plane))
    across = {name: written(getattr(u, name)(), tmp_path)["mean"][:, 2] for name in ("strain", "stress")}
    assert not across.pop(plane).any() and np.isnan(*across.values()).all()


def noisy_square():
    return sg.solve(sg.Diffusion(sg.box([0, 0], [1, 1], 40), 1.0, sg.WhiteNoise(), {"left": 0.0}, order=1))


def test_the_deviation_on_a_large_mesh_is_estimated_to_its_tolerance(monkeypatch):
    monkeypatch.setattr(estimates, "_AFFORDABLE", 0)
    u = noisy_square()
    exact = u.std(u.mesh.p.T)
    assert 1e-6 < np.linalg.norm(drawing_of(u).moments["std"] - exact) / np.linalg.norm(exact) < 0.005


def test_an_estimate_that_misses_it_says_by_how_much(monkeypatch):
    monkeypatch.setattr(estimates, "_AFFORDABLE", 0)
    monkeypatch.setattr(estimates, "_TOLERANCE", 1e-5)
    monkeypatch.setattr(estimates, "_SAMPLES", 64)
    u = noisy_square()
    with pytest.warns(sg.AccuracyWarning, match="is estimated") as caught:
        estimate = drawing_of(u).moments["std"]
    exact, told = u.std(u.mesh.p.T), float(str(caught[0].message).split("here to ")[1].split()[0]) / 100
    assert np.linalg.norm(estimate - exact) / np.linalg.norm(exact) == pytest.approx(told, rel=0.4)


def test_fewer_triangles_cover_the_domain_and_not_its_hole():
    square = sg.box([5e5, 4e6], [5e5 + 1, 4e6 + 1], 80)
    mesh = square.remove_elements(
        np.flatnonzero(np.abs(square.p[:, square.t].mean(1).T - [5e5 + 0.5, 4e6 + 0.5]).max(1) < 0.25)
    )
    u = sg.solve(sg.Diffusion(mesh, dirichlet={lambda p: p[:, 0] == 5e5: 1.0}, order=1))
    triangles, places = fewer_triangles(u.view.nodes, 800)
    corners = mesh.p.T[places][triangles]
    areas = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
    assert len(places) < 1300 and areas.min() > 0 and areas.sum() == pytest.approx(0.75, abs=0.002)


@pytest.mark.parametrize("method", [sg.Galerkin(1, 5), sg.Galerkin(tolerance=0.05)])
@pytest.mark.slow
def test_a_thinned_map_shows_the_right_numbers(method, monkeypatch, tmp_path):
    monkeypatch.setattr(maps, "_POINTS", 100)
    monkeypatch.setattr(drawing, "_FEW_POINTS", 10)
    young = sg.LognormalField(sg.Modes([0.3]))
    ends = {"left": (0.0, None), "bottom": (None, 0.0), "right": (1.0, None)}
    material = sg.Isotropic(young=young, poisson=0.2)
    bar = sg.Elasticity(sg.box([0, 0], [1, 1], 16), material, displacement=ends, plane="stress", order=1)
    stress, law = sg.solve(bar, method).von_mises(), stats.lognorm(0.3)
    panels = stress.plot(path=tmp_path / "a.png").axes[:2]
    for panel, name, expected, tolerance in zip(
        panels, ("mean", "std"), (law.mean(), law.std()), (0.01, 0.02), strict=True
    ):
        assert np.allclose(drawing_of(stress).moments[name], expected, rtol=tolerance)
        assert panel.collections[0].levels.mean() == pytest.approx(expected, rel=tolerance)  # the scale


@pytest.mark.slow
def test_a_solid_is_asked_only_where_it_is_seen(tmp_path):
    data = sg.AffineField(0.0, [lambda p: p[:, 0]], stats.uniform())
    u = sg.solve(
        sg.Diffusion(sg.box([0] * 3, [1] * 3, 4), dirichlet={"boundary": data}, order=1), sg.Galerkin(1, 1)
    )
    for cut in (False, True):
        (drawn,) = u.plot("quantile", q=0.25, cut=cut, path=tmp_path / "a.png").axes[0].collections
        assert np.allclose(drawn.get_array(), drawn.surface.corners[..., 0].ravel() / 4, atol=1e-3)
        assert (drawn.surface.corners[..., 1].min() > 0.2) == cut
