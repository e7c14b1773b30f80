"""The closed forms against reference numbers and explicit formulas, at ordinary and extreme arguments."""

import json
from pathlib import Path

import gstools
import mpmath
import numpy as np
import pytest
from analytic.boundary_cases import BALL, DISC, HALF_PLANE, HALF_SPACE, PROBLEMS, as_matrix, close, plain
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import exp1, spence, wofz

import sgfem as sg
from sgfem import analytic as an

CASES = json.loads((Path(__file__).parent / "data" / "boundary-covariances.json").read_text())["cases"]
KERNELS = {"gaussian": sg.SquaredExponential, "exponential": sg.Exponential, "cauchy": sg.Cauchy}
CLASSES = {
    "laplace-dirichlet-disc": an.LaplaceDisc,
    "laplace-neumann-disc": an.NeumannDisc,
    "lame-disc": an.LameDisc,
    "laplace-dirichlet-ball": an.LaplaceBall,
    "laplace-half-plane": an.LaplaceHalfPlane,
    "lame-half-plane": an.LameHalfPlane,
    "laplace-half-space": an.LaplaceHalfSpace,
}


def reference(case, unit=1.0, modulus=1.0, wrap=lambda kernel: kernel):
    """The case's covariance, computed with all lengths times `unit` and the moduli times `modulus`."""
    noise = case["noise"]

    def data(slope=False):
        size = unit**-2 if slope else 1
        if noise["kind"] == "white":
            return sg.WhiteNoise(size * noise["intensity"] * unit ** (len(case["p"]) - 1))
        return sg.GaussianField(
            wrap(KERNELS[noise["kind"]](size * noise["variance"], unit * noise["length"]))
        )

    params = {name: value * (unit if name == "radius" else modulus) for name, value in case["params"].items()}
    if case["problem"] == "biharmonic-disc":
        solution = an.BiharmonicDisc(**params, value=data(), slope=data(slope=True))
    else:
        solution = CLASSES[case["problem"]](**params, data=data(slope="neumann" in case["problem"]))
    return solution.covariance(unit * np.array(case["p"]), unit * np.array(case["q"]))[0, 0]


def name(case):
    return f"{case['problem']}-{case['noise']['kind']}"


@pytest.mark.parametrize("case", CASES, ids=name)
def test_reference_covariances(case):
    close(reference(case), case["cov"], 1e-11)


@pytest.mark.parametrize(
    "case", {(c["problem"], "length" in c["noise"]): c for c in CASES}.values(), ids=name
)
def test_reference_covariances_in_other_units(case):
    for size in (0.01, 250.0):
        close(reference(case, size / case["params"].get("radius", 1.0), modulus=8e10), case["cov"], 1e-11)


@pytest.mark.parametrize("case", {name(c): c for c in CASES if "length" in c["noise"]}.values(), ids=name)
def test_reference_covariances_from_plain_functions_in_micrometres(case):
    close(reference(case, unit=1e-6, wrap=plain), case["cov"], 1e-10)


def rotation_like(h):
    return np.array([[h.real, h.imag], [-h.imag, h.real]])


radii = st.floats(-2, np.log10(250)).map(lambda e: 10**e)
ratios = st.sampled_from([-0.4, 0.0, 1.0, 30.0, 1111.0, np.inf])
in_disc = st.builds(lambda e, t: (1 - 10**e) * np.exp(1j * t), st.floats(-5, 0), st.floats(-np.pi, np.pi))
heights = st.floats(-5, 3).map(lambda e: 10**e)
lags = st.one_of(st.just(0.0), st.floats(-3, 3), st.floats(-1e5, 1e5))
seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def beta_of(ratio):
    return 1.0 if ratio == np.inf else (ratio + 1) / (ratio + 3)


def matches(solution, p, q, formula, a, b):
    """The covariance is formula(a, b), to 1e-9 of the two standard deviations."""
    scale = np.sqrt(np.abs(formula(a, a)).max() * np.abs(formula(b, b)).max())
    assert np.abs(solution.covariance(p, q)[0, 0] - formula(a, b)).max() <= 1e-9 * scale + 1e-300


