"""The coefficients that Galerkin and collocation find, and the solution that is made from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis
from sgfem.fem.model import Model
from sgfem.outputs.base import Name
from sgfem.solutions.chaos import ChaosSolution
from sgfem.solutions.output_statistics import ChaosOutput


@dataclass(frozen=True, eq=False)
class Expansion:
    """The chaos coefficients (rows, terms) of the unknowns, the random stress and the outputs."""

    basis: Basis
    unknowns: Array
    stresses: Array | None
    outputs: Array
    iterations: int = 0  # the most that any of its linear solves took

    def solution(self, model: Model, names: Iterable[Name], info: Mapping[str, object]) -> ChaosSolution:
        stress, basis = None, self.basis
        if model.random_stress and self.stresses is not None:
            stress = ChaosSolution(view=model.random_stress, coefficients=self.stresses, basis=basis)
        return ChaosSolution(
            view=model.view,
            coefficients=self.unknowns,
            basis=basis,
            random_stress=stress,
            outputs={name: ChaosOutput(row, basis) for name, row in zip(names, self.outputs, strict=True)},
            info={"terms": len(basis), "variables": len(basis.groups), **info},
        )
