"""Galerkin to a tolerance, and the closure of dropped modes, on fields that no chaos resolves."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rough_problems import PROBLEMS, Rough, reference
from twins import flux_problem, relative_error

import sgfem as sg


def errors_and_estimates(name, method):
    """The errors of the mean and of the deviation, for the field and for each output; and what is claimed."""
    problem, outputs = PROBLEMS[name].problem()
    u, (mean, std), x = sg.solve(problem, method, outputs), reference(name), problem.mesh.p.T
    errors = [(relative_error(u.mean(x).ravel(), mean[:-2]), relative_error(u.std(x).ravel(), std[:-2]))]
    errors += [
        ((output.mean - m) / s, output.std / s - 1)
        for output, m, s in zip(u.outputs.values(), mean[-2:], std[-2:], strict=True)
    ]
    return np.abs(errors), u.info


@pytest.mark.parametrize("name", ["source_0.3", "cell_0.1", "cell_3d", "modulus"])
def test_rough_problems_meet_the_tolerance(name):
    errors, info = errors_and_estimates(name, sg.Galerkin(tolerance=0.03))
    assert info["converged"] and errors.max() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0.02, 0.01])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "source_variance_3"])
def test_errors_and_their_estimates_over_twenty_seeds(name, tolerance):
    runs = [errors_and_estimates(name, sg.Galerkin(tolerance=tolerance, seed=seed)) for seed in range(20)]
    worst, estimates = np.array([(errors.max(), info["error_estimate"]) for errors, info in runs]).T
    print(
        name,
        tolerance,
        "largest",
        worst.max() / tolerance,
        np.linalg.norm([estimates, worst], axis=1) / 20**0.5,
    )
    assert all(info["converged"] for _, info in runs) and np.sum(worst > 2 * tolerance) <= 1
    assert 0.5 < np.linalg.norm(estimates) / np.linalg.norm(worst) < 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_deviation_that_rests_on_a_few_huge_samples_is_right_or_warned_of(seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        errors, info = errors_and_estimates("source_variance_3", sg.Galerkin(tolerance=0.02, seed=seed))
    print(errors.max(), info["samples"], len(caught))
    assert errors.max() < 0.04 if info["converged"] else caught


def cell(kernel, cells, dim=2, order=1, ends=("left", "right")):
    mesh = sg.box([0] * dim, [1] * dim, cells)
    return sg.Diffusion(
        mesh, sg.LognormalField(kernel), dirichlet=dict(zip(ends, (1.0, 0.0), strict=True)), order=order
    )


def closure_cases():
    """Each has a problem, its modes, and an output that is its energy."""
    layers, flux, square = sg.Exponential(1.0, (1.0, 0.05)), sg.Flux("right"), sg.box([0, 0], [1, 1], 20)
    young = sg.Isotropic(young=sg.LognormalField(sg.Exponential(0.5, 0.2)), poisson=0.3)
    plate = sg.Elasticity(square, young, (0.0, -1.0), {"left": 0.0}, order=1)
    return {
        "rod": (cell(sg.Exponential(1.0, 0.1), 200, dim=1), 10, flux),
        "source": (PROBLEMS["source_0.1"].problem()[0], 60, sg.Integral()),
        "cell": (cell(sg.Exponential(1.0, 0.3), 32), 20, flux),
        "quadratic": (cell(sg.Exponential(1.0, 0.2), 16, order=2), 20, flux),
        "along layers": (cell(layers, 32), 20, flux),
        "across layers": (cell(layers, 32, ends=("bottom", "top")), 20, sg.Flux("top")),
        "cube": (cell(sg.Exponential(1.0, 0.3), 8, dim=3), 30, flux),
        "plane strain": (plate, 20, sg.Compliance()),
    }


@pytest.mark.filterwarnings("ignore:the modes that are kept")
@pytest.mark.parametrize(
    "name", [x if x == "rod" else pytest.param(x, marks=pytest.mark.slow) for x in closure_cases()]
)
def test_the_closure_removes_the_bias_of_dropped_modes(name):
    problem, modes, energy = closure_cases()[name]
    whole, effective, arithmetic = (
        sg.solve(problem, method, {"energy": energy}).outputs["energy"].mean
        for method in (
            sg.MonteCarlo(8192, qmc=True, keep=0),
            sg.Galerkin(modes, terms=600),
            sg.Galerkin(modes, terms=600, closure="mean"),
        )
    )
    print(name, effective / whole - 1, arithmetic / whole - 1)
    assert abs(effective / whole - 1) < 0.025 < abs(arithmetic / whole - 1)


@pytest.mark.filterwarnings("ignore:the modes that are kept")
@pytest.mark.parametrize("method", [sg.Collocation(4, 3), sg.MonteCarlo(4096, modes=4, qmc=True)])
def test_the_closure_is_exact_for_the_mean_of_a_rod_under_a_given_flux(method):
    """There u depends on 1/κ alone, whose conditional mean the closure is."""
    kernel = sg.Exponential(0.5, 0.1)
    problem = sg.Diffusion(
        sg.box(0, 1, 50), sg.LognormalField(kernel, 1.3), 1.0, {"left": 0.0}, {"right": 0.3}
    )
    x, mean, _ = flux_problem(kernel, 50)
    assert relative_error(sg.solve(problem, method).mean(x), mean) < 3e-3
    assert relative_error(sg.solve(problem, replace(method, closure="mean")).mean(x), mean) > 0.1


SMALL, OUTPUTS = Rough("cell", "exponential", 1.0, 0.3, 0, cells=10).problem()
POINTS = np.array([[0.3, 0.4], [0.5, 0.5], [0.8, 0.1]])


@cache
def corrected_and_sampled():
    methods = sg.Galerkin(tolerance=0.01), sg.MonteCarlo(2**15, qmc=True)
    return [sg.solve(SMALL, method, OUTPUTS) for method in methods]


@pytest.mark.slow
def test_a_corrected_chaos_answers_as_many_samples_do():
    u, twin = corrected_and_sampled()
    np.testing.assert_allclose(
        u.covariance(POINTS), twin.covariance(POINTS), atol=0.04 * u.variance(POINTS).max()
    )
    np.testing.assert_allclose(u.quantile(POINTS, 0.9), twin.quantile(POINTS, 0.9), atol=0.015)
    np.testing.assert_allclose(u.exceedance(POINTS, 0.5), twin.exceedance(POINTS, 0.5), atol=0.025)
    np.testing.assert_allclose(u.sample(POINTS, 4000, seed=0).std(axis=0), twin.std(POINTS), rtol=0.05)
    np.testing.assert_allclose(u.karhunen_loeve(3).eigenvalues, twin.karhunen_loeve(3).eigenvalues, rtol=0.06)
    # At a tolerance of 1 %, the lowest of these quantiles scatters by 2 %.
    flux, right = (
        sg.solve(SMALL, sg.Galerkin(tolerance=0.004), OUTPUTS).outputs["whole"],
        twin.outputs["whole"],
    )
    np.testing.assert_allclose(flux.quantile([0.05, 0.5, 0.95]), right.quantile([0.05, 0.5, 0.95]), rtol=0.03)


def test_a_gradient_is_within_its_standard_errors():
    u, twin = (x.gradient() for x in corrected_and_sampled())
    x = np.random.default_rng(0).uniform(0.1, 0.9, (200, 2))
    for of in ("mean", "std"):
        scores = (getattr(u, of)(x) - getattr(twin, of)(x)) / u.standard_error(x, of=of)
        assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


def test_sobol_indices_say_what_the_chaos_leaves():
    """For a small variance the solution is linear in the field, so the modes' shares add up."""
    problem = sg.Diffusion(
        sg.box(0, 1, 100),
        sg.LognormalField(sg.Exponential(1e-4, 0.025)),
        0.0,
        {"left": 0.0},
        {"right": 1.0},
        order=1,
    )
    u = sg.solve(problem, sg.Galerkin(tolerance=0.01))
    indices = u.sobol([0.05])
    assert indices.unexplained > 0.02
    assert indices.first.sum() + indices.unexplained == pytest.approx(1, abs=0.1)


def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    method = sg.Galerkin(tolerance=0.01, checkpoint=tmp_path / "run.h5")
    with ThreadPoolExecutor(2) as pool:
        first = sg.solve(SMALL, method, OUTPUTS, pool)
    again = sg.solve(SMALL, method, OUTPUTS)
    assert again.info["resumed"] == again.info["samples"] == first.info["samples"]
    for u in (first, again):
        np.testing.assert_allclose(u.std(POINTS), corrected_and_sampled()[0].std(POINTS), rtol=1e-9)
    with pytest.raises(sg.InputError, match="belongs to another problem"):
        sg.solve(SMALL, replace(method, seed=1), OUTPUTS)


def test_an_output_that_is_a_function_is_left_to_the_samples(tmp_path):
    method = sg.Galerkin(tolerance=0.05, checkpoint=tmp_path / "run.h5")
    outputs, centre = (
        {"square": lambda u: u([0.5, 0.5])[0] ** 2},
        corrected_and_sampled()[1].outputs["centre"],
    )
    square = sg.solve(SMALL, method, outputs).outputs["square"]
    assert abs(square.mean - centre.mean**2 - centre.variance) < 3 * square.error.mean < 0.15 * square.std
    assert sg.solve(SMALL, method, outputs).info["resumed"]