@seeded
@given(radii, ratios, in_disc, in_disc)
def test_white_noise_on_the_disc(R, ratio, z1, z2):
    s, beta = 1.3, beta_of(ratio)

    def check(solution, formula):
        def full(a, b):
            return formula(a * np.conj(b), 1 - abs(a) ** 2, 1 - abs(b) ** 2, a, b)

        matches(solution, [R * z1.real, R * z1.imag], [R * z2.real, R * z2.imag], full, z1, z2)

    def biharmonic(w, e1, e2, *_):
        series = (1 + R**2 * e1 * e2 / 4) * (1 + w) / (1 - w) + (e1 + e2) * w / (1 - w) ** 2
        return s / (2 * np.pi * R) * (series + e1 * e2 * w * (1 + w) / (2 * (1 - w) ** 3)).real

    def lame(w, e1, e2, a, b):
        f = (2 - w) / (1 - w) ** 2
        A = ((1 + w) / (1 - w)).real + beta**2 * e1 * e2 * (4 - 3 * w + w * w) / (1 - w) ** 3
        B = beta * (e2 * a**2 * f + e1 * b**2 * np.conj(f))
        return s / (2 * np.pi * R) * (rotation_like(A) + np.array([[B.real, B.imag], [B.imag, -B.real]]))

    dirichlet, neumann = an.LaplaceDisc(R, sg.WhiteNoise(s)), an.NeumannDisc(R, sg.WhiteNoise(s))
    check(dirichlet, lambda w, *_: s / (2 * np.pi * R) * ((1 + w) / (1 - w)).real)
    check(dirichlet.gradient(), lambda w, *_: s / (np.pi * R**3) * rotation_like((1 + w) / (1 - w) ** 3))
    check(neumann.gradient(), lambda w, *_: s / (np.pi * R) * rotation_like(1 / (1 - w)))
    if min(abs(z1), abs(z2)) > 1e-2:  # scipy's dilogarithm takes 1 − w, which rounds a small w
        check(neumann, lambda w, *_: s * R / np.pi * spence(1 - w).real)
    check(an.BiharmonicDisc(R, sg.WhiteNoise(s), sg.WhiteNoise(s)), biharmonic)
    check(an.LameDisc(R, ratio * 8e10, 8e10, sg.WhiteNoise(s)), lame)
    check(an.LameDisc(R, ratio * 8e10, 8e10, sg.Polar(sg.WhiteNoise(s))), lame)


@pytest.mark.parametrize("angle", [0.0, 1e-6, 1e-3, 0.0079, 0.0081, 0.0199, 0.7, np.pi])
@pytest.mark.parametrize("gap", [1e-5, 1e-2, 0.4])
def test_white_noise_in_the_ball(gap, angle):
    R, s = 250.0, 0.8
    p, q = (
        R * (1 - gap) * np.array([0, 0, 1.0]),
        R * (1 - 2 * gap) * np.array([np.sin(angle), 0, np.cos(angle)]),
    )

    def formula(*pq):
        a, b = mpmath.matrix(pq[:3]) / R, mpmath.matrix(pq[3:]) / R
        x2 = mpmath.fdot(a, a) * mpmath.fdot(b, b)
        return s / (4 * mpmath.pi * R**2) * (1 - x2) / (1 - 2 * mpmath.fdot(a, b) + x2) ** 1.5

    def derivative(first, second, i, j):
        return float(mpmath.diff(formula, [*first, *second], [int(n in (i, 3 + j)) for n in range(6)]))

    ball = an.LaplaceBall(R, sg.WhiteNoise(s))
    with mpmath.workdps(30):
        expected = float(formula(*p, *q))
        slopes = np.array([[derivative(p, q, i, j) for j in range(3)] for i in range(3)])
        largest = derivative(q, q, 2, 2)
    assert ball.covariance(p, q)[0, 0] == pytest.approx(expected, rel=1e-7, abs=1e-12 * ball.variance(q)[0])
    assert np.abs(ball.gradient().covariance(p, q)[0, 0] - slopes).max() < 1e-9 * largest


