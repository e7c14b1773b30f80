"""Data and coefficients with features that are narrower than a cell."""

import numpy as np
import pytest

import sgfem as sg

FIELD = sg.box([0, 0], [1000, 1000], 20)
SQUARE = sg.box([0, 0], [1, 1], 4)


def well(centre, radius=1.0):
    """A disc or ball whose integral is 1."""
    volume = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}[len(centre)] * radius ** len(centre)
    return lambda p: (np.linalg.norm(p - centre, axis=1) < radius) / volume


def outflow(mesh, source, method=None):
    problem = sg.Diffusion(mesh, source=source, dirichlet={"boundary": 0.0})
    return sg.solve(problem, method, {"q": sg.Flux("boundary")}).outputs["q"]


@pytest.mark.parametrize("centre", [(510, 505), (513, 505), (500, 500)])
def test_a_well_has_its_rate(centre):
    assert outflow(FIELD, well(centre)).mean == pytest.approx(1, rel=2e-3)


def test_wells_beside_recharge():
    first, second = well((513, 505)), well((222, 777))
    assert outflow(FIELD, lambda p: 1e-6 - first(p) - 2 * second(p)).mean == pytest.approx(-2, rel=3e-3)


@pytest.mark.parametrize(("dim", "shape"), [(1, "simplex"), (2, "tensor"), (3, "simplex")])
def test_other_cells(dim, shape):
    mesh = sg.box([0] * dim, [1] * dim, 3, shape)
    assert outflow(mesh, well((0.41, 0.52, 0.63)[:dim], 0.02)).mean == pytest.approx(1, rel=3e-3)


def test_a_smooth_peak_acts_where_it_is():
    """The Green's function of the rod is x·(1 − y) for x < y."""
    rod = sg.Diffusion(
        sg.box(0, 1, 4), 1.0, lambda p: np.exp(-((p[:, 0] - 0.61) ** 2) / 1e-8), {"boundary": 0.0}
    )
    assert sg.solve(rod).mean([0.25]) == pytest.approx(1e-4 * np.sqrt(np.pi) * 0.25 * 0.39, rel=1e-4)


def test_a_narrow_traction():
    def punch(p):
        return np.outer(well((0.61,), 1e-3)(p[:, :1]), [0.0, -1.0])

    block = sg.Elasticity(SQUARE, sg.Isotropic(young=1.0, poisson=0.3), 0.0, {"bottom": 0.0}, {"top": punch})
    forces = sg.solve(block, outputs={side: sg.Flux(side, 1) for side in ("bottom", "top")}).outputs
    assert (forces["bottom"].mean, forces["top"].mean) == pytest.approx((-1, 1), rel=1e-3)


SPOT = well((0.41,), 0.001)


@pytest.mark.parametrize(
    ("source", "method", "mean", "std"),
    [
        (sg.WhiteNoise(SPOT), None, 0, 1),
        (sg.LevyNoise(rate=SPOT, jumps=2.0), None, 0, 2),
        (sg.GaussianField(sg.Modes([0.5]), mean=SPOT), None, 1, 0.5),
        (sg.GaussianField(sg.Modes([SPOT])), None, 0, 1),
        (sg.GaussianField(sg.Modes([SPOT])), sg.Galerkin(1, 1), 0, 1),
    ],
)
def test_narrow_random_data(source, method, mean, std):
    flux = outflow(sg.box(0, 1, 4), source, method)
    assert (flux.mean, flux.std) == pytest.approx((mean, std), rel=2e-3)


def test_a_source_that_cannot_be_found():
    with pytest.warns(sg.AccuracyWarning, match="source is zero at all"):
        outflow(SQUARE, well((0.41, 0.52), 1e-9))


@pytest.mark.parametrize("inside", [1e-4, 1e4])
def test_a_narrow_barrier_or_channel(inside):
    def kappa(p):
        return np.where(abs(p[:, 0] - 0.61) < 1e-3, inside, 1.0)

    for conductivity in (kappa, sg.LognormalField(sg.Modes([0.1]), scale=kappa)):
        with pytest.warns(sg.AccuracyWarning, match="conductivity has a feature near"):
            sg.Diffusion(SQUARE, conductivity, dirichlet={"left": 1.0}).discretise()
    with pytest.warns(sg.AccuracyWarning, match="material has a feature near"):
        sg.Elasticity(SQUARE, sg.Isotropic(young=kappa, poisson=0.3), 0.0, {"left": 0.0}).discretise()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "kappa",
    [
        lambda p: p[:, 0],
        lambda p: p[:, 0] ** 2,
        lambda p: np.exp(10 * p[:, 0]),
        lambda p: np.where(np.hypot(*(p - 0.5).T) < 0.3, 1e4, 1.0),
    ],
)
def test_sound_coefficients_get_no_warning(kappa, order):
    sg.Diffusion(sg.box([0, 0], [1, 1], 12), kappa, dirichlet={"right": 1.0}, order=order).discretise()
