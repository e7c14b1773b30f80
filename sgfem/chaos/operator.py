"""The Galerkin operator Bᵀ·E[G ψ_α ψ_β]·B on a block of unknowns (rows, terms), without a matrix.

For LANES strains at a time: gather them for all terms, run the point's program, scatter them back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.chaos.programs import Program
from sgfem.chunks import consecutive, spans
from sgfem.linalg.cellwise import Strains
from sgfem.linalg.lanes import LANES, block, compiled, load, splat, store, transpose
from sgfem.linalg.threads import parallel, threads

# A run must be long enough to be worth handing to a thread, and all pairs of runs are compared.
_CELLS_PER_RUN, _MOST_RUNS = 128, 128
_SHARES = 7  # into which each further thread cuts the runs of a colour, so that none waits long at its end


@compiled
def _nonzeros(strains: Strains, units: Array, tiles: int, ends: Array, weights: Array, rows: Array) -> None:
    """List the rows of B for units (cell, point, first strain), with each unknown's first vector in a block.

    Strain g of a lane gets the entries from ends[g·LANES + lane] to the next of the `ends`.
    """
    (B, dofs), at = strains, 0
    for g in range(len(ends) // LANES):
        for lane in range(LANES):
            if lane < len(units):
                cell, q, first = units[lane, 0], units[lane, 1], units[lane, 2]
                for i in range(dofs.shape[1]):
                    weights[at], rows[at] = B[cell, q, first + g, i], dofs[cell, i] * tiles
                    at += B[cell, q, first + g, i] != 0
            ends[g * LANES + lane + 1] = at


@compiled
def _run(program: Program, parameters: Array, work: Array) -> None:
    """Do the program's updates on the slots, for the `parameters` (·, LANES) of each lane's point."""
    steps, starts = program.steps, program.starts
    for run in range(len(program.factors)):
        factor = splat(work.dtype.type(program.factors[run])) * load(parameters, program.parameters[run])
        for s in range(starts[run], starts[run + 1]):
            target, source = steps[s, 0], steps[s, 1]
            store(work, target, load(work, target) + factor * load(work, source))


@compiled
def _apply(
    test: Strains, trial: Strains, symmetric: bool, cells: Array, program: Program, values: Array,
    scales: Array, members: Array, bounds: Array, x: Array, out: Array, work: Array,
) -> None:  # fmt: skip
    """Add the part of some runs of a `CoefficientBlock` to `out`. `bounds` cuts them from its `members`."""
    _, points, strains, size = trial.B.shape
    tiles, group, tile, zero = x.shape[1] // LANES, program.group, program.slots, splat(x.dtype.type(0))
    room = group * LANES * max(size, test.B.shape[3])
    weights, rows = np.empty(room, x.dtype), np.empty(room, np.int64)
    units, ends = np.empty((LANES, 3), np.int64), np.zeros(group * LANES + 1, np.uint64)
    parameters, scale = np.zeros((values.shape[2], LANES), x.dtype), np.zeros(LANES, x.dtype)
    for run in range(len(bounds) - 1):
        member, q, strain = bounds[run], 0, 0
        while member < bounds[run + 1]:
            count = 0  # of the units: a unit is one group of strains, and takes one lane
            while count < LANES and member < bounds[run + 1]:
                place = members[member]
                units[count, 0], units[count, 1], units[count, 2] = cells[place], q, strain
                for p in range(values.shape[2]):
                    parameters[p, count] = values[place, q, p]
                scale[count], count, strain = scales[place, q], count + 1, strain + group
                if strain == strains:
                    strain, q = 0, q + 1
                if q == points:
                    q, member = 0, member + 1

            _nonzeros(trial, units[:count], tiles, ends, weights, rows)
            for t in range(tiles):
                for g in range(group):
                    for lane in range(LANES):
                        total = zero
                        for i in range(ends[g * LANES + lane], ends[g * LANES + lane + 1]):
                            total += splat(weights[i]) * load(x, rows[i] + t)
                        store(work, tile + lane, total)
                    transpose(work, tile, work, (g * tiles + t) * LANES)
            for slot in range(group * tiles * LANES, tile):
                store(work, slot, zero)

            _run(program, parameters, work)

            if not symmetric:
                _nonzeros(test, units[:count], tiles, ends, weights, rows)
            for g in range(group):
                for lane in range(count):
                    for i in range(ends[g * LANES + lane], ends[g * LANES + lane + 1]):
                        weights[i] *= scale[lane]
            for t in range(tiles):
                for g in range(group):
                    transpose(work, program.output + (g * tiles + t) * LANES, work, tile)
                    for lane in range(LANES):
                        stress = load(work, tile + lane)
                        for i in range(ends[g * LANES + lane], ends[g * LANES + lane + 1]):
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
        self._test, self._trial, self._blocks = test, trial, blocks
        self._colours = consecutive([len(runs) for runs in colours])
        runs = [run for runs in colours for run in runs]
        order, bounds = np.concatenate(runs), np.cumsum([0, *map(len, runs)])
        self._runs = []  # for each block, the places of its cells run by run, and the bounds of the runs
        for own in blocks:
            places = np.full(len(trial.B), -1)
            places[own.cells] = np.arange(len(own.cells))
            inside = np.flatnonzero(places[order] >= 0)
            self._runs.append((places[order[inside]], np.searchsorted(inside, bounds)))

    def add(self, x: Array, out: Array) -> None:
        """Add the operator times x to `out`. Both are in double precision, or both in single."""

        def add_runs(first: int, runs: slice) -> None:
            for own, (members, bounds) in zip(self._blocks, self._runs, strict=True):
                _apply(
                    self._test, self._trial, self._test is self._trial, own.cells, own.program, own.values,
                    own.scales, members, bounds[first + runs.start : first + runs.stop + 1],
                    x, out, block(own.program.slots + LANES, dtype=x.dtype),
                )  # fmt: skip

        for colour in self._colours:
            shares = spans(colour.stop - colour.start, 1 + _SHARES * (threads() - 1))
            parallel(partial(add_runs, colour.start), shares, work=self._trial.B.size * x.shape[1] / 16)
