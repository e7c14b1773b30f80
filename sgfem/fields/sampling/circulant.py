"""Circulant embedding of a stationary kernel, interpolated to scattered points."""

from bisect import bisect_left
from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.spatial import KDTree

from sgfem.aliases import Array
from sgfem.fields.covariance.kernels import Stationary, on_lattice
from sgfem.fields.sampling.accuracy import Accuracy
from sgfem.fields.sampling.roots import CirculantRoot, multiplicity
from sgfem.former import FORMAT_1

AtOffsets = Callable[[Array], Array]  # the covariance of grid nodes that are whole steps (..., dim) apart
Grid = tuple[Array, Array]  # the number of nodes and their spacing, along each axis

# The shares of the tolerance that interpolation and the dropped waves may use. The rest is for the padding.
_INTERPOLATION_SHARE, _DROPPED_SHARE = 0.7, 0.15
_STEPS = 0.51 * 0.8 ** np.arange(60)  # the spacings that are tried, in correlation lengths
_PADDINGS = 2 * 1.3 ** np.arange(40)  # and the paddings
_TESTED_POINTS = 1500  # at which the error is measured
_VARIOGRAM_ERROR, _VARIOGRAM_SHARE = 1.8e-2, 0.9  # what is aimed at with an `Accuracy`; interpolation's share
_SHORT_WAVES = 0.02  # the weakest waves are short and weigh more in increments, so only this share may go


def circulant_root(
    kernel: Stationary, points: Array, tolerance: float, budget: float, accuracy: Accuracy | None = None
) -> CirculantRoot | None:
    """Return a root within the tolerance on a periodic grid of at most `budget` nodes, or else None.

    Interpolation loses variance between the nodes. It is put back by scaling or by a nugget, which is
    independent noise at each point, whichever leaves the smaller error. With `accuracy`, the grid
    must keep the variogram too.
    """
    scales = kernel.scales(points.shape[1])
    points = points - points.min(axis=0)
    extent = points.max(axis=0)
    grids = _grids(extent, scales, budget)
    dropped = _DROPPED_SHARE * tolerance
    if accuracy:
        # A rough kernel fails on even the finest grid, which is found out before anything costly is done.
        tested = points[accuracy.numbers]
        grids = [grid for grid in grids if _padded(grid, scales, _PADDINGS[0]).prod() <= budget]
        grids = _keeping_variogram(kernel, grids, tested, accuracy)
        dropped *= _SHORT_WAVES * accuracy.contrast
    if not grids:
        return None
    pairs = _test_pairs(points / scales)
    ends = points[pairs]
    exact, variance = kernel.at_lags(ends[0] - ends[1]), kernel.diagonal(points[:1])[0]

    def error(spacing: Array, covariance: AtOffsets, nugget: bool) -> float:
        """Return the largest relative error of the interpolated covariance on the test pairs."""
        p, q = ends / spacing
        values = _interpolated(covariance, p, q)
        if not nugget:
            values *= variance / np.sqrt(_interpolated(covariance, p, p) * _interpolated(covariance, q, q))
        return float(np.abs(values - exact).max() / variance)

    # First the spacing, as if the grid had the exact covariance.
    kinds = (False,) if accuracy else (False, True)  # a nugget would swamp the increments of close points
    for grid in grids:
        nodes, spacing = grid
        errors = [error(spacing, _unwrapped(kernel, spacing), nugget) for nugget in kinds]
        if min(errors) <= _INTERPOLATION_SHARE * tolerance:
            break
    else:
        if len(grids) < len(_STEPS):
            return None
    nugget = errors[-1] < errors[0]

    # Then the padding: enough for the wrapped kernel to match in the corner and to be nearly definite.
    for padding in _PADDINGS:
        wanted = _padded(grid, scales, padding)
        if wanted.prod() > budget:
            return None
        periods = tuple(fft.next_fast_len(int(count), real=True) for count in wanted)
        spectrum = _spectrum(kernel, spacing, periods, dropped * variance)
        table = fft.irfftn(spectrum, periods, norm="forward")
        wrapped = _lookup(table)
        worst = max(error(spacing, wrapped, nugget), _corner_error(kernel, spacing, nodes, table) / variance)
        if (
            accuracy
            and accuracy.variogram_error(_rescaled(wrapped, tested / spacing, variance)) > _VARIOGRAM_ERROR
        ):
            continue
        if worst <= tolerance:
            break

    interpolation, variances = _interpolation(points / spacing, nodes, wrapped)
    # Each point gets its exact variance: from the nugget if there is one, and otherwise by scaling.
    kept = variances.clip(max=variance) if nugget else np.full(len(points), variance)
    interpolation.data *= np.repeat(np.sqrt(kept / variances), np.diff(interpolation.indptr))
    slots, amplitudes = _waves(spectrum, periods[-1])
    noise = np.sqrt(variance - kept) if nugget else np.zeros(0)
    corner = tuple(nodes.tolist())
    return CirculantRoot(periods, corner, slots, amplitudes, interpolation, noise, float(worst))


