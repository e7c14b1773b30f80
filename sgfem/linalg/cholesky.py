"""A sparse Cholesky factor, swept over a panel of right-hand sides at a time."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sgfem.aliases import Array, Sparse
from sgfem.chunks import spans
from sgfem.errors import ConvergenceError
from sgfem.linalg.lanes import LANES, block
from sgfem.linalg.sweeps import Strips, substitute
from sgfem.linalg.threads import parallel, threads

# A pivot this much below its diagonal entry is left with about three digits after the cancellation.
LEAST_PIVOT = 1e-13
NOT_DEFINITE = (
    "the matrix is not positive definite to rounding: look for extreme contrasts or degenerate cells"
)


def factorise(matrix: Sparse) -> tuple[Array, sp.csc_array, Array]:
    """Return (order, L, D) with matrix[order][:, order] = (I + L)·diag(D)·(I + L)ᵀ and little fill."""
    if matrix.shape[0] == 0:
        return np.zeros(0, int), sp.csc_array((0, 0)), np.zeros(0)
    try:
        options = {"SymmetricMode": True}
        lu = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    except RuntimeError as error:
        raise ConvergenceError(NOT_DEFINITE) from error
    pivots = lu.U.diagonal()
    positive = np.all(pivots[lu.perm_c] > LEAST_PIVOT * np.abs(matrix.diagonal()))
    if not (positive and np.array_equal(lu.perm_r, lu.perm_c)):
        raise ConvergenceError(NOT_DEFINITE)
    lower = lu.L
    lower.setdiag(0)
    lower.eliminate_zeros()
    lower.sort_indices()
    postorder = _postorder(lower)
    rows = np.argsort(postorder)[lower.indices]
    lower = sp.csc_array((lower.data, rows, lower.indptr), shape=lower.shape)[:, postorder]
    lower.sort_indices()
    return np.argsort(lu.perm_c)[postorder], lower, pivots[postorder]


def _postorder(lower: sp.csc_array) -> Array:
    """Return a postorder of the elimination tree, in which a sweep works on few rows at a time."""
    size, counts = lower.shape[0], np.diff(lower.indptr)
    parents = np.full(size, size)
    parents[counts > 0] = lower.indices[lower.indptr[:-1][counts > 0]]
    tree = sp.csr_array((np.ones(size), (parents, np.arange(size))), shape=(size + 1, size + 1))
    order = sp.csgraph.depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    # An entry that cancelled to zero can hide a parent, and then the new order is not triangular.
    rank = np.argsort(order)
    return order if np.all(rank[lower.indices] > np.repeat(rank, counts)) else np.arange(size)


class Cholesky:
    """The inverse of a symmetric positive definite matrix on the rows marked `free`; zero on the others.

    `entries` is the size of the factor, and `work` the number of multiply-adds that it took.
    """

    poor = False  # an exact inverse is never a poor one, as a `Multigrid` cycle may be

    def __init__(self, matrix: Sparse, free: Array) -> None:
        kept = np.flatnonzero(free)
        order, lower, pivots = factorise(matrix[kept][:, kept])
        self._factor, self._order = Strips.of(lower, pivots), kept[order].astype(np.int64)
        self._held = np.flatnonzero(~free)
        self.entries: int = lower.nnz
        self.work = float(np.square(np.diff(lower.indptr), dtype=float).sum() / 2)

    @cached_property
    def _single(self) -> Strips:
        return self._factor.single()

    def __call__(self, b: Array, out: Array) -> None:
        """Write the solution for the block `b` into the block `out`, which may be `b` itself.

        Both are in double precision, or both in single.
        """
        factor = self._single if b.dtype == np.float32 else self._factor

        def solve(panels: slice) -> None:
            scratch = block(4 * len(factor.corners), dtype=b.dtype)
            for panel in range(panels.start, panels.stop):
                substitute(factor, self._order, b, out, panel, scratch)

        parallel(solve, spans(b.shape[1] // LANES, 2 * threads()), work=self.entries * b.shape[1] / 2)
        out[self._held] = 0
