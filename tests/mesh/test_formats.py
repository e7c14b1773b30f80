"""VTK, XDMF, MED, Nastran and Exodus files with their groups, and sound files that we cannot read."""

import base64
import gzip
import struct
import zlib

import h5py
import meshio
import numpy as np
import pytest
from mesh_reading import DATA, PUBLIC, area, exodus_strip, positions, read, volume, write_exodus

import sgfem as sg

# Each arc of the pipe is a parabola, which adds two thirds of chord times bulge to the polygon.
PIPE = 9 * (np.sin(np.pi / 6) / 2 + 4 / 3 * np.sin(np.pi / 12) * (1 - np.cos(np.pi / 12)))
CORNERS = [[i % 2, i // 2 % 2, i // 4] for i in range(8)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pipe_51.vtk", "pipe_51_binary.vtk", "pipe_raw.vtu", "pipe_base64.vtu"])
def test_what_vtk_writes(name):
    mesh, notes = read(DATA / name)
    assert (volume(mesh, 1), area(mesh, 1)) == pytest.approx((PIPE, PIPE))
    assert mesh.cell_data["flow rate"].tolist() == [[cell, 0.5, -1] for cell in (3, 4, 5)]
    assert "left out: a label" in notes


def test_reversed_curves_stay_in_their_groups():
    mesh, notes = read(DATA / "reversed_binary.vtk")
    assert list(mesh.boundaries) == ["1", "3"] and not notes
    assert (area(mesh, 1), area(mesh, 3), volume(mesh, 5)) == pytest.approx((2, 2, 1))
    mesh, notes = read(DATA / "reversed_all.vtk")
    assert area(mesh, 3) == pytest.approx(2) and "reversed members of the group 1" in notes


@pytest.mark.parametrize(("suffix", "array"), [(".vtu", "cell_tags"), (".mesh", "medit:ref")])
def test_negative_tags(tmp_path, suffix, array):
    cells = [("triangle", [[0, 1, 2], [1, 3, 2]])]
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [2, 2, 0.0]])
    meshio.write(tmp_path / f"a{suffix}", meshio.Mesh(points, cells, cell_data={array: [[-1, -7]]}))
    mesh, _ = read(tmp_path / f"a{suffix}")
    assert (volume(mesh, -1), volume(mesh, "-7")) == pytest.approx((0.5, 1.5))


def vtu(*pieces, more="", head=""):
    """Each piece is its points, and one cell as its type and nodes."""

    def array(name, kind, values):
        return f'<DataArray type="{kind}" Name="{name}">{" ".join(map(str, np.ravel(values)))}</DataArray>'

    text = f'<VTKFile type="UnstructuredGrid" {head}><UnstructuredGrid>'
    for i, (points, kind, nodes) in enumerate(pieces):
        cells = {"connectivity": nodes, "offsets": len(nodes), "types": kind}
        text += (
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="1">'
            f"<Points>{array('', 'Float32', points)}</Points>"
            f"<Cells>{''.join(array(name, 'Int32', values) for name, values in cells.items())}</Cells>"
            f"<CellData>{array('part', 'Int8', i)}{more}</CellData></Piece>"
        )
    return f"{text}</UnstructuredGrid></VTKFile>"


def packed(size, data):
    sizes = struct.pack("<4I", 1, size, size, len(data))
    text = (base64.b64encode(sizes) + base64.b64encode(data)).decode()
    return f'<DataArray type="Float64" Name="K" format="binary">{text}</DataArray>'


def test_voxels_in_two_pieces_with_an_empty_array(tmp_path):
    pieces = [(np.add(CORNERS, [x, 0, 0]), 11, range(8)) for x in (0, 1)]
    text = vtu(*pieces, more='<DataArray type="Int8" Name="none" format="binary">AAAAAA==</DataArray>')
    mesh, notes = read(tmp_path / "a.vtu", text, merge=True)
    assert (volume(mesh, 0), volume(mesh, 1), area(mesh, "boundary")) == pytest.approx((1, 1, 10))
    assert notes == "a.vtu: these data arrays are left out: none"


@pytest.mark.parametrize(("size", "message"), [(8, "another size"), (2**32 - 1, "the limit is 1 GB")])
def test_nothing_is_unpacked_beyond_what_is_announced_and_allowed(tmp_path, size, message):
    bomb = packed(size, zlib.compress(bytes(10**6)))
    with pytest.raises(sg.InputError, match=message):
        read(
            tmp_path / "a.vtu",
            vtu((CORNERS, 11, range(8)), more=bomb, head='compressor="vtkZLibDataCompressor"'),
        )


