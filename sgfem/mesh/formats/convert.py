"""Turn a file's cells into cells of one kind, splitting them into simplices where shapes are mixed."""

from functools import cache

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import Kind, repeating
from sgfem.mesh.formats.contents import CellType, rows_by_value
from sgfem.mesh.geometry import determinant

HEXAHEDRON_ORDER = [0, 4, 3, 1, 7, 5, 2, 6]  # VTK's number for each vertex of scikit-fem's cube
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])  # of a quadrilateral


def subcells(cell_type: CellType, nodes: Array, points: Array, split: bool) -> Array:
    """Return the cells (n, pieces, v) that stand for the file's cells, as places in rows of `nodes`.

    A quadrilateral face is cut at its lowest vertex, so that the cells on both sides agree. A solid is cut
    into cones from its lowest vertex to the faces that do not touch it, which cuts the others by that rule.
    """
    vertices = nodes[:, : cell_type.vertices]
    if not split or cell_type.simplex:
        order = HEXAHEDRON_ORDER if cell_type.shape == "hexahedron" else np.arange(cell_type.vertices)
        return np.broadcast_to(order, (len(vertices), 1, cell_type.vertices))
    apex = vertices.argmin(axis=1)
    if cell_type.shape == "quadrilateral":
        cuts = [(apex[:, None, None] + turn + _HALVES) % 4 for turn in (0, 1)]
        if points.shape[1] == 3:
            return cuts[0]
        # In the plane no neighbour shares the diagonal, so the one that gives the better triangles is taken.
        first, second = (_quality(points[gathered(vertices, cut)]) for cut in cuts)
        return np.where((second > first + 1e-6)[:, None, None], cuts[1], cuts[0])

    faces = [np.array(list(map(int, face))) for face in cell_type.facets.split()]
    count = sum(len(face) - 2 for face in faces if 0 not in face)
    cones = np.empty((len(vertices), count, 4), dtype=int)
    cones[:, :, 0] = apex[:, None]
    for top in range(cell_type.vertices):
        rows, bases = apex == top, []
        for face in (face for face in faces if top not in face):
            lowest = vertices[rows][:, face].argmin(axis=1)
            bases.append(face[(lowest[:, None, None] + _HALVES[: len(face) - 2]) % len(face)])
        cones[rows, :, 1:] = np.hstack(bases)
    return cones


def gathered(vertices: Array, places: Array) -> Array:
    """Return the vertex numbers (n, pieces, v) of `subcells`."""
    if len(places) and not places.strides[0]:  # the same places in every cell
        return vertices[:, places[0]]
    return vertices[np.arange(len(vertices))[:, None, None], places]


def collapses(cell_type: CellType, nodes: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Return each way in which cells are collapsed, with its rows: for each vertex, the first that equals it.

    A quadrilateral with an edge shrunk to a point stands for a triangle, and a brick for a wedge and so on.
    """
    rows = np.flatnonzero(repeating(nodes[:, : cell_type.vertices]) & (not cell_type.simplex))
    vertices = nodes[rows, : cell_type.vertices]
    twins = (vertices[:, :, None] == vertices[:, None]).argmax(axis=2)
    ways = rows_by_value(twins @ 8 ** np.arange(cell_type.vertices)).values()
    return [(tuple(twins[at[0]].tolist()), rows[at]) for at in ways]


def require_collapsed_edges(cell_type: CellType, twins: tuple[int, ...], near: Array) -> None:
    """Refuse a cell that has a vertex twice in another way, or that has collapsed to nothing."""
    edges = [tuple(map(int, edge)) for edge in cell_type.edges.split()]
    joined = {end for i, j in edges if twins[i] == twins[j] for end in (i, j)}
    faces = [{twins[int(vertex)] for vertex in face} for face in cell_type.facets.split()]
    twisted = any(twins.count(twin) > 1 and vertex not in joined for vertex, twin in enumerate(twins))
    if twisted or set(twins) in faces or len(set(twins)) <= cell_type.dim:
        where = ", ".join(f"{x:.9g}" for x in near)
        fault = "uses a vertex twice" if twisted else "has zero size"
        raise InputError(f"a {cell_type.shape} at ({where}) {fault}. Mend or remake the mesh there.")


def node_positions(kind: Kind, cell_type: CellType, nodes: Array, points: Array, places: Array) -> Array:
    """Return the positions (n, pieces, k, dim) of the nodes of second-order `subcells`."""
    between = 2**places @ (kind.vertex_weights(kind.nodes) > 1e-9).T  # vertices of the cell, as a bit mask
    weights, smallest = _centres(cell_type, tuple(range(cell_type.vertices)))
    centres = smallest[between]
    for twins, rows in collapses(cell_type, nodes):
        centres[rows] = _centres(cell_type, twins)[1][between[rows]]
    return gathered(weights @ points[nodes], centres)


def _quality(triangles: Array) -> Array:
    """Return area over squared edges for the worse of two triangles (n, 2, 3, 2); < 0 if they overlap."""
    edges = triangles - np.roll(triangles, 1, axis=2)
    areas = determinant(edges[:, :, :2])
    with np.errstate(invalid="ignore"):
        return (areas * np.sign(areas.sum(axis=1, keepdims=True)) / (edges**2).sum(axis=(2, 3))).min(axis=1)


@cache
def _centres(cell_type: CellType, twins: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the centres of a cell's vertices, edges, faces and body, as weights of its nodes.

    The second array has, for each set of vertices as a bit mask, the smallest of those that holds the set.
    Vertices with the same number in `twins` are one point.
    """
    corners = "01234567"[: cell_type.vertices]
    unit = np.eye(cell_type.nodes)
    centres = {frozenset(name): unit[i] for i, name in enumerate([*corners, *cell_type.between.split()])}
    edges = [frozenset(edge) for edge in cell_type.edges.split()]

    def straight(entity: frozenset[str]) -> Array:
        return unit[list(map(int, entity))].mean(axis=0)

    for entity in [*edges, *map(frozenset, cell_type.facets.split()), frozenset(corners)]:
        if entity not in centres:
            # The serendipity map: each edge adds its bulge, with weight ½ in a face and ¼ in a hexahedron.
            bulges = [centres[edge] - straight(edge) for edge in edges if edge < entity]
            centres[entity] = straight(entity) + 2 * sum(bulges) / len(entity)
    entities = sorted(centres, key=len)
    held = [{twins[int(vertex)] for vertex in entity} for entity in entities]
    masks = np.array([sum(2**vertex for vertex, twin in enumerate(twins) if twin in own) for own in held])
    smallest = (np.arange(2**cell_type.vertices)[:, None] & ~masks == 0).argmax(axis=1)
    return np.array([centres[entity] for entity in entities]), smallest
