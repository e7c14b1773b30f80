"""Realisations that know what limits them in the tails: of a Gaussian, of a plain chaos, and of levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, ndtri

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis
from sgfem.solutions.realisations import Realisations, WeightedPairs, share_near

_POWER, _WIDTH = 11, 2.0  # of a Gaussian: 2^11 mirrored pairs, and as many that are this much wider
_FAR = 0.04  # a tail beyond those that `Basis.warn_if_unsettled` looks after


@cache
def _wide_normals(dim: int) -> tuple[Array, Array]:
    """Return evenly spread normals (n, dim) in mirrored pairs, half of them widened, and their weights."""
    from scipy.stats import qmc

    normals = ndtri(qmc.Sobol(dim, rng=0).random_base2(_POWER) + 2.0**-31)  # half a step keeps them from 0
    normals = np.vstack([normals, _WIDTH * normals])
    normals = np.stack([normals, -normals], axis=1).reshape(-1, dim)
    weights = expit(dim * np.log(_WIDTH) - (1 - _WIDTH**-2) * np.square(normals).sum(axis=1) / 2)
    return normals, weights / weights.mean()


def gaussian_realisations(mean: Array, covariance: Array) -> WeightedPairs:
    """Return realisations of Gaussian vectors (points, c) with covariances (points, c, c), each by itself."""
    variances, axes = np.linalg.eigh(covariance)
    roots = (axes * np.sqrt(variances.clip(0))[:, None])[..., ::-1]  # the first normals are the most even
    normals, weights = _wide_normals(mean.shape[1])
    return WeightedPairs(mean + np.tensordot(normals, roots, (1, 2)), weights)


@dataclass(frozen=True, eq=False)
class ChaosRealisations(Realisations):
    """Evenly spread values of a plain chaos. A polynomial is furthest off in the tails."""

    moved: Callable[[], Array]  # the values plus their likely error, which only the tails need

    @classmethod
    def of(cls, basis: Basis, coefficients: Array, power: int) -> Realisations:
        """Return 2^power realisations of expansions (..., terms)."""
        basis.warn_if_unsettled(coefficients)
        values, degree = basis.evenly(coefficients, power), int(basis.terms.degrees.max())
        if degree == 1 and any(family.kind == "normal" for family in basis.families):
            return cls(values, lambda: values + np.inf)  # it has no skewness, so its far tails are unknown
        if degree < 2:
            return Realisations(values)

        @cache
        def moved() -> Array:
            outermost = basis.terms.degrees > 1
            outermost[basis.terms.edges.lower] = False
            last = coefficients * np.tile(outermost, 1 + basis.linear)
            size, std = np.linalg.norm(last, axis=-1), np.linalg.norm(coefficients[..., 1:], axis=-1)
            decay = (size / std.clip(np.finfo(float).tiny)) ** (1 / (degree - 1))
            # The error is about the terms of the next degree, which do not vanish where the last ones do.
            return values + decay * np.hypot(basis.evenly(last, power), size)

        return cls(values, moved)

    def mapped(self, function: Callable[[Array], Array]) -> "ChaosRealisations":
        return ChaosRealisations(function(self.values), cache(lambda: function(self.moved())))

    def _unsettled(self, tail: Array | float, level: Array) -> Array:
        """Where the error of the chaos may change a far tail by half."""
        far = (tail < _FAR) & self._random
        if not far.any():
            return far
        with np.errstate(invalid="ignore"):  # a function of values that may be anywhere may be NaN
            shifts = np.nan_to_num(self.moved() - self.values, copy=False, nan=np.inf)
        return far & (share_near(self.values, level, shifts) > tail / 2)

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        above, doubtful = super().exceedance(level)
        # What is in doubt anyway needs no second look, which is the costly one.
        return above, doubtful | self._unsettled(np.where(doubtful, 1.0, np.minimum(above, 1 - above)), level)

    def _doubts(self, tail: float, level: Array) -> Array:
        return super()._doubts(tail, level) | self._unsettled(tail, level)

    @property
    def _reach(self) -> str:
        return (
            f"the {len(self.values):,} realisations of this chaos, or it has not settled there: "
            "raise the degree, or use Galerkin(tolerance=...)"
        )


def _level_error(fine: Sequence[Array], coarse: Sequence[Array], level: Array) -> Array:
    """Return the error that the finer levels add to the probability of exceeding a level.

    Their few samples may not cross it at all. The many of level 0 say how often they would.
    """
    variance = np.zeros(np.shape(level))
    for a, b in zip(fine[1:], coarse, strict=True):
        expected = share_near(fine[0], level, np.sqrt(np.mean((a - b) ** 2, axis=0)))
        seen = np.mean((a > level) != (b > level), axis=0)
        variance = variance + np.maximum(seen / len(a), expected * np.minimum(expected, 1 / len(a)))
    return np.sqrt(variance)


def telescoped_exceedance(
    fine: Sequence[Array], coarse: Sequence[Array], level: Array, varies: Array | bool = False
) -> tuple[Array, Array]:
    """Return P(value > level) from samples on each level and a level below, and where that is doubtful."""
    shares = [sum((x > level).mean(axis=0) for x in side) for side in (fine, coarse)]
    above, first = np.clip(shares[0] - shares[1], 0, 1), Realisations(fine[0], varies=varies)
    noisy = _level_error(fine, coarse, level) > np.minimum(above, 1 - above) / 2
    return above, first.exceedance(level)[1] | noisy


@dataclass(frozen=True, eq=False)
class LevelRealisations(Realisations):
    """Evenly spaced quantiles of a telescoped law, with the samples of the levels that it comes from."""

    fine: Sequence[Array]
    coarse: Sequence[Array]

    def exceedance(self, level: Array) -> tuple[Array, Array]:
        above, doubtful = super().exceedance(level)
        return above, doubtful | telescoped_exceedance(self.fine, self.coarse, level)[1]

    def _doubts(self, tail: float, level: Array) -> Array:
        return super()._doubts(tail, level) | (_level_error(self.fine, self.coarse, level) > tail)

    @property
    def _reach(self) -> str:
        return "the samples of the levels: lower the tolerance, or use MonteCarlo"
