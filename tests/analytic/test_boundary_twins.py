"""The closed forms against computations in physical space, which know nothing of spectra."""

import gstools
import numpy as np
import pytest
from analytic.boundary_cases import DISC, HALF_PLANE, HALF_SPACE, PROBLEMS, as_matrix, circle, close, legendre
from scipy.integrate import quad

import sgfem as sg
from sgfem import analytic as an

R, LAM, MU = 1.7, 2.0, 0.7
BETA = (LAM + MU) / (LAM + 3 * MU)
RIM = circle(R, 256)
CORRELATED = np.array([[1.5, -0.8], [-0.8, 0.7]])
FIRST, SECOND = sg.SquaredExponential(1.2, 0.9), sg.Cauchy(0.6, 1.5)


def elastic_extension(p):
    """The matrix from displacements at RIM to those at p, by fitting Kelvin's point forces outside."""

    def kelvin(x):
        d = x[:, None] - circle(1.25 * R, 160)
        r2 = np.sum(d * d, axis=-1)[..., None, None]
        return as_matrix(-np.log(r2) / 2 * np.eye(2) + BETA * d[..., :, None] * d[..., None, :] / r2)

    return np.linalg.lstsq(kelvin(RIM).T, kelvin(p).T, rcond=1e-13)[0].T


def poisson(p, rim=RIM):
    distance = np.sum((p[:, None] - rim) ** 2, axis=-1)
    return (R**2 - np.sum(p * p, axis=1))[:, None] / distance / len(rim)


def biharmonic_extension(p, rim=RIM):
    """The matrices from the value and from the slope, by the classical integral formula."""
    e, distance = (R**2 - np.sum(p * p, axis=1))[:, None], np.sum((p[:, None] - rim) ** 2, axis=-1)
    return e**2 * (R**2 - p @ rim.T) / (R**2 * distance**2) / len(rim), -e / (2 * R) * poisson(p, rim)


def joint(kernel, components, points=RIM):
    return kernel(points)[:, :, None, None] * np.asarray(components)


def shifted(kernel, shift):
    """The spectrum on a circle of g(θ) and g(θ − shift), and their covariance at RIM."""
    modes = np.r_[np.fft.rfft(kernel(RIM[:1], RIM)[0]).real[:40] * 2 * np.pi / len(RIM), 0].clip(0)

    def spectrum(k):
        pair = np.stack([np.ones(len(k)), np.exp(-1j * k * shift)], axis=1)
        return modes[np.minimum(k, 40).astype(int), None, None] * pair[:, :, None] * pair.conj()[:, None]

    turned = RIM @ np.array([[np.cos(shift), -np.sin(shift)], [np.sin(shift), np.cos(shift)]])
    blocks = [[kernel(a, b) for b in (RIM, turned)] for a in (RIM, turned)]
    return sg.GaussianField.from_spectrum(spectrum, "circle"), np.moveaxis(blocks, (0, 1), (2, 3))


def vector_data():
    """name: (data, the covariance of their two components at RIM)"""
    g, h, both = sg.GaussianField(FIRST), sg.GaussianField(SECOND), sg.GaussianField(FIRST, 0.0, CORRELATED)
    return {
        "independent": (g, joint(FIRST, np.eye(2))),
        "unequal": ((g, h), joint(FIRST, np.diag([1, 0])) + joint(SECOND, np.diag([0, 1]))),
        "one field twice": ((g, g), joint(FIRST, np.ones((2, 2)))),
        "one component": ((2.0, h), joint(SECOND, np.diag([0, 1]))),
        "correlated": (both, joint(FIRST, CORRELATED)),
        "swapped": ((both[1], both[0]), joint(FIRST, CORRELATED[::-1, ::-1])),
        "complex spectrum": shifted(FIRST, 0.6),
    }


def in_cartesian(covariance):
    rotation = np.stack([RIM, RIM @ [[0, 1], [-1, 0]]], axis=2) / R
    return np.einsum("nia,nmab,mjb->nmij", rotation, covariance, rotation)


@pytest.mark.slow
@pytest.mark.parametrize("polar", [False, True], ids=["cartesian", "polar"])
@pytest.mark.parametrize("kind", vector_data())
def test_elastic_disc(kind, polar):
    data, covariance = vector_data()[kind]
    p = np.r_[DISC, [[0.0, 0.0]]]
    A = elastic_extension(p)
    expected = A @ as_matrix(in_cartesian(covariance) if polar else covariance) @ A.T
    close(as_matrix(an.LameDisc(R, LAM, MU, sg.Polar(data) if polar else data).covariance(p)), expected, 1e-9)


