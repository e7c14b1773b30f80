"""Which cell of a mesh each cell of a finer one lies in, where scikit-fem has refined it and does not say."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from skfem import Element, Mesh

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.mesh.geometry import inverse, shape_functions

_ZERO = 1e-6  # of a barycentric coordinate: it allows for map coordinates, and for 20 bisections of a cell


@dataclass(frozen=True, eq=False)
class Lineage:
    """How a fine mesh lies in a coarse one.

    `parents` has the coarse cell of each fine one. `supports[c, i, j]` tells whether vertex i of the fine
    cell c has a share of vertex j of its parent.
    """

    coarse: Mesh
    fine: Mesh
    parents: Array
    supports: Array

    def cells(self, members: Array) -> Array:
        return np.flatnonzero(_marked(self.coarse.nelements, members)[self.parents])

    def facet_parents(self) -> tuple[Array, Array]:
        """Return fine facets, and the coarse facets that they lie in."""
        local = np.array(self.coarse.refdom.facets)
        touched = self.supports[:, local].any(axis=2)  # (cells, facets, vertices of the parent)
        outside = ~(local[:, :, None] == np.arange(touched.shape[2])).any(axis=1)
        cells, sides, parent_sides = np.nonzero(~(touched @ outside.T))
        return self.fine.t2f[sides, cells], self.coarse.t2f[parent_sides, self.parents[cells]]

    def vertices(self, members: Array) -> Array:
        """Return the fine vertices that lie between coarse vertices of a set only."""
        others = ~_marked(self.coarse.p.shape[1], members)[self.coarse.t.T[self.parents]]
        return np.unique(self.fine.t.T[~(self.supports & others[:, None]).any(axis=2)])


def _marked(count: int, members: Array) -> Array:
    marks = np.zeros(count, dtype=bool)
    marks[members] = True
    return marks


def lineage_of(coarse: Mesh, fine: Mesh, linear: Element, quadratic: Element) -> Lineage:
    """Relate two meshes by their vertices. Cells other than simplices may be halved only once."""
    corners, children = coarse.p.T[coarse.t.T], fine.p.T[fine.t.T]
    if corners.shape[1] == corners.shape[2] + 1:
        parents = _holders(corners, children.mean(axis=1))
        return Lineage(coarse, fine, parents, _barycentric(corners[parents], children) > _ZERO)
    parents = np.arange(fine.nelements) % coarse.nelements  # scikit-fem lists all first children first
    weights = shape_functions(linear, quadratic.doflocs)[0]
    nearest = np.empty(children.shape[:2], dtype=int)
    for block in chunks(len(parents), weights.size * corners.shape[2]):
        lattice = weights @ corners[parents[block]]
        nearest[block] = np.square(children[block, :, None] - lattice[:, None]).sum(axis=3).argmin(axis=2)
    return Lineage(coarse, fine, parents, (weights > _ZERO)[nearest])


def _barycentric(corners: Array, points: Array) -> Array:
    """Return the coordinates (..., k, dim + 1) of points (..., k, dim) in simplices (..., dim + 1, dim)."""
    later = (points - corners[..., :1, :]) @ inverse(corners[..., 1:, :] - corners[..., :1, :])
    return np.concatenate([1 - later.sum(axis=-1, keepdims=True), later], axis=-1)


def _holders(corners: Array, points: Array) -> Array:
    """Return the simplex that holds each point, trying ever more of those with the nearest centroids."""
    tree, holders = KDTree(corners.mean(axis=1)), np.zeros(len(points), dtype=int)
    lost, tried = np.arange(len(points)), 0
    while len(lost) and tried < len(corners):
        tried = min(max(4 * tried, 1), len(corners))
        depths = np.empty(len(lost))
        for block in chunks(len(lost), tried * corners[0].size):
            at = points[lost[block]]
            candidates = tree.query(at, tried)[1].reshape(len(at), tried)
            inside = _barycentric(corners[candidates], at[:, None, None]).min(axis=(2, 3))
            holders[lost[block]] = candidates[np.arange(len(at)), inside.argmax(axis=1)]
            depths[block] = inside.max(axis=1)
        lost = lost[depths <= 0]
    return holders
