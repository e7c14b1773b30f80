"""Check a mesh and bring it into the form that the solvers assume; take it apart for storage."""

from dataclasses import replace
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError, warn
from sgfem.mesh.cell_types import IN_CACHE, KINDS, Kind, build, kind_of, repeating
from sgfem.mesh.geometry import cell_nodes, determinant, inverse, shape_functions, shown
from sgfem.mesh.parts import FAMILIES, named_parts, tags_of
from sgfem.mesh.seams import seam_in
from sgfem.mesh.stale_parts import stale_parts

_BLOCK = 5000  # cells whose Jacobians are held at once
_NO_PARTS = "gmsh:"  # scikit-fem's `Mesh.load` takes meshio's notes under such names for regions
_STRAY_SHARE = 0.05  # of the nodes: more than the centres of arcs that a Gmsh file may have beside its cells
_FAULTS = "is folded: its Jacobian changes sign", "has zero size", "uses a vertex twice"


def prepared(mesh: Mesh) -> Mesh:
    """Return the mesh as `sound` does, and warn of what seems not to be meant in one that is new to us."""
    ready = sound(mesh)
    if not getattr(mesh, "examined", False):
        if seam := seam_in(ready, pieces(ready)):
            warn(f"in this mesh, {seam} read_mesh takes the mesh itself in place of a file.")
        unused = mesh.p.shape[1] - ready.p.shape[1]
        if _was_loaded(mesh) and unused > _STRAY_SHARE * mesh.p.shape[1]:
            cause = "Of a file with several types of cell, Mesh.load keeps only one"
            warn(f"{unused} nodes of this mesh are in no cell. {cause}: use read_mesh.")
        if stale := stale_parts(mesh):
            cause = "scikit-fem's adaptive `refined` keeps their old numbers on tetrahedra and intervals"
            cure = "Name them after refining, or refine read_mesh(mesh), which carries them along"
            warn(f"the parts {stale} seem to belong to a coarser mesh: {cause}. {cure}.")
    return ready


def sound(mesh: Mesh) -> Mesh:
    """Return the mesh without unused nodes and with ascending vertices in triangles; refuse an unsound one.

    Cells and facets keep their numbers. The same object comes back if nothing had to change.
    """
    kind = kind_of(mesh)
    numbers = _node_numbers(mesh, kind)
    if _was_loaded(mesh):
        regions = {name: at for name, at in mesh.subdomains.items() if not str(name).startswith(_NO_PARTS)}
        mesh = replace(mesh, _subdomains=regions)
    _check_parts(mesh)
    used = np.zeros(mesh.p.shape[1], dtype=bool)
    used[numbers] = True
    if not used.all() or (kind.shape == "triangle" and (np.diff(mesh.t, axis=0) < 0).any()):
        renumbered = np.cumsum(used) - 1
        parts = named_parts(mesh)
        parts["node_sets"] = {name: renumbered[at[used[at]]] for name, at in parts["node_sets"].items()}
        rebuilt = build(kind, renumbered[mesh.t.T], mesh.p.T[numbers])
        mesh = rebuilt.label(**parts, tags=tags_of(mesh)).inherit(mesh)
    _check_neighbours(mesh, _orientations(mesh, kind))
    return mesh


def _was_loaded(mesh: Mesh) -> bool:
    return any(str(name).startswith(_NO_PARTS) for name in mesh.subdomains or ())


def pieces(mesh: Mesh) -> Array:
    """Return the number of each cell's connected piece. Cells that share a facet are in one piece."""
    pairs = mesh.f2t[:, mesh.f2t[1] >= 0]
    graph = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(mesh.nelements,) * 2)
    return connected_components(graph, directed=False)[1]


def to_arrays(mesh: Mesh) -> dict[str, Any]:
    """Turn a mesh into arrays, strings and dicts. Users' names are values, so any name can be stored."""
    stored: dict[str, Any] = {"kind": kind_of(mesh).name, "nodes": mesh.p.T, "cells": mesh.t.T}
    tags = tags_of(mesh)
    for family, parts in named_parts(mesh).items():
        stored[family] = {}
        for place, (name, members) in enumerate(parts.items()):
            own = np.array([tag for tag, tagged in tags[family].items() if tagged == name], dtype=int)
            stored[family][str(place)] = {"name": name, "members": members, "tags": own}
    return stored


def from_arrays(stored: dict[str, Any]) -> Mesh:
    """Undo `to_arrays`, with the same numbering of everything."""
    try:
        kind = {kind.name: kind for kind in KINDS.values()}[stored["kind"]]
        nodes, cells = (np.ascontiguousarray(np.transpose(stored[key])) for key in ("nodes", "cells"))
        mesh = kind.mesh(nodes, cells, sort_t=kind.mesh.sort_t and bool((np.diff(cells, axis=0) > 0).all()))
        parts: dict[str, Any] = {family: {} for family in FAMILIES}
        tags: dict[str, dict[int, str]] = {family: {} for family in FAMILIES}
        for family in FAMILIES:
            for place in sorted(stored.get(family, {}), key=int):
                part = stored[family][place]
                parts[family][part["name"]] = np.asarray(part["members"])
                tags[family].update({int(tag): part["name"] for tag in part["tags"]})
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the stored mesh is damaged ({error!r})") from error
    _node_numbers(mesh, kind)
    return mesh.label(**parts, tags=tags)


