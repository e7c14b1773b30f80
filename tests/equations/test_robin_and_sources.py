"""Reactions, Robin sides and point sources, against closed forms on a rod and a twin by quadrature."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from twins import hermite_values, tensor_gauss

import sgfem as sg

SLOW = pytest.mark.slow
# Each with the relative errors that it may leave in a mean and in a deviation.
METHODS = [
    pytest.param(sg.Galerkin(1, 6), (1e-5, 1e-4), id="plain"),
    pytest.param(sg.MonteCarlo(1024, qmc=True), (1e-2, 3e-2), id="sampled"),
    pytest.param(sg.Collocation(1, 5), (1e-4, 1e-3), id="collocation", marks=SLOW),
    pytest.param(sg.Galerkin(tolerance=1e-3), (2e-3, 3e-3), id="tolerance", marks=SLOW),
    pytest.param(sg.Multilevel(5e-3, relative=True), (1.5e-2, 1e-1), id="multilevel", marks=SLOW),
]
(Y, Z), WEIGHTS = tensor_gauss([24, 24])
ROD = sg.box(0, 1, 4).with_boundaries({"middle": lambda x: x[0] == 0.5}, boundaries_only=False)
SQUARE = sg.box([0, 0], [1, 1], 4).with_boundaries({"river": lambda x: x[0] == 0.5}, boundaries_only=False)


def lognormal(sigma, scale=1.0):
    return sg.LognormalField(sg.Modes([sigma]), scale)


def gaussian(sigma, mean=0.0):
    return sg.GaussianField(sg.Modes([sigma]), mean)


def assert_laws(solution, errors, **laws):
    """The outputs against their values at the nodes of the Gauss rule."""
    for name, values in laws.items():
        mean, output = WEIGHTS @ values, solution.outputs[name]
        assert output.mean == pytest.approx(mean, rel=errors[0]), name
        assert output.std == pytest.approx(np.sqrt(WEIGHTS @ (values - mean) ** 2), rel=errors[1]), name


@pytest.mark.parametrize(
    "ambient", ["gaussian", "h itself", *(pytest.param(x, marks=SLOW) for x in ("fixed", "lognormal"))]
)
@pytest.mark.parametrize(("method", "errors"), METHODS)
def test_a_random_h_multiplies_its_ambient_value(method, errors, ambient):
    h, transfer = lognormal(0.4, 2.0), 2 * np.exp(0.4 * Y)
    given, values = {
        "fixed": (3.0, 3.0),
        "gaussian": (gaussian(0.5, 3.0), 3 + 0.5 * Z),
        "lognormal": (lognormal(0.2, 3.0), 3 * np.exp(0.2 * Z)),
        "h itself": (h, transfer),
    }[ambient]
    problem = sg.Diffusion(ROD, dirichlet={"left": -1.0}, robin={"right": (h, given)})
    outputs = {"end": sg.PointValue(1.0), **{part: sg.Flux(part) for part in ("left", "middle", "right")}}
    flow = (values + 1) / (1 + 1 / transfer)
    solution = sg.solve(problem, method, outputs)
    assert_laws(solution, errors, end=flow - 1, left=flow, middle=-flow, right=-flow)


@pytest.mark.parametrize(("method", "errors"), [(sg.Exact(), (1e-9, 1e-9)), *METHODS])
def test_a_well_beside_a_river_that_alone_holds_the_aquifer(method, errors, tmp_path):
    river = {"middle": (4.0, gaussian(0.1, 10.0))}
    problem = sg.Diffusion(ROD, 2.0, robin=river, point_sources=[(0.8, lognormal(0.3, 1.0))])
    solution = sg.solve(problem, method, {"far": sg.PointValue(1.0), "gain": sg.Flux("middle")})
    solution.save(tmp_path / "u.h5")
    rate, loaded = np.exp(0.3 * Y), sg.load(tmp_path / "u.h5")
    assert_laws(loaded, errors, far=10 + 0.1 * Z + rate * (1 / 4 + 0.3 / 2), gain=rate)
    assert loaded.std([1.0])[0] == pytest.approx(solution.outputs["far"].std, rel=errors[1])


@pytest.mark.parametrize(("method", "errors"), METHODS)
def test_a_random_reaction_alone_holds_the_rod(method, errors):
    mesh = sg.box(0, 1, 16).with_boundaries({"middle": lambda x: x[0] == 0.5}, boundaries_only=False)
    problem, k = (
        sg.Diffusion(mesh, neumann={"left": 1.0}, reaction=lognormal(0.4, 2.0)),
        np.exp(0.2 * Y) * 2**0.5,
    )
    solution = sg.solve(problem, method, {"end": sg.PointValue(1.0), "past": sg.Flux("middle")})
    assert_laws(solution, errors, end=1 / (k * np.sinh(k)), past=np.sinh(k / 2) / np.sinh(k))


@pytest.mark.parametrize("random", ["h", "c"])
def test_galerkin_equals_its_twin_by_quadrature(random):
    """The twin sums scikit-fem's matrices and loads over a Gauss grid. The ambient is random too."""
    modes = [lambda p: 0.5 * p[:, 1], lambda p: 0.3 + 0 * p[:, 1]]
    field, stage = sg.LognormalField(sg.Modes(modes), 3.0), sg.LognormalField(sg.Modes([0.2]), 2.0)
    mesh = sg.box([0, 0], [1, 1], 2)
    h, c = (field, 1.5) if random == "h" else (1.5, field)
    problem = sg.Diffusion(
        mesh, 1.0, 1.0, {"left": 0.0}, quadrature=12, reaction=c, robin={"right": (h, stage)}
    )
    solution = sg.solve(problem, sg.Galerkin(2, 2, rtol=1e-12))

    cells = skfem.Basis(mesh, skfem.ElementTriP2(), intorder=12)
    side = skfem.FacetBasis(mesh, cells.elem, facets=mesh.boundaries["right"], intorder=12)
    stiffness = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(cells).toarray()
    source = skfem.LinearForm(lambda v, w: v).assemble(cells)

    def mass(basis, y):
        def form(u, v, w):
            return u * v * (1.5 if y is None else 3 * np.exp(0.5 * w.x[1] * y[0] + 0.3 * y[1]))

        return skfem.BilinearForm(form).assemble(basis).toarray()

    (nodes, weights), indices = tensor_gauss([9, 8]), solution.basis.terms.indices
    (third,), third_weights = tensor_gauss([8])
    psi, last = hermite_values(indices[:, :2], nodes), hermite_values(indices[:, 2:], [third])
    plain, staged = last * third_weights @ last.T, last @ (third_weights * 2 * np.exp(0.2 * third))
    free = cells.complement_dofs(cells.get_dofs(mesh.boundaries["left"]))
    fixed_mass, matrix, load = mass(cells if random == "h" else side, None), 0.0, 0.0
    for y, weight, values in zip(nodes.T, weights, psi.T, strict=True):
        varying = mass(side if random == "h" else cells, y)
        operator, robin = stiffness + fixed_mass + varying, varying if random == "h" else fixed_mass
        matrix += weight * np.kron(operator[np.ix_(free, free)], np.outer(values, values) * plain)
        load += weight * np.kron(source[free], values * (last @ third_weights))
        load += weight * np.kron(robin.sum(axis=1)[free], values * staged)
    twin = np.linalg.solve(matrix, load).reshape(len(free), -1)
    assert solution.coefficients[free] == pytest.approx(twin, abs=1e-8)


