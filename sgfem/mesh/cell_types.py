"""The kinds of cell that we work on, and scikit-fem meshes that also carry tags and node sets."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, make_dataclass, replace
from functools import reduce
from itertools import combinations
from numbers import Integral

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from skfem import Element, Mesh
from skfem.io.meshio import TYPE_MESH_MAPPING

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.descent import Descent
from sgfem.mesh.geometry import shape_functions
from sgfem.mesh.tetrahedra import CubicTetrahedron, QuarticTetrahedron

MAX_CELLS = 10_000_000
_BYTES_PER_CELL = 1500  # at the peak of building second-order tetrahedra and their topology
IN_CACHE = 2**15  # rows that are worked on at once, so that the steps between need no fresh memory
_COUNTED = 2000  # rows, below which comparing them is quicker than counting
_Parts = dict[str, Array] | None
_Tags = dict[str, dict[int, str]] | None


def require_cells(cells: float, what: str, cure: str) -> None:
    """Refuse a mesh that is too large, before it is made."""
    if cells > MAX_CELLS:
        many = f"about {cells:.2g}" if cells < 1e100 else "more than 1e+100"
        raise InputError(f"{what} gives {many} cells, and the limit is {MAX_CELLS:,}. {cure}")
    checks.require_memory(cells * _BYTES_PER_CELL, what, cure)


def distinct(values: Array) -> Array:
    """Return the distinct values in ascending order. On large arrays `np.unique` is ten times slower."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def ascending(rows: Array) -> Array:
    """Return short rows, each in ascending order. Exchanging whole columns is faster than `np.sort`."""
    columns = np.array(rows.T, order="C")
    for block in chunks(len(rows), 1, IN_CACHE):
        own = columns[:, block]
        for last in range(len(own) - 1, 0, -1):
            for i in range(last):
                own[i], own[i + 1] = np.minimum(own[i], own[i + 1]), np.maximum(own[i], own[i + 1])
    return columns.T


def repeating(rows: Array) -> Array:
    """Tell which rows (..., k) hold a number twice."""
    found = np.zeros(rows.shape[:-1], dtype=bool)
    for i, j in combinations(range(rows.shape[-1]), 2):
        found |= rows[..., i] == rows[..., j]
    return found


