"""Gmsh's MSH format, versions 2 and 4, as text or binary.

meshio is not used here: it loses overlapping groups without names and names that two dimensions share, and
cannot read files saved with `Mesh.SaveAll`.
"""

import re
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import consecutive
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.contents import Block, CellType, Contents, Group, Numbering
from sgfem.mesh.formats.files import plain_text
from sgfem.mesh.formats.parsing import decoded, parse_numbers, reals, whole

_HEXAHEDRON_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
_WEDGE_EDGES = "01 02 03 12 14 25 34 35 45"
_PYRAMID_EDGES = "01 03 04 12 14 23 24 34"
_TYPES_1_TO_7 = [c.INTERVAL, c.TRIANGLE, c.QUADRILATERAL, c.TETRAHEDRON, c.HEXAHEDRON, c.WEDGE, c.PYRAMID]
TYPES = dict(enumerate(_TYPES_1_TO_7, start=1)) | {
    8: c.INTERVAL.quadratic(),
    9: c.TRIANGLE.quadratic(),
    10: c.QUADRILATERAL.quadratic("0123"),
    11: c.TETRAHEDRON.quadratic(edges="01 12 20 03 23 13"),
    12: c.HEXAHEDRON.quadratic("0123 0145 0347 1256 2367 4567 01234567", _HEXAHEDRON_EDGES),
    13: c.WEDGE.quadratic("0134 0235 1245", _WEDGE_EDGES),
    14: c.PYRAMID.quadratic("0123", _PYRAMID_EDGES),
    15: c.POINT,
    16: c.QUADRILATERAL.quadratic(),
    17: c.HEXAHEDRON.quadratic(edges=_HEXAHEDRON_EDGES),
    18: c.WEDGE.quadratic(edges=_WEDGE_EDGES),
    19: c.PYRAMID.quadratic(edges=_PYRAMID_EDGES),
}
_READ = {"MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements"}
_OPENING = re.compile(rb"[^$]*\$(\w{1,80})[ \t]*\r?\n")  # Gmsh skips what is between the sections
_BINARY = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
_OTHER_FORMATS = {
    rb"\s*\$NOD\s": "Gmsh's format 1. Save it as version 4.1 or 2.2",
    rb"\s*\(\d+[ (]": "the format of ANSYS Fluent. Export it as Nastran, Abaqus or Exodus",
    rb"\s*\d+ +\d+ +\d+\s": "FreeFEM's format. Have `savemesh` write it with the suffix .mesh",
}
_ELEMENT_DATA = re.compile(rb"\$ElementData[ \t]*\r?\n(.*?)\$EndElementData", re.DOTALL)
_Numbered = list[tuple[Block, Array]]  # cells, with the numbers that the file gives them
_Names = dict[tuple[int, int], str]
_Binary = dict[str, str] | None  # numpy's types for C's "int", "size" and "double", or None for text


