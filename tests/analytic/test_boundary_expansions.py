"""Karhunen-Loève eigenpairs against Nyström's method, and samplers against the covariance."""

import numpy as np
import pytest
from analytic.boundary_cases import DISC, HALF_PLANE, PROBLEMS, as_matrix, circle, close, legendre
from scipy.integrate import lebedev_rule
from scipy.special import zeta

import sgfem as sg
from sgfem import analytic as an

R = 1.7
SMOOTH, CORRELATED = sg.SquaredExponential(1.2, 1.5), np.array([[1.5, -0.8], [-0.8, 0.7]])


def check_against_nystrom(pairs, covariance, p, weights, tolerance):
    c = len(covariance) // len(p)
    root = np.sqrt(np.repeat(weights, c))
    operator = root[:, None] * covariance * root
    modes = len(pairs.eigenvalues)
    close(pairs.eigenvalues, np.linalg.eigvalsh(operator)[::-1][:modes], tolerance)
    functions = root[:, None] * pairs.eigenfunctions(p).reshape(len(p), modes, c).swapaxes(1, 2).reshape(
        -1, modes
    )
    close(functions.T @ functions, np.eye(modes), tolerance)
    close(operator @ functions, functions * pairs.eigenvalues, tolerance)
    assert pairs.captured == pytest.approx(pairs.eigenvalues.sum() / np.trace(operator), rel=tolerance)


ON_DISC = {name: make for name, (make, p) in PROBLEMS.items() if p is DISC} | {
    "correlated cartesian": lambda _: an.LameDisc(
        R, 2.0, 0.7, sg.GaussianField(SMOOTH, components=CORRELATED)
    ),
    "unequal cartesian": lambda g: an.LameDisc(
        R, np.inf, 0.7, (g, sg.GaussianField(sg.SquaredExponential(3, 2)))
    ),
    "independent slope": lambda g: an.BiharmonicDisc(R, g, sg.GaussianField(SMOOTH)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "measure"),
    [(name, "area") for name in ON_DISC] + [("lame-disc", "radial"), ("neumann-disc", "radial")],
)
def test_eigenpairs_on_the_disc(problem, measure):
    solution = ON_DISC[problem](sg.GaussianField(SMOOTH))
    rho, weights = legendre([0, 1], 8)
    p = np.concatenate([circle(R * r, 18) for r in rho])
    weights = np.repeat(weights * (R * R * rho if measure == "area" else 1), 18) * 2 * np.pi / 18
    pairs = solution.karhunen_loeve(7, measure=measure)
    check_against_nystrom(pairs, as_matrix(solution.covariance(p)), p, weights, 1e-7)


@pytest.mark.parametrize("measure", ["volume", "radial"])
def test_eigenpairs_in_the_ball(measure):
    solution = an.LaplaceBall(R, sg.GaussianField(sg.SquaredExponential(1.2, 2.5)))
    (rho, radial), (directions, angular) = legendre([0, 1], 6), lebedev_rule(11)
    p = R * (rho[:, None, None] * directions.T).reshape(-1, 3)
    weights = np.outer(radial * (R**3 * rho**2 if measure == "volume" else 1), angular).ravel()
    check_against_nystrom(
        solution.karhunen_loeve(9, measure=measure), solution.covariance(p), p, weights, 1e-7
    )


def test_eigenpairs_of_the_periodic_elastic_half_plane():
    period, beta = 4.0, 2.7 / 4.1
    (y, dy), x = legendre([0, 0.7, 2, 4.5, 9], 9), np.arange(14) * period / 14
    p, weights = np.array([(a, b) for b in y for a in x]), np.repeat(dy, len(x)) * period / len(x)
    covariance = 0
    for k in 2 * np.pi / period * np.arange(1, 7):
        T = np.eye(2) + beta * k * p[:, 1, None, None] * np.array([[-1, -1j], [-1j, 1]])
        T = (T * np.exp(k * (1j * p[:, 0] - p[:, 1]))[:, None, None]).reshape(-1, 2)
        covariance += (
            2 / period * np.sqrt(2 * np.pi) * 0.6 * np.exp(-0.18 * k * k) * (T @ CORRELATED @ T.conj().T).real
        )
    data = sg.GaussianField(sg.SquaredExponential(1.0, 0.6), components=CORRELATED)
    check_against_nystrom(
        an.LameHalfPlane(2.0, 0.7, data).karhunen_loeve(6, period=period), covariance, p, weights, 1e-6
    )


