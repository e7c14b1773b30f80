"""XDMF 2 and 3, with the numbers in the text, in HDF5 or in raw files.

meshio is not used here: it reads one grid only, so neither the tags of facets nor a time series.
"""

import re
from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import KDTree

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import require_cells
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import grids, hdf5
from sgfem.mesh.formats.contents import Block, Contents, Group
from sgfem.mesh.formats.files import named_file, require_size
from sgfem.mesh.formats.grids import GridPiece
from sgfem.mesh.formats.markup import document, sizes_in
from sgfem.mesh.formats.parsing import in_rows, integers, parse_numbers, reals, whole

# Each type's number in a mixed list, its names, VTK's number for it, and its nodes; 0 if the file says.
_TABLE = [
    (1, "polyvertex", grids.POLY_VERTEX, 0),
    (2, "polyline", grids.POLY_LINE, 0),
    (3, "polygon", grids.POLYGON, 0),
    (4, "triangle", 5, 3),
    (5, "quadrilateral", 9, 4),
    (6, "tetrahedron", 10, 4),
    (7, "pyramid", 14, 5),
    (8, "wedge", 13, 6),
    (9, "hexahedron", 12, 8),
    (34, "edge_3", 21, 3),
    (35, "quadrilateral_9 quad_9", 28, 9),
    (36, "triangle_6 tri_6", 22, 6),
    (37, "quadrilateral_8 quad_8", 23, 8),
    (38, "tetrahedron_10 tet_10", 24, 10),
    (39, "pyramid_13", 27, 13),
    (40, "wedge_15", 26, 15),
    (41, "wedge_18", 32, 18),
    (48, "hexahedron_20 hex_20", 25, 20),
    (50, "hexahedron_27 hex_27", 29, 27),
]
_BY_NAME = {name: (number, nodes) for _, names, number, nodes in _TABLE for name in names.split()}
_INCLUDE = re.compile(r"\{http://www\.w3\.org/200[13]/XInclude\}include")
_NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_MOST_NESTED = 20  # collections or references; only a loop goes deeper
_MOST_VISITS = 100  # for each element of the file: references to references could multiply without end
_SAME_PLACE = 1e-9  # of the extent, for the points of a grid of facets that has its own


def _setting(element: Element, *names: str, default: str = "") -> str:
    """Return the first of the attributes that is there, in lower case. Many have two names."""
    return next((element.attrib[name] for name in names if element.get(name)), default).strip().lower()


