"""Iterating in single precision loses nothing: where it would, the solve goes back to double."""

import numpy as np
import pytest
import scipy.sparse as sp

import sgfem as sg
from sgfem.linalg.cg import mixed_precision_gradients
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.lanes import LANES, as_block, block
from sgfem.methods.galerkin import coupled

SIZE = 61  # not a whole number of the factor's strips
MEAN = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE)).tocsr()
MATRIX = MEAN + sp.diags_array(np.linspace(0, 0.01, SIZE))


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 1e-5)])
@pytest.mark.parametrize("size", [1, 3, 4, 50])
def test_the_factor_solves_in_both_precisions(size, dtype, error):
    rng = np.random.default_rng(size)
    root = sp.random_array((size + 1, size + 1), density=0.1, rng=rng)
    matrix, x = (root @ root.T + sp.eye_array(size + 1)).tocsr(), rng.normal(size=(size + 1, 2 * LANES))
    x[0] = 0
    b = as_block(matrix @ x).astype(dtype)
    Cholesky(matrix, np.arange(size + 1) > 0)(b, b)
    np.testing.assert_allclose(b, x, atol=error)


def planted(rtol, unit=1.0, fault=0.0):
    """The count of iterations and the error in energy, if single precision has that relative fault."""
    exact, x = unit * np.random.default_rng(0).normal(size=(SIZE, LANES)), block(SIZE)

    def operator(x, out):
        out[:] = MATRIX @ x * (1 + fault * (x.dtype == np.float32))

    def subtract_from_loads(forces):
        forces[:] = MATRIX @ exact - forces

    inverse = Cholesky(MEAN, np.ones(SIZE, bool))
    count = mixed_precision_gradients(operator, inverse, subtract_from_loads, x, block(SIZE), rtol, float)
    return count, np.sqrt(np.vdot(x - exact, MATRIX @ (x - exact)) / np.vdot(exact, MATRIX @ exact))


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("fault", [0.0, 3e-5])
def test_single_precision_reaches_the_tolerance_of_double(rtol, fault):
    count, error = planted(rtol, fault=fault)
    assert count is not None and error < 2 * rtol


@pytest.mark.parametrize("trouble", [{"unit": 1e-45}, {"unit": 1e40}, {"fault": -2.0}, {"fault": np.nan}])
def test_it_gives_up_rather_than_be_wrong(trouble):
    assert planted(1e-8, **trouble)[0] is None


def lognormal(sigma=1.0, scale=1.0):
    modes = [sigma * 0.7, lambda x: sigma * 0.5 * np.cos(3 * x[:, 0]), lambda x: sigma * 0.5 * x[:, 1]]
    return sg.LognormalField(sg.Modes(modes), scale)


def layers(contrast):
    return {lambda x: x[:, 0] < 0.5: lognormal(), lambda x: x[:, 0] > 0.5: lognormal(0.3, contrast)}


@pytest.mark.filterwarnings("ignore::sgfem.AccuracyWarning")
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize(
    ("kappa", "degree"),
    [(lognormal(), 8), (lognormal(2.0), 4), (lognormal(scale=1e-40), 3), (layers(1e3), 2), (layers(1e9), 2)],
)
def test_a_chaos_is_as_exact_as_in_double_precision(kappa, degree, rtol, monkeypatch):
    problem = sg.Diffusion(sg.box([0, 0], [1, 1], 6), kappa, 1.0, {"left": 0.0}, order=1)

    def coefficients(rtol):
        return sg.solve(problem, sg.Galerkin(3, degree, rtol=rtol)).coefficients

    mixed = coefficients(rtol)
    monkeypatch.setattr(coupled, "mixed_precision_gradients", lambda *_: None)
    double, exact = coefficients(rtol), coefficients(1e-13)
    assert np.linalg.norm(mixed - exact) <= max(
        3 * np.linalg.norm(double - exact), rtol * np.linalg.norm(exact)
    )


def test_the_number_of_threads_changes_no_digit():
    problem, found = sg.Diffusion(sg.box([0, 0], [1, 1], 32), lognormal(0.5), 1.0, {"left": 0.0}, order=1), []
    try:
        for count in (1, 3):
            sg.set_threads(count)
            found.append(sg.solve(problem, sg.Galerkin(3, 5)).coefficients)
    finally:
        sg.set_threads(None)
    assert np.array_equal(*found)
