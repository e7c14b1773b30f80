"""Covariances between the fields of one solve, and between solves that share an input."""

import numpy as np
import pytest
from scipy import stats
from specimens import MAKERS, points, solution

import sgfem as sg

ROD, X, Y = sg.box(0, 1, 8), np.array([0.25, 0.75]), np.array([0.5, 0.6, 1.0])
SIGMA = 0.4
FACTOR = sg.LognormalField(sg.Modes([SIGMA]))
SPREAD = np.exp(SIGMA**2) * np.expm1(SIGMA**2)  # the variance of κ and of 1/κ


def rained_on(kappa):
    return sg.Diffusion(ROD, kappa, 2.0, {"boundary": 0.0})  # x·(1 − x)/κ


def fed(kappa):
    return sg.Diffusion(ROD, kappa, dirichlet={"left": 0.0}, neumann={"right": 3.0})  # 3x/κ


@pytest.mark.parametrize("name", MAKERS)
def test_with_itself_it_is_the_covariance(name):
    u = solution(name)
    p = points(u)
    np.testing.assert_allclose(u.cross_covariance(u, p, p[:1]), u.covariance(p, p[:1]), atol=1e-14)


@pytest.mark.parametrize(
    ("first", "second", "rtol"),
    [
        (sg.Galerkin(1, 6), sg.Galerkin(1, 9), 1e-5),
        (sg.Galerkin(1, terms=7), sg.Collocation(1, 6), 1e-5),
        (sg.MonteCarlo(4096, qmc=True), sg.MonteCarlo(2048, qmc=True), 0.06),
        (None, None, 1e-3),
    ],
)
@pytest.mark.filterwarnings("ignore:this answer rests on")
def test_two_loads_in_one_random_rod(first, second, rtol):
    u, v = sg.solve(rained_on(FACTOR), first), sg.solve(fed(FACTOR), second)
    np.testing.assert_allclose(u.cross_covariance(v, X, Y), SPREAD * np.outer(X * (1 - X), 3 * Y), rtol=rtol)
    slopes = v.gradient().cross_covariance(u, Y, X)
    np.testing.assert_allclose(slopes[..., 0], SPREAD * np.outer([3, 3, 3], X * (1 - X)), rtol=rtol)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "rtol"),
    [
        (sg.Galerkin(1, 8), 1e-5),
        (None, 1e-3),
        (sg.MonteCarlo(4096, qmc=True), 0.03),
        (sg.Multilevel(0.004), 0.1),
    ],
)
def test_the_head_against_its_flux(method, rtol, tmp_path):
    # With the ends at 1 and 0 and a source of 2, u = 1 − x + x·(1 − x)/κ and the flux is κ + 2x − 1.
    problem = sg.Diffusion(ROD, FACTOR, 2.0, {"left": 1.0, "right": 0.0})
    u = sg.solve(problem, method, {"q": sg.Flux("right")})
    expected = -np.expm1(SIGMA**2) * np.outer(X * (1 - X), np.ones(3))
    np.testing.assert_allclose(u.cross_covariance(u.flux(), X, Y)[..., 0], expected, rtol=rtol)
    u.save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    np.testing.assert_allclose(u.cross_covariance(u.flux(), X, Y)[..., 0], expected, rtol=rtol)


def test_runs_to_a_tolerance_on_a_rough_rod():
    # Fed at its end, the rod has u(x) = 3·∫1/κ over (0, x). Fed at the other end, it has the rest of that.
    kernel, cells = sg.Exponential(0.5, 0.3), 20
    kappa, rod, centres = sg.LognormalField(kernel), sg.box(0, 1, cells), (np.arange(cells) + 0.5) / cells
    ends = ("left", "right"), ("right", "left")
    problems = [sg.Diffusion(rod, kappa, dirichlet={a: 0.0}, neumann={b: 3.0}, order=1) for a, b in ends]
    resistances = np.exp(0.5) * np.expm1(kernel(centres[:, None], centres[:, None])) * (3 / cells) ** 2
    u, v = (sg.solve(problem, sg.Galerkin(tolerance=0.005)) for problem in problems)
    error = u.cross_covariance(v, 0.75, 0.5).item() - resistances[:15, 10:].sum()
    assert abs(error) < 0.02 * u.std(0.75).item() * v.std(0.5).item()


def test_inputs_that_are_two_objects_are_independent():
    u, v = sg.solve(fed(FACTOR)), sg.solve(fed(sg.LognormalField(sg.Modes([SIGMA]))))
    assert np.array_equal(u.cross_covariance(v.gradient(), X, Y), np.zeros((2, 3, 1)))


