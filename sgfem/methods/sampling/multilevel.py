"""Multilevel Monte Carlo (Giles): many samples on the given mesh, corrected by few on its refinements."""

from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.loads import NATURAL
from sgfem.linalg.lanes import LANES
from sgfem.mesh.refine import refine
from sgfem.methods.base import Method, Request
from sgfem.methods.sampling.checkpoint import Ledger
from sgfem.methods.sampling.job import Sampling
from sgfem.methods.workers import Workers
from sgfem.solutions.output_statistics import MultilevelOutput
from sgfem.solutions.sampled import MultilevelSolution, SampledSolution

_FIRST_LEVELS, _PILOT = 3, 2 * LANES
_MOST_SAMPLES = 10**8


def _decay(sizes: Array, highest: float) -> float:
    """The power of 2 by which the last few corrections fall from level to level."""
    logs = np.log2(sizes[-3:].clip(1e-300))
    return float(np.clip(-np.polyfit(np.arange(len(logs)), logs, 1)[0], 0.5, highest))


def _bias(changes: list[Array], order: int) -> float:
    """The sum of the corrections beyond the last level, as a geometric series."""
    means = np.abs([change.mean() for change in changes[1:]])
    ratio = 2 ** _decay(means, 2 * order)
    return float(max(means[-1], means[-2] / ratio) / (ratio - 1))


