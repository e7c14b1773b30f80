"""The noise itself, as L(t) and L(f), and what a drift or a density does to the closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import sgfem as sg
from sgfem import analytic as an

GAMMA = sg.LevyNoise.gamma(2.0, 0.5, drift=1.0)
STABLE = sg.LevyNoise.from_density(lambda z: np.exp(-z) / z**2.9, 0, np.inf, drift=-1.5)


def assert_follows(samples, u, transform):
    assert_allclose(
        np.exp(1j * u * samples.reshape(-1, 1)).mean(axis=0), transform, atol=3 / samples.size**0.5
    )


def test_gamma_process():
    process, times = an.LevyProcess(GAMMA), np.array([3.0, -1.0, 0.0, 0.5])
    assert_allclose(process.mean(times), times)
    assert_allclose(process.cumulant(times, 3), 0.5 * times)
    assert_allclose(process.cumulant(times, 4), 0.75 * abs(times))
    assert_allclose(process.covariance(times, [1.0, -2.0]), [[0.5, 0], [0, 0.5], [0, 0], [0.25, 0]])
    assert_allclose(
        process.characteristic_function(times, 2.0), (1 - 1j * np.sign(times)) ** (-2 * abs(times))
    )
    x = process.sample(times, 2000, seed=0).T
    assert not x[2].any() and not process.sample([0.0], 2).any()
    for step, length in (x[0] - x[3], 2.5), (-x[1], 1.0):
        assert stats.kstest(step, stats.gamma(2 * length, scale=0.5).cdf).pvalue > 1e-3


def test_a_rate_that_is_switched_on():
    def rate(t):
        return 3.0 * (t[:, 0] > 1 / 3)

    process = an.LevyProcess(sg.LevyNoise(rate=rate, jumps=1.0, drift=rate))
    assert_allclose(process.variance([0.2, 1.0]), [0, 2], atol=1e-9)
    assert_follows(process.sample([1.0], 4000, seed=0), np.array([1.0]), np.exp(2 * (np.exp(1j) - 1)))


def test_noise_integrals():
    noise = sg.LevyNoise(0.5, lambda p: p[:, 1], 2.0, drift=3.0)
    x = an.NoiseIntegral(noise, lambda p: p[:, 0], [0, 0], [1, 2])
    assert_allclose([x.mean, x.variance, x.cumulant(3)], [3, 3, 4])
    psi = 3j - 1 / 6 + 2 * ((np.exp(2j) - 1) / 2j - 1 - 1j)
    assert_allclose(x.characteristic_function([0.0, 1.0]), [1, np.exp(psi)])
    assert_allclose(x.covariance(an.NoiseIntegral(noise, 1j, [0, 1], [5, 5])), -3.25j)
    assert x.covariance(an.NoiseIntegral(noise, 1.0, [1, 0], [2, 2])) == 0
    wave = an.NoiseIntegral(GAMMA, lambda p: np.exp(1j * p[:, 0]), 0, np.pi)
    assert_allclose([wave.mean, wave.variance, wave.cumulant(3, "imag")], [2j, np.pi / 2, 2 / 3])
    step = an.NoiseIntegral(GAMMA, lambda p: p[:, 0] < 0.3, 0, 1)
    assert_allclose(step.characteristic_function(2.0), (1 - 1j) ** -0.6)
    root = an.NoiseIntegral(GAMMA, lambda p: np.emath.sqrt(p[:, 0] - 0.25), 0, 1)  # real at the centre
    assert_allclose(root.mean, (0.75**1.5 + 0.125j) * 2 / 3)
    for wrong, message in [
        (lambda: wave.cumulant(3), "complex"),
        (lambda: root.cumulant(3), "complex"),
        (lambda: wave.characteristic_function([[1.0], [1.0, 2.0]]), "u must"),
        (lambda: x.covariance(wave), "same noise"),
        (lambda: an.NoiseIntegral(GAMMA, 1.0, [0, 0], [1]), "lower < upper"),
        (lambda: an.NoiseIntegral(GAMMA, "x", 0, 1), "f must"),
        (lambda: an.NoiseIntegral(1.0, 1.0, 0, 1), "LevyNoise"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            wrong()


def test_ornstein_uhlenbeck_with_a_drift():
    times = np.array([2.0, -1.0, 300.0])
    process = an.OrnsteinUhlenbeck(0.8, sg.LevyNoise(1.6, drift=lambda t: np.cos(2 * t[:, 0])))
    mean = (np.exp(2j * times) / (0.8 + 2j)).real
    assert_allclose(process.cumulant(times, 1), mean, rtol=1e-10)
    assert_allclose(process.quantile(times, 0.9), mean + stats.norm.ppf(0.9))
    assert_allclose(process.characteristic_function(times, 1.0), np.exp(1j * mean - 0.5))
    assert_allclose(process.sample(times, 4000, seed=0).mean(axis=0), mean, atol=0.06)
    with pytest.raises(sg.InputError, match="mean may be infinite"):
        an.OrnsteinUhlenbeck(0.8, sg.LevyNoise(drift=lambda t: np.exp(-t[:, 0]))).mean([0.0])


@pytest.mark.slow
def test_ornstein_uhlenbeck_under_a_density(tmp_path):
    noise = sg.LevyNoise.from_density(lambda z: 2 * np.exp(-z / 0.6) / z, 0, np.inf, drift=1.2)
    an.OrnsteinUhlenbeck(0.8, noise).save(tmp_path / "process.h5")
    process, u = sg.load(tmp_path / "process.h5"), np.array([0.5, 1.3, -4.0])
    transform = np.exp(2.5 * special.spence(1 - 0.6j * u))
    assert_allclose(process.characteristic_function([0.0], u)[:, 0], transform, rtol=1e-9)
    paths = process.sample([0.0, 1e-3, 0.7], 4000, seed=0)
    assert_follows(paths[:, 2], u, transform)
    assert_array_equal(paths, an.OrnsteinUhlenbeck(0.8, noise).sample([0.0, 1e-3, 0.7], 4000, seed=0))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [lambda t: 3.0 * (t[:, 0] > 0), 1e12])
def test_paths_at_a_varying_and_at_a_huge_rate(rate):
    process = an.OrnsteinUhlenbeck(1.0, replace(STABLE, rate=rate))
    u = np.array([0.5, 1.0, 2.0]) / process.std([0.5])
    assert_follows(process.sample([0.5], 1000, seed=0), u, process.characteristic_function([0.5], u)[:, 0])


@pytest.mark.parametrize("dim", [1, *(pytest.param(dim, marks=pytest.mark.slow) for dim in (2, 3))])
def test_whittle_field_under_a_density(dim):
    field, origin = an.HelmholtzSpace(dim, -2j, STABLE, leading=-1), np.zeros((1, dim))
    assert_allclose(field.mean(origin), -1.5 / 4)
    u = np.array([0.5, 1.0, 2.0]) / field.std(origin)
    assert_follows(field.sample(origin, 1000, seed=0), u, field.characteristic_function(origin, u)[:, 0])


def test_a_complex_mean():
    level, noise = -1.5 / (2 - 0.5j) ** 2, sg.LevyNoise(1e-12, drift=-1.5)
    field = an.HelmholtzSpace(1, 2 - 0.5j, noise)
    symbol = an.SymbolSpace(1, lambda q: (2 - 0.5j) ** 2 - q[:, 0] ** 2, noise)
    for values in field.mean([0.0]), field.sample([0.0]), symbol.mean([0.0]), symbol.sample_grid(0, 9, 8):
        assert_allclose(values, level, atol=1e-5)
    assert_allclose(field.cumulant([0.0], 1, "imag"), level.imag)
    assert_allclose(field.characteristic_function([0.0], 1j), np.exp(1j * level.imag))
    assert_allclose(symbol.functional(1.0, 0, 2).mean, 2 * level)


def test_a_symbol_under_a_density():
    field = an.SymbolSpace(1, lambda q: 2 + q[:, 0] ** 2, STABLE, tolerance=1e-5)
    total, u = field.functional(1.0, 0, 1), np.array([0.5, 1.5])
    assert_allclose([total.mean, total.cumulant(1)], -0.75)
    sums = field.sample_grid(0, 8, 64, 2000, seed=0)[:, :8].mean(axis=1)
    assert_follows(sums, u, total.characteristic_function(u))
    with pytest.raises(sg.InputError, match="varies so"):
        an.HelmholtzSpace(1, -1j, sg.LevyNoise(drift=lambda p: p[:, 0]))
