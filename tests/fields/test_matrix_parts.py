"""The germ sampler and the map from germs to G, each against a slow twin."""

import pickle

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss, hermevander
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import factorial

from sgfem.fields.sampling.roots import DenseRoot
from sgfem.fields.soize.bartlett import gamma_quantile, normalised, pivot, pivot_moments
from sgfem.fields.soize.germ import SpectralRoot, germ_sampler


def normal_rule(count):
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def slow_pivot(size, dispersion, j, u):
    law, tail = stats.chi2((size + 1) / dispersion**2 - j), stats.norm.sf(np.abs(u))
    return np.sqrt(np.where(u > 0, law.isf(tail), law.ppf(tail)))


@pytest.mark.parametrize(
    ("extent", "lengths", "count", "kind"),
    [
        ([1, 1, 1], 1e-4, 40, DenseRoot),
        ([1, 1], 0.5, 200, DenseRoot),
        ([1], 0.01, 500, SpectralRoot),
        ([1], 0.0019, 500, SpectralRoot),
        ([3e-6, 1e-6], (2e-7, 1e-7), 2000, SpectralRoot),
        ([1, 1, 1], (0.2, 0.4, 0.7), 1000, SpectralRoot),
        ([1, 0, 1], (0.2, 0.1, np.inf), 1000, SpectralRoot),
    ],
)
def test_germ_has_its_covariance(extent, lengths, count, kind):
    points = extent * (5e3 + np.random.default_rng(0).random((count, len(extent))))
    root = pickle.loads(pickle.dumps(germ_sampler(lengths, points)))
    factor = root.apply(np.eye(root.size))[:300]
    exact = np.prod(np.sinc((points[:300, None] - points[:300]) / (2 * np.array(lengths))) ** 2, axis=-1)
    assert isinstance(root, kind)
    assert np.abs(factor @ factor.T - exact).max() <= root.error + 1e-12 < 1e-6
    shares = np.square(factor).mean(axis=0)
    assert shares[: root.size // 2].sum() >= 0.5 - 1e-9


@pytest.mark.parametrize("lengths", [(0.0019,), (0.1, 0.03), (0.2, 0.4, 0.7), (0.2, np.inf, 0.3)])
@pytest.mark.parametrize("columns", [0, 3])
def test_the_transpose_of_the_spectral_root(lengths, columns):
    rng = np.random.default_rng(0)
    root = germ_sampler(lengths, rng.random((4500, len(lengths))))
    x, v = rng.standard_normal((root.size, columns)), rng.standard_normal((root.rows, columns))
    assert isinstance(root, SpectralRoot) and root.rows == 4500
    assert_allclose(root.apply(x).T @ v, x.T @ root.transpose(v), atol=1e-10)


@pytest.mark.parametrize("count", [1, 5000])
def test_infinite_lengths_leave_one_variable(count):
    root = germ_sampler(np.inf, np.random.default_rng(0).random((count, 3)))
    assert_allclose(np.abs(root.apply(np.ones((1, 1)))), np.ones((count, 1)))


@pytest.mark.parametrize(
    ("alpha", "u", "h"), [(10.0, 8.5, 63.970078136200314), (3.5, -8.0, 9.117303839368168e-05)]
)
def test_gamma_quantile_in_the_tails(alpha, u, h):
    assert_allclose(gamma_quantile(alpha, np.array(u)), h, rtol=1e-13)
    assert_allclose(pivot(alpha, np.array([u])) ** 2 / 2, h, rtol=1e-10)


@pytest.mark.parametrize("reach", [9, 14.9, 30])
@pytest.mark.parametrize("dispersion", [0.003, 0.1, 0.797])
def test_table_of_the_pivot(dispersion, reach):
    u = np.random.default_rng(0).uniform(-reach, reach, 500)
    alpha = (7 / dispersion**2 - 5) / 2
    assert_allclose(pivot(alpha, u), slow_pivot(6, dispersion, 5, u), rtol=1e-10)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_normalised_is_bartletts_product(size):
    germs = np.random.default_rng(0).standard_normal((1500, size * (size + 1) // 2, 3))
    factor = np.zeros((1500, size, size, 3))
    factor[:, *np.triu_indices(size)] = germs
    for j in range(size):
        factor[:, j, j] = slow_pivot(size, 0.5, j, factor[:, j, j])
    g = normalised(germs, size, 0.5)
    assert g.flags.c_contiguous
    assert_allclose(g, np.einsum("plik,pljk->pijk", factor, factor) * 0.25 / (size + 1), atol=1e-11)


@pytest.mark.parametrize("captured", [0.0, 0.4, 0.9, 1.0])
def test_truncated_germs_give_the_conditional_mean(captured):
    kept = np.sqrt(captured) * np.array([1.3, -0.7, -2.1])[None, :, None]
    nodes, weights = normal_rule(30)
    grid = np.indices((30,) * 3).reshape(3, -1)
    expected = normalised(kept + np.sqrt(1 - captured) * nodes[grid], 2, 0.65) @ weights[grid].prod(axis=0)
    assert_allclose(normalised(kept, 2, 0.65, np.array([captured]))[..., 0], expected, atol=1e-10)


@pytest.mark.parametrize("dispersion", [0.2, 0.79])
def test_pivot_moments(dispersion):
    nodes, weights = normal_rule(150)
    norms = np.sqrt(factorial(np.arange(31)))
    pivots = np.array([slow_pivot(6, dispersion, j, nodes) for j in range(6)])
    for power, found in enumerate(pivot_moments(6, dispersion, 30), start=1):
        expected = (pivots**power * weights) @ hermevander(nodes, 30)
        assert_allclose(found / norms, expected / norms, rtol=0, atol=1e-12)


def test_reference_moments_by_quadrature_over_the_pivots():
    nodes, weights = normal_rule(60)
    g = np.moveaxis(normalised(np.tile(nodes, (1, 21, 1)), 6, 0.4)[0], -1, 0)
    assert_allclose(weights @ np.linalg.inv(g)[:, 5, 5], 1.1904761904761905, rtol=1e-10)
    assert_allclose(weights @ np.linalg.slogdet(g)[1], -0.5050787776805521, rtol=1e-10)