@pytest.mark.parametrize("kind", [kind for kind in vector_data() if kind != "independent"])
def test_biharmonic_disc(kind):
    data, covariance = vector_data()[kind]
    A = np.stack(biharmonic_extension(DISC), axis=2).reshape(len(DISC), -1)
    solution = an.BiharmonicDisc(R, value=data[0], slope=data[1])
    close(solution.covariance(DISC), A @ as_matrix(covariance) @ A.T, 1e-11)


LINE, LENGTHS = legendre(np.sinh(np.linspace(-14, 14, 57)), 20)


def elastic_half_plane(p):
    d = p[:, None] - np.c_[LINE, 0 * LINE]
    r2 = np.sum(d * d, axis=-1)[..., None, None]
    tensor = (1 - BETA) * np.eye(2) + 2 * BETA * d[..., :, None] * d[..., None, :] / r2
    return as_matrix(tensor * (d[..., 1] * LENGTHS)[..., None, None] / (np.pi * r2))


def test_correlated_white_noise_on_the_elastic_half_plane():
    A = elastic_half_plane(HALF_PLANE)
    expected = A @ np.kron(np.diag(0.4 / LENGTHS), CORRELATED) @ A.T
    solution = an.LameHalfPlane(LAM, MU, sg.WhiteNoise(0.4, components=CORRELATED))
    close(as_matrix(solution.covariance(HALF_PLANE)), expected, 1e-11)


def test_a_complex_spectrum_on_the_line_is_a_delay():
    def spectrum(k):
        pair = np.stack([np.ones(len(k)), np.exp(-0.7j * k)], axis=1)
        return np.pi * np.exp(-k)[:, None, None] * pair[:, :, None] * pair.conj()[:, None]

    g = sg.GaussianField.from_spectrum(spectrum, "line")  # of g(x) and g(x − 0.7), with the Cauchy kernel
    cross = an.LaplaceHalfPlane(g[0]).cross_covariance(an.LaplaceHalfPlane(g[1]), HALF_PLANE)
    x, y = HALF_PLANE.T
    height = y[:, None] + y + 1
    close(cross, height / (height**2 + (x[:, None] - x + 0.7) ** 2), 1e-11)


def test_cross_covariance_between_problems():
    both, other = sg.GaussianField(FIRST, components=CORRELATED), sg.GaussianField(SECOND)
    scalar, vector = an.LaplaceDisc(R, both[1]), an.LameDisc(R, LAM, MU, sg.Polar((both[0], other)))
    radial = CORRELATED[1, 0] * FIRST(RIM)[:, :, None] * RIM / R
    expected = (poisson(DISC) @ radial.reshape(len(RIM), -1) @ elastic_extension(DISC[::-1]).T).reshape(
        2, 2, 2
    )
    close(scalar.cross_covariance(vector, DISC, DISC[::-1]), expected, 1e-9)
    close(vector.cross_covariance(scalar, DISC[::-1], DISC), expected.swapaxes(0, 1), 1e-9)
    assert not scalar.cross_covariance(an.LaplaceDisc(R, sg.GaussianField(FIRST)), DISC).any()


ROTATED = gstools.Gaussian(dim=3, var=1.3, len_scale=[1.5, 0.6, 2.0], angles=[0.5, 0, 0])


@pytest.mark.parametrize(
    "kernel",
    [sg.Exponential(1.3, (1.5, 0.4, 9.0)), sg.SincSquared(1.3, (1.5, 0.8, np.inf)), ROTATED],
    ids=["ellipse", "sinc", "rotated"],
)
def test_anisotropic_data_on_the_half_space(kernel):
    field = sg.GaussianField(kernel)
    r, dr = legendre(np.r_[np.arange(0, 80, 1.0)], 12)
    lags = r[:, None, None] * np.c_[circle(1.0, 400), np.zeros(400)]
    mass = field.covariance.at_lags(lags) * (r * dr)[:, None] / 400
    p, q = HALF_SPACE
    height = p[2] + q[2]
    expected = np.sum(mass * height / (np.sum((lags - p + q)[..., :2] ** 2, axis=-1) + height**2) ** 1.5)
    # Along its axes the sinc kernel has a tail beyond this quadrature, of 1e-7.
    tolerance = 1e-6 if isinstance(kernel, sg.SincSquared) else 1e-10
    assert an.LaplaceHalfSpace(field).covariance(p, q)[0, 0] == pytest.approx(expected, rel=tolerance)


def test_a_kernel_of_the_arc_length():
    def kernel(p, q):
        return np.exp(-np.arccos((p @ q.T / R**2).clip(-1, 1)))

    x = 0.6**2
    expected = quad(
        lambda t: np.exp(-t) * np.sin(t) * (1 - x * x) / (1 - 2 * x * np.cos(t) + x * x) ** 1.5, 0, np.pi
    )
    variance = an.LaplaceBall(R, sg.GaussianField(kernel)).variance([0, 0.6 * R, 0])
    assert variance[0] == pytest.approx(expected[0] / 2, rel=1e-10)


