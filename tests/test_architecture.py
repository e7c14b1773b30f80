"""The layers, the public names, and what importing and solving must not do."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import sgfem as sg

PACKAGE = Path(sg.__file__).parent
COMMON = ["errors", "aliases", "chunks", "machine", "checks", "files", "text", "progress", "former"]
LAYERS = [*COMMON, "linalg", "chaos", "mesh", "fields", "fem", "equations", "outputs", "stochastic"]
LAYERS += ["solutions", "io", "methods", "homogenisation"]
LAYERS += ["analytic", "validation", "cli", "__main__"]

# Programs are written against these, so none may go. Adding one is a promise too.
PUBLIC = """
AccuracyWarning AffineField Biharmonic Cauchy Collocation Compliance ConvergenceError Diffusion
Elasticity Exact Exponential Flux Galerkin GaussianField Helmholtz InputError Integral Isotropic
LevyNoise LognormalField Matern MatrixField Modes MonteCarlo Multilevel PointValue Polar PowerLaw
SgfemError SincSquared Solution SquaredExponential VonMises WhiteNoise analytic apparent_stiffness ball
MaxVonMises PerCell Raster Stress
mesh_error plot_problem probability refined
box disc half_plane half_space karhunen_loeve load read_mesh set_threads solve
"""


TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported(node):
    """The dotted names that code imports from the package, also inside functions, but not for types alone."""
    if isinstance(node, ast.ImportFrom | ast.Import):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
        yield from (name[1:] for name in names if name[0] == "sgfem" and name[1:])
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def imports(layer):
    return [name for module, tree in TREES.items() if module[0] == layer for name in imported(tree)]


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
    assert not [name for name in imports("methods") if name[0] == "equations"]


@pytest.mark.parametrize("layer", LAYERS[LAYERS.index("fem") : LAYERS.index("analytic")])
def test_the_solver_does_not_know_which_kind_a_random_input_is(layer):
    kinds = {"affine", "gaussian", "levy", "lognormal", "matrix"}
    assert not [name for name in imports(layer) if name[0] == "fields" and name[1] in kinds]


def test_no_files_import_each_other_in_a_circle():
    def files(tree):
        return {tuple(x) for name in imported(tree) for x in (name, name[:-1]) if tuple(x) in TREES}

    assert len(list(TopologicalSorter({x: files(tree) for x, tree in TREES.items()}).static_order())) > 100


def test_no_class_name_stands_twice():
    classes = (node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in Counter(node.name for node in classes).items() if count > 1] == []


def test_no_module_reads_the_underscore_names_of_another():
    documented = {"_exit", "_replace", "_make", "_asdict", "_getframe"}  # by the standard library
    found = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        read = [node.attr for node in attributes if ast.unparse(node.value) not in ("self", "cls", "super()")]
        read += [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
        private = {name for name in read if name.startswith("_") and not name.startswith("__")}
        found += [(module, name) for name in private - own - documented]
    assert found == []


def test_the_public_names():
    assert sorted(sg.__all__) == sorted(PUBLIC.split())
    from sgfem.mesh.refine import refine  # the manual names it

    assert refine.__doc__


def test_every_public_name_explains_its_parameters_and_its_methods():
    public = [getattr(module, name) for module in (sg, sg.analytic) for name in module.__all__]
    missing = []
    for thing in filter(callable, public):
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            missing += [(thing, x) for x in inspect.signature(thing).parameters if x not in thing.__doc__]
        members = inspect.getmembers(thing, lambda x: inspect.isfunction(x) or isinstance(x, property))
        missing += [(thing, name) for name, x in members if not (name.startswith("_") or inspect.getdoc(x))]
    assert missing == []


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