class _Xdmf:
    """A document, whose elements may stand for others and whose numbers may be in other files."""

    def __init__(self, data: bytes, folder: Path) -> None:
        self.root, self.folder = document(data, "Xdmf"), folder
        self._top = Element("document")
        self._top.append(self.root)
        self._visits = _MOST_VISITS * sum(1 for _ in self.root.iter())
        self._paths: dict[str, list[Element]] = {}

    def children(self, element: Element, tag: str, depth: int = 0) -> Iterator[Element]:
        """Yield the children with a tag, and those that its includes and references stand for."""
        for child in element:
            yield from self._resolved(child, tag, depth)

    def _resolved(self, element: Element, tag: str, depth: int) -> Iterator[Element]:
        self._visits -= 1
        if depth > _MOST_NESTED or self._visits < 0:
            raise InputError("its grids or references form a loop, or are nested too deeply")
        if _INCLUDE.fullmatch(element.tag):
            if element.get("href"):
                raise InputError(f"it includes the file {element.get('href')!r:.80}. Read that one instead.")
            path = element.get("xpointer", "")
        elif element.tag == tag and (path := element.get("Reference", "")):
            path = element.text or "" if path == "XML" else path
        else:
            yield from [element] if element.tag == tag else []
            return
        if path not in self._paths:
            self._paths[path] = self._pointed_at(path.strip())
        for target in self._paths[path]:
            yield from self._resolved(target, tag, depth + 1)

    def _pointed_at(self, pointer: str) -> list[Element]:
        found = [self._top]
        if steps := re.fullmatch(r"element\(((?:/\d{1,9})+)\)", pointer):
            for step in map(int, steps[1].split("/")[1:]):
                found = [child for parent in found for child in parent[step - 1 : step]]
        elif pointer.count("//") > 1:  # its matches could multiply
            found = []
        else:
            path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer)
            path, _, choice = path.partition("[self::")  # ElementTree knows only a part of XPath
            try:
                # It also counts positions before other conditions, so they are applied here.
                for part, position in re.findall(r"(.+?)(?:\[(\d{1,9})\]|$)", path):
                    matches = [parent.findall("." + part) for parent in found]
                    span = slice(int(position) - 1, int(position)) if position else slice(None)
                    found = list(dict.fromkeys(x for own in matches for x in own[span]))
            except (SyntaxError, KeyError, TypeError, StopIteration):
                found = []
            found = [x for x in found if not choice or x.tag in re.findall(r"\w+", choice)]
        if not found:
            raise InputError(f"its reference {pointer!r:.100} leads nowhere, or needs more than simple XPath")
        return found

    def child(self, element: Element, tag: str) -> Element:
        for found in self.children(element, tag):
            return found
        raise InputError(f"a <{element.tag}> has no <{tag}>")

    def series(self, element: Element, depth: int = 0) -> Iterator[list[Element]]:
        """Yield each single grid below an element, as the list of its time steps."""
        for grid in self.children(element, "Grid", depth):
            kind = _setting(grid, "GridType", default="uniform")
            if kind == "subset":
                raise InputError("it has a grid of the type Subset. Write its cells as a grid of their own.")
            if kind not in ("collection", "tree"):
                yield [grid]
            elif _setting(grid, "CollectionType") != "temporal":
                yield from self.series(grid, depth + 1)
            else:
                children = self.children(grid, "Grid", depth + 1)
                steps = [[own[0] for own in self.series(_holding(x), depth + 1)] for x in children]
                yield from (
                    [step[i] for step in steps if i < len(step)] for i in range(len((steps or [[]])[0]))
                )

    def values(self, owner: Element) -> Array:
        """Return the numbers of the first <DataItem> in an element."""
        return self.item(self.child(owner, "DataItem"))

    def item(self, item: Element, selection: tuple[slice, ...] = ()) -> Array:
        where, kind = "a <DataItem>", _setting(item, "ItemType", "Type", default="uniform")
        parts = list(self.children(item, "DataItem"))
        if kind == "hyperslab" and len(parts) == 2 and not any(map(len, parts)):
            return self.item(parts[1], _selection(whole(self.item(parts[0]), where)))
        if kind != "uniform":
            raise InputError(f"it has a <DataItem> of the type {kind:.40}. Write the numbers themselves.")
        shape, text = sizes_in(item, "Dimensions"), (item.text or "").strip()
        number_type = _NUMBERS.get(_setting(item, "NumberType", "DataType"))
        match _setting(item, "Format", default="xml"):
            case "hdf" | "hdf5" | "h5":
                # XDMF 3 may add |starts:strides:counts:shape to the name.
                text, _, slab = text.partition("|")
                if slab:
                    selection = _selection(np.array(integers(" ".join(slab.split(":")[:3]).encode(), where)))
                name, _, inside = text.rpartition(":")
                with hdf5.opened(self._file(name)) as file:
                    values, selection = hdf5.array(file[inside], selection), ()
                shape = shape if values.size == prod(shape) else []  # the file knows best
            case "xml":
                values = parse_numbers(text.encode(), where)
                if number_type == "f":
                    values = reals(values, where)
                elif (number_type or not re.search("[.eEn]", text)) and np.abs(values).max(initial=0) < 2**53:
                    values = whole(values, where)
            case "binary":
                values = self._raw(item, self._file(text), number_type or "f", prod(shape))
            case other:
                raise InputError(f"it keeps numbers in the format {other:.40}. Use XML, HDF or Binary.")
        if values.dtype.kind not in "iuf" or (shape and values.size != prod(shape)):
            raise InputError(f"{where} is damaged: it does not hold the {prod(shape)} numbers it announces")
        values = values.reshape(shape if shape and values.size and len(shape) < 10 else -1)
        if len(selection) > values.ndim:
            raise InputError("a hyperslab has more dimensions than its array")
        return values[selection]

    def _file(self, name: str) -> Path:
        if (file := named_file(name, self.folder)) is None:
            raise InputError(f"its numbers are in {name!r:.200}, and there is no such file beside it")
        return file

    @staticmethod
    def _raw(item: Element, file: Path, kind: str, count: int) -> Array:
        small = "char" in _setting(item, "NumberType", "DataType")
        width, start = (
            sizes_in(item, "Precision", "1" if small else "4", 1)[0],
            sizes_in(item, "Seek", "0", 1)[0],
        )
        if width not in ((4, 8) if kind == "f" else (1, 2, 4, 8)) or _setting(item, "Compression") not in (
            "",
            "raw",
        ):
            raise InputError(f"the numbers in {file.name} are packed, or have an unknown precision")
        require_size(count * width, "an array")
        order = {"big": ">", "little": "<"}.get(_setting(item, "Endian"), "=")
        try:
            return np.fromfile(file, f"{order}{kind}{width}", count, offset=start)
        except (OSError, ValueError) as error:
            raise InputError(f"{file.name} cannot be read ({error})") from error


