"""The mesh's error in `sgfem run`: refining to the `tolerance` of [mesh], and reporting it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgfem.cli.case import Case
from sgfem.cli.console import table
from sgfem.cli.events import Event
from sgfem.cli.folder import require_writable
from sgfem.errors import SgfemError, warn
from sgfem.methods.adaptivity.differences import Bias
from sgfem.methods.adaptivity.estimate import Assessment
from sgfem.methods.adaptivity.indicators import Moment, Quantity
from sgfem.methods.adaptivity.levels import noting
from sgfem.methods.adaptivity.refinement import adapted, glance
from sgfem.methods.base import Method
from sgfem.outputs.base import Output
from sgfem.outputs.values import PointValue, VonMises
from sgfem.solutions.base import Solution

Record = dict[str, Any]

OF_PEAK, OF_FIELD = "the peak stress", [f"the field's {moment.value}" for moment in Moment]
NOT_ESTIMATED = (
    "The mesh's error was not estimated: give `estimate_error = true` or a `tolerance` under [mesh]."
)

# What an estimate costs, in samples on the given mesh: its own, and setting up cells of half the size.
_ESTIMATE = 500
_PLANNING = 300  # the same for the modes and pilot runs of Galerkin to a tolerance
_TERMS_IN_A_SAMPLE = 8  # the terms of a chaos, times its iterations, that cost as much as one sample
# The unknowns up to which an estimate takes about as long as the figures. In 3D even a small one is slow.
_SMALL = 10_000
_ROUNDING = 1e-8  # an error below this is not spelt out
_MOST_PROBES = 12  # whose errors are estimated
_MUCH_LARGER = 3.0  # than the random error. The estimate itself may be off by a factor 2
_HARMLESS = 0.01  # a mesh's error below this is not warned of, unless the method has a smaller tolerance


def refined_case(case: Case, out: Path) -> tuple[Case, Assessment | None]:
    """Return the case on the mesh that its tolerance asks for, with the errors that are left there."""
    if not case.refinement:
        return case, None
    with noting():  # a mistake should be told at once, but not the faults of a mesh that will not be used
        case.rehearse()
    require_writable(out)
    with (case.place / "mesh").blamed():
        problem, errors = adapted(case.problem, case.refinement[0], case.outputs, case.refinement[1])
    return replace(case, problem=problem), errors


def _work(info: Mapping[str, Any]) -> float:
    """Roughly what a solve took, in samples. Counts give the same answer on every machine, unlike times."""
    chaos = info.get("terms", 0) * info.get("iterations", 0) / _TERMS_IN_A_SAMPLE
    planning = _PLANNING if chaos and "samples" in info else 0
    return float(info.get("samples", 0) + info.get("solves", 0) + chaos + planning)


def of_output(name: str) -> str:
    return f"the mean of {name}"


def of_probe(name: str, axis: int | None) -> str:
    return f"the mean at {name}" + ("" if axis is None else f", along {'xyz'[axis]}")


def of_event(name: str, event: Event) -> str:
    return f"the mean output of {name}" if event.name is None else of_output(event.name)


class _Result(NamedTuple):
    """A number that a run reports beside its outputs, with the output that stands for it."""

    output: Output
    standard_error: float | None


def _points(case: Case, solution: Solution, peak: Record | None) -> dict[str, _Result]:
    """Return the results at the first probes and at the peak, by label."""
    found, points = {}, case.probes.points[:_MOST_PROBES]
    errors = solution.standard_error(points) if "samples" in solution.info else None
    axes: list[int | None] = [*range(*solution.value_shape)] if solution.value_shape else [None]
    for row, (name, point) in enumerate(zip(case.probes.labels, points, strict=False)):
        for axis in axes:
            error = None if errors is None else float(np.ravel(errors[row])[axis or 0])
            found[of_probe(name, axis)] = _Result(PointValue(point, axis), error)
    if peak and not peak["singular"]:
        found[OF_PEAK] = _Result(VonMises(peak["point"]), peak.get("standard_error"))
    return found


def _is_wanted(case: Case, solution: Solution) -> bool:
    info = solution.info
    if case.estimate is not None or "levels" in info:  # Multilevel's error includes the mesh's
        return bool(case.estimate) and "levels" not in info
    return _work(info) >= _ESTIMATE or (solution.space_dim < 3 and info["unknowns"] <= _SMALL)


def _estimated(case: Case, solution: Solution, points: Mapping[str, _Result]) -> Assessment | None:
    events = {of_event(name, x): x.output for name, x in case.events.items() if x.name is None}
    others = {label: result.output for label, result in points.items()}
    try:
        return glance(replace(case.problem, order=solution.info["order"]), case.outputs | events, others)
    except SgfemError as error:  # such as a lack of memory, which is no reason to lose the solution
        warnings.warn(f"the mesh's error could not be estimated: {error}", stacklevel=2)
        return None


def _record(
    case: Case, solution: Solution, points: Mapping[str, _Result], found: Assessment, of: Quantity
) -> Record:
    """Return a quantity's two errors, both relative to the same size. The random one is a standard error."""
    bias, label, random = found.biases.get(of, Bias()), str(of), None
    if isinstance(of, Moment):
        label, random = f"the field's {of.value}", solution.info.get("error_estimate")
    elif of in case.outputs:
        label, output = of_output(of), solution.outputs[of]
        if "samples" in solution.info:
            random = float(
                abs(output.standard_error) / (bias.scale or max(abs(output.mean), output.std / 2) or 1.0)
            )
    elif of in points and (error := points[of].standard_error) is not None and bias.scale:
        random = error / bias.scale
    return {"of": label, "random": random, "mesh": found.error(of), "bound": bias.is_bound}


