"""Random data under a deterministic operator."""

import chaospy
import numpy as np
import pytest
from twins import covariance_error, disc_points

import sgfem as sg
from sgfem.stochastic import noise

POINTS, DISC = disc_points(), sg.disc(1.0, 0.08)
ENDS = {"boundary": 0.0}


def test_white_noise_on_the_unit_disc():
    solution = sg.solve(sg.Diffusion(sg.disc(1.0, 0.04), dirichlet={"boundary": sg.WhiteNoise()}))
    z = POINTS @ [1, 1j]
    w = np.outer(z, z.conj())
    assert solution.info["method"] == "exact"
    assert covariance_error(solution.covariance(POINTS), ((1 + w) / (1 - w)).real / (2 * np.pi)) < 1e-3
    everywhere = disc_points(count=3000)
    squared = np.sum(everywhere**2, axis=1)
    np.testing.assert_allclose(
        solution.variance(everywhere), (1 + squared) / (1 - squared) / (2 * np.pi), rtol=1e-3
    )


def test_white_noise_has_no_variance_where_it_acts():
    solution = sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": sg.WhiteNoise()}))
    with pytest.raises(sg.InputError, match=r"no variance at .* makes it infinite"):
        solution.variance([np.cos(0.3), np.sin(0.3)])
    with pytest.warns(sg.AccuracyWarning, match="depends on the mesh"):
        solution.variance([0.97, 0.0])
    assert solution.mean([1.0, 0.0]) == 0
    # As a flux it leaves a variance, π/6 from the dilogarithm, but none for the gradient.
    flux = sg.solve(sg.Diffusion(DISC, neumann={"boundary": sg.WhiteNoise()}))
    assert flux.variance([1.0, 0.0]) == pytest.approx(np.pi / 6, rel=0.01)
    with pytest.raises(sg.InputError, match="no variance"):
        flux.gradient().variance([1.0, 0.0])


def test_a_white_source_on_an_interval():
    """The variance is intensity·∫G² = intensity·x²(1 − x)²/3, and that of ∫u is intensity/120."""
    problem = sg.Diffusion(sg.box(0, 1, 10), source=sg.WhiteNoise(2.0), dirichlet=ENDS)
    solution = sg.solve(problem, outputs={"total": sg.Integral(), "out": sg.Flux("right")})
    assert solution.variance([0.3]) == pytest.approx(2 * 0.21**2 / 3)
    assert solution.outputs["total"].variance == pytest.approx(2 / 120)
    assert solution.outputs["out"].variance == pytest.approx(2 / 3)
    assert solution.quantile([0.3], 0.975) == pytest.approx(1.959964 * solution.std([0.3]))
    assert solution.exceedance([0.3], solution.std([0.3])) == pytest.approx(0.158655, abs=1e-6)
    assert solution.outputs["total"].density(0.0) == pytest.approx((2 * np.pi / 60) ** -0.5)


def test_one_object_is_one_field_and_two_are_independent():
    first, second = (sg.GaussianField(sg.Modes([1.0]), mean=3.0) for _ in "ab")
    for right, variance in ((first, 1.0), (second, 0.5)):
        solution = sg.solve(sg.Diffusion(sg.box(0, 1, 4), dirichlet={"left": first, "right": right}))
        assert (solution.mean([0.5]), solution.variance([0.5])) == pytest.approx((3.0, variance))


def test_data_that_are_not_gaussian_give_two_moments_and_no_more():
    lognormal = sg.LognormalField(sg.Modes([0.5]), scale=2.0, floor=1.0)
    affine = sg.AffineField(1.0, [2.0], chaospy.Uniform(0, 1))
    solution = sg.solve(sg.Diffusion(sg.box(0, 1, 4), source=lognormal, dirichlet={"left": affine}))
    assert solution.mean([1.0]) == pytest.approx(2 + (1 + 2 * np.exp(0.125)) / 2)
    assert solution.variance([1.0]) == pytest.approx(1 / 3 + np.exp(0.25) * np.expm1(0.25))
    for question in (lambda: solution.quantile([1.0], 0.9), lambda: solution.sample([1.0])):
        with pytest.raises(sg.InputError, match="not Gaussian"):
            question()


def plain_exponential(p, q):
    return np.exp(-np.linalg.norm(p[:, None] - q, axis=2) / 0.002)


