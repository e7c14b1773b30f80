"""The statistics of a scalar output, in the same words whichever method made them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.basis import Basis, SobolIndices
from sgfem.errors import InputError
from sgfem.fields.inputs import generator
from sgfem.fields.jumps import JumpLaw
from sgfem.solutions.base import normal_exceedance, normal_quantile, probabilities
from sgfem.solutions.empirical import quantiles, replicate_error


class Scalar(ABC):
    """A random number. Its distribution is read from `_values`, unless a subclass knows better."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @property
    @abstractmethod
    def _values(self) -> Array:
        """Realisations that stand for the distribution."""

    @property
    def std(self) -> float:
        return self.variance**0.5

    @property
    def standard_error(self) -> float:
        """The sampling error of the mean; 0 for a method that does not sample."""
        return 0.0

    def quantile(self, q: ArrayLike) -> Any:
        return quantiles(self._values, probabilities(q))

    def exceedance(self, level: ArrayLike) -> Any:
        """P(output > level)."""
        return 1 - np.searchsorted(np.sort(self._values), checks.finite("level", level), "right") / len(
            self._values
        )

    def density(self, x: ArrayLike) -> Any:
        """The probability density, smoothed by a Gaussian window of Silverman's width."""
        values, at = self._values, checks.finite("x", x)
        width = 0.9 * np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34 * len(values) ** -0.2
        if not width > 0:
            raise InputError("this output mostly takes one value, so it has no density")
        heights = [np.exp(-0.5 * ((point - values) / width) ** 2).mean() for point in at.ravel()]
        return np.reshape(heights, at.shape)[()] / (width * np.sqrt(2 * np.pi))

    def sobol(self) -> SobolIndices:
        raise InputError("this output has no Sobol indices: solve with Galerkin or Collocation")

    def to_chaospy(self) -> tuple[Any, Any]:
        raise InputError("this output has no chaos expansion: solve with Galerkin or Collocation")

    def cumulant(self, order: int) -> float:
        raise InputError(
            "this output has no exact cumulants: solve with Exact, or estimate them from samples"
        )

    def characteristic_function(self, u: ArrayLike) -> Any:
        return np.exp(1j * np.multiply.outer(checks.finite("u", u), self._values)).mean(axis=-1)

    def plot(self, statistic: str = "density", **options: Any) -> Any:
        """The figure of the "density" or of the "sobol" indices. Options: `path`, `ax`, `title`."""
        from sgfem.io.plots import plot_output

        return plot_output(self, statistic, **options)

    def __repr__(self) -> str:
        error = f" ± {self.standard_error:.2g}" if self.standard_error else ""
        return f"<Output: mean {self.mean:.6g}{error}, std {self.std:.4g}>"


@dataclass(frozen=True, eq=False, repr=False)
class LinearOutput(Scalar):
    """A Gaussian, plus jumps that each count with a gain: (gains, exposures, law) for each noise."""

    average: float
    spread: float  # the whole variance
    jumps: tuple[tuple[Array, Array, JumpLaw], ...]
    known: bool  # whether the law is that, or only two moments are known
    highest: int | None  # the highest cumulant that exists, if there is one

    @property
    def mean(self) -> float:
        return self.average

    @property
    def variance(self) -> float:
        return self.spread

    @property
    def _values(self) -> Array:
        raise InputError(
            "the data are not Gaussian, so Exact has moments but no distribution: use MonteCarlo"
        )

    @property
    def _gaussian(self) -> bool:
        return self.known and not self.jumps

    def quantile(self, q: ArrayLike) -> Any:
        if not self._gaussian:
            return super().quantile(q)
        return normal_quantile(np.asarray(self.mean), np.asarray(self.std), probabilities(q))

    def exceedance(self, level: ArrayLike) -> Any:
        if not self._gaussian:
            return super().exceedance(level)
        return normal_exceedance(np.asarray(self.mean), np.asarray(self.std), checks.finite("level", level))[
            ()
        ]

    def density(self, x: ArrayLike) -> Any:
        if not self._gaussian:
            return super().density(x)
        if not self.variance:
            raise InputError("this output is not random, so it has no density")
        return np.exp(-0.5 * ((checks.finite("x", x) - self.mean) / self.std) ** 2) / (
            self.std * np.sqrt(2 * np.pi)
        )

    def _require_law(self) -> None:
        if not self.known:
            raise InputError(
                "for lognormal or affine data Exact knows two moments only: use MonteCarlo or Galerkin"
            )

    def _of_jumps(self, order: int) -> float:
        return sum(law.moment(order) * float(exposure @ gains**order) for gains, exposure, law in self.jumps)

    def cumulant(self, order: int) -> float:
        if checks.count("order", order) <= 2:
            return (self.mean, self.variance)[order - 1]
        self._require_law()
        if self.highest is not None and order > self.highest:
            raise InputError(
                f"a point value has no cumulant of order {order} here: a jump may fall arbitrarily "
                "near it, which makes that infinite. Ask for an Integral instead"
            )
        return self._of_jumps(order)

    def characteristic_function(self, u: ArrayLike) -> Any:
        """E exp(i·u·output)."""
        self._require_law()
        u = checks.finite("u", u)
        exponent = 1j * u * self.mean - u**2 * (self.variance - self._of_jumps(2)) / 2
        for gains, exposure, law in self.jumps:
            exponent = exponent + np.reshape([law.exponent(x * gains) @ exposure for x in u.ravel()], u.shape)
        return np.exp(exponent)


