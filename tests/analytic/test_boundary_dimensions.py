"""The half-space in any dimension, and the spectral tensor of a solution."""

from math import gamma

import numpy as np
import pytest
from analytic.boundary_cases import as_matrix, circle, close, legendre, plain
from scipy.special import eval_legendre

import sgfem as sg
from sgfem import analytic as an


def points(dim):
    return np.c_[np.random.default_rng(dim).normal(0, 0.5, (3, dim - 1)) / np.sqrt(dim), [0.5, 1.0, 0.3]]


def white(p, q):
    """Sabelfeld's kernel (37) at the sum of the heights."""
    dim, lag = p.shape[1], p[:, None] - q * np.r_[np.ones(p.shape[1] - 1), -1]
    return gamma(dim / 2) * lag[..., -1] / (np.pi * np.sum(lag**2, axis=2)) ** (dim / 2)


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 9, 20])
def test_white_noise_and_its_gradient(dim):
    u, p, steps = an.LaplaceHalfSpace(sg.WhiteNoise(), dim=dim), points(dim), 1e-4 * np.eye(dim)
    close(u.covariance(p), white(p, p), 1e-12)

    def slope(q):
        return np.stack([white(p + 1e-16j * step, q).imag / 1e-20 for step in steps], axis=-1)

    close(u.gradient().cross_covariance(u, p), slope(p), 1e-12)
    close(
        u.gradient().covariance(p),
        np.stack([slope(p + s) - slope(p - s) for s in steps], axis=-1) / 2e-4,
        1e-5,
    )


@pytest.mark.parametrize("dim", [4, 7])
@pytest.mark.parametrize(
    "kernel", [sg.Matern(2.0, 0.7, 1.5), sg.Cauchy(2.0, 0.7), sg.SquaredExponential(2.0, 0.7)]
)
def test_on_the_surface_the_covariance_is_the_kernel(dim, kernel):
    p = points(dim) * np.r_[np.ones(dim - 1), 0]
    close(an.LaplaceHalfSpace(sg.GaussianField(kernel), dim=dim).covariance(p), kernel(p), 1e-11)


@pytest.mark.parametrize("dim", [4, pytest.param(9, marks=pytest.mark.slow)])
def test_a_kernel_without_a_formula(dim):
    kernel, p = sg.Exponential(2.0, 0.7), points(dim)
    known, bare = (an.LaplaceHalfSpace(sg.GaussianField(k), dim=dim) for k in (kernel, plain(kernel)))
    close(bare.gradient().covariance(p), known.gradient().covariance(p), 1e-9)


def test_samples_modes_and_storage_in_four_dimensions(tmp_path):
    u, p = an.LaplaceHalfSpace(sg.GaussianField(sg.SquaredExponential(1.0, 1.0)), dim=4), points(4)
    for options in {"method": "randomised", "terms": 8}, {"method": "series", "terms": 6, "period": 9.0}:
        close(np.cov(u.sample(p, 4000, seed=0, **options).T), u.covariance(p), 0.1)
    k = 2 * np.pi / 5 * np.sqrt([1] * 6 + [2] * 2)
    close(
        u.karhunen_loeve(8, period=5.0).eigenvalues, (2 * np.pi) ** 1.5 * np.exp(-k * k / 2) / (2 * k), 1e-12
    )
    u.save(tmp_path / "u.h5")
    assert np.array_equal(sg.load(tmp_path / "u.h5").covariance(p), u.covariance(p))


FIELD = sg.GaussianField(sg.SquaredExponential(1.0, 0.6))
SHIFTED = sg.GaussianField.from_spectrum(
    lambda k: (
        np.exp(-k)[:, None, None] * (np.eye(2) + np.multiply.outer(np.tanh(k), [[0, 0.5j], [-0.5j, 0]]))
    ),
    "circle",
)


