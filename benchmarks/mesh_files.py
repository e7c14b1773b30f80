"""Reading a mesh, in each format: ten times the cells must take at most twelve times as long."""

import tempfile
from pathlib import Path

import h5py
import meshio
import numpy as np
from harness import measure, verdict
from scipy.io import netcdf_file

import sgfem as sg

SIDES = 316, 999  # squares along a side, for ten times the triangles; the larger has a million nodes
_WARM_UP = 4


def square(side):
    """Points, triangles and the edges at x = 0. The nodes are shaken, so that they have all their digits."""
    mesh = sg.box([0, 0], [1, 1], side)
    points = mesh.p.T + np.random.default_rng(0).uniform(0, 0.1 / side, mesh.p.T.shape)
    return np.pad(points, ((0, 0), (0, 1))), mesh.t.T, mesh.facets.T[mesh.boundaries["left"]]


def rows(form, *columns):
    table = np.column_stack([np.asarray(column, dtype=object) for column in columns])
    return form * len(table) % tuple(table.ravel())


def counted(table, start=1):
    return start + np.arange(len(table))


def gmsh_2(path, points, cells, edges):
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n"
        + rows("%d %.16g %.16g %g\n", counted(points), points)
        + f"$EndNodes\n$Elements\n{len(edges) + len(cells)}\n"
        + rows("%d 1 2 1 1 %d %d\n", counted(edges), edges + 1)
        + rows("%d 2 2 2 1 %d %d %d\n", counted(cells, len(edges) + 1), cells + 1)
        + "$EndElements\n"
    )


def gmsh_4(path, points, cells, edges, binary=False):
    def part(kind, *table):
        table = np.column_stack(table) if np.ndim(table[0]) else np.array([table])
        form = " ".join(["%.16g" if kind == "f8" else "%d"] * table.shape[1]) + "\n"
        return table.astype(kind).tobytes() if binary else rows(form, table).encode()

    def entity(tag):
        return part("i4", 1) + part("f8", 0, 0, 0, 1, 1, 0) + part("u8", 1) + part("i4", tag) + part("u8", 0)

    n, total = len(points), len(edges) + len(cells)
    sections = {
        "MeshFormat": [b"4.1 1 8\n" + part("i4", 1) if binary else b"4.1 0 8"],
        "Entities": [part("u8", 0, 1, 1, 0), entity(1), entity(2)],
        "Nodes": [part("u8", 1, n, 1, n), part("i4", 2, 1, 0), part("u8", n)],
        "Elements": [part("u8", 2, total, 1, total)],
    }
    sections["Nodes"] += [part("u8", counted(points)), part("f8", points)]
    for dim, table, start in ((1, edges, 1), (2, cells, len(edges) + 1)):
        head = part("i4", dim, 1, dim) + part("u8", len(table))
        sections["Elements"] += [head, part("u8", counted(table, start), table + 1)]
    texts = (f"${name}\n".encode() + b"".join(x) + f"\n$End{name}\n".encode() for name, x in sections.items())
    path.write_bytes(b"".join(texts))


def abaqus(path, points, cells, edges):
    path.write_text(
        "*Node\n"
        + rows("%7d, %.9g, %.9g\n", counted(points), points[:, :2])
        + "*Element, type=CPE3, elset=all\n"
        + rows("%7d, %7d, %7d, %7d\n", counted(cells), cells + 1)
        + "*Nset, nset=left\n"
        + rows("%d,\n", np.unique(edges) + 1)
    )


def nastran(path, points, cells, edges):
    path.write_text(
        "BEGIN BULK\n"
        + rows("GRID    %8d        %8.6f%8.6f      0.\n", counted(points), points[:, :2])
        + rows("CTRIA3  %8d       2%8d%8d%8d\n", counted(cells), cells + 1)
        + rows("CROD    %8d       1%8d%8d\n", counted(edges, len(cells) + 1), edges + 1)
        + "ENDDATA\n"
    )


def medit(path, points, cells, edges):
    path.write_text(
        f"MeshVersionFormatted 2\nDimension 2\nVertices {len(points)}\n"
        + rows("%.16g %.16g 0\n", points[:, :2])
        + f"Edges {len(edges)}\n{rows('%d %d 1 ', edges + 1)}\n"
        + f"Triangles {len(cells)}\n"
        + rows("%d %d %d 2\n", cells + 1)
        + "End\n"
    )


