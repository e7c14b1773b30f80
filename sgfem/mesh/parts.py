"""The parts of a mesh, by name, by integer tag or by a function of position."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Function, Part
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.cell_types import distinct_rows, kind_of
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.quadrature import cell_patches, facet_patches

FAMILIES = {"boundaries": "boundary", "regions": "region", "node_sets": "node set"}


def named_parts(mesh: Mesh) -> dict[str, dict[str, Array]]:
    """Return the facets, cells or vertices by name, for each of the `FAMILIES`."""
    families = (mesh.boundaries, mesh.subdomains, getattr(mesh, "node_sets", None))
    return {
        family: {str(name): _indices(members) for name, members in (parts or {}).items()}
        for family, parts in zip(FAMILIES, families, strict=True)
    }


def tags_of(mesh: Mesh) -> dict[str, dict[int, str]]:
    """Return the name of each integer tag, for each of the `FAMILIES`."""
    return {family: getattr(mesh, "tags", {}).get(family, {}) for family in FAMILIES}


def facets_of(mesh: Mesh, part: Part) -> Array:
    """Return the facets of a part. A function is asked about the midpoints of the boundary facets."""
    facets = _facets(mesh, part)
    if not len(facets):
        fault = f"the node set {part!r} spans no facet: it has only separate points or lines"
        raise InputError(f"{fault}. It can hold fixed values, but has no length or area to integrate over.")
    return facets


def outer_facets_of(name: str, mesh: Mesh, part: Part) -> Array:
    """Return the facets of a part that needs an outward normal. An error calls it `name`."""
    facets = facets_of(mesh, part)
    if np.any(mesh.f2t[1, facets] >= 0):
        raise InputError(f"{name} lies inside the mesh, where no direction is outward: give a boundary part")
    return facets


def spans_facets(mesh: Mesh, part: Part) -> bool:
    """Tell whether a part holds a whole facet, which a named point or a node set may not."""
    return len(_facets(mesh, part)) > 0


def vertices_of(mesh: Mesh, part: Part) -> Array:
    """Return the vertices of a node set, or of a part's facets."""
    if not callable(part):
        family, members = _look_up(mesh, part, "node_sets", "boundaries")
        if family == "node_sets":
            return members
    return np.unique(mesh.facets[:, facets_of(mesh, part)]).astype(np.intp)


def cells_of(mesh: Mesh, region: Part) -> Array:
    """Return the cells of a region. A function is asked about the centroids."""
    if not callable(region):
        return _look_up(mesh, region, "regions")[1]
    return _select(region, Geometry(mesh).centroids(), "cell centroid")


def spanned_facets(mesh: Mesh, vertices: Array) -> Array:
    """Return the facets whose vertices are all among these: only boundary facets, if there are any."""
    spanned = np.isin(mesh.facets, vertices).all(axis=0)
    outer = spanned & (mesh.f2t[1] < 0)
    return np.flatnonzero(outer if outer.any() else spanned)


def find_rows(table: Array, vertices: Array) -> Array:
    """Find each row of vertices, in any order, in a table of cells or facets; −1 marks one that is absent."""
    if table.shape[1] != vertices.shape[1]:
        return np.full(len(vertices), -1)
    near = np.flatnonzero(np.isin(table, vertices).all(axis=1))
    first, numbers = distinct_rows(np.sort(np.vstack([table[near], vertices]), axis=1))
    return np.append(near, np.full(len(vertices), -1))[first[numbers[len(near) :]]]