def _node_numbers(mesh: Mesh, kind: Kind) -> Array:
    """Check the shapes and values of the mesh's arrays, and return the nodes (cells, k) of each cell."""
    dim, corners = kind.nodes.shape[1], len(kind.elements[1].doflocs)
    tables = mesh.p.ndim == mesh.t.ndim == 2
    if not (tables and len(mesh.p) == dim and len(mesh.t) == corners and mesh.t.size):
        needs = f"points of shape ({dim}, nodes) and at least one cell, in the shape ({corners}, cells)"
        raise InputError(f"a {kind.name} mesh needs {needs}, but has {mesh.p.shape} and {mesh.t.shape}")
    lowest, highest, last = mesh.t.min(), mesh.t.max(), mesh.p.shape[1] - 1
    if kind.order == 2 and lowest >= 0 and highest <= last:
        highest = mesh.dofs.N - 1
    if lowest < 0 or highest > last:
        raise InputError(f"the cells use nodes {lowest} to {highest}, but there are only 0 to {last}")
    numbers = cell_nodes(mesh)
    # Beyond this bound the volume of a cell overflows.
    unusable = ~(np.abs(mesh.p) < 1e100).all(axis=0)[numbers]
    if unusable.any():
        raise InputError(
            f"cell {unusable.any(axis=1).argmax()} of the mesh has a coordinate that is NaN or infinite"
        )
    return numbers


def _check_parts(mesh: Mesh) -> None:
    counts = {"boundaries": mesh.nfacets, "regions": mesh.nelements, "node_sets": mesh.p.shape[1]}
    for family, parts in named_parts(mesh).items():
        for name, members in parts.items():
            if len(members) and (members.min() < 0 or members.max() >= counts[family]):
                fault = f"has members outside 0 to {counts[family] - 1}"
                raise InputError(f"the {FAMILIES[family]} {name!r} {fault}. Was it made for another mesh?")


def _cell_error(mesh: Mesh, cell: int | np.integer, fault: str) -> InputError:
    where = shown(mesh.p[:, mesh.t[:, cell]].mean(axis=1))
    return InputError(f"cell {cell} of the mesh, near {where}, {fault}. Mend or remake the mesh there.")


def _norms(arrays: Array) -> Array:
    """Return the Euclidean norm of each of many small arrays."""
    rows = arrays.reshape(len(arrays), -1)
    return np.sqrt(np.einsum("ni,ni->n", rows, rows))


def _orientations(mesh: Mesh, kind: Kind) -> Array:
    """Return the sign of each cell's Jacobian. Either sign is sound, if it holds throughout the cell."""
    dim, corners = mesh.dim(), mesh.refdom.p.T
    steps = 2 if kind.order == 1 else 6 - dim  # a curved cell can fold between its nodes
    lattice = np.array(list(product(range(steps + 1), repeat=dim)))
    samples = (lattice[lattice.sum(axis=1) <= steps] if len(corners) == dim + 1 else lattice) / steps
    samples = np.vstack([corners.mean(axis=0), samples])
    gradients = shape_functions(mesh.elem(), samples[:1] if len(kind.nodes) == dim + 1 else samples)[1]
    numbers, signs = cell_nodes(mesh), np.empty(mesh.nelements, dtype=np.int8)
    for block in chunks(mesh.nelements, 1, _BLOCK):  # a `Geometry` would hold all the cells' nodes at once
        nodes = mesh.p.T[numbers[block]]
        offsets = nodes - nodes[:, :1]
        jacobians = offsets.mT[:, None] @ gradients
        volumes = determinant(jacobians)
        # A Jacobian that only touches zero, as in a quarter-point cell, does no harm.
        folded = np.minimum(volumes.max(axis=1), -volumes.min(axis=1)) > 1e-6 * np.abs(volumes).max(axis=1)
        with np.errstate(all="ignore"):
            thickness = 1 / _norms(inverse(jacobians[:, 0]))
        rounding = 1e-12 * _norms(offsets) + 4 * np.spacing(_norms(nodes[:, 0]))
        flat, repeated = ~(thickness > rounding), repeating(mesh.t.T[block])
        for fault, bad in zip(_FAULTS, (folded, flat, repeated), strict=True):
            if bad.any():
                raise _cell_error(mesh, block.start + bad.argmax(), fault)
        signs[block] = np.sign(volumes[:, 0])
    return signs


def _check_neighbours(mesh: Mesh, orientations: Array) -> None:
    """Two cells that share a facet must lie on opposite sides of it."""
    corners = mesh.refdom.p.T - mesh.refdom.p.mean(axis=1)
    dim = corners.shape[1]
    sharing, balance = np.zeros((2, mesh.nfacets), dtype=np.int32)
    for facets, local in zip(mesh.t2f, np.array(mesh.refdom.facets), strict=True):
        # Both cells span the facet by its lowest vertices in the same order, so their signs can be compared.
        pairs = list(combinations(range(len(local)), 2))
        signs = np.zeros(2 ** len(pairs), dtype=np.int32)  # by which pairs of its vertices are in order
        for ranks in permutations(range(len(local))):
            code = sum((ranks[i] < ranks[j]) << bit for bit, (i, j) in enumerate(pairs))
            signs[code] = np.sign(determinant(corners[local[np.argsort(ranks)[:dim]]]))
        for block in chunks(mesh.nelements, 1, IN_CACHE):
            own = mesh.t[local, block]
            codes = sum((own[i] < own[j]) << bit for bit, (i, j) in enumerate(pairs))
            np.add.at(sharing, facets[block], np.int32(1))
            np.add.at(balance, facets[block], orientations[block] * signs[codes])
    if (unsound := (sharing > 1) & (balance != 0) | (sharing > 2)).any():
        worst, vertices = unsound[mesh.t2f].sum(axis=0).argmax(), np.sort(mesh.t.T, axis=1)
        twice = (vertices == vertices[worst]).all(axis=1).sum() > 1
        fault = "is there twice (Mesh.load repeats a cell that is in two groups, and read_mesh does not)"
        raise _cell_error(mesh, worst, fault if twice else "is folded over a neighbour")
