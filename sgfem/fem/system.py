"""The mean operator with its constraints: from a data vector to the solution, and the adjoint of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from sgfem.aliases import Array, Sparse
from sgfem.fem.constraints import Nullspace
from sgfem.fem.data_vector import DataVector
from sgfem.linalg.inverse import Coarsening, Inverse


@dataclass(frozen=True, eq=False)
class System:
    """The equations matrix·u = load on the unknowns that are not `fixed`.

    A product of operators has `earlier` factors, each of whose solutions, times `coupling`, loads the next.
    A complex solution is given as real unknowns of twice the number: real and imaginary parts in turn.
    With sliding supports u = frames·ũ. Then `fixed`, the fixed values and `inverse` are those of ũ.
    """

    matrix: Sparse
    fixed: Array
    trace: Sparse  # (unknowns, m): the functions that random fixed values are projected on
    trace_mass: Sparse  # (m, m)
    nullspace: Nullspace | None = None
    coarsening: Coarsening | None = None
    earlier: tuple[Sparse, ...] = ()
    coupling: "Sparse | None" = None
    frames: "Sparse | None" = None
    ambient: "Sparse | None" = None  # (unknowns, a): the loads of random ambient values at their nodes
    ambient_mass: "Sparse | None" = None  # (a, a)

    def framed(self, matrix: Sparse) -> Sparse:
        """A matrix on u as one on ũ."""
        return matrix if self.frames is None else sp.csr_array(self.frames.T @ matrix @ self.frames)

    def in_frames(self, loads: Array) -> Array:
        """Loads on u as loads on ũ."""
        return loads if self.frames is None else self.frames.T @ loads

    def cartesian(self, unknowns: Array) -> Array:
        """The u of columns ũ."""
        return unknowns if self.frames is None else self.frames @ unknowns

    def turned(self, u: Array) -> Array:
        """The ũ of columns u."""
        return u if self.frames is None else spsolve(self.frames, u).reshape(u.shape)

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse(self.framed(self.matrix), ~self.fixed, self.coarsening)

    def precondition(self, r: Array, z: Array) -> None:
        """Write nearly the solution for a block of loads r into z, with all that is fixed at zero."""
        if self.frames is None:
            return self.inverse.approximate(r, z)
        z[:] = self.in_frames(r)
        self.inverse.approximate(z, z)
        z[:] = self.cartesian(z)

    @cached_property
    def _earlier(self) -> list[Inverse]:
        return [Inverse(matrix, ~self.fixed, self.coarsening) for matrix in self.earlier]

    @cached_property
    def _projector(self) -> Inverse:
        return Inverse(self.trace_mass, np.ones(self.trace.shape[1], bool))

    @cached_property
    def _ambient_projector(self) -> Inverse:
        assert self.ambient_mass is not None
        return Inverse(self.ambient_mass, np.ones(self.ambient_mass.shape[0], bool))

    @cached_property
    def _fixed_rows(self) -> Sparse:
        return self.inverse.matrix[self.fixed]

    @property
    def complex(self) -> bool:
        return np.iscomplexobj(self.matrix)

    def blocks(self, stacked: Array) -> DataVector:
        """The blocks of stacked data vectors."""
        return DataVector.of(stacked, len(self.fixed), 0 if self.ambient is None else self.ambient.shape[1])

    def split(self, stacked: Array) -> tuple[Array, Array]:
        """The loads and the fixed values of stacked data vectors, under the mean operator."""
        data = self.blocks(stacked)
        loads = data.loads
        if self.ambient is not None:
            loads += self.ambient @ self.ambient_values(data.ambient)
        return loads, self._project(data.essential)

    def ambient_values(self, moments: Array) -> Array:
        """The random ambient values at their nodes, from columns of moments. The map is symmetric."""
        return self._ambient_projector(moments) if len(moments) else moments

    def _project(self, moments: Array) -> Array:
        return self.trace @ self._projector(self.trace.T @ moments)

    def compatible(self, loads: Array) -> Array:
        """The loads less the boundary load that balances them, where nothing else would."""
        free = self.nullspace
        return loads - free.measures @ (free.motions.T @ loads) if free else loads

    def centred(self, u: Array) -> Array:
        """The solutions less their free motions."""
        free = self.nullspace
        return u - free.motions @ (free.measures.T @ u) if free else u

    def solve(self, loads: Array, values: Array) -> Array:
        """The solutions for columns (unknowns, k) of loads and of fixed values."""
        loads = self.compatible(loads)
        for inverse in self._earlier:
            loads = self.coupling @ inverse(loads)
        u = self.cartesian(self.inverse(self.in_frames(loads), values))
        return np.stack([u.real, u.imag], axis=1).reshape(-1, u.shape[1]) if self.complex else self.centred(u)

    def adjoint(self, weights: Array, totals: int, on_forces: Array | None = None) -> DataVector:
        """For each column e of weights, the d with e·u = d·data, for data with that many `totals`.

        With columns w `on_forces`, it is e·u + w·matrix·u. They enter as fixed values, since as the loads
        matrix·w they would nearly cancel in the reactions.
        """
        weights = weights[::2] - 1j * weights[1::2] if self.complex else self.compatible(weights)
        weights = self.in_frames(weights)
        on_forces = None if on_forces is None else self.turned(on_forces)
        z = self.inverse(weights, None if on_forces is None else -on_forces)
        reactions = np.zeros(z.shape)
        reactions[self.fixed] = (weights[self.fixed] - self._fixed_rows @ z).real
        if on_forces is not None:
            z = z + on_forces
        for inverse in reversed(self._earlier):
            z = inverse(self.coupling @ z)
        z = self.centred(self.cartesian(z.real))
        ambient = z[:0] if self.ambient is None else self.ambient_values(self.ambient.T @ z)
        return DataVector(z, z, self._project(reactions), np.zeros((totals, z.shape[1])), ambient)
