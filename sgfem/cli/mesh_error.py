"""The mesh's error in `sgfem run`: refining to the `tolerance` of [mesh], and reporting it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgfem.cli.case import Case
from sgfem.cli.console import table
from sgfem.cli.folder import require_writable
from sgfem.errors import SgfemError, warn
from sgfem.methods.adaptivity.differences import Bias
from sgfem.methods.adaptivity.estimate import Assessment
from sgfem.methods.adaptivity.indicators import Moment, Quantity
from sgfem.methods.adaptivity.levels import noting
from sgfem.methods.adaptivity.refinement import adapted, glance
from sgfem.methods.base import Method
from sgfem.solutions.base import Solution

Record = dict[str, Any]

# What an estimate costs, in samples on the given mesh: its own, and setting up cells of half the size.
_ESTIMATE = 500
_PLANNING = 300  # the same for the modes and pilot runs of Galerkin to a tolerance
_TERMS_IN_A_SAMPLE = 8  # the terms of a chaos, times its iterations, that cost as much as one sample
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


def _estimated(case: Case, solution: Solution) -> Assessment | None:
    if (
        "levels" in solution.info or _work(solution.info) < _ESTIMATE
    ):  # Multilevel's error includes the mesh's
        return None
    try:
        return glance(replace(case.problem, order=solution.info["order"]), case.outputs)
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


def _label(quantity: Quantity) -> str:
    return f"the field's {quantity.value}" if isinstance(quantity, Moment) else f"the mean of {quantity}"


def _percent(error: float | None) -> str | None:
    return None if error is None else f"{float(f'{100 * error:.2g}'):g} %"


def compared(case: Case, method: Method, solution: Solution, left: Assessment | None) -> list[Record]:
    """Return the two errors of each output, or else of the field. Warn where the mesh's is much the larger.

    Unless refinement has `left` them, the mesh's errors are estimated, if that costs less than the solve did.
    """
    if (found := left or _estimated(case, solution)) is None:
        return []
    records, harmless = [], min(_HARMLESS, getattr(method, "tolerance", None) or _HARMLESS)
    for quantity in (x for x in (*Moment, *case.outputs) if x in found.biases or x in found.unbounded):
        bias = found.biases.get(quantity, Bias())
        error, random, bound = found.error(quantity), _random_error(solution, quantity, bias), bias.is_bound
        records.append({"of": _label(quantity), "random": random, "mesh": error, "bound": bound})
        if not (left or bound) and max(harmless, _MUCH_LARGER * (random or 0.0)) < error < np.inf:
            beside = f", where the random error is {_percent(random)}" if random else ""
            warn(
                f"the mesh leaves an error of about {_percent(error)} in {_label(quantity)}{beside}: "
                f"give `tolerance = {harmless:g}` under [mesh] to refine it"
            )
    return records


def error_table(records: list[Record], info: Mapping[str, Any]) -> str:
    if not records:
        return (
            ""
            if "levels" in info
            else "The mesh's error was not estimated. `tolerance` under [mesh] bounds it."
        )
    rows: list[list[object]] = [["relative error in", "random", "mesh"]]
    for record in records:
        mesh = "no limit" if np.isinf(record["mesh"]) else _percent(record["mesh"])
        rows.append([record["of"], _percent(record["random"]), f"below {mesh}" if record["bound"] else mesh])
    return table(rows)
