"""Frozen laws of scipy.stats, such as `scipy.stats.gumbel_r(10, 2)`, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sgfem.aliases import Array
from sgfem.errors import InputError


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
