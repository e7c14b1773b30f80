"""Notice parts that scikit-fem's adaptive `refined` has left with their numbers in the coarser mesh.

It does that on its own tetrahedra and intervals, and leaves no mark. So a mesh is suspected if it ends with
a bisection, and a part if it looks as such parts do and as nobody would choose one.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skfem import Mesh, MeshLine1, MeshTet1

from sgfem.aliases import Array
from sgfem.mesh.cell_types import distinct_rows
from sgfem.mesh.parts import named_parts


def stale_parts(mesh: Mesh) -> list[str]:
    """Return the names of the parts that seem to belong to the mesh before it was refined."""
    parts = named_parts(mesh)
    if type(mesh) not in (MeshLine1, MeshTet1) or not any(parts.values()) or not _ends_with_a_bisection(mesh):
        return []
    stale = [name for name, at in parts["boundaries"].items() if mesh.dim() == 3 and _is_scattered(mesh, at)]
    in_region = np.zeros(mesh.nelements, dtype=bool)
    for cells in parts["regions"].values():
        in_region[cells] = True
    # The regions fill the old cells' numbers, and have none of the cells that were added after them.
    old = int(in_region.sum())
    if 0 < old < mesh.nelements and in_region[:old].all() and _were_added(mesh, old):
        stale += parts["regions"]
    return stale


def _ends_with_a_bisection(mesh: Mesh) -> bool:
    """Tell whether the last vertex is halfway between two of its neighbours."""
    last = mesh.t.max()
    neighbours = np.setdiff1d(mesh.t[:, (mesh.t == last).any(axis=0)], last)
    spokes = mesh.p.T[neighbours] - mesh.p[:, last]
    return bool((np.abs(spokes[:, None] + spokes).max(axis=2) < 1e-6 * np.abs(spokes).max(axis=1)).any())


def _were_added(mesh: Mesh, old: int) -> bool:
    """Tell whether the cells from `old` on can be the second halves of bisections."""
    newest = mesh.t[:, old:].max(axis=0)
    if mesh.dim() == 1:
        return np.array_equal(newest, np.arange(len(newest)) + mesh.t.max() + 1 - len(newest))
    # Each bisection leaves its new vertex in the old cell too. A uniform refinement has 8 children in rows.
    return bool(np.isin(newest, mesh.t[:, :old]).all()) and (8 * old) % mesh.nelements != 0


def _is_scattered(mesh: Mesh, facets: Array) -> bool:
    """Tell whether facets lie inside the mesh too, are in several pieces, and have a free edge on average."""
    if (mesh.f2t[1, facets] < 0).all():
        return False
    vertices = mesh.facets[:, facets]
    edges = distinct_rows(np.hstack([vertices[list(pair)] for pair in combinations(range(3), 2)]).T)[1]
    touching = coo_array((np.ones(len(edges)), (np.tile(np.arange(len(facets)), 3), edges)))
    separate = connected_components(touching @ touching.T, directed=False)[0] > 1
    return bool(separate and (np.bincount(edges) == 1).sum() >= len(facets))
