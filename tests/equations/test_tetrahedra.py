"""Tetrahedra of order 3 and 4: the elements, each equation and method on them, and the default of a solid."""

import math
from dataclasses import replace
from itertools import product

import meshio
import numpy as np
import pytest

import sgfem as sg
from sgfem import checks
from sgfem.fem.orders import affordable_order
from sgfem.fem.space import Space
from sgfem.former import as_format_1
from sgfem.linalg.frontal import FrontalCholesky
from sgfem.linalg.multigrid import Multigrid
from sgfem.mesh.cell_types import build, kind_of
from sgfem.mesh.quadrature import facet_patches, reference_rule
from sgfem.validation.cases.incompressible import kelvin_cube, kelvin_errors, kelvin_stress
from sgfem.validation.study import Study

POINTS = np.random.default_rng(0).random((200, 3))
RUBBER = sg.Isotropic(young=1.0, poisson=0.4999)
ROLLERS = {"left": (0.0, None, None), "bottom": (None, 0.0, None), "back": (None, None, 0.0)}
orders = pytest.mark.parametrize("order", [3, 4])


def cube(cells):
    return sg.box([0, 0, 0], [1, 1, 1], cells)


def shuffled(mesh, seed=0):
    """The same cells, with the vertices numbered at random and in a random order in each cell."""
    rng, kind, geometry = np.random.default_rng(seed), kind_of(mesh), Space(mesh, 1).geometry
    turns = rng.permuted(np.tile(np.arange(4), (mesh.nelements, 1)), axis=1)
    cells = rng.permutation(mesh.t.max() + 1)[np.take_along_axis(mesh.t.T, turns, axis=1)]
    reference = kind.vertex_weights(kind.nodes) @ geometry.vertices[turns]
    return build(kind, cells, geometry.points(slice(None), reference))


def pulled(young, cells=1, **options):
    """A rubber cube in uniaxial tension, whose extension is 1/young."""
    material = replace(RUBBER, young=young)
    return sg.Elasticity(cube(cells), material, 0.0, ROLLERS, {"right": (1.0, 0.0, 0.0)}, **options)


@pytest.mark.parametrize("degree", range(1, 11))
def test_rules_are_exact_and_positive(degree):
    points, weights = reference_rule(3, True, degree)
    assert weights.min() > 0 and points.min() >= 0 and points.sum(axis=1).max() <= 1 + 1e-14
    for powers in (p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree):
        exact = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + 3)
        assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-11)


def test_format_1_keeps_its_product_rule():
    with as_format_1():
        assert len(reference_rule(3, True, 8)[1]) == 125
    assert len(reference_rule(3, True, 8)[1]) == 46


@orders
def test_functions_are_continuous_on_curved_cells_in_any_numbering(order):
    mesh = shuffled(sg.ball(1.0, 1.0), order)
    space, inner = Space(mesh, order), np.flatnonzero(mesh.f2t[1] >= 0)
    assert space.nodes == Space(sg.ball(1.0, 0.6 / order), 1).nodes  # its shells are the layers of nodes
    np.testing.assert_array_equal(space.cell_nodes[:, :4], mesh.t.T)
    u = np.random.default_rng(0).standard_normal(space.nodes)
    one, other = (space.at_rule(facet_patches(space.geometry, inner, side).rule(8)) @ u for side in (0, 1))
    np.testing.assert_allclose(one, other, atol=1e-11)


@orders
def test_diffusion_and_waves_reproduce_a_polynomial(order):
    def s(p):
        return 0.3 + p @ [0.6, -0.48, 0.64]  # its gradient has the length 1

    def laplacian(p):
        return order * (order - 1) * s(p) ** (order - 2)

    mesh, given = shuffled(cube(2)), {"boundary": lambda p: s(p) ** order}
    heat = sg.Diffusion(mesh, 1.0, lambda p: -laplacian(p), given, order=order)
    waves = sg.Helmholtz(mesh, 2j, lambda p: laplacian(p) - 4 * s(p) ** order, given, order=order)
    for problem in (heat, waves):
        np.testing.assert_allclose(sg.solve(problem).mean(POINTS), s(POINTS) ** order, atol=1e-11)


