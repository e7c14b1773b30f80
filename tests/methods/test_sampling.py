"""Monte Carlo, quasi-Monte Carlo and multilevel sampling, against exact moments and the other methods."""

import tracemalloc

import chaospy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from twins import disc_points, flux_problem

import sgfem as sg
from sgfem.fem import model
from sgfem.fem.space import Space
from sgfem.solutions.moments import Moments
from sgfem.stochastic.inputs import discrete_fields

KERNEL = sg.Exponential(0.8, 0.2)
END = {"end": sg.PointValue(1.0)}
FLOW = {"left": 1.0, "right": 0.0}
POINTS = np.array([[0.3, 0.4], [0.62, 0.7], [0.8, 0.15]])
TRUE_MEAN = np.exp(0.4) * 0.8 / 1.3


def rod(cells, **options):
    return sg.Diffusion(
        sg.box(0, 1, cells), sg.LognormalField(KERNEL, 1.3), 1.0, {"left": 0.0}, {"right": 0.3}, **options
    )


def assert_agree(sampled, exact, points):
    """Within four standard errors; that of the variance comes from the samples' own fourth moment."""
    assert np.all(np.abs(sampled.mean(points) - exact.mean(points)) <= 4 * sampled.standard_error(points))
    count = sampled.info["samples"]
    squares = np.abs(sampled.sample(points, count, seed=0) - sampled.mean(points)) ** 2
    assert np.all(
        np.abs(sampled.variance(points) - exact.variance(points)) <= 4 * squares.std(axis=0) / count**0.5
    )