@pytest.mark.parametrize(
    "grid",
    [
        "STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 1 0 0\nSPACING 1 2 1",
        "RECTILINEAR_GRID\nDIMENSIONS 3 2 1\nX_COORDINATES 3 float\n1 2 3\nY_COORDINATES 2 float\n0 2\n"
        "Z_COORDINATES 1 float\n0",
        "STRUCTURED_GRID\nDIMENSIONS 3 2 1\nPOINTS 6 int\n1 0 0 2 0 0 3 0 0 1 2 0 2 2 0 3 2 0",
        "POLYDATA\nPOINTS 6 int\n1 0 0 2 0 0 3 0 0 1 2 0 2 2 0 3 2 0\nTRIANGLE_STRIPS 1 5\n4 1 2 4 5\n"
        "POLYGONS 1 5\n4 0 1 4 3",
    ],
    ids=lambda grid: grid.split()[0],
)
def test_other_legacy_grids(tmp_path, grid):
    text = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET {grid}\nCELL_DATA 2\nSCALARS zone short\n4 6"
    mesh, _ = read(tmp_path / "a.vtk", text)
    for tag, centre in ((4, 1.5), (6, 2.5)):
        assert volume(mesh, tag) == pytest.approx(2)
        assert mesh.p[0, mesh.t[:, mesh.subdomains[str(tag)]]].mean() == pytest.approx(centre)


def test_xdmf_with_facet_tags_sets_and_a_time_series():
    mesh, notes = read(DATA / "tagged.xdmf")
    assert [positions(mesh, tag) for tag in (1, 2, -3)] == [[[x, 0], [x, 1]] for x in (0, 2, 1)]
    assert (area(mesh, "base"), volume(mesh, "square"), volume(mesh)) == pytest.approx((2, 1, 2))
    assert positions(mesh, "corner") == [[2, 1]]
    assert mesh.cell_data["K"][mesh.subdomains["square"]].tolist() == [1.5, 1.5]
    assert "'head' change in time" in notes and len(notes.splitlines()) == 2


def test_a_time_series_of_meshio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # it writes its numbers into the current folder
    square = meshio.read(DATA / "square.vtu")
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(square.points, square.cells)
        for step in range(3):
            writer.write_data(step, point_data={"u": np.full(4, step)}, cell_data=square.cell_data)
    mesh, notes = read(tmp_path / "a.xdmf")
    assert (mesh.nelements, volume(mesh, 2)) == pytest.approx((2, 0.5)) and notes.endswith("left out: u")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(sg.InputError, match=r"numbers are in 'a\.h5', and there is no such file"):
        read(tmp_path / "a.xdmf")


def test_med_groups_and_curved_cells():
    mesh, notes = read(DATA / "pipe_27.med")
    assert (volume(mesh, "pipe"), area(mesh, "end")) == pytest.approx((PIPE, PIPE)) and not notes
    mesh, _ = read(DATA / "tower_serendipity.med")
    assert [volume(mesh, "lower"), volume(mesh, "upper"), area(mesh, "floor")] == pytest.approx([2, 2, 2])
    np.testing.assert_allclose(mesh.p[:, mesh.nvertices :], mesh.p[:, mesh.edges].mean(axis=1), atol=1e-9)


def test_med_families_that_share_a_group(tmp_path):
    square = meshio.read(DATA / "square.vtu")
    square.cell_data, square.point_data = (
        {"cell_tags": [np.array([-1, -2])]},
        {"point_tags": np.array([1, 1, 0, 0])},
    )
    square.cell_tags, square.point_tags = {-1: ["lower", "all"], -2: ["all"]}, {1: ["base"]}
    meshio.write(tmp_path / "a.med", square)
    mesh, _ = read(tmp_path / "a.med")
    assert (volume(mesh, "lower"), volume(mesh, "all")) == pytest.approx((0.5, 1))
    assert positions(mesh, "base") == positions(mesh, 1) == [[0, 0], [1, 0]]
    with h5py.File(tmp_path / "a.med", "a") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/other")
    with pytest.raises(sg.InputError, match="several meshes: mesh, other"):
        read(tmp_path / "a.med")


