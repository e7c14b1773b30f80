"""Moments, windows, bases and chaos coefficients of lognormal fields, against closed forms and quadrature."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sgfem as sg
from sgfem import LognormalField
from sgfem.fields.expansions.karhunen_loeve import whole_mesh

LINE = sg.box([0], [1], [10])
KERNEL = sg.Exponential(0.8, 0.2)
GAUSSIAN, EXPONENTIAL = sg.SquaredExponential(1, 0.2), sg.Exponential(1, 0.2)
low_share = pytest.mark.filterwarnings("ignore:.*capture only")


def gaussian_window(p):
    """The window of exp(−d²/(2·0.2²)) in any dimension."""
    return (2 / (np.pi * 0.04)) ** (p.shape[1] / 4) * np.exp(-np.square(p).sum(axis=1) / 0.04)


def test_covariance_of_the_field():
    lag = -0.2 * np.log(0.6)  # where W has the correlation 0.6
    for scale in (1.3, lambda p: np.full(len(p), 1.3)):
        field = LognormalField(KERNEL, scale, floor=0.5)
        assert field.kernel([0.0], [lag]) == pytest.approx(2.317156967059816)
        assert field.mean([0.0]) == pytest.approx(0.5 + 1.3 * np.exp(0.4))
        assert field.std([0.0]) ** 2 == pytest.approx(1.69 * np.exp(0.8) * np.expm1(0.8))


def test_the_constants_that_match_two_moments():
    field = LognormalField.from_moments(3.0, sg.Exponential(2.0, 1.0), floor=0.5)
    assert (field.k1, field.k2) == pytest.approx((2.175970699446223, np.log(1.32) ** 0.5))


def test_samples_have_the_moments_that_were_asked_for():
    values = LognormalField.from_moments(500, sg.Exponential(270**2, 1.0), floor=50).sample(
        [0, 1], 200_000, 0
    )
    np.testing.assert_allclose(values.mean(axis=0), 500, atol=2.5)
    np.testing.assert_allclose(np.cov(values.T), 270**2 * np.exp(np.eye(2) - 1), rtol=0.03)
    assert values.min() > 50


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(-15, 11), st.floats(0.01, 5), st.booleans())
def test_moments_come_back_in_any_units(power, spread, varies):
    unit, x = 10.0**power, np.array([0.0, 0.3, 1.0])
    kernel = sg.Exponential((spread * unit) ** 2, 0.5)
    mean = (lambda p: unit * (1 + p[:, 0])) if varies else unit
    field = LognormalField.from_moments(mean, kernel, 0.1 * unit)
    np.testing.assert_allclose(field.mean(x), unit * (1 + varies * x), rtol=1e-12)
    np.testing.assert_allclose(field.std(x), spread * unit, rtol=1e-12)
    np.testing.assert_allclose(field.kernel(x), kernel(x), rtol=1e-12)


def test_regions_are_resolved_by_replacing():
    field = LognormalField(KERNEL, scale={"sand": 2.0, "clay": 1e-3})
    with pytest.raises(sg.InputError, match="by region"):
        field.mean([0.0])
    assert dataclasses.replace(field, scale=2.0).mean([0.0]) == pytest.approx(2 * np.exp(0.4))


def test_chaos_coefficients():
    # The last mode brings the variance of W to 0.8, and is left out of the chaos.
    kernel = sg.Modes([0.6, -0.4, 0.3, 0.19**0.5])
    with pytest.warns(sg.AccuracyWarning, match=r"76\.[23] %"):
        chaos = LognormalField(kernel, scale=1.3, floor=0.5).chaos(LINE, 3)
    assert chaos.coefficient([2, 1, 1], 0.5) == pytest.approx(-0.04189043750976687)
    assert chaos.galerkin_coefficient([2, 1], [2, 1], 0.5) == pytest.approx(9.030427900576022)
    by_triples = sum(
        chaos.coefficient(gamma, 0.5) * LognormalField.triple_product(gamma, [2, 1], [1, 2])
        for gamma in np.ndindex(4, 4)
    )
    assert chaos.galerkin_coefficient([2, 1], [1, 2], 0.5) == pytest.approx(by_triples)
    with pytest.raises(sg.InputError, match="3 modes"):
        chaos.coefficient([0, 0, 0, 1], 0.5)


def test_triple_products_against_quadrature():
    y, weights = special.roots_hermitenorm(12)
    he = special.eval_hermitenorm(np.arange(6)[:, None], y)
    expected = np.einsum("iq,jq,kq,q->ijk", he, he, he, weights / weights.sum())
    found = [LognormalField.triple_product(*degrees) for degrees in np.ndindex(6, 6, 6)]
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-9)
    assert LognormalField.triple_product([3, 1], [4, 1], 5) == 1440


@pytest.mark.parametrize(
    ("covariance", "spectrum"),
    [(sg.Exponential(0.8, 0.5), 0.17453158594751086), (sg.PowerLaw(1.5, 2, -0.5), 0.05097196781289277)],
)
def test_spectra_of_the_two_examples(covariance, spectrum):
    window = LognormalField.from_moments(1.0, covariance).window(1)
    assert window.spectrum(3.0) == pytest.approx(spectrum, rel=1e-11)


def test_a_power_law_has_an_infinite_correlation_length_but_a_window():
    field = LognormalField.from_moments(1.0, sg.PowerLaw(1.5, 2, -0.5))
    window, x = field.window(1), np.geomspace(1e-7, 1e5, 4000)
    at_zero, near_zero = window.spectrum([0, 1e-8])
    assert at_zero == np.inf
    assert near_zero == pytest.approx(np.pi**0.5 * 1e4, rel=2e-3)  # 2·b^β·Γ(1+β)·sin(−πβ/2)·k^(−1−β)
    assert 2 * np.trapezoid(window(x) ** 2 * x, np.log(x)) == pytest.approx(np.log1p(1.5**-0.5), rel=5e-3)


def test_the_window_of_the_exponential_kernel_is_a_bessel_function():
    window = LognormalField(sg.Exponential(1, 0.5)).window(1)
    assert window(0.7) == pytest.approx(0.15511562958560238, rel=1e-10)
    x = np.array([0, 1e-5, -0.02, 3])
    np.testing.assert_allclose(window(x), 2 / np.pi * special.k0(2 * np.abs(x)), rtol=1e-8)
    assert LognormalField.from_window(window).covariance == sg.Exponential(1, 0.5)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_gaussian_windows_both_ways(dim):
    points = 0.3 * np.random.default_rng(0).random((10, dim))
    found = LognormalField(GAUSSIAN).window(dim)
    np.testing.assert_allclose(found(points), gaussian_window(points), atol=2e-6)
    field = LognormalField.from_window(gaussian_window, dim)
    np.testing.assert_allclose(field.covariance(points), GAUSSIAN(points), atol=1e-5)
    spectrum = (2 * np.pi * 0.04) ** (dim / 2) * np.exp(-0.02 * np.square(20 * points).sum(axis=1))
    for window in (found, field.window(dim)):
        np.testing.assert_allclose(window.spectrum(20 * points), spectrum, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_a_one_sided_window_in_any_units(unit):
    field = LognormalField.from_window(lambda p: (p > 0) * np.exp(-np.abs(p) / unit) * (2 / unit) ** 0.5, 1)
    x = np.array([0, 0.5, -2])
    np.testing.assert_allclose(field.covariance(unit * x, [0.0])[:, 0], np.exp(-np.abs(x)), rtol=1e-6)


@pytest.mark.parametrize(("dim", "admissible", "not_admissible"), [(2, 9000, 10_000), (3, 850, 930)])
def test_admissibility_depends_on_the_dimension(dim, admissible, not_admissible):
    LognormalField.from_moments(1, sg.Exponential(admissible, 1)).window(dim)
    field = LognormalField.from_moments(1, sg.Exponential(not_admissible, 1))
    field.window(dim - 1)
    with pytest.raises(sg.InputError, match=f"not admissible in {dim}D"):
        field.window(dim)


# The captured share with 2, 5, 10, 20 and 40 modes: its mean over [0, 1], and its value at an end.
SHARES = [
    (GAUSSIAN, "hermite", 1.0, [0.295, 0.471, 0.631, 0.794, 0.926], [0.321, 0.447, 0.629, 0.787, 0.928]),
    (GAUSSIAN, "hermite", 0.15, [0.556, 0.875, 0.997, 1.0, 1.0], [0.020, 0.334, 0.954, 1.0, 1.0]),
    (GAUSSIAN, "window", None, [0.714, 0.916, 0.920, 0.920, 0.920], [0.193, 0.483, 0.5, 0.5, 0.5]),
    (GAUSSIAN, "karhunen_loeve", None, [0.740, 0.991, 1.0, 1.0, 1.0], [0.339, 0.940, 1.0, 1.0, 1.0]),
    (EXPONENTIAL, "hermite", 1.0, [0.230, 0.358, 0.466, 0.574, 0.675], [0.250, 0.341, 0.465, 0.569, 0.677]),
    (EXPONENTIAL, "hermite", None, [0.414, 0.725, 0.881, 0.921, 0.945], [0.016, 0.190, 0.862, 0.911, 0.943]),
    (EXPONENTIAL, "window", None, [0.524, 0.757, 0.857, 0.908, 0.934], [0.135, 0.306, 0.399, 0.449, 0.475]),
    (
        EXPONENTIAL,
        "karhunen_loeve",
        None,
        [0.541, 0.79, 0.895, 0.948, 0.974],
        [0.251, 0.6, 0.793, 0.897, 0.949],
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "basis", "stretch", "means", "ends"), SHARES)
def test_shares_of_the_three_bases(kernel, basis, stretch, means, ends):
    modes = LognormalField(kernel, basis=basis, stretch=stretch).expansion(whole_mesh(LINE), 40)
    last = np.minimum([2, 5, 10, 20, 40], modes.modes) - 1
    np.testing.assert_allclose(np.cumsum(modes.eigenvalues)[last], means, atol=6e-4)
    np.testing.assert_allclose(np.cumsum(modes.amplitudes(0.0) ** 2)[last], ends, atol=6e-4)
    assert modes.captured == pytest.approx(means[-1], abs=6e-4)


@low_share
def test_exact_shares():
    assert LognormalField(EXPONENTIAL).chaos(LINE, 5).captured == pytest.approx(0.7901897399992596, rel=1e-6)
    for field in (LognormalField(GAUSSIAN), LognormalField.from_window(gaussian_window, 1)):
        chaos = dataclasses.replace(field, basis="window").chaos(LINE, 18)
        assert chaos.captured == pytest.approx(0.9202115439197135, rel=1e-6)
        np.testing.assert_allclose(chaos.captured_at([0, 1]), 0.5, rtol=1e-5)


def test_hermite_functions_in_the_plane_rebuild_the_kernel():
    kernel, mesh = sg.SquaredExponential(1, (4.0, 2.0)), sg.box([100, 0], [108, 4], [3, 3])
    points = [100, 0] + [8, 4] * np.random.default_rng(0).random((20, 2))
    amplitudes = (
        LognormalField(kernel, basis="hermite", stretch=(2.8, 1.4)).chaos(mesh, 91).amplitudes(points)
    )
    np.testing.assert_allclose(amplitudes @ amplitudes.T, kernel(points), atol=1e-3)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: LognormalField(KERNEL, scale=0), "scale must be positive"),
        (lambda: LognormalField(KERNEL, floor=np.nan), "finite"),
        (lambda: LognormalField(KERNEL, scale=lambda p: p[:, 0]).sample([-1.0]), "scale must be positive"),
        (lambda: LognormalField(KERNEL, floor=lambda p: p[:, 0]).mean([-1.0]), "floor must not"),
        (lambda: LognormalField(sg.Exponential(270**2, 1)).sample([0.0]), "from_moments"),
        (lambda: LognormalField(KERNEL, basis="hermit"), "Did you mean 'hermite'"),
        (lambda: LognormalField(KERNEL, stretch=1.0), "needs basis"),
        (lambda: LognormalField(sg.Modes([1.0]), basis="window"), "stationary"),
        (lambda: LognormalField(sg.Modes([1.0])).window(1), "stationary"),
        (lambda: LognormalField(sg.SincSquared(1, 1)).window(2), "kernel of the distance"),
        (lambda: LognormalField(KERNEL).window(4), "1, 2 or 3"),
        (lambda: LognormalField.from_moments(1, KERNEL, floor=1), "exceed the floor"),
        (lambda: LognormalField.from_moments({"sand": 1}, KERNEL), "field for each region"),
        (lambda: LognormalField.from_moments(1, sg.SquaredExponential(0.1, 1)), "no lognormal field"),
        (
            lambda: LognormalField.from_moments(1, sg.Modes([lambda p: p])).sample([-2, 2]),
            "no lognormal field",
        ),
        (lambda: LognormalField.from_window(gaussian_window), "dim"),
        (lambda: LognormalField.from_window(lambda p: 1 + 0 * p, 1), "not square integrable"),
        (lambda: LognormalField.from_window(lambda p: 0 * p, 1), "zero"),
        (
            lambda: LognormalField.from_window(lambda p: np.abs(p) < 0.2, 1, basis="window").chaos(LINE, 3),
            "another",
        ),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(sg.InputError, match=reason):
        make()
