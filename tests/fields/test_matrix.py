import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import digamma, polygamma

import sgfem as sg

SOLID = sg.Isotropic(young=1.0, poisson=0.3)


def anisotropic(size):
    root = np.random.default_rng(size).standard_normal((size, size))
    return root @ root.T + np.eye(size)


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(axis=0) - expected) < 4 * error)


def test_reference_values():
    germ = sg.MatrixField(SOLID, 0.4, [0.1, 0.2, 0.2]).germ
    assert_allclose(germ([[0.05, 0.1, 0.07]], [[0, 0, 0]]), 0.5934373054426851, rtol=1e-12)
    field = sg.MatrixField(SOLID, 0.4, [1.0, 2.0, np.inf])
    assert_allclose(field.tensor_dispersion(), 0.31794106232867775, rtol=1e-12)
    assert_allclose(field.correlation_lengths(), 0.9912584475067913 * np.array([1, 2, np.inf]), rtol=1e-12)
    field = sg.MatrixField(SOLID, 0.6, 0.2)
    assert_allclose(field.correlation([[0.2, 0, 0], [0, 0, 0]]), [0.39111109555926216, 1], rtol=1e-12)


def test_reference_moments_of_the_inverse():
    inverse = np.linalg.inv(sg.MatrixField(np.eye(6), 0.4, 1.0).sample([0.0], 40000, seed=1)[:, 0])
    assert_mean(np.sum(inverse**2, axis=(1, 2)) / 6, 1.697317642574682)
    tensors = sg.MatrixField(SOLID, 0.4, np.inf).sample([[0, 0, 0]], 40000, seed=2)[:, 0]
    assert_mean((np.linalg.inv(tensors)[:, 1, 0] + 0.3 / 0.84) ** 2, 0.04347110229102841)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_one_point_law_is_wisharts(size):
    a, delta = anisotropic(size), 0.45
    field, nu = sg.MatrixField(a, delta, 1.0), (size + 1) / delta**2
    tensors = field.sample([[0.3, 0.1]], 20000, seed=size)[:, 0]
    inverses, deviations, s = np.linalg.inv(tensors), tensors - a, np.linalg.inv(a)
    assert_mean(tensors, a)
    assert_mean(inverses, s / (1 - delta**2))
    assert_mean(np.sum(deviations**2, axis=(1, 2)), field.tensor_dispersion() ** 2 * np.sum(a**2))
    assert_mean(deviations * deviations[:, :1, 1:2], (np.outer(a[0], a[1]) + np.outer(a[1], a[0])) / nu)
    v = np.arange(1.0, size + 1)
    assert stats.kstest(nu * (tensors @ v @ v) / (a @ v @ v), stats.chi2(nu).cdf).pvalue > 1e-3
    assert stats.kstest(nu * (s @ v @ v) / (inverses @ v @ v), stats.chi2(nu - size + 1).cdf).pvalue > 1e-3
    alpha = (nu - np.arange(size)) / 2
    logs = np.linalg.slogdet(tensors @ s)[1] - np.sum(digamma(alpha) + np.log(2 / nu))
    assert_mean(logs, 0)
    assert_mean(logs**2, polygamma(1, alpha).sum())


@pytest.mark.parametrize("size", [2, 3, 6])
def test_samples_have_the_reported_correlation(size):
    a = anisotropic(size)
    field = sg.MatrixField(a, 0.6, (0.2, 0.5))
    lags = np.array([[0, 0], [0.1, 0], [0, 0.5], [0.15, 0.3], [0.6, 0]])
    deviations = field.sample(lags + 5e6, 30000, seed=size) - a
    expected = field.correlation(lags) * field.tensor_dispersion() ** 2 * np.sum(a**2)
    assert_mean(np.einsum("npij,nij->np", deviations, deviations[:, 0]), expected)


@pytest.mark.slow
@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(2, 7), st.integers(1, 3), st.floats(1e-4, 0.999), st.sampled_from([1e-15, 1.0, 2e11]))
def test_every_sample_is_symmetric_positive_definite(size, dim, share, unit):
    field = sg.MatrixField(unit * anisotropic(size), share * np.sqrt((size + 1) / (size + 5)), 0.3)
    tensors = field.sample(np.random.default_rng(0).random((50, dim)), 10, seed=0)
    assert tensors.shape == (10, 50, size, size)
    assert_array_equal(tensors, tensors.mT)
    assert np.linalg.eigvalsh(tensors).min() > 0


def test_a_varying_mean_scales_the_same_draws():
    points, a = np.random.default_rng(0).random((600, 2)), anisotropic(3)
    field = sg.MatrixField(lambda x: (1 + x[:, 0, None, None]) * a, 0.3, 0.4)
    plain = sg.MatrixField(a, 0.3, 0.4)
    expected = (1 + points[:, 0, None, None]) * plain.sample(points, 3, seed=5)[:2]
    assert_allclose(field.sample(points, 2, seed=5), expected, atol=1e-12)
    assert_allclose(field.tensor_dispersion(at=[0.5, 0.5]), plain.tensor_dispersion())
    with pytest.raises(sg.InputError, match="at="):
        field.tensor_dispersion()


def test_an_isotropic_mean_follows_the_points():
    tensors = sg.MatrixField(SOLID, 0.2, 1.0).sample([[0, 0]], 5000, seed=0, plane="stress")
    assert_mean(tensors[:, 0], np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91)


@pytest.mark.parametrize(
    ("mean", "dispersion", "lengths", "message"),
    [
        (np.eye(2), 0.66, 1, "0.6547"),
        (SOLID, 0.8, 1, "0.7977"),
        (SOLID, 0.75, 1, "0.7071"),
        (SOLID, 0.0, 1, "positive"),
        (SOLID, np.nan, 1, "finite"),
        (SOLID, 0.3, -1, "lengths"),
        (SOLID, 0.3, (1, 1, 1), "shape"),
        ([[1, 2], [2, 1]], 0.3, 1, "eigenvalue -1"),
        (lambda x: np.array([[[1, 2], [2, 1]]]), 0.3, 1, "eigenvalue -1"),
        ({"core": [[1, 2], [2, 1]]}, 0.3, 1, "'core'.*eigenvalue -1"),
        ({"core": np.eye(2)}, 0.3, 1, "by region"),
        ([[1, 0.5], [0, 1]], 0.3, 1, "symmetric"),
        ([[1.0]], 0.3, 1, "2×2"),
        (1.0, 0.3, 1, "matrix"),
        (sg.Isotropic(young=sg.WhiteNoise(), poisson=0.3), 0.3, 1, "random"),
    ],
)
def test_refusals(mean, dispersion, lengths, message):
    with pytest.raises(sg.InputError, match=message):
        sg.MatrixField(mean, dispersion, lengths).sample([[0.0, 0.0]])
