"""Where the cells of a refined mesh lie in the coarser one, and the parts that they take over from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from skfem import Element, Mesh

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.mesh.geometry import inverse, shape_functions

_ZERO = 1e-6  # of a barycentric coordinate: it allows for map coordinates, and for 20 bisections of a cell
Parts = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Descent:
    """A newly built mesh, and where its cells lie in the one that it refines.

    `parents` has the coarse cell of each fine one. `supports[c, i, j]` tells whether vertex i of the fine
    cell c has a share of vertex j of its parent.
    """

    coarse: Mesh
    fine: Mesh
    parents: Array
    supports: Array

    @classmethod
    def of_cells(cls, coarse: Mesh, fine: Mesh, parents: Array, cells: Array, supports: Array) -> Self:
        """Take the supports in the order of the `cells` (n, v) that the fine mesh was built from."""
        if not np.array_equal(cells, fine.t.T):  # the vertices of triangles have been sorted
            supports = supports[np.arange(len(cells))[:, None], np.argsort(cells, axis=1)]
        return cls(coarse, fine, parents, supports)

    @classmethod
    def by_position(cls, coarse: Mesh, fine: Mesh, linear: Element, quadratic: Element) -> Self:
        """Relate two meshes where scikit-fem has refined one. Cells other than simplices are halved once."""
        corners, children = coarse.p.T[coarse.t.T], fine.p.T[fine.t.T]
        if corners.shape[1] == corners.shape[2] + 1:
            parents = _holders(corners, children.mean(axis=1))
            return cls(coarse, fine, parents, _barycentric(corners[parents], children) > _ZERO)
        parents = np.arange(fine.nelements) % coarse.nelements  # scikit-fem lists all first children first
        weights = shape_functions(linear, quadratic.doflocs)[0]
        nearest = np.empty(children.shape[:2], dtype=int)
        for block in chunks(len(parents), weights.size * corners.shape[2]):
            gaps = children[block, :, None] - (weights @ corners[parents[block]])[:, None]
            nearest[block] = np.square(gaps).sum(axis=3).argmin(axis=2)
        return cls(coarse, fine, parents, (weights > _ZERO)[nearest])

    def facets(self, members: Array) -> Array:
        """Return the fine facets that lie in some coarse ones."""
        wanted = _mask(self.coarse.nfacets, members)[self.coarse.t2f]
        local, found = np.array(self.coarse.refdom.facets), []
        for own, corners in zip(wanted, local, strict=True):
            cells = np.flatnonzero(own[self.parents])
            on_facet = np.delete(self.supports[cells], corners, axis=2).sum(axis=2) == 0
            found.append(self.fine.t2f.T[cells][on_facet[:, local].all(axis=2)])
        return np.flatnonzero(_mask(self.fine.nfacets, np.concatenate(found)))

    def _cells(self, members: Array) -> Array:
        return np.flatnonzero(_mask(self.coarse.nelements, members)[self.parents])

    def _vertices(self, members: Array) -> Array:
        """Return the fine vertices that lie between coarse vertices of a set only."""
        mesh, chosen = self.coarse, _mask(self.coarse.p.shape[1], members)
        others = ~chosen[mesh.t.T][self.parents, None]
        between = self.fine.t.T[~(self.supports & others).any(axis=2)]
        spanned, outer = chosen[mesh.facets].all(axis=0), mesh.f2t[1] < 0
        if spanned.any() and np.isin(members, mesh.boundary_nodes()).all():
            # An edge that cuts a corner joins two nodes of a boundary, but is no part of it.
            allowed = outer if (outer & spanned).any() else outer | spanned
            return np.intersect1d(between, self.fine.facets[:, self.facets(allowed)])
        return np.unique(between)

    def labelled(
        self, boundaries: Parts, regions: Parts, node_sets: Parts, tags: dict[str, dict[int, str]]
    ) -> Mesh:
        """Return the fine mesh, with these parts of the coarse one and with its cell data."""
        return self.fine.inherit(self.coarse, self.parents).label(
            {name: self.facets(at) for name, at in boundaries.items()},
            {name: self._cells(at) for name, at in regions.items()},
            {name: self._vertices(at) for name, at in node_sets.items()},
            tags,
        )


def ancestors_in(coarse: Mesh, fine: Mesh) -> Array:
    """Return the cell of a mesh that each cell of one of its refinements lies in."""
    return next(cells for cells in fine.ancestors if cells.max() + 1 == coarse.nelements)


def _mask(count: int, members: Array) -> Array:
    mask = np.zeros(count, dtype=bool)
    mask[members] = True
    return mask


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