@pytest.mark.parametrize(
    "u",
    [
        an.NeumannDisc(1.7, FIELD),
        an.LaplaceDisc(1.7, FIELD).gradient(),
        an.BiharmonicDisc(1.7, SHIFTED[0], SHIFTED[1]),
        an.LameDisc(1.7, 2.0, 0.7, FIELD),
        an.LameDisc(1.7, 2.0, 0.7, SHIFTED),
        an.LameDisc(1.7, 2.0, 0.7, sg.Polar(SHIFTED)),
    ],
)
def test_the_tensor_on_the_disc_transforms_the_polar_covariance(u):
    k, ring = np.arange(-4, 5), circle(1.0, 64)
    covariance = u.covariance(1.2 * ring, [0.7, 0.0])[:, 0]
    if u.value_shape:
        covariance = np.stack([ring, ring @ [[0, 1], [-1, 0]]], axis=1) @ covariance
    close(u.spectral_tensor(k, 1.2, 0.7), np.fft.fft(covariance, axis=0)[k] * 2 * np.pi / 64, 1e-11)


def test_the_tensor_in_the_ball_holds_the_legendre_coefficients():
    u, (t, weights), n = an.LaplaceBall(1.7, FIELD), legendre([-1, 1], 40), np.arange(6)
    covariance = u.covariance(1.2 * np.c_[np.sqrt(1 - t * t), 0 * t, t], [0, 0, 0.7])[:, 0]
    close(
        u.spectral_tensor(n, 1.2, 0.7),
        2 * np.pi * eval_legendre(n[:, None], t) @ (weights * covariance),
        1e-11,
    )


@pytest.mark.parametrize(
    "u",
    [
        an.LameHalfPlane(2.0, 0.7, (FIELD, sg.WhiteNoise())).stress(),
        an.LaplaceHalfSpace(sg.GaussianField(sg.SquaredExponential(1.0, (0.5, 0.9, 1.0)))).gradient(),
    ],
)
def test_the_tensor_on_a_flat_boundary_integrates_to_the_covariance(u):
    dim, (k, weights) = u.space_dim - 1, legendre([-24, -12, -6, -2, -0.3, 0, 0.3, 2, 6, 12, 24], 16)
    waves = np.stack(np.meshgrid(*[k] * dim), axis=-1).reshape(-1, dim)
    weights = np.prod(np.meshgrid(*[weights] * dim), axis=0).ravel() * np.exp(0.4j * waves.sum(axis=1))
    exact = as_matrix(u.covariance([0.4] * dim + [0.7], [0.0] * dim + [1.1]))
    close(np.tensordot(weights, u.spectral_tensor(waves, 0.7, 1.1), 1) / (2 * np.pi) ** dim, exact, 1e-8)


def space(data, dim=4):
    return an.LaplaceHalfSpace(data, dim=dim)


REFUSED = {
    "dim must be": lambda: space(FIELD, 1),
    "at most 20": lambda: space(FIELD, 21),
    "same in all directions": lambda: space(sg.GaussianField(sg.SincSquared(1.0, 1.0))),
    "cannot be given by a spectrum": lambda: space(sg.GaussianField.from_spectrum(lambda k: np.exp(-k))),
    "one domain": lambda: space(FIELD).cross_covariance(space(FIELD, 5), np.ones(4), np.ones(5)),
    "whole number": lambda: an.LaplaceDisc(1, FIELD).spectral_tensor([0.5], 0.5),
    "is outside": lambda: an.LaplaceDisc(1, FIELD).spectral_tensor([1], 0.5, 2.0),
    "a height or radius": lambda: an.LaplaceHalfPlane(FIELD).spectral_tensor([1], -1.0),
    "not stationary in the angle": lambda: an.LameDisc(1, 1, 1, (FIELD, 0.0)).spectral_tensor([1], 0.5),
    "only the solution itself": lambda: an.LaplaceBall(1, FIELD).gradient().spectral_tensor([1], 0.5),
    "infinite at the": lambda: space(sg.GaussianField(sg.Cauchy(1, 1))).spectral_tensor([0, 0, 0], 1.0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(sg.InputError, match=message):
        REFUSED[message]()
