"""Complex solutions and outputs, held as their real and imaginary parts."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.solutions.base import Solution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.output_statistics import Scalar

_UNITS = np.array([1, 1j])


@dataclass(frozen=True, eq=False, repr=False)
class ComplexSolution(Solution):
    """`parts` is the real solution whose first component axis is (real part, imaginary part)."""

    parts: MeshSolution
    info: dict[str, Any]
    outputs: dict[str, Any]

    @property
    def mesh(self) -> Mesh:
        return self.parts.mesh

    @property
    def space_dim(self) -> int:
        return self.parts.space_dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.parts.value_shape[1:]

    def _split(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], 2, values.shape[-1] // 2)

    def _mean(self, p: Array) -> Array:
        return _UNITS @ self._split(self.parts._mean(p))

    def _variance(self, p: Array) -> Array:
        return self._split(self.parts._variance(p)).sum(axis=1)

    def _covariance(self, p: Array, q: Array) -> Array:
        real = self._split(self.parts._covariance(p, q))
        real = real.reshape(len(p), len(q), *real.shape[-2:], *real.shape[-2:])
        return np.einsum("i,nmiajb,j->nmab", _UNITS, real, _UNITS.conj())

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return _UNITS @ self._split(self.parts._sample(p, n, rng))

    def _real_only(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "this solution is complex: ask `solution.parts`, which has its real and imaginary part"
        )

    _quantile = _exceedance = sobol = to_chaospy = _real_only
    cumulant = characteristic_function = karhunen_loeve = _real_only

    def standard_error(self, p: ArrayLike) -> Array:
        return np.linalg.norm(self.parts.standard_error(p), axis=1)

    def gradient(self) -> Solution:
        parts = self.parts.gradient()
        assert isinstance(parts, MeshSolution)
        return ComplexSolution(parts, self.info, {})

    def write(self, path: str | PathLike[str]) -> None:
        """The real and the imaginary part are components 0 and 1."""
        self.parts.write(path)

    def plot(self, *args: Any, **options: Any) -> Any:
        """The real and the imaginary part are components 0 and 1."""
        return self.parts.plot(*args, **options)


@dataclass(frozen=True, eq=False)
class ComplexOutput:
    real: Scalar
    imag: Scalar

    @property
    def mean(self) -> complex:
        return complex(self.real.mean, self.imag.mean)

    @property
    def variance(self) -> float:
        return self.real.variance + self.imag.variance

    @property
    def std(self) -> float:
        return self.variance**0.5

    @property
    def standard_error(self) -> float:
        return float(np.hypot(self.real.standard_error, self.imag.standard_error))

    def quantile(self, *_: Any, **__: Any) -> float:
        raise InputError("this output is complex: ask its `.real` and `.imag`")

    exceedance = density = cumulant = characteristic_function = sobol = to_chaospy = sample = plot = quantile
