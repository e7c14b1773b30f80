"""Marked refinement, round boundaries, and the file that a refined mesh is written to."""

from dataclasses import replace

import numpy as np
import pytest

import sgfem as sg
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.parts import describe, vertices_of
from sgfem.mesh.prepare import prepared
from sgfem.mesh.quadrature import cell_patches, facet_patches
from sgfem.mesh.refine import halved
from sgfem.mesh.write import write_mesh


def volumes(mesh):
    return cell_patches(Geometry(mesh)).rule(5).weights.sum(axis=1)


def area(mesh, facets):
    return facet_patches(Geometry(mesh), facets).rule(6).weights.sum()


def nearest(mesh, point, count=2):
    distances = np.linalg.norm(Geometry(mesh).centroids() - point, axis=1)
    return distances <= np.sort(distances)[count - 1]


def test_children_fill_their_parents_without_hanging_nodes_and_inherit_their_parts(warped):
    mesh, rng = prepared(warped), np.random.default_rng(0)
    for _ in range(2 if mesh.dim() < 3 else 1):
        marked = np.isin(np.arange(mesh.nelements), rng.choice(mesh.nelements, 2))
        fine = halved(mesh, marked)
        parents = fine.ancestors[0]
        assert prepared(fine) is fine and fine.elem is mesh.elem
        assert np.all(np.bincount(parents)[marked] == 2 ** mesh.dim())
        np.testing.assert_allclose(np.bincount(parents, volumes(fine)), volumes(mesh), rtol=1e-10)
        # A hanging node would leave facets inside the mesh with one cell.
        assert area(fine, fine.boundary_facets()) == pytest.approx(area(mesh, mesh.boundary_facets()), 1e-6)
        mesh = fine
    for name, x in [("left", 0), ("cut", 0.3)]:
        assert np.array_equal(
            mesh.boundaries[name], mesh.facets_satisfying(lambda p, x=x: np.isclose(p[0], x))
        )
    assert np.array_equal(mesh.subdomains["near"], mesh.elements_satisfying(lambda p: p[0] < 0.3))


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_cells_keep_their_shape_and_refinement_stays_local(dim):
    rng, box = np.random.default_rng(dim), sg.box([0] * dim, [1] * dim, 2)
    mesh, worst, counts = replace(box, doflocs=box.p + rng.uniform(-0.1, 0.1, box.p.shape)), [], []
    for _ in range(12):
        worst.append(np.min(volumes(mesh) / Geometry(mesh).sizes ** dim))
        counts.append(mesh.nelements)
        mesh = halved(mesh, nearest(mesh, [0.37] * dim, 1))
    assert Geometry(mesh).sizes.min() < 1e-3 and min(worst) > worst[0] / 4
    assert np.diff(counts)[8:].max() < 2 * np.diff(counts)[:8].max()  # each step adds about as many


def test_node_sets_and_values_by_cell_follow():
    mesh = sg.box([0, 0], [1, 1], 2)
    x, y = mesh.p
    sets = {"pin": [4], "corner": np.flatnonzero((x == 0) | (y == 1)), "half": np.flatnonzero(x <= 0.5)}
    fine = mesh.label(node_sets=sets, tags={"node_sets": {7: "pin"}})
    mesh.cell_data["K"] = values = np.arange(8.0)
    for point in [(0, 1), (0.5, 0.5), (0, 1)]:
        fine = halved(fine, nearest(fine, point))
    x, y = fine.p
    assert fine.p[:, vertices_of(fine, 7)].T.tolist() == [[0.5, 0.5]]
    assert np.array_equal(vertices_of(fine, "corner"), np.flatnonzero((x == 0) | (y == 1)))
    assert np.array_equal(vertices_of(fine, "half"), np.flatnonzero(x <= 0.5))
    expected = sg.PerCell(values).on(mesh, "")(Geometry(fine).centroids())
    for given in (values, "K"):
        assert np.array_equal(sg.PerCell(given).on(fine, "").values, expected)


@pytest.mark.parametrize("make", [sg.disc, sg.ball])
def test_the_disc_and_the_ball_stay_round_wherever_they_are(make):
    mesh = make(2.0, 2.0)
    centre = np.full(mesh.dim(), 1000.0)
    mesh, exact = mesh.translated(centre), 4 * np.pi if make is sg.disc else 32 * np.pi / 3
    even = halved(mesh)
    assert 0 < exact - volumes(even).sum() < (exact - volumes(mesh).sum()) / 12
    for _ in range(3):
        mesh = halved(mesh, nearest(mesh, centre + 2))
    rim = mesh.p[:, np.unique(mesh.facets[:, mesh.boundary_facets()])].T
    np.testing.assert_allclose(np.linalg.norm(rim - centre, axis=1), 2.0, rtol=1e-11)


def test_an_ellipse_is_not_taken_for_a_circle():
    mesh = sg.disc(1.0, 0.5).scaled((1.0, 1.001))
    assert volumes(halved(mesh)).sum() == pytest.approx(volumes(mesh).sum(), rel=1e-12)


def test_a_written_mesh_is_read_back_whole(warped, tmp_path):
    mesh = halved(prepared(warped), nearest(warped, 0.0))
    mesh.subdomains["some"], mesh.node_sets["pin"] = np.arange(0, mesh.nelements, 2), np.array([1])
    mesh.cell_data["K"], mesh.tags["boundaries"] = np.sqrt(np.arange(mesh.nelements)), {5: "cut"}
    write_mesh(mesh, tmp_path / "mesh.msh")
    read = sg.read_mesh(tmp_path / "mesh.msh")
    np.testing.assert_allclose(volumes(read), volumes(mesh), rtol=1e-12)
    assert describe(read)["boundaries"]["cut"]["tag"] == 5
    for name, facets in mesh.boundaries.items():
        assert area(read, read.boundaries[name]) == pytest.approx(area(mesh, facets))
    assert all(np.array_equal(read.subdomains[name], cells) for name, cells in mesh.subdomains.items())
    assert np.array_equal(read.p[:, vertices_of(read, "pin")], mesh.p[:, [1]])
    assert np.array_equal(read.cell_data["K"], mesh.cell_data["K"])
