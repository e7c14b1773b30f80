import chaospy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad
from scipy.special import sici

import sgfem as sg
from sgfem.analytic.levy_forcing.ornstein_uhlenbeck import OrnsteinUhlenbeck

# Forcings with m₂ = 2, and their m₃ and m₄.
FORCINGS = {
    "gaussian": (sg.WhiteNoise(2.0), 0, 0),
    "poisson": (sg.LevyNoise(rate=2.0, jumps=1.0), 2, 2),
    "mixed": (sg.LevyNoise(1.0, 0.25, -2.0), -2, 4),
    "gamma": (sg.LevyNoise.gamma(2.0, 1.0), 4, 12),
}


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(draws))


def modulated(t):
    return 2 * (1 + 0.7 * np.sin(2 * t[:, 0]))


def filtered(j, t):
    """∫ exp(−0.8·j·s)·modulated(t − s) ds."""
    a = 0.8 * j
    return 2 * (1 / a + 0.7 * (a * np.sin(2 * t) - 2 * np.cos(2 * t)) / (a * a + 4))


def test_reference_values():
    poisson = OrnsteinUhlenbeck(0.8, sg.LevyNoise(rate=2.0, jumps=1.0))
    assert_allclose(poisson.characteristic_function([0.0], 1.3).real, 0.3579765837498195, rtol=1e-10)
    gamma = OrnsteinUhlenbeck(0.8, sg.LevyNoise.gamma(2.0, 0.6))
    assert_allclose(gamma.characteristic_function([0.0], 1.3).imag, -0.07827475866632383, rtol=1e-10)
    assert_allclose(gamma.cumulant([0.0], 3) * (1 - np.exp(-3.6)), 0.3501634599189746, rtol=1e-10)
    paths = gamma.sample([0.0, 1.5], 50000, seed=0)
    assert_mean((paths[:, 1] - np.exp(-1.2) * paths[:, 0]) ** 3, 0.3501634599189746)
    varying = OrnsteinUhlenbeck(0.8, sg.LevyNoise(rate=modulated, jumps=1.0))
    assert_allclose(varying.covariance([0.9, 1.9])[[0, 1], [1, 0]], 0.7546524171735276, rtol=1e-10)


@pytest.mark.parametrize("name", FORCINGS)
def test_equal_covariance_and_own_cumulants(name):
    forcing, m3, m4 = FORCINGS[name]
    process, times = OrnsteinUhlenbeck(0.8, forcing), np.array([1.5, 0.0, 1.6, 100.0, 1.5])
    covariance = 1.25 * np.exp(-0.8 * np.abs(times[:, None] - times))
    assert_allclose(process.covariance(times), covariance)
    assert_allclose([process.cumulant(0.0, j)[0] for j in (1, 2, 3, 4)], [0, 1.25, m3 / 2.4, m4 / 3.2])
    paths = process.sample(times, 40000, seed=1)
    assert_array_equal(paths[:, 0], paths[:, 4])
    for x, expected in zip(paths.T, covariance[0], strict=True):
        assert_mean(x, 0)
        assert_mean(x * paths[:, 0], expected)
        assert_mean(x**3, m3 / 2.4)
        assert_mean(x**4 - 7.5 * x**2 + 3 * 1.25**2, m4 / 3.2)
        assert_mean(np.exp(1j * x), process.characteristic_function(0.0, 1.0)[0])
    assert_mean(paths[:, 0] * paths[:, 1] ** 2, m3 * np.exp(-1.2) / 2.4)


def test_exponential_jumps_give_a_gamma_law():
    process = OrnsteinUhlenbeck(2e6, sg.LevyNoise(rate=5e6, jumps=chaospy.Exponential(0.5)))
    assert (
        stats.kstest(process.sample([1.0], 10000, seed=0)[:, 0], stats.gamma(2.5, -1.25, 0.5).cdf).pvalue
        > 1e-3
    )
    u = np.array([[-2.0], [40.0]])
    assert_allclose(
        process.characteristic_function([0.0], u[:, 0]), (1 - 0.5j * u) ** -2.5 * np.exp(-1.25j * u)
    )


def test_characteristic_function_far_out():
    sine, cosine = sici(3000.0)
    expected = np.exp(0.1 * (cosine - np.euler_gamma - np.log(3000) + 1j * (sine - 3000)))
    process = OrnsteinUhlenbeck(1.0, sg.LevyNoise(rate=0.1, jumps=1.0))
    assert_allclose(process.characteristic_function([0.0], [0, 3000]), [[1], [expected]], rtol=1e-8)


@pytest.mark.parametrize(
    ("forcing", "m3"),
    [
        (sg.WhiteNoise(modulated), 0),
        (sg.LevyNoise(rate=modulated, jumps=1.0), 1),
        (sg.LevyNoise.gamma(modulated, 1.0), 2),
    ],
)
def test_forcing_that_varies_in_time(forcing, m3):
    process, times = OrnsteinUhlenbeck(0.8, forcing), np.array([0.9, 2.7])
    assert_allclose(process.cumulant(times, 3), m3 * filtered(3, times), rtol=1e-10)
    transforms = process.characteristic_function(times, 0.8)
    for x, t, transform in zip(process.sample(times, 30000, seed=0).T, times, transforms, strict=True):
        assert_mean(x, 0)
        assert_mean(x**2, filtered(2, t))
        assert_mean(x**3, m3 * filtered(3, t))
        assert_mean(np.exp(0.8j * x), transform)


def test_forcing_that_is_switched_on():
    process = OrnsteinUhlenbeck(0.8, sg.LevyNoise(rate=lambda t: 2.0 * (t[:, 0] > 0), jumps=1.0))
    times = np.array([-1.0, 0.0, 1e-3, 0.777, 9.0])
    assert_allclose(process.variance(times), -1.25 * np.expm1(-1.6 * times.clip(0)), rtol=1e-9)
    paths = process.sample([-1.0, 0.777], 10000, seed=0)
    assert not paths[:, 0].any()
    assert_mean(paths[:, 1] ** 2, -1.25 * np.expm1(-1.6 * 0.777))


def test_spectrum_transforms_to_the_covariance():
    process = OrnsteinUhlenbeck(0.8, sg.WhiteNoise(2.0))
    assert_allclose(2 * quad(process.spectrum, 0, np.inf, weight="cos", wvar=1.5)[0], 1.25 * np.exp(-1.2))
    assert_allclose(process.quantile([0.0], 0.9), stats.norm.ppf(0.9) * np.sqrt(1.25))


def test_refusals():
    shot = OrnsteinUhlenbeck(1.0, FORCINGS["poisson"][0])
    growing = OrnsteinUhlenbeck(1.0, sg.WhiteNoise(lambda t: np.exp(-2 * t[:, 0])))
    for call, message in [
        (lambda: OrnsteinUhlenbeck(0.0, sg.WhiteNoise()), "without damping"),
        (lambda: OrnsteinUhlenbeck(1.0, 1.0), "LevyNoise"),
        (lambda: OrnsteinUhlenbeck(1.0, sg.WhiteNoise({"a": 1.0})), "mesh"),
        (lambda: shot.quantile([0.0], 0.5), "not Gaussian"),
        (lambda: shot.exceedance([0.0], 0.5), "not Gaussian"),
        (lambda: shot.characteristic_function([0.0], np.nan), "NaN"),
        (lambda: growing.spectrum(1.0), "varies in time"),
        (lambda: growing.variance([0.0]), "grows into the past"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            call()
