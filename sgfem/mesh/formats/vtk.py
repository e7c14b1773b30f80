"""The formats of VTK and XDMF, parsed by meshio. They have no groups, so arrays of tags stand in."""

import io
import math
import re
import tempfile
from contextlib import ExitStack, redirect_stderr
from pathlib import Path

import meshio
import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import require_cells
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.contents import Block, Contents

_TYPES = {
    "vertex": c.POINT,
    "line": c.INTERVAL,
    "line3": c.INTERVAL.quadratic(),
    "triangle": c.TRIANGLE,
    "triangle6": c.TRIANGLE.quadratic(),
    "quad": c.QUADRILATERAL,
    "quad8": c.QUADRILATERAL.quadratic(),
    "quad9": c.QUADRILATERAL.quadratic("0123"),
    "tetra": c.TETRAHEDRON,
    "tetra10": c.TETRAHEDRON.quadratic(),
    "pyramid": c.PYRAMID,
    "wedge": c.WEDGE,
    "wedge18": c.WEDGE.quadratic("0143 1254 2035"),
    "hexahedron": c.HEXAHEDRON,
    "hexahedron20": c.HEXAHEDRON.quadratic(),
    "hexahedron27": c.HEXAHEDRON.quadratic("0347 1256 0145 2367 0123 4567 01234567"),
}
_SYNONYMS = {  # by their number of nodes, these are ordinary cells under another name
    "polygon": {3: "triangle", 4: "quad"},
    "VTK_LAGRANGE_TRIANGLE": {3: "triangle", 6: "triangle6"},
    "VTK_LAGRANGE_TETRAHEDRON": {4: "tetra", 10: "tetra10"},
}
_CELL_TAGS = ["gmsh:physical", "medit:ref", "CellEntityIds", "MaterialIDs", "mat_id", "material", "region"]
_NODE_TAGS = ["medit:ref", "node_groups"]
_MOST_TAGS = 1000  # an array with more values than this numbers the cells; it does not group them
_ANNOUNCED = re.compile(rb'(?m)^CELL_TYPES\s+(\d{1,30})|<Piece\b[^<>]*NumberOfCells="\s*(\d{1,30})')
_GRID = re.compile(rb'(?m)^DIMENSIONS((?: +\d{1,30}){3})|NumberOfElements="(\d{1,30})"')


def parse(data: bytes, path: Path) -> Contents:
    announced = [int(legacy or xml) for legacy, xml in _ANNOUNCED.findall(data)]
    if len(announced) > 1:
        raise InputError("it has several pieces. Merge them, in ParaView with Merge Blocks or Clean to Grid.")
    grids = [math.prod(map(int, (legacy or xml).split())) for legacy, xml in _GRID.findall(data)]
    require_cells(max([0, *announced, *grids]), "its header", "Use a coarser mesh.")
    found = _read(data, path)
    blocks = [_block(block.type, block.data) for block in found.cells]
    if announced and announced[0] != sum(len(nodes) for _, nodes in blocks):
        fault = f"it does not hold the {announced[0]} cells it announces"
        raise InputError(f"it is truncated or damaged: {fault}")
    contents = Contents(np.asarray(found.points, dtype=float), blocks)

    arrays = {name: tags for name, data in found.cell_data.items() if (tags := _tags(data)) is not None}
    unclaimed = [name for name in arrays if ":" not in name]
    fallback = unclaimed[0] if len(unclaimed) == 1 else ""
    chosen = next((name for name in _CELL_TAGS if name in arrays), fallback)
    if chosen in arrays:
        names = {
            (int(value[1]), int(value[0])): name
            for name, value in (found.field_data or {}).items()
            if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
        }
        tags = [c.zero_as_untagged(t) for t in arrays[chosen]] if ":" in chosen else arrays[chosen]
        contents.groups += c.tagged_groups(blocks, tags, names)
    marked = next((name for name in _NODE_TAGS if name in found.point_data), "")
    if marked and (marks := _tags([found.point_data[marked]])):
        everywhere = c.node_block(np.arange(len(contents.points)))
        contents.groups += c.tagged_groups([everywhere], [c.zero_as_untagged(marks[0])], {})
    for name, values in found.cell_data.items():  # a colon marks an array that is a program's own
        if ":" not in name and all(part.dtype.kind in "iuf" for part in values):
            contents.cell_data[name] = list(zip(blocks, values, strict=True))
    unused = (found.cell_data.keys() - {chosen, *contents.cell_data}) | (found.point_data.keys() - {marked})
    if unused:
        contents.notes.append(f"these data arrays are left out: {', '.join(sorted(map(str, unused)))}")
    return contents


def _read(data: bytes, path: Path) -> meshio.Mesh:
    # `meshio.read` would exit on an error. The readers raise, but only print when they skip something.
    reader = {".vtk": meshio.vtk, ".vtu": meshio.vtu}.get(path.suffix.lower(), meshio.xdmf)
    try:
        with redirect_stderr(io.StringIO()) as complaints, ExitStack() as stack:
            if reader is meshio.vtk and len(data) != path.stat().st_size:  # a byte-order mark was taken off
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
                path.write_bytes(data)
            found = reader.read(str(path))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".strip(": ")
        raise InputError(f"it is truncated or damaged, or is no unstructured grid ({cause:.200})") from error
    if complaints.getvalue():
        raise InputError(f"a part of it is unreadable ({' '.join(complaints.getvalue().split()):.200})")
    return found


def _block(name: str, nodes: Array) -> Block:
    if name == "pixel":
        name, nodes = "quad", nodes[:, [0, 1, 3, 2]]
    elif name in _SYNONYMS:
        name = _SYNONYMS[name].get(nodes.shape[1], name)
    if name not in _TYPES:
        raise InputError(f"it has cells of the type {name}. Use {', '.join(_TYPES)}.")
    if np.shape(nodes)[1:] != (_TYPES[name].nodes,):
        raise InputError(f"it is damaged: each {name} needs {_TYPES[name].nodes} nodes")
    return _TYPES[name], c.whole(nodes, "the list of cells")


def _tags(arrays: list[Array]) -> list[Array] | None:
    """Return the blocks of a data array as tags, or None if they cannot be tags."""
    if not arrays or any(array.dtype.kind not in "iu" or array.size != len(array) for array in arrays):
        return None
    tags = [array.ravel().astype(np.int64) for array in arrays]
    return tags if len(np.unique(np.concatenate(tags))) <= _MOST_TAGS else None
