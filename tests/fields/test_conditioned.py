"""Fields given measurements, against dense kriging and GSTools."""

import pickle
from pathlib import Path

import gstools
import numpy as np
import pytest

import sgfem as sg
from sgfem.fields.covariance import kriging

HERTEN = Path(__file__).parents[3] / "shared" / "data" / "herten" / "wells.csv"
ROUGH = sg.Exponential(0.6, 0.3)
CELL = {"left": 1.0, "right": 0.0}


def scattered(n, dim=2, seed=0):
    return np.random.default_rng(seed).random((n, dim))


def drawn(kernel, points, noise):
    """Measurements of W that follow the kernel."""
    matrix = kernel(points) + np.diag(noise + np.full(len(points), 1e-14))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(1).standard_normal(len(points))


def dense(kernel, measured, values, noise, points, columns=slice(None)):
    """The mean, the variance and some columns of the covariance of simple kriging."""
    cross = kernel(measured, points)
    weights = np.linalg.solve(kernel(measured) + np.diag(noise * np.ones(len(measured))), cross)
    covariance = kernel(points, points[columns]) - cross.T @ weights[:, columns]
    return values @ weights, kernel.diagonal(points) - np.sum(cross * weights, axis=0), covariance


def covariance_of(root, columns):
    return root.apply(root.transpose(np.eye(root.rows)[:, columns]))


NOISES = {"exact": 0.0, "noisy": 0.05, "mixed": 0.1 * (np.arange(12) % 3)}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_moments_are_those_of_dense_kriging(noise, dim):
    X, p = scattered(12, dim), scattered(30, dim, 1)
    w = drawn(ROUGH, X, noise)
    mean, variance, covariance = dense(ROUGH, X, w, noise, p)

    def scale(x):
        return 2 + x[:, 0]

    kappa = sg.LognormalField(ROUGH, scale, 0.5).conditioned(X, 0.5 + scale(X) * np.exp(w), noise)
    excess = scale(p) * np.exp(mean + variance / 2)
    np.testing.assert_allclose(kappa.mean(p), 0.5 + excess, rtol=1e-10)
    np.testing.assert_allclose(kappa.std(p), excess * np.sqrt(np.expm1(variance)), rtol=1e-9)
    np.testing.assert_allclose(kappa.kernel(p), np.outer(excess, excess) * np.expm1(covariance), atol=1e-9)
    level = sg.GaussianField(ROUGH, scale).conditioned(X, scale(X) + w, noise)
    np.testing.assert_allclose(level.mean_at(p), scale(p) + mean, rtol=1e-10)
    np.testing.assert_allclose(covariance_of(level.root(p), slice(None)), covariance, atol=1e-10)
    logs = np.log((kappa.sample(p, 4000, seed=0) - 0.5) / scale(p))
    assert np.abs((logs.mean(axis=0) - mean) / np.sqrt(variance / 4000)).max() < 4
    np.testing.assert_allclose(logs.var(axis=0), variance, rtol=4 * np.sqrt(2 / 4000))


def test_conditioning_twice_is_conditioning_on_all():
    X, p, field = scattered(10), scattered(9, seed=1), sg.LognormalField.from_moments(2.0, ROUGH, 0.1)
    values, noise = field.sample(X, 1, seed=0)[0], np.repeat([0.1, 0.0], 5)
    once = field.conditioned(X, values, noise)
    twice = field.conditioned(X[:5], values[:5], 0.1).conditioned(X[5:], values[5:])
    np.testing.assert_allclose([twice.mean(p), twice.std(p)], [once.mean(p), once.std(p)], rtol=1e-10)


