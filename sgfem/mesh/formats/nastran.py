"""Nastran's bulk data: grid points, elements with their properties as groups, and sets.

meshio is not used here: it ignores coordinate systems, includes and sets, and reads line by line.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import gmsh
from sgfem.mesh.formats.contents import Block, CellList, CellType, Contents, Group, Numbering
from sgfem.mesh.formats.nastran_cards import BulkCards, bulk_data
from sgfem.mesh.formats.parsing import decoded

_TRIANGLES = [c.TRIANGLE, c.TRIANGLE.quadratic()]
_QUADRILATERALS = [c.QUADRILATERAL, c.QUADRILATERAL.quadratic(), c.QUADRILATERAL.quadratic("0123")]
# Each element has its number, its property, and then the nodes of one of these types.
_TYPES = {
    **{name: [c.INTERVAL] for name in ("CROD", "CBAR", "CBEAM", "CTUBE")},
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), _TRIANGLES[:1]),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), _TRIANGLES),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), _QUADRILATERALS[:1]),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), _QUADRILATERALS[:2]),
    **dict.fromkeys(("CQUAD", "CQUAD9"), _QUADRILATERALS),
    "CTETRA": [c.TETRAHEDRON, c.TETRAHEDRON.quadratic()],
    **{name: [c.PYRAMID, c.PYRAMID.quadratic()] for name in ("CPYRAM", "CPYRA")},
    "CPENTA": [c.WEDGE, c.WEDGE.quadratic(edges=c.WEDGE_EDGES_UPWARDS)],
    "CHEXA": [c.HEXAHEDRON, c.HEXAHEDRON.quadratic(edges=c.CUBE_EDGES_UPWARDS)],
}
# Gmsh writes these in its own order, and some with more nodes than Nastran knows.
_OF_GMSH = {
    "CPYRAM": [c.PYRAMID, gmsh.TYPES[19], gmsh.TYPES[14]],
    "CPENTA": [*_TYPES["CPENTA"], gmsh.TYPES[13]],
    "CHEXA": [*_TYPES["CHEXA"], gmsh.TYPES[12]],
}
_AXISYMMETRIC = re.compile(r"C(?:TRIAX|QUADX|TRAX|TRAPAX|TRIAAX|CONEAX|AXI|TAXI|QAXI)")
_OTHER_SOLIDS = re.compile(r"C(?:HEX|IHEX|TRI|QUAD|TETR|PENT|WEDGE|IFHEX|IFPENT|IFQUAD|QPSTN|TPSTN)")
_BESIDE_THE_BODY = re.compile(r"C(?:ELAS|DAMP|MASS|ONM|ONROD|BUSH|GAP|VISC|WELD|FAST|BEND|BEAM3|HBDY)|RB[AE]")
_SYSTEMS: dict[str, Callable[[Array], Array]] = {
    "CORD2R": np.asarray,
    "CORD2C": c.from_cylindrical,
    "CORD2S": c.from_spherical,
}
_MOST_NESTED = 100  # coordinate systems, each given in another
# Nastran has no names, so Femap, HyperMesh, Patran and ANSA keep those of properties in comments.
_NAMES = [
    rb"\$ Femap (?:with [\w ]{1,20} )?Property (?P<tag>\d{1,9}) : (?P<name>[^\n]+)",
    rb'\$HMNAME PROP +(?P<tag>\d{1,9}) *"(?P<name>[^"\n]+)"',
    rb"\$ Elements and Element Properties for region : (?P<name>[^\n]+)\nP\w+\*?[ ,]+(?P<tag>\d{1,8})",
    rb"\$ANSA_NAME_COMMENT;(?P<tag>\d{1,9});P\w+;(?P<name>[^;\n]+)",
]


def parse(data: bytes, path: Path) -> Contents:
    notes: list[str] = []
    text = bulk_data(data, path, notes)
    cards = BulkCards(text)
    if "GRID" not in cards.by_name:
        raise InputError("it has no GRID cards, so it is truncated or is no Nastran mesh")
    for name in cards.by_name.keys() - _TYPES.keys():
        if _AXISYMMETRIC.match(name):
            fault = f"it has axisymmetric elements ({name}), and only plane and solid bodies can be solved"
            raise InputError(f"{fault}. Revolve the mesh into a solid one.")
        if _OTHER_SOLIDS.match(name):
            raise InputError(
                f"it has elements of the type {name}. Use CTRIA3, CQUAD4, CTETRA, CHEXA and the like."
            )
    if omitted := list(filter(_BESIDE_THE_BODY.match, cards.by_name)):
        notes.append(f"these elements are no part of the body, and are left out: {c.listed(omitted)}")

    nodes, points = Numbering("grid point", cards.integers("GRID", 0)), _points(cards)
    blocks: list[Block] = []
    numbers, tags = [np.empty(0, dtype=int)], []
    types = _TYPES | _OF_GMSH if b"Created by Gmsh" in data[:100] else _TYPES
    for name in filter(types.__contains__, cards.by_name):
        own, properties = cards.integers(name, 0), cards.integers(name, 1)
        for cell_type, rows, grid_points in _elements(cards, name, types[name]):
            blocks.append((cell_type, nodes.places(grid_points)))
            numbers.append(own[rows])
            tags.append(properties[rows])
    titles = {int(x["tag"]): decoded(x["name"]).strip() for form in _NAMES for x in re.finditer(form, text)}
    groups = c.tagged_groups(blocks, tags, {}, untagged=0)
    for group in groups:
        group.name = titles.get(group.tag or 0)
    groups += _sets(cards, nodes, np.concatenate(numbers), CellList(blocks))
    return Contents(points, blocks, groups, notes)


def _elements(cards: BulkCards, name: str, types: list[CellType]) -> Iterator[tuple[CellType, Array, Array]]:
    """Yield each type among the cards with a name, which cards are of it, and their grid points."""
    table = np.column_stack([cards.integers(name, 2 + field) for field in range(types[-1].nodes)])
    given, known = table != 0, np.zeros(len(table), dtype=bool)
    for cell_type in types:
        rows = (given == (np.arange(table.shape[1]) < cell_type.nodes)).all(axis=1)
        known |= rows
        yield cell_type, rows, table[rows, : cell_type.nodes]
    if not known.all():
        element = f"{name} {cards.integers(name, 0)[known.argmin()]}"
        if given[known.argmin(), : types[0].nodes].all():
            raise InputError(f"{element} has nodes on some of its edges only. Give it all of them, or none.")
        raise InputError(f"it is truncated or damaged: {element} lacks a corner")


def _points(cards: BulkCards) -> Array:
    """Return the grid points in the basic coordinate system."""
    points = np.column_stack([cards.numbers("GRID", field) for field in (2, 3, 4)])
    c.require_finite(points)
    default = int(cards.integers("GRDSET", 1)[0]) if "GRDSET" in cards.by_name else 0
    systems = {}
    for name in filter(cards.by_name.__contains__, _SYSTEMS):
        corners = np.column_stack([cards.numbers(name, field) for field in range(2, 11)]).reshape(-1, 3, 3)
        c.require_finite(corners)
        for number, parent, own in zip(
            cards.integers(name, 0), cards.integers(name, 1), corners, strict=True
        ):
            systems[int(number)] = name, int(parent), own

    def basic(number: int, local: Array, depth: int = 0) -> Array:
        """A system is given by its origin, a point on its z axis, and one in its plane of x and z."""
        if number == 0:
            return local
        if number not in systems or depth > _MOST_NESTED:
            fault = f"grid points are in the coordinate system {number}"
            raise InputError(f"{fault}, which no CORD2R, CORD2C or CORD2S defines in terms of the basic one")
        name, parent, corners = systems[number]
        origin, on_z, beside = basic(parent, corners, depth + 1)
        z, x, y = c.axes(on_z - origin, beside - origin, f"{name} {number}")
        return origin + _SYSTEMS[name](local) @ np.array([x, y, z])

    for number, rows in c.rows_by_value(cards.integers("GRID", 1, default)).items():
        points[rows] = basic(number, points[rows])
    return points


def _listed(words: list[str], numbering: Numbering) -> tuple[Array, bool]:
    """Return the places in a list of numbers and ranges, and whether all that it names singly are defined."""
    text = " ".join(filter(None, words))
    ranges = re.findall(span := r"(\d{1,15}) THRU (\d{1,15})(?: BY ([1-9]\d{0,14}))?", text)
    singles = re.sub(span, "", text).split()
    if not all(re.fullmatch("[0-9]{1,15}", word) for word in singles):
        return np.empty(0, dtype=int), False
    found = numbering.find(np.array(singles, dtype=int))
    chosen = np.zeros(len(numbering.order), dtype=bool)
    chosen[found[found >= 0]] = True
    for first, last, step in ranges:
        chosen[numbering.between(int(first), int(last), int(step or 1))] = True
    return np.flatnonzero(chosen), bool((found >= 0).all())


def _sets(cards: BulkCards, nodes: Numbering, numbers: Array, cells: CellList) -> Iterator[Group]:
    """Yield the sets, and the grid points that each set of supports holds."""
    supports: dict[str, list[str]] = {}
    for number, _, *words in cards.words("SPC1"):
        supports.setdefault(number, []).extend(words)
    for words in cards.words("SPC"):
        supports.setdefault(words[0], []).extend(words[1:5:3])
    for number, words in supports.items():
        yield Group(f"SPC {number}", None, [c.node_block(_listed(words, nodes)[0])])
    sets = [(words[0], "", words[1:]) for words in cards.words("SET1")]
    sets += [(words[0], words[1], words[2:]) for words in cards.words("SET3")]
    elements = Numbering("element", numbers) if sets else nodes
    for number, kind, words in sets:
        # SET1 does not say what it lists. Where both fit, its use as a region or a boundary decides.
        (at, are_nodes), (places, are_cells) = _listed(words, nodes), _listed(words, elements)
        blocks = [c.node_block(at)] if kind == "GRID" or (not kind and are_nodes) else []
        blocks += cells.select(places) if kind == "ELEM" or (not kind and are_cells) else []
        yield Group(f"SET {number}", None, blocks)
