"""Complex solutions and outputs, held as their real and imaginary parts."""

from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.solutions.base import Errors, OutputStatistics, Solution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realisations import Realisations

_UNITS = np.array([1, 1j])


@dataclass(frozen=True, eq=False, repr=False)
class ComplexSolution(Solution):
    """A complex field. `parts` is the real solution whose first component axis is (real, imaginary)."""

    parts: MeshSolution
    info: dict[str, Any]
    outputs: dict[str, OutputStatistics]

    @property
    def mesh(self) -> Mesh:
        return self.parts.mesh

    @property
    def space_dim(self) -> int:
        return self.parts.space_dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.parts.value_shape[1:]

    @property
    def _split(self) -> tuple[int, int]:
        """The shape of one value of `parts`, with the components of each part flattened."""
        return 2, prod(self.value_shape)

    def _mean(self, p: Array) -> Array:
        return _UNITS @ self.parts.mean(p).reshape(len(p), *self._split)

    def _variance(self, p: Array) -> Array:
        return self._flat(self.parts.variance(p).sum(axis=1))

    def _covariance(self, p: Array, q: Array) -> Array:
        return self._cross_covariance(self, p, q)

    def _cross_covariance(self, other: Solution, p: Array, q: Array) -> Array:
        is_complex = isinstance(other, ComplexSolution)
        real = self.parts.cross_covariance(other.parts if is_complex else other, p, q)
        real = real.reshape(len(p), len(q), *self._split, 1 + is_complex, prod(other.value_shape))
        return np.einsum("i,nmiajb,j->nmab", _UNITS, real, _UNITS[: 1 + is_complex].conj())

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return _UNITS @ self.parts.draw(p, n, rng).reshape(n, len(p), *self._split)

    def _on_mesh(self, question: str) -> Solution:
        return self.parts

    def _real_only(self, *_: object, **__: object) -> NoReturn:
        """Refuse, because only a real field answers this: ask `solution.parts`."""
        raise InputError(
            "this solution is complex: ask `solution.parts`, which has its real and imaginary part"
        )

    _quantile = _exceedance = sobol = to_chaospy = _real_only
    cumulant = characteristic_function = karhunen_loeve = _real_only

    def _standard_error(self, p: Array, of: str) -> Array:
        return self._flat(np.linalg.norm(self.parts.standard_error(p, of=of), axis=1))

    def gradient(self) -> Solution:
        parts = self.parts.gradient()
        assert isinstance(parts, MeshSolution)
        return ComplexSolution(parts, self.info, {})


@dataclass(frozen=True, eq=False)
class ComplexOutput(OutputStatistics):
    """A complex random number. Questions about its distribution go to `real` and `imag`."""

    real: OutputStatistics
    imag: OutputStatistics

    # The base class says float, so that users can compare the mean of a real output with a number.
    @property
    def mean(self) -> complex:  # type: ignore[override]
        return complex(self.real.mean, self.imag.mean)

    @property
    def variance(self) -> float:
        return self.real.variance + self.imag.variance

    @property
    def standard_error(self) -> float:
        return float(np.hypot(self.real.standard_error, self.imag.standard_error))

    @property
    def error(self) -> Errors:
        return Errors(*np.hypot(self.real.error, self.imag.error).tolist())

    @property
    def _realisations(self) -> Realisations:
        raise self._refusal()

    def _refusal(self, question: str = "", cure: str = "") -> InputError:
        return InputError("this output is complex: ask its `.real` and `.imag`")
