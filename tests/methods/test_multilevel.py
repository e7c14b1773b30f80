"""Multilevel claims no more than its samples and meshes can show."""

import numpy as np
import pytest
import skfem
from scipy.stats import norm

import sgfem as sg
from sgfem.methods.sampling import multilevel
from sgfem.solutions.extrapolation import ExtrapolatedOutput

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


@pytest.mark.slow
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


def levels_with(means, noise=0.0, count=50):
    """An output whose corrections have exactly these means, and that deviation."""
    rng, fine, coarse = np.random.default_rng(0), [], []
    for mean in means:
        scatter = rng.standard_normal(count)
        coarse.append(np.zeros(count)), fine.append(mean + noise * (scatter - scatter.mean()))
    return ExtrapolatedOutput(tuple(fine), tuple(coarse[1:]))


def test_a_geometric_series_is_summed_and_its_error_follows_from_the_derivatives():
    means = np.array([2.0, 0.9, 0.3, 0.1])
    output = levels_with(means, noise=0.01)
    assert output.steady(5) and (output.mean, output.remainder) == pytest.approx((3.35, 0.05))
    slopes = [(levels_with(means + 1e-7 * unit).mean - 3.35) / 1e-7 for unit in np.eye(4)]
    errors = [x.std(ddof=1) / 50**0.5 for x in output.changes]
    assert output.standard_error == pytest.approx(np.linalg.norm(np.multiply(slopes, errors)), rel=1e-4)


@pytest.mark.parametrize(
    ("means", "noise"),
    [
        ([2, 0.9, 0.3], 0),
        ([2, 0.9, -0.3, 0.1], 0),
        ([2, 0.9, 0.3, 0.25], 0),
        ([2, 0.9, 0.3, 0.01], 0),
        ([2, 0.9, 0.3, 0.1], 0.2),
    ],
    ids=["few", "alternating", "slow", "sudden", "noisy"],
)
def test_corrections_that_do_not_fall_steadily_are_not_extrapolated(means, noise):
    assert not levels_with(means, noise).steady(5)


def test_extrapolation_reaches_what_the_finest_mesh_cannot(tmp_path):
    """−(κu′)′ = 1 with u = 0 at both ends has ∫u = 1/(12κ), which linear cells miss by the share h²."""
    rod = sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([0.002])), 1.0, {"boundary": 0.0}, order=1)
    solution = sg.solve(rod, sg.Multilevel(1e-3, relative=True, max_unknowns=20), {"total": sg.Integral()})
    solution.save(tmp_path / "u.h5")
    assert sg.load(tmp_path / "u.h5").outputs["total"].mean == pytest.approx(1 / 12, rel=1e-3)
    assert solution.info["extrapolation"] == pytest.approx(1 / 12 / 16**2, rel=0.01)


@pytest.mark.slow
def test_the_flux_under_a_rough_field_is_extrapolated_to_kellers_value():
    """On a square, the logarithm of the flux has the mean 0 by duality."""
    kappa = sg.LognormalField(sg.Exponential(1.0, 0.1))
    cell = sg.Diffusion(sg.box([0, 0], [1, 1], 16), kappa, dirichlet={"left": 1.0, "right": 0.0}, order=1)
    flux = sg.solve(cell, sg.Multilevel(0.003, relative=True, keep=0), {"q": sg.Flux("right")}).outputs["q"]
    logs = ExtrapolatedOutput(*(tuple(map(np.log, side)) for side in (flux.fine, flux.coarse)))
    assert isinstance(flux, ExtrapolatedOutput) and abs(logs.mean) < 0.003 < -logs.remainder


def test_random_loads_stay_on_their_side_of_a_crack():
    """Two rods touch at 1 without being joined. The integral over the first has the variance 2/15."""
    rods = sg.read_mesh(skfem.MeshLine(np.array([[0.0, 1, 1, 2]]), np.array([[0, 2], [1, 3]])), merge=False)
    problem = sg.Diffusion(rods, 1.0, sg.WhiteNoise(), {lambda p: abs(p[:, 0] - 1) > 0.9: 0.0})
    halves = {"first": sg.Integral(lambda p: p[:, 0] < 1), "second": sg.Integral(lambda p: p[:, 0] > 1)}
    for half in sg.solve(problem, sg.Multilevel(0.02), halves).outputs.values():
        assert np.abs(np.concatenate(half.changes[1:])).max() < 1e-10  # order 2 is exact on every level
        assert half.variance == pytest.approx(2 / 15, rel=0.2)
