"""Refinement of marked simplices by bisection, longest edges first (Rivara; Plaza and Carey).

All edges are ranked in one order, in which every cell cuts those of its edges that are to be halved. So two
cells cut their common facet alike, and no labels need to be kept from one refinement to the next.
"""

from itertools import combinations

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.cell_types import build, distinct_rows, kind_of, require_cells
from sgfem.mesh.descent import Descent
from sgfem.mesh.geometry import Geometry

_TIE = 1e-6  # lengths that differ by less than about this share are equal, so that rounding settles nothing


def _ranked_edges(mesh: Mesh, ends: Array) -> Array:
    """The numbers (cells, edges) of the cells' edges, which rise with their length."""
    pairs = np.sort(mesh.t.T[:, ends], axis=2).reshape(-1, 2)
    lengths = np.linalg.norm(mesh.p.T[pairs[:, 0]] - mesh.p.T[pairs[:, 1]], axis=1)
    keys = np.column_stack([np.round(np.log(lengths) / _TIE).astype(int), pairs])
    return distinct_rows(keys)[1].reshape(mesh.nelements, -1)


def _closure(edges: Array, ends: Array, marked: Array) -> Array:
    """The mask of the edges to halve: those of the marked cells, and the longest of each triangle with one.

    That keeps the cells well shaped. In the plane no angle ever falls below half the smallest at the start.
    """
    halve = np.zeros(edges.max() + 1, bool)
    halve[edges[marked]] = True
    faces = [np.flatnonzero(np.isin(ends, x).all(axis=1)) for x in combinations(range(ends.max() + 1), 3)]
    triangles = edges[:, np.array(faces, int).reshape(-1, 3)].reshape(-1, 3)
    longest = triangles.max(axis=1)
    while len(wanting := longest[halve[triangles].any(axis=1) & ~halve[longest]]):
        halve[wanting] = True
    return halve


def bisection(mesh: Mesh, marked: Array) -> Descent:
    """Cut the cells that a mask marks into 2^dim, and as many others as it takes to leave no node hanging.

    New nodes are placed by the parent's map, so curved cells stay curved. Vertices keep their numbers.
    """
    kind, geometry, cells = kind_of(mesh), Geometry(mesh), mesh.t.T.copy()
    (count, corners), vertices = cells.shape, cells.max() + 1
    ends = np.array(list(combinations(range(corners), 2)))
    edges = _ranked_edges(mesh, ends)
    halve = _closure(edges, ends, marked)
    require_cells(
        np.sum(1 + 1.2 * halve[edges].sum(axis=1)), f"refining {count:,} cells", "Refine less often."
    )

    middles, pending = vertices + np.cumsum(halve) - 1, np.where(halve[edges], edges, -1)
    touching = (ends == np.arange(corners)[:, None, None]).any(axis=2)  # the edges at each vertex
    parents = np.arange(count)
    barycentric = np.tile(np.eye(corners), (count, 1, 1))  # of each vertex of a cell, in its parent
    while len(cut := np.flatnonzero(pending.max(axis=1) >= 0)):
        (a, b), middle = ends[pending[cut].argmax(axis=1)].T, middles[pending[cut].max(axis=1)]
        between, twins = (barycentric[cut, a] + barycentric[cut, b]) / 2, len(cells) + np.arange(len(cut))
        cells, parents, barycentric, pending = (
            np.concatenate([x, x[cut]]) for x in (cells, parents, barycentric, pending)
        )
        for halves, end in ((cut, a), (twins, b)):  # each has the middle in place of one end
            cells[halves, end], barycentric[halves, end] = middle, between
            pending[halves] = np.where(touching[end], -1, pending[halves])

    order = np.argsort(parents, kind="stable")
    cells, parents, barycentric = cells[order], parents[order], barycentric[order]
    nodes = geometry.points(parents, kind.vertex_weights(kind.nodes) @ barycentric @ geometry.vertices)
    fine = build(kind, cells, nodes)
    fine.doflocs[:, :vertices] = mesh.p[:, :vertices]  # to the last digit
    return Descent.of_cells(mesh, fine, parents, cells, barycentric > 0)
