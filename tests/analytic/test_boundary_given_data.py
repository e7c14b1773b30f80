"""The Poisson formulas: means that are functions, and covariances that are not stationary."""

import numpy as np
import pytest
from analytic.boundary_cases import BALL, DISC, HALF_PLANE, PROBLEMS, as_matrix, circle, close, legendre
from scipy.special import ive

import sgfem as sg
from sgfem import analytic as an

R, LAM, MU = 1.7, 2.0, 0.7
slow = pytest.mark.slow


def complex_of(p):
    return p[:, 0] + 1j * p[:, 1]


def vectors(z):
    return np.c_[z.real, z.imag]


RHO = np.array([0, 0.5, 0.99, 1 - 1e-6, 1 - 1e-10, 1])
Z = R * RHO * np.exp(0.7j)  # from the centre to the rim
W = np.array(
    [0.3 + 5j, 0.3 + 0.5j, 1e-3j, 2 + 1e-9j, 0.3, 0, 1e5 + 0.5j]
)  # in the half-plane and on its edge


def test_harmonic_functions_on_the_disc():
    dirichlet = an.LaplaceDisc(R, lambda p: np.exp(complex_of(p)).real)
    neumann = an.NeumannDisc(R, lambda p: (np.exp(complex_of(p)) * complex_of(p)).real / R + 3)
    for u, centre in (dirichlet, 0), (neumann, 1):
        close(u.mean(vectors(Z)), np.exp(Z).real - centre, 1e-12)
        close(u.gradient().mean(vectors(Z)), vectors(np.exp(Z).conj()), 1e-9)
        assert not u.variance(vectors(Z)).any()
        for values in u.quantile(vectors(Z), 0.9), *u.sample(vectors(Z), 2):
            close(values, np.exp(Z).real - centre, 1e-12)


def test_a_biharmonic_function():
    def u(p):
        return (complex_of(p).conj() * np.exp(complex_of(p))).real

    plate = an.BiharmonicDisc(R, u, lambda p: u(p) / R + R * np.exp(complex_of(p)).real)
    close(plate.mean(vectors(Z)), u(vectors(Z)), 1e-12)
    close(plate.gradient().mean(vectors(Z))[:, 0], (np.exp(Z) * (1 + Z.conj())).real, 1e-9)


def kolosov(phi, first, second):
    """The displacement and the stress of the potentials φ and ψ = 0, given φ′ and φ″."""

    def displacement(p):
        z = complex_of(p)
        return vectors(((LAM + 3 * MU) / (LAM + MU) * phi(z) - z * first(z).conj()) / (2 * MU))

    def stress(z):
        trace, shear = 4 * first(z).real, 2 * z.conj() * second(z)
        return np.c_[trace - shear.real, trace + shear.real, shear.imag] / 2

    return displacement, stress


@pytest.mark.parametrize("domain", ["disc", "polar", "half-plane"])
def test_displacement_stress_and_energy(domain):
    if domain == "half-plane":
        u, stress = kolosov(lambda z: 1 / (z + 1j), lambda z: -((z + 1j) ** -2), lambda z: 2 / (z + 1j) ** 3)
        z, solid = W, an.LameHalfPlane(LAM, MU, u)
    else:
        u, stress = kolosov(np.exp, np.exp, np.exp)
        polar = sg.Polar(lambda p: vectors(complex_of(u(p)) * complex_of(p).conj() / R))
        z, solid = Z, an.LameDisc(R, LAM, MU, polar if domain == "polar" else u)
    strain = np.linalg.solve([[LAM + 2 * MU, LAM, 0], [LAM, LAM + 2 * MU, 0], [0, 0, MU]], stress(z).T).T
    close(solid.mean(vectors(z)), u(vectors(z)), 1e-12)
    close(solid.strain().mean(vectors(z)), strain, 1e-9)
    close(solid.stress().mean(vectors(z)), stress(z), 1e-9)
    close(solid.strain_energy(vectors(z)), np.sum(stress(z) * strain, axis=1) / 2, 1e-9)


