"""Tests and square roots of dense covariance matrices."""

import numpy as np
from scipy.linalg import eigh, lapack

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError

# A negative eigenvalue of this size, relative to the matrix, is put down to quadrature or tabulation.
_INDEFINITE = 1e-6
_NOT_A_COVARIANCE = 1e-3  # the same, for a matrix that must be factorised whatever its noise


def reciprocal(values: Array) -> Array:
    """Return 1/values where they are positive, and 0 elsewhere."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def _is_skew(matrix: Array, tolerance: float) -> bool:
    return np.abs(matrix - matrix.T).max() > tolerance * np.abs(matrix).max()


def require_covariance(matrix: Array) -> None:
    """Refuse a matrix of a kernel that is not symmetric and positive semi-definite."""
    size = np.abs(checks.finite("the values of the kernel", matrix)).sum(axis=1).max(initial=0.0)
    if size == 0:
        return
    if _is_skew(matrix, _INDEFINITE):
        raise InputError("the kernel is not symmetric: a covariance has kernel(p, q) = kernel(q, p)")
    shifted = matrix / size
    shifted[np.diag_indices(len(matrix))] += _INDEFINITE
    if lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)[1]:
        values = eigh(matrix, eigvals_only=True)
        raise InputError(
            f"the kernel is not positive semi-definite here: its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}. Use a covariance that is valid in this dimension, such as Matern."
        )


def pivoted_cholesky(matrix: Array, tolerance: float = 1e-13) -> tuple[Array, Array]:
    """Return an order of the rows, and the lower trapezoidal L with L·Lᵀ = the matrix in that order.

    It stops when each row has only the share `tolerance` of its own variance left.
    """
    std = np.sqrt(matrix.diagonal().clip(0))
    inverse = reciprocal(std)
    if not inverse.any():
        return np.arange(len(matrix)), np.zeros((len(matrix), 0))
    scaled = matrix * inverse[:, None]
    scaled *= inverse
    np.fill_diagonal(scaled, std > 0)  # exactly, so that rounding does not choose the first pivot
    factor, order, rank, _ = lapack.dpstrf(scaled.T, tol=tolerance, lower=True, overwrite_a=True)
    factor = np.tril(factor[:, :rank])
    factor *= std[order - 1, None]
    return order - 1, factor


def semidefinite_factor(matrix: Array) -> Array:
    """Return F of shape (n, rank) with F·Fᵀ = matrix. Small variances keep their relative accuracy.

    It is a pivoted Cholesky factor if one reproduces the matrix on random probes, and else of eigenvectors.
    """
    matrix = checks.finite("the covariance matrix", matrix)
    std = np.sqrt(matrix.diagonal().clip(0))
    weights = reciprocal(std)[:, None]
    probes = weights * np.random.default_rng(0).standard_normal((len(matrix), 4)) / np.sqrt(len(matrix))
    image = matrix @ probes
    no_negative_variance = matrix.diagonal().min(initial=0.0) >= -_INDEFINITE * std.max(initial=0.0) ** 2
    # Pivots below the size of the negative directions magnify them, so stop earlier until all is well.
    for tolerance in (1e-13, 1e-10, 1e-7, 1e-5):
        order, factor = pivoted_cholesky(matrix, tolerance)
        factor = factor[np.argsort(order)]
        defect = np.abs(weights * (image - factor @ (factor.T @ probes))).max(initial=0.0)
        if defect <= 30 * tolerance and no_negative_variance:
            return factor
    values, vectors = eigh(matrix)
    if values[0] < -_NOT_A_COVARIANCE * values[-1] or _is_skew(matrix, _NOT_A_COVARIANCE):
        raise InputError(
            f"the covariance matrix is not symmetric and positive semi-definite: its eigenvalues run from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Is the kernel a covariance in this dimension?"
        )
    keep = values > 1e-15 * values[-1]
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def principal_axes(factor: Array) -> Array:
    """Return a factor of the same matrix with orthogonal columns of falling length and repeatable sign."""
    if not factor.size:
        return factor
    rotated = factor @ eigh(factor.T @ factor, driver="evd")[1][:, ::-1]
    rotated *= np.where(np.random.default_rng(0).random(len(factor)) @ rotated < 0, -1, 1)
    return rotated


def spread_out(points: Array, count: int) -> Array:
    """Return the numbers of up to `count` points, each as far as possible from those before it."""
    columns = np.ascontiguousarray((points - points[0]).T)
    # Uneven weights settle the ties of a regular mesh, which rounding would otherwise decide.
    distance, bias = np.full(len(points), np.inf), 1 + 1e-4 * np.random.default_rng(0).random(len(points))
    chosen = [0]
    while len(chosen) < count:
        squares = np.square(columns - columns[:, chosen[-1], None]).sum(axis=0)
        farthest = int(np.minimum(distance, bias * squares, out=distance).argmax())
        if distance[farthest] == 0:
            break
        chosen.append(farthest)
    return np.array(chosen)
