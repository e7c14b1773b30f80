"""The von Mises stress, which is not linear in the solution and is read from realisations of the stress."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.fem.evaluation import von_mises
from sgfem.solutions.empirical import in_blocks, replicate_error
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realised import RealisedSolution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VonMisesSolution(RealisedSolution):
    stress_field: MeshSolution

    @property
    def value_shape(self) -> tuple[int, ...]:
        return ()

    def _width(self) -> int:
        return 2**16  # some thousands of realisations of six components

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
        return in_blocks(lambda at: self._realisations(at).mean(axis=0), self._width(), p)

    def _variance(self, p: Array) -> Array:
        return in_blocks(lambda at: self._realisations(at).var(axis=0, ddof=1), self._width(), p)

    def standard_error(self, p: ArrayLike) -> Array:
        """Of the mean, if the realisations were independent; evenly spread ones do better."""
        return self._shaped(
            in_blocks(lambda at: replicate_error(self._realisations(at)), self._width(), self._points(p))
        )
