"""The triangles of a map in 2D: those of the mesh, or fewer where they are smaller than the pixels."""

from typing import NamedTuple

import numpy as np
from matplotlib.tri import Triangulation

from sgfem.aliases import Array
from sgfem.fem.recovery import Nodes
from sgfem.io.canvas import triangles_of
from sgfem.io.drawing import ALL

_FINER = 3  # times as close are the vertices that are kept on the boundary, whose shape the eye follows
_SHAKE = 1e-4  # of the distance between the vertices that are kept


class Triangles(NamedTuple):
    """The corners (n, 3) of triangles, as positions among some of the nodes."""

    corners: Array
    nodes: Array | slice


def all_triangles(nodes: Nodes) -> Triangles:
    """Return the cells, with quadrilaterals in halves."""
    return Triangles(triangles_of(nodes.of_cells), ALL)


def _one_in_each_square(points: Array, side: float) -> Array:
    column, row = ((points - points.min(axis=0)) // side).astype(np.int64).T
    return np.unique(column * (row.max() + 1) + row, return_index=True)[1]


def fewer_triangles(nodes: Nodes, most: int) -> Triangles:
    """Return triangles on about `most` of the nodes, or fewer, which are evenly spread."""
    mesh, vertices = nodes.space.mesh, nodes.positions
    side = np.sqrt(np.ptp(vertices, axis=0).prod() / most)
    rim = np.unique(mesh.facets[:, mesh.boundary_facets()])
    rim = rim[_one_in_each_square(vertices[rim], side / _FINER)]
    kept = np.union1d(rim, _one_in_each_square(vertices, side))
    # Delaunay's triangles fill the holes and bays too. A shake breaks the ties of a regular grid, which
    # would triple the time.
    shake = _SHAKE * np.random.default_rng(0).random((len(kept), 2))
    triangles = Triangulation(*((vertices[kept] - vertices[0]) / side + shake).T).triangles
    first, second = np.moveaxis(vertices[kept][triangles[:, 1:]] - vertices[kept][triangles[:, :1]], 0, 2)
    triangles = triangles[first[0] * second[1] - first[1] * second[0] > _SHAKE * side**2]  # not flat ones
    cells = nodes.space.locator.cells_at(vertices[kept][triangles].mean(axis=1))
    return Triangles(triangles[cells >= 0], kept)
