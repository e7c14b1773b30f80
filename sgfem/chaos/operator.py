"""The Galerkin operator Bᵀ·E[G ψ_α ψ_β]·B on a block of unknowns (rows, terms), without a matrix.

For LANES strains at a time: gather them for all terms, run the point's program, scatter them back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.chaos.programs import Program
from sgfem.chunks import spans
from sgfem.linalg.cellwise import Strains
from sgfem.linalg.lanes import LANES, block, compiled, load, splat, store, transpose
from sgfem.linalg.threads import parallel

# A run must be long enough to be worth handing to a thread, and all pairs of runs are compared.
_CELLS_PER_RUN, _MOST_RUNS = 128, 128


@compiled
def _nonzeros(
    strains: Strains, cell: int, q: int, strain: int, scale: float, tiles: int,
    weights: Array, rows: Array, at: int,
) -> int:  # fmt: skip
    """List a scaled row of B from `at` on, with each unknown's first vector in a block. Returns the end."""
    B, dofs = strains
    for i in range(dofs.shape[1]):
        weights[at], rows[at] = scale * B[cell, q, strain, i], dofs[cell, i] * tiles
        at += weights[at] != 0
    return at


@compiled
def _apply(
    test: Strains, trial: Strains, cells: Array, places: Array, values: Array, scales: Array,
    steps: Array, parameters: Array, factors: Array, output: int, group: int,
    x: Array, out: Array, work: Array,
) -> None:  # fmt: skip
    """Add the part of the given cells, whose parameters are values[places] (cells, q, ·), to `out`."""
    _, points, strains, _ = trial.B.shape
    tiles, per_point = x.shape[1] // LANES, strains // group
    units = len(cells) * points * per_point  # a unit is one group of strains, and takes one lane
    room = group * LANES * (trial.dofs.shape[1] + test.dofs.shape[1])
    weights, rows, ends = np.empty(room), np.empty(room, np.int64), np.empty((LANES, group, 3), np.uint64)
    local = np.zeros((values.shape[2], LANES))
    tile, table = len(work) - LANES, len(work) - LANES - len(factors)  # scratch at the end of the slots
    for first in range(0, units, LANES):
        ends[:], at = 0, 0
        for lane in range(min(LANES, units - first)):
            point, part = divmod(first + lane, per_point)
            c, q = divmod(point, points)
            for p in range(values.shape[2]):
                local[p, lane] = values[places[c], q, p]
            for g in range(group):
                ends[lane, g, 0] = at
                ends[lane, g, 1] = at = _nonzeros(
                    trial, cells[c], q, part * group + g, 1.0, tiles, weights, rows, at
                )
                ends[lane, g, 2] = at = _nonzeros(
                    test, cells[c], q, part * group + g, scales[places[c], q], tiles, weights, rows, at
                )
        for p in range(len(factors)):
            store(work, table + p, splat(factors[p]) * load(local, parameters[p]))

        for t in range(tiles):
            for g in range(group):
                for lane in range(LANES):
                    strain = splat(0.0)
                    for i in range(ends[lane, g, 0], ends[lane, g, 1]):
                        strain += splat(weights[i]) * load(x, rows[i] + t)
                    store(work, tile + lane, strain)
                transpose(work, tile, work, (g * tiles + t) * LANES)
        for slot in range(group * tiles * LANES, table):
            store(work, slot, splat(0.0))

        held, factor = -1, splat(0.0)
        for s in range(len(steps)):
            target, source, coefficient = steps[s, 0], steps[s, 1], steps[s, 2]
            if coefficient != held:  # they come in long runs
                held, factor = coefficient, load(work, table + coefficient)
            store(work, target, load(work, target) + factor * load(work, source))

        for t in range(tiles):
            for g in range(group):
                transpose(work, output + (g * tiles + t) * LANES, work, tile)
                for lane in range(LANES):
                    stress = load(work, tile + lane)
                    for i in range(ends[lane, g, 1], ends[lane, g, 2]):
                        store(out, rows[i] + t, load(out, rows[i] + t) + splat(weights[i]) * stress)


@dataclass(frozen=True, eq=False)
class CoefficientBlock:
    """The matrices E[G ψ_α ψ_β] on some cells, as a program and its parameters (cells, q, ·)."""

    cells: Array
    program: Program
    values: Array
    scales: Array  # (cells, q): a factor on each matrix


def colouring(dofs: Array, order: Array) -> list[list[Array]]:
    """Cut the cells, in an order that keeps neighbours together, into groups of runs that share no unknown.

    The runs of one colour can be worked on at once. They do not depend on the number of threads,
    so neither does the rounding.
    """
    count = 2 ** int(np.log2(np.clip(len(order) / _CELLS_PER_RUN, 1, _MOST_RUNS)))
    runs = [order[span] for span in spans(len(order), count)]
    owner = np.repeat(np.arange(len(runs)), [len(run) * dofs.shape[1] for run in runs])
    touches = sp.csr_array((np.ones(len(owner), bool), (owner, dofs[order].ravel())))
    neighbours = (touches @ touches.T).toarray()
    colours = np.full(len(runs), -1)
    for run in range(len(runs)):
        colours[run] = min(set(range(len(runs))) - set(colours[neighbours[run]]))
    return [[runs[run] for run in np.flatnonzero(colours == colour)] for colour in np.unique(colours)]


class ChaosOperator:
    """The operator testᵀ·E[G ψ_α ψ_β]·trial of one term, whose cells the blocks cover between them."""

    def __init__(
        self, test: Strains, trial: Strains, colours: list[list[Array]], blocks: Sequence[CoefficientBlock]
    ) -> None:
        self._test, self._trial, self._colours, self._blocks = test, trial, colours, blocks
        self._block_of, self._place = np.empty((2, len(trial.B)), np.int64)
        for number, own in enumerate(blocks):
            self._block_of[own.cells], self._place[own.cells] = number, np.arange(len(own.cells))
        self._spare: list[list[Array]] = []  # work space, handed from one run of cells to the next

    def add(self, x: Array, out: Array) -> None:
        """Add the operator times x to `out`."""

        def add_run(run: Array) -> None:
            try:
                spaces = self._spare.pop()
            except IndexError:
                spaces = [block(own.program.slots + len(own.program.factors) + LANES) for own in self._blocks]
            for number, (own, work) in enumerate(zip(self._blocks, spaces, strict=True)):
                cells, program = run[self._block_of[run] == number], own.program
                _apply(
                    self._test, self._trial, cells, self._place[cells], own.values, own.scales,
                    program.steps, program.parameters, program.factors, program.output, program.group,
                    x, out, work,
                )  # fmt: skip
            self._spare.append(spaces)

        for runs in self._colours:
            parallel(add_run, runs, work=self._trial.B.size * x.shape[1] / 16)
