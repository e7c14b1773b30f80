"""The flux through a part that ends where materials meet."""

import numpy as np
import pytest

import sgfem as sg

FLOW = {"left": 1.0, "right": 0.0}


def low(p):
    return p[:, 1] < 0.5


def high(p):
    return ~low(p)


def outlet(region):
    return lambda p: (p[:, 0] > 1 - 1e-9) & region(p)


def cube(dim, cells=4, shape="simplex"):
    return sg.box([0] * dim, [1] * dim, cells, shape)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [2, 3])
def test_layers_in_parallel(dim, shape, order):
    outputs = {"low": sg.Flux(outlet(low)), "high": sg.Flux(outlet(high))}
    for kappa in ({low: 1.0, high: 1e3}, lambda p: np.where(low(p), 1.0, 1e3)):
        problem = sg.Diffusion(cube(dim, 2, shape), kappa, dirichlet=FLOW, order=order)
        found = sg.solve(problem, outputs=outputs).outputs
        assert (found["low"].mean, found["high"].mean) == pytest.approx((0.5, 500))


@pytest.mark.parametrize("method", [sg.Galerkin(1, 4), sg.Collocation(1, 4), sg.MonteCarlo(16)])
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 2)])
def test_a_random_layer_leaves_its_neighbour_alone(dim, order, method):
    kappa = {low: 1.0, high: sg.LognormalField(sg.Modes([0.5]), scale=np.exp(-0.125))}  # both of mean 1
    problem = sg.Diffusion(cube(dim), kappa, dirichlet=FLOW, order=order)
    flux = sg.solve(problem, method, {"q": sg.Flux(outlet(low))}).outputs["q"]
    assert (flux.mean, flux.std) == pytest.approx((0.5, 0), abs=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_rubber_beside_steel(dim):
    material = {low: sg.Isotropic(young=1.0, poisson=0.0), high: sg.Isotropic(young=100.0, poisson=0.0)}
    ends = {"left": np.zeros(dim), "right": np.eye(dim)[0]}
    solution = sg.solve(sg.Elasticity(cube(dim), material, 0.0, ends), None, {"q": sg.Flux(outlet(low), 0)})
    assert solution.outputs["q"].mean == pytest.approx(-0.5)


@pytest.mark.parametrize(("order", "error"), [(1, 1e-2), (2, 1e-3)])
def test_uneven_flow_in_a_stiff_layer_stays_there(order, error):
    """u = exp(x)·cos(y − ½) is harmonic, and nothing crosses the interface."""
    head = {"boundary": lambda p: np.exp(p[:, 0]) * np.cos(p[:, 1] - 0.5)}
    problem = sg.Diffusion(cube(2, 16), {low: 1.0, high: 1e6}, dirichlet=head, order=order)
    flux = sg.solve(problem, outputs={"q": sg.Flux(outlet(low))}).outputs["q"]
    assert flux.mean == pytest.approx(-np.e * np.sin(0.5), rel=error)


def test_a_layer_of_one_linear_cell():
    def thin(p):
        return abs(p[:, 1] - 0.625) < 0.125

    def flux(inside, outside):
        problem = sg.Diffusion(cube(2), {thin: inside, lambda p: ~thin(p): outside}, dirichlet=FLOW, order=1)
        return sg.solve(problem, sg.MonteCarlo(16), {"q": sg.Flux(outlet(thin))}).outputs["q"]

    field = sg.LognormalField(sg.Modes([0.5]), scale=100.0)
    np.testing.assert_allclose(flux(1.0, field).samples, 0.25)
    with pytest.warns(sg.AccuracyWarning, match="one linear cell thick"):
        flux(field, 1.0)
