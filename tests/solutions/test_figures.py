"""What the figures show: views, scales, marks and inputs. And what a notebook shows."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import stats

import sgfem as sg
from sgfem.fem.space import Space
from sgfem.io.canvas import amount
from sgfem.io.input_maps import input_values
from sgfem.io.scales import probability_scale
from sgfem.io.surface import Surface, eye_of


@pytest.fixture
def drawn(monkeypatch):
    """Options for a figure that is made but not rendered, which is what takes the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


@cache
def bent_block():
    """The stress along x is 1e8·(2 + y − z), which peaks on the edge that the usual view hides."""

    def displacement(p):
        x, y, z = p.T
        return 1e-3 * np.c_[x * (2 + y - z), -(x**2) / 2, x**2 / 2]

    solid = sg.Isotropic(young=1e11, poisson=0.0)
    return sg.solve(
        sg.Elasticity(sg.box([0] * 3, [1] * 3, 2), solid, displacement={"boundary": displacement})
    )


def marked(ax, kind):
    (line,) = (line for line in ax.lines if line.get_label() == kind)
    return np.transpose(line.get_data_3d() if hasattr(ax, "view_init") else line.get_data())


def test_the_view_turns_to_the_peak_which_is_marked_and_stated(tmp_path):
    ax = bent_block().von_mises().plot("mean", unit="Pa", path=tmp_path / "a.png").axes[0]
    (peak,), eye = marked(ax, "peak"), eye_of((ax.elev, ax.azim))
    assert peak[1:] == pytest.approx([1, 0]) and eye[1] - eye[2] > 0.5
    assert any(text.get_text().startswith("peak 300 MPa at (") for text in ax.texts)
    pixels = imread(tmp_path / "a.png")[:, :550, :3].reshape(-1, 3)
    assert len(np.unique(pixels[np.ptp(pixels, axis=1) > 0.1], axis=0)) > 500  # flat facets would have 24


@pytest.mark.usefixtures("drawn")
def test_the_user_chooses_the_view_and_the_deformed_shape(tmp_path):
    ax = bent_block().von_mises().plot("mean", view=(10, 20), deformed=100, path=tmp_path / "a.png").axes[0]
    assert (ax.elev, ax.azim) == (10, 20)
    assert ax.collections[0].surface.corners.max(axis=(0, 1)) == pytest.approx([1.3, 1, 1.05])


@pytest.mark.parametrize(
    "mesh", [sg.box([0] * 3, [1, 2, 3], 2), sg.box([5e5, 4e6, 0], [5e5 + 1, 4e6 + 2, 3], 2, "tensor")]
)
def test_a_box_has_an_outward_surface_and_twelve_edges(mesh):
    surface = Surface.of(Space(mesh, 1), 500)
    assert np.linalg.det(surface.corners - mesh.p[:, 0]).sum() / 6 == pytest.approx(6)
    assert np.linalg.norm(np.diff(surface.seams[0][surface.sharp], axis=1), axis=2).sum() == pytest.approx(24)
    for corner in mesh.p.T[np.isin(mesh.p.T - mesh.p.min(axis=1), [0]).any(axis=1)][:6]:
        assert surface.shows(corner, eye_of(surface.view_of(corner)))
    assert not surface.shows(mesh.p.mean(axis=1), eye_of((25, -60)))


@pytest.mark.filterwarnings("ignore:on and next to white noise")
@pytest.mark.usefixtures("drawn")
def test_the_rim_of_a_noisy_disc_leaves_the_scale_to_the_interior(tmp_path):
    u = sg.solve(sg.Diffusion(sg.disc(1.0, 0.1), dirichlet={"boundary": sg.WhiteNoise()}))
    ax = u.plot("std", probes={"$a": [0.5, 0]}, path=tmp_path / "a.png").axes[0]
    bands = ax.collections[0]
    assert bands.extend == "max" and bands.levels[-1] == pytest.approx(1.23, abs=0.1)  # the value at r = 0.9
    assert marked(ax, "probe").tolist() == [[0.5, 0]]
    assert u.plot("std", limits=(0, 2), path=tmp_path / "a.png").axes[0].collections[0].levels[-1] == 2


