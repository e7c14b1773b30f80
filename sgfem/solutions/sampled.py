"""Solutions that are known through samples, on one mesh or on several."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.evaluation import View
from sgfem.fem.roughness import require_moments
from sgfem.linalg.lanes import LANES
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.linear import LinearSolution
from sgfem.solutions.modes import CovarianceRoot
from sgfem.solutions.moments import Ensemble
from sgfem.solutions.on_mesh import inner_products
from sgfem.solutions.quasi_random import quasi_random_error
from sgfem.solutions.realisations import Realisations
from sgfem.solutions.tails import telescoped_exceedance

_CURE = "raise `keep`, or name the points as `probes`"
_MULTILEVEL_CURE = "ask for an output, or use MonteCarlo"
_NOISE = 1e-7  # a deviation below this share of the largest mean may come from the linear solves


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledSolution(LinearSolution):
    """The result of `MonteCarlo`. Mean and variance use all samples, and other statistics the kept ones."""

    ensemble: Ensemble
    witness: Array | None = None  # (unknowns, ·): solutions in which all jumps act, if there are any

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.ensemble.moments.mean)

    def _variance(self, p: Array) -> Array:
        space, moments = self.view.space, self.ensemble.moments
        return in_chunks(lambda at: moments.variance(space, self._probe(at)), space.dofs.shape[1] ** 2, p)

    def _standard_error(self, p: Array, of: str) -> Array:
        count, sums = self.ensemble.moments.count, self.ensemble.lane_sums
        if of == "std":  # as for independent samples, which quasi-random ones do no worse than
            return in_chunks(self._std_error, self._width(), p)
        if sums is None:
            return np.sqrt(self._variance(p) / count)

        def error(points: Array) -> Array:
            means = self._probe(points)(sums) / np.bincount(np.arange(int(count)) % LANES)
            return quasi_random_error(np.moveaxis(means, 2, 0), self._stored(points), count)

        return in_chunks(error, LANES + self._width(), p)

    def _std_error(self, p: Array) -> Array:
        values = self._stored(p)
        if len(values) < 2:
            raise self._refusal("realisations at these points", _CURE)
        return Realisations(values).std_error * np.sqrt(len(values) / self.ensemble.moments.count)

    def _stored(self, p: Array) -> Array:
        """Return the stored realisations (count, points, c): all of them if the points are watched."""
        probe, ensemble = self._probe(p), self.ensemble
        if len(p) and np.isin(probe.matrix.indices, ensemble.watched).all():
            matrix, samples = probe.matrix[:, ensemble.watched], ensemble.histories
        else:
            matrix, samples = probe.matrix, ensemble.kept
        values = np.hstack([np.zeros((matrix.shape[0], 0)), *(matrix @ part for part in samples)])
        return values.T.reshape(values.shape[1], *probe.weights.shape[:2])

    def cross(self, other: Self, p: Array, q: Array) -> Array:
        first, second = self._stored(p), other._stored(q)
        count = min(len(first), len(second))
        first, second = self._enough(first[:count]), second[:count]
        return inner_products(*(np.moveaxis(x - x.mean(axis=0), 0, 2) for x in (first, second))) / (count - 1)

    def realisations(self, p: Array) -> Realisations:
        return Realisations(self._enough(self._stored(p)))

    def varies(self, p: Array) -> Array:
        return super().varies(p) if self.witness is None else self._differ(p, self.witness)

    def _enough(self, values: Array) -> Array:
        """Return stored realisations, with a warning if they are not all that were drawn."""
        count = self.ensemble.moments.count
        if len(values) < 2:
            raise self._refusal("realisations at these points", _CURE)
        if len(values) < count:
            warn(
                f"this answer rests on the {len(values):,} of {count:,} realisations that were kept: {_CURE}"
            )
        return values

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        values = self._stored(p)
        if n > len(values):
            cure = f"draw more samples, {_CURE}"
            raise self._refusal(f"{n} different realisations, only {len(values)}", cure)
        return values[rng.choice(len(values), n, replace=False)]

    def _width(self) -> int:
        return sum(part.shape[1] for part in self.ensemble.kept)

    def _root(self) -> CovarianceRoot:
        self.tolerant().realisations(self.mesh.p.T)  # for its warning if only some are kept
        kept = np.hstack(self.ensemble.kept)
        return CovarianceRoot((kept - kept.mean(axis=1, keepdims=True)) / np.sqrt(kept.shape[1] - 1))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultilevelSolution(LinearSolution):
    """The result of `Multilevel`.

    Each statistic is that of the coarsest level plus, for each finer one, its change on shared samples.
    """

    fine: tuple[SampledSolution, ...]
    coarse: tuple[SampledSolution, ...]  # from level 1 on
    changes: tuple[SampledSolution, ...]  # of fine − coarse, from level 1 on; none for a random stress

    def _telescope(self, statistic: Callable[[SampledSolution], Array]) -> Array:
        """Return the sum of a statistic over the fine levels, less that over the coarse ones."""
        return np.asarray(sum(map(statistic, self.fine)) - sum(map(statistic, self.coarse)))

    def with_view(self, view: View) -> Self:
        def alike(side: tuple[SampledSolution, ...]) -> tuple[SampledSolution, ...]:
            own = (replace(view, space=x.view.space, material=x.view.material) for x in side)
            return tuple(map(SampledSolution.with_view, side, own))

        derived = super().with_view(view)
        return replace(derived, fine=alike(self.fine), coarse=alike(self.coarse), changes=alike(self.changes))

    def _mean(self, p: Array) -> Array:
        return self._flat(self._telescope(lambda x: x.mean(p)))

    def _variance(self, p: Array) -> Array:
        self._probe(p)  # for its refusal on white noise
        variance = self._telescope(lambda x: x.variance(p))
        if np.any(variance < -((_NOISE * np.abs(self.mean(p)).max(initial=0.0)) ** 2)):
            warn(
                "the levels give a negative variance at some of these points, which is returned as 0: they "
                f"have too few samples for it. Lower the tolerance, {_MULTILEVEL_CURE}"
            )
        return self._flat(variance).clip(0)

    def cross(self, other: Self, p: Array, q: Array) -> Array:
        for solution, points in ((self, p), (other, q)):
            require_moments(solution.rough, solution.view, solution.view.at(points))
        fine, coarse = zip(self.fine, other.fine, strict=True), zip(self.coarse, other.coarse, strict=True)
        return np.asarray(sum(u.cross(v, p, q) for u, v in fine) - sum(u.cross(v, p, q) for u, v in coarse))

    def _shared(self, other: Self, p: Array, q: Array) -> Array:
        raise self._refusal("covariance with another solve", "use MonteCarlo or Galerkin for both")

    def probabilities(self, p: Array, level: Array) -> tuple[Array, Array]:
        def found(points: Array, bar: Array) -> Array:
            fine, coarse = (
                [x.realisations(points).values for x in side] for side in (self.fine, self.coarse)
            )
            return np.stack(telescoped_exceedance(fine, coarse, bar, self.fine[0].varies(points)))

        values, doubtful = in_chunks(found, 2 * sum(x._width() for x in self.fine), p, level)
        return values, doubtful > 0

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self.fine[-1].draw(p, n, rng)

    def realisations(self, p: Array) -> Realisations:
        raise self._refusal("one set of realisations for this question", _MULTILEVEL_CURE)

    def _standard_error(self, p: Array, of: str) -> Array:
        if of == "std":
            raise self._refusal("standard error of a deviation", _MULTILEVEL_CURE)
        if len(self.changes) < len(self.coarse):
            raise self._refusal("standard error of a random stress", _MULTILEVEL_CURE)
        return self._flat(np.sqrt(sum(x.standard_error(p) ** 2 for x in (self.fine[0], *self.changes))))