@SLOW
@pytest.mark.parametrize("random", ["h", "c", "κ and h", "κ and c"])
def test_fields_of_h_and_c_agree_with_sampling_in_few_iterations(random):
    def field(scale):
        return sg.LognormalField(sg.SquaredExponential(0.5, 0.7), scale)

    mesh = sg.box([0, 0], [1, 1], 12).with_boundaries({"river": lambda x: x[0] == 0.5}, boundaries_only=False)
    usual = sg.Diffusion(mesh, field(1.0), 1.0, {"left": 0.0})
    kappa, c, h = (
        field(x) if name in random.split() else x for name, x in (("κ", 1.0), ("c", 5.0), ("h", 5.0))
    )
    problem = replace(usual, conductivity=kappa, reaction=c, robin={"river": (h, 1.0)})
    outputs, method = {"river": sg.Flux("river"), "total": sg.Integral()}, sg.Galerkin(4, 4)
    chaos = sg.solve(problem, method, outputs)
    sampled = sg.solve(problem, sg.MonteCarlo(4096, modes=4, qmc=True), outputs)
    for name, output in chaos.outputs.items():
        assert abs(output.mean - sampled.outputs[name].mean) < 4 * sampled.outputs[name].standard_error
        assert output.std == pytest.approx(sampled.outputs[name].std, rel=0.015)
    assert chaos.info["iterations"] <= 2 * sg.solve(usual, method).info["iterations"]


