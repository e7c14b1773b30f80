"""Compiled passes of a sparse matrix over a panel."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import LANES, Lanes, compiled, load, prefetch, splat, store

_AHEAD = 16  # rows between a prefetch and its use, whose work covers the wait for memory


class Rows(NamedTuple):
    """A CSR matrix with unsigned indices. Its weights have the precision of the panels that it acts on."""

    starts: Array
    columns: Array
    weights: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        rows = sp.csr_array(matrix)
        rows.sort_indices()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)


@compiled
def transfer(matrix: Rows, x: Array, out: Array, add: bool) -> None:
    """Set out = matrix·x, or `add` that to it."""
    starts, columns, weights = matrix
    for i in range(len(starts) - 1):
        total = load(out, i) if add else splat(weights.dtype.type(0))
        for e in range(starts[i], starts[i + 1]):
            total += splat(weights[e]) * load(x, columns[e])
        store(out, i, total)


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


class Strips(NamedTuple):
    """The factors (I + L)·D·(I + L)ᵀ, with L in strips of four columns.

    Neighbouring columns of a factor have nearly the same rows, so a sweep that takes them together loads
    each of those rows once for four multiply-adds.
    """

    corners: Array  # (strips, 4, 4): the diagonal blocks of L + D⁻¹
    starts: Array  # of each strip's part of the next two
    rows: Array  # below the corner
    values: Array  # (·, 4)

    @classmethod
    def of(cls, lower: Sparse, pivots: Array) -> "Strips":
        size = -(-len(pivots) // 4) * 4
        upper = sp.csr_array(lower.T + sp.diags_array(1 / pivots))
        upper.resize(size, size)
        strips = upper.tobsr((4, 1))
        strips.sort_indices()
        strip = np.repeat(np.arange(size // 4), np.diff(strips.indptr))
        values, inside = strips.data[:, :, 0], strips.indices // 4 == strip
        corners = np.zeros((size, 4))
        corners[strips.indices[inside]] = values[inside]
        starts = np.searchsorted(strip[~inside], np.arange(size // 4 + 1)).astype(np.uint64)
        return cls(
            corners.reshape(-1, 4, 4), starts, strips.indices[~inside].astype(np.uint32), values[~inside]
        )

    def single(self) -> "Strips":
        return self._replace(corners=self.corners.astype(np.float32), values=self.values.astype(np.float32))


@compiled
def substitute(factor: Strips, order: Array, b: Array, out: Array, panel: int, x: Array) -> None:
    """Solve for one panel of a block, whose rows `order` are those of the factor. x is scratch."""
    corners, starts, rows, values = factor
    width, last, zero = b.shape[1] // LANES, len(order) - 1, splat(x.dtype.type(0))
    x[:] = 0
    for strip in range(len(corners)):
        i, c = 4 * strip, corners[strip]
        # The rows of a wide block are far apart. Fetching each one ahead, within the sweep, hides the wait.
        for j in range(i, min(i + 4, len(order))):
            prefetch(b, order[min(j + _AHEAD, last)] * width + panel)
            store(x, j, load(x, j) + load(b, order[j] * width + panel))
        x0 = load(x, i)
        x1 = load(x, i + 1) - splat(c[1, 0]) * x0
        x2 = load(x, i + 2) - splat(c[2, 0]) * x0 - splat(c[2, 1]) * x1
        x3 = load(x, i + 3) - splat(c[3, 0]) * x0 - splat(c[3, 1]) * x1 - splat(c[3, 2]) * x2
        for k in range(starts[strip], starts[strip + 1]):
            left = load(x, rows[k]) - splat(values[k, 0]) * x0 - splat(values[k, 1]) * x1
            store(x, rows[k], left - splat(values[k, 2]) * x2 - splat(values[k, 3]) * x3)
        for j, solved in enumerate((x0, x1, x2, x3)):
            store(x, i + j, splat(c[j, j]) * solved)
    for strip in range(len(corners) - 1, -1, -1):
        i, c = 4 * strip, corners[strip]
        x0 = x1 = x2 = x3 = zero
        for k in range(starts[strip], starts[strip + 1]):
            known = load(x, rows[k])
            x0, x1 = x0 + splat(values[k, 0]) * known, x1 + splat(values[k, 1]) * known
            x2, x3 = x2 + splat(values[k, 2]) * known, x3 + splat(values[k, 3]) * known
        x3 = load(x, i + 3) - x3
        x2 = load(x, i + 2) - x2 - splat(c[3, 2]) * x3
        x1 = load(x, i + 1) - x1 - splat(c[3, 1]) * x3 - splat(c[2, 1]) * x2
        x0 = load(x, i) - x0 - splat(c[3, 0]) * x3 - splat(c[2, 0]) * x2 - splat(c[1, 0]) * x1
        for j, solved in enumerate((x0, x1, x2, x3)):
            store(x, i + j, solved)
        for j in range(i, min(i + 4, len(order))):
            prefetch(out, order[max(j - _AHEAD, 0)] * width + panel)
            store(out, order[j] * width + panel, load(x, j))
