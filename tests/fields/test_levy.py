from dataclasses import replace

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sgfem as sg

# jumps, their first four moments, and their characteristic function
LAWS = {
    "fixed": (-2.0, [-2, 4, -8, 16], lambda u: np.exp(-2j * u)),
    "normal": (chaospy.Normal(1, 2), [1, 5, 13, 73], lambda u: np.exp(1j * u - 2 * u * u)),
    "exponential": (chaospy.Exponential(2), [2, 8, 48, 384], lambda u: 1 / (1 - 2j * u)),
    "singular": (chaospy.Gamma(0.5, 2), [1, 3, 15, 105], lambda u: (1 - 2j * u) ** -0.5),
    "uniform": (chaospy.Uniform(0, 2), [1, 4 / 3, 2, 3.2], lambda u: np.exp(1j * u) * np.sin(u) / u),
    "binomial": (chaospy.Binomial(2, 0.5), [1, 1.5, 2.5, 4.5], lambda u: (1 + np.exp(1j * u)) ** 2 / 4),
    "discrete": (
        chaospy.DiscreteUniform(1, 2),
        [1.5, 2.5, 4.5, 8.5],
        lambda u: np.exp(1.5j * u) * np.cos(u / 2),
    ),
}
GAMMA = sg.LevyNoise.gamma(3.0, 0.5)


@pytest.mark.parametrize("name", LAWS)
def test_compound_poisson(name):
    jumps, moments, transform = LAWS[name]
    noise = sg.LevyNoise(0.7, 3.0, jumps)
    expected = [0, 0.7 + 3 * moments[1], 3 * moments[2], 3 * moments[3]]
    assert_allclose([noise.cumulant(j) for j in (1, 2, 3, 4)], expected, rtol=1e-10)
    u = np.array([[0.1, -1.3], [7.0, -3e4]])
    assert_allclose(noise.exponent(u) + 0.35 * u * u, 3 * (transform(u) - 1 - 1j * u * moments[0]), rtol=1e-9)
    tiny = noise.exponent(1e-9)
    assert_allclose([-2e18 * tiny.real, -6e27 * tiny.imag], expected[1:3], rtol=1e-8)

    owner, sizes = noise.jump_law.draw(np.array([0.0, 1e4, 3e4]), np.random.default_rng(0))
    assert_allclose(np.bincount(owner), [0, 1e4, 3e4], rtol=0.04)
    for u in 0.3, 1.0, 3.0:
        assert abs(np.exp(1j * u * sizes).mean() - transform(u)) < 3 / np.sqrt(len(sizes))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(1e-3, 1e6))
def test_gamma_exponent(u):
    assert_allclose(GAMMA.exponent(u), -3 * (np.log(1 - 0.5j * u) + 0.5j * u), rtol=1e-8)
    assert GAMMA.exponent(-u) == np.conj(GAMMA.exponent(u))


def test_gamma_cumulants():
    assert_allclose([GAMMA.cumulant(j) for j in (1, 2, 3, 4)], [0, 0.75, 0.75, 1.125])
    assert_allclose(GAMMA.exponent(1e-9).imag, -0.75e-27 / 6)


@pytest.mark.parametrize("exposure", [0.05, 1.0, 20.0])
def test_gamma_jumps_have_exact_totals_and_the_right_sizes(exposure):
    count = int(4e4 / np.sqrt(exposure))
    owner, sizes = GAMMA.jump_law.draw(np.full(count, exposure), np.random.default_rng(0))
    assert stats.kstest(np.bincount(owner, sizes, count), stats.gamma(exposure, scale=0.5).cdf).pvalue > 1e-3
    for j, moment in (2, 0.25), (3, 0.25):
        powers = np.bincount(owner, sizes**j, count)
        assert abs(powers.mean() - exposure * moment) < 4 * powers.std() / np.sqrt(count)


@pytest.mark.parametrize("unit", [1e-15, 2e11])
def test_jumps_in_any_unit(unit):
    noise = sg.LevyNoise(rate=1.0, jumps=chaospy.Exponential(unit))
    assert_allclose(noise.cumulant(3), 6 * unit**3, rtol=1e-10)
    assert_allclose(noise.exponent(1 / unit), 1 / (1 - 1j) - 1 - 1j, rtol=1e-10)


def test_heavy_tails_have_only_the_moments_that_exist():
    assert_allclose(sg.LevyNoise(rate=1.0, jumps=chaospy.LogNormal(0, 1)).cumulant(4), np.exp(8))
    noise = sg.LevyNoise(rate=1.0, jumps=chaospy.StudentT(3))
    assert_allclose(noise.cumulant(2), 3)
    with pytest.raises(sg.InputError, match="moment 4"):
        noise.cumulant(4)


def test_varying_intensities():
    noise = sg.LevyNoise(gaussian=1.0, rate=lambda x: x[:, 0], jumps=2.0)
    assert_allclose(noise.cumulant(2, [1.0, 3.0]), [5, 13])
    assert_allclose(noise.exponent([np.pi], [1.0, 3.0]), [-(np.pi**2) / 2 - 2j * np.pi * np.array([1, 3])])
    with pytest.raises(sg.InputError, match="give the points"):
        noise.cumulant(2)
    with pytest.raises(sg.InputError, match="negative"):
        noise.cumulant(2, [-1.0])
    regional = sg.LevyNoise.gamma({"a": 3.0, "b": 0.0}, 0.5)
    assert replace(regional, rate=3.0).cumulant(4) == 1.125
    assert replace(regional, rate=0.0).jump_law is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gaussian": -1}, "negative"),
        ({"rate": np.nan, "jumps": 1}, "finite"),
        ({"rate": 1}, "size of the jumps"),
        ({"rate": 1, "jumps": "large"}, "chaospy distribution"),
        ({"rate": 1, "jumps": chaospy.Cauchy()}, "variance"),
        ({"rate": 1, "jumps": chaospy.Iid(chaospy.Normal(), 2)}, "one variable"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sg.InputError, match=message):
        sg.LevyNoise(**arguments)
