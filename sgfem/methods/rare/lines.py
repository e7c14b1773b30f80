"""Line sampling. A line z + c·α that enters the event at c has the probability Φ(−c) inside it.

With several design points, each line follows the direction of one of them. It counts only the part of space
in which that one's plane is exceeded furthest, so that the ways to fail add up without overlap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, softmax

from sgfem.aliases import Array
from sgfem.fields.inputs import generator
from sgfem.methods.rare.averaging import Estimates
from sgfem.methods.rare.curvature import Feet
from sgfem.methods.rare.design_points import DesignPoints
from sgfem.methods.rare.limit_state import LimitState

LINES = 32  # in a task
_LONGEST, _STEPS = 2.0, 40  # of the search along a line
_BEYOND, _BEFORE = 5.0, -7.0  # a line that is safe so far past the design point, or fails there, is settled
_BIAS = 0.25  # the share of the tolerance by which the search may leave the probability of a line uncertain
_ROUNDING = 1e-7  # what the linear solves leave uncertain in an entry
_MISLED = 1 / 8  # the share of trials beside an entry that may contradict it, before secants are given up


@dataclass(frozen=True, eq=False)
class Bundle:
    """The lines of one task."""

    owners: Array  # the design point of each
    feet: Array  # (size, lines)
    starts: Array  # the c from which on it counts
    weights: Array


class Lines:
    """What workers run: called with the number of a task, it gives the estimates of its lines."""

    def __init__(
        self, state: LimitState, points: DesignPoints, tolerance: float, stream: tuple[int, ...]
    ) -> None:
        self.state, self.points, self.tolerance, self.stream = state.apart(), points, tolerance, stream
        rng, pairs = generator(*stream), zip(points.directions.T, points.distances, strict=True)
        self._feet = [Feet.at(state, direction, distance, rng) for direction, distance in pairs]
        self._bisecting = False
        # The root guards against wrong first-order probabilities.
        self._shares = softmax(log_ndtr(-points.distances) / 2)

    def _draw(self, rng: np.random.Generator) -> Bundle:
        directions, distances = self.points.directions, self.points.distances
        counts = rng.multinomial(LINES, self._shares)
        owners = np.repeat(np.arange(len(counts)), counts)
        drawn = (law.draw(rng, count) for law, count in zip(self._feet, counts, strict=True))
        feet, weights = map(np.hstack, zip(*drawn, strict=True))
        # Plane i is exceeded by α_i·z − β_i. Along a line, that of its own point grows fastest.
        leads = directions.T @ feet - distances[:, None] + distances[owners]
        gains = (1 - directions.T @ directions[:, owners]).clip(1e-12)
        others = np.arange(len(distances))[:, None] != owners
        starts = np.where(others, leads / gains, -np.inf).max(axis=0).clip(_BEFORE)
        return Bundle(owners, feet, starts, weights / self._shares[owners])

    def _margins(self, state: LimitState, lines: Bundle, at: Array, c: Array) -> Array:
        return state(lines.feet[:, at] + c * self.points.directions[:, lines.owners[at]])

    def _entries(self, state: LimitState, lines: Bundle) -> tuple[Array, Array]:
        """Where each line enters the event, and the likely error of that, by a safeguarded secant method."""
        distances, slopes = self.points.distances[lines.owners], self.points.slopes[lines.owners]
        c, ends, errors = np.maximum(distances, lines.starts), distances.clip(0) + _BEYOND, np.zeros(LINES)
        safe, failing = np.full(LINES, -np.inf), np.full(LINES, np.inf)  # the nearest c of each kind
        last_c, last_g = np.full((2, LINES), np.nan)
        at = np.flatnonzero(c < ends)
        for _ in range(_STEPS):
            if not len(at):
                break
            here = c[at]
            g = self._margins(state, lines, at, here)
            safe[at], failing[at] = np.where(g > 0, safe[at], here), np.where(g > 0, here, failing[at])
            secants = np.where(np.isnan(last_c[at]), slopes[at], (g - last_g[at]) / (here - last_c[at]))
            steps = np.where(g > 0, -_LONGEST, _LONGEST)
            if not self._bisecting:
                np.divide(-g, secants, out=steps, where=np.abs(g) < _LONGEST * secants)
            c[at] = here + steps
            astray = (c[at] < safe[at]) | (c[at] > failing[at])
            astray |= self._bisecting & np.isfinite(failing[at] - safe[at])
            c[at[astray]] = (safe[at[astray]] + failing[at[astray]]) / 2
            c[at] = c[at].clip(lines.starts[at], ends[at])
            # The secant's error is the product of the last two errors, times a curvature that is below 1.
            errors[at] = np.abs(c[at] - here) * np.fmin(np.abs(c[at] - last_c[at]) + astray, 1)
            last_c[at], last_g[at] = here, g
            at = at[errors[at] * (np.abs(c[at]) + 1) > _BIAS * self.tolerance]
        return np.where(c < ends, c, np.inf), errors + _ROUNDING

    def __call__(self, task: int) -> Estimates:
        state, lines = self.state.apart(), self._draw(generator(*self.stream, task))
        entries, errors = self._entries(state, lines)
        bias = np.mean(lines.weights * (ndtr(errors - entries) - ndtr(-entries)))
        if self.points.distances[0] < 0:  # the event is likely, so the weights scatter less on what it leaves
            return Estimates(1 - lines.weights * ndtr(entries), state.solves, bias)
        return Estimates(lines.weights * ndtr(-entries), state.solves, bias)

    def _contradictions(self, state: LimitState, lines: Bundle, entries: Array, offsets: Array) -> float:
        """The share of lines that fail so far before their entries, or in turn are safe so far after them."""
        before = np.arange(LINES) % 2 == 0
        c = np.where(before, entries - offsets, entries + offsets)
        at = np.flatnonzero(np.isfinite(c) & (c > lines.starts))
        return float(np.mean((self._margins(state, lines, at, c[at]) > 0) == before[at])) if len(at) else 1.0

    def rehearse(self, state: LimitState, rng: np.random.Generator) -> bool:
        """Try some lines, and tell whether they enter the event once and stay in it.

        Where g flattens out, as near the end of a law, secants take short steps however far the entry is.
        If they prove to be misled, entries are found by bisection from here on.
        """
        entries, errors = self._entries(state, lines := self._draw(rng))
        if self._contradictions(state, lines, entries, 3 * errors) > _MISLED:
            self._bisecting = True
            entries = self._entries(state, lines)[0]
        far = 4 / np.maximum(self.points.distances[lines.owners], 2)  # the probability falls 50-fold in that
        return not self._contradictions(state, lines, entries, far)
