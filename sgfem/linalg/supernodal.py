"""The Cholesky factors of a panel of matrices with one pattern, one in each lane.

Neighbouring columns of the factor that have the same rows form a *supernode*. It is stored as a dense block,
row by row, so that the work is on short inner products whose sums stay in registers. The diagonal holds
the inverses of its entries.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.linalg.cholesky import LEAST_PIVOT, factorise
from sgfem.linalg.lanes import LANES, compiled, load, splat, square_root, store
from sgfem.linalg.triangle import Triangle

_WIDEST = 24  # columns of a supernode, so that the rows of a tile stay in the first cache


class _Supernodes(NamedTuple):
    """Supernode s has the columns firsts[s] : firsts[s + 1] and the rows rows[starts[s] : starts[s + 1]].

    Its block begins at offsets[s] in the factor, and its own columns are its first rows.
    """

    firsts: Array
    starts: Array
    rows: Array
    offsets: Array


class _Schedule(NamedTuple):
    """What goes into each supernode s.

    The rows loads[s] : loads[s + 1] of `entries` say which value of the matrix goes where in the factor.
    The rows updates[s] : updates[s + 1] of `sources` name an earlier supernode, and the range of `rows`
    in which that meets the columns of s.
    """

    loads: Array
    entries: Array
    updates: Array
    sources: Array


@compiled
def _factorise(nodes: _Supernodes, schedule: _Schedule, values: Array, L: Array) -> None:
    """Write the factor into L, a supernode at a time, each from the matrix and the earlier ones."""
    firsts, starts, rows, offsets = nodes
    loads, entries, updates, sources = schedule
    begins, least = np.empty(firsts[-1], np.int64), np.empty((_WIDEST, LANES))
    for s in range(len(firsts) - 1):
        first, width, height = firsts[s], firsts[s + 1] - firsts[s], starts[s + 1] - starts[s]
        top = offsets[s]
        for at in range(top, offsets[s + 1]):
            store(L, at, splat(0.0))
        for e in range(loads[s], loads[s + 1]):
            store(L, entries[e, 1], load(values, entries[e, 0]))
        for j in range(width):
            store(least, j, splat(LEAST_PIVOT) * load(L, top + j * width + j))
        for i in range(height):  # entry (row, column) of this supernode is at begins[row] + column
            begins[rows[np.uint64(starts[s] + i)]] = top + i * width - first

        for u in range(updates[s], updates[s + 1]):
            d, meets, leaves = sources[u, 0], sources[u, 1], sources[u, 2]
            depth, end = firsts[d + 1] - firsts[d], starts[d + 1]
            base = offsets[d] - starts[d] * depth
            # Tiles of four rows and two columns. At the edge they repeat the last, and store the same twice.
            for j in range(meets, leaves, 2):
                k = min(j + 1, leaves - 1)
                left, right, p, q = rows[np.uint64(j)], rows[np.uint64(k)], base + j * depth, base + k * depth
                for i in range(j, end, 4):
                    i1, i2, i3 = min(i + 1, end - 1), min(i + 2, end - 1), min(i + 3, end - 1)
                    t0, t1 = begins[rows[np.uint64(i)]], begins[rows[np.uint64(i1)]]
                    t2, t3 = begins[rows[np.uint64(i2)]], begins[rows[np.uint64(i3)]]
                    a0, a1 = load(L, t0 + left), load(L, t1 + left)
                    a2, a3 = load(L, t2 + left), load(L, t3 + left)
                    b0, b1 = load(L, t0 + right), load(L, t1 + right)
                    b2, b3 = load(L, t2 + right), load(L, t3 + right)
                    for c in range(depth):
                        x, y = load(L, p + c), load(L, q + c)
                        z0, z1 = load(L, base + i * depth + c), load(L, base + i1 * depth + c)
                        a0, b0, a1, b1 = a0 - z0 * x, b0 - z0 * y, a1 - z1 * x, b1 - z1 * y
                        z2, z3 = load(L, base + i2 * depth + c), load(L, base + i3 * depth + c)
                        a2, b2, a3, b3 = a2 - z2 * x, b2 - z2 * y, a3 - z3 * x, b3 - z3 * y
                    for t, a, b in ((t0, a0, b0), (t1, a1, b1), (t2, a2, b2), (t3, a3, b3)):
                        store(L, t + left, a)
                        store(L, t + right, b)

        for i in range(height):
            row = top + i * width
            for j in range(min(i + 1, width)):
                rest, other = load(L, row + j), top + j * width
                for c in range(j):
                    rest -= load(L, row + c) * load(L, other + c)
                if j < i:
                    store(L, row + j, rest * load(L, other + j))
                else:  # the check is NaN if the pivot has too few digits left
                    check = splat(0.0) * square_root(rest - load(least, j))
                    store(L, row + j, splat(1.0) / square_root(rest) + check)


@compiled
def _substitute(nodes: _Supernodes, order: Array, L: Array, x: Array) -> None:
    """Replace x by (L·Lᵀ)⁻¹·x, where row i of L is row order[i] of x."""
    firsts, starts, rows, offsets = nodes
    own = np.empty((_WIDEST, LANES))
    for s in range(len(firsts) - 1):
        width = firsts[s + 1] - firsts[s]
        for i in range(starts[s + 1] - starts[s]):
            row, at = order[rows[np.uint64(starts[s] + i)]], offsets[s] + i * width
            rest = load(x, row)
            for j in range(min(i, width)):
                rest -= load(L, at + j) * load(own, j)
            if i < width:
                rest = rest * load(L, at + i)
                store(own, i, rest)
            store(x, row, rest)
    for s in range(len(firsts) - 2, -1, -1):
        width = firsts[s + 1] - firsts[s]
        for j in range(width):
            store(own, j, splat(0.0))
        for i in range(starts[s + 1] - starts[s] - 1, -1, -1):
            row, at = order[rows[np.uint64(starts[s] + i)]], offsets[s] + i * width
            known = load(x, row)
            if i < width:
                known = (known - load(own, i)) * load(L, at + i)
                store(x, row, known)
            for j in range(min(i, width)):
                store(own, j, load(own, j) + load(L, at + j) * known)


def _supernodes(lower: sp.csc_array) -> _Supernodes:
    """The supernodes of a factor whose pattern, with the diagonal, is in a postorder."""
    size, heights = lower.shape[0], np.diff(lower.indptr)
    columns, begins = np.arange(size), np.ones(size, bool)
    parents = lower.indices[lower.indptr[:-2] + (heights[:-1] > 1)]
    begins[1:] = (parents != columns[1:]) | (heights[:-1] != heights[1:] + 1)
    firsts = np.flatnonzero((columns - np.maximum.accumulate(columns * begins)) % _WIDEST == 0)
    leading, bounds = lower[:, firsts], np.append(firsts, size)
    offsets = np.append(0, np.cumsum(np.diff(bounds) * heights[firsts]))
    return _Supernodes(bounds, leading.indptr.astype(np.int64), leading.indices.astype(np.uint32), offsets)


def _schedule(nodes: _Supernodes, numbers: sp.coo_array) -> _Schedule:
    """The schedule for the lower triangle of the reordered matrix, given as its entries' numbers from 1."""
    firsts, starts, rows, offsets = nodes
    size, every, widths = firsts[-1], np.arange(len(firsts) - 1), np.diff(firsts)
    owners, holders = np.repeat(every, widths), np.repeat(every, np.diff(starts))

    s = owners[numbers.col]
    down = np.searchsorted(holders * size + rows, s * size + numbers.row) - starts[s]
    entries = np.column_stack([numbers.data - 1, offsets[s] + down * widths[s] + numbers.col - firsts[s]])
    entries = entries[np.argsort(entries[:, 1])]

    # The rows of a supernode fall into runs, each within the columns of one supernode. The first is itself.
    runs = np.flatnonzero(np.diff(holders * size + owners[rows], prepend=-1))
    sources, targets = (
        np.column_stack([holders[runs], runs, np.append(runs, len(rows))[1:]]),
        owners[rows[runs]],
    )
    later = np.flatnonzero(targets != sources[:, 0])
    later = later[np.argsort(targets[later], kind="stable")]
    updates = np.searchsorted(targets[later], np.arange(len(firsts)))
    return _Schedule(np.searchsorted(entries[:, 1], offsets), entries, updates, sources[later])


