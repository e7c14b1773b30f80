"""Make a sound mesh with named parts out of the contents of a file, noting all that is changed."""

from collections import Counter
from collections.abc import Iterator
from functools import reduce

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.cell_types import (
    IN_CACHE,
    KINDS,
    SIMPLICES,
    Kind,
    ascending,
    build,
    distinct,
    distinct_rows,
    repeating,
    require_cells,
)
from sgfem.mesh.formats import convert
from sgfem.mesh.formats.contents import Block, Contents, Group, merged, node_block, require_finite
from sgfem.mesh.formats.files import require_size
from sgfem.mesh.formats.merge import representatives
from sgfem.mesh.formats.parsing import reals
from sgfem.mesh.parts import FAMILIES, spanned_facets
from sgfem.mesh.prepare import sound

_FLAT = 1e-6  # of the extent: single precision must pass
_VOID = -2  # in place of a cell, facet or vertex that is not missed: −1 is for one that is


def mended(contents: Contents, merge: bool = False, distance: float | None = None) -> Mesh:
    """Make the mesh of the cells of the highest dimension, and add what was changed to `contents.notes`.

    With `merge`, nodes within the `distance` become one; see `representatives`.
    """
    notes, everything = contents.notes, merged(contents.blocks)
    dim = max((cell_type.dim for cell_type, _ in everything), default=0)
    if dim == 0:
        raise InputError("it has no cells, so it is truncated or was saved before meshing")
    if contents.points.ndim != 2 or not dim <= contents.points.shape[1] <= 3:
        raise InputError(f"its cells are {dim}D, but its coordinates have the shape {contents.points.shape}")
    listed = [*everything, *(block for group in contents.groups for block in group.blocks)]
    if any(nodes.size and not 0 <= nodes.min() <= nodes.max() < len(contents.points) for _, nodes in listed):
        raise InputError("a cell or a group uses a node that is not defined")
    # First-order cells come first, so that a curved neighbour has the last word on a common edge.
    blocks = [(cell_type, nodes.astype(np.int32)) for cell_type, nodes in everything if cell_type.dim == dim]
    blocks.sort(key=lambda block: bool(block[0].between))
    require_cells(sum(len(nodes) for _, nodes in blocks), "the file", "Use a coarser mesh.")
    if contents.repeats and len(blocks) > 1:  # for the counts in a note; other repeats go further down
        blocks = [(cell_type, nodes[np.sort(distinct_rows(nodes)[0])]) for cell_type, nodes in blocks]

    used = np.zeros(len(contents.points), dtype=bool)
    for _, nodes in blocks:
        used[nodes] = True
    if not used.all():
        loose = sum(int((~used[nodes]).any(axis=1).sum()) for _, nodes in everything)
        also = f", as are {loose} points, lines or faces that use them" if loose else ""
        notes.append(f"{(~used).sum()} nodes belong to no {dim}D cell and are left out{also}")
    points = np.zeros((len(used), dim))
    points[used] = _flattened(contents.points[used], dim, notes)
    same = representatives(points, blocks, distance) if merge else np.arange(len(points), dtype=np.int32)
    blocks = [(cell_type, same[nodes]) for cell_type, nodes in blocks] if merge else blocks

    kind, split = _common_kind(blocks, points, notes)
    mesh, vertex_numbers = _built(kind, blocks, points, split, [] if contents.repeats else notes)

    def members(wanted: list[Block]) -> list[Array]:
        """Return the numbers (n, pieces) of the cells, facets or vertices that each block means."""
        pieces: dict[int, list[Array]] = {0: [], 1: [], 2: []}  # by codimension
        for cell_type, nodes in wanted:
            own = same[nodes[:, : cell_type.vertices]]
            if cell_type.dim < dim - 1:
                pieces[2].append(np.where(used[own] & (vertex_numbers[own] < 0), _VOID, vertex_numbers[own]))
            else:
                pieces[dim - cell_type.dim].append(
                    convert.gathered(own, convert.subcells(cell_type, own, points, split))
                )
        found = [
            _looked_up(mesh.t.T, pieces[0], vertex_numbers),
            _looked_up(mesh.facets.T, pieces[1], vertex_numbers),
            iter(pieces[2]),
        ]
        return [next(found[min(dim - cell_type.dim, 2)]) for cell_type, _ in wanted]

    data = [
        (name, b, x)
        for name, given in contents.cell_data.items()
        for b, x in given
        if b[0].dim == dim and len(x)
    ]
    groups = sorted(contents.groups, key=lambda group: -max((t.dim for t, _ in group.blocks), default=0))
    present = [_cells_and_vertices(group, dim) for group in groups]
    # Arrays mostly share their cells, and one search serves all.
    shared = {id(block[1]): block for _, block, _ in data}
    numbers = iter(members([*shared.values(), *(block for own in present for block in own)]))
    cells_of = {key: next(numbers) for key in shared}
    for name, (_, nodes), values in data:
        _add_cell_data(mesh, name, cells_of[id(nodes)], values)

    found = []
    for group, own in zip(groups, present, strict=True):
        levels: dict[int, list[Array]] = {} if own else {0: [np.empty(0, dtype=int)]}
        for cell_type, _ in own:
            levels.setdefault(cell_type.dim, []).append(next(numbers).ravel())
        for level in sorted(levels, reverse=True):
            family = ["regions", "boundaries", "node_sets"][min(dim - level, 2)]
            found.append((group, family, np.concatenate(levels[level])))
    return _with_parts(mesh, found, notes)