@pytest.mark.parametrize(
    "method",
    [
        sg.Galerkin(1, 2),
        sg.MonteCarlo(16),
        pytest.param(sg.Collocation(1, 2), marks=SLOW),
        pytest.param(sg.Galerkin(tolerance=0.02), marks=SLOW),
    ],
)
@pytest.mark.parametrize("held", [False, True])
def test_the_datum_changes_nothing(method, held):
    def solved(datum):
        robin = {
            "river": (lognormal(0.3, 5.0), sg.GaussianField(sg.Modes([0.1]), lambda p: datum + p[:, 1])),
            "right": (lambda p: 1 + p[:, 1] ** 5, datum - 1),
        }
        dirichlet = {"left": datum + 2} if held else {}
        wells = [((0.2, 0.3), -1.0)]
        problem = sg.Diffusion(SQUARE, lognormal(0.3), dirichlet=dirichlet, robin=robin, point_sources=wells)
        u = sg.solve(problem, method, {part: sg.Flux(part) for part in ("river", "right", "left")})
        flows = [x for output in u.outputs.values() for x in (output.mean, output.std)]
        return [*flows, u.mean([0.7, 0.6])[0] - datum, u.std([0.7, 0.6])[0]]

    assert solved(1e6) == pytest.approx(solved(0.0), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("h", [1e-9, 1.0, 1e9, 1e20])
def test_the_flux_keeps_its_digits_for_any_h(h):
    problem = sg.Diffusion(SQUARE, dirichlet={"left": 0.0}, robin={"right": (h, 3.0)})
    flow = sg.solve(problem, outputs={"out": sg.Flux("right")}).outputs["out"].mean
    assert flow == pytest.approx(-3 / (1 + 1 / h), rel=1e-9, abs=0)


@SLOW
def test_a_flux_that_the_balance_fixes_costs_a_run_to_a_tolerance_nothing():
    kappa, h = (sg.LognormalField(sg.Exponential(0.5, 0.5)) for _ in "κh")
    site = sg.Diffusion(SQUARE, kappa, 3.0, robin={"river": (h, 80.0)}, point_sources=[((0.8, 0.3), -1.0)])
    u = sg.solve(site, outputs={"gain": sg.Flux("river")})
    assert (u.outputs["gain"].mean, u.outputs["gain"].std) == pytest.approx((2, 0), abs=1e-9)
    assert u.info["terms"] == sg.solve(site).info["terms"]


def test_a_white_ambient_is_a_white_inflow_times_h():
    def std(**conditions):
        return sg.solve(sg.Diffusion(SQUARE, **conditions)).std([[0.3, 0.3], [0.6, 0.1]])

    drawn = std(robin={"right": (3.0, sg.WhiteNoise())})
    assert drawn == pytest.approx(std(robin={"right": (3.0, 0.0)}, neumann={"right": sg.WhiteNoise(9.0)}))


def test_one_field_at_two_wells_is_correlated_as_its_kernel_says():
    rates, points = sg.GaussianField(sg.Exponential(1.0, 0.5)), [(0.2, 0.3), (0.5, 0.7)]
    problem = sg.Diffusion(SQUARE, dirichlet={"left": 0.0}, point_sources=[(p, rates) for p in points])
    for method in (sg.Exact(), sg.Galerkin(2, 1)):
        flow = sg.solve(problem, method, {"out": sg.Flux("left")}).outputs["out"]
        assert flow.variance == pytest.approx(2 + 2 * np.exp(-1))


def test_what_a_robin_side_draws_in_is_no_load_in_the_compliance():
    problem = sg.Diffusion(
        ROD, neumann={"left": gaussian(1e-9, 2.0)}, robin={"right": (1.0, gaussian(1e-9, 5.0))}
    )
    work = sg.solve(problem, sg.MonteCarlo(16), {"work": sg.Compliance()}).outputs["work"]
    assert work.mean == pytest.approx(2 * 9)


@pytest.mark.parametrize("output", [sg.PointValue((0.3, 0.4)), sg.Compliance()])
def test_an_output_at_a_well_gets_a_warning(output):
    pumped = sg.Diffusion(SQUARE, dirichlet={"left": 0.0}, point_sources=[((0.3, 0.4), -1.0)])
    with pytest.warns(sg.AccuracyWarning, match=r"at point_sources\[0\], where the solution is infinite"):
        sg.solve(pumped, outputs={"head": output})


def test_a_leak_that_is_narrower_than_the_facets_gets_a_warning():
    leak = {"top": (lambda p: 1e3 * (abs(p[:, 0] - 0.3) < 1e-3), 0.0)}
    with pytest.warns(sg.AccuracyWarning, match=r"robin\['top'\] has a feature near \(0.375, 1\)"):
        sg.solve(sg.Diffusion(SQUARE, 1.0, 1.0, {"left": 0.0}, robin=leak))


def test_a_reaction_that_is_narrower_than_the_cells_gets_a_warning():
    with pytest.warns(sg.AccuracyWarning, match="reaction has a feature"):
        sg.solve(
            sg.Diffusion(ROD, 1.0, 1.0, {"left": 0.0}, reaction=lambda p: 1e3 * (abs(p[:, 0] - 0.3) < 1e-3))
        )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"robin": {"top": (-1.0, 0.0)}}, r"h of robin\['top'\] must not be negative"),
        ({"robin": {"top": (lambda p: p[:, 0] - 0.5, 0.0)}}, r"robin\['top'\] must .* at \[0.0\d*, 1.0\]"),
        ({"robin": {"top": (gaussian(1.0, 5.0), 0.0)}}, r"robin\['top'\] cannot be a GaussianField"),
        ({"robin": {"top": 1.0}}, r"a pair \(h, ambient\)"),
        ({"robin": {"top": (1.0, None)}}, r"ambient of robin\['top'\] must be a finite number"),
        ({"robin": {"tap": (1.0, 0.0)}}, "Did you mean 'top'"),
        ({"robin": {"left": (1.0, 0.0)}}, "would do nothing"),
        ({"reaction": -2}, "reaction must not be negative"),
        ({"reaction": sg.Exponential(1.0, 1.0)}, "is a kernel"),
        ({"point_sources": [((0.5, 0.5), 1.0), ((1.5, 0.25), 1.0)]}, r"point_sources\[1\].*1\.5, 0\.25"),
        ({"point_sources": [((0.5, 0.5, 0.5), 1.0)]}, r"point_sources\[0\] must be like"),
        ({"point_sources": ((0.5, 0.5), 1.0)}, r"point_sources\[0\] must be like"),
        ({"point_sources": [(0.5, 0.5, 1.0)]}, "list of pairs"),
        ({"point_sources": [((0.5, 0.5), np.nan)]}, r"rate of point_sources\[0\]"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(sg.InputError, match=message):
        sg.solve(sg.Diffusion(SQUARE, dirichlet={"left": 0.0}, **keywords))
