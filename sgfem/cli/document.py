"""A TOML file, and the places in it that messages point to."""

import re
import tomllib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from sgfem import checks
from sgfem.errors import InputError
from sgfem.text import read_text

Value: TypeAlias = "str | int | float | list[Value] | Table"  # what `read_document` lets through
Table: TypeAlias = dict[str, Value]

MAX_BYTES, MAX_DEPTH = 10**6, 20
_SEARCHED_CHARACTERS = 50_000  # in a longer file, finding the line of a key would take too long
_LONGEST_VALUE = 50  # lines, beyond which that search gives up

_FILE = re.compile(r"""(\b(?:file|path)["']?[ \t]*=[ \t]*)"([^"\n]*)\"""")
_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*")
_SLIPS = {
    "[“”‘’„]": 'Use straight quotes, as in "text".',
    "[\xa0\u200b\u202f]": "It has a no-break or invisible space: type it again.",
    "[−–]": "Use the plain - as a minus sign.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, as in 1.5.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side, as in 0.5 or 1.0.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"\\": "Write a backslash as \\\\, or put the text in single quotes.",
    r"\{[^}]*$": "A table in braces must end on the line where it starts.",
    r"=\s*(?!true|false|inf)[A-Za-z]|=[^\"'#]*[*/^]": "Names and formulas need quotes.",
}


class PlacedError(InputError):
    """An error that already says where it is."""


@dataclass(frozen=True)
class Place:
    """The way from the top of a file to one value: keys, and positions in lists."""

    path: Path
    text: str
    keys: tuple[str | int, ...] = ()

    def __truediv__(self, key: str | int) -> "Place":
        return replace(self, keys=(*self.keys, key))

    def __str__(self) -> str:
        steps = (
            f"[{key}]" if isinstance(key, int) else f".{key}" if key.isidentifier() else f".{key!r:.60}"
            for key in self.keys
        )
        line = self._line()
        return ", ".join(filter(None, [str(self.path), f"line {line}" if line else "", "".join(steps)[1:]]))

    def _line(self) -> int | None:
        """tomllib keeps no positions, so this finds the shortest start of the file that has the keys."""
        lines = self.text.split("\n")

        def reaches(count: int) -> bool:
            for end in range(count, count + _LONGEST_VALUE):
                with suppress(tomllib.TOMLDecodeError):
                    value: Any = tomllib.loads("\n".join(lines[:end]))
                    try:
                        for key in self.keys:
                            value = value[key]
                    except LookupError:
                        return False
                    return True
            raise LookupError

        if self.keys and len(self.text) < _SEARCHED_CHARACTERS:
            with suppress(LookupError):
                return bisect_left(range(len(lines)), True, key=reaches)
        return None

    def error(self, message: str) -> PlacedError:
        return PlacedError(f"{self}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Bad input met inside is put down to this place, unless it has a more exact one."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from error

    def table(self, value: object, known: Iterable[str] | None = None) -> Table:
        """Return the value, which must be a table with none but the known keys."""
        if not isinstance(value, dict):
            raise self.error(f"this must be a table of keys and values, not {value!r:.80}")
        allowed = dict.fromkeys(value if known is None else known)
        for key in value:
            if key not in allowed:
                noun = "key" if self.keys or not isinstance(value[key], dict) else "table"
                raise (self / key).error(f"unknown {noun} {key!r:.80}. {checks.suggestion(key, allowed)}")
        return value


def _literal_path(found: re.Match[str]) -> str:
    """Windows paths are pasted with single backslashes, and TOML would make a line feed of "\\new"."""
    key, path = found.groups()
    return found[0] if _ESCAPED.fullmatch(path) else key + '"' + path.replace("\\", "\\\\") + '"'


def _check_values(value: object, place: Place) -> None:
    if len(place.keys) > MAX_DEPTH:
        raise place.error(f"tables and lists are nested more than {MAX_DEPTH} deep")
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            _check_values(entry, place / key)
    elif not isinstance(value, str | int | float) or value != value:
        raise place.error(f"{value} is not a number")
    elif isinstance(value, int) and abs(value) >= 2**63 and place.keys[-1] != "seed":
        raise place.error("this whole number is too large: write it with an exponent, as in 1e20")


def read_document(path: Path) -> tuple[Table, Place]:
    """Return the content of a TOML file, and the place that is its top."""
    written = read_text(path, MAX_BYTES)
    text = _FILE.sub(_literal_path, written)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: tables and lists are nested more than {MAX_DEPTH} deep") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = written.split("\n")[int(found[1]) - 1] if found else written.rstrip().rpartition("\n")[2]
        hint = next((cure for slip, cure in _SLIPS.items() if re.search(slip, line[:500])), "")
        message = f"{path} is not valid TOML: {error}, in {line.strip()!r:.100}. {hint}"
        raise InputError(message.strip()) from None
    _check_values(content, Place(path, text))
    return content, Place(path, text)
