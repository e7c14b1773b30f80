"""Roots against the kernel that they stand for, and draws against their standard errors."""

import dataclasses
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sgfem as sg
from sgfem.fields.covariance.factors import semidefinite_factor
from sgfem.fields.covariance.kernels import Kernel, as_kernel
from sgfem.fields.sampling import samplers
from sgfem.fields.sampling.block_root import BlockRoot
from sgfem.fields.sampling.circulant import circulant_root
from sgfem.fields.sampling.roots import CirculantRoot, DenseRoot, VecchiaRoot
from sgfem.fields.sampling.samplers import draw, sampler
from sgfem.former import as_format_1


def scattered(n, dim):
    return np.random.default_rng(1).random((n, dim))


def widening(p, q):
    return np.outer(p[:, 0], q[:, 0]) * sg.Exponential(1, 0.2)(p, q)


CASES = {
    "few": (sg.Exponential(2, 0.1), scattered(300, 2), DenseRoot, 1e-12),
    "smooth": (sg.SquaredExponential(2, 0.4), scattered(5000, 2), DenseRoot, 1e-6),
    "line": (sg.Exponential(2, 0.05), scattered(5000, 1), CirculantRoot, 2e-3),
    "plane": (sg.Matern(2, (0.3, 0.1), 1.5), scattered(8000, 2), CirculantRoot, 1e-2),
    "space": (sg.SquaredExponential(2, 0.25), scattered(20_000, 3), CirculantRoot, 1e-2),
    "flat axis": (sg.SincSquared(2, (0.002, np.inf)), scattered(5000, 2), CirculantRoot, 1e-2),
    "map": (sg.Matern(1e-18, 200, 1.5), 5e6 + 1e3 * scattered(8000, 2), CirculantRoot, 1e-2),
    "short range": (sg.Exponential(2, 0.01), scattered(4000, 2), VecchiaRoot, 1e-2),
    "repeated points": (sg.Exponential(2, 0.01), np.tile(scattered(1600, 2), (2, 1)), VecchiaRoot, 1e-2),
    "function": (widening, scattered(4000, 2), VecchiaRoot, 1e-2),
}


TOO_ROUGH_FOR_A_GRID = ("line", "plane", "map")  # if increments count


