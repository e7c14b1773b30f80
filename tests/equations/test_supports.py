"""Pressure, sliding supports, springs and point loads."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skfem import MeshTet2, MeshTri2
from twins import tensor_gauss

import sgfem as sg

SLOW = pytest.mark.slow
SOLID = sg.Isotropic(young=10.0, poisson=0.25)
SQUARE = sg.box([0, 0], [1, 1], 3)
TURNS = {
    2: Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2],
    3: Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix(),
}


def moved(mesh, function, curved=False):
    if curved:
        mesh = (MeshTri2, MeshTet2)[mesh.dim() - 2].from_mesh(mesh).with_boundaries(mesh.boundaries)
    return replace(mesh, doflocs=np.array(function(mesh.doflocs)))


def turned(mesh):
    return moved(mesh, lambda x: TURNS[mesh.dim()] @ x)


def forces(problem, parts, method=None, statistic="mean"):
    """The solution, and the forces on the parts as (parts, dim, ...)."""
    axes = range(problem.mesh.dim())
    u = sg.solve(problem, method, {f"{part} {c}": sg.Flux(part, c) for part in parts for c in axes})
    return u, np.array([[getattr(u.outputs[f"{part} {c}"], statistic) for c in axes] for part in parts])


def lognormal(sigma, scale=1.0):
    return sg.LognormalField(sg.Modes([sigma]), scale)


@pytest.mark.parametrize(
    ("dim", "cells", "shape", "order"),
    [
        (2, 3, "simplex", 1),
        (2, 3, "simplex", 4),
        (2, 3, "tensor", 2),
        (3, 2, "simplex", 2),
        (3, 2, "tensor", 1),
        pytest.param(3, 6, "simplex", 2, marks=SLOW, id="multigrid"),
    ],
)
def test_a_turned_body_on_sliding_supports_is_one_on_rollers(dim, cells, shape, order):
    """The same samples of a random material and random loads, with the supports' forces."""
    mesh, turn, walls = (
        sg.box([0] * dim, [1] * dim, cells, shape),
        TURNS[dim],
        ["left", "bottom", "back"][:dim],
    )
    point, force = np.array([0.7, 0.4, 0.6])[:dim], np.array([1.0, -2.0, 0.5])[:dim]
    common = {
        "material": sg.Isotropic(young=lognormal(0.3, 10.0), poisson=0.25),
        "pressure": {"top": sg.GaussianField(sg.Modes([0.5]), 1.0)},
        "springs": {"right": lognormal(0.4, 3.0)},
        "order": order,
    }
    rollers = {wall: tuple(0.0 if c == axis else None for c in range(dim)) for axis, wall in enumerate(walls)}
    plain = sg.Elasticity(mesh, displacement=rollers, point_loads=[(point, force)], **common)
    other = sg.Elasticity(turned(mesh), sliding=walls, point_loads=[(turn @ point, turn @ force)], **common)
    parts, probe = [*walls, "right", "top"], np.full(dim, 0.1)
    (u, f), (v, g) = (forces(x, parts, sg.MonteCarlo(16), "samples") for x in (plain, other))
    assert g == pytest.approx(turn @ f, abs=1e-6)
    assert pytest.approx(np.tile(force, (16, 1)), abs=1e-6) == f.sum(axis=0).T
    assert v.mean(turn @ probe)[0] == pytest.approx(turn @ u.mean(probe)[0], abs=1e-7)


@pytest.mark.parametrize(
    ("method", "error"),
    [
        (sg.Galerkin(1, 4), 1e-3),
        pytest.param(sg.Collocation(1, 4), 1e-3, marks=SLOW),
        pytest.param(sg.Galerkin(tolerance=2e-3), 5e-3, marks=SLOW),
        pytest.param(sg.MonteCarlo(2048, qmc=True), 2e-2, marks=SLOW),
        pytest.param(sg.Multilevel(1e-2, relative=True), 1e-1, marks=SLOW),
    ],
)
def test_a_random_pressure_on_a_block_between_inclined_walls_on_random_springs(method, error):
    """The block is in uniaxial strain, with the modulus λ + 2μ = 12 and a third of the stress sideways."""
    ((y, z), weights), (cos, sin) = tensor_gauss([20, 20]), TURNS[2][:, 0]
    p, k = 2 + 0.3 * z, 5 * np.exp(0.3 * y)
    loads = {
        "pressure": {"top": sg.GaussianField(sg.Modes([0.3]), 2.0)},
        "springs": {"bottom": lognormal(0.3, 5.0)},
    }
    block = sg.Elasticity(turned(SQUARE), SOLID, sliding=["left", "right"], **loads)
    outputs = {
        "sag": sg.PointValue(TURNS[2] @ [0.5, 1], 1),
        "wall": sg.Flux("right", 1),
        "bed": sg.Flux("bottom", 0),
    }
    u = sg.solve(block, method, outputs)
    for name, values in {"sag": -cos * p * (1 / 12 + 1 / k), "wall": sin * p / 3, "bed": sin * p}.items():
        mean = weights @ values
        law = mean, np.sqrt(weights @ (values - mean) ** 2)
        assert (u.outputs[name].mean, u.outputs[name].std) == pytest.approx(law, rel=error)