def test_what_cannot_be_paired_is_refused(tmp_path):
    u = sg.solve(fed(FACTOR), sg.MonteCarlo(32))
    u.save(tmp_path / "u.h5")
    noisy = sg.Diffusion(ROD, FACTOR, sg.WhiteNoise(), {"left": 0.0})
    for other, message in (
        (sg.solve(fed(FACTOR), sg.MonteCarlo(32, seed=1)), "another seed"),
        (sg.solve(fed(FACTOR), sg.Galerkin(1, 4)), "kind of method"),
        (sg.solve(noisy, sg.MonteCarlo(32)), "other random inputs"),
        (sg.solve(sg.Diffusion(sg.box(0, 1, 5), FACTOR, 1.0, {"left": 0.0}), sg.MonteCarlo(32)), "same mesh"),
        (sg.load(tmp_path / "u.h5"), "from a file"),
        (sg.analytic.OrnsteinUhlenbeck(1.0, sg.WhiteNoise()), "finite-element"),
        (3.0, "another solution"),
    ):
        with pytest.raises(sg.InputError, match=message):
            u.cross_covariance(other, X)
    first, second = (sg.solve(noisy, sg.Galerkin(1, 4)) for _ in range(2))
    with pytest.raises(sg.InputError, match="white noise"):
        first.cross_covariance(second, X)


@pytest.mark.parametrize("noise", [sg.WhiteNoise(), sg.GaussianField(sg.Exponential(1.0, 0.5))])
def test_a_membrane_and_a_plate_with_one_noise_on_their_rim(noise):
    mesh, slope, p, q = sg.disc(1.0, 0.1), sg.WhiteNoise(), [[0.3, 0.1], [-0.2, 0.4]], [[0.0, 0.5]]
    membrane = sg.solve(sg.Diffusion(mesh, dirichlet={"boundary": noise}))
    plate = sg.solve(sg.Biharmonic(mesh, value={"boundary": noise}, slope={"boundary": slope}))
    exact = sg.analytic.LaplaceDisc(1.0, noise).gradient(), sg.analytic.BiharmonicDisc(1.0, noise, slope)
    found = membrane.gradient().cross_covariance(plate, p, q)
    np.testing.assert_allclose(found, exact[0].cross_covariance(exact[1], p, q), atol=2e-3)


def test_rain_on_parts_that_overlap():
    # Held at 0, the rod has u(1) = ∫ x·f. The rain falls on (0, ¾) in one problem and on (¼, 1) in the other.
    rain, rate = sg.LevyNoise(gaussian=1.0, rate=2.0, jumps=1.0), sg.GaussianField(sg.Modes([2.0]))
    u, v = (
        sg.solve(sg.Diffusion(ROD, 1.0, {part: rain}, {"left": 0.0}, order=order, point_sources=[(x, rate)]))
        for part, order, x in ((lambda p: p[:, 0] < 0.75, 1, 0.3), (lambda p: p[:, 0] > 0.25, 2, 0.9))
    )
    assert u.cross_covariance(v, 1.0).item() == pytest.approx(0.75**3 - 0.25**3 + 4 * 0.3 * 0.9)


def test_waves_and_their_parts():
    source = sg.WhiteNoise()
    u = sg.solve(sg.Helmholtz(ROD, 3 - 1j, source, {"boundary": 0.0}))
    v = sg.solve(sg.Diffusion(ROD, 1.0, source, {"boundary": 0.0}))
    n = np.pi * np.arange(1, 2000)
    series = np.sum(2 * np.sin(n * 0.25) * np.sin(n * 0.5) / ((3 - 1j) ** 2 - n**2) / n**2)
    assert u.cross_covariance(v, 0.25, 0.5).item() == pytest.approx(series, rel=1e-3)


def test_a_source_that_acts_with_the_other_sign():
    source, held = sg.GaussianField(sg.Matern(1.0, 0.5, 1.5)), {"boundary": 0.0}
    problems = sg.Diffusion(ROD, 1.0, source, held, reaction=1.0), sg.Helmholtz(ROD, -1j, source, held)
    u, v = map(sg.solve, problems)  # v = −u
    np.testing.assert_allclose(u.cross_covariance(v, X), -u.covariance(X), rtol=1e-6)
    u, v = (sg.solve(problem, sg.MonteCarlo(32)) for problem in problems)
    with pytest.raises(sg.InputError, match="other random inputs"):
        u.cross_covariance(v, X)


def test_variables_are_paired_whatever_their_names():
    wells = [(x, sg.AffineField(0.0, [1.0], stats.uniform())) for x in (0.25, 0.5)]
    u, v = (
        sg.solve(sg.Diffusion(ROD, FACTOR, dirichlet={"left": 0.0}, point_sources=own), sg.Galerkin(1, 6))
        for own in (wells, [(0.75, 0.0), *wells])
    )
    np.testing.assert_allclose(u.cross_covariance(v, X), u.covariance(X), rtol=1e-9)


def test_runs_to_a_tolerance_with_gaussian_data_are_right_or_refused():
    rain = sg.GaussianField(sg.Matern(1.0, 0.2, 1.5))
    u, same, other = (
        sg.solve(sg.Diffusion(ROD, FACTOR, rain, {end: 0.0})) for end in ("left", "left", "right")
    )
    np.testing.assert_allclose(u.cross_covariance(same, X), u.covariance(X), rtol=0.02)
    with pytest.raises(sg.InputError, match="MonteCarlo"):
        u.cross_covariance(other, X)
