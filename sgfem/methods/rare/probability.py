"""The probability that an output passes a limit, however rare that is."""

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import FilePath
from sgfem.errors import InputError, TooLarge, warn
from sgfem.fem.equation import Equation, require_equation
from sgfem.fem.model import Model
from sgfem.linalg.threads import serial_blas
from sgfem.methods.base import Pool
from sgfem.methods.rare.limit_state import LimitState
from sgfem.methods.rare.output_map import OutputMap
from sgfem.methods.rare.sides import RAREST, Chance, by_lines, by_subsets, exactly, lost_in_rounding
from sgfem.methods.solve import real_outputs
from sgfem.methods.workers import Workers
from sgfem.outputs.base import Output, OutputFunction
from sgfem.progress import bar, reporting
from sgfem.stochastic.departures import Departure, departures
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.resolution import require_resolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A tail at the index β moves by β²/2 times an error in the output's variance, and that is about half of the
# sampler's worst error. Samplers are asked for so little that the sampling may have most of the tolerance.
_INHERITED, _SAMPLER_ERROR, _SAMPLING_ERROR = 0.25, 0.04, 0.9
_OUT_OF_REACH = 40  # deviations, beyond which a normal tail underflows
_NEGLIGIBLE = 0.003  # of the error that the other limit is allowed: a second limit is followed down to this


@dataclass(frozen=True, eq=False, repr=False)
class Probability:
    """The result of `probability`.

    Attributes
    ----------
    value, standard_error : float
        The probability and its absolute error. If the event was not reached, both are a bound on it.
    info : dict
        `method`, `solves` (adjoint ones included), `converged`, `is_bound`, `ways` (the design points that
        were found), `covariance_error` of the samplers, and `seconds`.
    """

    value: float
    standard_error: float
    info: dict[str, Any]
    _mesh: Mesh = field(kw_only=True)
    _likeliest: list[Departure] = field(kw_only=True)

    @property
    def index(self) -> float:
        """The reliability index β = −Φ⁻¹(value)."""
        return float(-ndtri(self.value))

    def __repr__(self) -> str:
        if self.info["is_bound"]:
            return f"Probability(at most {self.value:.2g})"
        return f"Probability({self.value:.3g} ± {self.standard_error:.2g}, index {self.index:.3f})"

    def plot(self, path: FilePath | None = None, *, title: str | None = None) -> "Figure":
        """Draw the likeliest inputs that fail: coefficients over their means, and data less theirs.

        That is the design point. After subset simulation it is a mean of failing samples, which keeps some
        of their noise. A matrix is shown in the direction in which it departs most.

        Parameters
        ----------
        path : str or Path, optional
            A file to save the figure in. Without it, the figure is left to `matplotlib.pyplot.show`.
        title : str, optional
            What the event is called.
        """
        from sgfem.io.input_plots import plot_inputs

        if self.info["is_bound"] or not self._likeliest:
            raise InputError("no random input was found that brings this event about, so none can be drawn")
        return plot_inputs(self._mesh, self._likeliest, f"likeliest inputs for {title or 'failure'}", path)


def checked_options(
    above: object = None, below: object = None, tolerance: object = 0.1, seed: object = 0
) -> tuple[dict[int, float], float, int]:
    """The levels by the sign of passing them, the tolerance and the seed."""
    given = {1: ("above", above), -1: ("below", below)}
    levels = {sign: checks.number(name, x) for sign, (name, x) in given.items() if x is not None}
    if not levels:
        raise InputError("say what the event is: give `above`, `below` or both")
    if len(levels) == 2 and levels[-1] >= levels[1]:
        raise InputError(
            f"`below` and `above` together mean leaving the range between them, so below = {below} must be "
            f"less than above = {above}"
        )
    return levels, checks.tolerance(tolerance), checks.count("seed", seed, least=0)


def real_output(output: object, model: Model) -> Output | OutputFunction:
    if isinstance(output, str | dict):
        raise InputError(f"the output must be one like Flux('right'), or a function; not {output!r:.80}")
    (real, *imaginary) = real_outputs({"of the event": output}, model).values()
    if imaginary:
        raise InputError("a complex output passes no limit: give it component=0 or 1, or use a function")
    return real


def output_map(model: Model, output: object, error: float = 1.0) -> OutputMap:
    """The output as a function of normals, through samplers with at most that error if they can be had."""
    real, inputs = real_output(output, model), InputMap.of([model])
    require_resolution(inputs.fields)
    fields = [replace(x, error=error) for x in inputs.fields]
    return OutputMap(model, replace(inputs, fields=fields), "of the event", real)


def _sides(
    states: list[LimitState], output: OutputMap, pool: Pool, tolerance: float, seed: int
) -> list[Chance]:
    if output.is_gaussian or not output.size:
        return [exactly(state) for state in states]
    with Workers(pool) as workers:
        try:
            found = [by_lines(x, workers, tolerance, seed) if output.has_gradient else None for x in states]
            for i, state in enumerate(states):
                known = sum(side.value for side in found if side and side.reached)
                floor = max(RAREST, _NEGLIGIBLE * tolerance * known)
                found[i] = found[i] or by_subsets(state, workers, tolerance, seed, floor)
        finally:
            output.abandoned = True  # or an interrupt would wait for whole tasks
    output.abandoned = False
    return [side for side in found if side]


