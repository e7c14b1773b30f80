import os
import re
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sgfem as sg
from sgfem.cli import vocabulary
from sgfem.cli.case import read_case
from sgfem.cli.formula import FUNCTIONS
from sgfem.fem.equation import Equation
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.inputs import RandomInput
from sgfem.methods.base import Method
from sgfem.outputs.base import Output

SQUARE = 'mesh = { kind = "box", lower = [0, 0], upper = [1, 1], cells = 4 }\n'
DIFFUSION = SQUARE + '[equation]\nkind = "diffusion"\n'
KERNEL = '{ kind = "exponential", variance = 0.1, length = 2 }'
AT = np.array([[0.3, 0.6], [0.7, 0.4]])
FAMILIES = [value for value in vars(vocabulary).values() if isinstance(value, vocabulary.Category)]


def read(text):
    Path("case.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_case(Path("case.toml"))


def shared_noise(mesh):
    noise = sg.WhiteNoise(components=[[1, 0.8], [0.8, 1]])
    return sg.Biharmonic(mesh, value={"boundary": noise[0]}, slope={"boundary": noise[1]})


def shared_field(mesh):
    field = sg.GaussianField(sg.Exponential(0.1, 2))
    return sg.Diffusion(mesh, source=field, dirichlet={"left": field})


TWINS = {
    """kind = "diffusion"
    conductivity = [["1 + x", 0.2], [0.2, 3]]
    source = { "y < 0.5" = { kind = "levy_noise.gamma", rate = "1 + y", scale = 2 } }
    dirichlet = { "x == 0" = "y^2" }""": lambda mesh: sg.Diffusion(
        mesh,
        lambda p: np.array([[[1 + x, 0.2], [0.2, 3]] for x in p[:, 0]]),
        {lambda p: p[:, 1] < 0.5: sg.LevyNoise.gamma(lambda p: 1 + p[:, 1], 2)},
        {"left": lambda p: p[:, 1] ** 2},
    ),
    """kind = "elasticity"
    plane = "stress"
    material = { kind = "isotropic", young = { "x < 0.5" = 1, "x > 0.5" = 3 }, poisson = 0.3 }
    displacement = { left = [0, "free"], bottom = ["free", 0] }
    traction.top = { kind = "polar", data = [{ kind = "white_noise" }, "x"] }""": lambda mesh: sg.Elasticity(
        mesh,
        sg.Isotropic(young=lambda p: np.where(p[:, 0] < 0.5, 1.0, 3.0), poisson=0.3),
        displacement={"left": (0, None), "bottom": (None, 0)},
        traction={"top": sg.Polar((sg.WhiteNoise(), lambda p: p[:, 0]))},
        plane="stress",
    ),
    """kind = "helmholtz"
    wavenumber = ["3 - 1j", "-2j"]
    source = { kind = "levy_noise", rate = 5, jumps = { kind = "exponential", scale = 2 } }""": lambda mesh: (
        sg.Helmholtz(mesh, [3 - 1j, -2j], sg.LevyNoise(rate=5, jumps=chaospy.Exponential(2)))
    ),
    """kind = "diffusion"
    dirichlet = { left = 0 }
    [equation.source]
    kind = "levy_noise.from_density"
    n = "exp(-abs(z - 1)) / abs(z)^2.5"
    lower = -inf
    upper = inf
    drift = "1 - x"
    atoms = [[2, 0.5]]""": lambda mesh: sg.Diffusion(
        mesh,
        source=sg.LevyNoise.from_density(
            lambda z: np.exp(-abs(z - 1)) / abs(z) ** 2.5,
            -np.inf,
            np.inf,
            atoms=[(2, 0.5)],
            drift=lambda p: 1 - p[:, 0],
        ),
        dirichlet={"left": 0},
    ),
    """kind = "diffusion"
    dirichlet = { left = 0 }
    [equation.source]
    kind = "affine_field"
    mean = 1
    modes = ["x", 2]
    distribution = [{ kind = "uniform", lower = -1, upper = "pi" }, { kind = "normal" }]""": lambda mesh: (
        sg.Diffusion(
            mesh,
            source=sg.AffineField(1, [lambda p: p[:, 0], 2], [chaospy.Uniform(-1, np.pi), chaospy.Normal()]),
            dirichlet={"left": 0},
        )
    ),
    """kind = "biharmonic"
    value = { boundary = "g[0]" }
    slope = { boundary = "g[1]" }
    [fields]
    g = { kind = "white_noise", components = [[1, 0.8], [0.8, 1]] }""": shared_noise,
    f"""kind = "diffusion"
    source = "f"
    dirichlet = {{ left = "f" }}
    [fields]
    f = {{ kind = "gaussian_field", covariance = "c" }}
    c = {KERNEL}""": shared_field,
}


@pytest.mark.filterwarnings("ignore:some points lie within two cells")
@pytest.mark.parametrize("text", TWINS, ids=range(len(TWINS)))
def test_a_case_is_the_python_interface(text):
    ours = sg.solve(read(f"{SQUARE}[equation]\n{text}").problem)
    theirs = sg.solve(TWINS[text](sg.box([0, 0], [1, 1], 4)))
    np.testing.assert_allclose(ours.mean(AT), theirs.mean(AT), rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(ours.covariance(AT), theirs.covariance(AT), rtol=1e-9)


def test_class_methods():
    def field(text):
        return read(f"{DIFFUSION}[equation.source]\n{text}").problem.source

    moments = field(f'kind = "lognormal_field.from_moments"\nmean = 3\ncovariance = {KERNEL}')
    assert moments.mean(AT) == pytest.approx(3)
    window = field('kind = "lognormal_field.from_window"\nwindow = "exp(-x^2 - y^2)"\ndim = 2')
    assert window.k2**2 == pytest.approx(np.pi / 2, rel=1e-4)
    spectral = field('kind = "gaussian_field.from_spectrum"\nspectrum = "2 / (1 + k^2)"')
    assert spectral.covariance([[0.0, 0.0]], [[0.5, 0.0]]) == pytest.approx(np.exp(-0.5), rel=1e-4)


def test_infinity_counts_and_tags(root):
    case = read(f"""
        mesh.file = '{root / "meshes/aquifer.msh"}'
        method = {{ kind = "monte_carlo", samples = 1e4, qmc = true }}
        outputs.out = {{ kind = "flux", part = 1 }}
        [equation]
        kind = "diffusion"
        dirichlet = {{ 1 = 0, upland = 1 }}
        [equation.conductivity]
        kind = "matrix_field"
        mean = [[1, 0], [0, 1]]
        dispersion = 0.1
        lengths = [inf, 9]
    """)
    assert case.problem.conductivity.lengths == (np.inf, 9)
    assert (case.method.samples, case.outputs["out"]) == (10_000, sg.Flux(1))


def test_a_count_may_be_a_formula():
    assert read(DIFFUSION.replace("cells = 4", 'cells = ["2^2", "3"]')).problem.mesh.nelements == 24


def test_every_public_class_has_a_kind_and_every_kind_is_documented(root):
    made = {family.constructor(kind) for family in FAMILIES for kind in family.kinds}
    for value in (getattr(sg, name, None) for name in sg.__all__ if name[0].isupper()):
        assert value in made or not issubclass(value, Equation | Method | Output | Kernel | RandomInput)
    page = (root / "docs/reference/case-files.md").read_text(encoding="utf-8")
    assert all(f"`{kind}`" in page for family in FAMILIES for kind in family.kinds)
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", page))


@pytest.mark.usefixtures("no_figures")
def test_the_documented_cases_run(root, run):
    cases = re.findall(
        r"```toml\n(.*?)```", (root / "docs/reference/case-files.md").read_text(encoding="utf-8"), re.S
    )
    summaries = [run(text).json for text in cases]
    assert [(s["info"]["method"], s["warnings"]) for s in summaries] == [("galerkin", []), ("exact", [])]


MISTAKES = {
    "sourse = 1": "line 4, equation.sourse: unknown key 'sourse'. Did you mean 'source'?",
    "[metod]": "line 4, metod: unknown table 'metod'. Did you mean 'method'?",
    '[method]\n\nkind = "galerkn"': "line 6, method.kind: there is no method of the kind 'galerkn'",
    "[method]\nmodes = 2": "line 4, method: the key 'kind' is missing",
    '[method]\nkind = "monte_carlo"': "monte_carlo needs 'samples'",
    '[method]\nkind = "monte_carlo"\ncheckpoint = "a"': "folder given to --out",
    '[method]\nkind = "multilevel"\ntolerance = 1\nrelative = "no"': "true or false",
    "[[method]]": "must be a table",
    'source = [\n1,\n]\n[equation.conductivity]\nkind = "lognormal_field"\ncovariance.kind = "cauchy"\n'
    "covariance.lenght = 1": "line 10, equation.conductivity.covariance.lenght: unknown key",
    'source = { kind = "white_noise", intensity = -1 }': "equation.source: intensity must not be negative",
    'source = { knd = "white_noise" }': "without the key 'kind' gives values by region",
    'source = "white_noise"': '{ kind = "white_noise" }',
    'dirichlet = { kind = "white_noise" }': "Name the part first",
    "dirichlet = { lefft = 0 }": "line 4, equation.dirichlet.lefft: the mesh has no boundary 'lefft'. Did",
    'dirichlet = { "x > 5" = 0 }': "true at no midpoint",
    'dirichlet = { left = "free" }': "one component in a list",
    'source = { kind = "gaussian_field", covariance = "exp(-x)" }': "a kernel with a kind, not a formula",
    'source = { kind = "gaussian_field", covariance = [["x", 1]] }': "a kernel with a kind, not a formula",
    'source = "z"': "it has no 'z' here",
    'source = "1 / (x - x)"': "the formula '1 / (x - x)' gives inf",
    "source = nan": "equation.source: nan is not a number",
    "source = inf": "must be a finite number",
    "source = true": "not true",
    "source = 2024-01-01": "is not a number",
    f"source = {10**400}": "too large",
    "source = 1,5": "Write decimals with a point",
    "source = .5": "a digit on each side",
    "source = exp(x)": "need quotes",
    "source = “x”": "straight quotes",
    "source = " + "[" * 30 + "]" * 30: "nested more than 20",
    "source = " + "[" * 3000 + "]" * 3000: "nested more than 20",
    "#" * 10**6: "limit of 1 MB",
    "conductivity = [[1, 0], [1]]": "lists of one length",
    'conductivity = [1, ["x", 0]]': "lists of one length",
    '[fields]\nf = { kind = "white_noise" }': "line 5, fields.f: this field is never used",
    '[fields]\nx = { kind = "white_noise" }': "means nothing in a formula",
    'source = "2 * f"\n[fields]\nf = { kind = "white_noise" }': "stands alone",
    'source = "f"\n[fields]\nf = { kind = "polar", data = "f" }': "defined by itself",
    'source = { kind = "levy_noise", jumps = { kind = "gamma", shape = "x" } }': "jumps.shape",
    '[outputs]\na = { kind = "point_value", point = [3, 3] }': "line 5, outputs.a: ",
    '[outputs]\na = { kind = "integral", region = "clay" }': "outputs.a.region: the mesh has no region",
    "[probes]\npoints = { a = [0, 0], b = [0, 7], c = [1, 1] }": "the probe 'b'",
    "[probes]\npoints = [0.5, 0.5]": "points = [[x, y]]",
    '[probes]\nfile = "wells.csv"': "line 5, probes.file: there is no file wells.csv",
    'dirichlet.top.kind = "white_noise"\n[probes]\npoints = [[0.5, 1]]': "'1': there is no variance",
    "[plots]\nlevel = 1": "Known: exceedance",
}


@pytest.mark.parametrize("text", MISTAKES, ids=lambda text: ascii(text[:40]))
def test_mistakes_are_refused_before_anything_is_written(run, text):
    run(DIFFUSION + text).refused("case.toml", MISTAKES[text])
    assert not Path("out").exists()


def test_sizes_past_the_limits(run, rod):
    run('mesh = { kind = "disc", radius = 1, size = 1e-7 }\nequation.kind = "diffusion"').refused(
        "size = 1e-07"
    )
    run(rod + '[method]\nkind = "galerkin"\nmodes = 9\ndegree = 5000').refused("degree = 5000", "memory")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings(encoding):
    text = DIFFUSION + '[probes]\npoints = { "Mühle" = [0, 0] }\n'
    assert read(text.replace("\n", "\r\n").encode(encoding)).probes.names == ["Mühle"]


@pytest.mark.parametrize("path", [r'"users\new.msh"', r'"users\\new.msh"', r"'.\users\new.msh'"])
def test_windows_paths(root, path):
    Path("users").mkdir()
    shutil.copy(root / "meshes/aquifer.msh", "users/new.msh")
    assert "river" in read(f'[mesh]\nfile = {path}\n[equation]\nkind = "diffusion"').problem.mesh.boundaries


@pytest.mark.skipif(os.name == "nt", reason="Windows has such drives")
def test_a_windows_drive_elsewhere(run):
    run('mesh.file = "C:\\Users\\a.msh"\nequation.kind = "diffusion"').refused(r"C:\Users\a.msh", "relative")


_SEEDS = [f"{SQUARE}[equation]\n{text}" for text in TWINS]
_TOKEN = r'"[^"\n]*"|-?[\d.]+|\w+|\S'
_ODD = st.sampled_from(
    [
        "",
        "0",
        "-1",
        "1.5",
        "inf",
        "true",
        '""',
        '"x"',
        '"1j"',
        '"free"',
        '"g"',
        "[]",
        "[[]]",
        "{}",
        "[1, 2]",
        "=",
    ]
) | st.sampled_from(re.findall(_TOKEN, "".join(_SEEDS)))


@settings(deadline=None, derandomize=True, database=None)
@given(st.sampled_from(_SEEDS), st.data())
def test_any_slip_gives_a_case_or_a_message(text, data):
    start, stop = data.draw(st.sampled_from([token.span() for token in re.finditer(_TOKEN, text)]))
    with suppress(sg.InputError), warnings.catch_warnings(action="ignore"):
        read(text[:start] + data.draw(_ODD) + text[stop:]).rehearse()
