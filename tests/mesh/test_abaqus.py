"""Abaqus input files. Measures and members are known from how each deck was written."""

import numpy as np
import pytest
from mesh_reading import DATA, area, positions, read, volume

import sgfem as sg
from sgfem.mesh.formats import files

# The unit square in 2 × 2 elements, with its nodes 1 to 9 row by row.
NODES = "*Node\n" + "".join(f"{1 + i}, {i % 3 / 2}, {i // 3 / 2}\n" for i in range(9))
ELEMENTS = "*Element, type=CPS4R\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n3, 4, 5, 8, 7\n4, 5, 6, 9, 8\n"
SQUARE = NODES + ELEMENTS
LEFT = [[0, 0], [0, 0.5], [0, 1]]


def test_a_support_in_the_assembly_is_not_the_parts_set_of_that_name(tmp_path):
    mesh, notes = read(
        tmp_path / "a.inp",
        f"*Part, name=P\n{SQUARE}*Nset, nset=Set-1, generate\n1, 9, 1\n*Elset, elset=Own\n1\n*End Part\n"
        "*Assembly\n*Instance, name=P-1, part=P\n*End Instance\n"
        "*Nset, nset=Set-1, instance=P-1, generate\n1, 7, 3\n*End Assembly\n",
    )
    assert positions(mesh, "Set-1") == LEFT and len(positions(mesh, "P-1.Set-1")) == 9
    assert volume(mesh, "Own") == pytest.approx(0.25)
    assert notes == "a.inp: 'Set-1' means the assembly's set, and the part's is 'P-1.Set-1'"


def test_several_instances():
    mesh, notes = read(DATA / "blocks.inp", merge=True)
    assert (mesh.nelements, volume(mesh, "A"), volume(mesh, "Both")) == pytest.approx((4, 1, 1.5))
    assert positions(mesh, "Set-1") == [[0, 0], [0, 1]]
    assert positions(mesh, "Far") == positions(mesh, "B.Base") == [[2, 0], [2, 0.5], [2, 1]]
    assert [area(mesh, x) for x in ("A.Skin", "Top, left", "Rest")] == pytest.approx([4, 0.5, 3.5])
    assert "left out: MASS, SPRINGA" in notes and "no instance, and are left out: Spare" in notes
    assert "hanging nodes" in notes  # the turned block has a node halfway up the common side


@pytest.mark.parametrize(
    "lines",
    [
        "*NSET, NSET=Left, GEN\n1, 7, 3",
        "*Nset, ns=Left,\n GENERATE\n1, 7, 3",
        "*N set , \n** between\n  NSET = Left,\n1, 4,\n\n7,",
        "*Nset, nset=Left, generate\n1, 99999999999, 3",
        "*Nset, nset=Left, generate\n1, 1\n4, 7, 3,",
        "*Nset, nset=a\n1, 4\n*Nset, nset=Left\nA\n*Nset, nset=LEFT\n7",
        "*Surface, name=Left, type=NO\n1, 0.5\n4\n7",
        "*Surf, name=Left\n1, S4\n3, s4",
        "*Elset, elset=e\n1, 3\n*Surface, name=a\ne, S4\ne, S2\n*Surface, name=b\n,\n"
        "*Surface, name=Left, combine=intersection\na, b",
        "*Surface, name=a\n1, S4\n*Surface, name=b\n3, S4\n*Surface, name=Left, COMBINE=UNION\na\nb",
    ],
)
def test_ways_to_name_a_side(tmp_path, lines):
    mesh, notes = read(tmp_path / "a.inp", SQUARE + lines)
    assert positions(mesh, "Left") == LEFT and not notes


@pytest.mark.parametrize(("row", "length"), [("1,", 1), ("1\n2", 2), ("1, INTERIOR", 1), ("", 4)])
def test_free_and_interior_faces(tmp_path, row, length):
    assert area(read(tmp_path / "a.inp", f"{SQUARE}*Surface, name=S\n{row}\n")[0], "S") == pytest.approx(
        length
    )


@pytest.mark.parametrize(
    ("nodes", "corners"),
    [
        ("*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 2, 90", [[0, 0], [2, 0], [0, 2]]),
        ("*Node, system=S\n1, 0, 0\n2, 2, 0, 0\n3, 2, 90, 0", [[0, 0], [2, 0], [0, 2]]),
        ("*System\n5, 5, 0\n*Node\n1, 0, 0\n2, 2, 0\n*System\n*Node\n3, 5, 7", [[5, 5], [7, 5], [5, 7]]),
        ("*System\n1, 0, 0, 1, 3, 0\n*Node\n1, 0, 0\n2, 2, 0\n3, 0, 2", [[1, 0], [1, 2], [-1, 0]]),
        (
            "*System\n0, 0, 0, 1, 0, 0\n0, -1, 0\n*Node\n1, 0\n2, 2\n3,, 2, 0, 0, 0, 1",
            [[0, 0], [2, 0], [0, -2]],
        ),
    ],
)
def test_coordinate_systems(tmp_path, nodes, corners):
    mesh, _ = read(tmp_path / "a.inp", f"{nodes}\n*Element, type=CPE3\n1, 1, 2, 3\n")
    np.testing.assert_allclose(mesh.p.T, corners, atol=1e-14)


def test_beams_with_an_orientation_and_members_that_are_not_defined(tmp_path):
    beams = "*Element, type=B21, elset=Edge\n11, 1, 2, 5\n12, 2, 3, 5\n13, 3, 6, 5\n"
    mesh, notes = read(tmp_path / "a.inp", f"{SQUARE}{beams}*Nset, nset=Left, sorted\n1, 4, 7, 70\n")
    assert area(mesh, "Edge") == pytest.approx(1.5) and positions(mesh, "Left") == LEFT
    assert "not defined, such as 70" in notes and "unknown parameter 'sorted'" in notes


