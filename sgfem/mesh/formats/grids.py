"""What VTK's two formats and XDMF have in common: types of cell, grids, and arrays that stand for groups."""

from array import array
from dataclasses import dataclass, field
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import distinct, require_cells
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import gmsh
from sgfem.mesh.formats.contents import Block, CellType, Contents, Group

WEDGE_18 = c.WEDGE.quadratic("0143 1254 2035")
HEXAHEDRON_27 = c.HEXAHEDRON.quadratic("0347 1256 0145 2367 0123 4567 01234567")
_SECOND = {shape: shape.quadratic() for shape in c.FIRST_ORDER}
_QUADRILATERAL_9 = c.QUADRILATERAL.quadratic("0123")
POLY_VERTEX, POLY_LINE, STRIP, POLYGON, _PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = 2, 4, 6, 7, 8, 11, 72
# By VTK's number, the cells that it can mean. They differ in their number of nodes.
_TYPES = {
    1: [c.POINT],
    3: [c.INTERVAL],
    5: [c.TRIANGLE],
    POLYGON: [c.TRIANGLE, c.QUADRILATERAL],
    _PIXEL: [c.QUADRILATERAL],
    9: [c.QUADRILATERAL],
    10: [c.TETRAHEDRON],
    _VOXEL: [c.HEXAHEDRON],
    12: [c.HEXAHEDRON],
    13: [c.WEDGE],
    14: [c.PYRAMID, gmsh.TYPES[19], gmsh.TYPES[14]],  # Gmsh writes its curved pyramids under this number
    21: [_SECOND[c.INTERVAL]],
    22: [_SECOND[c.TRIANGLE]],
    23: [_SECOND[c.QUADRILATERAL]],
    24: [_SECOND[c.TETRAHEDRON]],
    25: [_SECOND[c.HEXAHEDRON]],
    26: [_SECOND[c.WEDGE]],
    27: [_SECOND[c.PYRAMID]],
    28: [_QUADRILATERAL_9],
    29: [HEXAHEDRON_27],
    32: [WEDGE_18],
    68: [c.INTERVAL, _SECOND[c.INTERVAL]],
    69: [c.TRIANGLE, _SECOND[c.TRIANGLE]],
    70: [c.QUADRILATERAL, _QUADRILATERAL_9],
    71: [c.TETRAHEDRON, _SECOND[c.TETRAHEDRON]],
    _LAGRANGE_HEXAHEDRON: [c.HEXAHEDRON, HEXAHEDRON_27],
    73: [c.WEDGE, WEDGE_18],
}
_CHAINS = {POLY_VERTEX: c.POINT, POLY_LINE: c.INTERVAL, STRIP: c.TRIANGLE}  # a cell at each of their nodes
_NAMES = {POLYGON: "polygons", 15: "prisms", 16: "prisms", 41: "convex point sets", 42: "polyhedra"}
_NAMES |= dict.fromkeys(range(68, 75), "Lagrange cells") | dict.fromkeys(range(75, 82), "Bézier cells")
_ROUND_A_BOX = [0, 1, 3, 2, 4, 5, 7, 6]  # the corners of a box, if they are counted along x, then y, then z

_GMSH_TAGS = "CellEntityIds"
_CELL_TAGS = ["gmsh:physical", "medit:ref", _GMSH_TAGS, "MaterialIDs", "mat_id", "material", "region"]
_CELL_TAGS += ["cell_tags", "nastran:ref"]
_NODE_TAGS = ["medit:ref", "node_groups", "point_tags"]
_MOST_TAGS = 1000  # an array with more values than this numbers the cells; it does not group them


@dataclass
class GridPiece:
    """Points and cells with their arrays, which have one row for each cell or point of the file."""

    points: Array
    cells: list[tuple[Block, Array]]  # with the number in the file of each
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def is_needed(point_array: str) -> bool:
    """Tell whether an array of point data is used. Results often fill most of a file, and are not."""
    return point_array in _NODE_TAGS