@pytest.mark.parametrize(("qmc", "samples"), [(False, 512), pytest.param(True, 4096, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_intervals_of_95_per_cent_cover_the_truth_that_often(qmc, samples):
    problem, factor = rod(8), 2.131 if qmc else 1.96  # Student's t for 16 replicates
    ends = [
        sg.solve(problem, sg.MonteCarlo(samples, seed, qmc=qmc), END).outputs["end"] for seed in range(200)
    ]
    covered = np.mean([abs(end.mean - TRUE_MEAN) < factor * end.standard_error for end in ends])
    assert 0.90 <= covered <= 0.985  # the binomial deviation is 0.015


def test_sobol_points_are_far_more_accurate():
    plain, quasi = (sg.solve(rod(20), sg.MonteCarlo(4096, qmc=qmc), END) for qmc in (False, True))
    x, mean, std = flux_problem(KERNEL, 20)
    assert np.all(np.abs(quasi.mean(x) - mean) < 4 * quasi.standard_error(x))
    np.testing.assert_allclose(quasi.std(x), std, rtol=0.05)
    assert quasi.standard_error([1.0]) == pytest.approx(quasi.outputs["end"].standard_error)
    assert quasi.outputs["end"].standard_error < plain.outputs["end"].standard_error / 3


def test_the_flow_cell_tends_to_the_geometric_mean():
    """The bias of the mesh is positive, and falls under refinement; the field is untruncated and short."""
    kappa = sg.LognormalField(sg.SquaredExponential(1.0, 0.1), scale=3.0)
    problem = sg.Diffusion(sg.box([0, 0], [1, 1], 20, "tensor"), kappa, dirichlet=FLOW)
    solution = sg.solve(problem, sg.MonteCarlo(1024, keep=0), {"out": sg.Flux("right")})
    logs = np.log(solution.outputs["out"].samples / 3)
    assert abs(logs.mean()) < 3 * logs.std() / 32
    assert solution.outputs["out"].mean > 3 * 1.015
    field = discrete_fields([problem.discretise()])[0]
    columns = field.root.apply(field.root.transpose(np.eye(len(field.points))[:, ::50]))
    error = np.abs(columns - kappa.covariance(field.points, field.points[::50])).max()
    assert error < 0.01 and error <= solution.info["covariance_error"] < 0.02  # that covers increments too


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the modes that are kept")
@pytest.mark.parametrize(
    ("mesh", "field"),
    [
        (sg.box([0, 0], [1, 1], 6), sg.LognormalField(sg.Exponential(0.7, 0.4), floor=0.2)),
        (
            sg.box([0, 0], [1, 1], 6),
            sg.AffineField(1.0, [0.3, lambda x: x[:, 0] / 2, 0.1], chaospy.Beta(2, 3)),
        ),
        (sg.box([0, 0], [1, 1], 6), sg.MatrixField([[2.0, 0.5], [0.5, 1.0]], 0.5, 0.4)),
    ],
)
def test_truncated_samples_agree_with_galerkin(mesh, field):
    problem = sg.Diffusion(mesh, field, 1.0, FLOW)
    sampled, chaos = sg.solve(problem, sg.MonteCarlo(6000, 1, modes=2)), sg.solve(problem, sg.Galerkin(2, 5))
    assert_agree(sampled, chaos, POINTS)
    assert_agree(sampled.gradient(), chaos.gradient(), POINTS)


def test_stresses_in_a_random_material_agree_with_galerkin():
    west = sg.MatrixField(sg.Isotropic(young=2.0, poisson=0.3), 0.3, np.inf)
    east = sg.Isotropic(young=sg.LognormalField(sg.Modes([0.3])), poisson=0.2)
    regions = {
        lambda p: p[:, 0] < 1 / 3: west,
        lambda p: abs(p[:, 0] - 0.5) < 1 / 6: np.eye(3),
        lambda p: p[:, 0] > 2 / 3: east,
    }
    problem = sg.Elasticity(
        sg.box([0, 0], [1, 1], 3), regions, (0.0, -1.0), {"left": 0.0, "right": (0.1, None)}, plane="stress"
    )
    outputs = {"work": sg.Compliance(), "pull": sg.Flux("right", 0)}
    sampled = sg.solve(problem, sg.MonteCarlo(4000, 2), {**outputs, "mises": sg.VonMises(POINTS[0])})
    chaos = sg.solve(problem, sg.Galerkin(1, 4), outputs)
    for field in ("strain", "stress", "von_mises"):
        assert_agree(getattr(sampled, field)(), getattr(chaos, field)(), POINTS)
    for name in outputs:
        assert (
            abs(sampled.outputs[name].mean - chaos.outputs[name].mean)
            < 4 * sampled.outputs[name].standard_error
        )
    assert sampled.outputs["mises"].mean == pytest.approx(sampled.von_mises().mean(POINTS[0]))


@pytest.mark.parametrize("equation", [sg.Diffusion, sg.Elasticity])
def test_iterated_samples_equal_factorised_ones(equation, monkeypatch):
    field, p = sg.LognormalField(sg.Matern(1.0, 0.6, 1.5)), [[0.3, 0.4, 0.5]]
    coefficient = field if equation is sg.Diffusion else sg.Isotropic(young=field, poisson=0.3)
    source = 1.0 if equation is sg.Diffusion else (1.0, 1.0, 1.0)
    problem = equation(sg.box([0] * 3, [1] * 3, 3), coefficient, source, FLOW)
    direct = sg.solve(problem, sg.MonteCarlo(20))
    monkeypatch.setitem(model._DIRECT, 3, 10)
    np.testing.assert_allclose(
        sg.solve(problem, sg.MonteCarlo(20)).sample(p, 20, 0), direct.sample(p, 20, 0), rtol=1e-6
    )


DISC, FIELD = sg.disc(1.0, 0.2), sg.GaussianField(sg.Exponential(1.0, 0.5), mean=1.0)


@pytest.mark.filterwarnings("ignore:no part is fixed")
@pytest.mark.parametrize(
    "problem",
    [
        sg.Diffusion(DISC, dirichlet={"boundary": sg.WhiteNoise()}),
        sg.Diffusion(DISC, source=sg.LognormalField(sg.Matern(0.3, 0.5, 1.5)), neumann={"boundary": FIELD}),
        sg.Elasticity(DISC, sg.Isotropic(lam=1.0, mu=1.0), traction={"boundary": FIELD}),
        sg.Biharmonic(
            DISC,
            sg.LevyNoise(0.5, 10.0, chaospy.Uniform(0, 1)),
            {"boundary": FIELD},
            {"boundary": sg.WhiteNoise()},
        ),
        sg.Helmholtz(DISC, [3 - 1j, 2 - 1j], sg.WhiteNoise(1e3), {"boundary": FIELD}),
    ],
)
@pytest.mark.slow
def test_samples_of_random_data_agree_with_exact(problem):
    assert_agree(sg.solve(problem, sg.MonteCarlo(3000, 5)), sg.solve(problem), disc_points(0.5, 4))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(2, 40), st.integers(1, 39), st.sampled_from([0.0, 1e9]))
def test_moments_merge_stably_at_any_split(count, split, offset):
    space, split = Space(sg.box(0, 1, 3), 2), min(split, count - 1)
    samples = np.random.default_rng(count).normal(size=(space.size, count))
    merged = Moments.of(space, offset + samples[:, :split]).merged(
        Moments.of(space, offset + samples[:, split:]), space
    )
    expected = np.cov(samples).ravel()[space.neighbours] * (count - 1)
    np.testing.assert_allclose(merged.products.ravel(), expected, atol=1e-4 if offset else 1e-12)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples():
    problem, peaks = (
        sg.Diffusion(sg.box([0, 0], [1, 1], 24), sg.LognormalField(sg.Modes([1.0])), 1.0, FLOW),
        [],
    )
    sg.solve(problem, sg.MonteCarlo(2))
    for samples in (8_000, 24_000):
        tracemalloc.start()
        sg.solve(problem, sg.MonteCarlo(samples, keep=1e6))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 16_000 * 2401 * 8


def test_beyond_the_budget_only_probes_and_outputs_keep_every_sample():
    solution = sg.solve(rod(10), sg.MonteCarlo(500, keep=100 * 21 * 8, probes=[0.5, 1.0]), END)
    assert solution.info["kept"] == 100
    assert solution.quantile([1.0], 0.9) == pytest.approx(np.quantile(solution.outputs["end"].samples, 0.9))
    assert solution.covariance([0.5, 1.0]).diagonal() == pytest.approx(solution.variance([0.5, 1.0]))
    with pytest.warns(sg.AccuracyWarning, match="100 of 500 realisations"):
        solution.covariance([0.25])
    with pytest.raises(sg.InputError, match="raise `keep`"):
        solution.sample([0.25], 200)


def test_a_sample_that_cannot_be_solved_stops_the_run_with_its_index():
    problem = sg.Diffusion(
        sg.box(0, 1, 4),
        sg.LognormalField(sg.Modes([lambda x: 9 * np.sign(x[:, 0] - 0.5)])),
        1.0,
        {"left": 0.0},
    )
    with pytest.raises(sg.ConvergenceError, match=r"sample \d+ could not be solved"):
        sg.solve(problem, sg.MonteCarlo(2000))


def test_a_failing_output_stops_the_run_and_the_finished_work_is_kept(tmp_path):
    values = sg.solve(rod(5), sg.MonteCarlo(1000), END).outputs["end"].samples
    index = 500 + int(values[500:].argmax())

    def fragile(u):
        return np.nan if u([1.0])[0] == values[index] else u([1.0])[0]

    with pytest.raises(sg.ConvergenceError, match=f"nan on sample {index}.* samples are kept") as failure:
        sg.solve(rod(5), sg.MonteCarlo(1000, checkpoint=tmp_path / "run.h5"), {"end": fragile})
    kept = failure.value.partial.outputs["end"].samples
    assert index - 128 < len(kept) <= index and np.array_equal(kept, values[: len(kept)])
    mended = sg.solve(rod(5), sg.MonteCarlo(1000, checkpoint=tmp_path / "run.h5"), END)
    assert mended.info["resumed"] == len(kept) and np.allclose(mended.outputs["end"].samples, values)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0.02, 0.005])
