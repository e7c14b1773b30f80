"""A fixed degree warns if it is far off, and only then. The end of a rod has the value ∫1/κ."""

import chaospy
import numpy as np
import pytest
from scipy import integrate, stats

import sgfem as sg
from sgfem.methods import degree_check


def end(kappa, method, cells=4):
    rod = sg.Diffusion(sg.box(0, 1, cells), kappa, dirichlet={"left": 0.0}, neumann={"right": 1.0})
    return sg.solve(rod, method, {"end": sg.PointValue(1.0)}).outputs["end"]


def lognormal(sigma):
    return sg.LognormalField(sg.Modes([sigma])), stats.lognorm(sigma).std()


def log_uniform(low):
    return sg.AffineField(0.0, [1.0], chaospy.LogUniform(np.log(low), 0)), stats.loguniform(1, 1 / low).std()


def gamma(floor, shape):
    first, second = (
        integrate.quad(lambda y, j=j: stats.gamma.pdf(y, shape) / (floor + y) ** j, 0, 60, points=[floor])[0]
        for j in (1, 2)
    )
    return sg.AffineField(floor, [1.0], chaospy.Gamma(shape)), np.sqrt(second - first**2)


@pytest.mark.parametrize(("method", "word"), [(sg.Galerkin, "degree"), (sg.Collocation, "level")])
@pytest.mark.parametrize(
    ("law", "low", "sound"), [(lognormal(1.5), 2, 10), (log_uniform(0.01), 3, 12), (gamma(0.5, 2.0), 1, 8)]
)
def test_only_a_degree_that_is_far_off_warns(method, word, law, low, sound):
    kappa, std = law
    with pytest.warns(sg.AccuracyWarning, match=f"^{word} {low} is too low"):
        assert end(kappa, method(1, low)).std < 0.7 * std
    assert end(kappa, method(1, sound)).std == pytest.approx(std, rel=0.05)


@pytest.mark.parametrize("method", [sg.Galerkin(8, 2), sg.Galerkin(8, terms=5)])
def test_many_modes_add_up(method):
    with pytest.warns(sg.AccuracyWarning, match="is too low"):
        end(sg.LognormalField(sg.Matern(1.0, 0.5, 2.5)), method, 20)


def test_lognormal_data_need_a_degree_too():
    rod = sg.Diffusion(sg.box(0, 1, 4), 1.0, lognormal(1.5)[0], {"left": 0.0})
    with pytest.warns(sg.AccuracyWarning, match="degree 2 is too low"):
        sg.solve(rod, sg.Galerkin(1, 2))


def test_a_solution_that_does_not_feel_the_field_is_sound():
    rod = sg.Diffusion(sg.box(0, 1, 4), lognormal(1.5)[0], dirichlet={"left": 501.0, "right": 500.0})
    assert sg.solve(rod, sg.Galerkin(1, 1)).mean(0.5) == pytest.approx(500.5)


def test_a_sound_degree_costs_no_samples(monkeypatch):
    monkeypatch.delattr(degree_check, "PairJob")
    end(sg.LognormalField(sg.Matern(0.5, 0.5, 2.5)), sg.Galerkin(6, 3), 20)
