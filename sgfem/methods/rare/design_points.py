"""The design points of an event: the places on g = 0 that are locally nearest to the origin.

Each is one way to fail. They are sought from many starts side by side, by the iteration of Hasofer, Lind,
Rackwitz and Fiessler, with the line search of Zhang and Der Kiureghian.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from sgfem.aliases import Array
from sgfem.methods.rare.limit_state import LimitState

FARTHEST = 12.0  # no design point is sought beyond this distance, where the probability is 2e-33
_LONGEST, _SHORTEST = 4.0, 1e-3  # a step outwards; and the share of a step at which a line search gives up
_SETTLED = 0.1  # a step so short turns the direction by too little to matter
_SAME = 1.0  # lines through one point also find what lies this far beside it
_STEPS = 40
_PROBE = 2.0  # the distance at which a logarithm is tried against a straight line
_RANDOM_STARTS, _FEW_VARIABLES = 7, 8  # with few variables, each of them is a start too
# Several ways to fail suggest more, so rounds of new starts go on until so many have found none.
# Beyond the most, they are likely to be a continuum, such as a weak spot that may lie anywhere.
_FRUITLESS, _MOST_WAYS = 3, 8
_NEGLIGIBLE = np.log(1e-5)  # a first-order probability this far below the largest; they are off by up to 100


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """The points β·α, from the likeliest on."""

    directions: Array  # (size, m): the unit vectors α, along which g rises
    distances: Array  # (m,): β, which is negative if the origin fails
    slopes: Array  # (m,): |∇g| there


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("nk,nk->k", first, second)


def _norms(columns: Array) -> Array:
    return np.sqrt(_dots(columns, columns))


def _units(columns: Array) -> Array:
    """Those of the columns that are not zero, with the length 1."""
    lengths = _norms(columns)
    return columns[:, lengths > 0] / lengths[lengths > 0]


def straighten(state: LimitState) -> None:
    """Let g follow log Q, if that is straighter than Q on the way from the origin to the level."""
    plain = state.apart()
    (margin,), gradient = plain.linearised(np.zeros((state.output.size, 1)))
    middle, slope = state.level + state.sign * margin, _norms(gradient)[0]
    if middle * state.level > 0 and slope > 0:
        rise = (plain(-np.sign(margin) * _PROBE * gradient / slope)[0] - margin) * state.sign / middle
        straight = -np.sign(margin) * state.sign * _PROBE * slope / middle
        if rise > -1 and abs(np.log1p(rise) - straight) < abs(rise - straight):
            state.knee = min(abs(middle), abs(state.level)) / 4
    state.count(plain.solves)


class Iterates(NamedTuple):
    """Points z (size, k), each with the plane normal·z = distance on which the linearised g is 0."""

    z: Array
    normals: Array
    distances: Array
    margins: Array
    slopes: Array  # |∇g|; where that is 0, the plane means nothing

    @classmethod
    def at(cls, state: LimitState, z: Array) -> Self:
        margins, gradients = state.linearised(z)
        slopes = np.nan_to_num(_norms(gradients), posinf=0.0)
        divisors = np.where(slopes > 0, slopes, np.inf)
        return cls(z, gradients / divisors, (_dots(gradients, z) - margins) / divisors, margins, slopes)

    def take(self, kept: Array) -> Self:
        return type(self)(*(x[..., kept] for x in self))

    def steps(self, reach: float) -> Array:
        """To the point of each plane that is nearest to the origin, or as far that way as can be trusted."""
        longest = np.minimum(_norms(self.z) + _LONGEST, reach + 1)
        return self.normals * self.distances.clip(-longest, longest) - self.z


def _advanced(state: LimitState, here: Iterates, shares: Array, reach: float) -> tuple[Iterates, Array]:
    """The iterates after those shares of their steps, where that helps, and the shares to try next."""
    steps = here.steps(reach)
    there = Iterates.at(state, here.z + shares * steps)
    # A short step lowers |z|²/2 + penalty·|g|, if the penalty exceeds |z|/|∇g|.
    penalty = 2 * np.maximum(_norms(here.z), np.abs(here.distances)) / here.slopes
    before, after = (_dots(x.z, x.z) / 2 + penalty * np.abs(x.margins) for x in (here, there))
    better = (after < before) & (there.slopes > 0)
    # On a strongly curved surface full steps swing to and fro. The secant finds the share that ends that.
    shrinking = 1 - _dots(steps, there.steps(reach)) / _dots(steps, steps)
    shares = np.where(better, np.minimum(shares / shrinking.clip(0.5, 4), 1), shares / 2)
    return Iterates(*(np.where(better, new, old) for new, old in zip(there, here, strict=True))), shares


def _duplicates(targets: Array, known: Array) -> Array:
    """Which targets lie near a known point, or near an earlier target."""
    points = np.hstack([known, targets])
    products = points.T @ points
    near = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products < _SAME**2
    kept = list(range(known.shape[1]))
    for j in range(known.shape[1], len(near)):
        kept += [] if near[j, kept].any() else [j]
    return ~np.isin(np.arange(known.shape[1], len(near)), kept)


class Search:
    """The design points found so far. It is `unsettled` if some start led near the origin, but to none."""

    def __init__(self, state: LimitState) -> None:
        self.state, self.unsettled = state, False
        self.directions, self.distances = np.zeros((state.output.size, 0)), np.zeros(0)
        self.slopes = np.zeros(0)

    @property
    def _reach(self) -> float:
        """The distance beyond which a further way to fail does not matter."""
        nearest = self.distances.min(initial=FARTHEST)
        return min(FARTHEST, np.sqrt(max(nearest, 0.0) ** 2 - 2 * _NEGLIGIBLE))

    def descend(self, z: Array) -> None:
        """Go from each start z (size, k) to a design point, unless it joins another on the way."""
        here, shares = Iterates.at(self.state, z), np.ones(z.shape[1])
        for _ in range(_STEPS):
            steps = here.steps(reach := self._reach)
            alive = (here.slopes > 0) & (shares > _SHORTEST)
            alive[alive] = ~_duplicates((here.z + steps)[:, alive], self.directions * self.distances)
            settled = _norms(steps) < _SETTLED
            found = here.take(alive & settled & (np.abs(here.distances) < reach + 1))
            self.directions = np.hstack([self.directions, found.normals])
            self.distances = np.r_[self.distances, found.distances]
            self.slopes = np.r_[self.slopes, found.slopes]
            if not (going := alive & ~settled).any():
                return
            here, shares = _advanced(self.state, here.take(going), shares[going], reach)
        self.unsettled |= bool(np.any((here.margins > 0) | (np.abs(here.distances) < self._reach)))

    def points(self) -> DesignPoints | None:
        if self.unsettled or not len(self.distances):
            return None
        order = np.argsort(self.distances)
        order = order[log_ndtr(-self.distances[order]) > log_ndtr(-self.distances.min()) + _NEGLIGIBLE]
        return DesignPoints(self.directions[:, order], self.distances[order], self.slopes[order])


def _other_ways(state: LimitState, main: Array, gradients: Array) -> Array:
    """Unit vectors along which the event may come about otherwise than along `main`, each with both signs.

    They are that itself, each input alone, and what the gradients of some samples have across it.
    """
    size, spans, units = state.output.size, state.output.spans, _units(gradients)
    if size <= _FEW_VARIABLES:
        alone = np.eye(size)
    else:
        owners = np.repeat(np.eye(len(spans)), [at.stop - at.start for at in spans], axis=0)
        alone = owners * (main + units.sum(axis=1))[:, None] if len(spans) > 1 else owners[:, :0]
    across = units - np.outer(main, main @ units)
    others = _units(np.hstack([alone, across[:, _norms(across) > 1e-6]]))
    return np.hstack([-main[:, None], others, -others])


def design_points(state: LimitState, rng: np.random.Generator) -> DesignPoints | None:
    """The ways to fail that matter. None if the search does not settle, or keeps finding more."""
    straighten(state)
    search, size = Search(state), state.output.size

    def gradients() -> Array:
        return state.linearised(rng.standard_normal((size, _RANDOM_STARTS)))[1]

    sampled = gradients()
    search.descend(np.hstack([np.zeros((size, 1)), _units(sampled)]))
    main, radius = np.zeros(size), _LONGEST
    if first := search.points():
        main, radius = first.directions[:, 0], abs(first.distances[0]) + 1
    ways, fruitless = 1, 0
    while True:
        starts = radius * _other_ways(state, main, sampled)
        search.descend(starts[:, ~_duplicates(starts, search.directions * radius)])
        points = search.points()
        if points is None or len(points.distances) > _MOST_WAYS:
            return None
        ways, fruitless = len(points.distances), fruitless + 1 if len(points.distances) <= ways else 0
        if ways == 1 or fruitless == _FRUITLESS:
            return points
        sampled = gradients()
