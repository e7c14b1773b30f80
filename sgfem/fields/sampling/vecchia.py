"""Vecchia's approximation: draw the points from coarse to fine, each given its nearest predecessors.

It needs neither a grid nor stationarity, and is at its best on the rough kernels that have no low rank.
Near points of one scale form a block and share their neighbours. One Cholesky factor then serves them all,
which takes far fewer values of the kernel, and a sample reads each neighbour once for the whole block.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sgfem import checks, progress
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import require_covariance
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.covariance.kriging import REDUNDANT
from sgfem.fields.sampling.accuracy import scaled_ordering
from sgfem.fields.sampling.block_root import TILE, BlockRoot, subtract_product
from sgfem.fields.sampling.ordering import Blocks, Ordering
from sgfem.linalg.lanes import LANES, block, compiled, load, splat, store
from sgfem.linalg.threads import parallel, serial_blas

# Shares of the variance that keep the regressions solvable, tried in turn. The first is too small to
# disturb the increments of a smooth field; the last is for kernels whose values are noisy.
_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)
_EXACT = 256  # points are drawn first, as one block. Sobol points replace as many variables
_MEMBERS = {1: 4, 2: 8, 3: 16}  # of a block, by dimension; larger ones leave too thin a rim of neighbours
_COARSE_SHARE = 1 / 16  # of the points get twice the neighbours: they cost little, and all others inherit
_CACHED_VALUES = 2**15  # of the kernel, computed at once
_SHARED_VALUES, _SHARES = 2**21, 16  # of the kernel in one thread's share; shares between looks at Ctrl-C
_SCREENING_ERROR = 4e-3  # of the conditioned variances, which is a fifth of what a root may have
_COARSEST = 1500  # places whose pools reach too far for a part of the measurements to serve them

# Takes the starts of some pools, and their points in turn, to the upper triangles of their covariance
# matrices, row after row.
Triangles = Callable[[Array, Array], Array]
Tasks = Iterator[tuple[Triangles, Array]]  # all blocks in parts, each with the function for its triangles


def vecchia_root(
    kernel: Kernel, points: Array, ordering: Ordering, neighbours: int, single: bool = False
) -> BlockRoot:
    """Return the root in which each block of points is regressed on at least that many earlier neighbours.

    `ordering` is that of the points in units of the kernel's scales. With `single` the weights are rounded to
    single precision, which only a rough field can bear. The root's error is not yet measured.
    """
    levels = ordering.levels(_EXACT)
    blocks = _blocks(ordering, levels, neighbours)
    if isinstance(kernel, Kriged):
        tasks = _conditioned_tasks(kernel, points, ordering, levels, blocks)
    else:
        tasks = iter([(partial(_triangles, kernel, points, ordering), np.arange(len(blocks.starts) - 1))])
    return _regressed(kernel, points, ordering, blocks, tasks, single)


def measurements_first_root(kernel: Kriged, points: Array, neighbours: int) -> BlockRoot:
    """Return the root of a rough field that is drawn first where it was measured, leaving out its drifts.

    Given W there, the measurements say nothing more. So all other points are regressed under the prior, which
    costs no more than without measurements. That needs near measurements to screen far ones.
    """
    kriging, pinned = kernel.kriging, kernel.pinned(points)
    joint = np.vstack([np.where(pinned[:, None] < 0, points, kernel.points[pinned]), kriging.points])
    leading = len(points) + scaled_ordering(kernel, kriging.points).order
    ordering = scaled_ordering(kernel, joint, leading)
    blocks = _blocks(ordering, ordering.levels(min(_EXACT, len(leading))), neighbours)
    measured, others = np.split(
        np.arange(len(blocks.starts) - 1), [np.searchsorted(blocks.firsts, len(leading))]
    )

    def left(starts: Array, pools: Array) -> Array:
        return _left(
            kriging.noise, kriging.precision if kriging.noise.any() else None, starts, pools - len(points)
        )

    prior: Triangles = partial(_triangles, kernel.prior, joint, ordering)
    tasks = [(left, measured), (prior, others)]
    root = _regressed(kernel, joint, ordering, blocks, (task for task in tasks if len(task[1])), single=True)
    return replace(root, hidden=len(kriging.points))


def _blocks(ordering: Ordering, levels: list[slice], neighbours: int) -> Blocks:
    coarse = _COARSE_SHARE * len(ordering.order)
    counts = [2 * neighbours if level.stop <= coarse else neighbours for level in levels]
    return ordering.blocks(levels, _MEMBERS[min(ordering.points.shape[1], 3)], counts)


def _regressed(
    kernel: Kernel, points: Array, ordering: Ordering, blocks: Blocks, tasks: Tasks, single: bool
) -> BlockRoot:
    """Return the root with these blocks."""
    sizes, kind = np.diff(blocks.starts), np.dtype(np.float32 if single else float)
    offsets = np.r_[0, np.cumsum(np.diff(blocks.firsts) * sizes)]
    checks.require_memory(offsets[-1] * kind.itemsize, f"sampling at {len(points):,} points", "Use fewer.")
    weights, prior = np.empty(offsets[-1], kind), kernel.unconditioned
    scale = float(np.sqrt(prior.diagonal(points[ordering.order[:_EXACT]]).max(initial=0.0)) or 1.0)

    def cut(numbers: Array, values: int) -> list[Array]:
        """Cut blocks into parts whose triangles have about that many values."""
        return [numbers[at] for at in chunks(len(numbers), np.mean(sizes[numbers] ** 2) / 2, values)]

    def regress(triangles: Triangles, numbers: Array) -> None:
        width = sizes[numbers].max() + 3 * LANES  # with room for tiles and vectors that reach beyond a pool
        scratch = block(width, width).ravel(), block(width).ravel()
        for some in cut(numbers, _CACHED_VALUES):
            values = triangles(*_pools(blocks, some))
            if (failed := _regress(blocks, some, values, scale, offsets, weights, *scratch)) >= 0:
                pool = points[blocks.pools[blocks.starts[failed] : blocks.starts[failed + 1]]]
                require_covariance(kernel.matrix(pool, pool))
                raise InputError("the kernel is not positive semi-definite at these points")

    at_once = _SHARES if isinstance(prior, Stationary) else 1  # a user's function need not be safe in threads
    with progress.bar("preparing the sampler", len(sizes), "block") as bar, serial_blas():
        for triangles, numbers in tasks:
            shares = cut(numbers, _SHARED_VALUES)
            for at in chunks(len(shares), 1, at_once):
                parallel(partial(regress, triangles), shares[at])
                bar.update(sum(map(len, shares[at])))
    originals = ordering.order[ordering.places]
    repeated = np.flatnonzero(originals != np.arange(len(points)))
    return BlockRoot(*blocks, weights, np.c_[repeated, originals[repeated]], scale)


def _triangles(kernel: Kernel, points: Array, ordering: Ordering, starts: Array, pools: Array) -> Array:
    """The `Triangles` of a kernel as it is."""
    if isinstance(kernel, Stationary) and kernel.radial:
        return np.asarray(kernel.profile(_distances(ordering.points, starts, pools)), dtype=float)
    each = np.split(points[pools], starts[1:-1])
    return np.concatenate([kernel.matrix(p, p)[~np.tri(len(p), k=-1, dtype=bool)] for p in each])


def _conditioned_tasks(
    kernel: Kriged, points: Array, ordering: Ordering, levels: list[slice], blocks: Blocks
) -> Tasks:
    """Take from the prior's triangles what the measurements explain.

    Blocks that are near each other and of one level come together, since they share their a(p).
    """
    prior = partial(_triangles, kernel.prior, points, ordering)
    later = [level.start for level in levels[1:] if level.stop > _COARSEST]
    coarsest, *others = np.split(np.arange(len(blocks.starts) - 1), np.searchsorted(blocks.firsts, later))
    leaders, each = points[blocks.pools[blocks.starts[1:] - 1]], np.diff(blocks.firsts).mean()
    parts = [coarsest] + [own[at] for own in others for at in kernel.kriging.blocks(leaders[own], each)]
    places = [np.unique(_pools(blocks, part)[1]) for part in parts]
    # The nugget keeps the differences of nearly equal numbers semi-definite.
    free, nugget = kernel.pinned(points) < 0, REDUNDANT * kernel.prior.diagonal(points)
    u, explained = kernel.drift_modes(points), kernel.kriging.by_blocks(points, places, _SCREENING_ERROR)

    def conditioned(own: Array, factors: tuple[Array, ...], starts: Array, pools: Array) -> Array:
        values = prior(starts, pools)
        _condition(values, starts, np.searchsorted(own, pools), *factors)
        return values

    for part, own, a in zip(parts, places, explained, strict=True):
        factors = np.ascontiguousarray(a), np.ascontiguousarray(u[own]), nugget[own], free[own]
        yield partial(conditioned, own, factors), part


@compiled
def _pools(blocks: Blocks, numbers: Array) -> tuple[Array, Array]:
    """Return the pools of those blocks, as their starts and their points in turn."""
    starts = np.zeros(len(numbers) + 1, np.int64)
    for i, b in enumerate(numbers):
        starts[i + 1] = starts[i] + blocks.starts[b + 1] - blocks.starts[b]
    pools = np.empty(starts[-1], np.int64)
    for i, b in enumerate(numbers):
        for k in range(starts[i + 1] - starts[i]):
            pools[starts[i] + k] = blocks.pools[blocks.starts[b] + k]
    return starts, pools


@compiled
def _entries(starts: Array) -> int:
    """Return the number of entries in the triangles of pools with these starts."""
    total = 0
    for g in range(len(starts) - 1):
        total += (starts[g + 1] - starts[g]) * (starts[g + 1] - starts[g] + 1) // 2
    return total


@compiled
def _left(noise: Array, precision: Array | None, starts: Array, pools: Array) -> Array:
    """The `Triangles` of W at the measurements, T − T·K⁻¹·T, from the lower triangle of K⁻¹ unless T = 0."""
    values, at = np.zeros(_entries(starts)), 0
    if precision is not None:
        for g in range(len(starts) - 1):
            for k in range(starts[g], starts[g + 1]):
                i = pools[k]
                values[at] = noise[i]
                for j in pools[k : starts[g + 1]]:
                    values[at] -= noise[i] * precision[max(i, j), min(i, j)] * noise[j]
                    at += 1
    return values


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
def _distances(points: Array, starts: Array, pools: Array) -> Array:
    """Return the upper triangles of the pools' distance matrices, row after row."""
    distances, at, dim = np.empty(_entries(starts)), 0, points.shape[1]
    for g in range(len(starts) - 1):
        size = starts[g + 1] - starts[g]
        axes = np.zeros((max(dim, 3), size))  # side by side, so that the loops below are vectorised
        for i in range(size):
            for axis in range(dim):
                axes[axis, i] = points[pools[starts[g] + i], axis]
        for i in range(size):
            row, x, y, z = distances[at : at + size - i], axes[0, i:], axes[1, i:], axes[2, i:]
            x0, y0, z0 = x[0], y[0], z[0]
            for j in range(len(row)):
                row[j] = (x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2
            for axis in range(3, dim):
                for j in range(len(row)):
                    row[j] += (axes[axis, i + j] - axes[axis, i]) ** 2
            at += size - i
    for k in range(len(distances)):
        distances[k] = np.sqrt(distances[k])
    return distances


@compiled
def _factorise(triangle: Array, size: int, jitter: float, factor: Array, width: int) -> bool:
    """Put U, with UᵀU = the matrix of this upper triangle, into rows of `width` vectors.

    Return whether it exists.
    """
    at, across = 0, width * LANES
    for first in range(0, size, TILE):
        stop, panels, diagonal = min(first + TILE, size), range(first // LANES, -(-size // LANES)), at
        for i in range(first, first + TILE):
            for panel in panels:
                store(factor, i * width + panel, splat(0.0))
        for i in range(first, stop):
            row, given = factor[i * across + i : i * across + size], triangle[at : at + size - i]
            for j in range(len(row)):
                row[j] = given[j]
            at += size - i
            # A point without variance gets a pivot, which nothing else depends on.
            row[0] = given[0] * (1 + jitter) if given[0] > 0 else 1.0
        for panel in panels:
            subtract_product(
                factor,
                (first, 1, across),
                factor,
                (panel, width),
                factor,
                (first * width + panel, width),
                first,
            )
        for i in range(first, stop):
            pivot = factor[i * across + i]
            if not pivot > 0.5 * jitter * max(triangle[diagonal], 0.0):
                return False
            diagonal += size - i
            inverse = splat(1 / np.sqrt(pivot))
            for panel in panels:
                store(factor, i * width + panel, inverse * load(factor, i * width + panel))
            for later in range(i + 1, stop):
                multiple = splat(factor[i * across + later])
                for panel in panels:
                    to = later * width + panel
                    store(factor, to, load(factor, to) - multiple * load(factor, i * width + panel))
    return True


@compiled
def _back_substitute(factor: Array, across: int, size: int, solved: Array) -> None:
    """Overwrite a panel with U⁻¹ times it, for the leading `size` rows of U, which are `across` apart."""
    for first in range((size - 1) // TILE * TILE, -1, -TILE):
        stop = min(first + TILE, size)
        subtract_product(
            factor, (first * across + stop, across, 1), solved, (stop, 1), solved, (first, 1), size - stop
        )
        for i in range(stop - 1, first - 1, -1):
            rest = load(solved, i)
            for j in range(i + 1, stop):
                rest -= splat(factor[i * across + j]) * load(solved, j)
            store(solved, i, rest * splat(1 / factor[i * across + i]))


@compiled
def _regress(
    blocks: Blocks,
    numbers: Array,
    values: Array,
    scale: float,
    offsets: Array,
    weights: Array,
    factor: Array,
    solved: Array,
) -> int:
    """Fill the weights of those blocks, from their offsets on. Return the first that is indefinite, or −1.

    `values` holds their triangles, and `factor` and `solved` are work space. With the neighbours first,
    UᵀU = their covariance gives A = [(U₁₁⁻¹·U₁₂)ᵀ, U₂₂ᵀ].
    """
    at = 0
    for b in numbers:
        members, size = blocks.firsts[b + 1] - blocks.firsts[b], blocks.starts[b + 1] - blocks.starts[b]
        triangle, neighbours = values[at : at + size * (size + 1) // 2], size - members
        at += len(triangle)
        width = -(-size // LANES) | 1  # an odd one spreads a column over all of the cache
        across = width * LANES
        for jitter in _JITTERS:
            if _factorise(triangle, size, jitter, factor, width):
                break
        else:
            return b

        a = weights[offsets[b] : offsets[b + 1]].reshape(members, size)
        for first in range(0, members, LANES):  # each member has a lane
            lanes = min(LANES, members - first)
            for i in range(neighbours):
                store(solved, i, load(factor[i * across + neighbours + first :], 0))
            _back_substitute(factor, across, neighbours, solved)
            for lane in range(lanes):
                row = a[first + lane]
                for i in range(neighbours):
                    row[i] = solved[i * LANES + lane]
        for i in range(neighbours, size):
            unit = 1 / scale if triangle[i * size - i * (i - 1) // 2] > 0 else 0.0
            for j in range(neighbours, size):
                a[j - neighbours, i] = unit * factor[i * across + j] if i <= j else 0.0
    return -1
