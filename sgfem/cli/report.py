"""report.html: the results of a run on one page, which needs no other file, no script and no network."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sgfem.cli import mesh_error
from sgfem.cli.case import Case
from sgfem.cli.console import printable, shown
from sgfem.cli.events import condition
from sgfem.io.canvas import place, prefixed
from sgfem.io.markup import Html, element, html_table
from sgfem.mesh.cell_types import kind_of

Facts = Mapping[str, Any]  # those of summary.json

_MOST_PROBES = 100
_NONE, _UNKNOWN = "–", "not estimated"
_EQUATIONS = {
    "Diffusion": "steady diffusion, −∇·κ∇u + c·u = f",
    "Elasticity": "linear elasticity, −∇·σ = f",
    "Biharmonic": "a thin plate, Δ²u = f",
    "Helmholtz": "damped waves, Δu + λ²u = f",
}
_METHODS = {
    "exact": "exact moments",
    "galerkin": "stochastic Galerkin",
    "collocation": "stochastic collocation",
    "monte_carlo": "Monte Carlo",
    "multilevel": "multilevel Monte Carlo",
}
_POLICY = {"http-equiv": "Content-Security-Policy"}  # the browser then refuses whatever slipped through
_ALLOWED = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = Html("""
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7rem; line-height: 1.2; overflow-wrap: anywhere }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin-bottom: .3rem }
section { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; vertical-align: top }
thead th { border-bottom: 1px solid #888; vertical-align: bottom }
thead + tbody td { white-space: nowrap }
tbody th { font-weight: 500 }
tbody tr + tr { border-top: 1px solid #e6e6e6 }
small, figcaption { color: #555; font-size: .88rem }
#warnings li { background: #fff4dc; border-left: 4px solid #e0a100; padding: .4rem .8rem; margin: .4rem 0 }
#warnings ul { list-style: none; padding: 0 }
figure { display: inline-block; margin: .8rem 0; max-width: 100%; vertical-align: top; break-inside: avoid }
figure.narrow { width: 50%; min-width: min(20rem, 100%) }
img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; font-size: .82rem; white-space: pre-wrap; overflow-wrap: anywhere }
""")
_WIDE = 1000  # pixels of a figure that takes the whole width of the page


def _section(name: str, *content: str) -> Html:
    return element("section", element("h2", name), *content, id=name.lower().replace(" ", "-"))


def _note(text: str) -> Html:
    return element("p", element("small", text))


def _problem(case: Case, facts: Facts) -> Html:
    info, mesh, kind = facts["info"], case.problem.mesh, type(case.problem).__name__
    name, unit = case.presentation.solution
    counts = (f"{shown(info[key])} {key}" for key in ("modes", "terms", "samples") if info.get(key))
    tolerance = [f"to a tolerance of {shown(info['tolerance'])}"] if info.get("tolerance") else []
    cells = f"{mesh.nelements:,} {kind_of(mesh).plural} in {len(mesh.p)}D"
    cells, finest = (f"{cells} on the coarsest level", " on the finest") if "levels" in info else (cells, "")
    rows = [
        ["equation", _EQUATIONS.get(kind, kind)],
        *([["solution", f"{name or 'u'}, in {unit}" if unit else name]] if name or unit else []),
        [
            "mesh",
            f"{cells}, with elements of order {info['order']} and {info['unknowns']:,} unknowns{finest}",
        ],
        ["method", ", ".join([_METHODS.get(info["method"], info["method"]), *tolerance, *counts])],
        ["run", f"sgfem {facts['version']}, solved in {info['seconds']:.1f} s"],
    ]
    return _section("Problem", html_table((), rows))


class _Results:
    """The tables of results. Each row has its random error and its mesh error."""

    def __init__(self, case: Case, facts: Facts) -> None:
        self.case, self.facts = case, facts
        self.errors = {record["of"]: record for record in facts["errors"]}

    def _mesh_error(self, label: str) -> str:
        if label in self.errors:
            return mesh_error.described(self.errors[label])
        if label == mesh_error.OF_PEAK and self.facts["peak"]["singular"]:
            return "no limit"
        if "levels" in self.facts["info"] and label in map(mesh_error.of_output, self.case.outputs):
            return "within the tolerance"
        return _UNKNOWN

    def _cells(self, record: Facts, unit: str, label: str) -> list[str]:
        """Return the unit, the mean, its two errors, the deviation, and any quantiles."""
        factor, unit = prefixed(unit, float(max(abs(record["mean"]), record["std"])))
        if "standard_error" in record:
            random = "± " + shown(float(f"{record['standard_error'] / factor:.2g}"))
        else:
            random = "none" if self.facts["info"]["method"] == "exact" else _UNKNOWN
        others = (shown(x / factor, 4) for x in (record["std"], *record.get("quantiles", {}).values()))
        return [unit or _NONE, shown(record["mean"] / factor), random, self._mesh_error(label), *others]

    def _table(
        self, title: str, first: Sequence[str], last: Sequence[str], rows: Iterable[list[str]]
    ) -> list[Html]:
        headings = [*first, "unit", "mean", "random error", "mesh error", "standard deviation", *last]
        filled = [row + [_NONE] * (len(headings) - len(row)) for row in rows]
        return [element("h3", title), html_table(headings, filled)] if filled else []

    def outputs(self) -> list[Html]:
        labels = self.case.presentation.outputs
        rows = (
            [labels[name].name, *self._cells(record, labels[name].unit, mesh_error.of_output(name))]
            for name, record in self.facts["outputs"].items()
        )
        return self._table("Outputs", [""], ["5 %", "median", "95 %"], rows)

    def peak(self) -> list[Html]:
        if not (record := self.facts["peak"]):
            return []
        cells = self._cells(record, self.case.presentation.derived_unit, mesh_error.OF_PEAK)
        row = ["von Mises stress", place(record["point"], self.case.problem.mesh), *cells]
        return self._table("Peak", ["", "at"], [], [row])

    def _probe_rows(self) -> Iterator[list[str]]:
        for name, record in zip(self.case.probes.labels, self.facts["probes"][:_MOST_PROBES], strict=False):
            point, vector = shown(record["point"], 9), np.ndim(record["mean"])
            for axis in range(np.size(record["mean"])):
                own = {key: np.ravel(x)[axis] for key, x in record.items() if key not in ("name", "point")}
                label = mesh_error.of_probe(name, axis if vector else None)
                cells = self._cells(own, self.case.presentation.solution.unit, label)
                yield [printable(name) + (f", {'xyz'[axis]}" if vector else ""), point, *cells]

    def probes(self) -> list[Html]:
        name, hidden = self.case.presentation.solution.name, len(self.facts["probes"]) - _MOST_PROBES
        tables = self._table(f"Probes: {name}" if name else "Probes", ["", "at"], [], self._probe_rows())
        return [*tables, _note(f"probes.csv has {hidden:,} more.")] if hidden > 0 else tables

    def events(self) -> list[Html]:
        rows = []
        for name, record in self.facts["events"].items():
            found = [_NONE] * 3
            if record["info"] and record["info"]["is_bound"]:
                found[0] = f"at most {record['value']:.2g}"
            elif record["info"]:
                found = [
                    f"{record['value']:.3g}",
                    f"± {record['standard_error']:.2g}",
                    f"{record['index']:.2f}",
                ]
            label = self.case.presentation.outputs.get(self.case.events[name].name or "")
            when = f"{label.name} {condition(record)} {label.unit}" if label else condition(record)
            error = self._mesh_error(mesh_error.of_event(name, self.case.events[name]))
            rows.append([printable(name), when, *found[:2], error, found[2]])
        headings = [
            "",
            "when",
            "probability",
            "random error",
            "mesh error of its output",
            "reliability index",
        ]
        return [element("h3", "Events"), html_table(headings, rows)] if rows else []

    def field(self) -> list[Html]:
        records = [self.errors[x] for x in mesh_error.OF_FIELD if x in self.errors]
        rows = [[x["of"], mesh_error.percent(x["random"]) or _NONE, mesh_error.described(x)] for x in records]
        headings = ["in the mean square", "random error", "mesh error"]
        return [element("h3", "The whole field"), html_table(headings, rows)] if rows else []

    def section(self) -> Html:
        tables = [*self.outputs(), *self.events(), *self.peak(), *self.probes(), *self.field()]
        notes = [
            "The random error is the standard error of the mean or the probability beside it: the truth for "
            "this mesh lies within twice that in about 19 runs of 20. The mesh error says by what share the "
            "mean would change on ever finer meshes, to about a factor 2."
        ]
        if "samples" not in self.facts["info"] and self.facts["info"]["method"] != "exact":
            notes.append(
                "A chaos of a given size has no estimate of its random error. One to a tolerance has."
            )
        if "levels" in self.facts["info"]:
            notes.append("The tolerance of the levels holds for both errors of an output together.")
        elif not self.errors:
            notes.append(mesh_error.NOT_ESTIMATED)
        return _section("Results", *tables, _note(" ".join(notes)) if tables else "The case asks for none.")


def _figure(path: Path, caption: str) -> Html:
    png = path.read_bytes()
    image = element("img", src=f"data:image/png;base64,{b64encode(png).decode()}", alt=caption)
    size = "wide" if int.from_bytes(png[16:20]) >= _WIDE else "narrow"  # there a PNG file has its width
    return element("figure", image, element("figcaption", caption), **{"class": size})


def write_report(path: Path, case: Case, facts: Facts, captions: Mapping[str, str]) -> None:
    """Write the page, with the figures that lie beside it under the names in `captions`."""
    title, warnings = case.presentation.title, [element("li", printable(x)) for x in facts["warnings"]]
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", **_POLICY, content=_ALLOWED),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", _STYLE),
    )
    figures = (_figure(path.with_name(name), caption) for name, caption in captions.items())
    missing = (_note(f"{name} is not drawn: {reason}") for name, reason in facts["not_drawn"].items())
    body = element(
        "body",
        element("h1", title),
        _problem(case, facts),
        _Results(case, facts).section(),
        _section("Warnings", element("ul", *warnings) if warnings else element("p", "There were none.")),
        _section("Figures", *figures, *missing),
        _section("The case", element("p", printable(case.place.path.name)), element("pre", case.place.text)),
    )
    page = f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"
    path.write_text(page, encoding="utf-8", errors="replace")
