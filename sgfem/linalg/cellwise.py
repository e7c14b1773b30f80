"""A panel of matrices Bᵀ·C·B that share B and differ in C, applied or assembled together.

B is (cells, q, s, k): s strains of a cell's k unknowns at each of its q points. C is (cells·q, 1, LANES)
where it is a multiple of the identity, or else (cells·q, s·s, LANES). Each lane is one system.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import LANES, compiled, load, splat, store
from sgfem.linalg.sweeps import Rows, transfer
from sgfem.linalg.triangle import Triangle

_MOST_WEIGHTS = 512  # of a cell in a precomputed scatter: elements of order 2, but not the larger ones
_ORTHOGONAL = 1e-14  # the cosine between two strains that is taken for rounding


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
def _pairs(B: Array, rows: Array, isotropic: bool) -> tuple[Array, Array]:
    """The row and the column (cells, pairs) in the lower triangle of each pair j ≤ i of a cell's unknowns.

    Under a scalar C orthogonal gradients, as on right-angled cells, stay uncoupled and get the row −1.
    """
    cells, points, s, k = B.shape
    later, earlier = np.empty((2, cells, k * (k + 1) // 2), np.int32)
    for cell in range(cells):
        pair = 0
        for i in range(k):
            for j in range(i + 1):
                coupling = left = right = 0.0
                for q in range(points if isotropic else 0):
                    product = 0.0
                    for a in range(s):
                        product += B[cell, q, a, i] * B[cell, q, a, j]
                        left += B[cell, q, a, i] ** 2
                        right += B[cell, q, a, j] ** 2
                    coupling += abs(product)
                coupled = not isotropic or coupling > _ORTHOGONAL * np.sqrt(left) * np.sqrt(right)
                later[cell, pair] = max(rows[cell, i], rows[cell, j]) if coupled else -1
                earlier[cell, pair] = min(rows[cell, i], rows[cell, j])
                pair += 1
    return later, earlier


@compiled
def _scatter(B: Array, slots: Array, entries: int) -> tuple[Array, Array, Array]:
    """The members of the map from scalar C to the values; `slots` (cells, pairs) are theirs, or −1."""
    cells, points, s, k = B.shape
    starts = np.zeros(entries + 2, np.uint32)
    for slot in slots.ravel():
        starts[slot + 2] += points if slot >= 0 else 0
    starts[:] = np.cumsum(starts)
    columns, weights = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for cell in range(cells):
        for i in range(k):
            for j in range(i + 1):
                slot = slots[cell, i * (i + 1) // 2 + j]
                for q in range(points if slot >= 0 else 0):
                    product = 0.0
                    for a in range(s):
                        product += B[cell, q, a, i] * B[cell, q, a, j]
                    columns[starts[slot + 1]], weights[starts[slot + 1]] = cell * points + q, product
                    starts[slot + 1] += 1
    return starts[:-1], columns, weights


@compiled
def _assemble(B: Array, slots: Array, C: Array, values: Array) -> None:
    """Add the matrix of each cell to the values, for any C."""
    cells, points, s, k = B.shape
    strain, stress = np.empty((points * s, LANES)), np.empty((points * s, LANES))
    for cell in range(cells):
        for i in range(k):
            for q in range(points):
                for a in range(s):
                    store(strain, q * s + a, splat(B[cell, q, a, i]))
                _stress(C, cell * points + q, strain, q * s, s, stress)
            for j in range(i + 1):
                slot = slots[cell, i * (i + 1) // 2 + j]
                if slot >= 0:
                    total = load(values, slot)
                    for q in range(points):
                        for a in range(s):
                            total += splat(B[cell, q, a, j]) * load(stress, q * s + a)
                    store(values, slot, total)


class Assembly:
    """The lower `triangle` of Σ Bᵀ·C·B + `shared`, with its rows in the given `order` of the unknowns.

    Its pattern, and the place in it of each entry of each cell, are found once. A term is `isotropic` if its
    C are scalars. On small elements such a term's values are then one sparse map of its C.
    """

    def __init__(
        self, terms: Sequence[Strains], isotropic: Sequence[bool], shared: "Sparse | None", order: Array
    ) -> None:
        size, rank = len(order), np.argsort(order).astype(np.int32)
        pairs = [_pairs(B, rank[dofs], x) for (B, dofs), x in zip(terms, isotropic, strict=True)]
        shared = (
            sp.csr_array((size, size)) if shared is None else sp.tril(shared[order][:, order], format="csr")
        )
        pattern = shared != 0
        for rows, columns in pairs:
            coupled = rows >= 0
            pattern += sp.csr_array((coupled[coupled], (rows[coupled], columns[coupled])), (size, size))
        self.triangle = triangle = Triangle.of(pattern)
        rows, columns, values = sp.find(shared)
        at = triangle.places(rows, columns), np.zeros(len(values), int)
        self._shared = Rows.of(sp.csr_array((values, at), (triangle.entries, 1))) if len(values) else None
        self._terms: list[Rows | tuple[Array, Array]] = []
        for (B, _), scalar, pair in zip(terms, isotropic, pairs, strict=True):
            slots = triangle.places(*pair)
            small = scalar and slots.shape[1] * B.shape[1] <= _MOST_WEIGHTS
            self._terms.append(Rows(*_scatter(B, slots, triangle.entries)) if small else (B, slots))

    def __call__(self, C: Sequence[Array], values: Array) -> None:
        """Write the entries (entries, LANES) for each term's C into `values`."""
        if not isinstance(self._terms[0], Rows):
            values[:] = 0
        for later, (term, own) in enumerate(zip(self._terms, C, strict=True)):
            if isinstance(term, Rows):
                transfer(term, own, values, later > 0)
            else:
                _assemble(*term, own, values)
        if self._shared:
            transfer(self._shared, np.ones((1, LANES)), values, True)
