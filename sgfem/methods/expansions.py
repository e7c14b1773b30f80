"""The coefficients that Galerkin and collocation find, and the solution that is made from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis
from sgfem.chaos.indices import IndexSet
from sgfem.fem.model import Model
from sgfem.methods.base import Request
from sgfem.outputs.base import Functional, Name, discretised, resolution
from sgfem.solutions.chaos import ChaosSolution
from sgfem.solutions.output_statistics import ChaosOutput
from sgfem.stochastic.variables import Variables

_RTOL = 1e-8  # of the linear solves that `resolution` allows for
_MARGIN = 10  # times `resolution`: the errors of many terms add up, and a sparse grid amplifies them


@dataclass(frozen=True, eq=False)
class Expansion:
    """The chaos coefficients (rows, terms) of the unknowns, the random stress and the outputs."""

    basis: Basis
    unknowns: Array
    stresses: Array | None
    outputs: Array
    iterations: int = 0  # the most that any of its linear solves took

    def rows(self, rows: Array) -> Array:
        """Those rows of the unknowns, stresses and outputs, as if they were stacked."""
        found, first = np.empty((len(rows), len(self.basis))), 0
        for part in (self.unknowns, self.stresses, self.outputs):
            if part is not None:
                own = (rows >= first) & (rows < first + len(part))
                found[own], first = part[rows[own] - first], first + len(part)
        return found

    def embedded(self, variables: Variables, places: Array) -> "Expansion":
        """The same polynomials in more variables, among which the present ones have the given numbers."""
        polynomial, linear = np.split(places, [self.basis.terms.variables])
        indices = np.zeros((len(self.basis.terms), variables.count), np.uint8)
        indices[:, polynomial] = self.basis.terms.indices
        basis, sides = variables.basis(IndexSet(indices)), np.append(0, 1 + linear - variables.count)
        columns = (sides[:, None] * len(indices) + np.arange(len(indices))).ravel()

        def placed(part: Array) -> Array:
            values = np.zeros((len(part), len(basis)))
            values[:, columns] = part
            return values

        stresses = None if self.stresses is None else placed(self.stresses)
        return Expansion(basis, placed(self.unknowns), stresses, placed(self.outputs), self.iterations)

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


def with_noise(solution: ChaosSolution, request: Request, rtol: float = _RTOL) -> ChaosSolution:
    """Return the solution with the deviations that rounding, or solves to `rtol`, may cause in it."""

    def typical(coefficients: Array) -> Array:
        return coefficients.sum(axis=-1, keepdims=True)  # the mean alone may be 0

    def without_datum(coefficients: Array) -> float:
        return factor * resolution(np.append(typical(coefficients), 0.0))

    factor, u = _MARGIN * max(1.0, rtol / _RTOL), typical(solution.coefficients)
    outputs, stress = {}, solution.random_stress
    for name, output in discretised(request.outputs, request.model).items():
        own = solution.outputs[name]
        if isinstance(output, Functional):
            noise = factor * (output.resolution(request.model, u) + resolution(typical(own.coefficients)))
        else:
            noise = without_datum(np.array([own.mean]))
        outputs[name] = replace(own, noise=noise)
    if isinstance(stress, ChaosSolution):
        stress = replace(stress, noise=without_datum(stress.coefficients))
    return replace(solution, outputs=outputs, random_stress=stress, noise=factor * resolution(u))