def test_multilevel_meets_its_tolerance_on_the_flux_problem(tolerance):
    """∫u has the mean e^(s²/2)/k₁·(q/2 + 1/3), which one linear cell misses by 17 %."""
    runs = [
        sg.solve(rod(1, order=1), sg.Multilevel(tolerance, seed), {"total": sg.Integral()})
        for seed in range(25)
    ]
    errors = [run.outputs["total"].mean - np.exp(0.4) / 1.3 * (0.15 + 1 / 3) for run in runs]
    assert tolerance / 3 < np.sqrt(np.mean(np.square(errors))) < 1.25 * tolerance  # 25 runs know it to 14 %
    assert all(run.info["error_estimate"] <= tolerance for run in runs)


def test_multilevel_keeps_a_curved_boundary_and_reports_its_levels():
    problem = sg.Diffusion(
        sg.disc(1.0, 0.5), sg.LognormalField(sg.Modes([0.3])), 4.0, {"boundary": 0.0}, order=1
    )
    solution = sg.solve(problem, sg.Multilevel(0.003, relative=True), {"total": sg.Integral()})
    total, levels, p = solution.outputs["total"], solution.info["levels"], np.array([[0.3, 0.2]])
    assert total.mean == pytest.approx(np.pi / 2 * np.exp(0.045), rel=0.009)
    assert total.std == pytest.approx(np.pi / 2 * np.sqrt(np.exp(0.09) * np.expm1(0.09)), rel=0.03)
    assert total.quantile(0.841345) == pytest.approx(np.pi / 2 * np.exp(0.3), rel=0.02)
    assert solution.mean(p) == pytest.approx(0.87 * np.exp(0.045), rel=0.02)
    assert solution.gradient().mean(p)[0] == pytest.approx(-2 * p[0] * np.exp(0.045), abs=0.1)
    assert solution.standard_error(p) == pytest.approx(total.standard_error * 0.87 / (np.pi / 2), rel=0.3)
    assert [level["samples"] for level in levels] == sorted(
        (level["samples"] for level in levels), reverse=True
    )
    assert levels[-1]["mean_rate"] == pytest.approx(2, abs=0.5) and levels[-1][
        "variance_rate"
    ] == pytest.approx(4, abs=1)
    assert all(level["cost"] > 0 for level in levels)


