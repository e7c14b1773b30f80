"""Fields that are linear in their unknowns, and the fields that derive from them."""

from dataclasses import replace
from typing import Self

from sgfem.fem.evaluation import View
from sgfem.solutions.base import Solution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.von_mises import VonMisesSolution


class LinearSolution(MeshSolution):
    """A field that is linear in its unknowns, so that a derivative is another view of the same unknowns."""

    def with_view(self, view: View) -> Self:
        """Return the solution that reads another field from these unknowns. It has no outputs."""
        return replace(self, view=view, outputs={}, random_stress=None)

    def gradient(self) -> Solution:
        return self.with_view(self.view.gradient()) if self.primary else super().gradient()

    def strain(self) -> Solution:
        return self.with_view(self.view.strain()) if self.primary and self.view.elastic else super().strain()

    def stress(self) -> Solution:
        if not (self.primary and self.view.elastic):
            return super().stress()
        if self.random_stress is None:
            return self.with_view(self.view.stress(random=False))
        return replace(self.random_stress, info=self.info, rough=self.rough)

    def von_mises(self) -> Solution:
        stress = self if self.view.hooke or self.view.space.broken else self.stress()
        assert isinstance(stress, MeshSolution)
        return VonMisesSolution(view=stress.view, info=self.info, rough=self.rough, stress_field=stress)
