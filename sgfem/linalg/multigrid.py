"""Algebraic multigrid on panels: PyAMG builds the levels, and our sweeps run the cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.lanes import LANES, block
from sgfem.linalg.sweeps import Rows, multiply_add, relax
from sgfem.linalg.threads import parallel

_COARSEST = 2500  # rows that are cheap to factorise; up to three times as many are not worth another level
_SHIFT = 1e-11  # of the coarsest diagonal: above `LEAST_PIVOT`, and too small to harm the cycle
_TRIAL_CYCLES = 5  # the first few remove the easy part of an error, so the last shows the lasting rate
_POOR_RATE = 0.7  # the share of the error's energy norm that a poor cycle leaves


@dataclass(frozen=True)
class _Level:
    matrix: Rows
    inverse_diagonal: Array
    prolong: Rows
    restrict: Rows


def _aggregation(matrix: Sparse, smooth_modes: Array) -> list[Sparse]:
    """Return the prolongations of smoothed aggregation, finest first."""
    from pyamg import smoothed_aggregation_solver

    matrix = sp.csr_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    hierarchy = smoothed_aggregation_solver(
        matrix,
        B=smooth_modes,
        smooth=("energy", {"maxiter": 3, "weighting": "local"}),  # others draw global random numbers
        improve_candidates=None,
        max_coarse=_COARSEST // smooth_modes.shape[1],
        presmoother=None,
        postsmoother=None,
    )
    return [sp.csr_array(level.P) for level in hierarchy.levels[:-1]]


class Multigrid:
    """One symmetric cycle, which approximates the inverse on the rows marked `free`; zero on the others.

    `smooth_modes` (rows, r) are the motions that cost no energy. `coarse` may give a first coarse level,
    as its prolongation and the fine rows that its unknowns coincide with. `band_work` is the number of
    multiply-adds that a banded factorisation would take instead.
    """

    def __init__(
        self, matrix: Sparse, free: Array, smooth_modes: Array, coarse: tuple[Sparse, Array] | None
    ) -> None:
        self._rows, self._held = np.flatnonzero(free), np.flatnonzero(~free)
        self._levels: list[_Level] = []
        # Rows are renumbered so that neighbours lie near each other in memory.
        order = sp.csgraph.reverse_cuthill_mckee(matrix[self._rows][:, self._rows], symmetric_mode=True)
        self._rows = self._rows[order]
        matrix, modes = matrix[self._rows][:, self._rows], smooth_modes[self._rows]
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
        self.band_work = float(np.square(np.arange(len(first)) - first, dtype=float).sum() / 2)
        if coarse is not None:
            prolong, fine_rows = coarse
            kept = np.flatnonzero(free[fine_rows])
            matrix = self._descend(matrix, prolong[self._rows][:, kept])
            modes = smooth_modes[fine_rows[kept]]
        if matrix.shape[0] > 3 * _COARSEST:
            for prolong in _aggregation(matrix / matrix.diagonal().mean(), modes):
                matrix = self._descend(matrix, prolong)
        # An aggregate too small for all the modes leaves empty or dependent rows.
        diagonal = matrix.diagonal()
        self._bottom = Cholesky(sp.csr_array(matrix + sp.diags_array(_SHIFT * diagonal)), diagonal > 0)

    @property
    def poor(self) -> bool:
        """Whether a cycle leaves most of the error."""
        return self.rate > _POOR_RATE

    @cached_property
    def rate(self) -> float:
        """The share of the error's energy norm that a cycle leaves, once a few have removed what is easy."""
        if not self._levels:
            return 0.0
        x, forces, nothing = (block(len(self._rows)) for _ in range(3))
        scale = np.sqrt(self._levels[0].inverse_diagonal)
        x[:] = np.random.default_rng(0).standard_normal(x.shape) * scale[:, None]
        energies = []
        for _ in range(_TRIAL_CYCLES):
            self._cycle(0, nothing, x)
            multiply_add(self._levels[0].matrix, x, 1.0, nothing, forces)
            energies.append(np.vdot(x, forces))
        return float(np.sqrt(abs(energies[-1] / energies[-2]))) if energies[-2] else 0.0

    def _descend(self, matrix: Sparse, prolong: Sparse) -> Sparse:
        """Add a level for the matrix, and return the next coarser matrix PᵀAP."""
        diagonal = matrix.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        self._levels.append(_Level(Rows.of(matrix), inverse, Rows.of(prolong), Rows.of(prolong.T)))
        return sp.csr_array(prolong.T @ (matrix @ prolong))

    def _cycle(self, depth: int, b: Array, x: Array) -> None:
        """Improve the panel x in place: smooth, correct on the coarser level, and smooth again."""
        if depth == len(self._levels):
            return self._bottom(b, x)
        level = self._levels[depth]
        coarse_rows = len(level.restrict.starts) - 1
        residual, coarse_b, coarse_x = block(len(b)), block(coarse_rows), block(coarse_rows)
        for forward in (True, False):
            relax(level.matrix, level.inverse_diagonal, b, x, forward)
        multiply_add(level.matrix, x, -1.0, b, residual)
        multiply_add(level.restrict, residual, 1.0, coarse_b, coarse_b)
        # Coarse levels are cheap, so each is visited twice: the quality of a W-cycle survives depth.
        for _ in range(2 if depth + 1 < len(self._levels) else 1):
            self._cycle(depth + 1, coarse_b, coarse_x)
        multiply_add(level.prolong, coarse_x, 1.0, x, x)
        for forward in (True, False):
            relax(level.matrix, level.inverse_diagonal, b, x, forward)

    def __call__(self, b: Array, out: Array) -> None:
        """Write one cycle's answer to the block `b` into the block `out`, which may be `b` itself."""

        def solve(start: int) -> None:
            load, x = block(len(self._rows)), block(len(self._rows))
            load[:] = b[self._rows, start : start + LANES]
            self._cycle(0, load, x)
            out[self._rows, start : start + LANES] = x

        parallel(solve, range(0, b.shape[1], LANES))
        out[self._held] = 0
