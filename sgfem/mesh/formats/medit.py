"""Medit's text format. meshio would read version 1 in single precision, too little for map coordinates."""

import re

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.contents import Contents

_SHAPES = ("Edges", "Triangles", "Quadrilaterals", "Tetrahedra", "Pyramids", "Prisms", "Hexahedra")
_TYPES = dict(zip(_SHAPES, c.FIRST_ORDER, strict=True))
_TYPES |= {f"{keyword}P2": _TYPES[keyword].quadratic() for keyword in ("Edges", "Triangles", "Tetrahedra")}
_FRAME = ("MeshVersionFormatted", "Dimension", "Vertices", "End")


def parse(data: bytes) -> Contents:
    words = re.split(r"(?<!\S)([A-Z][a-z]\w+)(?!\S)", re.sub("#.*", "", c.decoded(data)))
    sections = dict(zip(words[1::2], words[2::2], strict=True))
    if absent := [keyword for keyword in _FRAME if keyword not in sections]:
        raise InputError(f"it lacks the keyword {absent[0]}, so it is truncated or is not in Medit's format")
    if sections["Dimension"].strip() not in ("2", "3"):
        raise InputError(f"its Dimension is {sections['Dimension'].strip()!r:.40}, but must be 2 or 3")

    vertices = _table("Vertices", sections["Vertices"], int(sections["Dimension"]) + 1)
    blocks, references = [c.node_block(np.arange(len(vertices)))], [c.whole(vertices[:, -1], "Vertices")]
    others = []
    for keyword, text in zip(words[1::2], words[2::2], strict=True):
        if keyword in _TYPES:
            table = c.whole(_table(keyword, text, _TYPES[keyword].nodes + 1), f"the section {keyword}")
            blocks.append((_TYPES[keyword], table[:, :-1] - 1))
            references.append(table[:, -1])
        elif keyword.startswith(_SHAPES):
            raise InputError(f"it has cells of the type {keyword:.40}. Use {', '.join(_TYPES)}.")
        elif keyword not in _FRAME:
            others.append(keyword)
    groups = c.tagged_groups(blocks, [c.zero_as_untagged(tags) for tags in references], {})
    notes = [f"these sections are left out: {', '.join(others)}"] if others else []
    return Contents(vertices[:, :-1], blocks[1:], groups, notes)


def _table(keyword: str, text: str, width: int) -> Array:
    numbers = c.parse_numbers(text, f"the section {keyword}")
    if not len(numbers) or numbers[0] != (len(numbers) - 1) / width:
        raise InputError(f"the section {keyword} is damaged: it does not hold as many rows as it announces")
    return numbers[1:].reshape(-1, width)