@dataclass(frozen=True, eq=False, repr=False)
class ChaosOutput(Scalar):
    coefficients: Array
    basis: Basis

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def variance(self) -> float:
        return float(self.coefficients[1:] @ self.coefficients[1:])

    @cached_property
    def _values(self) -> Array:
        self.basis.require_settled(self.coefficients[None])
        power = int(np.clip(np.log2(2**26 / max(len(self.basis), len(self.basis.groups))), 14, 18))
        return self.basis.realise(self.coefficients[None], self.basis.quasi_random(power))[:, 0]

    def sample(self, n: int = 1, seed: int | None = None) -> Array:
        normals = generator(seed).standard_normal((checks.count("n", n), len(self.basis.groups)))
        return self.basis.realise(self.coefficients[None], normals)[:, 0]

    def sobol(self) -> SobolIndices:
        first, total, names = self.basis.sobol(self.coefficients[None])
        return SobolIndices(first[0], total[0], names)

    def to_chaospy(self) -> tuple[Any, Any]:
        return self.basis.to_chaospy(self.coefficients)


@dataclass(frozen=True, eq=False, repr=False)
class SampledOutput(Scalar):
    samples: Array
    replicates: int | None = None  # quasi-random sample i belongs to the independent replicate i mod this

    @property
    def mean(self) -> float:
        return float(self.samples.mean())

    @property
    def variance(self) -> float:
        return float(self.samples.var(ddof=1))

    @property
    def _values(self) -> Array:
        return self.samples

    @property
    def standard_error(self) -> float:
        if self.replicates is None:
            return float(replicate_error(self.samples))
        return float(
            replicate_error(
                np.array([self.samples[r :: self.replicates].mean() for r in range(self.replicates)])
            )
        )


@dataclass(frozen=True, eq=False, repr=False)
class MultilevelOutput(Scalar):
    """Samples on each level, and from level 1 on, the same ones on the level below."""

    fine: tuple[Array, ...]
    coarse: tuple[Array, ...]

    @property
    def changes(self) -> list[Array]:
        return [
            self.fine[0],
            *(fine - coarse for fine, coarse in zip(self.fine[1:], self.coarse, strict=True)),
        ]

    @property
    def mean(self) -> float:
        return float(sum(change.mean() for change in self.changes))

    @property
    def variance(self) -> float:
        return max(
            0.0, float(sum(x.var(ddof=1) for x in self.fine) - sum(x.var(ddof=1) for x in self.coarse))
        )

    @property
    def standard_error(self) -> float:
        return float(np.linalg.norm([replicate_error(change) for change in self.changes]))

    @cached_property
    def _values(self) -> Array:
        """Evenly spaced quantiles of the telescoped distribution function, made to rise."""
        values = np.concatenate([*self.fine, *self.coarse])
        masses = [
            np.full(len(x), sign / len(x)) for sign, side in ((1, self.fine), (-1, self.coarse)) for x in side
        ]
        order, count = np.argsort(values), len(self.fine[0])
        cumulative = np.cumsum(np.concatenate(masses)[order])
        rising = (np.maximum.accumulate(cumulative) + np.minimum.accumulate(cumulative[::-1])[::-1]) / 2
        return values[order][
            np.searchsorted(rising, (np.arange(count) + 0.5) / count).clip(max=len(values) - 1)
        ]
