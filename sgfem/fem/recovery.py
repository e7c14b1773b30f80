"""The nodes at which a stress or a flux is recovered: the vertices, taken once for each material there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from skfem import Mesh

from sgfem.aliases import Array, Sparse
from sgfem.fem.space import Space
from sgfem.mesh.parts import named_parts

_MOST_MATERIALS = 32  # more distinct moduli than this are a field, and not a list of materials
_JUMP = 1.3  # the ratio of the moduli at a vertex, above which such a field is taken to jump there
_APART = 1e4  # grades between two materials, which is more than any moduli span
# A node's point lies this share of the way into a cell, so that it is on the right side of an interface or
# a crack. A point that is less than the second share from a corner stands for that corner.
_INWARDS, _AT_CORNER = 1e-5, 1e-4


def grades(mesh: Mesh, moduli: Array, random: bool) -> Array:
    """Return a number for each cell. A stress may jump between cells whose numbers differ by more than 1.

    The mean moduli tell. Where they vary throughout, or say nothing of the scatter, the named regions do too.
    """
    entries = moduli.mean(axis=1).reshape(len(moduli), -1)
    digest = (entries @ np.cos(np.arange(entries.shape[1])) / np.abs(entries).max()).astype(np.float32)
    distinct, materials = np.unique(np.broadcast_to(digest, mesh.nelements), return_inverse=True)
    if is_field := len(distinct) > _MOST_MATERIALS:
        materials[:] = 0
    for members in named_parts(mesh)["regions"].values() if is_field or random else ():
        materials[members] += materials.max() + 1
        materials = np.unique(materials, return_inverse=True)[1]
    return _APART * materials + np.log(np.abs(entries).max(axis=1)) / np.log(_JUMP)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Vertex v is node v. Its copies for further materials follow after all the vertices."""

    space: Space
    of_cells: Array  # (cells, corners)
    vertices: Array  # of each node

    @classmethod
    def of(cls, space: Space, grades: Array | None = None) -> "Nodes":
        """Return the nodes of a space's mesh, given the `grades` of its cells."""
        corners = space.mesh.t.T
        if grades is None or np.ptp(grades) <= 1:
            return cls(space, corners, np.arange(corners.max() + 1))
        vertices, grades = corners.ravel(), np.repeat(grades, corners.shape[1])
        order = np.lexsort((grades, vertices))
        vertices, nodes = vertices[order], np.empty(len(order), int)
        new_vertex = np.diff(vertices, prepend=-1) > 0
        new_copy = ~new_vertex & (np.diff(grades[order], prepend=0) > 1)
        numbers = np.where(new_vertex, vertices, vertices[-1] + np.cumsum(new_copy))
        begun = np.flatnonzero(new_vertex | new_copy)
        nodes[order] = np.repeat(numbers[begun], np.diff(begun, append=len(order)))
        return cls(space, nodes.reshape(corners.shape), np.append(vertices[new_vertex], vertices[new_copy]))

    @cached_property
    def positions(self) -> Array:
        return self.space.mesh.p.T[self.vertices]

    @cached_property
    def _averaging(self) -> Sparse:
        """The matrix that takes values at all the corners of all cells to their means at the nodes."""
        nodes = self.of_cells.ravel()
        return sp.csr_array((1 / np.bincount(nodes)[nodes], (nodes, np.arange(len(nodes)))))

    @cached_property
    def _homes(self) -> tuple[Array, Array]:
        """For each node a cell that has it, and which corner of that cell it is."""
        homes = np.empty(len(self.vertices), int)
        homes[self.of_cells.ravel()] = np.arange(self.of_cells.size)
        return np.divmod(homes, self.of_cells.shape[1])

    @property
    def cells(self) -> Array:
        """A cell at each node."""
        return self._homes[0]

    @cached_property
    def points(self) -> Array:
        """The points (nodes, dim) at which a recovered view reads the nodes."""
        geometry, (cells, corners) = self.space.geometry, self._homes
        inside = (1 - _INWARDS) * geometry.vertices[corners] + _INWARDS * geometry.middle
        return geometry.points(cells, inside[:, None])[:, 0]

    def snapped(self, reference: Array) -> Array:
        """Return reference points (n, dim), with those that stand for a corner moved onto it."""
        corners = np.round(reference)
        return np.where(
            np.abs(reference - corners).max(axis=1, keepdims=True) < _AT_CORNER, corners, reference
        )

    def shares(self, cells: Array, reference: Array) -> Sparse:
        """Return the weights (n, cells·corners) that average at the nodes, and interpolate between them."""
        weights = Space(self.space.mesh, 1).values(reference)
        rows, corners = np.nonzero(weights)
        places = rows, self.of_cells[cells[rows], corners]
        interpolation = sp.csr_array((weights[rows, corners], places), (len(cells), len(self.vertices)))
        return sp.csr_array(interpolation @ self._averaging)
