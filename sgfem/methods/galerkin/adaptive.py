"""Galerkin to a tolerance: a chaos as far as that pays, and samples of what it leaves."""

from dataclasses import dataclass, replace

import numpy as np

from sgfem.aliases import Array, FilePath
from sgfem.errors import warn
from sgfem.linalg.lanes import LANES, padded
from sgfem.methods.base import Request
from sgfem.methods.galerkin.control import Control, Reading, places_of
from sgfem.methods.galerkin.pairs import PairJob, RemainderJob, field_rows
from sgfem.methods.galerkin.planning import AIM, PILOT, Limits, Planner, facts_of
from sgfem.methods.sampling.checkpoint import Checkpoint
from sgfem.methods.sampling.job import SamplingJob
from sgfem.methods.workers import Workers
from sgfem.solutions.corrected import CorrectedOutput, CorrectedSolution
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.split import Split

# Samples grow by at least the first factor in a round, so that a lucky error does not end the run at once,
# and by the second at most, so that a better error can correct the plan.
_GROWTH = 1.15, 4.0
_HOPELESS = 10  # a tolerance that needs this many times the budget gets that share of it
_EXTENSION = 16  # a checkpoint that would need this many times its samples is better planned afresh
# The share of a sampler's worst error that a deviation is taken to inherit; 0.25 to 0.65 was measured.
# Samplers are asked for the second multiple of the tolerance, which is their usual accuracy at 1 %.
_INHERITED, _SAMPLER_ERROR = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Plan:
    """What a checkpoint holds besides the samples."""

    control: Control
    history: list[dict[str, float]]
    obstacle: str
    covariance_error: float  # tells the samplers that the directions belong to


