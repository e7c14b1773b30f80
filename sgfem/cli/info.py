"""`sgfem info`: describe a mesh, a case or a stored solution."""

from argparse import Namespace
from math import comb
from pathlib import Path
from typing import Any

from skfem import Mesh

import sgfem
from sgfem import checks
from sgfem.cli import summary
from sgfem.cli.case import read_case
from sgfem.cli.console import Console, shown, table
from sgfem.cli.vocabulary import snake_case
from sgfem.errors import warn
from sgfem.fem.model import Model
from sgfem.mesh.parts import FAMILIES, describe
from sgfem.methods.base import Method
from sgfem.methods.galerkin.coupled import galerkin_memory
from sgfem.stochastic.inputs import discrete_fields
from sgfem.stochastic.variables import GaussianData

Description = tuple[dict[str, Any], list[str]]  # for JSON, and as paragraphs

_COUNTED = {"boundaries": "facets", "regions": "cells", "node_sets": "nodes"}
_COUNTLESS = 2 * 10**18  # counts are cut off here, far beyond any machine


def _mesh(mesh: Mesh) -> Description:
    facts = describe(mesh)
    box, sizes = facts["bounding_box"], facts["cell_sizes"]
    rows = [
        ["mesh", f"{facts['dimension']}D, {facts['cell_type']}, order {facts['order']}"],
        ["cells", facts["cells"]],
        ["nodes", facts["nodes"]],
        [("length", "area", "volume")[facts["dimension"] - 1], shown(facts["measure"], 7)],
        ["extent", f"{shown(box['lower'], 9)} to {shown(box['upper'], 9)}"],
        ["cell size", f"{sizes['min']:.3g} to {sizes['max']:.3g}, median {sizes['median']:.3g}"],
    ]
    parts = [
        [name, noun, part["tag"] and str(part["tag"]), f"{part['count']:,} {_COUNTED[family]}"]
        for family, noun in FAMILIES.items()
        for name, part in facts[family].items()
    ]
    listing = table([["part", "is a", "tag", "size"], *parts]) if parts else ""
    return {"mesh": facts}, [table(rows), listing]


def _cost(model: Model, method: Method) -> dict[str, Any]:
    """The memory that grows with the method's options. The mesh and the mean operator come on top."""
    options = vars(method)
    if "keep" in options and not isinstance(method, sgfem.Galerkin):
        whole = 8 * (model.space.size + model.stress_rows) * options.get("samples", _COUNTLESS)
        return {"samples": options.get("samples"), "memory": 2 * int(min(options["keep"], whole))}
    if (modes := options.get("modes")) is None:
        return {"memory": None}
    variables = sum(field.most_variables(modes) for field in discrete_fields([model]))
    degree = options.get("level", options.get("degree"))
    terms = options["terms"] if degree is None else comb(variables + degree, min(variables, degree, 100))
    linear = GaussianData.of(model, modes, {}).size
    memory = galerkin_memory(model, min(terms, _COUNTLESS), variables, linear)
    return {"variables": variables + linear, "terms": min(terms, _COUNTLESS), "memory": memory}


def _case(path: Path) -> Description:
    case = read_case(path)
    model, method = case.rehearse()
    with case.place.blamed():
        cost = _cost(model, method)
    facts = {
        "equation": snake_case(type(case.problem).__name__),
        "order": model.space.order,
        "unknowns": model.data.space.size,
        "method": snake_case(type(method).__name__),
        **cost,
        "outputs": list(case.outputs),
        "events": list(case.events),
        "probes": len(case.probes.names),
    }
    memory = "not known before the run"
    if cost["memory"] is not None:
        memory = f"{checks.readable(cost['memory'])}, besides the mesh and the mean operator"
        if cost["memory"] > checks.memory_limit():
            warn(f"this case needs more than the {checks.readable(checks.memory_limit())} of this machine")
    rows = facts | {"memory": memory} | {key: ", ".join(facts[key]) or None for key in ("outputs", "events")}
    mesh, paragraphs = _mesh(case.problem.mesh)
    return facts | mesh, [table(rows.items()), *paragraphs]


def _solution(path: Path) -> Description:
    solution = sgfem.load(path)
    facts = {"info": solution.info, "outputs": summary.of_outputs(solution)}
    rows = [(key, value) for key, value in solution.info.items() if not isinstance(value, list | dict)]
    mesh, paragraphs = _mesh(solution.mesh) if hasattr(solution, "mesh") else ({}, [])
    return facts | mesh, [table(rows), summary.output_table(facts["outputs"]), *paragraphs]


def command(options: Namespace, console: Console) -> int:
    path = options.file
    match path.suffix.lower():
        case ".toml":
            kind, (facts, paragraphs) = "case", _case(path)
        case ".h5" | ".hdf5":
            kind, (facts, paragraphs) = "solution", _solution(path)
        case _:
            kind, (facts, paragraphs) = "mesh", _mesh(sgfem.read_mesh(path))
    console.report({"file": path, "type": kind, **facts, "warnings": console.warnings}, *paragraphs)
    return 0
