import csv
import json
import time
from pathlib import Path

import meshio
import numpy as np
import pytest

import sgfem as sg
from sgfem import progress

GALERKIN = '[method]\nkind = "galerkin"\nmodes = 1\ndegree = 8\n'
OUTPUTS = '[outputs]\n"a/b $^$" = { kind = "integral" }\nsure = { kind = "flux", part = "left" }\n'
SQUARE = 'mesh = { kind = "box", lower = [0, 0], upper = [1, 1], cells = 3 }\nprobes.points = [[0.5, 0.25]]\n'
# Of exp(−W), for W of variance 1/4.
MEAN, STD = np.exp(1 / 8), np.sqrt(np.exp(1 / 2) - np.exp(1 / 4))


def rows():
    with open("out/probes.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def figures():
    return {path.stem for path in Path("out").glob("*.png") if path.read_bytes().startswith(b"\x89PNG")}


def test_all_results_agree_with_a_closed_form(run, rod):
    outcome = run(rod + GALERKIN + OUTPUTS + "[plots]\nexceedance = 0.3")
    summary, (row,) = outcome.json, rows()
    assert outcome.err == "" and summary == json.loads(Path("out/summary.json").read_text())
    assert list(row) == ["name", "x", "mean", "std"] and row["name"] == "middle"
    assert [float(row["mean"]), float(row["std"])] == pytest.approx([MEAN / 4, STD / 4], rel=1e-6)
    total = summary["outputs"]["a/b $^$"]
    assert [total["mean"], total["std"]] == pytest.approx([MEAN / 6, STD / 6], rel=1e-6)
    assert total["quantiles"]["0.95"] == pytest.approx(np.exp(1.644854 / 2) / 6, rel=1e-3)
    fields = meshio.read("out/fields.vtu")
    x = fields.points[:, 0]
    np.testing.assert_allclose(fields.point_data["std"], x * (1 - x) * STD, atol=1e-6)
    assert sg.load("out/solution.h5").mean([0.25]) == pytest.approx(3 / 16 * MEAN)
    assert figures() == {"problem", "fields", "exceedance", "density_a_b_", "sobol_a_b_"}
    assert summary["files"] == sorted(path.name for path in Path("out").iterdir())


@pytest.mark.usefixtures("no_figures")
def test_the_table_and_the_default_folder(cli, rod):
    Path("rod.toml").write_text(rod + GALERKIN + OUTPUTS, encoding="utf-8")
    outcome = cli("--threads", 1, "run", "rod.toml")
    assert ["middle", "(0.5)", f"{MEAN / 4:.5g}", f"{STD / 4:.5g}"] in map(
        str.split, outcome.out.splitlines()
    )
    assert (outcome.status, outcome.err) == (0, "") and Path("results/rod/summary.json").exists()


def test_sampled_elasticity_equals_the_python_interface(run):
    run(f"""{SQUARE}
        method = {{ kind = "monte_carlo", samples = 32, seed = 5 }}
        [equation]
        kind = "elasticity"
        material = {{ kind = "isotropic", lam = 1, mu = 2 }}
        displacement.left = 0
        traction.right = {{ kind = "white_noise" }}
    """)
    loads = {"displacement": {"left": 0}, "traction": {"right": sg.WhiteNoise()}}
    problem = sg.Elasticity(sg.box([0, 0], [1, 1], 3), sg.Isotropic(lam=1, mu=2), **loads)
    solution, (row,) = sg.solve(problem, sg.MonteCarlo(32, seed=5)), rows()
    for key in ("mean", "std", "standard_error"):
        ours = [float(row[f"{key}_{axis}"]) for axis in "xy"]
        assert ours == pytest.approx(getattr(solution, key)([0.5, 0.25])[0], rel=1e-10)
    assert figures() == {"problem", "fields", "von_mises", "realisation"}


def test_complex_results(run):
    summary = run(f"""{SQUARE}
        equation = {{ kind = "helmholtz", wavenumber = "2 - 1j", source = 1 }}
        outputs.total.kind = "integral"
    """).json
    u, (row,) = 1 / (2 - 1j) ** 2, rows()  # a constant source between reflecting walls
    assert complex(float(row["mean_real"]), float(row["mean_imag"])) == pytest.approx(u)
    assert summary["outputs"]["total"]["mean"] == pytest.approx({"real": u.real, "imag": u.imag})
    assert figures() == {"problem", "fields_real", "fields_imag"}


def test_a_figure_that_cannot_exist_does_not_lose_the_run(run):
    summary = run(f"""{SQUARE}
        equation = {{ kind = "diffusion", source = {{ kind = "levy_noise", rate = 9, jumps = 1 }} }}
        outputs.total.kind = "integral"
        plots.exceedance = 1
    """).json
    assert set(summary["not_drawn"]) == {"exceedance.png", "density_total.png"}
    assert any("no exceedance map" in warning for warning in summary["warnings"])


@pytest.mark.usefixtures("no_figures")
def test_warnings_are_plain_lines_given_once(run):
    outcome = run(f"""{SQUARE}
        [equation]
        kind = "elasticity"
        material = {{ kind = "isotropic", lam = 1000, mu = 1 }}
        order = 1
    """)
    (warning,) = outcome.json["warnings"]
    assert "may lock" in warning and outcome.err == f"warning: {warning}\n"


@pytest.mark.usefixtures("no_figures")
def test_names_stay_text(cli, run, rod):
    names = ["=1+1", "-2", " @a", 'say "é", <b>', "\x1b[2Jwell"]
    points = ", ".join(f"{json.dumps(name)} = 0.5" for name in names)
    summary = run(rod.replace("middle = 0.5", points) + GALERKIN).json
    assert [probe["name"] for probe in summary["probes"]] == names
    assert [row["name"] for row in rows()] == ["'=1+1", "'-2", "' @a", 'say "é", <b>', " [2Jwell"]
    assert "\x1b" not in cli("run", "case.toml").out


def shared_mesh(root, name):
    if not (path := root.parent / "shared" / "meshes" / name).exists():
        pytest.skip(f"{name} is not ours, and is not beside the repository")
    return path


@pytest.mark.usefixtures("no_figures")
def test_a_named_boundary_of_a_gmsh_file(root, run):
    summary = run(f"""
        mesh.file = '{shared_mesh(root, "square_bin_physnames.msh")}'
        outputs.q = {{ kind = "flux", part = "rightside" }}
        [equation]
        kind = "diffusion"
        dirichlet = {{ leftside = 1, rightside = 0 }}
        conductivity = {{ kind = "lognormal_field", covariance = {{ kind = "modes", functions = [0.5] }} }}
        {GALERKIN}
    """).json
    assert [summary["outputs"]["q"][key] for key in ("mean", "std")] == pytest.approx([MEAN, STD], rel=1e-6)


def test_a_3d_gmsh_file(root, run):
    summary = run(f"""
        mesh.file = '{shared_mesh(root, "gmsh-3d-binary-64.msh")}'
        probes.points = [[0.3, 0.4, 0.6]]
        [equation]
        kind = "diffusion"
        [equation.dirichlet.boundary]
        kind = "gaussian_field"
        mean = "y^2 - z^2"
        covariance = {{ kind = "modes", functions = ["y * z"] }}
    """).json
    # The file's "boundary" leaves out x = 0 and 1. Harmonic quadratics without x have no flux there.
    (probe,) = summary["probes"]
    assert [probe["mean"], probe["std"]] == pytest.approx([0.16 - 0.36, 0.24], rel=1e-6)
    assert figures() == {"problem", "fields"}


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_for_terminals_only(run, rod, monkeypatch, terminal):
    def slow_work(*_):
        with progress.step("drawing") as step:
            while not step.disable and step.last_print_t == step.start_t:  # it appears by itself
                time.sleep(0.05)
        return {}, {}

    monkeypatch.setattr("sgfem.cli.run.draw_all", slow_work)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    outcome = run(rod + GALERKIN)
    assert outcome.json and ("drawing" in outcome.err) == terminal
