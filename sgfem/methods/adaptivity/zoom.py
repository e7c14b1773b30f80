"""Whether an output that does not settle has a limit.

The head a metre from a well changes by the same amount with each halving, as that in the well itself does,
until the cells are smaller than a metre. Only halving them again and again tells the two apart.
"""

import numpy as np

from sgfem.aliases import Array
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.indicators import Indicators
from sgfem.methods.adaptivity.levels import Ladder, Level

_DEPTH = 20  # halvings, to a millionth of the cell
_DIGITS = 1e-11  # no cell is made smaller than this share of its coordinates
_FALLEN = 1 / 16  # of the largest change so far. A well's place in its cell alone makes a factor of 3 or so
_FOLLOWED, _MOST_FOLLOWED = 0.05, 16  # cells are halved down to this share of the worst, and at most so many


def zoomed(level: Level, name: str, indicators: Array) -> Level | None:
    """Halve the cells that matter most to an output until it settles. Returns None if it never does."""
    largest = 0.0
    for depth in range(_DEPTH):
        marked = indicators >= max(_FOLLOWED * indicators.max(), np.sort(indicators)[-_MOST_FOLLOWED:][0])
        if level.model.space.geometry.sizes[marked].min() < _DIGITS * np.abs(level.mesh.p).max():
            return None if depth > _DEPTH // 4 else level
        ladder = Ladder([level, level.on(halved(level.mesh, marked))], frozen=True)
        (indicators,) = Indicators(ladder, ladder.solve(0)).of(name)
        largest = max(largest, change := np.sort(indicators)[-_MOST_FOLLOWED:].sum())
        if change <= _FALLEN * largest:
            return level
        level = ladder.levels[1]
    return None