def _holding(element: Element) -> Element:
    parent = Element("Grid")
    parent.append(element)
    return parent


def _selection(table: Array) -> tuple[slice, ...]:
    """Turn the starts, strides and counts of a hyperslab into slices."""
    if table.size % 3 or not table.size or table.min() < 0 or table.reshape(3, -1)[1].min() < 1:
        raise InputError("a hyperslab is damaged: it needs starts, strides and counts")
    return tuple(slice(a, a + step * n, step) for a, step, n in table.reshape(3, -1).T.tolist())


def _points(file: _Xdmf, geometry: Element, lattice: list[int]) -> Array:
    """Return the points. `lattice` has their counts along x, y and z, if the grid is structured."""
    kind, where = _setting(geometry, "GeometryType", "Type", default="xyz"), "a <Geometry>"
    items = [reals(file.item(x), where).ravel() for x in file.children(geometry, "DataItem")]
    lengths = [len(x) for x in items]
    if kind in ("x", "xy", "xyz") and items:
        points = in_rows(items[0], len(kind), where, prod(lattice) if lattice else None)
    elif kind in ("x_y", "x_y_z") and len(set(lengths)) == 1:
        points = np.column_stack(items)
    elif kind in ("vxvy", "vxvyvz") and lattice and lengths == lattice:
        points = grids.lattice_points(items)
    elif kind in ("origin_dxdy", "origin_dxdydz") and lengths == [len(lattice)] * 2 and lattice:
        points = grids.even_points(lattice, items[0][::-1], items[1][::-1])  # z comes first
    else:
        raise InputError(f"its geometry of the type {kind!r:.40} is unknown, or does not fit its arrays")
    c.require_finite(points)
    if points.shape[1] > 3:
        raise InputError("its points have more than three coordinates")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _lattice(topology: Element) -> list[int]:
    """Return the counts of points along x, y and z for a structured grid, and nothing for another."""
    if not re.fullmatch("[23]d(s|rect|corect)mesh", _setting(topology, "TopologyType", "Type")):
        return []
    shape = (sizes_in(topology, "Dimensions") or sizes_in(topology, "NumberOfElements"))[::-1]
    grids.lattice_size(shape if len(shape) <= 3 else [])
    return shape