@pytest.mark.parametrize("lengths", [(0.9, 0.9), (1.2, 0.7)])
def test_eigenpairs_of_the_periodic_half_space(lengths):
    period, x = 3.0, np.arange(8) * 3.0 / 8
    z, dz = legendre([0, 0.8, 2.2, 5], 6)
    p = np.array([(a, b, c) for c in z for a in x for b in x])
    waves = 2 * np.pi / period * np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4) if i or j])
    T = np.exp(1j * p[:, :2] @ waves.T - p[:, 2:] * np.linalg.norm(waves, axis=1))
    S = 2 * np.pi * np.prod(lengths) * np.exp(-np.sum((waves * lengths) ** 2, axis=1) / 2)
    pairs = an.LaplaceHalfSpace(sg.GaussianField(sg.SquaredExponential(1.0, (*lengths, 1.0)))).karhunen_loeve(
        6, period=period
    )
    weights = np.repeat(dz, 64) * (period / 8) ** 2
    check_against_nystrom(pairs, ((T * S) @ T.conj().T).real / period**2, p, weights, 1e-5)


def test_eigenvalues_under_white_noise():
    noise, k = sg.WhiteNoise(1.3), np.arange(1, 41) // 2
    close(an.LaplaceDisc(R, noise).karhunen_loeve(40).eigenvalues, 1.3 * R / (2 * k + 2), 1e-13)
    k = np.arange(2, 42) // 2
    neumann = an.NeumannDisc(R, noise).karhunen_loeve(40)
    close(neumann.eigenvalues, 1.3 * R**3 / (k * k * (2 * k + 2)), 1e-13)
    assert neumann.captured == pytest.approx(
        neumann.eigenvalues.sum() / (1.3 * R**3 * (zeta(2) - 1)), rel=1e-10
    )
    close(
        an.LaplaceHalfPlane(noise).karhunen_loeve(40, period=5).eigenvalues, 1.3 * 5 / (4 * np.pi * k), 1e-13
    )
    # White noise is the same in both frames, but only the polar one keeps the modes apart.
    cartesian, polar = (an.LameDisc(R, 3.0, 1.0, g).karhunen_loeve(60) for g in (noise, sg.Polar(noise)))
    close(cartesian.eigenvalues, polar.eigenvalues, 1e-11)
    with pytest.raises(sg.InputError, match="integral is infinite"):
        _ = polar.captured


def test_the_leading_modes_may_be_short_waves():
    data = sg.GaussianField.from_spectrum(lambda k: 1.0 * (k < 2) + 1e4 * (k == 300), "circle")
    pairs = an.LaplaceDisc(1.0, data).karhunen_loeve(3)
    close(pairs.eigenvalues, [1e4 / 602, 1e4 / 602, 0.5], 1e-13)
    with pytest.raises(sg.InputError, match="only 5 modes"):
        an.LaplaceDisc(1.0, data).karhunen_loeve(6)


def test_the_share_captured_of_a_slowly_converging_sum():
    k = 2 * np.pi / 7 * np.arange(1, 10**6)
    pairs = an.LaplaceHalfPlane(sg.GaussianField(sg.Exponential(1.0, 0.05))).karhunen_loeve(10, period=7)
    values = 0.1 / (1 + (0.05 * k) ** 2) / k
    assert pairs.captured == pytest.approx(values[:5].sum() / values.sum(), rel=1e-9)


def within_standard_error(samples, mean, covariance):
    """All first and second moments, to 4.5 of their own standard errors, which must be small."""
    x = (samples - mean).reshape(len(samples), -1)
    products = x[:, :, None] * x[:, None, :]
    error = products.std(axis=0) / np.sqrt(len(x))
    assert np.all(np.diag(error) < 0.05 * np.diag(covariance))
    assert np.all(np.abs(x.mean(axis=0)) < 4.5 * x.std(axis=0) / np.sqrt(len(x)))
    assert np.all(np.abs(products.mean(axis=0) - covariance) < 4.5 * error)