@pytest.mark.parametrize("kernel", [ROUGH, sg.SquaredExponential(0.6, 0.5), sg.Matern(0.6, 0.3, 2.5)])
@pytest.mark.parametrize("others", [0, 1500])
@pytest.mark.slow
def test_an_exact_measurement_has_no_deviation(kernel, others):
    X = scattered(60)
    values = np.exp(drawn(kernel, X, 0.0))
    kappa, p = sg.LognormalField(kernel).conditioned(X, values), np.vstack([X, scattered(others, seed=2)])
    assert not kappa.std(p)[:60].any()
    np.testing.assert_allclose(kappa.sample(p, 3, seed=0)[:, :60], np.tile(values, (3, 1)), rtol=1e-14)


@pytest.mark.parametrize("variance", [1e-12, 1.0, 1e12])
def test_a_function_that_is_kriged_by_hand_is_taken_at_its_own_data(variance):
    X, k = np.array([[0.2], [0.5], [0.9]]), sg.Exponential(variance, 0.3)
    inverse = np.linalg.inv(k(X, X))
    field = sg.GaussianField(lambda p, q: k(p, q) - k(p, X) @ inverse @ k(X, q))
    for points in X, X[:2], X[1:], X[:1], X[1:2], X[2:]:
        assert np.abs(field.sample(points, 2, 1)).max() < 1e-7 * np.sqrt(variance)
    line = np.linspace(0, 1, 11)[:, None]
    expected = dense(k, X, np.zeros(3), 0.0, line)[1]
    np.testing.assert_allclose(field.variance_at(line), expected, atol=1e-12 * variance)
    assert field.variance_at(line).min() == 0


def test_a_function_that_rounds_more_is_taken_too():
    X, k = scattered(100), sg.Matern(1.0, 0.5, 1.5)
    inverse = np.linalg.inv(k(X, X))
    kappa = sg.LognormalField(lambda p, q: k(p, q) - k(p, X) @ inverse @ k(X, q))
    assert not kappa.std(X).any()
    assert np.all(kappa.sample(X, 2, seed=0) == 1)


def boreholes(n, dim=2):
    return np.c_[scattered(4, dim - 1)[np.arange(n) % 4], scattered(n, 1, 3)]


SAMPLED = {
    "rough": (ROUGH, scattered(80), 0.0),
    "boreholes": (sg.Matern(0.6, (0.5, 0.2), 1.5, angles=0.4), boreholes(80), 0.02),
    "smooth": (sg.SquaredExponential(0.6, 0.4), scattered(20), 0.01),
    "separable": (sg.Exponential(0.6, 0.3, separable=True), scattered(30), 0.02),
    "sum": (ROUGH + sg.Modes([1.0]), scattered(30), 0.0),
    "space": pytest.param(ROUGH, boreholes(200, 3), 0.0, marks=pytest.mark.slow),
}


