"""Exodus II, in classic netCDF or in netCDF-4, which is HDF5: blocks, side sets, node sets and cell data.

meshio is not used here: it needs netCDF4, and reads neither side sets nor the names of blocks.
"""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import hdf5
from sgfem.mesh.formats.contents import Block, CellList, CellType, Contents, Group
from sgfem.mesh.formats.parsing import decoded, in_rows, padded_name, reals, whole

_LINES = [c.INTERVAL, c.INTERVAL.quadratic()]
_TRIANGLES = [c.TRIANGLE, c.TRIANGLE.quadratic()]
_QUADRILATERALS = [c.QUADRILATERAL, c.QUADRILATERAL.quadratic(), c.QUADRILATERAL.quadratic("0123")]
# The first three letters of an element's name give its shape, and the number of nodes its order.
_TYPES = {
    **dict.fromkeys(["SPH", "CIR", "NOD", "POI"], (c.POINT,)),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "LIN"], tuple(_LINES)),
    "TRI": tuple(_TRIANGLES),
    "QUA": tuple(_QUADRILATERALS),
    "SHE": (c.INTERVAL, *_TRIANGLES, *_QUADRILATERALS),
    "TET": (c.TETRAHEDRON, c.TETRAHEDRON.quadratic()),
    "PYR": (c.PYRAMID, c.PYRAMID.quadratic(), c.PYRAMID.quadratic("0123")),
    "WED": (c.WEDGE, *(c.WEDGE.quadratic(x, c.WEDGE_EDGES_UPWARDS) for x in ("", "0134 1245 0235"))),
    "HEX": (
        c.HEXAHEDRON,
        *(
            c.HEXAHEDRON.quadratic(x, c.CUBE_EDGES_UPWARDS)
            for x in ("", "01234567 0123 4567 0347 1256 0145 2367")
        ),
    ),
}
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


@dataclass
class _Variables:
    """The arrays of a netCDF file of either kind."""

    names: set[str]
    read: Callable[[str], Array]
    element_type: Callable[[str], object]

    def array(self, name: str) -> Array:
        if name not in self.names:
            raise InputError(f"it lacks the array {name}, so it is truncated or is no Exodus mesh")
        return self.read(name)

    def integers(self, name: str) -> Array:
        return whole(self.array(name), f"the array {name}")

    def texts(self, name: str) -> list[str]:
        return list(map(padded_name, np.atleast_2d(self.read(name)))) if name in self.names else []

    def numbered(self, stem: str, family: str) -> Iterator[tuple[int, Group]]:
        """Yield the place of each block or set, from 1, with an empty group of its name and number."""
        names = self.texts(f"{family}_names")
        tags = self.integers(f"{family}_prop1").ravel().tolist() if f"{family}_prop1" in self.names else []
        found = (re.fullmatch(rf"{stem}([1-9]\d{{0,8}})", name) for name in self.names)
        for place in sorted(int(x[1]) for x in found if x):
            name = names[place - 1] if place <= len(names) else None
            yield place, Group(name, tags[place - 1] if place <= len(tags) else place, [])


def parse(data: bytes, path: Path) -> Contents:
    if hdf5.SIGNATURE in data[:4096]:
        with hdf5.opened(path) as file:
            return _contents(
                _Variables(set(file), lambda x: hdf5.array(file[x]), lambda x: file[x].attrs.get("elem_type"))
            )
    if data.startswith(b"CDF\5"):
        raise InputError("it is in netCDF's format CDF-5. Convert it with `nccopy -k nc4`.")
    if not data.startswith((b"CDF\1", b"CDF\2")):
        raise InputError("it is not a netCDF file, as an Exodus file is")
    try:
        with np.errstate(all="raise"):
            arrays = netcdf_file(io.BytesIO(data), mmap=False).variables
    except Exception as error:  # scipy does not check the header, and fails in any way
        raise InputError(f"it is truncated or damaged ({error!s:.200})") from error
    return _contents(
        _Variables(set(arrays), lambda x: arrays[x].data, lambda x: getattr(arrays[x], "elem_type", None))
    )


