import numpy as np
import pytest
import skfem

from sgfem.errors import InputError
from sgfem.mesh import box, cell_types
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.locate import Locator
from sgfem.mesh.parts import vertices_of
from sgfem.mesh.prepare import prepared
from sgfem.mesh.refine import refine


def volumes(mesh):
    return skfem.Basis(mesh, mesh.elem(), intorder=6).dx.sum(axis=1)


def test_children_fill_their_parents_and_inherit_their_parts(warped):
    fine, children = refine(warped), 2 ** warped.dim()
    assert prepared(fine) is fine and fine.elem is warped.elem
    np.testing.assert_allclose(volumes(fine).reshape(-1, children).sum(axis=1), volumes(warped), rtol=1e-12)
    assert len(fine.boundary_facets()) == len(warped.boundary_facets()) * children // 2
    assert np.array_equal(fine.p[:, : warped.nvertices], warped.p[:, : warped.nvertices])
    for name, x in [("left", 0), ("cut", 0.3)]:
        assert np.array_equal(
            fine.boundaries[name], fine.facets_satisfying(lambda p, x=x: np.isclose(p[0], x))
        )
    assert np.array_equal(fine.subdomains["near"], fine.elements_satisfying(lambda p: p[0] < 0.3))


def test_spaces_are_nested(warped):
    """They are if, within a child, the parent's reference coordinates are affine in the child's."""
    fine, dim = refine(warped), warped.dim()
    inner = np.random.default_rng(0).dirichlet(np.ones(dim + 1), 8)
    points = fine.mapping().F(inner[:, 1:].T).reshape(dim, -1).T
    cells, reference = Locator(Geometry(warped)).find(points)
    assert np.array_equal(cells, np.arange(len(cells)) // (8 * 2**dim))
    misfit = (np.eye(8) - inner @ np.linalg.pinv(inner)) @ reference.reshape(-1, 8, dim)
    assert np.abs(misfit).max() < 1e-12


def test_tetrahedra_keep_their_quality():
    def worst(mesh):
        longest = np.linalg.norm(np.diff(mesh.p[:, mesh.edges], axis=1)[:, 0], axis=0)[mesh.t2e].max(axis=0)
        return (skfem.Basis(mesh, mesh.elem()).dx.sum(axis=1) / longest**3).min()

    for corners in np.random.default_rng(0).normal(size=(5, 3, 4)):
        once = refine(skfem.MeshTet(corners, np.arange(4)[:, None]))
        assert worst(refine(refine(refine(once)))) > 0.999 * worst(once)


def test_node_sets_grow_but_do_not_cut_corners():
    mesh = box([0, 0], [1, 1], 2)
    x, y = mesh.p
    sets = {"pin": [4], "corner": np.flatnonzero((x == 0) | (y == 1)), "half": np.flatnonzero(x <= 0.5)}
    fine = refine(mesh.label(node_sets=sets, tags={"node_sets": {7: "pin"}}))
    x, y = fine.p
    assert fine.p[:, vertices_of(fine, 7)].T.tolist() == [[0.5, 0.5]]
    assert np.array_equal(vertices_of(fine, "corner"), np.flatnonzero((x == 0) | (y == 1)))
    assert np.array_equal(vertices_of(fine, "half"), np.flatnonzero(x <= 0.5))


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(cell_types, "MAX_CELLS", 30)
    with pytest.raises(InputError, match="refining 8 cells gives about 32"):
        refine(box([0, 0], [1, 1], 2))
