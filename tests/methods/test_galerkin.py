"""Galerkin and collocation against explicit solutions, and against each other."""

import time
from math import factorial, prod

import chaospy
import numpy as np
import pytest
from scipy.special import roots_jacobi
from twins import relative_error, tensor_gauss

import sgfem as sg

SQUARE = sg.box([0, 0], [1, 1], 8)
HALVES = SQUARE.with_subdomains({"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5})
POINTS = np.array([[0.3, 0.4], [0.62, 0.7], [0.8, 0.15]])
MODES = [lambda x: 0.4 + 0 * x[:, 0], lambda x: 0.4 * np.cos(3 * x[:, 0]), lambda x: 0.5 * x[:, -1] - 0.3]
ZERO, FLOW = {"boundary": 0.0}, {"left": 1.0, "right": 0.0}


@pytest.mark.filterwarnings("ignore:degree 1 is too low")
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_explicit_galerkin_solution_in_1d(degree):
    """Three of four modes are kept, and the system still sees the variance of the fourth."""
    x, kernel = (np.arange(10) + 0.5)[:, None] / 10, sg.Modes([*MODES, 0.2])
    problem = sg.Diffusion(
        sg.box(0, 1, 10), sg.LognormalField(kernel, 1.3), 1.0, {"left": 0.0}, {"right": 0.3}, order=1
    )
    solution = sg.solve(problem, sg.Galerkin(3, degree, rtol=1e-13, closure="mean"))
    a = np.array([mode(x) for mode in MODES])
    kept, slopes = np.sum(a**2, axis=0), np.diff(solution.coefficients, axis=0) * 10
    for alpha, slope in zip(solution.basis.terms.indices.astype(int), slopes.T, strict=True):
        powers = prod((-a_j) ** k / factorial(k) ** 0.5 for a_j, k in zip(a, alpha, strict=True))
        series = sum(kept**m / factorial(m) for m in range(degree - alpha.sum() + 1))
        np.testing.assert_allclose(
            slope, (1.3 - x[:, 0]) / 1.3 * np.exp(-(kept + 0.04) / 2) * powers * series, atol=1e-12
        )


@pytest.mark.parametrize("mesh", [sg.disc(1.0, 0.3), sg.box([0] * 3, [1] * 3, 11)])
def test_a_constant_coefficient_divides_the_unit_solution(mesh):
    s, p = 0.6, np.full((1, mesh.dim()), 0.4)
    unit = sg.solve(sg.Diffusion(mesh, 1.0, 1.0, ZERO)).mean(p)
    solution = sg.solve(
        sg.Diffusion(mesh, sg.LognormalField(sg.Modes([s]), 2.0), 1.0, ZERO), sg.Galerkin(1, 10)
    )
    assert solution.mean(p) == pytest.approx(unit * np.exp(s**2 / 2) / 2, rel=1e-7)
    assert solution.variance(p) == pytest.approx(unit**2 * np.exp(s**2) * np.expm1(s**2) / 4, rel=1e-6)
    assert solution.quantile(p, 0.975) == pytest.approx(unit * np.exp(1.959964 * s) / 2, rel=2e-3)
    assert solution.exceedance(p, unit * np.exp(s) / 2) == pytest.approx(0.158655, abs=2e-4)


def test_a_flux_has_its_exact_chaos_and_distribution():
    """Between fixed heads the head is certain, and the discharge is κ itself."""
    kappa = sg.LognormalField(sg.Modes([0.5]), 2.0, floor=1.0)
    solution = sg.solve(
        sg.Diffusion(SQUARE, kappa, dirichlet=FLOW), sg.Galerkin(1, 8), {"out": sg.Flux("right")}
    )
    out = solution.outputs["out"]
    assert solution.std(POINTS) == pytest.approx(0, abs=1e-8)
    assert (out.mean, out.variance) == pytest.approx(
        (1 + 2 * np.exp(0.125), 4 * np.exp(0.25) * np.expm1(0.25))
    )
    assert out.quantile([0.5, 0.841345]) == pytest.approx([3, 1 + 2 * np.exp(0.5)], rel=1e-4)
    assert out.exceedance(3.0) == pytest.approx(0.5, abs=1e-4)
    assert out.density(3.0) == pytest.approx(1 / np.sqrt(2 * np.pi), rel=0.01)


def by_quadrature(problem_of, counts, points=POINTS):
    """Mean and deviation from one deterministic solve at each node of a tensor Gauss rule."""
    nodes, weights = tensor_gauss(counts)
    values = np.array([sg.solve(problem_of(y)).mean(points) for y in nodes.T])
    mean = np.tensordot(weights, values, 1)
    return mean, np.sqrt(np.tensordot(weights, (values - mean) ** 2, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [sg.Galerkin(2, 6), sg.Galerkin(2, terms=60), sg.Collocation(2, 4), sg.Galerkin(tolerance=1e-4)]
)
def test_fields_by_region_with_a_floor_and_random_data_of_every_kind(method):
    small = sg.box([0, 0], [1, 1], 2).with_subdomains(
        {"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5}
    )
    west, east = (
        sg.LognormalField(sg.Modes(MODES[1:2]), floor=0.3),
        sg.LognormalField(sg.Modes(MODES[2:]), 5.0),
    )
    head = sg.GaussianField(sg.Modes([lambda x: x[:, 1]]), mean=2.0)

    def problem_of(y):
        def kappa(x):
            return 0.3 + np.exp(MODES[1](x) * y[0])

        regions = {"west": kappa, "east": lambda x: 5 * np.exp(MODES[2](x) * y[1])}
        return sg.Diffusion(small, regions, kappa, {"left": lambda x: 2 + x[:, 1] * y[2]}, {"right": 1.0})

    solution = sg.solve(
        sg.Diffusion(small, {"west": west, "east": east}, west, {"left": head}, {"right": 1.0}), method
    )
    mean, std = by_quadrature(problem_of, [5, 4, 2])
    assert relative_error(solution.mean(POINTS), mean) < 1e-4
    assert relative_error(solution.std(POINTS), std) < 2e-4


@pytest.mark.parametrize("method", [sg.Galerkin(1, 7), sg.Collocation(1, 7)])
@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_white_noise_with_a_random_coefficient(condition, method):
    """A constant κ = exp(y/2) leaves a Dirichlet solution alone, and divides a Neumann one."""
    mesh, data = sg.disc(1.0, 0.3), {condition: {"boundary": sg.WhiteNoise()}}
    solution = sg.solve(sg.Diffusion(mesh, sg.LognormalField(sg.Modes([0.5])), **data), method)
    expected = sg.solve(sg.Diffusion(mesh, **data)).covariance(POINTS / 2) * np.exp(
        0.5 * (condition == "neumann")
    )
    np.testing.assert_allclose(solution.covariance(POINTS / 2), expected, rtol=1e-4)
    assert solution.sobol(POINTS / 2).total[:, 1] == pytest.approx(1)


def test_a_white_source_is_compressed_to_what_the_solution_feels():
    problem = {"mesh": sg.box(0, 1, 60), "source": sg.WhiteNoise(), "dirichlet": ZERO}
    solution = sg.solve(
        sg.Diffusion(conductivity=sg.LognormalField(sg.Modes([0.3])), **problem), sg.Galerkin(1, 5)
    )
    assert solution.info["variables"] < 60
    assert solution.variance([0.5]) == pytest.approx(np.exp(0.18) / 48, rel=3e-3)


@pytest.mark.parametrize("method", [sg.Galerkin(1, 8), sg.Collocation(1, 8)])
def test_a_lognormal_modulus_gives_random_strain_under_load_and_random_stress_when_stretched(method):
    material, v = sg.Isotropic(young=sg.LognormalField(sg.Modes([0.4]), 10.0), poisson=0.25), 0.16
    rollers, mesh = {"left": (0.0, None), "bottom": (None, 0.0)}, sg.box([0, 0], [1, 1], 2)
    loaded = sg.solve(sg.Elasticity(mesh, material, 0.0, rollers, {"right": (10.0, 0.0)}, "stress"), method)
    stretched = sg.solve(
        sg.Elasticity(mesh, material, 0.0, {**rollers, "right": (0.1, None)}, plane="stress"), method
    )
    std = np.sqrt(np.exp(v) * np.expm1(v))
    np.testing.assert_allclose(loaded.strain().std(POINTS), [[std, std / 4, 0]] * 3, atol=1e-6)
    np.testing.assert_allclose(loaded.stress().std(POINTS), 0, atol=1e-6)
    np.testing.assert_allclose(stretched.stress().std(POINTS), [[std, 0, 0]] * 3, atol=1e-6)
    np.testing.assert_allclose(stretched.von_mises().exceedance(POINTS, np.exp(0.4)), 0.158655, atol=2e-4)


@pytest.mark.parametrize("method", [sg.Galerkin(2, 9), sg.Collocation(2, 9)])
def test_an_affine_coefficient_with_mixed_distributions(method):
    laws = [chaospy.Uniform(0, 1), chaospy.Beta(1.5, 0.5)]
    kappa = sg.AffineField(2.0, [1.0, 0.5], laws)
    solution = sg.solve(sg.Diffusion(sg.box(0, 1, 2), kappa, 0.0, {"left": 0.0}, {"right": 1.0}), method)
    (u, w), (b, v) = np.polynomial.legendre.leggauss(30), roots_jacobi(30, -0.5, 0.5)
    inverse, weights = 1 / (2 + (u[:, None] + 1) / 2 + (b + 1) / 4), np.outer(w, v) / (2 * v.sum())
    mean = np.sum(weights * inverse)
    assert (solution.mean([1.0]), solution.variance([1.0])) == pytest.approx(
        (mean, np.sum(weights * inverse**2) - mean**2), rel=1e-7
    )


def test_an_affine_coefficient_that_can_turn_negative_is_refused():
    with pytest.raises(sg.InputError, match="can turn negative"):
        sg.Diffusion(SQUARE, sg.AffineField(1.0, [0.1], chaospy.Normal()))


def test_galerkin_and_collocation_converge_to_the_same_numbers():
    problem = sg.Diffusion(SQUARE, sg.LognormalField(sg.SquaredExponential(0.3, 0.8), floor=0.1), 1.0, FLOW)
    outputs = {"out": sg.Flux("right"), "total": sg.Integral()}
    galerkin, collocation = (sg.solve(problem, m, outputs) for m in (sg.Galerkin(3, 7), sg.Collocation(3, 6)))
    np.testing.assert_allclose(galerkin.covariance(POINTS), collocation.covariance(POINTS), rtol=1e-5)
    np.testing.assert_allclose(galerkin.sobol(POINTS).total, collocation.sobol(POINTS).total, atol=1e-5)
    for name in outputs:
        assert galerkin.outputs[name].std == pytest.approx(collocation.outputs[name].std, rel=1e-5)


def test_chaospy_finds_our_statistics_in_an_exported_solution():
    kappa = sg.AffineField(2.0, MODES[1:], [chaospy.Uniform(-1, 1), chaospy.Beta(2, 3)])
    problem = sg.Diffusion(SQUARE, kappa, sg.GaussianField(sg.Modes([0.2]), mean=1.0), ZERO)
    solution = sg.solve(problem, sg.Galerkin(2, 2), {"total": sg.Integral()})
    polynomial, joint = solution.to_chaospy(POINTS)
    np.testing.assert_allclose(chaospy.E(polynomial, joint), solution.mean(POINTS))
    np.testing.assert_allclose(chaospy.Std(polynomial, joint), solution.std(POINTS))
    np.testing.assert_allclose(chaospy.Sens_m(polynomial, joint).T, solution.sobol(POINTS).first, atol=1e-9)
    total = solution.outputs["total"]
    np.testing.assert_allclose(chaospy.Sens_t(*total.to_chaospy()), total.sobol().total, atol=1e-9)


def test_chosen_terms_beat_total_degree():
    problem = sg.Diffusion(SQUARE, sg.LognormalField(sg.Matern(1.0, 0.5, 1.5)), 1.0, ZERO, order=1)
    plain, chosen, truth = (
        sg.solve(problem, m).std(POINTS)
        for m in (sg.Galerkin(10, 3), sg.Galerkin(10, terms=286), sg.Galerkin(10, terms=4000))
    )
    assert relative_error(chosen, truth) < relative_error(plain, truth) / 4


def matern(variance, scale=1.0, floor=0.0):
    return sg.LognormalField(sg.Matern(variance, 0.5, 1.5), scale, floor)


@pytest.mark.filterwarnings("ignore:the modes that are kept", "ignore:degree 4 is too low")
@pytest.mark.parametrize(
    ("problem", "published"),
    [
        (lambda: sg.Diffusion(SQUARE, matern(0.25), 1.0, ZERO, order=1), 7),
        (lambda: sg.Diffusion(SQUARE, matern(4.0), 1.0, ZERO, order=1), 28),
        (lambda: sg.Diffusion(SQUARE, matern(1.0, floor=1.0), 1.0, ZERO, order=1), 14),
        (lambda: sg.Diffusion(SQUARE, matern(1.0), 1.0, {"left": 1.0}, {"top": 2.0}), 12),
        (lambda: sg.Diffusion(SQUARE, matern(1.0), neumann={"top": 2.0, "left": -2.0}), 12),
        (lambda: sg.Diffusion(HALVES, matern(1.0, {"west": 1.0, "east": 1e4}), 1.0, {"left": 0.0}), 12),
        (
            lambda: sg.Elasticity(
                SQUARE, sg.Isotropic(young=matern(1.0), poisson=0.3), (0, -1), {"left": 0.0}
            ),
            12,
        ),
        (lambda: sg.Diffusion(sg.box([0] * 3, [1] * 3, 11), matern(1.0), 1.0, FLOW), 12),
        pytest.param(
            lambda: sg.Diffusion(sg.box([0] * 3, [1] * 3, 30), matern(1.0), 1.0, FLOW, order=1),
            12,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: sg.Elasticity(
                sg.box([0] * 3, [1] * 3, 8),
                sg.Isotropic(young=matern(1.0), poisson=0.3),
                (0, -1, 0),
                {"left": 0.0},
            ),
            12,
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_iteration_counts_stay_within_three_times_those_of_the_plain_square(problem, published):
    assert sg.solve(problem(), sg.Galerkin(5, 4)).info["iterations"] <= 3 * published


def test_results_do_not_depend_on_the_number_of_threads():
    problem, results = (
        sg.Diffusion(sg.box([0, 0], [1, 1], 32), sg.LognormalField(sg.Modes(MODES)), 1.0, FLOW),
        [],
    )
    for count in (1, 3):
        sg.set_threads(count)
        try:
            results.append(sg.solve(problem, sg.Galerkin(3, 5)).coefficients)
        finally:
            sg.set_threads(None)
    assert np.array_equal(*results)


def test_a_poor_truncation_warns_with_its_share():
    problem = sg.Diffusion(SQUARE, sg.LognormalField(sg.Modes([0.3, 0.4])), 1.0, ZERO)
    with pytest.warns(sg.AccuracyWarning, match="only 36.0 % of the variance"):
        assert sg.solve(problem, sg.Galerkin(1, 2)).info["captured"] == pytest.approx(0.36)


def test_a_mesh_too_coarse_for_the_field_warns():
    problem = sg.Elasticity(SQUARE, sg.MatrixField(sg.Isotropic(young=1.0, poisson=0.3), 0.2, 0.02))
    with pytest.warns(sg.AccuracyWarning, match="too coarse for the correlation length"):
        sg.solve(problem, sg.MonteCarlo(2))


@pytest.mark.parametrize(
    "method",
    [
        sg.Galerkin(10, 5000),
        sg.Galerkin(1, 5000),
        sg.Galerkin(500, 4),
        sg.Galerkin(10, terms=10**10),
        sg.Galerkin(10, 4, memory=1e6),
        sg.Collocation(300, 5),
    ],
)
def test_a_chaos_too_large_is_refused_with_its_memory_before_any_mode_is_computed(method):
    def kernel(p, q):
        assert len(p) * len(q) < 10**4
        return np.ones((len(p), len(q)))

    with pytest.raises(sg.InputError, match=r"would need .*B of memory"):
        sg.solve(sg.Diffusion(SQUARE, sg.LognormalField(kernel), 1.0, ZERO), method)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"modes": 3},
        {"degree": 2},
        {"modes": 3, "degree": 2, "terms": 9},
        {"modes": 3, "tolerance": 0.1},
        {"modes": 0, "degree": 1},
        {"modes": 2, "degree": 1.5},
        {"tolerance": np.nan},
    ],
)
def test_options_that_do_not_fit_are_refused(options):
    with pytest.raises(sg.InputError):
        sg.Galerkin(**options)


def test_inputs_that_other_tools_failed_on():
    """39 variables at degree 3, Sobol indices, and a lognormal of mean 500 and deviation 270."""
    kappa = sg.LognormalField.from_moments(500.0, sg.Exponential(270.0**2, 2.0))
    problem = sg.Diffusion(sg.box(0, 1, 20), kappa, 0.0, {"left": 0.0}, {"right": 500.0})
    solution = sg.solve(problem, sg.Galerkin(39, 3))
    assert solution.info["terms"] == 11480
    assert solution.mean([1.0]) == pytest.approx(1 + 0.54**2, rel=2e-3)  # E[κ]·E[1/κ]
    first, total, names = solution.sobol([0.5, 1.0])
    assert first.shape == (2, 39) and len(names) == 39
    assert (
        np.all(first <= total + 1e-12) and np.all(first.sum(axis=1) <= 1) and np.all(total.sum(axis=1) >= 1)
    )


def test_the_library_is_silent_unless_asked(capsys):
    def slow(u):
        time.sleep(0.03)
        return 0.0

    problem = sg.Diffusion(SQUARE, sg.LognormalField(sg.Modes(MODES)), 1.0, ZERO)
    for progress in (False, True):
        sg.solve(problem, sg.MonteCarlo(64), {"slow": slow}, progress=progress)
        printed = capsys.readouterr()
        assert printed.out == "" and ("sampling" in printed.err) == progress


@pytest.mark.parametrize("method", [sg.Galerkin(1, 1), sg.Collocation(1, 1), sg.Galerkin(tolerance=0.02)])
def test_compressed_white_noise_keeps_what_an_output_feels(method):
    """All of the source leaves through the boundary, and its total has the variance 1."""
    solution = sg.solve(
        sg.Diffusion(SQUARE, source=sg.WhiteNoise(), dirichlet=ZERO), method, {"out": sg.Flux("boundary")}
    )
    assert solution.outputs["out"].variance == pytest.approx(1) and solution.info["captured"] > 0.99
    assert solution.info["captured"] < 1 or "samples" in solution.info  # those take the noise whole


def test_one_field_as_a_source_in_a_region_and_as_boundary_values():
    field = sg.GaussianField(sg.SquaredExponential(1.0, 1.0))
    problem = sg.Diffusion(SQUARE, source={lambda x: x[:, 0] < 0.25: field}, dirichlet={"right": field})
    np.testing.assert_allclose(
        sg.solve(problem, sg.Galerkin(12, 1)).std(POINTS), sg.solve(problem).std(POINTS), rtol=1e-3
    )


def test_one_field_as_the_modulus_and_a_whole_vector_is_ambiguous():
    field = sg.LognormalField(sg.Modes([0.3]))
    with pytest.raises(sg.InputError, match="give a tuple"):
        sg.solve(sg.Elasticity(SQUARE, sg.Isotropic(young=field, poisson=0.3), field, ZERO))


def test_a_degree_far_too_low_warns():
    with pytest.warns(sg.AccuracyWarning, match="degree 2 is too low"):
        solution = sg.solve(
            sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([2.0])), 8.0, ZERO), sg.Galerkin(1, 2)
        )
    assert solution.mean([0.5]) / np.exp(2) == pytest.approx(0.24, abs=0.005)


def test_a_thin_solid_is_not_left_to_multigrid():
    slab = sg.box([0, 0, 0], [12, 3, 0.2], [12, 4, 3], "tensor")
    material = sg.Isotropic(young=sg.LognormalField(sg.Modes([lambda x: x[:, 0] / 30])), poisson=0.2)
    assert (
        sg.solve(sg.Elasticity(slab, material, (0, 0, -1), {"left": 0.0}), sg.Galerkin(1, 3)).info[
            "iterations"
        ]
        <= 12
    )
