"""The kinds of cell that we work on, and scikit-fem meshes that also carry tags and node sets."""

import zlib
from dataclasses import dataclass, field, fields, make_dataclass

import numpy as np
import skfem
from skfem import Element, Mesh
from skfem.io.meshio import TYPE_MESH_MAPPING

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.geometry import shape_functions
from sgfem.mesh.tetrahedra import CubicTetrahedron, QuarticTetrahedron

MAX_CELLS = 10_000_000
_BYTES_PER_CELL = 1500  # at the peak of building second-order tetrahedra and their topology
_Parts = dict[str, Array] | None
_Tags = dict[str, dict[int, str]] | None


def require_cells(cells: float, what: str, cure: str) -> None:
    """Refuse a mesh that is too large, before it is made."""
    if cells > MAX_CELLS:
        many = f"about {cells:.2g}" if cells < 1e100 else "more than 1e+100"
        raise InputError(f"{what} gives {many} cells, and the limit is {MAX_CELLS:,}. {cure}")
    checks.require_memory(cells * _BYTES_PER_CELL, what, cure)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the first place of each distinct row, in lexical order, and each row's number in that order.

    This is `np.unique(rows, axis=0)` with its index and inverse, several times faster.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.intp)
    numbers[order] = np.cumsum(new) - 1
    return order[new], numbers


@dataclass(repr=False, eq=False, kw_only=True)
class Labelled:
    """What our meshes add to scikit-fem's.

    `node_sets` maps a name to vertices. `tags` maps "boundaries", "regions" and "node_sets" to the
    names of their integer tags. `cell_data` has the file's arrays of cell data by name. `ancestors` has, for
    each mesh that this one was refined from, the cell there of each cell here. Being fields, all survive
    `with_boundaries`, `translated` and the like.
    """

    node_sets: dict[str, Array] = field(default_factory=dict)
    tags: dict[str, dict[int, str]] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    ancestors: tuple[Array, ...] = ()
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
        return self

    def inherit(self, parent: Mesh, cells: Array | None = None) -> Mesh:
        """Take over the cell data of a mesh, in place. `cells` has each cell's parent, if they differ."""
        at = slice(None) if cells is None else cells
        self.cell_data = {name: values[at] for name, values in getattr(parent, "cell_data", {}).items()}
        earlier = tuple(own[at] for own in getattr(parent, "ancestors", ()))
        self.ancestors = earlier if cells is None else (cells, *earlier)
        return self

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
        entities = np.hstack([t[local] for local in indices])
        ascending = np.sort(entities, axis=0)
        first, numbers = distinct_rows(ascending.T)
        distinct = (ascending if sort else entities)[:, first]
        return np.ascontiguousarray(distinct), numbers.reshape(len(indices), -1)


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
    if kind.shape == "triangle":
        # Neighbours must run along their common edge the same way, or P3 and P4 are discontinuous.
        order = np.argsort(cells, axis=1)
        cells = np.take_along_axis(cells, order, axis=1)
        if kind.order == 2:
            opposite = np.array([4, 5, 3])  # the midside node across from each vertex
            order = np.hstack([order, opposite[order[:, [2, 0, 1]]]])
        nodes = np.take_along_axis(nodes, order[:, :, None], axis=1)
    mesh = kind.mesh(np.empty((nodes.shape[2], 0)), np.ascontiguousarray(cells.T), validate=False)
    numbers = mesh.dofs.element_dofs.T if kind.order == 2 else cells
    mesh.doflocs = np.empty((nodes.shape[2], numbers.max() + 1))
    mesh.doflocs.T[numbers] = nodes
    return mesh
