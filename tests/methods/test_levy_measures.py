"""Drifts and Lévy densities on meshes, under each method, in files and in checkpoints."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma

import sgfem as sg
from sgfem.methods.sampling.fingerprint import fingerprint
from sgfem.stochastic.inputs import InputMap

NOISE = sg.LevyNoise.from_density(lambda z: np.exp(-z) / z**2.5, 0, np.inf, rate=4.0, drift=3.0)
TOTAL = {"total": sg.Integral()}
# The total is ∫g dL with g = x − x²/2.
CUMULANTS = np.array([3.0, *4 * gamma([0.5, 1.5, 2.5])]) * [1 / 3, 2 / 15, 2 / 35, 8 / 315]


def rod(source=NOISE, conductivity=1.0):
    return sg.Diffusion(sg.box(0, 1, 4), conductivity, source, {"left": 0.0})


@pytest.mark.slow
def test_exact_and_its_file(tmp_path):
    solution = sg.solve(rod(), outputs=TOTAL)
    solution.save(tmp_path / "rod.h5")
    loaded = sg.load(tmp_path / "rod.h5")
    u, integral = [0.5, 2.0], sg.analytic.NoiseIntegral(NOISE, lambda p: p[:, 0] - p[:, 0] ** 2 / 2, 0, 1)
    for total in solution.outputs["total"], loaded.outputs["total"]:
        assert_allclose([total.cumulant(j) for j in (1, 2, 3, 4)], CUMULANTS, rtol=1e-9)
        assert_allclose(total.characteristic_function(u), integral.characteristic_function(u), rtol=1e-7)
    assert_array_equal(loaded.sample([0.5], 3, seed=1), solution.sample([0.5], 3, seed=1))


@pytest.mark.slow
def test_monte_carlo():
    x = sg.solve(rod(), sg.MonteCarlo(20_000), TOTAL).outputs["total"].samples - CUMULANTS[0]
    for power, moment in (1, 0.0), (2, CUMULANTS[1]), (3, CUMULANTS[2]):
        assert abs(np.mean(x**power) - moment) < 4 * np.std(x**power) / np.sqrt(len(x))


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, sg.Multilevel(0.03)])
def test_with_a_random_coefficient(method):
    kappa = sg.LognormalField(sg.Modes([0.3]))
    total = sg.solve(rod(conductivity=kappa), method, TOTAL).outputs["total"]
    assert abs(total.mean - CUMULANTS[0] * np.exp(0.045)) < 4 * total.standard_error


@pytest.mark.slow
def test_workers_draw_the_same_and_do_not_hide_a_warning():
    comb = sg.LevyNoise.from_density(lambda z: 1e6 * (abs(z - 1) < 2e-3), 0.9, 1.1, rate=5.0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        here, there = (sg.solve(rod(), sg.MonteCarlo(32), TOTAL, executor=x) for x in (None, pool))
        assert_array_equal(here.outputs["total"].samples, there.outputs["total"].samples)
        with pytest.warns(sg.AccuracyWarning, match="too many jumps"):
            sg.solve(rod(comb), sg.MonteCarlo(32), executor=pool)


def test_galerkin_takes_a_drift_but_no_jumps():
    kappa = sg.LognormalField(sg.Modes([0.3]))
    total = sg.solve(rod(sg.LevyNoise(2.0, drift=3.0), kappa), sg.Galerkin(1, 5), TOTAL).outputs["total"]
    assert_allclose(total.mean, np.exp(0.045), rtol=1e-6)
    assert_allclose(total.variance + total.mean**2, (1 + 4 / 15) * np.exp(0.18), rtol=1e-5)
    with pytest.raises(sg.InputError, match="has jumps"):
        sg.solve(rod(conductivity=kappa), sg.Galerkin(1, 2))


def test_a_drift_is_the_mean_of_any_datum():
    def mean(datum):
        problem = sg.Diffusion(sg.box([0, 0], [1, 1], 2), 1.0, datum(), {"bottom": datum()}, {"top": datum()})
        return sg.solve(problem).mean([[0.7, 0.4]])

    for drift in -2.0, lambda p: p[:, 1] ** 2, {lambda p: p[:, 1] < 0.5: 1.0, lambda p: p[:, 1] > 0.5: 4.0}:
        assert_allclose(mean(lambda x=drift: replace(NOISE, drift=x)), mean(lambda x=drift: x))


def test_the_fingerprint_shows_what_no_sample_does():
    def digest(noise):
        return fingerprint(InputMap.of([rod(noise).discretise()]), {})

    def shots(weight):
        return sg.LevyNoise.from_density(lambda z: 1 + weight * z, 1, 2, rate=1e-6)

    used = shots(0.0)
    used.exponent(1.0)
    assert digest(used) == digest(shots(0.0)) != digest(shots(1e-3))


def test_checkpoints_notice_the_measure_and_the_drift(tmp_path):
    def rare(scale=1.0, **others):
        return rod(sg.LevyNoise.from_density(lambda z: np.exp(-z / scale) / scale, 0, inf, **others))

    inf, method = np.inf, sg.MonteCarlo(48, checkpoint=tmp_path / "run.h5")
    sg.solve(rare(), replace(method, samples=32), TOTAL)
    for other in rare(1.01), rare(drift=0.01):
        with pytest.raises(sg.InputError, match="another problem"):
            sg.solve(other, method, TOTAL)
    resumed, fresh = (sg.solve(rare(), x, TOTAL) for x in (method, sg.MonteCarlo(48)))
    assert resumed.info["resumed"] == 32
    assert_array_equal(resumed.outputs["total"].samples, fresh.outputs["total"].samples)
