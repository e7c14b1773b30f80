"""The mesh's error in `sgfem run`."""

from pathlib import Path

import numpy as np
import pytest

import sgfem as sg

pytestmark = pytest.mark.usefixtures("no_figures")
TOTAL = '[outputs]\nmean = { kind = "integral" }\n'
EXACT = np.exp(1 / 8) / 6


def linear(rod, cells, mesh=""):
    return (
        rod.replace("cells = 8", f"cells = {cells}\n{mesh}").replace("source =", "order = 1\nsource =")
        + TOTAL
    )


def sampling(samples):
    return f'[method]\nkind = "monte_carlo"\nsamples = {samples}\nqmc = true\n'


def test_the_mesh_error_stands_beside_the_random_one_and_is_warned_of(run, cli, rod):
    facts = run(linear(rod, 4) + sampling(1024)).json
    errors, probe = facts["errors"]
    assert probe["of"] == "the mean at middle" and probe["mesh"] < 1e-9  # the nodes are exact in 1D
    assert 1 / 24 < errors["mesh"] < 1 / 8 and errors["random"] < 0.005  # linear cells give 1 − h² of it
    assert ["tolerance = 0.01" in message for message in facts["warnings"]] == [True]
    assert "the mean of mean" in cli("run", "case.toml", "--out", "out").out


def test_a_fine_mesh_is_not_warned_of_and_a_short_solve_is_not_made_longer(run, rod):
    facts = run(linear(rod, 40) + sampling(1024)).json
    assert facts["errors"][0]["mesh"] < 2e-3 and facts["warnings"] == []
    assert run(linear(rod, 4) + sampling(32), "--fresh").json["errors"] == []


def test_the_estimate_is_made_on_a_small_mesh_or_on_request(run, rod, monkeypatch):
    assert run(linear(rod, 40, "estimate_error = true") + sampling(32)).json["errors"]
    monkeypatch.setattr("sgfem.cli.mesh_error._SMALL", 100)
    assert run(linear(rod, 40) + sampling(32)).json["errors"]
    assert run(linear(rod, 40, "estimate_error = false") + sampling(1024)).json["errors"] == []


def test_a_tolerance_refines_first_and_writes_the_mesh(run, rod):
    chaos = '[method]\nkind = "galerkin"\nmodes = 1\ndegree = 6\n'
    facts = run(linear(rod, 2, "tolerance = 1e-3") + chaos).json
    assert facts["outputs"]["mean"]["mean"] == pytest.approx(EXACT, rel=1e-3)
    assert facts["errors"][0]["mesh"] <= 1e-3 and facts["warnings"] == [] and "refined.msh" in facts["files"]
    assert sg.read_mesh("out/refined.msh").nvertices == facts["info"]["unknowns"]

    Path("out/refined.msh").replace("fine.msh")
    again = run('[mesh]\nfile = "fine.msh"\n' + linear(rod, 2).partition("cells = 2")[2] + chaos).json
    assert again["outputs"]["mean"]["mean"] == pytest.approx(facts["outputs"]["mean"]["mean"], rel=1e-9)

    limited = run(linear(rod, 2, "tolerance = 1e-3\nmax_unknowns = 1e1") + chaos).json
    assert limited["info"]["unknowns"] <= 10 and "max_unknowns = 10 ends" in limited["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("tolerance = 2", "relative error"),
        ("tolerance = -1", "must be positive"),
        ("tolerance = [0.1]", "mesh.tolerance"),
        ("estimate_error = 1", "true or false"),
        ("tolerence = 0.1", "'tolerance'"),
        ("max_unknowns = 100", "give a 'tolerance'"),
        ("tolerance = 0.1\nmax_unknowns = 2.5", "mesh.max_unknowns"),
    ],
)
def test_bad_keys(run, rod, keys, words):
    run(linear(rod, 2, keys)).refused(words)
