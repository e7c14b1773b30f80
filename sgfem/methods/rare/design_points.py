"""The design points of an event: the places on g = 0 that are locally nearest to the origin.

Each is one way to fail. They are sought from many starts side by side, by the iteration of Hasofer, Lind,
Rackwitz and Fiessler, with the line search of Zhang and Der Kiureghian.
"""

from dataclasses import dataclass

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
_NEGLIGIBLE = np.log(1e-5)  # a first-order probability this far below the largest; they are off by up to 100


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """The points β·α, from the likeliest on."""

    directions: Array  # (size, m): the unit vectors α, along which g rises
    distances: Array  # (m,): β, which is negative if the origin fails
    slopes: Array  # (m,): |∇g| there


def _norms(columns: Array) -> Array:
    return np.sqrt(np.einsum("nk,nk->k", columns, columns))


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


def _nearest_on_plane(z: Array, g: Array, gradients: Array) -> tuple[Array, Array]:
    """The unit normal and the signed distance of each plane on which the linearised g is 0."""
    slopes = _norms(gradients)
    return gradients / slopes, (np.einsum("nk,nk->k", gradients, z) - g) / slopes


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
        g, gradients = self.state.linearised(z)
        shares = np.ones(len(g))  # of the full step
        for _ in range(_STEPS):
            alive = np.isfinite(slopes := _norms(gradients)) & (slopes > 0) & (shares > _SHORTEST)
            z, g, gradients, shares = (x[..., alive] for x in (z, g, gradients, shares))
            normals, distances = _nearest_on_plane(z, g, gradients)
            radii, slopes = _norms(z), _norms(gradients)
            longest = np.minimum(radii + _LONGEST, self._reach + 1)
            steps = normals * distances.clip(-longest, longest) - z
            settled = _norms(steps) < _SETTLED
            new = ~_duplicates(z + steps, self.directions * self.distances)
            found = new & settled & (np.abs(distances) < longest)
            self.directions = np.hstack([self.directions, normals[:, found]])
            self.distances = np.r_[self.distances, distances[found]]
            self.slopes = np.r_[self.slopes, slopes[found]]

            going = new & ~settled
            z, g, gradients, shares, steps = (x[..., going] for x in (z, g, gradients, shares, steps))
            if not going.any():
                return
            # A step must lower |z|²/2 + penalty·|g|, which it can if the penalty exceeds |z|/|∇g|.
            penalty = 2 * np.maximum(radii, np.abs(distances))[going] / slopes[going]
            tried = z + shares * steps
            margins, slants = self.state.linearised(tried)
            before, after = (_norms(x) ** 2 / 2 + penalty * np.abs(y) for x, y in ((z, g), (tried, margins)))
            better = (after < before) & (_norms(slants) > 0)
            z[:, better], g[better], gradients[:, better] = (
                tried[:, better],
                margins[better],
                slants[:, better],
            )
            shares = np.where(better, np.minimum(2 * shares, 1), shares / 2)
        self.unsettled |= bool(np.any((g > 0) | (np.abs(distances[going]) < self._reach)))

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
    """The ways to fail that matter, or None if the search does not settle."""
    straighten(state)
    search, samples = Search(state), rng.standard_normal((state.output.size, _RANDOM_STARTS))
    gradients = state.linearised(samples)[1]
    search.descend(np.hstack([np.zeros((len(samples), 1)), _units(gradients)]))
    if (first := search.points()) is None:
        main, radius = np.zeros(len(samples)), _LONGEST
    else:
        main, radius = first.directions[:, 0], abs(first.distances[0]) + 1
    starts = radius * _other_ways(state, main, gradients)
    search.descend(starts[:, ~_duplicates(starts, search.directions * radius)])
    return search.points()
