"""A case file: its tables, read and checked as far as can be done without solving."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem.cli import vocabulary
from sgfem.cli.build import Builder
from sgfem.cli.document import Place, Table, read_document
from sgfem.cli.events import Event, read_event
from sgfem.cli.mesh_tolerance import taken_estimate, taken_refinement
from sgfem.cli.presentation import Presentation, taken_presentation
from sgfem.cli.sites import file_at, points_in
from sgfem.cli.tables import NamedPoints
from sgfem.fem.equation import Equation
from sgfem.fem.model import Model
from sgfem.fem.roughness import require_moments
from sgfem.mesh import read_mesh
from sgfem.methods.base import Method
from sgfem.methods.solve import default_method, real_outputs
from sgfem.outputs.base import discretised

_TABLES = "mesh", "equation", "fields", "method", "outputs", "events", "probes", "plots", "solution"


@dataclass(frozen=True, eq=False)
class Case:
    place: Place
    problem: Equation
    method: Method | None
    outputs: dict[str, Any]
    events: dict[str, Event]
    probes: NamedPoints
    presentation: Presentation
    estimate: bool | None  # whether the mesh's error is wanted; by default it is if that is cheap
    refinement: tuple[float, int] | None = None  # the mesh's tolerance, and the most unknowns

    def rehearse(self) -> tuple[Model, Method]:
        """Try the probes and outputs on the discrete problem. Gives that, and the method to use."""
        with (self.place / "equation").blamed():
            model = self.problem.discretise()
            _ = model.data.loads  # formulas in the data are first evaluated for these
        for name, output in self.outputs.items():
            with (self.place / "outputs" / name).blamed():
                discretised(real_outputs({name: output}, model), model)
        for event in self.events.values():
            event.rehearse(model)
        with (self.place / "probes").blamed():
            self.probes.check(lambda at: require_moments(model.roughness, model.view, model.view.at(at)))
        self.presentation.rehearse(model, self.place / "plots")
        return model, self.method or default_method(model, real_outputs(self.outputs, model))


def _mesh(table: Table, place: Place) -> Mesh:
    if "kind" in table and "file" not in table:
        return Builder(None, {}, place).make(vocabulary.MESHES, table, place)
    if "file" not in table or "kind" in table:
        kinds = ", ".join(vocabulary.MESHES.kinds)
        raise place.error(f"give either 'file' or 'kind', which is one of {kinds}")
    place.table(table, ["file", "merge"])
    merge = table.get("merge")
    if not (merge is None or merge is False or (isinstance(merge, int | float) and merge > 0)):
        raise (place / "merge").error("this must be true, false or a positive distance")
    with (place / "file").blamed():
        return read_mesh(file_at(table["file"], place / "file"), merge=merge)


def _probes(table: Table, place: Place, builder: Builder, dim: int) -> NamedPoints:
    if len(place.table(table, ["points", "file"])) > 1:
        raise place.error("give either 'points' or 'file'")
    if "file" in table:
        return points_in(table, place, dim, "probe", [])
    given, place = table.get("points", []), place / "points"
    if not isinstance(given, dict | list):
        raise place.error("this must be a list of points, or a table of points by name")
    names, points = [], []
    for key, point in given.items() if isinstance(given, dict) else enumerate(given):
        coordinates = point if isinstance(point, list) else [point]
        if len(coordinates) != dim:
            form = f"[{', '.join('xyz'[:dim])}]"
            raise (place / key).error(f"a point on this mesh is {form}, not {point!r:.80}: points = [{form}]")
        names.append(key if isinstance(key, str) else str(key + 1))
        points.append([builder.number(x, place / key) for x in coordinates])
    return NamedPoints(names, np.reshape(points, (-1, dim)))


def read_case(path: Path) -> Case:
    content, top = read_document(path)
    top.table(content, [*_TABLES, "title"])
    tables = {name: (top / name).table(content.get(name, {})) for name in _TABLES}
    for name in ("mesh", "equation"):
        if name not in content:
            raise top.error(f"the table [{name}] is missing. `sgfem example` has cases to start from")
    presentation = taken_presentation(content, top)
    estimate = taken_estimate(tables["mesh"], top / "mesh")
    refinement = taken_refinement(tables["mesh"], top / "mesh")
    mesh = _mesh(tables["mesh"], top / "mesh")
    builder = Builder(mesh, tables["fields"], top / "fields")
    problem = builder.make(vocabulary.EQUATIONS, tables["equation"], top / "equation")
    builder.require_all_used()
    method = None
    if "method" in content:
        method = builder.make(vocabulary.METHODS, tables["method"], top / "method")
    outputs = {
        name: builder.make(vocabulary.OUTPUTS, table, top / "outputs" / name)
        for name, table in tables["outputs"].items()
    }
    events = {x: read_event(own, top / "events" / x, builder, outputs) for x, own in tables["events"].items()}
    probes = _probes(tables["probes"], top / "probes", builder, len(mesh.p))
    return Case(top, problem, method, outputs, events, probes, presentation, estimate, refinement)
