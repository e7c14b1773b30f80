"""The coupled Galerkin system of one index set, and its solution.

The operator is Σ Bᵀ·Ĝ·B, with Ĝ = E[G ψ_α ψ_β] at each point. With L the mean operator, the preconditioner
is L⁻¹·(Σ Bᵀ·Ĝ⁻¹·B)·L⁻¹ where a field knows its inverse, and L⁻¹ otherwise.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from sgfem import progress
from sgfem.aliases import Array
from sgfem.chaos import programs
from sgfem.chaos.indices import IndexSet
from sgfem.chaos.operator import ChaosOperator, CoefficientBlock, colouring
from sgfem.chunks import chunks, spans
from sgfem.fem.model import Model
from sgfem.fem.terms import Term
from sgfem.linalg.cellwise import Strains
from sgfem.linalg.cg import LinearMap, conjugate_gradients
from sgfem.linalg.lanes import LANES, as_block, block, padded
from sgfem.linalg.threads import parallel, threads
from sgfem.methods.expansions import Expansion
from sgfem.outputs.base import Functional, Name
from sgfem.stochastic.discrete_field import CoefficientPoints, DatumPoints
from sgfem.stochastic.variables import Variables

# From the solution on fewer terms, the residual falls by this at least, to show what the new terms change.
_RESTART_REDUCTION = 0.01

Blocks = dict[Term, list[CoefficientBlock]]


def galerkin_memory(model: Model, terms: int, variables: int, linear: int) -> int:
    """The bytes that a solve needs, with `linear` variables of Gaussian data."""
    iteration = 5 * model.space.size  # the blocks of conjugate gradients
    result = (model.space.size + model.stress_rows) * (1 + linear) if linear else model.stress_rows
    matrices = any(zone.mean.ndim > 1 for term in model.operator.random for zone in term.random)
    scratch = LANES * threads() * (15 if matrices else 3)
    index_set = 2 * variables + 100
    return 8 * padded(terms) * (iteration + result + scratch + index_set)


class CoupledSystem:
    """The Galerkin equations of a model in some variables, which can be solved on any index set."""

    def __init__(self, model: Model, variables: Variables, outputs: Mapping[Name, Functional]) -> None:
        self.model, self.variables, self.outputs = model, variables, outputs
        self._colours = {
            term: colouring(term.dofs, KDTree(term.rule.points[:, 0], leafsize=4).indices)
            for term in model.operator.random
        }

    def _blocks(self, terms: IndexSet, inverse: bool = False) -> Blocks:
        """Ĝ on the patches of each field, or an approximate inverse of it where one is known."""
        blocks: Blocks = defaultdict(list)
        for field, variables in self.variables.ranges:
            assert field.amplitudes is not None
            for part, at in field.slices:
                if not isinstance(part, CoefficientPoints):
                    continue
                if inverse:
                    found = part.marginal.division(terms, variables, field.amplitudes[at])
                else:
                    found = part.marginal.multiplication(
                        terms, variables, field.families, field.amplitudes[at]
                    )
                if found:
                    program, parameters = found
                    values = np.column_stack([np.ones(len(parameters)), parameters])
                    values = values.reshape(len(part.members), -1, values.shape[1])
                    damping = np.ones(len(part.points)) if field.damping is None else field.damping[at]
                    scales = (1 / damping if inverse else damping).reshape(len(part.members), -1)
                    blocks[part.term].append(CoefficientBlock(part.members, program, values, scales))
        return blocks

    def _term(
        self, term: Term, terms: IndexSet, blocks: Blocks, test: Strains | None = None
    ) -> ChaosOperator:
        """The operator of one term. Where it has no block, Ĝ is the identity."""
        rest, own = np.ones(len(term.B), bool), blocks[term]
        for covered in own:
            rest[covered.cells] = False
        if rest.any():
            ones = np.ones((rest.sum(), term.B.shape[1], 1))
            own = [
                *own,
                CoefficientBlock(np.flatnonzero(rest), programs.identity(terms), ones, ones[..., 0].copy()),
            ]
        trial = Strains(term.B, term.dofs)
        return ChaosOperator(test or trial, trial, self._colours[term], own)

    def operator(self, terms: IndexSet, blocks: Blocks | None = None) -> LinearMap:
        """The Galerkin operator on blocks (unknowns, terms)."""
        blocks, deterministic = blocks or self._blocks(terms), self.model.operator.deterministic
        random = [self._term(term, terms, blocks) for term in self.model.operator.random]

        def apply(x: Array, out: Array) -> None:
            if deterministic is None:
                parallel(lambda rows: out[rows].fill(0), spans(len(out), 8), work=out.size)
            else:
                out[:] = deterministic @ x
            for term in random:
                term.add(x, out)

        return apply

    def _preconditioner(self, terms: IndexSet) -> LinearMap:
        mean = self.model.system.inverse.approximate
        # The faults of a poor multigrid cycle would count twice, which costs more than Ĝ⁻¹ saves.
        if mean.poor or not (blocks := self._blocks(terms, inverse=True)):
            return mean
        middle, inner = self.operator(terms, blocks), block(self.model.space.size, len(terms))

        def precondition(r: Array, z: Array) -> None:
            mean(r, inner)
            middle(inner, z)
            mean(z, z)

        return precondition

    def _right_sides(self, terms: IndexSet) -> Iterator[tuple[Array, Array]]:
        """The terms in which the data have a part, with their stacked data vectors as columns.

        The mean and the data that are not Gaussian come first, and then each variable of the Gaussian ones.
        """
        columns, vectors = [np.zeros(1, int)], [np.zeros((len(self.model.data.rows.stacked), 1))]
        for field, variables in self.variables.ranges:
            for part, at in field.slices:
                if isinstance(part, DatumPoints) and field.amplitudes is not None:
                    own, values = part.marginal.chaos(terms, variables, field.amplitudes[at])
                    columns.append(own)
                    vectors.append(part.loads @ values)
        yield np.concatenate(columns), np.hstack(vectors)
        for vector in self.variables.data.columns():
            yield np.zeros(1, int), vector[:, None]

    def solve(self, terms: IndexSet, rtol: float, start: Expansion | None = None) -> Expansion:
        """The expansion on the terms, without its stresses. `start` is one on a leading part of them."""
        model, system, size = self.model, self.model.system, self.model.space.size
        maps = (self.operator(terms), self._preconditioner(terms)) if model.operator.random else None
        sides, known = 1 + self.variables.data.size, len(start.basis.terms) if start else 0
        unknowns, outputs = (
            np.empty((size, sides, len(terms))),
            np.empty((len(self.outputs), sides, len(terms))),
        )
        iterations = 0
        with progress.bar(f"Galerkin, {len(terms):,} terms", unit="iteration") as bar:

            def report(residual: float) -> None:
                bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
                bar.update()

            for side, (columns, data) in enumerate(self._right_sides(terms)):
                loads, values = system.split(data)
                if side == 0:
                    loads[:, 0], values[:, 0] = model.data.loads, model.values

                # Start from the earlier solution, and in the new terms from that of the mean operator.
                x, new = block(size, len(terms)), columns >= known
                if start:
                    x[:, :known] = start.unknowns[:, side * known : (side + 1) * known]
                    if side == 0:
                        x[:, 0] -= model.datum
                if new.any():
                    x[:, columns[new]] = system.solve(loads[:, new], values[:, new])

                if maps is None:  # the start is the solution; a complex one has no outputs that read forces
                    forces = x if system.complex else model.operator.mean @ x
                else:
                    forces, reduction = block(*x.shape), _RESTART_REDUCTION if start else 0.0
                    forces[:, columns] = loads = system.compatible(loads)
                    count = conjugate_gradients(*maps, x, forces, rtol, True, report, reduction=reduction)
                    iterations = max(iterations, count)
                    forces[:, columns] -= loads
                    forces *= -1  # from the residual to K·x, whose fixed rows hold the reactions
                x = system.centred(x)
                if side == 0:
                    x[:, 0] += model.datum
                outputs[:, side] = self._outputs(x, forces, columns, data, side == 0)[:, : len(terms)]
                del forces  # before the result takes its memory
                unknowns[:, side] = x[:, : len(terms)]
        basis = self.variables.basis(terms)
        return Expansion(basis, unknowns.reshape(size, -1), None, outputs.reshape(-1, len(basis)), iterations)

    def _outputs(self, x: Array, forces: Array, columns: Array, data: Array, with_mean: bool) -> Array:
        values = np.zeros((len(self.outputs), x.shape[1]))
        for row, functional in zip(values, self.outputs.values(), strict=True):
            row[:] = functional(x, lambda: forces, None)
            if functional.on_data is not None:
                row[columns] += functional.on_data @ data
            if with_mean:
                row[0] += functional.offset
        return values

    def with_stresses(self, expansion: Expansion) -> Expansion:
        """The expansion with the exact projection of its random stress on its terms."""
        model, terms = self.model, expansion.basis.terms
        if not model.random_stress:
            return expansion
        operator = self._term(model.operator.terms[0], terms, self._blocks(terms), model.stress_test)
        stresses = np.empty((model.stress_rows, len(expansion.basis)))
        for side in chunks(len(expansion.basis), 1, len(terms)):
            part = block(model.stress_rows, len(terms))
            unknowns = as_block(expansion.unknowns[:, side])
            if side.start == 0:
                unknowns[:, 0] -= model.datum
            operator.add(unknowns, part)
            stresses[:, side] = part[:, : len(terms)]
        outputs = expansion.outputs.copy()
        for row, functional in zip(outputs, self.outputs.values(), strict=True):
            if functional.on_stresses is not None:
                row[:] = functional.on_stresses @ stresses
        return replace(expansion, stresses=stresses, outputs=outputs)