class ToleranceRun:
    """One call of Galerkin to a tolerance."""

    def __init__(
        self,
        request: Request,
        inputs: InputMap,
        limits: Limits,
        seed: int,
        keep: float,
        path: FilePath | None,
    ) -> None:
        self.request, self.limits, self.seed = request, limits, seed
        fields = [replace(field, error=_SAMPLER_ERROR * limits.tolerance) for field in inputs.fields]
        self.inputs = replace(inputs, fields=fields)
        # A checkpoint is recognised with the usual samplers, whatever its tolerance.
        plain = SamplingJob([request.model], inputs, request.outputs, (seed, 0), keep)
        self.solver, self.keep = plain.solvers[0], max(plain.keep // LANES, 2) * LANES
        self.checkpoint = Checkpoint("galerkin", path, [PILOT])
        self.checkpoint.open(plain)
        self.resumed = self.checkpoint.count(0)

    def solve(self, closure: str) -> CorrectedSolution:
        with Workers(self.request.executor) as workers:
            if not self._resume(workers):
                self._start(closure, workers)
            with self.checkpoint.salvaging(self._solution):
                while (target := self._target()) > self.checkpoint.count(0):
                    self.checkpoint.targets = [target]
                    self.checkpoint.fill(0, self.job, workers)
        solution = self._solution()
        if not self._sampled_enough:
            self._warn()
        if not self._samplers_suffice:
            warn(
                f"the best sampler for these points has the covariance to {self.inputs.covariance_error:.2%} "
                f"only, so the error may be above the tolerance {self.limits.tolerance:g}: raise that"
            )
        return solution

    @property
    def _sampled_enough(self) -> bool:
        return all(reading.relative <= self.limits.tolerance for reading in self.readings)

    @property
    def _samplers_suffice(self) -> bool:
        return _INHERITED * self.inputs.covariance_error <= self.limits.tolerance

    def _follow(self, plan: Plan, pairs: PairJob) -> None:
        self.plan = self.checkpoint.plan = plan
        self.job = RemainderJob(pairs, plan.control.chaos, plan.control.watched, self.keep)
        self._read: tuple[int, list[Reading]] = 0, []

    def _resume(self, workers: Workers) -> bool:
        """Take up the checkpoint's chaos, unless it was made for a far larger tolerance."""
        if not (self.resumed and isinstance(plan := self.checkpoint.plan, Plan)):
            return False
        if not np.isclose(plan.covariance_error, self.inputs.covariance_error, rtol=1e-4):
            return False
        self._follow(plan, PairJob(self.solver, Split(self.inputs, plan.control.directions), self.seed))
        self.checkpoint.confirm([self.job], workers)
        return self._needed() <= max(_EXTENSION * self.resumed, 2 * self.checkpoint.targets[0])

    def _start(self, closure: str, workers: Workers) -> None:
        """Choose and solve the chaos. The pilot samples become the first of the run."""
        planner = Planner(self.solver, self.inputs, closure, self.seed, self.limits, workers)
        control = planner.plan()
        self._follow(
            Plan(control, planner.history, planner.obstacle, self.inputs.covariance_error), planner.job
        )
        self.resumed, self.checkpoint.done = 0, {0: self.job.statistics(planner.pilot, 0)}
        self.checkpoint.save()

    @property
    def _values(self) -> tuple[Array, Array, Array]:
        """All samples of the watched rows and of the leading variables, and their weights."""
        samples, normals = np.split(
            self.checkpoint.done[0].output_values[0], [len(self.plan.control.watched)]
        )
        return samples, normals, self.job.pairs.split.weights(normals)

    @property
    def readings(self) -> list[Reading]:
        if self._read[0] != (count := self.checkpoint.count(0)):
            self._read = count, self.plan.control.readings(*self._values, self.limits.tolerance)
        return self._read[1]

    def _needed(self) -> float:
        """The number of samples that the present errors ask for."""
        error = max(reading.relative for reading in self.readings)
        return self.checkpoint.count(0) * (error / (AIM * self.limits.tolerance)) ** 2

    def _target(self) -> int:
        """The samples to have after the next round. An interrupted round is finished first."""
        done, most = self.checkpoint.count(0), self.limits.samples // LANES * LANES
        if done < self.checkpoint.targets[0]:
            return min(self.checkpoint.targets[0], most)
        needed = self._needed()
        if needed <= done or (needed > _HOPELESS * most and done >= most / _HOPELESS):
            return done
        return min(padded(int(np.clip(needed, _GROWTH[0] * done, _GROWTH[1] * done))), most)

    def _warn(self) -> None:
        worst = max(self.readings, key=lambda reading: reading.relative)
        statistic = ("mean", "deviation")[int(np.argmax(worst.errors / worst.scales))]
        what = f"{statistic} of {worst.gauge.called}"
        obstacle = f", and {self.plan.obstacle}" if self.plan.obstacle else ""
        warn(
            f"Galerkin reached an estimated error of {worst.relative:.3g} in the {what} with "
            f"{self.checkpoint.count(0):,} samples, not the tolerance {self.limits.tolerance:g}. That would "
            f"take about {self._needed():.1e} samples where max_samples is {self.limits.samples:,}{obstacle}"
        )

    def _info(self) -> dict[str, object]:
        chaos, kept, tolerance = self.plan.control.chaos, self.job.pairs.split.kept, self.limits.tolerance
        facts, count = facts_of(chaos, self.readings), self.checkpoint.count(0)
        return {
            "terms": len(chaos.basis),
            "variables": len(chaos.basis.groups),
            "degree": int(chaos.basis.terms.degrees.max()),
            "iterations": chaos.iterations,
            "modes": max((field.root.size for field in kept.fields), default=0),
            "captured": min((field.captured or 0.0 for field in kept.fields), default=1.0),
            "samples": count,
            "kept": min(self.keep, count),
            "resumed": self.resumed,
            "seed": self.seed,
            "qmc": False,
            "covariance_error": self.inputs.covariance_error,
            "tolerance": tolerance,
            "error_estimate": facts["error_estimate"],
            "converged": self._sampled_enough and self._samplers_suffice,
            "history": self.plan.history,
        }

    def _solution(self) -> CorrectedSolution:
        model, control, done = self.request.model, self.plan.control, self.checkpoint.done[0]
        (samples, normals, weights), chaos = self._values, control.chaos
        outputs, factors = {}, []
        for reading, at in zip(self.readings, places_of(control.gauges), strict=True):
            gauge = reading.gauge
            if gauge.is_output:
                coefficients = chaos.rows(gauge.rows)[0]
                controls, errors = chaos.basis.realise(coefficients, normals.T), reading.errors.tolist()
                solved, varies = samples[at][0].copy(), gauge.may_jump
                outputs[gauge.name] = CorrectedOutput(
                    coefficients, chaos.basis, solved, controls, weights, tuple(errors), varies=varies
                )
            elif not gauge.is_quiet:
                factors.append(reading.estimate.variances.factor)
        first, fields = np.ascontiguousarray(normals[:, : self.keep]), []
        for (name, (view, _)), own, factor in zip(
            field_rows(model).items(), (chaos.unknowns, chaos.stresses), factors, strict=False
        ):
            assert own is not None
            u, g, rest = (done.fields[name + part] for part in ("", "_chaos", "_rest"))
            fields.append(
                CorrectedSolution(
                    view=view,
                    coefficients=own,
                    basis=chaos.basis,
                    solved=u.moments,
                    controls=g.moments,
                    remainders=rest.moments,
                    factor=factor,
                    kept=np.hstack(u.kept),
                    normals=first,
                    weights=weights[: self.keep],
                )
            )
        stress = fields[1] if model.random_stress else None
        return replace(fields[0], info=self._info(), outputs=outputs, random_stress=stress)