def test_small_probabilities_have_colours_of_their_own():
    values = np.array([0, 2e-5, 2e-4, 2e-3, 0.02, 0.2, 0.99])
    exact, sampled = (probability_scale(values, "YlOrRd", resolved) for resolved in (0.0, 0.07))
    assert len(np.unique(exact.colours(exact.norm(values)), axis=0)) == len(values)
    assert sampled.levels[0] == 0.01  # a hundred samples tell no less


def test_curves_share_the_users_axes():
    ax = Figure().add_subplot(ylabel="head")
    for source in (1.0, 80.0):
        sg.solve(sg.Diffusion(sg.box(0, 1, 2), source=source, dirichlet={"boundary": 0.0})).plot(ax=ax)
    assert ax.get_ylim()[1] >= 10 and ax.get_ylabel() == "head"


def test_amounts():
    found = [
        amount(*x)
        for x in [(1.137e8, "Pa"), (-2.1e-4, "m"), (26.04, "m"), (1e8, "psi"), (0, "N"), (1684, None)]
    ]
    assert found == ["114 MPa", "-210 µm", "26 m", "1e+08 psi", "0 N", "1684"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"view": 30}, "elevation, azimuth"),
        ({"limits": (1, 0)}, "lower one first"),
        ({"deformed": True}, "only a solid"),
        ({"deformed": -1}, "deformed"),
        ({"probes": [[0.5]]}, "dict from name to point"),
    ],
)
def test_bad_options(options, words, tmp_path):
    with pytest.raises(sg.InputError, match=words):
        sg.solve(sg.Diffusion(sg.box(0, 1, 2), dirichlet={"left": 1})).plot(
            **options, path=tmp_path / "a.png"
        )


def measured_site():
    field = sg.LognormalField(sg.Exponential(0.25, 0.02), scale=2.0).conditioned([[0.2, 0.3]], [5.0])
    wells = [((0.7, 0.5), -1.0)]
    return sg.Diffusion(sg.box([0, 0], [1, 1], 2), field, dirichlet={"left": 1.0}, point_sources=wells)


def test_an_input_is_shown_with_its_law():
    problem, points = measured_site(), np.vstack([[0.2, 0.3], np.random.default_rng(0).random((1000, 2))])
    (shown,) = input_values(problem, np.zeros(len(points), int), points, 0)
    mean, std, realisation = shown.statistics.values()
    law = stats.lognorm(0.5, scale=2.0)
    assert [mean[0], std[0], realisation[0]] == pytest.approx([5, 0, 5], abs=1e-5)
    assert [np.median(mean), np.median(std)] == pytest.approx([law.mean(), law.std()], rel=1e-4)
    assert [realisation.mean(), realisation.std()] == pytest.approx([law.mean(), law.std()], rel=0.15)


@pytest.mark.usefixtures("drawn")
def test_a_problem_is_drawn_with_its_parts_wells_and_measurements(tmp_path):
    figure = sg.plot_problem(measured_site(), probes={"farm": (0.1, 0.1)}, path=tmp_path / "a.png")
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"left: dirichlet", "right", "top", "bottom", "well", "measurement", "probe"}
    assert marked(figure.axes[0], "well").tolist() == [[0.7, 0.5]]
    assert figure.axes[3].get_title() == "conductivity: one realisation"


def test_a_notebook_shows_the_outputs_and_no_quantile_that_would_warn():
    rod = sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([0.5])), 2.0, {"left": 0.0})
    u = sg.solve(rod, sg.Galerkin(1, 6), {"<b>": sg.PointValue(1.0)})
    law = stats.lognorm(0.5)
    assert f"<th>&lt;b&gt;</th><td>{law.mean():.5g}</td><td>–</td><td>{law.std():.4g}</td>" in u._repr_html_()
    few = sg.solve(rod, sg.MonteCarlo(8), {"end": sg.PointValue(1.0)}).outputs["end"]
    assert few._repr_html_().count("<td>–</td>") == 2
    assert "Solution" in sg.analytic.LaplaceDisc(1.0, sg.WhiteNoise())._repr_html_()