@pytest.mark.parametrize(("kernel", "X", "noise"), SAMPLED.values(), ids=SAMPLED)
@pytest.mark.slow
def test_the_root_for_many_points_has_the_kriged_covariance(kernel, X, noise):
    p, columns = scattered(1700, X.shape[1], 5), slice(0, 1700, 100)
    root = sg.GaussianField(kernel).conditioned(X, np.zeros(len(X)), noise).root(p)
    _, variance, whole = dense(kernel, X, np.zeros(len(X)), noise, p)
    defect = (covariance_of(root, columns) - whole[:, columns]) / np.sqrt(
        np.outer(variance, variance[columns])
    )
    assert np.abs(defect).max() < 0.025
    ones = np.ones((len(p), 1))  # an integral gathers the errors of all pairs
    assert np.sum(root.transpose(ones) ** 2) == pytest.approx(whole.sum(), rel=0.01)
    z, v = scattered(root.size, 1), scattered(root.rows, 1)
    assert np.vdot(v, root.apply(z)) == pytest.approx(np.vdot(root.transpose(v), z), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_screening_keeps_the_moments(noise, monkeypatch):
    monkeypatch.setattr(kriging, "_MOST_WORK", 0)
    X, p = scattered(800), scattered(600, seed=1)
    w = drawn(ROUGH, X, noise)
    field = sg.GaussianField(ROUGH).conditioned(X, w, noise)
    mean, variance, _ = dense(ROUGH, X, w, noise, p, slice(0))
    np.testing.assert_allclose(field.mean_at(p), mean, atol=1e-9)
    assert 1e-10 < np.abs(field.variance_at(p) / variance - 1).max() < 1e-3


@pytest.mark.slow
def test_five_thousand_measurements():
    X, p, some = scattered(5000), scattered(12_000, seed=1), slice(0, 400)
    w = drawn(ROUGH, X, 0.01)
    field = sg.GaussianField(ROUGH).conditioned(X, w, 0.01)
    mean, variance, covariance = dense(ROUGH, X, w, 0.01, p[some])
    np.testing.assert_allclose(field.mean_at(p)[some], mean, atol=1e-9)
    np.testing.assert_allclose(field.variance_at(p)[some], variance, rtol=1e-3)
    root, plain = field.root(p), sg.GaussianField(ROUGH).root(p)
    columns = root.apply(root.transpose(np.eye(len(p), 400)))[some]
    assert np.abs((columns - covariance) / np.sqrt(np.outer(variance, variance))).max() < 0.03
    assert root.weights.size < 2 * plain.weights.size  # and so is the cost of a sample
    assert len(pickle.dumps(field)) < 1e6


KRIGES = {
    "simple": lambda *data: gstools.krige.Simple(*data, mean=0.3),
    "ordinary": lambda *data: gstools.krige.Ordinary(*data, cond_err=0.05),
    "universal": lambda *data: gstools.krige.Universal(*data, "linear"),
    "detrended": lambda *data: gstools.krige.Detrended(*data, lambda x, y: x - y),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", KRIGES.values(), ids=KRIGES)
def test_a_krige_of_gstools_keeps_its_mean_and_variance(make):
    model = gstools.Exponential(dim=2, var=0.6, len_scale=[0.4, 0.2], angles=0.5)
    X, p = scattered(15), 2 * scattered(1600, seed=1)
    krige = make(model, X.T, drawn(ROUGH, X, 0.0))
    mean, variance = krige(p.T)
    field = sg.GaussianField(gstools.CondSRF(krige))
    np.testing.assert_allclose([field.mean_at(p), field.variance_at(p)], [mean, variance], atol=1e-9)
    np.testing.assert_allclose(sg.LognormalField(krige).mean(p), np.exp(mean + variance / 2), rtol=1e-8)
    np.testing.assert_allclose(covariance_of(field.root(p), slice(16)).diagonal(), variance[:16], rtol=0.02)


def test_a_krige_with_the_lognormal_normalizer():
    X, p = scattered(15), scattered(9, seed=1)
    model, values = gstools.Matern(dim=2, var=0.6, len_scale=0.1), 1e-4 * np.exp(drawn(ROUGH, X, 0.0))
    krige = gstools.krige.Ordinary(model, X.T, values, normalizer=gstools.normalizer.LogNormal)
    median, variance = krige(p.T)
    np.testing.assert_allclose(sg.LognormalField(krige).mean(p), median * np.exp(variance / 2), rtol=1e-8)
    with pytest.raises(sg.InputError, match="normalizer LogNormal"):
        sg.GaussianField(krige)
    with pytest.raises(sg.InputError, match=r"give LognormalField\(it\)"):
        sg.Diffusion(sg.box([0, 0], [1, 1], [2, 2]), gstools.CondSRF(krige), dirichlet=CELL)


FIELD, TWO = sg.LognormalField(ROUGH, floor=0.5), [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIELD.conditioned([*TWO, TWO[0]], [1, 2, 3]), r"row 3, at \(0.1, 0.2\), differs .* row 1"),
        (lambda: FIELD.conditioned(TWO, [1, 2]).conditioned(TWO[1], 3), r"\(0.3, 0.4\), differs"),
        (lambda: FIELD.conditioned(TWO, [1, 0.5]), r"row 2, at \(0.3, 0.4\), is 0.5, .* floor 0.5"),
        (lambda: FIELD.conditioned(TWO, [-1, 2]), "row 1.* not logarithms"),
        (lambda: FIELD.conditioned(TWO, [1, np.nan]), "row 2.* NaN"),
        (lambda: FIELD.conditioned(TWO, [1, 2], [0, -1]), "variance, but .* row 2"),
        (lambda: FIELD.conditioned(TWO, [1, 2], [0, 0, 0]), "one variance or 2"),
        (lambda: FIELD.conditioned(TWO, [1, 2, 3]), r"points \(m, dim\) and values"),
        (lambda: FIELD.conditioned(TWO, [1, 2]).mean([[0, 0, 0]]), "have 2 coordinates"),
        (lambda: FIELD.conditioned(TWO, [1, 2]).covariance + ROUGH, "add first"),
        (lambda: sg.LognormalField(ROUGH, {"a": 1.0}).conditioned(TWO, [1, 2]), "field for each region"),
        (lambda: sg.GaussianField(ROUGH, components=np.eye(2)).conditioned(TWO, [1, 2]), "scalar field"),
        (lambda: sg.LognormalField(gstools.Gaussian(dim=2, nugget=0.1)), "noise=0.1"),
        (lambda: sg.GaussianField(gstools.Krige(gstools.Gaussian(dim=1, nugget=1), [0], [1])), "noise=1"),
        (lambda: sg.analytic.LaplaceHalfPlane(sg.GaussianField(ROUGH).conditioned([9e9, 0], 1)), "measure"),
        (lambda: sg.analytic.LaplaceDisc(1.0, sg.GaussianField(ROUGH).conditioned([1, 0], 1)), "measure"),
    ],
)
def test_bad_measurements_are_refused(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()


def test_repeated_measurements_are_taken_if_they_agree_or_are_noisy():
    X, p = np.array([*TWO, TWO[0]]), scattered(5)
    same = FIELD.conditioned(X, [1, 2, 1])
    np.testing.assert_allclose(same.mean(p), FIELD.conditioned(TWO, [1, 2]).mean(p), rtol=1e-12)
    field = sg.GaussianField(ROUGH)
    twice, averaged = field.conditioned(X, [0, 1, 0.4], 0.2), field.conditioned(TWO, [0.2, 1], [0.1, 0.2])
    np.testing.assert_allclose(twice.mean_at(p), averaged.mean_at(p), rtol=1e-12)


def test_measurements_that_the_kernel_rules_out_get_a_warning():
    X = scattered(40)
    values = 0.5 + np.exp(drawn(ROUGH, X, 0.0))
    FIELD.conditioned(X, values)
    with pytest.warns(sg.AccuracyWarning, match="row 8, .* standard deviations"):
        FIELD.conditioned(X, values * np.where(np.arange(40) == 7, 100, 1))
    with pytest.warns(sg.AccuracyWarning, match="40 of 40"):
        FIELD.conditioned(X, 86400 * values)
    with pytest.warns(sg.AccuracyWarning, match="rougher kernel"):
        sg.LognormalField(sg.SquaredExponential(0.6, 2.0)).conditioned(X, values)


def bar():
    """A bar under a unit flux. Its end rises by ∫1/κ dx, whose moments follow from those of W."""
    kernel, X, w = sg.Matern(0.3, 0.4, 1.5), np.array([[0.1], [0.45], [0.8]]), np.array([0.5, -0.3, 0.2])
    noise, x = np.array([0.0, 0.02, 0.0]), (np.arange(400)[:, None] + 0.5) / 400
    mean, variance, covariance = dense(kernel, X, w, noise, x)
    resistances = np.exp(variance / 2 - mean) / 400
    kappa = sg.LognormalField(kernel).conditioned(X, np.exp(w), noise)
    problem = sg.Diffusion(sg.box(0, 1, 12), kappa, dirichlet={"left": 0.0}, neumann={"right": 1.0})
    return problem, resistances.sum(), np.sqrt(resistances @ np.expm1(covariance) @ resistances)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (sg.Galerkin(12, 2), 0.004),
        (sg.Collocation(8, 2), 0.01),
        (sg.Galerkin(tolerance=0.01), 0.02),
        (sg.MonteCarlo(4000), 0.05),
        (sg.Multilevel(2e-3), 0.08),
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_method_solves_a_conditioned_coefficient(method, tolerance):
    problem, mean, std = bar()
    end = sg.solve(problem, method, outputs={"end": sg.PointValue([1.0])}).outputs["end"]
    assert abs(end.mean - mean) < tolerance * std
    assert end.std == pytest.approx(std, rel=tolerance)


@pytest.mark.parametrize("method", [sg.Exact(), sg.Galerkin(20, 1), sg.Galerkin(tolerance=0.01)])
def test_a_conditioned_source(method, tmp_path):
    X, w, x = (
        np.array([[0.1], [0.45], [0.8]]),
        np.array([0.5, -0.3, 0.2]),
        np.arange(0.5, 1000)[:, None] / 1000,
    )
    mean, _, covariance = dense(ROUGH, X, w, 0.0, x)
    green = np.minimum(x, 1 - x)[:, 0] / 2 / 1000  # of the middle
    source = sg.GaussianField(ROUGH, 1.0).conditioned(X, 1 + w)
    sg.solve(sg.Diffusion(sg.box(0, 1, 40), 1.0, source, {"boundary": 0.0}), method).save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    assert u.mean([0.5]) == pytest.approx(green @ (1 + mean), rel=1e-4)
    assert u.std([0.5]) == pytest.approx(np.sqrt(green @ covariance @ green), rel=3e-3)


@pytest.mark.parametrize(
    "method", [sg.Galerkin(2, 2), sg.Galerkin(tolerance=0.1), sg.Collocation(2, 1), sg.MonteCarlo(16)]
)
def test_measurements_may_leave_nothing_random(method):
    kappa = sg.LognormalField(sg.Modes([0.5, lambda p: p[:, 0]])).conditioned([0.2, 0.7], [2.0, 2.0])
    u = sg.solve(sg.Diffusion(sg.box(0, 1, 4), kappa, 4.0, {"left": 0.0}), method)
    assert (u.mean([1.0]), u.std([1.0])) == pytest.approx((1.0, 0.0), abs=1e-7)


def test_a_mesh_that_is_coarser_than_the_measurements_gets_a_warning():
    kappa = sg.LognormalField(ROUGH).conditioned(scattered(200), np.ones(200))
    with pytest.warns(sg.AccuracyWarning, match="too coarse for the measurements"):
        sg.solve(sg.Diffusion(sg.box([0, 0], [1, 1], [4, 4]), kappa, dirichlet=CELL), sg.MonteCarlo(16))


@pytest.mark.slow
@pytest.mark.skipif(not HERTEN.exists(), reason="the Herten data are not in ../shared")
@pytest.mark.parametrize("method", [sg.MonteCarlo(1024), sg.Galerkin(tolerance=0.02)])
def test_the_wells_of_herten_narrow_the_discharge(method):
    wells = np.loadtxt(HERTEN, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    prior, mesh = (
        sg.LognormalField(sg.Exponential(0.0149, 0.957), 0.4328),
        sg.box([1.975] * 2, [8.025] * 2, 24),
    )
    before, after = (
        sg.solve(sg.Diffusion(mesh, x, dirichlet=CELL), method, outputs={"q": sg.Flux("right")}).outputs["q"]
        for x in (prior, prior.conditioned(wells[:, :2], wells[:, 2]))
    )
    assert before.std == pytest.approx(0.0166, rel=0.07)
    assert after.mean == pytest.approx(0.4353, abs=2e-4)
    assert after.std == pytest.approx(0.0015, rel=0.07)
