"""Medit's text format. meshio would read version 1 in single precision, too little for map coordinates."""

import re
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import gmsh
from sgfem.mesh.formats.contents import CellType, Contents
from sgfem.mesh.formats.files import plain_text
from sgfem.mesh.formats.parsing import decoded, parse_numbers, reals, whole

_SHAPES = ("Edges", "Triangles", "Quadrilaterals", "Tetrahedra", "Pyramids", "Prisms", "Hexahedra")
_TYPES = dict(zip(_SHAPES, c.FIRST_ORDER, strict=True))
_TYPES |= {f"{keyword}P2": _TYPES[keyword].quadratic() for keyword in ("Edges", "Triangles", "Tetrahedra")}
_FRAME = ("MeshVersionFormatted", "Dimension", "Vertices", "End")
_KEYWORD = re.compile(rb"([A-Z](?<!\S.)[a-z]\w+)(?!\S)")  # a search is fastest if it starts with a letter


def parse(data: bytes, path: Path) -> Contents:
    if data.lstrip().startswith(b"MFEM"):
        raise InputError("it is in MFEM's format, and not in Medit's. Have MFEM save it as VTK.")
    _, *words = _KEYWORD.split(re.sub(rb"#[^\n]*", b"", plain_text(data)))
    found = list(zip(map(decoded, words[::2]), words[1::2], strict=True))
    sections = dict(found)
    if absent := [keyword for keyword in _FRAME if keyword not in sections]:
        raise InputError(f"it lacks the keyword {absent[0]}, so it is truncated or is not in Medit's format")
    if (dim := decoded(sections["Dimension"]).strip()) not in ("2", "3"):
        raise InputError(f"its Dimension is {dim!r:.40}, but must be 2 or 3")

    vertices = _table("Vertices", sections["Vertices"], [int(dim) + 1])
    blocks = [c.node_block(np.arange(len(vertices)))]
    references, others = [whole(vertices[:, -1], "the section Vertices")], []
    for keyword, text in found:
        if keyword in _TYPES:
            types = {cell_type.nodes + 1: cell_type for cell_type in _possible_types(keyword)}
            table = whole(_table(keyword, text, list(types)), f"the section {keyword}")
            blocks.append((types[table.shape[1]], table[:, :-1] - 1))
            references.append(table[:, -1])
        elif re.fullmatch(rf"(?:{'|'.join(_SHAPES)})[PQ]\d", keyword):
            raise InputError(f"it has cells of the type {keyword}. Use {', '.join(_TYPES)}.")
        elif keyword not in _FRAME:
            others.append(keyword)
    groups = c.tagged_groups(blocks, references, {}, untagged=0)
    notes = [f"these sections are left out: {c.listed(others)}"] if others else []
    return Contents(reals(vertices[:, :-1], "the section Vertices"), blocks[1:], groups, notes)


def _possible_types(keyword: str) -> list[CellType]:
    """Gmsh writes second-order cells that are no simplices under the plain keyword, in its own order."""
    usual = _TYPES[keyword]
    return [
        usual,
        *(x for x in gmsh.TYPES.values() if x.shape == usual.shape and x.between and not x.simplex),
    ]


def _table(keyword: str, text: bytes, widths: list[int]) -> Array:
    numbers = parse_numbers(text, f"the section {keyword}")
    for width in widths:
        if len(numbers) and numbers[0] == (len(numbers) - 1) / width:
            return numbers[1:].reshape(-1, width)
    raise InputError(f"the section {keyword} is damaged: it does not hold as many rows as it announces")
