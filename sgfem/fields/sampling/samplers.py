"""Gaussian fields at given points: the choice of a square root of their covariance, and draws from it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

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
from sgfem.fields.covariance.kernels import Covariance, Kernel, Modes, Stationary, Sum, as_kernel
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.sampling.accuracy import Accuracy, covariance_matrix, row_variances, scaled_ordering
from sgfem.fields.sampling.block_root import BlockRoot
from sgfem.fields.sampling.circulant import circulant_root
from sgfem.fields.sampling.conditioned import (
    conditioned_by_kriging,
    conditioned_dense,
    conditioned_low_rank,
    with_drifts,
)
from sgfem.fields.sampling.markov import is_markov, markov_root
from sgfem.fields.sampling.normals import normals
from sgfem.fields.sampling.ordering import Ordering
from sgfem.fields.sampling.plain_vecchia import plain_vecchia_root
from sgfem.fields.sampling.roots import DenseRoot, Root, SumRoot
from sgfem.fields.sampling.vecchia import measurements_first_root, vecchia_root
from sgfem.former import FORMAT_1
from sgfem.linalg.lanes import LANES

_FEW = 1500  # rows for which the exact root is as cheap as any
_MOST_DENSE = 8000  # rows for which it can still be had
_FINE, _FAIR = 2e-3, 1e-2  # covariance errors that are aimed at where that is cheap, and where it is not
_ACCEPTED, _POOR = 2e-2, 3e-2  # errors that end the search, and that are warned of
_TRIAL_ROWS, _SMALL_TRIAL_ROWS = 600, 400  # on which a kernel is checked and its rank is estimated
_NEIGHBOURS, _MOST_NEIGHBOURS = {1: 12, 2: 32, 3: 56}, 90  # of a point in format 1: by dimension, and at last
# The neighbours of a block that are tried in turn, by dimension. The first count is about the least that is
# accurate on a uniform mesh.
_BLOCK_NEIGHBOURS = {1: (12, 24, 56), 2: (48, 80, 128), 3: (144, 208, 280)}
_ROUNDING = 1e-13  # the share of a variance below which a pivot is noise
_MANY_MEASUREMENTS = 400  # beyond which it is costly to take them from the covariances of every pool
_MOST_WEIGHTS = 2**27  # of the measurements at the points, where each sample is kriged
_MEASURED_SHARE = 0.3  # of the points; drawing more measurements as well would double the cost of a sample
_CACHED_VALUES = 2**15  # that are transposed at once
_LOW_RANK_ERROR = 1e-6  # at which a root of low rank takes no more columns


def sampler(kernel: Covariance, points: Array, error: float = 1.0) -> Root:
    """Return the cheapest root of the kernel at the points (n, dim) that is accurate, or else the best.

    It is exact for few points. Otherwise it must keep the covariance, and the variance of increments at all
    distances, to 2 % (3 % in 3D), or to `error` if that is less. The root's `error` is the worse of the two
    errors, as far as it was measured: an estimate and not a bound.
    """
    kernel, points = as_kernel(kernel), checks.as_points(points)
    if not len(points):
        return DenseRoot(np.zeros((0, 0)))
    if isinstance(kernel, Modes):
        return DenseRoot(kernel.values(points))
    if isinstance(kernel, Sum) and len(points) > _FEW:
        # Each term gets the root that suits it, and the relative error of a sum is at most that of a term.
        terms = tuple(sampler(term, points, error) for term in kernel.terms)
        return SumRoot(terms, max(term.error for term in terms))
    ordering = scaled_ordering(kernel, points)
    accuracy = Accuracy(kernel, points, ordering)

    def measured(root: Root) -> Root:
        return replace(root, error=accuracy.error(root))  # type: ignore[type-var]  # all roots are dataclasses

    # In 3D the worst pair stands further out from the rest, and more neighbours cost far more.
    tolerance = min(error, _ACCEPTED if points.shape[1] < 3 else _POOR)
    if isinstance(kernel, Kriged):
        root = _first_accurate(map(measured, _conditioned_candidates(kernel, points, ordering)), tolerance)
    elif not FORMAT_1.get():
        candidates = filter(None, _candidates(kernel, points, ordering, accuracy))
        root = _first_accurate(map(measured, candidates), tolerance)
    else:
        root = _first_accurate(filter(None, _covariance_candidates(kernel, points)), _ACCEPTED)
    if root.error > _POOR:
        warn(
            "the covariance of the sampled field, or the variance of its increments between points, is off "
            f"by up to {100 * root.error:.3g} %. Fewer points, or a stationary kernel with a longer "
            "correlation length, would be more accurate."
        )
    return measured(root) if FORMAT_1.get() else root


def draw(root: Root, n: int, rng: np.random.Generator) -> Array:
    """Draw n realisations, as (n, points·channels). The first ones are the same for any n."""
    checks.require_memory(8 * n * root.rows, f"{n} samples of {root.rows} values", "Draw them in batches.")
    result = np.empty((n, root.rows))
    if isinstance(root, BlockRoot):  # which does a panel for the price of one column
        for part in chunks(n, 1, LANES):
            panel = root.apply(normals(rng, root.size, LANES))[:, : part.stop - part.start]
            for rows in chunks(root.rows, LANES, _CACHED_VALUES):
                result[part, rows] = panel[rows].T
        return result
    for part in chunks(n, max(root.size, root.rows)):
        result[part] = root.apply(rng.standard_normal((part.stop - part.start, root.size)).T).T
    return result


def _first_accurate(roots: Iterator[Root], tolerance: float) -> Root:
    """Return the first root that is accurate enough, or else the best."""
    best = None
    for root in roots:
        if root.error <= tolerance:
            return root
        if best is None or root.error < best.error:
            best = root
    assert best is not None
    return best


def _candidates(
    kernel: Kernel, points: Array, ordering: Ordering, accuracy: Accuracy
) -> Iterator[Root | None]:
    """Yield the roots that may keep the variogram in the order of their cost, and None for a failed attempt.

    They are: dense for few points; exact for the separable exponential; of low rank, then circulant, for
    smooth kernels; Vecchia's with ever more neighbours; circulant on a large grid; and at last the best that
    memory allows.
    """
    rows = len(points) * kernel.channels
    if rows <= _FEW:
        yield _exact(kernel, points)
        return
    if is_markov(kernel):
        yield markov_root(kernel, points)
        return
    # What a root of low rank leaves out must be small beside the increments, however long the kernel is.
    cheap, negligible = _cheap_rank(rows), max(_LOW_RANK_ERROR * accuracy.contrast, _ROUNDING)
    if _trial_rank(kernel, points, _SMALL_TRIAL_ROWS, 10 * negligible) <= 0.7 * cheap:
        root = _low_rank(kernel, points, cheap, negligible)
        yield root if root.error <= _FINE else None
    if kernel.channels == 1:
        first, second, last = _BLOCK_NEIGHBOURS[min(points.shape[1], 3)]
        vecchia = partial(vecchia_root, kernel, points, ordering, single=_is_rough(kernel))
        if isinstance(kernel, Stationary):
            yield circulant_root(kernel, points, _FAIR, 10 * rows + 2**15, accuracy)
        yield vecchia(first)
        yield vecchia(second)
        if isinstance(kernel, Stationary):
            # Where the exact root can be had, a larger grid than this would cost much more for each sample.
            budget = 2**24 if rows > _MOST_DENSE else rows**2 / 100
            yield circulant_root(kernel, points, _ACCEPTED, budget, accuracy)
        if rows > _MOST_DENSE:
            yield vecchia(last)
    if rows <= _MOST_DENSE:
        yield _exact(kernel, points)
    elif not _is_rough(kernel):
        yield _low_rank(kernel, points, _most_rank(rows), negligible)


def _conditioned_candidates(kernel: Kriged, points: Array, ordering: Ordering) -> Iterator[Root]:
    """Yield the roots of a field given its measurements, in the order of their cost.

    They are: dense for few points; exact for the separable exponential; of low rank for smooth kernels;
    Vecchia's with ever more neighbours, whose samples cost the same however many measurements there are,
    and which starts from the measurements if they are many; and at last dense.
    """
    prior, rows = kernel.unconditioned, len(points)
    if rows <= _FEW:
        yield conditioned_dense(kernel, points)
        return
    joint = np.vstack([kernel.kriging.points, points])
    if is_markov(prior) and rows * kernel.measurements <= _MOST_WEIGHTS:
        yield conditioned_by_kriging(kernel, points, markov_root(prior, joint))
        return
    # What a root of low rank leaves out must be small beside what the measurements leave.
    left = np.median(kernel.diagonal(points) * reciprocal(prior.diagonal(points)))
    cheap, negligible = _cheap_rank(rows), max(_LOW_RANK_ERROR * left, _ROUNDING)
    if _trial_rank(prior, joint, _SMALL_TRIAL_ROWS, 10 * negligible) <= 0.7 * cheap:
        yield conditioned_low_rank(kernel, points, _low_rank(prior, joint, cheap, negligible))
    _, *counts = _BLOCK_NEIGHBOURS[min(points.shape[1], 3)]  # the fewest leave integrals 1 % off
    if _is_rough(prior) and _MANY_MEASUREMENTS < kernel.measurements < _MEASURED_SHARE * rows:
        for neighbours in counts:
            yield with_drifts(kernel, points, measurements_first_root(kernel, points, neighbours))
    for neighbours in counts:
        yield vecchia_root(kernel, points, ordering, neighbours, _is_rough(prior))
    if rows <= _MOST_DENSE:
        yield conditioned_dense(kernel, points)
    elif not _is_rough(prior):
        yield vecchia_root(kernel, points, ordering, 3 * counts[-1] // 2)


def _covariance_candidates(kernel: Kernel, points: Array) -> Iterator[Root | None]:
    """Yield roots that keep the covariance, whatever they do to increments. Checkpoints depend on these.

    They are: dense for few points; of low rank for smooth kernels; circulant on a grid of about 4, then 10
    nodes a point; Vecchia's; circulant on a large grid; and at last the best that memory allows.
    """
    rows = len(points) * kernel.channels
    if rows <= _FEW:
        yield _exact(kernel, points)
        return
    cheap = _cheap_rank(rows)
    if _trial_rank(kernel, points, _TRIAL_ROWS, 1e-4) <= 0.8 * cheap:
        root = _low_rank(kernel, points, cheap, _LOW_RANK_ERROR)
        yield root if root.error <= _FINE else None
    if kernel.channels == 1:
        if isinstance(kernel, Stationary):
            yield circulant_root(kernel, points, _FINE, 4 * rows + 2**14)
            yield circulant_root(kernel, points, _FAIR, 10 * rows + 2**15)
        if rows > 2 * _FEW:
            yield plain_vecchia_root(kernel, points, _NEIGHBOURS[min(points.shape[1], 3)])
        if isinstance(kernel, Stationary) and rows > _MOST_DENSE:
            yield circulant_root(kernel, points, _ACCEPTED, 2**24)
    if rows <= _MOST_DENSE:
        yield _exact(kernel, points)
    elif kernel.channels == 1:
        yield plain_vecchia_root(kernel, points, _MOST_NEIGHBOURS)
    else:
        yield _low_rank(kernel, points, _most_rank(rows), _LOW_RANK_ERROR)


def _is_rough(kernel: Kernel) -> bool:
    """Return whether a scalar variogram is known to rise like the distance, and not like its square."""
    if not isinstance(kernel, Stationary) or kernel.channels > 1:
        return False
    variance, near, twice = kernel.profile(np.array([0.0, 1e-3, 2e-3]))
    return bool(variance - twice < 3 * (variance - near))


def _cheap_rank(rows: int) -> int:
    """Return the rank up to which a dense product costs no more than a sample from a grid."""
    return int(np.clip(6e7 / rows, 30, 300))


def _most_rank(rows: int) -> int:
    """Return the highest rank that memory and time allow."""
    return int(np.clip(2e8 / rows, 30, 2000))


def _trial_rank(kernel: Kernel, points: Array, rows: int, tolerance: float) -> int:
    """Check the kernel on about that many random rows, and return its rank there."""
    some = points[np.random.default_rng(0).choice(len(points), rows // kernel.channels, replace=False)]
    matrix = covariance_matrix(kernel, some, some)
    require_covariance(matrix)
    return pivoted_cholesky(matrix, tolerance)[1].shape[1]


def _exact(kernel: Kernel, points: Array) -> DenseRoot:
    """Factorise the whole covariance matrix."""
    matrix = covariance_matrix(kernel, points, points)
    require_covariance(matrix)
    factor = semidefinite_factor(matrix)
    error = _largest_share(matrix.diagonal() - np.einsum("ij,ij->i", factor, factor), matrix.diagonal())
    return DenseRoot(principal_axes(factor) if factor.shape[1] <= _FEW else factor, error)


def _low_rank(kernel: Kernel, points: Array, most: int, negligible: float) -> DenseRoot:
    """Build up to `most` columns of the pivoted Cholesky factor, without forming the matrix.

    It ends when no row has more than the share `negligible` of its variance left.
    What is left is semi-definite, so its diagonal bounds the error.
    """
    c = kernel.channels
    variances = row_variances(kernel, points)
    inverse = reciprocal(variances)
    inverse *= 1 + 1e-6 * np.random.default_rng(0).random(len(inverse))  # so that rounding settles no ties
    columns, left = np.empty((most, len(variances))), variances.astype(float)
    rank = 0
    while rank < most:
        pivot = int((left * inverse).argmax())
        if not left[pivot] * inverse[pivot] > negligible:
            break
        column = covariance_matrix(kernel, points, points[pivot // c][None])[:, pivot % c]
        columns[rank] = (column - columns[:rank, pivot] @ columns[:rank]) / np.sqrt(left[pivot])
        left -= np.square(columns[rank])
        rank += 1
    return DenseRoot(principal_axes(columns[:rank].T), _largest_share(left, variances))


def _largest_share(defects: Array, variances: Array) -> float:
    """Return the largest defect relative to its variance, among the variances above rounding."""
    real = variances > 1e-14 * variances.max()
    return float(np.abs(defects[real] / variances[real]).max(initial=0.0))
