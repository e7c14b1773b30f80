"""Solving with one sparse symmetric matrix many times, by the method that suits its size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from sgfem import checks
from sgfem.aliases import Array, Sparse
from sgfem.chunks import spans
from sgfem.errors import ConvergenceError, InputError
from sgfem.linalg.cg import conjugate_gradients
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.dissection import Dissection
from sgfem.linalg.frontal import FrontalCholesky
from sgfem.linalg.lanes import as_block, block, padded
from sgfem.linalg.multigrid import Multigrid
from sgfem.linalg.threads import parallel, serial_blas, threads

_RTOL = 1e-10  # of the iteration, so that its error is not seen beside that of any mesh
_BAND_WORK = 1e11  # the most multiply-adds of a factorisation that replaces a poor multigrid cycle
_FRONTAL_WORK = 5e11  # the same for one in dense blocks, which does them much faster
_STALLED_RATE = 0.8  # above it a cycle may need hundreds of iterations, and any factor that fits is better
_FRONTAL_MEMORY = 0.4  # the share of the memory limit that such a factor may take


@dataclass(frozen=True, eq=False)
class Coarsening:
    """What multigrid needs to know of a matrix; see `Multigrid`."""

    smooth_modes: Array
    coarse: tuple[Sparse, Array] | None = None
    definite: "Sparse | None" = None  # a positive definite matrix that resembles a complex one
    sites: Array | None = None  # for a `Dissection`, if a factor in dense blocks is to replace a poor cycle


class Inverse:
    """The inverse of a real positive definite or complex symmetric matrix, on the rows marked `free`.

    It is a factorisation, or with `coarsening` an iteration preconditioned by multigrid.
    """

    def __init__(self, matrix: Sparse, free: Array, coarsening: Coarsening | None = None) -> None:
        self.matrix, self.free, self.coarsening = sp.csr_array(matrix), free, coarsening
        x = np.random.default_rng(0).standard_normal(len(free))
        if np.any(np.abs(self.matrix @ x - x @ self.matrix) > 1e-9 * (abs(self.matrix) @ np.abs(x))):
            raise InputError("the matrix is not symmetric, and the solvers here are for symmetric ones only")

    @cached_property
    def approximate(self) -> Cholesky | FrontalCholesky | Multigrid:
        """A fixed linear operator on blocks that is the inverse, or is near it."""
        if self.coarsening is None:
            return Cholesky(self.matrix, self.free)
        plan = self.coarsening
        matrix = self.matrix if plan.definite is None else sp.csr_array(plan.definite)
        cycle = Multigrid(matrix, self.free, plan.smooth_modes, plan.coarse)
        if plan.sites is not None and cycle.poor:
            dissection = Dissection(matrix, self.free, plan.sites)
            fits = 8 * dissection.entries < _FRONTAL_MEMORY * checks.memory_limit()
            if not (fits and (dissection.work < _FRONTAL_WORK or cycle.rate > _STALLED_RATE)):
                return cycle
            del cycle  # its levels would add to the peak of memory
            return FrontalCholesky(matrix, dissection)
        # Multigrid is poor on thin bodies and flat cells, and those are the ones with little fill.
        return Cholesky(matrix, self.free) if cycle.poor and cycle.band_work < _BAND_WORK else cycle

    @property
    def _iterates(self) -> bool:
        if self.coarsening is None:
            return False
        return self.coarsening.definite is not None or not isinstance(self.approximate, FrontalCholesky)

    @cached_property
    def _complex_factor(self) -> SuperLU:
        matrix = sp.csc_array(self.matrix[self.free][:, self.free])
        try:
            # Damping makes the imaginary part definite, so no pivoting is needed.
            return splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise ConvergenceError("the operator is singular on this mesh: add damping") from error

    def __getstate__(self) -> dict[str, object]:
        """Leave out SuperLU's factor, which cannot be pickled."""
        return {name: part for name, part in vars(self).items() if name != "_complex_factor"}

    @cached_property
    def _strips(self) -> list[tuple[slice, Sparse]]:
        return [(rows, self.matrix[rows]) for rows in spans(len(self.free), threads())]

    @cached_property
    def _fixed_columns(self) -> Sparse:
        return self.matrix[~self.free].T

    def _multiply(self, x: Array, out: Array) -> None:
        parallel(lambda strip: np.copyto(out[strip[0]], strip[1] @ x), self._strips)

    def __call__(self, b: Array, values: Array | None = None) -> Array:
        """The solutions for loads (rows, k). On rows that are not free they are the real `values`, or 0."""
        with serial_blas():
            if self._iterates:
                return self._iterate(b, values)
            if values is None:
                return self._substitute(b)
            x = self._substitute(b - self._fixed_columns @ values[~self.free])
            x[~self.free] = values[~self.free]
            return x

    def _substitute(self, b: Array) -> Array:
        if np.iscomplexobj(self.matrix):
            x = np.zeros(b.shape, complex)
            x[self.free] = self._complex_factor.solve(b[self.free].astype(complex))
            return x
        r = as_block(b)
        self.approximate(r, r)
        return r[:, : b.shape[1]]

    def _iterate(self, b: Array, values: Array | None) -> Array:
        columns = b.shape[1]
        if np.iscomplexobj(self.matrix):
            r = np.zeros((len(b), padded(2 * columns) // 2), complex)
            r[:, :columns] = b
            x = np.zeros_like(r)
        else:
            r = as_block(b)
            x = block(*r.shape)
        if values is not None:  # as a start and not as loads, so that the solution's own energy is known
            x[~self.free, :columns] = values[~self.free]
        conjugate_gradients(
            self._multiply, lambda r, z: self.approximate(r.view(float), z.view(float)), x, r, _RTOL
        )
        return x[:, :columns]
