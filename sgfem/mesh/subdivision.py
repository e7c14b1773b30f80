"""Finding the features of a function that a quadrature rule misses, and cutting patches to follow them.

A piece is a box in the unit cube, which is the reference patch or is collapsed onto it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.mesh.geometry import shape_functions
from sgfem.mesh.quadrature import Patches, Rule, reference_rule

# Takes n cells and a point (n, dim) in each to values (n, c). Each column has a unit of its own.
Profile = Callable[[Array, Array], Array]

# The points that a search looks at: in any function, in one that is constant in most cells and so gives no
# hint of a feature, and in one that is nothing but small features.
GLANCE, _SEARCH, _DEEP_SEARCH = 2**16, 2**20, 2**22
_MOST_IN_A_PATCH = 2**18  # which bounds the memory
_SMALL = 0.01  # the share of the points that small features take up
_WRONG = 0.01  # a rule fails on a patch if its integral is off by this share
_TOLERANCE = 1e-4  # the share of the whole integral that one patch or piece may be in doubt about
_MOST_ROUNDS = 30  # of halving, which a singularity would never end
_MOST_CLUES = 10_000  # from a search; more would only repeat where a large feature lies
_REACH = 1.2  # a piece heeds the clues within this many times its radius
_INSET = 1e-4  # of the corners that a piece is tested at, so that a jump along its side does not count


def _in_boxes(
    patches: Patches, lower: Array, sizes: Array, nodes: Array, weights: Array
) -> tuple[Array, Array]:
    """Carry a rule of the unit cube to boxes in it, and on to the reference patch, as (boxes, q, ·)."""
    t, weights = lower[:, None] + sizes[:, None, None] * nodes, np.outer(sizes**patches.dim, weights)
    if patches.geometry.simplex:
        shrinking = np.cumprod(1 - t, axis=2)[..., :-1]
        t[..., 1:] *= shrinking
        weights *= shrinking.prod(axis=2)
    return t, weights


def _values(profile: Profile, cells: Array, points: Array) -> Array:
    """The profile at points (patches, q, dim), as (c, patches, q)."""
    values = profile(np.repeat(cells, points.shape[1]), points.reshape(-1, points.shape[2]))
    return values.T.reshape(-1, *points.shape[:2])


class Survey(NamedTuple):
    """The values (c, patches, q) of a profile at the same points t (q, d) in each patch."""

    patches: Patches
    t: Array
    weights: Array
    values: Array

    @classmethod
    def at(cls, profile: Profile, patches: Patches, t: Array, weights: Array) -> Self:
        geometry, values = patches.geometry, []
        shared = shape_functions(geometry.element, t)[0] if patches.whole_cells else None
        for at in chunks(len(patches.cells), len(t), 2**15):
            own = patches.take(at)
            if shared is None:
                points = geometry.points(own.cells, own.reference(t))
            else:  # the shape functions would cost more than all the rest
                points = shared @ (geometry.origins[own.cells, None] + geometry.offsets[own.cells])
            values.append(_values(profile, own.cells, points))
        return cls(patches, t, weights / weights.sum(), np.concatenate(values, axis=1))

    @classmethod
    def by_rule(cls, profile: Profile, patches: Patches, degree: int) -> Self:
        """What the rule of that degree sees."""
        return cls.at(profile, patches, *reference_rule(patches.dim, patches.geometry.simplex, degree))

    @classmethod
    def dense(cls, profile: Profile, patches: Patches, count: int) -> Self:
        """What about `count` points see. Lines need fewer, and on facets they cost more."""
        count = count if patches.whole_cells and patches.dim > 1 else count // 16
        across = max(1, round(min(count / len(patches.cells), _MOST_IN_A_PATCH) ** (1 / patches.dim) / 2))
        lower = np.indices([across] * patches.dim).reshape(patches.dim, -1).T / across
        t, weights = _in_boxes(
            patches, lower, np.full(len(lower), 1 / across), *reference_rule(patches.dim, False, 3)
        )
        return cls.at(profile, patches, t.reshape(-1, patches.dim), weights.ravel())

    @property
    def means(self) -> Array:
        """The mean over each patch, as (c, patches)."""
        return self.values @ self.weights

    def clues(self, which: Array) -> tuple[Array, Array]:
        """The points (n, dim) that stand out in some of the patches, with their values (c, n)."""
        values, patches = self.values[:, which], self.patches.take(which)
        gaps = np.abs(values - np.median(values, axis=2, keepdims=True))
        patch, point = np.nonzero(np.any(gaps > _WRONG * gaps.max(axis=2, keepdims=True), axis=0))
        step = len(patch) // _MOST_CLUES + 1
        patch, point = patch[::step], point[::step]
        if not len(patch):
            return np.zeros((0, patches.geometry.dim)), values[:, patch, point]
        own = patches.take(patch)
        points = own.geometry.points(own.cells, own.reference(self.t[point, None]))[:, 0]
        return points, values[:, patch, point]


def _effort(survey: Survey) -> int:
    """The number of points that a profile deserves, by what a survey shows of it."""
    values = survey.values.reshape(len(survey.values), -1)
    usual = np.median(survey.values[:, :, 0], axis=1, keepdims=True)
    gaps = np.abs(values - usual)
    unusual = np.mean(gaps > 1e-9 * gaps.max(axis=1, keepdims=True), axis=1)
    if not values.any() or np.any((unusual > 0) & (unusual < _SMALL)):
        return _DEEP_SEARCH
    flat = np.all(survey.values == survey.values[:, :, :1], axis=(0, 2))
    return _SEARCH if flat.mean() > 0.5 else GLANCE


def search(profile: Profile, patches: Patches) -> Survey:
    """Survey a profile as densely as its looks call for."""
    count, survey = GLANCE, Survey.dense(profile, patches, GLANCE)
    while count < _DEEP_SEARCH and (deserved := _effort(survey)) > count:
        count, survey = deserved, Survey.dense(profile, patches, deserved)
    return survey


@dataclass(frozen=True, eq=False)
class Pieces:
    """Boxes that tile some patches. A patch that is not cut is one box of size 1."""

    patches: Patches
    owners: Array  # (pieces,): positions among the patches
    lower: Array  # (pieces, d)
    sizes: Array  # (pieces,)

    @classmethod
    def whole(cls, patches: Patches) -> Self:
        count = len(patches.cells)
        return cls(patches, np.arange(count), np.zeros((count, patches.dim)), np.ones(count))

    def take(self, which: Array) -> "Pieces":
        return Pieces(self.patches, self.owners[which], self.lower[which], self.sizes[which])

    def halved(self) -> "Pieces":
        corners = np.array(list(product((0.0, 0.5), repeat=self.patches.dim)))
        lower = (self.lower[:, None] + self.sizes[:, None, None] * corners).reshape(-1, self.patches.dim)
        return Pieces(
            self.patches, self.owners.repeat(len(corners)), lower, self.sizes.repeat(len(corners)) / 2
        )

    def joined(self, other: "Pieces") -> "Pieces":
        owners, sizes = np.append(self.owners, other.owners), np.append(self.sizes, other.sizes)
        return Pieces(self.patches, owners, np.vstack([self.lower, other.lower]), sizes)

    def _placed(self, nodes: Array, weights: Array) -> Rule:
        boxes = _in_boxes(self.patches, self.lower, self.sizes, nodes, weights)
        return self.patches.take(self.owners).place(*boxes)

    def gauss(self, degree: int) -> Rule:
        """A product of Gauss rules on each piece."""
        return self._placed(*reference_rule(self.patches.dim, False, degree))

    def corners(self) -> Rule:
        """The rule of the corners and the centre of each piece, which shows whether an edge crosses it."""
        nodes = np.array([*product((_INSET, 1 - _INSET), repeat=self.patches.dim), [0.5] * self.patches.dim])
        return self._placed(nodes, np.full(len(nodes), 1 / len(nodes)))

    def rules(self, degree: int) -> list[tuple[Array, Rule]]:
        """Return pairs of the owners of some pieces and a rule on those, as good as one of that degree."""
        whole, halves = self.owners[self.sizes == 1], self.take(self.sizes == 0.5)
        small = self.take(self.sizes < 0.5)
        rules = [(whole, self.patches.take(whole).rule(degree))] if len(whole) else []
        return rules + [(x.owners, x.gauss(own)) for x, own in ((halves, degree), (small, 3)) if len(x.sizes)]


def _followed(profile: Profile, pieces: Pieces, clues: Array, clue_values: Array) -> Pieces:
    """Halve the pieces until the profile is nearly constant on each.

    The points of a piece may all miss a feature. So it must also agree with the `clues` near it, which are
    points with known values: those of the search, and the extremes in each piece that has been halved.
    """
    rule = pieces.corners()
    points, weights, values = rule.points, rule.weights, _values(profile, rule.cells, rule.points)
    for _ in range(_MOST_ROUNDS):
        centres = points.mean(axis=1)
        radii = _REACH * np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)
        distances, nearest = KDTree(clues).query(centres, np.arange(min(8, len(clues))) + 1)
        near = np.where(distances < radii[:, None], clue_values[:, nearest], values[:, :, :1])
        doubt = np.ptp(np.concatenate([values, near], axis=2), axis=2) * weights.sum(axis=1)
        rough = np.any(doubt > _TOLERANCE * np.sum(np.abs(values) * weights, axis=(1, 2))[:, None], axis=0)
        if not rough.any():
            break
        highest, lowest = values.max(axis=2, keepdims=True), values.min(axis=2, keepdims=True)
        telling = ((values == highest) != (values == lowest)).any(axis=0) & rough[:, None]
        clues, clue_values = np.vstack([clues, points[telling]]), np.hstack([clue_values, values[:, telling]])
        halves = pieces.take(rough).halved()
        pieces, rule = pieces.take(~rough).joined(halves), halves.corners()
        points, weights = np.vstack([points[~rough], rule.points]), np.vstack([weights[~rough], rule.weights])
        values = np.concatenate([values[:, ~rough], _values(profile, rule.cells, rule.points)], axis=1)
    return pieces


def subdivide(profile: Profile, survey: Survey, degree: int) -> Pieces:
    """Cut the surveyed patches where the rule of that degree fails to integrate the profile."""
    patches, whole = survey.patches, Pieces.whole(survey.patches)
    plain, middles = Survey.by_rule(profile, patches, degree), patches.rule(1)
    masses = np.abs(survey.values) @ survey.weights * middles.weights[:, 0]
    errors = np.abs(survey.means - plain.means) * middles.weights[:, 0]
    allowed = np.maximum(_WRONG * masses, _TOLERANCE * masses.sum(axis=1, keepdims=True))
    failed = np.any(errors > allowed, axis=0)
    if not failed.any():
        return whole
    points, values = zip(survey.clues(failed), plain.clues(failed), strict=True)
    if not len(clues := np.vstack(points)):
        return whole
    # A feature may reach unseen into the neighbours.
    near = KDTree(clues).query(middles.points[:, 0])[0] < patches.geometry.sizes[patches.cells]
    return whole.take(~near).joined(_followed(profile, whole.take(near), clues, np.hstack(values)))