def test_a_random_value_beside_an_inclined_wall_slides_along_it(tmp_path):
    """The top moves down by a random amount and may move sideways, so the whole block follows the wall."""
    sheared = moved(SQUARE, lambda x: [x[0] + 0.5 * x[1], x[1]])
    drop = sg.GaussianField(sg.Modes([0.2]), -1.0)
    block = sg.Elasticity(sheared, SOLID, displacement={"top": (None, drop)}, sliding=["left"], order=2)
    for method in (sg.Exact(), sg.Galerkin(1, 1)):
        u, f = forces(block, ["left", "top"], method, "std")
        u.save(tmp_path / "u.h5")
        u, points = sg.load(tmp_path / "u.h5"), [[0.5, 1.0], [0.9, 0.1]]
        assert u.mean(points) == pytest.approx(np.tile([-0.5, -1.0], (2, 1)))
        assert u.std(points) == pytest.approx(np.tile([0.1, 0.2], (2, 1)))
        assert f == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("degrees", [10, 60, 140])
def test_a_wedge_holds_a_uniform_pressure_exactly(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    wedge = moved(SQUARE, lambda x: [x[0] + cos * x[1], sin * x[1]])
    pressed = sg.Elasticity(wedge, SOLID, pressure={"right": 2.0, "top": 2.0})
    for supports in (
        {"sliding": ["left", "bottom"]},
        {"sliding": ["left"], "displacement": {"bottom": (None, 0)}},
    ):
        u, f = forces(replace(pressed, **supports), ["left", "bottom"])
        assert u.stress().mean([[0, 0], [cos / 2 + 0.3, sin / 2]]) == pytest.approx(
            np.tile([-2, -2, 0], (2, 1))
        )
        assert f == pytest.approx(2 * np.array([[-sin, cos], [0, -1]]))


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=SLOW)])
def test_a_tube_under_pressure_in_a_smooth_rigid_bore(dim, curved):
    """A quarter between the radii 1 and 2, in plane strain: u = a·(r − 4/r), with λ = μ = 4."""

    def errors(cells):
        def polar(x):
            angle = np.pi / 2 * (x[1] + x[1] ** 2) / 2
            return TURNS[dim] @ [(1 + x[0]) * np.cos(angle), (1 + x[0]) * np.sin(angle), *x[2:]]

        mesh = moved(sg.box([0] * dim, [1, 1, 0.3][:dim], [cells, 2 * cells, 2][:dim]), polar, curved)
        walls = [name for name in mesh.boundaries if name != "left"]
        u, f = forces(sg.Elasticity(mesh, SOLID, pressure={"left": 1.0}, sliding=walls), ["right"])
        radial, a = TURNS[dim][:, :2] @ [0.6, 0.8], -1 / 48
        bore = TURNS[dim][:, :2] @ [1, 1] * -2 * 24 * a * (1 if dim == 2 else 0.3)
        moves = u.mean(1.5 * radial + 0.1 * TURNS[dim][:, 2:].sum(axis=1))[0] / (a * (1.5 - 4 / 1.5))
        return np.array([np.linalg.norm(moves - radial), np.linalg.norm(f[0] - bore)])

    coarse, fine = errors(4), errors(8)
    assert np.all(fine < coarse / 3) and fine.max() < (3e-4 if curved else 1e-2)


@pytest.mark.parametrize("mesh", [sg.disc(1.0, 0.3), pytest.param(sg.ball(1.0, 0.5), marks=SLOW)])
def test_a_pressure_all_round_a_free_body_is_hydrostatic(mesh):
    stress = (
        sg.solve(sg.Elasticity(mesh, SOLID, pressure={"boundary": 3.0})).stress().mean([0.3] * mesh.dim())[0]
    )
    assert stress == pytest.approx(-3.0 * (np.arange(len(stress)) < mesh.dim()), abs=5e-3)


def test_springs_alone_hold_a_body():
    block = sg.Elasticity(SQUARE, SOLID, springs={"boundary": 2.0}, point_loads=[((0.5, 0.5), (0.0, -8.0))])
    assert forces(block, ["boundary"])[1][0] == pytest.approx([0, -8])
    stiff = replace(block, material=sg.Isotropic(young=1e7, poisson=0.25))
    assert sg.solve(stiff).mean([0.1, 0.9])[0] == pytest.approx([0, -1], abs=1e-5)


