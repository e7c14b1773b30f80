"""The normals, at nodes, of the piecewise smooth surface that some facets stand for."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sgfem.aliases import Array
from sgfem.fem.space import Space
from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.quadrature import facet_patches

# Facets that meet at less than this angle belong to one smooth face. No regular polygon has this one.
SMOOTH = np.radians(35)
FLAT = 1e-4  # the angle that the rounding of coordinates in a mesh file may leave between normals of a plane
_RIDGE = 1e-9  # of a fit: where too few points leave it open, a face is flat rather than curved


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _faces(nodes: Array, normals: Array) -> Array:
    """Number the nodes (facets, k) anew, so that one on an edge or corner has a number for each face."""
    incidence = sp.csr_array((np.ones(nodes.size), (np.arange(nodes.size), nodes.ravel())))
    (i, j), normals = (incidence @ incidence.T).nonzero(), normals.reshape(nodes.size, -1)
    smooth = np.einsum("nd,nd->n", normals[i], normals[j]) > np.cos(SMOOTH)
    graph = sp.coo_array((np.ones(smooth.sum()), (i[smooth], j[smooth])))
    return connected_components(graph)[1].reshape(nodes.shape)


def _averaged(faces: Array, normals: Array, areas: Array) -> Array:
    """The mean normal of each face at a node, by area as the load of a uniform pressure is."""
    sums = np.zeros((faces.max() + 1, normals.shape[-1]))
    np.add.at(sums, faces, normals * areas[:, None, None])
    return _unit(sums[faces])


def _fitted(faces: Array, points: Array, normals: Array) -> Array:
    """Better normals at the vertices (facets, v), from a quadric through two rings of vertices round each.

    In axes along and across the given normal it is z = a·x + xᵀ·C·x + tr(C)·z², as a circle or cylinder is.
    """
    _, first, vertices = np.unique(faces, return_index=True, return_inverse=True)
    points, normals = (x.reshape(faces.size, -1)[first] for x in (points, normals))
    incidence = sp.csr_array((np.ones(faces.size), (np.indices(faces.shape)[0].ravel(), vertices.ravel())))
    ring = incidence.T @ incidence
    pairs = np.array((ring @ ring).nonzero())
    i, j = pairs[:, np.any(points[pairs[0]] != points[pairs[1]], axis=1)]
    tangents, steps = np.linalg.svd(normals[:, None])[2][:, 1:], points[j] - points[i]
    steps /= (np.bincount(i, np.linalg.norm(steps, axis=1)) / np.bincount(i))[i, None]
    x, z = np.einsum("ntd,nd->tn", tangents[i], steps), np.einsum("nd,nd->n", normals[i], steps)
    terms = np.column_stack([*x, *(x**2 + z**2), *(a * b for a, b in combinations(x, 2))])
    weighted = terms / np.sum(steps**2, axis=1, keepdims=True) ** 2  # the nearest points count most
    gram, right = np.zeros((len(first), *2 * terms.shape[1:])), np.zeros((len(first), terms.shape[1], 1))
    np.add.at(gram, i, weighted[:, :, None] * terms[:, None])
    np.add.at(right, i, (weighted * z[:, None])[..., None])
    slopes = np.linalg.solve(gram + _RIDGE * np.diag(np.arange(terms.shape[1]) >= len(x)), right)[:, : len(x)]
    slopes[np.linalg.norm(slopes, axis=(1, 2)) > np.tan(SMOOTH)] = 0  # the mesh is too coarse for a fit
    return _unit(normals - (slopes * tangents).sum(axis=1))[vertices]


def surface_normals(space: Space, facets: Array) -> tuple[Array, Array, Array]:
    """The nodes (facets, k), the outward normals (facets, k, dim) there, and the doubt (facets,) in those.

    The facets of one face agree at a node. The doubt is the angle to a facet's own normal, and 0 on a plane.
    The own normals of straight facets on a curved face are off by the order of their size, and would brake a
    body that slides along it. So there the face is fitted through the vertices.
    """
    patches, corners = facet_patches(space.geometry, facets), len(space.mesh.facets)
    nodes, areas = space.nodes_on(patches), patches.rule(1).weights[:, 0]
    local = (space.cell_nodes[patches.cells][:, None] == nodes[:, :, None]).argmax(axis=2)
    reference = space.element.doflocs[local]
    own = patches.place(
        (reference - patches.corners[:, None]) @ np.linalg.pinv(patches.edges), np.ones(1)
    ).normals()
    faces = _faces(nodes, own)
    normals = _averaged(faces, own, areas)

    # A facet lies on a plane if all those round one of its vertices do. The vertices are its first nodes.
    bends = np.bincount(faces.ravel(), np.linalg.norm(normals - own, axis=2).ravel() > FLAT)[faces]
    on_plane = ((bends == 0) & (np.bincount(faces.ravel())[faces] >= space.dim))[:, :corners].any(axis=1)
    straight = (kind_of(space.mesh).order == 1) | (np.ptp(own, axis=1).max(axis=1) < FLAT)
    if (chords := straight & ~on_plane & bends.any(axis=1)).any():
        at = chords, slice(corners)
        fitted = _fitted(faces[at], space.positions[nodes[at]], normals[at])
        blend = np.take_along_axis(Space(space.mesh, 1).values(reference[chords]), local[at][:, None], axis=2)
        better = own.copy()
        better[chords] = _unit(blend @ fitted)
        normals = _averaged(faces, better, areas)
    return nodes, normals, np.linalg.norm(normals - own, axis=2).max(axis=1)
