"""Compiled passes of a sparse matrix over a panel."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import LANES, Lanes, compiled, load, prefetch, splat, store

_AHEAD = 12  # rows between a prefetch and its use, whose work covers the wait for memory


class Rows(NamedTuple):
    """A CSR matrix, with fixed index types so that each kernel compiles once."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        rows = sp.csr_array(matrix)
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data.astype(float))


@compiled
def _row_times(starts: Array, columns: Array, values: Array, row: int, x: Array) -> Lanes:
    """Return one row of a CSR matrix times the panel x."""
    # Two sums, so that a multiply-add need not wait for the one before it.
    even, odd = splat(0.0), splat(0.0)
    k, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
    one, two = np.uint64(1), np.uint64(2)
    while k + one < stop:
        even += splat(values[k]) * load(x, columns[k])
        odd += splat(values[k + one]) * load(x, columns[k + one])
        k += two
    if k < stop:
        even += splat(values[k]) * load(x, columns[k])
    return even + odd


@compiled
def multiply_add(matrix: Rows, x: Array, factor: float, base: Array, out: Array) -> None:
    """Set out = base + factor·matrix·x."""
    starts, columns, values = matrix
    for row in range(len(out)):
        store(out, row, load(base, row) + splat(factor) * _row_times(starts, columns, values, row, x))


@compiled
def relax(matrix: Rows, inverse_diagonal: Array, b: Array, x: Array, forward: bool) -> None:
    """Do one Gauss-Seidel sweep on matrix·x = b, in place."""
    starts, columns, values = matrix
    for step in range(len(x)):
        row = step if forward else len(x) - 1 - step
        residual = load(b, row) - _row_times(starts, columns, values, row, x)
        store(x, row, load(x, row) + splat(inverse_diagonal[row]) * residual)


@compiled
def substitute(
    lower: Rows, inverse_pivots: Array, upper: Rows, rows: Array, b: Array, out: Array, panel: int, x: Array
) -> None:
    """Solve (I + lower)·D·(I + upper)·out = b for one panel of the given rows of a block; x is scratch."""
    width = b.shape[1] // LANES
    # The rows of a wide block are far apart. Fetching each one ahead, within the sweep, hides the wait.
    starts, columns, values = lower
    for i in range(len(rows)):
        prefetch(b, rows[min(i + _AHEAD, len(rows) - 1)] * width + panel)
        store(x, i, load(b, rows[i] * width + panel) - _row_times(starts, columns, values, i, x))
    starts, columns, values = upper
    for i in range(len(rows) - 1, -1, -1):
        prefetch(out, rows[max(i - _AHEAD, 0)] * width + panel)
        solved = splat(inverse_pivots[i]) * load(x, i) - _row_times(starts, columns, values, i, x)
        store(x, i, solved)
        store(out, rows[i] * width + panel, solved)
