"""The `sgfem` command. Each subcommand is the `command` of a module, which is imported only when it runs."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import sgfem
from sgfem.cli import interrupts
from sgfem.cli.console import Console
from sgfem.errors import InputError, SgfemError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 1024, not {text!r}")
    return int(text)


def _path(text: str) -> Path:
    if not text:  # an unset shell variable, which would otherwise mean the current folder
        raise argparse.ArgumentTypeError("must not be empty")
    return Path(text)


def parser() -> argparse.ArgumentParser:
    # Without defaults these may stand on either side of the subcommand, and neither side undoes the other.
    shared = argparse.ArgumentParser(add_help=False, argument_default=argparse.SUPPRESS)
    shared.add_argument("--json", action="store_true", help="print the summary alone, as JSON")
    shared.add_argument("--threads", type=_count, metavar="N", help="use at most N threads (default: all)")
    common: dict[str, Any] = {"parents": [shared], "allow_abbrev": False}
    top = argparse.ArgumentParser(
        prog="sgfem",
        description="Statistics of partial differential equations with random inputs.",
        epilog="To begin: sgfem example site, then sgfem run site.toml",
        **common,
    )
    top.add_argument("--version", action="version", version=f"sgfem {sgfem.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, **common)

    run = add("run", "solve a case file, and write its results and figures")
    run.add_argument("case", type=_path, metavar="CASE", help="a case file in TOML")
    run.add_argument("--out", type=_path, metavar="DIR", help="default: results/ and the name of the case")
    run.add_argument("--fresh", action="store_true", help="discard the samples that DIR holds")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="sample in N processes on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="sample on the Dask cluster at this address")

    info = add("info", "describe a mesh, a case file or a stored solution")
    info.add_argument("file", type=_path, metavar="FILE")

    example = add("example", "list the examples, or write one with its mesh")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--out", type=_path, default=Path(), metavar="DIR", help="default: this folder")

    validate = add("validate", "compare finite elements with closed forms")
    validate.add_argument("names", nargs="*", metavar="NAME", help="default: all cases")
    validate.add_argument("--out", type=_path, metavar="DIR", help="write figures and validation.json here")
    validate.add_argument("--list", action="store_true", help="describe the cases, and run none")
    validate.add_argument("--quick", action="store_true", help="make each case a shorter run")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or DONE)
    console = Console(as_json="json" in options)
    if argv is not None:  # called by a program, whose process is not ours to end
        return _status(options, console)
    interrupts.answer_promptly(console, INTERRUPTED)
    status = _status(options, console)
    if status == INTERRUPTED:
        interrupts.leave_threads_behind(status)
    return status


def _status(options: argparse.Namespace, console: Console) -> int:
    """Run a subcommand, and turn what stops it into a message."""
    try:
        with console.listening(), ExitStack() as stack:
            if getattr(options, "workers", None):
                import_module("sgfem.cli.cluster").prepare_workers()
            if "threads" in options:
                sgfem.set_threads(options.threads)
                stack.callback(sgfem.set_threads, None)
            status = import_module(f"sgfem.cli.{options.command}").command(options, console)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt as stop:
        console.tell("interrupted", str(stop) or "run the same command to start again")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        # Python flushes standard output as it exits, which on a closed pipe would fail once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        console.tell("error", "out of memory: use a coarser mesh, or fewer modes or samples")
    except (SgfemError, OSError) as error:
        console.tell("error", str(error))
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return FAILED
