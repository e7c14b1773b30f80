"""Roots against the increments of their kernel, the quantities that feel those, and the released samples."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from skfem.helpers import dot, grad

import sgfem as sg
from sgfem.fields.sampling import samplers
from sgfem.fields.sampling.accuracy import Accuracy, scaled_ordering
from sgfem.fields.sampling.block_root import BlockRoot
from sgfem.fields.sampling.ordering import Ordering
from sgfem.fields.sampling.plain_vecchia import plain_vecchia_root
from sgfem.fields.sampling.roots import DenseRoot, VecchiaRoot
from sgfem.fields.sampling.samplers import sampler
from sgfem.former import as_format_1


def scattered(n, dim):
    return np.random.default_rng(1).random((n, dim))


def centroids(dim, cells):
    mesh = sg.box([0] * dim, [1] * dim, cells)
    return mesh.p[:, mesh.t].mean(axis=1).T


RELEASED = {
    "exact": (sg.Exponential(2, 0.1), scattered(300, 2)),
    "low rank": (sg.SquaredExponential(2, 0.4), scattered(5000, 2)),
    "grid and nugget": (sg.Exponential(1, 1), centroids(2, 40)),
    "scaled grid": (sg.Matern(1, 0.5, 1.5), centroids(2, 40)),
    "rough Vecchia": (sg.Exponential(1, 5), centroids(2, 48)),
    "smooth Vecchia": (lambda p, q: sg.Matern(1, 0.2, 2.5)(p, q), scattered(3100, 2)),
    "Vecchia in space": (sg.Exponential(1, 0.3), centroids(3, 8)),
}


def fingerprint(root):
    z = np.random.default_rng(5).standard_normal((root.size, 1))
    if hasattr(root, "slots"):  # the release lets rounding order equal waves, so they get equal values
        z[: len(root.slots)] = np.sin(np.log(root.amplitudes))[:, None]
    values = root.apply(z)[:, 0]
    return [values[0], values[-1], values @ np.cos(np.arange(len(values))) / len(values) ** 0.5]


FINGERPRINTS = {  # computed with the released package
    "exact": (300, [-0.561129227391, -1.19113501147, -0.545149551268]),
    "low rank": (50, [0.608212926004, -1.714991407811, 1.106292485434]),
    "grid and nugget": (29493, [-0.347168559437, 0.004268928354, 0.150130272139]),
    "scaled grid": (2523, [-1.190215104474, 0.08152351514, -0.007720412473]),
    "rough Vecchia": (4608, [-0.102561008572, -1.020699184361, 0.003300233485]),
    "smooth Vecchia": (3100, [-0.652757733407, -0.184320020599, 0.544866294455]),
    "Vecchia in space": (3072, [0.083110354197, -0.821789184771, -0.630251049274]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_the_released_samples_stay_within_reach(name):
    with as_format_1():
        root = sampler(*RELEASED[name])
    size, values = FINGERPRINTS[name]
    assert root.size == size
    np.testing.assert_allclose(fingerprint(root), values, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_root_that_loses_increments_says_so():
    with as_format_1():
        assert sampler(*RELEASED["grid and nugget"]).error > 0.3


@cache
def first_order_weights(dim, cells, order):
    """Return quadrature points, and the derivatives by log κ there of the flux and of gradients in cells.

    The head falls by 1 along the first axis of the unit box.
    """
    box, shape = sg.box([0] * dim, [1] * dim, cells), ("Line", "Tri", "Tet")[dim - 1]
    mesh, element = getattr(skfem, f"Mesh{shape}")(box.p, box.t), getattr(skfem, f"Element{shape}P{order}")()
    centroid = np.full((dim, 1), 1 / (dim + 1)), np.array([1 / (1, 2, 6)[dim - 1]])
    basis = skfem.Basis(mesh, element, intorder=2, quadrature=centroid if order == 1 else None)
    stiffness = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(basis)
    fixed = np.flatnonzero(np.abs(basis.doflocs[0] - 0.5) > 0.5 - 1e-9)
    weights = [basis.dx.ravel()]
    places = np.array([[0.51, 0.53, 0.4], [0.97, 0.03, 0.02]])[:, :dim]
    for cell in cdist(places, centroids(dim, cells)).argmin(axis=1):
        inside = np.zeros_like(basis.dx)
        inside[cell] = 1
        for axis in range(min(dim, 2)):
            load = skfem.LinearForm(lambda v, w, a=axis: w.inside * grad(v)[a]).assemble(basis, inside=inside)
            adjoint = skfem.solve(*skfem.condense(stiffness, load, D=fixed))
            weights.append((grad(basis.interpolate(adjoint))[0] * basis.dx).ravel())
    weights = np.array([g for g in weights if np.abs(g).sum() > 1e-12]).T
    return np.array(basis.global_coordinates()).reshape(dim, -1).T, weights


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [(1, 1600, 1), (1, 800, 2), (2, 32, 1), (2, 18, 2), (3, 7, 1), (3, 5, 2)])
@pytest.mark.parametrize(
    "kernel", [sg.Exponential(1, 5), sg.Exponential(1, 0.2), sg.Matern(1, 1, 1.5), sg.Matern(1, 0.3, 2.5)]
)
def test_fluxes_and_gradients_keep_their_deviations(kernel, mesh):
    points, weights = first_order_weights(*mesh)
    variances = np.square(sampler(kernel, points).transpose(weights)).sum(axis=0)
    np.testing.assert_allclose(
        np.sqrt(variances / (weights * (kernel(points) @ weights)).sum(0)), 1, atol=0.01
    )


def refined():
    """Return points of which the last dozen lie very close together."""
    return np.r_[scattered(3000, 2), 0.4 + 1e-3 * scattered(12, 2)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel", [sg.Exponential(1, 3), sg.Matern(1, 0.5, 1.5), sg.SquaredExponential(1, 0.1)]
)
def test_the_closest_points_keep_their_increments(kernel):
    points = refined()
    root, some = sampler(kernel, points), np.arange(len(points) - 60, len(points))
    units = sp.eye_array(len(points), format="csc")
    differences = (units[:, some] - units[:, KDTree(points).query(points[some], 2)[1][:, 1]]).toarray()
    exact = (differences * (kernel(points) @ differences)).sum(axis=0)
    errors = np.abs(np.square(root.transpose(differences)).sum(axis=0) / exact - 1)
    assert errors.max() < min(0.02, 2 * root.error)


def test_a_fault_in_the_finest_part_alone_is_found_and_warned_of(monkeypatch):
    kernel, points = sg.Exponential(1, 1), refined()
    root = sampler(kernel, points[:-11])
    merged = replace(root, repeats=np.c_[root.rows + np.arange(11), np.full(11, root.rows - 1)], error=0.0)
    monkeypatch.setattr(samplers, "_candidates", lambda *_: iter([merged]))
    with pytest.warns(sg.AccuracyWarning, match="increments.* 100 %"):
        sampler(kernel, points)


def test_the_gauge_sees_a_small_nugget():
    kernel, points = sg.Matern(1, 1, 1.5), scattered(200, 2)
    accuracy, exact = Accuracy(kernel, points, scaled_ordering(kernel, points)), sampler(kernel, points)
    assert accuracy.error(exact) < 1e-8
    assert accuracy.error(DenseRoot(np.c_[exact.matrix, 1e-2 * np.eye(200)])) > 0.3


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_the_order_is_maximin(dim, unit):
    points = np.tile(scattered(150, dim) ** 3, (2, 1))
    ordering = Ordering(unit * points)
    ordered = points[ordering.order]
    np.testing.assert_array_equal(ordered[ordering.places], points)
    distances = cdist(ordered, ordered)
    for i in range(1, 150):
        assert distances[i, :i].min() == pytest.approx(distances[i:, :i].min(axis=1).max(), rel=1e-4)


@pytest.mark.parametrize("columns", [0, 1, 16, 35])
def test_the_sweeps_match_their_dense_twin(columns):
    kernel, points = sg.Exponential(2, 0.3), np.tile(scattered(60, 2), (2, 1))
    root = plain_vecchia_root(kernel, points, 60)
    dense = np.linalg.solve(root.regression.toarray(), np.diag(root.noise))[root.places]
    np.testing.assert_allclose(dense @ dense.T, kernel(points), atol=1e-9)
    xi, v = scattered(columns, 60).T, (1 + 2j) * scattered(120, columns)
    np.testing.assert_allclose(root.apply(xi), dense @ xi, atol=1e-12)
    np.testing.assert_allclose(root.transpose(v), dense.T @ v, atol=1e-11)
    with pytest.raises(ValueError, match="shape"):
        root.apply(v)


def test_points_without_variance_get_none():
    points = np.linspace(0, 1, 2000)[:, None]
    root = sampler(lambda p, q: np.minimum(p, q.T), points)
    assert isinstance(root, BlockRoot) and root.error < 1e-6
    assert root.apply(np.ones((root.size, 1)))[0, 0] == 0


def test_members_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        VecchiaRoot(sp.eye_array(2, format="csr"), np.ones(2), np.array([0, 2]))


def test_samples_do_not_depend_on_the_units():
    points = centroids(2, 30)
    roots = sampler(sg.Exponential(1, 0.3), points), sampler(sg.Exponential(1, 2.1), 7 * points + 11)
    np.testing.assert_allclose(*map(fingerprint, roots), atol=1e-9)