def _cells(file: _Xdmf, topology: Element, points: Array) -> tuple[list[tuple[Block, Array]], int]:
    """Return the cells, and their number."""
    if shape := _lattice(topology):
        in_rows(points, 3, "a <Geometry>", prod(shape))
        return grids.lattice_cells(shape), grids.lattice_size(shape)
    kind, where = _setting(topology, "TopologyType", "Type"), "a <Topology>"
    if kind != "mixed" and kind not in _BY_NAME:
        raise InputError(f"it has cells of the type {kind!r:.40}. Use the usual shapes, of order 1 or 2.")
    table = whole(file.values(topology), where)
    nodes = table.ravel()
    if kind == "mixed":
        # Each cell is its type, its number of nodes unless the type implies that, and its nodes.
        numbers, fixed = np.zeros((2, _TABLE[-1][0] + 2), dtype=int)
        for code, _, number, size in _TABLE:
            numbers[code], fixed[code] = number, size
        codes = np.clip(nodes, 0, len(fixed) - 1)
        lengths = np.where(fixed[codes], 1 + fixed[codes], 2 + np.roll(nodes, -1))
        starts = grids.record_starts(
            np.where(numbers[codes], lengths, len(nodes) - np.arange(len(nodes))), where
        )
        if len(starts) and not numbers[codes[starts[-1]]]:  # an unknown type takes up all the rest
            what = "polyhedra" if nodes[starts[-1]] == 16 else f"cells of XDMF's type {nodes[starts[-1]]}"
            raise InputError(f"it has {what}. Use the usual shapes, of order 1 or 2.")
        heads = np.where(fixed[codes[starts]], 1, 2)
        types, starts, sizes = numbers[codes[starts]], starts + heads, lengths[starts] - heads
    else:
        number, size = _BY_NAME[kind]
        usual = table.shape[1] if table.ndim == 2 else 1 if number == grids.POLY_VERTEX else 2
        size = size or sizes_in(topology, "NodesPerElement", str(usual), 1)[0]
        count = len(in_rows(nodes, size, where))
        types, starts, sizes = np.full(count, number), size * np.arange(count), np.full(count, size)
    if order := sizes_in(topology, "Order"):  # of the nodes of each cell, where that is not the usual one
        # The format leaves open which way it maps, and for a swap of nodes that makes no difference.
        if kind == "mixed" or sorted(order) != list(range(size)) or np.argsort(order).tolist() != order:
            raise InputError(f"{where} has an Order that is no swap of nodes. Write them in the usual order.")
        nodes = nodes.reshape(-1, size)[:, order].ravel()
    base = sizes_in(topology, "BaseOffset", "0", 1)[0]
    return grids.typed_cells(points, types, starts, sizes, nodes - base), len(types)


def _attributes(file: _Xdmf, grid: Element) -> dict[str, Element]:
    return {x.get("Name", ""): x for x in file.children(grid, "Attribute")}


def _piece(file: _Xdmf, steps: list[Element], points: Array, notes: list[str]) -> GridPiece:
    """Return the grid of the first step, with the cell data that are the same at every step."""
    cells, count = _cells(file, file.child(steps[0], "Topology"), points)
    piece, later = GridPiece(points, cells), [_attributes(file, step) for step in steps[1:]]

    def same(first: Element, other: Element) -> bool:
        return first is other or np.array_equal(file.values(first), file.values(other), equal_nan=True)

    for tag in ("Topology", "Geometry"):
        first, last = (next(file.children(step, tag), None) for step in (steps[0], steps[-1]))
        if first is not None and last is not None and len(first) and not same(first, last):
            notes.append(f"its {tag.lower()} changes in time, and that of the first step is taken")
    for name, attribute in _attributes(file, steps[0]).items():
        centre = _setting(attribute, "Center", default="node")
        rows, arrays = (count, piece.cell_data) if centre == "cell" else (len(points), piece.point_data)
        wanted = centre == "cell" or (centre == "node" and grids.is_needed(name))
        items = file.children(attribute, "DataItem")
        if (
            not wanted
            or not rows
            or any(_setting(x, "ItemType") in ("function", "coordinates") for x in items)
        ):
            piece.left_out.append(name)
        elif not all(same(attribute, step[name]) for step in later if name in step):
            notes.append(f"the data {name!r:.80} change in time, and are left out")
        elif (values := file.values(attribute)).size and values.size % rows == 0:
            arrays[name] = values.reshape(rows, -1)
            if _setting(attribute, "AttributeType") == "tensor6" and values.size == 6 * rows:
                arrays[name] = arrays[name][
                    :, [0, 3, 5, 1, 4, 2]
                ]  # from xx, xy, xz, yy, yz, zz to VTK's order
        else:
            piece.left_out.append(name)
    return piece


