"""`probability` as users call it, against exact laws and plain sampling."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import exact_tails as exact
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import ndtr, ndtri

import sgfem as sg
from sgfem.fields.marginals import AffineMarginal
from sgfem.methods.rare.output_map import OutputMap

SMOOTH = [exact.lognormal, exact.two_sided, exact.gumbel, exact.gumbel_on_lognormal, exact.thin_weak_layer]


def found(case, p, **options):
    problem, output, limits = case(p)
    return sg.probability(problem, output, **limits, **options)


def cell(cells=8, length=0.5):
    kappa = sg.LognormalField(sg.Exponential(1.0, length))
    return sg.Diffusion(sg.box([0, 0], [1, 1], cells), kappa, dirichlet={"left": 1.0, "right": 0.0}, order=1)


@pytest.mark.parametrize("p", [0.9, 1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("case", SMOOTH)
def test_lines_meet_exact_laws(case, p):
    result = found(case, p)
    assert result.info["method"] == "line_sampling" and result.info["converged"]
    assert abs(result.value - p) < 3 * result.standard_error < 0.15 * p
    assert result.index == pytest.approx(-ndtri(p), abs=0.1)


def test_both_ways_to_fail_are_found():
    assert found(exact.thin_weak_layer, 1e-6).info["ways"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(("case", "p"), [(exact.larger_of_two, 1e-6), (exact.exponential_jumps, 1e-2)])
def test_subsets_meet_exact_laws(case, p):
    result = found(case, p, tolerance=0.2)
    assert result.info["method"] == "subset_simulation"
    assert abs(result.value - p) < 3 * result.standard_error < 0.6 * p


@pytest.mark.parametrize(
    ("law", "level"),
    [
        (stats.gamma(0.2), 1e-10),
        (stats.beta(0.2, 0.2), 1e-6),
        (stats.beta(0.5, 2), 1e-10),
        (stats.uniform(), 1e-8),
    ],
)
def test_the_steep_end_of_a_law(law, level):
    result = sg.probability(*exact.total_of(sg.AffineField(0.0, [1.0], law)), below=level)
    assert abs(result.value - law.cdf(level)) < 3 * result.standard_error < 0.1 * result.value


@pytest.mark.parametrize("output", [sg.Flux("right"), lambda u: u.flux([0.3])[0, 0]])
def test_an_event_that_rounding_decides_is_warned_of(output):
    """All that enters a rod leaves it, whatever its conductivity."""
    rod = sg.Diffusion(exact.ROD, exact.uniform(0.5), dirichlet={"right": 0.0}, neumann={"left": 1.0})
    with pytest.warns(sg.AccuracyWarning, match="no more than rounding"):
        assert not sg.probability(rod, output, above=1.0, tolerance=0.3).info["converged"]


def test_a_gaussian_output_is_exact():
    rod, outflow = exact.total_of(sg.WhiteNoise(4.0))
    result = sg.probability(rod, outflow, below=-10.0, above=12.0)
    assert result.value == pytest.approx(ndtr(-5) + ndtr(-6), rel=1e-9)
    assert (result.standard_error, result.info["method"], result.info["solves"]) == (0, "exact", 4)
    with pytest.warns(sg.AccuracyWarning, match="too rare for a number"):
        assert 0 < sg.probability(rod, outflow, above=100.0).value < 1e-300


def test_an_event_with_an_end_is_not_left_to_lines():
    """A load y·exp(−y²/18), with y normal, is above a level only between two values of y."""

    class HumpMarginal(AffineMarginal):
        def values(self, latent, variance):
            return latent * np.exp(-(latent**2) / 18)

    class Hump(sg.GaussianField):
        is_gaussian = False

        def marginal(self, points, size):
            return HumpMarginal(np.zeros(len(points)), np.ones(len(points)))

    level, y = 1.8, np.linspace(0, 8, 800_001)
    inside = y[y * np.exp(-(y**2) / 18) > level]
    result = sg.probability(*exact.total_of(Hump(sg.Modes([1.0]))), above=level)
    assert abs(result.value - (ndtr(inside[-1]) - ndtr(inside[0]))) < 3 * result.standard_error
    assert result.info["method"] == "subset_simulation"


def test_an_event_that_cannot_happen_gets_a_bound():
    load = sg.AffineField(0.0, [1.0], stats.uniform(0, 1))
    with pytest.warns(sg.AccuracyWarning, match="not seen to go above 1.5.*no further than 1.*upper bound"):
        result = sg.probability(*exact.total_of(load), above=1.5)
    assert 0 < result.value < 1e-11 and result.info["is_bound"] and not result.info["converged"]
    assert "at most" in repr(result)
    with pytest.raises(sg.InputError, match="none can be drawn"):
        result.plot()


def test_an_impossible_limit_beside_a_possible_one_changes_nothing():
    rod, flux, limits = exact.lognormal(1e-4)
    result = sg.probability(rod, flux, below=-1.0, **limits)
    assert result.value == pytest.approx(1e-4, rel=1e-5) and result.info["converged"]


def test_an_output_that_is_not_random_says_so():
    rod, outflow = exact.total_of(2.0)
    with pytest.warns(sg.AccuracyWarning, match="cannot go above 3: nothing random.*always 2"):
        assert sg.probability(rod, outflow, above=3.0).value == 0
    assert sg.probability(rod, outflow, below=3.0).value == 1


def test_a_yes_or_no_output_in_many_variables_gets_a_bound_that_holds():
    rod, _ = exact.total_of(sg.LognormalField(sg.Modes([0.1] * 100)))
    with pytest.warns(sg.AccuracyWarning, match="only says yes or no"):
        result = sg.probability(rod, lambda u: u.unknowns[0] > np.exp(5) / 2, above=0.5)
    assert ndtr(-5) < result.value < 0.01


def test_the_end_of_a_tabulated_law_is_not_passed_in_silence():
    with pytest.warns(sg.AccuracyWarning, match="laws that are tabulated"):
        found(exact.gumbel, 5e-12)


def test_the_result_depends_on_the_seed_alone():
    first, other = (sg.probability(cell(), sg.Flux("right"), above=12.0, seed=seed) for seed in (1, 2))
    with ThreadPoolExecutor(3) as pool:
        again = sg.probability(cell(), sg.Flux("right"), above=12.0, seed=1, executor=pool)
    assert first.value == again.value != other.value
    assert first.info["solves"] == again.info["solves"]
    assert pickle.loads(pickle.dumps(first)).value == first.value


def test_every_solve_is_counted(monkeypatch):
    """One more finds the size of rounding."""
    columns = []
    for name, cost in (("values", 1), ("linearised", 2)):
        plain = getattr(OutputMap, name)
        counted = lambda self, z, f=plain, c=cost: columns.append(c * z.shape[1]) or f(self, z)  # noqa: E731
        monkeypatch.setattr(OutputMap, name, counted)
    assert sg.probability(cell(), sg.Flux("right"), above=12.0).info["solves"] == sum(columns) + 1


def test_the_picture_shows_the_design_point(tmp_path):
    result = found(exact.lognormal, 1e-6)
    figure = result.plot(tmp_path / "flood.png", title="a flood")
    assert isinstance(figure, Figure) and (tmp_path / "flood.png").stat().st_size > 5000
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(np.exp(-ndtri(1e-6) - 0.5), rel=1e-3)


def test_the_likeliest_white_source_follows_the_adjoint_solution(tmp_path):
    rod = sg.Diffusion(sg.box(0, 1, 8), 1.0, sg.WhiteNoise(1.0), {"right": 0.0}, order=1)
    figure = sg.probability(rod, sg.PointValue([0.0]), above=2.0).plot(tmp_path / "source.png")
    x, source = figure.axes[0].lines[0].get_data()
    assert source == pytest.approx(6 * (1 - x), abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "give `above`, `below` or both"),
        ({"above": 1.0, "below": 2.0}, "leaving the range"),
        ({"above": np.nan}, "above must be a finite number"),
        ({"above": 1.0, "tolerance": 10}, "relative error"),
        ({"above": 1.0, "output": "flux"}, "must be one like"),
        ({"above": 1.0, "problem": None}, "must be an equation"),
        ({"above": 1.0, "executor": 2}, "executor must be"),
        ({"above": 1.0, "problem": sg.Helmholtz(exact.ROD, 1 - 1j), "output": sg.Integral()}, "component=0"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(sg.InputError, match=words):
        sg.probability(**{"problem": exact.lognormal(0.1)[0], "output": sg.Flux("right")} | arguments)


def test_exceedance_points_here():
    rod, flux, limits = exact.lognormal(1e-6)
    with pytest.warns(sg.AccuracyWarning, match="sgfem.probability"):
        sg.solve(rod, sg.MonteCarlo(64), {"q": flux}).outputs["q"].exceedance(limits["above"])


@pytest.mark.slow
def test_processes_give_the_result_of_threads():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for case in (exact.thin_weak_layer, exact.larger_of_two, exact.gamma_noise):
            assert found(case, 1e-3, executor=pool).value == found(case, 1e-3).value
