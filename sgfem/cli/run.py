"""`sgfem run`: solve a case, and write its results."""

import json
import re
import time
import warnings
from argparse import Namespace
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import sgfem
from sgfem import progress
from sgfem.cli import events, mesh_error, summary
from sgfem.cli.case import Case, read_case
from sgfem.cli.cluster import executor
from sgfem.cli.console import Console, to_json
from sgfem.cli.figures import draw_all
from sgfem.cli.folder import replacing_set, require_writable, writing_in
from sgfem.cli.report import write_report
from sgfem.errors import ConvergenceError, InputError
from sgfem.mesh.write import write_mesh
from sgfem.methods.base import Method, Pool
from sgfem.methods.rare.probability import Probability
from sgfem.methods.sampling.checkpoint import ForeignCheckpoint
from sgfem.methods.solve import DEFAULT_SAMPLING
from sgfem.solutions.base import Solution

SUMMARY, REPORT, PROBES, MESH = "summary.json", "report.html", "probes.csv", "refined.msh"
# Galerkin has a file of its own, so that a case can change between it and sampling and lose nothing.
CHECKPOINT, GALERKIN_CHECKPOINT = "checkpoint.h5", "galerkin-checkpoint.h5"

Chances = dict[str, Probability | None]  # by event


def _earlier_files(out: Path) -> list[str]:
    """Return what the last run wrote here. Its figures must not outlive it; other files are not ours."""
    try:
        return [str(name) for name in json.loads((out / SUMMARY).read_bytes())["files"]]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _checkpoint(method: Method, out: Path) -> Path | None:
    """Return where the method keeps its samples, if it has any."""
    if isinstance(method, sgfem.Galerkin):
        return out / GALERKIN_CHECKPOINT if method.tolerance else None
    return out / CHECKPOINT if hasattr(method, "checkpoint") else None


def _method(case: Case, out: Path, fresh: bool) -> Method:
    """Return the case's method with the keywords that the command supplies, where it has them."""
    method: Any = case.rehearse()[1]
    if isinstance(method, sgfem.Galerkin) and not (case.method or fresh) and (out / CHECKPOINT).exists():
        method = DEFAULT_SAMPLING  # a case that names no method goes on with the samples that it has
    supplied = {
        "checkpoint": _checkpoint(method, out),
        "probes": case.probes.points if case.probes.names else None,
    }
    return replace(method, **{key.name: supplied[key.name] for key in fields(method) if key.name in supplied})


def _solved(case: Case, method: Method, pool: Pool, out: Path) -> Solution:
    """Solve. Galerkin's checkpoint of another case gives way, if that run went on to write its results."""
    solve = partial(sgfem.solve, case.problem, method, case.outputs, pool, flux=case.presentation.flux)
    try:
        return solve()
    except ForeignCheckpoint:
        spent, results = out / GALERKIN_CHECKPOINT, out / SUMMARY
        if _checkpoint(method, out) != spent or not results.exists():
            raise
        if results.stat().st_mtime_ns < spent.stat().st_mtime_ns:
            raise
    spent.unlink()
    return solve()


def _solve(case: Case, method: Method, options: Namespace, out: Path) -> tuple[Solution, Chances]:
    workers, scheduler, checkpoint = options.workers, options.scheduler, _checkpoint(method, out)
    samples = checkpoint or case.events or not isinstance(method, sgfem.Exact | sgfem.Galerkin)
    if not samples and (workers or scheduler):
        warnings.warn(f"{type(method).__name__} uses threads and no workers, so none are used", stacklevel=2)
        workers = scheduler = None
    with executor(workers, scheduler) as pool, writing_in(out):
        if options.fresh:
            for name in (CHECKPOINT, GALERKIN_CHECKPOINT):
                (out / name).unlink(missing_ok=True)
        try:
            solution = _solved(case, method, pool, out)
        except InputError as error:
            if not (checkpoint and str(checkpoint) in str(error)):
                raise case.place.error(str(error)) from error
            raise InputError(f"{error}. --fresh discards it, and another --out keeps it") from error
        except ConvergenceError as error:
            if error.partial is None:
                raise
            cause = re.sub(r"\. [^.]*`partial`.*", "", str(error))  # that sentence is for Python callers
            raise ConvergenceError(f"{cause}. The finished samples are in {checkpoint}") from error
        return solution, events.probabilities(case.problem, case.events, pool)


def _write_fields(case: Case, solution: Solution, path: Path) -> None:
    asked = case.presentation
    try:
        solution.write(path, level=() if asked.level is None else asked.level, q=asked.quantiles)
    except InputError:  # the solution has no distribution, as the figures will say
        solution.write(path)


def _write(
    case: Case,
    solution: Solution,
    found: dict[str, Any],
    chances: Chances,
    out: Path,
    console: Console,
    started: float,
) -> dict[str, Any]:
    values = summary.at_probes(solution, case.probes)
    with writing_in(out), replacing_set(out, SUMMARY, _earlier_files(out)) as draft:
        solution.save(draft / "solution.h5")
        _write_fields(case, solution, draft / "fields.vtu")
        if case.refinement:
            write_mesh(case.problem.mesh, draft / MESH)
        summary.write_probes(draft / PROBES, case.probes, values)
        captions, left_out = draw_all(solution, case, chances, draft)
        facts: dict[str, Any] = {
            "version": sgfem.__version__,
            "case": case.place.path,
            "info": solution.info,
            "outputs": summary.of_outputs(solution),
            **found,
            "events": events.records(case.events, chances),
            "probes": summary.probe_records(case.probes, values),
            "files": sorted([SUMMARY, REPORT, *(file.name for file in draft.iterdir())]),
            "not_drawn": left_out,
            "warnings": console.warnings,
            "seconds": time.perf_counter() - started,
        }
        write_report(draft / REPORT, case, facts, captions)
        (draft / SUMMARY).write_text(to_json(facts), encoding="utf-8")
    return facts


def command(options: Namespace, console: Console) -> int:
    started = time.perf_counter()
    with console.progress("reading the case"):
        case, out = read_case(options.case), options.out or Path("results", options.case.stem)
    if case.probes.file and (out / PROBES).exists() and (out / PROBES).samefile(case.probes.file):
        raise InputError(f"the results would overwrite the probes {case.probes.file}: give another --out")
    with console.progress():
        case, left = mesh_error.refined_case(case, out)
        method = _method(case, out, options.fresh)
        require_writable(out)
        try:
            solution, chances = _solve(case, method, options, out)
            with progress.step("stresses at the nodes"):
                peak = summary.peak_of(solution)
            found = {"peak": peak, "errors": mesh_error.compared(case, method, solution, peak, left)}
            facts = _write(case, solution, found, chances, out, console, started)
        except KeyboardInterrupt:
            advice = "Run the same command to start again"
            if (checkpoint := _checkpoint(method, out)) and checkpoint.exists():
                again = "Run it again without --fresh" if options.fresh else "Run the same command"
                advice = f"{again} to resume from {checkpoint}"
            raise KeyboardInterrupt(f"earlier results in {out} are unchanged. {advice}") from None
    console.report(
        facts,
        summary.headline(solution.info),
        summary.output_table(facts["outputs"]),
        summary.peak_line(peak, case.problem.mesh, case.presentation.derived_unit),
        events.event_table(facts["events"]),
        summary.probe_table(facts["probes"]),
        mesh_error.error_table(facts["errors"], solution.info),
        f"Wrote in {out}: {', '.join(facts['files'])}",
    )
    return 0
