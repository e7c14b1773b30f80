"""Sums of kernels, turned and separable ones, layers, and a tensor times a scalar field."""

import gstools
import numpy as np
import pytest
from scipy.optimize import brentq

import sgfem as sg
from sgfem.fields.sampling.samplers import sampler

SQUARE = sg.box([0, 0], [1, 1], [6, 6])
ROUGH = sg.Exponential(1.0, 0.3)


def scattered(n, dim):
    return np.random.default_rng(0).random((n, dim))


@pytest.mark.parametrize("angles", [0.7, (0.7,), (0.7, -0.4), (0.7, -0.4, 2.0)])
def test_angles_are_those_of_gstools(angles):
    lengths = (1.0, 0.4) if np.ndim(angles) == 0 else (1.0, 0.4, 0.1)
    model = gstools.Exponential(dim=len(lengths), var=2.0, len_scale=lengths, angles=angles)
    p = scattered(20, len(lengths))
    np.testing.assert_allclose(
        sg.Exponential(2.0, lengths, angles=angles)(p[0], p)[0], model.cov_spatial((p - p[0]).T)
    )


LATTICE = np.stack(np.meshgrid(*[np.linspace(0, 1, 12)] * 3), axis=-1).reshape(-1, 3)
SAMPLED = {
    "turned": (sg.Exponential(2, (0.5, 0.05), angles=0.5), scattered(1600, 2), 0.02),
    "dipping layers": (sg.Exponential(2, (np.inf, 0.1), angles=0.5), scattered(1600, 2), 1e-6),
    "constant": (sg.Exponential(2, np.inf), scattered(1600, 2), 1e-12),
    "separable": (sg.Exponential(2, (0.5, 0.1), angles=0.5, separable=True), scattered(1600, 2), 1e-10),
    "separable on a line": (sg.Exponential(2, 0.1, separable=True), scattered(1600, 1), 1e-10),
    "separable in space": (sg.Matern(2, (1, 0.3, 0.1), 0.5, separable=True), scattered(1600, 3), 1e-10),
    "separable on a lattice": (sg.Exponential(2, (1, np.inf, 0.1), separable=True), LATTICE, 1e-10),
    "nested": (sg.Exponential(0.5, 0.05) + sg.SquaredExponential(1.5, 0.5), scattered(1600, 2), 0.005),
}


@pytest.mark.parametrize(("kernel", "points", "error"), SAMPLED.values(), ids=SAMPLED)
def test_roots_have_the_covariance(kernel, points, error):
    root, columns = sampler(kernel, points), slice(0, 1600, 100)
    covariance = root.apply(root.transpose(np.eye(len(points))[:, columns]))
    np.testing.assert_allclose(covariance, kernel(points, points[columns]), atol=2 * error)


def on_interval(length, count):
    """The eigenvalues of exp(−|x − y|/length) on [0, 1], from their transcendental equation."""
    phases = [lambda w, j=j: w + 2 * np.arctan(w * length) - np.pi * j for j in range(1, count + 1)]
    waves = np.array([brentq(phase, 0, np.pi * count) for phase in phases])
    return 2 * length / (1 + (length * waves) ** 2)


def test_modes_of_a_separable_kernel_are_products():
    products = np.sort(np.outer(on_interval(0.8, 8), on_interval(0.3, 8)), axis=None)[::-1][:8]
    kernel = sg.Exponential(1.0, (0.8, 0.3), separable=True)
    with pytest.warns(sg.AccuracyWarning, match="capture only"):
        np.testing.assert_allclose(sg.karhunen_loeve(kernel, SQUARE, 8).eigenvalues, products, rtol=2e-3)


@pytest.mark.parametrize("angle", [0.0, pytest.param(0.6, marks=pytest.mark.slow)])
def test_modes_of_layers_are_those_of_a_line(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mesh = type(SQUARE)(turn @ SQUARE.p, SQUARE.t)
    pairs = sg.karhunen_loeve(sg.Exponential(1.0, (np.inf, 0.3), angles=angle), mesh, 6)
    np.testing.assert_allclose(pairs.eigenvalues, on_interval(0.3, 6), rtol=3e-3)


def test_a_sum_of_equal_lengths_is_one_kernel_in_a_closed_form(tmp_path):
    halves, whole = sg.Exponential(0.4, 0.3) + sg.Matern(0.6, 0.3, 0.5), ROUGH
    sg.analytic.LaplaceHalfPlane(sg.GaussianField(halves)).save(tmp_path / "u.h5")
    expected = sg.analytic.LaplaceHalfPlane(sg.GaussianField(whole)).variance([0.0, 0.2])
    assert sg.load(tmp_path / "u.h5").variance([0.0, 0.2]) == pytest.approx(expected, rel=1e-7)


def test_closed_forms_follow_the_angle_and_refuse_a_product(tmp_path):
    turned = sg.GaussianField(sg.SquaredExponential(1.0, (1.0, 0.3, 0.5), angles=np.pi / 6))
    sg.analytic.LaplaceHalfSpace(turned).save(tmp_path / "u.h5")
    plain = sg.analytic.LaplaceHalfSpace(sg.GaussianField(sg.SquaredExponential(1.0, (1.0, 0.3, 0.5))))
    assert sg.load(tmp_path / "u.h5").covariance([0, 0, 0.2], [0.75**0.5, 0.5, 0.2]) == pytest.approx(
        plain.covariance([0, 0, 0.2], [1, 0, 0.2]), rel=1e-6
    )
    with pytest.raises(sg.InputError, match="no closed form"):
        sg.analytic.LaplaceHalfSpace(sg.GaussianField(sg.Exponential(1.0, 0.3, separable=True)))


def test_the_warning_of_a_coarse_mesh_weighs_the_terms_and_follows_the_angle():
    def solve(kernel, cells):
        mesh = sg.box([0, 0], [1, 1], cells)
        sg.solve(sg.Diffusion(mesh, sg.LognormalField(kernel), 1.0, {"left": 0.0}), sg.MonteCarlo(16))

    solve(ROUGH + sg.Exponential(0.01, 0.001), [8, 8])
    solve(sg.Exponential(1.0, (0.05, np.inf), angles=np.pi / 2), [1, 30])
    for kernel in ROUGH + sg.Exponential(1.0, 0.001), sg.Exponential(1.0, (np.inf, 0.05), angles=np.pi / 2):
        with pytest.warns(sg.AccuracyWarning, match="too coarse"):
            solve(kernel, [1, 30])


TENSOR = np.array([[2.0, 0.6], [0.6, 0.5]])


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (sg.Galerkin(1, 8), 1e-6),
        (sg.Collocation(1, 8), 1e-6),
        (sg.Galerkin(tolerance=0.01), 0.02),
        (sg.MonteCarlo(2000), 0.1),
    ],
)
def test_a_tensor_times_one_variable_divides_the_solution(method, tolerance):
    def solve(conductivity, *method):
        return sg.solve(sg.Diffusion(SQUARE, conductivity, 1.0, {"left": 0.0}), *method)

    u, plain = solve(sg.LognormalField(sg.Modes([0.4]), TENSOR), method), solve(TENSOR).mean([0.8, 0.1])
    assert u.mean([0.8, 0.1]) == pytest.approx(plain * np.exp(0.08), rel=tolerance)
    assert u.std([0.8, 0.1]) == pytest.approx(plain * np.exp(0.08) * np.sqrt(np.expm1(0.16)), rel=tolerance)


