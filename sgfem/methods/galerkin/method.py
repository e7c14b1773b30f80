"""The stochastic Galerkin method."""

from dataclasses import KW_ONLY, dataclass
from math import comb

from sgfem import checks
from sgfem.aliases import FilePath
from sgfem.chaos.indices import MAX_DEGREE, best_terms, total_degree
from sgfem.errors import InputError
from sgfem.methods.base import Method, Request
from sgfem.methods.degree_check import check_degree
from sgfem.methods.expansions import with_noise
from sgfem.methods.galerkin.adaptive import ToleranceRun
from sgfem.methods.galerkin.coupled import CoupledSystem, galerkin_memory
from sgfem.methods.galerkin.planning import PILOT, Limits
from sgfem.outputs.base import functionals
from sgfem.solutions.chaos import ChaosSolution
from sgfem.stochastic.closure import check_closure
from sgfem.stochastic.inputs import InputMap, discrete_fields, noises_in
from sgfem.stochastic.resolution import require_resolution
from sgfem.stochastic.variables import Variables, least_captured, require_chaos

_MEMORY = 4e9  # the default budget of a run to a tolerance


@dataclass(frozen=True)
class Galerkin(Method):
    """Polynomial chaos by Galerkin projection, with the coefficient never truncated in degree.

    `Galerkin(tolerance=...)` is the call for most uses. It solves a chaos as far as that pays, and samples
    what the chaos leaves, so it serves fields of any roughness and correlation length. Give `modes` with
    `degree` or with `terms` for a plain chaos of that size, in the fields cut off after those modes.

    A run to a tolerance lists each chaos that it tried in `info["history"]`. Below 1 % it chooses its sampler
    more strictly. Quantiles come from 16,384 values of the chaos for a field, and 262,144 at most for an
    output. A plain chaos keeps up to 1,024 variables of a white noise.

    Parameters
    ----------
    modes
        The number of modes that each Gaussian field keeps. An s×s `MatrixField` has s(s+1)/2 such fields.
    degree
        The total degree of the chaos.
    terms
        The number of terms, of which those predicted to be largest are taken.
    tolerance
        The relative error of the mean and of the standard deviation, against the whole fields on this mesh.
        It covers each output, and in the L² norm the solution and a random stress.
    rtol
        The tolerance of the linear solver for a plain chaos.
    memory
        The budget in bytes: by default 4 GB with `tolerance`, and otherwise most of the machine.
    closure : "effective" or "mean"
        What stands for the dropped modes of a coefficient: the lower mean that fine fluctuations conduct
        like, or their arithmetic mean E[κ | y], which is too stiff.
    seed, checkpoint, keep
        For the samples of a run to a tolerance, as in `MonteCarlo`.
    max_samples
        Their budget. If it ends the run, the result so far comes with a warning.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), sg.LognormalField(sg.Modes([0.5])), 8.0, {"boundary": 0.0})
    >>> sg.solve(rod, sg.Galerkin(modes=1, degree=6)).mean([0.5]).round(4)
    array([1.1331])
    >>> rough = sg.LognormalField(sg.Exponential(variance=0.5, length=0.1))
    >>> rod = sg.Diffusion(sg.box(0, 1, 50), rough, dirichlet={"left": 0.0}, neumann={"right": 1.0})
    >>> end = sg.solve(rod, sg.Galerkin(tolerance=0.02), {"end": sg.PointValue(1.0)}).outputs["end"]
    >>> round(end.mean, 1), end.error.std < 0.02 * end.std
    (1.3, True)
    """

    modes: int | None = None
    degree: int | None = None
    _: KW_ONLY
    terms: int | None = None
    tolerance: float | None = None
    rtol: float = 1e-8
    memory: float | None = None
    closure: str = "effective"
    seed: int = 0
    checkpoint: FilePath | None = None
    keep: float = 2.5e8
    max_samples: int = 200_000

    def __post_init__(self) -> None:
        choices = [name for name in ("degree", "terms", "tolerance") if getattr(self, name) is not None]
        if len(choices) != 1 or (self.modes is None) != (choices == ["tolerance"]):
            raise InputError(
                "Galerkin takes `modes` with `degree`, or `modes` with `terms`, or `tolerance` alone"
            )
        for name, least in (("modes", 1), ("degree", 0), ("terms", 1), ("seed", 0), ("max_samples", PILOT)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.count(name, getattr(self, name), least))
        for name in ("tolerance", "rtol"):
            if getattr(self, name) is not None and not 1e-15 <= checks.number(name, getattr(self, name)) < 1:
                raise InputError(f"{name} is a relative error between 1e-15 and 1, not {getattr(self, name)}")
        if self.memory is not None:
            checks.positive("memory", self.memory)
        check_closure(self.closure)
        checks.non_negative("keep", self.keep)
        if self.checkpoint is not None and self.tolerance is None:
            raise InputError("a plain chaos has no samples to keep in a checkpoint: give `tolerance` alone")

    def _require_room(self, request: Request, variables: int, linear: int) -> None:
        degree = self.degree or 0
        terms = self.terms or comb(min(variables, 10**4) + min(degree, 10**4), min(degree, 10**4))
        needed = galerkin_memory(request.model, terms, variables, linear)
        size = f"degree = {degree}" if self.terms is None else f"terms = {terms}"
        what = (
            f"a chaos of {size} in {variables + linear:,} variables on {request.model.space.size:,} unknowns"
        )
        cure = "Use fewer modes, a lower degree, Galerkin(modes, terms=...), or MonteCarlo."
        checks.require_memory(needed, what, cure, self.memory)
        if variables and degree > MAX_DEGREE:
            raise InputError(
                f"degree = {degree} is above the limit of {MAX_DEGREE}; "
                f"it would need {checks.readable(needed)} of memory"
            )

    def solve(self, request: Request) -> ChaosSolution:
        model, fields = request.model, discrete_fields([request.model])
        require_chaos(model)
        require_resolution(fields)
        if self.modes is None:
            assert self.tolerance
            limits = Limits(
                self.tolerance, self.memory or min(_MEMORY, checks.memory_limit()), self.max_samples
            )
            inputs, keep = InputMap(fields, noises_in(model)), min(self.keep, limits.memory / 4)
            run = ToleranceRun(request, inputs, limits, self.seed, keep, self.checkpoint)
            return with_noise(run.solve(self.closure), request)
        outputs = functionals(request.outputs, model, "a plain Galerkin chaos")
        self._require_room(request, sum(field.most_variables(self.modes) for field in fields), 0)
        variables = Variables.leading(model, fields, self.modes, self.closure, outputs)
        self._require_room(request, variables.count, variables.data.size)
        info = least_captured([*variables.fields, *variables.data.noises], variables.data.lost)
        if self.terms is None:
            terms = total_degree(variables.count, self.degree or 0)
        else:
            terms = best_terms(variables.rates.clip(max=0.95), variables.limits, self.terms)
        system = CoupledSystem(model, variables, outputs)
        chaos = system.with_stresses(system.solve(terms, self.rtol))
        check_degree(request, variables, chaos, "degree")
        facts = {"degree": int(terms.degrees.max()), "iterations": chaos.iterations, "modes": self.modes}
        return with_noise(chaos.solution(model, outputs, facts | info), request, self.rtol)
