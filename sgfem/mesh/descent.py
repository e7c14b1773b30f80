"""What the cells of a refined mesh take over from the cells that they were cut from."""

from dataclasses import dataclass

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.parts import find_rows, named_parts, spanned_facets, tags_of


@dataclass(frozen=True, eq=False)
class Descent:
    """A newly built mesh, and where its cells lie in the one that it refines."""

    coarse: Mesh
    fine: Mesh
    parents: Array  # (n,): of each fine cell
    cells: Array  # (n, v): their vertices
    supports: Array  # (n, v, v): for each of those, a mask of the parent's vertices that it lies between

    def facets(self, facets: Array) -> Array:
        """The fine facets that lie in some coarse ones."""
        return np.sort(find_rows(self.fine.facets.T, self._facet_vertices(facets)))

    def _facet_vertices(self, facets: Array) -> Array:
        mesh, local, found = self.coarse, np.array(self.coarse.refdom.facets), []
        wanted = np.isin(mesh.t2f, facets) & (mesh.f2t[0, mesh.t2f] == np.arange(mesh.nelements))
        for own, corners in zip(wanted, local, strict=True):
            at = np.flatnonzero(own[self.parents])
            on_facet = np.delete(self.supports[at], corners, axis=2).sum(axis=2) == 0
            found.append(self.cells[at][:, local][np.all(on_facet[:, local], axis=2)])
        return np.vstack(found)

    def _node_set(self, vertices: Array) -> Array:
        mesh = self.coarse
        others = ~np.isin(mesh.t.T, vertices)[self.parents, None]
        between, spanned = self.cells[~(self.supports & others).any(axis=2)], spanned_facets(mesh, vertices)
        if len(spanned) and np.isin(vertices, mesh.boundary_nodes()).all():
            # An edge that cuts a corner joins two nodes of a boundary, but is no part of it.
            return np.intersect1d(between, self._facet_vertices(np.union1d(mesh.boundary_facets(), spanned)))
        return np.unique(between)

    def labelled(self) -> Mesh:
        """The fine mesh, with the parts and the cell data of the coarse one."""
        facets, regions, node_sets = named_parts(self.coarse).values()
        return self.fine.inherit(self.coarse, self.parents).label(
            {name: self.facets(at) for name, at in facets.items()},
            {name: np.flatnonzero(np.isin(self.parents, at)) for name, at in regions.items()},
            {name: self._node_set(at) for name, at in node_sets.items()},
            tags_of(self.coarse),
        )


def ancestors_in(coarse: Mesh, fine: Mesh) -> Array:
    """Return the cell of a mesh that each cell of one of its refinements lies in."""
    return next(cells for cells in fine.ancestors if cells.max() + 1 == coarse.nelements)
