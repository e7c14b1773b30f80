"""Polynomial families against scipy's distributions, and the traps of chaospy that they avoid."""

import dataclasses
import subprocess
import sys

import chaospy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from sgfem import InputError
from sgfem.chaos.families import HERMITE, Family, family_of

LAWS = {
    "normal": (cp.Normal(3, 2), stats.norm(3, 2)),
    "uniform": (cp.Uniform(0.95, 1.05), stats.uniform(0.95, 0.1)),
    "beta": (cp.Beta(2, 5, -1, 3), stats.beta(2, 5, -1, 4)),
    "beta of sum 2": (cp.Beta(1.5, 0.5), stats.beta(1.5, 0.5)),
    "beta of sum 1": (cp.Beta(0.3, 0.7), stats.beta(0.3, 0.7)),
    "gamma": (cp.Gamma(2.5, 3, 1), stats.gamma(2.5, 1, 3)),
    "exponential": (cp.Exponential(2), stats.expon(0, 2)),
    "truncated normal": (cp.TruncNormal(-1, 2), stats.truncnorm(-1, 2)),
    "truncated twice": (cp.Trunc(cp.Normal(), -1, 1), stats.truncnorm(-1, 1)),
    "triangle": (cp.Triangle(0, 1, 3), stats.triang(1 / 3, 0, 3)),
    "weibull": (cp.Weibull(2), stats.weibull_min(2)),
    "lognormal": (cp.LogNormal(0, 0.1), stats.lognorm(0.1)),
}


@pytest.fixture(params=LAWS, scope="module")
def case(request):
    distribution, law = LAWS[request.param]
    return family_of(distribution), law


def test_moments_and_support(case):
    family, law = case
    assert (family.mean - law.mean()) / law.std() == pytest.approx(0, abs=1e-8)
    assert family.std == pytest.approx(law.std(), rel=1e-8)
    assert (family.lower, family.upper) == pytest.approx(law.support())


def test_polynomials_are_orthonormal(case):
    family, law = case
    g = np.linspace(-12, 12, 8001)
    y = np.where(g < 0, law.ppf(special.ndtr(g)), law.isf(special.ndtr(-g)))
    degree = 3 if family.kind == "table" else 8
    psi = family.values((y - law.mean()) / law.std(), degree)
    gram = (psi * stats.norm.pdf(g) * (g[1] - g[0])) @ psi.T
    np.testing.assert_allclose(gram, np.eye(degree + 1), atol=2e-4 if family.kind == "table" else 1e-7)


def test_gauss_rule_has_the_moments(case):
    family, law = case
    z, weights = family.gauss(3)
    skewness, excess = law.stats("sk")
    np.testing.assert_allclose([weights @ z**k for k in range(5)], [1, 0, 1, skewness, excess + 3], atol=1e-6)


def test_normal_scores_map_to_quantiles(case):
    family, law = case
    g = np.array([[-4.0, -1.0, 0.0], [0.3, 2.0, 4.5]])
    expected = (law.ppf(special.ndtr(g)) - law.mean()) / law.std()
    np.testing.assert_allclose(family.from_normal(g), expected, atol=1e-6)
    far = family.from_normal([-50, -20, -9, 9, 20, 50])
    assert np.isfinite(far).all() and (np.diff(far) >= 0).all()


