"""Gaussian fields at given points: the choice of a square root of their covariance, and draws from it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fields.covariance.factors import (
    pivoted_cholesky,
    principal_axes,
    require_covariance,
    semidefinite_factor,
)
from sgfem.fields.covariance.kernels import Kernel, Modes, Stationary, as_kernel
from sgfem.fields.sampling.circulant import circulant_root
from sgfem.fields.sampling.roots import CirculantRoot, DenseRoot, Root, VecchiaRoot
from sgfem.fields.sampling.vecchia import vecchia_root

__all__ = ["CirculantRoot", "DenseRoot", "Root", "VecchiaRoot", "draw", "sampler", "semidefinite_factor"]

_FEW = 1500  # rows for which the exact root is as cheap as any
_MOST_DENSE = 8000  # rows for which it can still be had
_ACCEPTED, _POOR = 2e-2, 3e-2  # covariance errors that end the search, and that are warned of


def sampler(kernel: Any, points: Array) -> Root:
    """The cheapest root of the kernel at the points (n, dim) that is accurate, or else the best.

    It is exact for few points and for kernels of low rank. Otherwise it aims at covariance errors of 0.2 %
    where that is cheap and of 1 % where not, and settles for 2 %.
    """
    kernel, points = as_kernel(kernel), checks.as_points(points)
    if not len(points):
        return DenseRoot(np.zeros((0, 0)))
    if isinstance(kernel, Modes):
        return DenseRoot(kernel.values(points))
    roots = []
    for root in _candidates(kernel, points):
        if root is not None:
            roots.append(root)
            if root.error <= _ACCEPTED:
                return root
    best = min(roots, key=lambda root: root.error)
    if best.error > _POOR:
        warn(
            f"the covariance of the sampled field is off by up to {100 * best.error:.2g} % of the variance. "
            "Fewer points, or a stationary kernel with a longer correlation length, would be more accurate."
        )
    return best


def draw(root: Root, n: int, rng: np.random.Generator) -> Array:
    """n realisations, as (n, points·channels). The first ones are the same for any n."""
    checks.require_memory(8 * n * root.rows, f"{n} samples of {root.rows} values", "Draw them in batches.")
    result, step = np.empty((n, root.rows)), max(1, 2**22 // max(root.size, root.rows, 1))
    for start in range(0, n, step):
        result[start : start + step] = root.apply(rng.standard_normal((min(step, n - start), root.size)).T).T
    return result


def _candidates(kernel: Kernel, points: Array) -> Iterator[Root | None]:
    """Roots in the order of their cost."""
    rows = len(points) * kernel.channels
    if rows <= _FEW:
        yield _exact(kernel, points)
        return
    some = points[np.random.default_rng(0).choice(len(points), 600 // kernel.channels, replace=False)]
    matrix = _matrix(kernel, some, some)
    require_covariance(matrix)
    # Up to this rank, a dense product costs no more than the transform and the normal numbers of a grid.
    cheap = int(np.clip(6e7 / rows, 30, 300))
    if pivoted_cholesky(matrix, 1e-4)[1].shape[1] <= 0.8 * cheap:
        root = _low_rank(kernel, points, cheap)
        yield root if root.error <= 2e-3 else None
    if kernel.channels == 1:
        if isinstance(kernel, Stationary):
            yield circulant_root(kernel, points, 2e-3, 4 * rows + 2**14)
            yield circulant_root(kernel, points, 1e-2, 10 * rows + 2**15)
        if rows > 2 * _FEW:
            yield vecchia_root(kernel, points, (12, 32, 56)[min(points.shape[1], 3) - 1])
        if isinstance(kernel, Stationary) and rows > _MOST_DENSE:
            yield circulant_root(kernel, points, _ACCEPTED, 2**24)
    if rows <= _MOST_DENSE:
        yield _exact(kernel, points)
    elif kernel.channels == 1:
        yield vecchia_root(kernel, points, 90)
    else:
        yield _low_rank(kernel, points, int(np.clip(2e8 / rows, 30, 2000)))


def _matrix(kernel: Kernel, p: Array, q: Array) -> Array:
    """The covariance with a row for each channel of each point."""
    c = kernel.channels
    blocks = [kernel.matrix(block, q) for block in np.array_split(p, len(p) * len(q) // 2**21 + 1)]
    return np.concatenate(blocks).reshape(len(p), len(q), c, c).swapaxes(1, 2).reshape(len(p) * c, -1)


def _exact(kernel: Kernel, points: Array) -> DenseRoot:
    matrix = _matrix(kernel, points, points)
    require_covariance(matrix)
    factor = semidefinite_factor(matrix)
    error = _largest_share(matrix.diagonal() - np.einsum("ij,ij->i", factor, factor), matrix.diagonal())
    return DenseRoot(principal_axes(factor) if factor.shape[1] <= _FEW else factor, error)


def _low_rank(kernel: Kernel, points: Array, most: int) -> DenseRoot:
    """Cholesky with pivots, a column at a time. What is left is semi-definite, so its diagonal bounds it."""
    c = kernel.channels
    variances = np.einsum("nii->ni", kernel.diagonal(points).reshape(-1, c, c)).ravel()
    inverse = np.divide(1, variances, out=np.zeros(len(variances)), where=variances > 0)
    inverse *= 1 + 1e-6 * np.random.default_rng(0).random(len(inverse))  # so that rounding settles no ties
    columns, left, rank = np.empty((most, len(variances))), variances.astype(float), 0
    while rank < most and (shares := left * inverse).max() > 1e-6:
        pivot = int(shares.argmax())
        column = _matrix(kernel, points, points[pivot // c][None])[:, pivot % c]
        columns[rank] = (column - columns[:rank, pivot] @ columns[:rank]) / np.sqrt(left[pivot])
        left -= np.square(columns[rank])
        rank += 1
    return DenseRoot(principal_axes(columns[:rank].T), _largest_share(left, variances))


def _largest_share(defects: Array, variances: Array) -> float:
    real = variances > 1e-14 * variances.max()
    return float(np.abs(defects[real] / variances[real]).max(initial=0.0))
