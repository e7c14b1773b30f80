"""What the user sees: tables or JSON on standard output, and warnings and errors on standard error."""

import io
import json
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePath

from sgfem import progress

_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


def printable(text: str) -> str:
    """Return the text as one line without control characters, so that a name cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _plain(value: object) -> object:
    """Turn a value into the types that JSON has."""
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


def to_json(value: object) -> str:
    """Return strict JSON, in which NaN and infinity are null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def shown(value: object, digits: int = 5) -> str:
    """Format a value for people."""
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


def table(rows: Iterable[Sequence[object]]) -> str:
    """Format rows of values in aligned columns."""
    cells = [[shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class Console:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.warnings: list[str] = []

    def say(self, *paragraphs: str) -> None:
        """Print paragraphs for people. Under --json they are left out."""
        if not self.as_json:
            print("\n\n".join(filter(None, paragraphs)), flush=True)

    def report(self, summary: object, *paragraphs: str) -> None:
        """Print the result of a command: the summary under --json, and otherwise the paragraphs."""
        if self.as_json:
            sys.stdout.write(to_json(summary))
        self.say(*paragraphs)

    @contextmanager
    def progress(self, step: str = "working") -> Iterator[None]:
        """On a terminal, show the bars of the work inside, below a clock that runs whatever the work is."""
        with progress.reporting(sys.stderr.isatty()), progress.step(step):
            yield

    def tell(self, label: str, message: str) -> None:
        """Print a warning or an error on standard error, over any progress bar."""
        over_bar = "\r" + " " * 79 + "\r" if sys.stderr.isatty() else ""
        print(f"{over_bar}{label}: {printable(message)}", file=sys.stderr, flush=True)

    def _warn(self, message: Warning | str, *_: object, **__: object) -> None:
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
