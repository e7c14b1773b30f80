"""The two sides of a line or surface inside the mesh, and which of them is the positive one."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import distinct_rows
from sgfem.mesh.geometry import Geometry, determinant
from sgfem.mesh.parts import find_rows
from sgfem.mesh.quadrature import facet_patches

_ENCLOSES = 0.1  # a surface whose normals add up to less than this share of its area surrounds something
_TIE = 1e-6  # of two axes that it faces alike to this share, the first counts


def _rims(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """The ends of facets in 2D or their edges in 3D: the position of the facet, and the sorted vertices."""
    vertices = np.sort(mesh.facets[:, facets].T, axis=1)
    rims = vertices[:, list(combinations(range(vertices.shape[1]), mesh.dim() - 1))]
    owners, rims = np.repeat(np.arange(len(facets)), rims.shape[1]), rims.reshape(-1, rims.shape[2])
    real = find_rows(mesh.edges.T, rims) >= 0 if vertices.shape[1] == 4 else slice(None)  # not the diagonals
    return owners[real], rims[real]


def _consistent(name: str, mesh: Mesh, facets: Array, normals: Array) -> tuple[Array, Array]:
    """Signs that turn the normals of neighbouring facets to one side, and each facet's connected piece."""
    count = len(facets)
    if mesh.dim() == 1:
        return np.ones(count), np.arange(count)
    owners, rims = _rims(mesh, facets)
    numbers, ends = distinct_rows(rims)[1], mesh.p.T[rims]
    if (crowded := np.bincount(numbers)[numbers] > 2).any():
        raise InputError(
            f"{name} branches at {ends[crowded.argmax(), 0].tolist()}, so it has no two sides: "
            "name each branch by itself"
        )
    # Neighbours whose normals are on one side run along their common rim in opposite senses.
    outward = ends[:, 0] - mesh.p.T[mesh.facets[:, facets]].mean(axis=0)[owners]
    along = ends[:, 1:] - ends[:, :1]
    senses = determinant(np.concatenate([normals[owners, None], outward[:, None], along], axis=1)) > 0
    order = np.argsort(numbers)
    first, second = (x[np.diff(numbers[order]) == 0] for x in (order[:-1], order[1:]))
    # Each facet stands twice in the graph, once for each of its sides.
    i, j = owners[first], owners[second] + count * (senses[first] == senses[second])
    links = np.append(i, i + count), np.append(j, j + count) % (2 * count)
    graph = sp.coo_array((np.ones(2 * len(i)), links), shape=(2 * count, 2 * count))
    front, back = connected_components(graph, directed=False)[1].reshape(2, count)
    if np.any(front == back):
        raise InputError(f"{name} is twisted, so it has only one side: name it in two pieces")
    return np.sign(back - front).astype(float), np.minimum(front, back)


def orientation(name: str, geometry: Geometry, facets: Array) -> Array:
    """Return +1 for each inner facet whose positive direction leads out of its first cell, and else −1.

    Each connected piece is taken by itself. If it surrounds something, the positive direction is outward.
    Otherwise it is the one whose mean normal has a positive largest component.
    """
    rule = facet_patches(geometry, facets).rule(1)
    normals, middles, areas = rule.normals()[:, 0], rule.points[:, 0], rule.weights[:, 0]
    signs, pieces = _consistent(name, geometry.mesh, facets, normals)
    for piece in np.unique(pieces):
        own = pieces == piece
        vectors = (signs * areas)[own, None] * normals[own]
        facing = vectors.sum(axis=0)
        if np.linalg.norm(facing) < _ENCLOSES * areas[own].sum():
            forward = np.vdot(vectors, middles[own] - np.average(middles[own], 0, areas[own]))
        else:
            forward = facing[np.argmax(np.abs(facing) > (1 - _TIE) * np.abs(facing).max())]
        signs[own] *= 1 if forward >= 0 else -1
    return signs