def typed_cells(
    points: Array, types: Array, starts: Array, sizes: Array, nodes: Array
) -> list[tuple[Block, Array]]:
    """Sort cells by type. Cell i has VTK's type `types[i]`, and `sizes[i]` of `nodes` from `starts[i]` on."""
    require_cells(len(types), "the file", "Use a coarser mesh.")
    if len(types) != len(sizes):
        raise InputError(f"it is truncated or damaged: it has {len(sizes)} cells, and {len(types)} types")
    if len(sizes) and not (sizes.min() >= 0 and starts.min() >= 0 and (sizes <= len(nodes) - starts).all()):
        raise InputError("it is damaged: the offsets of its cells do not fit their list of nodes")

    def defined(cells: Array) -> Array:
        if cells.size and not 0 <= cells.min() <= cells.max() < len(points):
            raise InputError("a cell uses a node that is not defined")
        return cells

    found = []
    for number, rows in c.rows_by_value(types).items():
        if number in _CHAINS:
            links = np.maximum(sizes[rows] - _CHAINS[number].nodes + 1, 0).astype(int)
            owners: Array = np.repeat(rows, links)
            firsts: Array = (
                starts[owners] + np.arange(len(owners)) - np.repeat(np.cumsum(links) - links, links)
            )
            cells = defined(nodes[np.add.outer(firsts, np.arange(_CHAINS[number].nodes))])
            found.append(((_CHAINS[number], cells), owners))
        elif number:  # 0 is the empty cell
            for size, at in c.rows_by_value(sizes[rows]).items():
                cell_type = _cell_type(number, size)
                own = rows if len(at) == len(rows) else rows[at]
                cells = defined(sliding_window_view(nodes, size)[starts[own]])
                cells = cells[:, _ROUND_A_BOX[:size]] if number in (_PIXEL, _VOXEL) else cells
                if (number, cell_type) == (_LAGRANGE_HEXAHEDRON, HEXAHEDRON_27):
                    _sort_upright_edges(points, cells)
                found.append(((cell_type, cells), own))
    return found


def _sort_upright_edges(points: Array, cells: Array) -> None:
    """Two nodes of Lagrange's hexahedron changed places in VTK 9, and a file's version does not tell."""
    c.require_finite(at := points[cells[:, [18, 19, 2, 6, 3, 7]]])
    swapped = ((at[:, 0] - at[:, 1]) * (at[:, 2] + at[:, 3] - at[:, 4] - at[:, 5])).sum(axis=1) < 0
    cells[swapped, 18:20] = cells[swapped, 19:17:-1]


def _cell_type(number: int, size: int) -> CellType:
    for cell_type in _TYPES.get(number, []):
        if cell_type.nodes == size:
            return cell_type
    if number in _TYPES and number not in _NAMES:
        raise InputError(
            f"it is damaged: a {_TYPES[number][0].shape} of VTK's type {number} has {size} nodes"
        )
    cure = "Use the usual shapes, of first or second order. In ParaView, Tetrahedralize makes them."
    raise InputError(f"it has {_NAMES.get(number, 'cells')} with {size} nodes (VTK's type {number}). {cure}")


def record_starts(lengths: Array, where: str) -> Array:
    """Return the starts of records that follow one another. One that starts at i has `lengths[i]` numbers."""
    steps, starts, at, end = np.clip(lengths, 0, None).data, array("q"), 0, len(lengths)
    while at < end and (step := steps[at]):
        starts.append(at)
        at += step
    if at != end:
        raise InputError(f"{where} is truncated or damaged: a cell has an impossible number of nodes")
    return np.array(starts, dtype=np.int64)


def lattice_size(shape: list[int]) -> int:
    """Return the number of cells between a lattice of points, if that can be a mesh."""
    if not shape or min(shape) < 1 or max(shape) < 2:
        raise InputError(f"its grid of {' × '.join(map(str, shape))} points has no cells")
    require_cells(cells := prod(max(n - 1, 1) for n in shape), "its header", "Use a coarser mesh.")
    return cells


def lattice_cells(shape: list[int]) -> list[tuple[Block, Array]]:
    """Return the cells between a lattice of points with these counts along x, y and z; x runs fastest."""
    count, sides = lattice_size(shape), [n for n in shape if n > 1]
    numbers = np.arange(prod(sides)).reshape(sides[::-1])
    boxes = sliding_window_view(numbers, (2,) * len(sides)).reshape(count, -1)
    cell_type = [c.INTERVAL, c.QUADRILATERAL, c.HEXAHEDRON][len(sides) - 1]
    return [((cell_type, boxes[:, _ROUND_A_BOX[: cell_type.nodes]]), np.arange(count))]


def lattice_points(axes: list[Array]) -> Array:
    """Return the points with these coordinates along x, y and z; x runs fastest."""
    return np.column_stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def even_points(shape: list[int], origin: Array, spacing: Array) -> Array:
    """Return the points of a lattice with even steps."""
    c.require_finite(np.append(origin, spacing))
    return lattice_points(
        [x + h * np.arange(n, dtype=float) for n, x, h in zip(shape, origin, spacing, strict=True)]
    )


