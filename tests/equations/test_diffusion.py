"""Deterministic diffusion: exact solutions, rates, regions, fluxes and refusals."""

import chaospy
import numpy as np
import pytest
import skfem

import sgfem as sg

SQUARE = sg.box([0, 0], [1, 1], 4)
HALVES = SQUARE.with_subdomains({"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5})
CELLS = [(1, "simplex"), (2, "simplex"), (2, "tensor"), (3, "simplex"), (3, "tensor")]


def wave(p):
    return np.prod(np.sin(2 * p + 0.3), axis=1)


@pytest.mark.parametrize(
    ("dim", "shape", "order"),
    [(*c, o) for c in CELLS for o in (1, 2)] + [(2, "simplex", 3), (2, "simplex", 4)],
)
def test_the_error_falls_at_the_order_of_the_elements(dim, shape, order):
    points, errors = np.random.default_rng(0).random((3000, dim)), []
    for cells in (4, 8):
        mesh = sg.box([0] * dim, [1] * dim, cells, shape)
        problem = sg.Diffusion(mesh, 2.0, lambda p: 8 * dim * wave(p), {"boundary": wave}, order=order)
        errors.append(np.sqrt(np.mean((sg.solve(problem).mean(points) - wave(points)) ** 2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.2)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_curved_cells(order):
    problem = sg.Diffusion(sg.disc(2.0, 0.25), source=4.0, dirichlet={"boundary": 0.0}, order=order)
    solution = sg.solve(problem, outputs={"total": sg.Integral(), "out": sg.Flux("boundary")})
    p = np.array([[0.0, 0.0], [1.0, -0.7], [1.4, 1.4], [2 * np.cos(0.05), 2 * np.sin(0.05)]])
    np.testing.assert_allclose(solution.mean(p), 4 - np.sum(p**2, axis=1), atol=3e-4)
    np.testing.assert_allclose(solution.gradient().mean(p), -2 * p, atol=2e-2)
    assert solution.outputs["total"].mean == pytest.approx(8 * np.pi, rel=1e-4)
    assert solution.outputs["out"].mean == pytest.approx(16 * np.pi, rel=1e-5)
    assert not solution.variance(p).any()


@pytest.mark.parametrize(("dim", "shape"), CELLS)
def test_a_matrix_conductivity_with_fluxes_reproduces_a_linear_field(dim, shape):
    kappa, slope = (np.eye(3) * 2 + 0.4)[:dim, :dim], np.array([1.0, -2.0, 0.5])[:dim]
    sides = [("left", "right"), ("bottom", "top"), ("back", "front")][:dim]
    flows = {
        side: sign * flow
        for pair, flow in zip(sides, kappa @ slope, strict=True)
        for side, sign in zip(pair, (-1, 1), strict=True)
    }
    fixed = flows.pop("left")
    problem = sg.Diffusion(
        sg.box([0] * dim, [1] * dim, 2, shape), kappa, 0.0, {"left": lambda p: p @ slope}, flows
    )
    solution, p = sg.solve(problem, outputs={s: sg.Flux(s) for s in ["left", *flows]}), np.full((1, dim), 0.3)
    assert solution.mean(p) == pytest.approx(p @ slope)
    for side, inflow in {"left": fixed, **flows}.items():
        assert solution.outputs[side].mean == pytest.approx(-inflow)


def test_regions_in_series():
    problem = sg.Diffusion(
        HALVES, {"west": 1.0, "east": lambda p: 3 + 0 * p[:, 0]}, dirichlet={"left": 1, "right": 0}
    )
    solution = sg.solve(problem, outputs={"out": sg.Flux("right"), "east": sg.Integral("east")})
    assert solution.outputs["out"].mean == pytest.approx(1.5)
    assert solution.outputs["east"].mean == pytest.approx(1 / 16)
    assert solution.mean([0.5, 0.2]) == pytest.approx(0.25)


def test_fluxes_balance_a_source_in_one_region():
    sides = ["left", "right", "bottom", "top"]
    problem = sg.Diffusion(
        HALVES, source={"west": 6.0}, dirichlet={"left": 0, "bottom": 1}, neumann={"top": 0.5}
    )
    fluxes = sg.solve(problem, outputs={side: sg.Flux(side) for side in sides}).outputs
    assert sum(flux.mean for flux in fluxes.values()) == pytest.approx(3.0)
    assert (fluxes["top"].mean, fluxes["right"].mean) == pytest.approx((-0.5, 0))


def test_the_pure_neumann_problem_has_zero_boundary_mean():
    """The net inflow of 1 is taken out again evenly along the boundary."""
    problem = sg.Diffusion(sg.disc(1.0, 0.15), neumann={"boundary": lambda p: 1 + p[:, 0]})
    with pytest.warns(sg.AccuracyWarning, match="do not balance"):
        solution = sg.solve(problem)
    assert solution.mean([[0.5, 0.1], [-0.2, 0.6]]) == pytest.approx([0.5, -0.2], abs=1e-4)


def test_the_smaller_of_two_overlapping_parts_holds():
    for conditions in ({"boundary": 0.0, "left": 1.0}, {"left": 1.0, "boundary": 0.0}):
        solution = sg.solve(sg.Diffusion(SQUARE, dirichlet=conditions))
        assert solution.mean([[0, 0.5], [1, 0.5]]) == pytest.approx([1, 0])


def test_multigrid_takes_over_in_3d():
    def exact(p):
        return p[:, 0] ** 2 - p[:, 1] * p[:, 2]

    solution = sg.solve(
        sg.Diffusion(sg.box([0] * 3, [1] * 3, 11), source=-2.0, dirichlet={"boundary": exact})
    )
    assert solution.response.system.coarsening is not None
    p = np.random.default_rng(0).random((20, 3))
    np.testing.assert_allclose(solution.mean(p), exact(p), atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dirichlet": {"lefft": 0.0}}, "Did you mean 'left'"),
        ({"dirichlet": 0.0}, "dict from part to value"),
        ({"dirichlet": {"left": np.nan}}, "finite"),
        ({"dirichlet": {"left": (0.0, 1.0)}}, "2 components"),
        ({"source": {"wst": 1.0}}, "Did you mean 'west'"),
        ({"conductivity": -1.0}, "must be positive"),
        ({"conductivity": np.inf}, "finite"),
        ({"conductivity": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"conductivity": np.eye(3)}, "2×2"),
        ({"conductivity": {"west": 1.0}}, "of 'east' lies in none"),
        ({"conductivity": sg.GaussianField(sg.Exponential(1, 1))}, "turns negative"),
        ({"conductivity": sg.Matern(1, 1, 1.5)}, "a kernel, not a field"),
        ({"conductivity": np.ones(32)}, "a number, or a function"),
        ({"conductivity": lambda x, y: x}, "one array of points"),
        ({"source": sg.WhiteNoise}, "call it"),
        ({"source": chaospy.Normal()}, "AffineField"),
        ({"order": 5}, "goes up to 4"),
    ],
)
def test_what_is_wrong_as_written_is_refused_at_once(options, message):
    with pytest.raises(sg.InputError, match=message):
        sg.Diffusion(HALVES, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conductivity": lambda p: p[:, 0] - 0.5}, "must be positive"),
        ({"source": lambda p: np.full(len(p), np.nan)}, "finite"),
        ({"source": lambda p: p}, "shape"),
        ({"order": 2, "quadrature": 1}, "too low"),
        ({"dirichlet": {"boundary": 0}, "neumann": {"left": 1}}, "would do nothing"),
    ],
)
def test_what_shows_on_the_mesh_is_refused_before_solving(options, message):
    with pytest.raises(sg.InputError, match=message):
        sg.solve(sg.Diffusion(SQUARE, **options))


def test_a_piece_that_nothing_holds_is_refused():
    mesh = skfem.MeshTri().refined(1) + skfem.MeshTri().refined(1).translated((3.0, 0.0))
    with pytest.raises(sg.InputError, match="2 separate pieces, and nothing holds"):
        sg.solve(sg.Diffusion(mesh, source=1.0, dirichlet={lambda p: p[:, 0] < 0.1: 0.0}))


def test_points_outside_are_refused_before_the_work():
    with pytest.raises(sg.InputError, match="outside"):
        sg.solve(
            sg.Diffusion(SQUARE, source=sg.WhiteNoise()), sg.MonteCarlo(10**7), {"x": sg.PointValue([2, 0])}
        )


def test_a_large_mesh_without_a_free_unknown():
    sheet = sg.box([0, 0, 0], [1, 1, 0.05], [46, 46, 1])
    solution = sg.solve(sg.Diffusion(sheet, dirichlet={"back": 0.0, "front": 1.0}, order=1))
    assert solution.mean([0.3, 0.3, 0.01]) == pytest.approx(0.2)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("dim", "shape"), CELLS[1:])
def test_fluxes_are_exact_and_add_up_where_fixed_sides_meet(dim, shape, order):
    """Linear triangles in a corner of a cube have no node off its edges, and may be off by their area."""
    error = 1 / 32 if (dim, shape, order) == (3, "simplex", 1) else 1e-7
    mesh = sg.box([0] * dim, [1] * dim, 4, shape)
    outputs = {side: sg.Flux(side) for side in ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]}
    linear = sg.solve(
        sg.Diffusion(mesh, dirichlet={"boundary": lambda p: p[:, 0]}, order=order), outputs=outputs
    )
    assert [flux.mean for flux in linear.outputs.values()] == pytest.approx(
        [1, -1, 0, 0, 0, 0][: 2 * dim], abs=error
    )
    uneven = sg.solve(sg.Diffusion(mesh, 1.0, 3.0, {"boundary": wave}, order=order), outputs=outputs)
    assert sum(flux.mean for flux in uneven.outputs.values()) == pytest.approx(3.0)
