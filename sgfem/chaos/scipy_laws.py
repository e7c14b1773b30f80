"""Frozen laws of scipy.stats. Its random variables and the laws of OpenTURNS are turned into those."""

from collections.abc import Callable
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
    """Tell whether this is a law that `ScipyLaw` takes.

    That is one of scipy.stats or a user's subclass, frozen or not; a random variable of scipy.stats, such as
    `Normal()`; or a distribution of OpenTURNS.
    """
    other = hasattr(value, "iccdf") or hasattr(value, "computeQuantile")
    return not isinstance(value, type) and (other or hasattr(getattr(value, "dist", value), "numargs"))


def _frozen(
    name: str, support: ArrayLike, moments: tuple[Any, ...], **methods: Callable[[Array], Array]
) -> Any:
    """Return a frozen law from its mean, variance, skewness and excess, and the methods that it needs."""
    from scipy.stats import rv_continuous

    def bound(method: Callable[[Array], Array]) -> Callable[[object, Array], Array]:
        return lambda _, x: method(x)  # scipy takes further arguments for parameters of the shape

    members = {f"_{key}": bound(method) for key, method in methods.items()}
    lower, upper = np.ravel(support)
    law = type("Adopted", (rv_continuous,), {"__module__": __name__, "_stats": lambda _: moments, **members})
    return law(a=lower, b=upper, name=name)()


def _from_variable(x: Any) -> Any:
    """Return a random variable of scipy.stats as a frozen law."""
    if np.ndim(x.support()[0]) or np.isnan(x.support()).any() or np.isinf(x.pdf(x.median())):
        raise InputError(f"{x} must be one continuous law with valid parameters")
    moments = x.mean(), x.variance(), x.skewness(), x.kurtosis(convention="excess")
    return _frozen(str(x), x.support(), moments, pdf=x.pdf, cdf=x.cdf, ppf=x.icdf, isf=x.iccdf)


def _from_openturns(x: Any) -> Any:
    """Return a distribution of OpenTURNS as a frozen law."""
    if x.getDimension() != 1 or not x.isContinuous():
        raise InputError(f"the {x.getName()} of OpenTURNS must be a continuous law of one variable")
    box = x.getRange()
    lower = box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -np.inf
    upper = box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else np.inf
    try:
        moments = x.getMean()[0], x.getCovariance()[0, 0]
    except (RuntimeError, TypeError, ValueError):
        moments = np.nan, np.inf
    return _frozen(
        str(x),
        [lower, upper],
        (*moments, np.nan, np.nan),
        pdf=np.vectorize(lambda y: x.computePDF(float(y))),
        cdf=np.vectorize(lambda y: x.computeCDF(float(y))),
        ppf=np.vectorize(lambda p: x.computeQuantile(float(p))[0]),
        isf=np.vectorize(lambda p: x.computeQuantile(float(p), True)[0]),
    )


@dataclass(frozen=True, eq=False)
class ScipyLaw:
    """A frozen law of one variable with valid parameters."""

    frozen: Any

    def __post_init__(self) -> None:
        if hasattr(self.frozen, "iccdf"):
            object.__setattr__(self, "frozen", _from_variable(self.frozen))
        elif hasattr(self.frozen, "computeQuantile"):
            object.__setattr__(self, "frozen", _from_openturns(self.frozen))
        elif not hasattr(self.frozen, "dist"):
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
        if type(self.frozen.dist).__module__ == __name__:
            return self.frozen.dist.name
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

    def mom(self, order: int) -> float:
        """Return E[y^order] up to the order 4. Beyond it scipy would integrate, which is slow and unsure."""
        if order > 4:
            return np.nan
        mean, variance, skewness, excess = self.frozen.stats("mvsk")
        central = [1.0, 0.0, variance, skewness * variance**1.5, (excess + 3) * variance**2]
        return float(sum(comb(order, j) * central[j] * mean ** (order - j) for j in range(order + 1)))
