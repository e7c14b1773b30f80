"""What the tests of the closed forms for boundary data share."""

import numpy as np

import sgfem as sg
from sgfem import analytic as an

# name: (constructor from data, two interior points)
DISC = np.array([[0.5, -0.7], [-0.3, 1.1]])
BALL = np.array([[0.5, -0.7, 0.4], [-0.3, 0.6, 0.8]])
HALF_PLANE = np.array([[0.3, 0.6], [-0.5, 1.1]])
HALF_SPACE = np.array([[0.3, -0.2, 0.6], [-0.5, 0.4, 1.1]])
PROBLEMS = {
    "laplace-disc": (lambda g: an.LaplaceDisc(1.7, g), DISC),
    "neumann-disc": (lambda g: an.NeumannDisc(1.7, g), DISC),
    "biharmonic-disc": (lambda g: an.BiharmonicDisc(1.7, g, g), DISC),
    "lame-disc": (lambda g: an.LameDisc(1.7, 2.0, 0.7, g), DISC),
    "lame-disc-polar": (lambda g: an.LameDisc(1.7, 2.0, 0.7, sg.Polar((g, g))), DISC),
    "ball": (lambda g: an.LaplaceBall(1.7, g), BALL),
    "half-plane": (an.LaplaceHalfPlane, HALF_PLANE),
    "lame-half-plane": (lambda g: an.LameHalfPlane(2.0, 0.7, g), HALF_PLANE),
    "half-space": (an.LaplaceHalfSpace, HALF_SPACE),
}


def close(values, expected, tolerance):
    """Agreement relative to the largest expected entry."""
    assert np.shape(values) == np.shape(expected)
    error = np.abs(values - np.asarray(expected)).max() / np.abs(expected).max()
    assert error <= tolerance, f"relative error {error:.2e}"


def plain(kernel):
    """The kernel as a bare function, so that no formula for its spectrum is known."""
    return lambda p, q: kernel(p, q)


def as_matrix(covariance):
    """(n, m, c, c) as (n·c, m·c)."""
    if covariance.ndim == 2:
        return covariance
    n, m = covariance.shape[:2]
    c = round(np.sqrt(covariance[0, 0].size))
    return covariance.reshape(n, m, c, c).swapaxes(1, 2).reshape(n * c, m * c)


def legendre(edges, count):
    """The Gauss rule on panels."""
    x, w = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def circle(radius, count):
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(angle), np.sin(angle)]