def _sets(file: _Xdmf, grid: Element, piece: GridPiece, nodes: Array) -> Iterator[Group]:
    """Yield the sets of a grid whose points are `nodes` of the whole."""
    for element in file.children(grid, "Set"):
        name, kind = element.get("Name") or "set", _setting(element, "SetType", "Type")
        if kind not in ("node", "cell"):
            piece.left_out.append(name)
            continue
        members = whole(file.values(element), f"the set {name!r:.60}").ravel()
        if kind == "cell":
            yield Group(name, None, [(t, own[np.isin(rows, members)]) for (t, own), rows in piece.cells])
        else:
            yield Group(
                name, None, [c.node_block(nodes[c.Numbering("node", np.arange(len(nodes))).places(members)])]
            )


def _names(file: _Xdmf) -> dict[tuple[int, int], str]:
    """meshio once kept the names of Gmsh's groups in an <Information>."""
    text = " ".join(x.text or "" for x in file.root.iter("Information"))
    entries = re.findall(r'<map key="([^"]*)" dim="(\d)">(\d{1,18})<', text)
    return {(int(dim), int(tag)): name for name, dim, tag in entries}


def parse(data: bytes, path: Path) -> Contents:
    file = _Xdmf(data, path.parent)
    contents, left_out = Contents(np.empty((0, 3)), [], repeats=True), []
    geometries: dict[Element, Array] = {}
    found, names, cells = [], _names(file), 0
    for steps in (steps for domain in file.root.iter("Domain") for steps in file.series(domain)):
        geometry = file.child(steps[0], "Geometry")
        if geometry not in geometries:
            points = _points(file, geometry, _lattice(file.child(steps[0], "Topology")))
            geometries[geometry] = next((x for x in geometries.values() if np.array_equal(x, points)), points)
        piece = _piece(file, steps, geometries[geometry], contents.notes)
        cells += sum(len(rows) for _, rows in piece.cells)
        require_cells(cells, "the file", "Use a coarser mesh.")
        found.append((max((t.dim for (t, _), _ in piece.cells), default=0), steps[0], piece))
    found.sort(key=lambda entry: -entry[0])

    places: dict[int, Array] = {}  # of each array of points, in the whole
    tagged: dict[tuple[int, int | None], tuple[str, Group]] = {}
    for dim, grid, piece in found:
        if id(piece.points) not in places:
            places[id(piece.points)] = _placed(contents, piece.points, on_others=dim < found[0][0])
        nodes, start = places[id(piece.points)], len(contents.groups)
        piece.cells = [((cell_type, nodes[own]), rows) for (cell_type, own), rows in piece.cells]
        array = grids.add_piece(contents, piece, names, nodes)
        groups, contents.groups = contents.groups[start:], contents.groups[:start]
        for group in groups:
            # Grids that tag with the same array are pieces of one mesh. Another array means other groups.
            key = max((t.dim for t, _ in group.blocks), default=-1), group.tag
            earlier_array, earlier = tagged.setdefault(key, (array, group))
            if earlier is not group and earlier_array == array:
                earlier.blocks += group.blocks
            else:
                contents.groups.append(
                    group if earlier is group else Group(f"{array} {group.tag}", None, group.blocks)
                )
        if not array and dim < found[0][0]:
            contents.groups.append(
                Group(grid.get("Name") or "grid", None, [block for block, _ in piece.cells])
            )
        contents.groups += _sets(file, grid, piece, nodes)
        left_out += piece.left_out
    grids.note_left_out(contents, left_out)
    return contents


def _placed(contents: Contents, points: Array, on_others: bool) -> Array:
    """Add points to the whole, and return their places. Those of facets are looked for `on_others` first."""
    places, new = np.zeros(len(points), dtype=int), np.ones(len(points), dtype=bool)
    if on_others and len(contents.points):
        distances, places = KDTree(contents.points).query(points)
        new = distances > _SAME_PLACE * np.ptp(contents.points, axis=0).max()
    places[new] = len(contents.points) + np.arange(new.sum())
    contents.points = np.vstack([contents.points, points[new]])
    return places