def _warn_unreached(states: list[LimitState], sides: list[Chance], output: OutputMap, bound: float) -> None:
    event = " or ".join(map(str, states))
    nearest = " and ".join(f"{output.values(side.nearest[:, None])[0]:.6g}" for side in sides)
    if not bound:
        warn(f"the output cannot go {event}: nothing random acts on it, and it is always {nearest}")
    elif sides[0].method == "exact":
        warn(f"the output going {event} is too rare for a number to hold: the value is an upper bound")
    else:
        warn(
            f"the output was not seen to go {event}, and perhaps it cannot: it came no further than "
            f"{nearest}. The value {bound:.2g} is an upper bound. If the output only says yes or no, give "
            "the quantity behind that, which shows the way to the event"
        )


def _is_blurred(state: LimitState, side: Chance, output: OutputMap, tolerance: float) -> bool:
    """Whether rounding decides the event. A Gaussian output's limit may also be out of all reach."""
    if not output.size or (side.method == "exact" and np.linalg.norm(side.nearest) > _OUT_OF_REACH):
        return False
    state.count(int(output.is_linear))
    return lost_in_rounding(state, side.nearest, tolerance, output.resolution(side.nearest))


def _combined(
    states: list[LimitState], sides: list[Chance], output: OutputMap, tolerance: float
) -> Probability:
    """The sum over the limits, with a warning of whatever keeps it from the tolerance."""
    reached = [side for side in sides if side.reached]
    value = min(1.0, sum(side.value for side in reached or sides))
    lead = max(reached or sides, key=lambda side: side.value)
    sampler = output.inputs.covariance_error
    errors = {
        "the samples, which are too skewed to settle": float(np.linalg.norm([x.error for x in sides])),
        f"the best sampler for these points, whose covariance is off by up to {sampler:.2%}": (
            _INHERITED * sampler * ndtri(np.clip(value, 1e-300, 0.1)) ** 2 * value
        ),
        "the laws that are tabulated, whose tails end at about 1e-12": output.cut_off,
    }
    error = float(np.linalg.norm(list(errors.values())))
    if blurred := [x for x, y in zip(states, sides, strict=True) if _is_blurred(x, y, output, tolerance)]:
        error = max(value, error)
        warn(
            f"near the limit {blurred[0].level:g} the output changes by no more than rounding, so this "
            "probability means nothing: move the limit, or check that the output is random"
        )
    elif not reached:
        value = error = min(1.0, value + output.cut_off * (value > 0))
        _warn_unreached(states, sides, output, value)
    elif error > tolerance * value:
        unseen = [
            f"the limit {x}, which was not reached"
            for x, y in zip(states, sides, strict=True)
            if not y.reached
        ]
        cause = max(errors, key=errors.__getitem__)
        warn(
            f"the probability {value:.3g} has a relative error of {error / value:.2g}, above the tolerance "
            f"{tolerance:g}. Most of it is due to {unseen[0] if unseen and 'samples' in cause else cause}"
        )
    info = {
        "method": lead.method,
        "solves": output.setup_solves + sum(state.solves for state in states),
        "converged": bool(reached) and not blurred and error <= tolerance * value,
        "is_bound": not (reached or blurred),
        "ways": sum(side.ways for side in reached),
        "covariance_error": sampler,
    }
    likeliest = departures(output.model, output.inputs, output.draws(lead.nearest[:, None]))
    return Probability(float(value), error, info, _mesh=output.model.space.mesh, _likeliest=likeliest)


def probability(
    problem: Equation,
    output: Output | OutputFunction,
    *,
    above: float | None = None,
    below: float | None = None,
    tolerance: float = 0.1,
    seed: int = 0,
    executor: Pool = None,
    progress: bool = False,
) -> Probability:
    """Find the probability that an output passes a limit, down to 1e-9 and beyond, with its error.

    The random fields are whole. An output that is linear in the solution takes about a thousand solves by
    line sampling, and none to speak of if it is Gaussian. `VonMises`, `MaxVonMises`, functions, and noise
    with jumps take subset simulation, and about a hundred times as many. The error of the mesh is not
    included.

    Parameters
    ----------
    problem
        An equation on a mesh, as for `solve`.
    output
        One output, such as `Flux("right")`, or a function from a realisation to a real number.
    above, below
        The event is that the output is above or below this level. With both, it is leaving that range.
    tolerance
        The relative standard error to reach. Half of it takes up to four times the solves.
    seed
        Fixes the result, on any number of workers.
    executor
        A `concurrent.futures` executor or a Dask client to run samples on. By default they run in threads.
    progress
        Whether to show long work on standard error.

    Returns
    -------
    Probability
        It has the `value`, its `standard_error`, the reliability `index`, `info`, and a `plot()` of the
        likeliest inputs that fail. If the event is never reached, a warning says so, and `value` is an
        upper bound.

    Examples
    --------
    >>> import sgfem as sg
    >>> kappa = sg.LognormalField(sg.Modes([0.5]))
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), kappa, dirichlet={"left": 1.0, "right": 0.0})
    >>> flood = sg.probability(rod, sg.Flux("right"), above=10.0)
    >>> f"{flood.value:.2e}", round(flood.index, 2)
    ('2.06e-06', 4.61)
    """
    require_equation(problem)
    (levels, tolerance, seed), started = checked_options(above, below, tolerance, seed), time.perf_counter()
    with reporting(progress), serial_blas(), bar("probability", unit="solve") as shown:
        try:
            mapped = output_map(problem.discretise(), output, _SAMPLER_ERROR * tolerance)
        except TooLarge:
            mapped = output_map(problem.frugal().discretise(), output, _SAMPLER_ERROR * tolerance)
        states = [LimitState(mapped, level, sign, told=shown.update) for sign, level in levels.items()]
        sides = _sides(states, mapped, executor, _SAMPLING_ERROR * tolerance, seed)
        found = _combined(states, sides, mapped, tolerance)
    found.info["seconds"] = time.perf_counter() - started
    return found
