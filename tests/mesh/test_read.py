"""Files that must load. Their measures and parts are known from how they were made."""

import codecs
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from mesh_reading import DATA, PUBLIC, area, positions, read, volume
from skfem.io.meshio import to_meshio
from skfem.models import laplace

from sgfem.mesh import ball, box, disc
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.locate import Locator
from sgfem.mesh.parts import cells_of, facets_of, vertices_of

REPOSITORY = Path(__file__).parents[2]


def passes_patch_test(mesh):
    basis = skfem.Basis(mesh, mesh.elem())
    exact = basis.doflocs.sum(axis=0)
    solution = skfem.solve(*skfem.condense(laplace.assemble(basis), 0 * exact, exact, D=basis.get_dofs()))
    return np.abs(solution - exact).max() < 1e-10 * np.ptp(exact)


OVERLAPPING = {"neumann": 10, "dirichlet": 20, "extra": 10, "iface": 5}
SOURCES = [
    (
        "square_bin_physnames.msh",
        1,
        {"bottom": 10, "rightside": 10, "top": 10, "leftside": 10},
        {"topleft": 1},
    ),
    ("gmsh-3d-binary-64.msh", 1, {"boundary": 160, 1: 160}, {}),
    ("mesh2d_p2_v4.msh", 2, OVERLAPPING, {"midpoint": 1}),
    ("mesh3d_p1_v2.msh", 2, {"neumann": 136, "dirichlet": 272, "extra": 136, "iface": 68}, {}),
    ("quadratic_quad.msh", 0.78539759, {}, {}),
    ("compact_tension.inp", 1604.1283, {"Hole": 38}, {"Symmetry": 54, "Hole": 38, "CrackZone": 649}),
    ("bridge3d.vtk", 7.2, {}, {}),
    ("its2D.mesh", 4402.8653, {}, {}),
    ("quad_binary_compress.vtu", 9, {}, {}),
    ("cooks_tri_mesh.xdmf", 1440, {}, {}),
]


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public meshes are not in ../shared/meshes")
@pytest.mark.parametrize(("name", "measure", "facets", "vertices"), SOURCES)
def test_public_files(name, measure, facets, vertices, capfd):
    mesh, _ = read(PUBLIC / name)
    assert volume(mesh) == pytest.approx(measure, rel=1e-7)
    assert {part: len(facets_of(mesh, part)) for part in facets} == facets
    assert {part: len(vertices_of(mesh, part)) for part in vertices} == vertices
    assert passes_patch_test(mesh)
    assert capfd.readouterr() == ("", "")


def test_the_aquifer():
    mesh, notes = read(REPOSITORY / "meshes" / "aquifer.msh")
    assert not notes and 3000 < mesh.nelements < 4000
    assert set(mesh.boundaries) == {"river", "well", "upland"}
    assert area(mesh, "well") == pytest.approx(10 * np.pi, rel=0.01)
    assert volume(mesh, "sand") + volume(mesh, "gravel") == pytest.approx(volume(mesh))
    assert Locator(Geometry(mesh)).find([400, 250])[0] in mesh.subdomains["sand"]


def test_the_bracket():
    mesh, notes = read(REPOSITORY / "meshes" / "bracket.msh")
    assert not notes and 2000 < mesh.nelements < 3000
    assert (area(mesh, "fixed"), area(mesh, "loaded")) == pytest.approx((0.05 * 0.08, 0.05 * 0.02))


@pytest.mark.parametrize(
    "version", ["22", "22_binary", "22_parametric", "22_parametric_binary", "40", "41", "41_binary"]
)
def test_mixed_cells_and_overlapping_groups_in_each_gmsh_format(version):
    mesh, notes = read(DATA / f"plate_{version}.msh")
    assert notes.endswith("(14 triangle, 4 quadrilateral) are split so that each is a triangle")
    assert isinstance(mesh, skfem.MeshTri2) == (version in ("22_binary", "41"))
    assert list(mesh.boundaries) == ["south side", "east", "seam", "7"] and list(mesh.subdomains) == [
        "1",
        "east",
    ]
    assert [area(mesh, part) for part in ("south side", 1, "east", "seam", 7)] == pytest.approx(
        [2, 2, 2, 1, 2]
    )
    assert [volume(mesh, region) for region in (None, 1, "east", 2)] == pytest.approx([2, 2, 1, 1])
    assert positions(mesh, "corner") == [[2, 1]]
    assert area(mesh, "boundary") == pytest.approx(6)


@pytest.mark.parametrize("name", ["tower", "tower_second", "tower_serendipity"])
def test_mixed_solids_are_split_conformingly(name):
    mesh, notes = read(DATA / f"{name}.msh")
    assert all(shape in notes for shape in ("wedge", "hexahedron", "pyramid", "tetrahedron"))
    assert (volume(mesh, "lower"), volume(mesh, "upper")) == pytest.approx((2, 2))
    assert [area(mesh, part) for part in ("boundary", "ground", "floor")] == pytest.approx([16, 2, 2])
    if name != "tower":
        np.testing.assert_allclose(mesh.p[:, mesh.nvertices :], mesh.p[:, mesh.edges].mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_hexahedra_in_any_numbering_are_split_conformingly(tmp_path, seed):
    plain = to_meshio(skfem.MeshHex().refined())
    points = np.vstack([plain.points, np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]) + 5])
    numbers = np.random.default_rng(seed).permutation(31)
    cells = [("hexahedron", numbers[plain.cells[0].data]), ("tetra", numbers[None, 27:])]
    meshio.write(tmp_path / "cube.vtu", meshio.Mesh(points[np.argsort(numbers)], cells))
    mesh, _ = read(tmp_path / "cube.vtu")
    assert (volume(mesh), area(mesh, "boundary")) == pytest.approx((7 / 6, 7.5 + 3**0.5 / 2))