def lexical_order(rows: Array) -> Array:
    """Return the order of the rows of a table. Equal ones stay in theirs.

    Numbers of vertices are sorted by counting, a column at a time from the last, which takes linear time.
    Turning a sparse matrix from rows to columns is such a sort.
    """
    count = len(rows)
    if rows.dtype.kind != "i" or count < _COUNTED or int(rows.max()) - int(rows.min()) > 4 * count:
        return np.lexsort(rows.T[::-1])
    lowest, steps, marks = rows.min(), np.arange(count + 1, dtype=np.int32), np.ones(count, dtype=bool)
    order, digits = steps[:-1], np.empty(count, np.int32)
    for column in rows.T[::-1]:
        for block in chunks(count, 1, IN_CACHE):
            digits[block] = column[order[block]] - lowest
        moves = csr_array((marks, digits, steps), shape=(count, int(digits.max()) + 1)).tocsc().indices
        for block in chunks(count, 1, IN_CACHE):
            moves[block] = order[moves[block]]
        order = moves
    return order


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the first place of each distinct row, in lexical order, and each row's number in that order.

    This is `np.unique(rows, axis=0)` with its index and inverse, many times faster.
    """
    order = lexical_order(rows)
    new, numbers, count = np.zeros(len(rows), dtype=bool), np.empty(len(rows), dtype=np.intp), 0
    new[:1] = True
    for block in chunks(len(rows), 1, IN_CACHE):
        start = max(block.start - 1, 0)
        for column in rows.T:
            ordered = column[order[start : block.stop]]
            new[start + 1 : block.stop] |= ordered[1:] != ordered[:-1]
        numbers[order[block]] = count + np.cumsum(new[block]) - 1
        count += int(np.count_nonzero(new[block]))
    return order[new].astype(np.intp), numbers


@dataclass(repr=False, eq=False, kw_only=True)
class Labelled:
    """What our meshes add to scikit-fem's.

    `node_sets` maps a name to vertices. `tags` maps "boundaries", "regions" and "node_sets" to the
    names of their integer tags. `cell_data` has the file's arrays of cell data by name. `ancestors` has, for
    each mesh that this one was refined from, the cell there of each cell here. `examined` says that any
    seam in it is known. Being fields, all survive `with_boundaries`, `translated` and the like.
    """

    node_sets: dict[str, Array] = field(default_factory=dict)
    tags: dict[str, dict[int, str]] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    ancestors: tuple[Array, ...] = ()
    examined: bool = False
    _numbering: int | None = None

    def __post_init__(self: Mesh) -> None:
        Mesh.__post_init__(self)
        # scikit-fem's `refined` and `restrict` copy the fields, which would put node sets on wrong vertices.
        numbering = zlib.crc32(self.t)
        if self._numbering not in (None, numbering):
            self.node_sets, self.cell_data, self.ancestors = {}, {}, ()
        self._numbering = numbering

    def label(
        self, boundaries: _Parts = None, regions: _Parts = None, node_sets: _Parts = None, tags: _Tags = None
    ) -> Mesh:
        """Give a newly built mesh its parts, in place, since a copy would have to find its topology again."""
        self._boundaries, self._subdomains = dict(boundaries or {}), dict(regions or {})
        self.node_sets, self.tags = dict(node_sets or {}), dict(tags or {})
        self.examined = True
        return self

    def inherit(self, parent: Mesh, cells: Array | None = None) -> Mesh:
        """Take over the cell data of a mesh, in place. `cells` has each cell's parent, if they differ."""
        at = slice(None) if cells is None else cells
        self.cell_data = {name: values[at] for name, values in getattr(parent, "cell_data", {}).items()}
        earlier = tuple(own[at] for own in getattr(parent, "ancestors", ()))
        self.ancestors = earlier if cells is None else (cells, *earlier)
        return self

    def refined(self: Mesh, times_or_ix: int | ArrayLike = 1) -> Mesh:
        """Refine as scikit-fem does, some times or at the listed cells, and keep parts and cell data."""
        if isinstance(times_or_ix, Integral):
            return reduce(lambda mesh, _: mesh._remade(Mesh.refined), range(times_or_ix), self)
        marked = np.arange(self.nelements)[np.asarray(times_or_ix)] if np.size(times_or_ix) else np.empty(0)
        state = np.random.get_state()  # noqa: NPY002 (scikit-fem seeds the global generator)
        try:
            return self._remade(lambda mesh: Mesh.refined(mesh, distinct(marked))) if len(marked) else self
        finally:
            np.random.set_state(state)  # noqa: NPY002

    def remove_duplicate_nodes(self: Mesh) -> Mesh:
        """Merge the nodes that are exactly equal as scikit-fem does, and keep parts and cell data."""
        if kind_of(self).order == 2:
            raise InputError(
                "scikit-fem cannot merge the nodes of curved cells. Use read_mesh(mesh, merge=True)."
            )
        return self._remade(Mesh.remove_duplicate_nodes)

    def _remade(self: Mesh, change: Callable[[Mesh], Mesh]) -> Mesh:
        """Apply a method of scikit-fem that would lose the parts, or leave them with their old numbers."""
        changed, kind = change(replace(self, _boundaries=None, _subdomains=None)), kind_of(self)
        fine = type(self)(changed.doflocs, changed.t)
        descent = Descent.by_position(self, fine, kind.elements[1](), kind.elements[2]())
        descent.labelled(self.boundaries or {}, self.subdomains or {}, self.node_sets, self.tags)
        fine.examined = self.examined
        return fine

    def __getstate__(self) -> dict[str, object]:
        # Cached topology and mappings are many times the size of the mesh.
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __repr__(self: Mesh) -> str:
        corners = zip(self.p.min(axis=1), self.p.max(axis=1), strict=True)
        extent = " × ".join(f"[{low:.8g}, {high:.8g}]" for low, high in corners)
        kind = kind_of(self)
        lines = [f"Mesh of {self.nelements:,} cells ({kind.name}) and {self.p.shape[1]:,} nodes in {extent}"]
        titles = ("boundaries (facets)", "regions (cells)", "node sets (vertices)")
        for title, parts in zip(titles, (self.boundaries, self.subdomains, self.node_sets), strict=True):
            if parts:
                lines.append(f"  {title}: " + ", ".join(f"{name} {len(at):,}" for name, at in parts.items()))
        if self.cell_data:
            lines.append(f"  cell data: {', '.join(self.cell_data)}")
        return "\n".join(lines)

    @staticmethod
    def build_entities(
        t: Array, indices: list[list[int]] | None, sort: bool = True
    ) -> tuple[Array, Array] | tuple[None, None]:
        """Number facets or edges as scikit-fem does, but faster."""
        if indices is None:
            return None, None
        entities = np.array([[t[corner] for corner in corners] for corners in zip(*indices, strict=True)])
        entities = entities.reshape(len(entities), -1)
        ordered = ascending(entities.T)
        first, numbers = distinct_rows(ordered)
        return (ordered.T if sort else entities).take(first, axis=1), numbers.reshape(len(indices), -1)

    @staticmethod
    def build_inverse(t: Array, mapping: Array) -> Array:
        """Find the first and the last cell at each facet as scikit-fem does, but without sorting."""
        places, entities = np.arange(mapping.size, dtype=np.int32), mapping.ravel()
        cells = np.repeat(places[[-1, 0], None], entities.max() + 1, axis=1)
        np.minimum.at(cells[0], entities, places)
        np.maximum.at(cells[1], entities, places)
        cells %= t.shape[1]
        cells[1, cells[0] == cells[1]] = -1
        return cells


