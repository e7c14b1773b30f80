"""Monte Carlo and randomised quasi-Monte Carlo sampling."""

from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.errors import ConvergenceError, InputError
from sgfem.linalg.lanes import LANES
from sgfem.methods.base import Method, Request, least_captured
from sgfem.methods.sampling.checkpoint import Ledger
from sgfem.methods.sampling.job import Sampling, Tally
from sgfem.methods.workers import Workers
from sgfem.solutions.output_statistics import SampledOutput
from sgfem.solutions.sampled import SampledSolution
from sgfem.stochastic.inputs import require_resolution


@dataclass(frozen=True, eq=False)
class MonteCarlo(Method):
    """Sampling of any problem. Fields are untruncated, or with `modes` the ones that Galerkin solves for.

    `qmc` takes scrambled Sobol points, in 16 independent replicates that give the standard error.
    Moments use all samples. Covariances and quantiles use whole realisations, of which `keep` bytes are held,
    except for outputs and at the points `probes`, which keep every sample.
    A run with a `checkpoint` file resumes from it, and extends it if `samples` has grown.
    """

    samples: int
    seed: int = 0
    modes: int | None = None
    qmc: bool = False
    checkpoint: str | PathLike[str] | None = None
    _: KW_ONLY
    keep: float = 2.5e8
    probes: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.qmc, bool | np.bool_):
            raise InputError(f"qmc must be True or False, not {self.qmc!r}")
        object.__setattr__(self, "samples", checks.count("samples", self.samples, LANES if self.qmc else 2))
        object.__setattr__(self, "seed", checks.count("seed", self.seed, least=0))
        checks.non_negative("keep", self.keep)
        if self.modes is not None:
            checks.count("modes", self.modes)

    def solve(self, request: Request) -> SampledSolution:
        model = request.model
        probes = None if self.probes is None else checks.as_points(self.probes, model.space.dim)
        job = Sampling([model], request.outputs, self.seed, self.keep, 0, self.modes, self.qmc, probes)
        columns = len(request.outputs) + sum(map(len, job.watched.values()))
        needed = 16 * (self.samples * columns + min(self.samples, job.keep) * job.rows)
        checks.require_memory(
            needed, f"samples = {self.samples:,}", "Use fewer samples or probes, or a smaller `keep`."
        )
        require_resolution(job.germs)
        info = least_captured([*job.germs, *job.noises])
        roots = [germ.root for germ in job.germs if not self.modes] + [n.root for n in job.noises if n.root]
        info["covariance_error"] = float(max((root.error for root in roots), default=0.0))

        ledger = Ledger("monte_carlo", self.checkpoint)
        ledger.open(job)
        if (resumed := ledger.count(0)) > self.samples:
            raise InputError(
                f"the checkpoint {self.checkpoint} already holds {resumed:,} samples, more than the "
                f"{self.samples:,} asked for: ask for at least as many, or give another path"
            )
        ledger.targets = [self.samples]

        def solution(tally: Tally) -> SampledSolution:
            tally = tally.packed()
            samples = zip(request.outputs, tally.outputs[0][0], strict=True)
            outputs = {name: SampledOutput(row, LANES if self.qmc else None) for name, row in samples}
            facts = {
                "samples": tally.count,
                "kept": min(job.keep, tally.count),
                "resumed": resumed,
                "seed": self.seed,
            }
            return replace(
                job.solution(tally), outputs=outputs, info={**facts, "qmc": bool(self.qmc), **info}
            )

        try:
            with Workers(request.executor) as workers:
                ledger.fill(0, job, workers)
        except ConvergenceError as error:
            if not (done := ledger.count(0)):
                raise
            saved = f", and in {self.checkpoint}" if self.checkpoint else ""
            failure = ConvergenceError(
                f"{error}. The first {done:,} samples are kept in this error's `partial`{saved}"
            )
            failure.partial = solution(ledger.tallies[0])
            raise failure from error
        return solution(ledger.tallies[0])
