"""Many adaptive integrals at once, of functions that may jump or oscillate."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError

# The rule has nodes at the ends of a panel, so that no jump can hide between two panels.
_NODES = chebpts2(25)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, 24))
_WEIGHTS = (2 / (1 - np.arange(0, 25, 2) ** 2)) @ _TO_SERIES[::2]
_MOST_PANELS = 200_000  # at one time, which bounds the memory

Integrand = Callable[[Array, Array], Array]


def integrals(f: Integrand, lower: Array, upper: Array, pieces: int) -> Array:
    """Return ∫ f(x, i) dx from lower[i] to upper[i], for each i, to about 1e-10 of ∫|f|.

    f takes x (panels, nodes) and i (panels, 1). Each range starts as `pieces` equal panels.
    """
    batches = (np.arange(part.start, part.stop) for part in chunks(len(lower), pieces, 4096))
    return np.concatenate([_batch(f, which, lower[which], upper[which], pieces) for which in batches])


def _batch(f: Integrand, which: Array, lower: Array, upper: Array, pieces: int) -> Array:
    """Integrate the numbers `which` together, by halving the panels that are not yet resolved."""
    owner = np.repeat(np.arange(len(which)), pieces)
    half = (upper - lower)[owner] / (2 * pieces)
    centre = lower[owner] + half * np.tile(2 * np.arange(pieces) + 1, len(which))
    total, scale = np.zeros(len(which), dtype=complex), np.zeros(len(which))
    for _ in range(60):  # more halvings would pass the resolution of a float
        if not len(owner):
            return total
        if len(owner) > _MOST_PANELS:
            break
        values = half[:, None] * f(centre[:, None] + half[:, None] * _NODES, which[owner, None])
        scale = np.maximum(scale, np.bincount(owner, np.abs(values) @ _WEIGHTS, len(which)))
        # A panel is done when the last four terms of its Chebyshev series are negligible.
        done = np.abs(values @ _TO_SERIES[-4:].T).sum(axis=1) <= 1e-12 * scale[owner] + 1e-300
        np.add.at(total, owner[done], values[done] @ _WEIGHTS)
        owner, half = np.repeat(owner[~done], 2), np.repeat(half[~done] / 2, 2)
        centre = np.repeat(centre[~done], 2) + half * np.resize([-1, 1], len(half))
    if len(which) > 1:  # alone, each may fit
        singles = np.arange(len(which))[:, None]
        return np.concatenate([_batch(f, which[i], lower[i], upper[i], pieces) for i in singles])
    raise ConvergenceError(
        "an integral over the noise did not converge, because its integrand is singular or oscillates "
        "too fast: use a smaller u, a smoother rate or more damping"
    )
