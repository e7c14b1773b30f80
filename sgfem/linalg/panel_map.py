"""A sparse map between two panels, which all lanes share."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.lanes import compiled, load, splat, store


class PanelMap(NamedTuple):
    """A CSR matrix with unsigned indices. Its weights have the precision of the panels that it acts on."""

    starts: Array
    columns: Array
    weights: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "PanelMap":
        rows = sp.csr_array(matrix)
        rows.sort_indices()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)


@compiled
def transfer(matrix: PanelMap, x: Array, out: Array, add: bool) -> None:
    """Set out = matrix·x, or `add` that to it."""
    starts, columns, weights = matrix
    for i in range(len(starts) - 1):
        total = load(out, i) if add else splat(weights.dtype.type(0))
        for e in range(starts[i], starts[i + 1]):
            total += splat(weights[e]) * load(x, columns[e])
        store(out, i, total)