def _labelled(name: str, plain: type[Mesh]) -> type[Mesh]:
    """Make the dataclass that is both `Labelled` and a scikit-fem mesh. Pickle finds it here by its name."""
    made = make_dataclass(name, [], bases=(Labelled, plain), namespace={"__module__": __name__}, repr=False)
    TYPE_MESH_MAPPING[made] = TYPE_MESH_MAPPING[plain]  # `Mesh.save` looks the exact class up in this table
    return made


Intervals = _labelled("Intervals", skfem.MeshLine1)
Triangles = _labelled("Triangles", skfem.MeshTri1)
CurvedTriangles = _labelled("CurvedTriangles", skfem.MeshTri2)
Quadrilaterals = _labelled("Quadrilaterals", skfem.MeshQuad1)
CurvedQuadrilaterals = _labelled("CurvedQuadrilaterals", skfem.MeshQuad2)
Tetrahedra = _labelled("Tetrahedra", skfem.MeshTet1)
CurvedTetrahedra = _labelled("CurvedTetrahedra", skfem.MeshTet2)
Hexahedra = _labelled("Hexahedra", skfem.MeshHex1)
CurvedHexahedra = _labelled("CurvedHexahedra", skfem.MeshHex2)


@dataclass(frozen=True, eq=False)
class Kind:
    """A shape of cell and the order of its geometry."""

    shape: str
    order: int
    mesh: type[Mesh]
    plural: str  # of the shape
    elements: list[type[Element]]  # Lagrange's on this shape, from order 0 up

    @property
    def name(self) -> str:
        return self.shape if self.order == 1 else f"second-order {self.shape}"

    @property
    def nodes(self) -> Array:
        """The reference coordinates (k, dim) of a cell's nodes, vertices first."""
        return self.mesh.elem.doflocs

    def vertex_weights(self, reference: Array) -> Array:
        """Return the weights (..., vertices) that place reference points (..., dim) in a first-order cell."""
        return shape_functions(self.elements[1](), reference)[0]


def _elements(stem: str, highest: int) -> list[type[Element]]:
    """Return scikit-fem's elements of one shape, from order 0 up."""
    return [getattr(skfem, f"Element{stem}{order}") for order in range(highest + 1)]


# Each shape with its plural, its meshes by order, and its elements by order.
_SHAPES = [
    ("interval", "intervals", [Intervals], _elements("LineP", 2)),
    ("triangle", "triangles", [Triangles, CurvedTriangles], _elements("TriP", 4)),
    ("quadrilateral", "quadrilaterals", [Quadrilaterals, CurvedQuadrilaterals], _elements("Quad", 2)),
    (
        "tetrahedron",
        "tetrahedra",
        [Tetrahedra, CurvedTetrahedra],
        [*_elements("TetP", 2), CubicTetrahedron, QuarticTetrahedron],
    ),
    ("hexahedron", "hexahedra", [Hexahedra, CurvedHexahedra], _elements("Hex", 2)),
]
KINDS = {
    (shape, order): Kind(shape, order, mesh, plural, elements)
    for shape, plural, meshes, elements in _SHAPES
    for order, mesh in enumerate(meshes, start=1)
}
SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def kind_of(mesh: object) -> Kind:
    """Return the kind of a mesh's cells, or refuse what is no mesh that we can use."""
    if not isinstance(mesh, Mesh):
        cure = "Make one with box, disc or read_mesh(path)."
        raise InputError(f"mesh must be a scikit-fem mesh, not {mesh!r:.80}. {cure}")
    for kind in KINDS.values():
        if mesh.elem is kind.mesh.elem:
            return kind
    cure = "Use intervals, or triangles, quadrilaterals, tetrahedra or hexahedra of first or second order."
    raise InputError(f"a {type(mesh).__name__} cannot be used. {cure}")


def build(kind: Kind, cells: Array, nodes: Array) -> Mesh:
    """Make a mesh without parts from its cells' vertex numbers (n, v) and node positions (n, k, dim).

    Every number up to the largest must be in use. Cells keep their order and vertices their numbers.
    """
    # Neighbours must run along their common edge the same way, or P3 and P4 on triangles are discontinuous.
    # scikit-fem sorts the vertices of first-order ones itself.
    if (kind.shape, kind.order) == ("triangle", 2):
        order = np.argsort(cells, axis=1)
        cells = np.take_along_axis(cells, order, axis=1)
        opposite = np.array([4, 5, 3])  # the midside node across from each vertex
        order = np.hstack([order, opposite[order[:, [2, 0, 1]]]])
        nodes = np.take_along_axis(nodes, order[:, :, None], axis=1)
    mesh = kind.mesh(np.empty((nodes.shape[2], 0)), np.ascontiguousarray(cells.T, np.int32), validate=False)
    numbers = mesh.dofs.element_dofs.T if kind.order == 2 else cells
    mesh.doflocs = np.empty((nodes.shape[2], numbers.max() + 1))
    mesh.doflocs.T[numbers] = nodes
    return mesh