def names_of_tags(arrays: dict[str, Array]) -> dict[tuple[int, int], str]:
    """meshio keeps the name of a Gmsh group as that of an array (tag, dimension) of the whole file."""
    pairs = {name: x.ravel().tolist() for name, x in arrays.items() if x.size == 2 and x.dtype.kind in "iu"}
    return {(dim, tag): name for name, (tag, dim) in pairs.items()}


def piece_groups(piece: GridPiece, names: dict[tuple[int, int], str]) -> tuple[str, list[Group]]:
    """Return the name of the array that tags the cells, if there is one, and its groups."""
    arrays = {name: x for name, x in piece.cell_data.items() if _can_be_tags(x)}
    unclaimed = [name for name in arrays if ":" not in name and not name.startswith("vtk")]
    chosen = next(
        (name for name in _CELL_TAGS if name in arrays), unclaimed[0] if len(unclaimed) == 1 else ""
    )
    if chosen not in arrays:
        return "", []
    blocks, values = [block for block, _ in piece.cells], arrays[chosen].ravel().astype(np.int64)
    tags, untagged = [values[rows] for _, rows in piece.cells], 0 if ":" in chosen else None
    if chosen == _GMSH_TAGS and _saved_all(piece, values):
        return chosen, c.tagged_groups(blocks, [np.where(x == -1, x, np.abs(x)) for x in tags], names, -1)
    if chosen in (_GMSH_TAGS, "gmsh:physical"):  # the sign is the direction of a curve or a surface
        tags = [np.abs(x) for x in tags]
    return chosen, c.tagged_groups(blocks, tags, names, untagged)


def _saved_all(piece: GridPiece, tags: Array) -> bool:
    """Gmsh's −1 is the group 1 reversed, or no group. It writes cells of no group only along with points."""
    points = any(cell_type.dim == 0 and (tags[rows] == -1).any() for (cell_type, _), rows in piece.cells)
    return points or bool((tags == -1).all())


def _can_be_tags(values: Array) -> bool:
    if values.dtype.kind not in "iu" or values.size != len(values) or not len(values):
        return False
    return len(distinct(values)) <= _MOST_TAGS


def add_piece(contents: Contents, piece: GridPiece, names: dict[tuple[int, int], str], nodes: Array) -> str:
    """Add a piece whose points are `nodes` of the whole. Returns the name of its array of tags."""
    chosen, groups = piece_groups(piece, names)
    contents.blocks += [block for block, _ in piece.cells]
    contents.groups += groups
    if chosen == _GMSH_TAGS and _saved_all(piece, tags := piece.cell_data[chosen].ravel()):
        ones, others = ({t.dim for (t, _), rows in piece.cells if x in tags[rows]} for x in (1, -1))
        if (ones & others) - {0}:
            doubt = "−1 is taken for no group, though Gmsh also writes it for reversed members of the group 1"
            contents.notes.append(f"{doubt}. To be sure, save it as .msh, or without Mesh.SaveAll")
    marked = next((name for name in _NODE_TAGS if name in piece.point_data), "")
    if (marks := piece.point_data.get(marked)) is not None and _can_be_tags(marks):
        everywhere = c.node_block(nodes)
        contents.groups += c.tagged_groups([everywhere], [marks.ravel().astype(np.int64)], {}, untagged=0)
    else:
        marked = ""
    piece.left_out += piece.point_data.keys() - {marked}
    top = max((cell_type.dim for cell_type, _ in contents.blocks), default=0)
    solid = any(cell_type.dim == top for (cell_type, _), _ in piece.cells)
    for name, values in piece.cell_data.items():
        if ":" not in name and solid:  # a colon marks an array that is a program's own
            contents.cell_data.setdefault(name, []).extend((block, values[at]) for block, at in piece.cells)
        elif name != chosen:
            piece.left_out.append(name)
    return chosen


def contents_of(piece: GridPiece, names: dict[tuple[int, int], str]) -> Contents:
    """Return what a file with one piece holds."""
    contents = Contents(piece.points, [])
    add_piece(contents, piece, names, np.arange(len(piece.points)))
    note_left_out(contents, piece.left_out)
    return contents


def note_left_out(contents: Contents, arrays: list[str]) -> None:
    if arrays:
        contents.notes.append(f"these data arrays are left out: {c.listed(arrays)}")
