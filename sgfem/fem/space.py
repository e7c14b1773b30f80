"""Lagrange finite-element spaces, with the elements and numbering of scikit-fem where it has them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import skfem as fem
from skfem.assembly import Dofs

from sgfem.aliases import Array, Sparse
from sgfem.errors import InputError
from sgfem.mesh.cell_types import distinct_rows, kind_of
from sgfem.mesh.geometry import Geometry, inverse, shape_functions
from sgfem.mesh.locate import Locator
from sgfem.mesh.quadrature import Patches, Rule, cell_patches, reference_rule
from sgfem.mesh.tetrahedra import LagrangeTetrahedron


def highest_order(mesh: fem.Mesh) -> int:
    return len(kind_of(mesh).elements) - 1


def element_of(mesh: fem.Mesh, order: int) -> fem.Element:
    kind = kind_of(mesh)
    if order >= len(kind.elements):
        raise InputError(f"order = {order} is too high: on {kind.plural} it goes up to {highest_order(mesh)}")
    return kind.elements[order]()


def scatter(local: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """The sum of small matrices (n, a, b), placed at rows (n, a) and columns (n, b)."""
    i, j = (np.broadcast_to(x, local.shape).ravel() for x in (rows[:, :, None], columns[:, None, :]))
    return sp.csr_array((local.ravel(), (i, j)), shape=shape)


@dataclass(frozen=True, eq=False)
class Space:
    """Piecewise polynomials with values at nodes; unknown node·components + c is component c at a node.

    A `broken` space is discontinuous: each cell has nodes of its own.
    """

    mesh: fem.Mesh
    order: int
    components: int = 1
    broken: bool = False

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.mesh)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.geometry)

    @cached_property
    def element(self) -> fem.Element:
        return element_of(self.mesh, self.order)

    @property
    def dim(self) -> int:
        return self.geometry.dim

    @cached_property
    def cell_nodes(self) -> Array:
        """The nodes of each cell, as (cells, k). Vertex v of the mesh is node v."""
        cells, k = self.mesh.t.shape[1], len(self.element.doflocs)
        if self.broken:
            return np.arange(cells * k, dtype=np.int32).reshape(cells, k)
        if isinstance(self.element, LagrangeTetrahedron):
            means = np.sort(self.mesh.t.T[:, self.element.corners], axis=2).reshape(-1, self.order)
            between = means[:, 0] != means[:, -1]  # these come after the vertices
            return distinct_rows(np.column_stack([between, means]))[1].reshape(cells, k).astype(np.int32)
        return np.ascontiguousarray(Dofs(self.mesh, self.element).element_dofs.T, dtype=np.int32)

    @cached_property
    def nodes(self) -> int:
        return int(self.cell_nodes.max()) + 1

    @property
    def size(self) -> int:
        return self.nodes * self.components

    def unknowns(self, nodes: Array) -> Array:
        """The unknowns of all components at nodes (..., k), as (..., k·components)."""
        expanded = nodes[..., None] * self.components + np.arange(self.components, dtype=nodes.dtype)
        return expanded.reshape(*nodes.shape[:-1], nodes.shape[-1] * self.components)

    @cached_property
    def dofs(self) -> Array:
        return self.unknowns(self.cell_nodes)

    @cached_property
    def positions(self) -> Array:
        """The coordinates of the nodes, as (nodes, dim)."""
        if self.order == 1 and not self.broken:
            return self.mesh.p.T[: self.nodes].copy()
        positions = np.empty((self.nodes, self.dim))
        positions[self.cell_nodes] = self.geometry.points(slice(None), self.element.doflocs)
        return positions

    @property
    def sites(self) -> Array:
        """For each unknown, the centre of the vertex, edge, face or cell that it lies inside."""
        spans = self.from_vertices()[0][:: self.components, :: self.components].sign()
        centres = spans @ self.mesh.p.T[: spans.shape[1]] / spans.sum(axis=1)[:, None]
        return np.repeat(centres, self.components, axis=0)

    def nodes_on(self, patches: Patches) -> Array:
        """The nodes of each cell or facet, as (patches, ·)."""
        nodes = self.cell_nodes[patches.cells]
        if patches.whole_cells or not len(nodes):
            return nodes
        offsets = self.element.doflocs - patches.corners[:, None]
        if patches.dim:
            offsets = offsets - offsets @ np.linalg.pinv(patches.edges) @ patches.edges
        return nodes[np.abs(offsets).max(axis=2) < 1e-9].reshape(len(nodes), -1)

    @cached_property
    def neighbours(self) -> Array:
        """The pairs of nodes (i, j) that share a cell, as sorted numbers i·nodes + j."""
        cells, k = self.cell_nodes.shape
        starts = np.arange(cells + 1) * k
        incidence = sp.csr_array((np.ones(cells * k, bool), self.cell_nodes.ravel(), starts))
        pairs = sp.coo_array(incidence.T @ incidence)
        return np.sort(pairs.row.astype(np.int64) * self.nodes + pairs.col)

    @cached_property
    def volumes(self) -> Array:
        """A positive share of the mesh's volume for each unknown: the weights of a cheap L² norm."""
        k = self.cell_nodes.shape[1]
        shares = np.repeat(cell_patches(self.geometry).rule(1).weights[:, 0] / k, k)
        return np.repeat(np.bincount(self.cell_nodes.ravel(), shares), self.components)

    def values(self, reference: Array) -> Array:
        """The cell's k shape functions at reference points (..., dim), as (..., k)."""
        values = shape_functions(self.element, reference)[0]
        return np.where(np.abs(values) < 1e-13, 0.0, values)  # so that a facet involves its own nodes alone

    def gradients(self, cells: Array | slice, reference: Array) -> Array:
        """The shape functions' gradients (cells, q, k, dim), at reference points as in `Geometry`."""
        jacobians = self.geometry.jacobians(cells, reference)
        return shape_functions(self.element, reference)[1] @ inverse(jacobians)

    def fitted_gradients(self, cells: Array, reference: Array) -> Array:
        """The gradients (n, k, dim) at a point in each of n simplices, from their fit of one order less.

        That is the least-squares fit at the points of the operator's rule. In a straight cell it is exact.
        """
        points, weights = reference_rule(self.dim, True, 2 * self.order - 2)
        lower, roots = Space(self.mesh, self.order - 1), np.sqrt(weights)
        shares = lower.values(reference) @ (np.linalg.pinv(roots[:, None] * lower.values(points)) * roots)
        back = shares[:, :, None, None] * inverse(self.geometry.jacobians(cells, points))
        return np.einsum("qka,nqad->nkd", shape_functions(self.element, points)[1], back, optimize=True)

    def hessians(self, cells: Array | slice, reference: Array) -> Array:
        """The shape functions' second derivatives, as (cells, q, k, dim, dim)."""

        def second_derivatives(element: fem.Element) -> Array:
            # A derivative of a shape function lies in the same space, so its nodal values fix it.
            slopes = shape_functions(element, element.doflocs)[1]
            return np.einsum("mia,...mb->...iab", slopes, shape_functions(element, reference)[1])

        hessians = second_derivatives(self.element)
        if not self.geometry.affine:
            bends = second_derivatives(self.geometry.element)
            bends = self.geometry.offsets[cells].mT[:, None] @ bends.reshape(*bends.shape[:-2], -1)
            correction = self.gradients(cells, reference) @ bends
            hessians = hessians - correction.reshape(*correction.shape[:-1], self.dim, self.dim)
        back = inverse(self.geometry.jacobians(cells, reference))[:, :, None]
        return back.mT @ hessians @ back

    def at_rule(self, rule: Rule, values: Array | None = None) -> Sparse:
        """The shape functions (or other local `values`) at the rule's points, as (points, nodes)."""
        values = self.values(rule.reference) if values is None else values
        local = np.broadcast_to(values, (*rule.weights.shape, values.shape[-1]))
        columns = np.broadcast_to(self.cell_nodes[rule.cells][:, None], local.shape)
        starts = np.arange(0, local.size + 1, local.shape[-1])
        matrix = sp.csr_array((local.flatten(), columns.flatten(), starts), (rule.weights.size, self.nodes))
        matrix.eliminate_zeros()
        return matrix

    def mass(self, patches: Patches | None = None) -> Sparse:
        """The mass matrix ∫ φ_i φ_j over the patches, or over all cells, as (nodes, nodes)."""
        rule = (patches or cell_patches(self.geometry)).rule(2 * self.order)
        values = self.at_rule(rule)
        return sp.csr_array(values.T @ (values * rule.weights.reshape(-1, 1)))

    def for_components(self, matrix: Sparse) -> Sparse:
        """A matrix on nodes, acting alike on each component."""
        return sp.csr_array(sp.kron(matrix, sp.eye_array(self.components), format="csr"))

    def from_vertices(self) -> tuple[Sparse, Array]:
        """The embedding of the first-order space, and the unknowns of this one that it shares."""
        _, first = np.unique(self.cell_nodes, return_index=True)
        cells, local = np.divmod(first, self.cell_nodes.shape[1])
        weights = Space(self.mesh, 1).values(self.element.doflocs)[local]
        vertices = int(self.mesh.t.max()) + 1
        rows = np.arange(self.nodes)[:, None]
        matrix = scatter(weights[:, None], rows, self.mesh.t.T[cells], (self.nodes, vertices))
        matrix.eliminate_zeros()
        return self.for_components(matrix), np.arange(vertices * self.components)