def test_a_jump_on_the_circle():
    turn = np.exp(-0.6999j)  # so near to the points
    u, w = an.LaplaceDisc(R, lambda p: np.sign((complex_of(p) * turn).imag)), Z * turn / R
    close(u.mean(vectors(Z)), 2 / np.pi * np.angle((1 + w) / (1 - w)), 1e-11)
    slope = 4 * turn / (np.pi * R * (1 - w * w))
    close(u.gradient().mean(vectors(Z[:4])), np.c_[slope.imag, slope.real][:4], 1e-9)


def test_a_narrow_spot_is_found():
    spot = an.LaplaceDisc(1.0, lambda p: 1.0 * (np.abs(np.angle(complex_of(p)) - 2) < 2e-4))
    assert spot.mean([0, 0])[0] == pytest.approx(2e-4 / np.pi, rel=1e-8)


ON_THE_LINE = {  # the data, and the analytic function whose real part is the solution
    "step": (lambda x: 1.0 * (x < 0.37), lambda z: -1j * np.log(z - 0.37) / np.pi),
    "far strip": (
        lambda x: 1.0 * (abs(x - 7) < 0.01),
        lambda z: -1j * np.log((z - 7.01) / (z - 6.99)) / np.pi,
    ),
    "wave": (lambda x: 2 + np.cos(x) + np.cos(x / 30), lambda z: 2 + np.exp(1j * z) + np.exp(1j * z / 30)),
    "overflowing": (lambda x: 1 / (1 + x * x) + 0 / np.cosh(x), lambda z: 1j / (z + 1j)),
    "square wave": (
        lambda x: np.sign(np.sin(x + 1)),
        lambda z: -4j / np.pi * np.arctanh(np.exp(1j * (z + 1))),
    ),
    "root": (lambda x: np.sqrt(1 - 1j * x).real, lambda z: np.sqrt(1 - 1j * z)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] if name == "square wave" else []) for name in ON_THE_LINE]
)
def test_data_on_the_line_need_not_decay(name):
    data, solution = ON_THE_LINE[name]
    u = an.LaplaceHalfPlane(lambda p: data(p[:, 0]))
    close(u.mean(vectors(W)), solution(W).real, 1e-8 if name == "root" else 1e-10)


@slow
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_any_unit_of_length_serves(unit):
    u = an.LaplaceHalfPlane(lambda p: 1e3 + np.cos(p[:, 0] / unit))
    close(unit * u.gradient().mean(unit * vectors(W[:6])), vectors((1j * np.exp(1j * W[:6])).conj()), 1e-6)


@pytest.mark.slow
def test_a_harmonic_function_in_the_ball():
    def u(p):
        return np.exp(p[:, 0]) * np.cos(p[:, 2])

    p = R * np.outer(RHO, [2, 1, 2]) / 3
    close(an.LaplaceBall(R, u).mean(p), u(p), 1e-12)
    close(an.LaplaceBall(R, u).gradient().mean(p)[:, 0], u(p), 1e-8)


@slow
@pytest.mark.parametrize("dim", [3, 4, 6])
def test_a_point_source_below_the_half_space(dim):
    up, p = np.eye(dim)[-1], np.c_[np.full((3, dim - 1), 0.3), [0.5, 1e-4, 0]]
    u = an.LaplaceHalfSpace(lambda x: np.linalg.norm(x + up, axis=1) ** (2 - dim), dim=dim)
    r = np.linalg.norm(p + up, axis=1)
    close(u.mean(p), r ** (2 - dim), 1e-7)
    close(u.gradient().mean(p), (2 - dim) * (p + up) / r[:, None] ** dim, 1e-7)


