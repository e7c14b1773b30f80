"""Find where cells touch or overlap without sharing a facet, so that nothing passes between them."""

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.cell_types import build, distinct, kind_of
from sgfem.mesh.geometry import Geometry, cell_nodes, shown
from sgfem.mesh.locate import Locator

# A gap below this share of a cell is no gap. It is wide enough for coordinates of six or seven digits.
TOUCHING = 1e-3
_INSET = 0.1  # from a facet's corner towards its middle; nearer, a notch's other side would be in the way
_MEANT = "If it is meant, as in a crack, say so with read_mesh(…, merge=False)"


def _geometry(mesh: Mesh, cells: Array) -> Geometry:
    """Return the geometry of some of the cells, in their order."""
    vertices, nodes = mesh.t.T[cells], mesh.p.T[cell_nodes(mesh)[cells]]
    return Geometry(build(kind_of(mesh), np.searchsorted(distinct(vertices), vertices), nodes))


def _covered_facets(mesh: Mesh, pieces: Array) -> Array:
    """Return the facets of the boundary that have a cell just beyond their middle or near a corner."""
    sides, owners = np.nonzero((mesh.f2t[1] < 0)[mesh.t2f])
    rim = distinct(owners)
    geometry = _geometry(mesh, rim)
    corners = geometry.vertices[np.array(mesh.refdom.facets)]
    middles = corners.mean(axis=1, keepdims=True)
    spots = np.hstack([middles, corners + _INSET * (middles - corners)])
    beyond, cells = spots + 2 * TOUCHING * (middles - geometry.middle), np.searchsorted(rim, owners)
    probes = geometry.points(cells, beyond[sides]).reshape(-1, len(mesh.p))
    covered = np.isin(np.arange(len(owners)), Locator(geometry).holders(probes)[0] // spots.shape[1])
    # A body that lies wholly inside another, or in its very place, has nothing beyond its boundary.
    if not covered.any() and pieces.max() > 0:
        firsts = np.unique(pieces[owners], return_index=True)[1]
        which, holders = Locator(Geometry(mesh)).holders(geometry.centroids()[cells[firsts]])
        covered[firsts[which[pieces[holders] != pieces[owners[firsts[which]]]]]] = True
    return mesh.t2f[sides[covered], owners[covered]]


def _doubled(points: Array, reach: Array) -> Array:
    """Tell which points have another within their reach."""
    return KDTree(points).query(points, 2)[0][:, 1] <= reach


def seam_in(mesh: Mesh, pieces: Array, merged: bool = False) -> str | None:
    """Describe where a sound mesh is sealed inside, with the cure, or return None.

    `pieces` has the connected piece of each cell, and `merged` says that merging was tried.
    """
    facets = _covered_facets(mesh, pieces)
    if not len(facets):
        return None
    corners, cells = mesh.facets[:, facets], mesh.p.T[mesh.t[:, mesh.f2t[0, facets]]]
    middles = mesh.p.T[corners].mean(axis=0)
    reach = 2 * TOUCHING * np.linalg.norm(np.ptp(cells, axis=0), axis=1)
    vertices, first, places = np.unique(corners.ravel(), return_index=True, return_inverse=True)
    doubled = _doubled(mesh.p.T[vertices], reach[first % len(facets)])[places].reshape(corners.shape)
    # The tip of a crack is a single vertex, and faces that were split apart may differ in their diagonals.
    matching = _doubled(middles, reach) | doubled.all(axis=0)
    if matching.all():
        fault = "cells touch without sharing their nodes"
        cure = f"To join them, use read_mesh(…, merge={'a wider distance' if merged else True})"
    else:
        fault = "cells meet at hanging nodes or overlap"
        cure = "Merging nodes cannot mend that: mesh the bodies together, in Gmsh after BooleanFragments"
    where = f"at {shown(middles[matching.argmin()])} and {len(facets)} facets in all"
    return f"{fault}, {where}, and nothing passes there. {cure}. {_MEANT}."