def percent(error: float | None) -> str | None:
    return None if error is None else f"{float(f'{100 * error:.2g}'):g} %"


def described(record: Record) -> str:
    """Return the mesh's error in words."""
    if np.isinf(record["mesh"]):
        return "no limit"
    if record["mesh"] < _ROUNDING:
        return "negligible"
    if record["bound"]:
        return f"below {percent(record['mesh'])}"
    # A peak may well lie in a corner, where it would go on growing.
    return f"{percent(record['mesh'])}{' or more' if record['of'] == OF_PEAK else ''}"


def _warn_if_coarse(record: Record, method: Method) -> None:
    harmless, random = min(_HARMLESS, getattr(method, "tolerance", None) or _HARMLESS), record["random"]
    if not record["bound"] and max(harmless, _MUCH_LARGER * (random or 0.0)) < record["mesh"] < np.inf:
        beside = f", where the random error is {percent(random)}" if random else ""
        warn(
            f"the mesh leaves an error of about {percent(record['mesh'])} in {record['of']}{beside}: "
            f"give `tolerance = {harmless:g}` under [mesh] to refine it"
        )


def compared(
    case: Case, method: Method, solution: Solution, peak: Record | None, left: Assessment | None
) -> list[Record]:
    """Return the two errors of each result. Warn where an output's or the field's mesh error dominates.

    Refinement has `left` the mesh's errors in those. Others are estimated if that is cheap or asked for.
    """
    points, estimated = {}, None
    if case.events and "levels" in solution.info:
        warn("events are found on the mesh of the case, which is the coarsest of the levels: refine it")
    if _is_wanted(case, solution):
        points = _points(case, solution, peak)
        estimated = _estimated(case, solution, points) if points or case.events or not left else None
    known = {x: found for found in (estimated, left) if found for x in (*found.biases, *found.unbounded)}
    records = []
    for quantity in dict.fromkeys(x for x in (*Moment, *case.outputs, *known) if x in known):
        records.append(_record(case, solution, points, known[quantity], quantity))
        if not left and (isinstance(quantity, Moment) or quantity in case.outputs):
            _warn_if_coarse(records[-1], method)
    return records


def error_table(records: list[Record], info: Mapping[str, Any]) -> str:
    if not records:
        return "" if "levels" in info else NOT_ESTIMATED
    rows = ([record["of"], percent(record["random"]), described(record)] for record in records)
    return table([["relative error in", "random", "mesh"], *rows])
