"""The numbers that are reported of a solution: for JSON, for a spreadsheet and for the terminal."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.cli.console import printable, shown, table
from sgfem.cli.tables import NamedPoints
from sgfem.errors import InputError
from sgfem.io.canvas import amount, place
from sgfem.io.drawing import drawing_of, is_singular
from sgfem.solutions.base import Solution
from sgfem.solutions.on_mesh import MeshSolution

_QUANTILES = 0.05, 0.5, 0.95
_SHOWN_PROBES = 12
_HEADLINE = "unknowns", "modes", "terms", "samples", "resumed", "iterations", "captured", "error_estimate"


def _statistics(solution: Solution) -> list[str]:
    return ["mean", "std", "standard_error"] if "samples" in solution.info else ["mean", "std"]


def of_outputs(solution: Solution) -> dict[str, dict[str, Any]]:
    summary = {}
    for name, output in solution.outputs.items():
        summary[name] = {key: getattr(output, key) for key in _statistics(solution)}
        with suppress(InputError):  # it is complex, or only its moments are known
            summary[name]["quantiles"] = dict(zip(_QUANTILES, output.quantile(_QUANTILES), strict=True))
    return summary


def peak_of(solution: Solution) -> dict[str, Any] | None:
    """Return the node of a solid at which the mean von Mises stress is largest, with its statistics."""
    if not (isinstance(solution, MeshSolution) and solution.view.elastic):
        return None
    stress = solution.von_mises()
    assert isinstance(stress, MeshSolution)
    drawing = drawing_of(stress)
    try:
        node = int(drawing.moments["mean"].argmax())
    except InputError:  # its figure is left out too, with the reason
        return None
    peak = {"point": drawing.nodes.positions[node], **{key: x[node] for key, x in drawing.moments.items()}}
    peak["singular"] = is_singular(stress, node)
    if {"samples", "drawn"} & drawing.field.info.keys():
        peak["standard_error"] = drawing.field.standard_error(drawing.nodes.points[node])[0]
    return peak


def peak_line(peak: dict[str, Any] | None, mesh: Mesh, unit: str) -> str:
    if not peak:
        return ""
    mean, std, where = amount(peak["mean"], unit), amount(peak["std"], unit), place(peak["point"], mesh)
    if peak["singular"]:
        return f"The von Mises stress has no limit at {where}, by a point load or a white noise."
    return f"The mean von Mises stress peaks at {where}: {mean}, with the standard deviation {std}."


def at_probes(solution: Solution, probes: NamedPoints) -> dict[str, Array]:
    return {key: getattr(solution, key)(probes.points) for key in _statistics(solution)}


def probe_records(probes: NamedPoints, values: dict[str, Array]) -> list[dict[str, Any]]:
    return [
        {"name": name, "point": probes.points[row], **{key: x[row] for key, x in values.items()}}
        for row, name in enumerate(probes.names)
    ]


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    name = printable(name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_probes(path: Path, probes: NamedPoints, values: dict[str, Array]) -> None:
    columns = dict(zip("xyz", probes.points.T, strict=False))
    for key, x in values.items():
        if np.iscomplexobj(x):
            columns |= {f"{key}_real": x.real, f"{key}_imag": x.imag}
        elif x.ndim > 1:
            columns |= {f"{key}_{axis}": part for axis, part in zip("xyz", x.T, strict=False)}
        else:
            columns[key] = x
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["name", *columns])
        numbers = (column.tolist() for column in columns.values())
        writer.writerows(zip(map(_as_text, probes.names), *numbers, strict=True))


def headline(info: dict[str, Any]) -> str:
    facts = (f"{key.replace('_', ' ')} {shown(info[key], 3)}" for key in _HEADLINE if info.get(key))
    return f"{info['method']}: {', '.join(facts)}, solved in {info['seconds']:.1f} s"


def output_table(outputs: dict[str, dict[str, Any]]) -> str:
    if not outputs:
        return ""
    keys = [key for key in next(iter(outputs.values())) if key != "quantiles"]
    rows = [["output", *(key.replace("_", " ") for key in keys), *(f"{100 * q:g} %" for q in _QUANTILES)]]
    for name, facts in outputs.items():
        rows.append([name, *(facts[key] for key in keys), *map(facts.get("quantiles", {}).get, _QUANTILES)])
    return table(rows)


def probe_table(records: list[dict[str, Any]]) -> str:
    if not records:
        return ""
    keys = [key for key in records[0] if key not in ("name", "point")]
    rows = [["probe", "point", *(key.replace("_", " ") for key in keys)]]
    for record in records[:_SHOWN_PROBES]:
        rows.append([record["name"], shown(record["point"], 9), *(record[key] for key in keys)])
    hidden = len(records) - _SHOWN_PROBES
    return f"{table(rows)}\nand {hidden:,} more in probes.csv" if hidden > 0 else table(rows)
