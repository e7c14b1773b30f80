"""The flux across lines and surfaces inside the mesh: its sign, its value, and the balance in each sample."""

from dataclasses import replace

import numpy as np
import pytest

import sgfem as sg

SLOW = pytest.mark.slow


def named(mesh, **tests):
    return mesh.with_boundaries(tests, boundaries_only=False)


def jittered(mesh, seed=0):
    """The same mesh with its inner vertices moved a little, and with its cells in a random order."""
    rng = np.random.default_rng(seed)
    points = mesh.p.copy()
    points[:, mesh.interior_nodes()] += rng.uniform(-0.03, 0.03, (len(points), len(mesh.interior_nodes())))
    order = rng.permutation(mesh.nelements)
    moved = type(mesh)(points, np.ascontiguousarray(mesh.t[:, order]))
    assert np.array_equal(np.sort(moved.facets, axis=0), np.sort(mesh.facets, axis=0))
    return moved.with_boundaries(mesh.boundaries)


def between(x, low, high):
    return (x > low) & (x < high)


def flows(problem, parts, method=None, component=None):
    return sg.solve(problem, method, {part: sg.Flux(part, component) for part in parts}).outputs


def rough(scale=1.0):
    return sg.LognormalField(sg.SquaredExponential(0.5, 0.8), scale)


PLAN = named(
    sg.box([0, 0], [1, 1], 4),
    meridian=lambda x: x[0] == 0.5,
    parallel=lambda x: x[1] == 0.5,
    diagonal=lambda x: x[0] == x[1],
    stub=lambda x: (x[0] == 0.25) & between(x[1], 0.25, 0.5),
    hook=lambda x: (x[0] == 0.25) & (x[1] < 0.75) | (x[1] == 0.75) & between(x[0], 0.25, 0.5),
    loop=lambda x: np.abs(x - 0.5).max(axis=0) == 0.25,
    west=lambda x: (x[0] == 0.25) & between(x[1], 0.25, 0.75),
    east=lambda x: (x[0] == 0.75) & between(x[1], 0.25, 0.75),
    south=lambda x: (x[1] == 0.25) & between(x[0], 0.25, 0.75),
    north=lambda x: (x[1] == 0.75) & between(x[0], 0.25, 0.75),
    cross=lambda x: (x[0] == 0.5) | (x[1] == 0.5),
    spilling=lambda x: (x[0] == 0.5) | (x[0] == 0),
    top_west=lambda x: (x[1] == 1) & (x[0] < 0.5),
    bottom_west=lambda x: (x[1] == 0) & (x[0] < 0.5),
)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_uniform_flow_crosses_each_line_with_the_documented_sign(order):
    q = np.array([3.0, 0.7])
    problem = sg.Diffusion(PLAN, 2.0, dirichlet={"boundary": lambda p: -p @ q / 2}, order=order)
    exact = {"meridian": 3, "parallel": 0.7, "diagonal": 2.3, "stub": 0.75, "hook": 2.25 - 0.175, "loop": 0}
    assert {part: x.mean for part, x in flows(problem, exact).items()} == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    ("shape", "order"),
    [
        ("simplex", 2),
        ("tensor", 1),
        pytest.param("simplex", 1, marks=SLOW),
        pytest.param("tensor", 2, marks=SLOW),
    ],
)
def test_surfaces_in_space(shape, order):
    mesh = named(
        sg.box([0] * 3, [1] * 3, 4, shape),
        floor=lambda x: x[2] == 0.5,
        window=lambda x: (x[1] == 0.5) & between(x[0], 0.25, 0.75) & between(x[2], 0.25, 0.75),
        tube=lambda x: (np.abs(x[:2] - 0.5).max(axis=0) == 0.25) & between(x[2], 0, 1),
        cage=lambda x: np.abs(x - 0.5).max(axis=0) == 0.25,
    )
    uniform = sg.Diffusion(mesh, dirichlet={"boundary": lambda p: -p @ [1, 2, 3]}, order=order)
    assert [x.mean for x in flows(uniform, ["floor", "window"]).values()] == pytest.approx([3, 0.5])
    well = sg.Diffusion(mesh, 1.0, 8.0, {"left": 0.0}, order=order, point_sources=[((0.4, 0.45, 0.6), 5.0)])
    assert [x.mean for x in flows(well, ["tube", "cage"]).values()] == pytest.approx([7, 6])


@pytest.mark.parametrize("order", [1, 2])
def test_a_line_with_free_ends_converges(order):
    def error(cells):
        mesh = named(sg.box([0, 0], [1, 1], cells), gate=lambda x: (x[0] == 0.5) & between(x[1], 0.25, 0.75))
        harmonic = {"boundary": lambda p: np.exp(p[:, 0]) * np.sin(p[:, 1])}
        flow = flows(sg.Diffusion(mesh, dirichlet=harmonic, order=order), ["gate"])["gate"].mean
        return abs(flow / (np.exp(0.5) * (np.cos(0.75) - np.cos(0.25))) - 1)

    assert error(16) < min(error(8) / 3, 3e-3)


