import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import j0, k1, zeta

import sgfem as sg
from sgfem.analytic.levy_forcing.helmholtz import HelmholtzSpace

WHITE, POISSON = sg.WhiteNoise(), sg.LevyNoise(rate=1.0, jumps=1.0)


def along(dim, distances):
    return np.outer(distances, np.eye(dim)[0])


def radial(field, distances):
    return field.covariance(along(field.dim, distances), np.zeros(field.dim))[:, 0]


def fourier(dim, roots, r):
    """The covariance for at least two roots, by Gauss rules on the radial Fourier integral."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    q = np.arange(0.05, 600, 0.1)[:, None] + 0.05 * nodes
    wave = [
        np.cos(q * r) / np.pi,
        q * j0(q * r) / (2 * np.pi),
        q * q * np.sinc(q * r / np.pi) / (2 * np.pi**2),
    ]
    return 0.05 * np.sum(
        weights * wave[dim - 1] / np.prod([np.abs(q * q - x * x) ** 2 for x in roots], axis=0)
    )


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(draws))


@pytest.mark.parametrize(
    ("dim", "wavenumber", "value"),
    [
        (1, 2 - 0.5j, 0.001219731120679812),
        (2, 2 - 0.5j, 0.030454565912728812),
        (3, 2 - 0.5j, 0.027452135009741557),
        (3, [2 - 0.5j, 1 - 0.8j], 0.0028663410867862116),
    ],
)
def test_reference_covariances(dim, wavenumber, value):
    assert_allclose(radial(HelmholtzSpace(dim, wavenumber, WHITE), [0.9]), value, rtol=1e-11)
    for unit in 1e-6, 5e6:
        scaled = HelmholtzSpace(dim, np.divide(wavenumber, unit), WHITE)
        assert_allclose(radial(scaled, [0.9 * unit]), value * unit ** (4 * np.size(wavenumber) - dim), 1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("gap", [0, 1e-14, 1e-7, 1e-3, 0.05, 0.3])
def test_repeated_and_nearly_repeated_roots(dim, gap):
    for roots in [2 - 0.5j, 2 + gap - 0.5j], [gap - 1j, -1j - gap * 1j, -1j], [1 - 1j, 1 - 1j + gap, -2j] * 2:
        expected = np.array([fourier(dim, roots, r) for r in (0, 1e-9, 0.9, 7)])
        found = radial(HelmholtzSpace(dim, roots, WHITE), [0, 1e-9, 0.9, 7])
        assert_allclose(found, expected, rtol=0, atol=1e-11 * expected[0])


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    st.integers(1, 3),
    st.lists(st.builds(complex, st.floats(0, 3), st.floats(-2, -0.2)), min_size=2, max_size=5),
)
def test_any_roots_match_the_fourier_integral(dim, roots):
    expected = np.array([fourier(dim, roots, r) for r in (0, 1.3)])
    assert_allclose(radial(HelmholtzSpace(dim, roots, WHITE), [0, 1.3]), expected, 0, 1e-10 * expected[0])


@pytest.mark.parametrize("k", [0, 1e-9])
def test_matern_limit_holds_far_out(k):
    r = np.array([1e-12, 0.5, 10, 200])
    expected = [(1 + 2 * r) * np.exp(-2 * r) / 32, r * k1(2 * r) / (8 * np.pi), np.exp(-2 * r) / (16 * np.pi)]
    for dim in 1, 2, 3:
        assert_allclose(radial(HelmholtzSpace(dim, k - 2j, WHITE), r), expected[dim - 1], rtol=1e-11)


def test_damped_wave():
    wave = HelmholtzSpace.damped_wave(3, speed=1.5, damping=0.2, omega=3.0, source=WHITE)
    assert_allclose(wave.cross_spectrum(0.9), 0.006280396594038975, rtol=1e-11)
    for omega in 1e-3, 600.0, -6e4:
        wave, e = HelmholtzSpace.damped_wave(3, 1500.0, 1e-3, omega, WHITE), abs(omega) * 1e-3 / 1500
        root = np.hypot(1, e)
        k = abs(omega) / 1500 * np.sqrt((root + 1) / 2) / root
        gamma = k * e / (1 + root)
        assert_allclose([wave.k, wave.gamma], [k, gamma], rtol=1e-12)
        expected = np.exp(-2 * gamma) * np.sinc(2 * k / np.pi) / (16 * np.pi**2 * root**2 * gamma)
        assert_allclose(wave.cross_spectrum(2.0), expected, rtol=1e-10)


def test_coefficients_with_a_repeated_root():
    field = HelmholtzSpace.from_coefficients(2, [[3, 6, 3], [-6, -6], 3], 2.0, WHITE)  # 3(Δ − 1 − ∂t)²
    assert_allclose(radial(field, [0.7]), fourier(2, [np.sqrt(-1 - 2j)] * 2, 0.7) / 9, rtol=1e-11)


def test_point_cumulants():
    whittle = HelmholtzSpace(2, -1j, POISSON, leading=-1)
    assert_allclose(whittle.cumulant([0, 0], 3), 0.01484296598574122, rtol=1e-10)
    assert_allclose(whittle.cumulant([0, 0], 4), 7 * zeta(3) / 8 / (2 * np.pi) ** 3, rtol=1e-10)
    for j in 2, 3, 4, 7:
        assert_allclose(HelmholtzSpace(1, -3j, POISSON).cumulant([0], j), 2 / (3 * j * (-6) ** j), rtol=1e-10)
    assert_allclose(HelmholtzSpace(3, [-1j, -1j], POISSON).cumulant([0, 0, 0], 3), 1 / (27 * 64 * np.pi**2))


def test_parts_of_a_complex_field():
    field, origin = HelmholtzSpace(3, 2 - 0.5j, POISSON), [0, 0, 0]
    pseudo = (1 / (8 * np.pi * (0.5 + 2j))).real
    assert_allclose(field.cumulant(origin, 2, "real"), (1 / (4 * np.pi) + pseudo) / 2)
    assert_allclose(field.cumulant(origin, 2, "imag"), (1 / (4 * np.pi) - pseudo) / 2)
    third = quad(lambda r: (np.exp(-r / 2) * np.sin(2 * r)) ** 3 / r, 0, 30, limit=200)[0] / (4 * np.pi) ** 2
    assert_allclose(field.cumulant(origin, 3, "imag"), third, rtol=1e-8)
    assert HelmholtzSpace(3, -1j, WHITE).cumulant(origin, 3) == 0


def test_characteristic_function_in_1d_is_two_filters():
    """Each side of the point is an Ornstein-Uhlenbeck filter, here of the rate 0.8."""
    field = HelmholtzSpace(1, -0.8j, POISSON)
    assert_allclose(field.characteristic_function([0.0], 1.3 * 1.6).real, 0.3579765837498195, rtol=1e-10)


@pytest.mark.parametrize(
    "source", [WHITE, POISSON, sg.LevyNoise.gamma(1.0, 1.0), sg.LevyNoise(0.5, 0.5, -1.0)]
)
@pytest.mark.parametrize(
    ("dim", "wavenumber", "n"),
    [(1, 2 - 0.5j, 10000), (2, -2j, 4000), pytest.param(3, [-2j, 1 - 2j], 10000, marks=pytest.mark.slow)],
)
def test_samples_have_equal_covariance_and_their_own_law(source, dim, wavenumber, n):
    field, points = HelmholtzSpace(dim, wavenumber, source), 5e6 + along(dim, [0, 0.4])
    x, y = field.sample(points, n, seed=0).T
    assert np.iscomplexobj(x) == (dim != 2)
    variance, covariance = radial(HelmholtzSpace(dim, wavenumber, WHITE), [0, 0.4])
    assert_mean(x, 0)
    assert_mean(np.abs(x) ** 2, variance)
    assert_mean(x * y.conj(), covariance)
    k2, k3, k4 = (field.cumulant(points, j, "real")[0] for j in (2, 3, 4))
    assert_mean(x.real**2, k2)
    assert_mean(x.real**3, k3)
    assert_mean(x.real**4 - 6 * k2 * x.real**2 + 3 * k2**2, k4)
    u = (1 if dim == 2 else 1 + 1j) / np.sqrt(variance)
    assert_mean(np.exp(1j * (np.conj(u) * y).real), field.characteristic_function(points, u)[1])


def test_refusals():
    for call, message in [
        (lambda: HelmholtzSpace(3, 2.0, WHITE), "without damping"),
        (lambda: HelmholtzSpace(3, [2 - 1j, 1], WHITE), "without damping"),
        (lambda: HelmholtzSpace.damped_wave(3, 1.0, 0.0, 1.0, WHITE), "without damping"),
        (lambda: HelmholtzSpace.damped_wave(3, 1.0, 0.1, 0.0, WHITE), "without damping"),
        (lambda: HelmholtzSpace.from_coefficients(1, [27, 27, 9, 1], 0.0, WHITE), "without damping"),
        (lambda: HelmholtzSpace.from_coefficients(1, [1, [0, 1]], 0.0, WHITE), "no point values"),
        (lambda: HelmholtzSpace(4, -1j, WHITE), "dim"),
        (lambda: HelmholtzSpace(2, complex(np.nan, 1), WHITE), "finite"),
        (lambda: HelmholtzSpace(2, -1j, sg.WhiteNoise(lambda x: x[:, 0])), "mesh"),
        (lambda: HelmholtzSpace(3, -1j, POISSON).cumulant([0, 0, 0], 3), "does not exist at a point in 3D"),
        (lambda: HelmholtzSpace(3, 1 - 1j, POISSON).cumulant([0, 0, 0], 4), "does not exist"),
        (lambda: HelmholtzSpace(1, 1 - 1j, POISSON).cumulant([0], 3), "part="),
        (lambda: HelmholtzSpace(1, 1 - 1j, WHITE).quantile([0], 0.5), "complex"),
        (lambda: HelmholtzSpace(1, -1j, POISSON).exceedance([0], 0.5), "not Gaussian"),
        (lambda: HelmholtzSpace(3, -1e-3j, POISSON).sample([0, 0, 0]), "WhiteNoise"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            call()
