"""The probability of passing one limit, by the best algorithm that suits the output."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from sgfem.aliases import Array
from sgfem.errors import ConvergenceError
from sgfem.fields.inputs import generator
from sgfem.methods.rare import subsets
from sgfem.methods.rare.averaging import average
from sgfem.methods.rare.design_points import FARTHEST, design_points
from sgfem.methods.rare.limit_state import LimitState
from sgfem.methods.rare.lines import LINES, Lines
from sgfem.methods.workers import Workers

RAREST = 1e-13  # subset simulation follows an event down to this probability
_DOUBT = 10  # the factor by which a pilot's probability may be too small
_WIDE_FLOOR = 1e-5  # what a wide start does not reach by then, it is of no use for
_UNSEEN = 2  # how many times the usual probability a line may have that was not drawn
_LEAST_LINE_TASKS, _LEAST_RUNS = 8, 24  # with fewer, the values do not show their own spread
# These are divided by tolerance². Beyond them lines are no better than subsets, and subsets do not settle.
_MOST_LINE_TASKS, _MOST_RUNS = 4, 30
_HARDLY, _DIGITS = 1e-9, 1e-14  # a change of z that only rounding responds to; and the share that it may blur
_SEARCH, _LINES, _PILOT, _RUNS = range(4)  # the random streams


@dataclass(frozen=True, eq=False)
class Chance:
    """A probability, or if the event was not `reached` a bound on it."""

    method: str
    value: float
    error: float  # the standard error
    nearest: Array  # the likeliest failing z (size,); or the one that came nearest to failing
    ways: int = 1  # to fail, that were told apart
    reached: bool = True


def _stream(state: LimitState, seed: int, purpose: int) -> tuple[int, ...]:
    return seed, int(state.sign > 0), purpose


def _tasks(least: int, most: int, tolerance: float) -> range:
    return range(least, max(4 * least, int(most / tolerance**2)))


def exactly(state: LimitState) -> Chance:
    """The answer for an output that is Gaussian, or not random."""
    origin = np.zeros((state.output.size, 1))
    (margin,), gradient = state.linearised(origin) if len(origin) else (state(origin), origin)
    if not (slope := np.linalg.norm(gradient)):
        return Chance("exact", float(margin > 0), 0.0, origin[:, 0], reached=bool(margin > 0))
    value, tiny = float(ndtr(margin / slope)), float(np.finfo(float).tiny)
    return Chance("exact", max(value, tiny), 0.0, -margin / slope**2 * gradient[:, 0], reached=value > tiny)


def lost_in_rounding(state: LimitState, nearest: Array, tolerance: float, resolution: float) -> bool:
    """Whether the output stays within rounding of the level, over a step that would change the probability.

    Rounding shows in the values at points that all but coincide.
    """
    rng, radius = generator(0), max(float(np.linalg.norm(nearest)), 1.0)
    direction = nearest if nearest.any() else rng.standard_normal(len(nearest))
    step = tolerance / min(radius, FARTHEST) * direction / np.linalg.norm(direction)
    beside = nearest[:, None] + _HARDLY * rng.standard_normal((len(nearest), 8))
    origin, *margins = state(np.column_stack([0 * nearest, nearest + step, nearest - step, beside]))
    jitter = np.median(np.abs(np.diff(margins[2:])))
    return bool(
        abs(max(margins[:2])) <= max(resolution, 10 * jitter, _DIGITS * (abs(origin) + abs(state.level)))
    )


def by_lines(state: LimitState, workers: Workers, tolerance: float, seed: int) -> Chance | None:
    """Line sampling, or None where it cannot be trusted or would not pay."""
    rng, straight = generator(*_stream(state, seed, _SEARCH)), replace(state, told=state.count)
    with suppress(ConvergenceError):  # far out, a coefficient may vary too much to solve with
        points = design_points(straight, rng)
        if points is None:
            return None
        ways = len(points.distances)
        if ways > 1 and points.distances[0] < 0:  # the origin fails, so the lines cannot be shared out
            return None
        lines = Lines(straight, points, tolerance, _stream(state, seed, _LINES))
        if not lines.rehearse(straight, rng):
            return None
        least = max(_LEAST_LINE_TASKS, int(np.ceil(_UNSEEN / tolerance / LINES)))
        tasks = _tasks(least, _MOST_LINE_TASKS, tolerance)
        if (found := average(lines, state, workers, tolerance, tasks)).shortfall(tolerance) <= 1:
            nearest = points.distances[0] * points.directions[:, 0]
            # Lines that all agree do not show the one in as many again that would not.
            error = max(found.error, _UNSEEN / len(found.values) * (state.output.size > 1))
            return Chance("line_sampling", found.mean, error * found.mean, nearest, ways)
    return None


def _from_stages(
    state: LimitState, workers: Workers, tolerance: float, seed: int, pilot: subsets.Pilot
) -> Chance:
    job = subsets.Subsets(state.apart(), pilot.stages, _stream(state, seed, _RUNS))
    before, tasks = state.solves, _tasks(_LEAST_RUNS, _MOST_RUNS, tolerance)
    found = average(job, state, workers, tolerance, tasks)
    # Where the runs agree, as when every sample fails, one sample might have differed.
    value = found.mean or pilot.probability
    error = max(min(found.error, _DOUBT), 1 / max(state.solves - before, len(found.values) * subsets.STATES))
    nearest = subsets.likeliest(state, found.examples, pilot.nearest)
    return Chance("subset_simulation", value, error * value, nearest)


def by_subsets(
    state: LimitState, workers: Workers, tolerance: float, seed: int, floor: float = RAREST
) -> Chance:
    """Subset simulation. An event that it does not reach above the probability `floor` gets a bound."""
    rng = generator(*_stream(state, seed, _PILOT))
    likely = subsets.pilot(state, 1.0, subsets.LIKELY, rng)
    if likely.stages[-1].is_last:
        return _from_stages(state, workers, tolerance, seed, likely)
    if (scale := subsets.widest_scale(state.output.size)) > 1:
        with suppress(ConvergenceError):  # wide inputs may be too much for the solver or the user's function
            wide = subsets.pilot(state, scale, _WIDE_FLOOR, rng)
            if wide.stages[-1].is_last:
                return _from_stages(state, workers, tolerance, seed, wide)
    plain = subsets.pilot(state, 1.0, floor, rng)
    if plain.stages[-1].is_last:
        return _from_stages(state, workers, tolerance, seed, plain)
    bound = min(1.0, _DOUBT * plain.probability)
    return Chance("subset_simulation", bound, bound, plain.nearest, reached=False)
