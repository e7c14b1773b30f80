"""Frozen laws of scipy.stats as the variables of a field and as jumps."""

import numpy as np
import pytest
from scipy import stats

import sgfem as sg
from sgfem.chaos.families import family_of

LAWS = {
    "normal": (stats.norm(3, 2), "normal"),
    "uniform": (stats.uniform(loc=1, scale=2), "beta"),
    "beta": (stats.beta(1.5, b=0.5, loc=2), "beta"),
    "chi squared": (stats.chi2(3, 1), "gamma"),
    "gumbel": (stats.gumbel_r(10, 2), "table"),
    "log uniform": (stats.loguniform(1e-5, 1e-3), "table"),
    "truncated": (stats.truncnorm(0, np.inf), "table"),
}


@pytest.mark.parametrize(("law", "kind"), LAWS.values(), ids=LAWS)
def test_a_family_has_the_moments_support_and_quantiles_of_its_law(law, kind):
    family = family_of(law)
    assert (family.kind, family.lower, family.upper) == (kind, *law.support())
    z, weights = family.gauss(4)
    found = family.mean, family.std**2, weights @ z**3, weights @ z**4 - 3
    np.testing.assert_allclose(found, law.stats("mvsk"), rtol=1e-6, atol=1e-12)
    scores = np.array([-3.0, 0.4, 2.0])
    np.testing.assert_allclose(
        family.mean + family.std * family.from_normal(scores), law.ppf(stats.norm.cdf(scores)), rtol=1e-6
    )


def test_a_log_uniform_conductivity():
    kappa = sg.AffineField(0.0, [1.0], [stats.loguniform(1, 4)])
    u = sg.solve(sg.Diffusion(sg.box(0, 1, 2), kappa, 2.0, {"left": 0.0}), sg.Galerkin(1, 10))
    assert u.mean([1.0]) == pytest.approx(0.75 / np.log(4), rel=1e-7)  # E[1/κ]


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.gamma(0.5),
        stats.gumbel_r(),
        stats.t(7),
        stats.poisson(3, loc=-1),
        stats.rv_discrete(values=([-0.5, 2.5], [0.75, 0.25]))(),
    ],
    ids=lambda law: law.dist.name,
)
def test_jumps_have_the_moments_of_their_law(law):
    noise = sg.LevyNoise(rate=2.0, jumps=law)
    np.testing.assert_allclose(
        [noise.cumulant(j) for j in (2, 4)], [2 * law.moment(j) for j in (2, 4)], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: family_of(stats.poisson(2)), "discrete"),
        (lambda: family_of(stats.cauchy()), "no finite variance"),
        (lambda: family_of(stats.gamma), "freeze it"),
        (lambda: family_of(stats.norm(0, -1)), "not valid"),
        (lambda: family_of(stats.norm([0, 1])), "arrays as parameters"),
        (lambda: family_of(stats.multivariate_normal([0, 0])), "of one variable"),
        (lambda: sg.LevyNoise(rate=1.0, jumps=stats.zipf(2.5)), "heavy"),
        (lambda: sg.LevyNoise(rate=1.0, jumps=stats.cauchy()), "jumps"),
        (lambda: sg.Diffusion(sg.box(0, 1, 2), stats.uniform(1, 2)), "give AffineField"),
    ],
)
def test_laws_that_cannot_serve_are_refused(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()
