"""The von Mises stress, which is not linear in the solution and is read from realisations of the stress."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import von_mises
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realisations import Realisations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VonMisesSolution(MeshSolution):
    """The von Mises stress of `stress_field`.

    Its standard error takes the realisations to be independent; evenly spread ones do better than that.
    """

    stress_field: MeshSolution

    @property
    def value_shape(self) -> tuple[int, ...]:
        return ()

    def _width(self) -> int:
        return 2**16  # some thousands of realisations of six components

    def tolerant(self) -> Self:
        return replace(self, poles=(), parent=None, stress_field=self.stress_field.tolerant())

    def _from_stresses(self, p: Array, stresses: Array) -> Array:
        """Turn stresses (n, points, s) into von Mises stresses (n, points, 1)."""
        assert self.view.elastic
        return von_mises(stresses, self.view.elastic.lateral_in(self.view.at(p).cells))[..., None]

    def realisations(self, p: Array) -> Realisations:
        return self.stress_field.realisations(p).mapped(lambda stresses: self._from_stresses(p, stresses))

    def marginals(self, p: Array) -> Realisations:
        return self.stress_field.marginals(p).mapped(lambda stresses: self._from_stresses(p, stresses))

    def varies(self, p: Array) -> Array:
        return self.stress_field.varies(p).max(axis=1, keepdims=True)

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self._from_stresses(p, self.stress_field.draw(p, n, rng))

    def _mean(self, p: Array) -> Array:
        return in_chunks(lambda at: self.realisations(at).mean, self._width(), p)

    def _variance(self, p: Array) -> Array:
        return in_chunks(lambda at: self.realisations(at).variance, self._width(), p)

    def _standard_error(self, p: Array, of: str) -> Array:
        name = "standard_error" if of == "mean" else "std_error"
        return in_chunks(lambda at: getattr(self.realisations(at), name), self._width(), p)
