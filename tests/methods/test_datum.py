"""Fluxes through a barrier depend neither on the datum nor on the iteration."""

import numpy as np
import pytest

import sgfem as sg
from sgfem.fem import model

CLAY = 1e-8
CUBE = sg.box([0, 0, 0], [1, 1, 1], [10, 3, 3])
ENDS = {"out": sg.Flux("right"), "in": sg.Flux("left")}


@pytest.fixture(autouse=True)
def multigrid(monkeypatch):
    monkeypatch.setitem(model._DIRECT, 3, 0)


def barrier(clay, sand):
    """The flux is 1/(0.2/clay + 0.8/sand) for a unit drop, which is 5·clay to 7 digits."""
    return {lambda p: abs(p[:, 0] - 0.5) < 0.1: clay, lambda p: abs(p[:, 0] - 0.5) > 0.1: sand}


def lognormal(scale=1.0):
    return sg.LognormalField(sg.Modes([0.5]), scale=scale)


@pytest.mark.parametrize("head", [0.0, 1e6])
@pytest.mark.parametrize(
    "method", [sg.Exact(), sg.MonteCarlo(16), sg.Galerkin(1, 3), sg.Galerkin(tolerance=0.02)]
)
def test_a_barrier_in_sand(method, head):
    kappa = barrier(CLAY, 1.0 if isinstance(method, sg.Exact) else lognormal())
    problem = sg.Diffusion(CUBE, kappa, dirichlet={"left": head + 1, "right": head})
    solution = sg.solve(problem, method, {**ENDS, "middle": sg.PointValue([0.5] * 3)})
    out, into, middle = solution.outputs.values()
    assert np.array([out.mean, into.mean, out.std]) / (5 * CLAY) == pytest.approx([1, -1, 0], abs=1e-5)
    assert (middle.mean - head, solution.mean([0.5] * 3)[0] - head) == pytest.approx((0.5, 0.5), abs=1e-5)


def test_a_random_barrier_under_a_loose_tolerance():
    problem = sg.Diffusion(CUBE, barrier(lognormal(CLAY), 1.0), dirichlet={"left": 501.0, "right": 500.0})
    for flux in sg.solve(problem, sg.Galerkin(1, 4, rtol=1e-4), ENDS).outputs.values():
        expected = 5 * CLAY * np.exp(0.125) * np.array([1, np.sqrt(np.expm1(0.25))])
        np.testing.assert_allclose([abs(flux.mean), flux.std], expected, rtol=1e-3)


def test_a_random_head_behind_a_barrier():
    heads = {"left": sg.GaussianField(sg.Modes([2.0]), mean=501.0), "right": 500.0}
    for flux in sg.solve(
        sg.Diffusion(CUBE, barrier(CLAY, 1.0), dirichlet=heads), None, ENDS
    ).outputs.values():
        np.testing.assert_allclose([abs(flux.mean), flux.std], [5 * CLAY, 10 * CLAY], rtol=1e-5)


@pytest.mark.parametrize("method", [sg.Exact(), sg.MonteCarlo(16), sg.Galerkin(1, 2)])
def test_a_rigid_motion_causes_no_force(method):
    def moved(p):
        return np.array([3e3, -2e3, 1e3]) + np.cross([200.0, 500.0, -100.0], p)

    steel = sg.Isotropic(young=1.0 if isinstance(method, sg.Exact) else lognormal(), poisson=0.0)
    ends = {"left": moved, "right": lambda p: moved(p) + np.eye(3)[0]}
    mesh = sg.box([0, 0, 0], [1, 1, 1], [10, 2, 2])
    problem = sg.Elasticity(mesh, barrier(sg.Isotropic(young=1e-6, poisson=0.0), steel), 0.0, ends)
    solution, p = sg.solve(problem, method, {"pull": sg.Flux("left", 0)}), np.array([[0.2, 0.4, 0.7]])
    assert solution.outputs["pull"].mean == pytest.approx(5e-6, rel=1e-4)
    np.testing.assert_allclose(solution.mean(p), moved(p), atol=1e-4)


def test_an_operator_that_feels_a_constant_has_no_datum():
    solution = sg.solve(sg.Helmholtz(sg.box(0, 2, 32), 1j, dirichlet={"boundary": 500.0}))
    assert solution.mean([1.0]) == pytest.approx(500 / np.cosh(1))
