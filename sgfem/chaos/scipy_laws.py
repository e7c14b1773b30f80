"""Frozen laws of scipy.stats, such as `scipy.stats.gumbel_r(10, 2)`, checked."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sgfem.aliases import Array
from sgfem.errors import InputError

_TAIL = 1e-15  # the probability beyond the place where an unbounded law is cut off
_MOST_ATOMS = 1_000_000


def is_scipy_law(value: object) -> bool:
    """Tell whether this is a law of one variable from scipy.stats, or a user's subclass, frozen or not."""
    return hasattr(getattr(value, "dist", value), "numargs")


@dataclass(frozen=True, eq=False)
class ScipyLaw:
    """A frozen law of one variable with valid parameters."""

    frozen: Any

    def __post_init__(self) -> None:
        if not hasattr(self.frozen, "dist"):
            if self.frozen.numargs:
                name = f"scipy.stats.{self.frozen.name}"
                raise InputError(
                    f"{name} needs its parameters: freeze it, as in {name}({self.frozen.shapes})"
                )
            object.__setattr__(self, "frozen", self.frozen())
        if np.ndim(self.frozen.support()[0]):
            raise InputError(
                f"{self} has arrays as parameters: give one law, or a list with one for each mode"
            )
        if np.isnan(self.support).any():
            raise InputError(f"the parameters of {self} are not valid: see help(scipy.stats.{self.name})")

    def __str__(self) -> str:
        given = [*map(str, self.frozen.args), *(f"{key}={value}" for key, value in self.frozen.kwds.items())]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(given)})"

    @property
    def name(self) -> str:
        """The name of the law in scipy.stats. A user's own law has none, whatever it is called."""
        return self.frozen.dist.name if type(self.frozen.dist).__module__.startswith("scipy.") else ""

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.frozen.dist, "pmf")

    @property
    def shapes(self) -> tuple[float, ...]:
        """The parameters other than `loc` and `scale`, in their order."""
        names = (self.frozen.dist.shapes or "").replace(",", " ").split()
        given = dict(zip(names, self.frozen.args, strict=False)) | self.frozen.kwds
        return tuple(float(given[name]) for name in names)

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.frozen.support()
        return float(lower), float(upper)

    @property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @property
    def std(self) -> float:
        return float(self.frozen.std())

    def at_scores(self, scores: Array) -> Array:
        """Return the quantiles at ascending normal scores. Each half comes from its own tail probability."""
        with np.errstate(all="ignore"):
            return np.r_[
                self.frozen.ppf(ndtr(scores[scores < 0])), self.frozen.isf(ndtr(-scores[scores >= 0]))
            ]

    def cut_off(self) -> tuple[float, float]:
        """Return the ends of the support, or far quantiles in place of those that are infinite."""
        lower, upper = self.support
        return (
            lower if np.isfinite(lower) else float(self.frozen.ppf(_TAIL)),
            upper if np.isfinite(upper) else float(self.frozen.isf(_TAIL)),
        )

    def atoms(self) -> tuple[Array, Array]:
        """Return the values of a discrete law and their probabilities."""
        listed = self.frozen.dist
        if hasattr(listed, "xk"):
            return listed.xk + (self.support[0] - listed.xk.min()), listed.pk
        if not np.isfinite(self.std) or self.frozen.sf(self.mean + _MOST_ATOMS) > _TAIL:
            raise InputError(f"{self} has too many values or too heavy a tail: take a continuous law")
        lower, upper = self.cut_off()
        values = np.arange(lower, upper + 0.5)
        return values, self.frozen.pmf(values)

    # The rest has the names that chaospy gives it, so that one tabulation serves both.

    def inv(self, probabilities: ArrayLike) -> Array:
        return self.frozen.ppf(probabilities)

    def cdf(self, values: ArrayLike) -> Array:
        return self.frozen.cdf(values)

    def pdf(self, values: ArrayLike) -> Array:
        return self.frozen.pdf(values)

    def mom(self, order: int, allow_approx: bool = False) -> float:
        """Return E[y^order] up to the order 4. Beyond it scipy would integrate, which is slow and unsure."""
        if order > 4:
            return np.nan
        mean, variance, skewness, excess = self.frozen.stats("mvsk")
        central = [1.0, 0.0, variance, skewness * variance**1.5, (excess + 3) * variance**2]
        return float(sum(comb(order, j) * central[j] * mean ** (order - j) for j in range(order + 1)))
