import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erf, erfc

import sgfem as sg
from sgfem.analytic.levy_forcing.symbol import SymbolSpace

WHITE, POISSON = sg.WhiteNoise(), sg.LevyNoise(rate=1.0, jumps=1.0)


def whittle(q):
    return 1 + np.sum(q * q, axis=1)


def cable(q):
    """∂t − ∂x² + 1, in the coordinates (x, t)."""
    return 1j * q[:, 1] + q[:, 0] ** 2 + 1


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(draws))


@pytest.mark.parametrize("unit", [1e-6, 1.0, 5e6])
def test_first_order_symbol(unit):
    process = SymbolSpace(1, lambda q: 0.8 / unit + 1j * q, sg.WhiteNoise(2.0))
    times = np.array([0, 1e-5, -1.5, 40, 1e5])
    found = process.covariance(times * unit, [0.0])[:, 0]
    assert found.dtype == float
    assert_allclose(found / unit, 1.25 * np.exp(-0.8 * np.abs(times)), rtol=0, atol=1.25e-8)
    assert_allclose(process.spectrum([0.6 / unit]), unit**2 / np.pi)


@pytest.mark.parametrize(
    ("dim", "variance", "covariance", "tolerance"),
    [
        (1, 1 / 8.5, 0.001219731120679812, 1e-8),
        (2, np.arctan(4) / (4 * np.pi), 0.030454565912728812, 1e-5),
        (3, 1 / (4 * np.pi), 0.027452135009741557, 1e-3),
    ],
)
def test_helmholtz_symbol(dim, variance, covariance, tolerance):
    field = SymbolSpace(dim, lambda q: (2 - 0.5j) ** 2 - np.sum(q * q, axis=1), WHITE)
    points = np.outer([0, 0.9], np.ones(dim)) / np.sqrt(dim)
    assert_allclose(field.covariance(points)[0], [variance, covariance], rtol=0, atol=tolerance * variance)


def test_the_second_factor_is_conjugated():
    field = SymbolSpace(1, lambda q: 1 + 1j * (q - 3), WHITE)
    assert_allclose(field.covariance([0.5], [0.0]), np.exp(-0.5 + 1.5j) / 2, atol=1e-8)


def test_space_time_covariance():
    found = SymbolSpace(2, cable, WHITE).covariance([[0, 0], [0.7, 0], [0, 0.3]], [0, 0])[:, 0]
    assert_allclose(found, np.array([1, np.exp(-0.7), erfc(np.sqrt(0.3))]) / 4, rtol=0, atol=0.25e-5)


def test_a_band_of_an_undamped_symbol():
    band = SymbolSpace(1, lambda q: np.where(np.abs(q) > 2.3, 1j * q, np.inf), WHITE)
    assert_allclose(band.variance([0.0]), 1 / (2.3 * np.pi), rtol=1e-7)


def test_law_of_an_average():
    def over_line(f):
        inside = quad(lambda y: f(1 - np.cosh(y) / np.e), 0, 1, complex_func=True)[0]
        return 2 * (inside + quad(lambda y: f(np.sinh(1) * np.exp(-y)), 1, 30, complex_func=True)[0])

    average = SymbolSpace(1, whittle, POISSON).functional(1.0, -1, 1)
    assert_allclose(average.variance, over_line(np.square), rtol=3e-8)
    assert_allclose(average.cumulant(3), over_line(lambda g: g**3), rtol=3e-8)
    expected = np.exp(over_line(lambda g: np.exp(2j * g) - 1 - 2j * g))
    assert_allclose(average.characteristic_function([0, 2]), [1, expected], rtol=1e-7)


