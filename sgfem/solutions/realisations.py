"""Distributions that are read from realisations, and how far into the tails those can be trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError, warn

_FEW = 10  # realisations in a tail; fewer leave its probability uncertain by more than a third
_FEW_WEIGHTED = 4  # realisations in a tail, from which on their own error says how good they are
_OUTERMOST = 8  # solved samples, whose remainder says how good a chaos is further out
_CERTAIN = 1e-11  # a value whose realisations spread by less than this share of its size is not random


def warn_of_tails(doubtful: Array) -> None:
    if doubtful.any():
        which = (
            "this probability is" if doubtful.size == 1 else f"{doubtful.sum():,} of these probabilities are"
        )
        warn(
            f"{which} too near to 0 or 1 for the realisations at hand, and may be off by a large factor. "
            "Take more samples, or a smaller tolerance"
        )


def weighted_quantiles(sets: Sequence[Array], weights: Sequence[Array | float], q: Array) -> Array:
    """Quantiles (*q.shape, ...) of the sum of empirical laws, whose values have weights of either sign."""
    values = np.concatenate(sets)
    masses = np.concatenate([np.full(len(x), w / len(x)) for x, w in zip(sets, weights, strict=True)])
    shuffled = np.random.default_rng(0).permutation(len(values))  # so that equal values mix their signs
    order = shuffled[np.argsort(values[shuffled], axis=0)]
    cumulative = np.cumsum(masses[order], axis=0)
    # The negative masses make it fall in places, so take the middle of its two monotone envelopes.
    rising = (np.maximum.accumulate(cumulative) + np.minimum.accumulate(cumulative[::-1])[::-1]) / 2
    ranks = np.apply_along_axis(np.searchsorted, 0, rising, np.atleast_1d(q)).clip(max=len(values) - 1)
    found = np.take_along_axis(values, np.take_along_axis(order, ranks, axis=0), axis=0)
    return found.reshape(*q.shape, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Realisations:
    """Equally likely values, along the first axis."""

    values: Array

    def mapped(self, function: Callable[[Array], Array]) -> "Realisations":
        """The realisations of a function, which keeps the first axis."""
        return Realisations(function(self.values))

    @property
    def mean(self) -> Array:
        return self.values.mean(axis=0)

    @property
    def variance(self) -> Array:
        return self.values.var(axis=0, ddof=1)

    @property
    def standard_error(self) -> Array:
        """The error of the mean, if the realisations are independent. Evenly spread ones do better."""
        return np.sqrt(self.variance / len(self.values))

    @property
    def std_error(self) -> Array:
        """The same for the standard deviation."""
        mean, std = self.mean, np.sqrt(self.variance)
        error = self.mapped(lambda x: (x - mean) ** 2).standard_error
        return error / np.maximum(2 * std, np.sqrt(error)).clip(np.finfo(float).tiny)

    def covariance(self, product: Callable[[Array], Array]) -> Array:
        """The covariance, where `product` sums the products of centred values over the first axis."""
        return product(self.values - self.mean) / (len(self.values) - 1)

    @property
    def _random(self) -> Array:
        return np.ptp(self.values, axis=0) > _CERTAIN * np.abs(self.values).max(axis=0)

    def _in_tail(self, level: Array) -> Array:
        """The number of values on the side of the level that has fewer."""
        above = np.count_nonzero(self.values > level, axis=0)
        return np.minimum(above, len(self.values) - above)

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        """P(value > level), and where that is beyond the reach of the realisations."""
        return (self.values > level).mean(axis=0), (self._in_tail(level) < _FEW) & self._random

    def quantile(self, q: Array) -> Array:
        tail, count = np.min(np.minimum(q, 1 - q)), len(self.values)
        if tail * count < 1:
            warn(f"a tail of {tail:g} is beyond the {count:,} realisations that this quantile is taken from")
        return np.quantile(self.values, q, axis=0)

    def density(self, x: Array) -> Array:
        """The density of a scalar at x, smoothed by a Gaussian window."""
        # Silverman's rule of thumb; the quartiles of a normal law are 1.34 deviations apart.
        width = 0.9 * np.ptp(self.quantile(np.array([0.25, 0.75]))) / 1.34 * self._count**-0.2
        if not width > 0:
            raise InputError("this output mostly takes one value, so it has no density")

        def height(at: float) -> Array:
            return self.mapped(lambda values: np.exp(-0.5 * ((at - values) / width) ** 2)).mean

        heights = [height(at) for at in x.ravel()]
        return np.reshape(heights, x.shape).clip(0) / (width * np.sqrt(2 * np.pi))

    @property
    def _count(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class WeightedPairs(Realisations):
    """Samples in mirrored pairs, with weights of mean 1."""

    weights: Array

    def mapped(self, function: Callable[[Array], Array]) -> "WeightedPairs":
        return WeightedPairs(function(self.values), self.weights)

    @property
    def mean(self) -> Array:
        return np.tensordot(self.weights, self.values, 1) / len(self.weights)

    @property
    def variance(self) -> Array:
        return _variance(self)

    @property
    def standard_error(self) -> Array:
        weighted = ((self.values - self.mean).T * self.weights).T
        return Realisations((weighted[::2] + weighted[1::2]) / 2).standard_error

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        above = self.mapped(lambda x: x > level)
        resolved = above.standard_error < np.minimum(above.mean, 1 - above.mean) / np.sqrt(_FEW)
        return above.mean, ~(resolved & (self._in_tail(level) >= _FEW_WEIGHTED)) & self._random

    def reaches(self, level: Array) -> Array:
        """Whether there are samples on both sides of the level, if the value is random at all."""
        return (self._in_tail(level) > 1) | ~self._random

    def quantile(self, q: Array) -> Array:
        found = weighted_quantiles([self.values], [self.weights], q)
        if not all(self.reaches(level).all() for level in found.reshape(-1, *self.values.shape[1:])):
            _warn_of_quantile(len(self.values))
        return found[()]


@dataclass(frozen=True, eq=False)
class CorrectedRealisations(Realisations):
    """Many values of a chaos g, whose averages are corrected by those of u − g over a few solved samples.

    Where the chaos is no help, as on the short side of a very skewed law, probabilities and quantiles are
    those of the solved samples alone.
    """

    solved: WeightedPairs
    controls: Array  # g in the solved samples

    def mapped(self, function: Callable[[Array], Array]) -> "CorrectedRealisations":
        return CorrectedRealisations(
            function(self.values), self.solved.mapped(function), function(self.controls)
        )

    @property
    def _remainders(self) -> WeightedPairs:
        return self.solved.mapped(lambda u: 1.0 * u - self.controls)

    @property
    def mean(self) -> Array:
        return self.values.mean(axis=0) + self._remainders.mean

    @property
    def variance(self) -> Array:
        return _variance(self)

    @property
    def standard_error(self) -> Array:
        return self._remainders.standard_error

    def covariance(self, product: Callable[[Array], Array]) -> Array:
        mean, roots = self.mean, np.sqrt(self.solved.weights / len(self.controls))
        u, g = (product(((x - mean).T * roots).T) for x in (self.solved.values, self.controls))
        return product(self.values - mean) / len(self.values) + u - g

    @property
    def _count(self) -> int:
        return len(self.controls)

    def _helps(self, level: Array) -> Array:
        """Whether the chaos makes the probability of exceeding the level more certain."""
        above = self.mapped(lambda x: x > level)
        return above.standard_error <= above.solved.standard_error

    def _extrapolation_error(self, level: Array) -> Array:
        """How much a probability changes if the chaos is as far off as in the samples near its level."""
        nearest = np.argsort(np.abs(self.solved.values - level), axis=0)[:_OUTERMOST]
        shift = np.sqrt(np.mean(np.take_along_axis(self._remainders.values, nearest, axis=0) ** 2, axis=0))
        return np.mean(np.abs(self.values - level) < shift, axis=0) / 2

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        alone, doubtful = self.solved.exceedance(level)
        above, helps = self.mapped(lambda x: x > level), self._helps(level)
        corrected, error = above.mean.clip(0, 1), above.standard_error
        error = np.where(self.solved.reaches(level) & (error > 0), error, self._extrapolation_error(level))
        resolved = (self._in_tail(level) >= _FEW) & (
            error < np.minimum(corrected, 1 - corrected) / np.sqrt(_FEW)
        )
        return np.where(helps, corrected, alone), doubtful & ~(helps & resolved)

    def quantile(self, q: Array) -> Array:
        shares, solved = np.atleast_1d(q), self.solved
        found = weighted_quantiles(
            [self.values, solved.values, self.controls], [1.0, solved.weights, -solved.weights], shares
        )
        plain, settled = weighted_quantiles([solved.values], [solved.weights], shares), True
        for row, alone, tail in zip(found[:, None], plain, np.minimum(shares, 1 - shares), strict=True):
            helps = self._helps(row[0]) | (self._helps(alone) & solved.reaches(alone))
            row[0] = np.where(helps, row[0], alone)
            resolved = helps & (tail * len(self.values) >= 1) & (self._extrapolation_error(row[0]) < tail / 2)
            settled &= bool(np.all(resolved | solved.reaches(row[0])))
        if not settled:
            _warn_of_quantile(len(self.controls))
        return found.reshape(*q.shape, *found.shape[1:])[()]


def _variance(realisations: Realisations) -> Array:
    mean = realisations.mean
    return realisations.mapped(lambda x: (x - mean) ** 2).mean.clip(0)


def _warn_of_quantile(count: int) -> None:
    warn(
        f"this quantile lies beyond the {count:,} solved samples, and the chaos has not settled there: "
        "lower the tolerance, or use MonteCarlo"
    )