def _cells_and_vertices(group: Group, dim: int) -> list[Block]:
    """Return the cells and facets of a group, and the vertices of whatever is lower."""
    blocks = merged(group.blocks)
    lower = [nodes[:, : cell_type.vertices].ravel() for cell_type, nodes in blocks if cell_type.dim < dim - 1]
    kept = [block for block in blocks if block[0].dim >= dim - 1]
    return [*kept, node_block(distinct(np.concatenate(lower)))] if lower else kept


def _common_kind(blocks: list[Block], points: Array, notes: list[str]) -> tuple[Kind, bool]:
    """Return the one kind that all cells become, and whether they must be split into simplices for it."""
    shapes, dim = Counter[str](), points.shape[1]
    for cell_type, nodes in blocks:
        shapes[cell_type.shape] += len(nodes)
        for twins, rows in convert.collapses(cell_type, nodes):
            convert.require_collapsed_edges(cell_type, twins, points[nodes[rows[0], 0]])
            shapes[cell_type.shape] -= len(rows)
            shapes[f"collapsed {cell_type.shape}"] += len(rows)
    shapes = +shapes
    order = 2 if dim > 1 and any(cell_type.between for cell_type, _ in blocks) else 1
    first = next(iter(shapes))
    if len(shapes) == 1 and (first, order) in KINDS:
        return KINDS[first, order], False
    found = ", ".join(f"{count} {shape}" for shape, count in shapes.items())
    notes.append(f"its cells ({found}) are split so that each is a {SIMPLICES[dim]}")
    return KINDS[SIMPLICES[dim], order], True


def _built(
    kind: Kind, blocks: list[Block], points: Array, split: bool, notes: list[str]
) -> tuple[Mesh, Array]:
    """Return the mesh without parts, and the number of the vertex that each node is, or −1."""
    places = [convert.subcells(cell_type, nodes, points, split) for cell_type, nodes in blocks]
    require_cells(sum(p.shape[0] * p.shape[1] for p in places), "the file", "Use a coarser mesh.")
    pairs = list(zip(blocks, places, strict=True))
    pieces = [convert.gathered(nodes, own).reshape(-1, own.shape[2]) for (_, nodes), own in pairs]
    # Some pieces of a collapsed cell are nothing.
    real = np.concatenate(
        [~repeating(x) | (t.simplex or not split) for x, (t, _) in zip(pieces, blocks, strict=True)]
    )
    cells = np.vstack(pieces)
    kept = np.zeros(len(cells), dtype=bool)
    kept[distinct_rows(ascending(cells))[0]] = True
    if repeats := np.count_nonzero(real & ~kept):
        notes.append(f"{repeats} cells repeat others and are left out")
    chosen = slice(None) if (kept & real).all() else kept & real

    is_vertex = np.zeros(len(points), dtype=bool)
    is_vertex[cells[chosen]] = True
    vertex_numbers = np.where(is_vertex, np.cumsum(is_vertex) - 1, -1).astype(np.int32)
    cells = vertex_numbers[cells[chosen]]
    if kind.order == 1:
        mesh = kind.mesh(*(np.ascontiguousarray(x.T) for x in (points[is_vertex], cells)), validate=False)
    else:
        nodes = (convert.node_positions(kind, *block, points, own) for block, own in pairs)
        mesh = build(kind, cells, np.vstack([x.reshape(-1, *kind.nodes.shape) for x in nodes])[chosen])
    return sound(mesh), vertex_numbers


def _looked_up(table: Array, pieces: list[Array], vertex_numbers: Array) -> Iterator[Array]:
    """Yield the rows in a table of cells or facets for each array (n, pieces, v) of nodes."""

    def is_whole(nodes: Array) -> bool:  # as cell data and a sole region are, which spares sorting them
        if nodes.shape != (len(table), 1, table.shape[1]):
            return False
        pairs = ((vertex_numbers[nodes[at, 0]], table[at]) for at in chunks(len(table), 1, IN_CACHE))
        return all(np.array_equal(ascending(own), ascending(rows)) for own, rows in pairs)

    whole = [is_whole(nodes) for nodes in pieces]
    sought = (x for x, known in zip(pieces, whole, strict=True) if x.shape[2] == table.shape[1] and not known)
    rows = vertex_numbers[np.vstack([table[:0], *(x.reshape(-1, table.shape[1]) for x in sought)])]
    touched = np.zeros(len(vertex_numbers) + 1, dtype=bool)
    touched[rows] = True
    near = np.flatnonzero(reduce(np.logical_and, touched[table.T]))
    first, numbers = distinct_rows(
        ascending(np.vstack([table if len(near) == len(table) else table[near], rows]))
    )
    found, at = np.append(near, np.full(len(rows), -1))[first[numbers[len(near) :]]], 0
    for nodes, known in zip(pieces, whole, strict=True):
        if known:
            yield np.arange(len(table))[:, None]
            continue
        own = np.full(nodes.shape[:2], -1)
        if nodes.shape[2] == table.shape[1]:
            own, at = found[at : at + own.size].reshape(own.shape), at + own.size
        yield np.where(repeating(nodes), _VOID, own)


