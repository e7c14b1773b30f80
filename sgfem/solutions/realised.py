"""Solutions whose distribution is read from a set of realisations."""

from abc import abstractmethod

import numpy as np

from sgfem.aliases import Array
from sgfem.solutions.empirical import in_blocks, quantiles
from sgfem.solutions.on_mesh import MeshSolution, inner_products


class RealisedSolution(MeshSolution):
    @abstractmethod
    def _width(self) -> int:
        """About how many numbers `_realisations` needs for each point."""

    def _covariance(self, p: Array, q: Array) -> Array:
        values = self._realisations(np.vstack([p, q]))
        scatter = np.moveaxis(values - values.mean(axis=0), 0, 2) / np.sqrt(len(values) - 1)
        return inner_products(scatter[: len(p)], scatter[len(p) :])

    def _quantile(self, p: Array, q: Array) -> Array:
        return in_blocks(lambda at: quantiles(self._realisations(at), q), self._width(), p)

    def _exceedance(self, p: Array, level: Array) -> Array:
        return in_blocks(
            lambda at, bar: np.mean(self._realisations(at) > bar, axis=0), self._width(), p, level
        )
