"""The coupled Galerkin system of one index set, and its solution.

The operator is Bᵀ·Ĝ·B, with Ĝ = E[G ψ_α ψ_β] at each point. With L = BᵀB the mean operator, the
preconditioner is L⁻¹·Bᵀ·Ĝ⁻¹·B·L⁻¹ where a law knows its inverse, and L⁻¹ otherwise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgfem import progress
from sgfem.aliases import Array
from sgfem.chaos import programs
from sgfem.chaos.indices import IndexSet
from sgfem.chaos.operator import ChaosOperator, Law, Strains, colouring
from sgfem.fem.model import Model
from sgfem.linalg.cg import Operator, conjugate_gradients
from sgfem.linalg.lanes import LANES, as_block, block, padded
from sgfem.linalg.threads import threads
from sgfem.outputs.scalars import Functional
from sgfem.solutions.chaos import ChaosSolution
from sgfem.stochastic.variables import Variables, chaos_solution, stress_rows


def galerkin_memory(model: Model, terms: int, variables: int, linear: int) -> int:
    """Bytes for the five blocks of the iteration, the result with its stresses, and the index set."""
    rows, result = model.space.size, (model.space.size + stress_rows(model)) * (1 + linear)
    scratch = 8 * LANES * threads() * (3 + 12 * any(piece.mean.ndim > 1 for piece in model.random_pieces))
    return padded(terms) * (
        8 * (5 * rows + (result if linear else result - rows)) + 16 * variables + scratch + 800
    )


@dataclass(frozen=True, eq=False)
class Expansion:
    """Coefficients as (rows, 1 + variables of Gaussian data, terms)."""

    terms: IndexSet
    unknowns: Array
    outputs: Array
    iterations: int


class CoupledSystem:
    def __init__(self, model: Model, variables: Variables, outputs: dict[Any, Functional]) -> None:
        self.model, self.variables, self.outputs = model, variables, outputs
        if model.stiffness and model.random_pieces:
            self._strains = Strains(model.stiffness.B, model.space.dofs)
            self._colours = colouring(model.space.dofs, model.stiffness.order)

    def _laws(self, terms: IndexSet, inverse: bool = False) -> list[Law]:
        pairs = zip(self.variables.germs, self.variables.ranges, strict=True)
        return [law for germ, at in pairs for law in (germ.inverse_laws if inverse else germ.laws)(terms, at)]

    def operator(
        self, terms: IndexSet, laws: list[Law] | None = None, test: Strains | None = None
    ) -> ChaosOperator:
        laws = self._laws(terms) if laws is None else laws
        rest = np.setdiff1d(
            np.arange(len(self._strains.B)), np.concatenate([law.cells for law in laws]), True
        )
        plain = [Law(rest, programs.identity(terms), np.ones((len(rest), self._strains.B.shape[1], 1)))]
        return ChaosOperator(
            test or self._strains, self._strains, self._colours, laws + plain * bool(len(rest))
        )

    def _preconditioner(self, terms: IndexSet) -> Operator:
        mean = self.model.system.inverse.approximate
        # The faults of a poor multigrid cycle would count twice, which costs more than Ĝ⁻¹ saves.
        if mean.poor or not (laws := self._laws(terms, inverse=True)):
            return mean
        middle, inner = self.operator(terms, laws), block(self.model.space.size, len(terms))

        def precondition(r: Array, z: Array) -> None:
            mean(r, inner)
            middle(inner, z)
            mean(z, z)

        return precondition

    def _data(self, terms: IndexSet) -> tuple[Array, Array]:
        """The terms in which the data have a part, zero first, and their random data vectors there."""
        columns, vectors = [np.zeros(1, int)], [np.zeros((self.model.data.length, 1))]
        for germ, variables in zip(self.variables.germs, self.variables.ranges, strict=True):
            for site, at in zip(germ.sites, germ.spans, strict=True):
                if site.loads is not None:
                    own, values = germ.chaos(terms, variables, at)
                    columns.append(own)
                    vectors.append(site.loads @ values)
        return np.concatenate(columns), np.hstack(vectors)

    def solve(self, terms: IndexSet, rtol: float, start: Expansion | None = None) -> Expansion:
        """`start` is the expansion on a leading part of the terms."""
        model, system, count = self.model, self.model.system, len(terms)
        pair = (self.operator(terms), self._preconditioner(terms)) if model.random_pieces else None
        families = 1 + self.variables.data.size
        unknowns = np.empty((model.space.size, families, count))
        outputs, iterations = np.zeros((len(self.outputs), families, count)), 0
        reduction = 0.01 if start else 0.0  # enough to measure what the new terms change
        gaussian = self.variables.data.columns()
        with progress.bar(f"Galerkin, {count:,} terms", unit="iteration") as bar:

            def report(residual: float) -> None:
                bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
                bar.update()

            for family in range(families):
                columns, data = (np.zeros(1, int), next(gaussian)[:, None]) if family else self._data(terms)
                loads, values = system.split(data)
                if not family:
                    loads[:, 0], values[:, 0] = model.data.loads, model.data.values
                x = block(model.space.size, count)
                if start:
                    x[:, : len(start.terms)] = start.unknowns[:, family]
                fresh = columns >= (len(start.terms) if start else 0)
                if fresh.any():
                    x[:, columns[fresh]] = system.solve(loads[:, fresh], values[:, fresh])
                if pair:
                    forces = block(*x.shape)
                    forces[:, columns] = loads = system.compatible(loads)
                    iterations = max(
                        iterations,
                        conjugate_gradients(*pair, x, forces, rtol, True, report, reduction=reduction),
                    )
                    forces[:, columns] -= (
                        loads  # from the residual to −K·u, whose fixed rows are the reactions
                    )
                    x = system.centred(x)
                for row, functional in zip(outputs[:, family], self.outputs.values(), strict=True):
                    row[:] = (functional.on_solution @ x)[:count]
                    if (weights := functional.on_forces) is not None:
                        row += (-weights @ forces if pair else (system.matrix @ weights) @ x)[:count]
                    if functional.on_data is not None:
                        row[columns] += functional.on_data @ data
                    row[0] += functional.offset * (not family)
                forces = x[:0]  # let go of it before the result takes its memory
                unknowns[:, family] = x[:, :count]
        return Expansion(terms, unknowns, outputs, iterations)

    def _stresses(self, expansion: Expansion) -> Array | None:
        """Their exact projection on the terms."""
        if not (rows := stress_rows(self.model)):
            return None
        assert self.model.stiffness and self.model.view.elastic
        test = Strains(self.model.stiffness.stress_test(), self.model.view.elastic.stress_space.dofs)
        operator, (_, families, count) = self.operator(expansion.terms, test=test), expansion.unknowns.shape
        stresses, part = np.empty((rows, families, count)), block(rows, count)
        for family in range(families):
            operator(as_block(expansion.unknowns[:, family]), part)
            stresses[:, family] = part[:, :count]
        return stresses.reshape(rows, -1)

    def solution(self, expansion: Expansion, info: dict[str, Any]) -> ChaosSolution:
        basis = self.variables.basis(expansion.terms)
        outputs = {name: row.ravel() for name, row in zip(self.outputs, expansion.outputs, strict=True)}
        info = {"degree": int(expansion.terms.degrees.max()), "iterations": expansion.iterations, **info}
        coefficients = expansion.unknowns.reshape(self.model.space.size, -1)
        return chaos_solution(self.model, basis, coefficients, self._stresses(expansion), outputs, info)
