"""Files that must be refused, with an InputError and without a word on the terminal."""

from pathlib import Path

import numpy as np
import pytest

from sgfem.errors import InputError
from sgfem.mesh import read_mesh
from sgfem.mesh.formats import files

DATA = Path(__file__).parent / "data"
NAMES = ["plate_22.msh", "plate_22_binary.msh", "plate_41.msh", "plate_41_binary.msh", "strip.mesh"]
NAMES += ["strip.inp", "pipe_27.vtk", "square.vtu", "square.xdmf"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def test_paths(tmp_path, monkeypatch):
    (tmp_path / "a.stl").write_text("solid")
    (tmp_path / "empty.msh").touch()
    for path, message in [
        (DATA / "towr.msh", "no such file. Did you mean 'tower.msh'"),
        (tmp_path / "nowhere" / "a.msh", "no such file"),
        (tmp_path / ("a" * 5000), "cannot read the mesh"),
        (tmp_path, "not a file"),
        (tmp_path / "a.stl", "suffix must be one of .msh"),
        (tmp_path / "empty.msh", "empty"),
        (3, "name of a mesh file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_mesh(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match=r"the limit is 0\.001 MB"):
        read_mesh(DATA / "tower.msh")


@pytest.mark.parametrize("suffix", [".msh", ".inp", ".mesh", ".vtk", ".vtu", ".xdmf", ".bdf", ".med", ".exo"])
@pytest.mark.parametrize(
    "junk", [b"<html>Not found</html>", np.random.default_rng(0).bytes(500)], ids=["page", "noise"]
)
def test_junk(tmp_path, suffix, junk):
    (tmp_path / f"junk{suffix}").write_bytes(junk)
    with pytest.raises(InputError, match=f"cannot read the mesh .*junk{suffix}"):
        read_mesh(tmp_path / f"junk{suffix}")


@pytest.mark.parametrize("name", NAMES)
def test_truncated_files(tmp_path, name):
    data = (DATA / name).read_bytes().rstrip()
    # These two formats have no closing word, so only cuts within the mesh itself can be noticed.
    end = {"strip.inp": data.find(b"*End Part"), "pipe_27.vtk": data.find(b"CELL_DATA") - 4}.get(
        name, len(data)
    )
    line_ends = [at + 1 for at in range(end - 1) if data[at] == 10]
    for cut in [*line_ends[:: len(line_ends) // 30 + 1], *range(1, end, end // 15), end - 1]:
        (tmp_path / name).write_bytes(data[:cut])
        with pytest.raises(InputError):
            read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plate_22.msh", "2.2 0 8", "3.0 0 8", "Save it as version 4.1"),
        ("plate_22.msh", "$Nodes\n18", "$Nodes\n99999999999", "fewer numbers than it announces"),
        ("plate_22.msh", "$Nodes\n18", "$Nodes\n17", "more numbers than it announces"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n2 nan 0 0\n", "NaN"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n2 1,0 0 0\n", "'1,0' where a number must be"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n1 1 0 0\n", "node 1 is defined twice"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n99 1 0 0\n", "node 2 is used but not defined"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n2 1 0 0.01\n", "curved surface"),
        ("plate_22.msh", "\n2 1 0 0\n", "\n2 1.1 0.9 0\n", "folded"),
        ("plate_22.msh", "\n1 15 2", "\n1 21 2", "type 21. Mesh with Mesh.ElementOrder 1 or 2"),
        ("strip.mesh", "2 3 6 5 4", "2 3 6 8 4", "node that is not defined"),
        ("square.vtu", ">5 5<", ">21 21<", "bent line"),
        ("strip.inp", "60, 2., 1.", "60, inf, 1.", "NaN or infinite"),
        ("strip.mesh", "Quadrilaterals", "QuadrilateralsQ3", "type QuadrilateralsQ3"),
        ("strip.inp", "60, 2., 1.", "60, 1.5, 0.", "zero size"),
        ("strip.inp", "CPE3", "COH2D4", "type 'COH2D4'"),
        ("strip.inp", "STEEL", "Iron", "set 'Iron', which is not defined"),
        ("strip.inp", "*NODE", "*Include, input=nodes.inp\n*NODE", "'nodes.inp', and there is no such file"),
        ("strip.inp", "*End Instance", "*End Instance\n*Instance\n*End Instance", "which is not defined"),
        ("pipe_27.vtk", "\n29\n", "\n11\n", "type 11 has 27 nodes"),
        ("square.vtu", "</Piece>", '</Piece><Piece NumberOfCells="2"></Piece>', "NumberOfPoints"),
        ("square.vtu", 'NumberOfCells="2"', 'NumberOfCells="99999999999"', "2 numbers for 99999999999 rows"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, message):
    text = (DATA / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)
