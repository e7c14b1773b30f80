"""VTK's XML format for unstructured grids: text, base64 or appended, and packed by zlib or LZMA.

meshio is not used here: it fails on empty arrays, voxels and several pieces, and unpacks without a limit.
"""

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import grids
from sgfem.mesh.formats.contents import Block, Contents
from sgfem.mesh.formats.files import require_size
from sgfem.mesh.formats.grids import GridPiece
from sgfem.mesh.formats.markup import document, sizes_in
from sgfem.mesh.formats.parsing import in_rows, parse_numbers, reals, whole

_APPENDED = re.compile(rb"<AppendedData\b([^>]{0,200})>\s*_")
_TYPES = {f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_UNPACKERS: dict[str, Callable[[memoryview, int], bytes]] = {  # each gives at most so many bytes
    "vtkZLibDataCompressor": lambda data, most: zlib.decompressobj().decompress(data, most),
    "vtkLZMADataCompressor": lambda data, most: lzma.LZMADecompressor().decompress(data, most),
}


class _Arrays:
    """Decodes the arrays of one file."""

    def __init__(self, root: Element, appended: bytes, raw: bool) -> None:
        self.order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.size_type = np.dtype(self.order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
        self.packer, self.appended, self.raw = root.get("compressor"), memoryview(appended), raw
        self.unpacked = 0
        appended_arrays = (x for x in root.iter() if x.get("format") == "appended")
        starts = sorted({sizes_in(x, "offset", count=1)[0] for x in appended_arrays})
        self.ends = dict(pairwise([*starts, len(appended)]))

    def read(self, element: Element | None, where: str) -> Array:
        if element is None:
            raise InputError(f"it is damaged: {where} is missing")
        if element.get("type") not in _TYPES:
            raise InputError(f"{where} is of the type {element.get('type')!r:.40}, and must hold numbers")
        dtype = np.dtype(self.order + _TYPES[element.attrib["type"]])
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        match element.get("format", "ascii"):
            case "ascii":
                values = parse_numbers(text, where)
                if dtype.kind != "f" and np.abs(values).max(initial=0) >= 2**53:
                    return values  # too large for tags
                return reals(values, where) if dtype.kind == "f" else whole(values, where)
            case "appended":
                start = sizes_in(element, "offset", count=1)[0]
                stored = self.appended[start : self.ends[start]]
                data = self._unpacked(stored if self.raw else _from_base64(bytes(stored), where), where)
            case _:
                data = self._unpacked(_from_base64(text, where), where)
        if len(data) % dtype.itemsize:
            raise InputError(f"{where} is damaged: it ends within a number")
        values = np.frombuffer(data, dtype)
        return reals(values, where) if dtype.kind == "f" else whole(values, where)

    def _unpacked(self, stored: memoryview, where: str) -> bytes | memoryview:
        width = self.size_type.itemsize

        def part(start: int, size: int) -> memoryview:
            if start + size > len(stored):
                raise InputError(f"{where} is truncated or damaged: it has fewer bytes than it announces")
            return stored[start : start + size]

        def sizes(start: int, count: int) -> list[int]:
            return np.frombuffer(part(start * width, count * width), self.size_type).tolist()

        if not len(stored) or not sizes(0, 1)[0]:
            return b""
        if not self.packer:
            self._count(len(plain := part(width, sizes(0, 1)[0])))
            return plain
        if self.packer not in _UNPACKERS:
            raise InputError(f"it is packed by {self.packer:.40}. Save it with zlib, LZMA or no compression.")
        count, full, last = sizes(0, 3)
        packed, at, blocks = sizes(3, count), (3 + count) * width, []
        self._count(full * (count - 1) + (last or full))
        for size, wanted in zip(packed, [full] * (count - 1) + [last or full], strict=True):
            try:
                blocks.append(_UNPACKERS[self.packer](part(at, size), wanted + 1))
            except (zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{where} is damaged: it cannot be unpacked ({error})") from error
            if len(blocks[-1]) != wanted:
                raise InputError(f"{where} is damaged: it unpacks to another size than it announces")
            at += size
        return b"".join(blocks)

    def _count(self, size: int) -> None:
        self.unpacked += size
        require_size(self.unpacked, "unpacked, it")


def _from_base64(text: bytes, where: str) -> memoryview:
    """The sizes and the data may be encoded one after the other, each with its own padding."""
    try:
        parts = text.translate(None, b" \t\r\n").split(b"=")
        return memoryview(
            b"".join(binascii.a2b_base64(x + b"=" * (-len(x) % 4), strict_mode=True) for x in parts)
        )
    except binascii.Error as error:
        raise InputError(f"{where} is damaged: it is not in base64 ({error})") from error


def parse(data: bytes, path: Path) -> Contents:
    appended, raw = b"", False
    if found := _APPENDED.search(data):  # raw bytes are no XML, so they are cut out
        end = data.rfind(b"</AppendedData>")
        if end < found.end():
            raise InputError("it is truncated: its appended data do not end")
        appended, raw = data[found.end() : end], b"base64" not in found[1]
        data = data[: found.end()] + data[end:]
    root = document(data, "VTKFile")
    pieces = root.findall("UnstructuredGrid/Piece")
    if not pieces:
        cure = "In ParaView, apply Clean to Grid and save that as .vtu."
        raise InputError(f"it holds no unstructured grid; its type is {root.get('type')!r:.40}. {cure}")
    arrays = _Arrays(root, appended, raw)
    parts = [_piece(x, arrays) for x in pieces if sizes_in(x, "NumberOfCells", count=1)[0]]
    if not parts:
        raise InputError("it has no cells, so it is a cloud of points or was saved before meshing")
    whole_file = [x for x in root.findall("UnstructuredGrid/FieldData/*") if "Int" in x.get("type", "")]
    names = grids.names_of_tags(
        {x.get("Name", ""): arrays.read(x, "an array of FieldData") for x in whole_file}
    )
    return grids.contents_of(_joined(parts), names)


def _piece(element: Element, arrays: _Arrays) -> tuple[GridPiece, int]:
    """Return a piece, and its number of cells."""
    points, count = (sizes_in(element, name, count=1)[0] for name in ("NumberOfPoints", "NumberOfCells"))

    def table(array: Element | None, rows: int, where: str, width: str = "1") -> Array:
        values = arrays.read(array, where)
        assert array is not None
        return in_rows(values, sizes_in(array, "NumberOfComponents", width, 1)[0], where, rows)

    def of_cells(name: str) -> Array:
        where = f"the array {name!r} of its cells"
        return whole(arrays.read(element.find(f"Cells/*[@Name='{name}']"), where), where)

    positions = reals(table(element.find("Points/DataArray"), points, "the array of points", "3"), "")
    ends = in_rows(of_cells("offsets"), 1, "the array 'offsets' of its cells", count)[:, 0]
    sizes, nodes = np.diff(ends, prepend=0), of_cells("connectivity")
    piece = GridPiece(positions, grids.typed_cells(positions, of_cells("types"), ends - sizes, sizes, nodes))

    def data(section: str, rows: int, needed: Callable[[str], bool]) -> dict[str, Array]:
        found = {}
        for array in element.findall(f"{section}/*"):
            name, wanted = array.get("Name", ""), array.get("type") in _TYPES
            values = arrays.read(array, f"the array {name!r:.60}") if wanted and needed(name) else np.empty(0)
            if values.size:
                width = sizes_in(array, "NumberOfComponents", "1", 1)[0]
                found[name] = in_rows(values, width, f"the array {name!r:.60}", rows)
            else:
                piece.left_out.append(name)
        return found

    piece.cell_data |= data("CellData", count, lambda _: True)
    piece.point_data |= data("PointData", points, grids.is_needed)
    return piece, count


def _joined(parts: list[tuple[GridPiece, int]]) -> GridPiece:
    """Make one piece of several. Each has its own points, so they touch without sharing nodes."""
    pieces = [piece for piece, _ in parts]
    if len({piece.points.shape[1] for piece in pieces}) > 1:
        raise InputError("the points of its pieces differ in their number of coordinates")
    cells: list[tuple[Block, Array]] = []
    points = rows = 0
    for piece, count in parts:
        cells += [((cell_type, nodes + points), at + rows) for (cell_type, nodes), at in piece.cells]
        points, rows = points + len(piece.points), rows + count
    whole_grid = GridPiece(np.vstack([piece.points for piece in pieces]), cells)
    whole_grid.left_out = [name for piece in pieces for name in piece.left_out]
    for joined, own in (
        (whole_grid.cell_data, [piece.cell_data for piece in pieces]),
        (whole_grid.point_data, [piece.point_data for piece in pieces]),
    ):
        for name in dict.fromkeys(name for arrays in own for name in arrays):
            if len({arrays[name].shape[1] if name in arrays else 0 for arrays in own}) == 1:
                joined[name] = np.vstack([arrays[name] for arrays in own])
            else:
                whole_grid.left_out.append(name)
    return whole_grid
