"""The mean operator with its constraints: from a data vector to the solution, and the adjoint of that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.loads import Data
from sgfem.fem.space import Space
from sgfem.linalg.inverse import Coarsening, Inverse
from sgfem.mesh.prepare import pieces
from sgfem.mesh.quadrature import facet_patches

# The most unknowns that are factorised, by dimension. Above that, multigrid is faster.
_DIRECT = {1: np.inf, 2: 1_500_000, 3: 4_000}


@dataclass(frozen=True, eq=False)
class Floating:
    """Motions Z (unknowns, r) that nothing holds, and W with WᵀZ = I, which measures them on the boundary."""

    motions: Array
    measures: Array


@dataclass(frozen=True, eq=False)
class System:
    """matrix·u = load on the unknowns that are not `fixed`.

    A product of operators has `earlier` factors, each of whose solutions, times `coupling`, loads the next.
    A complex solution is given as real unknowns of twice the number: real and imaginary parts in turn.
    """

    matrix: Any
    fixed: Array
    trace: Any  # (unknowns, m): the functions that random fixed values are projected on
    trace_mass: Any  # (m, m)
    floating: Floating | None = None
    coarsening: Coarsening | None = None
    earlier: tuple[Any, ...] = ()
    coupling: Any = None

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse(self.matrix, ~self.fixed, self.coarsening)

    @cached_property
    def _earlier(self) -> list[Inverse]:
        return [Inverse(matrix, ~self.fixed, self.coarsening) for matrix in self.earlier]

    @cached_property
    def _projector(self) -> Inverse:
        return Inverse(self.trace_mass, np.ones(self.trace.shape[1], bool))

    @cached_property
    def _fixed_rows(self) -> Any:
        return sp.csr_array(self.matrix)[self.fixed]

    @property
    def complex(self) -> bool:
        return np.iscomplexobj(self.matrix)

    def split(self, data: Array) -> tuple[Array, Array]:
        """Columns of data vectors as loads and fixed values."""
        volume, natural, moments = np.split(data[: 3 * len(self.fixed)], 3)
        return volume + natural, self._project(moments)

    def _project(self, moments: Array) -> Array:
        return self.trace @ self._projector(self.trace.T @ moments)

    def compatible(self, loads: Array) -> Array:
        """Loads less the boundary load that balances them, where nothing else would."""
        return loads - self.floating.measures @ (self.floating.motions.T @ loads) if self.floating else loads

    def centred(self, u: Array) -> Array:
        """Solutions less their free motions."""
        return u - self.floating.motions @ (self.floating.measures.T @ u) if self.floating else u

    def solve(self, loads: Array, values: Array) -> Array:
        """For columns (unknowns, k) of loads and of fixed values."""
        loads = self.compatible(loads)
        for inverse in self._earlier:
            loads = self.coupling @ inverse(loads)
        u = self.inverse(loads - self._fixed_rows.T @ values[self.fixed])
        u[self.fixed] = values[self.fixed]
        return np.stack([u.real, u.imag], axis=1).reshape(-1, u.shape[1]) if self.complex else self.centred(u)

    def adjoint(self, weights: Array) -> Array:
        """For each column e of weights, the d with e·u = d·data, on the three blocks of a data vector."""
        weights = weights[::2] - 1j * weights[1::2] if self.complex else self.compatible(weights)
        z = self.inverse(weights)
        reactions = np.zeros(z.shape)
        reactions[self.fixed] = (weights[self.fixed] - self._fixed_rows @ z).real
        for inverse in reversed(self._earlier):
            z = inverse(self.coupling @ z)
        z = self.centred(z.real)
        return np.vstack([z, z, self._project(reactions)])


def unit_positions(space: Space) -> Array:
    """The nodes about the centre of the mesh, in units of its extent: free motions are made from these."""
    centred = space.positions - space.positions.mean(axis=0)
    return centred / np.abs(centred).max()


def coarsening(data: Data, motions: Array, definite: Any = None) -> Coarsening | None:
    space = data.space
    if np.sum(~data.fixed) <= _DIRECT[space.dim]:
        return None
    return Coarsening(motions, space.from_vertices() if space.order > 1 else None, definite)


def constrained(
    matrix: Any,
    data: Data,
    motions: Array,
    multigrid: bool = True,
    restraints: tuple[Array, Array] | None = None,
) -> System:
    """The system of an operator that the `motions` (unknowns, r) cost nothing, once they are dealt with.

    `restraints` are further conditions (n, r) on the motions, with the cell that each acts in.
    """
    space, fixed, floating = data.space, data.fixed.copy(), None
    labels = pieces(space.mesh)
    for label in range(labels.max() + 1):
        held = np.zeros(space.size, bool)
        held[space.dofs[labels == label]] = True
        conditions = motions[held & data.fixed]
        if restraints:
            conditions = np.vstack([conditions, restraints[0][labels[restraints[1]] == label]])
        free = (
            scipy.linalg.null_space(np.linalg.qr(conditions, mode="r"), 1e-9)
            if len(conditions)
            else np.eye(motions.shape[1])
        )
        if not free.size:
            continue
        if labels.max() > 0:
            near = space.geometry.origins[np.argmax(labels == label)]
            raise InputError(
                f"the mesh is in {labels.max() + 1} separate pieces, and nothing holds the one near "
                f"{near.tolist()} in place: fix a part of it, or join it to the rest"
            )
        if data.fixed.any():
            raise InputError(
                f"the fixed parts leave {free.shape[1]} rigid motion(s) free, so nothing holds the body "
                "in place: fix more components, or another part"
            )
        loose = motions @ free
        if np.abs(data.loads @ loose).max() > 0.05 * (np.abs(data.loads) @ np.abs(loose)).max():
            warn(
                "no part is fixed and the loads do not balance, so an even load on the whole boundary "
                "is added to balance them. Is a boundary condition missing?"
            )
        measures = (
            space.for_components(space.mass(facet_patches(space.geometry, space.mesh.boundary_facets())))
            @ loose
        )
        floating = Floating(loose, np.linalg.solve(loose.T @ measures, measures.T).T)
        fixed[scipy.linalg.qr(loose.T, mode="r", pivoting=True)[1][: loose.shape[1]]] = (
            True  # pins, undone later
        )
    plan = coarsening(data, motions) if multigrid else None
    return System(matrix, fixed, *data.trace(), floating, plan)
