"""A solution as a polynomial chaos expansion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis, SobolIndices
from sgfem.solutions.empirical import in_blocks, quantiles
from sgfem.solutions.on_mesh import MeshSolution, inner_products

_POWER = 14  # quantiles and probabilities of a field come from 2^14 evenly spread values of the expansion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChaosSolution(MeshSolution):
    coefficients: Array  # (unknowns, terms)
    basis: Basis

    def _at(self, p: Array) -> Array:
        """(points, c, terms)."""
        return self._probe(p)(self.coefficients)

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.coefficients[:, 0])

    def _variance(self, p: Array) -> Array:
        def variance(points: Array) -> Array:
            scatter = self._at(points)[..., 1:]
            return np.einsum("nct,nct->nc", scatter, scatter)

        return in_blocks(variance, len(self.basis), p)

    def _covariance(self, p: Array, q: Array) -> Array:
        return inner_products(self._at(p)[..., 1:], self._at(q)[..., 1:])

    def _realise(self, p: Array, normals: Array) -> Array:
        at = self._at(p)
        return self.basis.realise(at.reshape(-1, at.shape[2]), normals).reshape(len(normals), *at.shape[:2])

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self._realise(p, rng.standard_normal((n, len(self.basis.groups))))

    def _realisations(self, p: Array) -> Array:
        self.basis.require_settled(self._at(p).reshape(-1, len(self.basis)))
        return self._realise(p, self.basis.quasi_random(_POWER))

    def _quantile(self, p: Array, q: Array) -> Array:
        if self.basis.gaussian:
            return super()._quantile(p, q)
        return in_blocks(lambda at: quantiles(self._realisations(at), q), 2**_POWER, p)

    def _exceedance(self, p: Array, level: Array) -> Array:
        if self.basis.gaussian:
            return super()._exceedance(p, level)
        return in_blocks(lambda at, bar: np.mean(self._realisations(at) > bar, axis=0), 2**_POWER, p, level)

    def sobol(self, p: ArrayLike) -> SobolIndices:
        """`.first` and `.total`, each (points, ..., variables), with the variables' `.names`."""
        at = self._at(self._points(p))
        first, total, names = self.basis.sobol(at.reshape(-1, at.shape[2]))
        shape = len(at), *self.value_shape, len(names)
        return SobolIndices(first.reshape(shape), total.reshape(shape), names)

    def to_chaospy(self, p: ArrayLike) -> tuple[Any, Any]:
        """The polynomial (points, ...) in the standardised variables, and their joint distribution."""
        at = self._at(self._points(p))
        return self.basis.to_chaospy(at.reshape(len(at), *self.value_shape, -1))

    def _root(self) -> Array:
        return self.coefficients[:, 1:]
