"""Laws, kernels and functions of other libraries mean here what they mean there, or are refused."""

import chaospy as cp
import gstools
import numpy as np
import pytest
from scipy import interpolate, stats

import sgfem as sg
from sgfem.chaos.families import family_of
from sgfem.fields.covariance.kernels import as_kernel
from sgfem.fields.jumps import as_jump_law

POINTS = np.random.default_rng(0).random((7, 2))


def cut():
    return cp.Trunc(cp.Normal(0, 1), -1, 2)


LAWS = {
    "negated": (5 - cut(), stats.truncnorm(-2, 1, 5)),
    "scaled": (cut() * -2 + 1, stats.truncnorm(-2, 1, 1, 2)),
    "cut again": (cp.Trunc(-cut(), upper=0.5), stats.truncnorm(-2, 0.5)),
    "arithmetic": (2 * cp.Uniform() + 1, stats.uniform(1, 2)),
    "positive normal": (cp.TruncNormal(0, np.inf, 10, 1.5), stats.truncnorm(-10 / 1.5, np.inf, 10, 1.5)),
    "far bounds": (cp.TruncNormal(4.5, 15.5, 10, 1), stats.truncnorm(-5.5, 5.5, 10)),
    "in the tail": (cp.TruncNormal(10, 20), stats.truncnorm(10, 20)),
    "fatigue": (cp.FatigueLife(0.5), stats.fatiguelife(0.5)),
    "negative": (-cp.Weibull(2), stats.weibull_max(2)),
    "whole line": (cp.LogGamma(500), stats.loggamma(500)),
    "random variable": (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
}


every_law = pytest.mark.parametrize(("given", "law"), LAWS.values(), ids=LAWS)


@every_law
def test_a_law_has_its_moments_and_its_support(given, law):
    family = family_of(given)
    assert (family.mean, family.std) == pytest.approx((law.mean(), law.std()), rel=1e-7)
    assert (family.lower, family.upper) == pytest.approx(law.support())
    assert family.mean + family.std * family.from_normal(1.0) == pytest.approx(law.ppf(stats.norm.cdf(1)))


@pytest.mark.slow
@every_law
def test_jumps_of_a_law_have_its_moments(given, law):
    jumps = as_jump_law(given)
    assert (jumps.moment(1), jumps.moment(2)) == pytest.approx((law.moment(1), law.moment(2)), rel=1e-7)


@pytest.mark.parametrize("given", [LAWS["far bounds"][0], cp.Trunc(cp.Normal(10, 1), 4.5, 15.5)])
def test_a_positive_law_is_a_coefficient(given):
    rod = sg.Diffusion(sg.box(0, 1, 2), sg.AffineField(0.0, [1.0], given), 8.0, {"boundary": 0.0})
    expected = LAWS["far bounds"][1].expect(lambda y: 1 / y)
    assert sg.solve(rod, sg.Galerkin(1, 6)).mean([0.5]) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["positive normal", "fatigue"])
def test_a_coefficient_may_approach_zero_rarely(name):
    given, law = LAWS[name]
    rod = sg.Diffusion(sg.box(0, 1, 2), sg.AffineField(0.0, [1.0], given), 8.0, {"boundary": 0.0})
    expected = law.expect(lambda y: 1 / y, lb=1e-3, ub=40)
    assert sg.solve(rod, sg.Galerkin(1, 8)).mean([0.5]) == pytest.approx(expected, rel=5e-3)
    assert sg.solve(rod, sg.MonteCarlo(512, qmc=True)).mean([0.5]) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("law", [stats.uniform(), stats.gamma(2), cp.TruncNormal(0, np.inf, 10, 5)])
def test_but_not_so_often_that_its_inverse_has_no_variance(law):
    with pytest.raises(sg.InputError, match="no variance"):
        sg.AffineField(0.0, [1.0], law).require_positive([0.0], "conductivity")


def test_a_truncation_that_chaospy_gets_wrong_beyond_repair_is_refused():
    with pytest.raises(sg.InputError, match="contradict"):
        family_of(cp.Trunc(-cut(), -5, 0.5))


