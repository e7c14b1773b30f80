import numpy as np
import pytest

import sgfem as sg

STEEL = sg.Isotropic(young=2e11, poisson=0.3)


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize(("dim", "plane"), [(2, "stress"), (2, "strain"), (3, "strain")])
def test_a_bar_on_rollers_in_tension(dim, plane, shape):
    sides = ["left", "bottom", "back"][:dim]
    rollers = {side: tuple(0.0 if i == axis else None for i in range(dim)) for axis, side in enumerate(sides)}
    pull = {"right": (1e8, 0.0, 0.0)[:dim]}
    problem = sg.Elasticity(sg.box([0] * dim, [2, 1, 1][:dim], 2, shape), STEEL, 0.0, rollers, pull, plane)
    solution = sg.solve(problem, outputs={"work": sg.Compliance(), "support": sg.Flux("left", 0)})
    confined, p = (dim, plane) == (2, "strain"), np.full((1, dim), 0.7)
    strains = 5e-4 * np.array([0.91, -0.39] if confined else [1, -0.3, -0.3][:dim])
    np.testing.assert_allclose(solution.mean(p)[0], 0.7 * strains)
    np.testing.assert_allclose(solution.strain().mean(p)[0], np.pad(strains, (0, 2 * dim - 3)), atol=1e-14)
    np.testing.assert_allclose(solution.stress().mean(p)[0], 1e8 * np.eye(3 * dim - 3)[0], atol=1e-3)
    assert solution.von_mises().mean(p) == pytest.approx(1e8 * (0.79**0.5 if confined else 1))
    assert solution.outputs["work"].mean == pytest.approx(2e8 * strains[0])
    assert solution.outputs["support"].mean == pytest.approx(1e8)


def test_strains_are_in_soizes_order_with_engineering_shears():
    gradient = np.arange(1.0, 10).reshape(3, 3) ** 2
    material = np.diag([1.0, 2, 3, 4, 5, 6]) + 0.1
    solution = sg.solve(
        sg.Elasticity(
            sg.box([0] * 3, [1] * 3, 2), material, displacement={"boundary": lambda p: p @ gradient.T}
        )
    )
    strain = [1, 25, 81, 4 + 16, 36 + 64, 49 + 9]
    np.testing.assert_allclose(solution.gradient().mean([0.3, 0.4, 0.6])[0], gradient)
    np.testing.assert_allclose(solution.strain().mean([0.3, 0.4, 0.6])[0], strain)
    np.testing.assert_allclose(solution.stress().mean([0.3, 0.4, 0.6])[0], material @ strain)


def test_a_free_disc_under_polar_pressure_only_shrinks():
    problem = sg.Elasticity(
        sg.disc(1.0, 0.2), sg.Isotropic(lam=2.0, mu=0.5), traction={"boundary": sg.Polar((-1.0, 0.0))}
    )
    p = np.array([[0.5, 0.2], [-0.1, -0.7]])
    np.testing.assert_allclose(sg.solve(problem).mean(p), -p / 5, atol=1e-5)


def test_a_tangential_displacement_turns_the_disc():
    problem = sg.Elasticity(sg.disc(1.0, 0.3), STEEL, displacement={"boundary": sg.Polar((0.0, 2.0))})
    np.testing.assert_allclose(sg.solve(problem).mean([0.5, 0.2]), [[-0.4, 1.0]], atol=1e-9)


def test_a_graded_column_under_its_weight():
    material = sg.Isotropic(young=lambda p: 1 + p[:, 1], poisson=0.0)
    problem = sg.Elasticity(sg.box([0, 0], [0.2, 1], [2, 16]), material, (0.0, -1.0), {"bottom": 0.0})
    solution = sg.solve(problem)
    assert solution.mean([0.1, 1.0])[0, 1] == pytest.approx(1 - 2 * np.log(2), rel=1e-5)
    assert solution.stress().mean([0.07, 0.33])[0, 1] == pytest.approx(-0.67, rel=1e-3)


def test_multigrid_solves_a_bent_beam():
    """Pure bending is quadratic, so second-order elements have it exactly."""
    material, mesh = sg.Isotropic(young=1.0, poisson=0.0), sg.box([0, -0.5, -0.5], [4, 0.5, 0.5], [16, 5, 5])
    moment = {"right": (lambda p: p[:, 1], 0.0, 0.0)}
    solution = sg.solve(sg.Elasticity(mesh, material, displacement={"left": 0.0}, traction=moment))
    assert solution.response.system.coarsening is not None
    np.testing.assert_allclose(solution.mean([4, 0.3, 0.1]), [[1.2, -8, 0]], atol=1e-6)


def test_nearly_incompressible_material_gets_elements_that_work_or_a_warning():
    rubber = sg.Isotropic(lam=1111.0, mu=1.0)
    assert sg.solve(sg.Elasticity(sg.disc(1.0, 0.5), rubber)).info["order"] == 4
    assert sg.solve(sg.Elasticity(sg.box([0] * 3, [1] * 3, 1), rubber)).info["order"] == 4
    for mesh, order in ((sg.disc(1.0, 0.5), 2), (sg.box([0] * 3, [1] * 3, 1, "tensor"), None)):
        with pytest.warns(sg.AccuracyWarning, match="may lock"):
            sg.solve(sg.Elasticity(mesh, rubber, order=order))


def test_rollers_that_leave_a_motion_free_are_refused():
    with pytest.raises(sg.InputError, match="1 rigid motion"):
        sg.solve(sg.Elasticity(sg.box([0, 0], [1, 1], 2), STEEL, displacement={"bottom": (None, 0.0)}))


def test_an_output_of_a_vector_needs_its_component():
    with pytest.raises(sg.InputError, match="component=0 to 1"):
        sg.solve(sg.Elasticity(sg.box([0, 0], [1, 1], 2), STEEL), outputs={"u": sg.PointValue([0.5, 0.5])})


@pytest.mark.parametrize(
    ("loads", "intent"),
    [
        ({"traction": {"top": 10.0}}, "a pressure p is"),
        ({"traction": {"top": lambda p: 1 + p[:, 0]}}, "a pressure p is"),
        ({"traction": {"top": sg.Polar(10)}}, r"Polar\(\(p, 0.0\)\)"),
        ({"body_force": -9.81}, "gravity"),
        ({"body_force": {lambda p: p[:, 0] < 0.5: -9.81}}, "gravity"),
    ],
)
def test_one_number_as_a_vector_load_gets_a_warning(loads, intent):
    block = sg.Elasticity(sg.box([0, 0], [1, 1], 2), STEEL, displacement={"bottom": 0.1}, **loads)
    with pytest.warns(sg.AccuracyWarning, match=intent):
        block.discretise()


def test_zero_and_vectors_as_loads_get_none():
    loads = {"top": (10.0, 10.0), "left": 0.0, "right": lambda p: p}
    sg.Elasticity(sg.box([0, 0], [1, 1], 2), STEEL, 0, {"bottom": 0.1}, loads).discretise()