@slow
def test_edges_and_waves_on_surfaces():
    axis, y = np.array([2, 1, 2]) / 3, np.array([0.9, 0.3, 0.01])
    cap = an.LaplaceBall(1.0, lambda p: np.sign(p @ axis))
    close(cap.mean(np.outer(y, axis)), (1 - (1 - y * y) / np.hypot(1, y)) / y, 1e-6)
    for data, exact in [
        (lambda p: 1.0 * (np.hypot(p[:, 0], p[:, 1]) < 1), 1 - y / np.hypot(1, y)),
        (lambda p: 1.0 * (p[:, 0] - p[:, 1] < 0.5), np.arctan2(y, -(0.5**1.5)) / np.pi),
        (lambda p: np.cos(p[:, 0]) * np.cos(p[:, 1]), np.exp(-np.sqrt(2) * y)),
    ]:
        close(an.LaplaceHalfSpace(data).mean(np.outer(y, [0, 0, 1])), exact, 1e-6)


@pytest.mark.parametrize("problem", [name for name in PROBLEMS if name not in ("ball", "half-space")])
def test_a_mean_shifts_samples_and_quantiles(problem):
    def wave(p):
        return 1 / (1 + (p[:, 0] - 0.2) ** 2)

    make, p = PROBLEMS[problem]
    kernel = sg.Cauchy(1.0, 0.8)
    shifted, centred = make(sg.GaussianField(kernel, mean=wave)), make(sg.GaussianField(kernel))
    mean = make(wave).mean(p)
    close(shifted.quantile(p, 0.9), centred.quantile(p, 0.9) + mean, 1e-12)
    options = {"seed": 1, "method": "randomised", "terms": 4}
    close(shifted.sample(p, 2, **options), centred.sample(p, 2, **options) + mean, 1e-12)


def test_many_points_share_their_rules():
    z = R * np.random.default_rng(0).random(600) ** 0.1 * np.exp(1j * np.arange(600))
    close(an.LaplaceDisc(R, lambda p: p[:, 0] * p[:, 1]).mean(vectors(z)), z.real * z.imag, 1e-12)


@pytest.mark.parametrize(
    "problem", [pytest.param(name, marks=[slow] if name == "half-space" else []) for name in PROBLEMS]
)
def test_an_intensity_function_that_is_constant_gives_the_series(problem):
    make, p = PROBLEMS[problem]
    varying, stationary = make(sg.WhiteNoise(lambda s: np.full(len(s), 2.0))), make(sg.WhiteNoise(2.0))
    close(varying.covariance(p), stationary.covariance(p), 1e-9)
    if p.shape[1] == 2:
        rim = np.array([[0.4, 0.0]]) if "half" in problem else circle(R, 3)
        for ask in lambda u: u.gradient().variance(p), lambda u: u.cross_covariance(u.gradient(), p, rim):
            close(ask(varying), ask(stationary), 1e-9)
        close(varying.covariance(rim, p), stationary.covariance(rim, p), 1e-9)
    if "neumann" in problem:
        close(varying.covariance(rim), stationary.covariance(rim), 1e-9)


def test_noise_on_half_of_the_circle():
    u = an.LaplaceDisc(R, sg.WhiteNoise(lambda s: 3.0 * (s[:, 1] > 0.3 * s[:, 0])))
    angles, weights = legendre(np.arctan(0.3) + np.linspace(0, np.pi, 9), 24)
    kernels = (R**2 - np.sum(DISC**2, axis=1))[:, None] / abs(
        complex_of(DISC)[:, None] - R * np.exp(1j * angles)
    ) ** 2
    close(u.covariance(DISC), 3 * (kernels * weights) @ kernels.T / (4 * np.pi**2 * R), 1e-10)


def test_varying_noise_on_the_sphere():
    t, weights = legendre([-1, 1], 80)
    s = R * np.c_[np.kron(np.sqrt(1 - t * t)[:, None], circle(1, 160)), t.repeat(160)]
    kernels = (R**2 - np.sum(BALL**2, axis=1))[:, None] / np.linalg.norm(BALL[:, None] - s, axis=2) ** 3
    exact = (kernels * np.exp(s[:, 0]) * weights.repeat(160)) @ kernels.T / (160 * 8 * np.pi)
    close(an.LaplaceBall(R, sg.WhiteNoise(lambda x: np.exp(x[:, 0]))).covariance(BALL), exact, 1e-9)


