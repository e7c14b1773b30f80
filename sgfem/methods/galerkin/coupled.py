"""The coupled Galerkin system of one index set, and its solution.

The operator is Σ Bᵀ·Ĝ·B, with Ĝ = E[G ψ_α ψ_β] at each point. With L the mean operator, the preconditioner
is L⁻¹·(Σ Bᵀ·Ĝ⁻¹·B)·L⁻¹ where a field knows its inverse, and L⁻¹ otherwise. The iteration runs in single
precision where that is safe, with the solution and its residual in double.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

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
from sgfem.linalg.cg import LinearMap, conjugate_gradients, mixed_precision_gradients
from sgfem.linalg.lanes import LANES, as_block, block, padded
from sgfem.linalg.threads import parallel, threads
from sgfem.methods.expansions import Expansion
from sgfem.outputs.base import Functional, Name, TermWeights
from sgfem.stochastic.discrete_field import CoefficientPoints, DatumPoints
from sgfem.stochastic.variables import Variables

# Single precision serves while neither the mean operator nor the shifts T(a) magnify its rounding by more
# than these factors. Both are bounds, which the true errors stay well below.
_MESH_MAGNIFIES, _CHAOS_MAGNIFIES = 2e3, 2e4

Blocks = dict[Term, list[CoefficientBlock]]


def galerkin_memory(model: Model, terms: int, variables: int, linear: int) -> int:
    """The bytes that a solve needs, with `linear` variables of Gaussian data."""
    iteration = 5 * model.space.size  # the blocks of conjugate gradients
    result = (model.space.size + model.stress_rows) * (1 + linear) if linear else model.stress_rows
    matrices = any(zone.mean.ndim > 1 for term in model.operator.random for zone in term.random)
    scratch = LANES * threads() * (15 if matrices else 3)
    index_set = 2 * variables + 100
    return 8 * padded(terms) * (iteration + result + scratch + index_set)


def _at_points(term: Term) -> Strains:
    """The strains of a scalar term as unknowns of their own, one at each point."""
    count, q = term.rule.weights.shape
    return Strains(
        np.tile(np.eye(q)[:, None], (count, 1, 1, 1)), np.arange(count * q, dtype=np.int32).reshape(count, q)
    )


@dataclass(frozen=True, eq=False)
class _Loads:
    """A right-hand side, which is zero in most terms: `values` in some `columns`, plus a block if `drawn`."""

    columns: Array
    values: Array
    drawn: Array | None = None

    def less(self, forces: Array) -> None:
        """Turn a block of forces into these loads less them."""
        parallel(lambda rows: np.negative(forces[rows], forces[rows]), spans(len(forces), 8), forces.size)
        forces[:, self.columns] += self.values
        if self.drawn is not None:
            forces += self.drawn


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
        self,
        term: Term,
        terms: IndexSet,
        blocks: Blocks,
        test: Strains | None = None,
        trial: Strains | None = None,
        patches: Array | None = None,
    ) -> ChaosOperator:
        """The operator testᵀ·Ĝ·trial of one term, by default with its B and on all its patches.

        Where it has no block, Ĝ is the identity.
        """
        rest, own = np.ones(len(term.B), bool), blocks[term]
        for covered in own:
            rest[covered.cells] = False
        if rest.any():
            ones = np.ones((rest.sum(), term.B.shape[1], 1))
            own = [
                *own,
                CoefficientBlock(np.flatnonzero(rest), programs.identity(terms), ones, ones[..., 0].copy()),
            ]
        plain, runs = Strains(term.B, term.dofs), self._colours[term] if patches is None else [[patches]]
        return ChaosOperator(test or plain, trial or plain, runs, own)

    def _rest_strains(self, terms: IndexSet, columns: Array, data: Array, mean: bool) -> dict[Term, Array]:
        """The chaos (points, terms) of the a of each random Robin side, for one of the `_right_sides`."""
        rests = {}
        for term, random in self.model.rest_strains(data, mean=False).items():
            rests[term] = block(len(random), len(terms))
            rests[term][:, columns] = random
            rests[term][:, :1] += self.model.ambient[term].rest(None, mean)
        return rests

    def _drawn(self, terms: IndexSet, blocks: Blocks, rests: dict[Term, Array]) -> Array:
        """The loads Σ Bᵀ·(Ĝ − 1)·a."""
        loads = block(self.model.space.size, len(terms))
        for term, rest in rests.items():
            self._term(term, terms, blocks, trial=_at_points(term)).add(rest, loads)
            loads -= term.strains.T @ rest
        return loads

    def _excess(
        self, weights: TermWeights, terms: IndexSet, blocks: Blocks, x: Array, rests: dict[Term, Array]
    ) -> Array:
        """The chaos of S·(Ĝ − 1)·(B·x − a)."""
        term, value = weights.term, block(1, len(terms))
        test = Strains(np.zeros((*term.B.shape[:3], 1)), np.zeros((len(term.B), 1), np.int32))
        test.B[weights.patches, ..., 0] = weights.S
        self._term(term, terms, blocks, test, patches=weights.patches).add(x, value)
        value -= weights.on_solution @ x
        if term in rests:
            self._term(term, terms, blocks, test, _at_points(term), weights.patches).add(-rests[term], value)
            value += test.B.ravel() @ rests[term]
        return value[0]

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
        mean = self.model.system.precondition
        # The faults of a poor multigrid cycle would count twice, which costs more than Ĝ⁻¹ saves.
        if self.model.system.inverse.approximate.poor or not (blocks := self._blocks(terms, inverse=True)):
            return mean
        middle, scratch = self.operator(terms, blocks), lru_cache(1)(block)

        def precondition(r: Array, z: Array) -> None:
            mean(r, inner := scratch(*r.shape, r.dtype))
            middle(inner, z)
            mean(z, z)

        return precondition

    @cached_property
    def _mean_suits_single(self) -> bool:
        """Whether the mean operator can be solved in single precision, and its solutions be held in it.

        Rounding a solution adds the energy of the diagonal. That weighs most in the softest deformation,
        which two solves bring out.
        """
        system, diagonal = self.model.system, self.model.operator.mean.diagonal()[:, None]
        # Rounding would move nodes off their sliding supports, and a poor cycle would miss that deformation.
        if system.frames is not None or system.inverse.approximate.poor:
            return False
        soft = as_block(np.random.default_rng(0).random(diagonal.shape))
        for _ in range(2):
            system.precondition(loads := diagonal * soft, soft)
        return bool(np.vdot(soft, diagonal * soft) < _MESH_MAGNIFIES**2 * np.vdot(soft, loads))

    @cached_property
    def _steepest(self) -> float:
        """The largest |a| of any coefficient. Up to degree K, T(a) magnifies by about exp(|a|·√K)."""
        spreads = [
            np.max(part.marginal.sensitivity**2 * field.variances[at])
            for field in self.variables.fields
            for part, at in field.slices
            if isinstance(part, CoefficientPoints)
        ]
        return float(np.sqrt(max(spreads, default=0.0)))

    def _iterate(
        self,
        terms: IndexSet,
        maps: tuple[LinearMap, LinearMap],
        start: Callable[[], Array],
        subtract_from_loads: Callable[[Array], None],
        rtol: float,
        reduction: float,
        report: Callable[[float], None],
    ) -> tuple[Array, Array, int]:
        """Return the solution, its residual and the number of iterations."""
        shifts = 2 * self._steepest * np.sqrt(terms.degrees.max())  # there and back
        if shifts < np.log(_CHAOS_MAGNIFIES) and self._mean_suits_single:
            x, r = start(), block(self.model.space.size, len(terms))
            count = mixed_precision_gradients(*maps, subtract_from_loads, x, r, rtol, report, reduction)
            if count is not None:
                return x, r, count
        x, r = start(), block(self.model.space.size, len(terms))
        subtract_from_loads(r)
        return x, r, conjugate_gradients(*maps, x, r, rtol, True, report, reduction=reduction)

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

    def _guess(
        self, terms: IndexSet, start: Expansion | None, side: int, columns: Array, loads: Array, values: Array
    ) -> Array:
        """The earlier solution for one of the `_right_sides`, and the mean operator's in the new terms."""
        x, known = block(self.model.space.size, len(terms)), len(start.basis.terms) if start else 0
        if start:
            x[:, :known] = start.unknowns[:, side * known : (side + 1) * known]
            if side == 0:
                x[:, 0] -= self.model.datum
        if (new := columns >= known).any():
            x[:, columns[new]] = self.model.system.solve(loads[:, new], values[:, new])
        return x

    def solve(
        self, terms: IndexSet, rtol: float, start: Expansion | None = None, reduction: float = 0.0
    ) -> Expansion:
        """The expansion on the terms, without its stresses.

        `start` is one on a leading part of them, whose residual need only fall by the `reduction`.
        """
        model, system, size = self.model, self.model.system, self.model.space.size
        blocks = self._blocks(terms)
        maps = (self.operator(terms, blocks), self._preconditioner(terms)) if model.operator.random else None
        sides = 1 + self.variables.data.size
        unknowns = np.empty((size, sides, len(terms)))
        outputs = np.empty((len(self.outputs), sides, len(terms)))
        iterations = 0
        with progress.bar(f"Galerkin, {len(terms):,} terms", unit="iteration") as bar:

            def report(residual: float) -> None:
                bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
                bar.update()

            for side, (columns, data) in enumerate(self._right_sides(terms)):
                loads, values = system.split(data)
                if side == 0:
                    loads[:, 0], values[:, 0] = model.loads, model.values

                guess = partial(self._guess, terms, start, side, columns, loads, values)
                rests = self._rest_strains(terms, columns, data, side == 0)
                if maps is None:  # the start is the solution; a complex one has no outputs that read forces
                    x = guess()
                    forces = x if system.complex else model.operator.mean @ x
                else:
                    given = _Loads(columns, system.compatible(loads))
                    drawn = replace(given, drawn=self._drawn(terms, blocks, rests)) if rests else given
                    x, forces, count = self._iterate(terms, maps, guess, drawn.less, rtol, reduction, report)
                    iterations = max(iterations, count)
                    given.less(forces)  # from the residual to the forces, whose fixed rows hold the reactions
                x = system.centred(x)
                excess = np.zeros((len(self.outputs), x.shape[1]))
                for row, output in zip(excess, self.outputs.values(), strict=True):
                    for weights in (own for own in output.on_terms if own.term.random):
                        row += self._excess(weights, terms, blocks, x, rests)
                found = self._outputs(x, forces, columns, data, side == 0) + excess
                outputs[:, side] = found[:, : len(terms)]
                if side == 0:
                    x[:, 0] += model.datum
                del forces  # before the result takes its memory
                unknowns[:, side] = x[:, : len(terms)]
        basis = self.variables.basis(terms)
        return Expansion(basis, unknowns.reshape(size, -1), None, outputs.reshape(-1, len(basis)), iterations)

    def _outputs(self, x: Array, forces: Array, columns: Array, data: Array, with_mean: bool) -> Array:
        """The chaos of the outputs for that of u − datum, but for the `_excess` of their terms."""
        values = np.zeros((len(self.outputs), x.shape[1]))
        for row, functional in zip(values, self.outputs.values(), strict=True):
            row[:] = functional(x, x, lambda: forces, None)
            if with_mean:
                u = x[:, 0] + self.model.datum
                row[0] = functional(u, x[:, 0], lambda: forces[:, 0], None) + functional.offset
            if functional.on_data is not None:
                row[columns] += functional.on_data @ data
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
