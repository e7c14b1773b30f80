"""A sparse Cholesky factor, swept over a panel of right-hand sides at a time."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sgfem.checks import Array
from sgfem.errors import ConvergenceError
from sgfem.linalg.lanes import LANES, block
from sgfem.linalg.sweeps import Rows, substitute
from sgfem.linalg.threads import parallel, spans, threads

# A pivot this much below its diagonal entry is left with about three digits after the cancellation.
LEAST_PIVOT = 1e-13


def factorise(matrix: Any) -> tuple[Array, sp.csc_array, Array]:
    """(order, L, D) with matrix[order][:, order] = (I + L)·diag(D)·(I + L)ᵀ, in a fill-reducing order."""
    if matrix.shape[0] == 0:
        return np.zeros(0, int), sp.csc_array((0, 0)), np.zeros(0)
    failure = (
        "the matrix is not positive definite to rounding: look for extreme contrasts or degenerate cells"
    )
    try:
        lu = splu(
            sp.csc_array(matrix),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ConvergenceError(failure) from error
    pivots = lu.U.diagonal()
    if not (
        np.array_equal(lu.perm_r, lu.perm_c)
        and np.all(pivots[lu.perm_c] > LEAST_PIVOT * np.abs(matrix.diagonal()))
    ):
        raise ConvergenceError(failure)
    lower = lu.L
    lower.setdiag(0)
    lower.eliminate_zeros()
    lower.sort_indices()
    return np.argsort(lu.perm_c), lower, pivots


class Cholesky:
    """The inverse of a symmetric positive definite matrix on the rows marked `free`; zero on the others."""

    def __init__(self, matrix: Any, free: Array) -> None:
        kept = np.flatnonzero(free)
        order, lower, pivots = factorise(matrix[kept][:, kept])
        self._factor = Rows.of(lower), 1 / pivots, Rows.of(lower.T), kept[order].astype(np.int64)
        self._held = np.flatnonzero(~free)
        self.entries: int = lower.nnz
        self.work = float(
            np.square(np.diff(lower.indptr), dtype=float).sum() / 2
        )  # multiply-adds to factorise

    def __call__(self, b: Array, out: Array) -> None:
        """For blocks, which may be one and the same."""

        def solve(panels: slice) -> None:
            scratch = block(len(b))
            for panel in range(panels.start, panels.stop):
                substitute(*self._factor, b, out, panel, scratch)

        parallel(solve, spans(b.shape[1] // LANES, 2 * threads()), work=self.entries * b.shape[1] / 2)
        out[self._held] = 0
