import numpy as np
import pyamg
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from sgfem.errors import InputError
from sgfem.mesh import ball, box, disc, half_plane, half_space
from sgfem.mesh.geometry import Geometry, shape_functions
from sgfem.mesh.locate import Locator
from sgfem.mesh.parts import facets_of
from sgfem.mesh.prepare import prepared


def measure(mesh):
    return skfem.Basis(mesh, mesh.elem()).dx.sum()


def edge_lengths(mesh):
    corners = mesh.p[:, mesh.t]
    first, second = np.triu_indices(len(mesh.t), 1)
    return np.linalg.norm(corners[:, first] - corners[:, second], axis=0)


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_box_has_its_volume_and_sides(dim, shape):
    lower, upper, cells = np.array([-1, 0.1, 2])[:dim], np.array([2, 0.8, 7])[:dim], [3, 2, 5][:dim]
    mesh = box(lower, upper, cells, shape)
    assert measure(mesh) == pytest.approx(np.prod(upper - lower))
    assert mesh.nelements == np.prod(cells) * ([1, 2, 6][dim - 1] if shape == "simplex" else 1)
    assert list(mesh.boundaries) == ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]
    for place, facets in enumerate(mesh.boundaries.values()):
        assert (mesh.p[place // 2, mesh.facets[:, facets]] == (lower, upper)[place % 2][place // 2]).all()
    assert np.array_equal(np.sort(np.concatenate(list(mesh.boundaries.values()))), mesh.boundary_facets())


def test_box_is_cut_and_numbered_as_in_scikit_fem():
    axis = np.linspace(0, 1, 4)
    for shape, plain in [("simplex", skfem.MeshTet), ("tensor", skfem.MeshHex)]:
        ours, theirs = box([0, 0, 0], [1, 1, 1], 3, shape), plain.init_tensor(axis, axis, axis)
        for name in ("p", "t", "facets", "t2f", "edges", "t2e"):
            assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    assert box(0, 2, 4).p.tolist() == [[0, 0.5, 1, 1.5, 2]]


@pytest.mark.parametrize(("make", "exact"), [(disc, np.pi * 9), (ball, 36 * np.pi)])
def test_round_meshes_converge_at_fourth_order(make, exact):
    meshes = make(3, 1), make(3, 0.5)
    errors = [abs(measure(mesh) / exact - 1) for mesh in meshes]
    sizes = [len(mesh.boundary_facets()) ** (-1 / (mesh.dim() - 1)) for mesh in meshes]
    assert errors[1] < 1e-4
    assert 3.8 < np.log(errors[0] / errors[1]) / np.log(sizes[0] / sizes[1]) < 4.2


@pytest.mark.parametrize("make", [disc, ball])
@pytest.mark.parametrize(("radius", "steps"), [(1e-6, 3), (250, 7)])
def test_round_meshes_have_regular_cells_and_their_boundary_on_the_sphere(make, radius, steps):
    mesh = make(radius, radius / steps)
    assert prepared(mesh) is mesh
    outer = mesh.dofs.get_facet_dofs(mesh.boundary_facets()).flatten()
    np.testing.assert_allclose(np.linalg.norm(mesh.p[:, outer], axis=0), radius, rtol=1e-14)
    lengths = edge_lengths(mesh) * steps / radius
    assert 0.65 < lengths.min() < lengths.max() < 2


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.sampled_from([half_plane, half_space]), st.floats(0.1, 9), st.floats(0.1, 6))
def test_half_meshes_have_no_hanging_nodes_and_fine_cores(make, width, depth):
    mesh = make(width, depth, 1.0)
    far = mesh.p[:, mesh.facets[:, mesh.boundaries["far"]]]
    assert (np.abs(far).max(axis=0) == mesh.p.max()).all()
    assert mesh.p.max() >= 30 * max(width, depth)
    assert (mesh.p[-1, mesh.facets[:, mesh.boundaries["surface"]]] == 0).all()
    lengths, centres = edge_lengths(mesh), mesh.p[:, mesh.t].mean(axis=1)
    assert (lengths.max(axis=0) / lengths.min(axis=0)).max() < 2.01
    core = (np.abs(centres[:-1]) < width / 2).all(axis=0) & (centres[-1] < depth)
    assert (lengths[:, core] < 1.74).all()


def white_noise_covariance(mesh, part, points):
    """Of the P2 solution of Laplace's equation whose Dirichlet data are the projection of white noise."""
    element = skfem.ElementTriP2() if mesh.dim() == 2 else skfem.ElementTetP2()
    basis, facets = skfem.Basis(mesh, element, intorder=2 if mesh.affine else 4), facets_of(mesh, part)
    data, free = basis.get_dofs(facets).flatten(), basis.complement_dofs(basis.get_dofs())
    stiffness = laplace.assemble(basis)
    cells, reference = Locator(Geometry(mesh)).find(points)
    probes = np.zeros((len(points), basis.N))
    np.put_along_axis(probes, basis.element_dofs.T[cells], shape_functions(element, reference)[0], axis=1)
    solver = pyamg.smoothed_aggregation_solver(
        stiffness[free][:, free], smooth=("jacobi", {"weighting": "local"})
    )
    adjoints = np.array([solver.solve(probe, tol=1e-6, accel="cg") for probe in probes[:, free]])
    weights = stiffness[data][:, free] @ adjoints.T
    boundary_mass = mass.assemble(basis.boundary(facets, intorder=4))[data][:, data]
    return weights.T @ splu(boundary_mass.tocsc()).solve(weights)


def relative_error(found, exact):
    return np.abs((found - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max()


@pytest.mark.parametrize(("make", "size", "tolerance"), [(disc, 0.04, 1e-3), (ball, 1 / 12, 2e-2)])
@pytest.mark.slow
def test_round_meshes_resolve_white_noise(make, size, tolerance):
    mesh = make(1, size)
    dim = mesh.dim()
    points = np.random.default_rng(0).normal(size=(4, dim))
    points *= 0.8 / np.linalg.norm(points, axis=1, keepdims=True)
    poisson = (1 - 0.8**4) / (1 - 2 * points @ points.T + 0.8**4) ** (dim / 2) / (2 * np.pi * (dim - 1))
    assert relative_error(white_noise_covariance(mesh, "boundary", points), poisson) < tolerance


@pytest.mark.parametrize(
    ("make", "arguments", "tolerance"), [(half_plane, (5, 2.5, 0.08), 2e-3), (half_space, (3, 2, 0.2), 2e-2)]
)
@pytest.mark.slow
def test_half_meshes_resolve_white_noise(make, arguments, tolerance):
    mesh = make(*arguments)
    dim = mesh.dim()
    points = np.random.default_rng(0).uniform(-0.5, 0.5, size=(4, dim)) * arguments[0]
    points[:, -1] = [0.5, 0.5, 1, 2]
    heights = points[:, -1, None] + points[:, -1]
    squares = heights**2 + ((points[:, None, :-1] - points[:, :-1]) ** 2).sum(axis=2)
    poisson = heights / squares ** (dim / 2) / (np.pi * (dim - 1))
    assert relative_error(white_noise_covariance(mesh, "surface", points), poisson) < tolerance


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (disc, (1, 1e-7), "size = 1e-07 gives about 6e.14 cells, and the limit is 10,000,000"),
        (ball, (1e300, 1e-300), "size = 1e-300 gives more than"),
        (half_plane, (5, 2, 1e-7), "size = 1e-07"),
        (half_space, (3, 2, 1e-300), "size = 1e-300"),
        (disc, (1e200, 1e199), "radius and size must be between"),
        (half_plane, (1e-200, 1e-200, 1e-200), "must be between"),
        (disc, (np.nan, 0.1), "radius must be a finite number"),
        (ball, (1, -0.1), "size must be positive"),
        (half_plane, (0, 1, 0.1), "width must be positive"),
        (box, ([0, 0], [1, 1], 10**200), "limit is"),
        (box, ([0, 0], [1, 1], 2.5), "whole number"),
        (box, ([0, 0], [1, 1], [2, 2, 2]), "each of the 2 axes"),
        (box, ([0, 0], [1, 0], 2), "below upper"),
        (box, ([0, 0], [1, np.inf], 2), "upper must be finite"),
        (box, ([0] * 4, [1] * 4, 2), "1, 2 or 3 coordinates"),
        (box, (1e16, 1e16 + 2, 10), "rounding"),
        (box, (0, 1, 2, "tensors"), "Did you mean 'tensor'"),
    ],
)
def test_bad_arguments_are_refused(make, arguments, message):
    with pytest.raises(InputError, match=message):
        make(*arguments)