@pytest.mark.parametrize(
    "kernel",
    [sg.Exponential(1.0, 0.002), sg.SquaredExponential(1.0, 0.005), sg.Cauchy(1.0, 0.01), plain_exponential],
)
def test_data_far_shorter_than_the_cells_keep_their_low_frequencies(kernel):
    data = sg.GaussianField(kernel)
    exact = sg.analytic.LaplaceDisc(
        1.0, sg.GaussianField(sg.Exponential(1.0, 0.002)) if kernel is plain_exponential else data
    )
    solution = sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": data}))
    assert covariance_error(solution.covariance(POINTS), exact.covariance(POINTS)) < 3e-3


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
def test_a_short_source_acts_like_white_noise_of_its_integral(shape):
    mesh, p = sg.box([0, 0], [1, 1], 4, shape), [[0.5, 0.5], [0.3, 0.6]]
    short, white = sg.GaussianField(sg.SquaredExponential(1.0, 0.003)), sg.WhiteNoise(2 * np.pi * 0.003**2)
    computed, exact = (
        sg.solve(sg.Diffusion(mesh, source=f, dirichlet=ENDS)).covariance(p) for f in (short, white)
    )
    assert covariance_error(computed, exact) < 5e-3


def test_a_source_too_large_for_a_dense_matrix_gives_the_same(monkeypatch):
    problem = sg.Diffusion(
        sg.box([0, 0], [1, 1], 16), source=sg.GaussianField(sg.Matern(1.0, 0.2, 1.5)), dirichlet=ENDS
    )
    p = [[0.5, 0.5], [0.2, 0.7]]
    dense = sg.solve(problem).covariance(p)
    monkeypatch.setattr(noise, "_DENSE_ROWS", 10)
    assert covariance_error(sg.solve(problem).covariance(p), dense) < 1e-2


CORRELATED = sg.GaussianField(sg.Exponential(1.0, 0.6), components=[[2.0, 0.8], [0.8, 1.0]])
SMOOTH = sg.GaussianField(sg.SquaredExponential(1.0, 0.4))


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        CORRELATED,
        sg.Polar(CORRELATED),
        (SMOOTH, SMOOTH),
        sg.Polar((sg.WhiteNoise(), SMOOTH)),
        (SMOOTH, 0.0),
        sg.WhiteNoise(components=[[1, -0.5], [-0.5, 1]]),
    ],
)
def test_correlated_components_on_the_elastic_disc(data):
    solution = sg.solve(sg.Elasticity(DISC, sg.Isotropic(lam=3.0, mu=1.0), displacement={"boundary": data}))
    exact, p = sg.analytic.LameDisc(1.0, 3.0, 1.0, data), disc_points(0.7, 8)[1:]
    assert covariance_error(solution.covariance(p), exact.covariance(p)) < 1e-3
    assert covariance_error(solution.stress().covariance(p), exact.stress().covariance(p)) < 5e-3


@pytest.mark.slow
def test_correlated_value_and_slope_of_a_plate():
    value, slope = CORRELATED[0], CORRELATED[1]
    solution = sg.solve(sg.Biharmonic(DISC, value={"boundary": value}, slope={"boundary": slope}))
    exact = sg.analytic.BiharmonicDisc(1.0, value, slope)
    assert covariance_error(solution.covariance(POINTS), exact.covariance(POINTS)) < 1e-3


def test_data_from_a_spectrum():
    data = sg.GaussianField.from_spectrum(lambda k: 0.7**k, on="circle")
    z = POINTS @ [1, 1j]
    w = 0.7 * np.outer(z, z.conj())
    solution = sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": data}))
    assert covariance_error(solution.covariance(POINTS), ((1 + w) / (1 - w)).real / (2 * np.pi)) < 1e-3


def test_modes_of_the_solution():
    modes = sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": sg.WhiteNoise()})).karhunen_loeve(5)
    np.testing.assert_allclose(modes.eigenvalues, 1 / np.array([2, 4, 4, 6, 6]), rtol=1e-4)
    squares, radii = modes.eigenfunctions(POINTS) ** 2, np.linalg.norm(POINTS, axis=1)
    np.testing.assert_allclose(squares[:, 0], 1 / np.pi, rtol=1e-4)
    np.testing.assert_allclose(squares[:, 1] + squares[:, 2], 4 * radii**2 / np.pi, atol=1e-4)