@seeded
@given(ratios, heights, heights, lags)
def test_white_noise_and_cauchy_data_on_flat_boundaries(ratio, y1, y2, lag):
    s, v, ell, beta, mu = 1.3, 0.7, 0.4, beta_of(ratio), 8e10
    a, b = (lag, y1), (0.0, y2)

    def check(solution, formula, lift=lambda point: point):
        def full(a, b):
            return formula(a[0] - b[0], a[1] + b[1], a[1], b[1])

        matches(solution, lift(a), lift(b), full, a, b)

    def elastic(m, P, Q, spectra):
        def formula(t, Y, y1, y2):
            total = 0
            for S, length in spectra:
                G = [
                    float(mpmath.factorial(n)) / (np.pi * (Y + length - 1j * t) ** (n + 1)) for n in range(5)
                ]
                total += P @ S @ P.conj().T * G[2 * m] + beta**2 * y1 * y2 * Q @ S @ Q.conj().T * G[2 * m + 2]
                total += beta * (y1 * Q @ S @ P.conj().T + y2 * P @ S @ Q.conj().T) * G[2 * m + 1]
            return total.real

        return formula

    white, cauchy = sg.WhiteNoise(s), sg.GaussianField(sg.Cauchy(v, ell))
    check(an.LaplaceHalfPlane(white), lambda t, Y, *_: s * Y / (np.pi * (Y**2 + t**2)))
    check(
        an.LaplaceHalfPlane(white).gradient(),
        lambda t, Y, *_: 2 * s / np.pi * rotation_like((Y - 1j * t) ** -3),
    )
    check(an.LaplaceHalfPlane(cauchy), lambda t, Y, *_: v * ell * (Y + ell) / ((Y + ell) ** 2 + t**2))
    check(
        an.LaplaceHalfSpace(white),
        lambda t, Y, *_: s * Y / (2 * np.pi * (Y**2 + t**2) ** 1.5),
        lambda point: (0.6 * point[0], 0.8 * point[0], point[1]),
    )
    unequal = (cauchy, sg.GaussianField(sg.Cauchy(2.0, 3.0)))
    P = np.array([[1j, 0], [-1j * beta, beta - 1], [-1 - beta, 1j * (1 - beta)]])
    Q = np.array([[-1j, 1], [1j, -1], [2, 2j]])
    for data, spectra in [
        (white, [(s * np.eye(2), 0.0)]),
        (unequal, [(np.diag([np.pi * v * ell, 0]), ell), (np.diag([0, np.pi * 6.0]), 3.0)]),
    ]:
        solution = an.LameHalfPlane(ratio * mu, mu, data)
        check(solution, elastic(0, np.eye(2), np.array([[-1, -1j], [-1j, 1]]), spectra))
        check(solution.strain(), elastic(1, P, Q, spectra))
        if ratio < np.inf:
            D = mu * np.array([[ratio + 2, ratio, 0], [ratio, ratio + 2, 0], [0, 0, 1]])
            check(solution.stress(), elastic(1, D @ P, D @ Q, spectra))


@pytest.mark.parametrize("ratio", [-0.4, 1.0, 1111.0, np.inf])
def test_strain_energy_in_the_half_plane(ratio):
    s, mu, beta, y = 1.3, 8e10, beta_of(ratio), np.array([1e-3, 0.7, 40.0])
    volume = 0 if ratio == np.inf else ratio * (1 - beta) ** 2
    energy = an.LameHalfPlane(ratio * mu, mu, sg.WhiteNoise(s)).strain_energy(np.c_[y, y])
    assert energy == pytest.approx(
        s * mu * (volume + 3 - 2 * beta + 15 * beta**2) / (4 * np.pi * y**3), rel=1e-11
    )


