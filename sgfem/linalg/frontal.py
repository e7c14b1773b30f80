"""A multifrontal Cholesky factor. Its work is done on dense blocks, which suits high orders in 3D."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from sgfem.aliases import Array, Sparse
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError
from sgfem.linalg.cholesky import NOT_DEFINITE
from sgfem.linalg.dissection import Dissection
from sgfem.linalg.lanes import LANES, compiled
from sgfem.linalg.threads import parallel, serial_blas

_WIDTH = 2 * LANES  # columns that are solved together; fixed, so that rounding does not depend on the threads


@compiled
def _extend_add(update: Array, places: Array, own: Array, below: Array, rest: Array) -> None:
    """Add a lower triangle to the ascending `places` of the lower triangle [[own, 0], [below, rest]]."""
    size = len(own)
    for j in range(len(places)):
        for i in range(j, len(places)):
            if places[j] >= size:
                rest[places[i] - size, places[j] - size] += update[i, j]
            elif places[i] >= size:
                below[places[i] - size, places[j]] += update[i, j]
            else:
                own[places[i], places[j]] += update[i, j]


class FrontalCholesky:
    """The inverse of a symmetric positive definite matrix on the rows that are dissected; zero elsewhere."""

    poor = False  # as for `Cholesky`

    def __init__(self, matrix: Sparse, dissection: Dissection) -> None:
        self._order = order = dissection.order
        # For each front: its rows, the later ones, and of the factor's columns the inverse top and the rest.
        self._columns: list[tuple[slice, Array, Array, Array]] = []
        updates: list[tuple[Array, Array]] = []
        with serial_blas():
            for start, stop, later, children in dissection.fronts:
                rows, size = np.append(np.arange(start, stop), later), stop - start
                strip = sp.csr_array(matrix[order[start:stop]])
                own, below = (strip[:, order[at]].toarray().T for at in (rows[:size], later))
                rest = np.zeros((len(later),) * 2, order="F")
                for _ in range(children):
                    touched, update = updates.pop()
                    _extend_add(update, np.searchsorted(rows, touched), own, below, rest)
                    del update
                if size:  # it is 0 where a part falls into two without a cut
                    own, failed = lapack.dpotrf(own, lower=True, overwrite_a=True)
                    if failed:
                        raise ConvergenceError(NOT_DEFINITE)
                    if len(later):
                        below = blas.dtrsm(1.0, own, below, side=1, lower=True, trans_a=1, overwrite_b=True)
                        rest = blas.dsyrk(-1.0, below, 1.0, rest, lower=True, overwrite_c=True)
                    inverse = lapack.dtrtri(own, lower=True, overwrite_c=True)[0]
                    self._columns.append((slice(start, stop), later, inverse, below))
                updates.append((later, rest))

    def __call__(self, b: Array, out: Array) -> None:
        """Write the solution for the block `b` into the block `out`, which may be `b` itself."""

        def solve(at: slice) -> None:
            x = b[self._order, at]
            for rows, later, inverse, below in self._columns:
                x[rows] = inverse @ x[rows]
                x[later] -= below @ x[rows]
            for rows, later, inverse, below in reversed(self._columns):
                x[rows] = inverse.T @ (x[rows] - below.T @ x[later])
            out[:, at] = 0
            out[self._order, at] = x

        parallel(solve, chunks(b.shape[1], 1, _WIDTH))
