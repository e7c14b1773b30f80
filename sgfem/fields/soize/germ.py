"""Soize's germ, the unit Gaussian field of correlation Π_j sinc²(π·lag_j/2L_j), at scattered points.

Its spectrum has bounded support, so its covariance matrices are singular and have no Cholesky factor.
A Gauss rule on the spectrum gives cosine and sine features along each axis instead, and the germ is their
tensor product with standard normal coefficients. A point need not see all of those: on a tile a few lengths
wide the field has few degrees of freedom, so the coefficients are first contracted to those of each tile.

Coordinates are in units of the lengths throughout.
"""

from collections.abc import Iterator
from functools import reduce
from math import ceil, prod

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import roots_jacobi

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.fields.covariance.formulas import SincSquared
from sgfem.fields.sampling.roots import DenseRoot, Root

# The variance that may be left out. What a tile leaves out is correlated with the other tiles,
# so that the covariance feels its square root.
_DROPPED, _DROPPED_IN_TILE = 1e-9, 1e-13
_RULE_ERROR = 1e-9  # of the covariance, from the Gauss rule on the spectrum
_TILE_WIDTHS, _POINTS_PER_TILE = (2, 3, 4, 6, 9, 14), 200  # the narrowest tiles with so many points are taken
_ALWAYS_DENSE, _MOST_DENSE = 300, 4000  # points; between the two, the cheaper root is taken
_LONGEST_ROTATED = 500  # principal components save a third of the normals, but cost the cube of their number
_CURE = "The points span too many correlation lengths: use longer lengths or a smaller region."


# The numbers of the points by tile, as nested dicts with one level for each axis.
_Tiles = dict[int, "_Tiles"] | Array


class _Axis:
    """The germ at the coordinates x along one axis, which is cut into equal tiles.

    At point i, which lies in the tile t = tile[i], it is basis[:, i] · to_tile[t] · (standard normals).
    `basis` is (local modes, points) and `to_tile` is (tiles, local modes, modes). `peaks` and `local_peaks`
    hold the largest variance that each mode has anywhere.
    """

    def __init__(self, x: Array, tiles: int) -> None:
        extent = np.ptp(x)
        z = np.pi * extent / 4
        nodes, weights = roots_jacobi(ceil(z + 4.5 * z ** (1 / 3) + 3), 1, 0)  # the spectrum is a triangle
        frequencies, amplitudes = np.pi * (nodes + 1) / 2, np.sqrt(weights / weights.sum())

        def features(y: Array) -> Array:
            """Evaluate the cosines and sines at the distances y from the middle, as (len(y), 2·nodes)."""
            return (amplitudes * np.exp(1j * np.outer(y, frequencies))).view(float)

        def grid(width: float) -> Array:
            """Return enough Chebyshev points in [−1, 1] to interpolate the features over this width."""
            return chebpts1(ceil(np.pi * width / 2 + 10 * width ** (1 / 3) + 6))

        # The modes of the whole axis are the features, or their principal components.
        rotation, self.peaks = None, np.repeat(amplitudes**2, 2)
        if extent < _LONGEST_ROTATED:
            left, singular, right = np.linalg.svd(features(grid(extent) * extent / 2), full_matrices=False)
            peaks = np.square(left * singular).max(axis=0)
            rotation, self.peaks = right[peaks > 1e-11].T, peaks[peaks > 1e-11]

        # The local modes are the principal components on a tile, which are the same on every tile.
        width = extent / tiles
        t = grid(width)
        left, singular, _ = np.linalg.svd(features(t * width / 2), full_matrices=False)
        local_peaks = np.square(left * singular).max(axis=0)
        left, self.local_peaks = left[:, local_peaks > 1e-17], local_peaks[local_peaks > 1e-17]
        to_tile = np.stack([left.T @ features((i + (t + 1) / 2) * width - extent / 2) for i in range(tiles)])
        self.to_tile = to_tile if rotation is None else to_tile @ rotation

        # Chebyshev interpolation takes them to the points.
        position = (x - x.min()) / (width or 1.0)
        self.tile = np.minimum(position.astype(int), tiles - 1)
        series = np.linalg.solve(chebvander(t, len(t) - 1), left)
        self.basis = series.T @ chebvander(2 * (position - self.tile) - 1, len(t) - 1).T