@dataclass(frozen=True, eq=False)
class Multilevel(Method):
    """The means of the outputs to a root-mean-square error, bias of the mesh included.

    `tolerance` is in the unit of each output, or with `relative` a share of its mean. The problem's mesh is
    the coarsest level, and refinements go up to `max_unknowns`. `checkpoint` and `keep` are as in MonteCarlo.
    """

    tolerance: float
    seed: int = 0
    checkpoint: str | PathLike[str] | None = None
    _: KW_ONLY
    relative: bool = False
    max_unknowns: int = 1_000_000
    keep: float = 2.5e8

    def __post_init__(self) -> None:
        checks.positive("tolerance", self.tolerance)
        object.__setattr__(self, "seed", checks.count("seed", self.seed, least=0))
        checks.count("max_unknowns", self.max_unknowns)
        checks.non_negative("keep", self.keep)

    def _job(self, request: Request, jobs: list[Sampling]) -> Sampling | None:
        """That of the next level, if it is within the limit."""
        models = [request.model]
        if jobs:
            coarse = jobs[-1].models[0]
            if coarse.space.size * 2**coarse.space.dim > self.max_unknowns:
                return None
            finer = replace(request.problem, mesh=refine(coarse.space.mesh), order=coarse.space.order)  # type: ignore[type-var]
            models = [finer.discretise(), coarse]
        return Sampling(models, request.outputs, self.seed, self.keep / 2 ** (len(jobs) + 1), len(jobs))

    def solve(self, request: Request) -> MultilevelSolution:
        if not request.outputs:
            raise InputError(
                "Multilevel meets its tolerance on outputs: give one, such as outputs={'mean': Integral()}"
            )
        if any(
            use.test and use.block == NATURAL for uses in request.model.data.random.values() for use in uses
        ):
            raise InputError(
                "Multilevel cannot couple random slopes, whose loads depend on the size of the cells: "
                "use Exact or MonteCarlo"
            )
        jobs: list[Sampling] = []
        ledger = Ledger("multilevel", self.checkpoint, targets=[4 * _PILOT] + [_PILOT] * (_FIRST_LEVELS - 1))
        with Workers(request.executor) as workers:
            while True:
                while len(jobs) < len(ledger.targets):
                    if (job := self._job(request, jobs)) is None:
                        raise self._out_of_levels(request, jobs, ledger)
                    jobs.append(job)
                    if len(jobs) == 1:
                        ledger.open(job)
                for level, job in enumerate(jobs):
                    ledger.fill(level, job, workers)
                if (targets := self._plan(request, jobs, ledger)) == ledger.targets:
                    return self._solution(request, jobs, ledger)
                ledger.targets = targets

    def _outputs(self, request: Request, jobs: list[Sampling], ledger: Ledger) -> dict[Any, MultilevelOutput]:
        samples = [np.concatenate(ledger.tallies[level].outputs, axis=2) for level in range(len(jobs))]
        return {
            name: MultilevelOutput(tuple(x[0, row] for x in samples), tuple(x[1, row] for x in samples[1:]))
            for row, name in enumerate(request.outputs)
        }

    def _plan(self, request: Request, jobs: list[Sampling], ledger: Ledger) -> list[int]:
        """Samples in proportion to √(variance/cost) for half the squared tolerance; levels for the rest."""
        costs, counts = _costs(jobs), np.array(ledger.targets)
        needed, biased = counts.astype(float), False
        for name, output in self._outputs(request, jobs, ledger).items():
            scale = max(abs(output.mean), output.standard_error) if self.relative else 1.0
            allowed = (self.tolerance * scale) ** 2 / 2 or 1.0
            variances = np.array([change.var(ddof=1) for change in output.changes])
            for level in range(2, len(jobs)):  # few samples can make a variance look too small
                variances[level] = max(
                    variances[level], variances[level - 1] / 2 ** (4 * request.model.space.order + 1)
                )
            needed = np.maximum(
                needed, np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / allowed
            )
            biased |= _bias(output.changes, request.model.space.order) ** 2 > allowed
            if needed.max() > _MOST_SAMPLES:
                raise InputError(
                    f"tolerance = {self.tolerance:g} would take {needed.max():.1e} samples for {name!r}, "
                    f"whose mean is about {output.mean:.3g}: raise it (it is absolute unless relative=True)"
                )
        # Growing in steps lets better variances correct the plan before most of the work is done.
        targets = [int(np.ceil(count / LANES)) * LANES for count in np.minimum(needed, 8 * counts)]
        settled = np.all(needed <= 1.5 * counts)
        return targets + [_PILOT] * bool(biased and settled)

    def _out_of_levels(self, request: Request, jobs: list[Sampling], ledger: Ledger) -> Exception:
        finest = jobs[-1].models[0].space.size
        limit = f"a level after that of {finest:,} unknowns would pass max_unknowns = {self.max_unknowns:,}"
        if len(jobs) < _FIRST_LEVELS or not ledger.count(len(jobs) - 1):
            return InputError(
                f"Multilevel needs {_FIRST_LEVELS} levels, but {limit}: raise it, or start coarser"
            )
        partial = self._solution(request, jobs, ledger)
        failure = ConvergenceError(
            f"the mesh leaves an error of {partial.info['error_estimate']:.2g}, and {limit}: raise "
            "that or the tolerance. The result so far is this error's `partial`"
        )
        failure.partial = partial
        return failure

    def _solution(self, request: Request, jobs: list[Sampling], ledger: Ledger) -> MultilevelSolution:
        outputs, order = self._outputs(request, jobs, ledger), request.model.space.order
        errors = {
            name: float(
                np.hypot(x.standard_error, _bias(x.changes, order))
                / ((abs(x.mean) or 1.0) if self.relative else 1.0)
            )
            for name, x in outputs.items()
        }
        hardest = max(errors, key=errors.__getitem__)
        changes, costs = outputs[hardest].changes, _costs(jobs)
        means, variances = np.array([(change.mean(), change.var(ddof=1)) for change in changes]).T
        with np.errstate(all="ignore"):
            rates = np.log2(
                np.abs([means[:-1] / means[1:], variances[:-1] / variances[1:], costs[1:] / costs[:-1]])
            )
        levels = [
            {
                "unknowns": job.models[0].data.space.size,
                "samples": ledger.count(level),
                "mean": float(means[level]),
                "variance": float(variances[level]),
                "cost": ledger.seconds[level] / ledger.count(level),
                **{
                    f"{x}_rate": float(r[level - 1]) if level > 1 and np.isfinite(r[level - 1]) else None
                    for x, r in zip(("mean", "variance", "cost"), rates, strict=True)
                },
            }
            for level, job in enumerate(jobs)
        ]
        tallies = [ledger.tallies[level].packed() for level in range(len(jobs))]

        def side(name: str) -> tuple[SampledSolution, ...]:
            pairs = zip(jobs, tallies, strict=True)
            return tuple(
                replace(job.solution(t, name), random_stress=None) for job, t in pairs if name in job.views
            )

        stress = None
        if fine := side("fine_stress"):
            stress = MultilevelSolution(
                view=fine[-1].view, fine=fine, coarse=side("coarse_stress"), changes=()
            )
        info = {
            "unknowns": levels[-1]["unknowns"],
            "samples": sum(map(ledger.count, range(len(jobs)))),
            "seed": self.seed,
            "error_estimate": errors[hardest],
            "levels_of": hardest if isinstance(hardest, str) else hardest[0],
            "levels": levels,
        }
        parts = {"fine": side("fine"), "coarse": side("coarse"), "changes": side("change")}
        return MultilevelSolution(
            view=jobs[-1].views["fine"],
            rough=jobs[-1].models[0].roughness,
            info=info,
            outputs=outputs,
            random_stress=stress,
            **parts,
        )


def _costs(jobs: list[Sampling]) -> Array:
    """A model of a sample's cost. Measured times would make the result depend on the machine."""
    return np.array([sum(model.space.size**1.15 + 200 for model in job.models) for job in jobs])