CUBE = "*Node\n" + "".join(f"{1 + i}, {i % 2}, {i // 2 % 2}, {i // 4}\n" for i in range(8))


@pytest.mark.parametrize(
    ("bricks", "size", "skin"),
    [
        (["1, 2, 4, 4, 5, 6, 8, 8", "1, 4, 3, 3, 5, 8, 7, 7"], 1, 6),
        (["1, 2, 4, 3, 5, 5, 5, 5"], 1 / 3, 2 + 2**0.5),
        (["1, 2, 3, 3, 5, 5, 5, 5"], 1 / 6, 1.5 + 0.75**0.5),
    ],
    ids=["wedges", "pyramid", "tetrahedron"],
)
def test_collapsed_bricks(tmp_path, bricks, size, skin):
    rows = "".join(f"{number}, {nodes}\n" for number, nodes in enumerate(bricks, 1))
    mesh, notes = read(tmp_path / "a.inp", f"{CUBE}*Element, type=C3D8, elset=E\n{rows}*Surface, name=S\nE\n")
    assert (volume(mesh, "E"), area(mesh, "S"), area(mesh, "boundary")) == pytest.approx((size, skin, skin))
    assert "collapsed hexahedron" in notes and "members" not in notes


@pytest.mark.parametrize("turn", range(4))
def test_a_collapsed_quadrilateral_keeps_its_curved_sides(tmp_path, turn):
    nodes = "*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n4, 0.5, -0.1\n5, 0.6, 0.6\n6, -0.1, 0.5\n"
    row = ", ".join(map(str, [*np.roll([1, 2, 3, 3], turn), *np.roll([4, 5, 3, 6], turn)]))
    mesh, _ = read(tmp_path / "a.inp", f"{nodes}*Element, type=CPE8\n1, {row}\n")
    assert volume(mesh) == pytest.approx(0.5 + 2 / 3 * (0.1 + 0.2 + 0.1))  # chord times bulge, for parabolas


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(("CPS4R", x, f"axisymmetric elements .{x}") for x in ("CAX4", "DCAX4", "CGAX4R", "CAXA41", "SAX1")),
        ("CPS4R", "CINPE4", "infinite elements"),
        ("1, 1, 2, 5, 4", "1, 1, 2, 1, 4", "uses a vertex twice"),
        ("1, 1, 2, 5, 4", "1, 1, 1, 4, 4", "zero size"),
        ("5, 4\n2, 2", "5\n4, 2, 2", "each CPS4R needs 4 nodes"),
        ("2, 0.5, 0.0", "2, <half>, 0.0", r"uses \*Parameter"),
        ("*Element", "*Ngen\n1, 9\n*Element", r"\*Ngen generate"),
        ("9, 8\n", "9, 8\n*Surface, name=S\n1, S5", "face 'S5'"),
        ("9, 8\n", "9, 8\n*Nset, nset=S, generate\n7, 1", "impossible range"),
    ],
)
def test_refusals_name_their_cause(tmp_path, old, new, message):
    with pytest.raises(sg.InputError, match=message):
        read(tmp_path / "a.inp", SQUARE.replace(old, new))


def test_includes(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "Nodes.txt").write_text(NODES.removeprefix("*Node\n"), encoding="utf-16")
    (tmp_path / "mesh" / "all.inp").write_text(f"*Node, input=mesh\\nodes.TXT\n{ELEMENTS}*INCL, inp=set.inp")
    (tmp_path / "mesh" / "set.inp").write_text("*Nset, nset=Left\n1, 4")
    mesh, notes = read(
        tmp_path / "a.inp", '*Include,\n input="mesh/all.inp"\n7\n*Material\n*Include, input=clay'
    )
    assert positions(mesh, "Left") == LEFT
    assert notes == "a.inp: the file 'clay', included after *Material, is missing and is left out"


def test_the_limits_of_includes(tmp_path, monkeypatch):
    def refused(text, message):
        with pytest.raises(sg.InputError, match=message):
            read(tmp_path / "a.inp", text)

    for depth in range(1, 11):
        (tmp_path / f"{depth}.inp").write_text(f"*Include, input={depth - 1}.inp\n")
    (tmp_path / "0.inp").write_text(SQUARE)
    assert read(tmp_path / "a.inp", "*Include, input=9.inp")[0].nelements == 4
    refused("*Include, input=10.inp", "nested more than 10 deep")
    (tmp_path / "0.inp").write_text("*Include, input=a.inp")
    refused("*Include, input=1.inp", "loop: a.inp → 1.inp → 0.inp → a.inp")
    refused("*Include, input=.", "no such file")
    (tmp_path / "0.inp").write_text("** nothing" * 100)
    refused("*Include, input=0.inp\n" * 1001, "more than 1000 includes")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 5000)
    refused("*Include, input=0.inp\n" * 6, "with its includes it has .* the limit is 0.005 MB")
    instances = "".join(f"*Instance, name={i}, part=P\n*End Instance\n" for i in range(20))
    refused(f"*Part, name=P\n{SQUARE}*End Part\n{instances}", "a copy of its part for each instance")


def test_blank_coordinates_are_zero(tmp_path):
    (path := tmp_path / "blank.inp").write_text("*Node\n1,,\n2,2.D0,\n3,,1\n*Element,type=CPS3\n1,1,2,3\n")
    assert sg.read_mesh(path).p.T.tolist() == [[0, 0], [2, 0], [0, 1]]
