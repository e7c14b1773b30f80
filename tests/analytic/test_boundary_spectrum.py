"""Data given by a spectrum: their kernel, their use in the closed forms, and what is refused."""

import cloudpickle
import numpy as np
import pytest
from analytic.boundary_cases import PROBLEMS, circle, close
from scipy.special import eval_legendre, j1

import sgfem as sg
from sgfem import analytic as an
from sgfem.fields.covariance.kernels import Stationary
from sgfem.fields.covariance.spectrum import Spectrum

T = np.r_[0, np.geomspace(1e-9, np.pi, 60)]


def on_boundary(on, t):
    """Points at the distances or angles t from the first."""
    return {
        "line": np.c_[t, 0 * t],
        "plane": np.c_[0.6 * t, 0.8 * t, 0 * t],
        "circle": 2.5 * np.c_[np.cos(t), np.sin(t)],
        "sphere": 2.5 * np.c_[np.cos(t), 0.6 * np.sin(t), 0.8 * np.sin(t)],
    }[on]


PAIRS = {
    "exponential": ("line", lambda k: 2 / (1 + k * k), lambda t: np.exp(-t)),
    "band": ("line", lambda k: k < 4, lambda t: 4 / np.pi * np.sinc(4 * t / np.pi)),
    "narrow peak": (
        "line",
        lambda k: np.exp(-((k - 20) ** 2) / 0.02),
        lambda t: np.sqrt(0.02 / np.pi) * np.exp(-0.005 * t * t) * np.cos(20 * t),
    ),
    "long range": ("line", lambda k: np.sqrt(np.pi / k) * np.exp(-k), lambda t: ((1 - 1j * t) ** -0.5).real),
    "plane": ("plane", lambda k: 2 * np.pi * (1 + k * k) ** -1.5, lambda t: np.exp(-t)),
    "disc of waves": ("plane", lambda k: k <= 2, lambda t: j1(2 * t + 1e-20) / (np.pi * (t + 5e-21))),
    "circle": ("circle", lambda k: 1 / (1 + k * k), lambda t: np.cosh(np.pi - t) / (2 * np.sinh(np.pi))),
    "one mode": ("circle", lambda k: k == 37, lambda t: np.cos(37 * t) / np.pi),
    "chord": ("sphere", lambda n: np.where(n, 4 / (4 * n * n - 1) / (2 * n + 3), 2 / 3) * 4 * np.pi,
              lambda t: 2 - 2 * np.sin(t / 2)),
    "one degree": ("sphere", lambda n: n == 5, lambda t: 11 / (4 * np.pi) * eval_legendre(5, np.cos(t))),
}  # fmt: skip


@pytest.mark.parametrize("name", PAIRS)
def test_the_kernel_is_the_inverse_transform(name):
    on, spectrum, covariance = PAIRS[name]
    kernel, t = Spectrum(spectrum, on), T * (1 if on in ("circle", "sphere") else 4)
    p = on_boundary(on, t)
    close(kernel(p, p[:1])[:, 0], covariance(t), 1e-9)
    close(kernel.diagonal(p), covariance(0 * t), 1e-9)
    assert isinstance(kernel, Stationary) == (on in ("line", "plane"))


@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_the_kernel_finds_its_own_scale(length):
    kernel = Spectrum(lambda k: 2 * length / (1 + (k * length) ** 2), "line")
    assert kernel.scales(2) == pytest.approx([length, length], rel=0.01)
    close(kernel.profile(T), np.exp(-T * kernel.scales(2)[0] / length), 1e-9)
    copy = cloudpickle.loads(cloudpickle.dumps(kernel))
    close(copy.at_lags(np.c_[0 * T, T * length]), np.exp(-T), 1e-9)


@pytest.mark.slow
def test_a_sharp_band_at_great_distances():
    t = np.array([1.0, 3e3, 1e6])
    values = Spectrum(lambda k: k < 4, "line")(on_boundary("line", t), [[0, 0]])[:, 0]
    assert values == pytest.approx(np.sin(4 * t) / (np.pi * t), abs=1e-10)