def _contents(file: _Variables) -> Contents:
    if "coord" in file.names:
        axes = list(np.atleast_2d(file.array("coord")))
    else:
        axes = [file.array(f"coord{x}") for x in "xyz" if x == "x" or f"coord{x}" in file.names]
    if len({axis.shape for axis in axes}) != 1 or axes[0].ndim != 1:
        raise InputError("it is damaged: its coordinates differ in length")
    contents = Contents(reals(np.column_stack(axes), "the array of points"), [])
    if any(name.startswith(("facconn", "ebepecnt")) for name in file.names):
        raise InputError("it has polygons or polyhedra. Use the usual shapes, of first or second order.")

    blocks: dict[int, Block] = {}
    for place, group in file.numbered("connect", "eb"):
        nodes = np.atleast_2d(file.integers(f"connect{place}")) - 1
        blocks[place] = _cell_type(_name(file, place), nodes.shape), nodes
        contents.groups.append(Group(group.name, group.tag, [blocks[place]]))
    contents.blocks = list(blocks.values())
    cells, side_sets = CellList(contents.blocks), []
    for place, group in file.numbered("elem_ss", "ss"):
        places = file.integers(f"elem_ss{place}").ravel() - 1
        sides = in_rows(file.integers(f"side_ss{place}"), 1, f"the side set {group.tag}", len(places))[:, 0]
        side_sets += [(group, cell_type, nodes, sides[at]) for cell_type, nodes, at in cells.by_type(places)]
        contents.groups.append(group)
    names = {cell_type: _name(file, place) for place, (cell_type, _) in blocks.items()}
    shells = {cell_type for cell_type, name in names.items() if "SHELL" in name and cell_type.dim == 2}
    on_triangles = [x for _, t, _, x in side_sets if t.shape == "triangle" and t not in shells]
    if len(axes) == 3 and on_triangles and _are_shell_sides(np.concatenate(on_triangles), contents.notes):
        shells.update(_TRIANGLES)
    for group, cell_type, nodes, sides in side_sets:
        group.blocks += _sides(cell_type, nodes, sides, cell_type in shells)
    for place, group in file.numbered("node_ns", "ns"):
        contents.groups.append(
            Group(group.name, group.tag, [c.node_block(file.integers(f"node_ns{place}") - 1)])
        )
    for place, group in file.numbered("elem_els", "els"):
        contents.groups.append(
            Group(group.name, group.tag, cells.select(file.integers(f"elem_els{place}").ravel() - 1))
        )
    _add_cell_data(file, blocks, contents)
    return contents


def _name(file: _Variables, block: int) -> str:
    written = file.element_type(f"connect{block}")
    return (decoded(written) if isinstance(written, bytes) else str(written)).strip().upper()


def _cell_type(name: str, shape: tuple[int, ...]) -> CellType:
    for cell_type in _TYPES.get(name[:3], ()):
        if (cell_type.nodes,) == shape[1:]:
            return cell_type
    cure = "Use the usual shapes, of first or second order."
    raise InputError(f"it has elements of the type {name!r:.40} with {shape[-1]} nodes. {cure}")


def _are_shell_sides(sides: Array, notes: list[str]) -> bool:
    """By the rules a triangle in 3D is a shell, with the edges 3 to 5. But some programs count 1 to 3."""
    shell = bool(sides.max() > 3 or sides.min() == 3)
    if sides.max() < 3 or sides.min() == sides.max() == 3:
        taken = f"the edges of its triangles are taken to be the sides {'3 to 5' if shell else '1 to 3'}"
        notes.append(f"{taken}, which the file does not settle. Check its side sets, or save it in 2D")
    return shell


def _sides(cell_type: CellType, nodes: Array, sides: Array, shell: bool) -> Iterator[Block]:
    """Yield one side of each cell. The first two sides of a shell are its faces."""
    faces = ["0123"[: cell_type.vertices]] * 2 if shell else []
    table = faces + _SIDES.get(cell_type.shape, "").split()
    for side, rows in c.rows_by_value(sides).items():
        if not 1 <= side <= len(table):
            raise InputError(f"a side set has the side {side} of a {cell_type.shape}, which has no such side")
        yield c.facet_block(nodes[rows], table[side - 1])


def _add_cell_data(file: _Variables, blocks: dict[int, Block], contents: Contents) -> None:
    """Add the attributes of elements, and those of their variables that do not change in time."""
    left_out = file.texts("name_nod_var")
    for place, block in blocks.items():
        for column, name in enumerate(names := file.texts(f"attrib_name{place}")):
            table = in_rows(
                file.array(f"attrib{place}"), len(names), f"the array attrib{place}", len(block[1])
            )
            contents.cell_data.setdefault(name or f"attribute {column + 1}", []).append(
                (block, table[:, column])
            )
    for number, name in enumerate(file.texts("name_elem_var"), start=1):
        keys = {place: f"vals_elem_var{number}eb{place}" for place in blocks}
        given = [
            (blocks[place], in_rows(reals(file.array(key), key), len(blocks[place][1]), f"the array {key}"))
            for place, key in keys.items()
            if key in file.names
        ]
        if all(len(steps) and (steps == steps[0]).all() for _, steps in given):
            contents.cell_data[name] = [(block, steps[0]) for block, steps in given]
        else:
            left_out.append(name)
    if left_out:
        contents.notes.append(
            f"these variables are at nodes or change in time, and are left out: {c.listed(left_out)}"
        )