@pytest.mark.parametrize("wrap", [lambda kernel: kernel, plain], ids=["built-in", "function"])
@pytest.mark.parametrize("ell", [1e-7, 1.0, 1e7])
def test_any_correlation_length_at_any_distance(ell, wrap):
    t, Y = np.meshgrid([0.0, 0.3, 40.0, 1e5], [2e-8, 1e-3, 0.5, 1e4])
    p, q = np.c_[t.ravel(), Y.ravel() / 2], np.c_[0 * Y.ravel(), Y.ravel() / 2]
    solution = an.LaplaceHalfPlane(sg.GaussianField(wrap(sg.SquaredExponential(2.0, ell))))

    def voigt(t):
        return 2 * wofz((t + 1j * Y).ravel() / (np.sqrt(2) * ell)).real

    assert np.abs((np.diag(solution.covariance(p, q)) - voigt(t)) / voigt(0 * t)).max() < 1e-10


def harmonic_extension(kernel, gap, on):
    """The variance at the distance `gap` from the boundary, as the Poisson integral of the kernel."""
    x, rim = (1 - gap) ** 2, gap * (2 - gap)
    weight = {
        "circle": lambda d: rim * (1 + x) / (np.pi * (rim**2 + x * d * d)),
        "sphere": lambda d: rim * (1 + x) * d / (2 * (rim**2 + x * d * d) ** 1.5),
        "line": lambda d: 4 * gap / (np.pi * (4 * gap**2 + d * d)),
        "plane": lambda d: 2 * gap * d / (4 * gap**2 + d * d) ** 1.5,
    }[on]

    def integrand(log):
        t = np.exp(log)
        d = 2 * np.sin(t / 2) if on == "circle" else t
        return t * weight(d) * kernel.profile(d / kernel.scales(2)[0])

    end = np.log({"circle": np.pi, "sphere": 2.0}.get(on, 1e20))
    return quad(integrand, -60, end, points=np.arange(-40.0, end, 2), epsabs=0, epsrel=1e-11, limit=200)[0]


EXTENSIONS = {
    "circle": (lambda g: an.LaplaceDisc(1.0, g), lambda gap: [1 - gap, 0]),
    "sphere": (lambda g: an.LaplaceBall(1.0, g), lambda gap: [0, 1 - gap, 0]),
    "line": (an.LaplaceHalfPlane, lambda gap: [5e6, gap]),
    "plane": (an.LaplaceHalfSpace, lambda gap: [5e6, 1, gap]),
}


@pytest.mark.parametrize("on", EXTENSIONS)
@pytest.mark.parametrize(
    "kernel",
    [
        sg.Exponential(2.0, 1e-6),
        sg.Exponential(2.0, 1e5),
        sg.Matern(2.0, 0.3, 0.2),
        sg.PowerLaw(1.0, 3.0, -0.1),
    ],
    ids=repr,
)
def test_rough_and_long_range_kernels_up_to_the_boundary(kernel, on):
    make, point = EXTENSIONS[on]
    solution = make(sg.GaussianField(kernel))
    for gap in (2.0**-30, 2.0**-10, 0.5):
        assert solution.variance(point(gap))[0] == pytest.approx(
            harmonic_extension(kernel, gap, on), rel=1e-9
        )
    assert solution.variance(point(0.0))[0] == pytest.approx(kernel.profile(np.zeros(1))[0], rel=1e-9)


@pytest.mark.parametrize(
    "problem", ["laplace-disc", "biharmonic-disc", "lame-disc", "ball", "lame-half-plane", "half-space"]
)
def test_on_the_boundary_the_solution_is_the_data(problem):
    make, inside = PROBLEMS[problem]
    p = np.random.default_rng(1).standard_normal((6, inside.shape[1]))
    p = (
        p * (np.arange(p.shape[1]) < p.shape[1] - 1)
        if "half" in problem
        else 1.7 * (p.T / np.linalg.norm(p, axis=1)).T
    )
    kernel = sg.Exponential(1.5, 0.8)
    solution = make(sg.GaussianField(kernel, mean=3.0))
    close(as_matrix(solution.covariance(p)), np.kron(kernel(p), np.eye(1 + ("lame" in problem))), 1e-9)
    assert solution.mean(p) == pytest.approx(3.0)


