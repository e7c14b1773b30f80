"""VTK's legacy format, versions 1 to 5.1, as text or binary.

meshio is not used here: it refuses Gmsh's binary files, misreads 32-bit offsets, and skips some cells.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import grids
from sgfem.mesh.formats.contents import Block, Contents
from sgfem.mesh.formats.files import plain_text
from sgfem.mesh.formats.grids import GridPiece
from sgfem.mesh.formats.parsing import (
    BYTES_AT_ONCE,
    decoded,
    in_rows,
    integers,
    parse_numbers,
    reals,
    whole,
    word_ends,
)

_HEADER = re.compile(rb"(?i)\s*# *vtk +DataFile +Version +\d[^\r\n]*\r*\n[^\n]*\n\s*(ASCII|BINARY)\s")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_BLANK = re.compile(rb"\s")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")
_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {f"vtktype{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)}
_TYPES |= {"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8", "bit": "u1"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_POLYDATA = {
    "VERTICES": grids.POLY_VERTEX,
    "LINES": grids.POLY_LINE,
    "POLYGONS": grids.POLYGON,
    "TRIANGLE_STRIPS": grids.STRIP,
}
_AXES = ["X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"]
_CHARACTERS_PER_NUMBER = 24  # a guess at how far the text of an array reaches


class _Cursor:
    """The lines and arrays of a file, in turn."""

    def __init__(self, data: bytes, at: int, binary: bool) -> None:
        self.data, self.at, self.binary = data, at, binary
        self.components = 1  # of the last array

    def line(self, least: int = 0) -> list[str]:
        """Return the words of the next line that has any, past the metadata of the last array."""
        while True:
            found = _LINE.match(self.data, self.at)
            assert found
            words, self.at = decoded(found[1]).split(), found.end()
            if [word.upper() for word in words] != ["METADATA"]:
                break
            if self.skips("COMPONENT_NAMES"):  # one on each line, which is blank if it has none
                self._skip_texts(self.components, False, "the section METADATA")
            end = _BLANK_LINE.search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)
        if len(words) < least:
            raise InputError(f"it is truncated or damaged at the line {' '.join(words)!r:.60}")
        return words

    def skips(self, keyword: str) -> bool:
        """Move past the next line if it starts with the keyword, and tell whether it did."""
        found = re.compile(rb"(?i)\s*%b\b[^\n]*\n?" % keyword.encode()).match(self.data, self.at)
        self.at = found.end() if found else self.at
        return bool(found)

    def array(self, count: int, type_name: str, where: str) -> Array | None:
        """Return the next `count` numbers, or None if they are texts."""
        type_name = type_name.lower()
        if type_name in ("string", "utf8_string", "variant"):
            self._skip_texts(count, self.binary and type_name != "variant", where)
            return None
        if type_name not in _TYPES:
            raise InputError(f"{where} is of the type {type_name!r:.40}, which is not one of VTK's numbers")
        dtype = np.dtype(f">{_TYPES[type_name]}")
        if not self.binary:
            values = self._words(count, where)
            return reals(values, where) if dtype.kind == "f" else _as_integers(values, where)
        size = (count + 7) // 8 if type_name == "bit" else count * dtype.itemsize
        if self.at + size > len(self.data):
            raise InputError(f"it is truncated: {where} holds fewer numbers than it announces")
        values, self.at = np.frombuffer(self.data, dtype, size // dtype.itemsize, self.at), self.at + size
        if type_name == "bit":
            return np.unpackbits(values, count=count)
        return reals(values, where) if dtype.kind == "f" else whole(values, where)

    def numbers(self, count: int, type_name: str, where: str) -> Array:
        values = self.array(count, type_name, where)
        if values is None:
            raise InputError(f"{where} holds texts, and must hold numbers")
        return values

    def _words(self, count: int, where: str) -> Array:
        start = self.at
        while count:
            reach = min(_CHARACTERS_PER_NUMBER * count, BYTES_AT_ONCE)
            end = _BLANK.search(self.data, self.at + reach)
            piece = self.data[self.at : end.end() if end else None]
            ends = word_ends(piece + b" ")[:count]
            if not end and len(ends) < count:
                raise InputError(f"it is truncated: {where} holds fewer numbers than it announces")
            count -= len(ends)
            self.at += len(piece) if count else int(ends[-1])
        return parse_numbers(self.data[start : self.at], where)

    def _skip_texts(self, count: int, binary: bool, where: str) -> None:
        for _ in range(count):
            if self.at >= len(self.data):
                raise InputError(f"it is truncated: {where} holds fewer texts than it announces")
            if binary:  # the first two bits say how many bytes the length has
                width = 8 >> (self.data[self.at] >> 6)
                self.at += width + int.from_bytes(self.data[self.at : self.at + width]) % 2 ** (8 * width - 2)
            else:
                self.at = self.data.find(b"\n", self.at) + 1 or len(self.data)


def _as_integers(values: Array, where: str) -> Array:
    """Hashes and markers for nothing are integers too large to be tags, and may stay rounded."""
    return values if np.abs(values).max(initial=0) >= 2**53 else whole(values, where)


def _sizes(words: list[str], count: int) -> list[int]:
    return integers(" ".join(words[1 : 1 + count]).encode(), f"the line {words[0]:.40}", count)


def parse(data: bytes, path: Path) -> Contents:
    if not re.search(rb"(?i)\n\s*BINARY\s", data[:1000]):
        data = plain_text(data)
    header = _HEADER.match(data)
    if not header:
        if data.lstrip().startswith(b"<"):
            raise InputError("it is XML, and not in VTK's legacy format. If it is a VTU file, name it .vtu.")
        raise InputError(
            "it does not start with VTK's three lines: the version, a title, and ASCII or BINARY"
        )
    cursor = _Cursor(data, header.end(), header[1].upper() == b"BINARY")
    shape: dict[str, Array] = {}  # the arrays that make the points and the cells
    lists: dict[str, tuple[Array, Array, Array]] = {}
    arrays: dict[str, dict[str, Array | None]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    rows, owner = {"": 0}, ""
    while words := cursor.line():
        keyword = words[0].upper()
        where = f"the section {keyword:.40}"
        if keyword in ("POINTS", *_AXES):
            count = _sizes(words, 1)[0] * (3 if keyword == "POINTS" else 1)
            cursor.components = 3 if keyword == "POINTS" else 1
            shape[keyword] = reals(cursor.numbers(count, words[-1], where), where)
        elif keyword == "CELLS" or keyword in _POLYDATA:
            lists[keyword] = _cell_list(cursor, words, where)
        elif keyword == "CELL_TYPES":
            shape[keyword] = whole(cursor.numbers(_sizes(words, 1)[0], "int", where), where)
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            values = in_rows(parse_numbers(" ".join(words[1:]).encode(), where), 3, where, 1)[0]
            shape["SPACING" if keyword == "ASPECT_RATIO" else keyword] = values
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            owner, rows[keyword] = keyword, _sizes(words, 1)[0]
        elif keyword != "DATASET":
            arrays[owner] |= _data_arrays(cursor, words, rows[owner])
        elif words[-1].upper() not in ("POLYDATA", "STRUCTURED_POINTS") and "_GRID" not in words[-1].upper():
            raise InputError(
                f"it holds a {words[-1]:.40}, and no single grid. In ParaView, use Merge Blocks."
            )

    points, cells, count = _lattice(shape, rows) if "DIMENSIONS" in shape else _listed(shape, lists)
    piece = GridPiece(points, cells)
    for owner, wanted in (("CELL_DATA", count), ("POINT_DATA", len(points))):
        for name, values in arrays[owner].items():
            if values is None or len(values) != wanted:
                piece.left_out.append(name)
            else:
                (piece.cell_data if owner == "CELL_DATA" else piece.point_data)[name] = values
    return grids.contents_of(
        piece, grids.names_of_tags({k: x for k, x in arrays[""].items() if x is not None})
    )


def _cell_list(cursor: _Cursor, words: list[str], where: str) -> tuple[Array, Array, Array]:
    """Return where the nodes of each cell start, how many they are, and all the nodes."""
    count, total = _sizes(words, 2)
    start = cursor.at
    if cursor.skips("OFFSETS"):  # since version 5
        cursor.at = start
        offsets, nodes = (whole(cursor.numbers(n, cursor.line(2)[1], where), where) for n in (count, total))
        return offsets[:-1], np.diff(offsets), nodes
    nodes = whole(cursor.numbers(total, "int", where), where)
    starts = grids.record_starts(nodes + 1, where)
    if len(starts) != count:
        raise InputError(f"{where} is damaged: it does not hold the {count} cells that it announces")
    return starts + 1, nodes[starts], nodes


def _data_arrays(cursor: _Cursor, words: list[str], rows: int) -> dict[str, Array | None]:
    """Read the arrays that a line announces. One that has no numbers comes as None."""
    keyword = words[0].upper()

    def table(name: str, count: int, width: int, type_name: str) -> dict[str, Array | None]:
        values, cursor.components = cursor.array(count * width, type_name, f"the array {name!r:.60}"), width
        return {unquote(name): None if values is None or not values.size else values.reshape(count, width)}

    colours = "unsigned_char" if cursor.binary else "float"
    match keyword, words[1:]:
        case "FIELD", [_, count]:
            found: dict[str, Array | None] = {}
            for _ in range(_sizes([keyword, count], 1)[0]):
                if not cursor.skips("NULL_ARRAY"):
                    line = cursor.line(4)
                    width, length = _sizes(line[-4:], 2)
                    found |= table(" ".join(line[:-3]), length, width, line[-1])
            return found
        case "SCALARS", [name, type_name, *more]:
            cursor.skips("LOOKUP_TABLE")
            return table(name, rows, _sizes([keyword, *more, "1"], 1)[0], type_name)
        case "TEXTURE_COORDINATES", [name, width_given, type_name]:
            return table(name, rows, _sizes([keyword, width_given], 1)[0], type_name)
        case "COLOR_SCALARS", [name, width_given]:
            return dict.fromkeys(table(name, rows, _sizes([keyword, width_given], 1)[0], colours))
        case "LOOKUP_TABLE", [name, count]:
            table(name, _sizes([keyword, count], 1)[0], 4, colours)
            return {}
        case _, [name, type_name] if keyword in _COMPONENTS:
            return table(name, rows, _COMPONENTS[keyword], type_name)
    raise InputError(f"it has {' '.join(words)!r:.60} where one of VTK's sections must start")


_Grid = tuple[Array, list[tuple[Block, Array]], int]  # the points, the cells, and their number in the file


def _listed(shape: dict[str, Array], lists: dict[str, tuple[Array, Array, Array]]) -> _Grid:
    if "POINTS" not in shape or not lists or ("CELLS" in lists and "CELL_TYPES" not in shape):
        raise InputError("it lacks its points or its cells, so it is truncated or is no mesh")
    points = shape["POINTS"].reshape(-1, 3)
    if "CELLS" in lists:
        types, (starts, sizes, nodes) = shape["CELL_TYPES"], lists["CELLS"]
        cells = grids.typed_cells(points, types, starts, sizes, nodes)
        return points, cells, len(types)
    cells, count = [], 0
    for keyword in filter(lists.__contains__, _POLYDATA):  # cell data come in this order
        starts, sizes, nodes = lists[keyword]
        own = grids.typed_cells(points, np.full(len(sizes), _POLYDATA[keyword]), starts, sizes, nodes)
        cells, count = cells + [(block, count + rows) for block, rows in own], count + len(sizes)
    return points, cells, count


def _lattice(shape: dict[str, Array], rows: dict[str, int]) -> _Grid:
    counts = whole(shape["DIMENSIONS"], "the line DIMENSIONS").tolist()
    cells, total = grids.lattice_size(counts), int(np.prod(counts))
    if rows.get("CELL_DATA", cells) != cells or rows.get("POINT_DATA", total) != total:
        raise InputError(f"it is damaged: its data do not fit its grid of {total} points and {cells} cells")
    if "POINTS" in shape:
        points = in_rows(shape["POINTS"], 3, "the section POINTS", total)
    elif all(axis in shape for axis in _AXES):
        axes = [in_rows(shape[x], 1, f"the section {x}", n)[:, 0] for x, n in zip(_AXES, counts, strict=True)]
        points = grids.lattice_points(axes)
    elif "SPACING" in shape:
        points = grids.even_points(counts, shape.get("ORIGIN", np.zeros(3)), shape["SPACING"])
    else:
        raise InputError("it is truncated: its grid has neither points nor a spacing")
    return points, grids.lattice_cells(counts), cells
