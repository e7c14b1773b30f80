"""The questions that every solution answers, whichever method made it."""

from abc import ABC, abstractmethod
from math import prod
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.inputs import generator


def probabilities(q: ArrayLike) -> Array:
    levels = checks.finite("q", q)
    if levels.ndim > 1 or np.any((levels <= 0) | (levels >= 1)):
        raise InputError(f"q must be a probability strictly between 0 and 1, or a list of those, not {q!r}")
    return levels


def normal_quantile(mean: Array, std: Array, q: Array) -> Array:
    return mean + np.multiply.outer(ndtri(q), std)


def normal_exceedance(mean: Array, std: Array, level: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(std > 0, ndtr((mean - level) / std), mean > level)


class Solution(ABC):
    """The statistics of a random field.

    Points are (n, dim). A field whose values have the shape S (`()` for a scalar, `(c,)` for a vector)
    answers (n, *S), and its covariance is (n, m, *S, *S).

    A subclass sees checked points, and values flattened to c = prod(S) components.
    """

    info: dict[str, Any]
    outputs: dict[str, Any]

    @property
    @abstractmethod
    def space_dim(self) -> int: ...

    @property
    @abstractmethod
    def value_shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def _mean(self, p: Array) -> Array:
        """(n, c)."""

    @abstractmethod
    def _variance(self, p: Array) -> Array:
        """(n, c)."""

    @abstractmethod
    def _covariance(self, p: Array, q: Array) -> Array:
        """(n, m, c, c)."""

    @abstractmethod
    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        """(n, points, c)."""

    def _quantile(self, p: Array, q: Array) -> Array:
        """(*q.shape, n, c). This default holds for a Gaussian field."""
        return normal_quantile(self._mean(p), np.sqrt(self._variance(p)), q)

    def _exceedance(self, p: Array, level: Array) -> Array:
        """(n, c), for levels (n, c). This default holds for a Gaussian field."""
        return normal_exceedance(self._mean(p), np.sqrt(self._variance(p)), level)

    def _points(self, p: ArrayLike) -> Array:
        return checks.as_points(p, self.space_dim)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], *self.value_shape)

    def mean(self, p: ArrayLike) -> Array:
        return self._shaped(self._mean(self._points(p)))

    def variance(self, p: ArrayLike) -> Array:
        """E|u − E u|², for each component."""
        return self._shaped(self._variance(self._points(p)))

    def std(self, p: ArrayLike) -> Array:
        return np.sqrt(self.variance(p))

    def covariance(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The centred E[u(p)·conj(u(q))ᵀ], in Cartesian components."""
        first = self._points(p)
        values = self._covariance(first, first if q is None else self._points(q))
        return values.reshape(*values.shape[:2], *self.value_shape, *self.value_shape)

    def correlation(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The covariance over the two standard deviations; NaN where one of them is 0."""
        first = self._points(p)
        second = first if q is None else self._points(q)
        covariance = self.covariance(first, q)
        scale = np.sqrt(np.einsum("na,mb->nmab", self._variance(first), self._variance(second)))
        scale = scale.reshape(covariance.shape)
        return np.divide(covariance, scale, out=np.full_like(covariance, np.nan), where=scale > 0)

    def sample(self, p: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """n realisations at the points, as (n, points, ...)."""
        at, n = self._points(p), checks.count("n", n)
        checks.require_memory(
            16 * n * len(at) * prod(self.value_shape), f"{n:,} samples", "Draw them in batches."
        )
        return self._shaped(self._sample(at, n, generator(seed)))

    def quantile(self, p: ArrayLike, q: ArrayLike) -> Array:
        """The value that u stays below with probability q. A list of q adds a leading axis."""
        return self._shaped(self._quantile(self._points(p), probabilities(q)))

    def exceedance(self, p: ArrayLike, level: ArrayLike) -> Array:
        """P(u > level), for one level or one for each value."""
        at, levels = self._points(p), checks.finite("level", level)
        shape = (len(at), *self.value_shape)
        try:
            levels = np.broadcast_to(levels, shape)
        except ValueError:
            raise InputError(f"level must be a number or fit the shape {shape}, not {levels.shape}") from None
        return self._shaped(self._exceedance(at, levels.reshape(len(at), prod(self.value_shape))))

    def _refusal(self, question: str, cure: str) -> InputError:
        return InputError(f"this solution ({self.info['method']}) has no {question}: {cure}")

    def gradient(self) -> "Solution":
        """The gradient, as a solution; its last axis is the direction."""
        raise self._refusal("gradient", "only the unknown of an equation has one")

    def strain(self) -> "Solution":
        """The strain, as a solution: (11, 22, 33, 12, 23, 31) or (11, 22, 12), with engineering shears."""
        raise self._refusal("strain", "only a displacement, the solution of Elasticity, has one")

    def stress(self) -> "Solution":
        """The stress, as a solution, in the order of `strain`."""
        raise self._refusal("stress", "only a displacement, the solution of Elasticity, has one")

    def sobol(self, p: ArrayLike) -> Any:
        raise self._refusal("Sobol indices", "solve with Galerkin or Collocation")

    def to_chaospy(self, p: ArrayLike) -> Any:
        raise self._refusal("chaos expansion", "solve with Galerkin or Collocation")

    def standard_error(self, p: ArrayLike) -> Array:
        raise self._refusal("sampling error", "solve with MonteCarlo or Multilevel to get one")

    def write(self, path: str | PathLike[str]) -> None:
        raise self._refusal("mesh to write", "evaluate it at points, or solve the problem on a mesh")

    def plot(self, *args: Any, **options: Any) -> Any:
        raise self._refusal("mesh to draw on", "evaluate it at points, or solve the problem on a mesh")

    def save(self, path: str | PathLike[str]) -> None:
        """Store the solution as HDF5, for `sgfem.load`. An earlier file stays whole if this fails."""
        from sgfem.io.hdf5 import save

        save(self, path)

    def __repr__(self) -> str:
        facts = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.info.items()
                 if isinstance(v, str | int | float))  # fmt: skip
        values = f"values {self.value_shape}" if self.value_shape else "scalar"
        outputs = f"; outputs {', '.join(self.outputs)}" if self.outputs else ""
        return f"<Solution in {self.space_dim}D, {values}: {', '.join(facts)}{outputs}>"