def as_function(modes):
    return lambda p, q: sg.Modes(modes)(p, q)


@pytest.mark.parametrize("kernel", [sg.Modes, as_function])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_harmonic_modes_continue_as_they_are(kernel, dim):
    modes = [lambda p: 1 + p[:, 0], lambda p: np.exp(p[:, 0]) * np.sin(p[:, 1])]
    u = (an.LaplaceDisc if dim == 2 else an.LaplaceBall)(R, sg.GaussianField(kernel(modes)))
    p = np.pad(vectors(Z[[0, 1, 2, 5]]), [(0, 0), (0, dim - 2)])
    close(u.covariance(p), sg.Modes(modes)(p), 1e-10 if dim == 2 else 1e-6)
    close(u.variance(p), np.diag(sg.Modes(modes)(p)), 1e-10 if dim == 2 else 1e-6)
    slopes = np.c_[np.ones(2), modes[1](p[:2])]
    close(u.gradient().cross_covariance(u, p[:2], p)[..., 0], slopes @ sg.Modes(modes).values(p).T, 1e-6)


def test_periodic_modes_on_the_line():
    """Their covariance cos(x₁ − x₂) is bounded but does not decay."""
    u = an.LaplaceHalfPlane(
        sg.GaussianField(sg.Modes([lambda p: np.cos(p[:, 0]), lambda p: np.sin(p[:, 0])]))
    )
    x, y = HALF_PLANE.T
    close(u.covariance(HALF_PLANE), np.cos(x[:, None] - x) * np.exp(-y[:, None] - y), 1e-10)


@slow
def test_a_rough_kernel_with_a_varying_deviation():
    """The data are exp(cos θ)·g(θ), where g has the covariance exp(−2·angle), of a known spectrum.

    It has a second kink at the antipode, which no correction foresees.
    """

    def kernel(p, q):
        return np.exp((p[:, :1] + q[:, 0]) / R - 2 * np.abs(np.angle(complex_of(p)[:, None] / complex_of(q))))

    k, j = np.arange(-600, 601), np.arange(-20, 21)
    spectrum = 4 * (1 - (-1.0) ** k * np.exp(-2 * np.pi)) / (4 + k * k)
    z, n = np.array([0, 0.5j, 0.95 * np.exp(2j)])[:, None, None], k[:, None] + j
    responses = (abs(z) ** abs(n) * np.exp(1j * n * np.angle(z))) @ (np.e * ive(j, 1))
    exact = ((responses * spectrum) @ responses.conj().T).real / (2 * np.pi)
    close(an.LaplaceDisc(R, sg.GaussianField(kernel)).covariance(R * vectors(z.ravel())), exact, 1e-8)


def test_brownian_motion_round_the_circle():
    """Its average over the angle has the variance 2π/3. The path jumps where it closes."""

    def kernel(p, q):
        return np.minimum(*np.ix_(*((np.angle(complex_of(x)) - 1) % (2 * np.pi) for x in (p, q))))

    assert an.LaplaceDisc(R, sg.GaussianField(kernel)).variance([0, 0])[0] == pytest.approx(
        2 * np.pi / 3, 1e-9
    )


def test_a_narrow_change_of_the_variance_is_not_taken_for_stationary():
    def deviation(p):
        return 1 + 9.0 * (np.abs(np.angle(complex_of(p)) - 2) < 3e-3)

    u = an.LaplaceDisc(1.0, sg.GaussianField(lambda p, q: np.outer(deviation(p), deviation(q))))
    assert u.std([0, 0])[0] == pytest.approx(1 + 27e-3 / np.pi, rel=1e-9)