def test_exports_work_after_a_round_trip_through_plain_data(case):
    family, law = case
    parts = dataclasses.asdict(family)
    assert all(isinstance(part, str | int | float | tuple | np.ndarray | None) for part in parts.values())
    loaded = Family(**parts)
    z, mean, std = loaded.standardised(), loaded.mean, loaded.std
    assert (mean + std * cp.E(z), std * cp.Std(z)) == pytest.approx((law.mean(), law.std()), abs=1e-7)
    u = np.array([0.1, 0.6])
    y = law.ppf(u)
    np.testing.assert_allclose(mean + std * z.inv(u), y, atol=1e-6)
    np.testing.assert_allclose(z.fwd((y - mean) / std), u, atol=1e-6)
    np.testing.assert_allclose(z.pdf((y - mean) / std) / std, law.pdf(y), rtol=2e-3)

    joint = cp.J(loaded.standardised(), loaded.standardised())
    (a, b), weights = cp.generate_quadrature(2, joint, rule="gaussian", sparse=True)
    moments = [weights @ f for f in (a**0, a, b**2, a**2 * b**2, b**3)]
    np.testing.assert_allclose(moments, [1, 0, 1, 1, law.stats("s")], atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0.2, 20), st.floats(0.2, 20))
def test_beta_rules_are_gauss_jacobi_rules(p, q):
    family = family_of(cp.Beta(p, q, -1, 1))
    with np.errstate(all="ignore"):
        nodes, expected = special.roots_jacobi(7, q - 1, p - 1)
    z, weights = family.gauss(7)
    np.testing.assert_allclose(family.mean + family.std * z, nodes, atol=1e-10)
    np.testing.assert_allclose(weights, expected / expected.sum(), rtol=1e-8)


def test_hermite_polynomials_and_tiny_weights():
    z = np.linspace(-3, 3, 7)
    np.testing.assert_allclose(HERMITE.values(z, 5)[5], special.eval_hermitenorm(5, z) / 120**0.5, atol=1e-13)
    np.testing.assert_allclose(
        HERMITE.gauss(60)[1], special.roots_hermitenorm(60)[1] / (2 * np.pi) ** 0.5, 1e-9
    )
    assert HERMITE.gauss(5)[0][2] == 0
    assert HERMITE.recurrence(0) == ([0], [0])


def test_tails_reach_beyond_the_cut_off_of_chaospy():
    assert family_of(cp.Normal()).from_normal(10.0) == 10
    assert family_of(cp.Exponential()).from_normal(10.0) + 1 == pytest.approx(-special.log_ndtr(-10.0))


def test_a_narrow_law_far_from_zero_loses_no_digits():
    z, weights = np.polynomial.legendre.leggauss(10)
    psi = family_of(cp.Uniform(1e8, 1e8 + 1)).values(3**0.5 * z, 6)[6]
    assert weights @ psi**2 / 2 == pytest.approx(1, abs=1e-13)


def test_a_numerical_recurrence_holds_up_to_its_stated_degree():
    family, law = family_of(cp.TruncNormal(-1, 2)), stats.truncnorm(-1, 2)
    x, weights = np.polynomial.legendre.leggauss(100)
    y = 0.5 + 1.5 * x
    psi = family.values((y - law.mean()) / law.std(), family.max_degree)
    assert family.max_degree >= 30
    np.testing.assert_allclose((psi * 1.5 * weights * law.pdf(y)) @ psi.T, np.eye(len(psi)), atol=1e-6)
    with pytest.raises(InputError, match=f"up to degree {family.max_degree}"):
        family.recurrence(family.max_degree + 1)


def test_numpy_global_generator_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    family_of(cp.Triangle(0, 1, 3)).standardised()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("distribution", "reason"),
    [
        (1.0, "scipy.stats or chaospy distribution"),
        (cp.Iid(cp.Normal(), 2), "one variable"),
        (cp.Normal(cp.Uniform(), 1), "depends on another"),
        (cp.Binomial(3, 0.5), "discrete"),
        (cp.Cauchy(), "too heavy"),
        (cp.Normal(0, -1), "must be positive"),
        (cp.Normal(np.nan, 1), "finite"),
        (cp.Uniform(2, 1), "must be positive"),
    ],
)
def test_refusals(distribution, reason):
    with pytest.raises(InputError, match=reason):
        family_of(distribution)


def test_chaospy_is_imported_on_demand():
    code = "import sys, sgfem.chaos.families; sys.exit('chaospy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
