"""Shapes, storage, and the refusals of the closed forms for boundary data."""

import numpy as np
import pytest
from analytic.boundary_cases import DISC, HALF_PLANE, PROBLEMS, plain

import sgfem as sg
from sgfem import analytic as an
from sgfem.io import hdf5

WHITE, ROUGH = sg.WhiteNoise(), sg.GaussianField(sg.Exponential(1.0, 0.5))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_shapes(problem):
    make, p = PROBLEMS[problem]
    solution, dim = make(WHITE), p.shape[1]
    own = (2,) if "lame" in problem else ()
    fields = [(solution, own), (solution.gradient(), (*own, dim))]
    for field, shape in fields + ([(solution.strain(), (3,)), (solution.stress(), (3,))] if own else []):
        assert isinstance(field, sg.Solution)
        assert (field.info["method"], field.outputs) == ("analytic", {})
        for at, n in (p, 2), (p[0], 1), (p[:0], 0):
            assert field.mean(at).shape == field.std(at).shape == field.quantile(at, 0.9).shape == (n, *shape)
            assert field.correlation(at, p).shape == (n, 2, *shape, *shape)
            assert field.cross_covariance(solution, at, p).shape == (n, 2, *shape, *own)
            assert field.sample(at, 3, seed=0).shape == (3, n, *shape)


@pytest.fixture
def storable(monkeypatch):
    for kind in [
        *(type(make(WHITE)) for make, _ in PROBLEMS.values()),
        type(an.LaplaceDisc(1, 0).gradient()),
    ]:
        if (home := f"{kind.__module__}.{kind.__name__}") not in hdf5._KIND_OF:
            monkeypatch.setitem(hdf5.KINDS, kind.__name__, home)
            monkeypatch.setitem(hdf5._KIND_OF, home, kind.__name__)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_save_and_load(problem, storable, tmp_path):
    make, p = PROBLEMS[problem]
    solution = make(sg.GaussianField(sg.SquaredExponential(1.2, 0.9), mean=2.0))
    for field in solution, solution.gradient():
        field.save(tmp_path / "solution.h5")
        loaded = sg.load(tmp_path / "solution.h5")
        assert np.array_equal(loaded.covariance(p), field.covariance(p))
        assert np.array_equal(loaded.mean(p), field.mean(p))


def test_an_incompressible_stress_with_channels_is_stored(storable, tmp_path):
    g = sg.WhiteNoise(2.0, components=[[1.0, 0.5], [0.5, 2.0]])
    stress = an.LameHalfPlane(np.inf, 8e10, (g[1], g[0])).stress()
    stress.save(tmp_path / "stress.h5")
    assert np.array_equal(
        sg.load(tmp_path / "stress.h5").covariance(HALF_PLANE), stress.covariance(HALF_PLANE)
    )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_points_outside_and_white_noise_on_the_boundary(problem):
    make, p = PROBLEMS[problem]
    solution, up = make(WHITE), np.eye(p.shape[1])[-1]
    rim, outside = (0 * up, -1e-9 * up) if "half" in problem else (1.7 * up, 1.70001 * up)
    for ask in solution.mean, solution.variance, solution.sample, lambda x: solution.covariance(p, x):
        with pytest.raises(sg.InputError, match="is outside"):
            ask(outside)
    with pytest.raises(sg.InputError, match="no finite variance: white noise"):
        (solution.gradient() if "neumann" in problem else solution).variance(rim)
    assert np.isfinite(solution.covariance(p, rim)).all()


def field(kernel):
    return sg.GaussianField(kernel)


def separable(p, q):
    return np.exp(-np.abs(p[:, None] - q).sum(axis=2))


def disc():
    return an.LaplaceDisc(1.7, WHITE)


