"""Galerkin(tolerance=) against references that know nothing of it."""

from functools import cache

import chaospy
import numpy as np
import pytest
import skfem
import skfem.models
from scipy.special import ndtri
from scipy.stats import qmc
from twins import flux_problem, relative_error, tensor_gauss

import sgfem as sg
from sgfem.methods.galerkin.costs import Outlook, Prices

TOLERANCES = [5e-2, 1e-2, 1e-3]


def assert_honest(problem, tolerance, points, mean, std, seeds=8):
    """The tolerance and the estimate stand for the root mean square of the error over seeds."""
    solutions = [
        sg.solve(problem, sg.Galerkin(tolerance=tolerance, seed=seed, max_samples=10**6))
        for seed in range(seeds)
    ]
    errors = [
        max(relative_error(u.mean(points), mean), relative_error(u.std(points), std)) for u in solutions
    ]
    assert all(u.info["converged"] for u in solutions) and np.sqrt(np.mean(np.square(errors))) <= tolerance
    assert (
        1 / 3 <= np.linalg.norm([u.info["error_estimate"] for u in solutions]) / np.linalg.norm(errors) <= 3
    )


def rod(kernel, cells=50):
    return sg.Diffusion(
        sg.box(0, 1, cells), sg.LognormalField(kernel, 1.3), 1.0, {"left": 0.0}, {"right": 0.3}
    )


@pytest.mark.parametrize("seeds", [8, 40])
@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize(
    "kernel", [sg.SquaredExponential(0.8, 0.3), sg.Matern(0.8, 0.4, 1.5), sg.Exponential(0.1, 1.0)]
)
@pytest.mark.slow
def test_the_flux_problem(kernel, tolerance, seeds):
    assert_honest(rod(kernel), tolerance, *flux_problem(kernel, 50), seeds)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [5e-2, 3e-3])
def test_the_flux_problem_on_a_mesh_that_takes_the_sampler_and_the_modes_of_large_ones(tolerance):
    kernel = sg.Matern(0.5, 0.2, 1.5)
    assert_honest(rod(kernel, 1300), tolerance, *flux_problem(kernel, 1300))


MESH = sg.box([0, 0], [1, 1], 6)
CENTROIDS = MESH.p[:, MESH.t].mean(axis=1).T
SHAPES = [
    lambda x: 0.8 + 0 * x[:, 0],
    lambda x: 0.7 * np.cos(np.pi * x[:, 0]),
    lambda x: 0.5 * np.cos(np.pi * x[:, 1]),
]


