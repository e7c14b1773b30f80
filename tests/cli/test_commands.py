import json
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sgfem as sg


def test_help_imports_nothing_heavy():
    code = "import sys; from sgfem.cli import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "validate" in done.stdout


def test_version(cli):
    assert cli("--version").out == f"sgfem {sg.__version__}\n"


@pytest.mark.parametrize(
    "line", ["", "fly", "run", "run a --threads 0", "run a --workers 2 --scheduler b", "run a --fre"]
)
def test_bad_usage(cli, line):
    outcome = cli(*line.split())
    assert outcome.status == 2 and "usage:" in outcome.err


def test_threads_hold_during_the_command_only(cli, monkeypatch):
    from sgfem.linalg.threads import threads

    before = threads()
    monkeypatch.setattr("sgfem.cli.example.command", lambda *_: threads())
    assert (cli("--threads", 77, "example").status, cli("example", "--threads", 78).status) == (77, 78)
    assert threads() == before


def test_info_of_a_mesh(cli, root):
    mesh = cli("--json", "info", root / "meshes/aquifer.msh").json["mesh"]
    assert list(mesh["boundaries"]) == ["river", "well", "upland"] and list(mesh["regions"]) == [
        "sand",
        "gravel",
    ]
    assert "gravel" in cli("info", root / "meshes/aquifer.msh").out


def test_info_of_a_case(cli, rod):
    case = rod.replace("[0.5]", '[0.5, "x", "x^2"]') + '[method]\nkind = "galerkin"\nmodes = 3\ndegree = '
    Path("a.toml").write_text(case + "4", encoding="utf-8")
    facts = cli("info", "a.toml", "--json").json
    assert (facts["unknowns"], facts["terms"]) == (17, 35) and facts["memory"] > 8 * 17 * 35
    Path("a.toml").write_text(case + "5000000", encoding="utf-8")
    outcome = cli("info", "a.toml")
    assert outcome.status == 0 and "more than" in outcome.out and "warning" in outcome.err


def test_info_of_a_solution(cli):
    problem = sg.Diffusion(sg.box(0, 1, 4), source=2, dirichlet={"boundary": 0})
    sg.solve(problem, outputs={"total": sg.Integral()}).save("u.h5")
    assert cli("info", "u.h5", "--json").json["outputs"]["total"]["mean"] == pytest.approx(1 / 6)
    assert "0.16667" in cli("info", "u.h5").out
    Path("u.h5").write_bytes(Path("u.h5").read_bytes()[:2000])
    cli("info", "u.h5").refused("damaged")


@pytest.mark.parametrize("name", ["none.toml", "none.h5", "none.msh", ".", "a" * 300 + ".toml"], ids=len)
def test_info_of_no_file(cli, name):
    cli("info", name).refused()


def test_examples_are_listed_and_shipped(cli, root):
    assert list(cli("example", "--json").json["examples"]) == ["aquifer", "bracket", "disc", "site"]
    build = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
    files = [*root.glob("examples/*.toml"), *root.glob("examples/*.csv"), *root.glob("meshes/*.msh")]
    names = [path.relative_to(root).as_posix() for path in files]
    assert build["targets"]["wheel"]["force-include"] == {name: f"sgfem/cli/shipped/{name}" for name in names}


def test_an_example_never_overwrites_a_change(cli):
    assert cli("example", "aquifer").status == cli("example", "aquifer").status == 0
    assert cli("info", "aquifer.toml", "--json").json["probes"] == 4
    Path("aquifer.toml").write_text("mine")
    cli("example", "aquifer").refused("aquifer.toml exists and differs")
    assert Path("aquifer.toml").read_text() == "mine"
    cli("example", "aquifier").refused("Did you mean 'aquifer'")


def run_example(cli, name):
    cli("example", name, "--out", "new folder")
    return cli("run", f"new folder/{name}.toml", "--json").json


@pytest.mark.usefixtures("no_figures")
def test_the_disc_example(cli):
    for probe in run_example(cli, "disc")["probes"]:
        r2 = np.square(probe["point"]).sum()
        expected = 1 - r2, np.sqrt((1 + r2) / (2 * np.pi * (1 - r2)))
        assert (probe["mean"], probe["std"]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_the_aquifer_example_agrees_with_sampling(cli):
    summary = run_example(cli, "aquifer")
    assert summary["warnings"] == [] and "sobol_discharge.png" in summary["files"]
    kappa = sg.LognormalField(sg.Matern(0.4, 300, 2.5), {"sand": 2e-3, "gravel": 5e-3})
    heads, well = {"river": 20, "upland": 26}, {"well": -0.025 / (10 * np.pi)}
    problem = sg.Diffusion(sg.read_mesh("new folder/aquifer.msh"), kappa, 8e-9, heads, well)
    sampled = sg.solve(problem, sg.MonteCarlo(1024), {"q": sg.Flux("river")}).outputs["q"]
    assert abs(summary["outputs"]["discharge"]["mean"] - sampled.mean) < 4 * sampled.standard_error
    assert summary["outputs"]["discharge"]["std"] == pytest.approx(sampled.std, rel=0.15)


@pytest.mark.slow
def test_the_bracket_example_agrees_with_beam_theory(cli):
    summary = run_example(cli, "bracket")
    (warning,) = summary["warnings"]  # the mesh is coarse, so that the example is quick
    assert "the mesh leaves an error" in warning and summary["not_drawn"] == {}
    assert np.hypot(*np.subtract(summary["peak"]["point"][:2], [0.085, 0.025])) == pytest.approx(
        0.011
    )  # the hole
    bending = 4e3 * 0.08 * 0.009 / (0.05 * 0.02**3 / 12)  # M·c/I, which the fillet disturbs a little
    assert summary["outputs"]["stress"]["mean"] == pytest.approx(bending, rel=0.15)


@dataclass
class Row:
    label: str
    unknowns: int
    error: float
    tolerance: float | None
    rate: float | None
    seconds: float


@pytest.fixture
def catalogue(monkeypatch):
    """Stands in for sgfem.validation, and lists the calls that it gets."""
    calls = []

    def run(name, out, quick):
        calls.append((name, out, quick))
        if name == "stalls":
            raise sg.ConvergenceError("no progress")
        rows = [Row("coarse", 1200, np.nan, None, None, 0.1), Row("fine", 4800, 2e-4, 1e-3, 3.9, 0.4)]
        return SimpleNamespace(name=name, title="A", passed=name == "good", seconds=1, figure=None, rows=rows)

    stand_in = SimpleNamespace(names=lambda: ["stalls", "good", "bad"], describe=str.upper, run=run)
    monkeypatch.setitem(sys.modules, "sgfem.validation", stand_in)
    return calls


def test_validate_checks_all_names_first(cli, catalogue):
    cli("validate", "good", "bda").refused("Did you mean 'bad'")
    assert cli("validate", "--list", "--json").json["cases"]["good"] == "GOOD" and not catalogue


def test_validate_passes(cli, catalogue):
    outcome = cli("validate", "good", "--quick")
    assert outcome.status == 0 and catalogue == [("good", None, True)]
    assert ["fine", "4,800", "2.00e-04", "1.0e-03", "3.90", "0.4"] in map(str.split, outcome.out.splitlines())


def test_validate_misses(cli, catalogue):
    outcome = cli("validate", "--out", "v", "--json")
    summary = json.loads(Path("v/validation.json").read_text())
    assert outcome.status == 1 and json.loads(outcome.out) == summary
    assert [case["passed"] for case in summary["cases"]] == [False, True, False]
    assert summary["cases"][1]["rows"][0]["error"] is None
