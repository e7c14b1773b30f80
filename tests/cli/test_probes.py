import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgfem import InputError
from sgfem.cli.tables import MAX_BYTES, MAX_ROWS, read_points

CLEAN = "name,x,y\nMühle,1400.5,-250\nB 2,0.125,3e2\n"


def read(content, dim=2):
    path = Path("wells.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(path, dim)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n,,,,\n")),
        CLEAN + "\x1a",
        CLEAN.replace("1400.5", "１４００．５"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\nB", "\n# the second field\nname,x,y\nB"),
        "sep=,\n" + CLEAN,
        'Wells in x and y, "draft\n\n' + CLEAN,
        "# " + CLEAN,
        ' Y [m] , "Name",X (m)\n−250, "Mühle" ,1400.5\n+300.,B 2,.125',
        "Name;X;Y\nMühle;1400,5;-250\nB 2;0,125;3,0E+02\n",
        "name;x;y\nMühle;1.400,5;-250\nB 2;0,125;300\n",
        "name;x;y\nMühle;1\u202f400,5;-250\nB 2;0,125;300\n",
        'name,x,y\nMühle,"1,400.5",-250\nB 2,0.125,300\n',
        'name,x,y\nMühle,"1400,5",-250\nB 2,"0,125",300\n',
        '  name    x  y\n  Mühle   1400.5  -250\n"B 2" 0.125 300  \n',
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_files_as_people_save_them(content):
    probes = read(content)
    assert probes.names == ["Mühle", "B 2"]
    assert probes.points.tolist() == [[1400.5, -250], [0.125, 300]]


def test_a_code_page_is_not_guessed_silently():
    with pytest.warns(UserWarning, match="Windows-1252, which makes line 2 'Mühle.*UTF-8"):
        assert read(CLEAN.encode("cp1252")).names[0] == "Mühle"


def test_one_stray_byte_does_not_garble_the_rest():
    with pytest.warns(UserWarning, match="line 4 'Café"):
        assert read(CLEAN.encode() + b"Caf\xe9,1,2").names == ["Mühle", "B 2", "Café"]


def test_a_row_of_totals_is_pointed_out():
    with pytest.warns(UserWarning, match="'Total', is read as a probe"):
        read(CLEAN + "Total,1400.625,50")


def test_columns_that_are_not_used_are_named():
    with pytest.warns(UserWarning, match="not 'z', 'owner'"):
        assert read("x,y,z,owner\n1,2,3,me\n").names == ["1"]


def test_names_stay_as_they_are():
    assert read('name,x,y\n007,1,2\n#4,1,2\n"a, b",1,2\n,1,2\n').names == ["007", "#4", "a, b", "4"]


def test_one_column():
    assert read("x\n0.5\n1.250\n", dim=1).points.tolist() == [[0.5], [1.25]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x;y\n3;4\n1,250;2\n", "line 3: '1,250' may mean 1250 or 1.25"),
        ("x;y\n1.250;2\n", "line 2: '1.250' may mean 1.25 or 1250"),
        ("x;y\n1.5;2\n2,5;1\n", "line 2 has '1.5' with a decimal point, but line 3 has '2,5'"),
        ("title\nx,y\n\n400,5,250,5\n", "line 4, '400,5,250,5', has more values"),
        ("x,y\n1,2\n3\n", "line 3: a number is missing"),
        ("x,y\n1,nan\n", "line 2: 'nan' is not a finite number"),
        ("x,y\n1,1e999\n", "'1e999' is not a finite number"),
        ("x,y\n1,2 m\n", "without a unit"),
        ("x,y\n1,1_0\n", "'1_0' is not"),
        ("x,y\n1,2²\n", "'2²' is not"),
        ('x,y,name\n1,2,"a\n3,4,b\n', "line 2 opens a quote"),
        ("x,y,X\n1,2,3\n", "column 'x' twice"),
        ("1,2\n3,4\n", "Put the line name,x,y above"),
        ("x,y\n", "no points"),
        ("", "no line names the columns"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\xff", "save it as CSV"),
        (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
        ("x,y\n" + "1,2\n" * (MAX_ROWS + 1), "limit of 100,000 points"),
        (" " * (MAX_BYTES + 1), "limit of 10 MB"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refusals(content, cause):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert cause in str(refusal.value) and "wells.csv" in str(refusal.value)


_PIECES = st.sampled_from([*'xy,;\t\n\r "#.-e1059\0é(’', "name", "1,250", "x,y\n", "x;y\n", "1,2\n"])


@settings(deadline=None, derandomize=True, database=None)
@given(st.sampled_from([b"", b"x,y\n", b"name;x;y\n", b"x y\n"]), st.lists(_PIECES), st.binary(max_size=2))
def test_any_bytes_give_points_or_a_message(header, pieces, tail):
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        probes = read(header + "".join(pieces).encode() + tail)
        assert probes.points.shape == (len(probes.names), 2) and np.isfinite(probes.points).all()