def test_a_diagonal_tensor_is_a_stretch_of_the_domain():
    def solve(width, scale):
        kappa = sg.LognormalField(sg.Matern(0.3, (0.6 * width, 0.6), 2.5), scale).conditioned(
            [width / 3, 0.5], 1.5
        )
        problem = sg.Diffusion(sg.box([0, 0], [width, 1], [6, 6]), kappa, 1.0, {"boundary": 0.0})
        u = sg.solve(problem, sg.Galerkin(10, 2))
        return u.mean([width / 2, 0.3]), u.std([width / 2, 0.3])

    np.testing.assert_allclose(solve(3.0, np.diag([9.0, 1.0])), solve(1.0, 1.0), rtol=1e-6)


def test_a_tensor_field_has_matrices_as_values():
    kappa, plain, p = sg.LognormalField(ROUGH, TENSOR.tolist()), sg.LognormalField(ROUGH), scattered(3, 2)
    np.testing.assert_allclose(kappa.mean(p), np.exp(0.5) * np.tile(TENSOR, (3, 1, 1)))
    np.testing.assert_allclose(kappa.std(p), np.multiply.outer(plain.std(p), TENSOR))
    np.testing.assert_allclose(kappa.sample(p, 2, 0), np.multiply.outer(plain.sample(p, 2, 0), TENSOR))


def test_a_stiffness_times_a_field_is_a_random_modulus():
    kernel, unit = sg.Modes([0.2, lambda p: 0.3 * p[:, 0]]), sg.Isotropic(young=1.0, poisson=0.3)
    halves = {(lambda p: p[:, 0] < 0.5): 1.0, (lambda p: p[:, 0] > 0.5): 3.0}
    scales = {region: factor * unit.stiffness([[0, 0]])[0] for region, factor in halves.items()}
    materials = (
        sg.LognormalField(kernel, scales),
        sg.Isotropic(young=sg.LognormalField(kernel, halves), poisson=0.3),
    )
    first, second = (
        sg.solve(sg.Elasticity(SQUARE, x, (0.0, -1.0), {"left": 0.0}), sg.Galerkin(2, 2)) for x in materials
    )
    np.testing.assert_allclose(first.std([1.0, 0.3]), second.std([1.0, 0.3]), rtol=1e-6)
    np.testing.assert_allclose(first.stress().std([0.2, 0.3]), second.stress().std([0.2, 0.3]), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.Exponential(1, 0.3, angles=0.5), "length for each"),
        (lambda: sg.Exponential(1, (1, 2), angles=(0.5, 0.1)), "one number in 2D"),
        (lambda: sg.Exponential(1, (1, 2), angles=30), "radians"),
        (lambda: sg.Exponential(1, 1, separable="no"), "True or False"),
        (lambda: ROUGH + 0.1, "`noise`"),
        (lambda: sg.Cauchy(1, (1, 2)) + sg.Cauchy(1, (1, 2, 3)), "number of axes"),
        (lambda: sg.LognormalField(sg.Exponential(1, 1, separable=True)).window(2), "kernel of the distance"),
        (lambda: sg.LognormalField(sg.Exponential(1, (1, 2), angles=1)).window(2), "kernel of the distance"),
        (lambda: sg.LognormalField(ROUGH, [[1, 2], [2, 1]]), "positive definite"),
        (lambda: sg.LognormalField(ROUGH, [1, 2]), "square matrix"),
        (lambda: sg.LognormalField(ROUGH, TENSOR, floor=1.0), "leave out `floor`"),
        (lambda: sg.LognormalField(ROUGH, {"a": TENSOR, "b": 1.0}), "in every region"),
        (lambda: sg.Diffusion(SQUARE, sg.LognormalField(ROUGH, np.eye(3))), "2×2"),
        (
            lambda: sg.solve(sg.Diffusion(SQUARE, 1.0, sg.LognormalField(ROUGH, TENSOR), {"left": 0.0})),
            "matri",
        ),
    ],
)
def test_bad_structures_are_refused(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()
