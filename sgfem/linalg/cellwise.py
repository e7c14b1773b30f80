"""A panel of matrices Bᵀ·C·B that share B and differ in C, applied or factorised together.

B is (cells, q, s, k): s strains of a cell's k unknowns at each of its q points. C is (cells·q, 1, LANES)
where it is a multiple of the identity, or else (cells·q, s·s, LANES). Each lane is one system.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.cholesky import LEAST_PIVOT, factorise
from sgfem.linalg.lanes import LANES, block, compiled, load, splat, store


class Strains(NamedTuple):
    """B (cells, q, s, k) gives s strains at each of a cell's q points from its unknowns `dofs` (cells, k)."""

    B: Array
    dofs: Array


@compiled
def _stress(C: Array, point: int, strain: Array, first: int, s: int, out: Array) -> None:
    """Set out[first : first + s] = C·strain[first : first + s]."""
    for a in range(s):
        if C.shape[1] == 1:
            total = load(C, point) * load(strain, first + a)
        else:
            total = splat(0.0)
            for b in range(s):
                total += load(C, (point * s + a) * s + b) * load(strain, first + b)
        store(out, first + a, total)


@compiled
def apply(S: Array, rows: Array, C: Array, B: Array, dofs: Array, x: Array, out: Array) -> None:
    """Add Sᵀ·C·B·x to `out`, where S and its `rows` are like B and its `dofs`, or the same."""
    cells, points, s, k = B.shape
    strain, stress = np.empty((s, LANES)), np.empty((s, LANES))
    for cell in range(cells):
        for q in range(points):
            for a in range(s):
                total = splat(0.0)
                for i in range(k):
                    total += splat(B[cell, q, a, i]) * load(x, dofs[cell, i])
                store(strain, a, total)
            _stress(C, cell * points + q, strain, 0, s, stress)
            for i in range(rows.shape[1]):
                total = load(out, rows[cell, i])
                for a in range(s):
                    total += splat(S[cell, q, a, i]) * load(stress, a)
                store(out, rows[cell, i], total)


@compiled
def _assemble(B: Array, C: Array, slots: Array, values: Array) -> None:
    """Add each cell's matrix to the values; `slots` (cells, k, k) says where, and is negative for nowhere."""
    cells, points, s, k = B.shape
    strain, stress = np.empty((points * s, LANES)), np.empty((points * s, LANES))
    for cell in range(cells):
        for j in range(k):
            for q in range(points):
                for a in range(s):
                    store(strain, q * s + a, splat(B[cell, q, a, j]))
                _stress(C, cell * points + q, strain, q * s, s, stress)
            for i in range(k):
                if slots[cell, i, j] >= 0:
                    total = load(values, slots[cell, i, j])
                    for q in range(points):
                        for a in range(s):
                            total += splat(B[cell, q, a, i]) * load(stress, q * s + a)
                    store(values, slots[cell, i, j], total)


@compiled
def _eliminate(
    starts: Array, rows: Array, by_row: Array, columns: Array, entries: Array, L: Array, x: Array
) -> None:
    """Turn the lower triangle, stored by columns with the diagonal first, into L·D·Lᵀ. x is scratch.

    Row j of the strict triangle has its columns, and their places in L, at by_row[j] : by_row[j + 1].
    """
    for j in range(len(starts) - 1):
        for e in range(starts[j], starts[j + 1]):
            store(x, rows[e], load(L, e))
        for r in range(by_row[j], by_row[j + 1]):
            k = columns[r]
            factor = load(L, entries[r]) * load(L, starts[k])
            for e in range(np.uint64(entries[r]), np.uint64(starts[k + 1])):
                store(x, rows[e], load(x, rows[e]) - factor * load(L, e))
        inverse = splat(1.0) / load(x, j)
        store(L, starts[j], load(x, j))
        for e in range(starts[j] + 1, starts[j + 1]):
            store(L, e, inverse * load(x, rows[e]))


@compiled
def _substitute(starts: Array, rows: Array, L: Array, x: Array) -> None:
    for j in range(len(x)):
        known = load(x, j)
        for e in range(starts[j] + 1, starts[j + 1]):
            store(x, rows[e], load(x, rows[e]) - load(L, e) * known)
    for j in range(len(x) - 1, -1, -1):
        total = load(x, j) / load(L, starts[j])
        for e in range(starts[j] + 1, starts[j + 1]):
            total -= load(L, e) * load(x, rows[e])
        store(x, j, total)