def _add_cell_data(mesh: Mesh, name: str, cells: Array, values: Array) -> None:
    """Give the values (n, ...) to the cells (n, pieces). A cell without a value has NaN."""
    values = reals(values.ravel() if values.size == len(values) else values, f"the array {name!r:.60}")
    if name not in mesh.cell_data:
        require_size(
            8 * mesh.nelements * values[0].size + sum(x.nbytes for x in mesh.cell_data.values()),
            "with its cell data it",
        )
        mesh.cell_data[name] = np.full((mesh.nelements, *values.shape[1:]), np.nan)
    if mesh.cell_data[name].shape[1:] != values.shape[1:]:
        raise InputError(f"the array {name!r:.60} has more components in some cells than in others")
    rows, pieces = np.nonzero(cells >= 0)
    mesh.cell_data[name][cells[rows, pieces]] = values[rows]


def _with_parts(mesh: Mesh, found: list[tuple[Group, str, Array]], notes: list[str]) -> Mesh:
    """Label the mesh with the groups, each with its family and members, under names of their own."""
    named: dict[str, dict[str, Array]] = {family: {} for family in FAMILIES}
    tags: dict[str, dict[int, str]] = {family: {} for family in FAMILIES}
    numbers: set[str] = set()  # the tags of boundaries
    for group, family, members in found:
        name = wanted = group.name or str(group.tag)
        strays, members = int((members == -1).sum()), distinct(members[members >= 0])
        if not len(members):
            notes.append(f"the group {name!r} holds no cell, facet or vertex of the mesh, and is left out")
            continue
        if strays:
            notes.append(f"{strays} members of the group {name!r} are not in the mesh, and are left out")
        # Conditions look for node sets and boundaries under the same names and tags.
        rivals = [named[family], *((named["boundaries"], numbers) if family == "node_sets" else ())]
        while any(name in taken for taken in rivals):
            name += " (nodes)" if family == "node_sets" else " (2)"
        if name != wanted and group.name:
            notes.append(f"two groups are named {wanted!r}, so one becomes {name!r}")
        named[family][name] = members
        if group.tag is not None:
            tags[family].setdefault(group.tag, name)
            numbers.update([str(group.tag)] if family == "boundaries" else [])
    # With their facets among the boundaries, node sets serve in plain scikit-fem too.
    for name, at in named["node_sets"].items():
        if len(facets := spanned_facets(mesh, at)):
            named["boundaries"].setdefault(name, facets)
    return mesh.label(**named, tags=tags)


def _flattened(points: Array, dim: int, notes: list[str]) -> Array:
    """Return coordinates within the line or plane that holds the points."""
    require_finite(points)
    if points.shape[1] == dim:
        return points
    extents = np.array([np.ptp(axis) for axis in points.T])
    tolerance = _FLAT * extents.max() + 4 * np.spacing(np.abs(points).max())
    kept = np.sort(np.argsort(-extents, kind="stable")[:dim])
    if (np.delete(extents, kept) <= tolerance).all():
        if kept[-1] >= dim or np.abs(points[:, dim:]).max() > tolerance:
            level = ", ".join(f"{'xyz'[i]} = {x:.9g}" for i, x in enumerate(points[0]) if i not in kept)
            axis_names = ", ".join("xyz"[i] for i in kept)
            notes.append(f"it lies at {level}, and its coordinates are now ({axis_names})")
        return points[:, kept]

    centred = points - points.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:dim]
    departure = np.abs(centred - centred @ directions.T @ directions).max()
    if departure > tolerance:
        what, missing = ("a curved surface", "volume") if dim == 2 else ("a bent line", "surface")
        fault = f"it is {what}, up to {departure:.3g} from flat, and only flat meshes can be used"
        cure = f"If the {missing} cells are missing, mesh them; in Gmsh, put them in a physical group too."
        raise InputError(f"{fault}. {cure}")
    # The new axes are the nearest to those along which the mesh extends most.
    if abs(np.linalg.det(directions[:, kept])) < 1e-3:
        kept = np.sort(np.argsort(-np.linalg.norm(directions, axis=0))[:dim])
    left, _, right = np.linalg.svd(directions[:, kept])
    axes = (left @ right).T @ directions
    notes.append(f"it is tilted, and its coordinates are now measured along {(axes.round(9) + 0).tolist()}")
    return points @ axes.T