def vtk_text(path, points, cells, edges):
    total = len(edges) + len(cells)
    path.write_text(
        f"# vtk DataFile Version 3.0\nsquare\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n"
        + rows("%.16g %.16g %g\n", points)
        + f"CELLS {total} {total + edges.size + cells.size}\n"
        + rows("2 %d %d\n", edges)
        + rows("3 %d %d %d\n", cells)
        + f"CELL_TYPES {total}\n"
        + "3\n" * len(edges)
        + "5\n" * len(cells)
        + f"CELL_DATA {total}\nSCALARS region int\nLOOKUP_TABLE default\n"
        + "1\n" * len(edges)
        + "2\n" * len(cells)
    )


def by_meshio(tags="region", **options):
    def write(path, points, cells, edges):
        data = {tags: [np.full(len(edges), 1), np.full(len(cells), 2)]}
        meshio.write(
            path, meshio.Mesh(points, [("line", edges), ("triangle", cells)], cell_data=data), **options
        )

    return write


def med(path, points, cells, edges):
    with h5py.File(path, "w") as file:
        file.create_group("ENS_MAA/square").attrs.update(DIM=2, ESP=2)
        step = file.create_group("ENS_MAA/square/step")
        step["NOE/COO"] = points[:, :2].T.ravel()
        for name, table, family in (("SE2", edges, -1), ("TR3", cells, -2)):
            step[f"MAI/{name}/NOD"], step[f"MAI/{name}/FAM"] = (
                table.T.ravel() + 1,
                np.full(len(table), family),
            )


def exodus(path, points, cells, edges):
    arrays = {"coordx": points[:, 0], "coordy": points[:, 1], "connect1": cells + 1}
    with netcdf_file(path, "w", version=2) as file:
        for name, values in (arrays | {"node_ns1": np.unique(edges) + 1}).items():
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            file.createVariable(name, "d" if values.dtype == float else "i", axes)[:] = values
        file.variables["connect1"].elem_type = "TRI3"


FORMATS = {
    "Gmsh 2.2, text": (".msh", gmsh_2),
    "Gmsh 4.1, text": (".msh", gmsh_4),
    "Gmsh 4.1, binary": (".msh", lambda *arguments: gmsh_4(*arguments, binary=True)),
    "Abaqus": (".inp", abaqus),
    "Nastran": (".bdf", nastran),
    "MED": (".med", med),
    "Exodus": (".exo", exodus),
    "Medit": (".mesh", medit),
    "VTK, text": (".vtk", vtk_text),
    "VTK, binary": (".vtk", by_meshio()),
    "VTU, base64": (".vtu", by_meshio(compression=None)),
    "XDMF with HDF5": (".xdmf", by_meshio(compression=None)),
}


def reading(path):
    def work():
        mesh = sg.read_mesh(path)
        return mesh.nelements, [len(part) for part in (*mesh.boundaries.values(), *mesh.subdomains.values())]

    return work


def mesh_files():
    """read_mesh with its checks, on triangles with a named side: 100,489 nodes, and a million.

    Each time is the median of three.
    """
    meshes, ratios = [square(side) for side in (_WARM_UP, *SIDES)], []
    print(f"  {'':<20}{'small':>9}{'large':>10}{'ratio':>7}{'file':>10}{'memory':>10}")
    for name, (suffix, write) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{side}{suffix}") for side in (_WARM_UP, *SIDES)]
            for path, mesh in zip(paths, meshes, strict=True):
                write(path, *mesh)
            size = sum(file.stat().st_size for file in Path(folder).glob(f"{SIDES[1]}.*"))
            # Once in a fresh process, as users do. Read again, a small file would find its memory ready.
            trials = [[measure(reading, x, warm_up=paths[:1], repeats=1) for x in paths[1:]] for _ in "123"]
            small, large = (sorted(own, key=lambda x: x.seconds)[1] for own in zip(*trials, strict=True))
        for side, measured in zip(SIDES, (small, large), strict=True):
            assert measured.result == (2 * side**2, [side, 2 * side**2])
        ratios.append(large.seconds / small.seconds)
        times = f"{small.seconds:7.2f} s{large.seconds:8.2f} s{ratios[-1]:7.1f}"
        print(f"  {name:<20}{times}{size / 1e6:7.0f} MB{large.peak / 1e6:7.0f} MB", flush=True)
    verdict("largest ratio of times, for ten times the cells", max(ratios), at_most=12)
