"""Vecchia's approximation: draw the points in turn, each given its nearest predecessors.

It needs neither a grid nor stationarity, and is at its best on the rough kernels that have no low rank.
Near points of one scale form a group and pool their neighbours. One Cholesky factor then serves them all,
which takes far fewer values of the kernel, and each is regressed on more points than it asked for.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.chunks import chunks, consecutive
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import require_covariance
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.covariance.kriging import REDUNDANT
from sgfem.fields.sampling.ordering import Ordering
from sgfem.fields.sampling.roots import VecchiaRoot
from sgfem.linalg.lanes import LANES, block, compiled, load, splat, store

# Shares of the variance that keep the regressions solvable, tried in turn. The first is too small to
# disturb the increments of a smooth field; the last is for kernels whose values are noisy.
_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)
_SCALE_RATIO = 1.4  # the largest ratio of the gaps within a group
_COARSE_SHARE = 1 / 16  # of the points get twice the neighbours: they cost little, and all others inherit
_CACHED_VALUES = 2**15  # of the kernel, computed at once
_SCREENING_ERROR = 4e-3  # of the conditioned variances, which is a fifth of what a root may have
_COARSEST = 1500  # places whose pools reach too far for a part of the measurements to serve them
_LEVEL_RATIO = 4  # of the numbers of places in successive levels, within which pools are of a similar size


class _Groups(NamedTuple):
    """Group g pools the ascending places `pools[starts[g] : starts[g + 1]]`, its members among them."""

    starts: Array
    pools: Array
    group: Array  # of each place
    position: Array  # of each place within the pool of its group

    def split(self, part: slice) -> list[Array]:
        """Return the pools of those groups."""
        return [self.pools[start:stop] for start, stop in pairwise(self.starts[part.start : part.stop + 1])]

    def reordered(self, order: Array) -> "_Groups":
        pools = self.split(slice(0, len(order)))
        starts = np.r_[0, np.cumsum(np.diff(self.starts)[order])]
        return _Groups(
            starts, np.concatenate([pools[g] for g in order]), np.argsort(order)[self.group], self.position
        )


# Consecutive groups, with the upper triangles of their pools' covariance matrices, row after row.
Triangles = Iterator[tuple[slice, Array]]


def vecchia_root(kernel: Kernel, points: Array, ordering: Ordering, neighbours: int) -> VecchiaRoot:
    """Return the root in which each point is regressed on at least that many earlier neighbours.

    `ordering` is that of the points in units of the kernel's scales. The root's error is not yet measured.
    """
    count = len(ordering.order)
    counts = np.where(np.arange(count) < _COARSE_SHARE * count, 2 * neighbours, neighbours)
    groups = _Groups(*_group(*ordering.predecessors(counts), ordering.gaps))
    if isinstance(kernel, Kriged):
        groups, triangles = _conditioned_triangles(kernel, points, ordering, groups)
    else:
        triangles = _triangles(kernel, points, ordering, groups, slice(0, len(groups.starts) - 1))
    largest, rows = np.diff(groups.starts).max(), np.r_[0, np.cumsum(groups.position + 1)]
    columns, weights, noise = np.empty(rows[-1], np.int32), np.empty(rows[-1]), np.empty(count)
    scratch, solved = block(largest, largest).ravel(), block(largest)
    for part, values in triangles:
        failed = _regress(
            groups, part.start, part.stop, values, scratch, solved, rows, columns, weights, noise
        )
        if failed >= 0:
            pool = points[ordering.order[groups.pools[groups.starts[failed] : groups.starts[failed + 1]]]]
            require_covariance(kernel.matrix(pool, pool))
            raise InputError("the kernel is not positive semi-definite at these points")
    regression = sp.csr_array(
        (weights, columns, rows.astype(sp.get_index_dtype(maxval=rows[-1]))), (count, count)
    )
    return VecchiaRoot(regression, noise, ordering.places)


def _triangles(kernel: Kernel, points: Array, ordering: Ordering, groups: _Groups, span: slice) -> Triangles:
    """Yield the triangles of that span of groups, a few at a time."""
    sizes = np.diff(groups.starts[span.start : span.stop + 1])
    for some in chunks(len(sizes), np.square(sizes).mean() / 2, _CACHED_VALUES):
        part = slice(span.start + some.start, span.start + some.stop)
        if isinstance(kernel, Stationary) and kernel.radial:
            starts = groups.starts[part.start : part.stop + 1]
            distances = _distances(
                ordering.points, starts - starts[0], ordering.order[groups.pools[starts[0] : starts[-1]]]
            )
            yield part, np.asarray(kernel.profile(distances), dtype=float)
        else:
            pools = [points[ordering.order[pool]] for pool in groups.split(part)]
            yield (
                part,
                np.concatenate([kernel.matrix(p, p)[~np.tri(len(p), k=-1, dtype=bool)] for p in pools]),
            )


def _conditioned_triangles(
    kernel: Kriged, points: Array, ordering: Ordering, groups: _Groups
) -> tuple[_Groups, Triangles]:
    """Take from the prior's triangles what the measurements explain, for groups in a new order.

    Groups that are near each other and of one level come together, since they share their a(p).
    """
    ordered, leaders = points[ordering.order], groups.pools[groups.starts[1:] - 1]
    levels = np.ceil(np.log(np.maximum(leaders / _COARSEST, 1)) / np.log(_LEVEL_RATIO))
    members = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    each = len(ordered) / len(leaders)
    blocks = members[:1] + [
        own[at] for own in members[1:] for at in kernel.kriging.blocks(ordered[leaders[own]], each)
    ]
    groups, parts = groups.reordered(np.concatenate(blocks)), consecutive([len(block) for block in blocks])
    places = [np.unique(np.concatenate(groups.split(part))) for part in parts]
    # The nugget keeps the differences of nearly equal numbers semi-definite.
    free, nugget = kernel.pinned(ordered) < 0, REDUNDANT * kernel.prior.diagonal(ordered)

    u, explained = kernel.drift_modes(ordered), kernel.kriging.by_blocks(ordered, places, _SCREENING_ERROR)

    def triangles() -> Triangles:
        for part, own, a in zip(parts, places, explained, strict=True):
            factors = np.ascontiguousarray(a), np.ascontiguousarray(u[own]), nugget[own], free[own]
            for some, values in _triangles(kernel.prior, points, ordering, groups, part):
                starts = groups.starts[some.start : some.stop + 1]
                rows = np.searchsorted(own, groups.pools[starts[0] : starts[-1]])
                _condition(values, starts - starts[0], rows, *factors)
                yield some, values

    return groups, triangles()


@compiled
def _condition(
    triangles: Array, starts: Array, rows: Array, a: Array, u: Array, nugget: Array, free: Array
) -> None:
    """Add u·uᵀ − a·aᵀ and the nugget to the triangles of pools of those rows. A row that is not free is 0."""
    at = 0
    for g in range(len(starts) - 1):
        pool = rows[starts[g] : starts[g + 1]]
        own = np.empty((len(pool), a.shape[1]))
        for i in range(len(pool)):
            for k in range(a.shape[1]):
                own[i, k] = a[pool[i], k]
        explained = own @ own.T
        for i in range(len(pool)):
            triangles[at] += nugget[pool[i]]
            for j in range(i, len(pool)):
                value = triangles[at] - explained[i, j]
                for k in range(u.shape[1]):
                    value += u[pool[i], k] * u[pool[j], k]
                triangles[at] = value if free[pool[i]] and free[pool[j]] else 0.0
                at += 1


@compiled
def _group(starts: Array, near: Array, gaps: Array) -> tuple[Array, Array, Array, Array]:
    """Group each place, from the last, with its neighbours that are still free. Return a `_Groups`' parts."""
    count = len(gaps)
    group, position = np.full(count, -1), np.empty(count, np.int64)
    bounds, pools = np.zeros(count + 1, np.int64), np.empty(len(near) + count, np.int32)
    pooled_by, members = np.full(count, -1), np.empty(LANES, np.int64)
    g = 0
    for leader in range(count - 1, -1, -1):
        if group[leader] >= 0:
            continue
        members[0], size = leader, 1
        for j in near[starts[leader] : starts[leader + 1]]:
            if size < LANES and group[j] < 0 and gaps[j] <= _SCALE_RATIO * gaps[leader]:
                members[size] = j
                size += 1
        pools[bounds[g]], stop = leader, bounds[g] + 1
        for member in members[:size]:
            group[member] = g
            for j in near[starts[member] : starts[member + 1]]:
                if pooled_by[j] != g:
                    pooled_by[j], pools[stop] = g, j
                    stop += 1
        pool = pools[bounds[g] : stop]
        pool.sort()
        for k in range(len(pool)):
            if group[pool[k]] == g:
                position[pool[k]] = k
        g += 1
        bounds[g] = stop
    return bounds[: g + 1], pools[: bounds[g]], group, position


