"""The estimate of the mesh's error, and refinement. The catalogue has their standard problems."""

from dataclasses import replace

import numpy as np
import pytest
import skfem

import sgfem as sg
from sgfem.fem.space import Space
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.quadrature import cell_patches
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.transfer import interpolation
from sgfem.validation.problems import flow_cell, l_shape

HELD, STEEL = {"boundary": 0.0}, sg.Isotropic(young=1.0, poisson=0.3)
TOTAL = {"total": sg.Integral()}
slow = pytest.mark.slow


def square(cells, **options):
    return sg.box([0, 0], [1, 1], cells, **options)


def rod(cells=4, **options):
    return sg.Diffusion(sg.box(0, 1, cells), **{"source": 1.0, "dirichlet": HELD, "order": 1} | options)


def within_two(estimate, true):
    return true / 2 < estimate < 2 * true


def bracket():
    base, end = (lambda p: p[:, 1] < -0.99), (lambda p: p[:, 0] < -0.99)
    return sg.Elasticity(l_shape(1), STEEL, 0.0, {base: (0.0, 0.0)}, {end: (0.0, -1.0)})


LINEAR = {
    "white source": lambda: rod(source=sg.WhiteNoise(), reaction=30.0),
    "waves": lambda: sg.Helmholtz(sg.box(0, 1, 6), 9 - 1j, sg.WhiteNoise(), {"left": 1.0}),
    "jumps": lambda: rod(source=sg.LevyNoise.gamma(20.0, 1.0), reaction=30.0),
    "ambient": lambda: rod(
        dirichlet={}, reaction=9.0, robin={"left": (2.0, sg.GaussianField(sg.Modes([1.0])))}
    ),
}
SLOW_LINEAR = {
    "white sheet": lambda: sg.Diffusion(square(3), 1.0, sg.WhiteNoise(), HELD),
    "floating": lambda: sg.Diffusion(square(3, shape="tensor"), neumann={"left": sg.WhiteNoise()}),
    "product": lambda: sg.Helmholtz(square(3), [8 - 1j, 3 - 2j], sg.WhiteNoise(), HELD),
    "slopes": lambda: sg.Biharmonic(
        square(3), 1.0, HELD, {"boundary": sg.GaussianField(sg.SquaredExponential(1.0, 0.3))}, order=3
    ),
}


@pytest.mark.parametrize("name", [*LINEAR, *(pytest.param(name, marks=slow) for name in SLOW_LINEAR)])
def test_the_errors_of_the_field_are_those_against_a_far_finer_mesh(name):
    problem = (LINEAR | SLOW_LINEAR)[name]()
    fine = replace(problem, mesh=halved(halved(halved(problem.mesh))))
    rule = cell_patches(Geometry(halved(problem.mesh))).rule(4)
    u, reference, estimates = sg.solve(problem), sg.solve(fine), sg.mesh_error(problem)
    for key, estimate in estimates.items():
        own, right = (getattr(x, key)(rule.flat) for x in (u, reference))
        error, size = np.sqrt(np.abs([own - right, right]) ** 2 @ rule.weights.ravel())
        assert within_two(estimate, error / size) if error > 1e-12 else estimate == 0


def test_a_complex_output_has_the_error_of_its_modulus():
    wavenumber, x = 9 - 1j, 0.5
    waves = sg.Helmholtz(sg.box(0, 1, 8), wavenumber, 0.0, {"left": 1.0, "right": 0.0})
    outputs, exact = {"u": sg.PointValue(x)}, np.sin(wavenumber * (1 - x)) / np.sin(wavenumber)

    def error(problem):
        return abs(sg.solve(problem, outputs=outputs).outputs["u"].mean / exact - 1)

    assert sg.mesh_error(waves, outputs)["u"] == pytest.approx(error(waves), rel=0.1)
    assert error(sg.refined(waves, 1e-5, outputs)) < 1e-5


def test_a_solution_that_the_elements_hold_has_no_error_and_keeps_its_mesh():
    problem = sg.Diffusion(
        square(2), sg.LognormalField(sg.Modes([0.5])), 0.0, {"left": 501.0, "right": 500.0}
    )
    outputs = {"flux": sg.Flux("right"), "head": lambda u: u([0.3, 0.3])[0]}
    assert set(sg.mesh_error(problem, outputs).values()) == {0.0}
    assert sg.refined(problem, 1e-9, outputs).mesh is problem.mesh


