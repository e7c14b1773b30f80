"""What the user sees: tables or JSON on standard output, and warnings and errors on standard error."""

import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import PurePath
from typing import Any

from sgfem import progress

_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


def printable(text: str) -> str:
    """One line, with no control characters: a name from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    match value:
        case Mapping():
            return {str(key): _plain(entry) for key, entry in value.items()}
        case list() | tuple():
            return [_plain(entry) for entry in value]
        case complex():
            return {"real": _plain(value.real), "imag": _plain(value.imag)}
        case float() if not math.isfinite(value):
            return None
        case PurePath():
            return str(value)
    return value


def to_json(value: Any) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def shown(value: Any, digits: int = 5) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float() | complex():
            return f"{value:.{digits}g}"
        case list() | tuple():
            return f"({', '.join(shown(entry, digits) for entry in value)})"
    return printable(str(value))


def table(rows: Iterable[Sequence[Any]]) -> str:
    cells = [[shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class Console:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.warnings: list[str] = []

    def say(self, *paragraphs: str) -> None:
        """For people: under --json it is left out."""
        if not self.as_json:
            print("\n\n".join(filter(None, paragraphs)), flush=True)

    def report(self, summary: Any, *paragraphs: str) -> None:
        """The last word of a command, in one form or the other."""
        if self.as_json:
            sys.stdout.write(to_json(summary))
        self.say(*paragraphs)

    def progress(self) -> AbstractContextManager[None]:
        return progress.reporting(sys.stderr.isatty())

    def hang_up(self) -> None:
        """Python flushes standard output as it exits, which on a closed pipe would fail once more."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def tell(self, label: str, message: str) -> None:
        over_bar = "\r" + " " * 79 + "\r" if sys.stderr.isatty() else ""
        print(f"{over_bar}{label}: {printable(message)}", file=sys.stderr, flush=True)

    def _warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.tell("warning", str(message))

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Each warning is printed once, as a plain line, and kept for the summary."""
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack the letters of a name
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            for category in _FOR_DEVELOPERS:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = self._warn
            yield