@pytest.mark.parametrize("method", ["exact", "series", "randomised"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_samplers(problem, method):
    make, p = PROBLEMS[problem]
    solution = make(sg.GaussianField(sg.SquaredExponential(1.2, 0.9), mean=2.0))
    options = {"terms": 8} if method == "randomised" else {}
    images = np.zeros((1, p.shape[1]))
    if method == "series" and "half" in problem:  # periodic data have the covariance of all images
        options, steps = {"period": 8.0}, np.arange(-200, 201) if p is HALF_PLANE else np.arange(-15, 16)
        images = 8.0 * np.stack(np.meshgrid(*[steps] * (p.shape[1] - 1), [0]), axis=-1).reshape(
            -1, p.shape[1]
        )
    for field in solution, solution.gradient():
        samples = field.sample(p, 4000, seed=3, method=method, **options)
        covariance = field.covariance(p, np.concatenate(images[:, None] + p))
        covariance = covariance.reshape(2, len(images), 2, *covariance.shape[2:]).sum(axis=1)
        within_standard_error(samples, field.mean(p), as_matrix(covariance))


def test_the_default_sampler_at_many_points():
    solution, p = an.LaplaceDisc(R, sg.WhiteNoise()), circle(0.8 * R, 3000)
    samples = solution.sample(p, 2000, seed=6)[:, :400:100]
    within_standard_error(samples, 0.0, solution.covariance(p[:400:100]))


HARD = {
    "white stress": lambda: (an.LameDisc(R, 2.0, 0.7, sg.WhiteNoise(2.0, CORRELATED)).stress(), DISC),
    "white, deep and shallow": lambda: (
        an.LaplaceHalfPlane(sg.WhiteNoise()),
        [[0, 1e-4], [0, 1.0], [3, 1e3]],
    ),
    "long range": lambda: (an.LaplaceHalfPlane(sg.GaussianField(sg.PowerLaw(1, 1, -0.03))), HALF_PLANE),
    "rough rim": lambda: (
        an.LaplaceDisc(R, sg.GaussianField(sg.Matern(1, 1, 0.03))),
        [[R, 0], [0, R], [0, 0]],
    ),
    "ellipse": lambda: (an.LaplaceHalfSpace(sg.GaussianField(sg.Cauchy(1, (3, 0.5, 1)))), np.eye(3) + 0.2),
    "sinc": lambda: (an.LaplaceHalfSpace(sg.GaussianField(sg.SincSquared(1, (3, 0.5, 1)))), np.eye(3) + 0.2),
}


@pytest.mark.parametrize("case", HARD)
def test_the_randomised_sampler_on_hard_cases(case):
    field, p = HARD[case]()
    samples = field.sample(p, 6000, seed=4, method="randomised", terms=16)
    within_standard_error(samples, field.mean(p), as_matrix(field.covariance(p)))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_series_of_given_length_is_one_realisation_everywhere(problem):
    make, p = PROBLEMS[problem]
    solution, step = make(sg.WhiteNoise()), 1e-5
    options = {"seed": 5, "method": "series", "terms": 9} | ({"period": 9.0} if "half" in problem else {})
    p = p if "half" in problem else np.r_[p, 0 * p[:1]]
    slopes = [
        (solution.sample(p + axis, 2, **options) - solution.sample(p - axis, 2, **options)) / (2 * step)
        for axis in step * np.eye(p.shape[1])
    ]
    close(solution.gradient().sample(p, 2, **options), np.stack(slopes, axis=-1), 1e-8)


@pytest.mark.parametrize("method", ["exact", "series", "randomised"])
def test_a_seed_fixes_the_samples(method):
    solution = an.LaplaceDisc(R, sg.WhiteNoise())
    first, again, other = (solution.sample(DISC, 3, seed, method=method) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.any(first == other)
