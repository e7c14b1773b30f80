"""Sums of jumps as functions of normals, against their known laws."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import sgfem as sg
from sgfem.fields.jump_scores import GammaSums, PoissonSums
from sgfem.fields.jumps import as_jump_law

SCORES = np.linspace(-6.5, 6.5, 53)


@pytest.mark.parametrize("exposure", [1e-4, 0.3, 7.0, 2e4])
def test_poisson_and_gamma_sums_are_the_quantiles(exposure):
    def quantiles(law):
        return np.where(SCORES < 0, law.ppf(ndtr(SCORES)), law.isf(ndtr(-SCORES))) - exposure

    pieces = np.array([exposure])
    assert PoissonSums(pieces, 2.0)(SCORES[None])[0] == pytest.approx(2 * quantiles(stats.poisson(exposure)))
    assert GammaSums(pieces, 2.0)(SCORES[None])[0] == pytest.approx(2 * quantiles(stats.gamma(exposure)))


def test_the_largest_jump_has_its_law_far_out():
    """With the later ranks absent, P(largest > x) = 1 − exp(−exposure·P(jump > x))."""
    (part,) = as_jump_law(stats.expon()).scored(np.array([0.1]))
    normals = np.full((part.size, 4), -30.0)
    normals[0] = 2, 4, 5, 6
    expected = stats.expon.isf(-np.log(ndtr(normals[0])) / 0.1)
    assert part(normals)[0] + 0.1 == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    [
        sg.LevyNoise(rate=1.0, jumps=stats.norm(0.5, 1.0)),
        sg.LevyNoise(rate=1.0, jumps=[(1.0, 0.7), (-2.0, 0.3)]),
        sg.LevyNoise.from_density(lambda z: np.exp(-z) * z**-1.5, 0.0, np.inf),
    ],
)
def test_the_sums_have_the_characteristic_function_of_the_measure(noise):
    exposure, rng, u = np.array([2.0]), np.random.default_rng(0), np.array([0.2, 0.7, 2.0])
    ((_, law),) = noise.jump_law.stand_ins(exposure)
    sums = sum(part(rng.standard_normal((part.size, 40_000)))[0] for part in law.scored(exposure))
    expected = np.exp(exposure * noise.jump_law.exponent(u))
    assert np.abs(np.exp(1j * np.outer(u, sums)).mean(axis=1) - expected).max() < 3 / 40_000**0.5