def test_errors_do_not_depend_on_the_units():
    small = rod(conductivity=sg.LognormalField(sg.Exponential(0.3, 0.5)), cells=6)
    kappa = sg.LognormalField(sg.Exponential(0.3, 5e3), scale=1e-9)
    large = replace(small, mesh=sg.box(0, 1e4, 6), conductivity=kappa, source=1e8)
    assert sg.mesh_error(large, TOTAL) == pytest.approx(sg.mesh_error(small, TOTAL), rel=0.3)


def test_the_two_sides_of_a_crack_stay_apart():
    points = np.array([[0, 0], [1, 0], [1, 0], [0, 1], [-1, 0], [0, -1]], float)  # 1 and 2 coincide
    mesh = skfem.MeshTri(points.T.copy(), np.array([[0, 1, 3], [0, 3, 4], [0, 4, 5], [0, 2, 5]]).T.copy())
    fine = halved(mesh := sg.read_mesh(mesh, merge=False))
    values = interpolation(Space(mesh, 1), Space(fine, 1)) @ np.array([0, 1, -1, 0, 0, 0])
    assert sorted(values[np.all(fine.p.T == [0.5, 0], axis=1)]) == pytest.approx([-0.5, 0.5])


def test_refinement_keeps_values_by_cell_and_the_result_can_be_stored(tmp_path):
    """Kellogg's chequerboard conducts like the geometric mean of its two values."""
    mesh = square(2)
    x, y = Geometry(mesh).centroids().T
    board = sg.Diffusion(
        mesh, sg.PerCell(np.where((x < 0.5) == (y < 0.5), 4.0, 1.0)), 0.0, {"left": 1.0, "right": 0.0}
    )
    outputs = {"flux": sg.Flux("right")}
    sg.solve(sg.refined(board, 2e-3, outputs), outputs=outputs).save(tmp_path / "u.h5")
    u = sg.load(tmp_path / "u.h5")
    assert u.outputs["flux"].mean == pytest.approx(2.0, rel=2e-3) and u.info["unknowns"] < 1000


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
def test_the_limit_gives_the_best_mesh_and_the_error_reached(shape):
    sheet = sg.Diffusion(square(2, shape=shape), 1.0, 1.0, HELD, order=1)
    with pytest.warns(sg.AccuracyWarning, match="max_unknowns = 300 ends") as caught:
        u = sg.solve(sg.refined(sheet, 1e-5, TOTAL, max_unknowns=300), outputs=TOTAL)
    told = float(str(caught[0].message).partition("about ")[2].split()[0])
    assert 200 < u.info["unknowns"] <= 300
    assert told == pytest.approx(1 - u.outputs["total"].mean / 0.0351442537, rel=0.3)  # the torsion constant


def test_the_head_in_a_well_has_no_limit():
    well = sg.Diffusion(
        square(2), dirichlet={"boundary": 500.0}, point_sources=[((0.37, 0.41), -1.0)], order=1
    )
    with pytest.warns(sg.AccuracyWarning, match="'head' has no limit"):
        assert sg.mesh_error(well, {"head": sg.PointValue((0.37, 0.41))})["head"] == np.inf


@slow
@pytest.mark.parametrize("peak", [sg.Stress((0, 0), 0), sg.MaxVonMises(), lambda u: u.strain([0, 0])[0, 0]])
def test_a_stress_in_a_corner_has_no_limit_and_is_left_out(peak):
    outputs = {"peak": peak, "near": sg.Stress((0.01, 0.01), 0)}
    with pytest.warns(sg.AccuracyWarning, match="'peak' has no limit") as caught:
        errors, fine = sg.mesh_error(bracket(), outputs), sg.refined(bracket(), 0.02, outputs)
    assert len(caught) == 2 and errors["peak"] == np.inf
    del outputs["peak"]
    coarse, found, right = (
        sg.solve(x, outputs=outputs).outputs["near"].mean
        for x in (bracket(), fine, sg.refined(fine, 1e-3, outputs))
    )
    assert within_two(errors["near"], abs(coarse / right - 1)) and found == pytest.approx(right, rel=0.02)


