"""Which cells to halve."""

from dataclasses import replace

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.estimate import Assessment
from sgfem.methods.adaptivity.indicators import Quantity
from sgfem.methods.adaptivity.levels import Level

_AIM = 0.6  # a step aims at this share of the tolerance, so that no further small one is needed
# The least and the largest share of the indicators that one step marks (Dörfler). Above the second, cells are
# halved that will never need it.
_BULK = 0.3, 0.85
# A singularity would lag behind the smooth parts. So a cell is halved twice if its indicator is this many
# times that of most cells, and is by itself this share of the error that is aimed at.
_FAR_ABOVE, _FAIR_SHARE = 8, 0.1
_NEARLY_ALL = 0.65  # if this share of the cells is marked, conformity would cut most of the others too


def ranked_cells(found: Assessment, quantities: list[Quantity], tolerance: float) -> tuple[Array, Array]:
    """The fewest cells that hold the share of each error that has to go, with the most urgent first.

    Also returns those that stand out so far that they are to be halved twice.
    """
    ranks, twice = [], []
    for quantity in quantities:
        shares, aim = found.indicators[quantity], _AIM * tolerance / found.error(quantity)
        needed = np.clip((1 - aim) / found.contractions[quantity].gain, *_BULK)
        order, before = np.argsort(-shares, kind="stable"), np.empty(len(shares))
        before[order] = np.cumsum(shares[order]) - shares[order]
        ranks.append(before / needed)
        twice.append(shares > max(_FAR_ABOVE * np.quantile(shares, 0.75), _FAIR_SHARE * aim))
    order, marked = np.argsort(np.min(ranks, axis=0), kind="stable"), np.min(ranks, axis=0) < 1
    cells = order if marked.mean() > _NEARLY_ALL else order[: marked.sum()]
    return cells, np.flatnonzero(np.any(twice, axis=0))


def halved_within(level: Level, cells: Array, twice: Array, max_unknowns: int) -> tuple[Mesh, Array]:
    """Halve the cells, or as many of the first as the limit allows. Returns the mesh and those cells."""
    space, every = level.model.data.space, np.arange(level.mesh.nelements)
    cells, twice = (cells, twice) if space.geometry.simplex else (every, every[:0])
    while len(cells):
        mesh = halved(level.mesh, np.isin(every, cells))
        if (again := np.isin(ancestors_in(level.mesh, mesh), np.intersect1d(cells, twice))).any():
            mesh = halved(mesh, again)
        if (size := replace(space, mesh=mesh).size) <= max_unknowns:
            return mesh, cells
        room = max(max_unknowns - level.size, 0) / (size - level.size) if space.geometry.simplex else 0
        # A little less is taken, since conformity is not in proportion.
        cells, twice = cells if len(twice) else cells[: int(0.95 * room * len(cells))], twice[:0]
    return level.mesh, cells