def _grids(extent: Array, scales: Array, budget: float) -> list[Grid]:
    """Return the ever finer grids within the budget. An axis without variation gets one node."""
    grids = []
    for step in _STEPS:
        cells = np.ceil(extent / (step * scales))
        if (cells + 1).prod() > budget:
            break
        spacing = np.where(cells > 0, extent / cells.clip(1), np.where(extent > 0, 1e30 * extent, 1.0))
        grids.append((cells.astype(int) + 1, spacing))
    return grids


def _padded(grid: Grid, scales: Array, padding: float) -> Array:
    """Return the nodes along each axis of the grid with that many correlation lengths added."""
    nodes, spacing = grid
    return np.where(nodes > 1, nodes + np.ceil(padding * scales.clip(max=1e30 * spacing) / spacing), 1)


def _keeping_variogram(
    kernel: Stationary, grids: list[Grid], tested: Array, accuracy: Accuracy
) -> list[Grid]:
    """Return the grids from the first on whose interpolation keeps the variogram at the test points."""
    variance = kernel.diagonal(tested[:1])[0]

    def keeps(grid: Grid) -> bool:
        covariance = _rescaled(_unwrapped(kernel, grid[1]), tested / grid[1], variance)
        return accuracy.variogram_error(covariance) <= _VARIOGRAM_SHARE * _VARIOGRAM_ERROR

    if not grids or not keeps(grids[-1]):
        return []
    return grids[bisect_left(grids, True, hi=len(grids) - 1, key=keeps) :]


def _rescaled(covariance: AtOffsets, positions: Array, variance: float) -> Array:
    """Return the covariance matrix of the interpolant at the positions, scaled to the exact variance."""
    i, j = np.triu_indices(len(positions))
    matrix = np.empty((len(positions), len(positions)))
    matrix[i, j] = matrix[j, i] = _interpolated(covariance, positions[i], positions[j])
    scaling = np.sqrt(variance / matrix.diagonal())
    return matrix * np.outer(scaling, scaling)


