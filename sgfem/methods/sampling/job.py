"""Samples of a problem on one mesh, or coupled on a fine and a coarse one.

Sample i is lane i mod LANES of batch i div LANES, and a batch has its own random stream. So it depends on the
seed alone: not on the workers, the size of a task, or where a run was resumed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import View
from sgfem.fem.model import Model
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.methods.adaptivity.transfer import interpolation
from sgfem.methods.batches import Batch, BatchSolver
from sgfem.methods.sampling.sobol_points import SobolPoints
from sgfem.methods.sampling.statistics import SampleStatistics
from sgfem.methods.sampling.witness import Witness
from sgfem.outputs.base import Outputs
from sgfem.solutions.moments import Ensemble, Moments
from sgfem.solutions.sampled import SampledSolution
from sgfem.stochastic.inputs import InputMap

# A task is large enough to be worth sending. It is small enough to fit in cache, to be one of several
# that are shared out, and to end soon after an interrupt.
_TASK_VALUES, _FEWEST_TASKS, _MOST_BATCHES = 2**21, 8, 64


def tasks(start: int, stop: int, rows: int) -> Iterator[range]:
    """The solves from `start` to `stop` in whole batches, where each gives that many rows of values."""
    solves = min(_TASK_VALUES // rows, (stop - start) // _FEWEST_TASKS)
    size = LANES * int(np.clip(solves // LANES, 1, _MOST_BATCHES))
    for first in range(start - start % size, stop, size):
        yield range(max(first, start), min(first + size, stop))


def alike(first: Array, second: Array) -> bool:
    """Whether two arrays agree up to what another machine would round differently."""
    return bool(np.abs(first - second).max() <= 1e-7 * np.abs(first).max())


class SamplingJob:
    """What workers run: called with a range of samples, it gives their statistics.

    Those are kept of the fields named in `views`: "fine", with a second model "coarse" and their difference
    "change", and in a random material "fine_stress" and "coarse_stress".
    """

    def __init__(
        self,
        models: Sequence[Model],
        inputs: InputMap,
        outputs: Outputs,
        stream: tuple[int, int],
        keep: float,
        qmc: bool = False,
        probes: Array | None = None,
    ) -> None:
        """`stream` is the seed and the level. Whole realisations are kept up to `keep` bytes."""
        self.models, self.inputs, self.outputs, self.stream = models, inputs, outputs, stream
        for noise in inputs.noises:
            noise.prepare()
        self.solvers = [BatchSolver(model, outputs) for model in models]
        self.witness = Witness(self.solvers[0], inputs, stream[0])
        self.sobol = SobolPoints(inputs, *stream) if qmc else None
        self.views: dict[str, View] = {}
        for name, model in zip(("fine", "coarse"), models, strict=False):
            self.views[name] = model.view
            if model.random_stress:
                self.views[f"{name}_stress"] = model.random_stress
        self.rows = sum(view.space.size for view in self.views.values())
        self.keep = int(keep // (8 * self.rows))
        if len(models) > 1:
            self.views["change"] = models[0].view
            nodal = interpolation(models[1].space, models[0].space)
            self._prolongation = models[0].space.for_components(nodal)
            self._restriction = models[0].data.restriction(models[1].data, nodal)
        self.watched = {
            name: np.zeros(0, int) if probes is None else np.unique(view.at(probes).dofs).astype(int)
            for name, view in self.views.items()
        }

    def __call__(self, samples: range) -> SampleStatistics:
        batches = range(samples.start // LANES, (samples.stop - 1) // LANES + 1)
        normals = self.sobol.normals(batches) if self.sobol else None
        values = {name: np.empty((view.space.size, len(samples))) for name, view in self.views.items()}
        outputs = np.empty((len(self.models), len(self.outputs), len(samples)))
        for batch in batches:
            draws = self.inputs.draw(generator(*self.stream, batch), LANES)
            if self.sobol and normals is not None:
                self.sobol.insert(normals[batch - batches.start], draws)
            own = range(max(samples.start, batch * LANES), min(samples.stop, (batch + 1) * LANES))
            at = slice(own.start - samples.start, own.stop - samples.start)
            for name, rows, solved in zip(("fine", "coarse"), outputs, self._solve(draws, own), strict=False):
                values[name][:, at], rows[:, at] = solved.unknowns, solved.outputs
                if solved.stresses is not None:
                    values[f"{name}_stress"][:, at] = solved.stresses
        if "change" in values:
            values["change"] = values["fine"] - self._prolongation @ values["coarse"]
        return SampleStatistics(
            {name: self._ensemble(name, x, samples) for name, x in values.items()}, (outputs,)
        )

    def _solve(self, draws: list[Array], samples: range) -> Iterator[Batch]:
        """Solve those samples of one batch on each mesh."""
        level = f" of level {self.stream[1]}" if self.stream[1] else ""
        labels, inputs = {i % LANES: f"sample {i}{level}" for i in samples}, self.inputs(draws)
        yield self.solvers[0](inputs, labels)
        for solver in self.solvers[1:]:
            if inputs.data is not None:
                inputs = replace(inputs, data=self._restriction @ inputs.data)
            yield solver(inputs, labels)

    def _ensemble(self, name: str, values: Array, samples: range) -> Ensemble:
        whole = 0 if name == "change" else self.keep - samples.start
        kept = (np.ascontiguousarray(values[:, :whole]),) if whole > 0 else ()
        lane_sums = values @ np.eye(LANES)[np.array(samples) % LANES] if self.sobol else None
        moments, watched = Moments.of(self.views[name].space, values), self.watched[name]
        return Ensemble(moments, kept, watched, (values[watched],), lane_sums)

    def solution(self, statistics: SampleStatistics, name: str = "fine") -> SampledSolution:
        stress = self.solution(statistics, f"{name}_stress") if f"{name}_stress" in self.views else None
        witness = None
        if self.witness.has_jumps and len(self.models) == 1:
            witness = self.witness.batch.unknowns if name == "fine" else self.witness.batch.stresses
        view, ensemble = self.views[name], statistics.fields[name]
        return SampledSolution(view=view, ensemble=ensemble, random_stress=stress, witness=witness)

    def signature(self) -> tuple[str, list[Array]]:
        """What tells this job from another: its options, and numbers that depend on its first batch."""
        first = self(range(LANES))
        arrays = [
            x.ravel() for field in first.fields.values() for x in (field.moments.mean, field.moments.products)
        ]
        sketches = [
            generator(0).random((8, len(x))) @ x for x in (*arrays, self.models[0].space.mesh.p.ravel())
        ]
        options = self.stream, self.inputs.sizes, self.keep, bool(self.sobol), list(self.outputs)
        return repr((options, self.watched["fine"].tolist())), [*sketches, *first.output_values[0]]
