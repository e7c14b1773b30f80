import numpy as np
import pytest
from twins import covariance_error

import sgfem as sg

ZERO = {"boundary": 0.0}


@pytest.mark.parametrize(("shape", "cells", "error"), [("simplex", 12, 3e-5), ("tensor", 32, 5e-3)])
def test_square_plates_have_their_classical_deflections(shape, cells, error):
    mesh = sg.box([0, 0], [1, 1], cells, shape)
    assert sg.solve(sg.Biharmonic(mesh, 1.0, ZERO, ZERO)).mean([0.5, 0.5]) == pytest.approx(
        0.00126532, rel=error
    )
    assert sg.solve(sg.Biharmonic(mesh, 1.0, ZERO)).mean([0.5, 0.5]) == pytest.approx(0.00406235, rel=error)


@pytest.mark.parametrize(
    ("mesh", "error"),
    [
        (sg.box(0, 1, 40), 1e-3),
        (sg.box([0, 0], [1, 1], 3), 1e-8),
        (sg.box([0] * 3, [1, 0.1, 0.1], [20, 2, 2]), 1e-2),
    ],
)
def test_the_rest_of_a_plate_is_free(mesh, error):
    tip = [1, 0.05, 0.05][: mesh.dim()]
    assert sg.solve(sg.Biharmonic(mesh, 1.0, {"left": 0}, {"left": 0})).mean(tip) == pytest.approx(
        1 / 8, rel=error
    )


def test_given_values_and_slopes_on_a_curved_edge():
    def exact(p):
        return p[:, 0] * np.sum(p**2, axis=1)

    problem = sg.Biharmonic(sg.disc(1.0, 0.2), 0.0, {"boundary": exact}, {"boundary": lambda p: 3 * exact(p)})
    p = np.array([[0.5, 0.3], [-0.8, 0.1]])
    np.testing.assert_allclose(sg.solve(problem).mean(p), exact(p), atol=2e-5)


def test_a_plate_hinged_on_one_edge_is_refused():
    with pytest.raises(sg.InputError, match="rigid motion"):
        sg.solve(sg.Biharmonic(sg.box([0, 0], [1, 1], 2), 1.0, {"left": 0}))


def test_low_order_plates_warn_under_white_noise():
    with pytest.warns(sg.AccuracyWarning, match="converge slowly"):
        sg.solve(sg.Biharmonic(sg.disc(1.0, 0.3), value={"boundary": sg.WhiteNoise()}, slope=ZERO, order=2))


@pytest.mark.parametrize("roots", [[3 - 1j], [3 - 1j, 1 - 2j], [-2j, -1j, -2j]])
def test_a_product_of_helmholtz_operators_divides_a_sine_by_its_symbol(roots):
    problem = sg.Helmholtz(sg.box(0, 1, 40), roots, lambda p: np.sin(np.pi * p[:, 0]), ZERO)
    solution, gain = (
        sg.solve(problem, outputs={"total": sg.Integral()}),
        1 / np.prod(np.square(roots) - np.pi**2),
    )
    assert solution.mean([0.5]) == pytest.approx(gain, rel=1e-5)
    assert solution.gradient().mean([0.21])[0] == pytest.approx(gain * np.pi * np.cos(0.21 * np.pi), rel=1e-3)
    assert solution.outputs["total"].mean == pytest.approx(2 * gain / np.pi, rel=1e-5)
    assert np.iscomplexobj(solution.mean([0.5])) == any(root.real for root in roots)


def test_complex_covariance_conjugates_the_second_factor():
    """A random value at the end of a long rod sends out the wave g·exp(−iλx)."""
    root, x = 3 - 1j, np.array([0.2, 0.9, 1.5])
    problem = sg.Helmholtz(sg.box(0, 12, 200), root, 0.0, {"left": sg.GaussianField(sg.Modes([2.0]))})
    wave = 2 * np.exp(-1j * root * x)
    solution = sg.solve(problem)
    assert covariance_error(solution.covariance(x), np.outer(wave, wave.conj())) < 1e-3
    np.testing.assert_allclose(solution.parts.std(x), np.abs(np.c_[wave.real, wave.imag]), atol=1e-3)
    with pytest.raises(sg.InputError, match="parts"):
        solution.quantile(x, 0.5)


def test_no_damping_is_refused():
    with pytest.raises(sg.InputError, match="no stationary field"):
        sg.Helmholtz(sg.box(0, 1, 4), 3.0, sg.WhiteNoise())
