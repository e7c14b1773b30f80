import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from sgfem.errors import InputError
from sgfem.mesh import ball, box, disc, half_plane, half_space
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.locate import Locator
from sgfem.mesh.refine import refine


def find(mesh, points, **options):
    return Locator(Geometry(mesh)).find(points, **options)


def mapped(mesh, cells, reference):
    """The points, from scikit-fem's own shape functions."""
    element, nodes = mesh.elem(), mesh.dofs.element_dofs[:, cells]
    return sum(mesh.p[:, at] * element.lbasis(reference.T, i)[0] for i, at in enumerate(nodes)).T


def planted(mesh, n):
    rng = np.random.default_rng(0)
    cells, corners = rng.integers(mesh.nelements, size=n), mesh.refdom.p.T
    reference = rng.dirichlet(np.ones(len(corners)), n) @ corners
    reference = 0.98 * reference + 0.02 * corners.mean(axis=0)
    return cells, reference, mapped(mesh, cells, reference)


def check_planted(mesh, tolerance, n=2000):
    cells, reference, points = planted(mesh, n)
    found = find(mesh, points)
    assert np.array_equal(found[0], cells)
    assert np.abs(found[1] - reference).max() < tolerance


@pytest.mark.parametrize(("scale", "shift", "tolerance"), [(1, 0, 1e-12), (1e-6, 0, 1e-12), (10, 5e6, 1e-7)])
def test_planted_points_are_found_in_any_units(warped, scale, shift, tolerance):
    mesh = replace(warped, doflocs=warped.p * scale + shift)
    check_planted(mesh, tolerance)
    np.testing.assert_allclose(mapped(mesh, *find(mesh, mesh.p.T)), mesh.p.T, rtol=0, atol=tolerance * scale)


def test_graded_meshes():
    check_planted(half_plane(5, 2.5, 0.1), 1e-11)
    check_planted(half_space(3, 2, 0.5), 1e-11)


@settings(derandomize=True, deadline=None, max_examples=10, database=None)
@given(st.integers(0, 1000), st.floats(0, 5), st.floats(0, 3))
def test_stretched_and_turned_meshes_with_holes(seed, stretch, angle):
    rng = np.random.default_rng(seed)
    points = rng.random((300, 2))
    cells = Delaunay(points).simplices
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh = skfem.MeshTri(turn @ (points * [10**stretch, 1]).T, cells[rng.random(len(cells)) < 0.8].T)
    check_planted(mesh, 1e-6, 500)


def test_many_points_need_little_memory():
    mesh = ball(1, 0.2)
    cells, _, points = planted(mesh, 100_000)
    tracemalloc.start()
    found, _ = find(mesh, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, cells)
    assert peak < 50e6


@pytest.mark.parametrize(
    "make", [lambda: disc(2, 2), lambda: disc(2, 0.08), lambda: refine(disc(2, 0.5)), lambda: ball(2, 1)]
)
def test_points_on_the_true_sphere_are_accepted(make):
    mesh = make()
    points = np.random.default_rng(0).normal(size=(1000, mesh.dim()))
    points *= 2 / np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose(mapped(mesh, *find(mesh, points)), points, atol=1e-12)
    for point in points[:5]:
        with pytest.raises(InputError, match="outside"):
            find(mesh, 1.01 * point)


@pytest.mark.parametrize("point", [(1.5, 1.5), (3.0001, 1), (1e300, -1e300)])
def test_a_point_outside_or_in_a_hole_is_named(point):
    frame = box([0, 0], [3, 3], 3, "tensor").remove_elements(np.array([4]))
    with pytest.raises(InputError, match=r"point 1, at \(.*\), is outside the mesh, .* \[0, 3\] × \[0, 3\]"):
        find(frame, [(3 + 1e-12, 0), point])


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_nearest_gives_the_cell_of_the_closest_point(dim, shape):
    upper = np.array([1, 0.01, 3])[:dim]
    mesh = box(0 * upper, upper, 4, shape)
    points = np.random.default_rng(0).uniform(-2, 3, size=(300, dim)) * upper
    cells, reference = find(mesh, points, nearest=True)
    np.testing.assert_allclose(mapped(mesh, cells, reference), points, atol=1e-10)
    corners = mesh.p.T[mesh.t.T[cells]]
    closest = np.clip(points, 0, upper)
    assert ((corners.min(axis=1) - 1e-6 <= closest) & (closest <= corners.max(axis=1) + 1e-6)).all()


def test_nearest_on_a_curved_mesh():
    mesh = disc(1, 0.25)
    angles = (np.arange(24) + 0.3) * np.pi / 12  # one over each boundary edge
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    for radius in (1.02, 30):
        cells, reference = find(mesh, radius * rays, nearest=True)
        assert np.array_equal(cells, find(mesh, 0.999 * rays)[0])
        assert np.isfinite(reference).all()


def test_no_points_and_bad_points():
    mesh = disc(1, 0.5)
    assert find(mesh, np.empty((0, 2)))[1].shape == (0, 2)
    for points, message in [([0, np.nan], "NaN"), ([[0, 0, 0]], "shape")]:
        with pytest.raises(InputError, match=message):
            find(mesh, points)
