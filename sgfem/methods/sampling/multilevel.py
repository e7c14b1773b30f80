"""Multilevel Monte Carlo (Giles): many samples on the given mesh, corrected by few on its refinements."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import ConvergenceError, InputError, warn
from sgfem.linalg.lanes import LANES, padded
from sgfem.mesh.refine import refine
from sgfem.methods.base import Method, Request
from sgfem.methods.sampling.checkpoint import Checkpoint, continued
from sgfem.methods.sampling.job import SamplingJob
from sgfem.methods.workers import Workers
from sgfem.outputs.base import Name, Output
from sgfem.solutions.extrapolation import ExtrapolatedOutput
from sgfem.solutions.output_statistics import MultilevelOutput
from sgfem.solutions.sampled import MultilevelSolution, SampledSolution
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.resolution import lost_variance

_PILOT = 2 * LANES  # the samples that a new level starts with
_FIRST_TARGETS = 4 * _PILOT, _PILOT, _PILOT  # three levels, as the rate of the bias needs two corrections
_MOST_SAMPLES = 10**8
_GROWTH = 8  # samples grow in steps of this at most, so that better variances correct the plan in time
_SETTLED = 1.5  # the bias is trusted once no level needs more than this times its samples
_FASTER = 1.25  # times the ratio of a smooth solution's corrections is the most that counts as steady
# The bias of an extrapolation is in doubt while it exceeds its limit by a number of standard errors in this
# range. The range reaches further up, because a bias that counts as too large costs a whole level.
_UNSURE = -0.5, 2.5
_SHARP = 0.25  # a standard error below this share of the limit leaves no doubt
_NEW_LEVEL = 3 * _PILOT  # the samples that a level costs about as much as, with its set-up
_LONGEST_WAIT = 2**16  # the samples after which an event that has not occurred is given up
_ATOM = 0.25  # an output that has one value in more than this share of the samples reports events


@dataclass(frozen=True, eq=False)
class Multilevel(Method):
    """Multilevel Monte Carlo: the means of the outputs to a tolerance that includes the error of the mesh.

    The problem's mesh is the coarsest of at least three levels. Half of the squared tolerance goes to
    sampling, and half to the bias of the finest mesh. Where that bias is too large but the corrections fall
    at a steady rate, an output's mean is extrapolated beyond that mesh. The field has the moments of the
    finest mesh, with no tolerance.

    `info["extrapolation"]` is what the extrapolation added, or 0. It applies only to the mean of an output.
    With `relative`, an indicator waits 65,536 samples for its first event, and then warns.

    Parameters
    ----------
    tolerance
        The root-mean-square error of each output's mean, in the unit of that output.
    seed
        Fixes the samples, on any number of workers.
    checkpoint
        A file that the work is saved in. The same call resumes it, and a smaller tolerance extends it.
    relative
        Whether the tolerance is a share of each output's mean instead.
    max_unknowns
        The limit of the finest level. At the limit a `ConvergenceError` has the result so far as `partial`.
    keep
        The bytes of whole realisations to hold, for covariances and probabilities of the field.
    """

    tolerance: float
    seed: int = 0
    checkpoint: FilePath | None = None
    _: KW_ONLY
    relative: bool = False
    max_unknowns: int = 1_000_000
    keep: float = 2.5e8

    def __post_init__(self) -> None:
        checks.positive("tolerance", self.tolerance)
        object.__setattr__(self, "seed", checks.count("seed", self.seed, least=0))
        checks.count("max_unknowns", self.max_unknowns)
        checks.non_negative("keep", self.keep)

    def solve(self, request: Request) -> MultilevelSolution:
        if not request.outputs:
            raise InputError(
                "Multilevel meets its tolerance on outputs: give one, such as outputs={'mean': Integral()}"
            )
        if any(entry.is_slope for entry in request.model.data.surface_loads):
            raise InputError(
                "Multilevel cannot couple random slopes, whose loads depend on the size of the cells: "
                "use Exact or MonteCarlo"
            )
        return continued(self._sample, request)

    def _sample(self, request: Request) -> MultilevelSolution:
        levels = _Levels(self, request)
        with Workers(request.executor) as workers:
            levels.checkpoint.confirm(levels.jobs, workers)
            levels.sample(workers)
            while (targets := levels.plan()) != levels.checkpoint.targets:
                levels.checkpoint.targets = targets
                levels.sample(workers)
        return levels.solution()


class _Levels:
    """The meshes of one run, with the samples taken on them so far."""

    def __init__(self, options: Multilevel, request: Request) -> None:
        self.options, self.request, self.order = options, request, request.model.space.order
        self.jobs: list[SamplingJob] = []
        self.checkpoint = Checkpoint("multilevel", options.checkpoint, list(_FIRST_TARGETS))
        self._add_level()
        self.checkpoint.open(self.jobs[0])
        while len(self.jobs) < len(self.checkpoint.done):
            self._add_level()

    def _add_level(self) -> None:
        models, level = [self.request.model], len(self.jobs)
        if level:
            coarse = self.jobs[-1].models[0]
            if coarse.space.size * 2**coarse.space.dim > self.options.max_unknowns:
                raise self._out_of_levels()
            finer = replace(self.request.problem, mesh=refine(coarse.space.mesh), order=self.order)
            models = [finer.discretise(), coarse]
            models[0].follows_flux = coarse.follows_flux
        stream, keep = (self.options.seed, level), self.options.keep / 2 ** (level + 1)
        inputs = InputMap.of(models)
        _ = inputs.sizes  # this chooses the samplers, which every worker would otherwise do for itself
        self.jobs.append(SamplingJob(models, inputs, self.request.outputs, stream, keep))

    def sample(self, workers: Workers) -> None:
        """Bring every planned level to its target."""
        while len(self.jobs) < len(self.checkpoint.targets):
            self._add_level()
        for level, job in enumerate(self.jobs):
            self.checkpoint.fill(level, job, workers)

    @property
    def costs(self) -> Array:
        """A model of a sample's cost on each level. Measured times would make results depend on the machine.

        A sparse solve grows a little faster than its unknowns, and has an overhead worth 200 of them.
        """
        return np.array([sum(model.space.size**1.15 + 200 for model in job.models) for job in self.jobs])

    def outputs(self) -> dict[Name, MultilevelOutput]:
        """Each output so far. It is extrapolated if the finest mesh is too coarse for it."""
        values = [self.checkpoint.done[level].output_values for level in range(len(self.jobs))]
        outputs = {}
        for row, name in enumerate(self.request.outputs):
            samples = tuple(x[0, row] for x in values), tuple(x[1, row] for x in values[1:])
            plain, extrapolated = MultilevelOutput(*samples), ExtrapolatedOutput(*samples)
            needed = self._bias(plain) ** 2 > self._allowed(plain)
            outputs[name] = extrapolated if needed and extrapolated.steady(_FASTER * 4**self.order) else plain
        return outputs

    def _scale(self, output: MultilevelOutput) -> float:
        """What the tolerance is a share of."""
        return max(abs(output.mean), output.standard_error) if self.options.relative else 1.0

    def _allowed(self, output: MultilevelOutput) -> float:
        """The square of the error that sampling may leave, and so may the mesh."""
        return (self.options.tolerance * self._scale(output)) ** 2 / 2 or 1.0

    def _bias(self, output: MultilevelOutput) -> float:
        """The sum of the corrections beyond the last level, as a geometric series, or the error of that.

        Levels that all miss a coefficient's variation agree with each other, and are all wrong. The error
        is then up to that between its arithmetic and geometric means, half the variance of its logarithm.
        """
        lost = sum(map(lost_variance, self.jobs[-1].inputs.fields))
        hidden = lost / 2 * np.sqrt(output.mean**2 + output.variance)
        if isinstance(output, ExtrapolatedOutput):
            return float(max(output.bias, hidden))
        means = np.abs([change.mean() for change in output.changes[1:]])
        logs = np.log2(means[-3:].clip(1e-300))
        # Noisy means give any rate, so it is held between ½ and that of a smooth solution.
        ratio = 2 ** np.clip(-np.polyfit(np.arange(len(logs)), logs, 1)[0], 0.5, 2 * self.order)
        return float(max(max(means[-1], means[-2] / ratio) / (ratio - 1), hidden))

    def _event_size(self, name: Name, output: MultilevelOutput) -> float:
        """By how much an output such as an indicator jumps; 0 if it is not of that kind."""
        if isinstance(self.request.outputs[name], Output) or not self.jobs[0].inputs.sizes:
            return 0.0
        values, counts = np.unique(np.concatenate(output.fine), return_counts=True)
        if len(values) == 1:
            return float(values[0] in (0, 1) and self.jobs[0].witness.varies(name, values))
        return float(np.ptp(values)) if counts.max() > _ATOM * counts.sum() else 0.0

    def _unseen(self, name: Name, output: MultilevelOutput) -> Array:
        """The variance of one event, on each level whose samples are all alike: the next one may differ."""
        size = self._event_size(name, output)
        return np.array([0.0 if np.ptp(change) else size**2 / len(change) for change in output.changes])

    def _variances(self, name: Name, output: MultilevelOutput) -> Array:
        """The variances of the corrections. Few samples can make one look smaller than the order allows."""
        variances = np.array([change.var(ddof=1) for change in output.changes])
        for level in range(2, len(variances)):
            variances[level] = max(variances[level], variances[level - 1] / 2 ** (4 * self.order + 1))
        if isinstance(output, ExtrapolatedOutput):
            variances *= output.weights() ** 2
        return np.maximum(variances, self._unseen(name, output))

    def _unsure(self, output: MultilevelOutput) -> Array:
        """The levels whose noise may be what puts an extrapolation's bias beyond its limit, or within it.

        They get twice their samples, as long as that costs less than a new level would.
        """
        if not isinstance(output, ExtrapolatedOutput):
            return np.zeros(len(self.jobs), bool)
        errors, limit = output.bias_errors, np.sqrt(self._allowed(output))
        noise, excess = np.linalg.norm(errors), output.bias - limit
        unsure = noise > _SHARP * limit and _UNSURE[0] < excess / noise < _UNSURE[1]
        noisy, costs = errors > errors.max() / 2, self.costs
        cheaper = (noisy * costs) @ self.checkpoint.targets < _NEW_LEVEL * costs[-1] ** 2 / costs[-2]
        return noisy & unsure & cheaper

    def plan(self) -> list[int]:
        """The next targets: samples in proportion to √(variance/cost), and a new level against the bias."""
        counts, tolerance = np.array(self.checkpoint.targets), self.options.tolerance
        needed, biased = counts.astype(float), False
        for name, output in self.outputs().items():
            scale = self._scale(output)
            allowed = self._allowed(output)
            variances = self._variances(name, output)
            if not scale and self._event_size(name, output):  # a share of zero is no goal: wait for an event
                needed[0] = max(needed[0], _LONGEST_WAIT)
            optimal = np.sqrt(variances / self.costs) * np.sqrt(variances * self.costs).sum() / allowed
            needed = np.max([needed, optimal, counts * np.where(self._unsure(output), 2, 1)], axis=0)
            biased = biased or self._bias(output) ** 2 > allowed
            if needed.max() > _MOST_SAMPLES:
                raise InputError(
                    f"tolerance = {tolerance:g} would take {needed.max():.1e} samples for {name!r}, "
                    f"whose mean is about {output.mean:.3g}: raise it (it is absolute unless relative=True)"
                )
        targets = [padded(int(np.ceil(count))) for count in np.minimum(needed, _GROWTH * counts)]
        return [*targets, _PILOT] if biased and np.all(needed <= _SETTLED * counts) else targets

    def _out_of_levels(self) -> Exception:
        finest, most = self.jobs[-1].models[0].space.size, self.options.max_unknowns
        limit = f"a level after that of {finest:,} unknowns would pass max_unknowns = {most:,}"
        if len(self.jobs) < len(_FIRST_TARGETS) or not self.checkpoint.count(len(self.jobs) - 1):
            return InputError(
                f"Multilevel needs {len(_FIRST_TARGETS)} levels, but {limit}: raise it, or start coarser"
            )
        partial = self.solution()
        if any(map(lost_variance, self.jobs[-1].inputs.fields)):
            limit = f"its cells are still too coarse for the correlation length, but {limit}"
        failure = ConvergenceError(
            f"the mesh leaves an error of {partial.info['error_estimate']:.2g}, and {limit}: raise "
            "that or the tolerance. The result so far is this error's `partial`"
        )
        failure.partial = partial
        return failure

    def _table(self, output: MultilevelOutput) -> list[dict[str, float | None]]:
        """The facts of each level for one output. Rates are powers of 2, from level 2 on."""
        means, variances = np.array([(change.mean(), change.var(ddof=1)) for change in output.changes]).T
        rows = []
        for level, job in enumerate(self.jobs):
            count = self.checkpoint.count(level)
            row: dict[str, float | None] = {"unknowns": job.models[0].data.space.size, "samples": count}
            row |= {"mean": float(means[level]), "variance": float(variances[level])}
            row["cost"] = self.checkpoint.seconds[level] / count
            for name, falling in (("mean", means), ("variance", variances), ("cost", 1 / self.costs)):
                with np.errstate(all="ignore"):
                    rate = float(np.log2(abs(falling[level - 1] / falling[level])))
                row[f"{name}_rate"] = rate if level > 1 and np.isfinite(rate) else None
            rows.append(row)
        return rows

    def _field(self, name: str) -> tuple[SampledSolution, ...]:
        """One field on each level that has it."""
        levels = [
            (job, self.checkpoint.done[level]) for level, job in enumerate(self.jobs) if name in job.views
        ]
        return tuple(replace(job.solution(done.packed(), name), random_stress=None) for job, done in levels)

    def solution(self) -> MultilevelSolution:
        outputs, errors = self.outputs(), {}
        for name, output in outputs.items():
            outputs[name] = replace(output, varies=self.jobs[0].witness.varies(name, output.fine[0]))
            scale = abs(output.mean) if self.options.relative else 1.0
            unseen = self._unseen(name, output) / [len(change) for change in output.changes]
            error = np.sqrt(output.standard_error**2 + unseen.sum() + self._bias(output) ** 2)
            errors[name] = float(error / (scale or 1.0))
            if not scale and unseen.all():
                warn(
                    f"the output {name!r} is 0 in all {len(output.fine[0]):,} samples, so it has no relative "
                    "error: for a rare event, give an absolute tolerance below its probability"
                )
                errors[name] = 1.0
        hardest, finest = max(errors, key=errors.__getitem__), self.jobs[-1].models[0]
        info = {
            "unknowns": finest.data.space.size,
            "samples": sum(map(self.checkpoint.count, range(len(self.jobs)))),
            "seed": self.options.seed,
            "error_estimate": errors[hardest],
            "levels_of": hardest if isinstance(hardest, str) else hardest[0],
            "extrapolation": getattr(outputs[hardest], "remainder", 0.0),
            "levels": self._table(outputs[hardest]),
        }
        stress = None
        if finest.random_stress:
            fine, coarse = self._field("fine_stress"), self._field("coarse_stress")
            stress = MultilevelSolution(view=fine[-1].view, fine=fine, coarse=coarse, changes=())
        return MultilevelSolution(
            view=finest.view,
            rough=finest.roughness,
            info=info,
            outputs=dict(outputs),
            random_stress=stress,
            fine=self._field("fine"),
            coarse=self._field("coarse"),
            changes=self._field("change"),
        )
