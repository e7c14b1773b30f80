"""The keywords of the equations, as a case file spells them."""

import pytest

import sgfem as sg
from sgfem.cli.case import read_case

MESH = '[mesh]\nkind = "box"\nlower = [0, 0]\nupper = [1, 1]\ncells = 2\n'


def solved(tmp_path, text):
    (path := tmp_path / "case.toml").write_text(MESH + text)
    case = read_case(path)
    return sg.solve(case.problem, case.method, case.outputs).outputs


def test_diffusion(tmp_path):
    outputs = solved(
        tmp_path,
        """
        [fields]
        bed = { kind = "lognormal_field", covariance = { kind = "modes", functions = [0.3] } }
        rate = { kind = "gaussian_field", covariance = { kind = "modes", functions = [0.5] }, mean = -2 }
        [equation]
        kind = "diffusion"
        reaction = "0 * x"
        robin = { left = ["bed", "10 + y"] }
        point_sources = [[[0.3, "1 / 3"], "rate"], [[0.6, 0.6], -1]]
        [outputs]
        gain = { kind = "flux", part = "left" }
        """,
    )
    assert (outputs["gain"].mean, outputs["gain"].std) == pytest.approx((-3, 0.5), rel=1e-2)


def test_elasticity(tmp_path):
    outputs = solved(
        tmp_path,
        """
        [equation]
        kind = "elasticity"
        material = { kind = "isotropic", young = 1, poisson = 0.3 }
        sliding = ["left", "x > 0.99"]
        springs = { bottom = "1 + x" }
        pressure = { top = 2 }
        point_loads = [[[0.5, 0.4], [0, -1]]]
        [outputs]
        bed = { kind = "flux", part = "bottom", component = 1 }
        """,
    )
    assert outputs["bed"].mean == pytest.approx(-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("point_sources = [[0.5, 0.5, 1]]", "a point and its load"),
        ("point_sources = [[[0.5, 1.5], 1]]", r"point_sources\[0\].*outside"),
        ("robin = { left = [-1, 0] }", r"h of robin\['left'\]"),
    ],
)
def test_bad_input_is_named(tmp_path, line, message):
    with pytest.raises(sg.InputError, match=message):
        solved(tmp_path, f'[equation]\nkind = "diffusion"\n{line}\n')