def test_nastran_fields_systems_and_sets(tmp_path):
    bulk, cards = (DATA / "sheet.bdf").read_text().split("CQUAD4")
    (tmp_path / "elements.blk").write_text(f"CQUAD4{cards}")
    for mesh, notes in (
        read(DATA / "sheet.bdf"),
        read(tmp_path / "a.nas", f"{bulk}INCLUDE 'elem\n  ents.blk'"),
    ):
        np.testing.assert_allclose(mesh.p.T, [[x, y] for y in (0, 1) for x in (10, 10.5, 11)])
        assert [volume(mesh, x) for x in ("thin sheet", 7, 8, "SET 1")] == pytest.approx(
            [0.5, 0.5, 0.5, 0.75]
        )
        assert positions(mesh, "SPC 5") == [[10, 0], [10, 1]] and positions(mesh, 3) == [[11, 0], [11, 1]]
        assert area(mesh, "SET 2") == pytest.approx(1) and "left out: CONM2" in notes


def test_nastran_solids():
    mesh, notes = read(DATA / "pipe_20_free.bdf")
    assert (volume(mesh, 1), area(mesh, 1)) == pytest.approx((PIPE, PIPE), rel=1e-5) and not notes
    mesh, _ = read(DATA / "tower_large.bdf")
    assert [volume(mesh, 1), volume(mesh, 2), area(mesh, 2)] == pytest.approx([2, 2, 2])


@pytest.mark.parametrize("hdf5", [False, True])
def test_exodus_blocks_sets_and_variables(tmp_path, hdf5):
    mesh, notes = read(exodus_strip(tmp_path / "a.exo", hdf5))
    assert [volume(mesh, x) for x in ("sand", 10, 20)] == pytest.approx([1, 1, 1])
    assert positions(mesh, "ends") == positions(mesh, 4) == [[0, 0], [0, 1], [2, 0], [2, 1]]
    assert area(mesh, 6) == pytest.approx(2)
    assert mesh.cell_data["K"].tolist() == [3, 4, 5, 5] and "left out: head" in notes


@pytest.mark.parametrize(
    ("element", "nodes", "centres"),
    [
        (
            "HEX8",
            [1, 2, 4, 3, 5, 6, 8, 7],
            [[3, 0, 3], [6, 3, 3], [3, 6, 3], [0, 3, 3], [3, 3, 0], [3, 3, 6]],
        ),
        ("TETRA", [1, 2, 3, 5], [[2, 0, 2], [2, 2, 2], [0, 2, 2], [2, 2, 0]]),
        ("WEDGE", [1, 2, 3, 5, 6, 7], [[3, 0, 3], [3, 3, 3], [0, 3, 3], [2, 2, 0], [2, 2, 6]]),
        ("PYRAMID5", [1, 2, 4, 3, 5], [[2, 0, 2], [4, 2, 2], [2, 4, 2], [0, 2, 2], [3, 3, 0]]),
        ("SHELL4", [1, 2, 4, 3], [None, None, [3, 0], [6, 3], [3, 6], [0, 3]]),
        ("QUAD4", [1, 2, 4, 3], [[3, 0], [6, 3], [3, 6], [0, 3]]),
        ("TRI3", [1, 2, 3], [None, None, [3, 0], [3, 3], [0, 3]]),
        ("TRI3", [1, 2, 3], [[3, 0], [3, 3], [0, 3]]),
    ],
)
def test_the_sides_of_exodus(tmp_path, element, nodes, centres):
    sides = [side for side, centre in enumerate(centres, 1) if centre]
    arrays = {f"elem_ss{i}": [1] for i in sides} | {f"side_ss{i}": [i] for i in sides}
    mesh, _ = read(write_exodus(tmp_path / "a.e", 6 * np.array(CORNERS), [(element, [nodes])], arrays))
    assert [np.mean(positions(mesh, i), axis=0).tolist() for i in sides] == list(filter(None, centres))


def test_the_nodes_of_an_exodus_brick(tmp_path):
    around = "000 200 220 020 002 202 222 022 100 210 120 010 001 201 221 021 102 212 122 012"
    points = np.array([list(map(int, x)) for x in f"{around} 111 110 112 011 211 101 121".split()])
    mesh, _ = read(write_exodus(tmp_path / "a.g", points, [("HEX27", [np.arange(1, 28)])]))
    straight = mesh.p[:, mesh.t[:, 0]] @ sg.mesh.cell_types.kind_of(mesh).vertex_weights(mesh.elem.doflocs).T
    np.testing.assert_allclose(mesh.p[:, mesh.dofs.element_dofs[:, 0]], straight)