def test_multilevel_couples_white_noise_across_levels():
    problem = sg.Diffusion(sg.box(0, 1, 2), source=sg.WhiteNoise(), dirichlet={"boundary": 0.0}, order=1)
    solution = sg.solve(problem, sg.Multilevel(3e-4), {"square": lambda u: u([0.3])[0] ** 2})
    assert solution.outputs["square"].mean == pytest.approx(0.21**2 / 3, abs=9e-4)
    assert solution.info["levels"][-1]["variance"] < solution.info["levels"][0]["variance"] / 50


def test_multilevel_says_when_it_runs_out_of_levels():
    problem = sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([0.001])), 1.0, {"left": 0.0}, order=1)
    with pytest.raises(sg.ConvergenceError, match="max_unknowns = 10") as failure:
        sg.solve(problem, sg.Multilevel(1e-4, max_unknowns=10), {"total": sg.Integral()})
    partial = failure.value.partial
    assert 1 / 3 - partial.outputs["total"].mean == pytest.approx(partial.info["error_estimate"], rel=0.3)
    with pytest.raises(sg.InputError, match="outputs"):
        sg.solve(problem, sg.Multilevel(0.1))


def test_multilevel_refuses_random_slopes():
    plate = sg.Biharmonic(sg.box([0, 0], [1, 1], 2), value={"boundary": 0.0}, slope={"left": FIELD})
    with pytest.raises(sg.InputError, match="random slopes"):
        sg.solve(plate, sg.Multilevel(0.01), {"total": sg.Integral()})