@pytest.mark.parametrize("name", ["pipe_27.msh", "pipe_20.msh", "pipe_27.vtk", "pipe_20.inp"])
def test_curved_hexahedra(name):
    mesh, _ = read(DATA / name)
    # Each arc is a parabola, which adds two thirds of chord times bulge to the polygon.
    sector = np.sin(np.pi / 6) / 2 + 4 / 3 * np.sin(np.pi / 12) * (1 - np.cos(np.pi / 12))
    assert volume(mesh) == pytest.approx(3 * (4 - 1) * sector)
    assert np.unique(np.hypot(*mesh.p[:2]).round(9)).tolist() == [1, 1.5, 2]
    assert area(mesh, 1 if name.endswith("vtk") else "end") == pytest.approx(3 * (4 - 1) * sector)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf"])
@pytest.mark.parametrize(
    "make", [lambda: disc(1, 0.5), lambda: ball(1, 0.5), lambda: box([0] * 3, [1] * 3, 2, "tensor")]
)
def test_our_meshes_can_be_saved_and_read(tmp_path, make, suffix):
    mesh = make()
    mesh.save(tmp_path / f"mesh{suffix}")
    copy, notes = read(tmp_path / f"mesh{suffix}")
    assert np.array_equal(copy.p, mesh.p) and np.array_equal(copy.t, mesh.t)
    assert "data arrays are left out: skfem:b:" in notes and not copy.subdomains


@pytest.mark.parametrize(
    "name",
    ["plate_22.msh", "plate_41.msh", "pipe_20.inp", "pipe_27.vtk", "strip.mesh", "sheet.bdf", "tagged.xdmf"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_and_windows_line_ends(tmp_path, name, encoding):
    (tmp_path / name.upper()).write_bytes((DATA / name).read_text().replace("\n", "\r\n").encode(encoding))
    assert repr(read(tmp_path / name.upper())[0]) == repr(read(DATA / name)[0])


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "cp1252")])
def test_names_with_accents(tmp_path, mark, encoding):
    text = (DATA / "plate_22.msh").read_text().replace("seam", "rivière")
    (tmp_path / "a.msh").write_bytes(mark + text.encode(encoding))
    assert "rivière" in read(tmp_path / "a.msh")[0].boundaries


def test_medit_keeps_map_coordinates_and_numbers_its_groups():
    mesh, notes = read(DATA / "strip.mesh")
    assert positions(mesh, 1) == [[5000000.01, 0], [5000000.01, 1]]
    assert positions(mesh, "1 (nodes)") == [[5000002.01, 1]]
    assert (volume(mesh, 3), volume(mesh, 4)) == pytest.approx((1, 1))
    assert "1 nodes belong to no 2D cell" in notes and "left out: Corners" in notes
    assert "the group '9' holds no cell, facet or vertex" in notes


@pytest.mark.parametrize("family", ["CPE", "CPS", "DC2D"])
def test_abaqus_sets_surfaces_and_instances(tmp_path, family):
    (tmp_path / "a.inp").write_text((DATA / "strip.inp").read_text().replace("CPE", family))
    mesh, notes = read(tmp_path / "a.inp")
    # The part's (x, y) is moved by (10, 0) and turned to (−y, x + 10).
    np.testing.assert_allclose(sorted(positions(mesh, "Tip"), key=min), [[-1, 12], [0, 12]], atol=1e-12)
    assert [area(mesh, part) for part in ("Tip", "Base", "Pressed side")] == pytest.approx([1, 2, 3])
    assert [volume(mesh, region) for region in ("Steel", "All")] == pytest.approx([1, 2])
    assert "Base" in mesh.boundaries
    assert "reference points, are left out" in notes and "the group 'Handle' holds no" in notes


def test_a_dart_is_split_at_its_inner_corner(tmp_path):
    points = np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0], [2, 0, 0.0]])
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 4, 1], [4, 1, 0]])]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, cells, cell_data={"zone": [[0], [1, 1]]}))
    mesh, notes = read(tmp_path / "a.vtu")
    assert (volume(mesh, 0), volume(mesh, 1)) == pytest.approx((1, 1))
    assert "1 cells repeat others" in notes


@pytest.mark.parametrize(
    ("axes", "shift", "note"),
    [
        ([[1, 0, 0], [0, 1, 0]], [0, 0, 0], ""),
        ([[1, 0, 0], [0, 1, 0]], [0, 0, 7], "lies at z = 7, and its coordinates are now (x, y)"),
        ([[1, 0, 0], [0, 0, 1]], [0, 0, 0], "lies at y = 0, and its coordinates are now (x, z)"),
        ([[1, 0, 0], [0, 0.8, 0.6]], [0, 0, 0], "measured along [[1.0, 0.0, 0.0], [0.0, 0.8, 0.6]]"),
        ([[0.8, 0, 0.6]], [0, 0, 0], "measured along [[0.8, 0.0, 0.6]]"),
    ],
)
def test_flat_meshes_stored_in_3d(tmp_path, axes, shift, note):
    flat = box([0, 0][: len(axes)], [2, 3][: len(axes)], 2)
    cells = [("triangle" if len(axes) == 2 else "line", flat.t.T)]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(flat.p.T @ axes + shift, cells))
    mesh, notes = read(tmp_path / "a.vtu")
    np.testing.assert_allclose(mesh.p, flat.p, atol=1e-14)
    assert note in notes and bool(note) == bool(notes)


@pytest.mark.parametrize("name", ["square.vtu", "square.xdmf"])
def test_an_array_of_tags_gives_regions(name):
    mesh, notes = read(DATA / name)
    assert not notes
    assert mesh.t.T[cells_of(mesh, 2)].tolist() == [[0, 2, 3]]
