"""Multigrid for a panel of matrices with one pattern, whose coarse matrices PᵀAP follow each lane's own A.

The prolongations P come from the mean matrix, by Ruge and Stüben's coarsening, and all lanes share them.
The cycle waits for memory, so it runs in single precision and on the lower triangle alone. It stays positive
definite however that rounds, because the coarse matrices are formed and factorised in double precision.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import compiled, load, rounded, splat, store, unset_panel
from sgfem.linalg.supernodal import PanelCholesky
from sgfem.linalg.sweeps import Rows, transfer
from sgfem.linalg.triangle import Triangle

_COARSEST = 600  # rows whose factor costs little beside the finer levels, even in 3D
_STRONG = 0.25  # the share of a row's most negative entry from which a coupling counts; the usual choice


class _Step(NamedTuple):
    """A level's pattern, and the way to the next. `galerkin` takes the values of A to those of PᵀAP."""

    triangle: Triangle
    prolong: Rows
    restrict: Rows
    galerkin: Rows

    @property
    def coarse_entries(self) -> int:
        return len(self.galerkin.starts) - 1


@compiled
def _galerkin(numbers: Rows, prolong: Rows, restrict: Rows, coarse: Triangle) -> tuple[Array, ...]:
    """The members of that map, with a weight P[i, c]·P[j, d] from each A[i, j] to each entry (c, d).

    `numbers` are those of A's entries, from 1. The first pass counts the weights, and the second places them.
    """
    starts, slots = np.zeros(len(coarse.columns) + 2, np.uint32), np.empty(len(coarse.starts), np.uint32)
    columns, weights = np.empty(0, np.uint32), np.empty(0)
    for counting in (True, False):
        for c in range(len(coarse.starts) - 1):
            for e in range(coarse.starts[c], coarse.starts[c + 1]):
                slots[coarse.columns[e]] = e + 1 + counting
            for r in range(restrict.starts[c], restrict.starts[c + 1]):
                i = restrict.columns[r]
                for e in range(numbers.starts[i], numbers.starts[i + 1]):
                    j = numbers.columns[e]
                    for p in range(prolong.starts[j], prolong.starts[j + 1]):
                        if prolong.columns[p] <= c:
                            slot = slots[prolong.columns[p]]
                            if not counting:
                                columns[starts[slot]] = numbers.weights[e] - 1
                                weights[starts[slot]] = np.float64(restrict.weights[r]) * prolong.weights[p]
                            starts[slot] += 1
        if counting:
            starts[:] = np.cumsum(starts)
            columns, weights = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    return starts[:-1], columns, weights


@compiled
def _round(triangle: Triangle, values: Array, unit: float, out: Array) -> None:
    """Write the values over their unit into `out`, with the diagonal inverted."""
    starts, factor = triangle.starts, splat(1 / unit)
    for i in range(len(starts) - 1):
        last = starts[i + 1] - 1
        for e in range(starts[i], last):
            store(out, e, rounded(factor * load(values, e)))
        store(out, last, rounded(splat(1.0) / (factor * load(values, last))))


@compiled
def _descend(triangle: Triangle, A: Array, b: Array, x: Array, residual: Array) -> None:
    """A forward Gauss-Seidel sweep from x = 0, with its residual. b is left holding the diagonal times x."""
    starts, columns = triangle
    for i in range(len(starts) - 1):
        last, rest = starts[i + 1] - 1, load(b, i)
        for e in range(starts[i], last):
            rest -= load(A, e) * load(x, columns[np.uint64(e)])
        own = rest * load(A, last)
        store(b, i, rest)
        store(x, i, own)
        store(residual, i, splat(np.float32(0)))
        for e in range(starts[i], last):
            j = columns[np.uint64(e)]
            store(residual, j, load(residual, j) - load(A, e) * own)


