"""Fluxes balance in each sample, and an estimate claims no more than it has."""

import numpy as np
import pytest

import sgfem as sg

SAMPLERS = [sg.MonteCarlo(32), sg.Galerkin(tolerance=0.1)]
SIDES = {
    1: ["left", "right"],
    2: ["left", "right", "bottom", "top"],
    3: ["left", "right", "bottom", "top", "front", "back"],
}


def unit_box(dim):
    return sg.box([0] * dim, [1] * dim, {1: 6, 2: 3, 3: 2}[dim])


def lognormal():
    return sg.LognormalField(sg.Exponential(0.5, 1.5))


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize(("dim", "order", "matrix"), [(1, 2, False), (2, 2, True), (3, 1, False)])
def test_what_enters_leaves_in_each_sample(dim, order, matrix, method):
    kappa = sg.MatrixField(np.eye(dim) + 0.5, 0.4, 1.5) if matrix else lognormal()
    heads = {"left": sg.GaussianField(sg.Modes([1.0]), mean=500.0), "right": 500.0}
    problem = sg.Diffusion(unit_box(dim), kappa, 3.0, heads, order=order)
    outputs = sg.solve(problem, method, {side: sg.Flux(side) for side in SIDES[dim]}).outputs
    assert outputs["left"].std > 0.5
    np.testing.assert_allclose(sum(x.samples for x in outputs.values()), 3.0, rtol=1e-7)


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize(("dim", "order", "matrix"), [(2, 1, True), (2, 2, False), (3, 1, False)])
def test_the_supports_carry_the_weight_in_each_sample(dim, order, matrix, method):
    material = sg.Isotropic(young=1.0 if matrix else lognormal(), poisson=0.3)
    material = sg.MatrixField(material, 0.3, 1.5) if matrix else material
    weight, held = (0.0, -2.0, 0.0)[:dim], {"left": 0.0, "right": 0.0}
    problem = sg.Elasticity(unit_box(dim), material, weight, held, order=order)
    left, right = sg.solve(problem, method, {side: sg.Flux(side, 1) for side in held}).outputs.values()
    assert left.std > 0.01
    np.testing.assert_allclose(left.samples + right.samples, -2.0, rtol=1e-7)


def rod(cells, variance, length):
    """A rod under a unit flux, and the mean and deviation of its end, which is Σ h/κ over the cells."""
    kappa, x = sg.LognormalField(sg.Exponential(variance, length)), (np.arange(cells) + 0.5) / cells
    problem = sg.Diffusion(sg.box(0, 1, cells), kappa, 0.0, {"left": 0.0}, {"right": 1.0}, 1, 1)
    covariance = np.exp(variance) * np.expm1(variance * np.exp(-abs(x - x[:, None]) / length))
    return problem, np.array([np.exp(variance / 2), np.sqrt(covariance.mean())])