def test_functionals_of_a_causal_equation():
    """For f = e^t on [0, 1], the transposed equation has the solution e^s·(1 − max(s, 0)) for s < 1."""
    process = SymbolSpace(1, lambda q: 1 + 1j * q, POISSON, tolerance=1e-7)
    first, second = process.functional(lambda t: np.exp(t[:, 0]), 0, 1), process.functional(1.0, 2, 3)
    third = 1 / 3 + quad(lambda s: (np.exp(s) * (1 - s)) ** 3, 0, 1)[0]
    assert_allclose(first.cumulant(3), third, rtol=1e-6)
    assert_allclose(first.covariance(second), (np.e**2 - 1) * (np.exp(-2) - np.exp(-3)) / 4, rtol=1e-5)


@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-5), (3, 1e-3), (4, 1e-2)])
def test_variance_over_a_cube(dim, tolerance):
    def heat(t):
        """The heat kernel, integrated twice over [−1, 1]."""
        return 2 * erf(t**-0.5) + 2 * np.sqrt(t / np.pi) * np.expm1(-1 / t)

    cube = SymbolSpace(dim, whittle, WHITE).functional(1.0, -np.ones(dim), np.ones(dim))
    assert_allclose(cube.variance, quad(lambda t: t * np.exp(-t) * heat(t) ** dim, 0, 50)[0], rtol=tolerance)


@pytest.mark.parametrize(
    ("source", "m3", "m4"), [(WHITE, 0, 0), (POISSON, 1, 1), (sg.LevyNoise.gamma(1.0, 1.0), 2, 6)]
)
def test_grid_samples_have_equal_covariance_and_their_own_cumulants(source, m3, m4):
    field = SymbolSpace(1, whittle, source).sample_grid(0, 16, 256, 4000, seed=0)
    assert field.shape == (4000, 256) and field.dtype == float
    assert_mean(field.mean(axis=1), 0)
    assert_mean(np.mean(field * np.roll(field, 16, axis=1), axis=1), 0.5 / np.e)
    assert_mean(np.mean(field**3, axis=1), m3 / 12)
    assert_mean(np.mean(field**4 - 1.5 * field**2 + 3 / 16, axis=1), m4 / 32)


def test_a_jump_acts_only_on_the_future():
    field = SymbolSpace(2, cable, POISSON).sample_grid([0, 0], [8, 8], [32, 64], 300, seed=0)
    later = np.roll(field, -4, axis=2)
    assert np.mean(field**2 * later) > 1.5 * np.mean(field * later**2) > 0
    assert_mean(np.mean(field * later, axis=(1, 2)), erfc(np.sqrt(0.5)) / 4)


def test_gaussian_samples_at_points():
    x, y = SymbolSpace(1, whittle, WHITE).sample([0.0, 1.0], 10000, seed=0).T
    assert_mean(x * y, 0.5 / np.e)


def test_refusals():
    shot = SymbolSpace(1, whittle, POISSON)
    for call, message in [
        (lambda: SymbolSpace(1, lambda q: 1j * q, WHITE), "without damping"),
        (lambda: SymbolSpace(3, lambda q: whittle(q) - 3, WHITE), "without damping"),
        (lambda: SymbolSpace(1, lambda q: 1j * (2 - q * q), WHITE).variance([0]), "without damping"),
        (lambda: SymbolSpace(1, lambda q: whittle(q) ** 0.25, WHITE).variance([0]), "no point values"),
        (lambda: SymbolSpace(1, lambda q: np.sqrt(1 + q), WHITE), "NaN"),
        (lambda: SymbolSpace(2, lambda q: 1 + q * q, WHITE), "numbers"),
        (lambda: shot.cumulant([0], 3), "functional"),
        (lambda: shot.characteristic_function([0], 1.0), "functional"),
        (lambda: shot.sample([0]), "sample_grid"),
        (lambda: shot.quantile([0], 0.5), "not Gaussian"),
        (lambda: shot.functional(1.0, 1, 0), "lower < upper"),
        (lambda: shot.sample_grid(0, 1, 2.5), "whole number"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            call()


@pytest.mark.slow
def test_an_integral_that_does_not_settle_gives_no_number():
    with pytest.raises(sg.ConvergenceError, match="infinite"):
        SymbolSpace(4, whittle, WHITE).variance([0, 0, 0, 0])