@compiled
def _ascend(triangle: Triangle, A: Array, b: Array, x: Array) -> None:
    """A backward sweep from what `_descend` found plus the correction x, with the b that it left."""
    starts, columns = triangle
    for i in range(len(starts) - 2, -1, -1):
        first, last, rest = starts[np.uint64(i)], starts[np.uint64(i + 1)] - 1, load(b, i)
        for e in range(first, last):
            rest -= load(A, e) * load(x, columns[np.uint64(e)])
        own = rest * load(A, last)
        store(x, i, own)
        for e in range(first, last):
            j = columns[np.uint64(e)]
            store(b, j, load(b, j) - load(A, e) * own)


def _interpolation(matrix: Sparse) -> Sparse:
    """The prolongation from the rows that Ruge and Stüben's splitting keeps, which may be none."""
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    matrix = sp.csr_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    strong = classical_strength_of_connection(matrix, theta=_STRONG, norm="min")
    kept = RS(strong)
    if kept.all() or not kept.any():
        return sp.csr_array((len(kept), 0))
    return direct_interpolation(matrix, strong, kept)


class PanelMultigrid:
    """The levels for a pattern and its `mean` matrix. `first` may give the first prolongation."""

    def __init__(self, triangle: Triangle, mean: Sparse, first: "Sparse | None" = None) -> None:
        self.steps: list[_Step] = []
        self.unit = float(np.median(mean.diagonal()))  # of the matrices, for single precision's narrow range
        mean = mean / self.unit
        while triangle.size > _COARSEST:
            prolong = _interpolation(mean) if first is None else first
            prolong, first, numbers = sp.csr_array(prolong, dtype=np.float32), None, triangle.numbered()
            prolong.eliminate_zeros()
            restrict = sp.csr_array(prolong.T)
            coarse = Triangle.of((restrict != 0) @ (numbers != 0) @ (prolong != 0))
            both = Rows.of(prolong), Rows.of(restrict)
            self.steps.append(_Step(triangle, *both, Rows(*_galerkin(Rows.of(numbers), *both, coarse))))
            triangle, mean = coarse, restrict @ (mean @ prolong)
        self.bottom = PanelCholesky(triangle)


class Cycle:
    """A V-cycle of a `PanelMultigrid`, with the arrays that it works in. `follow` gives it its matrices."""

    def __init__(self, levels: PanelMultigrid) -> None:
        self._steps, self._bottom = levels.steps, levels.bottom
        sizes = [*(step.triangle.size for step in self._steps), self._bottom.size]
        self._b, self._x = ([unset_panel(size, np.float32) for size in sizes] for _ in "bx")
        self._residual = unset_panel(sizes[0], np.float32)
        self._matrices = [unset_panel(step.triangle.entries, np.float32) for step in self._steps]
        self._coarse = [unset_panel(step.coarse_entries) for step in self._steps]
        self._factor, self.unit = unset_panel(self._bottom.entries), levels.unit
        self.loads, self.answer = self._b[0], self._x[0]

    def follow(self, values: Array) -> None:
        """Take the matrices with these values."""
        for step, single, coarse in zip(self._steps, self._matrices, self._coarse, strict=True):
            _round(step.triangle, values, self.unit, single)
            transfer(step.galerkin, values, coarse, False)
            values = coarse
        self._bottom.factorise(values, self._factor)

    def __call__(self) -> None:
        """Write nearly `unit` times the solutions for the panel `loads`, which is spoilt, into `answer`."""
        b, x, levels = self._b, self._x, list(enumerate(zip(self._steps, self._matrices, strict=True)))
        for depth, (step, A) in levels:
            _descend(step.triangle, A, b[depth], x[depth], self._residual)
            transfer(step.restrict, self._residual, b[depth + 1], False)
        coarsest = b[-1].astype(float)
        self._bottom.substitute(self._factor, coarsest)
        x[-1][:] = self.unit * coarsest
        for depth, (step, A) in reversed(levels):
            transfer(step.prolong, x[depth + 1], x[depth], False)
            _ascend(step.triangle, A, b[depth], x[depth])
