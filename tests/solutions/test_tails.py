"""A statistic is right, or it says that it is not. With κ = exp(σ·y), the end of a rod is lognormal."""

import pickle
import warnings
from dataclasses import replace
from functools import cache

import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import sgfem as sg
from sgfem.solutions.output_statistics import MultilevelOutput, SampledOutput

END = {"end": sg.PointValue(1.0)}


def rod(kappa):
    return sg.Diffusion(sg.box(0, 1, 4), kappa, dirichlet={"left": 0.0}, neumann={"right": 1.0})


@cache
def solved(sigma, method):
    return sg.solve(rod(sg.LognormalField(sg.Modes([sigma]))), method, END)


def bar(load, young=210e3, top=0.0):
    """A square under uniform stress, from normal loads on its right side and its top."""
    return sg.Elasticity(
        sg.box([0, 0], [1, 1], 2),
        sg.Isotropic(young=young, poisson=0.3),
        plane="stress",
        displacement={"left": (0.0, None), "bottom": (None, 0.0)},
        traction={"right": (load, 0.0), "top": (0.0, top)},
    )


@pytest.mark.parametrize("method", [sg.Galerkin(3, 3), sg.Collocation(3, 3), sg.Galerkin(tolerance=0.05)])
@pytest.mark.parametrize("datum", [0.0, 1e4])
def test_what_varies_by_rounding_has_no_sobol_indices(method, datum, tmp_path):
    """Conservation fixes the flux."""
    kappa = sg.LognormalField(sg.Matern(0.3, 0.5, 2.5))
    problem = sg.Diffusion(sg.box(0, 1, 20), kappa, 1.0, {"left": datum})
    sg.solve(problem, method, END | {"flux": sg.Flux("left")}).save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    assert np.isnan(u.outputs["flux"].sobol()[:2]).all()
    assert np.isfinite(u.outputs["end"].sobol()[:2]).all()
    assert np.isnan(u.sobol([0.0, 0.01]).total).all(axis=1).tolist() == [True, False]


@pytest.mark.parametrize("method", [sg.Galerkin(1, 4), sg.Collocation(1, 4), sg.Galerkin(tolerance=0.05)])
def test_nor_has_a_certain_head_or_stress(method):
    field = sg.LognormalField(sg.Modes([0.3]))
    head = sg.solve(sg.Diffusion(sg.box(0, 1, 7), field, dirichlet={"left": 1.0, "right": 0.3}), method)
    for certain in (head, head.gradient()):
        assert np.isnan(certain.sobol(0.4).first).all()
    u = sg.solve(bar(100.0, field), method)
    assert np.isnan(u.stress().sobol([0.4, 0.3]).first).all()
    indices = u.sobol([0.4, 0.3])
    assert indices.first[..., 0] + indices.unexplained == pytest.approx(1)


def test_a_small_true_variation_keeps_its_indices():
    u = sg.solve(rod(sg.LognormalField(sg.Modes([2e-5, 1e-5]))), sg.Galerkin(2, 2), END)
    assert u.outputs["end"].sobol().first == pytest.approx([0.8, 0.2], abs=1e-3)
    assert u.sobol(1.0).first[0] == pytest.approx([0.8, 0.2], abs=1e-3)


@pytest.mark.parametrize(("sigma", "method"), [(1.0, sg.Galerkin(1, 14)), (1.5, sg.Galerkin(tolerance=1e-3))])
def test_the_density_and_quantiles_of_a_skewed_output(sigma, method):
    end, law, q = solved(sigma, method).outputs["end"], stats.lognorm(sigma), [1e-4, 1e-2, 0.5, 0.999]
    assert end.density(law.ppf(q)) == pytest.approx(law.pdf(law.ppf(q)), rel=0.15)
    assert end.quantile(q) == pytest.approx(law.ppf(q), rel=0.03)
    assert end.quantile(0.5) == pytest.approx(1, rel=0.01)
    with pytest.warns(sg.AccuracyWarning, match="density at .* is too far out"):
        end.density(law.ppf(1e-7))


def test_the_density_at_an_edge_and_between_two_modes():
    problem = sg.Diffusion(
        sg.box(0, 1, 2), 1.0, sg.AffineField(0.0, [2.0], chaospy.Uniform(0, 1)), {"left": 0}
    )
    assert sg.solve(problem, sg.Galerkin(1, 1), END).outputs["end"].density(
        [1e-3, 0.5, 0.999]
    ) == pytest.approx(1, rel=0.03)
    normals = ndtri((np.arange(4096) + 0.5) / 4096)
    x = np.linspace(-7, 7, 141)
    expected = (stats.norm.pdf(x, -5) + stats.norm.pdf(x, 5)) / 2
    assert SampledOutput(np.append(normals - 5, normals + 5)).density(x) == pytest.approx(expected, abs=0.02)


def test_the_error_of_sobol_points_covers_a_skewed_mean():
    runs = [np.hstack([stats.qmc.Sobol(1, rng=16 * i + j).random(64) for j in range(16)]) for i in range(150)]
    for sigma in (0.3, 1.0, 2.0):
        outputs = [SampledOutput(np.exp(sigma * ndtri(x.ravel() + 2.0**-31)), 16) for x in runs]
        misses, errors = np.transpose([(x.mean - np.exp(sigma**2 / 2), x.standard_error) for x in outputs])
        assert np.mean(np.abs(misses) < 1.96 * errors) > 0.93
        assert np.median(errors) < 1.5 * np.sqrt(np.mean(misses**2))