class SpectralRoot(Root):
    """The germ by the spectral method, evaluated tile by tile. `error` is a bound, not an estimate.

    Its columns are the products `modes` of one mode along each axis, out of a tensor of the shape `shape`.
    Within a tile, the products `local_modes` of its local modes stand for them.
    """

    def __init__(self, points: Array) -> None:
        extent = np.ptp(points, axis=0)
        for width in _TILE_WIDTHS:
            tiles = np.ceil(extent / width).clip(1)
            if tiles.prod() * _POINTS_PER_TILE <= len(points):
                break
        tables = 8 * np.sum(tiles * (width + 16) * (2 * extent + 16))
        checks.require_memory(40 * np.prod(1.6 * extent + 10) + tables, "The germ of a MatrixField", _CURE)
        self.axes = [_Axis(x, int(count)) for x, count in zip(points.T, tiles, strict=True)]
        self.modes, dropped = _leading([axis.peaks for axis in self.axes], _DROPPED)
        self.local_modes, in_tile = _leading([axis.local_peaks for axis in self.axes], _DROPPED_IN_TILE)
        self.shape = [len(axis.peaks) for axis in self.axes]
        self.error = _RULE_ERROR + dropped + 2 * in_tile**0.5
        self.tree = self._group(np.arange(len(points)), 0)

    @property
    def size(self) -> int:
        return len(self.modes[0])

    @property
    def rows(self) -> int:
        return len(self.axes[0].tile)

    def apply(self, xi: Array) -> Array:
        germs = np.empty((self.rows, xi.shape[1]))
        for batch in self._batches(xi.shape[1], prod(self.shape), 2**23):
            coefficients = np.zeros((*self.shape, batch.stop - batch.start))
            coefficients[self.modes] = xi[:, batch]
            self._descend(self.tree, 0, coefficients, germs[:, batch])
        return germs

    def transpose(self, v: Array) -> Array:
        result = np.empty((self.size, v.shape[1]))
        for batch in self._batches(v.shape[1], prod(self.shape), 2**23):
            result[:, batch] = self._ascend(self.tree, 0, v[:, batch])[self.modes]
        return result

    def _group(self, members: Array, depth: int) -> _Tiles:
        """Sort the points with these numbers into their tiles along the axes from `depth` on."""
        if depth == len(self.axes):
            return members
        tile = self.axes[depth].tile[members]
        return {t: self._group(members[tile == t], depth + 1) for t in np.unique(tile).tolist()}

    def _descend(self, tree: _Tiles, depth: int, coefficients: Array, germs: Array) -> None:
        """Fill in the germs of a branch, from coefficients that are local along the first `depth` axes."""
        if not isinstance(tree, dict):
            kept = coefficients[self.local_modes]
            for members, values in self._local_values(tree):
                germs[members] = values.T @ kept
            return
        done, rest = coefficients.shape[:depth], coefficients.shape[depth + 1 :]
        stacked = coefficients.reshape(prod(done), -1, prod(rest))
        for tile, branch in tree.items():
            local = self.axes[depth].to_tile[tile] @ stacked
            self._descend(branch, depth + 1, local.reshape(*done, -1, *rest), germs)

    def _ascend(self, tree: _Tiles, depth: int, v: Array) -> Array:
        """Return the coefficients that the transpose of `_descend` makes of the values v in a branch."""
        shape = [len(axis.local_peaks) for axis in self.axes[:depth]] + self.shape[depth:]
        coefficients = np.zeros((*shape, v.shape[1]))
        if not isinstance(tree, dict):
            coefficients[self.local_modes] = sum(values @ v[at] for at, values in self._local_values(tree))
            return coefficients
        stacked = coefficients.reshape(prod(shape[:depth]), shape[depth], -1)
        for tile, branch in tree.items():
            local = self._ascend(branch, depth + 1, v).reshape(len(stacked), -1, stacked.shape[2])
            stacked += self.axes[depth].to_tile[tile].T @ local
        return coefficients

    def _local_values(self, members: Array) -> Iterator[tuple[Array, Array]]:
        """Yield a tile's points in chunks, each with the values (local modes, points) of the modes there."""
        for part in chunks(len(members), 1, 256):
            factors = (a.basis[:, members[part]][m] for a, m in zip(self.axes, self.local_modes, strict=True))
            yield members[part], reduce(np.multiply, factors)


def germ_sampler(lengths: float | tuple[float, ...], points: Array) -> Root:
    """Return a root of the germ's covariance at points (P, dim): spectral, or dense if they are few."""
    scaled = (points - points[:1]) / SincSquared(1.0, lengths).scales(points.shape[1])
    count = len(points)
    spectral_is_cheaper = count > _ALWAYS_DENSE and np.prod(np.ptp(scaled, axis=0) + 10) < count**2 / 100
    if count > _MOST_DENSE or spectral_is_cheaper:
        return SpectralRoot(scaled)
    covariance = reduce(np.multiply, (np.sinc(np.subtract.outer(x, x) / 2) ** 2 for x in scaled.T))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * count  # the trace is `count`, and the rest is rounding
    root = (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1].copy()
    return DenseRoot(root, float(np.abs(1 - np.square(root).sum(axis=1)).max(initial=0.0)))


def _leading(peaks: list[Array], allowance: float) -> tuple[tuple[Array, ...], float]:
    """Return the products of modes that matter, largest first, by index per axis; and the variance lost."""
    products = reduce(np.multiply.outer, peaks)
    rising = np.argsort(products, axis=None, kind="stable")
    sums = np.cumsum(products.ravel()[rising])
    cut = int(np.searchsorted(sums, allowance))
    return np.unravel_index(rising[cut:][::-1], products.shape), float(sums[cut - 1]) if cut else 0.0