class _Stream:
    """The numbers of a section, in turn."""

    def __init__(self, name: str, data: bytes, types: _Binary) -> None:
        self.where, self.types, self.at = f"the section ${name}", types, 0
        self.data = np.frombuffer(data, np.uint8) if types else parse_numbers(data, self.where)
        self._sizes = {x: np.dtype(types[x]).itemsize if types else 1 for x in ("int", "size", "double")}

    def stored(self, count: int, *columns: tuple[str, int]) -> list[Array]:
        """Return the columns, each of a type and a width, of up to `count` records as they are stored."""
        widths = [width * self._sizes[kind] for kind, width in columns]
        count = min(count, (len(self.data) - self.at) // sum(widths))
        table = self.data[self.at : self.at + count * sum(widths)].reshape(count, sum(widths))
        return [table[:, span] for span in consecutive(widths)]

    def records(self, count: int, *columns: tuple[str, int]) -> list[Array]:
        """Return the columns of exactly `count` records, and move past them."""
        end = self.at + count * sum(width * self._sizes[kind] for kind, width in columns)
        if not self.at <= end <= len(self.data):
            raise InputError(f"{self.where} is damaged: it holds fewer numbers than it announces")
        parts, self.at = self.stored(count, *columns), end
        return [self._decoded(part, kind) for part, (kind, _) in zip(parts, columns, strict=True)]

    def take(self, kind: str, count: int = 1) -> list[int]:
        return self.records(count, (kind, 1))[0][:, 0].tolist()

    def finish(self) -> None:
        rest = self.data[self.at :]
        if rest.tobytes().strip() if self.types else len(rest):
            raise InputError(f"{self.where} is damaged: it holds more numbers than it announces")

    def _decoded(self, part: Array, kind: str) -> Array:
        values = part.copy().view(self.types[kind]) if self.types else part
        return reals(values, self.where) if kind == "double" else whole(values, self.where)


def parse(data: bytes, path: Path) -> Contents:
    data = data if _BINARY.search(data[:10_000]) else plain_text(data)
    sections = _sections(data)
    version, types = _format(sections["MeshFormat"])
    names = {
        (int(dim), int(tag)): decoded(name)
        for dim, tag, name in re.findall(rb'(\d)\s+-?(\d{1,18})\s+"(.+)"', sections.get("PhysicalNames", b""))
    }
    if version < 3:
        contents, numbered = _version2(sections, types, names)
    else:
        contents, numbered = _version4(sections, types, names, old=version < 4.1)
    steps: dict[str, set[float]] = {}
    if "ElementData" in sections:
        tables = c.merged([(t, np.column_stack([own, nodes])) for (t, nodes), own in numbered])
        numbered = [((cell_type, table[:, 1:]), table[:, 0]) for cell_type, table in tables]
    for section in _ELEMENT_DATA.findall(data) if "ElementData" in sections else ():
        name, step, given = _element_data(section, types, numbered)
        steps.setdefault(name, set()).add(step)
        contents.cell_data.setdefault(name, []).extend(given)
    for name in (name for name, own in steps.items() if len(own) > 1):
        del contents.cell_data[name]
        contents.notes.append(f"the cell data {name!r} have several time steps, and are left out")
    if others := sorted(sections.keys() - _READ - {"Comments", "ElementData"}):
        contents.notes.append(f"these sections are left out: {c.listed(others)}")
    return contents


def _sections(data: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    at = 0
    while opening := _OPENING.match(data, at):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if name == "NOD":
            break
        end = data.find(closing, opening.end())
        if end < 0:
            raise InputError(f"it is truncated: the section ${name} does not end")
        if name in _READ and name in sections:
            raise InputError(f"it has the section ${name} twice. Save it again with Gmsh.")
        sections[name], at = data[opening.end() : end], end + len(closing)
    for start, other in _OTHER_FORMATS.items():
        if "MeshFormat" not in sections and re.match(start, data):
            raise InputError(f"it is in {other}.")
    if "MeshFormat" not in sections:
        raise InputError("it does not start with $MeshFormat, so it is not in Gmsh's format 2 or 4")
    if b"$" in data[at:]:
        raise InputError(f"it is truncated or damaged after the section ${name}")
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Save it without partitions.")
    for name in ("Nodes", "Elements"):
        if name not in sections and f"Parametric{name}" not in sections:
            raise InputError(f"it has no section ${name}, so it is truncated or was saved before meshing")
    return sections


def _format(section: bytes) -> tuple[float, _Binary]:
    line, _, one = section.partition(b"\n")
    header = re.fullmatch(rb"\s*(2|2\.[012]|4|4\.[01])\s+([01])\s+([48])\s*", line)
    if not header:
        raise InputError(f"its format is {decoded(line).strip()!r:.40}. Save it as version 4.1 or 2.2.")
    end = "<" if one.startswith(b"\1") else ">"
    types = {"int": f"{end}i4", "size": f"{end}u{int(header[3])}", "double": f"{end}f8"}
    return float(header[1]), types if header[2] == b"1" else None


def _cell_type(number: int) -> CellType:
    if number not in TYPES:
        raise InputError(f"it has cells of Gmsh's type {number}. Mesh with Mesh.ElementOrder 1 or 2.")
    return TYPES[number]


def _counted(name: str, section: bytes, types: _Binary) -> tuple[int, _Stream]:
    """In version 2 a section starts with a count, which is text even in a binary file."""
    line, _, rest = section.lstrip().partition(b"\n")
    return _Stream(name, line, None).take("int")[0], _Stream(name, rest, types)


def _element_data(section: bytes, types: _Binary, numbered: _Numbered) -> tuple[str, float, _Numbered]:
    """Return the name and the time step of some cell data, and the cells that have values, with those."""
    tags, where = [], "the section $ElementData"
    for _ in range(3):  # texts, reals and integers: a count, and then a line for each, even in a binary file
        line, section = section.partition(b"\n")[::2]
        count = _Stream("ElementData", line, None).take("int")[0]
        *lines, section = section.split(b"\n", min(max(count, 0), len(section)))
        tags.append(lines)
    if not tags[0] or len(tags[2]) < 3:
        raise InputError(f"{where} is damaged: it needs a name, a time step and two counts")
    step, components, count = _Stream("ElementData", b" ".join(tags[2]), None).take("int", 3)
    if not 0 < components <= len(section) + 9:
        raise InputError(f"{where} is damaged: it announces {components} components")
    stream = _Stream("ElementData", section, types)
    numbers, values = stream.records(count, ("int", 1), ("double", components))
    stream.finish()
    given = []
    for (cell_type, nodes), own in numbered:
        _, cells, rows = np.intersect1d(own, numbers, return_indices=True)
        given.append(((cell_type, nodes[cells]), values[rows]))
    return decoded(tags[0][0]).strip().strip('"'), step, given


def _parametric_nodes(count: int, stream: _Stream) -> tuple[Array, Array]:
    """A node is followed by its entity's dimension and tag, and by its place on a curve or a surface."""
    numbers, points, window = [np.empty((0, 1), dtype=int)], [np.empty((0, 3))], 1
    while count > 0:
        start = stream.at
        dim = int(stream.records(1, ("int", 1), ("double", 3), ("int", 1))[2][0, 0])
        stream.at = start
        if dim not in range(4):
            raise InputError(f"{stream.where} is damaged: it has a node of dimension {dim}")
        # Past the end of a run the columns are out of step, so they are compared as they are stored.
        rest = ("double", dim if dim < 3 else 0)
        dims = stream.stored(min(window, count), ("int", 1), ("double", 3), ("int", 1), ("int", 1), rest)[2]
        run = max(1, int(np.append((dims == dims[:1]).all(axis=1), False).argmin()))
        own, places, *_ = stream.records(run, ("int", 1), ("double", 3), ("int", 2), rest)
        numbers.append(own)
        points.append(places)
        count, window = count - run, 2 * run
    return np.vstack(numbers), np.vstack(points)


def _version2(sections: dict[str, bytes], types: _Binary, names: _Names) -> tuple[Contents, _Numbered]:
    if "Nodes" in sections:
        count, stream = _counted("Nodes", sections["Nodes"], types)
        numbers, points = stream.records(count, ("int", 1), ("double", 3))
    else:
        count, stream = _counted("ParametricNodes", sections["ParametricNodes"], types)
        numbers, points = _parametric_nodes(count, stream)
    stream.finish()
    numbering = Numbering("node", numbers[:, 0])

    count, stream = _counted("Elements", sections["Elements"], types)
    tables: list[Block] = []
    window = 1
    while count > 0:
        # A record is (number, type, tags, …) in text, and (type, cells, tags, then each cell) in binary.
        start = stream.at
        head = stream.take("int", 3)
        stream.at = start
        number, cells, tags = head if types else (head[1], 1, head[2])
        cell_type = _cell_type(number)
        width = tags + cell_type.nodes + bool(types)
        if cells < 1 or tags < 0 or cells * width > len(stream.data):
            raise InputError(f"{stream.where} is damaged: a cell has an impossible header")
        # Read all the records with this header at once, looking further ahead the longer the runs are.
        heads = stream.stored(window, ("int", 3), ("int", cells * width))[0][:, 0 if types else 1 :]
        alike = (heads == heads[:1]).all(axis=1)
        run = max(1, int(np.append(alike, False).argmin()))
        heads, table = stream.records(run, ("int", 3), ("int", cells * width))
        table = table.reshape(-1, width)
        physical = np.abs(table[:, 1 if types else 0]) if tags else np.zeros(len(table), dtype=int)
        own, nodes = (table if types else heads)[:, 0], numbering.places(table[:, -cell_type.nodes :])
        tables.append((cell_type, np.column_stack([physical, own, nodes])))
        count, window = count - len(table), 2 * run
    stream.finish()

    tables = c.merged(tables)
    blocks = [(cell_type, table[:, 2:]) for cell_type, table in tables]
    groups = c.tagged_groups(blocks, [table[:, 0] for _, table in tables], names, untagged=0)
    numbered = [(block, table[:, 1]) for block, (_, table) in zip(blocks, tables, strict=True)]
    return Contents(points, blocks, groups, repeats=True), numbered


def _version4(
    sections: dict[str, bytes], types: _Binary, names: _Names, old: bool
) -> tuple[Contents, _Numbered]:
    """Read version 4.1, or with `old` version 4.0."""
    index = "int" if old else "size"

    def block_header(stream: _Stream) -> tuple[tuple[int, int], int, int]:
        first, second, third = stream.take("int", 3)
        return (second, first) if old else (first, second), third, stream.take("size")[0]

    physicals: dict[tuple[int, int], set[int]] = {}
    if "Entities" in sections:
        stream = _Stream("Entities", sections["Entities"], types)
        for dim, count in enumerate(stream.take("size", 4)):
            for _ in range(count):
                tag = stream.take("int")[0]
                stream.take("double", 6 if dim or old else 3)
                physicals[dim, tag] = set(map(abs, stream.take("int", *stream.take("size"))))
                if dim:
                    stream.take("int", *stream.take("size"))
        stream.finish()

    stream = _Stream("Nodes", sections.get("Nodes", b""), types)
    numbers, points = [np.empty((0, 1), dtype=int)], [np.empty((0, 3))]
    for _ in range(stream.take("size", 2 if old else 4)[0]):
        (dim, _), parametric, count = block_header(stream)
        if dim not in range(4):
            raise InputError(f"{stream.where} is damaged: it has nodes of dimension {dim}")
        columns = [(index, 1), ("double", 3 + dim * bool(parametric))]
        parts = stream.records(count, *columns) if old else [stream.records(count, x)[0] for x in columns]
        numbers.append(parts[0])
        points.append(parts[1][:, :3])
    stream.finish()
    numbering = Numbering("node", np.vstack(numbers)[:, 0])

    stream = _Stream("Elements", sections["Elements"], types)
    blocks: list[Block] = []
    numbered: _Numbered = []
    members: dict[tuple[int, int], list[Block]] = {key: [] for key in names}
    for _ in range(stream.take("size", 2 if old else 4)[0]):
        entity, number, count = block_header(stream)
        cell_type = _cell_type(number)
        own, nodes = stream.records(count, (index, 1), (index, cell_type.nodes))
        blocks.append((cell_type, numbering.places(nodes)))
        numbered.append((blocks[-1], own[:, 0]))
        for tag in physicals.get(entity, ()):
            members.setdefault((cell_type.dim, tag), []).append(blocks[-1])
    stream.finish()
    groups = [Group(names.get(key), key[1], members[key]) for key in sorted(members)]
    return Contents(np.vstack(points), blocks, groups), numbered