SHEET, TAGGED = (DATA / "sheet.bdf").read_text(), (DATA / "tagged.xdmf").read_text()
UNREADABLE = [
    ("a.vtu", vtu((CORNERS, 42, range(8))), "polyhedra"),
    ("a.vtu", vtu((CORNERS, 7, range(5))), "polygons with 5 nodes"),
    ("a.vtu", vtu((CORNERS, 68, range(4))), "Lagrange cells with 4 nodes"),
    ("a.vtu", vtu((CORNERS, 11, range(8)), more=packed(8, b"?"), head='compressor="vtkLZ4"'), "by vtkLZ4"),
    ("a.vtu", '<VTKFile type="PolyData"><PolyData/></VTKFile>', "its type is 'PolyData'"),
    ("a.vtk", vtu((CORNERS, 11, range(8))), "name it .vtu"),
    ("a.xdmf", TAGGED.replace(">4 1 2 5", ">16 1 2 5"), "polyhedra"),
    ("a.xdmf", TAGGED.replace('"Mixed"', '"Hexahedron_64"'), "hexahedron_64"),
    ("a.xdmf", TAGGED.replace("/Xdmf/Domain/Grid[1]/Geometry", "//Geometry[@Reference]"), "form a loop"),
    ("a.bdf", SHEET.replace("CTRIA3,", "CTRIAX,"), "axisymmetric"),
    ("a.bdf", SHEET.replace("CTRIA3,11,8,2,3,6", "CTRIA6,11,8,2,3,6,1"), "some of its edges only"),
    ("a.bdf", SHEET.replace("CORD2C", "CORD1C"), "coordinate system 2"),
    ("a.bdf", SHEET.replace("ENDDATA", "=,*1,=,=\nENDDATA"), "replicates"),
    ("a.bdf", SHEET.replace("ENDDATA", "BEGIN SUPER=1\nENDDATA"), "superelements"),
    ("a.bdf", SHEET.replace("\n+C1", "\n+C2"), "'.C2' does not follow"),
    ("a.bdf", "INCLUDE 'a.bdf'", "loop"),
    ("a.exo", b"CDF\5\0\0\0\0", "CDF-5"),
    ("a.msh", "$NOD\n1\n1 0 0 0\n$ENDNOD\n", "format 1"),
    ("a.msh", '(0 "Grid")\n(2 2)\n', "Fluent"),
    ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
    ("a.msh", gzip.compress(b"$MeshFormat"), "compressed archive"),
    ("a.med", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
]


@pytest.mark.parametrize(("name", "data", "feature"), UNREADABLE, ids=[x[2] for x in UNREADABLE])
def test_a_file_that_we_cannot_read_is_not_called_damaged(tmp_path, name, data, feature):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    with pytest.raises(sg.InputError) as caught:
        read(tmp_path / name)
    caught.match(f"{name}: (?!.*(damaged|truncated)).*{feature}")


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public meshes are not in ../shared/meshes")
def test_public_files():
    mesh, notes = read(PUBLIC / "Mesh_1.med")
    assert [volume(mesh, f"{x}_volume") for x in ("left", "right")] == pytest.approx([1e4, 1e4]) and not notes
    assert [{p[0] for p in positions(mesh, f"{x}_boundary")} for x in ("left", "right")] == [{-50}, {150}]
    assert volume(read(PUBLIC / "cube.bdf")[0], 1) == pytest.approx(26 / 27, rel=1e-5)
    assert volume(read(PUBLIC / "2D_single_fracture_HT_2D_single_fracture.xdmf")[0]) == pytest.approx(200)


def test_xdmf_may_give_the_nodes_of_a_cell_in_another_order(tmp_path):
    (path := tmp_path / "square.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="Quadrilateral" NumberOfElements="1" Order="0 1 3 2">'
        '<DataItem Dimensions="1 4" DataType="Int">0 1 2 3</DataItem></Topology><Geometry GeometryType="XY">'
        '<DataItem Dimensions="4 2">0 0 2 0 0 1 2 1</DataItem></Geometry></Grid></Domain></Xdmf>'
    )
    assert sg.solve(
        sg.Diffusion(sg.read_mesh(path), 1.0, 1.0, reaction=1.0), outputs={"area": sg.Integral()}
    ).outputs["area"].mean == pytest.approx(2)