def difference(function, p, step=2e-3):
    """The gradient of function(p) by central differences of fourth order; the direction comes last."""
    stencil = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    axes = step * np.eye(p.shape[1])
    return np.stack([sum(w * function(p + j * axis) for j, w in stencil.items()) for axis in axes], -1) / step


GRADIENT_CASES = [(name, FIRST) for name in PROBLEMS] + [("half-space", sg.Cauchy(1.0, (0.7, 1.2, 1.0)))]


@pytest.mark.parametrize(("problem", "kernel"), GRADIENT_CASES)
def test_gradients_are_finite_differences(problem, kernel):
    make, q = PROBLEMS[problem]
    solution = make(sg.GaussianField(kernel, mean=0.4))
    gradient = solution.gradient()
    p = q if "half" in problem else np.r_[q, 0 * q[:1]]
    close(solution.cross_covariance(gradient, q, p), difference(lambda x: solution.covariance(q, x), p), 1e-8)
    close(gradient.covariance(q, p), difference(lambda x: gradient.cross_covariance(solution, q, x), p), 1e-8)
    assert gradient.mean(p) == pytest.approx(difference(solution.mean, p), abs=1e-10)


@pytest.mark.parametrize("on", ["circle", "sphere"])
def test_the_gradient_of_matern_data_along_a_round_boundary(on):
    make, p = (an.LaplaceDisc, [R, 0]) if on == "circle" else (an.LaplaceBall, [R, 0, 0])
    for nu, length in (1.2, 0.5), (2.5, 0.01), (20.0, 0.02):
        variance = make(R, sg.GaussianField(sg.Matern(2.0, length, nu))).gradient().variance(p)[0, 1]
        assert variance == pytest.approx(2 * nu / (nu - 1) / length**2, rel=1e-8)  # −C″(0)


@pytest.mark.parametrize("lam", [-0.4 * MU, LAM, 1111 * MU])
@pytest.mark.parametrize("frame", [lambda g: g, sg.Polar], ids=["cartesian", "polar"])
def test_strain_stress_and_energy_on_the_disc_follow_from_the_gradient(frame, lam):
    solution = an.LameDisc(R, lam, MU, frame(sg.GaussianField(FIRST, 0.3, CORRELATED)))
    voigt = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])
    D = np.array([[lam + 2 * MU, lam, 0], [lam, lam + 2 * MU, 0], [0, 0, MU]])
    strain = np.einsum("aij,nmijkl,bkl->nmab", voigt, solution.gradient().covariance(DISC), voigt)
    mean = np.einsum("aij,nij->na", voigt, solution.gradient().mean(DISC))
    close(solution.strain().covariance(DISC), strain, 1e-12)
    close(solution.stress().covariance(DISC), D @ strain @ D, 1e-11)
    assert solution.stress().mean(DISC) == pytest.approx(mean @ D, abs=1e-12)
    energy = np.einsum("ab,nnab->n", D, strain) + np.einsum("na,ab,nb->n", mean, D, mean)
    close(solution.strain_energy(DISC), energy / 2, 1e-11)


@pytest.mark.parametrize(
    ("make", "p"),
    [
        (lambda lam: an.LameHalfPlane(lam, MU, sg.WhiteNoise()), HALF_PLANE),
        (lambda lam: an.LameDisc(R, lam, MU, sg.Polar((0.0, sg.WhiteNoise()))), DISC),
    ],
)
def test_incompressible_stress_is_the_limit(make, p):
    close(make(np.inf).stress().covariance(p), make(1e12).stress().covariance(p), 1e-10)
    close(make(np.inf).strain_energy(p), make(1e12).strain_energy(p), 1e-10)


def test_constant_data():
    x, y = DISC.T
    close(
        an.LameDisc(R, LAM, MU, sg.Polar((2.0, 3.0))).mean(DISC),
        np.c_[2 * x - 3 * y, 2 * y + 3 * x] / R,
        1e-14,
    )
    close(an.LameDisc(R, LAM, MU, (2.0, 3.0)).mean(DISC), [[2.0, 3.0]] * 2, 1e-14)
    close(an.BiharmonicDisc(R, 2.0, 3.0).mean(DISC), 2 + 3 * (x * x + y * y - R * R) / (2 * R), 1e-14)
    assert not an.NeumannDisc(R, sg.GaussianField(FIRST, mean=5.0)).mean(DISC).any()
    assert not an.LaplaceDisc(R, 2.0).covariance(DISC).any()
    assert not an.LaplaceDisc(R, sg.WhiteNoise(0.0)).variance([R, 0]).any()
