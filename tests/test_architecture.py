"""The layers, the public names, and what importing and solving must not do."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sgfem as sg

PACKAGE = Path(sg.__file__).parent
COMMON = ["errors", "aliases", "chunks", "checks", "files", "progress"]
LAYERS = [*COMMON, "linalg", "chaos", "mesh", "fields", "fem", "equations", "outputs", "stochastic"]
LAYERS += ["solutions", "io", "methods", "homogenisation"]
LAYERS += ["analytic", "validation", "cli", "__main__"]

# Programs are written against these, so none may go. Adding one is a promise too.
PUBLIC = """
AccuracyWarning AffineField Biharmonic Cauchy Collocation Compliance ConvergenceError Diffusion
Elasticity Exact Exponential Flux Galerkin GaussianField Helmholtz InputError Integral Isotropic
LevyNoise LognormalField Matern MatrixField Modes MonteCarlo Multilevel PointValue Polar PowerLaw
SgfemError SincSquared Solution SquaredExponential VonMises WhiteNoise analytic apparent_stiffness ball
box disc half_plane half_space karhunen_loeve load read_mesh set_threads solve
"""


def imports(layer):
    """The dotted names that a layer imports from the package, also inside functions."""
    for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (
                    f"{prefix}{alias.name}".split(".")[1:]
                    for alias in node.names
                    if f"{prefix}{alias.name}".startswith("sgfem.")
                )


def test_every_module_has_a_layer():
    found = {
        path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()
    }
    assert found - {"__init__"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    # `ConvergenceError.partial` is annotated as a Solution, which only type checkers import.
    used = {name[0] for name in imports(layer) if (layer, name[-1]) != ("errors", "Solution")}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_closed_forms_know_nothing_of_finite_elements():
    for name in imports("analytic"):
        assert name[0] in [*COMMON, "analytic", "fields"] or name[:2] == ["solutions", "base"]


def test_methods_do_not_know_which_equation_they_solve():
    equations = {"diffusion", "elasticity", "biharmonic", "helmholtz"}
    assert not [name for name in imports("methods") if name[0] == "equations" and name[1] in equations]


def test_the_public_names():
    assert sorted(sg.__all__) == sorted(PUBLIC.split())
    assert all(getattr(sg, name).__doc__ for name in sg.__all__)


def test_importing_loads_nothing_heavy():
    code = "import sys, sgfem, sgfem.cli; print(*{'numpy', 'scipy', 'numba', 'skfem'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_the_global_random_generator_is_left_alone():
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    problem = sg.Diffusion(
        sg.box([0] * 3, [1] * 3, 20), sg.LognormalField(sg.Modes([0.3])), 1.0, {"left": 0.0}, order=1
    )
    for method in (sg.MonteCarlo(16, qmc=True), sg.Collocation(1, 1)):
        sg.solve(problem, method).sample([0.5] * 3)
    assert np.array_equal(np.random.get_state()[1], before[0]) and np.random.get_state()[2] == before[1]  # noqa: NPY002
