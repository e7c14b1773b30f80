"""The von Mises stress, which is not linear in the solution and is read from realisations of the stress."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem.checks import Array
from sgfem.equations.view import von_mises
from sgfem.solutions.empirical import in_blocks, quantiles, replicate_error
from sgfem.solutions.on_mesh import MeshSolution, inner_products

_WIDTH = 2**16  # numbers for each point: some thousands of realisations of six components


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VonMisesSolution(MeshSolution):
    stress_field: MeshSolution

    @property
    def _shape(self) -> tuple[int, ...]:
        return ()

    def _tolerant(self) -> Self:
        return replace(self, stress_field=self.stress_field._tolerant())

    def _of(self, p: Array, stresses: Array) -> Array:
        assert self.view.elastic
        return von_mises(stresses, self.view.elastic.lateral_in(self.view.at(p).cells))[..., None]

    def _realisations(self, p: Array) -> Array:
        return self._of(p, self.stress_field._realisations(p))

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self._of(p, self.stress_field._sample(p, n, rng))

    def _mean(self, p: Array) -> Array:
        return in_blocks(lambda at: self._realisations(at).mean(axis=0), _WIDTH, p)

    def _variance(self, p: Array) -> Array:
        return in_blocks(lambda at: self._realisations(at).var(axis=0, ddof=1), _WIDTH, p)

    def _covariance(self, p: Array, q: Array) -> Array:
        values = self._realisations(np.vstack([p, q]))
        scatter = np.moveaxis(values - values.mean(axis=0), 0, 2) / np.sqrt(len(values) - 1)
        return inner_products(scatter[: len(p)], scatter[len(p) :])

    def _quantile(self, p: Array, q: Array) -> Array:
        return in_blocks(lambda at: quantiles(self._realisations(at), q), _WIDTH, p)

    def _exceedance(self, p: Array, level: Array) -> Array:
        return in_blocks(lambda at, bar: np.mean(self._realisations(at) > bar, axis=0), _WIDTH, p, level)

    def standard_error(self, p: ArrayLike) -> Array:
        """Of the mean, if the realisations were independent; evenly spread ones do better."""
        return self._shaped(
            in_blocks(lambda at: replicate_error(self._realisations(at)), _WIDTH, self._points(p))
        )
