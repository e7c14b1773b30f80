"""Make a sound mesh with named parts out of the contents of a file, noting all that is changed."""

from collections import Counter

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import KINDS, SIMPLICES, Kind, build, distinct_rows, require_cells
from sgfem.mesh.formats.contents import Block, Contents, Group, merged, require_finite
from sgfem.mesh.formats.convert import gathered, node_positions, subcells
from sgfem.mesh.parts import FAMILIES, find_rows, spanned_facets
from sgfem.mesh.prepare import prepared

_FLAT = 1e-6  # of the extent: single precision must pass


def mended(contents: Contents) -> Mesh:
    """Make the mesh of the cells of the highest dimension, and add what was changed to `contents.notes`."""
    notes, everything = contents.notes, merged(contents.blocks)
    dim = max((cell_type.dim for cell_type, _ in everything), default=0)
    if dim == 0:
        raise InputError("it has no cells, so it is truncated or was saved before meshing")
    if contents.points.ndim != 2 or not dim <= contents.points.shape[1] <= 3:
        raise InputError(f"its cells are {dim}D, but its coordinates have the shape {contents.points.shape}")
    if any(nodes.min() < 0 or nodes.max() >= len(contents.points) for _, nodes in everything):
        raise InputError("a cell uses a node that is not defined, so it is truncated or damaged")
    # First-order cells come first, so that a curved neighbour has the last word on a common edge.
    blocks = sorted((b for b in everything if b[0].dim == dim), key=lambda b: bool(b[0].between))

    used = np.zeros(len(contents.points), dtype=bool)
    for _, nodes in blocks:
        used[nodes] = True
    if not used.all():
        loose = sum(int((~used[nodes]).any(axis=1).sum()) for _, nodes in everything)
        also = f", as are {loose} points, lines or faces that use them" if loose else ""
        notes.append(f"{(~used).sum()} nodes belong to no {dim}D cell and are left out{also}")
    points = np.zeros((len(used), dim))
    points[used] = _flattened(contents.points[used], dim, notes)

    kind, split = _common_kind(blocks, dim, notes)
    places = [subcells(t, nodes, points, split) for t, nodes in blocks]
    require_cells(sum(p.shape[0] * p.shape[1] for p in places), "the file", "Use a coarser mesh.")
    pairs = list(zip(blocks, places, strict=True))
    cells = np.vstack([gathered(nodes, p).reshape(-1, p.shape[2]) for (_, nodes), p in pairs])
    placed = [node_positions(kind, t, points[nodes], p) for (t, nodes), p in pairs]
    positions = np.vstack([nodes.reshape(-1, *kind.nodes.shape) for nodes in placed])
    kept = np.sort(distinct_rows(np.sort(cells, axis=1))[0])
    if len(kept) < len(cells):
        notes.append(f"{len(cells) - len(kept)} cells repeat others and are left out")

    vertex_numbers = np.full(len(points), -1)
    vertices = np.unique(cells)
    vertex_numbers[vertices] = np.arange(len(vertices))
    mesh = prepared(build(kind, vertex_numbers[cells[kept]], positions[kept]))

    def members(blocks: list[Block]) -> tuple[str, Array]:
        """Return the family of cells of one dimension, and their numbers in it, or −1 if they have none."""
        codimension = dim - blocks[0][0].dim
        if codimension > 1:
            nodes = np.unique(np.concatenate([rows[:, : t.vertices].ravel() for t, rows in blocks]))
            midside = used[nodes] & (vertex_numbers[nodes] < 0)
            return "node_sets", vertex_numbers[nodes[~midside]]
        family, table = ("boundaries", mesh.facets.T) if codimension else ("regions", mesh.t.T)
        pieces = [vertex_numbers[gathered(at, subcells(t, at, points, split))] for t, at in blocks]
        return family, np.concatenate([find_rows(table, rows.reshape(-1, rows.shape[2])) for rows in pieces])

    for name, given in contents.cell_data.items():
        for block, values in ((block, x) for block, x in given if block[0].dim == dim and len(x)):
            numbers = members([block])[1].reshape(len(values), -1)  # of the pieces of each cell
            values = values.reshape(len(values), -1).squeeze(1) if values.size == len(values) else values
            own = mesh.cell_data.setdefault(name, np.full((mesh.nelements, *values.shape[1:]), np.nan))
            own[numbers] = values[:, None]

    found = []
    for group in sorted(contents.groups, key=lambda g: -max((t.dim for t, _ in g.blocks), default=0)):
        present = merged(group.blocks)
        if not present:
            found.append((group, "node_sets", np.empty(0, dtype=int)))
        for level in sorted({cell_type.dim for cell_type, _ in present}, reverse=True):
            found.append((group, *members([block for block in present if block[0].dim == level])))
    return _with_parts(mesh, found, notes)


def _common_kind(blocks: list[Block], dim: int, notes: list[str]) -> tuple[Kind, bool]:
    """Return the one kind that all cells become, and whether they must be split into simplices for it."""
    shapes: Counter[str] = Counter()
    for cell_type, nodes in blocks:
        shapes[cell_type.shape] += len(nodes)
    order = 2 if dim > 1 and any(cell_type.between for cell_type, _ in blocks) else 1
    first = next(iter(shapes))
    if len(shapes) == 1 and (first, order) in KINDS:
        return KINDS[first, order], False
    found = ", ".join(f"{count} {shape}" for shape, count in shapes.items())
    notes.append(f"its cells ({found}) are split so that each is a {SIMPLICES[dim]}")
    return KINDS[SIMPLICES[dim], order], True


def _with_parts(mesh: Mesh, found: list[tuple[Group, str, Array]], notes: list[str]) -> Mesh:
    """Label the mesh with the groups, each with its family and members, under names of their own."""
    named: dict[str, dict[str, Array]] = {family: {} for family in FAMILIES}
    tags: dict[str, dict[int, str]] = {family: {} for family in FAMILIES}
    for group, family, members in found:
        name = wanted = group.name or str(group.tag)
        strays, members = int((members < 0).sum()), np.unique(members[members >= 0])
        if not len(members):
            notes.append(f"the group {name!r} holds no cell, facet or vertex of the mesh, and is left out")
            continue
        if strays:
            notes.append(f"{strays} members of the group {name!r} are not in the mesh, and are left out")
        taken = set(named[family])
        if family == "node_sets":  # conditions look for these and boundaries under the same names and tags
            taken |= {*named["boundaries"], *map(str, tags["boundaries"])}
        while name in taken:
            name += " (nodes)" if family == "node_sets" else " (2)"
        if name != wanted and group.name:
            notes.append(f"two groups are named {wanted!r}, so one becomes {name!r}")
        named[family][name] = members
        if group.tag is not None:
            tags[family].setdefault(group.tag, name)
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
    extents = np.ptp(points, axis=0)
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
