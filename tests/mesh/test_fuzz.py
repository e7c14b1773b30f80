"""However a file is damaged, it gives a mesh or an InputError, within a cap on time and memory."""

import random
import re
import time
import tracemalloc
import warnings

import meshio
import numpy as np
import pytest
from mesh_reading import DATA, exodus_strip

from sgfem.errors import InputError
from sgfem.mesh import read_mesh

MOST_SECONDS, MOST_BYTES = 10, 100e6  # of the processor and of memory; a sound file takes 0.1 s and 1 MB
NAMES = sorted(x.name for x in DATA.iterdir() if x.is_file() and x.suffix not in ("", ".py"))
NAMES += ["strip.exo", "strip_hdf5.exo", "heavy.xdmf", "lattice.vtk", "lattice.xdmf"]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1",
    b"2",
    b"7",
    b"1.5",
    b"1e300",
    b"nan",
    b"inf",
    b"2147483648",
    b"9" * 20,
    b"99999",
]
WORDS += [
    b"\n",
    b",",
    b"*",
    b"$",
    b'"',
    b" ",
    b"=",
    b"+",
    b"\0",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\x80",
    "é٣".encode(),
]
LATTICE_VTK = """# vtk DataFile Version 2.0
voxels
ASCII
DATASET STRUCTURED_POINTS
DIMENSIONS 3 2 2
ORIGIN 0 0 0
SPACING 1 2 3
CELL_DATA 2
SCALARS material int 1
LOOKUP_TABLE default
1 2
"""
LATTICE_XDMF = """<Xdmf><Domain><Grid><Topology TopologyType="2DRectMesh" Dimensions="2 3"/>
<Geometry GeometryType="VXVY"><DataItem Dimensions="3">0 1 3</DataItem><DataItem Dimensions="2">0 2</DataItem>
</Geometry></Grid></Domain></Xdmf>"""


def sound_file(name, folder):
    path = folder / name
    if name.endswith(".exo"):
        exodus_strip(path, hdf5="hdf5" in name)
    elif name == "heavy.xdmf":
        meshio.write(path, meshio.read(DATA / "square.vtu"))
    elif name.startswith("lattice"):
        path.write_text(LATTICE_VTK if name.endswith(".vtk") else LATTICE_XDMF)
    else:
        path.write_bytes((DATA / name).read_bytes())
    return path


def damaged(data, generator):
    """Cut the file short, or change, drop, repeat or move some of its bytes, words or lines."""
    for _ in range(generator.choice([1, 1, 1, 2, 4])):
        unit = generator.choice([rb"(?s).", rb"(?s).{1,4}", rb"\d+", rb"[\w.+-]+", rb"[\w.+-]+", rb".*\n"])
        spans = [found.span() for found in re.finditer(unit, data)] or [(0, 0)]
        (start, end), other = generator.choice(spans), slice(*generator.choice(spans))
        own = data[start:end]
        word = generator.choice(WORDS)
        same_length = [word.ljust(len(own))[: len(own)], generator.randbytes(len(own))]
        new = generator.choice([word, word, b"", 2 * own, data[other], data[other], *same_length])
        data = data[:start] if generator.random() < 0.03 else data[:start] + new + data[end:]
    return data


def check(path, merge=None):
    """Return whether the file was read."""
    started = time.process_time()
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", UserWarning)
            mesh = read_mesh(path, merge=merge)
        assert np.isfinite(mesh.p).all()
    except InputError as error:
        mesh = None
        assert path.name in str(error) and len(str(error)) < 1000
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MOST_BYTES and time.process_time() - started < MOST_SECONDS
    return mesh is not None


@pytest.mark.parametrize("trials", [3, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NAMES)
def test_damaged_files_are_read_or_refused(tmp_path, capfd, name, trials):
    path = sound_file(name, tmp_path)
    data = path.read_bytes()
    assert trials < 10 or check(path)
    for trial in range(trials):
        path.write_bytes(damaged(data, random.Random(f"{name} {trial}")))
        check(path, merge=trial % 3 == 2 or None)
    assert capfd.readouterr() == ("", "")
