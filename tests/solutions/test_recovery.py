"""Stresses and fluxes at the nodes, as files hold them."""

import gc
import weakref

import meshio
import numpy as np
import pytest
from scipy import stats

import sgfem as sg
from sgfem.io import estimates
from sgfem.io.drawing import drawing_of

ROLLERS = {"left": (0.0, None), "bottom": (None, 0.0)}
FACTOR = sg.LognormalField(sg.Modes([0.3]))
LAW = stats.lognorm(0.3)


def written(solution, tmp_path, **options):
    solution.write(tmp_path / "u.vtu", **options)
    return meshio.read(tmp_path / "u.vtu")


def upper(p):
    return p[:, 1] > 0.5


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [2, 3])
def test_each_layer_keeps_its_own_flux_up_to_the_interface(dim, shape, tmp_path):
    mesh, layers = sg.box([0] * dim, [1] * dim, 2, shape), {upper: 1.05, lambda p: ~upper(p): 1.0}
    file = written(sg.solve(sg.Diffusion(mesh, layers, dirichlet={"left": 1.0, "right": 0.0})), tmp_path)
    cells = file.cells[0].data
    expected = np.where(upper(file.points[cells].mean(axis=1)), 1.05, 1.0)
    assert np.allclose(file.point_data["flux_mean"][cells, 0], expected[:, None])
    assert np.allclose(file.point_data["mean"], 1 - file.points[:, 0])
    assert len(file.points) == 3**dim + 3 ** (dim - 1) and np.allclose(file.points[: 3**dim, :dim], mesh.p.T)


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (3, 3)])
def test_moduli_by_cell_keep_their_jump_however_many_they_are(dim, order, tmp_path):
    mesh = sg.box([0] * dim, [1] * dim, 8 if dim == 2 else 2)
    kappa = np.where(upper(mesh.p.T[mesh.t].mean(axis=0)), 100.0, 1.0) * (
        1 + 1e-5 * np.arange(mesh.nelements)
    )
    flow = sg.Diffusion(mesh, sg.PerCell(kappa), dirichlet={"left": 1.0, "right": 0.0}, order=order)
    file = written(sg.solve(flow), tmp_path)
    assert np.allclose(file.point_data["flux_mean"][file.cells[0].data, 0], kappa[:, None], rtol=0.01)
    assert len(file.points) == mesh.nvertices + np.sum(mesh.p[1] == 0.5)


def test_a_bending_stress_has_its_whole_peak_at_the_nodes(tmp_path):
    """In the cells' centres it is a sixth or more below it."""
    moment = {"right": (lambda p: 2 * p[:, 1], 0.0)}
    held = {"left": (0.0, None), lambda p: np.isclose(p[:, 0], 0): (0.0, lambda p: -0.3 * p[:, 1] ** 2)}
    steel = sg.Isotropic(young=1.0, poisson=0.3)
    beam = sg.Elasticity(sg.box([0, -1], [4, 1], 4), steel, 0.0, held, moment, "stress")
    file = written(sg.solve(beam), tmp_path)
    assert np.allclose(file.point_data["stress_mean"][:, 0], 2 * file.points[:, 1])
    assert np.allclose(file.point_data["von_mises_mean"], 2 * np.abs(file.points[:, 1]), atol=1e-8)
    assert file.cell_data["stress_mean"][0][:, 0].max() < 1.7


def test_the_recovered_gradient_of_linear_elements_gains_an_order():
    def error(cells):
        flow = sg.Diffusion(sg.box([0, 0], [1, 1], cells), dirichlet={"boundary": harmonic}, order=1)
        x, y = flow.mesh.p
        exact = np.exp(x)[:, None] * np.c_[np.sin(y), np.cos(y)]
        inside = (np.minimum(x, y) > 0) & (np.maximum(x, y) < 1)
        return np.abs(drawing_of(sg.solve(flow).gradient()).moments["mean"] - exact)[inside].max()

    def harmonic(p):
        return np.exp(p[:, 0]) * np.sin(p[:, 1])

    assert 3.4 < error(8) / error(16) < 4.4


