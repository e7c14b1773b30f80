"""How each method holds the law of a scalar output. The questions are those of `OutputStatistics`."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.basis import Basis, ChaospyExpansion, SobolIndices
from sgfem.errors import InputError
from sgfem.fields.inputs import generator
from sgfem.fields.jumps import JumpLaw
from sgfem.solutions.base import Errors, OutputStatistics
from sgfem.solutions.distributions import replicate_error
from sgfem.solutions.quasi_random import quasi_random_error
from sgfem.solutions.realisations import Realisations, weighted_quantiles
from sgfem.solutions.tails import ChaosRealisations, LevelRealisations

# The distribution of a chaos output comes from 2^14 to 2^18 realisations: as many as this work allows.
_WORK, _POWERS = 2**26, (14, 18)


def where_random(indices: SobolIndices, random: Array) -> SobolIndices:
    """Return the indices of the values that are `random`, and NaN for those that vary by rounding only."""
    first, total = (np.where(random[..., None], shares, np.nan) for shares in indices[:2])
    kept = SobolIndices(first, total, indices.names)
    if np.any(indices.unexplained):
        kept.unexplained = np.where(random, indices.unexplained, np.nan)[()]
    return kept


@dataclass(frozen=True, eq=False, repr=False)
class LinearOutput(OutputStatistics):
    """An output of `Exact`: a Gaussian, plus jumps that each count with a gain."""

    average: float
    spread: float  # the whole variance
    jumps: tuple[tuple[Array, Array, JumpLaw], ...]  # the gains, exposures and law of each noise with jumps
    known: bool  # whether the law is that, or only two moments are known
    highest: int | None  # the highest cumulant that exists, if there is one

    @property
    def mean(self) -> float:
        return self.average

    @property
    def variance(self) -> float:
        return self.spread

    @property
    def _realisations(self) -> Realisations:
        raise InputError(
            "the data are not Gaussian, so Exact has moments but no distribution: use MonteCarlo"
        )

    def _is_gaussian(self) -> bool:
        return self.known and not self.jumps

    def _require_law(self) -> None:
        if not self.known:
            raise InputError(
                "for lognormal or affine data Exact knows two moments only: use MonteCarlo or Galerkin"
            )

    def _jump_cumulant(self, order: int) -> float:
        """Return the part of a cumulant that is due to the jumps."""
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
        return self._jump_cumulant(order)

    def characteristic_function(self, u: ArrayLike) -> Array:
        self._require_law()
        u = checks.finite("u", u)
        exponent = 1j * u * self.mean - u**2 * (self.variance - self._jump_cumulant(2)) / 2
        for gains, exposure, law in self.jumps:
            exponent = exponent + np.reshape([law.exponent(x * gains) @ exposure for x in u.ravel()], u.shape)
        return np.exp(exponent)


@dataclass(frozen=True, eq=False, repr=False)
class ChaosOutput(OutputStatistics):
    """An output of `Galerkin` or `Collocation`: Σ_α c_α·ψ_α in an orthonormal basis."""

    coefficients: Array  # (terms,); the first is the mean
    basis: Basis
    noise: float = field(default=0.0, kw_only=True)  # a deviation up to this may be rounding

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def variance(self) -> float:
        return float(self.coefficients[1:] @ self.coefficients[1:])

    @property
    def _power(self) -> int:
        return int(np.clip(np.log2(_WORK / max(len(self.basis), len(self.basis.groups))), *_POWERS))

    @cached_property
    def _realisations(self) -> Realisations:
        return ChaosRealisations.of(self.basis, self.coefficients, self._power)

    def sample(self, n: int = 1, seed: int | None = None) -> Array:
        normals = generator(seed).standard_normal((checks.count("n", n), len(self.basis.groups)))
        return self.basis.realise(self.coefficients, normals)

    def sobol(self) -> SobolIndices:
        return where_random(self._sobol(), np.asarray(self.std > self.noise))

    def _sobol(self) -> SobolIndices:
        return self.basis.sobol(self.coefficients)

    def to_chaospy(self) -> ChaospyExpansion:
        return self.basis.to_chaospy(self.coefficients)


class _Deferred:
    """The member `varies`. It may be given as a function, which is called when it is first read."""

    def __set__(self, output: object, value: bool | Callable[[], bool]) -> None:
        vars(output)["varies"] = value

    def __get__(self, output: object, kind: object = None) -> bool:
        if output is None:  # the dataclass asks for the default
            return False
        if callable(value := vars(output)["varies"]):
            value = vars(output)["varies"] = value()
        return value


@dataclass(frozen=True, eq=False, repr=False)
class SampledOutput(OutputStatistics):
    """An output of `MonteCarlo`: its value in each sample."""

    samples: Array
    replicates: int | None = None  # quasi-random sample i belongs to the independent replicate i mod this
    _: KW_ONLY
    varies: _Deferred = _Deferred()  # whether it is random although its samples are alike

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"varies": self.varies}

    @property
    def mean(self) -> float:
        return float(self.samples.mean())

    @property
    def variance(self) -> float:
        return float(self.samples.var(ddof=1))

    @property
    def _realisations(self) -> Realisations:
        return Realisations(self.samples, varies=self.varies)

    @property
    def error(self) -> Errors:
        return Errors(self.standard_error, float(self._realisations.std_error))

    @property
    def standard_error(self) -> float:
        if self.replicates is None:
            return float(replicate_error(self.samples))
        means = [self.samples[r :: self.replicates].mean() for r in range(self.replicates)]
        return float(quasi_random_error(np.array(means), self.samples, len(self.samples)))


@dataclass(frozen=True, eq=False, repr=False)
class MultilevelOutput(OutputStatistics):
    """An output of `Multilevel`: samples on each level, and from level 1 on the same ones a level below."""

    fine: tuple[Array, ...]
    coarse: tuple[Array, ...]
    varies: bool = field(default=False, kw_only=True)  # whether it is random although its samples are alike

    @property
    def changes(self) -> list[Array]:
        """The samples of level 0, and those of fine − coarse on each later level."""
        return [self.fine[0], *(a - b for a, b in zip(self.fine[1:], self.coarse, strict=True))]

    @property
    def mean(self) -> float:
        return float(sum(change.mean() for change in self.changes))

    @property
    def variance(self) -> float:
        telescoped = sum(x.var(ddof=1) for x in self.fine) - sum(x.var(ddof=1) for x in self.coarse)
        return max(0.0, float(telescoped))

    @property
    def standard_error(self) -> float:
        return float(np.linalg.norm([replicate_error(change) for change in self.changes]))

    @cached_property
    def _realisations(self) -> Realisations:
        """Evenly spaced quantiles of the telescoped distribution function, made to rise."""
        count, signs = len(self.fine[0]), [1.0] * len(self.fine) + [-1.0] * len(self.coarse)
        values = weighted_quantiles([*self.fine, *self.coarse], signs, (np.arange(count) + 0.5) / count)
        return LevelRealisations(values, self.fine, self.coarse, varies=self.varies)