def describe(mesh: Mesh) -> dict[str, Any]:
    """Summarise a mesh for JSON. The size of a cell is the diagonal of its bounding box."""
    kind, geometry, tags = kind_of(mesh), Geometry(mesh), tags_of(mesh)
    degree = geometry.dim * (kind.order - 1) if geometry.simplex else geometry.dim * kind.order - 1
    blocks = [np.arange(block.start, block.stop) for block in chunks(mesh.nelements, 1, budget=10_000)]
    smallest, median, largest = np.quantile(geometry.sizes, [0, 0.5, 1]).tolist()
    summary = {
        "dimension": geometry.dim,
        "cell_type": kind.shape,
        "order": kind.order,
        "nodes": mesh.p.shape[1],
        "cells": mesh.nelements,
        "measure": float(sum(cell_patches(geometry, cells).rule(degree).weights.sum() for cells in blocks)),
        "bounding_box": {"lower": mesh.p.min(axis=1).tolist(), "upper": mesh.p.max(axis=1).tolist()},
        "cell_sizes": {"min": smallest, "median": median, "max": largest},
    }
    for family, parts in named_parts(mesh).items():
        numbers = {name: tag for tag, name in tags[family].items()}
        summary[family] = {name: {"count": len(at), "tag": numbers.get(name)} for name, at in parts.items()}
    return summary


def _indices(members: ArrayLike) -> Array:
    array = np.asarray(members)
    return np.flatnonzero(array) if array.dtype == bool else array.astype(np.intp, copy=False).ravel()


def _facets(mesh: Mesh, part: Part) -> Array:
    if callable(part):
        outer = _indices(mesh.boundary_facets())
        geometry = Geometry(mesh)
        middle = np.full((1, geometry.dim - 1), 1 / geometry.dim if geometry.simplex else 0.5)
        patches = facet_patches(geometry, outer)
        midpoints = geometry.points(patches.cells, patches.reference(middle))
        return outer[_select(part, midpoints[:, 0], "midpoint of a boundary facet")]
    family, members = _look_up(mesh, part, "boundaries", "node_sets")
    return members if family == "boundaries" else spanned_facets(mesh, members)


def _select(test: Function, points: Array, what: str) -> Array:
    chosen = np.asarray(checks.called("a part", test, points))
    if chosen.dtype != bool or chosen.shape not in ((len(points),), (len(points), 1)):
        raise InputError(
            f"a function that names a part must map points (n, {points.shape[1]}) to n booleans, as "
            f"lambda p: p[:, 0] < 0 does; for n = {len(points)} it gave {chosen.dtype} {chosen.shape}"
        )
    if not chosen.any():
        raise InputError(
            f"the function that names a part is true at no {what}. These lie between "
            f"{points.min(axis=0).tolist()} and {points.max(axis=0).tolist()}; use np.isclose, not ==."
        )
    return np.flatnonzero(chosen)


def _look_up(mesh: Mesh, part: object, *families: str) -> tuple[str, Array]:
    """Return the first of the families that has the part, and the part's members."""
    if isinstance(part, bool) or not isinstance(part, str | Integral):
        raise InputError(f"a part is given by its name, its tag or a function of position, not {part!r:.80}")
    parts, tags = named_parts(mesh), tags_of(mesh)
    if part == "boundary" and "boundary" not in parts["node_sets"]:
        parts["boundaries"].setdefault("boundary", _indices(mesh.boundary_facets()))
    # Points and facets may have the same tag, and then it means the facets.
    tagged = {str(tag): name for family in sorted(families)[::-1] for tag, name in tags[family].items()}
    known = [name for family in families for name in parts[family]]
    # A tag may come as text, because the keys of a case file are text.
    name = str(part) if part in known else tagged.get(str(part), str(part))
    for family in families:
        if name in parts[family]:
            if not len(parts[family][name]):
                raise InputError(f"the {FAMILIES[family]} {part!r} is empty. Check how it was selected.")
            return family, np.unique(parts[family][name])

    wanted = "region" if families == ("regions",) else "boundary"
    if wanted == "boundary":
        known.append("boundary")
    hints = [f"It is a {FAMILIES[family]}." for family in FAMILIES if name in parts[family]]
    hints.append(checks.suggestion(part, known))
    if tagged and name.isdigit():
        hints.append("Tags: " + ", ".join(f"{tag} ({name})" for tag, name in tagged.items()) + ".")
    raise InputError(f"the mesh has no {wanted} {part!r}. {' '.join(hints)}")
