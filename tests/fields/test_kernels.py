"""One contract for all kernels, and the formula of each."""

import gstools
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sgfem as sg
from sgfem.fields.covariance.kernels import Stationary, as_kernel
from sgfem.fields.sampling.samplers import sampler

# Each kernel, with its value between (0.1, 0.2) and (0.4, 0.6), which are 0.5 apart.
KERNELS = {
    "exponential": (sg.Exponential(2, 0.25), 2 * np.exp(-2)),
    "per axis": (sg.Exponential(2, (0.1, 0.1 / 3)), 2 * np.exp(-np.hypot(3, 12))),
    "squared exponential": (sg.SquaredExponential(2, 0.25), 2 * np.exp(-2)),
    "matern 3/2": (sg.Matern(2, 0.5, 1.5), 2 * (1 + 3**0.5) * np.exp(-(3**0.5))),
    "matern 1": (sg.Matern(2, 0.5, 1.0), 2 * 2**0.5 * special.k1(2**0.5)),
    "cauchy": (sg.Cauchy(2, 0.25), 0.4),
    "power law": (sg.PowerLaw(1.5, 5, -0.5), 0.5),
    "sinc": (sg.SincSquared(2, (0.3, np.inf)), 8 / np.pi**2),
    "modes": (sg.Modes([2.0, lambda p: p[:, 0]]), 4.04),
    "gstools": (gstools.Exponential(dim=2, var=2, len_scale=0.25), 2 * np.exp(-2)),
    "turned": (gstools.Exponential(dim=2, len_scale=[1, 0.1], angles=np.arctan2(4, 3)), np.exp(-0.5)),
    "angle": (sg.Exponential(2, (1, 0.1), angles=np.arctan2(4, 3)), 2 * np.exp(-0.5)),
    "layers": (sg.Matern(2, (np.inf, 0.2), 0.5), 2 * np.exp(-2)),
    "dipping layers": (sg.Exponential(2, (0.1, np.inf), angles=np.arctan2(-3, 4)), 2.0),
    "separable": (sg.Exponential(2, (0.3, 0.2), separable=True), 2 * np.exp(-3)),
    "separable and turned": (sg.Cauchy(2, (0.4, 0.1), angles=np.pi / 2, separable=True), 0.1),
    "sum": (sg.Exponential(2, 0.25) + sg.Cauchy(2, 0.25), 2 * np.exp(-2) + 0.4),
    "sum with modes": (sum([sg.Cauchy(2, 0.25), sg.Modes([2.0]), lambda p, q: p @ q.T]), 4.56),
    "function": (lambda p, q: (1 + p @ q.T) ** 2, 1.16**2),
    "of a lognormal field": (sg.LognormalField(sg.Cauchy(2, 0.25)).kernel, np.exp(2) * np.expm1(0.4)),
}
POINTS = np.random.default_rng(0).random((70, 2))


@pytest.mark.parametrize("name", KERNELS)
def test_contract(name):
    kernel, value = as_kernel(KERNELS[name][0]), KERNELS[name][1]
    assert kernel([[0.1, 0.2]], [[0.4, 0.6]]) == pytest.approx(np.array([[value]]), rel=1e-12)
    matrix = kernel(POINTS)
    assert kernel(POINTS[0], POINTS[:5]).shape == (1, 5)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-13)
    np.testing.assert_allclose(kernel.diagonal(POINTS), matrix.diagonal())
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    if isinstance(kernel, Stationary):
        np.testing.assert_allclose(kernel.at_lags(POINTS[:, None] - POINTS), matrix, atol=1e-12)
        np.testing.assert_allclose(kernel(POINTS + 5e6), matrix, atol=1e-6)
    root = sampler(kernel, POINTS)
    np.testing.assert_allclose(root.apply(root.transpose(np.eye(70))), matrix, atol=1e-10)
    with pytest.raises(sg.InputError, match="finite"):
        kernel([[np.nan, 0.0]], POINTS)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0.1, 20), st.floats(1e-3, 10))
def test_matern_follows_its_formula(nu, d):
    t = np.sqrt(2 * nu) * d
    expected = 2 ** (1 - nu) / special.gamma(nu) * t**nu * special.kv(nu, t)
    np.testing.assert_allclose(sg.Matern(1, 1, nu)([0.0], [0.0, d, 1e12]), [[1, expected, 0]], rtol=1e-10)


def test_a_flat_array_is_points_on_a_line_unless_the_kernel_has_more_axes():
    assert sg.Exponential(1, 1)([0.1, 0.2]).shape == (2, 2)
    assert sg.Exponential(1, (1, 2))([0.1, 0.2]).shape == (1, 1)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: sg.Exponential(-1, 1), "variance"),
        (lambda: sg.Exponential(1, 0), "length"),
        (lambda: sg.Cauchy(1, np.nan), "length"),
        (lambda: sg.Matern(1, 1, 0), "nu"),
        (lambda: sg.PowerLaw(1, 1, 0.5), "negative"),
        (lambda: sg.Modes([]), "at least one"),
        (lambda: sg.Exponential(1, (1, 2, 3))(POINTS), "3 lengths"),
        (lambda: as_kernel(2.0), "must be a kernel"),
        (lambda: as_kernel(sg.Matern), "must be a kernel"),
        (lambda: as_kernel(lambda p, q: p[:, 0])(POINTS), "all pairs"),
        (lambda: as_kernel(gstools.Gaussian(dim=2, nugget=0.1)), "nugget"),
        (lambda: as_kernel(gstools.Gaussian(dim=3))(POINTS), "dim=3"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(sg.InputError, match=reason):
        make()
