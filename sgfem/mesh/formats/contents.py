"""What a mesh file holds, in terms common to all formats."""

from dataclasses import dataclass, field, replace

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError


@dataclass(frozen=True)
class CellType:
    """A shape of cell, with its vertices in VTK's order. Sets of vertices are written as digits."""

    shape: str
    dim: int
    vertices: int
    edges: str = ""
    facets: str = ""  # in the order in which Abaqus numbers them, each going round
    between: str = ""  # for each node after the vertices, the vertices that it lies between

    @property
    def nodes(self) -> int:
        return self.vertices + len(self.between.split())

    def quadratic(self, centres: str = "", edges: str = "") -> "CellType":
        """Return the type with a node on each edge, by default in VTK's order, and then at the centres."""
        return replace(self, between=f"{edges or self.edges} {centres}".strip())


POINT = CellType("point", 0, 1)
INTERVAL = CellType("interval", 1, 2, "01", "0 1")
TRIANGLE = CellType("triangle", 2, 3, "01 12 20", "01 12 20")
QUADRILATERAL = CellType("quadrilateral", 2, 4, "01 12 23 30", "01 12 23 30")
TETRAHEDRON = CellType("tetrahedron", 3, 4, "01 12 20 03 13 23", "012 031 132 230")
PYRAMID = CellType("pyramid", 3, 5, "01 12 23 30 04 14 24 34", "0123 041 142 243 340")
WEDGE = CellType("wedge", 3, 6, "01 12 20 34 45 53 03 14 25", "012 354 0341 1452 2530")
_CUBE_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
HEXAHEDRON = CellType("hexahedron", 3, 8, _CUBE_EDGES, "0123 4765 0451 1562 2673 3740")
FIRST_ORDER = [
    INTERVAL,
    TRIANGLE,
    QUADRILATERAL,
    TETRAHEDRON,
    PYRAMID,
    WEDGE,
    HEXAHEDRON,
]  # as medit.py lists them

Block = tuple[CellType, Array]  # and the nodes (cells, type.nodes), as rows of `Contents.points`


@dataclass
class Group:
    """Cells of any one dimension that the file names or numbers together."""

    name: str | None
    tag: int | None
    blocks: list[Block]


@dataclass
class Contents:
    points: Array
    blocks: list[Block]
    groups: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was left out or changed, for the user
    cell_data: dict[str, list[tuple[Block, Array]]] = field(default_factory=dict)  # cells with their values


def require_finite(coordinates: Array) -> None:
    """Refuse coordinates at which the volume of a cell would overflow."""
    if not (np.abs(coordinates) < 1e100).all():
        raise InputError("a node has a coordinate that is NaN or infinite")


def zero_as_untagged(tags: Array) -> Array:
    """Gmsh and Medit write 0 for a cell without a tag, where `tagged_groups` expects a negative number."""
    return np.where(tags, tags, -1)


def node_block(nodes: Array) -> Block:
    return POINT, nodes.reshape(-1, 1)


def merged(blocks: list[Block]) -> list[Block]:
    """Join the blocks into one for each type of cell that occurs."""
    arrays: dict[CellType, list[Array]] = {}
    for cell_type, nodes in blocks:
        if len(nodes):
            arrays.setdefault(cell_type, []).append(nodes)
    return [(cell_type, np.vstack(parts)) for cell_type, parts in arrays.items()]


def tagged_groups(blocks: list[Block], tags: list[Array], names: dict[tuple[int, int], str]) -> list[Group]:
    """Make groups from a tag on each cell, negative for none, and names by (dimension, tag)."""
    members: dict[tuple[int, int], list[Block]] = {key: [] for key in names}
    for (cell_type, nodes), values in zip(blocks, tags, strict=True):
        order = np.argsort(values, kind="stable")
        distinct, starts = np.unique(values[order], return_index=True)
        for tag, rows in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
            if tag >= 0:
                members.setdefault((cell_type.dim, tag), []).append((cell_type, nodes[rows]))
    return [Group(names.get(key), key[1], members[key]) for key in sorted(members)]


class Numbering:
    """The places of nodes or cells to which a file gives numbers of its own choice."""

    def __init__(self, what: str, numbers: Array) -> None:
        self.what = what
        self.order = np.argsort(numbers)
        self.ascending = numbers[self.order]
        repeated = self.ascending[1:][np.diff(self.ascending) == 0]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]} is defined twice")
        if not len(numbers):
            raise InputError(f"it has no {what}s, so it is truncated or is no mesh")

    def places(self, numbers: Array) -> Array:
        found = np.minimum(np.searchsorted(self.ascending, numbers), len(self.order) - 1)
        stray = numbers[self.ascending[found] != numbers]
        if len(stray):
            raise InputError(f"{self.what} {stray[0]} is used but not defined, so it is truncated or damaged")
        return self.order[found]


def decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def parse_numbers(text: bytes | str, where: str) -> Array:
    """Return the numbers in a text, which are separated by white space."""
    try:
        return np.array(text.split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{where} is damaged: {error!s:.100}") from None


def whole(values: Array, where: str) -> Array:
    """Return the values as integers, which they must be."""
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
        raise InputError(f"{where} is damaged: a whole number is missing")
    return values.astype(np.int64)
