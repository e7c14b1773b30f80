"""Solving a panel of systems that differ in their coefficients, each by a factor or a cycle of its own."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array, Sparse
from sgfem.linalg.cellwise import Assembly, Strains
from sgfem.linalg.lanes import LANES, compiled, unset_panel
from sgfem.linalg.panel_cg import PanelGradients
from sgfem.linalg.panel_multigrid import PanelMultigrid
from sgfem.linalg.supernodal import PanelCholesky
from sgfem.linalg.triangle import subtract_fixed

_MEMORY = 0.5  # the share of the memory limit that the panels of all threads may take
_SCATTERED = 3  # an order whose band is so many times wider than it need be misses the caches

# Takes loads and fixed values (unknowns, LANES) to the solutions, which are NaN in a lane that failed.
Solve = Callable[[Array, Array], Array]
Arrays = TypeVar("Arrays")


class PanelSystem(NamedTuple):
    """Σ Bᵀ·C·B + `shared` on the rows marked `free`. A term is `isotropic` if its C are scalars."""

    terms: Sequence[Strains]
    isotropic: Sequence[bool]
    shared: "Sparse | None"
    free: Array


def _band(matrix: Sparse) -> float:
    """The mean distance from the diagonal to the first entry of a row."""
    first = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    return float(np.mean(np.arange(len(first)) - first))


def banded_order(matrix: Sparse, free: Array) -> tuple[Array, float]:
    """The free rows in an order that keeps neighbours near each other, and about the narrowest band."""
    rows = np.flatnonzero(free)
    if not len(rows):
        return rows, 0.0
    matrix = sp.csr_array(matrix[rows][:, rows])
    order = sp.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    band = _band(matrix[order][:, order])
    # A grid's own order is best, because its cells and their coefficients follow it too.
    return (rows[order] if _band(matrix) > _SCATTERED * band else rows), band


@compiled
def _gather(x: Array, rows: Array, out: Array) -> None:
    """Set out = x[rows]. Unlike `np.take`, it does not first expand an x that is broadcast over the lanes."""
    for i in range(len(rows)):
        for lane in range(LANES):
            out[i, lane] = x[rows[i], lane]


class PanelInverse(ABC, Generic[Arrays]):
    """What all panels of a system share. It is renumbered: the free `rows` first, then the fixed ones."""

    _further_rows: float  # about how many rows of doubles `_allocate` gives

    def __init__(self, system: PanelSystem, rows: Array) -> None:
        self._size, self._order = len(rows), np.append(rows, np.flatnonzero(~system.free))
        self._rank = np.argsort(self._order)
        self._assembly = Assembly(system.terms, system.isotropic, system.shared, self._order)
        self._triangle = self._assembly.triangle
        # Fresh memory costs as much as several passes over it, so that of finished panels is used again.
        self._spare: list[tuple[Array, Array, Array, Arrays]] = []

    def __getstate__(self) -> dict[str, object]:
        return {name: part for name, part in vars(self).items() if name != "turn"} | {"_spare": []}

    @cached_property
    def turn(self) -> threading.Semaphore:
        """A context for the work on one panel, which lets in no more threads than the memory bears."""
        rows = self._triangle.entries + 4 * len(self._order) + self._further_rows
        return threading.Semaphore(max(1, int(_MEMORY * checks.memory_limit() / (8 * LANES * rows))))

    @abstractmethod
    def _allocate(self) -> Arrays:
        """The further arrays that one panel needs."""

    @abstractmethod
    def _prepare(self, A: Array, arrays: Arrays) -> None:
        """Do what depends on the matrices A alone."""

    @abstractmethod
    def _solve(self, A: Array, arrays: Arrays, b: Array, x: Array) -> None:
        """Find the free rows of x for the loads b, which include the pull of the others and are spoilt."""

    def solver(self, C: Sequence[Array]) -> Solve:
        """The solver of the LANES systems with these C, for one thread and any number of loads."""
        try:
            work = self._spare.pop()
        except IndexError:
            sizes = self._triangle.entries, len(self._order), len(self._order)
            A, b, x = map(unset_panel, sizes)
            work = A, b, x, self._allocate()
        A, b, x, arrays = work
        self._assembly(C, A)
        self._prepare(A, arrays)

        def solve(loads: Array, values: Array) -> Array:
            _gather(loads, self._order, b)
            x[self._size :] = values[self._order[self._size :]]
            subtract_fixed(self._triangle, A, self._size, x, b)
            self._solve(A, arrays, b, x)
            return np.take(
                x, self._rank, axis=0, out=unset_panel(len(x)), mode="clip"
            )  # else it copies twice

        weakref.finalize(solve, self._spare.append, work)
        return solve


class PanelFactors(PanelInverse[Array]):
    """Direct solves. A lane fails if its matrix is not positive definite to rounding."""

    def __init__(self, system: PanelSystem) -> None:
        super().__init__(system, np.flatnonzero(system.free))
        self._cholesky = PanelCholesky(self._triangle.leading(self._size))
        self._further_rows = self._cholesky.entries

    def _allocate(self) -> Array:
        return unset_panel(self._cholesky.entries)

    def _prepare(self, A: Array, arrays: Array) -> None:
        self._cholesky.factorise(A, arrays)

    def _solve(self, A: Array, arrays: Array, b: Array, x: Array) -> None:
        self._cholesky.substitute(arrays, b)
        x[: self._size] = b[: self._size]


class PanelIteration(PanelInverse[PanelGradients]):
    """Conjugate gradients with multigrid, for a scalar unknown. A lane fails after `limit` iterations.

    The levels come from the `mean` matrix. `coarse` may give the first, as for `Multigrid`.
    """

    def __init__(
        self, system: PanelSystem, rows: Array, mean: Sparse, coarse: tuple[Sparse, Array] | None, limit: int
    ) -> None:
        super().__init__(system, rows)
        first = None
        if coarse is not None:
            prolong, fine_rows = coarse
            kept = np.flatnonzero(system.free[fine_rows])
            first = prolong[rows][:, kept[np.argsort(self._rank[fine_rows[kept]])]]
        self._levels = PanelMultigrid(self._triangle.leading(self._size), mean[rows][:, rows], first)
        self._further_rows = 4 * self._size + 2 * sum(step.coarse_entries for step in self._levels.steps)
        self.limit = limit

    def _allocate(self) -> PanelGradients:
        return PanelGradients(self._levels)

    def _prepare(self, A: Array, arrays: PanelGradients) -> None:
        arrays.cycle.follow(A)

    def _solve(self, A: Array, arrays: PanelGradients, b: Array, x: Array) -> None:
        arrays(self._triangle, A, b, x, self.limit)
