"""Layers in series across a contrast of 1e10. The flux is the drop in head over the sum of resistances."""

import re
from dataclasses import replace

import numpy as np
import pytest

import sgfem as sg
from sgfem.methods import batches

HEADS = {"left": 1.0, "right": 0.0}
MIDDLES = np.array([[1 / 6, 0.5], [1 / 2, 0.5], [5 / 6, 0.5]])
LAYERS = [lambda p, middle=x: abs(p[:, 0] - middle) < 1 / 6 for x in MIDDLES[:, 0]]


def layered(values):
    return dict(zip(LAYERS, values, strict=True))


def fields(*scales):
    return [sg.LognormalField(sg.Modes([0.5]), scale=scale) for scale in scales]


def strip(values, cells=36):
    return sg.Diffusion(sg.box([0, 0], [1, 1], cells), layered(values), dirichlet=HEADS, order=1)


@pytest.mark.parametrize("kind", ["PanelFactors", "PanelIteration", "NoneType"])
def test_samples_of_a_conductor_between_two_barriers(kind, monkeypatch):
    if kind == "PanelIteration":
        monkeypatch.setattr(batches, "_BAND_PER_ITERATION", 0.3)
    if kind == "NoneType":
        monkeypatch.setattr(batches.BatchSolver, "_factors", None)
    problem = strip(fields(1e-10, 1.0, 1e-10))
    assert type(batches.BatchSolver(problem.discretise(), {})._own).__name__ == kind
    outputs = {str(i): lambda u, i=i: 1 / (3 * u.coefficient(MIDDLES)[i]) for i in range(3)}
    outputs |= {"head": sg.PointValue(MIDDLES[1]), "flux": sg.Flux("right")}
    *resistances, head, flux = (
        x.samples for x in sg.solve(problem, sg.MonteCarlo(16), outputs).outputs.values()
    )
    np.testing.assert_allclose(flux, 1 / sum(resistances), rtol=1e-7)
    np.testing.assert_allclose(head, (resistances[1] / 2 + resistances[2]) / sum(resistances), rtol=1e-7)


def test_samples_of_a_stiff_block_between_two_soft_ones():
    material = layered(sg.Isotropic(young=x, poisson=0.0) for x in fields(1e-10, 1.0, 1e-10))
    ends = {"left": (0.0, 0.0), "right": (1.0, 0.0)}
    problem = sg.Elasticity(sg.box([0, 0], [1, 1], 6), material, 0.0, ends, sliding=["bottom"])
    outputs = {"force": sg.Flux("left", 0), "series": lambda u: 3 / sum(1 / u.coefficient(MIDDLES)[:, 0, 0])}
    force, series = sg.solve(problem, sg.MonteCarlo(16), outputs).outputs.values()
    np.testing.assert_allclose(force.samples, series.samples, rtol=1e-7)


def test_an_ordinary_contrast_is_not_corrected():
    assert not strip(fields(1e-6, 1.0, 1e-6)).discretise().leaks


@pytest.mark.parametrize("values", [[1e-12, 1.0, 1e-12], [1.0, 1e-12, 1.0]])
def test_a_deterministic_conductivity_warns_of_its_error(values):
    with pytest.warns(sg.AccuracyWarning, match="contrast of 1e.12") as caught:
        flux = sg.solve(replace(strip(values, 15), order=2), None, {"q": sg.Flux("left")}).outputs["q"].mean
    stated = float(re.search(r"about (\S+) %", str(caught[0].message))[1]) / 100
    assert 0.3 < stated / abs(flux * np.sum(np.divide(1 / 3, values)) + 1) < 3


def test_but_not_where_the_flow_passes_a_barrier_by():
    along = replace(strip([1.0, 1e-12, 1.0], 27), dirichlet={"bottom": 1.0, "top": 0.0})
    assert along.discretise().leaks
    assert sg.solve(along, None, {"q": sg.Flux("top")}).outputs["q"].mean == pytest.approx(2 / 3)
