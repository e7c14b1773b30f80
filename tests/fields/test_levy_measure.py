"""Lévy measures given as densities: their numbers, their refusals, and what is sampled for them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from scipy import special, stats

import sgfem as sg

from_density = sg.LevyNoise.from_density


def tempered(index, scale=1.0, **others):
    return from_density(lambda z: np.exp(-z / scale) / z ** (1 + index), 0, inf, **others)


def tempered_exponent(index, u):
    return math.gamma(-index) * ((1 - 1j * u) ** index - 1 + 1j * index * u)


STABLE = tempered(1.5)


@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.floats(0.1, 0.9) | st.floats(1.1, 1.999), st.floats(-15, 11))
def test_tempered_stable_in_any_unit(index, power):
    scale, u = 10**power, np.array([-40.0, 0.3, 2.0, 1e7])
    noise = tempered(index, scale)
    for j in 2, 3, 4, 16:
        assert_allclose(noise.cumulant(j), math.gamma(j - index) * scale ** (j - index), rtol=1e-9)
    assert_allclose(noise.exponent(u / scale) * scale**index, tempered_exponent(index, u), rtol=1e-9)


@pytest.mark.parametrize(
    ("n", "lower", "upper", "variance"),
    [
        (lambda z: np.exp(-z) / z**2.9999, 0, inf, math.gamma(1e-4)),
        (lambda z: np.exp(z) / z**2, -inf, 0, 1.0),
        (lambda z: abs(z) ** -2.5, -1, 4, 6.0),
        (lambda z: (z < 3) / z**2.5, 0, inf, 2 * 3**0.5),
        (lambda z: z**-3.05, 1, inf, 20.0),
        (lambda z: 1.0, -1, 2, 3.0),
        (lambda z: 1 / (z * np.sinh(z)), -inf, inf, np.pi**2 / 2),  # overflows far out
        (lambda z: 1 / (z * (np.exp(z) - 1)), 0, inf, np.pi**2 / 6),  # cancels near 0
        (lambda z: 1 / (z**3 * np.log(z) ** 2), 0, 0.5, 1 / np.log(2)),
        (lambda z: special.k1e(abs(z)) * np.exp(z / 2 - abs(z)) / abs(z), -inf, inf, np.pi / 0.75**1.5),
        (stats.norm(1000, 1).pdf, -inf, inf, 1e6 + 1),
    ],
)
def test_variances(n, lower, upper, variance):
    assert_allclose(from_density(n, lower, upper).cumulant(2), variance, rtol=1e-9)


def test_exponent_near_0_and_of_a_sharp_edge():
    assert STABLE.exponent(0.0) == 0
    tiny = STABLE.exponent(1e-9)
    assert_allclose([-2e18 * tiny.real, -6e27 * tiny.imag], special.gamma([0.5, 1.5]), rtol=1e-9)
    u = np.array([[0.5, -3.0], [70.0, 1e4]])
    expected = (np.exp(2j * u) - 1) / (1j * u) - 2 - 2j * u
    assert_allclose(from_density(lambda z: 1.0, 0, 2).exponent(u), expected, rtol=1e-11)


@pytest.mark.parametrize(("power", "lower"), [(5, -inf), pytest.param(17, 1, marks=pytest.mark.slow)])
def test_an_infinite_cumulant_is_refused_everywhere(power, lower):
    noise = from_density(lambda z: (abs(z) > 1) / abs(z) ** power, lower, inf)
    order, rod = power - 1, sg.Diffusion(sg.box(0, 1, 2), source=noise, dirichlet={"left": 0.0})
    assert_allclose(noise.cumulant(order - 1), 1.0 if lower == 1 else 0.0, atol=1e-10)
    with pytest.raises(sg.InputError, match=f"moment {order} of the jumps is infinite"):
        noise.cumulant(order)
    for solution in (
        sg.analytic.OrnsteinUhlenbeck(1.0, noise),
        sg.analytic.HelmholtzSpace(1, -1j, noise),
        sg.solve(rod),
    ):
        with pytest.raises(sg.InputError, match="infinite"):
            solution.cumulant([0.5], order + (order == 4))


@pytest.mark.parametrize(
    ("n", "lower", "upper", "message"),
    [
        (lambda z: abs(z) ** -2.5, -inf, inf, "no finite variance"),
        (lambda z: z**-3, 1, inf, "no finite variance"),
        (lambda z: 1 / (z**3 * np.log(z)), 2, inf, "no finite variance"),
        (lambda z: np.exp(-z) / z + 1e-30 / (1 + z**3), 0, inf, "no finite variance"),
        (lambda z: z**20 / (1 + z**22), 0, inf, "no finite variance"),
        (lambda z: 1 / abs(z - 1.3), 0, 2, "no finite variance"),
        (lambda z: z**-3, 0, 1, "no Lévy measure"),
        (lambda z: -1 / (z**3 * np.log(z)), 0, 0.5, "no Lévy measure"),
        (lambda z: np.exp(1 / z), 0, 1, "no Lévy measure"),
        (lambda z: np.exp(-abs(z)) / z, -inf, inf, "must not be negative"),
        (np.cos, 1, 2, "must not be negative"),
        (lambda z: z**-1.5, -1, 1, r"is nan.*abs\(z\)"),
        (lambda z: np.sqrt(5 - z), 1, 6, "is nan"),
        (lambda z: 0 * z, 0, 1, "is zero"),
        (math.exp, 0, 1, "array of sizes"),
        (lambda z: z[:1], 0, 1, "shape"),
        (2.0, 0, 1, "must be a function"),
        (np.exp, 1, 1, "less than upper"),
        (np.exp, np.nan, 1, "lower"),
    ],
)
def test_refusals(n, lower, upper, message):
    with pytest.raises(sg.InputError, match=message):
        from_density(n, lower, upper)


def test_an_uncertain_variance_warns():
    with pytest.warns(sg.AccuracyWarning, match="uncertain"):
        noise = from_density(lambda z: (1 - z) ** -0.7, 0, 1)
    assert_allclose(noise.cumulant(2), special.beta(3, 0.3), rtol=1e-3)


@pytest.mark.slow
def test_atoms_and_drift():
    pairs, u = [(-1.0, 0.5), (np.pi, 2.0)], np.array([0.4, -3.0])
    psi = sum(weight * (np.exp(1j * u * size) - 1 - 1j * u * size) for size, weight in pairs)
    counted = sg.LevyNoise(rate=2.0, jumps=pairs, drift=-0.3)
    mixed = tempered(0.5, atoms=pairs, rate=2.0, gaussian=0.1, drift=-0.3)
    for noise, rest in (counted, 0.0), (mixed, 2 * tempered_exponent(0.5, u) - 0.05 * u * u):
        expected = 2 * psi - 0.3j * u + rest
        assert noise.cumulant(1) == -0.3
        assert_allclose(noise.exponent(u), expected)
        x = sg.analytic.LevyProcess(noise).sample([0.1], 20_000, seed=0)
        assert_allclose(np.exp(1j * u * x).mean(axis=0), np.exp(0.1 * expected), atol=0.02)
    assert_allclose(mixed.cumulant(3), 2 * (2 * np.pi**3 - 0.5 + math.gamma(2.5)))
    with pytest.raises(sg.InputError, match="positive weights"):
        sg.LevyNoise(rate=1.0, jumps=[(1.0, -1.0)])
    with pytest.raises(sg.InputError, match="give the points"):
        sg.LevyNoise(drift=lambda p: p[:, 0]).cumulant(1)


@pytest.mark.parametrize("index", [1.5, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.3, 1.99))])
def test_stand_ins_are_cheap_and_as_close_as_the_manual_says(index):
    exposures = np.geomspace(1e-7, 1e7, 8)
    groups = list(tempered(index).jump_law.stand_ins(exposures))
    assert len(groups) == len(exposures)
    for (at,), law in groups:
        exposure, (m2, m3, m4) = exposures[at], special.gamma(np.arange(2, 5) - index)
        assert exposure * law.large.mass < 10 and exposure * law.activity < 210
        assert_allclose([law.moment(2), law.moment(3)], [m2, m3], rtol=1e-9)
        assert abs(law.moment(4) - m4) < (1e-9 * m4 if exposure < 1 else 2e-3 * exposure * m2**2)
        u = np.geomspace(0.1, 500, 60) / np.sqrt(exposure * m2)
        sampled, exact = np.exp(exposure * np.array([law.exponent(u), tempered_exponent(index, u)]))
        assert np.abs(sampled - exact).max() < 1e-3


@pytest.mark.slow
def test_sampling_warns_where_the_stand_in_shows():
    comb = from_density(lambda z: stats.norm.pdf(z, 1, 2e-3) + stats.norm.pdf(z, 2, 2e-3), 0.9, 2.1)
    process = sg.analytic.LevyProcess(comb)
    process.sample([10.0], seed=0)
    with pytest.warns(sg.AccuracyWarning, match="too many jumps"):
        x = process.sample([300.0], 2000, seed=0)
    assert abs(np.exp(2j * np.pi * x).mean() - process.characteristic_function([300.0], 2 * np.pi)) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("time", [0.05, 1.0, 30.0])
def test_gamma_and_inverse_gaussian_laws(time):
    gamma = from_density(lambda z: np.exp(-z) / z, 0, inf, drift=1.0)
    wald = from_density(lambda z: np.exp(-z / 2) / np.sqrt(2 * np.pi * z**3), 0, inf, drift=1.0)
    for noise, law in (gamma, stats.gamma(time)), (wald, stats.invgauss(1 / time, scale=time**2)):
        x = sg.analytic.LevyProcess(noise).sample([time], 400_000, seed=0)
        levels = law.ppf(np.linspace(0.02, 0.98, 25))
        levels = levels[levels > 1e-3 * law.std()]
        assert_allclose(np.mean(x < levels, axis=0), law.cdf(levels), atol=3e-3)
