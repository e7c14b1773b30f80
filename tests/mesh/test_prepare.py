from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.models import laplace

from sgfem.errors import InputError
from sgfem.mesh import box, disc
from sgfem.mesh.parts import facets_of, vertices_of
from sgfem.mesh.prepare import from_arrays, pieces, prepared, to_arrays


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (-1, 5e6)])
def test_a_sound_mesh_comes_back_as_it_is(warped, scale, shift):
    mesh = replace(warped, doflocs=warped.p * scale + shift)
    assert prepared(mesh) is mesh


def test_very_thin_cells_are_sound():
    mesh = box([0, 0, 0], [1, 1e-8, 1e-8], 2)
    assert prepared(mesh) is mesh


def test_shuffled_curved_triangles_carry_p4():
    sound = disc(1, 0.3)
    orders = np.array([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3], [2, 1, 0, 4, 3, 5], [0, 2, 1, 5, 4, 3]])
    shuffle = orders[np.arange(sound.nelements) % 4].T
    mesh = skfem.MeshTri2(sound.p, np.take_along_axis(sound.dofs.element_dofs, shuffle, axis=0))
    mesh = mesh.with_boundaries({"east": lambda x: x[0] > 0}).with_subdomains({"north": lambda x: x[1] > 0})

    def error(mesh):
        basis = skfem.Basis(mesh, skfem.ElementTriP4())
        exact = basis.doflocs[0] * basis.doflocs[1]
        system = skfem.condense(laplace.assemble(basis), 0 * exact, exact, D=basis.get_dofs())
        return np.abs(skfem.solve(*system) - exact).max()

    mended = prepared(mesh)
    assert error(mended) < 1e-11 and error(mesh) > 1e-3
    assert np.array_equal(mended.t, sound.t) and np.array_equal(mended.p, sound.p)
    assert np.array_equal(*(m.facets[:, m.boundaries["east"]] for m in (mesh, mended)))
    assert np.array_equal(mended.subdomains["north"], mesh.subdomains["north"])


@pytest.mark.parametrize("shape", ["simplex", "tensor"])
def test_orphan_nodes_are_removed(shape):
    sound = box([0, 0, 0], [1, 1, 1], 2, shape)
    mesh = type(sound)(np.insert(sound.p, [0, 27], np.nan, axis=1), sound.t + 1)
    mesh.label(sound.boundaries, node_sets={"pin": np.array([0, 27])}, tags={"boundaries": {3: "top"}})
    mended = prepared(mesh)
    assert np.array_equal(mended.p, sound.p) and np.array_equal(mended.t, sound.t)
    assert (mended.p[1, vertices_of(mended, 3)] == 1).all()
    assert vertices_of(mended, "pin").tolist() == [26]


def moved(mesh, node, position):
    points = mesh.p.copy()
    points[:, node] = position
    return replace(mesh, doflocs=points)


UNSOUND = [
    (lambda: "aquifer.msh", "must be a scikit-fem mesh.*read_mesh"),
    (skfem.MeshWedge1, "MeshWedge1 cannot be used"),
    (lambda: skfem.MeshTri(np.eye(3), np.array([[0], [1], [2]])), r"points of shape \(2, nodes\)"),
    (lambda: skfem.MeshTri(np.eye(2), np.array([[0], [1], [2]])), "use nodes 0 to 2"),
    (lambda: moved(skfem.MeshTri(), 3, np.nan), "cell 1 .* NaN"),
    (lambda: moved(skfem.MeshTri(), 3, 0.5), r"cell 1 of the mesh, near \(0.5, 0.5\), has zero size"),
    (lambda: moved(skfem.MeshTri(), 3, 0.2), "folded over a neighbour"),
    (lambda: moved(box(0, 3, 3), 1, 2.5), "cell 1 .* folded over a neighbour"),
    (lambda: moved(box([0] * 3, [2] * 3, 2), 13, [1.1, 1.2, 2.5]), "folded over a neighbour"),
    (lambda: moved(skfem.MeshQuad(), 2, 0.3), "cell 0 .* Jacobian changes sign"),
    (lambda: moved(skfem.MeshHex(), 7, 0.3), "cell 0 .* Jacobian changes sign"),
    (lambda: moved(skfem.MeshTri2(), 4, [0.5, 0.4]), "cell 0 .* Jacobian changes sign"),
    (lambda: replace(skfem.MeshQuad(), t=np.array([[0], [1], [2], [2]])), "uses a vertex twice"),
    (lambda: replace(skfem.MeshTri(), t=skfem.MeshTri().t[:, [0, 1, 1]]), "is there twice"),
    (lambda: skfem.MeshTri().with_boundaries({"far": np.array([5])}), "'far' has members outside"),
]


@pytest.mark.parametrize(("make", "message"), UNSOUND)
def test_unsound_meshes_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        prepared(make())


def test_cells_that_only_touch_are_separate_pieces():
    hourglass = box([0, 0], [3, 2], [3, 2], "tensor").restrict(np.array([0, 3, 5]))
    assert pieces(hourglass).tolist() == [0, 1, 1]


def test_arrays_keep_every_numbering(warped):
    copy = from_arrays(to_arrays(warped))
    assert isinstance(copy, type(warped))
    for name in ("p", "t", "facets", "t2f", "f2t"):
        assert np.array_equal(getattr(copy, name), getattr(warped, name))
    assert np.array_equal(copy.dofs.element_dofs, warped.dofs.element_dofs)
    assert np.array_equal(copy.boundaries["cut"], warped.boundaries["cut"])
    assert np.array_equal(copy.subdomains["near"], warped.subdomains["near"])


def test_arrays_keep_any_names_and_their_tags():
    mesh = box(0, 1, 2).label({"in/out": [2]}, node_sets={".": [1]}, tags={"boundaries": {4: "in/out"}})
    stored = to_arrays(mesh)
    assert list(stored["boundaries"]) == ["0"]  # a key becomes a path in HDF5
    copy = from_arrays(stored)
    assert facets_of(copy, 4).tolist() == [2] and vertices_of(copy, ".").tolist() == [1]
    with pytest.raises(InputError, match="damaged"):
        from_arrays({**stored, "kind": "polygon"})
