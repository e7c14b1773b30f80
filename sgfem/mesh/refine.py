"""Uniform refinement that keeps curved boundaries and all parts."""

import numpy as np
from skfem import Mesh
from skfem.assembly import Dofs

from sgfem.aliases import Array
from sgfem.mesh.cell_types import Kind, build, kind_of, require_cells
from sgfem.mesh.geometry import Geometry, shape_functions
from sgfem.mesh.parts import find_rows, named_parts, spanned_facets, tags_of
from sgfem.mesh.prepare import prepared

# The children that touch no vertex of the parent, in the nodes of the quadratic element.
_INNER_TRIANGLE = [[[3, 4, 5]]]
# The octahedron inside a tetrahedron can be cut round any of three diagonals. The first cut is Bey's.
_DIAGONALS = np.array([[6, 8], [4, 9], [5, 7]])
_INNER_TETRAHEDRA = [
    [[4, 6, 7, 8], [4, 6, 5, 8], [6, 7, 8, 9], [6, 5, 8, 9]],
    [[4, 6, 7, 9], [4, 7, 8, 9], [4, 8, 5, 9], [4, 5, 6, 9]],
    [[5, 4, 6, 7], [5, 6, 9, 7], [5, 9, 8, 7], [5, 8, 4, 7]],
]


def refine(mesh: Mesh) -> Mesh:
    """Cut each cell into 2^dim, keeping curved cells and all named parts.

    New nodes are placed by the parent's map, so the domain stays the same and the finite-element spaces
    are nested. For a rounder disc, generate a finer one instead.

    Parameters
    ----------
    mesh : skfem.Mesh
        Any mesh that the equations take. It is left as it is.

    Returns
    -------
    skfem.Mesh
        Cells of the same kind. The children of cell c are the cells 2^dim·c to 2^dim·(c + 1) − 1, and
        vertices keep their numbers.

    Examples
    --------
    >>> import sgfem as sg
    >>> from sgfem.mesh.refine import refine
    >>> fine = refine(sg.box([0, 0], [1, 1], 2))
    >>> fine.nelements, len(fine.boundaries["left"])
    (32, 4)
    """
    kind = kind_of(mesh)
    dim = kind.nodes.shape[1]
    require_cells(mesh.nelements * 2**dim, f"refining {mesh.nelements:,} cells", "Refine less often.")
    mesh = prepared(mesh)
    geometry = Geometry(mesh)

    # The new vertices are the nodes of the quadratic element, and take its numbering.
    lattice = kind.elements[2].doflocs
    numbers = Dofs(mesh, kind.elements[2]()).element_dofs.T
    patterns = _patterns(kind)
    choice = np.zeros(mesh.nelements, dtype=int)
    if kind.shape == "tetrahedron":
        # The shortest diagonal keeps the cells' shapes from decaying. The bias keeps rounding out of ties.
        ends = shape_functions(geometry.element, lattice[_DIAGONALS])[0]
        lengths = np.linalg.norm((ends[:, 0] - ends[:, 1]) @ geometry.offsets, axis=2)
        choice = (lengths * [1, 1 + 1e-6, 1 + 2e-6]).argmin(axis=1)

    blend = kind.vertex_weights(kind.nodes)
    cells = np.empty((mesh.nelements, *patterns.shape[1:]), dtype=numbers.dtype)
    nodes = np.empty((mesh.nelements, 2**dim * len(blend), dim))
    parents = mesh.p.T[numbers if kind.order == 2 else mesh.t.T]
    for place, children in enumerate(patterns):
        chosen = choice == place
        weights, _ = shape_functions(geometry.element, (blend @ lattice[children]).reshape(-1, dim))
        cells[chosen], nodes[chosen] = numbers[chosen][:, children], weights @ parents[chosen]
    fine = build(kind, cells.reshape(-1, cells.shape[2]), nodes.reshape(-1, len(blend), dim))

    supports = kind.vertex_weights(lattice) > 1e-9  # the vertices that each node lies between
    child_facets = _child_facets(patterns[0], supports, np.array(mesh.refdom.facets))

    def subfacets(facets: Array) -> Array:
        owners = mesh.f2t[0, facets]
        local = (mesh.t2f[:, owners] == facets).argmax(axis=0)
        return numbers[owners[:, None, None], child_facets[local]].reshape(-1, child_facets.shape[2])

    def refined_node_set(vertices: Array) -> Array:
        between = (~np.isin(mesh.t.T, vertices) @ supports.T) == 0
        spanned = spanned_facets(mesh, vertices)
        if len(spanned) and np.isin(vertices, mesh.boundary_nodes()).all():
            # An edge that cuts a corner joins two nodes of a boundary, but is no part of it.
            return np.intersect1d(numbers[between], subfacets(np.union1d(mesh.boundary_facets(), spanned)))
        return np.unique(numbers[between])

    facets, regions, node_sets = named_parts(mesh).values()
    facets = {name: np.sort(find_rows(fine.facets.T, subfacets(at))) for name, at in facets.items()}
    regions = {name: (2**dim * at[:, None] + np.arange(2**dim)).ravel() for name, at in regions.items()}
    node_sets = {name: refined_node_set(at) for name, at in node_sets.items()}
    fine.inherit(mesh, np.arange(fine.nelements) // 2**dim)
    return fine.label(facets, regions, node_sets, tags_of(mesh))


def _patterns(kind: Kind) -> Array:
    """Return the ways (ways, 2^dim, vertices) to cut a cell, in the nodes of the quadratic element."""
    vertices, lattice = kind.elements[1].doflocs, kind.elements[2].doflocs
    shrunk = (vertices[:, None] + vertices) / 2  # the cell halved towards each vertex
    corners = (shrunk[:, :, None] == lattice).all(axis=3).argmax(axis=2).tolist()
    inner = {"triangle": _INNER_TRIANGLE, "tetrahedron": _INNER_TETRAHEDRA}.get(kind.shape, [[]])
    return np.array([corners + cells for cells in inner])


def _child_facets(children: Array, supports: Array, facets: Array) -> Array:
    """Return, for each facet of the parent, the children's facets that lie in it."""
    candidates = children[:, facets].reshape(-1, facets.shape[1])
    touched = supports[candidates].any(axis=1)
    return np.array([candidates[~np.delete(touched, facet, axis=1).any(axis=1)] for facet in facets])