@compiled
def _distances(points: Array, starts: Array, pools: Array) -> Array:
    """Return the upper triangles of the pools' distance matrices, row after row."""
    total = 0
    for g in range(len(starts) - 1):
        total += (starts[g + 1] - starts[g]) * (starts[g + 1] - starts[g] + 1) // 2
    distances, at = np.zeros(total), 0
    for g in range(len(starts) - 1):
        size = starts[g + 1] - starts[g]
        axes = np.empty((points.shape[1], size))  # side by side, so that the loops below are vectorised
        for i in range(size):
            for axis in range(len(axes)):
                axes[axis, i] = points[pools[starts[g] + i], axis]
        for i in range(size):
            row = distances[at : at + size - i]
            for axis in range(len(axes)):
                others, own = axes[axis, i:], axes[axis, i]
                for j in range(len(row)):
                    row[j] += (others[j] - own) ** 2
            at += size - i
    for k in range(total):
        distances[k] = np.sqrt(distances[k])
    return distances


@compiled
def _factorise(triangle: Array, size: int, jitter: float, factor: Array) -> bool:
    """Put U, with UᵀU = the matrix of this upper triangle, into the block `factor`. Return if it exists."""
    width, at = factor.shape[1] // LANES, 0
    for i in range(size):
        for panel in range(i // LANES, width):
            store(factor, i * width + panel, splat(0.0))
        row, given = factor[i, i:size], triangle[at : at + size - i]
        for j in range(len(row)):
            row[j] = given[j]
        at += size - i
        # A point without variance gets a pivot, which nothing else depends on.
        row[0] = given[0] * (1 + jitter) if given[0] > 0 else 1.0
        for panel in range(i // LANES, width):
            rest = load(factor, i * width + panel)
            for k in range(np.uint64(i)):  # unsigned indices are not tested for wrapping around
                rest -= splat(factor[k, np.uint64(i)]) * load(factor, np.int64(k) * width + panel)
            store(factor, i * width + panel, rest)
        if not row[0] > 0.5 * jitter * max(given[0], 0.0):
            return False
        inverse = splat(1 / np.sqrt(row[0]))
        for panel in range(i // LANES, width):
            store(factor, i * width + panel, inverse * load(factor, i * width + panel))
    return True


@compiled
def _regress(
    groups: _Groups,
    first: int,
    stop: int,
    values: Array,
    scratch: Array,
    solved: Array,
    rows: Array,
    columns: Array,
    weights: Array,
    noise: Array,
) -> int:
    """Fill the regression's rows and the noise of the members of groups `first` to `stop`.

    `values` holds their covariances as `_distances` does, and `scratch` and `solved` are work space.
    Return the first group whose matrix is indefinite, or −1.
    """
    starts, pools, group, _ = groups
    members, at = np.empty(LANES, np.int64), 0
    for g in range(first, stop):
        pool = pools[starts[g] : starts[g + 1]]
        size = len(pool)
        triangle = values[at : at + size * (size + 1) // 2]
        at += len(triangle)
        # Rows no longer than this pool needs stay in the cache.
        width = (size + LANES - 1) // LANES * LANES
        factor = scratch[: size * width].reshape(size, width)
        for jitter in _JITTERS:
            if _factorise(triangle, size, jitter, factor):
                break
        else:
            return g

        # A member's weights are its column of U⁻¹, scaled to end in 1. Each member has a lane.
        count = 0
        for i in range(size - 1, -1, -1):
            store(solved, i, splat(0.0))
            if group[pool[i]] == g:
                members[count], solved[i, count] = i, factor[i, i]
                count += 1
            rest = load(solved, i)
            row = factor[i]
            for j in range(np.uint64(i + 1), np.uint64(size)):
                rest -= splat(row[j]) * load(solved, j)
            store(solved, i, rest / splat(factor[i, i]))
        for lane in range(count):
            i = members[lane]
            start = rows[pool[i]]
            for j in range(i + 1):
                columns[start + j], weights[start + j] = pool[j], solved[j, lane]
            noise[pool[i]] = factor[i, i] if triangle[i * size - i * (i - 1) // 2] > 0 else 0.0
    return -1
