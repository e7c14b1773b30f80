"""The two entry points: the error of a problem's mesh, and the problem on a mesh that is fine enough."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from skfem import Mesh

from sgfem import checks, progress
from sgfem.errors import InputError, TooLarge, warn
from sgfem.fem.equation import Equation, require_equation
from sgfem.fem.space import Space
from sgfem.linalg.threads import serial_blas
from sgfem.methods.adaptivity.estimate import Assessment, Wanted, assess
from sgfem.methods.adaptivity.indicators import Moment, Quantity
from sgfem.methods.adaptivity.levels import Level, noting
from sgfem.methods.adaptivity.marking import halved_within, ranked_cells
from sgfem.methods.adaptivity.zoom import at_rounding
from sgfem.outputs.base import Output, OutputFunction

Problem = TypeVar("Problem", bound=Equation)
NamedOutputs = Mapping[str, Output | OutputFunction]

MAX_UNKNOWNS = 1_000_000
_NEGLIGIBLE, _SLIGHT = 1e-4, 1e-3  # errors that are not worth more samples: in an estimate, and in a glance
_NOTABLE = 0.02  # an error above this gets a warning if the samples leave it in doubt
_MOST_COSTLY = 10_000  # unknowns of a solid of order 3 or 4, above which halved cells would take gigabytes
_VANISHING = 0.3  # an output tends to zero if it has all but vanished, and its relative error is above this
_PATIENCE = 4  # the steps after which an output that has not begun to settle is given up


def _level(problem: Equation, outputs: object) -> Level:
    level = Level(problem, {} if outputs is None else outputs)  # type: ignore[arg-type]  # checked next
    with noting():
        _ = level.outputs
    return level


def _judged(level: Level) -> list[Quantity]:
    """What a tolerance covers."""
    return [*map(str, level.asked)] or [*Moment]


def _called(quantity: Quantity) -> str:
    return f"the field's {quantity.value}" if isinstance(quantity, Moment) else f"the output {quantity!r}"


def _no_limit(quantity: Quantity, has: str = "has") -> str:
    """Say that a quantity has no limit, and what to ask for instead."""
    if isinstance(quantity, Moment):
        return (
            f"{_called(quantity)} has no limit in L², since it is infinite on the white noise and grows too "
            "fast towards it: ask for outputs away from the noise"
        )
    return (
        f"{_called(quantity)} {has} no limit: it goes on changing however small the cells are, as a stress "
        "does in a sharp corner and a head at a point well. Read it some way off, or round the corner"
    )


def _doubts(found: Assessment) -> list[str]:
    """Say why some of the estimates are only rough."""
    if found.hidden:
        return [
            "not even cells of half the size follow the random coefficient, so the mesh's error is only a "
            "rough guess: refine the mesh until its cells are smaller than the correlation length"
        ]
    messages = []
    for quantity, bias in found.biases.items():
        if found.contractions[quantity].stalled:
            messages.append(
                f"{_called(quantity)} does not yet settle as the cells are halved, so it may have no limit, "
                "or a larger error than the estimate: refine the mesh and ask again"
            )
        elif bias.least > 1:
            messages.append(
                f"{_called(quantity)} is smaller than its error, and may be zero: then it has no "
                "relative error"
            )
        elif bias.size > _NOTABLE and bias.is_bound:
            messages.append(
                f"the mesh's error in {_called(quantity)} is lost in the scatter of the samples, so "
                f"{bias.size:.2g} is only a bound of it"
            )
    return messages


def _affordable(problem: Equation, outputs: object) -> Level:
    """The problem at the order that `solve` takes, unless its halved cells would not bear that."""
    level = _level(problem.frugal(), outputs)
    if level.problem is problem:
        return level
    if Space(level.mesh, 4, level.model.space.components).size <= _MOST_COSTLY:
        return _level(problem, outputs)
    warn(
        "the mesh's error is that of order=2, since a higher one would be too costly on halved cells. "
        "`solve` may take a higher one for this material, with a smaller error: give `order` to settle which"
    )
    return level


def mesh_error(problem: Equation, outputs: NamedOutputs | None = None) -> dict[str, float]:
    """Estimate the relative errors that the mesh causes in the statistics of a problem.

    It solves some 16 to 500 samples on the mesh and on finer ones, and extrapolates. The estimates are
    usually right to a factor of 2 or better. They hold for the whole random inputs, whichever method is used.

    Parameters
    ----------
    problem
        An equation on a mesh: `Diffusion`, `Elasticity`, `Biharmonic` or `Helmholtz`.
    outputs
        Scalars by name, as for `solve`. None may be called "mean" or "std".

    Returns
    -------
    dict
        "mean" and "std" are the errors of those two fields in L², relative to their norms. Each output's name
        has the error of its mean, relative to that mean. A mean that cannot be told from zero is taken
        relative to half the standard deviation. An error that is lost in the scatter of the samples is given
        as the most that they allow. A quantity that has no limit gets `inf`, with a warning.

    Examples
    --------
    The integral is 1/12, and four linear cells give 5/64, which is a sixteenth less.

    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), source=1.0, dirichlet={"boundary": 0.0}, order=1)
    >>> round(sg.mesh_error(rod, {"total": sg.Integral()})["total"], 4)
    0.0625
    """
    require_equation(problem)
    with serial_blas():
        level = _affordable(problem, outputs)
        if taken := [moment.value for moment in Moment if moment.value in level.asked]:
            raise InputError(f"{taken[0]!r} is the name of the field's own error: call the output otherwise")
        quantities: list[Quantity] = [*Moment, *map(str, level.asked)]
        with noting():
            found = assess(level, Wanted(dict.fromkeys(quantities, _NEGLIGIBLE)))
    for message in (*found.warnings, *map(_no_limit, found.unbounded), *_doubts(found)):
        warn(message)
    return {x.value if isinstance(x, Moment) else x: found.error(x) for x in quantities}


def glance(problem: Equation, outputs: NamedOutputs, others: NamedOutputs) -> Assessment:
    """Assess the outputs, or else the field, at the least cost. `others` are taken to have a limit."""
    with serial_blas(), noting():
        level = _level(problem, {**others, **outputs})
        quantities: list[Quantity] = [*(outputs or Moment), *others]
        found = assess(level, Wanted(dict.fromkeys(quantities, _SLIGHT), hasty=True, regular=[*others]))
    for name in (x for x in found.unbounded if isinstance(x, str)):
        warn(_no_limit(name))
    return found


class _Goals:
    """The quantities that are to be within a tolerance, less those that prove unable to."""

    def __init__(self, quantities: list[Quantity], tolerance: float) -> None:
        self.enough, self.tolerance = dict.fromkeys(quantities, tolerance), tolerance
        self.unbounded: list[Quantity] = []
        self.reasons: list[str] = []  # for those that are given up
        self._stalls: Counter[Quantity] = Counter()
        self._first_scales: dict[Quantity, float] = {}

    def _give_up(self, quantity: Quantity, reason: str) -> None:
        del self.enough[quantity]
        self.reasons.append(f"{reason}. The mesh is not refined for it")

    def missed(self, level: Level, found: Assessment) -> list[Quantity]:
        """Those that are worth a finer mesh than the one that was assessed."""
        for quantity in found.unbounded:
            self.unbounded.append(quantity)
            self._give_up(quantity, _no_limit(quantity))
        for quantity, bias in found.biases.items():
            stalled = found.contractions[quantity].stalled and isinstance(quantity, str) and not found.hidden
            self._stalls[quantity] = self._stalls[quantity] + 1 if stalled else 0
            worst = found.indicators[quantity].argmax()
            first = self._first_scales.setdefault(quantity, bias.scale)
            if bias.size <= self.tolerance:
                continue
            if self._stalls[quantity] >= _PATIENCE or at_rounding(level, int(worst)):
                self.unbounded.append(quantity)
                self._give_up(quantity, _no_limit(quantity, "seems to have"))
            elif bias.size > _VANISHING and bias.scale < self.tolerance * first:
                self._give_up(quantity, f"{_called(quantity)} tends to zero, so it has no relative error")
        missed = [x for x in self.enough if found.error(x) > self.tolerance]
        # The samples stop at the first clear miss, and may leave the others as mere bounds.
        return [x for x in missed if found.biases[x].least > self.tolerance] or missed


def _refine(level: Level, goals: _Goals, max_unknowns: int) -> tuple[Mesh, Assessment, str | None]:
    """Estimate and halve in turn. Returns the last mesh, its errors, and the limit that was met, if any."""
    found, limit = assess(level, Wanted(goals.enough, decide=True)), None
    with progress.bar("refining the mesh") as bar:
        while (missed := goals.missed(level, found)) and not limit:
            try:
                finer, known = found.graded, found.contractions
                if finer is None or finer.size > max_unknowns:
                    marked, twice = ranked_cells(found, missed, goals.tolerance)
                    mesh, taken = halved_within(level, marked, twice, max_unknowns)
                    limit = f"max_unknowns = {max_unknowns:,}" if len(taken) < len(marked) else None
                    if not len(taken):
                        break
                    if foreseen := found.foreseen(taken, goals.enough):
                        return mesh, foreseen, None
                    finer, known = level.on(mesh), {} if finer else known
                level, found = finer, assess(finer, Wanted(goals.enough, decide=not limit), known)
            except TooLarge:
                return level.mesh, found, "the memory"
            bar.update()
    return level.mesh, found, limit if missed else None


def adapted(
    problem: Problem, tolerance: float, outputs: NamedOutputs | None, max_unknowns: int
) -> tuple[Problem, Assessment]:
    """What `refined` gives, with the errors that are left."""
    require_equation(problem)
    tolerance, max_unknowns = checks.tolerance(tolerance), checks.count("max_unknowns", max_unknowns)
    with serial_blas(), noting():
        start = _level(problem.frugal(), outputs)
        goals = _Goals(_judged(start), tolerance)
        mesh, found, limit = _refine(start, goals, max_unknowns)
    for message in (*goals.reasons, *found.warnings):
        warn(message)
    if limit:
        worst, size = max(goals.enough, key=found.error), replace(start.model.data.space, mesh=mesh).size
        warn(
            f"{limit} ends the refinement at {size:,} unknowns, where the mesh leaves an error of about "
            f"{found.error(worst):.2g} in {_called(worst)}, for a tolerance of {tolerance:g}: raise the "
            "limit, the tolerance or the `order`"
        )
    left = replace(found, biases={x: found.biases[x] for x in goals.enough}, unbounded=goals.unbounded)
    return replace(problem.frugal(), mesh=mesh), left


def refined(
    problem: Problem, tolerance: float, outputs: NamedOutputs | None = None, max_unknowns: int = MAX_UNKNOWNS
) -> Problem:
    """Return the same problem on a mesh that is adapted until its errors are within a tolerance.

    The errors are those of `mesh_error`. Intervals, triangles and tetrahedra are halved where that matters;
    quadrilaterals and hexahedra everywhere. Parts, node sets, `PerCell` values and curved cells are kept, and
    circles and spheres stay round. No cell grows, so start from a coarse mesh.

    Parameters
    ----------
    problem
        An equation on a mesh: `Diffusion`, `Elasticity`, `Biharmonic` or `Helmholtz`.
    tolerance
        The relative error that the mesh may cause in the mean of each output. Without outputs it is that of
        the field's mean and standard deviation in L².
    outputs
        Scalars by name, as for `solve`. One that has no limit, such as the stress in a sharp corner, is
        warned of and left out.
    max_unknowns
        The limit of the result. If it ends the refinement, a warning gives the error that was reached. The
        estimates are made on meshes of 4 times that size in 2D, and 8 times in 3D.

    Returns
    -------
    Equation
        The problem with another `mesh`, for `solve`. A nearly incompressible solid in 3D whose `order` was
        not given has `order=2`.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), source=1.0, dirichlet={"boundary": 0.0}, order=1)
    >>> total = {"total": sg.Integral()}
    >>> fine = sg.refined(rod, 0.005, total)
    >>> fine.mesh.nelements, round(12 * sg.solve(fine, outputs=total).outputs["total"].mean, 3)
    (16, 0.996)
    """
    return adapted(problem, tolerance, outputs, max_unknowns)[0]
