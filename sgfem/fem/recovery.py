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
# A node's point lies this share of the way into a cell, so that it is on the right side of an interface or
# a crack. A point that is less than the second share from a corner stands for that corner.
_INWARDS, _AT_CORNER = 1e-5, 1e-4


def materials(mesh: Mesh, moduli: Array, random: bool) -> Array:
    """Return a number for each cell, which differs between cells that a stress may jump between.

    The mean moduli tell. Where they vary throughout, or say nothing of the scatter, the named regions do.
    """
    entries = moduli.mean(axis=1).reshape(len(moduli), -1)
    digest = (entries @ np.cos(np.arange(entries.shape[1])) / np.abs(entries).max()).astype(np.float32)
    distinct, labels = np.unique(np.broadcast_to(digest, mesh.nelements), return_inverse=True)
    if len(distinct) > _MOST_MATERIALS:
        labels[:] = 0
    elif not random:
        return labels
    for members in named_parts(mesh)["regions"].values():
        labels[members] += labels.max() + 1
        labels = np.unique(labels, return_inverse=True)[1]
    return labels


@dataclass(frozen=True, eq=False)
class Nodes:
    """Vertex v is node v. Its copies for further materials follow after all the vertices."""

    space: Space
    of_cells: Array  # (cells, corners)
    vertices: Array  # of each node

    @classmethod
    def of(cls, space: Space, materials: Array | None = None) -> "Nodes":
        """Return the nodes of a space's mesh, given the number of each cell's material."""
        corners = space.mesh.t.T
        if materials is None or not materials.any():
            return cls(space, corners, np.arange(corners.max() + 1))
        count = materials.max() + 1
        pairs, numbers = np.unique(corners.astype(np.int64) * count + materials[:, None], return_inverse=True)
        vertices = pairs // count
        order = np.argsort(np.diff(vertices, prepend=-1) == 0, kind="stable")
        return cls(space, np.argsort(order)[numbers].reshape(corners.shape), vertices[order])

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
