"""One problem on a mesh and on some of its refinements, solved for the same samples."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Sparse
from sgfem.errors import AccuracyWarning
from sgfem.fem.equation import Equation
from sgfem.fem.operator import Coefficients
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.linalg.panel_inverse import Solve
from sgfem.methods.adaptivity.readings import Watcher
from sgfem.methods.adaptivity.transfer import data_restriction, interpolation
from sgfem.methods.batches import Batch, BatchSolver
from sgfem.methods.solve import real_outputs
from sgfem.outputs.base import Functional, Name, Outputs, discretised
from sgfem.stochastic.inputs import InputMap, Inputs, noises_in

_BYTES = 4000  # for each unknown: its share of the model, of a factor and of some panels
_STREAM = 1000  # which keeps these samples apart from those of any level of a solve


@contextmanager
def noting() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings about accuracy. Those of a mesh that is only tried are of no use to anybody."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", AccuracyWarning)
        yield notes


class Level:
    """A problem with its outputs on one mesh."""

    def __init__(self, problem: Equation, outputs: Outputs) -> None:
        self.problem, self.mesh, self.asked = problem, problem.mesh, outputs
        with noting() as notes:
            self.model = problem.discretise()
            _ = self.model.loads
        self.warnings = [str(note.message) for note in notes]
        self.size = self.model.data.space.size

    def on(self, mesh: Mesh) -> "Level":
        """The same on a refinement of the mesh, with elements of the same order."""
        unknowns = self.size * mesh.nelements / self.mesh.nelements
        checks.require_memory(_BYTES * unknowns, "estimating the error of this mesh", "Use a coarser one.")
        return Level(replace(self.problem, mesh=mesh, order=self.model.space.order), self.asked)

    @cached_property
    def outputs(self) -> dict[Name, Functional | Watcher]:
        own = discretised(real_outputs(self.asked, self.model), self.model)
        return {name: x if isinstance(x, Functional) else Watcher(x) for name, x in own.items()}

    @cached_property
    def solver(self) -> BatchSolver:
        return BatchSolver(self.model, self.outputs)  # type: ignore[arg-type]  # it takes functionals too

    @cached_property
    def mass(self) -> Sparse:
        return self.model.space.for_components(self.model.space.mass())

    def is_pointwise(self, name: str) -> bool:
        """Whether an output may be read at a point, or a load acts at one."""
        own = (list(self.outputs.values())[row] for row in self.rows(name))
        return bool(self.model.poles) or any(isinstance(x, Watcher) or x.probe is not None for x in own)

    def rows(self, name: str) -> list[int]:
        """The places of an output among the `outputs`. A complex one has two."""
        return [row for row, key in enumerate(self.outputs) if key in (name, (name, 0), (name, 1))]


@dataclass(frozen=True, eq=False)
class Solved:
    """A batch of samples on one level, with what solves further loads for their coefficients."""

    batch: Batch
    G: Coefficients
    solve: Solve


class Ladder:
    """Levels from coarse to fine, each a refinement of the one before, that share their random inputs.

    Lanes 2j and 2j + 1 have opposite variables, which rids the pair's mean of all that is linear in them.
    With `frozen` the inputs are at their means instead, which needs no sampler.
    """

    def __init__(self, levels: Sequence[Level], frozen: bool = False) -> None:
        self.levels, self.frozen, models = levels, frozen, [level.model for level in levels]
        self.prolongations, self._restrictions = [], []
        for coarse, fine in pairwise(models):
            nodal = interpolation(coarse.space, fine.space)
            self.prolongations.append(fine.space.for_components(nodal))
            self._restrictions.append(data_restriction(coarse.data, fine.data, nodal))
        if frozen:  # without mean data there would be nothing to see
            at_rest = not (models[-1].loads.any() or models[-1].values.any())
            self.inputs = InputMap([], noises_in(models[-1]) if at_rest else [])
        else:
            self.inputs = InputMap.of(models[::-1])
        self.lanes = LANES if self.inputs.inputs else 1
        self.size = sum(level.size for level in levels)

    def _draw(self, batch: int) -> Inputs:
        draws = self.inputs.draw(generator(len(self.levels), _STREAM, batch), LANES)
        # Opposite jumps have the right mean and covariance, but not the right law.
        linear = all(isinstance(output, Functional) for output in self.levels[0].outputs.values())
        symmetric = [True] * len(self.inputs.fields) + [x.gaussian or linear for x in self.inputs.noises]
        for z in (z for z, flips in zip(draws, symmetric, strict=True) if flips):
            z[:, 1::2] = -z[:, ::2]
        inputs = self.inputs(draws)
        if self.frozen:
            terms = (term for level in self.levels for term in level.model.operator.random)
            return replace(inputs, G={term: np.ones((term.rule.weights.size, 1, LANES)) for term in terms})
        return inputs

    def solve(self, batch: int) -> list[Solved]:
        """Solve one batch of samples on every level."""
        labels = {lane: f"sample {batch * LANES + lane} of the mesh's error" for lane in range(self.lanes)}
        inputs, solved = self._draw(batch), []
        for place, level in reversed(list(enumerate(self.levels))):
            for output in level.outputs.values():
                if isinstance(output, Watcher):
                    output.forget()
            solve = level.model.system.solve if self.frozen else level.solver.solver(inputs.G)
            solved.append(Solved(level.solver(inputs, labels, solve), inputs.G, solve))
            if place and inputs.data is not None:
                inputs = replace(inputs, data=self._restrictions[place - 1](inputs.data))
        return solved[::-1]

    def on_finest(self, place: int, unknowns: Array) -> Array:
        """Carry columns of unknowns from one level to the last."""
        for prolongation in self.prolongations[place:]:
            unknowns = prolongation @ unknowns
        return unknowns

    def from_finest(self, place: int, loads: Array) -> Array:
        """Carry columns of loads from the last level to another."""
        for prolongation in self.prolongations[place:][::-1]:
            loads = prolongation.T @ loads
        return loads