def test_a_field_has_the_same_error_as_its_output():
    u = solved(2.0, sg.MonteCarlo(1024, qmc=True))
    assert u.standard_error([0.0, 1.0]) == pytest.approx([0, u.outputs["end"].standard_error])


def test_the_tail_of_a_gaussian_von_mises_stress():
    von_mises = sg.solve(bar(sg.GaussianField(sg.Modes([15.0]), mean=100.0))).von_mises()
    for tail in (1e-2, 1e-3, 3e-4, 1e-5):
        level = stats.norm(100, 15).isf(tail)
        assert von_mises.exceedance([0.4, 0.3], level) == pytest.approx(tail, rel=0.1)
        assert von_mises.quantile([0.4, 0.3], 1 - tail) == pytest.approx(level, rel=3e-3)
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        von_mises.exceedance([0.4, 0.3], 250.0)


def test_the_same_under_two_loads():
    """For independent unit stresses, von Mises² is (a² + 3·b²)/2 with standard normals a and b."""
    loads = [sg.GaussianField(sg.Modes([1.0])) for _ in range(2)]
    angles = np.linspace(0, np.pi, 100, endpoint=False)
    expected = np.mean(np.exp(-(5.0**2) / (1 + 2 * np.sin(angles) ** 2)))
    von_mises = sg.solve(bar(loads[0], top=loads[1])).von_mises()
    assert von_mises.exceedance([0.4, 0.3], 5.0) == pytest.approx(expected, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        sg.Galerkin(1, 6),
        sg.Collocation(1, 6),
        sg.Galerkin(tolerance=0.02),
        sg.MonteCarlo(4096),
        sg.Multilevel(0.03, relative=True),
    ],
)
def test_a_tail_is_right_or_warns(method):
    u, law = solved(1.0, method), stats.lognorm(1.0)
    end = u.outputs["end"]
    questions = [
        lambda q: 1 - end.exceedance(law.ppf(q)),
        lambda q: 1 - u.exceedance(1.0, law.ppf(q))[0],
        lambda q: law.cdf(end.quantile(q)),
    ]
    for question in questions:
        assert question(0.1) == pytest.approx(0.1, rel=0.2)
        for q in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.99, 0.999, 1 - 1e-6):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = question(q)
            assert caught or 0.5 < min(found, 1 - found) / min(q, 1 - q) < 2


def test_levels_whose_few_samples_miss_a_tail_warn():
    """The finer level adds 1 to each value, which makes this tail ten times as likely."""
    coarse = np.random.default_rng(0).standard_normal(100_000)
    output = MultilevelOutput((coarse, coarse[:16] + 1), (coarse[:16],))
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        output.exceedance(3.0)
    with pytest.warns(sg.AccuracyWarning, match="beyond the samples of the levels"):
        output.quantile(0.999)


@pytest.mark.parametrize("method", [sg.MonteCarlo(64), sg.Galerkin(tolerance=0.1), sg.Multilevel(0.2)])
def test_an_event_that_no_sample_has_is_not_impossible(method):
    outputs = {
        "never": lambda u: 0.25 + (u(1.0) > 50),
        "always": lambda u: 7.0 * (u.coefficient(0.5) > 0.02),
        "held": lambda u: u(0.0),
        "conserved": lambda u: u.flux(0.5) > 5,
        "side": sg.PointValue(0.0),
    }
    found = sg.solve(rod(sg.LognormalField(sg.Modes([0.3]))), method, outputs).outputs
    for name, seen in (("never", 0), ("always", 1)):
        with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
            assert found[name].exceedance(0.5) == pytest.approx(seen)
    assert [found[name].exceedance(0.5) for name in ("held", "conserved", "side")] == [0, 0, 0]


@pytest.mark.parametrize("method", [sg.MonteCarlo(64), sg.Multilevel(0.2)])
def test_nor_is_a_jump_that_no_sample_has(method, tmp_path):
    """Jumps act on the left half. They lift the right half, but leave its slope alone."""
    jumps = {lambda p: p[:, 0] < 0.5: sg.LevyNoise(rate=1e-6, jumps=10.0)}
    problem = sg.Diffusion(sg.box(0, 1, 4), 1.0, jumps, {"left": 0.3}, {"right": 0.2})
    outputs = {"hit": sg.PointValue(0.25), "read": lambda u: u(0.25), "side": sg.PointValue(0.0)}
    sg.solve(problem, method, outputs).save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    for name in ("hit", "read"):
        with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
            u.outputs[name].exceedance(0.5)
        with pytest.warns(sg.AccuracyWarning, match="a tail of 1e-07 is beyond"):
            u.outputs[name].quantile(1 - 1e-7)
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        u.exceedance(0.25, 0.5)
    assert u.outputs["side"].exceedance(0.5) == 0
    assert u.exceedance(0.0, 0.1) == 1
    assert u.gradient().exceedance(0.8, 0.1) == 1


@pytest.mark.parametrize("method", [sg.Exact(), sg.MonteCarlo(16)])
def test_nor_is_the_stress_of_such_a_jump(method):
    problem = bar(sg.LevyNoise(rate=1e-9, jumps=100.0))
    problem = replace(problem, mesh=sg.box([0, 0], [1, 1], 4))
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        sg.solve(problem, method).von_mises().exceedance([0.1, 0.3], 5.0)


def test_a_function_that_collects_samples_gets_each_once():
    ends, problem = [], rod(sg.LognormalField(sg.Modes([0.3])))
    u = sg.solve(problem, sg.MonteCarlo(20), {"collect": lambda u: ends.append(u(1.0)) or 0.0})
    assert len(ends) == 20
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        pickle.loads(pickle.dumps(u)).outputs["collect"].exceedance(0.5)
