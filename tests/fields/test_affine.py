"""Affine fields: their moments, their samples, and when they may serve as a coefficient."""

import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import sgfem as sg

MODES = [0.5, lambda p: p[:, 0]]
X = np.array([-1.0, 0.0, 2.0])
UNIFORM = cp.Uniform(-1, 1)


def test_moments_count_the_means_and_spreads_of_the_variables():
    field = sg.AffineField(lambda p: 3 + p[:, 0], MODES, [cp.Uniform(0, 2), cp.Gamma(4, 0.5)])
    np.testing.assert_allclose(field.average(X), 3.5 + 3 * X)
    np.testing.assert_allclose(field.amplitudes(X), np.c_[np.full(3, 0.5 / 3**0.5), X])
    assert field.amplitudes(X, 1).shape == (3, 1)
    np.testing.assert_allclose(field.kernel(X), 1 / 12 + np.outer(X, X))
    np.testing.assert_allclose(field.std(X), np.sqrt(1 / 12 + X**2))


def test_samples_follow_each_distribution_independently():
    field = sg.AffineField(0.0, MODES, cp.J(cp.Beta(1.5, 0.5), cp.Triangle(0, 1, 3)))
    values = field.sample([0.0, 1.0], 5000, seed=0)
    first, second = 2 * values[:, 0], values[:, 1] - values[:, 0]
    assert stats.kstest(first, stats.beta(1.5, 0.5).cdf).pvalue > 0.01
    assert stats.kstest(second, stats.triang(1 / 3, 0, 3).cdf).pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 5000**0.5
    np.testing.assert_allclose(field.sample([0.0, 1.0], 3, seed=0), values[:3])


@pytest.mark.parametrize(
    "distribution",
    [UNIFORM, [UNIFORM, UNIFORM], cp.Iid(UNIFORM, 2), cp.MvNormal([0, 0], np.eye(2) / 3)],
    ids=["one", "list", "joint", "diagonal normal"],
)
def test_ways_to_give_independent_variables(distribution):
    np.testing.assert_allclose(sg.AffineField(1, MODES, distribution).kernel(X), (0.25 + np.outer(X, X)) / 3)


@pytest.mark.parametrize(
    ("distribution", "reason"),
    [
        (cp.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]), "independent"),
        (cp.J(UNIFORM, cp.Normal(UNIFORM, 1)), "independent"),
        ([UNIFORM, cp.Normal(UNIFORM, 1)], "independent"),
        ([UNIFORM] * 3, "2 modes but 3"),
        ("uniform", "chaospy distribution"),
    ],
)
def test_refusals(distribution, reason):
    with pytest.raises(sg.InputError, match=reason):
        sg.AffineField(1, MODES, distribution)


def test_positivity_is_judged_by_the_worst_case():
    sg.AffineField(2.51, MODES, UNIFORM).require_positive(X, "conductivity")
    with pytest.raises(sg.InputError, match=r"conductivity can turn negative.* -0.1, at \(2\)"):
        sg.AffineField(2.4, MODES, UNIFORM).require_positive(X, "conductivity")


@pytest.mark.parametrize("distribution", [cp.Gamma(2), cp.LogNormal(0, 0.3)])
def test_a_variable_bounded_below_needs_a_mode_that_is_not_negative(distribution):
    field = sg.AffineField(100.0, MODES, distribution)
    field.require_positive([0.0, 2.0], "conductivity")
    with pytest.raises(sg.InputError, match=r"mode 2 is unbounded above, and the mode is -1 at \(-1\)"):
        field.require_positive(X, "conductivity")


def test_a_normal_variable_is_refused_however_small():
    with pytest.raises(sg.InputError, match="normal distribution of mode 1 is unbounded below"):
        sg.AffineField(1.0, [1e-6], cp.Normal()).require_positive(X, "conductivity")
