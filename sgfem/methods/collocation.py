"""Polynomial chaos from deterministic solves on a sparse grid."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from sgfem import checks, progress
from sgfem.aliases import Array
from sgfem.chaos.families import Family
from sgfem.chaos.indices import total_degree
from sgfem.errors import InputError
from sgfem.linalg.lanes import LANES
from sgfem.methods.base import Method, Request, least_captured
from sgfem.methods.batches import BatchSolver
from sgfem.methods.workers import Workers
from sgfem.outputs.scalars import functionals
from sgfem.solutions.chaos import ChaosSolution
from sgfem.stochastic.inputs import germs_of, is_germ, realise, require_resolution
from sgfem.stochastic.variables import GaussianData, Variables, chaos_solution, stress_rows

_MOST_NODES = 2_000_000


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
        germs, solver, parts = self.variables.germs, self.solver, []
        for first in range(task.start, task.stop, LANES):
            own = range(first, min(first + LANES, task.stop))
            z = self.nodes[:, np.resize(own, LANES)]
            values = [
                germ.values(germ.base(z[at])) for germ, at in zip(germs, self.variables.ranges, strict=True)
            ]
            (G,), data = realise(germs, values, [solver.model])
            labels, solve = (
                {lane: f"node {node} of the grid" for lane, node in enumerate(own)},
                solver.solver(G),
            )
            batches = [solver(G, data, labels, solve)]
            batches += [
                solver(G, np.tile(column[:, None], LANES), labels, solve, False)
                for column in self.variables.data.columns()
            ]
            rows = ([x for x in (b.unknowns, b.stresses, b.outputs) if x is not None] for b in batches)
            parts.append(np.stack([np.vstack(part) for part in rows], axis=1))
        return np.concatenate(parts, axis=2)


@dataclass(frozen=True)
class Collocation(Method):
    """Projection on the chaos of total degree `level`, by Smolyak's Gauss rule of that level.

    The rule is exact to degree 2·level + 1, so it keeps those polynomials orthonormal.
    `modes` counts per Gaussian germ, as in Galerkin.
    """

    modes: int
    level: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", checks.count("modes", self.modes))
        object.__setattr__(self, "level", checks.count("level", self.level, least=0))

    def _require_room(self, rows: int, count: int, linear: int) -> None:
        level, count = min(self.level, 10**4), min(count, 10**4)
        terms, nodes = comb(count + level, level), comb(2 * count + level, level)
        what = f"a sparse grid of level = {self.level} in {count:,} variables"
        checks.require_memory(
            24 * terms * rows * (1 + linear) + 100 * nodes * count, what, "Use fewer modes or a lower level."
        )
        if nodes > _MOST_NODES or self.level > 40:
            raise InputError(
                f"{what} is past the limits of level 40 and {_MOST_NODES:,} nodes: use Galerkin or MonteCarlo"
            )

    def solve(self, request: Request) -> ChaosSolution:
        model, germs = request.model, germs_of([request.model])
        rows = [model.space.size, stress_rows(model), len(request.outputs)]
        require_resolution(germs)
        self._require_room(sum(rows), sum(germ.copies * germ.most_modes(self.modes) for germ in germs), 0)
        gaussian = not all(map(is_germ, model.data.random))
        linear = functionals(request.outputs, model, "Collocation with Gaussian data") if gaussian else {}
        variables = Variables(
            [germ.truncated(self.modes) for germ in germs], GaussianData.of(model, self.modes, linear)
        )
        self._require_room(sum(rows), variables.count, variables.data.size)
        info: dict[str, Any] = least_captured([*variables.germs, *variables.data.noises], variables.data.lost)
        basis = variables.basis(total_degree(variables.count, self.level))
        nodes, weights = sparse_grid(variables.families, self.level)
        job = _Solves(BatchSolver(model, request.outputs), variables, nodes)
        projections = np.zeros((sum(rows) * (1 + basis.linear), len(basis.terms)))
        size = LANES * int(np.clip(min(2**21 // len(projections), len(weights) // 8) // LANES, 1, 16))
        tasks = [range(first, min(first + size, len(weights))) for first in range(0, len(weights), size)]
        with Workers(request.executor) as workers, progress.bar("collocation", len(weights), "solve") as bar:
            for task, values in zip(tasks, workers.results(job, tasks), strict=True):
                projections += (
                    values.reshape(len(projections), -1) @ (basis.values(nodes[:, task]) * weights[task]).T
                )
                bar.update(len(task))
        unknowns, stresses, outputs = np.split(projections.reshape(sum(rows), -1), np.cumsum(rows)[:2])
        info |= {"modes": self.modes, "degree": self.level, "solves": len(weights)}
        named = dict(zip(request.outputs, outputs, strict=True))
        return chaos_solution(model, basis, unknowns, stresses if rows[1] else None, named, info)