@slow
def test_other_quantities_without_a_limit_or_a_relative_error():
    disc = sg.Diffusion(sg.disc(1.0, 0.5), dirichlet={"boundary": sg.WhiteNoise()})
    with pytest.warns(sg.AccuracyWarning, match="std has no limit"):
        assert sg.mesh_error(disc) == {"mean": 0.0, "std": np.inf}
    with pytest.warns(sg.AccuracyWarning, match="'flux' has no limit"):
        sg.refined(
            sg.Diffusion(square(2), dirichlet={"left": 1.0, "top": 0.0}), 0.01, {"flux": sg.Flux("top")}
        )
    with pytest.warns(sg.AccuracyWarning, match="'work' seems to have no limit"):
        sg.refined(sg.Diffusion(square(2), 1.0, sg.WhiteNoise(), HELD), 0.01, {"work": sg.Compliance()})
    odd = sg.Diffusion(square(3), 1.0, lambda p: np.sin(3 * p[:, 0] - 1.5) * np.exp(p[:, 1]), HELD)
    with pytest.warns(sg.AccuracyWarning, match="'middle' tends to zero"):
        sg.refined(odd, 0.01, {"middle": sg.PointValue((0.5, 0.4))})


@slow
def test_a_field_that_the_cells_miss_is_seen_and_resolved():
    coarse, outputs = flow_cell(2, 0.1, 1), {"flux": sg.Flux("right")}
    with pytest.warns(sg.AccuracyWarning, match="only a rough guess"):
        assert sg.mesh_error(coarse, outputs)["flux"] > 0.1
    u = sg.solve(sg.refined(coarse, 0.04, outputs), sg.MonteCarlo(2048, qmc=True, keep=0), outputs)
    assert 0.01 < np.log(u.outputs["flux"].samples).mean() < 0.045


@slow
def test_without_outputs_the_field_is_refined():
    """u = (1 − r²)/(4κ) on the disc, which only a round boundary gives to this accuracy."""
    disc = sg.Diffusion(sg.disc(1.0, 1.0), sg.LognormalField(sg.Modes([0.3])), 1.0, HELD)
    fine = sg.refined(disc, 3e-5)
    rule, u = cell_patches(Geometry(fine.mesh)).rule(6), sg.solve(fine, sg.Galerkin(1, 6))
    exact = np.exp(0.045) * (1 - np.square(rule.flat).sum(axis=1)) / 4
    errors = np.square([u.mean(rule.flat) - exact, exact]) @ rule.weights.ravel()
    assert np.sqrt(errors[0] / errors[1]) < 3e-5


@slow
def test_rubber_takes_order_2(monkeypatch):
    rubber = sg.Isotropic(young=1.0, poisson=0.49)
    block = sg.Elasticity(sg.box([0] * 3, [1] * 3, 1), rubber, (0.0, 0.0, -1.0), {"left": (0.0, 0.0, 0.0)})
    work = {"work": sg.Compliance()}
    assert sg.refined(block, 0.9, work).order == 2
    monkeypatch.setattr("sgfem.methods.adaptivity.refinement._MOST_COSTLY", 0)
    with pytest.warns(sg.AccuracyWarning, match="that of order=2"):
        assert sg.mesh_error(block, work) == sg.mesh_error(block.frugal(), work)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sg.mesh_error(square(2)), "must be an equation"),
        (lambda: sg.mesh_error(rod(), [sg.Integral()]), "outputs must be a dict"),
        (lambda: sg.mesh_error(rod(), {"mean": sg.Integral()}), "call the output otherwise"),
        (lambda: sg.mesh_error(rod(), {"u": sg.PointValue(2.0)}), "outside"),
        (lambda: sg.refined(rod(), 0.0), "tolerance must be positive"),
        (lambda: sg.refined(rod(), 5), "relative error"),
        (lambda: sg.refined(rod(), 0.1, max_unknowns=0), "max_unknowns"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sg.InputError, match=words):
        call()