REFUSED = {
    "radius must be positive": lambda: an.LaplaceDisc(0, WHITE),
    "mu must be positive": lambda: an.LameDisc(1, 1, 0, WHITE),
    "lam must be above": lambda: an.LameHalfPlane(-1, 1, WHITE),
    "lam must be a finite": lambda: an.LameHalfPlane(np.nan, 1, WHITE),
    "leaves a component free": lambda: an.LameDisc(1, 1, 1, (WHITE, None)),
    "is a LevyNoise": lambda: an.LaplaceDisc(1, sg.LevyNoise(gaussian=1.0)),
    "pick one": lambda: an.LaplaceDisc(1, sg.WhiteNoise(components=np.eye(2))),
    "not stationary along a line": lambda: an.LameHalfPlane(1, 1, sg.Polar(WHITE)),
    "depends only on the lag": lambda: an.LaplaceHalfPlane(
        field(lambda p, q: separable(p, q) * (1 + p @ q.T))
    ),
    "kernel is not stationary": lambda: an.LaplaceHalfPlane(field(lambda p, q: p @ q.T)),
    "neither circles nor": lambda: an.LaplaceHalfSpace(field(separable)),
    "does not fall to 0": lambda: an.LaplaceHalfPlane(field(lambda p, q: 0.1 + separable(p, q))),
    "no covariance on a line": lambda: an.LaplaceHalfPlane(
        field(lambda p, q: np.exp(-((p[:, :1] - q[:, 0]) ** 4)))
    ),
    "jumps at the distance 0": lambda: an.LaplaceHalfPlane(field(lambda p, q: 1.0 * (p[:, :1] == q[:, 0]))),
    "needs on='circle'": lambda: an.LaplaceDisc(1, sg.GaussianField.from_spectrum(lambda k: np.exp(-k))),
    "too rough": lambda: an.LaplaceDisc(1, ROUGH).gradient().variance([1, 0]),
    "infinite pressure": lambda: an.LameDisc(1, np.inf, 1, WHITE).stress(),
    "change its area": lambda: an.LameDisc(1, np.inf, 1, sg.Polar((1.0, WHITE))).strain_energy([0, 0]),
    "has no strain": lambda: disc().strain(),
    "one domain": lambda: disc().cross_covariance(an.LaplaceDisc(2, WHITE), DISC),
    "another solution": lambda: disc().cross_covariance(WHITE, DISC),
    "give `period`": lambda: an.LaplaceHalfPlane(WHITE).karhunen_loeve(3),
    "only a flat boundary": lambda: disc().sample(DISC, method="series", period=3),
    "radial measure": lambda: an.LaplaceHalfPlane(WHITE).karhunen_loeve(3, period=1, measure="radial"),
    "does not use these options": lambda: disc().sample(DISC, terms=5),
    "Did you mean 'randomised'": lambda: disc().sample(DISC, method="randomized"),
    "cannot be made periodic": lambda: an.LaplaceHalfSpace(field(sg.Cauchy(1, 1))).sample(
        [0, 0, 1], method="series", period=9
    ),
    "of memory": lambda: disc().covariance(np.zeros((10**6, 2))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(sg.InputError, match=message):
        REFUSED[message]()


@pytest.mark.slow
def test_nothing_is_cut_silently():
    with pytest.raises(sg.ConvergenceError, match="series needs"):
        disc().sample([1.7 - 1e-9, 0], method="series")
    with pytest.raises(sg.ConvergenceError, match="rounding hides"):
        an.LaplaceHalfPlane(field(plain(sg.Matern(1, 1, 1.5)))).gradient().variance([0, 1e-8])
    with pytest.raises(sg.ConvergenceError, match="rounding hides"):
        an.NeumannDisc(1, field(plain(sg.Cauchy(1, 1e7)))).variance([0.5, 0])
    with pytest.raises(sg.ConvergenceError, match="directions"):
        an.LaplaceHalfSpace(field(sg.Exponential(1, (1, 2, 1)))).covariance([0, 0, 0.1], [1e5, 0, 0.1])


@pytest.mark.parametrize("angle", [0.0, 0.5, 1.2])
def test_layers_that_lie_in_the_boundary_are_refused(angle):
    layers = sg.GaussianField(sg.Matern(1.0, (np.inf, 0.5, 1.0), nu=2.5, angles=angle))
    with pytest.raises(sg.InputError, match="constant along this boundary"):
        sg.analytic.LaplaceHalfSpace(layers).variance([0.0, 0.0, 1.0])
