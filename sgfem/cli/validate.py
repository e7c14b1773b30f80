"""`sgfem validate`: run the catalogue of finite elements against closed forms."""

from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict
from importlib import import_module
from types import ModuleType
from typing import Any

import sgfem
from sgfem import checks
from sgfem.cli.console import Console, table, to_json
from sgfem.cli.folder import require_writable, writing_in
from sgfem.errors import ConvergenceError, InputError
from sgfem.files import replacing

_FORMATS = {"label": "", "unknowns": ",", "error": ".2e", "tolerance": ".1e", "rate": ".2f", "seconds": ".1f"}


def _record(catalogue: ModuleType, name: str, options: Namespace) -> dict[str, Any]:
    try:
        report = catalogue.run(name, options.out, options.quick)
    except ConvergenceError as error:  # one case that fails must not hide the others
        failure = {"name": name, "title": str(error), "passed": False}
        return failure | {"seconds": None, "figure": None, "rows": []}
    facts = {key: getattr(report, key) for key in ("name", "title", "passed", "seconds", "figure")}
    return facts | {"rows": [asdict(row) for row in report.rows]}


def _text(record: dict[str, Any]) -> str:
    rows = [
        [None if row[key] is None else format(row[key], style) for key, style in _FORMATS.items()]
        for row in record["rows"]
    ]
    body = table([["", *list(_FORMATS)[1:]], *rows]) + "\n" if rows else ""
    return f"{record['name']}: {record['title']}\n{body}{'passed' if record['passed'] else 'MISSED'}\n"


def command(options: Namespace, console: Console) -> int:
    catalogue = import_module("sgfem.validation")
    known = catalogue.names()
    names = list(dict.fromkeys(options.names)) or known
    for name in names:
        if name not in known:
            raise InputError(f"there is no validation case {name!r}. {checks.suggestion(name, known)}")
    if options.list:
        titles = {name: catalogue.describe(name) for name in names}
        console.report({"cases": titles}, table(titles.items()))
        return 0
    if options.out:
        require_writable(options.out)
    records = []
    with writing_in(options.out) if options.out else nullcontext():
        for name in names:
            try:
                with console.progress():
                    records.append(_record(catalogue, name, options))
            except KeyboardInterrupt:
                rest = " ".join(names[len(records) :])
                raise KeyboardInterrupt(f"to go on, name the cases that are left: {rest}") from None
            console.say(_text(records[-1]))
        missed = [record["name"] for record in records if not record["passed"]]
        run = {"version": sgfem.__version__, "quick": options.quick}
        summary = run | {"passed": not missed, "cases": records, "warnings": console.warnings}
        if options.out:
            with replacing(options.out / "validation.json") as draft:
                draft.write_text(to_json(summary), encoding="utf-8")
    verdict = f"{len(names) - len(missed)} of {len(names)} passed"
    console.report(summary, f"{verdict}; missed: {', '.join(missed)}" if missed else verdict)
    return 1 if missed else 0