@orders
def test_the_flux_through_a_face_between_fixed_ones(order):
    given = {"boundary": lambda p: (1 + p[:, 0]) ** 2 - p[:, 1] ** 2}
    u = sg.solve(sg.Diffusion(cube(2), dirichlet=given, order=order), outputs={"out": sg.Flux("right")})
    assert u.outputs["out"].mean == pytest.approx(-4, rel=1e-9)


@orders
def test_a_plate_reproduces_a_polynomial(order):
    """u = x³ − 3x², or x⁴ − 4x³ + 6x², is clamped at x = 0 and has no moment at x = 1."""
    u = np.polynomial.Polynomial({3: [0, 0, -3, 1], 4: [0, 0, 6, -4, 1]}[order])
    value = {"left": 0.0, "right": u(1.0)}
    plate = sg.Biharmonic(cube([2, 1, 1]), u.deriv(4)(0.0), value, {"left": 0.0}, order)
    np.testing.assert_allclose(sg.solve(plate).mean(POINTS), u(POINTS[:, 0]), atol=1e-9)
    assert replace(plate, order=None).discretise().space.order == 2


@pytest.mark.slow
@pytest.mark.parametrize(("order", "least", "most"), [(3, 3.4, 4.6), (4, 3.4, 5.6)])
def test_the_rate_on_the_ball(order, least, most):
    """The cells follow the sphere to the fourth power of their size, which limits the rate of order 4."""
    points, errors = POINTS - 0.5, []
    for shells in (3, 6):
        mesh = shuffled(sg.ball(1.0, 1.15 / shells))

        def wave(p):
            return np.sinc(np.linalg.norm(p, axis=1))

        problem = sg.Diffusion(mesh, 1 / np.pi**2, wave, {"boundary": 0.0}, order=order)
        errors.append(np.linalg.norm(sg.solve(problem).mean(points) - wave(points)))
    assert least < np.log2(errors[0] / errors[1]) < most


def test_curved_cells_keep_the_pressure_of_rubber():
    """Without the fit of the gradients the error on this coarsest ball is 0.63."""

    def traction(p):
        return np.einsum("nij,nj->ni", kelvin_stress(p), p / np.linalg.norm(p, axis=1, keepdims=True))

    ball = replace(kelvin_cube(1), mesh=sg.ball(1.0, 1.0), displacement={}, traction={"boundary": traction})
    solution = sg.solve(ball)
    assert isinstance(solution.response.system.inverse.approximate, FrontalCholesky)
    assert kelvin_errors(solution, POINTS - 0.5)[1] < 0.2


def test_order_2_locks_and_says_so():
    with pytest.warns(sg.AccuracyWarning, match="may lock.*give order=4"):
        assert kelvin_errors(sg.solve(kelvin_cube(2, order=2)), POINTS)[1] > 1


def test_a_rate_that_is_too_high_fails():
    study = Study(quick=False)
    for size, error in [(1.0, 1.0), (0.5, 2.0**-5), (0.25, 2.0**-12)]:
        study.refine("series", "step", size, 1, error, None, 4.5, 5.5)
    assert [row.passed for row in study.rows] == [True, True, False]


@pytest.mark.parametrize(
    ("cells", "quadrature", "random", "gigabytes", "order"),
    [
        (8, None, False, 16, 4),
        (10, None, False, 16, 3),
        (13, None, False, 16, 2),
        (6, None, True, 16, 4),
        (7, None, True, 16, 2),
        (8, None, False, 1, 2),
        (8, 12, False, 16, 2),
        (1, 2, False, 16, 2),
        (1, 5, False, 16, 3),
    ],
)
def test_the_default_order_heeds_memory_and_quadrature(
    cells, quadrature, random, gigabytes, order, monkeypatch
):
    monkeypatch.setattr(checks, "memory_limit", lambda: gigabytes * 10**9)
    assert affordable_order(cube(cells), quadrature, random) == order


