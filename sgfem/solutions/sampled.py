"""Solutions that are known through samples, on one mesh or on several."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.evaluation import View
from sgfem.linalg.lanes import LANES
from sgfem.solutions.empirical import in_blocks, quantiles, replicate_error
from sgfem.solutions.moments import Ensemble
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realised import RealisedSolution

_CURE = "raise `keep`, or name the points as `probes`"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledSolution(RealisedSolution):
    ensemble: Ensemble

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.ensemble.moments.mean)

    def _variance(self, p: Array) -> Array:
        space, moments = self.view.space, self.ensemble.moments
        return in_blocks(lambda at: moments.variance(space, self._probe(at)), space.dofs.shape[1] ** 2, p)

    def standard_error(self, p: ArrayLike) -> Array:
        """Of the mean."""
        at, count, sums = self._points(p), self.ensemble.moments.count, self.ensemble.lane_sums
        if sums is None:
            return self._shaped(np.sqrt(self._variance(at) / count))
        means = self._probe(at)(sums) / np.bincount(np.arange(count) % LANES)
        return self._shaped(replicate_error(np.moveaxis(means, 2, 0)))

    def _stored(self, p: Array) -> Array:
        probe, ensemble = self._probe(p), self.ensemble
        if len(p) and np.isin(probe.matrix.indices, ensemble.watched).all():
            matrix, samples = probe.matrix[:, ensemble.watched], ensemble.histories
        else:
            matrix, samples = probe.matrix, ensemble.kept
        values = np.hstack([np.zeros((matrix.shape[0], 0)), *(matrix @ part for part in samples)])
        return values.T.reshape(values.shape[1], *probe.weights.shape[:2])

    def _realisations(self, p: Array) -> Array:
        values, count = self._stored(p), self.ensemble.moments.count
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
            raise self._refusal(
                f"{n} different realisations, only {len(values)}", f"draw more samples, {_CURE}"
            )
        return values[rng.choice(len(values), n, replace=False)]

    def _width(self) -> int:
        return sum(part.shape[1] for part in self.ensemble.kept)

    def _root(self) -> Array:
        self._tolerant()._realisations(self.mesh.p.T)  # for its warning if only some are kept
        kept = np.hstack(self.ensemble.kept)
        return (kept - kept.mean(axis=1, keepdims=True)) / np.sqrt(kept.shape[1] - 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultilevelSolution(MeshSolution):
    """Each statistic is that of the coarsest level plus, for each finer one, its change on shared samples."""

    fine: tuple[SampledSolution, ...]
    coarse: tuple[SampledSolution, ...]  # from level 1 on
    changes: tuple[SampledSolution, ...]  # of fine − coarse, from level 1 on; none for a random stress

    def _telescope(self, statistic: str, *points: Array) -> Array:
        fine, coarse = (
            sum(getattr(x, statistic)(*points) for x in side) for side in (self.fine, self.coarse)
        )
        return np.asarray(fine - coarse)

    def _derived(self, view: View) -> Self:
        def alike(levels: tuple[SampledSolution, ...]) -> tuple[SampledSolution, ...]:
            return tuple(
                x._derived(replace(view, space=x.view.space, elastic=x.view.elastic)) for x in levels
            )

        return replace(
            super()._derived(view),
            fine=alike(self.fine),
            coarse=alike(self.coarse),
            changes=alike(self.changes),
        )

    def _mean(self, p: Array) -> Array:
        return self._telescope("_mean", p)

    def _variance(self, p: Array) -> Array:
        self._probe(p)
        return self._telescope("_variance", p).clip(0)

    def _covariance(self, p: Array, q: Array) -> Array:
        self._probe(np.vstack([p, q]))
        return self._telescope("_covariance", p, q)

    def _exceedance(self, p: Array, level: Array) -> Array:
        return self._telescope("_exceedance", p, level).clip(0, 1)

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self.fine[-1]._sample(p, n, rng)

    def _realisations(self, p: Array) -> Array:
        raise self._refusal(
            "one set of realisations for this question", "ask for an output, or use MonteCarlo"
        )

    def _quantile(self, p: Array, q: Array) -> Array:
        return quantiles(self._realisations(p), q)

    def standard_error(self, p: ArrayLike) -> Array:
        """Of the mean, without the bias of the finest mesh."""
        if len(self.changes) < len(self.coarse):
            raise self._refusal("standard error of a random stress", "ask for an output, or use MonteCarlo")
        return np.sqrt(sum(level.standard_error(p) ** 2 for level in (self.fine[0], *self.changes)))
