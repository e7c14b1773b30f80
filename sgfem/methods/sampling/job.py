"""Samples of a problem on one mesh, or coupled on a fine and a coarse one.

Sample i is lane i mod LANES of batch i div LANES, and a batch has its own random stream. So it depends on the
seed alone: not on the workers, the size of a task, or where a run was resumed.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from sgfem.aliases import Array
from sgfem.fem.evaluation import View
from sgfem.fem.model import Model
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.methods.batches import BatchSolver
from sgfem.outputs.scalars import Output
from sgfem.solutions.moments import Ensemble, Moments
from sgfem.solutions.sampled import SampledSolution
from sgfem.stochastic.inputs import germs_of, is_germ, realise
from sgfem.stochastic.noise import Jumps, noises_of
from sgfem.stochastic.variables import stress_rows

_SOBOL_DIMENSIONS = 256  # further normals matter little, and are pseudo-random


def alike(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() <= 1e-7 * np.abs(first).max())


@dataclass(frozen=True, eq=False)
class Tally:
    """What is kept of consecutive samples: of each field, and of the outputs as (models, outputs, ·)."""

    fields: dict[str, Ensemble]
    outputs: tuple[Array, ...]

    @property
    def count(self) -> int:
        return self.fields["fine"].moments.count

    def packed(self) -> "Tally":
        """With its many small arrays joined."""
        fields = {
            name: replace(
                field,
                kept=(np.hstack(field.kept),) if len(field.kept) > 64 else field.kept,
                histories=(np.hstack(field.histories),),
            )
            for name, field in self.fields.items()
        }
        return Tally(fields, (np.concatenate(self.outputs, axis=2),))


class Sampling:
    """The job that workers run: called with a range of samples, it gives their tally."""

    def __init__(
        self,
        models: Sequence[Model],
        outputs: dict[Any, Any],
        seed: int,
        keep: float,
        level: int = 0,
        modes: int | None = None,
        qmc: bool = False,
        probes: Array | None = None,
    ) -> None:
        self.models, self.stream, fine = models, (seed, level), models[0]
        self.views: dict[str, View] = {}
        for name, model in zip(("fine", "coarse"), models, strict=False):
            self.views[name] = model.view
            if stress_rows(model):
                self.views[f"{name}_stress"] = model.view.stress(random=True)
        self.watched = {
            name: np.zeros(0, int) if probes is None else np.unique(view.at(probes).dofs).astype(int)
            for name, view in self.views.items()
        }
        self.rows = sum(view.space.size for view in self.views.values())
        self.keep = int(keep // (8 * self.rows))
        self.functions = [name for name, output in outputs.items() if not isinstance(output, Output)]
        self.solvers = [BatchSolver(model, outputs) for model in models]
        self.germs = [germ.truncated(modes) if modes else germ for germ in germs_of(models)]
        self.noises = [
            n for input in fine.data.random if not is_germ(input) for n in noises_of(fine.data, input, modes)
        ]
        self.sizes = [germ.size for germ in self.germs] + [noise.size for noise in self.noises]
        if len(models) > 1:
            nodal = fine.space.from_coarser(models[1].space)
            totals = sp.eye_array(len(fine.data.surface_loads))
            self.prolongation = fine.space.for_components(nodal)
            self.restriction = sp.block_diag(
                [fine.data.space.for_components(nodal).T] * 3 + [totals], format="csr"
            )
            self.views["change"], self.watched["change"] = fine.view, self.watched["fine"]
        self.engines = None
        if qmc:
            from scipy.stats.qmc import Sobol

            self.quasi = [min(size, _SOBOL_DIMENSIONS // len(self.sizes)) for size in self.sizes]
            self.engines = [
                Sobol(max(sum(self.quasi), 1), rng=generator(seed, level, lane, 0)) for lane in range(LANES)
            ]

    def tasks(self, start: int, stop: int) -> Iterator[range]:
        """Large enough to be worth sending, and small enough to share out and to fit in cache."""
        size = LANES * int(np.clip(min(2**21 // self.rows, (stop - start) // 8) // LANES, 1, 64))
        for first in range(start - start % size, stop, size):
            yield range(max(first, start), min(first + size, stop))

    def _quasi_normals(self, batches: range) -> Array:
        """(batches, dimensions, LANES): batch b is point b of each lane's scrambled sequence."""
        points = []
        for engine in deepcopy(self.engines) or ():
            # The first point apart, because scipy warns of a first draw that is not a power of two.
            first = (engine.fast_forward(batches.start) if batches.start else engine).random(1)
            points.append(np.vstack([first, engine.random(len(batches) - 1)]))
        return ndtri(np.stack(points, axis=2) + 2.0**-31)

    def _inputs(self, batch: int, quasi: Array | None) -> tuple[list[Array | None], Array | None]:
        rng = generator(*self.stream, batch)
        sources = zip((*self.germs, *self.noises), self.sizes, strict=True)
        draws = [
            s.draw(rng, LANES) if isinstance(s, Jumps) else rng.standard_normal((n, LANES))
            for s, n in sources
        ]
        if quasi is not None:
            leading = np.split(quasi, np.cumsum(self.quasi))
            for source, draw, part in zip((*self.germs, *self.noises), draws, leading, strict=False):
                if not isinstance(source, Jumps):
                    draw[: len(part)] = part
        values = [
            germ.values(germ.base(germ.standardised(draw)))
            for germ, draw in zip(self.germs, draws, strict=False)
        ]
        coefficients, data = realise(self.germs, values, self.models)
        for noise, draw in zip(self.noises, draws[len(self.germs) :], strict=True):
            data = noise.apply(draw) + (0 if data is None else data)
        return coefficients, data

    def __call__(self, samples: range) -> Tally:
        batches = range(samples.start // LANES, (samples.stop - 1) // LANES + 1)
        quasi = self._quasi_normals(batches) if self.engines else [None] * len(batches)
        values = {name: np.empty((view.space.size, len(samples))) for name, view in self.views.items()}
        outputs = np.empty((len(self.models), len(self.solvers[0].outputs), len(samples)))
        for batch, normals in zip(batches, quasi, strict=True):
            own = range(max(samples.start, batch * LANES), min(samples.stop, (batch + 1) * LANES))
            labels = {
                i % LANES: f"sample {i}" + (f" of level {self.stream[1]}" if self.stream[1] else "")
                for i in own
            }
            at = slice(own.start - samples.start, own.stop - samples.start)
            coefficients, data = self._inputs(batch, normals)
            for name, solver, G, rows in zip(
                ("fine", "coarse"), self.solvers, coefficients, outputs, strict=False
            ):
                solved = solver(
                    G, data if name == "fine" or data is None else self.restriction @ data, labels
                )
                values[name][:, at], rows[:, at] = solved.unknowns, solved.outputs
                if solved.stresses is not None:
                    values[f"{name}_stress"][:, at] = solved.stresses
        if "change" in values:
            values["change"] = values["fine"] - self.prolongation @ values["coarse"]
        return Tally({name: self._ensemble(name, part, samples) for name, part in values.items()}, (outputs,))

    def _ensemble(self, name: str, values: Array, samples: range) -> Ensemble:
        whole = 0 if name == "change" else self.keep - samples.start
        kept = (np.ascontiguousarray(values[:, :whole]),) if whole > 0 else ()
        lane_sums = (
            values @ (np.array(samples)[:, None] % LANES == np.arange(LANES)) if self.engines else None
        )
        watched = self.watched[name]
        return Ensemble(
            Moments.of(self.views[name].space, values), kept, watched, (values[watched],), lane_sums
        )

    def merged(self, earlier: Tally | None, later: Tally) -> Tally:
        if earlier is None:
            return later
        fields = {
            name: field.merged(later.fields[name], self.views[name].space)
            for name, field in earlier.fields.items()
        }
        return Tally(fields, earlier.outputs + later.outputs)

    def solution(self, tally: Tally, name: str = "fine") -> SampledSolution:
        stress = self.solution(tally, f"{name}_stress") if f"{name}_stress" in self.views else None
        return SampledSolution(view=self.views[name], ensemble=tally.fields[name], random_stress=stress)

    def confirms(self, tally: Tally | None) -> bool:
        """Whether the user's output functions give the tally's values on its kept realisations.

        Two indicators of rare events agree on the first batch, so the signature cannot tell them apart.
        """
        if tally is None or not (parts := tally.fields["fine"].kept):
            return True
        stresses = tally.fields["fine_stress"].kept if "fine_stress" in tally.fields else [None] * len(parts)
        stored, solver = np.concatenate(tally.outputs, axis=2)[0], self.solvers[0]
        for row, name in enumerate(solver.outputs):
            if name in self.functions:
                values = np.concatenate(
                    [solver.reread(name, *part) for part in zip(parts, stresses, strict=True)]
                )
                if not alike(values, stored[row, : len(values)]):
                    return False
        return True

    def signature(self) -> dict[str, Any]:
        """What tells this job from another: its options, and numbers that depend on its first batch."""
        tally = self(range(LANES))
        fields = (
            x for field in tally.fields.values() for x in (field.moments.mean, field.moments.products.ravel())
        )
        numbers = [
            generator(0).random((8, len(x))) @ x for x in (*fields, self.models[0].space.mesh.p.ravel())
        ]
        options = self.stream, self.sizes, self.keep, bool(self.engines), list(self.solvers[0].outputs)
        return {
            "options": repr((options, self.watched["fine"].tolist())),
            "numbers": numbers + list(tally.outputs[0][0]),
        }
