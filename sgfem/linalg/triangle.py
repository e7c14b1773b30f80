"""A panel of symmetric sparse matrices with one pattern, as values (entries, LANES) of its lower triangle."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import LANES, compiled, load, splat, store


@compiled
def _places(starts: Array, columns: Array, i: Array, j: Array) -> Array:
    places = np.empty(len(i), np.int32)
    for n in range(len(i)):
        places[n] = starts[i[n]] if i[n] >= 0 else -1
        while i[n] >= 0 and columns[places[n]] != j[n]:
            places[n] += 1
    return places


class Triangle(NamedTuple):
    """The pattern by rows. The columns of a row ascend, so its diagonal entry is the last.

    The indices are unsigned, which spares kernels the test for those that count from the end.
    """

    starts: Array
    columns: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Triangle":
        """The pattern of a matrix on and below its diagonal, with the whole diagonal."""
        lower = sp.csr_array(sp.tril(matrix != 0) + sp.eye_array(matrix.shape[0], dtype=bool))
        lower.sort_indices()
        return cls(lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def entries(self) -> int:
        return len(self.columns)

    def leading(self, size: int) -> "Triangle":
        """The pattern of the first rows and columns, whose values are the first of the whole."""
        return Triangle(self.starts[: size + 1], self.columns[: self.starts[size]])

    def places(self, rows: Array, columns: Array) -> Array:
        """The numbers of these entries of the pattern, or −1 where the row is negative."""
        i, j = (x.astype(np.int32, copy=False).ravel() for x in (rows, columns))
        return _places(*self, i, j).reshape(rows.shape)

    def numbered(self) -> Sparse:
        """The whole symmetric pattern, as a matrix of the entries' numbers counted from 1."""
        indices = self.columns.astype(np.int32), self.starts.astype(np.int32)
        lower = sp.csr_array((np.arange(1, self.entries + 1, dtype=np.int32), *indices), (self.size,) * 2)
        return sp.csr_array(lower.maximum(lower.T))


@compiled
def energies(triangle: Triangle, values: Array, x: Array) -> Array:
    """Return x·A·x for each lane."""
    starts, columns = triangle
    total, sums = splat(0.0), np.empty(LANES)
    for i in range(len(x)):
        last, earlier = starts[i + 1] - 1, splat(0.0)
        for e in range(starts[i], last):
            earlier += load(values, e) * load(x, columns[np.uint64(e)])
        total += load(x, i) * (load(values, last) * load(x, i) + earlier + earlier)
    store(sums, 0, total)
    return sums


@compiled
def subtract_fixed(triangle: Triangle, values: Array, free: int, x: Array, b: Array) -> None:
    """Subtract from the first `free` rows of b what A makes of the later rows of x."""
    starts, columns = triangle
    for i in range(free, len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            if columns[e] < free:
                store(b, columns[e], load(b, columns[e]) - load(values, e) * load(x, i))
