"""Soize's germ, the unit Gaussian field of correlation Π_j sinc²(π·lag_j/2L_j), at scattered points.

Its spectrum has bounded support, so its covariance matrices are singular and have no Cholesky factor.
A Gauss rule on the spectrum gives cosine and sine features along each axis instead, and the germ is their
tensor product with standard normal coefficients. A point need not see all of those: on a tile a few lengths
wide the field has few degrees of freedom, so the coefficients are first contracted to those of each tile.

Coordinates are in units of the lengths throughout.
"""

from dataclasses import dataclass
from functools import reduce
from math import ceil, prod
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import roots_jacobi

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fields.covariance.kernels import SincSquared

# The variance that may be left out. What a tile leaves out is correlated with the other tiles,
# so that the covariance feels its square root.
_DROPPED, _DROPPED_IN_TILE = 1e-9, 1e-13
_TILE_WIDTHS = (2, 3, 4, 6, 9, 14)
_POINTS_PER_TILE = 200
_CURE = "The points span too many correlation lengths: use longer lengths or a smaller region."


@dataclass(frozen=True, eq=False)
class DenseGerm:
    """The germ at a few points, from the eigenvectors of its covariance matrix."""

    root: Array
    error: float

    @property
    def size(self) -> int:
        return self.root.shape[1]

    def apply(self, xi: Array) -> Array:
        return self.root @ xi


@dataclass(frozen=True, eq=False)
class _Axis:
    """The germ along one axis: at a point x of tile t it is basis[:, x] · to_tile[t] · (standard normals)."""

    tile: Array  # (points,)
    basis: Array  # (local modes, points)
    to_tile: Array  # (tiles, local modes, modes)
    peaks: Array  # the largest variance that each mode has anywhere
    local_peaks: Array


