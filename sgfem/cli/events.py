"""The `[events]` of a case: reading them, finding their probabilities, and reporting those."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sgfem
from sgfem import checks
from sgfem.cli import vocabulary
from sgfem.cli.build import Builder
from sgfem.cli.console import table
from sgfem.cli.document import Place, Table
from sgfem.errors import ConvergenceError
from sgfem.fem.equation import Equation
from sgfem.fem.model import Model
from sgfem.methods.base import Pool
from sgfem.methods.rare.probability import Probability, checked_options, real_output
from sgfem.outputs.base import Output, discretised


@dataclass(frozen=True, eq=False)
class Event:
    place: Place
    output: Output
    options: dict[str, Any]  # the keywords of `probability`
    name: str | None  # of the output, if it is one of [outputs]

    def rehearse(self, model: Model) -> None:
        with self.place.blamed():
            discretised({"of the event": real_output(self.output, model)}, model)


def read_event(given: object, place: Place, builder: Builder, outputs: Mapping[str, Output]) -> Event:
    entries: Table = place.table(given, ["output", "above", "below", "tolerance", "seed"])
    if isinstance(named := entries.get("output"), dict):
        output = builder.make(vocabulary.OUTPUTS, named, place / "output")
    elif isinstance(named, str) and named in outputs:
        output = outputs[named]
    elif isinstance(named, str):
        raise (place / "output").error(f"[outputs] has no {named!r}. {checks.suggestion(named, outputs)}")
    else:
        raise place.error("an event needs an 'output': a name from [outputs], or a table with a 'kind'")
    options = {
        key: x if key == "seed" else builder.number(x, place / key)
        for key, x in entries.items()
        if key != "output"
    }
    with place.blamed():
        checked_options(**options)
    return Event(place, output, options, named if isinstance(named, str) else None)


def probabilities(
    problem: Equation, events: Mapping[str, Event], pool: Pool
) -> dict[str, Probability | None]:
    """Warnings get the name of their event. One that fails is None, and costs the run none of its results."""
    found: dict[str, Probability | None] = dict.fromkeys(events)
    for name, event in events.items():
        with warnings.catch_warnings(record=True) as heard, event.place.blamed():
            try:
                found[name] = sgfem.probability(problem, event.output, executor=pool, **event.options)
            except ConvergenceError as error:
                warnings.warn(f"it has no probability: {error}", stacklevel=2)
        for warning in heard:
            warnings.warn(f"event {name}: {warning.message}", warning.category, stacklevel=2)
    return found


def records(events: Mapping[str, Event], found: Mapping[str, Probability | None]) -> dict[str, Any]:
    """Each event's limits and result, for the summary."""
    facts: dict[str, Any] = {}
    for name, result in found.items():
        facts[name] = {key: events[name].options.get(key) for key in ("below", "above")}
        facts[name] |= {
            key: result and getattr(result, key) for key in ("value", "standard_error", "index", "info")
        }
    return facts


def condition(record: Mapping[str, Any]) -> str:
    return " or ".join(f"{key} {record[key]:g}" for key in ("below", "above") if record[key] is not None)


def event_table(facts: Mapping[str, Any]) -> str:
    rows: list[list[object]] = [["event", "when", "probability", "standard error", "index", "solves"]]
    for name, x in facts.items():
        when = condition(x)
        if not x["info"]:
            rows.append([name, when, None, None, None, None])
        elif x["info"]["is_bound"]:
            rows.append([name, when, f"at most {x['value']:.2g}", None, None, x["info"]["solves"]])
        else:
            numbers = f"{x['value']:.3g}", f"{x['standard_error']:.2g}", f"{x['index']:.2f}"
            rows.append([name, when, *numbers, x["info"]["solves"]])
    return table(rows) if facts else ""