def test_white_neumann_data_and_slopes_leave_a_finite_variance_on_the_boundary():
    assert an.NeumannDisc(2.0, sg.WhiteNoise(3.0)).variance([0, 2.0])[0] == pytest.approx(np.pi, rel=1e-12)
    assert an.BiharmonicDisc(2.0, 1.0, sg.WhiteNoise()).variance([0, 2.0])[0] == 0


def test_the_gradient_of_smooth_data_exists_on_the_boundary():
    # Along the boundary it is −C″(0) = v·ν/((ν − 1)·ℓ²), and a harmonic function varies as much across it.
    gradient = an.LaplaceHalfPlane(sg.GaussianField(sg.Matern(2.0, 0.5, 1.25))).gradient()
    assert gradient.variance([0.3, 0.0])[0] == pytest.approx([40.0, 40.0], rel=1e-10)


@pytest.mark.parametrize("kernel", [sg.Exponential, sg.SquaredExponential, sg.Cauchy])
@pytest.mark.parametrize(("problem", "dim"), [(an.LaplaceDisc, 2), (an.LaplaceBall, 3)])
def test_data_of_infinite_length_are_one_random_constant(problem, dim, kernel):
    u = problem(1.7, sg.GaussianField(kernel(2.0, np.inf)))
    points = np.array([[0.0, 0.0, 0.0], [0.5, -0.3, 0.2], [0.0, 1.7, 0.0]])[:, :dim]
    close(u.covariance(points), np.full((3, 3), 2.0), 1e-12)
    assert np.abs(u.gradient().variance(points)).max() < 1e-20


def test_exponential_data_by_the_exponential_integral():
    z = np.array([0.02 + 0.5j, 1.0 + 3j, 0.3 - 20j])
    expected = (np.exp(-1j * z) * exp1(-1j * z) - np.exp(1j * z) * exp1(1j * z)) / (1j * np.pi)
    p = np.c_[z.imag, z.real]
    solution = an.LaplaceHalfPlane(sg.GaussianField(gstools.Exponential(dim=2, var=1.0, len_scale=1.0)))
    close(solution.covariance(p, [0.0, 0.0])[:, 0], expected.real, 1e-11)


@pytest.mark.parametrize(
    ("make", "p"),
    [(lambda g: an.LaplaceDisc(1.7, g), DISC), (lambda g: an.LaplaceBall(1.7, g), BALL),
     (an.LaplaceHalfPlane, HALF_PLANE), (an.LaplaceHalfSpace, HALF_SPACE)],
)  # fmt: skip
def test_a_gstools_model_is_the_kernel_with_the_same_formula(make, p):
    model = gstools.Matern(dim=p.shape[1], var=2.0, len_scale=0.6, nu=1.5)
    ours = make(sg.GaussianField(sg.Matern(2.0, 0.6 * np.sqrt(2), 1.5)))
    close(make(sg.GaussianField(model)).gradient().covariance(p), ours.gradient().covariance(p), 1e-9)


@pytest.mark.parametrize("on", EXTENSIONS)
def test_a_kernel_with_a_kink(on):
    class Spherical(sg.Exponential):
        def profile(self, d):
            return (1 - np.minimum(d, 1)) ** 2 * (1 + np.minimum(d, 1) / 2)

    make, point = EXTENSIONS[on]
    kernel = Spherical(1.0, 1.0)
    variance = make(sg.GaussianField(plain(kernel))).variance(point(0.125))[0]
    assert variance == pytest.approx(harmonic_extension(kernel, 0.125, on), rel=1e-9)
