"""Telling a fixed quantity from a random one whose samples all happen to be alike.

An indicator may be 0 in every sample, and no sample may have a rare jump. So one more batch is solved, in
which every noise acts. An output function counts as random if anything that it reads varies there.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import SgfemError
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.methods.adaptivity.readings import Watcher
from sgfem.methods.batches import Batch, BatchSolver
from sgfem.outputs.base import Functional, Name, OutputFunction, resolution
from sgfem.outputs.realisation import Realisation
from sgfem.solutions.realisations import scattered
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.noise import Jumps

_LABELS = dict.fromkeys(range(LANES), "a trial sample")


class Witness:
    """That batch. It is solved only if there are jumps, or an output function has one value throughout."""

    def __init__(self, solver: BatchSolver, inputs: InputMap, seed: int) -> None:
        self._solver, self._inputs, self._seed = solver, inputs, seed
        self.has_jumps = any(isinstance(noise, Jumps) for noise in inputs.noises)

    def _solve(self, outputs: dict[Name, Functional | OutputFunction]) -> Batch:
        rng, solver = generator(self._seed, 0, 0), copy(self._solver)
        solver.outputs, draws = outputs, self._inputs.draw(rng, LANES)
        for input, xi in zip(self._inputs.inputs, draws, strict=True):
            if isinstance(input, Jumps):  # normal numbers, as strong as one jump at least
                xi[:] = rng.standard_normal(xi.shape) / np.sqrt(min(input.exposure.sum(), 1.0))
        return solver(self._inputs(draws), _LABELS)

    @cached_property
    def _linear(self) -> dict[Name, Functional]:
        return {name: x for name, x in self._solver.outputs.items() if isinstance(x, Functional)}

    @cached_property
    def batch(self) -> Batch:
        """Its unknowns and its linear outputs."""
        return self._solve(dict(self._linear))

    def _reads_random_values(self, name: Name, function: OutputFunction) -> bool:
        readings = []

        def watch(u: Realisation) -> float:
            watcher = Watcher(function)
            watcher(u)
            readings.append(np.concatenate([[], *map(np.ravel, watcher.values)]))
            return 0.0

        try:
            with np.errstate(all="ignore"):
                self._solve({name: watch})
        except SgfemError:  # it did not fail on the samples, so it is not the same in all
            return True
        return len(set(map(len, readings))) > 1 or bool(scattered(np.array(readings)).any())

    def varies(self, name: Name, samples: Array) -> bool:
        """Whether an output is random although these samples of it are all alike."""
        if scattered(samples) or not self._inputs.inputs:
            return False
        if not isinstance(output := self._solver.outputs[name], Functional):
            return self._reads_random_values(name, output)
        if not self.has_jumps:
            return False
        values = self.batch.outputs[list(self._linear).index(name)]
        noise = resolution(values) + output.resolution(self._solver.model, self.batch.unknowns[:, :1])
        return bool(np.ptp(values) > noise)

    def on_demand(self, name: Name, samples: Array) -> bool | Callable[[], bool]:
        """The same, but put off where it would call a user's function, which may be collecting samples."""
        answer = partial(self.varies, name, samples)
        return answer() if name in self._linear or scattered(samples) else answer
