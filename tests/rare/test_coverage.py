"""Probabilities are unbiased over many seeds, with honest errors. On rough fields the methods agree."""

import exact_tails as exact
import numpy as np
import pytest
from formulas_of_normals import FORMULAS

import sgfem as sg
from sgfem.methods.rare.limit_state import LimitState
from sgfem.methods.rare.sides import by_lines, by_subsets
from sgfem.methods.workers import Workers

SEEDS = range(100)


def require_honest(values, errors, p):
    values, errors = np.array(values), np.array(errors)
    covered = np.sum(np.abs(values - p) <= 2 * errors)
    print(f"covered {covered}; mean {values.mean() / p:.4f}; error {errors.mean() / p:.4f}")
    assert covered >= 90
    # Where all seeds agree, only the search for the limit has an error, and that is the same in all.
    assert abs(values.mean() - p) <= max(3 * values.std() / np.sqrt(len(values)), 1e-4 * p)


def over_seeds(case, p, tolerance=0.1):
    problem, output, limits = case(p)
    results = [sg.probability(problem, output, **limits, seed=x, tolerance=tolerance) for x in SEEDS]
    return [x.value for x in results], [x.standard_error for x in results]


@pytest.mark.slow
@pytest.mark.parametrize("p", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize(
    "case", [exact.lognormal, exact.two_sided, exact.gumbel, exact.gumbel_on_lognormal, exact.thin_weak_layer]
)
def test_lines_on_finite_elements(case, p):
    require_honest(*over_seeds(case, p), p)


@pytest.mark.slow
def test_subsets_on_finite_elements():
    require_honest(*over_seeds(exact.larger_of_two, 1e-6), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "name", "p"),
    [(by_lines, name, p) for name in FORMULAS if "larger" in name or "saddle" in name for p in (1e-2, 1e-9)]
    + [(by_subsets, name, p) for name in FORMULAS if "100" not in name for p in (1e-2, 1e-6)]
    + [(by_subsets, "saddle in 100", 1e-4)],
)
def test_the_algorithms_on_formulas(algorithm, name, p):
    level = FORMULAS[name].level(p)
    with Workers(None) as workers:
        sides = [algorithm(LimitState(FORMULAS[name], level, 1), workers, 0.1, seed) for seed in SEEDS]
    require_honest([x.value for x in sides], [x.error for x in sides], p)


def rough(kind, kernel, cells):
    mesh, kappa = sg.box([0, 0], [1, 1], cells), sg.LognormalField(kernel)
    if kind == "source":
        return sg.Diffusion(mesh, kappa, 1.0, {"boundary": 0.0}, order=1), sg.Integral()
    return sg.Diffusion(mesh, kappa, dirichlet={"left": 1.0, "right": 0.0}, order=1), sg.Flux("right")


def as_function(problem, output):
    """The output without its gradient. The flow through the cell equals the energy that it dissipates."""
    model = problem.discretise()
    if isinstance(output, sg.Integral):
        weights = output.discretise(model).on_solution
        return lambda u: weights @ u.unknowns
    centroids = model.space.geometry.centroids()
    return lambda u: u.flux(centroids)[:, 0].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "levels"), [("source", (0.145, 0.32)), ("cell", (5.2, 11.5))])
def test_on_a_rough_field_sampling_lines_and_subsets_agree(kind, levels):
    problem, output = rough(kind, sg.Exponential(1.0, 0.3), 16)
    samples = sg.solve(problem, sg.MonteCarlo(200_000, keep=0), {"q": output}).outputs["q"].samples
    sampled = np.mean(samples > levels[0])
    assert 5e-4 < sampled < 2e-3
    for asked in (output, as_function(problem, output)):
        print(result := sg.probability(problem, asked, above=levels[0]))
        assert abs(result.value - sampled) < 3 * np.hypot(result.standard_error, (sampled / 200_000) ** 0.5)
    lines, subsets = (sg.probability(problem, x, above=levels[1]) for x in (output, asked))
    assert (lines.info["method"], subsets.info["method"]) == ("line_sampling", "subset_simulation")
    print(sampled, lines, subsets, subsets.info)
    assert 3e-7 < lines.value < 3e-6
    assert abs(lines.value - subsets.value) < 3 * np.hypot(lines.standard_error, subsets.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "kernel", "level"),
    [
        ("source", sg.Exponential(1.0, 0.3), 0.331),
        ("source", sg.Exponential(1.0, 0.1), 0.0925),
        ("cell", sg.Exponential(1.0, 0.3), 11.0),
        ("cell", sg.Exponential(1.0, 0.1), 3.11),
        ("cell", sg.Matern(1.0, 0.25, 1.5), 10.6),
    ],
)
def test_one_in_a_million_takes_at_most_2000_solves(kind, kernel, level):
    results = [sg.probability(*rough(kind, kernel, 32), above=level, seed=seed) for seed in range(3)]
    assert all(5e-7 < x.value < 2e-6 and x.info["converged"] and x.info["solves"] <= 2000 for x in results)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "level", "method"), [(0.05, 45.0, "subset"), (0.4, 270.0, "line")])
def test_a_weak_spot_that_may_lie_anywhere(length, level, method):
    """The resistance of a rod is a sum of lognormals. Its twin raises the field about a random cell."""
    kernel, middles, rng = sg.Exponential(2.0, length), np.arange(0.005, 1, 0.01), np.random.default_rng(0)
    covariance, heights = kernel(middles, middles), np.array([0.3, 0.6, 0.8, 1.0]) * np.log(30 * level) / 2
    W = np.linalg.cholesky(covariance) @ rng.standard_normal((100, 40_000))
    W += covariance[:, rng.integers(100, size=40_000)] * rng.choice(heights, 40_000)
    twin = (np.exp(W).mean(axis=0) > level) / np.mean(
        [np.exp(a * W - a * a).mean(axis=0) for a in heights], 0
    )
    conditions = {"dirichlet": {"right": 0.0}, "neumann": {"left": 1.0}, "order": 1}
    rod = sg.Diffusion(sg.box(0, 1, 100), sg.LognormalField(kernel), **conditions)
    result = sg.probability(rod, sg.PointValue([0.0]), above=level)
    assert abs(result.value - twin.mean()) < 3 * np.hypot(result.standard_error, twin.std() / 200)
    assert result.info["method"].startswith(method)
