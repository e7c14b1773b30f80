"""Cubic B-splines on a uniform grid over a box, and stationary kernels expressed in them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline
from scipy.ndimage import convolve1d

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Stationary, on_lattice
from sgfem.fields.covariance.octaves import gauss

_VALUES_AT_ONCE = 2**19
_POINTS_PER_CELL = 4  # of the rules over lags
_ROUND_PEAK = 3.2  # a kernel's fall over a cell, over that in half a cell: 4 for a parabola, 2 for a kink


@dataclass(frozen=True, eq=False)
class Splines:
    """The tensor-product splines of a box with `cells` cells along each axis, numbered in C order."""

    lower: Array
    spacing: Array
    cells: Array

    @property
    def shape(self) -> Array:
        """The number of splines along each axis."""
        return self.cells + 3

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        """Evaluate the splines with coefficients (splines, k) at the points, as (n, k)."""
        result = np.empty((len(points), coefficients.shape[1]))
        for block in chunks(len(points), 4 ** len(self.cells), _VALUES_AT_ONCE):
            result[block] = self.matrix(points[block]) @ coefficients
        return result

    def matrix(self, points: Array) -> sp.csr_array:
        """Return the value of every spline at every point, as (n, splines)."""
        first, t = self._locate(points)
        values, stencil = _values(t), self._stencil()
        columns = first[:, None] + stencil
        starts = np.arange(0, columns.size + 1, len(stencil), dtype=np.int32)
        return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(points), self.shape.prod()))

    def moments(self, points: Array, weights: Array, functions: Function, count: int) -> tuple[Array, Array]:
        """Return ∫B_i·B_j and ∫B_i·f by a rule, where `functions` gives the values (n, count) of the f."""
        size, stencil = self.shape.prod(), self._stencil()
        gram, loads = np.zeros((size, size)), np.zeros((size, count))
        first, t = self._locate(points)
        order = np.argsort(first, kind="stable")
        for block in chunks(len(points), max(len(stencil), count / 8), _VALUES_AT_ONCE):
            # The points of one cell see the same splines, so their sums are dense products.
            chosen = order[block]
            values, data = _values(t[chosen]), functions(points[chosen])
            weighted = values * weights[chosen, None]
            cells, starts = np.unique(first[chosen], return_index=True)
            for cell, start, stop in zip(cells, starts, [*starts[1:], None], strict=True):
                rows, part = cell + stencil, weighted[start:stop].T
                gram[rows[:, None], rows] += part @ values[start:stop]
                loads[rows] += part @ data[start:stop]
        return gram, loads

    def covariance(self, kernel: Stationary, columns: Array) -> Array:
        """Columns of the covariance T of the spline coefficients of the field's L² projection.

        The kernel is then Σ B_i(p)·T_ij·B_j(q). Interpolating it instead would fold the variance of waves
        shorter than the grid into the long ones, which spoils rough and short-range kernels.
        """
        table = self._by_lag(kernel)
        places = np.ravel_multi_index(tuple(np.indices(tuple(self.shape))), table.shape)
        flat = places.ravel().astype(np.int32)
        return table.ravel()[(flat + table.size // 2)[:, None] - flat[columns]]

    def _by_lag(self, kernel: Stationary) -> Array:
        """Tabulate T as a function of i − j, which is 0 in the middle of the table.

        It is the kernel integrated against the autocorrelation of the dual splines. Along each axis in turn,
        the kernel is smoothed with the splines' own autocorrelation and then filtered by `_deconvolution`.
        """
        taps = _deconvolution()
        margin = len(taps) // 2
        even = is_even(kernel, self.spacing)  # then it is needed in one orthant only
        lags, smoothers = [], []
        for axis, reach in enumerate(self.shape - 1 + margin):
            nodes, weights = _lag_rule(kernel, self.spacing, axis, reach + 4)
            nodes, weights = np.r_[-nodes, nodes], np.r_[weights, weights]
            # The autocorrelation of the cubic B-spline is the one of degree 7.
            smoother = BSpline.design_matrix(nodes, np.arange(-reach - 11.0, reach + 12), 7).T.tocsr()
            smoother, half = smoother[7:-7] @ sp.diags_array(weights), len(nodes) // 2
            lags.append(self.spacing[axis] * (nodes[half:] if even else nodes))
            smoothers.append(smoother[:, :half] + smoother[:, half:] if even else smoother)
        table = on_lattice(kernel.at_lags, lags)
        for smoother in smoothers:
            smoothed = convolve1d(smoother @ table.reshape(len(table), -1), taps, axis=0)[margin:-margin]
            table = np.moveaxis(smoothed.reshape(-1, *table.shape[1:]), 0, -1)
        return np.ascontiguousarray(table)

    def _locate(self, points: Array) -> tuple[Array, Array]:
        """Return the number of the first spline that acts at each point, and the position in its cell."""
        position = (points - self.lower) / self.spacing
        # One cell of slack, because a finer mesh of a curved domain reaches a little further.
        outside = (position < -1) | (position > self.cells + 1)
        if outside.any():
            point = points[outside.any(axis=1).argmax()].tolist()
            raise InputError(f"the point {point} is outside the mesh that the modes were computed on")
        cell = np.minimum(position.astype(np.int32).clip(0), self.cells - 1)
        return np.ravel_multi_index(tuple(cell.T), tuple(self.shape)).astype(np.int32), position - cell

    def _stencil(self) -> Array:
        """Return the numbers of the 4^dim splines that act in a cell, relative to the first."""
        offsets = np.indices((4,) * len(self.cells))
        return np.ravel_multi_index(tuple(offsets), tuple(self.shape)).ravel().astype(np.int32)


def is_even(kernel: Stationary, spacing: Array) -> bool:
    """Tell from a few random lags whether the kernel is even along each axis."""
    lags = spacing * np.random.default_rng(0).uniform(0.1, 2, (8, len(spacing)))
    values, mirrors = kernel.at_lags(lags), 1 - 2 * np.eye(len(spacing))
    return all(np.allclose(kernel.at_lags(lags * mirror), values, 1e-12, 0) for mirror in mirrors)


def _values(t: Array) -> Array:
    """Evaluate the 4^dim splines of a cell at positions (n, dim) in it, as (n, 4^dim)."""
    values = np.ones((1, len(t)))
    for x in np.ascontiguousarray(t.T):
        y = 1 - x
        cubic = np.stack([y * y * y, 4 + x * x * (3 * x - 6), 4 + y * y * (3 * y - 6), x * x * x]) / 6
        values = (values[:, None] * cubic).reshape(4 * len(values), len(t))
    return np.ascontiguousarray(values.T)


@cache
def _deconvolution() -> Array:
    """The square of the inverse of the splines' mass matrix on an endless grid, as a filter.

    The exact one is infinitely long. This short one matches it for waves of three cells and more.
    """
    k = 2.2 * np.linspace(0, 1, 9) ** 1.3  # the wavenumbers, per cell, at which it matches
    cosines = np.cos(np.outer(k, np.arange(9)))
    mass = cosines[:, :4] @ [2416, 2 * 1191, 2 * 120, 2] / 5040  # the B-spline of degree 7 at its knots
    half = np.linalg.solve(cosines, 1 / mass)
    taps = np.r_[half[:0:-1] / 2, half[0], half[1:] / 2]
    return np.convolve(taps, taps)


def _lag_rule(kernel: Stationary, spacing: Array, axis: int, reach: int) -> tuple[Array, Array]:
    """Return a rule on the lags from 0 to `reach` cells along an axis.

    Towards a sharp peak the panels are halved down to 2⁻²⁵, 2⁻⁷ or 2⁻³ of a cell or correlation length in
    1D, 2D or 3D: the rules of all axes multiply, so more dimensions afford fewer panels.
    """
    dim = len(spacing)
    peak, near, far = kernel.at_lags(np.outer([0, 0.5, 1], spacing * np.eye(dim)[axis]))
    if np.isfinite(peak) and peak - far >= _ROUND_PEAK * (peak - near):
        # The peak is round on this grid. Equal weights keep T semi-definite to rounding, and with it
        # the tiny eigenvalues of smooth kernels.
        nodes = (np.arange(reach * _POINTS_PER_CELL) + 0.5) / _POINTS_PER_CELL
        return nodes, np.full(len(nodes), 1 / _POINTS_PER_CELL)
    finest = min(1.0, kernel.scales(dim)[axis] / spacing[axis]) / 2 ** (24 // dim**2 + 1)
    breaks = np.r_[0, 0.5 ** np.arange(np.ceil(-np.log2(finest)), 0, -1), 1 : reach + 1]
    return gauss(breaks, _POINTS_PER_CELL)
