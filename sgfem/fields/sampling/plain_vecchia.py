"""Vecchia's approximation without groups, for checkpoints of format 1.

Checkpoints recognise a problem by its samples, so the order, the neighbours and the rounding here must stay.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import reciprocal, require_covariance
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.sampling.roots import VecchiaRoot

_JITTER = 1e-10  # share of the variance that keeps the regressions of smooth kernels solvable
_NOISY_JITTER = 1e-4  # the same for a kernel whose values are noisy, though nearly definite
_TESTED_POINTS = 32  # whose covariances with all others measure the error


def plain_vecchia_root(kernel: Kernel, points: Array, neighbours: int) -> VecchiaRoot:
    """Return the root in which each point is regressed on that many earlier neighbours."""
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    scales = kernel.scales(points.shape[1]) if isinstance(kernel, Stationary) else 1.0
    scaled = (distinct - distinct[0]) / scales
    order = _coarse_to_fine(scaled)
    distinct, count = distinct[order], len(order)

    sets = np.c_[_predecessors(scaled[order], neighbours), np.arange(count)]
    weights, noise = np.empty(sets.shape), np.empty(count)
    for block in chunks(count, 1, 512):
        weights[block], noise[block] = _regress(_covariances(kernel, distinct[sets[block]]), sets[block] >= 0)
    present = sets >= 0
    starts = np.r_[0, np.cumsum(present.sum(axis=1))].astype(np.int32)
    regression = sp.csr_array((weights[present], sets[present].astype(np.int32), starts), (count, count))
    regression.sort_indices()
    root = VecchiaRoot(regression, noise, np.argsort(order)[places.ravel()])

    # The error is measured on some columns of R·Rᵀ.
    some = np.random.default_rng(0).choice(len(points), min(len(points), _TESTED_POINTS), replace=False)
    units = np.zeros((len(points), len(some)))
    units[some, np.arange(len(some))] = 1
    defect = np.abs(root.apply(root.transpose(units)) - kernel.matrix(points, points[some]))
    std = np.sqrt(kernel.diagonal(points))
    std[std == 0] = np.inf
    return replace(root, error=float((defect / std[:, None] / std[some]).max()))


def _coarse_to_fine(points: Array) -> Array:
    """Return a maximin order, in which each point is about as far as possible from all earlier ones.

    The points are taken in rounds, between which the gap that they keep shrinks by at least 15 %.
    """
    rng, rounds = np.random.default_rng(0), []
    left, distance = rng.permutation(len(points)), np.full(len(points), np.inf)
    gap = np.ptp(points, axis=0).max()
    while len(left) and min(gap, distance.max()) > 0:
        gap = 0.85 * min(gap, distance.max())
        # Of the points beyond the gap take one in each box, then drop those too close to one another.
        free = np.flatnonzero(distance > gap)
        boxes = np.floor(points[left[free]] / gap + rng.random(points.shape[1]))
        chosen = free[np.sort(np.unique(boxes @ rng.random(points.shape[1]), return_index=True)[1])]
        close = KDTree(points[left[chosen]]).query_pairs(0.8 * gap, output_type="ndarray")
        chosen = np.delete(chosen, close[:, 1])
        rounds.append(left[chosen])
        left, distance = np.delete(left, chosen), np.delete(distance, chosen)
        nearest = KDTree(points[rounds[-1]]).query(points[left], distance_upper_bound=2 * gap)[0]
        distance = np.minimum(distance, nearest)
    return np.concatenate([*rounds, left])


def _predecessors(points: Array, count: int) -> Array:
    """Return the nearest `count` earlier points of each point, or −1 where there are too few."""
    result, start = np.full((len(points), count), -1), 1
    while start < len(points):
        # Few points of a short run are later than a given one, so a few extra neighbours make up for them.
        stop = min(len(points), start + start // 4 + 1)
        tree = KDTree(points[:stop], balanced_tree=False)
        for part in chunks(stop - start, 1, 2**15):
            block = np.arange(start, stop)[part]
            near = tree.query(points[block], np.arange(1, min(stop, 3 * count // 2 + 1) + 1))[1]
            near[near >= block[:, None]] = -1
            near = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)[:, :count]
            result[block, : near.shape[1]] = near
        start = stop
    return result


def _covariances(kernel: Kernel, groups: Array) -> Array:
    """Return the covariance matrix of each group of points (groups, m, dim)."""
    if not isinstance(kernel, Stationary):
        return np.stack([kernel.matrix(group, group) for group in groups])
    i, j = np.triu_indices(groups.shape[1])
    entry = np.empty((groups.shape[1],) * 2, dtype=int)
    entry[i, j] = entry[j, i] = np.arange(len(i))
    return kernel.at_lags(groups.take(i, axis=1) - groups.take(j, axis=1)).take(entry, axis=1)


def _regress(covariances: Array, present: Array) -> tuple[Array, Array]:
    """Regress the last point of each group on the others that are present.

    Return the weights (−regression, 1) and the standard deviation that is left.
    """
    std = np.sqrt(np.einsum("gii->gi", covariances).clip(0)) * present
    inverse = reciprocal(std)
    factor = _jittered_cholesky(covariances * inverse[:, :, None] * inverse[:, None])
    weights = np.zeros_like(std)
    weights[:, -1] = 1
    for i in range(std.shape[1] - 2, -1, -1):  # back substitution, in all groups at once
        weights[:, i] = -np.einsum("gj,gj->g", factor[:, i + 1 :, i], weights[:, i + 1 :]) / factor[:, i, i]
    weights *= inverse * std[:, -1:]
    weights[:, -1] = 1
    return weights, factor[:, -1, -1] * std[:, -1]


def _jittered_cholesky(correlations: Array) -> Array:
    """Factorise a stack of correlation matrices, whose diagonals are raised in place as far as needed."""
    for jitter in (_JITTER, _NOISY_JITTER):
        np.einsum("gii->gi", correlations)[:] = 1 + jitter
        try:
            return np.linalg.cholesky(correlations)
        except np.linalg.LinAlgError:
            if jitter == _JITTER:  # refuse a kernel that is clearly indefinite
                require_covariance(correlations[np.linalg.eigvalsh(correlations)[:, 0].argmin()])
    raise InputError("the kernel is not positive semi-definite at these points")
