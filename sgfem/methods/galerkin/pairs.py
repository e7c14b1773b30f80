"""The jobs that solve mirrored pairs of samples: for the pilot, and for the remainder of a given chaos."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import consecutive
from sgfem.fem.evaluation import View
from sgfem.fem.model import Model
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.methods.batches import BatchSolver
from sgfem.methods.expansions import Expansion
from sgfem.methods.sampling.statistics import SampleStatistics
from sgfem.solutions.control_variate import pair_means
from sgfem.solutions.moments import Ensemble, Moments
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.split import Split


def field_rows(model: Model) -> dict[str, tuple[View, slice]]:
    """The unknown and the random stress, each with its place among the stacked values of a sample."""
    views = {"fine": model.view} | ({"fine_stress": model.random_stress} if model.random_stress else {})
    places = consecutive([view.space.size for view in views.values()])
    return dict(zip(views, zip(views.values(), places, strict=True), strict=True))


@dataclass(frozen=True, eq=False)
class Pairs:
    """Solved samples as columns: the stacked unknowns, stresses and outputs, and the leading variables."""

    values: Array
    normals: Array


@dataclass(frozen=True, eq=False)
class PairJob:
    """Called with a range of whole batches of samples, it solves them. Each batch has its own stream."""

    solver: BatchSolver
    split: Split
    seed: int

    def __call__(self, samples: range) -> Pairs:
        values, normals = [], []
        for first in samples[::LANES]:
            inputs, leading = self.split.mirrored_pairs(generator(self.seed, 0, first // LANES))
            values.append(
                self.solver(inputs, {lane: f"sample {first + lane}" for lane in range(LANES)}).stacked
            )
            normals.append(leading)
        return Pairs(np.hstack(values), np.hstack(normals))


@dataclass(frozen=True, eq=False)
class TruncatedJob:
    """Called with leading variables (·, LANES), it gives those rows of the truncated problem's solutions."""

    solver: BatchSolver
    kept: InputMap
    rows: Array

    def __call__(self, normals: Array) -> Array:
        inputs = self.kept([normals[at] for at in consecutive(self.kept.sizes)])
        return self.solver(inputs, dict.fromkeys(range(LANES), "a truncated sample")).stacked[self.rows]


class RemainderJob:
    """Called with a range of samples, it gives their statistics beside those of the chaos.

    For each field these are the ensembles of u, of the chaos g, and of the pairs' means of u − g. In place
    of the outputs stand the `watched` rows of all samples, followed by their leading variables.
    """

    def __init__(self, pairs: PairJob, chaos: Expansion, watched: Array, keep: int) -> None:
        self.pairs, self.chaos, self.watched, self.keep = pairs, chaos, watched, keep
        self._fields = field_rows(pairs.solver.model)
        self.views = {
            name + part: view for name, (view, _) in self._fields.items() for part in ("", "_chaos", "_rest")
        }
        self.rows = 2 * sum(view.space.size for view, _ in self._fields.values())

    def __call__(self, samples: range) -> SampleStatistics:
        return self.statistics(self.pairs(samples), samples.start)

    def statistics(self, solved: Pairs, first: int) -> SampleStatistics:
        """The statistics of solved samples, of which the first has that number."""
        weights = self.pairs.split.weights(solved.normals)
        polynomials, fields, nothing = self.chaos.basis.at_normals(solved.normals), {}, np.zeros(0, int)
        for (name, (view, at)), chaos in zip(
            self._fields.items(), (self.chaos.unknowns, self.chaos.stresses), strict=False
        ):
            u, g = solved.values[at], chaos @ polynomials
            parts = {
                "": (u, weights),
                "_chaos": (g, weights),
                "_rest": (pair_means(u - g), weights[::2] ** 2),
            }
            for part, (values, own) in parts.items():
                kept = (
                    (np.ascontiguousarray(u[:, : self.keep - first]),)
                    if not part and first < self.keep
                    else ()
                )
                fields[name + part] = Ensemble(
                    Moments.of(view.space, values, own), kept, nothing, (values[nothing],), None
                )
        return SampleStatistics(fields, (np.vstack([solved.values[self.watched], solved.normals])[None],))
