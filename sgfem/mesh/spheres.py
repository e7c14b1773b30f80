"""Finding the circles and spheres in a mesh of second order, so that refinement can keep them round.

A quadratic facet only comes near its arc. Cells that follow it ever more closely converge to a shape with
a slight kink at each vertex, where a stress has no limit.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.parts import named_parts
from sgfem.mesh.prepare import prepared

_ON_SPHERE = 1e-6  # nodes may be off it by this share of their extent, as the digits in a file leave them
_FLAT = 1e3  # a sphere whose radius is this many times the extent of its nodes is a plane
_STRAIGHT = 1e-5  # a facet whose nodes are off their straight places by less than this share of its size

Sphere = tuple[Array, float]  # the centre and the radius


def _facet_nodes(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """The nodes (facets, k) of facets, and how far each facet bulges, as a share of its size."""
    kind, cells = kind_of(mesh), mesh.f2t[0, facets]
    blend = kind.vertex_weights(kind.nodes)
    on_facets = [np.delete(blend, own, axis=1).max(axis=1) < 1e-9 for own in mesh.refdom.facets]
    sides = (mesh.t2f[:, cells] == facets).argmax(axis=0)
    local = np.array([np.flatnonzero(own) for own in on_facets])[sides]
    nodes = mesh.dofs.element_dofs.T[cells[:, None], local]
    points, straight = mesh.p.T[nodes], blend[local] @ mesh.p.T[mesh.t.T[cells]]
    return nodes, np.abs(points - straight).max(axis=(1, 2)) / np.ptp(points, axis=1).max(axis=1)


def _candidates(mesh: Mesh) -> Iterator[Array]:
    """Sets of facets that may be round: the named ones, and the connected curved pieces of the boundary."""
    yield from named_parts(mesh)["boundaries"].values()
    outer = mesh.boundary_facets()
    nodes, bulges = _facet_nodes(mesh, outer)
    outer, nodes = outer[bulges > _STRAIGHT], nodes[bulges > _STRAIGHT]
    if len(outer):
        rows = np.repeat(np.arange(len(outer)), nodes.shape[1])
        incidence = sp.csr_array((np.ones(nodes.size), (rows, nodes.ravel())))
        count, pieces = connected_components(incidence @ incidence.T, directed=False)
        yield from (outer[pieces == piece] for piece in range(count))


def _sphere(points: Array) -> Sphere | None:
    """The sphere that the points (n, dim) lie on, if there is one."""
    middle, extent = points.mean(axis=0), np.ptp(points, axis=0).max()
    x = (points - middle) / extent
    # |x|² = 2·centre·x + constant is linear in the unknowns.
    fit, _, rank, _ = np.linalg.lstsq(np.column_stack([2 * x, np.ones(len(x))]), np.sum(x**2, axis=1), 1e-6)
    radii = np.linalg.norm(x - fit[:-1], axis=1)
    if rank < len(fit) or np.ptp(radii) > _ON_SPHERE or radii.mean() > _FLAT:
        return None
    return middle + extent * fit[:-1], float(extent * radii.mean())


def round_parts(mesh: Mesh) -> list[tuple[Array, Sphere]]:
    """The sets of facets that lie on a circle or a sphere, each with its centre and radius."""
    if kind_of(mesh).order == 1:
        return []
    # Any three points lie on a circle, so one facet proves nothing.
    several = (facets for facets in _candidates(mesh) if len(facets) > 1)
    fits = ((facets, _sphere(mesh.p.T[np.unique(_facet_nodes(mesh, facets)[0])])) for facets in several)
    return [(facets, sphere) for facets, sphere in fits if sphere]


def rounded(fine: Mesh, spheres: list[tuple[Array, Sphere]]) -> Mesh:
    """Move the nodes of some facets on to their spheres, in place, unless that would fold a cell."""
    before = fine.doflocs.copy()
    for facets, (centre, radius) in spheres:
        nodes = np.unique(_facet_nodes(fine, facets)[0])
        rays = fine.p.T[nodes] - centre
        fine.doflocs.T[nodes] = centre + radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    try:
        return prepared(fine) if spheres else fine
    except InputError:
        fine.doflocs[:] = before
        return fine
