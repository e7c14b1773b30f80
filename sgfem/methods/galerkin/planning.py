"""How much of a problem the chaos should carry.

A pilot of mirrored pairs says how many samples the tolerance would take with the present chaos, and how
many of those are due to missing terms and to dropped modes. The terms or the modes then grow, for as long as
`costs` says that this saves more sampling than it takes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sgfem import checks, progress
from sgfem.aliases import Array
from sgfem.chaos.indices import IndexSet, total_degree
from sgfem.errors import ConvergenceError
from sgfem.linalg.lanes import LANES, padded
from sgfem.methods.batches import BatchSolver
from sgfem.methods.expansions import Expansion
from sgfem.methods.galerkin.control import Control, Reading, places_of, watched_rows
from sgfem.methods.galerkin.costs import Outlook, Prices
from sgfem.methods.galerkin.coupled import CoupledSystem, galerkin_memory
from sgfem.methods.galerkin.gauges import Gauge, gauges_of
from sgfem.methods.galerkin.pairs import PairJob, Pairs, TruncatedJob
from sgfem.methods.sampling.job import tasks
from sgfem.methods.workers import Workers
from sgfem.outputs.base import Functional, Name
from sgfem.solutions.control_variate import plain
from sgfem.stochastic.closure import effective
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.split import Split
from sgfem.stochastic.variables import GaussianData, Variables

PILOT = 8 * LANES  # samples; fewer do not tell their own error to a factor of 2
# An error is aimed this far below the tolerance. Twice the tolerance is then 2.7 standard errors.
AIM = 0.75

_MODES = 1, 2, 4, 8, 24, 56, 120, 248, 504  # with the spare directions, the later ones fill whole panels
_FIRST_VARIABLES = 24  # at most: with mirrored pairs, few modes and many terms do best
# Modes that drop a share d of the variance leave about the error d/2 in one sample. If that asks for more
# samples than this, the first pilot has more than 8 modes, since it would only have to be solved again.
_ROUGH = 400
_MORE_DEGREES = 4  # in one step; many more terms at once would overshoot, and rounding grows with the degree
_GROWTH = 1.5, 6  # of the terms in one step. Less does not repay a new solve, and more is a guess.
_FEWEST_TERMS = 3 * LANES  # after a step; fewer take nearly as long
_RATES = 1.0, 4.0  # the power of the terms with which the samples fall, on rough fields and on the smoothest
_MODES_LEAVE = 0.3  # the share of the samples for dropped modes that remains after a step in the modes
# The tolerance of the linear solver, in those of the run, and the factor by which it reduces the residual of
# the last chaos. What it leaves is sampled too, and need only be below what the missing terms leave. But a
# reaction feels the residual itself, and one that a balance nearly fixes varies very little beside that.
_LOOSE, _FOR_REACTIONS = (3.0, 0.2), (0.01, 0.003)


@dataclass(frozen=True, eq=False)
class Limits:
    """What the user asked for and allows."""

    tolerance: float
    memory: float
    samples: int


class Planner:
    """The chaos of one problem as it grows, with the pilot samples that judge it."""

    def __init__(
        self, solver: BatchSolver, inputs: InputMap, closure: str, seed: int, limits: Limits, workers: Workers
    ) -> None:
        self.solver, self.model, self.closure, self.seed = solver, solver.model, closure, seed
        self.limits, self.workers = limits, workers
        self.history: list[dict[str, float]] = []
        self.obstacle = ""  # why the chaos stopped growing, if it would still have paid
        # An output that is not linear has no chaos, and is left to the samples.
        nothing = Functional(np.zeros(self.model.space.size))
        self.outputs: Mapping[Name, Functional] = {
            name: x if isinstance(x, Functional) else nothing for name, x in solver.outputs.items()
        }
        copies = sum(field.copies for field in inputs.fields)
        self.step = max(
            i for i, modes in enumerate(_MODES[:4]) if i == 0 or modes * copies <= _FIRST_VARIABLES
        )
        self.split = Split.empty(inputs).extended(self.model, self.outputs, _MODES[self.step], _MODES[3])
        dropped = max((1 - (field.captured or 0.0) for field in self.split.kept.fields), default=0.0)
        rough = self._samples(dropped / 2, 1) > _ROUGH and _MODES[self.step + 1] * copies <= _FIRST_VARIABLES
        if rough and self._room(self._growth) > PILOT:
            self.step += 1
            self.split = self.split.extended(self.model, self.outputs, _MODES[self.step], _MODES[3])
        self._take(self.split)
        self.gauges = gauges_of(self.job, plain(self.pilot.values))
        self.watched = watched_rows(self.gauges)

    def _take(self, split: Split) -> None:
        """Set up the Galerkin system in the leading variables of a split, and solve its pilot samples."""
        self.split, self.kept = split, split.kept
        if self.closure == "effective":
            self.kept = replace(
                split.kept,
                fields=effective(self.model, split.whole.fields, split.kept.fields, split.whole.noises),
            )
        self.variables = Variables(self.kept.fields, GaussianData(self.kept.noises, 0.0))
        self.system = CoupledSystem(self.model, self.variables, self.outputs)
        self.job = PairJob(self.solver, split, self.seed)
        self._truncated: Array | None = None
        self._last: Outlook | None = None  # of the last chaos in these variables
        work = list(tasks(0, PILOT, self.model.space.size))
        with progress.bar("pilot samples", PILOT, "sample") as bar:
            solved = []
            for pairs in self.workers.results(self.job, work):
                solved.append(pairs)
                bar.update(pairs.values.shape[1])
        self.pilot = Pairs(np.hstack([x.values for x in solved]), np.hstack([x.normals for x in solved]))
        self.weights = split.weights(self.pilot.normals)

    def plan(self) -> Control:
        """Grow the chaos for as long as that pays."""
        terms = total_degree(self.variables.count, 1)
        cure = "Raise `memory`, or use MonteCarlo."
        checks.require_memory(
            self._memory(len(terms)), "the smallest chaos of this problem", cure, self.limits.memory
        )
        control = self._solve(terms, None)
        while (larger := self._step(control)) is not None:
            control = larger
        return control

    def _step(self, control: Control) -> Control | None:
        """Record what a chaos reaches, and return a larger one if that pays and can be had."""
        tolerance, chaos = self.limits.tolerance, control.chaos
        readings = control.readings(
            self.pilot.values[self.watched], self.pilot.normals, self.weights, tolerance
        )
        error = max(reading.relative for reading in readings)
        by_terms, by_modes = (error, 0.0) if error <= AIM * tolerance else self._causes(control, readings)
        self.history.append(facts_of(chaos, readings) | {"terms_error": by_terms, "modes_error": by_modes})
        now = self._last = self._outlook(chaos, readings, by_terms, by_modes)
        staying, affordable = float(now.sampling(now.terms)), self.limits.samples / now.prices.solving
        if _GROWTH[0] * now.terms > affordable:
            self.obstacle = "a larger chaos would cost more than that"
            return None

        # With more modes, the same error takes more terms: about as many as there are pairs of variables.
        wider = replace(now, terms=round(self._growth**2 * now.terms), for_modes=_MODES_LEAVE * now.for_modes)
        options = []
        for grow, outlook, room, pilots in (
            (self._more_terms, now, self._room(1.0), 0.0),
            (self._more_modes, wider, self._room(self._growth), 1.5 * PILOT),  # with the truncated samples
        ):
            count, cost = outlook.best(_GROWTH[0] * now.terms, min(affordable, room))
            options.append((cost + pilots, count, grow))
        for cost, count, grow in sorted(options, key=lambda option: option[0]):
            if cost < staying and (larger := grow(control, readings, count)) is not None:
                return larger
        return None

    @property
    def _growth(self) -> float:
        """The factor by which the next step raises the modes."""
        return _MODES[min(self.step + 1, len(_MODES) - 1)] / _MODES[self.step]

    def _samples(self, error: float, solved: int = PILOT) -> float:
        """The samples that the tolerance takes, if those that were solved leave that error."""
        return solved * (error / (AIM * self.limits.tolerance)) ** 2

    def _outlook(
        self, chaos: Expansion, readings: list[Reading], by_terms: float, by_modes: float
    ) -> Outlook:
        count, for_terms, rate = len(chaos.basis.terms), self._samples(by_terms), _RATES[0]
        if (last := self._last) and min(last.for_terms, for_terms) > 0:
            rate = np.clip(np.log(last.for_terms / for_terms) / np.log(count / last.terms), *_RATES)
        least = max([PILOT] + [self._samples(x.relative) for x in readings if not self._has_chaos(x.gauge)])
        matrices = any(field.copies > 1 for field in self.variables.fields)
        prices = Prices.of(chaos.basis, chaos.iterations, self.solver.direct, matrices)
        return Outlook(count, for_terms, self._samples(by_modes), least, rate, prices)

    def _has_chaos(self, gauge: Gauge) -> bool:
        return not gauge.is_output or isinstance(self.solver.outputs[gauge.name], Functional)

    def _causes(self, control: Control, readings: list[Reading]) -> tuple[float, float]:
        """The relative errors that the missing terms and the dropped modes would each leave alone.

        Solutions of the truncated problem stand between the chaos and the whole samples, and tell them apart.
        """
        if self.split.complete:
            return max(reading.relative for reading in readings), 0.0
        if self._truncated is None:
            job, normals = TruncatedJob(self.solver, self.kept, self.watched), self.pilot.normals[:, ::2]
            batches = np.hsplit(np.ascontiguousarray(normals), normals.shape[1] // LANES)
            self._truncated = np.repeat(np.hstack(list(self.workers.results(job, batches))), 2, axis=1)
        whole, by_terms, by_modes = self.pilot.values[self.watched], 0.0, 0.0
        truncated = control.readings(self._truncated, self.pilot.normals, self.weights, self.limits.tolerance)
        for reading, own, at in zip(readings, truncated, places_of(self.gauges), strict=True):
            gauge, controls = reading.gauge, self._truncated[at]
            if not self._has_chaos(gauge):
                continue
            mean = np.average(controls, axis=1, weights=self.weights)
            std = np.sqrt(np.average((controls - mean[:, None]) ** 2, axis=1, weights=self.weights))
            perfect = gauge.estimate(whole[at], controls, self.weights, np.stack([mean, std], axis=1))
            by_terms = max(by_terms, float(np.max(own.errors / reading.scales)))
            by_modes = max(by_modes, float(np.max(gauge.errors(perfect) / reading.scales)))
        return by_terms, by_modes

    def _more_terms(self, control: Control, readings: list[Reading], count: int) -> Control | None:
        chaos = control.chaos
        return self._grown(chaos.basis.terms, self._sizes(chaos, readings), chaos, count)

    def _more_modes(self, control: Control, readings: list[Reading], count: int) -> Control | None:
        chaos, before = control.chaos, self.split
        if self.step + 1 == len(_MODES):
            self.obstacle = f"the chaos has its limit of {_MODES[-1]} modes"
            return None
        modes, combinations = _MODES[self.step + 1], _MODES[min(len(_MODES) - 1, max(self.step, 3) + 1)]
        if not self._fits(
            2 * len(chaos.basis.terms) + int(self._growth * self.variables.count), self._growth
        ):
            return None
        split = before.extended(self.model, self.outputs, modes, combinations)
        if split.kept.sizes == before.kept.sizes:  # what is left carries no variance
            return None
        self.step += 1
        sizes = self._sizes(chaos, readings)
        self._take(split)
        start = chaos.embedded(self.variables, before.places_in(split))
        # Every new variable gets its linear term, at the size that its rate predicts.
        terms, new = start.basis.terms, np.flatnonzero(start.basis.terms.indices.max(axis=0) == 0)
        linear = IndexSet(np.vstack([terms.indices, np.eye(terms.variables, dtype=np.uint8)[new]]))
        sizes = np.append(
            sizes,
            self.variables.rates[new]
            * sizes[terms.degrees == 1].max(initial=0)
            / self.variables.rates.max(initial=1e-300),
        )
        return self._grown(linear, sizes, start, min(count, 2 * len(linear))) or self._solve(linear, start)

    def _grown(self, terms: IndexSet, sizes: Array, start: Expansion, aim: int) -> Control | None:
        """Solve with more terms on the way to `aim`, or as many as fit: those predicted largest."""
        steps = max(1, np.ceil(np.log(aim / len(terms)) / np.log(_GROWTH[1])))
        count = padded(
            max(int(len(terms) * (aim / len(terms)) ** (1 / steps)), len(terms) + 1, _FEWEST_TERMS)
        )
        while count > 1.3 * len(terms) and not self._fits(count):
            count = count * 9 // 10
        limits = np.minimum(
            self.variables.limits, terms.indices.max(axis=0, initial=0).astype(int) + _MORE_DEGREES
        )
        if not (self.variables.count and self._fits(count)):
            return None
        larger = terms.grown(
            sizes, terms.fitted_rates(sizes, self.variables.rates), limits, count - len(terms)
        )
        if len(larger) == len(terms):
            self.obstacle = "the distributions have no polynomials of higher degree"
            return None
        try:
            return self._solve(larger, start)
        except ConvergenceError as error:
            self.obstacle = f"a larger chaos could not be solved ({error})"
            return None

    def _solve(self, terms: IndexSet, start: Expansion | None) -> Control:
        gauges = [x for x in self.gauges if x.is_output]
        varies = [bool(np.ptp(self.pilot.values[x.rows]) > x.noise) for x in gauges]
        reactions = any(x.on_forces is not None for x in compress(self.outputs.values(), varies))
        share, reduction = _FOR_REACTIONS if reactions else _LOOSE
        rtol = min(share * self.limits.tolerance, reduction)
        chaos = self.system.with_stresses(self.system.solve(terms, rtol, start, reduction if start else 0.0))
        # An output that a balance fixes varies only by the error of that loose solve: no use as a control.
        chaos.outputs[~np.array(varies, bool), 1:] = 0
        return Control(self.split.directions, chaos, self.gauges)

    def _sizes(self, chaos: Expansion, readings: list[Reading]) -> Array:
        """How much each term matters: its largest share in any gauge, weighed by that gauge's error."""
        squares = np.square(chaos.rows(self.watched)).reshape(len(self.watched), -1, len(chaos.basis.terms))
        squares[:, 0, 0] = 0
        squares, worst = squares.sum(axis=1), max(reading.relative for reading in readings) or 1.0
        shares = [
            np.sqrt(reading.gauge.shares @ squares[at])
            / reading.scales[1]
            * np.sqrt(reading.relative / worst)
            for reading, at in zip(readings, places_of(self.gauges), strict=True)
        ]
        return np.max(shares, axis=0)

    def _memory(self, terms: int, growth: float = 1.0) -> float:
        """The bytes of a solve, with the last chaos, the pilot and the modes, which grow by that factor."""
        kept, rows = self.split.kept, self.model.space.size + self.model.stress_rows
        variables, sides = (int(growth * sum(x.size for x in own)) for own in (kept.fields, kept.noises))
        modes = sum(V.size for V in self.split.directions) + sum(
            x.root.size * x.root.rows for x in kept.fields
        )
        held = rows * (terms * (1 + sides) // 2 + 2 * PILOT) + 4 * growth * modes
        return galerkin_memory(self.model, terms, variables, sides) + 8 * held

    def _fits(self, terms: int, growth: float = 1.0) -> bool:
        if self._memory(terms, growth) > self.limits.memory:
            self.obstacle = f"the memory budget of {checks.readable(self.limits.memory)} is spent"
        return self._memory(terms, growth) <= self.limits.memory

    def _room(self, growth: float) -> float:
        """About the most terms that fit in memory, if the modes grow by that factor."""
        fixed = self._memory(0, growth)
        return LANES * (self.limits.memory - fixed) / (self._memory(LANES, growth) - fixed)


def facts_of(chaos: Expansion, readings: list[Reading]) -> dict[str, float]:
    """An entry of the history. The error estimate is the worst of the field and the outputs."""
    outputs = max((x.relative for x in readings if x.gauge.is_output), default=0.0)
    errors = {"error_estimate": max(readings[0].relative, outputs), "outputs_error": outputs}
    return {"terms": len(chaos.basis), "iterations": chaos.iterations, **errors}