def _waves(spectrum: Array, last_period: int) -> tuple[Array, Array]:
    """Return the slots and amplitudes of the cosine and sine of each wave, the strongest first.

    Where the half spectrum holds both k and −k, the inverse real transform drops the imaginary part, which
    halves the variance, just as leaving out −k would.
    """
    power = (spectrum / multiplicity(last_period)).ravel()
    # Mirrored waves are equally strong. If rounding ordered them, a seed's samples would vary by machine.
    strength = power if FORMAT_1.get() else (power / power.max()).astype(np.float32)
    waves = np.argsort(-strength, kind="stable")[: np.count_nonzero(power)]
    slots = (2 * waves[:, None] + np.arange(2)).ravel()
    slots = slots[slots != 1]  # the constant has no sine
    return slots, np.sqrt(power[slots // 2])


def _test_pairs(points: Array) -> Array:
    """Choose pairs (2, m) of points on which to measure the error. It is largest between near neighbours."""
    rng = np.random.default_rng(0)
    some = rng.choice(len(points), min(len(points), _TESTED_POINTS), replace=False)
    near = KDTree(points, balanced_tree=False, compact_nodes=False).query(points[some], 3)[1]
    others = np.c_[near, rng.integers(len(points), size=len(some))]
    pairs = np.stack([np.repeat(some, others.shape[1]), others.ravel()])
    return pairs[:, pairs[0] != pairs[1]]


def _interpolated(covariance: AtOffsets, p: Array, q: Array) -> Array:
    """Return the covariance of the multilinear interpolant between pairs of positions, in grid steps."""
    s, t = (p % 1).T, (q % 1).T
    by_shift = {-1: (1 - s) * t, 0: (1 - s) * (1 - t) + s * t, 1: s * (1 - t)}
    lag = np.zeros((1, len(s))) if p is q else np.floor(p) - np.floor(q)
    total = np.zeros(len(p))
    for shift in product((-1, 0, 1), repeat=len(s)):
        weights = [by_shift[d][axis] for axis, d in enumerate(shift)]
        total += covariance(lag + shift) * np.prod(weights, axis=0)
    return total


def _unwrapped(kernel: Stationary, spacing: Array) -> AtOffsets:
    """Return the kernel's own covariance of grid nodes."""
    return lambda lag: kernel.at_lags(lag * spacing)


def _lookup(table: Array) -> AtOffsets:
    """Return the periodic covariance of grid nodes that the table holds."""
    return lambda lag: table[tuple((lag.astype(int) % table.shape).T)]


def _spectrum(kernel: Stationary, spacing: Array, periods: tuple[int, ...], negligible: float) -> Array:
    """Return the variance of each wave, without negative ones and the weakest, which sum to `negligible`."""
    lags = [h * fft.fftfreq(period, 1 / period) for h, period in zip(spacing, periods, strict=True)]
    spectrum = fft.rfftn(on_lattice(kernel.at_lags, lags), norm="forward").real.clip(0)
    ordered = np.sort(spectrum, axis=None)
    weakest = ordered[min(int(np.searchsorted(2 * np.cumsum(ordered), negligible)), len(ordered) - 1)]
    # The margin keeps waves of equal variance together, whatever the rounding.
    return np.where(spectrum >= (1 - 1e-6) * weakest, spectrum, 0.0)


def _corner_error(kernel: Stationary, spacing: Array, nodes: Array, table: Array) -> float:
    """Return the error of the periodic covariance at lags that span the corner with the points."""
    steps = [np.unique(np.linspace(1 - count, count - 1, 33).round().astype(int)) for count in nodes]
    exact = on_lattice(kernel.at_lags, [h * step for h, step in zip(spacing, steps, strict=True)])
    return np.abs(table[np.ix_(*steps)] - exact).max()


def _interpolation(position: Array, nodes: Array, covariance: AtOffsets) -> tuple[sp.csr_array, Array]:
    """Return the matrix of multilinear interpolation from the corner, and the variances that it leaves."""
    cell = np.floor(position)
    weights, columns = np.ones((len(position), 1)), np.zeros((len(position), 1), dtype=np.int32)
    for first, t, count in zip(cell.T.astype(np.int32), (position - cell).T, nodes.tolist(), strict=True):
        both = np.stack([first, first + 1], axis=1).clip(max=count - 1)
        weights = (weights[:, :, None] * np.stack([1 - t, t], axis=1)[:, None]).reshape(len(t), -1)
        columns = (count * columns[:, :, None] + both[:, None]).reshape(len(t), -1)
    starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
    matrix = sp.csr_array((weights.ravel(), columns.ravel(), starts), (len(position), nodes.prod()))
    return matrix, _interpolated(covariance, position, position)