def test_one_seed_gives_one_field_at_any_points_and_in_its_gradient():
    solution = sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": SMOOTH}))
    few = solution.sample([[0.3, 0.21], [0.3 + 1e-6, 0.21]], 5, seed=4)
    np.testing.assert_allclose(solution.sample(np.vstack([[0.3, 0.21], POINTS]), 5, seed=4)[:, 0], few[:, 0])
    np.testing.assert_allclose(
        solution.gradient().sample([0.3, 0.21], 5, seed=4)[:, 0, 0], np.diff(few)[:, 0] / 1e-6, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "third", "fourth"),
    [
        (sg.LevyNoise(gaussian=2.0), 0, 0),
        (sg.LevyNoise(rate=2.0, jumps=1.0), 2, 2),
        (sg.LevyNoise.gamma(2.0, 1.0), 4, 12),
    ],
)
def test_levy_forcing_has_one_covariance_and_its_own_cumulants(source, third, fourth):
    """For (1 − Δ)u = noise on the line, the j-th cumulant is 2·m_j/(j·2^j)."""
    problem, output = sg.Helmholtz(sg.box(-10, 10, 100), -1j, source, ENDS), {"u": sg.PointValue(0.0)}
    exact = sg.solve(problem, outputs=output)
    cumulants = [0.5, -third / 12, fourth / 32]
    assert [exact.cumulant([0.0], j)[0] for j in (2, 3, 4)] == pytest.approx(cumulants, rel=1e-4, abs=1e-12)
    assert exact.outputs["u"].cumulant(3) == pytest.approx(cumulants[1], rel=1e-4, abs=1e-12)
    for u in (
        sg.solve(problem, sg.MonteCarlo(4000, seed=1), output).outputs["u"].samples,
        exact.sample([0.0], 4000, 2)[:, 0],
    ):
        for values, expected in (
            (u**2, 0.5),
            (u**3, cumulants[1]),
            (np.exp(2j * u), exact.characteristic_function([0.0], 2.0)[0]),
        ):
            assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(u))


def test_skewness_at_a_point_in_3d_does_not_exist():
    problem = sg.Diffusion(
        sg.box([0] * 3, [1] * 3, 2), source=sg.LevyNoise(rate=5.0, jumps=2.0), dirichlet={"left": 0}
    )
    solution = sg.solve(problem, outputs={"u": sg.PointValue([0.5] * 3), "out": sg.Flux("left")})
    assert solution.outputs["out"].cumulant(3) == pytest.approx(
        5 * 2**3
    )  # every jump leaves through the one open side
    for question in (lambda: solution.cumulant([0.5] * 3, 3), lambda: solution.outputs["u"].cumulant(3)):
        with pytest.raises(sg.InputError, match="no cumulant of order 3"):
            question()


def test_exact_refuses_what_it_cannot_do():
    mesh = sg.box(0, 1, 4)
    with pytest.raises(sg.InputError, match="Galerkin or MonteCarlo"):
        sg.solve(sg.Diffusion(mesh, sg.LognormalField(sg.Modes([1.0]))), sg.Exact())
    with pytest.raises(sg.InputError, match="not linear"):
        sg.solve(sg.Diffusion(mesh, source=sg.WhiteNoise()), sg.Exact(), {"work": sg.Compliance()})


@pytest.mark.parametrize("method", [sg.Exact(), sg.Galerkin(1, 1), sg.Multilevel(300.0)])
def test_the_fluxes_of_neighbouring_random_loads_do_not_mix(method):
    large, small = (sg.GaussianField(sg.Modes([size])) for size in (1000.0, 1.0))
    problem = sg.Diffusion(
        sg.box([0, 0], [1, 1], 2), dirichlet={"right": 0.0}, neumann={"left": large, "top": small}
    )
    outputs = {"top": sg.Flux("top"), "half": sg.Flux(lambda p: (p[:, 0] == 0) & (p[:, 1] < 0.5))}
    fluxes = sg.solve(problem, method, outputs).outputs
    assert (fluxes["top"].std, fluxes["half"].std) == pytest.approx(
        (1, 500), rel=0.2 if isinstance(method, sg.Multilevel) else 1e-9
    )


def test_the_flux_of_a_floating_problem_has_the_balancing_load():
    problem = sg.Diffusion(sg.box([0, 0], [2, 1], 4), source=sg.GaussianField(sg.Modes([3.0]), mean=6.0))
    with pytest.warns(sg.AccuracyWarning, match="do not balance"):
        flux = sg.solve(problem, outputs={"out": sg.Flux("left")}).outputs["out"]
    assert (flux.mean, flux.std) == pytest.approx((2, 1))
