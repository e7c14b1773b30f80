"""Gaussian fields at given points: the choice of a square root of their covariance, and draws from it."""

from collections.abc import Iterator

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import warn
from sgfem.fields.covariance.factors import (
    pivoted_cholesky,
    principal_axes,
    reciprocal,
    require_covariance,
    semidefinite_factor,
)
from sgfem.fields.covariance.kernels import Covariance, Kernel, Modes, Stationary, as_kernel
from sgfem.fields.sampling.circulant import circulant_root
from sgfem.fields.sampling.roots import DenseRoot, Root
from sgfem.fields.sampling.vecchia import vecchia_root

_FEW = 1500  # rows for which the exact root is as cheap as any
_MOST_DENSE = 8000  # rows for which it can still be had
_FINE, _FAIR = 2e-3, 1e-2  # covariance errors that are aimed at where that is cheap, and where it is not
_ACCEPTED, _POOR = 2e-2, 3e-2  # covariance errors that end the search, and that are warned of
_TRIAL_ROWS = 600  # on which a kernel is checked and its rank is estimated
_NEIGHBOURS, _MOST_NEIGHBOURS = {1: 12, 2: 32, 3: 56}, 90  # of Vecchia's root: by dimension, and at last
_LOW_RANK_ERROR = 1e-6  # at which a root of low rank takes no more columns


def sampler(kernel: Covariance, points: Array) -> Root:
    """Return the cheapest root of the kernel at the points (n, dim) that is accurate, or else the best.

    It is exact for few points and for kernels of low rank. Otherwise it aims at covariance errors of 0.2 %
    where that is cheap and of 1 % where not, and settles for 2 %.
    """
    kernel, points = as_kernel(kernel), checks.as_points(points)
    if not len(points):
        return DenseRoot(np.zeros((0, 0)))
    if isinstance(kernel, Modes):
        return DenseRoot(kernel.values(points))
    roots = []
    for root in filter(None, _candidates(kernel, points)):
        if root.error <= _ACCEPTED:
            return root
        roots.append(root)
    best = min(roots, key=lambda root: root.error)
    if best.error > _POOR:
        warn(
            f"the covariance of the sampled field is off by up to {100 * best.error:.2g} % of the variance. "
            "Fewer points, or a stationary kernel with a longer correlation length, would be more accurate."
        )
    return best


def draw(root: Root, n: int, rng: np.random.Generator) -> Array:
    """Draw n realisations, as (n, points·channels). The first ones are the same for any n."""
    checks.require_memory(8 * n * root.rows, f"{n} samples of {root.rows} values", "Draw them in batches.")
    result = np.empty((n, root.rows))
    for part in chunks(n, max(root.size, root.rows)):
        result[part] = root.apply(rng.standard_normal((part.stop - part.start, root.size)).T).T
    return result


def _candidates(kernel: Kernel, points: Array) -> Iterator[Root | None]:
    """Yield roots in the order of their cost, and None for an attempt that failed.

    They are: dense for few points; of low rank for smooth kernels; circulant on a grid of about 4, then 10
    nodes a point; Vecchia's; circulant on a large grid; and at last the best that memory allows.
    """
    rows = len(points) * kernel.channels
    if rows <= _FEW:
        yield _exact(kernel, points)
        return
    some = points[np.random.default_rng(0).choice(len(points), _TRIAL_ROWS // kernel.channels, replace=False)]
    matrix = _matrix(kernel, some, some)
    require_covariance(matrix)
    # Up to this rank, a dense product costs no more than the transform and the normal numbers of a grid.
    cheap = int(np.clip(6e7 / rows, 30, 300))
    if pivoted_cholesky(matrix, 1e-4)[1].shape[1] <= 0.8 * cheap:
        root = _low_rank(kernel, points, cheap)
        yield root if root.error <= _FINE else None
    if kernel.channels == 1:
        if isinstance(kernel, Stationary):
            yield circulant_root(kernel, points, _FINE, 4 * rows + 2**14)
            yield circulant_root(kernel, points, _FAIR, 10 * rows + 2**15)
        if rows > 2 * _FEW:
            yield vecchia_root(kernel, points, _NEIGHBOURS[min(points.shape[1], 3)])
        if isinstance(kernel, Stationary) and rows > _MOST_DENSE:
            yield circulant_root(kernel, points, _ACCEPTED, 2**24)
    if rows <= _MOST_DENSE:
        yield _exact(kernel, points)
    elif kernel.channels == 1:
        yield vecchia_root(kernel, points, _MOST_NEIGHBOURS)
    else:
        yield _low_rank(kernel, points, int(np.clip(2e8 / rows, 30, 2000)))


def _matrix(kernel: Kernel, p: Array, q: Array) -> Array:
    """Return the covariance with a row for each channel of each point."""
    c = kernel.channels
    # Keep these cuts: rounding depends on them and settles ties between pivots, and so the samples.
    blocks = [kernel.matrix(block, q) for block in np.array_split(p, len(p) * len(q) // 2**21 + 1)]
    return np.concatenate(blocks).reshape(len(p), len(q), c, c).swapaxes(1, 2).reshape(len(p) * c, -1)


def _exact(kernel: Kernel, points: Array) -> DenseRoot:
    """Factorise the whole covariance matrix."""
    matrix = _matrix(kernel, points, points)
    require_covariance(matrix)
    factor = semidefinite_factor(matrix)
    error = _largest_share(matrix.diagonal() - np.einsum("ij,ij->i", factor, factor), matrix.diagonal())
    return DenseRoot(principal_axes(factor) if factor.shape[1] <= _FEW else factor, error)


def _low_rank(kernel: Kernel, points: Array, most: int) -> DenseRoot:
    """Build up to `most` columns of the pivoted Cholesky factor, without forming the matrix.

    What is left is semi-definite, so its diagonal bounds the error.
    """
    c = kernel.channels
    variances = np.einsum("nii->ni", kernel.diagonal(points).reshape(-1, c, c)).ravel()
    inverse = reciprocal(variances)
    inverse *= 1 + 1e-6 * np.random.default_rng(0).random(len(inverse))  # so that rounding settles no ties
    columns, left = np.empty((most, len(variances))), variances.astype(float)
    rank = 0
    while rank < most:
        pivot = int((left * inverse).argmax())
        if not left[pivot] * inverse[pivot] > _LOW_RANK_ERROR:
            break
        column = _matrix(kernel, points, points[pivot // c][None])[:, pivot % c]
        columns[rank] = (column - columns[:rank, pivot] @ columns[:rank]) / np.sqrt(left[pivot])
        left -= np.square(columns[rank])
        rank += 1
    return DenseRoot(principal_axes(columns[:rank].T), _largest_share(left, variances))


def _largest_share(defects: Array, variances: Array) -> float:
    """Return the largest defect relative to its variance, among the variances above rounding."""
    real = variances > 1e-14 * variances.max()
    return float(np.abs(defects[real] / variances[real]).max(initial=0.0))