@pytest.mark.slow
def test_a_search_for_quantiles_neither_uses_nor_moves_the_global_generator():
    found = []
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        found.append(family_of(cp.FoldedNormal(1)))
        as_jump_law(cp.FoldedNormal(1))
        assert np.random.rand() == np.random.RandomState(seed).rand()  # noqa: NPY002
    assert np.array_equal(found[0].quantiles, found[1].quantiles)
    assert found[0].mean == pytest.approx(stats.foldnorm(1).mean())


def test_the_length_of_gstools_is_len_scale_over_rescale():
    kernel = as_kernel(gstools.Exponential(dim=2, len_scale=[50, 20], rescale=1000))
    assert kernel.scales(2) == pytest.approx([0.05, 0.02])
    np.testing.assert_allclose(kernel(POINTS), sg.Exponential(1.0, [0.05, 0.02])(POINTS))


def test_each_term_of_a_gstools_sum_keeps_its_length():
    terms = (
        gstools.Gaussian(dim=2, var=1.0, len_scale=10.0),
        gstools.Exponential(dim=2, var=0.2, len_scale=0.01),
    )
    model = gstools.SumModel(*terms, anis=0.5, angles=0.4)
    kernel, close = as_kernel(model), 0.01 * POINTS
    expected = model.cov_spatial((close[:, None] - close).reshape(-1, 2).T).reshape(7, 7)
    model.var = 5.0  # as a later fit would
    assert kernel.scales(2) == pytest.approx([0.005, 0.005])
    np.testing.assert_allclose(kernel(close), expected)


@pytest.mark.slow
def test_a_kernel_and_a_law_of_openturns_are_used():
    ot = pytest.importorskip("openturns")
    model, ours = ot.MaternModel([2.0, 1.0], [2.0], 1.5), sg.Matern(4.0, [2.0, 1.0], 1.5)
    for given in (model, ot.CovarianceModel(model)):
        np.testing.assert_allclose(as_kernel(given)(POINTS, POINTS[:3]), ours(POINTS, POINTS[:3]))
    mesh = sg.box([0, 0], [1, 1], 4)
    assert sg.karhunen_loeve(model, mesh, 3).eigenvalues == pytest.approx(
        sg.karhunen_loeve(ours, mesh, 3).eigenvalues, rel=1e-3
    )
    family = family_of(ot.Gumbel(1.0, 2.0))
    assert (family.mean, family.std) == pytest.approx((2 + np.euler_gamma, np.pi / 6**0.5))
    model.setNuggetFactor(0.1)
    for call, cause in [
        (lambda: as_kernel(model), "nugget"),
        (lambda: as_kernel(ot.MaternModel())(POINTS), "1 scales"),
        (lambda: family_of(ot.Poisson(2.0)), "continuous"),
        (lambda: sg.Diffusion(mesh, model), "is a kernel"),
    ]:
        with pytest.raises(sg.InputError, match=cause):
            call()


def flow(**keywords):
    return sg.Diffusion(sg.box([0, 0], [1, 1], 2), dirichlet={"left": 0.0}, **keywords).discretise().loads


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: as_kernel(gstools.Exponential(latlon=True)), "latlon"),
        (lambda: as_kernel(gstools.SRF(gstools.Gaussian(dim=2))), "a covariance must be"),
        (lambda: flow(source=gstools.SRF(gstools.Gaussian(dim=2))), "SRF of GSTools"),
        (lambda: sg.Modes([gstools.SRF(gstools.Gaussian(dim=2))])(POINTS), "SRF of GSTools"),
        (lambda: flow(conductivity=interpolate.RectBivariateSpline(*[range(4)] * 2, np.eye(4))), "Wrap it"),
        (lambda: flow(source=cp.variable()), "of numpoly"),
        (lambda: sg.LognormalField(sg.Modes([1.0]), scale=cp.Normal()), "is a distribution"),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises(sg.InputError, match=cause):
        call()


def test_a_slip_in_a_users_own_function_keeps_its_traceback():
    with pytest.raises(IndexError):
        flow(source=lambda p: p[:, 2])
