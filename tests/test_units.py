"""Results scale exactly with the units of length and of the coefficient, and ignore the origin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sgfem as sg

POINTS = np.array([[0.3, 0.4, 0.5], [0.62, 0.7, 0.2]])
# The unit of length, the origin, and the unit of the coefficient.
UNITS = [(1e-6, 0.0, 1e-15), (1e3, 5e6, 1e12), (1e-6, 0.0, 1e12), (50.0, 5e6, 1e-9)]
METHODS = [
    sg.Galerkin(4, 2),
    sg.Galerkin(tolerance=0.02),
    sg.Collocation(4, 2),
    sg.MonteCarlo(40),
    sg.Multilevel(0.1, relative=True),
]


def box(length, origin, dim=2, cells=4):
    return sg.box([origin] * dim, origin + length * np.array([1.0, 0.9, 0.8][:dim]), cells)


def statistics(solution, length, origin, unit):
    p = origin + length * POINTS[:, : solution.space_dim]
    return np.concatenate([solution.mean(p).ravel(), solution.std(p).ravel()]) / unit


def flow(length, origin, modulus, method, dim=2, cells=4):
    kappa = sg.LognormalField(sg.Matern(0.5, 0.8 * length, 2.5), modulus, floor=0.1 * modulus)
    problem = sg.Diffusion(box(length, origin, dim, cells), kappa, 1e8, {"left": 0.0}, {"top": 1e8 * length})
    solution = sg.solve(problem, method, {"total": sg.Integral()})
    unit = length**2 / modulus
    return np.append(
        statistics(solution, length, origin, unit), solution.outputs["total"].std / unit / length**dim
    )


def solid(length, origin, modulus, method):
    field = sg.MatrixField(sg.Isotropic(young=modulus, poisson=0.3), 0.3, 2 * length)
    problem = sg.Elasticity(
        box(length, origin, cells=2), field, traction={"left": (-1.0, 0.0), "right": (1.0, 0.0)}
    )
    solution = sg.solve(problem, method)
    return np.append(
        statistics(solution, length, origin, length / modulus),
        statistics(solution.stress(), length, origin, 1),
    )


def noisy_data(length, origin, size):
    mesh, noise = box(length, origin, cells=8), sg.WhiteNoise(size**2 * length)
    field = sg.GaussianField(sg.Exponential((size / length) ** 2, 0.05 * length), mean=size / length)
    problems = [
        sg.Diffusion(mesh, dirichlet={"left": noise}, neumann={"top": field}),
        sg.Biharmonic(mesh, value={"left": noise}, slope={"left": field}),
        sg.Helmholtz(mesh, (3 - 1j) / length, sg.WhiteNoise((size / length) ** 2), {"left": size}),
    ]
    return np.concatenate([statistics(sg.solve(problem), length, origin, size) for problem in problems])


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("method", METHODS)
def test_random_conductivity(method, units):
    np.testing.assert_allclose(flow(*units, method), flow(1.0, 0.0, 1.0, method), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:degree 1 is too low")
def test_random_conductivity_under_multigrid():
    expected = flow(1.0, 0.0, 1.0, sg.Galerkin(4, 1), 3, 11)
    np.testing.assert_allclose(flow(1e-6, 0.0, 1e-15, sg.Galerkin(4, 1), 3, 11), expected, rtol=1e-6)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("method", [sg.Galerkin(1, 2), sg.MonteCarlo(40)])
def test_a_floating_random_solid(method, units):
    np.testing.assert_allclose(solid(*units, method), solid(1.0, 0.0, 1.0, method), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("units", UNITS)
def test_random_data(units):
    np.testing.assert_allclose(noisy_data(*units), noisy_data(1.0, 0.0, 1.0), rtol=1e-6)


def test_a_curved_mesh_at_map_coordinates():
    def variance(mesh, p):
        return sg.solve(sg.Diffusion(mesh, neumann={"boundary": sg.WhiteNoise()})).variance(p)

    disc = sg.disc(10.0, 2.0)
    assert variance(disc.translated((5e6, 5e6)), [5e6 + 3, 5e6]) == pytest.approx(
        variance(disc, [3, 0]), rel=1e-7
    )


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.floats(-6, 6), st.floats(-15, 12))
def test_any_units(log_length, log_modulus):
    np.testing.assert_allclose(
        flow(10**log_length, 0.0, 10**log_modulus, METHODS[0]), flow(1.0, 0.0, 1.0, METHODS[0]), rtol=1e-7
    )
