"""Cells that touch without sharing nodes are reported, can be merged, and can be meant."""

import warnings
from dataclasses import replace

import meshio
import numpy as np
import pytest
import skfem
from mesh_reading import area, read, volume

import sgfem as sg
from sgfem.cli import main
from sgfem.mesh.prepare import prepared
from sgfem.mesh.refine import refine

ENDS = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 2 - 1e-9}


def together(first, second):
    """One scikit-fem mesh of two that share no nodes."""
    plain = type(first).__mro__[2]
    return plain(np.hstack([first.p, second.p]), np.hstack([first.t, second.t + first.p.shape[1]]))


def bodies(dim=2, shape="simplex", cells=2, gap=0.0):
    """Two unit boxes along x."""
    first, second = (sg.box([0] * dim, [1] * dim, n, shape) for n in (2, cells))
    return together(first, second.translated([1 + gap, 0, 0][:dim])).with_boundaries(ENDS)


def flux(mesh):
    problem = sg.Diffusion(mesh, dirichlet={"left": 1.0, "right": 0.0}, order=1)
    return sg.solve(problem, outputs={"q": sg.Flux("right")}).outputs["q"].mean


@pytest.mark.parametrize(("dim", "shape"), [(1, "simplex"), (2, "simplex"), (2, "tensor"), (3, "tensor")])
def test_touching_bodies(dim, shape):
    mesh = bodies(dim, shape, gap=1e-6).with_subdomains({"far": lambda x: x[0] > 1})
    with pytest.warns(sg.AccuracyWarning, match=r"without sharing their nodes, at \(1[.,)].*merge=True"):
        prepared(mesh)
    joined = sg.read_mesh(mesh, merge=True)
    assert (flux(joined), volume(joined, "far")) == pytest.approx((0.5, 1), rel=1e-5)


def test_a_crack_that_is_meant_stays_so(tmp_path):
    cracked = sg.read_mesh(bodies(), merge=False)
    sg.solve(sg.Diffusion(cracked, dirichlet={"left": 1.0, "right": 0.0})).save(tmp_path / "u.h5")
    for mesh in (refine(cracked), cracked.refined([0]).translated([0, 1]), sg.load(tmp_path / "u.h5").mesh):
        assert flux(mesh) == pytest.approx(0, abs=1e-12)


def test_a_file_warns_once_and_a_case_can_answer(tmp_path, capsys):
    mesh = bodies()
    meshio.write(
        tmp_path / "a.vtu", meshio.Mesh(np.pad(mesh.p.T, ((0, 0), (0, 1))), [("triangle", mesh.t.T)])
    )
    mesh, notes = read(tmp_path / "a.vtu")
    assert notes.startswith("a.vtu: cells touch") and "4 facets in all" in notes and prepared(mesh) is mesh
    for line in ("", "merge = true", "merge = false", "merge = 1e-6"):
        equation = 'kind = "diffusion"\ndirichlet = { boundary = 0.0 }'
        (tmp_path / "a.toml").write_text(f'[mesh]\nfile = "a.vtu"\n{line}\n[equation]\n{equation}\n')
        with warnings.catch_warnings(action="always"):
            assert main(["info", str(tmp_path / "a.toml")]) == 0
        assert ("cells touch" in "".join(capsys.readouterr())) == (not line)


def ring(count, inner, outer):
    angles = np.arange(count) * 2 * np.pi / count
    points = np.hstack([radius * np.array([np.cos(angles), np.sin(angles)]) for radius in (inner, outer)])
    own, after = np.arange(count), np.roll(np.arange(count), -1)
    return sg.mesh.cell_types.Quadrilaterals(points, np.array([own, own + count, after + count, after]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: bodies(cells=3),
        lambda: bodies(3, "tensor", 4),
        lambda: sg.box([0, 0], [1, 1], 1) + sg.box([1, 0], [2, 1], 2),
        lambda: together(ring(12, 1, 2), ring(17, 2, 3)),
        lambda: together(sg.box([0, 0], [9, 9], 9), sg.box([4.1, 4.1], [4.8, 4.8], 2)),
    ],
    ids=["triangles", "hexahedra", "a sum", "along a circle", "one inside the other"],
)
def test_merging_does_not_hide_hanging_nodes(make):
    with pytest.warns(sg.AccuracyWarning, match="hanging nodes or overlap"):
        prepared(make())
    with pytest.warns(sg.AccuracyWarning, match="Merging nodes cannot mend that"):
        sg.read_mesh(make(), merge=True)


def test_gaps_corners_and_thin_cells_are_no_seams(warped):
    hourglass = skfem.MeshQuad().refined().restrict(np.array([0, 2]))
    sheet = skfem.MeshHex().refined().scaled([1, 1, 1e-7]).translated([5e6, 5e6, 0])
    for mesh in (warped, hourglass, sheet, bodies(gap=0.01)):
        prepared(mesh)


def test_a_distance_closes_a_gap_but_no_cell():
    assert area(sg.read_mesh(bodies(gap=0.01), merge=True), "boundary") == pytest.approx(8)
    for distance in (0.02, 100):
        assert area(sg.read_mesh(bodies(gap=0.01), merge=distance), "boundary") == pytest.approx(6.02)
    with pytest.raises(sg.InputError, match="True, False or a positive distance"):
        sg.read_mesh(bodies(), merge="yes")


def test_separate_cells_become_the_mesh_again(warped):
    nodes = warped.p[:, warped.dofs.element_dofs].reshape(warped.dim(), -1)
    nodes += np.random.default_rng(0).normal(0, 1e-8, nodes.shape)
    loose = type(warped)(nodes, np.arange(nodes.shape[1]).reshape(-1, warped.nelements))
    joined = sg.read_mesh(replace(loose, _subdomains=warped.subdomains), merge=True)
    assert (joined.p.shape, joined.nfacets) == (warped.p.shape, warped.nfacets)
    assert volume(joined, "near") == pytest.approx(volume(warped, "near"))


def test_bodies_in_one_place_or_in_slight_contact_are_noticed():
    long, narrow, low = np.linspace(0, 10, 11), np.linspace(2.9, 3.1, 3), np.linspace(0, 0.2, 3)
    beam = sg.read_mesh(skfem.MeshHex.init_tensor(long, narrow, low))
    for other in (beam, skfem.MeshHex.init_tensor(narrow, long, low + 0.2)):
        with pytest.warns(sg.AccuracyWarning, match="nothing passes there"):
            sg.read_mesh(together(beam, other))
    assert sg.read_mesh(together(beam, beam.translated([0, 0, 0.21]))).nelements == 80
