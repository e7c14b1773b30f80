"""Blocks of points, the root that draws them, and the normal numbers that feed it, beside slow twins."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import sgfem as sg
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.sampling import normals, ordering, vecchia
from sgfem.fields.sampling.accuracy import scaled_ordering
from sgfem.fields.sampling.block_root import BlockRoot
from sgfem.fields.sampling.samplers import sampler
from sgfem.io import hdf5

KERNEL = sg.Exponential(2.0, 0.3)


def scattered(n, dim, seed=1):
    return np.random.default_rng(seed).random((n, dim))


def each_block(blocks):
    """Yield the neighbours and the members of each block."""
    for (start, stop), size in zip(pairwise(blocks.starts), np.diff(blocks.firsts), strict=True):
        yield blocks.pools[start : stop - size], blocks.pools[stop - size : stop]


def small_root(points, neighbours=30, kernel=KERNEL, single=False):
    return vecchia.vecchia_root(kernel, points, scaled_ordering(kernel, points), neighbours, single)


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_each_point_is_in_one_block_whose_neighbours_are_the_nearest_earlier_ones(dim):
    points = scattered(400, dim) ** 2
    order = ordering.Ordering(points)
    levels = order.levels(20)
    level_of = np.searchsorted([level.stop for level in levels], order.places, side="right")
    earlier = np.zeros(0, int)
    for near, own in each_block(order.blocks(levels, 8, [15] * len(levels))):
        assert np.isin(near, earlier).all() and len(set(near)) == min(15, len(earlier))
        assert len(set(level_of[own])) == 1
        if len(own) == 1:
            stretch = np.where(level_of == level_of[own], ordering._CROWDING, 1.0)
            distances = cdist(points[own], points)[0] * stretch
            assert distances[near].max() <= 1.01 * np.sort(distances[earlier])[14]
        earlier = np.r_[earlier, own]
    np.testing.assert_array_equal(np.sort(earlier), np.arange(400))


def test_leading_points_come_first_and_the_others_fill_the_gaps():
    points = scattered(200, 2)
    order = ordering.Ordering(points, leading=np.array([7, 3, 150]))
    assert order.order[:3].tolist() == [7, 3, 150]
    assert order.order[3] == cdist(points, points[[7, 3, 150]]).min(axis=1).argmax()


def test_points_that_differ_by_rounding_are_one():
    points = scattered(50, 2)
    assert len(ordering.Ordering(np.r_[points, np.nextafter(points, 2)]).order) == 50


@pytest.mark.parametrize(("dim", "columns"), [(1, 0), (1, 1), (2, 16), (3, 35)])
def test_the_root_matches_regressions_that_are_solved_one_by_one(dim, columns):
    distinct = scattered(450, dim)
    points = np.r_[distinct, distinct[:9]]
    root, C = small_root(points), KERNEL(points)
    dense, variable = np.zeros((459, 450)), 0
    for near, own in each_block(root):
        weights = np.linalg.solve(C[np.ix_(near, near)], C[np.ix_(near, own)]).T
        dense[own] = weights @ dense[near]
        left = C[np.ix_(own, own)] - weights @ C[np.ix_(near, own)]
        dense[own, variable : (variable := variable + len(own))] = np.linalg.cholesky(left)
    dense[root.repeats[:, 0]] = dense[root.repeats[:, 1]]
    np.testing.assert_array_equal(*points[root.repeats.T])
    xi, v = scattered(450, columns), (1 + 2j) * scattered(459, columns)
    np.testing.assert_allclose(root.apply(xi), dense @ xi, atol=1e-7)
    np.testing.assert_allclose(root.transpose(v), dense.T @ v, atol=1e-6)


@pytest.mark.parametrize("variance", [1e-100, 1.0, 1e100])
def test_weights_in_single_precision_keep_the_root_linear_at_any_scale(variance):
    points, kernel = scattered(600, 2), sg.Exponential(variance, 0.3)
    single, double = (small_root(points, kernel=kernel, single=single) for single in (True, False))
    x, y = np.random.default_rng(0).standard_normal((2, 600, 2))
    unit = variance**0.5
    np.testing.assert_allclose(single.apply(x), double.apply(x), atol=1e-5 * unit)
    np.testing.assert_allclose(
        single.apply(x + 1e-4 * y) - single.apply(x), 1e-4 * single.apply(y), atol=1e-13 * unit
    )


def test_the_weights_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(vecchia, "_SHARED_VALUES", 2**12)
    weights = []
    try:
        for threads in (1, 3):
            sg.set_threads(threads)
            weights.append(small_root(scattered(900, 2)).weights)
    finally:
        sg.set_threads(None)
    np.testing.assert_array_equal(*weights)


def test_a_root_is_stored_and_a_damaged_one_is_refused(tmp_path):
    root, z = small_root(scattered(300, 2), single=True), scattered(300, 2)
    hdf5.save(root, tmp_path / "root.h5", "root")
    np.testing.assert_array_equal(hdf5.read(tmp_path / "root.h5", "root").apply(z), root.apply(z))
    for damage in (
        {"pools": root.pools + 1},
        {"weights": root.weights[1:]},
        {"hidden": -1},
        {"starts": root.starts[::-1]},
    ):
        with pytest.raises(ValueError, match="do not fit"):
            replace(root, **damage)


@pytest.mark.parametrize("noise", [0.0, 0.05, "mixed"])
def test_drawing_the_measurements_first_is_exact_with_all_neighbours(noise):
    wells = scattered(40, 2, seed=2)
    points = np.r_[scattered(50, 2), wells[:3]]
    if noise == "mixed":  # with two readings of one well
        wells[-1], noise = wells[-3], np.arange(40) % 2 * 0.3
    noise = np.broadcast_to(noise, 40)
    root = vecchia.measurements_first_root(Kriged(KERNEL, wells, np.zeros(40), noise), points, 100)
    C = KERNEL(points, wells)
    exact = KERNEL(points) - C @ np.linalg.solve(KERNEL(wells) + np.diag(noise), C.T)
    matrix = root.apply(np.eye(root.size))
    np.testing.assert_allclose(matrix @ matrix.T, exact, atol=1e-6)
    np.testing.assert_allclose(root.transpose(np.eye(53)), matrix.T, atol=1e-12)
    assert not matrix[50:][noise[:3] == 0].any()


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_many_measurements_are_drawn_first(noise):
    wells, points = scattered(450, 2, seed=2), scattered(1600, 2)
    root = sampler(Kriged(KERNEL, wells, np.zeros(450), np.full(450, noise)), points)
    assert isinstance(root, BlockRoot) and root.hidden == 450
    C = KERNEL(points, wells)
    exact = KERNEL(points) - C @ np.linalg.solve(KERNEL(wells) + noise * np.eye(450), C.T)
    weights = np.c_[np.ones(1600), points[:, 0] < 0.3, np.eye(1600, 14)]
    variances = np.square(root.transpose(weights)).sum(axis=0)
    np.testing.assert_allclose(variances, (weights * (exact @ weights)).sum(axis=0), rtol=0.02)


def test_normals_are_box_and_mullers_of_the_split_mix_stream():
    start = int(np.random.default_rng(4).integers(2**64, dtype=np.uint64))
    expected = []
    for i in range(2500):
        x = (start + i * 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        u, turn = divmod(x ^ x >> 31, 2**24)
        expected.append(np.sqrt(-2 * np.log((u + 0.5) / 2**40)) * -np.exp(2j * np.pi * (turn + 0.5) / 2**24))
    found = normals.normals(np.random.default_rng(4), 4999, 1)[:, 0]
    np.testing.assert_allclose(found, np.r_[np.real(expected), np.imag(expected)][:-1], atol=1e-9)


def test_normals_are_normal_and_independent():
    rng = np.random.default_rng(0)
    z, later = normals.normals(rng, 2**15, 16), normals.normals(rng, 2**15, 16)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert 1300 < np.sum(np.abs(z) > 3) < 1530  # 1,415 ± 38
    squares = normals.normals(rng, 2**15, 16).reshape(2, -1, 16) ** 2  # the two halves share their radii
    columns = np.hstack([z[: 2**14], z[2**14 :], z[1 : 2**14 + 1], later[: 2**14], *squares])
    assert np.abs(np.corrcoef(columns.T) - np.eye(96)).max() < 4.5 / 2**7
