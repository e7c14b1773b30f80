"""Find where cells touch or overlap without sharing a facet, so that nothing passes between them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.cell_types import build, distinct, kind_of
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.locate import Locator

# A gap below this share of a cell is no gap. It is wide enough for coordinates of six or seven digits.
TOUCHING = 1e-3
_MEANT = "If it is meant, as in a crack, say so with read_mesh(…, merge=False)"


def pieces(mesh: Mesh) -> Array:
    """Return the number of each cell's connected piece. Cells that share a facet are in one piece."""
    pairs = mesh.f2t[:, mesh.f2t[1] >= 0]
    graph = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(mesh.nelements,) * 2)
    return connected_components(graph, directed=False)[1]


def _geometry(mesh: Mesh, cells: Array) -> Geometry:
    """Return the geometry of some of the cells, in their order."""
    kind, vertices = kind_of(mesh), mesh.t[:, cells].T
    nodes = mesh.dofs.element_dofs[:, cells].T if kind.order == 2 else vertices
    return Geometry(build(kind, np.searchsorted(distinct(vertices), vertices), mesh.p.T[nodes]))


def covered_facets(mesh: Mesh) -> Array:
    """Return the facets of the boundary that have a cell just beyond their middle."""
    sides, owners = np.nonzero((mesh.f2t[1] < 0)[mesh.t2f])
    rim = distinct(owners)
    geometry = _geometry(mesh, rim)
    middles = np.array([geometry.vertices[facet].mean(axis=0) for facet in mesh.refdom.facets])
    beyond = middles + 2 * TOUCHING * (middles - geometry.middle)
    probes = geometry.points(np.searchsorted(rim, owners), beyond[sides, None])[:, 0]
    covered = Locator(geometry).covers(probes)
    # A body that lies wholly inside another is far from that one's boundary.
    if not covered.any() and (labels := pieces(mesh)).max() > 0:
        firsts = np.unique(labels[owners], return_index=True)[1]
        covered[firsts] = Locator(Geometry(mesh)).covers(probes[firsts])
    return mesh.t2f[sides[covered], owners[covered]]


def seam_in(mesh: Mesh, merged: bool = False) -> str | None:
    """Describe where a sound mesh is sealed inside, with the cure. `merged` says that merging was tried."""
    facets = covered_facets(mesh)
    if not len(facets):
        return None
    middles = mesh.p.T[mesh.facets[:, facets]].mean(axis=0)
    cells = mesh.p.T[mesh.t[:, mesh.f2t[0, facets]]]
    gaps = KDTree(middles).query(middles, 2)[0][:, 1]
    matching = gaps <= 2 * TOUCHING * np.linalg.norm(np.ptp(cells, axis=0), axis=1)
    if matching.all():
        fault = "cells touch without sharing their nodes"
        cure = "a distance for merge" if merged else "read_mesh(…, merge=True)"
        cure = f"To join them, use {cure}"
    else:
        fault = "cells meet at hanging nodes or overlap"
        cure = "Merging nodes cannot mend that: mesh the bodies together, in Gmsh after BooleanFragments"
    where = ", ".join(f"{x:.9g}" for x in middles[matching.argmin()])
    return (
        f"{fault}, at ({where}) and {len(facets)} facets in all, and nothing passes there. {cure}. {_MEANT}."
    )