def uneven_polygon():
    disc = sg.disc(1.0, 0.25)
    x = disc.p[0, : disc.nvertices] + 1j * disc.p[1, : disc.nvertices]
    x = x * np.exp(0.04j * np.random.default_rng(0).uniform(-1, 1, len(x)))
    return type(SQUARE)(np.array([x.real, x.imag]), disc.t)


@pytest.mark.parametrize(("dim", "order", "error"), [(2, 1, 1e-7), (2, 4, 1e-7), (3, 2, 1e-3)])
def test_uneven_straight_facets_do_not_brake_a_turn_in_a_round_bore(dim, order, error):
    def half_tube(x):
        angle = np.pi * (x[1] + np.random.default_rng(0).uniform(-0.02, 0.02, len(x[1])))
        return [(1 + x[0]) * np.cos(angle), (1 + x[0]) * np.sin(angle), *x[2:]]

    def turn(p):
        return np.column_stack([-p[:, 1], p[:, 0], 0 * p[:, 2:]])

    mesh, point = (
        moved(sg.box([0] * dim, [1] * dim, [2, 12, 2][:dim]), half_tube),
        np.array([[0.3, 1.6, 0.4][:dim]]),
    )
    u = sg.solve(sg.Elasticity(mesh, SOLID, displacement={"left": turn}, sliding=["right"], order=order))
    assert u.mean(point) == pytest.approx(turn(point), abs=error)


def test_planes_that_meet_at_a_small_angle_keep_their_own_normals():
    kinked = moved(sg.box([-1, 0], [1, 1], [8, 2]), lambda x: [x[0], x[1] + 0.2 * np.abs(x[0])])
    u = sg.solve(sg.Elasticity(kinked, SOLID, sliding=["bottom", "left", "right"], pressure={"top": 1.0}))
    along = u.mean([[0.125, 0.025], [0.25, 0.05]])
    assert along[:, 1] == pytest.approx(0.2 * along[:, 0]) and np.abs(along).min() > 1e-6


@pytest.mark.parametrize(
    ("mesh", "parts"),
    [
        (turned(SQUARE), ["left", "right"]),
        (sg.disc(1.0, 0.3), ["boundary"]),
        (uneven_polygon(), ["boundary"]),
        (sg.ball(1.0, 0.5), ["boundary"]),
    ],
)
def test_supports_that_let_the_body_slide_or_spin_are_refused(mesh, parts):
    with pytest.raises(sg.InputError, match="rigid motion"):
        sg.Elasticity(mesh, SOLID, sliding=parts).discretise()


def test_an_oval_cannot_spin():
    oval = moved(uneven_polygon().with_boundaries({}), lambda x: [1.2 * x[0], x[1]])
    assert sg.Elasticity(oval, SOLID, sliding=["boundary"]).discretise().system.nullspace is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"springs": {"top": -1.0}}, r"springs\['top'\] must not be negative"),
        ({"springs": {"top": (1.0, 2.0)}}, r"springs\['top'\] must be a finite number"),
        ({"pressure": {"top": (1.0, 2.0)}}, r"pressure\['top'\] has 2 components"),
        ({"pressure": {"cut": 1.0}}, "'cut' lies inside the mesh"),
        ({"pressure": {"left": 1.0}}, "would do nothing"),
        ({"sliding": ["cut"]}, "'cut' lies inside the mesh"),
        ({"sliding": "top"}, "list of parts"),
        ({"sliding": ["tap"]}, "Did you mean 'top'"),
        ({"point_loads": [((0.5, 2.0), (1.0, 0.0))]}, r"point_loads\[0\].*0\.5, 2"),
        ({"point_loads": [((0.5, 0.5), (1.0, 0.0, 0.0))]}, r"force of point_loads\[0\] has 3 components"),
    ],
)
def test_bad_input_is_named(keywords, message):
    mesh = SQUARE.with_boundaries({"cut": lambda x: np.isclose(x[0], 1 / 3)}, boundaries_only=False)
    with pytest.raises(sg.InputError, match=message):
        sg.solve(sg.Elasticity(mesh, SOLID, displacement={"left": 0.0}, **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"traction": {"top": 1.0}}, "`pressure="), ({"point_loads": [((1, 1), 1.0)]}, "a force is a vector")],
)
def test_a_load_without_a_direction_gets_a_warning(keywords, message):
    with pytest.warns(sg.AccuracyWarning, match=message):
        sg.solve(sg.Elasticity(SQUARE, SOLID, displacement={"left": 0.0}, **keywords))