@pytest.mark.parametrize(
    "method", [sg.Galerkin(1, 6), sg.Galerkin(tolerance=0.02), sg.MonteCarlo(1024, qmc=True)]
)
def test_a_solid_gets_the_law_of_its_von_mises_stress(method, tmp_path):
    material, pulled = sg.Isotropic(young=FACTOR, poisson=0.2), ROLLERS | {"right": (1.0, None)}
    bar = sg.Elasticity(sg.box([0, 0], [1, 1], 2), material, displacement=pulled, plane="stress", order=1)
    u = sg.solve(bar, method)
    with pytest.warns(sg.AccuracyWarning, match="too near to 0 or 1"):
        found = written(u, tmp_path, level=[1.25, 9], q=0.9).point_data
    expected = {
        "mean": LAW.mean(),
        "std": LAW.std(),
        "quantile_0.9": LAW.ppf(0.9),
        "exceedance_1.25": LAW.sf(1.25),
    }
    for name, value in expected.items():
        assert np.allclose(found[f"von_mises_{name}"], value, rtol=0.02)
    assert np.allclose(found["stress_std"][:, 0], LAW.std(), rtol=0.02)
    assert found["von_mises_exceedance_9_uncertain"].all()
    assert not found["von_mises_exceedance_1.25_uncertain"].any()


@pytest.mark.parametrize(("few", "tolerance"), [(256, 1e-9), (0, 0.04)])
def test_the_von_mises_stress_of_an_exact_solution(few, tolerance, tmp_path, monkeypatch):
    monkeypatch.setattr(estimates, "_FEW_VARIABLES", few)
    load = {"right": (sg.GaussianField(sg.Modes([1.0]), mean=10.0), 0.0)}
    bar = sg.Elasticity(sg.box([0, 0], [1, 1], 2), sg.Isotropic(lam=1, mu=1), 0.0, ROLLERS, load, "stress")
    found = written(sg.solve(bar), tmp_path, level=11).point_data
    assert np.allclose(found["von_mises_mean"], 10, atol=tolerance)
    assert np.allclose(found["von_mises_std"], 1, atol=tolerance)
    assert np.allclose(found["von_mises_exceedance_11"], stats.norm.sf(1), atol=0.015)


def test_the_flux_of_a_random_conductor_is_written_once_it_is_found(tmp_path):
    u = sg.solve(
        sg.Diffusion(sg.box(0, 1, 4), FACTOR, dirichlet={"left": 1.0, "right": 0.0}), sg.Galerkin(1, 6)
    )
    assert "flux_mean" not in written(u, tmp_path).point_data
    u.flux()
    found = written(u, tmp_path).point_data
    assert np.allclose(found["flux_mean"], LAW.mean()) and np.allclose(found["flux_std"], LAW.std())


def test_the_two_sides_of_a_crack_have_their_own_values(tmp_path):
    square = sg.box([0, 0], [1, 1], 2)
    halves = type(square)(
        np.hstack([square.p, square.p + np.array([[1], [0]])]), np.hstack([square.t, square.t + 9])
    )
    ends = {lambda p: p[:, 0] == 0: 1.0, lambda p: p[:, 0] == 2: 3.0}
    with pytest.warns(sg.AccuracyWarning):
        u = sg.solve(sg.Diffusion(halves, dirichlet=ends))
    assert np.allclose(written(u, tmp_path).point_data["mean"], np.repeat([1, 3], 9))


def test_drawings_go_with_their_solution(tmp_path):
    u = sg.solve(sg.Elasticity(sg.box([0, 0], [1, 1], 1), sg.Isotropic(lam=1, mu=1), 0.0, ROLLERS))
    u.write(tmp_path / "u.vtu")
    assert drawing_of(u.von_mises()) is drawing_of(u.von_mises())
    alive = weakref.ref(u)
    del u
    gc.collect()
    assert alive() is None
