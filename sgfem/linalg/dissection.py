"""Nested dissection: an order of elimination that keeps the factor of a 3D matrix small, in dense blocks.

A few rows that separate the others into two halves come last, and each half is ordered in the same way.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse

_LEAF = 150  # rows that are eliminated as one dense block; cutting fewer takes longer than it saves
_ENDS = 0.35  # the share of a part, at each end, that a separator stays out of, so that the halves balance


class Front(NamedTuple):
    """The rows start:stop of the new order, and the later rows that they are coupled to in the factor.

    `children` is the number of earlier fronts that pass what is left of their matrix on to this one.
    """

    start: int
    stop: int
    later: Array
    children: int


def _halves(graph: Sparse, sizes: Array, points: Array) -> tuple[Array, Array]:
    """Mark two sets of vertices that no edge joins, and that leave the least sum of `sizes` between them.

    The vertices between are a minimum cut for a flow from one end of the longest axis to the other.
    """
    n = len(sizes)
    along = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    first, last = along[: int(_ENDS * n) + 1], along[-int(_ENDS * n) - 1 :]
    # Vertex v is a pipe from v to n + v, which carries its size. Nothing else limits the flow.
    source, sink, edges, vertices = 2 * n, 2 * n + 1, graph.tocoo(), np.arange(n)
    tails = np.concatenate([vertices, n + edges.row, np.full(len(first), source), n + last])
    heads = np.concatenate([n + vertices, edges.col, first, np.full(len(last), sink)])
    capacities = np.append(sizes, np.full(len(tails) - n, sizes.sum()))
    entries = np.array([capacities, tails, heads], np.int32)
    pipes = sp.csr_array((entries[0], tuple(entries[1:])), (2 * n + 2,) * 2)
    spare = pipes - sp.csgraph.maximum_flow(pipes, source, sink).flow
    reached = np.zeros(2 * n + 2, bool)
    reached[sp.csgraph.breadth_first_order(spare > 0, source, return_predecessors=False)] = True
    return reached[n : 2 * n], ~reached[:n]


class Dissection:
    """A new `order` for the `free` rows of a symmetric matrix, and its `fronts`, each after its children.

    `sites` (rows, dim) say where the rows lie, and those with one site stay together. The factor will have
    that many `entries`, and take that `work` in multiply-adds.
    """

    def __init__(self, matrix: Sparse, free: Array, sites: Array) -> None:
        points, groups, sizes = np.unique(sites[free], axis=0, return_inverse=True, return_counts=True)
        ones = np.ones(len(groups))
        members = sp.csr_array((ones, (groups, np.flatnonzero(free))), (len(sizes), len(free)))
        graph = members @ abs(matrix) @ members.T
        graph = sp.csr_array(graph + graph.T)  # an entry of rounding size may have lost its mirror image
        blocks: list[tuple[Array, Array, int]] = []

        def split(part: Array) -> None:
            rows, own, halves = graph[part], part, []
            if sizes[part].sum() > _LEAF and len(part) > 2:
                one, other = _halves(rows[:, part], sizes[part], points[part])
                own, halves = part[~(one | other)], [part[half] for half in (one, other) if half.any()]
            for half in halves:
                split(half)
            blocks.append((own, np.setdiff1d(rows.indices, part), len(halves)))

        split(np.arange(len(sizes)))
        self.order: Array = members[np.concatenate([own for own, _, _ in blocks])].indices
        places, widths = members[:, self.order], np.array([sizes[own].sum() for own, _, _ in blocks])
        self.fronts = [
            Front(stop - width, stop, np.sort(places[around].indices).astype(int), children)
            for (_, around, children), width, stop in zip(blocks, widths, widths.cumsum(), strict=True)
        ]
        heights = np.array([len(front.later) for front in self.fronts], float)
        self.entries = float(widths @ (widths + heights))
        self.work = float(np.sum((widths + heights) ** 3 - heights**3) / 6)