def _couplings(B: Array, numbers: Array, isotropic: bool) -> tuple[Array, Array, Array]:
    """The rows and columns (cells, k, k) of the cell matrices, and which entries can be other than zero."""
    i, j = np.broadcast_arrays(numbers[:, :, None], numbers[:, None, :])
    coupled = (i >= 0) & (j >= 0)
    if isotropic:  # orthogonal gradients stay uncoupled, which saves fill on right-angled cells
        products = sum(np.abs(B[:, q].mT @ B[:, q]) for q in range(B.shape[1]))
        lengths = np.sqrt(np.einsum("cii->ci", products))
        coupled &= products > 1e-14 * lengths[:, :, None] * lengths[:, None, :]
    return i, j, coupled


class PanelCholesky:
    """Direct solves of Σ Bᵀ·C·B + `shared` on the rows marked `free`, where the lanes differ in each C.

    The ordering and the pattern of the factor are found once. A term is `isotropic` if its C are scalars.
    """

    def __init__(
        self, terms: Sequence[Strains], isotropic: Sequence[bool], shared: "Sparse | None", free: Array
    ) -> None:
        size, numbers = int(free.sum()), np.where(free, np.cumsum(free) - 1, -1)
        couplings = [_couplings(B, numbers[dofs], x) for (B, dofs), x in zip(terms, isotropic, strict=True)]
        shared = sp.coo_array((size, size) if shared is None else shared[free][:, free])

        # In the factor of a graph Laplacian nothing cancels, so it shows every entry that can arise.
        graph = sp.csr_array(abs(shared).sign())
        for i, j, coupled in couplings:
            graph = graph + sp.csr_array((np.ones(coupled.sum()), (i[coupled], j[coupled])), (size, size))
        order, lower, _ = factorise(sp.diags_array(graph.sum(axis=1) * (1 + 1e-8)) - graph)
        pattern = sp.csc_array(lower + sp.eye_array(size))
        pattern.sort_indices()
        self.entries: int = pattern.nnz
        self._starts, self._rows = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
        self._unknowns = np.flatnonzero(free)[order]
        pattern.data = np.arange(pattern.nnz)
        strict = sp.csr_array(sp.tril(pattern, -1))
        self._by_row = strict.indptr.astype(np.int64), strict.indices.astype(np.int32), strict.data

        rank, keys = np.argsort(order), np.repeat(np.arange(size), np.diff(self._starts)) * size + self._rows

        def slots(i: Array, j: Array, coupled: Array) -> Array:
            """The place of each entry in the factor, or −1 for those above the diagonal."""
            coupled[coupled] = rank[i[coupled]] >= rank[j[coupled]]
            places = np.full(coupled.shape, -1, np.int32)
            places[coupled] = np.searchsorted(keys, rank[j[coupled]] * size + rank[i[coupled]])
            return places

        self._terms = [(term.B, slots(*coupling)) for term, coupling in zip(terms, couplings, strict=True)]
        places = slots(shared.row, shared.col, shared.data != 0)
        self._shared = places[places >= 0], shared.data[places >= 0, None]

    def factorised(self, C: Sequence[Array]) -> Callable[[Array], Array]:
        """The solver of these LANES systems. It gives NaN in a lane that is not positive definite."""
        L, x = block(self.entries), block(len(self._unknowns))
        L[self._shared[0]] = self._shared[1]
        for (B, slots), coefficients in zip(self._terms, C, strict=True):
            _assemble(B, coefficients, slots, L)
        least = LEAST_PIVOT * np.abs(L[self._starts[:-1]])
        _eliminate(self._starts, self._rows, *self._by_row, L, x)
        broken = ~np.all(L[self._starts[:-1]] > least, axis=0)

        def solve(b: Array) -> Array:
            np.take(b, self._unknowns, axis=0, out=x)
            _substitute(self._starts, self._rows, L, x)
            result = block(len(b))
            result[self._unknowns] = x
            result[:, broken] = np.nan
            return result

        return solve
