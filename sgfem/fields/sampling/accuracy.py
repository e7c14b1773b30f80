"""How well a root keeps the covariance and the variogram, measured through R and Rᵀ."""

import numpy as np
from scipy.spatial.distance import cdist

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.fields.covariance.factors import reciprocal
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.sampling.ordering import Ordering
from sgfem.fields.sampling.roots import Root

_ANCHORS = 16  # points about which the variogram is tested
_NEAREST, _FARTHER = 4, 2  # partners of an anchor: its nearest neighbours, and some at greater distances
# Increments are judged as if they had this share of the variance more, since rounding blurs smaller ones.
_FLOOR = 1e-10
_UNFELT = 1e-18  # a million variables with less than this share of a variance stay far below that floor
_KNOWN = 1e-8  # the same for what measurements leave of a variance, which is a difference of large numbers
_IN_SUMS = (
    2  # the weight of an error in sums, by which a deviation inherits a quarter of it, as of the others
)


def scaled_ordering(kernel: Kernel, points: Array, leading: Array | None = None) -> Ordering:
    """Order the points from coarse to fine, in the kernel's scaled distance, after any `leading` ones."""
    prior, lags = kernel.unconditioned, points - points[0]
    return Ordering(prior.scaled(lags) if isinstance(prior, Stationary) else lags, leading)


def covariance_matrix(kernel: Kernel, p: Array, q: Array) -> Array:
    """Return the covariance with a row for each channel of each point."""
    c = kernel.channels
    # Keep these cuts: rounding depends on them and settles ties between pivots, and so the samples.
    blocks = [kernel.matrix(block, q) for block in np.array_split(p, len(p) * len(q) // 2**21 + 1)]
    return np.concatenate(blocks).reshape(len(p), len(q), c, c).swapaxes(1, 2).reshape(len(p) * c, -1)


def row_variances(kernel: Kernel, points: Array) -> Array:
    """Return the variance of each channel of each point."""
    c = kernel.channels
    return np.einsum("nii->ni", kernel.diagonal(points).reshape(-1, c, c)).ravel()


class Accuracy:
    """Test points, and the exact covariances there, against which roots are measured.

    The variogram is tested on all pairs of the test points. They are anchors, from the closest-spaced point
    to the most isolated one, each with its nearest neighbours and with partners at greater distances. The
    covariance is tested between the anchors and every point.

    What measurements leave has a short range, so small errors at many far points add up in an integral. For
    such a kernel the sums of the columns are tested too.
    """

    def __init__(self, kernel: Kernel, points: Array, ordering: Ordering) -> None:
        c = kernel.channels
        anchors, partners = _test_points(ordering)
        self.numbers = np.r_[anchors, np.setdiff1d(partners, anchors)]
        self._rows = (c * self.numbers[:, None] + np.arange(c)).ravel()
        self._anchors = min(c * len(anchors), _ANCHORS)  # the leading rows, which get whole columns
        variances = row_variances(kernel, points).clip(0)
        self._columns = covariance_matrix(kernel, points, points[anchors])[:, : self._anchors]
        self._conditioned = kernel.measurements > 0
        known = _KNOWN * kernel.unconditioned.diagonal(points).max() if kernel.measurements else 0.0
        self._weights = reciprocal(np.sqrt(variances + known) * (variances > 1e-14 * variances.max()))

        exact = covariance_matrix(kernel, points[self.numbers], points[self.numbers])
        self._variogram = _variogram(exact)
        sums = np.add.outer(variances[self._rows], variances[self._rows])
        alike = np.equal.outer(self._rows % c, self._rows % c)  # increments are taken within a channel
        floor = _FLOOR * sums + 1e-14 * variances.max() + known
        self._pair_weights = alike * reciprocal(self._variogram.clip(0) + floor)
        #: The largest variance of an increment, over that of independent values; small for a long kernel.
        self.contrast = float(min(1.0, (alike * self._variogram * reciprocal(sums)).max()))

    def variogram_error(self, covariance: Array) -> float:
        """Return the largest relative error of the variogram in a covariance of the test points."""
        return float((np.abs(_variogram(covariance) - self._variogram) * self._pair_weights).max())

    def error(self, root: Root) -> float:
        """Return the largest of the root's own error and of those found in covariances and increments."""
        # The test points' rows of R come a panel at a time. Only the variables that they feel are kept.
        panels: list[tuple[Array, Array]] = []
        worst = [root.error]
        for part in chunks(len(self._rows), 1, _ANCHORS):
            rows = self._rows[part]
            units = np.zeros((root.rows, len(rows)))
            units[rows, np.arange(len(rows))] = 1
            factor = root.some_rows(units)
            if not panels:
                worst += self._column_errors(root.apply(factor[:, : self._anchors]))
            least = np.einsum("ij,ij->j", factor, factor).min()
            felt = ~(np.einsum("ij,ij->i", factor, factor) <= _UNFELT * least)  # which keeps a NaN
            panels.append((felt, factor[felt]))
        felt = np.any([own for own, _ in panels], axis=0)
        factor = np.zeros((felt.sum(), len(self._rows)))
        for part, (own, values) in zip(chunks(len(self._rows), 1, _ANCHORS), panels, strict=True):
            factor[own[felt], part] = values
        worst.append(self.variogram_error(factor.T @ factor))
        return float(np.nan_to_num(np.max(worst), nan=np.inf, posinf=np.inf))

    def _column_errors(self, columns: Array) -> list[float]:
        """Return the errors in the anchors' columns of a covariance, which are overwritten."""
        across = self._weights[self._rows[: self._anchors]]
        columns -= self._columns
        columns *= self._weights[:, None]
        columns *= across
        errors = [columns.max(), -columns.min()]
        if self._conditioned:
            errors.append(
                _IN_SUMS * abs(columns.sum()) / (1 + self._weights @ np.abs(self._columns) @ across)
            )
        return errors


def _variogram(covariance: Array) -> Array:
    """Return the variances of the differences of all pairs."""
    return np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance


def _test_points(ordering: Ordering) -> tuple[Array, Array]:
    """Return the numbers of the anchors, and of their partners."""
    count, half = len(ordering.order), _ANCHORS // 2
    if count <= _ANCHORS:
        return ordering.order, ordering.order
    # Half the anchors have gaps in geometric progression, which reaches the finest part of a graded mesh
    # however few points it has. The others are spread evenly through the order.
    wanted = np.geomspace(ordering.gaps[-1], ordering.gaps[1], half)
    graded = np.searchsorted(-ordering.gaps, -wanted, side="right") - 1
    places = np.unique(np.r_[graded, (np.arange(half) * count + count // 2) // half])[::-1]

    distinct = ordering.unit_points[ordering.order]
    # Uneven weights settle the ties of a regular mesh, which rounding would otherwise decide.
    rng = np.random.default_rng(0)
    bias, partners = 1 + 1e-5 * rng.random(count), []
    for place in places:
        squares = bias * cdist(distinct[place, None], distinct, "sqeuclidean")[0]
        squares[place] = np.inf
        # A farther partner is the nearest among the first few. How few is spread evenly in the logarithm.
        firsts = 1 + count ** ((np.arange(_FARTHER) + rng.random()) / _FARTHER)
        for among in [count] * _NEAREST + firsts.astype(int).tolist():
            partners.append(squares[:among].argmin())
            squares[partners[-1]] = np.inf
    return ordering.order[places], ordering.order[partners]
