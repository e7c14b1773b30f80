"""The mesh's error in `sgfem run`: refining to the `tolerance` of [mesh], and setting it beside the random one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgfem.cli.case import Case
from sgfem.cli.console import table
from sgfem.cli.folder import require_writable
from sgfem.errors import SgfemError, warn
from sgfem.methods.adaptivity.indicators import Moment, Quantity
from sgfem.methods.adaptivity.levels import noting
from sgfem.methods.adaptivity.refinement import adapted, glance
from sgfem.methods.base import Method
from sgfem.solutions.base import Solution

MeshErrors = Mapping[Quantity, float]

# What an estimate costs, in samples on the given mesh: its own, and setting up cells of half the size.
_SAMPLES = 500
_TERMS_IN_A_SAMPLE = 4  # the terms of a chaos, times its iterations, that cost as much as one sample
_MUCH_LARGER = 3.0  # than the random error. The estimate itself may be off by a factor 2
_HARMLESS = 0.01  # a mesh's error below this is not warned of, unless the method has a smaller tolerance


def refined_case(case: Case, out: Path) -> tuple[Case, MeshErrors | None]:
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
    return float(info.get("samples", 0) + info.get("nodes", 0) + chaos)


def _random_error(solution: Solution, quantity: Quantity) -> float | None:
    """The standard error of an output's mean, relative to what its mesh error is relative to."""
    if isinstance(quantity, Moment) or "samples" not in solution.info:
        return solution.info.get("error_estimate") if isinstance(quantity, Moment) else None
    output = solution.outputs[quantity]
    return float(abs(output.standard_error) / (max(abs(output.mean), output.std / 2) or 1.0))


def compared(
    case: Case, method: Method, solution: Solution, errors: MeshErrors | None
) -> dict[str, Any] | None:
    """Return the two errors of each output, or else of the field. Warn where the mesh's is much the larger.

    Unless refinement has left `errors`, they are estimated, if that costs less than the solve did.
    """
    asked = errors is None
    if errors is None:
        # Multilevel's own error includes that of the mesh.
        if "levels" in solution.info or _work(solution.info) < _SAMPLES:
            return None
        problem = replace(case.problem, order=solution.info["order"])
        try:
            errors = glance(problem, case.outputs, _HARMLESS / _MUCH_LARGER)
        except SgfemError:  # finer cells may not fit in memory, which is no reason to lose the solution
            return None
    facts: dict[str, Any] = {"outputs": {}, "field": {}}
    for quantity, error in errors.items():
        random, limit = _random_error(solution, quantity), bool(np.isfinite(error))
        group, name = ("field", quantity.value) if isinstance(quantity, Moment) else ("outputs", quantity)
        facts[group][name] = {"mesh": error, "random": random, "converges": limit}
        harmless = min(_HARMLESS, getattr(method, "tolerance", None) or _HARMLESS)
        if asked and limit and error > max(harmless, _MUCH_LARGER * (random or 0.0)):
            what = f"the field's {name}" if group == "field" else f"the mean of {name!r}"
            beside = f", where the random error is {_percent(random)}" if random else ""
            warn(
                f"the mesh leaves an error of about {_percent(error)} in {what}{beside}: "
                f"give `tolerance = {harmless:g}` under [mesh] to refine it"
            )
    return facts


def _percent(error: float | None) -> str | None:
    return None if error is None else f"{float(f'{100 * error:.2g}'):g} %"


def error_table(facts: Mapping[str, Any] | None, info: Mapping[str, Any]) -> str:
    if facts is None:
        skipped = "The mesh's error was not estimated: that would cost more than the solve. `tolerance` under [mesh] bounds it."
        return "" if "levels" in info else skipped
    rows: list[list[object]] = [["relative error of", "random", "mesh"]]
    for group, label in (("outputs", "the mean of {}"), ("field", "the field's {}")):
        for name, own in facts[group].items():
            mesh = _percent(own["mesh"]) if own["converges"] else "does not converge"
            rows.append([label.format(name), _percent(own["random"]), mesh])
    return table(rows)