def dense_moments(logs, weights, driven_by_source):
    """Of linear elements with log κ (samples, cells), by scikit-fem's cell matrices and dense solves."""
    basis = skfem.Basis(MESH, skfem.ElementTriP1())
    local = skfem.models.laplace.elemental(basis).tolocal()
    cells = np.zeros((MESH.nelements, basis.N, basis.N))
    cells[np.arange(MESH.nelements)[:, None, None], MESH.t.T[:, :, None], MESH.t.T[:, None]] = local
    x, load = MESH.p[0], skfem.models.unit_load.assemble(basis) * driven_by_source
    free, given = (x > 0) & (x < 1), (1 - x) * (x == 0) * (not driven_by_source)
    u = np.tile(given, (len(logs), 1))
    for part in np.array_split(np.arange(len(logs)), len(logs) // 2048 + 1):
        matrices = np.tensordot(np.exp(logs[part]), cells[:, free], 1)
        u[part[:, None], free] = np.linalg.solve(
            matrices[:, :, free], (load[free] - matrices @ given)[..., None]
        )[..., 0]
    mean = weights @ u
    return mean, np.sqrt(weights @ (u - mean) ** 2)


def square(kernel, driven_by_source):
    ends = {"left": 1.0 - driven_by_source, "right": 0.0}
    return sg.Diffusion(MESH, sg.LognormalField(kernel), 1.0 * driven_by_source, ends, order=1)


@cache
def three_modes(sigma, driven_by_source):
    nodes, weights = tensor_gauss([28, 20, 14])
    logs = sigma * nodes.T @ np.array([shape(CENTROIDS) for shape in SHAPES])
    kernel = sg.Modes([lambda x, shape=shape: sigma * shape(x) for shape in SHAPES])
    return square(kernel, driven_by_source), dense_moments(logs, weights, driven_by_source)


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("sigma", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("driven_by_source", [True, False])
@pytest.mark.slow
def test_three_modes_in_2d_against_tensor_quadrature(driven_by_source, sigma, tolerance):
    problem, moments = three_modes(sigma, driven_by_source)
    assert_honest(problem, tolerance, MESH.p.T, *moments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "driven_by_source"),
    [
        (sg.Matern(0.25, 0.5, 1.5), True),
        (sg.Exponential(0.25, 0.5), False),
        (sg.Matern(1.0, 0.5, 1.5), False),
        (sg.SquaredExponential(4.0, 0.7), False),
    ],
)
def test_whole_fields_in_2d_against_a_million_sobol_points(kernel, driven_by_source):
    values, vectors = np.linalg.eigh(kernel(CENTROIDS))
    normals = ndtri(qmc.Sobol(len(values), rng=0).random_base2(20) + 2.0**-31)
    logs = normals @ (vectors * np.sqrt(values.clip(0)))[:, ::-1].T
    moments = dense_moments(logs, np.full(len(logs), 1 / len(logs)), driven_by_source)
    for tolerance in TOLERANCES:
        assert_honest(square(kernel, driven_by_source), tolerance, MESH.p.T, *moments)


def test_an_affine_field_drops_the_modes_that_do_not_matter():
    modes = [lambda x, m=m: 0.5 * np.cos(np.pi * m * x[:, 0]) / m**3 for m in range(1, 61)]
    problem = sg.Diffusion(
        sg.box(0, 1, 100),
        sg.AffineField(1.0, modes, chaospy.Uniform(-1, 1)),
        0.0,
        {"left": 0.0},
        {"right": 1.0},
        order=1,
    )
    x = np.arange(1, 101) / 100
    y = 2 * qmc.Sobol(60, rng=0).random_base2(15) - 1
    u = np.cumsum(0.01 / (1 + y @ np.array([mode(x[:, None] - 0.005) for mode in modes])), axis=1)
    solution = sg.solve(problem, sg.Galerkin(tolerance=3e-3))
    assert solution.info["modes"] < 60
    assert_honest(problem, 3e-3, x, u.mean(axis=0), u.std(axis=0))


def test_a_matrix_field_to_a_tolerance():
    """With infinite lengths and a uniform flux s, the gradient is A⁻¹s, of the inverse Wishart law."""
    problem = sg.Diffusion(
        sg.box([0, 0], [1, 1], 2),
        sg.MatrixField(np.eye(2), 0.4, np.inf),
        neumann={"right": 1.0, "left": -1.0},
    )
    gradient, nu = sg.solve(problem, sg.Galerkin(tolerance=1e-3)).gradient(), 3 / 0.16
    q = nu - 2
    assert gradient.mean([0.3, 0.4])[0] == pytest.approx([1 / 0.84, 0], abs=2e-3)
    assert gradient.std([0.3, 0.4])[0] == pytest.approx(
        nu * np.sqrt(np.array([2 * q, q - 1]) / (q * (q - 1) ** 2 * (q - 3))), rel=2e-3
    )


def test_the_history_grows_and_each_solve_starts_from_the_last():
    problem, _ = three_modes(1.0, True)
    info = sg.solve(problem, sg.Galerkin(tolerance=1e-3)).info
    terms, errors = ([step[key] for step in info["history"]] for key in ("terms", "error_estimate"))
    assert terms == sorted(set(terms)) and len(terms) >= 3 and terms[-1] == info["terms"]
    assert info["error_estimate"] < errors[0] / 100
    assert (errors[-1] == info["error_estimate"]) == (info["samples"] == 128)  # those of the history
    assert (
        info["iterations"]
        < sg.solve(problem, sg.Galerkin(3, terms=terms[-1], rtol=1e-3 / 300)).info["iterations"]
    )


def test_a_small_memory_costs_samples_and_not_accuracy():
    kernel = sg.Matern(0.8, 0.4, 1.5)
    free, tight = (sg.solve(rod(kernel), sg.Galerkin(tolerance=4e-3, memory=x)) for x in (None, 1e6))
    x, _, std = flux_problem(kernel, 50)
    assert tight.info["terms"] < free.info["terms"] and tight.info["samples"] > free.info["samples"]
    assert tight.info["converged"] and relative_error(tight.std(x), std) < 8e-3


def test_a_spent_budget_says_what_was_reached_and_keeps_it():
    kernel = sg.Exponential(0.8, 0.1)
    x, _, std = flux_problem(kernel, 50)
    errors = []
    for seed in range(4):
        with pytest.warns(sg.AccuracyWarning, match="reached an estimated error of .* max_samples is 512"):
            solution = sg.solve(rod(kernel), sg.Galerkin(tolerance=1e-3, max_samples=512, seed=seed))
        assert not solution.info["converged"] and solution.info["samples"] <= 512
        errors.append((solution.info["error_estimate"], relative_error(solution.std(x), std)))
    assert 1 / 3 < np.divide(*np.linalg.norm(errors, axis=0)) < 3


@pytest.mark.slow
def test_a_sampler_that_is_less_accurate_than_the_tolerance_is_named():
    kappa = sg.LognormalField(sg.Exponential(0.1, 0.3))
    problem = sg.Diffusion(sg.box([0, 0], [1, 1], 64), kappa, 1.0, {"left": 0.0}, order=1)
    with pytest.warns(sg.AccuracyWarning) as caught:
        sg.solve(problem, sg.Galerkin(tolerance=1e-4, max_samples=128))
    assert any("the best sampler for these points" in str(warning.message) for warning in caught)


def test_the_default_method_follows_the_problem():
    def chosen(conductivity, **outputs):
        return sg.solve(
            sg.Diffusion(sg.box(0, 1, 60), conductivity, 1.0, {"left": 0.0}), outputs=outputs
        ).info["method"]

    smooth, short = (sg.LognormalField(sg.Exponential(0.3, length)) for length in (2.0, 0.02))
    assert [chosen(1.0), chosen(smooth), chosen(short)] == ["exact", "galerkin", "galerkin"]
    assert chosen(smooth, square=lambda u: u([1.0])[0] ** 2) == "monte_carlo"


@pytest.mark.slow
@pytest.mark.parametrize("sand", [1.0, sg.LognormalField(sg.Modes([0.3]))])
def test_a_soft_region_is_not_hidden_by_a_stiff_one(sand):
    clay = sg.LognormalField(sg.Modes([SHAPES[1], lambda x: x[:, 0] * x[:, 1]]), scale=1e-7)
    regions = {lambda x: x[:, 1] < 0.5: sand, lambda x: x[:, 1] > 0.5: clay}
    problem = sg.Diffusion(MESH, regions, dirichlet={"left": 0.0, "right": 1.0})
    reference, p = sg.solve(problem, sg.Collocation(2, 7)), MESH.p.T
    assert_honest(problem, 0.005, p, reference.mean(p), reference.std(p))


@pytest.mark.parametrize("variance", [0.0, 1e-9])
def test_a_field_of_little_or_no_variance(variance):
    kernel = sg.SquaredExponential(variance, 0.5)
    x, _, std = flux_problem(kernel, 10)
    np.testing.assert_allclose(sg.solve(rod(kernel, 10), sg.Galerkin(tolerance=0.01)).std(x), std, rtol=0.02)


def test_an_output_is_refined_too_and_has_its_quantiles_on_the_short_side():
    """Between fixed heads the head is certain at any degree, but the discharge is exp(2y)."""
    problem = sg.Diffusion(MESH, sg.LognormalField(sg.Modes([2.0])), dirichlet={"left": 1.0, "right": 0.0})
    coarse, fine = (
        sg.solve(problem, sg.Galerkin(tolerance=t), {"q": sg.Flux("right")}).outputs["q"] for t in (0.1, 1e-7)
    )
    assert coarse.std == pytest.approx(np.sqrt(np.exp(8) - np.exp(4)), rel=0.1)
    assert coarse.quantile(0.05) == pytest.approx(np.exp(-2 * 1.644854), rel=0.2)
    assert fine.quantile([0.05, 0.5]) == pytest.approx([np.exp(-2 * 1.644854), 1], abs=0.01)


def test_a_field_that_is_certain_has_no_modes_no_correlation_and_equal_samples():
    ends, p = {"left": 1.0, "right": 0.0}, [[0.3, 0.4], [0.6, 0.5]]
    certain = sg.solve(sg.Diffusion(MESH, 1.0, dirichlet=ends), sg.Galerkin(tolerance=0.02))
    with pytest.raises(sg.InputError, match="only 0 modes"):
        certain.karhunen_loeve(1)
    for method in (sg.Galerkin(tolerance=0.02), sg.MonteCarlo(64)):
        u = sg.solve(sg.Diffusion(MESH, sg.LognormalField(sg.Exponential(0, 0.6)), dirichlet=ends), method)
        assert np.isnan(u.correlation(p)).all()
    u = sg.solve(sg.Diffusion(MESH, sg.LognormalField(sg.Modes([1.0])), dirichlet=ends))
    np.testing.assert_allclose(u.sample(p, 100), [[0.7, 0.4]] * 100, atol=1e-6)


def test_a_chaos_of_degree_one_does_not_vouch_for_far_tails():
    end = sg.solve(rod(sg.Modes([0.1]), 4), sg.Galerkin(1, 1), {"end": sg.PointValue(1.0)}).outputs["end"]
    assert end.quantile(0.5) == pytest.approx(0.8 / 1.3, rel=0.01)
    with pytest.warns(sg.AccuracyWarning, match="raise the degree"):
        end.quantile(0.999)


def test_a_reaction_that_a_balance_nearly_fixes_is_not_drowned_by_the_linear_solver():
    """All but a thousandth of the source leaves on the left, and only that share varies."""
    problem = sg.Diffusion(
        MESH, sg.LognormalField(sg.Modes(SHAPES)), 1.0, {"left": 0.0}, robin={"right": (1e-3, 0.0)}, order=1
    )
    outputs = {side: sg.Flux(side) for side in ("left", "right")}
    u = sg.solve(problem, sg.Galerkin(tolerance=0.02, max_samples=1024), outputs)
    assert u.info["converged"] and u.outputs["left"].std == pytest.approx(u.outputs["right"].std, rel=0.02)


def test_the_cheapest_chaos_balances_its_terms_against_the_samples():
    """The least of c·n + K/n is 2·√(cK), at n = √(K/c)."""
    outlook = Outlook(10, 1e4, 50.0, 0.0, 1.0, Prices(solving=0.4, evaluating=0.0))
    assert outlook.best(15, 2000) == (pytest.approx(500, rel=0.05), pytest.approx(450, rel=1e-3))
    assert outlook.best(15, 100) == (100, pytest.approx(1090))