@pytest.mark.slow
@pytest.mark.parametrize("increments", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_contract(name, increments):
    kernel, points, kind, tolerance = CASES[name]
    with nullcontext() if increments else as_format_1():
        root = pickle.loads(pickle.dumps(sampler(kernel, points)))
    in_blocks = increments and (kind is VecchiaRoot or name in TOO_ROUGH_FOR_A_GRID)
    assert type(root) is (BlockRoot if in_blocks else kind)
    assert root.error <= 2e-2 or not increments
    parts = [getattr(root, field.name) for field in dataclasses.fields(root)]
    assert all(isinstance(part, np.ndarray | sp.csr_array | tuple | float | int) for part in parts)

    std = np.sqrt(as_kernel(kernel).diagonal(points))
    defect = root.apply(root.transpose(np.eye(len(points), 24))) - kernel(points, points[:24])
    assert np.abs(defect / np.outer(std, std[:24])).max() <= min(2 * root.error + 1e-12, tolerance)

    rng = np.random.default_rng(2)
    xi, v = rng.standard_normal((root.size, 3)), rng.standard_normal((len(points), 3))
    np.testing.assert_allclose(v.T @ root.apply(xi), root.transpose(v).T @ xi, rtol=1e-8)
    first, last = root.apply(np.eye(root.size, 4)), root.apply(np.eye(root.size, 4)[::-1])
    assert np.square(first).sum() > np.square(last).sum()


@pytest.mark.parametrize(("kernel", "nugget"), [(sg.Exponential(3, 1.0), True), (sg.Cauchy(3, 0.3), False)])
def test_a_grid_gives_every_point_its_exact_variance(kernel, nugget):
    points = scattered(200, 2)
    root = circulant_root(kernel, points, 2e-2, 1e5)
    matrix = root.transpose(np.eye(200))
    assert bool(len(root.nugget)) == nugget
    np.testing.assert_allclose(np.square(matrix).sum(axis=0), 3, rtol=1e-12)
    np.testing.assert_allclose(matrix.T @ matrix, kernel(points), atol=3 * 2e-2)


@pytest.mark.parametrize("count", [20, 1000])
def test_channels_lie_within_points(count):
    mixing, base = np.array([[2.0, 0.5], [0.5, 1.0]]), sg.SquaredExponential(1, 0.5)

    class Joint(Kernel):
        channels = 2

        def matrix(self, p, q):
            return base(p, q)[..., None, None] * mixing

    points = scattered(count, 1)
    factor = sampler(Joint(), points).matrix
    np.testing.assert_allclose(factor @ factor.T, np.kron(base(points), mixing), atol=2e-6)


def test_given_modes_are_the_columns():
    root = sampler(sg.Modes([0.1, lambda p: p[:, 0]]), np.array([[2.0], [3.0]]))
    np.testing.assert_array_equal(root.matrix, [[0.1, 2], [0.1, 3]])


def test_a_poor_root_is_warned_of(monkeypatch):
    kernel, points = sg.Exponential(1, 1), scattered(3, 1)
    factor = np.linalg.cholesky(kernel(points))
    roots = [DenseRoot(np.sqrt(1 - error) * factor) for error in (0.3, 0.08, 0.2)]
    monkeypatch.setattr(samplers, "_candidates", lambda *_: iter(roots))
    with pytest.warns(sg.AccuracyWarning, match="up to 8 %"):
        assert sampler(kernel, points).matrix is roots[1].matrix


@pytest.mark.parametrize("count", [50, 5000])
def test_a_function_that_is_no_covariance_is_refused(count):
    with pytest.raises(sg.InputError, match="not positive semi-definite"):
        sampler(lambda p, q: 1.0 * (np.abs(p - q.T) < 0.3), scattered(count, 1))


def test_draws_do_not_depend_on_their_number():
    root = sampler(sg.Exponential(1, 0.05), scattered(5000, 1))
    few, many = (draw(root, n, np.random.default_rng(3)) for n in (2, 500))
    np.testing.assert_allclose(few, many[:2], atol=1e-12)
    assert many[:, 0].var() == pytest.approx(1, abs=4 * (2 / 500) ** 0.5)
    with pytest.raises(sg.InputError, match="memory"):
        draw(root, 10**12, np.random.default_rng(3))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 40), st.integers(0, 12), st.integers(0, 100))
def test_factors_keep_the_rank_and_the_digits_of_graded_variances(n, rank, seed):
    rng = np.random.default_rng(seed)
    planted, sizes = rng.standard_normal((n, rank)), 10.0 ** rng.uniform(-20, 20, (n, 1))
    factor = semidefinite_factor((sizes * planted) @ (sizes * planted).T) / sizes
    assert factor.shape == (n, min(n, rank))
    np.testing.assert_allclose(factor @ factor.T, planted @ planted.T, atol=1e-10)


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
def test_factors_tolerate_slightly_negative_directions(noise):
    matrix, jitter = sg.SquaredExponential(1, 0.3)(scattered(200, 1)), scattered(200, 200) - 0.5
    factor = semidefinite_factor(matrix + noise * (jitter + jitter.T))
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1000 * noise)


@pytest.mark.parametrize("matrix", [[[1.0, 2.0], [2.0, 1.0]], [[1.0, 0.0], [0.0, -1.0]], [[np.nan]]])
def test_factors_refuse_other_matrices(matrix):
    with pytest.raises(sg.InputError):
        semidefinite_factor(np.array(matrix))


def test_gaussian_samples_have_the_mean_and_the_covariance():
    points, components = np.array([[0.0, 0.0], [0.3, 0.4]]), np.array([[1.0, -0.6], [-0.6, 2.0]])
    field = sg.GaussianField(sg.Exponential(1, 0.5), mean=lambda p: 10 * p[:, 0], components=components)
    values = field.sample(points, 40_000, seed=0)
    assert values.shape == (40_000, 2, 2)
    np.testing.assert_allclose(values.mean(axis=0), [[0, 0], [3, 3]], atol=0.03)
    expected = np.kron([[1, np.exp(-1)], [np.exp(-1), 1]], components)
    np.testing.assert_allclose(np.cov(values.reshape(-1, 4).T), expected, atol=0.06)


def test_a_seed_fixes_gaussian_samples():
    field = sg.GaussianField(sg.Exponential(1, 0.5))
    first, again, other = (field.sample([0.1, 0.2, 0.7], 5, seed) for seed in (1, 1, 2))
    assert first.shape == (5, 3) and (first == again).all() and (first != other).all()
