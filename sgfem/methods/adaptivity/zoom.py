"""Whether an output has a limit, and how small the cells must be for it to begin to settle.

The head a metre from a well changes by the same amount with each halving, as that in the well itself does,
until the cells are smaller than a metre. Only halving them again and again tells the two apart.
"""

import numpy as np

from sgfem.aliases import Array
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.indicators import Indicators
from sgfem.methods.adaptivity.levels import Ladder, Level

_DEPTH = 20  # halvings, to a millionth of the cell
_DIGITS = 1e-11  # no cell is made smaller than this share of the mesh's coordinates
_FOLLOWED, _MOST_FOLLOWED = 0.05, 16  # cells are halved down to this share of the worst, and at most so many
# An output has a limit once two changes in a row are below this share of the largest. Where a well lies in
# its cell makes a factor of up to 7 by itself.
_FALLEN = 1 / 16
_LINGERS = 0.4  # it is slow to settle if a change after the second is above this share of the first


def at_rounding(level: Level, cells: Array | int) -> bool:
    """Whether some of the cells are too small to be halved."""
    return bool(np.min(level.model.space.geometry.sizes[cells]) < _DIGITS * np.abs(level.mesh.p).max())


def _worst(indicators: Array) -> Array:
    """The mask of the cells to follow."""
    cells = np.argsort(-indicators, kind="stable")[:_MOST_FOLLOWED]
    return np.isin(np.arange(len(indicators)), cells[indicators[cells] >= _FOLLOWED * indicators.max()])


def _sources(level: Level) -> Array:
    """The mask of the cells with a point source, which by chance may hardly change in one step."""
    mask, data = np.zeros(level.mesh.nelements, bool), level.model.data
    for entry in data.point_loads:
        mask[data.patches(entry.action, entry.where).cells] = True
    return mask


def zoomed(start: Level, name: str, indicators: Array) -> Level | None:
    """Halve the cells that matter most to an output until it settles, with the inputs at their means.

    Returns the level at which it did, `start` if it does so from the first, and None if it never does.
    """
    before, level, marked, changes = start, start, _worst(indicators), list[float]()
    while len(changes) < 3 or max(changes[-2:]) > _FALLEN * max(changes):
        if len(changes) == _DEPTH or at_rounding(level, marked):
            return None
        before, level = level, level.on(halved(level.mesh, marked))
        ladder = Ladder([before, level], frozen=True)
        # The cells that were cut only for conformity would lead away to where the cells are large.
        children = marked[ancestors_in(before.mesh, level.mesh)]
        own = Indicators(ladder, ladder.solve(0)).of(name)[0] * children
        marked = _worst(own) | (_sources(level) & children)
        changes.append(own[marked].sum())
    return before if max(changes[2:]) > _LINGERS * changes[0] else start