@pytest.mark.parametrize("order", [pytest.param(1, marks=SLOW), 2])
@pytest.mark.parametrize("sides", ["fixed", "leaky", "floating"])
def test_the_fluxes_balance_in_each_sample(sides, order):
    """The cells west of the meridian get 2 from a well, and those inside the loop 2 − 1 as well."""
    conditions = {
        "fixed": {"dirichlet": {"left": 1.0, "top": sg.GaussianField(sg.Exponential(0.1, 1.0))}},
        "leaky": {"robin": {"top": (rough(), rough(2.0)), "left": (rough(3.0), sg.WhiteNoise())}},
        "floating": {"neumann": {"left": sg.GaussianField(sg.Modes([0.3]), -1.0)}},
    }[sides]
    wells = [((0.45, 0.4), 2.0), ((0.7, 0.6), -1.0)]
    kappa = sg.MatrixField(np.eye(2), 0.3, 1.0) if sides == "leaky" else rough()
    problem = sg.Diffusion(jittered(PLAN), kappa, order=order, point_sources=wells, **conditions)
    parts = [name for name in PLAN.boundaries if name not in ("cross", "spilling", "diagonal", "parallel")]
    q = {part: x.samples for part, x in flows(problem, parts, sg.MonteCarlo(16)).items()}
    assert q["meridian"].std() > 0.01
    assert q["left"] + q["right"] + q["top"] + q["bottom"] == pytest.approx(1, abs=1e-9)
    assert q["meridian"] + q["left"] + q["top_west"] + q["bottom_west"] == pytest.approx(2, abs=1e-9)
    assert q["loop"] == pytest.approx(1, abs=1e-9)
    assert q["east"] - q["west"] + q["north"] - q["south"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "method", [sg.Exact(), sg.Galerkin(1, 2), pytest.param(sg.Collocation(1, 1), marks=SLOW)]
)
def test_random_loads_count_on_their_own_side(method):
    def gaussian(sigma):
        return sg.GaussianField(sg.Modes([sigma]), 1.0)

    mesh = PLAN.with_subdomains({"western": lambda x: x[0] < 0.5, "eastern": lambda x: x[0] > 0.5})
    base = sg.Diffusion(mesh, dirichlet={"right": 0.0})
    cases = [
        ({"source": {"western": gaussian(2.0)}}, 0.5, 1.0),
        ({"source": {"eastern": gaussian(2.0)}}, 0.0, 0.0),
        ({"source": gaussian(2.0), "point_sources": [((0.55, 0.3), gaussian(9.0))]}, 0.5, 1.0),
        ({"point_sources": [((0.45, 0.3), gaussian(3.0))]}, 1.0, 3.0),
        ({"neumann": {"top": gaussian(2.0)}}, 0.5, 1.0),
        ({"source": sg.LognormalField(sg.Modes([1e-4]), {"western": 2.0, "eastern": 50.0})}, 1 + 5e-9, 1e-4),
    ]
    for keywords, mean, std in cases:
        flow = flows(replace(base, **keywords), ["meridian"], method)["meridian"]
        assert (flow.mean, flow.std) == pytest.approx((mean, std), abs=1e-9)


def test_two_random_sources_that_meet_at_the_line_get_a_warning():
    source = {(lambda p: p[:, 0] < 0.5): sg.WhiteNoise(), (lambda p: p[:, 0] > 0.5): sg.WhiteNoise()}
    with pytest.warns(sg.AccuracyWarning, match="different random loads meet at the part 'meridian'"):
        flows(sg.Diffusion(PLAN, 1.0, source, {"right": 0.0}), ["meridian"])


def test_the_flux_in_a_stiff_layer_does_not_feel_the_datum():
    def flow(datum):
        layers = {(lambda p: p[:, 0] < 0.5): 1e8, (lambda p: p[:, 0] > 0.5): 0.5}
        return flows(sg.Diffusion(PLAN, layers, 0.0, {"left": datum + 1, "right": datum}), ["west"])["west"]

    assert flow(1e6).mean == pytest.approx(0.5, rel=1e-6)


def test_galerkin_balances_term_by_term():
    problem = sg.Diffusion(PLAN, rough(), 1.0, {"right": 0.0}, robin={"top": (rough(), rough())})
    q = flows(problem, ["meridian", "top_west"], sg.Galerkin(3, 2, rtol=1e-11))
    total = q["meridian"].coefficients + q["top_west"].coefficients
    assert total == pytest.approx(0.5 * np.eye(len(total))[0], abs=1e-9) and q["meridian"].std > 0.01


def test_the_force_across_a_section_is_that_on_the_side_ahead():
    young = sg.Isotropic(young=rough(), poisson=0.3)
    beam = sg.Elasticity(jittered(PLAN), young, 0.0, {"left": 0.0}, point_loads=[((0.9, 0.8), (2.0, -1.0))])
    for component, force in enumerate([-2.0, 1.0]):
        section = flows(beam, ["meridian"], sg.MonteCarlo(16), component)["meridian"]
        assert section.samples == pytest.approx(force)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ("cross", r"branches at \[0.5, 0.5\]"),
        ("spilling", "partly inside"),
        ("meridian", r"sources\[0\] lies on"),
    ],
)
def test_a_part_without_two_clear_sides_is_refused(part, message):
    with pytest.raises(sg.InputError, match=message):
        flows(sg.Diffusion(PLAN, dirichlet={"left": 0.0}, point_sources=[((0.5, 0.1), 1.0)]), [part])
