"""Write a mesh as a Gmsh file of version 2.2, from which `read_mesh` gets its parts and cell data back."""

from collections.abc import Iterator
from itertools import count
from typing import TextIO

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array, FilePath
from sgfem.files import replacing
from sgfem.mesh.cell_types import Kind, kind_of
from sgfem.mesh.geometry import Geometry, cell_nodes, determinant
from sgfem.mesh.parts import named_parts, tags_of

_POINT = 15  # Gmsh's type of a single node
# For each shape: Gmsh's types by order, the reference coordinates of its vertices, and for each further node
# the vertices that it lies between.
_SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
_SHAPES = {
    "point": ((_POINT, _POINT), [[]], ""),
    "interval": ((1, 8), [[0], [1]], "01"),
    "triangle": ((2, 9), [[0, 0], [1, 0], [0, 1]], "01 12 20"),
    "quadrilateral": ((3, 10), _SQUARE, "01 12 23 30 0123"),
    "tetrahedron": ((4, 11), [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], "01 12 20 03 23 13"),
    "hexahedron": (
        (5, 12),
        [[*xy, z] for z in (0, 1) for xy in _SQUARE],
        "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    ),
}
_FACETS = {"interval": "point", "triangle": "interval", "quadrilateral": "interval"}
_FACETS |= {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}


def _local_nodes(kind: Kind, shape: str, corners: Array) -> Array:
    """A cell's nodes in Gmsh's order, for the cell or facet with these vertices in the reference cell."""
    between = _SHAPES[shape][2].split() if kind.order == 2 else []
    places = np.vstack([corners, *(corners[list(map(int, own))].mean(axis=0) for own in between)])
    return np.abs(places[:, None] - kind.nodes).sum(axis=2).argmin(axis=1)


def _elements(mesh: Mesh) -> dict[str, tuple[int, int, Array]]:
    """The dimension, the type and the nodes of all the members of each family of parts."""
    kind, geometry, side = kind_of(mesh), Geometry(mesh), _FACETS[kind_of(mesh).shape]
    nodes, corners = cell_nodes(mesh), np.array(_SHAPES[kind.shape][1])
    mirrored = corners[:, [1, 0, 2][: geometry.dim]] if geometry.dim > 1 else 1 - corners
    positive = determinant(geometry.jacobians(slice(None), geometry.middle[None])) > 0
    cells = np.where(positive, *(nodes[:, _local_nodes(kind, kind.shape, x)] for x in (corners, mirrored)))
    by_side = np.array([_local_nodes(kind, side, geometry.vertices[own]) for own in mesh.refdom.facets])
    owners = mesh.f2t[0]
    facets = nodes[owners[:, None], by_side[(mesh.t2f[:, owners] == np.arange(len(owners))).argmax(axis=0)]]
    return {
        "regions": (geometry.dim, _SHAPES[kind.shape][0][kind.order - 1], cells),
        "boundaries": (geometry.dim - 1, _SHAPES[side][0][kind.order - 1], facets),
        "node_sets": (0, _POINT, np.arange(mesh.p.shape[1])[:, None]),
    }


def _groups(mesh: Mesh) -> Iterator[tuple[str, str, int, Array]]:
    """The family, name, tag and members of each part. One without a tag gets a number that no other has."""
    tags = tags_of(mesh)
    free = count(max((tag for own in tags.values() for tag in own), default=0) + 1)
    for family, parts in named_parts(mesh).items():
        numbers = {name: tag for tag, name in tags[family].items() if tag > 0}
        yield from ((family, name, numbers.get(name) or next(free), at) for name, at in parts.items())


def _rows(file: TextIO, *columns: Array | int, numbers: str = "%d") -> None:
    """Write columns side by side. A number stands for a whole column of it."""
    rows = len(np.asarray(columns[0]))
    table = np.column_stack([np.full(rows, x) if np.ndim(x) == 0 else x for x in columns])
    line = " ".join(["%d", *[numbers] * (table.shape[1] - 1)]) + "\n"
    file.writelines(line % tuple(row) for row in table.tolist())


def write_mesh(mesh: Mesh, path: FilePath) -> None:
    """Write the cells in their order, with the named parts, their tags and the cell data."""
    elements, groups, cells = _elements(mesh), list(_groups(mesh)), np.arange(mesh.nelements)
    # A cell is listed once for each region that it is in: first all cells, and then the repeats.
    first, blocks = np.zeros(mesh.nelements, int), []
    for family, _, tag, members in groups:
        if family == "regions":
            new = first[members] == 0
            first[members[new]], members = tag, members[~new]
        blocks.append((family, np.full(len(members), tag), members))
    blocks.insert(0, ("regions", first, cells))
    with replacing(path) as draft, open(draft, "w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(groups)}\n")
        file.writelines(f'{elements[family][0]} {tag} "{name}"\n' for family, name, tag, _ in groups)
        file.write(f"$EndPhysicalNames\n$Nodes\n{mesh.p.shape[1]}\n")
        points = np.pad(mesh.p.T, ((0, 0), (0, 3 - len(mesh.p))))
        _rows(file, np.arange(len(points)) + 1, points, numbers="%r")
        file.write(f"$EndNodes\n$Elements\n{sum(len(members) for *_, members in blocks)}\n")
        written = 0
        for family, tags, members in blocks:
            _, gmsh_type, nodes = elements[family]
            numbers = written + np.arange(len(members)) + 1
            _rows(file, numbers, gmsh_type, 2, tags, tags + 1, nodes[members] + 1)
            written += len(members)
        file.write("$EndElements\n")
        for name, values in getattr(mesh, "cell_data", {}).items():
            file.write(f'$ElementData\n1\n"{name}"\n1\n0.0\n3\n0\n{values[0].size}\n{len(cells)}\n')
            _rows(file, cells + 1, values.reshape(len(cells), -1).astype(float), numbers="%r")
            file.write("$EndElementData\n")