class SpectralGerm:
    """The germ as a linear map of `size` standard normals, of which the first matter most.

    `error` bounds the difference between its covariance and the true one.
    """

    def __init__(self, points: Array) -> None:
        extent = np.ptp(points, axis=0)
        for width in _TILE_WIDTHS:
            tiles = np.ceil(extent / width).clip(1)
            if tiles.prod() * _POINTS_PER_TILE <= len(points):
                break
        tables = 8 * np.sum(tiles * (width + 16) * (2 * extent + 16))
        checks.require_memory(40 * np.prod(1.6 * extent + 10) + tables, "The germ of a MatrixField", _CURE)
        self.axes = [_axis(x, int(count)) for x, count in zip(points.T, tiles, strict=True)]
        self.modes, dropped = _leading([axis.peaks for axis in self.axes], _DROPPED)
        self.local_modes, in_tile = _leading([axis.local_peaks for axis in self.axes], _DROPPED_IN_TILE)
        self.size = len(self.modes[0])
        self.error = 1e-9 + dropped + 2 * in_tile**0.5  # the first term covers the Gauss rule
        self.tree = self._group(np.arange(len(points)), 0)

    def _group(self, members: Array, depth: int) -> Any:
        """The points by tile, as nested dicts with one level for each axis."""
        if depth == len(self.axes):
            return members
        tile = self.axes[depth].tile[members]
        return {t: self._group(members[tile == t], depth + 1) for t in np.unique(tile).tolist()}

    def apply(self, xi: Array) -> Array:
        """Standard normals (size, k) to germs (points, k)."""
        shape = [len(axis.peaks) for axis in self.axes]
        germs = np.empty((len(self.axes[0].tile), xi.shape[1]))
        step = max(1, 2**23 // prod(shape))
        for start in range(0, xi.shape[1], step):
            columns = xi[:, start : start + step]
            coefficients = np.zeros((*shape, columns.shape[1]))
            coefficients[self.modes] = columns
            self._descend(self.tree, 0, coefficients, germs[:, start : start + step])
        return germs

    def _descend(self, tree: Any, depth: int, coefficients: Array, germs: Array) -> None:
        if depth < len(self.axes):
            done, rest = coefficients.shape[:depth], coefficients.shape[depth + 1 :]
            stacked = coefficients.reshape(prod(done), -1, prod(rest))
            for tile, branch in tree.items():
                local = self.axes[depth].to_tile[tile] @ stacked
                self._descend(branch, depth + 1, local.reshape(*done, -1, *rest), germs)
            return
        kept = coefficients[self.local_modes]
        for members in np.array_split(tree, len(tree) // 256 + 1):
            factors = (a.basis[:, members][m] for a, m in zip(self.axes, self.local_modes, strict=True))
            germs[members] = reduce(np.multiply, factors).T @ kept


def germ_sampler(lengths: float | tuple[float, ...], points: Array) -> DenseGerm | SpectralGerm:
    """The germ at points (P, dim): `apply` maps standard normals (size, k) to k realisations (P, k)."""
    scaled = (points - points[:1]) / SincSquared(1.0, lengths).scales(points.shape[1])
    count = len(points)
    if count > 4000 or (count > 300 and np.prod(np.ptp(scaled, axis=0) + 10) < count**2 / 100):
        return SpectralGerm(scaled)
    covariance = reduce(np.multiply, (np.sinc(np.subtract.outer(x, x) / 2) ** 2 for x in scaled.T))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * count
    root = (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1].copy()
    return DenseGerm(root, float(np.abs(1 - np.square(root).sum(axis=1)).max(initial=0.0)))


def _axis(x: Array, tiles: int) -> _Axis:
    extent = np.ptp(x)
    z = np.pi * extent / 4
    nodes, weights = roots_jacobi(ceil(z + 4.5 * z ** (1 / 3) + 3), 1, 0)  # the spectrum is a triangle
    frequencies, amplitudes = np.pi * (nodes + 1) / 2, np.sqrt(weights / weights.sum())

    def features(y: Array) -> Array:
        """(len(y), 2m), at the distances y from the middle."""
        return (amplitudes * np.exp(1j * np.outer(y, frequencies))).view(float)

    def grid(width: float) -> Array:
        """Enough Chebyshev points in [−1, 1] to interpolate the features over this width."""
        return chebpts1(ceil(np.pi * width / 2 + 10 * width ** (1 / 3) + 6))

    # Rotating to principal components saves a third of the normals, but costs the cube of their number.
    rotation, peaks = None, np.repeat(amplitudes**2, 2)
    if extent < 500:
        left, singular, right = np.linalg.svd(features(grid(extent) * extent / 2), full_matrices=False)
        peaks = np.square(left * singular).max(axis=0)
        rotation, peaks = right[peaks > 1e-11].T, peaks[peaks > 1e-11]

    width = extent / tiles
    t = grid(width)
    left, singular, _ = np.linalg.svd(features(t * width / 2), full_matrices=False)
    local_peaks = np.square(left * singular).max(axis=0)
    left, local_peaks = left[:, local_peaks > 1e-17], local_peaks[local_peaks > 1e-17]
    to_tile = np.stack([left.T @ features((i + (t + 1) / 2) * width - extent / 2) for i in range(tiles)])

    position = (x - x.min()) / (width or 1.0)
    tile = np.minimum(position.astype(int), tiles - 1)
    series = np.linalg.solve(chebvander(t, len(t) - 1), left)
    basis = series.T @ chebvander(2 * (position - tile) - 1, len(t) - 1).T
    return _Axis(tile, basis, to_tile if rotation is None else to_tile @ rotation, peaks, local_peaks)


def _leading(peaks: list[Array], allowance: float) -> tuple[tuple[Array, ...], float]:
    """The products of modes that matter, largest first, by index per axis; and the variance left out."""
    products = reduce(np.multiply.outer, peaks)
    rising = np.argsort(products, axis=None, kind="stable")
    sums = np.cumsum(products.ravel()[rising])
    cut = int(np.searchsorted(sums, allowance))
    return np.unravel_index(rising[cut:][::-1], products.shape), float(sums[cut - 1]) if cut else 0.0
