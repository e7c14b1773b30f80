"""Simple kriging: a centred field W given the measurements d = W(X) + e, where e has the variances T.

With K = C(X, X) + T = L·Lᵀ and a(p) = L⁻¹·C(X, p), the mean is a(p)·L⁻¹d and the covariance is
C(p, q) − a(p)·a(q).
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.spatial import KDTree

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks, consecutive
from sgfem.fields.covariance.factors import pivoted_cholesky, require_covariance, spread_out
from sgfem.fields.covariance.kernels import Kernel, Stationary

REDUNDANT = 1e-10  # a measurement is left out if the others leave only this share of its variance
_DISTINCT = 1e-5  # no pivoting is needed if the earlier ones leave each this share of its variance
_CACHED_VALUES = 2**16  # of the kernel, computed at once
_CHECKED = 500  # measurements at which the kernel is tested for being a covariance

# Each point costs measurements² operations. Beyond this many in all, about a second, it pays to screen.
_MOST_WORK = 5e10
_FEW = 400  # measurements, of which a block would need most anyway
_PER_BLOCK = 80  # measurements within a block of points, at most, if they are spread evenly
_BLOCK_SIZES = 200, 4096  # enough points to be worth a small system, and few enough for the cache
_NEAREST, _FAR = 180, 24  # the measurements that a block is first tried with: near ones, and scattered ones
_GROWTH = 1.8  # of the near ones, from one try to the next
_PROBES = 5  # of each block, far apart, at which it is compared with the whole system


class Kriging:
    """The factorised system for the measurements at `points` (m, dim), and columns of `data` (m, k) there.

    `kept` are the numbers of the measurements that add something to the others. The other members hold only
    those, in that order: `factor` is L, `whitened_data` is L⁻¹d, and `weights` is K⁻¹d.
    """

    def __init__(self, kernel: Kernel, points: Array, noise: Array, data: Array) -> None:
        count = len(points)
        checks.require_memory(
            32 * count**2, f"kriging {count:,} measurements", "Average those that are close."
        )
        some = points[:: count // _CHECKED + 1]
        require_covariance(kernel.matrix(some, some))
        self.kernel, self.points = kernel, points
        self.kept, self.factor = (count > _FEW and self._whole(noise)) or self._pivoted(noise)
        self.points, self.noise = points[self.kept], noise[self.kept]
        self.whitened_data = self.whiten(data[self.kept])
        self.weights = self.solve(self.whitened_data)

    def _matrix(self, order: Array, noise: Array) -> Array:
        """Return the lower triangle of K, with the measurements in that order."""
        points, upper = self.points[order], np.zeros((len(order), len(order)))
        for part in chunks(len(order), len(order), _CACHED_VALUES):
            upper[part, part.start :] = np.triu(self.kernel.matrix(points[part], points[part.start :]))
        upper[np.diag_indices(len(order))] += noise[order]
        return checks.finite("the values of the kernel", upper).T

    def _whole(self, noise: Array) -> tuple[Array, Array] | None:
        """Return an order of all measurements and their L, unless some come near to being redundant.

        That is faster than pivoting. Scattered ones come first, and then near ones stay together.
        """
        scaled = self._scaled(self.points)
        far = spread_out(scaled, _FAR)
        order = np.concatenate([far, *_halved(scaled, np.setdiff1d(range(len(scaled)), far), _PER_BLOCK)])
        matrix = self._matrix(order, noise)
        variances = matrix.diagonal().copy()
        factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        return None if failed or (factor.diagonal() ** 2 < _DISTINCT * variances).any() else (order, factor)

    def _pivoted(self, noise: Array) -> tuple[Array, Array]:
        """Return the measurements that are not redundant, and their L. The first pivots are scattered."""
        lower = self._matrix(np.arange(len(noise)), noise)
        order, factor = pivoted_cholesky(lower.T + np.tril(lower, -1), REDUNDANT)
        return order[: factor.shape[1]], np.asfortranarray(factor[: factor.shape[1]])

    def whiten(self, columns: Array) -> Array:
        """Return L⁻¹·columns."""
        return solve_triangular(self.factor, columns, lower=True, check_finite=False)

    def explained(self, points: Array) -> Array:
        """Return a(p) for the points (n, dim), as (n, kept)."""
        return self.whiten(self.kernel.matrix(points, self.points).T).T

    @cached_property
    def precision(self) -> Array:
        """The lower triangle of K⁻¹."""
        return lapack.dpotri(self.factor, lower=True)[0] if len(self.kept) else self.factor

    def precisions(self) -> Array:
        """Return the diagonal of K⁻¹. Without noise nothing needs the rest, and half the work is saved."""
        if self.noise.any() or not len(self.kept):
            return self.precision.diagonal()
        inverse = lapack.dtrtri(self.factor, lower=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)

    def solve(self, whitened: Array) -> Array:
        """Return K⁻¹·columns, given L⁻¹·columns."""
        return solve_triangular(self.factor, whitened, trans="T", lower=True, check_finite=False)

    def blocks(self, points: Array, each: float = 1.0) -> list[Array]:
        """Split the points into compact blocks for `by_blocks`. A point may stand for `each` points."""
        size = np.clip(len(points) * each * _PER_BLOCK / max(len(self.kept), 1), *_BLOCK_SIZES) / each
        return list(_halved(self._scaled(points), np.arange(len(points)), max(size, 1)))

    def means(self, points: Array) -> Array:
        """Return the mean at the points for each column of data, as (n, k)."""
        parts = chunks(len(points), len(self.kept), _CACHED_VALUES)
        return np.vstack([self.kernel.matrix(points[part], self.points) @ self.weights for part in parts])

    def by_blocks(self, points: Array, blocks: list[Array], error: float) -> Iterator[Array]:
        """Yield a(p) as (block, ·) for each block of numbers of the points.

        Where the whole system would cost too much, a block takes just enough measurements to have the
        variance that is left to the relative `error`. Its a(p) then give the covariance within it only.
        """
        count = len(self.kept)
        if len(points) * count**2 <= _MOST_WORK or count <= _FEW:
            yield from (self.explained(points[block]) for block in blocks)
            return
        scaled, measured = self._scaled(points), self._scaled(self.points)
        probes = [spread_out(scaled[block], _PROBES) for block in blocks]
        probed = points[np.concatenate([block[probe] for block, probe in zip(blocks, probes, strict=True)])]
        prior, exact = self.kernel.diagonal(probed), np.square(self.explained(probed)).sum(axis=1)
        allowed = error * (prior - exact).clip(0) + REDUNDANT * prior
        for block, probe, at in zip(blocks, probes, consecutive([len(x) for x in probes]), strict=True):
            outside = np.maximum(scaled[block].min(axis=0) - measured, measured - scaled[block].max(axis=0))
            distance = np.square(outside.clip(0)).sum(axis=1)
            by_distance, nearest = np.argsort(distance, kind="stable"), np.sum(distance == 0) + _NEAREST
            while 2 * nearest < count:
                # The first measurements are scattered.
                a = self._screened(points[block], np.union1d(by_distance[:nearest], range(_FAR)))
                if (np.abs(np.square(a[probe]).sum(axis=1) - exact[at]) <= allowed[at]).all():
                    yield a
                    break
                nearest = int(_GROWTH * nearest)
            else:
                yield self.explained(points[block])

    def _scaled(self, points: Array) -> Array:
        lags = points - (self.points[:1] if len(self.points) else 0.0)
        return self.kernel.scaled(lags) if isinstance(self.kernel, Stationary) else lags

    def _screened(self, points: Array, rows: Array) -> Array:
        """Return a(p) as if W at these measurements screened the points from all others.

        W there keeps the covariance T − T·K⁻¹·T that all of them leave, so that noise loses nothing.
        """
        order, factor = pivoted_cholesky(self.kernel.matrix(self.points[rows], self.points[rows]), REDUNDANT)
        rows = rows[order[: factor.shape[1]]]
        whiten = partial(solve_triangular, np.asfortranarray(factor[: len(rows)]), lower=True)
        a = whiten(self.kernel.matrix(points, self.points[rows]).T).T
        if (noise := self.noise[rows]).any():
            precision = self.precision[np.maximum.outer(rows, rows), np.minimum.outer(rows, rows)]
            left = whiten(whiten(np.diag(noise) - np.outer(noise, noise) * precision).T)
            order, root = pivoted_cholesky(np.eye(len(rows)) - left, REDUNDANT)
            a = a @ root[np.argsort(order)]
        return a


def _halved(points: Array, numbers: Array, size: float) -> Iterator[Array]:
    """Halve the points with these numbers along their longest side, until at most `size` stay together."""
    if len(numbers) <= size:
        yield numbers
        return
    own = points[numbers]
    for half in np.array_split(numbers[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], 2):
        yield from _halved(points, half, size)


def same_points(points: Array, among: Array) -> Array:
    """Return for each point the number of one `among` the others that it is but for rounding, or −1."""
    if not len(among):
        return np.full(len(points), -1)
    reach = 4 * np.spacing(np.abs(among).max())
    distance, numbers = KDTree(among).query(points, p=np.inf, distance_upper_bound=reach)
    return np.where(np.isfinite(distance), numbers, -1)
