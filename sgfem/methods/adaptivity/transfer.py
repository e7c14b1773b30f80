"""Carrying functions and random data between a mesh and a refinement of it."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sgfem.aliases import Array, Sparse
from sgfem.fem.loads import Data
from sgfem.fem.space import Space, scatter
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.geometry import Geometry, inverse
from sgfem.mesh.quadrature import Rule

_NEWTON_STEPS = 6  # from the middle of a curved cell, to a point in it
_RIDGE = 1e-10  # the share of its diagonal that makes a singular Gram matrix definite


def _reference(geometry: Geometry, cells: Array, points: Array) -> Array:
    """The reference coordinates (n, dim) of points whose cells are known."""
    reference = np.tile(geometry.middle, (len(cells), 1, 1))
    for _ in range(1 if geometry.affine else _NEWTON_STEPS):
        gaps = points[:, None] - geometry.points(cells, reference)
        reference += (inverse(geometry.jacobians(cells, reference)) @ gaps[..., None])[..., 0]
    return reference[:, 0]


def interpolation(coarse: Space, fine: Space) -> Sparse:
    """The matrix (fine nodes, coarse nodes). It goes by descent, so the two sides of a crack stay apart."""
    parents = np.empty(fine.nodes, int)
    parents[fine.cell_nodes] = ancestors_in(coarse.mesh, fine.mesh)[:, None]
    weights = coarse.values(_reference(coarse.geometry, parents, fine.positions))[:, None]
    rows = np.arange(fine.nodes)[:, None]
    matrix = scatter(weights, rows, coarse.cell_nodes[parents], (fine.nodes, coarse.nodes))
    matrix.eliminate_zeros()
    return matrix


def _slope_restriction(coarse: Data, fine: Data) -> Callable[[Array], Array]:
    """The map from the fine loads of random slopes to the coarse ones.

    Those loads depend on the size of the cells. So the slopes are recovered from them, as far as the fine
    test functions see them, and are tested anew.
    """
    tests: list[tuple[Sparse, Sparse]] = []
    pairs = zip(coarse.surface_loads, fine.surface_loads, strict=True)
    for big, small in pairs:
        rule = fine.patches(small.action, small.where).rule(fine.degree)
        own = coarse.patches(big.action, big.where)
        count, q = rule.weights.shape
        parents = ancestors_in(coarse.space.mesh, fine.space.mesh)[rule.cells]
        reference = _reference(coarse.space.geometry, np.repeat(parents, q), rule.flat).reshape(count, q, -1)
        # Of the parent's facets, the one whose plane the points lie in.
        child, facet = sp.csr_array(_incidence(parents, coarse) @ _incidence(own.cells, coarse).T).nonzero()
        offsets = reference[child] - own.corners[facet, None]
        if own.dim:
            offsets -= offsets @ np.linalg.pinv(own.edges[facet]) @ own.edges[facet]
        order = np.lexsort([np.abs(offsets).max(axis=(1, 2)), child])
        holder = facet[order][np.unique(child[order], return_index=True)[1]]
        beneath = Rule(own.take(holder), reference, rule.points, rule.weights)
        roots = rule.weights.reshape(-1, 1) ** 0.5
        tests.append((big.tests(coarse.space, beneath) * roots, small.tests(fine.space, rule) * roots))
    big_tests, small_tests = (sp.csr_array(sp.vstack(own)) for own in zip(*tests, strict=True))
    gram = small_tests.T @ small_tests
    diagonal = gram.diagonal()
    factor = splu(sp.csc_array(gram + sp.diags_array(_RIDGE * np.where(diagonal > 0, diagonal, 1.0))))
    return lambda loads: big_tests.T @ (small_tests @ factor.solve(loads))


def _incidence(cells: Array, data: Data) -> Sparse:
    shape = len(cells), data.space.mesh.nelements
    return sp.csr_array((np.ones(len(cells)), (np.arange(len(cells)), cells)), shape)


def data_restriction(coarse: Data, fine: Data, nodal: Sparse) -> Callable[[Array], Array]:
    """The map from stacked data vectors to those of the same random data on the coarse mesh."""
    plain = cache(lambda: fine.restriction(coarse, nodal))
    slopes = cache(lambda: _slope_restriction(coarse, fine))

    def restricted(data: Array) -> Array:
        result = plain() @ data
        if any(entry.is_slope for entry in fine.surface_loads):
            result[coarse.rows.natural] = slopes()(data[fine.rows.natural])
        return result

    return restricted
