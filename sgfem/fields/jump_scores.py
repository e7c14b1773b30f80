"""The sums of jumps in pieces of space, as functions of standard normals.

A Markov chain on those normals then moves the jumps, as it moves any other input. A larger normal gives
more or larger jumps, and a small step changes few of them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr, ndtri, pdtrc

from sgfem.aliases import Array

_NEVER = 1e-18  # the probability of more jumps in a piece than it has normals for
_SMALL = 1e-8  # below this, the first term of its series gives a gamma quantile to as many digits


@dataclass(frozen=True, eq=False)
class ScoredSums(ABC):
    """One independent part of a noise, in pieces of space whose rate × volume is `exposure` (pieces,)."""

    exposure: Array

    @property
    def size(self) -> int:
        """The number of normals that one realisation takes."""
        return len(self.exposure)

    @abstractmethod
    def __call__(self, normals: Array) -> Array:
        """The centred sums (pieces, k) for normals (size, k)."""


@dataclass(frozen=True, eq=False)
class NormalSums(ScoredSums):
    """The Gaussian noise that stands in for many small jumps. Its variance is the exposure."""

    def __call__(self, normals: Array) -> Array:
        return np.sqrt(self.exposure)[:, None] * normals


@dataclass(frozen=True, eq=False)
class PoissonSums(ScoredSums):
    """Jumps of one size, whose number is the Poisson quantile at the normal's probability."""

    jump: float

    @cached_property
    def _first(self) -> Array:
        """The normal above which a piece has a jump."""
        return ndtri(np.exp(-self.exposure))

    def __call__(self, normals: Array) -> Array:
        counts, at = np.zeros(normals.shape), np.nonzero(normals > self._first[:, None])
        mean, tail = self.exposure[at[0]], ndtr(-normals[at])
        found = np.floor(mean + np.sqrt(mean) * normals[at] - 1).clip(1)  # too few, as the law leans right
        short = np.arange(len(found))
        while len(short := short[pdtrc(found[short], mean[short]) > tail[short]]):
            found[short] += 1
        counts[at] = found
        return self.jump * (counts - self.exposure[:, None])


@dataclass(frozen=True, eq=False)
class GammaSums(ScoredSums):
    """The gamma law whose shape is the exposure."""

    scale: float

    def __call__(self, normals: Array) -> Array:
        shape = self.exposure[:, None]
        sums = np.exp((log_ndtr(normals) + gammaln(shape + 1)) / shape)
        for half, inverse in ((normals < 0, gammaincinv), (normals >= 0, gammainccinv)):
            at = np.nonzero(half & (sums > _SMALL))
            sums[at] = inverse(self.exposure[at[0]], ndtr(-np.abs(normals[at])))
        return self.scale * (sums - shape)


@dataclass(frozen=True, eq=False)
class RankedSums(ScoredSums):
    """Jumps of one sign from the largest down, by the series of Ferguson and Klass.

    The j-th is the size beyond which Γ_j jumps are expected, where Γ_j is a sum of j unit exponentials.
    """

    beyond: Array  # rising: the expected number of jumps per unit exposure that are larger than ...
    sizes: Array  # ... these

    @cached_property
    def ranks(self) -> int:
        """The most jumps that a piece can have."""
        mean = self.beyond[-1] * self.exposure.max()
        counts = np.arange(int(mean + 10 * np.sqrt(mean) + 30))
        return 1 + int(np.count_nonzero(pdtrc(counts[1:], mean) > _NEVER))

    @property
    def size(self) -> int:
        return self.ranks * len(self.exposure)

    def __call__(self, normals: Array) -> Array:
        k = normals.shape[1]
        exposure = np.repeat(self.exposure, k)
        sums, arrivals, alive = np.zeros(len(exposure)), np.zeros(len(exposure)), np.arange(len(exposure))
        for own in normals.reshape(self.ranks, -1):
            arrivals[alive] -= log_ndtr(own[alive]) / exposure[alive]
            alive = alive[arrivals[alive] < self.beyond[-1]]
            sums[alive] += np.interp(arrivals[alive], self.beyond, self.sizes)
        return (sums - exposure * np.trapezoid(self.sizes, self.beyond)).reshape(-1, k)
