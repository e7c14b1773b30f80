"""Multigrid for a panel of matrices with one pattern, whose coarse matrices PᵀAP follow each lane's own A.

The prolongations P come from the mean matrix, by Ruge and Stüben's coarsening, and all lanes share them.
The cycle waits for memory, so it runs in single precision and on the lower triangle alone. It stays positive
definite however that rounds, because the coarse matrices are formed and factorised in double precision.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import LANES, compiled, load, rounded, splat, store, unset_panel
from sgfem.linalg.supernodal import PanelCholesky
from sgfem.linalg.triangle import Triangle

_COARSEST = 600  # rows whose factor costs little beside the finer levels, even in 3D
_STRONG = 0.25  # the share of a row's most negative entry from which a coupling counts; the usual choice


class _Weights(NamedTuple):
    """A CSR matrix that the lanes share, with unsigned indices."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse, dtype: type) -> "_Weights":
        rows = sp.csr_array(matrix)
        rows.sort_indices()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(dtype))


class _Step(NamedTuple):
    """A level's pattern, as a triangle and whole with its entries' numbers, and the way to the next."""

    triangle: Triangle
    whole: _Weights
    prolong: _Weights
    restrict: _Weights
    coarse: Triangle
    reach: int  # the most entries in a row of Pᵀ·A


@compiled
def _coarsen(step: _Step, values: Array, out: Array) -> None:
    """Write the lower triangle of Pᵀ·A·P into `out`: each row of Pᵀ·A in turn, and that times P."""
    triangle, whole, prolong, restrict, coarse, reach = step
    row, members = np.empty((reach, LANES)), np.empty(reach, np.uint32)
    # The place of each column in `row`, counted on from those of all earlier rows, so that none is reset.
    places, passed = np.full(len(triangle.starts), -1), 0
    slots = np.empty(len(coarse.starts), np.uint32)
    for c in range(len(coarse.starts) - 1):
        count = 0
        for r in range(restrict.starts[c], restrict.starts[c + 1]):
            i, weight = restrict.columns[r], splat(np.float64(restrict.values[r]))
            for e in range(whole.starts[i], whole.starts[i + np.uint32(1)]):
                j, share = whole.columns[e], weight * load(values, whole.values[e] - 1)
                if places[j] < passed:
                    places[j], members[np.uint64(count)] = passed + count, j
                    store(row, count, share)
                    count += 1
                else:
                    store(row, places[j] - passed, load(row, places[j] - passed) + share)
        passed += count
        for e in range(coarse.starts[c], coarse.starts[c + 1]):
            slots[coarse.columns[e]] = e
            store(out, e, splat(0.0))
        for m in range(count):
            j, entry = members[m], load(row, m)
            for p in range(prolong.starts[j], prolong.starts[j + np.uint32(1)]):
                if prolong.columns[p] > c:
                    break
                slot = slots[prolong.columns[p]]
                store(out, slot, load(out, slot) + splat(np.float64(prolong.values[p])) * entry)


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


@compiled
def _transfer(matrix: _Weights, x: Array, out: Array) -> None:
    """Set out = matrix·x."""
    starts, columns, values = matrix
    for i in range(len(starts) - 1):
        total = splat(np.float32(0))
        for e in range(starts[i], starts[i + 1]):
            total += splat(values[e]) * load(x, columns[e])
        store(out, i, total)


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
            prolong, first, whole = sp.csr_array(prolong, dtype=np.float32), None, triangle.numbered()
            prolong.eliminate_zeros()
            restrict = sp.csr_array(prolong.T)
            reached = (restrict != 0) @ (whole != 0)
            coarse = Triangle.of(reached @ (prolong != 0))
            transfers = _Weights.of(prolong, np.float32), _Weights.of(restrict, np.float32)
            reach = int(np.diff(reached.indptr).max(initial=0))
            self.steps.append(_Step(triangle, _Weights.of(whole, np.uint32), *transfers, coarse, reach))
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
        self._coarse = [unset_panel(step.coarse.entries) for step in self._steps]
        self._factor, self.unit = unset_panel(self._bottom.entries), levels.unit
        self.loads, self.answer = self._b[0], self._x[0]

    def follow(self, values: Array) -> None:
        """Take the matrices with these values."""
        for step, single, coarse in zip(self._steps, self._matrices, self._coarse, strict=True):
            _round(step.triangle, values, self.unit, single)
            _coarsen(step, values, coarse)
            values = coarse
        self._bottom.factorise(values, self._factor)

    def __call__(self) -> None:
        """Write nearly `unit` times the solutions for the panel `loads`, which is spoilt, into `answer`."""
        b, x, levels = self._b, self._x, list(enumerate(zip(self._steps, self._matrices, strict=True)))
        for depth, (step, A) in levels:
            _descend(step.triangle, A, b[depth], x[depth], self._residual)
            _transfer(step.restrict, self._residual, b[depth + 1])
        coarsest = b[-1].astype(float)
        self._bottom.substitute(self._factor, coarsest)
        x[-1][:] = self.unit * coarsest
        for depth, (step, A) in reversed(levels):
            _transfer(step.prolong, x[depth + 1], x[depth])
            _ascend(step.triangle, A, b[depth], x[depth])
