"""The root that draws blocks of points in turn, each by one small dense product."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sgfem.aliases import Array
from sgfem.fields.sampling.ordering import Blocks
from sgfem.fields.sampling.roots import Root, by_panels
from sgfem.linalg.lanes import LANES, block, compiled, load, prefetch, splat, store

TILE = 4  # rows of a product that are summed at once, which is enough to keep the arithmetic units busy
_FADED = 1e-6  # the weight of a point in another, below which a rough field need not follow it further


@dataclass(frozen=True, eq=False)
class BlockRoot(Root):
    """The members of each block are a regression on its neighbours plus noise: A·[neighbours; `scale`·ξ].

    `firsts`, `starts` and `pools` are as in `Blocks`. `weights` holds each A (members, pool) in turn. They
    may be single precision; the sums never are, so R is linear to rounding. Each row (i, j) of `repeats` says
    that point i is in no block, and is point j again. The last `hidden` points help to draw the others, and
    are no rows of R. The members take the variables in turn, starting that many before the end.
    """

    firsts: Array
    starts: Array
    pools: Array
    weights: Array
    repeats: Array
    scale: float
    hidden: int = 0
    error: float = 0.0

    def __post_init__(self) -> None:
        # The compiled sweeps check no bounds, and the members may come from a damaged file.
        members, lengths = np.diff(self.firsts), np.diff(self.starts)
        points = self.rows + self.hidden
        if not (
            len(members) == len(lengths) > 0
            and self.firsts[0] == self.starts[0] == 0
            and np.all((members > 0) & (members <= lengths))
            and self.starts[-1] == len(self.pools)
            and np.sum(members * lengths) == len(self.weights)
            and 0 <= self.hidden <= points
            and self.repeats.shape[1:] == (2,)
            and all(0 <= x.min(initial=0) <= x.max(initial=0) < points for x in (self.pools, self.repeats))
        ):
            raise ValueError("the members of a block root do not fit together")

    @property
    def size(self) -> int:
        return int(self.firsts[-1])

    @property
    def rows(self) -> int:
        return self.size + len(self.repeats) - self.hidden

    def apply(self, xi: Array) -> Array:
        def sweep(panel: Array, x: Array) -> None:
            self._sweep(_forward, panel, x)
            x[self.repeats[:, 0]] = x[self.repeats[:, 1]]

        return by_panels(sweep, xi, self.size, self.rows + self.hidden)[: self.rows]

    def transpose(self, v: Array) -> Array:
        return self._transpose(v, 0.0)

    def some_rows(self, units: Array) -> Array:
        return self._transpose(units, _FADED if self.weights.dtype == np.float32 else 0.0)

    def _transpose(self, v: Array, negligible: float) -> Array:
        def sweep(panel: Array, out: Array) -> None:
            x = block(self.rows + self.hidden)
            x[: self.rows] = panel
            np.add.at(x, self.repeats[:, 1], x[self.repeats[:, 0]])
            self._sweep(partial(_backward, negligible), out, x)

        return by_panels(sweep, v, self.rows, self.size)

    @cached_property
    def _largest(self) -> int:
        """The size of the largest pool, with room for a tile that reaches beyond it."""
        return int(np.diff(self.starts).max()) + TILE

    def _sweep(self, sweep: Callable[..., None], variables: Array, x: Array) -> None:
        blocks, most = Blocks(self.firsts, self.starts, self.pools), self._largest
        scratch = np.zeros(most**2), block(most), block(most)
        sweep(blocks, self.weights, self.scale, -self.hidden % self.size, variables, x, *scratch)


@compiled
def subtract_product(
    a: Array,
    a_at: tuple[int, int, int],
    x: Array,
    x_at: tuple[int, int],
    y: Array,
    y_at: tuple[int, int],
    count: int,
) -> None:
    """Take Σ_k a[r, k]·x[k], for k < `count`, from y[r], for TILE rows r.

    `a` is a flat array of numbers, and x and y are arrays of vectors. Each comes with the position of its
    first entry, and the step along each index.
    """
    (at, down, across), (source, step), (target, gap) = a_at, x_at, y_at
    y0, y1 = load(y, target), load(y, target + gap)
    y2, y3 = load(y, target + 2 * gap), load(y, target + 3 * gap)
    for k in range(count):
        vector, first = load(x, source + k * step), at + k * across
        y0 -= splat(a[np.uint64(first)]) * vector  # unsigned indices are not tested for wrapping around
        y1 -= splat(a[np.uint64(first + down)]) * vector
        y2 -= splat(a[np.uint64(first + 2 * down)]) * vector
        y3 -= splat(a[np.uint64(first + 3 * down)]) * vector
    store(y, target, y0)
    store(y, target + gap, y1)
    store(y, target + 2 * gap, y2)
    store(y, target + 3 * gap, y3)


@compiled
def _negated(weights: Array, out: Array) -> None:
    for k in range(len(weights)):
        out[k] = -weights[k]


@compiled
def _forward(
    blocks: Blocks,
    weights: Array,
    scale: float,
    variable: int,
    xi: Array,
    x: Array,
    minus_a: Array,
    given: Array,
    drawn: Array,
) -> None:
    """Set the panel x = R·ξ, except in repeated points.

    The first member takes that `variable`. The last three arguments are scratch.
    """
    (firsts, starts, pools), at = blocks, 0
    for b in range(len(firsts) - 1):
        members, size = firsts[b + 1] - firsts[b], starts[b + 1] - starts[b]
        neighbours, own = size - members, starts[b + 1] - members
        for k in range(neighbours):
            store(given, k, load(x, pools[starts[b] + k]))
        for k in range(members):
            store(given, neighbours + k, splat(scale) * load(xi, variable))
            variable = variable + 1 if variable + 1 < len(xi) else 0
            store(drawn, k, splat(0.0))
        _negated(weights[at : at + members * size], minus_a)
        at += members * size
        ahead, stop = starts[b + 1], starts[min(b + 2, len(firsts) - 1)]
        share = (stop - ahead) * TILE // members + 1
        for i in range(0, members, TILE):
            for k in range(ahead, min(ahead + share, stop)):  # the next pool arrives while this one is used
                prefetch(x, pools[k])
            ahead += share
            # A member takes no noise from later ones.
            count = min(neighbours + i + TILE, size)
            subtract_product(minus_a, (i * size, size, 1), given, (0, 1), drawn, (i, 1), count)
        for k in range(members):
            store(x, pools[own + k], load(drawn, k))


@compiled
def _backward(
    negligible: float,
    blocks: Blocks,
    weights: Array,
    scale: float,
    variable: int,
    out: Array,
    x: Array,
    minus_a: Array,
    given: Array,
    drawn: Array,
) -> None:
    """Set the panel out = Rᵀ·x, and overwrite x. The last three are scratch."""
    (firsts, starts, pools), at = blocks, len(weights)
    for b in range(len(firsts) - 2, -1, -1):
        members, size = firsts[b + 1] - firsts[b], starts[b + 1] - starts[b]
        neighbours, own = size - members, starts[b + 1] - members
        at -= members * size
        for k in range(members):
            store(drawn, k, load(x, pools[own + k]))
            store(out, (variable + firsts[b] + k) % len(out), splat(0.0))
        if not _any(drawn, members, negligible):  # as in most blocks when x picks a few points
            continue
        _negated(weights[at : at + members * size], minus_a)
        for k in range(size):
            store(given, k, load(x, pools[starts[b] + k]) if k < neighbours else splat(0.0))
        for i in range(0, size, TILE):
            subtract_product(minus_a, (i, 1, size), drawn, (0, 1), given, (i, 1), members)
        for k in range(neighbours):
            store(x, pools[starts[b] + k], load(given, k))
        for k in range(members):
            store(out, (variable + firsts[b] + k) % len(out), splat(scale) * load(given, neighbours + k))


@compiled
def _any(panel: Array, rows: int, negligible: float) -> bool:
    """Return whether the first rows of a panel have an entry that is not negligible, or is NaN."""
    found = False
    for row in range(rows):
        for lane in range(LANES):
            found |= not abs(panel[row, lane]) <= negligible
    return found
