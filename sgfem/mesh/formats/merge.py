"""Merge the nodes of a file that are at one place."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sgfem.aliases import Array
from sgfem.mesh.formats.contents import Block
from sgfem.mesh.seams import TOUCHING

_FARTHEST = 0.2  # of the shortest edge at a node: however far the user allows, no cell may collapse


def representatives(points: Array, blocks: list[Block], distance: float | None) -> Array:
    """Return, for each node, the first of those that it is merged with.

    Nodes of the `blocks` merge within the `distance`, or without one within a small share of their edges.
    """
    shortest = np.full(len(points), np.inf)
    for cell_type, nodes in blocks:
        ends = np.array([list(map(int, edge)) for edge in cell_type.edges.split()]).T
        lengths = np.linalg.norm(points[nodes[:, ends[0]]] - points[nodes[:, ends[1]]], axis=2)
        # The nodes at the tip of a crack are often one point, up to rounding.
        lengths[lengths <= 1e-12 * lengths.max(axis=1, keepdims=True)] = np.inf
        np.minimum.at(shortest, nodes.ravel(), np.repeat(lengths.min(axis=1), cell_type.nodes))
    reach = TOUCHING * shortest if distance is None else np.minimum(distance, _FARTHEST * shortest)

    first, active = np.arange(len(points)), np.flatnonzero(np.isfinite(shortest))
    # Each node joins its nearest neighbour, so that every round at least halves each cluster.
    while len(active) > 1:
        gaps, nearest = KDTree(points[active], balanced_tree=False).query(points[active], 2)
        own = np.arange(len(active))
        other = np.where(nearest[:, 1] == own, nearest[:, 0], nearest[:, 1])
        close = gaps[:, 1] <= np.minimum(reach[active], reach[active[other]])
        graph = coo_array((np.ones(close.sum()), (own[close], other[close])), shape=(len(own),) * 2)
        _, leaders, clusters, sizes = np.unique(
            connected_components(graph, directed=False)[1], True, True, True
        )
        step = np.arange(len(points))
        step[active] = active[leaders[clusters]]
        first, active = step[first], np.sort(active[leaders[sizes > 1]])
    return first
