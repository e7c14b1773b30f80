"""Every solution answers in the same words and shapes."""

import gc
import weakref

import meshio
import numpy as np
import pytest
from specimens import MAKERS, flow, plate, points, solution

import sgfem as sg

ON_MESH = [name for name in MAKERS if not name.startswith(("closed", "ornstein", "helmholtz"))]


@pytest.mark.parametrize("name", MAKERS)
def test_moments_are_consistent(name):
    u = solution(name)
    p = points(u)
    shape = u.mean(p).shape[1:]
    count = int(np.prod(shape))
    covariance = np.swapaxes(u.covariance(p).reshape(2, 2, count, count), 1, 2).reshape(2 * count, -1)
    assert u.covariance(p, p[:1]).shape == (2, 1, *shape, *shape)
    np.testing.assert_allclose(covariance.diagonal(), u.std(p).ravel() ** 2, rtol=1e-7, atol=1e-14)
    np.testing.assert_allclose(covariance, covariance.conj().T, atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.real.max()
    assert np.nanmax(np.abs(u.correlation(p))) == pytest.approx(1)
    np.testing.assert_allclose(u.mean(p[0]), u.mean(p)[:1])
    assert u.sample(p, 3, seed=1).shape == (3, 2, *shape)
    assert np.array_equal(u.sample(p, 3, seed=1), u.sample(p, 3, seed=1))
    assert u.info["method"] and " at 0x" not in repr(u)


@pytest.mark.parametrize(
    "name", ["exact", "exact_floating", "galerkin", "collocation", "monte_carlo", "von_mises", "closed_form"]
)
def test_quantile_and_exceedance_are_inverse(name):
    u = solution(name)
    levels = u.quantile(points(u), [0.25, 0.75])
    np.testing.assert_allclose(
        [u.exceedance(points(u), level).mean() for level in levels], [0.75, 0.25], atol=1e-3
    )


@pytest.mark.parametrize("name", ON_MESH)
def test_bad_points_are_refused_and_no_points_give_nothing(name):
    u = solution(name)
    for bad, message in (
        (points(u) + 7, "outside"),
        (points(u) * np.nan, "finite"),
        (np.zeros((2, 4)), "shape"),
    ):
        with pytest.raises(sg.InputError, match=message):
            u.std(bad)
    assert len(u.mean(points(u)[:0])) == len(u.std(points(u)[:0])) == 0


@pytest.mark.parametrize(
    ("name", "question", "cure"),
    [
        ("exact", lambda u: u.sobol(points(u)), "Galerkin"),
        ("monte_carlo", lambda u: u.to_chaospy(points(u)), "Galerkin"),
        ("galerkin", lambda u: u.standard_error(points(u)), "MonteCarlo"),
        ("galerkin", lambda u: u.stress(), "Elasticity"),
        ("multilevel", lambda u: u.quantile(points(u), 0.5), "MonteCarlo"),
        ("galerkin", lambda u: u.quantile(points(u), 1.5), "between 0 and 1"),
        ("galerkin", lambda u: u.plot("men"), "Did you mean 'mean'"),
        ("closed_form", lambda u: u.write("x.vtu"), "on a mesh"),
        ("closed_form", lambda u: u.plot(), "on a mesh"),
        ("closed_form", lambda u: u.von_mises(), "on a mesh"),
        ("closed_form", lambda u: u.cumulant(points(u), 3), "Exact"),
        ("ornstein_uhlenbeck", lambda u: u.karhunen_loeve(2), "Exact"),
        ("complex", lambda u: u.karhunen_loeve(2), "parts"),
        ("complex", lambda u: u.outputs["total / all"].sobol(), "real"),
        ("complex", lambda u: u.outputs["total / all"].quantile(0.5), "real"),
        ("exact", lambda u: u.outputs["total / all"].sample(2), "Galerkin"),
    ],
)
def test_a_question_without_an_answer_says_what_would_have_one(name, question, cure):
    with pytest.raises(sg.InputError, match=cure):
        question(solution(name))


@pytest.mark.filterwarnings("ignore:on and next to white noise")
@pytest.mark.parametrize("name", ON_MESH)
def test_it_is_written_and_drawn(name, tmp_path):
    u = solution(name)
    u.write(tmp_path / "u.vtu")
    content = meshio.read(tmp_path / "u.vtu")
    assert "std" in content.point_data | content.cell_data
    figure = u.plot(path=tmp_path / "u.png", title=r"$\frac{ & <b>")
    assert (
        figure.axes[0].get_title().startswith(r"$\frac{ & <b>: mean")
        and (tmp_path / "u.png").stat().st_size > 5000
    )


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [2, 3])
def test_paraview_gets_the_fields_on_cells_of_positive_volume(dim, shape, tmp_path):
    data = sg.GaussianField(sg.Modes([lambda p: p[:, 0]]), mean=lambda p: p[:, 1])
    u = sg.solve(sg.Diffusion(sg.box([0] * dim, [1] * dim, 2, shape), dirichlet={"boundary": data}))
    u.write(tmp_path / "u.vtu")
    content = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_allclose(
        np.c_[content.point_data["std"], content.point_data["mean"]], content.points[:, :2], atol=1e-12
    )
    corners = content.points[content.cells[0].data][..., :dim]
    edges = corners[:, [1, 2, 3][:dim] if shape == "simplex" else [1, 3, 4][:dim]] - corners[:, :1]
    np.testing.assert_allclose(np.linalg.det(edges), 0.5**dim)
    for field, options in (
        (u, {"statistic": "exceedance", "level": 0.5}),
        (u.gradient(), {"statistic": "sample"}),
        (solution("galerkin"), {"statistic": "sobol", "variable": 1}),
    ):
        assert field.plot(path=tmp_path / "u.png", **options).axes[0].collections


