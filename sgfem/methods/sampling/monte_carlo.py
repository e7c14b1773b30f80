"""Monte Carlo and randomised quasi-Monte Carlo sampling."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import FilePath
from sgfem.errors import InputError
from sgfem.former import FORMAT_1
from sgfem.linalg.lanes import LANES
from sgfem.methods.base import Method, Request
from sgfem.methods.sampling.checkpoint import Checkpoint, continued
from sgfem.methods.sampling.job import SamplingJob
from sgfem.methods.workers import Workers
from sgfem.solutions.output_statistics import SampledOutput
from sgfem.solutions.sampled import SampledSolution
from sgfem.stochastic.closure import check_closure, truncated
from sgfem.stochastic.inputs import InputMap, discrete_fields, noises_in
from sgfem.stochastic.resolution import require_resolution
from sgfem.stochastic.variables import least_captured


@dataclass(frozen=True, eq=False)
class MonteCarlo(Method):
    """Sampling, which serves any problem and any output.

    The mean, the variance and the standard error use all samples, at any point. Covariances and quantiles
    of the field use the realisations that are kept.

    Parameters
    ----------
    samples
        The number of realisations. With `qmc`, take a power of two.
    seed
        Fixes the samples, on any number of workers.
    modes
        If given, fields are cut off after this many modes, as in `Galerkin`. Otherwise they are whole.
    qmc
        Whether to take scrambled Sobol points, in 16 independent replicates that give the standard error.
    checkpoint
        A file that the work is saved in. The same call resumes it, and one with more samples extends it.
    keep
        The bytes of whole realisations to hold.
    probes : (n, dim) array, optional
        Points at which every sample is kept, as it is for outputs.
    closure : "effective" or "mean"
        With `modes`, what stands for the dropped modes of a coefficient: the lower mean that fine
        fluctuations conduct like, or their arithmetic mean E[κ | y], which is too stiff.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), sg.LognormalField(sg.Modes([0.5])), 8.0, {"boundary": 0.0})
    >>> u = sg.solve(rod, sg.MonteCarlo(1024, qmc=True))
    >>> u.mean([0.5]).round(2), u.info["samples"]
    (array([1.13]), 1024)
    """

    samples: int
    seed: int = 0
    modes: int | None = None
    qmc: bool = False
    checkpoint: FilePath | None = None
    _: KW_ONLY
    keep: float = 2.5e8
    probes: ArrayLike | None = None
    closure: str = "effective"

    def __post_init__(self) -> None:
        if not isinstance(self.qmc, bool | np.bool_):
            raise InputError(f"qmc must be True or False, not {self.qmc!r}")
        object.__setattr__(self, "samples", checks.count("samples", self.samples, LANES if self.qmc else 2))
        object.__setattr__(self, "seed", checks.count("seed", self.seed, least=0))
        checks.non_negative("keep", self.keep)
        check_closure(self.closure)
        if self.modes is not None:
            checks.count("modes", self.modes)

    def solve(self, request: Request) -> SampledSolution:
        return continued(self._sample, request)

    def _sample(self, request: Request) -> SampledSolution:
        model = request.model
        probes = None if self.probes is None else checks.as_points(self.probes, model.space.dim)
        fields = discrete_fields([model])
        if self.modes:
            fields = truncated(model, fields, self.modes, "mean" if FORMAT_1.get() else self.closure)
        inputs = InputMap(fields, noises_in(model, self.modes))
        job = SamplingJob([model], inputs, request.outputs, (self.seed, 0), self.keep, self.qmc, probes)
        columns = len(request.outputs) + sum(map(len, job.watched.values()))
        needed = 16 * (self.samples * columns + min(self.samples, job.keep) * job.rows)
        cure = "Use fewer samples or probes, or a smaller `keep`."
        checks.require_memory(needed, f"samples = {self.samples:,}", cure)
        require_resolution(inputs.fields)
        captured = least_captured(inputs.inputs)

        checkpoint = Checkpoint("monte_carlo", self.checkpoint)
        checkpoint.open(job)
        if (resumed := checkpoint.count(0)) > self.samples:
            raise InputError(
                f"the checkpoint {self.checkpoint} already holds {resumed:,} samples, more than the "
                f"{self.samples:,} asked for: ask for at least as many, or give another path"
            )
        checkpoint.targets = [self.samples]

        def solution() -> SampledSolution:
            done = checkpoint.done[0].packed()
            samples = zip(request.outputs, done.output_values[0], strict=True)
            outputs = {
                name: SampledOutput(row, LANES if self.qmc else None, varies=job.witness.on_demand(name, row))
                for name, row in samples
            }
            info = {
                "samples": done.count,
                "kept": min(job.keep, done.count),
                "resumed": resumed,
                "seed": self.seed,
                "qmc": bool(self.qmc),
                **captured,
                "covariance_error": inputs.covariance_error,
            }
            return replace(job.solution(done), outputs=dict(outputs), info=info)

        with Workers(request.executor) as workers, checkpoint.salvaging(solution):
            checkpoint.confirm([job], workers)
            checkpoint.fill(0, job, workers)
        return solution()
