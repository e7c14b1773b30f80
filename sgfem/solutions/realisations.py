"""Distributions that are read from realisations, and how far into the tails those can be trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr

from sgfem.aliases import Array
from sgfem.errors import InputError, warn

_FEW = 10  # realisations in a tail; fewer leave its probability uncertain by more than a third
_TAIL = 0.1  # a larger probability than this is not off by a large factor, however few the realisations
_FEW_WEIGHTED = 4  # realisations in a tail, from which on their own error says how good they are
_OUTERMOST = 8  # solved samples, whose remainder says how good a chaos is further out
_CERTAIN = 1e-11  # a value whose realisations spread by less than this share of its size is not random
_WINDOW = 2.5  # Silverman's rule for the half-width of a biweight window, in deviations, times n^(1/5)
_SCORES = np.linspace(-5.0, 5.0, 41)  # the normal scores between which that width is interpolated


def warn_of_tails(doubtful: Array) -> None:
    """Warn if any probability is doubtful."""
    if doubtful.any():
        which = (
            "this probability is" if doubtful.size == 1 else f"{doubtful.sum():,} of these probabilities are"
        )
        warn(
            f"{which} too near to 0 or 1 for the realisations at hand, and may be off by a large factor. "
            "Take more samples, a higher degree or a smaller tolerance, or for a rare event use "
            "sgfem.probability (in a case file, [events])"
        )


def scattered(values: Array) -> Array:
    """Return where values differ along their first axis by more than rounding."""
    return np.ptp(values, axis=0) > _CERTAIN * np.abs(values).max(axis=0)


def share_near(values: Array, level: Array, shift: Array) -> Array:
    """Return by how much the probability of exceeding a level changes if the values move by `shift`."""
    return np.mean(np.abs(values - level) < np.abs(shift), axis=0) / 2


def weighted_quantiles(sets: Sequence[Array], weights: Sequence[Array | float], q: Array) -> Array:
    """Quantiles (*q.shape, ...) of the sum of empirical laws, whose values have weights of either sign."""
    values = np.concatenate(sets)
    masses = np.concatenate([np.full(len(x), w / len(x)) for x, w in zip(sets, weights, strict=True)])
    shuffled = np.random.default_rng(0).permutation(len(values))  # so that equal values mix their signs
    order = shuffled[np.argsort(values[shuffled], axis=0)]
    # The negative masses make the distribution function fall in places. Sorting it makes it rise, and leaves
    # no trace of the narrow spike from a heavy value whose negative twin is close by.
    rising = np.sort(np.cumsum(masses[order], axis=0), axis=0)
    ranks = np.apply_along_axis(np.searchsorted, 0, rising, np.atleast_1d(q)).clip(max=len(values) - 1)
    found = np.take_along_axis(values, np.take_along_axis(order, ranks, axis=0), axis=0)
    return found.reshape(*q.shape, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Realisations:
    """Equally likely values, along the first axis."""

    values: Array
    varies: Array | bool = field(default=False, kw_only=True)  # where it is random even if these are alike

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
        return scattered(self.values) | self.varies

    def _in_tail(self, level: Array) -> Array:
        """The number of values on the side of the level that has fewer."""
        above = np.count_nonzero(self.values > level, axis=0)
        return np.minimum(above, len(self.values) - above)

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        """P(value > level), and where that is beyond the reach of the realisations."""
        few = self._in_tail(level) < min(_FEW, _TAIL * len(self.values))
        return (self.values > level).mean(axis=0), few & self._random

    def quantile(self, q: Array) -> Array:
        """The quantiles (*q.shape, ...), with a warning if one is beyond the reach of the realisations."""
        found = self._quantiles(np.atleast_1d(q))
        tails = np.atleast_1d(np.minimum(q, 1 - q))
        if beyond := [tail for tail, at in zip(tails, found, strict=True) if self._doubts(tail, at).any()]:
            warn(f"a tail of {max(beyond):g} is beyond {self._reach}")
        return found.reshape(q.shape + found.shape[1:])[()]

    def _quantiles(self, q: Array) -> Array:
        return np.quantile(self.values, q, axis=0)

    def _doubts(self, tail: float, level: Array) -> Array:
        """Where the quantile `level`, which cuts off that tail, is not to be trusted."""
        return (tail * len(self.values) < 1) & self._random

    @property
    def _reach(self) -> str:
        """The end of the warning of such a quantile."""
        return f"the {len(self.values):,} realisations that this quantile is taken from"

    def density(self, x: Array) -> tuple[Array, Array]:
        """The density of a scalar at x, and where that is beyond the reach of the realisations.

        The window around x spans a fixed range of normal scores on its shorter side. So it narrows where
        the law is steep, as near the bound of a skewed one, and widens in a long tail.
        """
        knots = np.sort(self._quantiles(ndtr(_SCORES)))
        if not np.ptp(self._quantiles(np.array([0.25, 0.75]))) > 0:
            raise InputError("this output mostly takes one value, so it has no density")
        scores = np.interp(x, knots, _SCORES)
        # Far out, a density changes e-fold within 1/score.
        step = 1 / np.hypot(self._count**0.2 / _WINDOW, scores)
        below, above = np.interp([scores - step, scores + step], _SCORES, knots)
        heights, doubtful = np.zeros(x.shape), np.zeros(x.shape, bool)
        for i, width in np.ndenumerate(np.minimum(x - below, above - x)):
            doubtful[i] = self.exceedance(x[i])[1]
            if width > 0:
                heights[i] = self._average(partial(_biweight, x[i], width), x[i])
        return heights.clip(0), doubtful

    def _average(self, function: Callable[[Array], Array], near: Array) -> Array:
        """The mean of a function that vanishes except near one level."""
        return self.mapped(function).mean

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

    def _quantiles(self, q: Array) -> Array:
        return weighted_quantiles([self.values], [self.weights], q)

    def _doubts(self, tail: float, level: Array) -> Array:
        return ~self.reaches(level) | (self.mapped(lambda x: x > level).standard_error > tail)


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
        return share_near(self.values, level, shift)

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        alone, doubtful = self.solved.exceedance(level)
        above, helps = self.mapped(lambda x: x > level), self._helps(level)
        corrected, error = above.mean.clip(0, 1), above.standard_error
        error = np.where(self.solved.reaches(level) & (error > 0), error, self._extrapolation_error(level))
        resolved = (self._in_tail(level) >= _FEW) & (
            error < np.minimum(corrected, 1 - corrected) / np.sqrt(_FEW)
        )
        return np.where(helps, corrected, alone), doubtful & ~(helps & resolved)

    def _quantiles(self, q: Array) -> Array:
        solved = self.solved
        found = weighted_quantiles(
            [self.values, solved.values, self.controls], [1.0, solved.weights, -solved.weights], q
        )
        for i, alone in enumerate(solved._quantiles(q)):
            helps = self._helps(found[i]) | (self._helps(alone) & solved.reaches(alone))
            found[i] = np.where(helps, found[i], alone)
        return found

    def _doubts(self, tail: float, level: Array) -> Array:
        resolved = self._helps(level) & (self._extrapolation_error(level) < tail / 2)
        return ~(resolved & (tail * len(self.values) >= 1)) & self.solved._doubts(tail, level)

    @property
    def _reach(self) -> str:
        return (
            f"the {len(self.controls):,} solved samples, and the chaos has not settled there: "
            "lower the tolerance, or use MonteCarlo"
        )

    def _average(self, function: Callable[[Array], Array], near: Array) -> Array:
        mapped = self.mapped(function)
        return mapped.mean if self._helps(near) else mapped.solved.mean


def _biweight(centre: Array, width: float, values: Array) -> Array:
    """Return a smooth window of integral 1, which ends at that distance from its centre."""
    return 15 / 16 / width * (1 - ((values - centre) / width) ** 2).clip(0) ** 2


def _variance(realisations: Realisations) -> Array:
    mean = realisations.mean
    return realisations.mapped(lambda x: (x - mean) ** 2).mean.clip(0)
