"""The nodes and elements of an Abaqus input file, and where they are placed."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.abaqus_cards import Card, padded_rows
from sgfem.mesh.formats.contents import Block, CellType
from sgfem.mesh.formats.parsing import parse_numbers, reals, whole

# An element's name is its family, its number of nodes, and letters that do not change its geometry.
_SHELLS = r"M3D|R3D|SFM3D|STRI|D?S"
_FAMILIES = {
    1: r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX|B[23]|PIPE[23])(\d)",
    2: rf"(?:CPEG?|CPS|(?:DCC?|AC|EMC|WARP)2D|{_SHELLS})(\d)",
    3: r"(?:(?:DCC?|AC|EMC|EC|FC|C|Q)3D|SC|CSS)(\d\d?)",
}
_CELLS = [*c.FIRST_ORDER, *map(CellType.quadratic, c.FIRST_ORDER), c.QUADRILATERAL.quadratic("0123")]
_CELLS.append(c.HEXAHEDRON.quadratic(f"01234567 {c.HEXAHEDRON.facets}"))
_TYPES = {(cell_type.dim, cell_type.nodes): cell_type for cell_type in _CELLS}
_AXISYMMETRIC = re.compile(r"(?!RAX)[A-Z]*AXA?\d")
# Masses, springs, connectors and the like. They have no extent, so the body is whole without them.
_BESIDE_THE_BODY = re.compile(
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|JOINT|GAP|DGAP|DCOUP|ITT|ISL|DRAG|FRAME|ELBOW|PSI|FLINK"
)
_NOT_THE_BODY = {"COH": "cohesive", "GK": "gasket", "CIN": "infinite", "ACIN": "infinite", "U": "user"}

_AT_ORIGIN = re.compile(rb"^[ \t]*\d+[ \t]*,[ \t]*,[ \t,]*$", re.MULTILINE)  # its coordinates are all blank


def read_nodes(card: Card, system: Card | None) -> tuple[Array, Array]:
    """Return the numbers and the positions of a card's nodes. `system` is the *System that is in force."""
    values, counts = card.table()
    if (bare := np.sum(counts < 2)) and bare > len(_AT_ORIGIN.findall(card.data)):
        raise InputError(f"{card.where} is truncated or damaged: a node has no coordinates")
    if card.data.count(b",") < len(values) - len(counts):
        raise InputError(f"{card.where} has numbers that are not separated by commas")
    table = padded_rows(values, counts, 4)
    points = reals(table[:, 1:], card.where)
    c.require_finite(points)
    match card.choice("system", "r", "c", "s"):
        case "c":
            points = c.from_cylindrical(points)
        case "s":  # the second angle is measured from the plane of x and y
            points = c.from_spherical(np.column_stack([points[:, 0], 90 - points[:, 2], points[:, 1]]))
        case other if other != "r":
            raise InputError(f"{card.where} has the system {other!r:.40}, and not R, C or S")
    return whole(table[:, 0], card.where), points if system is None else _from_local(points, system)


def _from_local(points: Array, system: Card) -> Array:
    """A *System gives its origin, perhaps a point on its x axis, and perhaps one in its plane of x and y."""
    values, counts = system.table()
    c.require_finite(values)
    rows = padded_rows(values, counts, 6)
    if not len(rows) or (len(rows) == 1 and counts[0] <= 3):
        return points + (rows[0, :3] if len(rows) else 0)
    origin, along = rows[0, :3], rows[0, 3:] - rows[0, :3]
    if len(rows) == 1:  # z stays as it is
        return origin + points @ c.axes(along * [1, 1, 0], np.cross([0, 0, 1], along), system.where)
    return origin + points @ c.axes(along, rows[1, :3] - origin, system.where)


def positioned(points: Array, instance: Card) -> Array:
    """An instance is moved by a vector, and then turned about the line through two points."""
    values, counts = instance.table()
    c.require_finite(values)
    if len(counts) > 2 or counts[:1].sum() > 3 or counts[1:].sum() not in (0, 7):
        raise InputError(f"{instance.where} is damaged: it must give a translation, and perhaps a rotation")
    rows = padded_rows(values, counts, 7).astype(float)
    if len(rows):
        points = points + rows[0, :3]
    if len(rows) == 2 and (length := np.linalg.norm(axis := rows[1, 3:6] - rows[1, :3])):
        turn = Rotation.from_rotvec(axis / length * (rows[1, 6] % 360), degrees=True)
        points = rows[1, :3] + (points - rows[1, :3]) @ turn.as_matrix().T
    return points


def type_name(card: Card) -> str:
    return "".join(card.options.get("type", "").upper().split())


def is_shell(card: Card) -> bool:
    return bool(re.match(rf"(?:{_SHELLS})\d", type_name(card)))


def is_beside_the_body(card: Card) -> bool:
    return bool(_BESIDE_THE_BODY.match(type_name(card)))


def element_numbers(card: Card) -> Array:
    """Return the numbers of elements that are left out. Their nodes may be given by name."""
    return whole(parse_numbers(" ".join(row[0] for row in card.rows()).encode(), card.where), card.where)


def read_elements(card: Card) -> Block:
    """Return the type of a card's elements, and their rows (number, nodes…)."""
    name, cell_type = type_name(card), _cell_type(type_name(card))
    values, counts = card.table()
    numbers, width = whole(values, card.where), cell_type.nodes + 1
    if cell_type.dim == 1 and (counts >= width).all():  # a beam may have one more node, for its orientation
        rows = padded_rows(numbers, counts, width)
    elif len(numbers) % width or np.count_nonzero(np.cumsum(counts) % width == 0) != len(numbers) // width:
        raise InputError(f"{card.where} is truncated or damaged: each {name} needs {cell_type.nodes} nodes")
    else:
        rows = numbers.reshape(-1, width)
    if name.startswith("C3D27") and not rows[:, 1:].all():
        raise InputError(f"its {name} elements lack some of their nodes. Use C3D20, or give all 27.")
    return cell_type, rows[:, [0, 1, 3, 2]] if (cell_type.dim, cell_type.nodes) == (1, 3) else rows


def _cell_type(name: str) -> CellType:
    if _AXISYMMETRIC.match(name):
        fault = f"it has axisymmetric elements ({name:.40}), and only plane and solid bodies can be solved"
        raise InputError(f"{fault}. Revolve the mesh into a solid one.")
    for dim, family in _FAMILIES.items():
        if found := re.match(family, name):
            nodes = int(found[1])
            if name.startswith(("B", "PIPE")):  # these are named by their order, and the cubic has two nodes
                nodes = 3 if nodes == 2 else 2
            if (dim, nodes) in _TYPES and not name.startswith("C3D15V"):
                return _TYPES[dim, nodes]
    kind = next((f"{kind} " for start, kind in _NOT_THE_BODY.items() if name.startswith(start)), "")
    cure = "Keep only continuum elements with a fixed number of nodes, such as CPE4 or C3D10."
    raise InputError(f"it has {kind}elements of the type {name!r:.40}. {cure}")
