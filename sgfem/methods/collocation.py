"""Polynomial chaos from deterministic solves on a sparse grid."""

from dataclasses import KW_ONLY, dataclass
from math import comb

import numpy as np

from sgfem import checks, progress
from sgfem.aliases import Array
from sgfem.chaos.families import Family
from sgfem.chaos.indices import total_degree
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.linalg.lanes import LANES
from sgfem.methods.base import Method, Request
from sgfem.methods.batches import BatchSolver
from sgfem.methods.degree_check import check_degree
from sgfem.methods.expansions import Expansion, with_noise
from sgfem.methods.sampling.job import tasks
from sgfem.methods.workers import Workers
from sgfem.outputs.base import functionals
from sgfem.solutions.chaos import ChaosSolution
from sgfem.stochastic.closure import check_closure
from sgfem.stochastic.inputs import Inputs, discrete_fields, linear_data, realise
from sgfem.stochastic.resolution import require_resolution
from sgfem.stochastic.variables import Variables, least_captured

_MOST_NODES, _HIGHEST_LEVEL = 2_000_000, 40


def sparse_grid(families: tuple[Family, ...], level: int) -> tuple[Array, Array]:
    """Smolyak's Gauss rule in the standardised variables: nodes (variables, n) and signed weights."""
    import chaospy

    if not families:
        return np.zeros((0, 1)), np.ones(1)
    joint = chaospy.J(*(family.standardised() for family in families))
    nodes, weights = chaospy.generate_quadrature(level, joint, rule="gaussian", sparse=len(families) > 1)
    # chaospy repeats nodes that differ by rounding.
    _, first, group = np.unique(nodes.round(9) + 0.0, axis=1, return_index=True, return_inverse=True)
    return nodes[:, first], np.bincount(group.ravel(), weights)


@dataclass(frozen=True, eq=False)
class _Solves:
    """The job that workers run. It gives unknowns, stresses and outputs as (rows, 1 + linear, nodes)."""

    solver: BatchSolver
    variables: Variables
    nodes: Array

    def __call__(self, task: range) -> Array:
        return np.concatenate([self._batch(task[at]) for at in chunks(len(task), 1, LANES)], axis=2)

    def _batch(self, nodes: range) -> Array:
        z = self.nodes[:, np.resize(nodes, LANES)]
        labels = {i: f"node {x} of the grid" for i, x in enumerate(nodes)}
        inputs = realise(self.variables.fields, [field.apply(z[at]) for field, at in self.variables.ranges])
        solve = self.solver.solver(inputs.G)
        batches = [self.solver(inputs, labels, solve)]
        for column in self.variables.data.columns():
            batches.append(
                self.solver(Inputs(inputs.G, np.tile(column[:, None], LANES)), labels, solve, mean=False)
            )
        return np.stack([batch.stacked for batch in batches], axis=1)


@dataclass(frozen=True)
class Collocation(Method):
    """Polynomial chaos by projection, from deterministic solves on Smolyak's sparse Gauss grid.

    It gives the same kind of solution as `Galerkin`, and also takes output functions and an executor.

    Parameters
    ----------
    modes
        The number of modes that each Gaussian field keeps, as in `Galerkin`.
    level
        The total degree of the chaos. The rule is exact to degree 2·level + 1, so it keeps those
        polynomials orthonormal.
    closure : "effective" or "mean"
        What stands for the dropped modes of a coefficient: the lower mean that fine fluctuations conduct
        like, or their arithmetic mean E[κ | y], which is too stiff.
    """

    modes: int
    level: int
    _: KW_ONLY
    closure: str = "effective"

    def __post_init__(self) -> None:
        check_closure(self.closure)
        object.__setattr__(self, "modes", checks.count("modes", self.modes))
        object.__setattr__(self, "level", checks.count("level", self.level, least=0))

    def _require_room(self, rows: int, count: int, linear: int) -> None:
        level, count = min(self.level, 10**4), min(count, 10**4)
        terms, nodes = comb(count + level, level), comb(2 * count + level, level)
        what = f"a sparse grid of level = {self.level} in {count:,} variables"
        needed = 24 * terms * rows * (1 + linear) + 100 * nodes * count
        checks.require_memory(needed, what, "Use fewer modes or a lower level.")
        if nodes > _MOST_NODES or self.level > _HIGHEST_LEVEL:
            raise InputError(
                f"{what} is past the limits of level {_HIGHEST_LEVEL} and {_MOST_NODES:,} nodes: "
                "use Galerkin or MonteCarlo"
            )

    def solve(self, request: Request) -> ChaosSolution:
        model, fields = request.model, discrete_fields([request.model])
        rows = [model.space.size, model.stress_rows, len(request.outputs)]
        require_resolution(fields)
        self._require_room(sum(rows), sum(field.most_variables(self.modes) for field in fields), 0)
        linear = (
            functionals(request.outputs, model, "Collocation with Gaussian data")
            if linear_data(model)
            else {}
        )
        variables = Variables.leading(model, fields, self.modes, self.closure, linear)
        data = variables.data
        self._require_room(sum(rows), variables.count, data.size)
        captured = least_captured([*variables.fields, *data.noises], data.lost)

        basis = variables.basis(total_degree(variables.count, self.level))
        nodes, weights = sparse_grid(variables.families, self.level)
        job = _Solves(BatchSolver(model, request.outputs), variables, nodes)
        projections = np.zeros((sum(rows) * (1 + data.size), len(basis.terms)))
        work = list(tasks(0, len(weights), len(projections)))
        with Workers(request.executor) as workers, progress.bar("collocation", len(weights), "solve") as bar:
            for task, values in zip(work, workers.results(job, work), strict=True):
                tests = basis.values(nodes[:, task]) * weights[task]
                projections += values.reshape(len(projections), -1) @ tests.T
                bar.update(len(task))
        unknowns, stresses, outputs = np.split(projections.reshape(sum(rows), -1), np.cumsum(rows)[:2])
        info = {**captured, "modes": self.modes, "degree": self.level, "solves": len(weights)}
        chaos = Expansion(basis, unknowns, stresses, outputs)
        check_degree(request, variables, chaos, "level")
        return with_noise(chaos.solution(model, request.outputs, info), request)
