"""Refinement of all cells or of marked ones, which keeps curved boundaries and all parts."""

import numpy as np
from skfem import Mesh
from skfem.assembly import Dofs

from sgfem.aliases import Array
from sgfem.mesh.bisection import bisection
from sgfem.mesh.cell_types import Kind, build, kind_of, require_cells
from sgfem.mesh.descent import Descent
from sgfem.mesh.geometry import Geometry, shape_functions
from sgfem.mesh.parts import named_parts, tags_of
from sgfem.mesh.prepare import prepared
from sgfem.mesh.spheres import round_parts, rounded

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
    return _labelled(_uniform(mesh))


def halved(mesh: Mesh, marked: Array | None = None) -> Mesh:
    """Halve the cells that a mask marks, or all. Unlike `refine`, this keeps circles and spheres round.

    Quadrilaterals and hexahedra are all halved, whichever are marked.
    """
    mesh = prepared(mesh)
    if marked is None or marked.all() or len(mesh.t) > mesh.dim() + 1:
        descent = _uniform(mesh)
    else:
        descent = bisection(mesh, marked)
    return rounded(_labelled(descent), [(descent.facets(at), sphere) for at, sphere in round_parts(mesh)])


def _labelled(descent: Descent) -> Mesh:
    return descent.labelled(**named_parts(descent.coarse), tags=tags_of(descent.coarse))


def _uniform(mesh: Mesh) -> Descent:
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
    children = cells.reshape(-1, cells.shape[2])
    fine = build(kind, children, nodes.reshape(-1, len(blend), dim))

    supports = kind.vertex_weights(lattice) > 1e-9  # the vertices that each node lies between
    between = supports[patterns][choice].reshape(*children.shape, -1)
    return Descent.of_cells(mesh, fine, np.arange(fine.nelements) // 2**dim, children, between)


def _patterns(kind: Kind) -> Array:
    """Return the ways (ways, 2^dim, vertices) to cut a cell, in the nodes of the quadratic element."""
    vertices, lattice = kind.elements[1].doflocs, kind.elements[2].doflocs
    shrunk = (vertices[:, None] + vertices) / 2  # the cell halved towards each vertex
    corners = (shrunk[:, :, None] == lattice).all(axis=3).argmax(axis=2).tolist()
    inner = {"triangle": _INNER_TRIANGLE, "tetrahedron": _INNER_TETRAHEDRA}.get(kind.shape, [[]])
    return np.array([corners + cells for cells in inner])
