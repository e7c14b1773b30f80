"""Measurements, wells, rasters and cell data from a case file, with no Python."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import sgfem as sg
from sgfem.cli.case import read_case

pytestmark = pytest.mark.usefixtures("no_figures")

HERTEN = Path(__file__).resolve().parents[3] / "shared" / "data" / "herten"
needs_herten = pytest.mark.skipif(not HERTEN.is_dir(), reason="the Herten data in ../shared are absent")


def cell(conductivity, mesh='kind = "box"\nlower = [0, 0]\nupper = [1, 1]\ncells = 4', more=""):
    return f"""
        [mesh]
        {mesh}
        [outputs]
        q = {{ kind = "flux", part = "right" }}
        [equation]
        kind = "diffusion"
        dirichlet = {{ left = 1.0, right = 0.0 }}
        conductivity = {conductivity}
        {more}
    """


def problem(text):
    Path("case.toml").write_text(text)
    return read_case(Path("case.toml")).problem


def herten(conductivity, cells, shape, more=""):
    mesh = f'kind = "box"\nlower = [1.975, 1.975]\nupper = [8.025, 8.025]\ncells = {cells}\nshape = "{shape}"'
    return cell(conductivity, mesh, more)


@needs_herten
@pytest.mark.slow
def test_the_herten_raster(run):
    summary = run(
        herten(f"{{ kind = 'raster', file = '{HERTEN / 'transmissivity.asc'}' }}", 121, "tensor")
    ).json
    assert summary["outputs"]["q"]["mean"] == pytest.approx(0.43614, abs=5e-6) and summary["warnings"] == []


@needs_herten
@pytest.mark.slow
def test_the_herten_wells(run):
    """The reference values come from 1,024 samples, which leave 2 % in a deviation."""
    kernel = "{ kind = 'exponential', variance = 0.0149, length = 0.957 }"
    field = f"kind = 'lognormal_field', scale = 0.4328, covariance = {kernel}"
    wells = f"measurements = {{ file = '{HERTEN / 'wells.csv'}', column = 'transmissivity' }}"
    before, after = (run(herten(f"{{ {x} }}", 48, "simplex")).json for x in (field, f"{field}, {wells}"))
    print(before["outputs"], after["outputs"])
    assert before["outputs"]["q"]["std"] == pytest.approx(0.0166, rel=0.07)
    assert after["outputs"]["q"]["mean"] == pytest.approx(0.4353, abs=2e-4)
    assert after["outputs"]["q"]["std"] == pytest.approx(0.0015, rel=0.1) and after["warnings"] == []


def measured(keys):
    layers = "{ kind = 'exponential', variance = 0.5, length = [1, 'inf'] }"
    kernels = f"[{layers}, {{ kind = 'modes', functions = [0.5] }}]"
    return cell(f"{{ kind = 'lognormal_field', covariance = {kernels}, measurements = {{ {keys} }} }}")


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("x,y,k\n0.5,0.25,2.5\n", "file = 'k.csv', noise = 0.25"),
        (
            "Survey\n\nID;X [m];Y [m];depth;K (m/d)\nA;0,5;0,25;7;2,5\n",
            "file = 'k.csv', column = 'k', noise = '1/4'",
        ),
        ("x y s2 k\n0.5 0.25 0.25 2.5\n", "file = 'k.csv', noise = 's2'"),
        ("", "points = [[0.5, 0.25]], values = [2.5], noise = 0.25"),
    ],
)
def test_one_noisy_measurement(table, keys):
    Path("k.csv").write_text(table)
    kappa = problem(measured(keys)).conductivity
    # W has the variance ¾, so it moves ¾ of the way to the measurement and keeps a quarter of its variance.
    assert kappa.mean([0.5, 0.9]) == pytest.approx(2.5**0.75 * np.exp(3 / 32))


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("name,x,y,k\nA,0,0,1\nB,0,0,2\n", "", ["k.csv", "row 2 ('B')", "row 1 ('A')"]),
        ("name,x,y,k\nA,0,0,1\nB,1,0,-2\n", "", ["row 2 ('B')", "floor"]),
        ("x,y,k\n0,0,<0.1\n", "", ["line 2", "'<0.1'"]),
        ("x,y,k,depth\n0,0,1,2\n", "", ["'column'", "'depth'"]),
        ("x,y,transmissivity\n0,0,1\n", ", column = 'transmisivity'", ["Did you mean 'transmissivity'"]),
    ],
)
def test_bad_measurements_are_named(run, table, keys, words):
    Path("k.csv").write_text(table)
    run(measured(f"file = 'k.csv'{keys}")).refused(*words)


def test_wells_from_a_file(run):
    case = cell(1.0, more="point_sources = { file = 'wells.csv' }")
    Path("wells.csv").write_text("name\tx\ty\trate\nP1\t0.3\t0.5\t−2\nP2\t0.9\t0.1\t0.5\n", encoding="utf-16")
    assert run(case).json["outputs"]["q"]["mean"] == pytest.approx(1 - 2 * 0.3 + 0.5 * 0.9)
    Path("wells.csv").write_text("name,x,y,rate\nP1,0.3,0.5,-2\nP2,9,0.1,0.5\n")
    run(case).refused("the well 'P2'", "outside")


def test_point_loads_from_a_file(run):
    Path("loads.csv").write_text("x,y,fy,fx\n1,0.5,-3,2\n0.5,1,-1,0\n")
    case = """
        mesh = { kind = "box", lower = [0, 0], upper = [1, 1], cells = 2 }
        outputs.weight = { kind = "flux", part = "left", component = 1 }
        [equation]
        kind = "elasticity"
        material = { kind = "isotropic", young = 1, poisson = 0.3 }
        displacement = { left = 0 }
        point_loads = { file = "loads.csv" }
    """
    assert run(case).json["outputs"]["weight"]["mean"] == pytest.approx(-4)


def test_a_raster_and_its_flux(run):
    Path("k.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n5 5\n1 1\n")
    summary = run(cell("{ kind = 'raster', file = 'k.asc' }", more="[plots]\nflux = true")).json
    assert summary["outputs"]["q"]["mean"] == pytest.approx(3)
    assert set(meshio.read("out/fields.vtu").point_data["flux_mean"][:, 0].round(9)) == {1, 5}
    np.testing.assert_allclose(sg.load("out/solution.h5").flux().mean([0.3, 0.9]), [[5, 0]], atol=1e-9)


def test_an_array_of_the_mesh_file(run):
    points = np.array([[x, y, 0.0] for x in (0, 1, 2) for y in (0, 1)])
    meshio.Mesh(points, [("quad", [[0, 2, 3, 1], [2, 4, 5, 3]])], cell_data={"K": [[1.0, 3.0]]}).write(
        "m.vtu"
    )
    case = cell("{ kind = 'per_cell', values = 'K' }", "file = 'm.vtu'")
    case = (
        case.replace("left =", "'x == 0' =").replace("right =", "'x == 2' =").replace('"right"', "'x == 2'")
    )
    assert run(case).json["outputs"]["q"]["mean"] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("kind = 'log_uniform', lower = 1, upper = 4", 3 / np.log(4)),
        ("kind = 'gumbel', shift = 10, scale = 2", 10 + 2 * np.euler_gamma),
    ],
)
def test_laws(run, law, mean):
    source = f"source = {{ kind = 'affine_field', mean = 0, modes = [1], distribution = {{ {law} }} }}"
    assert run(cell(1.0, more=source)).json["outputs"]["q"]["mean"] == pytest.approx(1 + mean / 2)
    run(cell(1.0, more=source.replace("lower = 1", "lower = -9").replace("scale = 2", "scale = 0"))).refused(
        "no such distribution"
    )


@pytest.mark.slow
def test_the_site_example_agrees_with_sampling(cli):
    cli("example", "site", "--out", "new folder")
    summary = cli("run", "new folder/site.toml", "--json").json
    assert summary["warnings"] == [] and summary["info"]["converged"]
    site = read_case(Path("new folder/site.toml")).problem
    flows = sg.solve(site, sg.MonteCarlo(2048), {x: sg.Flux(x) for x in ("river", "upland")}).outputs
    np.testing.assert_allclose(
        flows["river"].samples + flows["upland"].samples, 7e-4 * 453305.8 - 1200, rtol=1e-6
    )
    assert (
        abs(summary["outputs"]["discharge"]["mean"] - flows["river"].mean) < 4 * flows["river"].standard_error
    )
    assert summary["outputs"]["discharge"]["std"] == pytest.approx(flows["river"].std, rel=0.08)