@slow
def test_a_rough_kernel_and_a_mode_on_the_sphere():
    rough = sg.Exponential(1.0, 0.8)
    u = an.LaplaceBall(R, sg.GaussianField(lambda p, q: rough(p, q) + np.outer(p[:, 0], q[:, 0])))
    p = np.vstack([BALL, [0, 0.99 * R, 0], [R, 0, 0]])
    close(
        u.covariance(p),
        an.LaplaceBall(R, sg.GaussianField(rough)).covariance(p) + np.outer(p[:, 0], p[:, 0]),
        1e-6,
    )


@slow
@pytest.mark.parametrize("problem", ["neumann-disc", "biharmonic-disc", "lame-disc-polar"])
def test_a_sum_of_kernels_gives_the_sum_of_covariances(problem):
    """There are too many points for one rule, and one is on the rim."""
    make, smooth, mode = PROBLEMS[problem][0], sg.Cauchy(1.0, 0.8), sg.Modes([lambda p: np.exp(p[:, 1])])
    parts = [make(sg.GaussianField(kernel)).gradient() for kernel in (smooth, mode)]
    whole = make(sg.GaussianField(lambda p, q: smooth(p, q) + mode(p, q))).gradient()
    p = circle(R, 260) * np.r_[np.linspace(0, 0.9, 259), 1][:, None]
    close(whole.covariance(p), sum(part.covariance(p) for part in parts), 1e-7)
    close(whole.variance(p), sum(part.variance(p) for part in parts), 1e-7)


@pytest.mark.parametrize("kind", ["kernel", "modes", "noise"])
def test_channels_samples_and_energy(kind):
    mixing, mode = (
        np.array([[1.0, 0.6], [0.6, 2.0]]),
        sg.Modes([lambda p: 2 + p[:, 0], lambda p: p[:, 1] ** 2]),
    )
    g = {
        "kernel": sg.GaussianField(sg.Exponential(1.0, (1.0, 2.0)), components=mixing),
        "modes": sg.GaussianField(mode, components=mixing),
        "noise": sg.WhiteNoise(lambda p: 2 + p[:, 0], components=mixing),
    }[kind]
    first, second, solid = an.LaplaceDisc(R, g[0]), an.LaplaceDisc(R, g[1]), an.LameDisc(R, LAM, MU, g)
    close(first.cross_covariance(second, DISC), 0.6 * first.covariance(DISC), 1e-9)
    # As λ → −μ the components of a displacement become harmonic.
    limp = an.LameDisc(R, -MU + 1e-12, MU, g)
    close(limp.covariance(DISC), first.covariance(DISC)[..., None, None] * mixing, 1e-9)
    energy = np.einsum("iiaa->i", solid.stress().cross_covariance(solid.strain(), DISC)) / 2
    close(solid.strain_energy(DISC), energy, 1e-9)
    samples = solid.sample(DISC, 40_000, seed=0).reshape(40_000, -1)
    close(np.cov(samples.T), as_matrix(solid.covariance(DISC)), 0.03)


def test_an_incompressible_disc_takes_data_that_keep_its_area():
    shear = an.LameDisc(R, np.inf, MU, lambda p: np.c_[p[:, 1] ** 2, 0 * p[:, 0]])  # Poiseuille's flow
    x, y = DISC.T
    close(shear.stress().mean(DISC), 2 * MU * np.c_[-x, -x, y], 1e-10)
    along = sg.WhiteNoise(lambda p: 2 + p[:, 0])
    stiff, limit = (an.LameDisc(R, lam, MU, sg.Polar((0, along))) for lam in (1e9, np.inf))
    close(limit.strain_energy(DISC), stiff.strain_energy(DISC), 1e-6)
    for data in lambda p: p**3, along, sg.GaussianField(sg.Modes([lambda p: p[:, 0]])):
        with pytest.raises(sg.InputError, match="change its area"):
            an.LameDisc(R, np.inf, MU, data).stress()


