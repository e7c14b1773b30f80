"""Eigenpairs against closed forms and against a dense Nyström matrix."""

import pickle

import gstools
import numpy as np
import pytest
import skfem
from scipy import optimize, special

import sgfem as sg
from sgfem.fields.expansions.karhunen_loeve import expansion, whole_mesh
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.quadrature import cell_patches, facet_patches

LINE, SQUARE = sg.box([0], [1], [8]), sg.box([0, 0], [1, 1], [12, 12])
POINTS = np.random.default_rng(0).random((40, 2))


def exponential_pairs(length, count):
    """Frequencies and eigenvalues of exp(−|x − y|/length) on [0, 1], from the transcendental equation."""
    roots = [
        optimize.brentq(lambda w, j=j: w + 2 * np.arctan(w * length) - j * np.pi, 0, j * np.pi)
        for j in range(1, count + 1)
    ]
    return np.array(roots), 2 * length / (1 + (np.array(roots) * length) ** 2)


def nystrom(kernel, boxes, order):
    """Eigenvalues on a union of boxes (lower corner, side), by a Gauss rule on each."""
    x, w = np.polynomial.legendre.leggauss(order)
    dim = len(boxes[0][0])
    index = np.indices((order,) * dim).reshape(dim, -1).T
    points = np.concatenate([corner + side * (1 + x[index]) / 2 for corner, side in boxes])
    roots = np.sqrt(np.concatenate([(side * w[index] / 2).prod(axis=1) for _, side in boxes]))
    return np.linalg.eigvalsh(kernel(points, points) * roots * roots[:, None])[::-1]


def gram(modes, patches, degree):
    rule = patches.rule(degree)
    values = modes(rule.flat)
    return values.T @ (values * rule.weights.reshape(-1, 1))


@pytest.mark.parametrize(
    ("lower", "published"),
    [
        (0, [0.73881081, 0.13800378, 0.04508849, 0.02132893]),
        (-1, [1.14931043, 0.39094124, 0.15704921, 0.07955658]),
    ],
)
def test_published_eigenvalues(lower, published):
    modes = sg.karhunen_loeve(sg.Exponential(1, 1), sg.box([lower], [1], [20]), 4)
    np.testing.assert_allclose(modes.eigenvalues, published, rtol=1e-6)
    assert modes.captured == pytest.approx(sum(published) / (1 - lower), rel=1e-6)


def test_a_mesh_of_eight_cells_delivers_the_hundred_modes_of_its_domain():
    w, eigenvalues = exponential_pairs(0.2, 100)
    modes, x = sg.karhunen_loeve(sg.Exponential(1, 0.2), LINE, 100), np.linspace(0, 1, 2001)
    np.testing.assert_allclose(modes.eigenvalues, eigenvalues, rtol=1e-4)
    exact = np.cos(np.outer(x, w) - np.arctan2(1, 0.2 * w)) / np.sqrt((1 + eigenvalues) / 2)
    np.testing.assert_allclose(modes(x) * np.sign(modes(0.0)), exact, atol=5e-3)
    np.testing.assert_allclose(modes.amplitudes(x), modes.eigenfunctions(x) * np.sqrt(modes.eigenvalues))


def test_a_function_that_is_not_stationary():
    brownian = sg.karhunen_loeve(lambda p, q: np.minimum(p, q.T), LINE, 10)
    w, x = (np.arange(10) + 0.5) * np.pi, np.linspace(0, 1, 11)
    np.testing.assert_allclose(brownian.eigenvalues, w**-2, rtol=1e-4)
    np.testing.assert_allclose(np.abs(brownian(x)), np.abs(2**0.5 * np.sin(np.outer(x, w))), atol=2e-3)
    assert brownian.captured == pytest.approx(2 * np.sum(w**-2), rel=1e-5)


@pytest.mark.slow
def test_fifty_matern_modes():
    kernel = sg.Matern(1, 0.5, 1.5)
    modes = sg.karhunen_loeve(kernel, SQUARE, 50)
    np.testing.assert_allclose(modes.eigenvalues, nystrom(kernel, [([0, 0], 1)], 40)[:50], rtol=1e-3)
    np.testing.assert_allclose(gram(modes, whole_mesh(SQUARE), 12), np.eye(50), atol=1e-4)
    assert (np.square(modes.amplitudes(POINTS)).sum(axis=1) <= 1).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(modes))(POINTS), modes(POINTS))