def test_a_chaos_that_fits_only_at_order_2_is_solved_there():
    problem = pulled(sg.LognormalField(sg.Modes([0.1])))
    with pytest.raises(sg.InputError, match="memory"):
        sg.solve(replace(problem, order=4), sg.Galerkin(1, 3, memory=3e5))
    with pytest.warns(sg.AccuracyWarning, match="may lock"):
        assert sg.solve(problem, sg.Galerkin(1, 3, memory=3e5)).info["order"] == 2


@pytest.mark.slow
def test_a_checkpoint_goes_on_at_the_order_it_began_with(tmp_path):
    problem, path = pulled(sg.LognormalField(sg.Modes([0.1]))), tmp_path / "run.h5"
    with pytest.warns(sg.AccuracyWarning, match="may lock"):
        sg.solve(replace(problem, order=2), sg.MonteCarlo(16, checkpoint=path))
    with pytest.warns(sg.AccuracyWarning, match="may lock"):
        assert sg.solve(problem, sg.MonteCarlo(32, checkpoint=path)).info["order"] == 2
    with pytest.raises(sg.InputError, match="another problem"), pytest.warns(sg.AccuracyWarning):
        sg.solve(problem, sg.MonteCarlo(32, seed=1, checkpoint=path))


@pytest.mark.slow
def test_multilevel_takes_a_high_order_only_if_asked():
    problem, outputs = pulled(sg.LognormalField(sg.Modes([0.1]))), {"work": sg.Compliance()}
    with pytest.warns(sg.AccuracyWarning, match="may lock"):
        assert sg.solve(problem, sg.Multilevel(0.02), outputs).info["order"] == 2
    solution = sg.solve(replace(problem, order=4), sg.Multilevel(0.02), outputs)
    assert solution.outputs["work"].mean == pytest.approx(np.exp(0.005), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (sg.Galerkin(1, 5), 1e-5),
        (sg.Galerkin(tolerance=0.02), 0.04),
        (sg.Collocation(1, 5), 1e-5),
        (sg.MonteCarlo(256, qmc=True), 0.05),
    ],
)
def test_every_method_solves_random_rubber(method, tolerance):
    """The extension is lognormal, and the stress is the traction in every realisation."""
    solution = sg.solve(pulled(sg.LognormalField(sg.Modes([0.2])), cells=3), method)
    assert solution.info["order"] == 4
    std = np.exp(0.02) * np.sqrt(np.expm1(0.04))
    np.testing.assert_allclose(solution.std([1, 1, 1]), [[std, 0.4999 * std, 0.4999 * std]], tolerance)
    np.testing.assert_allclose(solution.stress().mean([0.3, 0.6, 0.2]), np.eye(1, 6), atol=tolerance)


@pytest.mark.slow
def test_a_solution_is_stored_written_and_drawn(tmp_path):
    load = sg.GaussianField(sg.Modes([0.5]), mean=1.0)
    solution = sg.solve(replace(pulled(1.0, cells=3), traction={"right": (load, 0.0, 0.0)}))
    solution.save(tmp_path / "u.h5")
    loaded = sg.load(tmp_path / "u.h5")
    np.testing.assert_allclose(loaded.std(POINTS)[:, 0], 0.5 * POINTS[:, 0], atol=1e-7)
    assert isinstance(loaded.response.system.inverse.approximate, FrontalCholesky)
    loaded.write(tmp_path / "u.vtu")
    written = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_allclose(written.point_data["mean"], written.points * [1, -0.4999, -0.4999], atol=1e-7)
    loaded.plot("std", path=tmp_path / "u.png")
    assert (tmp_path / "u.png").stat().st_size


@pytest.mark.slow
def test_multigrid_serves_where_the_factor_would_not_fit(monkeypatch):
    system = pulled(1.0, cells=3).discretise().system
    monkeypatch.setattr(checks, "memory_limit", lambda: 10**6)
    assert isinstance(system.inverse.approximate, Multigrid)