def test_an_anisotropic_kernel_is_stored(tmp_path):
    u = an.LaplaceDisc(R, sg.GaussianField(sg.Exponential(1.0, (1.0, 2.0))))
    u.save(tmp_path / "u.h5")
    assert np.array_equal(sg.load(tmp_path / "u.h5").covariance(DISC), u.covariance(DISC))


UNCONVERGED = {
    "the slope at a jump": lambda: an.LaplaceDisc(1, lambda p: np.sign(p[:, 1])).gradient().mean([1, 0]),
    "the slope at a kink": lambda: (
        an.LaplaceHalfPlane(lambda p: np.exp(-abs(p[:, 0]))).gradient().mean([0, 0])
    ),
    "slow settling": lambda: an.LaplaceHalfPlane(lambda p: abs(p[:, 0]) ** 0.9).mean([0, 1]),
    "a step beyond waves": lambda: an.LaplaceHalfPlane(lambda p: np.cos(p[:, 0]) + (p[:, 0] > 5e4)).mean(
        [0, 5]
    ),
    "too many waves": lambda: an.LaplaceDisc(1, lambda p: np.cos(1e7 * p[:, 0])).mean([0.5, 0]),
}


@pytest.mark.parametrize("case", UNCONVERGED)
def test_an_unconverged_mean_warns(case):
    with pytest.warns(sg.AccuracyWarning, match="did not converge"):
        UNCONVERGED[case]()


@slow
def test_an_unconverged_covariance_warns():
    rough = an.LaplaceDisc(1, sg.GaussianField(sg.Exponential(1.0, (1.0, 2.0))))
    with pytest.warns(sg.AccuracyWarning, match="too rough for a derivative"):
        rough.gradient().variance([1, 0])
    with pytest.warns(sg.AccuracyWarning, match="too short a range"):
        an.LaplaceBall(1, sg.GaussianField(sg.Exponential(1.0, (0.002, 0.003, 0.002)))).variance([0, 0, 0])


def noisy():
    return an.LaplaceDisc(R, sg.WhiteNoise(lambda p: 2 + p[:, 0]))


REFUSED = {
    "grows like the distance": lambda: an.LaplaceHalfPlane(lambda p: abs(p[:, 0])).mean([0, 1]),
    "however far along the boundary": lambda: an.LaplaceHalfPlane(lambda p: np.exp(p[:, 0])).mean([0, 1]),
    "given by region": lambda: an.LaplaceDisc(1, sg.GaussianField(sg.Cauchy(1, 1), mean={"left": 1.0})),
    "it gave the shape": lambda: an.LaplaceDisc(1, lambda p: p),
    "noise is negative": lambda: an.LaplaceDisc(1, sg.WhiteNoise(lambda p: p[:, 0] + 0.99)).variance([0, 0]),
    "no covariance on a circle": lambda: an.LaplaceDisc(
        1, sg.GaussianField(lambda p, q: 2 + p[:, :1] + q[:, 0])
    ),
    "no finite variance": lambda: noisy().variance([R, 0]),
    "use method='exact'": lambda: noisy().sample(DISC, method="series"),
    "an expansion needs data": lambda: noisy().karhunen_loeve(3),
    "a spectral tensor needs data": lambda: noisy().spectral_tensor([1], 0.5),
    "up to 7 dimensions": lambda: an.LaplaceHalfSpace(lambda p: np.cos(p[:, 0]), dim=8).mean(np.ones(8)),
    "constant intensity": lambda: an.LaplaceHalfSpace(sg.WhiteNoise(lambda p: p[:, 0] ** 2), dim=4),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(sg.InputError, match=message):
        REFUSED[message]()


def test_no_points():
    u = an.LaplaceDisc(R, sg.GaussianField(sg.Exponential(1.0, (1.0, 2.0)), mean=lambda p: p[:, 0]))
    assert u.mean(DISC[:0]).shape == u.std(DISC[:0]).shape == (0,)
    assert u.covariance(DISC, DISC[:0]).shape == (2, 0)
