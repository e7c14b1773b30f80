"""The kinds of cell that we work on, and scikit-fem meshes that also carry tags and node sets."""

import zlib
from dataclasses import dataclass, field, fields

import numpy as np
import skfem
from skfem import Element, Mesh
from skfem.io.meshio import TYPE_MESH_MAPPING

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError

MAX_CELLS = 10_000_000
_BYTES_PER_CELL = 1500  # at the peak of building second-order tetrahedra and their topology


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
    names of their integer tags. Being fields, both survive `with_boundaries`, `translated` and the like.
    """

    node_sets: dict[str, Array] = field(default_factory=dict)
    tags: dict[str, dict[int, str]] = field(default_factory=dict)
    _numbering: int | None = None

    def __post_init__(self: Mesh) -> None:
        Mesh.__post_init__(self)
        # scikit-fem's `refined` and `restrict` copy the fields, which would put node sets on wrong vertices.
        numbering = zlib.crc32(self.t)
        if self._numbering not in (None, numbering):
            self.node_sets = {}
        self._numbering = numbering

    def set_parts(self, boundaries: dict[str, Array], regions: dict[str, Array]) -> None:
        """Replace the facets and the cells by name, in place. scikit-fem's own methods make a copy."""
        self._boundaries, self._subdomains = boundaries, regions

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


@dataclass(repr=False)
class Intervals(Labelled, skfem.MeshLine1): ...


@dataclass(repr=False)
class Triangles(Labelled, skfem.MeshTri1): ...


@dataclass(repr=False)
class CurvedTriangles(Labelled, skfem.MeshTri2): ...


@dataclass(repr=False)
class Quadrilaterals(Labelled, skfem.MeshQuad1): ...


@dataclass(repr=False)
class CurvedQuadrilaterals(Labelled, skfem.MeshQuad2): ...


@dataclass(repr=False)
class Tetrahedra(Labelled, skfem.MeshTet1): ...


@dataclass(repr=False)
class CurvedTetrahedra(Labelled, skfem.MeshTet2): ...


@dataclass(repr=False)
class Hexahedra(Labelled, skfem.MeshHex1): ...


@dataclass(repr=False)
class CurvedHexahedra(Labelled, skfem.MeshHex2): ...


@dataclass(frozen=True)
class Kind:
    """A shape of cell and the order of its geometry."""

    shape: str
    order: int
    mesh: type[Mesh]
    linear: type[Element]  # the first-order element on this shape
    quadratic: type[Element]

    @property
    def name(self) -> str:
        return self.shape if self.order == 1 else f"second-order {self.shape}"

    @property
    def nodes(self) -> Array:
        """The reference coordinates (k, dim) of a cell's nodes, vertices first."""
        return self.mesh.elem.doflocs


_SHAPES: list[tuple[str, list[type[Mesh]], type[Element], type[Element]]] = [
    ("interval", [Intervals], skfem.ElementLineP1, skfem.ElementLineP2),
    ("triangle", [Triangles, CurvedTriangles], skfem.ElementTriP1, skfem.ElementTriP2),
    ("quadrilateral", [Quadrilaterals, CurvedQuadrilaterals], skfem.ElementQuad1, skfem.ElementQuad2),
    ("tetrahedron", [Tetrahedra, CurvedTetrahedra], skfem.ElementTetP1, skfem.ElementTetP2),
    ("hexahedron", [Hexahedra, CurvedHexahedra], skfem.ElementHex1, skfem.ElementHex2),
]
KINDS = {
    (shape, order): Kind(shape, order, mesh, linear, quadratic)
    for shape, meshes, linear, quadratic in _SHAPES
    for order, mesh in enumerate(meshes, start=1)
}
SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}

# `Mesh.save` looks the exact class up in this table.
TYPE_MESH_MAPPING.update({kind.mesh: TYPE_MESH_MAPPING[kind.mesh.__bases__[-1]] for kind in KINDS.values()})


def kind_of(mesh: object) -> Kind:
    """Return the kind of a mesh's cells, or refuse what is no mesh that we can use."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must be a scikit-fem mesh, not {mesh!r:.80}. Make one with box, disc or read_mesh(path)."
        )
    for kind in KINDS.values():
        if mesh.elem is kind.mesh.elem:
            return kind
    raise InputError(
        f"a {type(mesh).__name__} cannot be used. Use intervals, or triangles, quadrilaterals, "
        "tetrahedra or hexahedra of first or second order."
    )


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


def label(
    mesh: Mesh,
    boundaries: dict[str, Array] | None = None,
    regions: dict[str, Array] | None = None,
    node_sets: dict[str, Array] | None = None,
    tags: dict[str, dict[int, str]] | None = None,
) -> Mesh:
    """Give a newly built mesh its parts, in place, because a copy would have to find its topology again."""
    mesh.set_parts(dict(boundaries or {}), dict(regions or {}))
    mesh.node_sets, mesh.tags = dict(node_sets or {}), dict(tags or {})
    return mesh


def find_rows(table: Array, vertices: Array) -> Array:
    """Find each row of vertices, in any order, in a table of cells or facets; −1 marks one that is absent."""
    if table.shape[1] != vertices.shape[1]:
        return np.full(len(vertices), -1)
    near = np.flatnonzero(np.isin(table, vertices).all(axis=1))
    first, numbers = distinct_rows(np.sort(np.vstack([table[near], vertices]), axis=1))
    return np.append(near, np.full(len(vertices), -1))[first[numbers[len(near) :]]]