@pytest.mark.slow
@pytest.mark.parametrize(("variance", "length"), [(0.5, 0.2), pytest.param(2.0, 0.5, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "method",
    [lambda seed: sg.Galerkin(tolerance=0.06, seed=seed), lambda seed: sg.MonteCarlo(512, seed)],
    ids=["galerkin", "sampling"],
)
def test_stated_errors_are_the_true_ones(method, variance, length):
    """They are within a factor 2 of the root mean square, and 19 of 20 runs within twice a tolerance."""
    (problem, exact), errors, claims = rod(16, variance, length), [], []
    for seed in range(20):
        u = sg.solve(problem, method(seed), {"end": sg.PointValue(1.0)})
        end = u.outputs["end"]
        found = np.array([[end.mean, end.std], [u.mean([1.0])[0], u.std([1.0])[0]]])
        stated = [
            [end.error.mean, end.error.std],
            [u.standard_error([1.0], of=x)[0] for x in ("mean", "std")],
        ]
        errors.append(found - exact)
        claims.append(stated)
    ratios = np.linalg.norm(errors, axis=0) / np.linalg.norm(claims, axis=0)
    assert np.all((ratios > 0.5) & (ratios < 2)), ratios
    if isinstance(method(0), sg.Galerkin):
        assert np.sum(np.abs(errors).max(axis=(1, 2)) > 2 * 0.06 * exact[1]) <= 1


@pytest.mark.slow
def test_multilevel_meets_its_tolerance():
    problem = sg.Diffusion(
        sg.box(0, 1, 4), sg.LognormalField(sg.Exponential(0.5, 0.5)), 0.0, {"left": 0.0}, {"right": 1.0}
    )
    runs = [sg.solve(problem, sg.Multilevel(0.03, seed), {"end": sg.PointValue(1.0)}) for seed in range(8)]
    errors = np.array([u.outputs["end"].mean for u in runs]) - np.exp(0.25)
    assert np.sqrt(np.mean(errors**2)) < 1.5 * 0.03


def test_a_source_with_more_variables_than_the_solution_feels():
    """Of the nine loads on one cell, six fall on fixed nodes. u is the response for κ = 1, divided by κ."""
    mesh, source = sg.box([0, 0], [1, 1], 1, "tensor"), sg.GaussianField(sg.Exponential(1.0, 0.6))
    outputs, held = {"total": sg.Integral()}, {"left": 0.0, "right": 0.0}
    plain = sg.solve(sg.Diffusion(mesh, 1.0, source, held), sg.Exact(), outputs).outputs["total"]
    problem = sg.Diffusion(mesh, sg.LognormalField(sg.Modes([0.5])), source, held)
    total = sg.solve(problem, sg.Galerkin(tolerance=0.01), outputs).outputs["total"]
    assert total.std == pytest.approx(plain.std * np.exp(0.25), rel=0.02)


@pytest.mark.parametrize("method", [sg.Galerkin(1, 4), sg.Galerkin(tolerance=0.01)])
def test_damped_waves_under_a_lognormal_source(method):
    """With reflecting ends, an even source f gives u = f/λ²."""
    problem = sg.Helmholtz(sg.box(0, 1, 4), 2 - 1j, sg.LognormalField(sg.Modes([0.5])))
    u, mean = sg.solve(problem, method, {"total": sg.Integral()}), np.exp(0.125) / (2 - 1j) ** 2
    assert [u.mean([0.3])[0], u.outputs["total"].mean] == pytest.approx([mean, mean], rel=0.01)
    assert u.std([0.3]) == pytest.approx(abs(mean) * np.sqrt(np.expm1(0.25)), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_an_event_that_the_pilot_misses_is_waited_for(seed):
    """Plain draws of the sum Σ h/κ give its probability."""
    x = (np.arange(16) + 0.5) / 16
    covariance = 0.5 * np.exp(-abs(x - x[:, None]) / 0.1)
    logs = np.random.default_rng(0).multivariate_normal(np.zeros(16), covariance, 200_000)
    expected = np.mean(np.exp(logs).mean(axis=1) > 3.3)
    method, outputs = sg.Galerkin(tolerance=0.3, seed=seed), {"high": lambda u: u([1.0])[0] > 3.3}
    high = sg.solve(rod(16, 0.5, 0.1)[0], method, outputs).outputs["high"]
    assert abs(high.mean - expected) < 3 * high.error.mean < 3 * expected


def test_an_event_that_never_occurs_has_an_error_and_a_warning():
    method, outputs = sg.Galerkin(tolerance=0.1, max_samples=512), {"low": lambda u: u([1.0])[0] < 0}
    with pytest.warns(sg.AccuracyWarning, match="the output 'low'"):
        low = sg.solve(rod(8, 0.5, 0.5)[0], method, outputs).outputs["low"]
    assert low.mean == 0 < low.error.mean


def test_zeros_that_are_no_events_need_no_samples():
    idle = sg.Diffusion(unit_box(2), lognormal(), 0.0, {"left": 0.0})
    driven = sg.Diffusion(unit_box(2), sg.LognormalField(sg.Modes([0.3])), 1.0, {"left": 0.0})
    for problem, output in (idle, lambda u: u([0.5, 0.5])[0]), (driven, sg.Flux("top")):
        assert sg.solve(problem, sg.Galerkin(tolerance=0.05), {"zero": output}).info["samples"] == 128


@pytest.mark.parametrize("intensity", [0.0, 2.0])
def test_white_noise_is_rough_only_where_it_has_intensity(intensity):
    """All of the source flows on to the right, so the mean slope there has the variance ∫ intensity."""
    noise = sg.WhiteNoise((lambda p: intensity * (p[:, 0] < 0.25)) if intensity else 0.0)
    strip = sg.box([0, 0], [4, 1], [16, 2], "tensor")
    slope = sg.solve(sg.Diffusion(strip, 1.0, noise, {"right": 0.0})).gradient()
    assert slope.variance([3.1, 0.4])[0, 0] == pytest.approx(0.25 * intensity, rel=1e-3)
    if intensity:
        with pytest.raises(sg.InputError, match="no variance"):
            slope.variance([0.1, 0.4])


def test_only_white_values_make_a_flux_depend_on_the_mesh():
    """The flux is ∫ x·f less the head, of variance 1/3 + 1."""
    heads, outputs = {"left": 0.0, "right": sg.GaussianField(sg.Modes([1.0]))}, {"out": sg.Flux("right")}
    u = sg.solve(sg.Diffusion(unit_box(2), 1.0, sg.WhiteNoise(), heads), None, outputs)
    assert u.outputs["out"].variance == pytest.approx(4 / 3)
    with pytest.warns(sg.AccuracyWarning, match="may grow with each refinement"):
        sg.solve(sg.Diffusion(unit_box(2), dirichlet={"right": sg.WhiteNoise()}), None, outputs)
