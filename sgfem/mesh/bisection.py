"""Refinement of marked simplices, by Rivara's bisection of the longest edge.

All edges are ranked in one order, and a cell is always cut at its first. So two cells cut their common facet
alike, and no labels need to be kept from one refinement to the next. In a triangle no angle falls below half
the smallest at the start.
"""

from itertools import combinations

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.cell_types import build, kind_of, require_cells
from sgfem.mesh.descent import Descent
from sgfem.mesh.geometry import Geometry

_BASE = 2**31  # the edge between the vertices a < b has the key a·_BASE + b
_TIE = 1e-6  # lengths that differ by less than about this share are equal, so that rounding settles nothing


def bisection(mesh: Mesh, marked: Array) -> Descent:
    """Halve every edge of the marked cells, and cut as many other cells as it takes to leave no node hanging.

    New nodes are placed by the parent's map, so curved cells stay curved. Vertices keep their numbers.
    """
    kind, cells = kind_of(mesh), mesh.t.T.astype(np.int64)
    count, corners = cells.shape
    ends = np.array(list(combinations(range(corners), 2)))

    def edges(cells: Array) -> Array:
        return cells[:, ends].min(axis=2) * _BASE + cells[:, ends].max(axis=2)

    points = mesh.p.T[: cells.max() + 1]
    keys, middles = np.zeros((2, 0), np.int64)  # the edges that are halved, ascending, and their new vertices
    parents = np.arange(count)
    barycentric = np.tile(np.eye(corners), (count, 1, 1))  # of each vertex of a cell, in its parent
    wanted = edges(cells[marked])
    while wanted.size:
        new = np.setdiff1d(wanted, keys)
        keys, middles = np.append(keys, new), np.append(middles, len(points) + np.arange(len(new)))
        order = np.argsort(keys)
        keys, middles = keys[order], middles[order]
        points = np.vstack([points, (points[new // _BASE] + points[new % _BASE]) / 2])

        touched = np.zeros(len(points), bool)
        touched[keys // _BASE] = touched[keys % _BASE] = True
        near = np.flatnonzero(touched[cells].sum(axis=1) > 1)
        own = edges(cells[near])
        hanging = (keys[np.searchsorted(keys, own) % len(keys)] == own).any(axis=1)
        near, own = near[hanging], own[hanging]
        longest = _longest(points, own)
        wanted = own[np.arange(len(own)), longest]
        places = np.searchsorted(keys, wanted) % len(keys)
        ready = keys[places] == wanted  # the others get their vertex in the next round
        cut, (a, b), middle = near[ready], ends[longest[ready]].T, middles[places[ready]]
        require_cells(len(cells) + len(cut), f"refining {count:,} cells", "Refine less often.")

        twins, between = len(cells) + np.arange(len(cut)), (barycentric[cut, a] + barycentric[cut, b]) / 2
        cells, parents, barycentric = (np.concatenate([x, x[cut]]) for x in (cells, parents, barycentric))
        cells[cut, a] = cells[twins, b] = middle
        barycentric[cut, a] = barycentric[twins, b] = between

    order = np.argsort(parents, kind="stable")
    cells, parents, barycentric = cells[order], parents[order], barycentric[order]
    geometry = Geometry(mesh)
    nodes = geometry.points(parents, kind.vertex_weights(kind.nodes) @ barycentric @ geometry.vertices)
    fine = build(kind, cells, nodes)
    fine.doflocs[:, : mesh.t.max() + 1] = mesh.p[:, : mesh.t.max() + 1]  # to the last digit
    return Descent(mesh, fine, parents, cells, barycentric > 0)


def _longest(points: Array, edges: Array) -> Array:
    """The place of the longest in each row of edges. Of equal ones it is that with the least key."""
    lengths = np.linalg.norm(points[edges // _BASE] - points[edges % _BASE], axis=2)
    ranks = np.round(np.log(lengths) / _TIE)
    return np.where(ranks == ranks.max(axis=1, keepdims=True), edges, _BASE**2).argmin(axis=1)
