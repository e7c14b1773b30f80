"""The mesh's error in `sgfem run`: refining to the `tolerance` of [mesh], and reporting it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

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
_SMALL = 40_000  # unknowns on the halved cells, up to which an estimate takes no longer than the figures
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


def _others(case: Case, solution: Solution, peak: Record | None) -> dict[str, tuple[Output, float | None]]:
    """Return the results besides the outputs as outputs, by label, each with its standard error if it has one."""
    found: dict[str, tuple[Output, float | None]] = {}
    points = case.probes.points[:_MOST_PROBES]
    errors = solution.standard_error(points) if "samples" in solution.info else None
    for row, (name, point) in enumerate(zip(case.probes.names, points, strict=False)):
        for axis in range(*solution.value_shape) if solution.value_shape else [None]:
            error = None if errors is None else float(np.ravel(errors[row])[axis or 0])
            found[of_probe(name, axis)] = PointValue(point, axis), error
    found |= {of_event(name, x): (x.output, None) for name, x in case.events.items() if x.name is None}
    return found | ({OF_PEAK: (VonMises(peak["point"]), peak.get("standard_error"))} if peak else {})


def _is_wanted(case: Case, solution: Solution) -> bool:
    info = solution.info
    if case.estimate is not None or "levels" in info:  # Multilevel's error includes the mesh's
        return bool(case.estimate) and "levels" not in info
    return _work(info) >= _ESTIMATE or info["unknowns"] * 2**solution.space_dim <= _SMALL


def _estimated(case: Case, solution: Solution, others: Mapping[str, Output]) -> Assessment | None:
    try:
        return glance(replace(case.problem, order=solution.info["order"]), case.outputs, others)
    except SgfemError as error:  # such as a lack of memory, which is no reason to lose the solution
        warnings.warn(f"the mesh's error could not be estimated: {error}", stacklevel=2)
        return None


def _random_error(solution: Solution, quantity: Quantity, bias: Bias) -> float | None:
    """The standard error of an output's mean, relative to the same as its mesh error; or the field's."""
    if isinstance(quantity, Moment):
        return solution.info.get("error_estimate")
    if "samples" not in solution.info:
        return None
    output = solution.outputs[quantity]
    return float(abs(output.standard_error) / (bias.scale or max(abs(output.mean), output.std / 2) or 1.0))


def percent(error: float | None) -> str | None:
    return None if error is None else f"{float(f'{100 * error:.2g}'):g} %"


def described(record: Record) -> str:
    """Return the mesh's error in words."""
    if np.isinf(record["mesh"]):
        return "no limit"
    return f"{'below ' if record['bound'] else ''}{percent(record['mesh'])}"


def compared(
    case: Case, method: Method, solution: Solution, peak: Record | None, left: Assessment | None
) -> list[Record]:
    """Return the two errors of each result. Warn where the mesh's is much the larger for an output.

    Refinement has `left` the mesh's errors in the outputs. Others are estimated if that is cheap or asked for.
    """
    others = _others(case, solution, peak) if _is_wanted(case, solution) else None
    estimated = None
    if others or (others is not None and not left):
        estimated = _estimated(case, solution, {label: x[0] for label, x in others.items()})
    records, harmless = [], min(_HARMLESS, getattr(method, "tolerance", None) or _HARMLESS)
    for quantity in (*Moment, *case.outputs, *(others or ())):
        found = next((x for x in (left, estimated) if x and quantity in (*x.biases, *x.unbounded)), None)
        if found is None:
            continue
        bias, error = found.biases.get(quantity, Bias()), found.error(quantity)
        if others and isinstance(quantity, str) and quantity not in case.outputs:
            own = others[quantity][1]
            random = None if own is None or not bias.scale else own / bias.scale
            records.append({"of": quantity, "random": random, "mesh": error, "bound": bias.is_bound})
            continue
        label = f"the field's {quantity.value}" if isinstance(quantity, Moment) else of_output(quantity)
        random = _random_error(solution, quantity, bias)
        records.append({"of": label, "random": random, "mesh": error, "bound": bias.is_bound})
        if not (left or bias.is_bound) and max(harmless, _MUCH_LARGER * (random or 0.0)) < error < np.inf:
            beside = f", where the random error is {percent(random)}" if random else ""
            warn(
                f"the mesh leaves an error of about {percent(error)} in {label}{beside}: "
                f"give `tolerance = {harmless:g}` under [mesh] to refine it"
            )
    return records


def error_table(records: list[Record], info: Mapping[str, Any]) -> str:
    if not records:
        return "" if "levels" in info else NOT_ESTIMATED
    rows = ([record["of"], percent(record["random"]), described(record)] for record in records)
    return table([["relative error in", "random", "mesh"], *rows])