def test_a_domain_that_is_not_a_box_and_a_turned_gstools_model():
    model = gstools.Gaussian(dim=2, len_scale=[1.5, 0.7], angles=0.6)
    mesh = skfem.MeshTri.init_lshaped().refined(2)
    boxes = [([-1, -1], 1), ([-1, 0], 1), ([0, -1], 1)]
    expected = nystrom(sg.GaussianField(model).covariance, boxes, 12)[:12]
    np.testing.assert_allclose(sg.karhunen_loeve(model, mesh, 12).eigenvalues, expected, rtol=3e-4)


@pytest.mark.parametrize("kind", [skfem.MeshTet, skfem.MeshHex])
def test_three_dimensions(kind):
    kernel, ticks = sg.SquaredExponential(1, 0.5), np.linspace(0, 1, 4)
    line = nystrom(kernel, [([0], 1)], 20)
    expected = np.sort(np.einsum("i,j,k", line, line, line), axis=None)[::-1]
    modes = sg.karhunen_loeve(kernel, kind.init_tensor(ticks, ticks, ticks), 10)
    np.testing.assert_allclose(modes.eigenvalues, expected[:10], rtol=1e-3)


def test_a_region_and_a_curved_boundary():
    kernel, geometry = sg.SquaredExponential(1, 0.5), Geometry(SQUARE)
    corner = np.flatnonzero((SQUARE.p[:, SQUARE.t].mean(axis=1) < 0.5).all(axis=0))
    region = expansion(kernel, cell_patches(geometry, corner), 6)
    np.testing.assert_allclose(region.eigenvalues, nystrom(kernel, [([0, 0], 0.5)], 12)[:6], rtol=1e-4)

    disc = sg.disc(1.0, 0.1)
    circle = facet_patches(Geometry(disc), disc.boundary_facets())
    modes = expansion(kernel, circle, 9)
    np.testing.assert_allclose(modes.eigenvalues, 2 * np.pi * special.ive((np.arange(9) + 1) // 2, 4), 1e-4)
    np.testing.assert_allclose(gram(modes, circle, 8), np.eye(9), atol=1e-6)


def test_the_two_ends_of_an_interval_have_two_modes():
    ends = expansion(sg.Exponential(1, 1), facet_patches(Geometry(LINE), LINE.boundary_facets()), 5)
    np.testing.assert_allclose(ends.eigenvalues, [1 + np.exp(-1), 1 - np.exp(-1)])


@pytest.mark.slow
def test_a_long_domain_with_unequal_lengths_and_more_modes_later():
    mesh, kernel = sg.box([0, 0], [250, 50], [25, 10]), sg.Exponential(1, (500, 5))
    few, many = expansion(kernel, whole_mesh(mesh), 10), sg.karhunen_loeve(kernel, mesh, 75)
    assert many.eigenvalues[-1] > 0 and (np.diff(many.eigenvalues) <= 0).all()
    np.testing.assert_array_equal(few.eigenvalues, many.eigenvalues[:10])
    np.testing.assert_allclose(few(POINTS * [250, 50]), many(POINTS * [250, 50])[:, :10], atol=1e-15)


@pytest.mark.parametrize(("unit", "shift", "variance"), [(1e-6, 0, 1e16), (1e3, 5e6, 1e-18)])
def test_repeated_eigenvalues_have_the_same_modes_in_any_units_and_on_any_mesh(unit, shift, variance):
    plain = sg.karhunen_loeve(sg.Matern(1, 0.5, 1.5), SQUARE, 12)
    assert plain.eigenvalues[1] == pytest.approx(plain.eigenvalues[2], rel=1e-5)
    ticks = shift + unit * np.linspace(0, 1, 8)
    other = sg.karhunen_loeve(
        sg.Matern(variance, 0.5 * unit, 1.5), skfem.MeshQuad.init_tensor(ticks, ticks), 12
    )
    np.testing.assert_allclose(other.eigenvalues / variance / unit**2, plain.eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(other(shift + unit * POINTS) * unit, plain(POINTS), atol=1e-3)


@pytest.mark.slow
def test_a_thin_bar_has_the_modes_of_a_line():
    modes = sg.karhunen_loeve(sg.Exponential(1, 0.2), sg.box([0, 0, 0], [1, 1e-5, 1e-5], [200, 1, 1]), 150)
    np.testing.assert_allclose(modes.eigenvalues, 1e-10 * exponential_pairs(0.2, 150)[1], rtol=5e-2)


def test_a_low_share_is_warned_of():
    with pytest.warns(sg.AccuracyWarning, match=r"80 modes capture only 21\.\d %"):
        modes = sg.karhunen_loeve(sg.Exponential(1, 0.025), SQUARE, 80)
    # The first mode is nearly a product of sines, so its eigenvalue is nearly the spectrum there.
    assert modes.eigenvalues[0] == pytest.approx(
        2 * np.pi * 0.025**2 * (1 + 2 * (0.025 * 3) ** 2) ** -1.5, 2e-3
    )


def test_a_length_far_below_the_grid():
    modes = expansion(sg.Exponential(1, 1e-5), whole_mesh(SQUARE), 10)
    np.testing.assert_allclose(modes.eigenvalues, 2 * np.pi * 1e-10, rtol=2e-3)


def test_given_modes_are_kept_in_their_order():
    kernel = sg.Modes([lambda p: p[:, 0], 2.0, lambda p: 0.1 * p[:, 1]])
    modes = sg.karhunen_loeve(kernel, SQUARE, 2)
    np.testing.assert_array_equal(modes.amplitudes(POINTS), np.c_[POINTS[:, 0], np.full(40, 2.0)])
    np.testing.assert_allclose(modes.eigenvalues, [1 / 3, 4])
    assert modes.captured == pytest.approx(13 / 13.01)
    assert expansion(kernel, whole_mesh(SQUARE), 9).modes == 3


def test_a_field_without_variance_has_no_modes():
    for kernel in (sg.Exponential(0, 1), lambda p, q: 0 * p @ q.T):
        modes = expansion(kernel, whole_mesh(LINE), 3)
        assert modes.amplitudes([0.1, 0.2]).shape == (2, 0) and modes.captured == 1


@pytest.mark.parametrize(
    ("kernel", "modes", "reason"),
    [
        (sg.SquaredExponential(1, 1), 50, "only . above rounding"),
        (lambda p, q: 1 + p @ q.T, 3, "only 2 above rounding"),
        (sg.Modes([1.0]), 2, "only 1 above"),
        (sg.Exponential(1, 1), 0, "at least 1"),
        (sg.Exponential(1, 1), 10**6, "at most"),
        (lambda p, q: 1.0 * (np.abs(p - q.T) < 0.3), 3, "not positive semi-definite"),
        (lambda p, q: np.exp(-np.abs(p - 0.5 * q.T)), 3, "not symmetric"),
        (lambda p, q: np.nan * p @ q.T, 3, "NaN"),
    ],
)
def test_refusals(kernel, modes, reason):
    with pytest.raises(sg.InputError, match=reason):
        sg.karhunen_loeve(kernel, LINE, modes)


@pytest.mark.filterwarnings("ignore:Dimension 2 is not appropriate")
def test_a_kernel_that_is_valid_only_on_a_line_is_refused_in_the_plane():
    with pytest.raises(sg.InputError, match="not positive semi-definite"):
        sg.karhunen_loeve(gstools.Linear(dim=2, len_scale=0.3), SQUARE, 3)


def test_points_far_outside_are_refused():
    with pytest.raises(sg.InputError, match="outside the mesh"):
        sg.karhunen_loeve(sg.Exponential(1, 1), LINE, 3)(1.5)


@pytest.mark.slow
def test_five_hundred_modes():
    kernel = sg.Matern(1, 0.5, 1.5)
    modes = sg.karhunen_loeve(kernel, SQUARE, 500)
    np.testing.assert_allclose(modes.eigenvalues, nystrom(kernel, [([0, 0], 1)], 64)[:500], rtol=2e-2)
    np.testing.assert_allclose(gram(modes, whole_mesh(SQUARE), 25), np.eye(500), atol=1e-3)
    amplitudes = modes.amplitudes(POINTS)
    np.testing.assert_allclose(amplitudes @ amplitudes.T, kernel(POINTS), atol=5e-4)
