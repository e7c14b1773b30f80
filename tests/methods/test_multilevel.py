"""Multilevel claims no more than its samples and meshes can show."""

import numpy as np
import pytest
from scipy.stats import norm

import sgfem as sg
from sgfem.methods.sampling import multilevel

ROD = sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([1.0])), 0.0, {"left": 0.0}, {"right": 1.0})


def event(probability):
    """The end of the rod has the value exp(−ξ) on any mesh."""
    level = np.exp(norm.isf(probability))
    return {"p": lambda u: float(u([1.0])[0] > level)}


def square(variance):
    """By Keller's duality the flux has the geometric mean 1, and it hardly varies."""
    kappa = sg.LognormalField(sg.Exponential(variance, 0.002))
    return sg.Diffusion(sg.box([0, 0], [1, 1], 2), kappa, dirichlet={"left": 1.0, "right": 0.0})


def test_levels_that_all_miss_the_correlation_length():
    with pytest.raises(sg.ConvergenceError, match="too coarse for the correlation length") as failure:
        sg.solve(square(1.0), sg.Multilevel(0.05, max_unknowns=500), {"q": sg.Flux("right")})
    partial = failure.value.partial
    assert abs(partial.outputs["q"].mean - 1) < partial.info["error_estimate"]


def test_a_weak_field_need_not_be_resolved():
    solution = sg.solve(square(0.01), sg.Multilevel(0.02, max_unknowns=500), {"q": sg.Flux("right")})
    assert solution.outputs["q"].mean == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", [sg.Multilevel(0.4, 1, relative=True), sg.Multilevel(2e-3, 1)])
def test_an_event_that_the_pilot_does_not_see(method):
    output = sg.solve(ROD, method, event(0.005)).outputs["p"]
    assert not output.fine[0][:128].any()
    assert output.mean == pytest.approx(0.005, abs=4e-3)  # twice the tolerance


def test_an_event_that_never_occurs(monkeypatch):
    monkeypatch.setattr(multilevel, "_LONGEST_WAIT", 512)
    assert 0 < sg.solve(ROD, sg.Multilevel(0.01), event(1e-12)).info["error_estimate"] < 0.01
    with pytest.warns(sg.AccuracyWarning, match="is 0 in all 512 samples"):
        sg.solve(ROD, sg.Multilevel(0.2, relative=True), event(1e-12))
