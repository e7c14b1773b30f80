"""Meshes that scikit-fem has loaded or refined."""

from pathlib import Path

import numpy as np
import pytest
import skfem

import sgfem as sg
from sgfem.mesh.cell_types import Labelled, ascending, distinct_rows
from sgfem.mesh.prepare import prepared


def assert_parts_in_place(mesh):
    facets, cells = mesh.p[0, mesh.facets], mesh.p[0, mesh.t].mean(axis=0)
    for name, x in (("left", 0), ("cut", 0.3)):
        assert mesh.boundaries[name].tolist() == np.flatnonzero(np.isclose(facets, x).all(axis=0)).tolist()
    assert mesh.subdomains["near"].tolist() == np.flatnonzero(cells < 0.3).tolist()


def test_parts_follow_scikit_fems_refinement(warped):
    mesh = sg.read_mesh(warped)
    assert np.array_equal(mesh.p, prepared(warped).p) and np.array_equal(mesh.t, prepared(warped).t)
    mesh.cell_data["K"] = 1.0 + np.isin(np.arange(mesh.nelements), mesh.subdomains["near"])
    mesh.node_sets["end"] = np.flatnonzero(mesh.p[0, : mesh.nvertices] == 1)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    simplices = len(mesh.t) == mesh.dim() + 1
    for fine in [mesh.refined(), *([mesh.refined([0, 2]).refined(np.arange(4))] if simplices else [])]:
        assert fine.nelements > mesh.nelements and type(fine) is type(mesh)
        assert_parts_in_place(fine)
        assert np.array_equal(np.flatnonzero(fine.cell_data["K"] == 2), fine.subdomains["near"])
        assert np.array_equal(
            fine.node_sets["end"], np.flatnonzero(np.isclose(fine.p[0, : fine.nvertices], 1))
        )
        if fine.p.shape[1] == fine.nvertices:
            assert_parts_in_place(fine.remove_duplicate_nodes())
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("dim", [1, 3])
def test_parts_that_a_plain_mesh_kept_from_before_its_refinement(dim):
    coarse = (skfem.MeshLine() if dim == 1 else skfem.MeshTet()).refined(2)

    def named(mesh):
        halves = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] >= 0.5}
        mesh = mesh.with_subdomains(halves).with_boundaries({"end": lambda x: x[0] == 0})
        return mesh.with_boundaries({"cut": lambda x: x[0] == 0.5}, boundaries_only=False)

    with pytest.warns(sg.AccuracyWarning, match=r"\['end', 'cut', 'a'" if dim == 3 else r"\['a', 'b'\]"):
        prepared(named(coarse).refined(np.arange(3)))
    for sound in (coarse, coarse.refined(np.arange(3))):
        prepared(named(sound))
        prepared(sound.with_subdomains({"a": lambda x: x[0] < 0.5}))


def test_a_mesh_that_scikit_fem_has_loaded():
    path = Path(__file__).parents[2] / "meshes" / "aquifer.msh"
    loaded, own = prepared(skfem.Mesh.load(path)), sg.read_mesh(path)
    assert set(loaded.subdomains) == {"sand", "gravel"}
    assert {x: sorted(at) for x, at in loaded.boundaries.items()} == {
        x: list(at) for x, at in own.boundaries.items()
    }


def test_cells_that_scikit_fem_has_dropped():
    with pytest.warns(sg.AccuracyWarning, match="6 nodes of this mesh are in no cell"):
        prepared(skfem.Mesh.load(Path(__file__).parent / "data" / "plate_41_binary.msh"))


@pytest.mark.parametrize(("count", "lowest", "highest"), [(50, 0, 3), (5000, -9, 9), (5000, 0, 10**12)])
def test_quick_sorting_agrees_with_numpy(count, lowest, highest):
    rows = np.random.default_rng(count).integers(lowest, highest, (count, 3))
    assert np.array_equal(ascending(rows), np.sort(rows, axis=1))
    for ours, theirs in zip(distinct_rows(rows), np.unique(rows, True, True, axis=0)[1:], strict=True):
        assert np.array_equal(ours, theirs.ravel())


def test_quick_topology_agrees_with_scikit_fem(warped):
    facets, t2f = Labelled.build_entities(warped.t, warped.refdom.facets)
    assert np.array_equal(facets, np.sort(warped.facets, axis=0)) and np.array_equal(t2f, warped.t2f)
    assert np.array_equal(Labelled.build_inverse(warped.t, t2f), warped.f2t)