class PanelCholesky:
    """The order of elimination and the layout of the factors, which are found once for a pattern.

    A factor takes an array of that many `entries`, and that `work` in multiply-adds.
    """

    def __init__(self, triangle: Triangle) -> None:
        # In the factor of a graph Laplacian nothing cancels, so it shows every entry that can arise.
        numbers = triangle.numbered()
        graph = numbers.sign().astype(float)
        order, lower, _ = factorise(sp.diags_array(graph.sum(axis=1) * (1 + 1e-8)) - graph)
        self.work = float(np.square(np.diff(lower.indptr), dtype=float).sum() / 2)
        pattern = sp.csc_array(lower + sp.eye_array(triangle.size))
        pattern.sort_indices()
        self._nodes = _supernodes(pattern)
        self._schedule = _schedule(self._nodes, sp.tril(numbers[order][:, order]).tocoo())
        self._order, self.size = order.astype(np.uint32), triangle.size
        self.entries = int(self._nodes.offsets[-1])

    def factorise(self, values: Array, factor: Array) -> None:
        """Write the factors of the matrices into `factor`. A lane that is not positive definite gets NaN."""
        _factorise(self._nodes, self._schedule, values, factor)

    def substitute(self, factor: Array, x: Array) -> None:
        """Replace the loads in the leading rows of the panel x by the solutions."""
        _substitute(self._nodes, self._order, factor, x)
