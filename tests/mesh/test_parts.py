import json
import pickle

import numpy as np
import pytest
import skfem

from sgfem.errors import InputError
from sgfem.mesh import box, disc
from sgfem.mesh.parts import cells_of, describe, facets_of, spans_facets, vertices_of


@pytest.fixture
def square():
    """2 × 2 quadrilaterals on [0, 2]². The vertex at (x, y) has the number 3x + y."""
    mesh = box([0, 0], [2, 2], 2, "tensor")
    node_sets = {"pin": [4], "wall": [0, 1, 2, 4], "rod": [3, 4, 5]}
    tags = {"boundaries": {5: "top"}, "regions": {5: "first"}, "node_sets": {5: "pin", 6: "wall"}}
    return mesh.label(mesh.boundaries, {"first": np.array([0])}, node_sets, tags)


def ends(mesh, part):
    return mesh.facets[:, facets_of(mesh, part)].T.tolist()


@pytest.mark.parametrize("part", ["top", 5, np.int64(5), "5", lambda p: p[:, 1] > 1.9])
def test_a_part_has_a_name_a_tag_or_a_function(square, part):
    assert ends(square, part) == [[2, 5], [5, 8]]
    assert vertices_of(square, part).tolist() == [2, 5, 8]


def test_regions(square):
    assert cells_of(square, "first").tolist() == cells_of(square, 5).tolist() == [0]
    assert cells_of(square, lambda p: (p == 0.5).all(axis=1)).tolist() == [0]


def test_boundary_is_everything_unless_it_is_named(square):
    assert vertices_of(square, "boundary").tolist() == [0, 1, 2, 3, 5, 6, 7, 8]
    assert ends(square.with_boundaries({"boundary": lambda x: x[0] == 0}), "boundary") == [[0, 1], [1, 2]]


def test_node_sets_prefer_boundary_facets(square):
    assert ends(square, "wall") == ends(square, 6) == [[0, 1], [1, 2]]
    assert ends(square, "rod") == [[3, 4], [4, 5]]
    assert vertices_of(square, "wall").tolist() == [0, 1, 2, 4]
    assert spans_facets(square, "rod") and not spans_facets(square, "pin")
    assert vertices_of(square, "pin").tolist() == [4]


def test_a_function_sees_the_midpoints_of_curved_facets():
    assert len(facets_of(disc(1, 0.5), lambda p: np.isclose(np.hypot(*p.T), 1))) == 12


def test_parts_of_plain_meshes(warped):
    assert (warped.p[0, vertices_of(warped, "cut")] == 0.3).all()
    assert np.array_equal(facets_of(warped, lambda p: np.abs(p[:, 0]) < 1e-12), warped.boundaries["left"])
    assert np.array_equal(cells_of(warped, lambda p: p[:, 0] < 0.3), cells_of(warped, "near"))


@pytest.mark.parametrize(
    ("find", "part", "message"),
    [
        (facets_of, "Lefft", "no boundary 'Lefft'. Did you mean 'left'"),
        (facets_of, 9, r"Tags: 5 \(top\), 6 \(wall\)"),
        (facets_of, "first", "It is a region"),
        (cells_of, "top", "no region 'top'. It is a boundary"),
        (facets_of, "pin", "spans no facet"),
        (facets_of, "nothing", "is empty"),
        (facets_of, 1.5, "its name, its tag or a function"),
        (spans_facets, lambda p: p[:, 0] > 9, "true at no midpoint"),
        (vertices_of, lambda p: p[0] > 1, "n booleans"),
        (cells_of, lambda p: p[:, 0], "n booleans"),
    ],
)
def test_bad_parts_are_refused(square, find, part, message):
    with pytest.raises(InputError, match=message):
        find(square.with_boundaries({"nothing": lambda x: x[0] > 9}), part)


def test_describe(square, warped):
    summary = json.loads(json.dumps(describe(square)))
    assert (summary["cell_type"], summary["nodes"], summary["cells"]) == ("quadrilateral", 9, 4)
    assert summary["bounding_box"] == {"lower": [0, 0], "upper": [2, 2]}
    assert summary["cell_sizes"]["max"] == pytest.approx(2**0.5)
    assert summary["boundaries"]["top"] == {"count": 2, "tag": 5}
    assert summary["node_sets"]["rod"] == {"count": 3, "tag": None}
    exact = skfem.Basis(warped, warped.elem(), intorder=6).dx.sum()
    assert describe(warped)["measure"] == pytest.approx(exact, rel=1e-12)


def test_parts_survive_copies_but_not_renumbering(square):
    for copy in (pickle.loads(pickle.dumps(square)), square.translated([1, 1])):
        assert ends(copy, 6) == [[0, 1], [1, 2]]
        assert cells_of(copy, 5).tolist() == [0]
    with pytest.raises(InputError, match="no boundary 'pin'"):
        vertices_of(square.restrict(np.array([3])), "pin")


def test_repr(square):
    assert repr(square).splitlines() == [
        "Mesh of 4 cells (quadrilateral) and 9 nodes in [0, 2] × [0, 2]",
        "  boundaries (facets): left 2, right 2, bottom 2, top 2",
        "  regions (cells): first 1",
        "  node sets (vertices): pin 1, wall 4, rod 3",
    ]
