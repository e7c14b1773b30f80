"""What a mesh file holds, in terms common to all formats."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import cosdg, sindg

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.cell_types import IN_CACHE

_MOST_LISTED = 20  # names in one message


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

    @property
    def simplex(self) -> bool:
        return self.vertices == self.dim + 1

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

FACET_TYPES = {1: POINT, 2: INTERVAL, 3: TRIANGLE, 4: QUADRILATERAL}  # by their number of vertices
# Nastran and Exodus list the edges of these two from the bottom up.
WEDGE_EDGES_UPWARDS = "01 12 20 03 14 25 34 45 53"
CUBE_EDGES_UPWARDS = "01 12 23 30 04 15 26 37 45 56 67 74"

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
    repeats: bool = False  # the format lists a cell again for each group that it is in


def require_finite(coordinates: Array) -> None:
    """Refuse coordinates at which the volume of a cell would overflow."""
    if not (np.abs(coordinates) < 1e100).all():
        raise InputError("a node has a coordinate that is NaN or infinite")


def node_block(nodes: Array) -> Block:
    return POINT, nodes.reshape(-1, 1)


def merged(blocks: list[Block]) -> list[Block]:
    """Join the blocks into one for each type of cell that occurs."""
    arrays: dict[CellType, list[Array]] = {}
    for cell_type, nodes in blocks:
        if len(nodes):
            arrays.setdefault(cell_type, []).append(nodes)
    return [(cell_type, np.vstack(parts) if parts[1:] else parts[0]) for cell_type, parts in arrays.items()]


def rows_by_value(values: Array) -> dict[int, Array]:
    """Return the places at which each integer stands, in the order in which the integers first appear."""
    if not len(values) or values.min() == values.max():
        return {int(value): np.arange(len(values)) for value in values[:1]}
    order = np.argsort(values, kind="stable")
    runs = np.split(order, np.flatnonzero(values[order[1:]] != values[order[:-1]]) + 1)
    return {int(values[rows[0]]): rows for rows in sorted(runs, key=lambda rows: rows[0])}


def tagged_groups(
    blocks: list[Block], tags: list[Array], names: dict[tuple[int, int], str], untagged: int | None = None
) -> list[Group]:
    """Make groups from a tag on each cell, and names by (dimension, tag). One value may stand for no tag."""
    members: dict[tuple[int, int], list[Block]] = {key: [] for key in names}
    for (cell_type, nodes), values in zip(blocks, tags, strict=True):
        for tag, rows in rows_by_value(values).items():
            if tag != untagged:
                members.setdefault((cell_type.dim, tag), []).append(
                    (cell_type, nodes if len(rows) == len(nodes) else nodes[rows])
                )
    return [Group(names.get(key), key[1], members[key]) for key in sorted(members)]


def listed(names: Iterable[object]) -> str:
    """Return names for a message: each once, in order, and not too many."""
    distinct = sorted({f"{name!s:.80}" for name in names})
    return ", ".join(distinct[:_MOST_LISTED]) + (", …" if len(distinct) > _MOST_LISTED else "")


class Numbering:
    """The places of nodes or cells to which a file gives numbers of its own choice."""

    def __init__(self, what: str, numbers: Array) -> None:
        self.what = what
        self.order = np.argsort(numbers, kind="stable")
        self.ascending = numbers[self.order]
        steps = np.diff(self.ascending)
        if not steps.all():
            raise InputError(f"{what} {self.ascending[steps.argmin()]} is defined twice")
        self._consecutive = bool((steps == 1).all())

    def find(self, numbers: Array) -> Array:
        """Return the places of the numbers, and −1 for one that is not defined."""
        if not len(self.order):
            return np.full(numbers.shape, -1)
        found = np.empty(numbers.shape, dtype=np.intp)
        for block in chunks(len(numbers), 1, IN_CACHE):
            own = numbers[block]
            ranks = own - self.ascending[0] if self._consecutive else np.searchsorted(self.ascending, own)
            defined = self.ascending.take(ranks, mode="clip") == own
            found[block] = np.where(defined, self.order.take(ranks, mode="clip"), -1)
        return found

    def places(self, numbers: Array) -> Array:
        """Return the places of the numbers, which must all be defined."""
        found = self.find(numbers)
        if (found < 0).any():
            raise InputError(f"{self.what} {numbers[found < 0][0]} is used but not defined")
        return found

    def between(self, first: int, last: int, step: int = 1) -> Array:
        """Return the places of those numbers in a range that are defined."""
        span = slice(*np.searchsorted(self.ascending, [first, last + 1]))
        return self.order[span][(self.ascending[span] - first) % step == 0]


class CellList:
    """The cells of some blocks, counted through all of them, so that sets can pick cells by their places."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = merged(blocks)
        types, filled = [cell_type for cell_type, _ in self.blocks], [b for b in blocks if len(b[1])]
        own = np.array([types.index(cell_type) for cell_type, _ in filled], dtype=int)
        self._types = np.repeat(own, [len(nodes) for _, nodes in filled])
        self._rows = np.empty_like(self._types)
        for places in rows_by_value(self._types).values():
            self._rows[places] = np.arange(len(places))

    def __len__(self) -> int:
        return len(self._types)

    def by_type(self, places: Array) -> Iterator[tuple[CellType, Array, Array]]:
        """Yield each type among the places, the nodes of its cells, and where in `places` they stand."""
        if len(places) and not 0 <= places.min() <= places.max() < len(self):
            raise InputError(f"a set has a member that is not among the {len(self)} cells")
        for number, at in rows_by_value(self._types[places]).items():
            cell_type, nodes = self.blocks[number]
            yield cell_type, nodes[self._rows[places[at]]], at

    def select(self, places: Array) -> list[Block]:
        return [(cell_type, nodes) for cell_type, nodes, _ in self.by_type(places)]


def facet_block(nodes: Array, corners: str) -> Block:
    """Return one facet of each cell, given by the digits of its vertices."""
    return FACET_TYPES[len(corners)], nodes[:, list(map(int, corners))]


def from_cylindrical(points: Array) -> Array:
    """Return (x, y, z) for rows of (r, θ, z), with θ in degrees."""
    r, angle, z = points.T
    return np.column_stack([r * cosdg(angle), r * sindg(angle), z])


def from_spherical(points: Array) -> Array:
    """Return (x, y, z) for rows of (r, θ, φ) in degrees, with θ from the z axis and φ around it."""
    r, polar, around = points.T
    return from_cylindrical(np.column_stack([r * sindg(polar), around, r * cosdg(polar)]))


def axes(first: Array, beside: Array, where: str) -> Array:
    """Return three right-handed unit vectors as rows: along `first`, then towards `beside`, then normal."""
    first, beside = (x / (np.abs(x).max() or 1) for x in (first, beside))
    normal = np.cross(first, beside)
    if not np.linalg.norm(normal) > 1e-12:
        raise InputError(f"{where} defines its axes by points that are on one line")
    found = np.array([first, np.cross(normal, first), normal])
    return found / np.linalg.norm(found, axis=1, keepdims=True)
