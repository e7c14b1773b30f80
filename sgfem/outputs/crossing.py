"""The flux across facets inside the mesh, such that every cell is in balance.

At each of its nodes a cell has a residual r, its loads less its forces, which must leave through its facets
there. That is D·b = r for the fluxes b through the inner facets. Where a line passes through the node, this
alone fixes what crosses the line. Where it ends, b is the solution nearest to the cells' mean fluxes t:

    b = t + C·Dᵀ·(D·C·Dᵀ)⁻¹·(r − D·t),        so        s·b = λ·r + (s − Dᵀλ)·t        for  D·C·Dᵀ·λ = D·C·s.

C holds the conductances of the facets, and s the signs of those that are asked for. Since b does not depend
on s, lines that continue each other add up, and so do those that enclose something together.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from sgfem.aliases import Array
from sgfem.fem.terms import Term
from sgfem.mesh.quadrature import facet_patches
from sgfem.outputs.reactions import mean_flux, node_areas, stiffness_along


def crossing_weights(
    term: Term, facets: Array, signs: Array, sinks: Array, unit: Array
) -> tuple[Array, Array]:
    """λ (cells, nodes of a cell), and the weights (cells, k) on the principal term's forces for the t.

    `sinks` marks the facets of the mesh that take or give something. That counts as their first cell's.
    """
    space, mesh = term.space, term.space.mesh
    on_line = np.isin(np.arange(space.nodes), space.nodes_on(facet_patches(space.geometry, facets)))
    near = np.flatnonzero(on_line[mesh.facets].any(axis=0) & (mesh.f2t[1] >= 0))
    patches, cells = facet_patches(space.geometry, near), mesh.f2t[:, near]
    rule, nodes = patches.rule(2 * space.order), space.nodes_on(patches)
    normals = patches.rule(1).normals()[:, 0]
    stiffness = stiffness_along(term, cells, normals, normals if len(unit) > 1 else unit).mean(axis=2)

    # One b for each near facet at each of its nodes on the line, and one r for each cell there.
    facet, corner = np.nonzero(on_line[nodes])
    node = nodes[facet, corner]
    places = (space.cell_nodes[cells[:, facet]] == node[:, None]).argmax(axis=2)
    residuals, rows = np.unique(cells[:, facet] * space.cell_nodes.shape[1] + places, return_inverse=True)
    columns = np.arange(len(facet))
    D = sp.csr_array((np.repeat([1.0, -1.0], len(facet)), (rows.ravel(), np.tile(columns, 2))))
    C = (rule.weights.sum(axis=1) / (1 / stiffness).sum(axis=0))[facet]
    s = np.bincount(facets, signs, mesh.nfacets)[near][facet]

    # λ is free by a constant at each node. It vanishes in the stiffest cell, whose forces are least sure.
    laplacian = sp.csr_array((D * C) @ D.T)
    _, fans = sp.csgraph.connected_components(laplacian)
    order = np.argsort(-laplacian.diagonal(), kind="stable")
    free = np.delete(order, np.unique(fans[order], return_index=True)[1])
    weights = np.zeros(space.cell_nodes.size)
    weights[residuals[free]] = spsolve(sp.csc_array(laplacian[free][:, free]), (D @ (C * s))[free])

    on_means = np.bincount(
        facet, (s - D.T @ weights[residuals]) * node_areas(space, rule)[facet, node], len(near)
    )
    # The softer cell knows the flux better. Beside a sink, only the second cell has the one that is meant.
    trust = np.where(sinks[near], [[0.0], [1.0]], stiffness[::-1] / stiffness.sum(axis=0))
    on_forces = np.zeros(term.dofs.shape)
    np.add.at(on_forces, cells, (trust * on_means)[..., None] * mean_flux(term, cells, normals, unit))
    return weights.reshape(space.cell_nodes.shape), on_forces