@pytest.mark.parametrize("on", ["line", "circle"])
def test_a_matrix_spectrum_keeps_the_sign_of_the_lag(on):
    def spectrum(k):  # of g and its derivative, in very different units
        pair = np.stack([np.ones(len(k)), 1e-9j * k], axis=1)
        return np.exp(-k)[:, None, None] * pair[:, :, None] * pair.conj()[:, None]

    t = np.array([0.0, 0.4, -1.3, 3.0])
    lag, p, kernel = t[:, None] - t, on_boundary(on, t), Spectrum(spectrum, on)
    w = np.exp(1j * lag - 1)
    slope = (1j / (1 - 1j * lag) ** 2 if on == "line" else 1j * w / (1 - w) ** 2).real / np.pi
    assert kernel.channels == 2
    assert kernel.diagonal(p).shape == (4, 2, 2)
    close(kernel(p)[..., 1, 0], 1e-9 * slope, 1e-9)
    close(kernel(p)[..., 0, 1], -1e-9 * slope, 1e-9)


@pytest.mark.parametrize(
    ("problem", "on", "spectrum", "kernel"),
    [
        ("lame-half-plane", "line", lambda k: 2 / (1 + k * k), sg.Exponential(1, 1)),
        ("half-space", "plane", lambda k: 2 * np.pi * (1 + k * k) ** -1.5, sg.Exponential(1, 1)),
        ("lame-disc", "circle", lambda k: 4 * np.pi / 3 * 0.5**k / 2, sg.Cauchy(1, 1.7 / np.sqrt(2))),
        ("ball", "sphere", PAIRS["chord"][1], lambda p, q: 2 - np.linalg.norm(p[:, None] - q, axis=2) / 1.7),
    ],
)
def test_a_spectrum_and_its_kernel_give_one_solution(problem, on, spectrum, kernel):
    make, p = PROBLEMS[problem]
    expected = make(sg.GaussianField(kernel)).covariance(p)
    close(make(sg.GaussianField.from_spectrum(spectrum, on)).covariance(p), expected, 1e-10)


def test_an_irregular_spectrum_is_summed_mode_by_mode():
    solution = an.LaplaceDisc(1.0, sg.GaussianField.from_spectrum(lambda k: (k % 2) / (1 + k * k), "circle"))
    k = np.arange(1.0, 1e5, 2)
    assert solution.variance([0.999, 0])[0] == pytest.approx(
        np.sum(0.999 ** (2 * k) / (1 + k * k)) / np.pi, rel=1e-11
    )
    with pytest.raises(sg.ConvergenceError, match="oscillates"):
        solution.variance([1.0, 0])


def constant_matrix(matrix):
    return lambda k: np.exp(-k)[:, None, None] * np.array(matrix)


@pytest.mark.parametrize(
    ("spectrum", "on", "message"),
    [
        (lambda k: np.exp(-k) * (1 - k), "line", "negative"),
        (constant_matrix([[1, 2], [2, 1]]), "line", "negative eigenvalue"),
        (constant_matrix([[1, 0.5j], [0.5j, 1]]), "line", "not Hermitian"),
        (lambda k: 1j * np.exp(-k), "line", "not Hermitian"),
        (constant_matrix([[1, 0.5j], [-0.5j, 1]]), "plane", "must be real"),
        (constant_matrix([[1, 0.5j], [-0.5j, 1]]), "circle", "must be real"),
        (lambda k: 1.0, "line", "WhiteNoise"),
        (lambda k: 1 / (1 + k), "circle", "not summable at high"),
        (lambda k: 1 / (1 + k * k), "sphere", "not summable at high"),
        (lambda k: np.exp(-k) / k, "line", "not summable at low"),
        (lambda k: k**-2, "circle", "infinite at the wavenumber 0"),
        (lambda k: np.nan * k, "line", "NaN"),
        (lambda k: 0 * k, "line", "0 at every"),
        (lambda k: 1.0 if k < 1 else 0.0, "line", "must take an array"),
        (lambda k: np.array([[k, k], [k, k]]), "line", r"\(n, c, c\)"),
        (2.0, "line", "must be a function"),
        (lambda k: np.exp(-k), "lines", "Did you mean 'line'"),
    ],
)
def test_what_is_no_spectrum_is_refused(spectrum, on, message):
    with pytest.raises(sg.InputError, match=message):
        Spectrum(spectrum, on)


def test_points_must_suit_the_boundary():
    with pytest.raises(sg.InputError, match="3 coordinates"):
        Spectrum(lambda k: np.exp(-k), "sphere")(circle(1.0, 3))
    with pytest.raises(sg.InputError, match="centre"):
        Spectrum(lambda k: np.exp(-k), "circle")([[0.0, 0.0]])
