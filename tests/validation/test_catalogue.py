"""Every case passes, and fails when the library's answer is made wrong."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import sgfem as sg
from sgfem import validation
from sgfem.validation.error_measures import covariance_error
from sgfem.validation.meshes import graded_box
from sgfem.validation.study import Study

LONG = {"laplace-dirichlet-ball", "laplace-half-space", "lame-half-plane", "levy-measures"}  # even when quick
LONG |= {
    "given-data-disc",
    "lame-disc",
    "levy-cumulants",
    "biharmonic-disc",
    "adaptive-well",
    "matrix-bounds",
}


def misses(report):
    return [row for row in report.rows if not row.passed]


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)], ids=["quick", "full"])
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if name in LONG else ()) for name in validation.names()],
)
def test_case(name, quick, tmp_path):
    report = validation.run(name, tmp_path, quick)
    assert report.passed, misses(report)
    assert any(row.tolerance for row in report.rows)
    assert report.figure.read_bytes().startswith(b"\x89PNG")


def stronger_noise(problem):
    return replace(problem, dirichlet={"boundary": sg.WhiteNoise(1.02)})


def stronger_source(problem):
    return replace(problem, source=1.01 * problem.source)


def other_dispersion(problem):
    return replace(problem, material=replace(problem.material, dispersion=0.31))


def no_jumps(problem):
    return replace(problem, source=sg.WhiteNoise())


@pytest.mark.parametrize(
    ("name", "spoil", "label"),
    [
        ("laplace-dirichlet-disc", stronger_noise, "white noise, size 0.08"),
        ("lognormal-reference", stronger_source, "centre"),
        ("matrix-displacement", other_dispersion, "Galerkin in 2D"),
        ("levy-cumulants", no_jumps, "gamma: sampled third cumulant"),
    ],
)
def test_a_wrong_answer_fails(name, spoil, label, monkeypatch):
    solve = sg.solve
    monkeypatch.setattr(sg, "solve", lambda problem, *rest: solve(spoil(problem), *rest))
    report = validation.run(name, None, quick=True)
    assert not report.passed
    assert any(label in row.label for row in misses(report))


def test_rates_are_observed_and_enforced():
    study = Study(quick=False)
    for size, error in [(0.4, 1.6e-3), (0.1, 1e-4), (0.05, 5e-5)]:
        study.refine("series", "step", size, 1, error, 1.0, least_rate=1.5)
    assert [row.rate for row in study.rows] == [None, pytest.approx(2), pytest.approx(1)]
    assert [row.passed for row in study.rows] == [True, True, False]
    assert "rate below 1.5" in study.rows[-1].label


@pytest.mark.parametrize("tolerance", [None, 1.0])
def test_nan_fails(tolerance):
    study = Study(quick=False)
    study.check("row", 1, np.nan, tolerance)
    assert not study.rows[0].passed


def test_covariance_errors_are_relative_to_both_deviations():
    exact = np.diag([4.0, 0.01])
    computed = exact + 0.02 * (1 - np.eye(2))
    assert covariance_error(computed, exact) == pytest.approx(0.1)
    assert covariance_error(computed[None, None], exact[None, None]) == pytest.approx(0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_graded_box_is_graded_and_has_no_hanging_nodes(dim):
    mesh = graded_box(2.0, 4, np.full((1, dim), 0.3), halvings=3)
    outer = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1)
    assert np.allclose(np.abs(outer).max(axis=0), 2.0)
    volumes = np.abs(np.linalg.det((mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]]).T))
    assert volumes.min() == pytest.approx(8.0**-dim)


def test_unknown_name_gets_a_suggestion():
    for call in (validation.describe, validation.run):
        with pytest.raises(sg.InputError, match="lame-disc"):
            call("lame-disk")


def test_listing_loads_no_numerical_library():
    listing = (
        "import sys, sgfem.validation as v; [*map(v.describe, v.names())]; assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", listing], check=True)
