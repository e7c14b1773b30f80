"""Tables, rasters and case files as people write them give the result of the clean file."""

from pathlib import Path

import numpy as np
import pytest

import sgfem as sg
from sgfem.cli.case import read_case
from sgfem.cli.tables import read_points


def saved(text):
    Path("file").write_text(text, encoding="utf-8")
    return Path("file")


@pytest.mark.parametrize(
    "units", [",m,m,m²/d", "-,[km],[km],[-]", "unit,(ft),Feet,1/s", ",metres,m,1", "-,-,-,-"]
)
def test_a_row_of_units_is_skipped(units):
    rows = read_points(saved(f"name,x,y,K\n{units}\nB1,1,2,3\n"), 2, "well", ["K"])
    assert (rows.names, np.c_[rows.points, rows.values].tolist()) == (["B1"], [[1, 2, 3]])


@pytest.mark.parametrize(
    "rows", ["B0,n/a,n/a,n/a", "B0,-,-,-", "B0,,,", "B0,4 m,5 m,m", "B0,m,m,7.5", "B0,1,2,3\n,m,m,m"]
)
def test_a_faulty_point_is_no_row_of_units(rows):
    with pytest.raises(sg.InputError, match=f"line {2 + rows.count(chr(10))}: .* number"):
        read_points(saved(f"name,x,y,K\n{rows}\nB1,1,2,3\n"), 2, "well", ["K"])


@pytest.mark.parametrize("kind", ["LognormalField", "LOGNORMAL_FIELD", "Lognormal field", "ｌognormal-field"])
def test_a_kind_may_have_capitals(rod, kind):
    text = rod.replace("lognormal_field", kind).replace("diffusion", "Diffusion").replace('"box"', '"BOX"')
    assert isinstance(read_case(saved(text)).problem.conductivity, sg.LognormalField)


def test_a_seed_may_have_128_bits(rod):
    method = f'[method]\nkind = "MonteCarlo"\nsamples = 2\nseed = {2**127 + 1}'
    assert read_case(saved(f"```toml\n{rod}{method}\n```\n")).method.seed == 2**127 + 1


GRID = "ncols 2\nnrows 2\nxllcorner 0.5\nyllcorner 0\ncellsize 2\n1.5 1300\n-2 4.25\n"


@pytest.mark.parametrize(
    "text",
    [
        "Conductivity of layer 2\n# by GIS\n\n" + GRID,
        GRID.replace(".", ","),
        GRID.replace(".", ",").replace(" ", ";"),
        GRID.replace(" ", ",").replace("\n", ",,\n"),
        GRID.replace(" ", "\t").replace("\n", "\r"),
        GRID.replace("1.5 ", "1.5, ").replace("-2 ", "-2,"),
        GRID.replace("1.5", "1,500").replace("4.25", "4,250").replace("1300", "1300,000"),
    ],
)
def test_a_raster_in_other_spellings(text):
    grid = sg.Raster.read(saved(text))
    assert (grid.values.tolist(), grid.origin.tolist()) == ([[-2, 1.5], [4.25, 1300]], [0.5, 0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("950 1,300\n2 4", "line 6 has '1,300', whose comma"),
        ("1.5 2\n3,5 4", "line 7 has '3,5'.*one decimal mark"),
    ],
)
def test_a_raster_whose_commas_are_in_doubt(values, cause):
    with pytest.raises(sg.InputError, match=cause):
        sg.Raster.read(saved(GRID.partition("1.5 ")[0] + values))