def test_outputs_are_drawn(tmp_path):
    output = solution("galerkin").outputs["total / all"]
    x, density = output.plot(path=tmp_path / "density.png").axes[0].lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.02)
    labels = output.plot("sobol", path=tmp_path / "sobol.png").axes[0].get_yticklabels()
    assert [label.get_text() for label in labels][1:3] == ["conductivity, mode 2", "neumann['top'], mode 1"]


def test_modes_of_chaos_and_sampled_solutions():
    """With a constant κ the solution is one shape, x − x²/2 with ∫shape² = 2/15, times 1/κ."""
    problem = flow(conductivity=sg.LognormalField(sg.Modes([0.2])))
    for method, error in ((sg.Galerkin(1, 6), 1e-6), (sg.MonteCarlo(4096, qmc=True), 0.02)):
        modes = sg.solve(problem, method).karhunen_loeve(1)
        assert modes.eigenvalues == pytest.approx(np.exp(0.04) * np.expm1(0.04) * 2 / 15, rel=error)
        assert abs(modes.eigenfunctions([1.0, 0.3])) == pytest.approx(0.5 * 7.5**0.5)
        assert modes.captured == pytest.approx(1)


def test_output_functions_see_values_gradients_and_stresses():
    p = [0.3, 0.6]
    outputs = {
        "u": lambda u: u(p)[0, 1],
        "gradient": lambda u: u.gradient(p)[0, 1, 0],
        "strain": lambda u: u.strain(p)[0, 2],
        "stress": lambda u: u.stress(p)[0, 0],
    }
    u = sg.solve(
        plate(np.diag([2.0, 1, 3]), body_force=sg.GaussianField(sg.Modes([1.0]))), sg.MonteCarlo(20), outputs
    )
    expected = (
        u.std(p)[0, 1],
        u.gradient().std(p)[0, 1, 0],
        u.strain().std(p)[0, 2],
        2 * u.strain().std(p)[0, 0],
    )
    assert [x.std for x in u.outputs.values()] == pytest.approx(expected)


def test_the_share_of_the_variance_that_modes_capture():
    """With white noise between fixed ends the eigenvalues are (kπ)⁻⁴, and their sum is 1/90."""
    rod = sg.Diffusion(sg.box(0, 1, 32), source=sg.WhiteNoise(), dirichlet={"left": 0, "right": 0})
    assert sg.solve(rod).karhunen_loeve(2).captured == pytest.approx(90 / np.pi**4 * (1 + 1 / 16), rel=1e-4)


@pytest.mark.parametrize("name", MAKERS)
def test_only_a_solution_on_a_mesh_has_one_and_only_a_complex_one_has_parts(name):
    assert hasattr(solution(name), "mesh") == (name in ON_MESH)
    assert hasattr(solution(name), "parts") == (name == "complex")


def test_a_written_solution_is_not_kept_alive(tmp_path):
    u = sg.solve(flow(), sg.Galerkin(1, 2))
    u.write(tmp_path / "u.vtu")
    reference = weakref.ref(u)
    del u
    gc.collect()
    assert reference() is None
