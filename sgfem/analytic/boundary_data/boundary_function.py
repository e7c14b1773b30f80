"""Functions on a boundary: where their features are, and what stands for them far out on a flat one.

A line is searched at 1,000 points for each doubling of the distance from the origin, and a plane at 30,000.
A function must be finite out to 1e15. Endless waves fade into their average after 30 to 2,000 wavelengths.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfc

from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.cells import INNERMOST, ORDER, OUTERMOST, Cells
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.inputs import in_region

# These go by the dimension of the boundary.
_SEARCH_ROUND = {1: 9, 2: 4}  # halvings: 65,000 points on a circle, and 900,000 on a sphere
_SEARCH_FLAT = {1: 6, 2: 2}  # 1,000 points for each doubling of the distance on a line, 28,000 on a plane
_TOLERANCE = {1: 1e-12, 2: 1e-9}  # of the roughness in one cell; smooth functions come out far better
_MORE_CELLS = {1: 2**15, 2: 2**13}  # half a million nodes, and a million
_WINDOW = {1: 1, 2: 4}  # the doublings beyond the first shell of unresolved waves that those cells can fill
_SMOOTH_WINDOW = 5  # the same on a line if the waves have no jumps, so that far longer ones average out too

_SHELLS = np.arange(INNERMOST, OUTERMOST)
_DRAWS = 4096  # in each shell, for its mean


def _fade(distance: Array) -> Array:
    """Fall from 1 to 0, to within 1e-11, between the distances 0.2 and 1."""
    return erfc(12 * (distance - 0.6)) / 2


@dataclass(frozen=True, eq=False)
class Integrand:
    """A function from points to (n, columns), and `cells` in which its features show.

    `twin` should give the same Poisson integrals. On a flat boundary it differs in the far field.
    """

    function: Function
    twin: Function
    cells: Cells

    def resolved(self, cells: Cells, points: Array, feet: Array, more: int | None = None) -> Cells:
        """Halve cells until the function is smooth on them, as far as the Poisson kernel at points cares."""

        def influence(some: Cells) -> Array:
            centres, _, areas = some.balls
            return areas[:, None] / cdist(centres, points) ** (some.dim + 1)

        middle, spread, _ = cells.survey(self.function)
        change = cdist(middle, self.function(feet), "chebyshev") + spread[:, None]
        scales = np.sum(influence(cells) * change, axis=0).clip(1e-200)
        return cells.resolved(
            self.function,
            lambda some: (influence(some) / scales).max(axis=1),
            _TOLERANCE[cells.dim],
            _MORE_CELLS[cells.dim] if more is None else more,
        )


class BoundaryFunction:
    """Some numbers or functions of position, the columns, on the boundary of a transfer's domain."""

    def __init__(self, name: str, columns: Sequence[object], domain: Transfer, costly: bool = False) -> None:
        """Try the columns on the boundary. `costly` ones are searched with a sixteenth of the points."""
        self.name, self.columns, self.domain, self.dim = name, columns, domain, domain.dim - 1
        self._spared = 4 // self.dim if costly else 0
        self._windows: dict[tuple[float, ...], Integrand] = {}
        self(domain.foot(np.random.default_rng(0).standard_normal((5, domain.dim))))

    def __call__(self, points: Array) -> Array:
        """Return the values at points of the boundary, as (n, columns)."""
        name = self.name if self.domain.bounded else f"{self.name}, however far along the boundary,"
        with np.errstate(all="ignore"):  # a formula such as 1/cosh(x) overflows on its way to 0
            return np.stack([in_region(name, column, points) for column in self.columns], axis=1)

    @cached_property
    def whole(self) -> Integrand:
        """The function on a circle or sphere."""
        cells = Cells.round(self.dim, self.domain.radius)
        return Integrand(self, self, cells.searched(self, _SEARCH_ROUND[self.dim] - self._spared))

    @cached_property
    def largest(self) -> float:
        """The largest absolute value on a circle or sphere."""
        return float(np.abs(self(self.whole.cells.rule(ORDER[self.dim])[0])).max())

    @property
    def is_constant(self) -> bool:
        """Whether the function is constant on a circle or sphere, but for rounding or its square root."""
        return bool(np.ptp(self(self.whole.cells.rule(ORDER[self.dim])[0])) <= 1e-7 * self.largest)

    def integrands(self, feet: Array) -> Iterator[tuple[Array, Integrand]]:
        """Yield groups of these boundary points, by their rows, each with the integrand that serves there."""
        if self.domain.bounded:
            yield np.arange(len(feet)), self.whole
            return
        pitch = 2.0**self._reach / 16
        centres, group = np.unique(np.round(feet / pitch) * pitch + 0.0, axis=0, return_inverse=True)
        for index, centre in enumerate(centres):
            if (key := tuple(centre)) not in self._windows:
                self._windows[key] = self._windowed(centre)
            yield np.flatnonzero(group.ravel() == index), self._windows[key]

    def lengths(self, feet: Array) -> Array:
        """Return about how far from each boundary point the function has changed by a tenth."""
        if self.domain.bounded:
            return np.full(len(feet), self.domain.radius)
        distances = 2.0 ** np.arange(INNERMOST - 8, -INNERMOST)
        axes = np.eye(self.dim + 1)[:-1]
        steps = distances[:, None, None] * np.vstack([axes, -axes]) / np.sqrt(2)  # no whole periods
        lengths = np.empty(len(feet))
        for rows in chunks(len(feet), steps.size, 2**18):
            at = feet[rows]
            here, around = self(at), self((at[:, None, None] + steps).reshape(-1, self.dim + 1))
            change = np.abs(around.reshape(len(at), *steps.shape[:2], -1) - here[:, None, None]).max((2, 3))
            enough = 0.1 * np.minimum(np.abs(here).max(axis=1), change.max(axis=1))
            lengths[rows] = distances[np.argmax(change > enough[:, None], axis=1)]
        return np.maximum(lengths, 0.03 * np.abs(feet).max(axis=1))  # positions are rounded too

    @cached_property
    def shell_statistics(self) -> tuple[Array, Array]:
        """The mean and the deviation (shells, columns) at random points between the distances 2^j, 2^(j+1).

        A function that grows too fast to have a Poisson integral is refused.
        """
        rng = np.random.default_rng(0)
        unit = np.c_[rng.standard_normal((_DRAWS, self.dim)), np.zeros(_DRAWS)]
        unit *= (1 + rng.random((_DRAWS, 1))) / np.linalg.norm(unit, axis=1, keepdims=True)
        shells = (self(unit * 2.0**j) for j in _SHELLS)
        rows = [(values.mean(axis=0), values.std(axis=0), np.abs(values).max(axis=0)) for values in shells]
        means, deviations, sizes = np.swapaxes(rows, 0, 1)
        if np.any(sizes[-1] > 2.0 ** (0.95 * 10) * sizes[:-10].max(axis=0)):
            raise InputError(
                f"{self.name} grows like the distance along the boundary, or faster, so its Poisson integral "
                "diverges and the solution is not unique: subtract that growth, or cut it off"
            )
        return means, deviations

    @cached_property
    def _reach(self) -> int:
        """The power of 2 out to which the function is integrated: less than all if it oscillates for ever."""
        halvings = _SEARCH_FLAT[self.dim]
        first = next((j + 1 for j in _SHELLS[::-1] if self._rough_share(j, halvings) < 0.5), INNERMOST)
        smooth = self.dim == 1 and first < OUTERMOST and self._rough_share(first, halvings + 3) == 0
        return int(min(first + (_SMOOTH_WINDOW if smooth else _WINDOW[self.dim]), OUTERMOST - 1))

    def _rough_share(self, shell: int, halvings: int) -> float:
        """Return the share of a shell's cells, halved so often, that do not resolve the function."""
        cells = Cells.flat(self.dim, shell, shell + 1)[2**self.dim :]
        for _ in range(halvings):
            cells = cells.halved()
        middle, spread, rough = cells.survey(self)
        return float(np.mean(rough.max(axis=1) > 1e-9 * (np.abs(middle).max(axis=1) + spread)))

    def _windowed(self, centre: Array) -> Integrand:
        """Let the function fade into its average, far from a centre.

        The Poisson kernel is smooth out there, so it cannot tell waves from their average. The twin fades at
        half the distance, and keeps what shells farther out show of another average.
        """
        means, deviations = self.shell_statistics
        function, _ = self._faded(centre, self._reach)
        nearer, average = self._faded(centre, self._reach - 1)
        farther = self._reach <= _SHELLS
        evident = (np.abs(means - average) > 6 * deviations / np.sqrt(_DRAWS)) & farther[:, None]
        excess = np.where(evident, means - average, 0.0)

        def twin(points: Array) -> Array:
            shell = np.searchsorted(2.0 ** _SHELLS[1:], np.linalg.norm(points, axis=1))
            beyond = np.linalg.norm(points - centre, axis=1, keepdims=True) > 2.0**self._reach
            return np.asarray(nearer(points) + beyond * excess[shell])

        return Integrand(function, twin, Cells.flat(self.dim).searched(function, _SEARCH_FLAT[self.dim]))

    def _faded(self, centre: Array, reach: int) -> tuple[Function, Array]:
        """Return the function that has faded at the distance 2^reach, and the average that it fades into."""

        def share(points: Array) -> Array:
            return _fade(np.linalg.norm(points - centre, axis=1, keepdims=True) / 2.0**reach)

        def side(points: Array) -> Array:
            return np.asarray(points[:, 0] > centre[0])

        def in_the_fringe(points: Array) -> Array:
            return np.asarray(share(points) * (1 - share(points)) * self(points))

        cells = Cells.flat(self.dim, reach - 2, reach).shifted(centre[:-1]).halved().halved()
        total = 2.0 ** (reach * self.dim) * cells.survey(in_the_fringe)[1].max() + 1e-200
        # With no waves to average out, the far field counts for next to nothing.
        more = _MORE_CELLS[self.dim] if reach < OUTERMOST - 2 else 0
        cells = cells.resolved(in_the_fringe, lambda some: some.balls[2] / total, _TOLERANCE[self.dim], more)
        nodes, weights = cells.rule(ORDER[self.dim])
        weights = weights * (share(nodes) * (1 - share(nodes)))[:, 0]
        ahead = side(nodes)
        averages = np.array([np.average(self(nodes[rows]), 0, weights[rows]) for rows in (~ahead, ahead)])
        if self.dim > 1:  # only a line has two separate ends
            averages[:] = averages.mean(axis=0)

        def faded(points: Array) -> Array:
            kept = share(points)
            return np.asarray(kept * self(points) + (1 - kept) * averages[side(points).astype(int)])

        return faded, averages.mean(axis=0)
