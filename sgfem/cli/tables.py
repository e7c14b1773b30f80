"""Named points, and the tables in which people keep them."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.text import read_text

MAX_BYTES, MAX_ROWS = 10**7, 100_000

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_NAMES = "name", "label", "id"
_TYPESET = str.maketrans("−–\xa0\u2009\u202f０１２３４５６７８９．，－", "--   0123456789.,-")
# By decimal mark. Thousands may be set apart by the other mark, a space or an apostrophe.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_LENGTH = re.compile(
    r"[kcdmµμun]?m|(kilo|centi|milli)?met(re|er)s?|(us[ -]?)?(ft|feet|foot)|in|inch(es)?|mi|yd"
)
_NO_UNIT = "", "-", "–", "—"

Row = tuple[int, list[str]]  # with its line number


@dataclass(frozen=True, eq=False)
class NamedPoints:
    """Probes, wells or measurements, and the file that they came from, if any."""

    names: list[str]
    points: Array
    file: Path | None = None
    values: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (points, columns)
    noun: str = "probe"

    @property
    def labels(self) -> list[str]:
        """The names, each with its row if another point has it too."""
        counts = Counter(self.names)
        return [x if counts[x] == 1 else f"{x} (row {row})" for row, x in enumerate(self.names, 1)]

    def with_names(self, message: str) -> str:
        """Add its name to each "row N" in a message."""

        def named(row: re.Match[str]) -> str:
            name = self.names[int(row[1]) - 1]
            return row[0] if name == row[1] else f"{row[0]} ({name!r:.80})"

        return re.sub(r"\brow (\d+)", named, message)

    def check(self, test: Callable[[Array], object], start: int = 0, stop: int | None = None) -> None:
        """Try all points at once, and if that fails, halve them until one can be named."""
        stop = len(self.names) if stop is None else stop
        try:
            if start < stop:
                test(self.points[start:stop])
        except InputError as error:
            if stop - start == 1:
                raise InputError(f"the {self.noun} {self.names[start]!r:.80}: {error}") from error
            self.check(test, start, (start + stop) // 2)
            self.check(test, (start + stop) // 2, stop)
            raise


def _heading(cell: str) -> str:
    """Strip a heading of case, spaces, a comment sign and a unit, so that "X (m)" is x."""
    return re.split(r"[(\[]", unicodedata.normalize("NFKC", cell))[0].strip("#'\"\u200b \t").lower()


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = text.replace("\t", " ")
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 0
    for cells in reader:
        yield line + 1, [cell.strip() for cell in cells]
        line = reader.line_num


def _header(lines: list[str], axes: str) -> tuple[int, str, list[str]]:
    """Return the first line with a column for each axis, the delimiter that makes it so, and its cells."""
    found = []
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                for _, cells in _split(line, delimiter):
                    if set(axes) <= set(map(_heading, cells)):
                        found.append((number, delimiter, cells))
    if not found:
        first = next((line for line in lines if line.strip()), "")
        fault = f"no line names the columns {', '.join(axes)}; the file starts with {first!r:.80}"
        cure = f"Put the line {','.join(['name', *axes])} above the points (the name is optional)"
        raise InputError(f"{fault}. {cure}")
    # A title such as "Wells in x and y" splits into the axes too, but only at its spaces.
    return min(found, key=lambda header: header[1] == " ")


def _value(text: str, mark: str) -> float | None:
    plain = text.lower().translate(_TYPESET).lstrip("'")
    if len(plain) > 100 or not _NUMBERS[mark].fullmatch(plain):
        return None
    value = float(re.sub(rf"[^-+e\d{mark}]", "", plain).replace(",", "."))
    return value if np.isfinite(value) else None


def _numbers(cells: list[tuple[int, str]], delimiter: str) -> list[float | None]:
    """One decimal mark holds for the whole file, so 2,5 settles what 1,250 means."""
    point, comma = ([_value(text, mark) for _, text in cells] for mark in ".,")
    for (line, text), *readings in zip(cells, point, comma, strict=True):
        if readings == [None, None]:
            fault = f"{text!r:.80} is not a finite number" if text else "a number is missing"
            raise InputError(f"line {line}: {fault}. Write one like 12.5, without a unit, or delete the row")
    if None in point and None in comma:
        (one, first), (other, second) = cells[comma.index(None)], cells[point.index(None)]
        raise InputError(
            f"line {one} has {first!r} with a decimal point, but line {other} has {second!r} with a decimal "
            "comma: use one of them throughout"
        )
    if None in point or None in comma:
        return comma if None in point else point
    for (line, text), a, b in zip(cells, point, comma, strict=True):
        # Semicolons come from spreadsheets in which a point may set thousands apart.
        if a != b and ("," in text or delimiter == ";"):
            cure = f"Write it without a thousands separator, or if it has decimals, with one more: {text}0"
            raise InputError(f"line {line}: {text!r} may mean {a:.12g} or {b:.12g}. {cure}")
    return point


def _columns(wanted: Sequence[str | None], cells: list[str], taken: list[int | None], line: int) -> list[int]:
    """Return the places of the wanted headings. None stands for the only column that has no other use."""
    headings, places = [_heading(cell) for cell in cells], {}
    for name in filter(None, wanted):
        # The whole heading settles it between "K (m/s)" and "K (m/d)".
        found = [i for i, cell in enumerate(cells) if cell.strip().lower() == name.strip().lower()]
        found = found or [i for i, heading in enumerate(headings) if heading == _heading(name)]
        if len(found) != 1:
            fault = "twice: keep one" if found else f"nowhere. {checks.suggestion(name, filter(None, cells))}"
            raise InputError(f"line {line} has the column {name!r} {fault}")
        places[name] = found[0]
    spare = [i for i, cell in enumerate(cells) if cell and i not in (*taken, *places.values())]
    if None in wanted and len(spare) != 1:
        listed = ", ".join(repr(cells[i]) for i in spare) or "no further ones"
        raise InputError(
            f"say with the key 'column' which one holds the values: line {line} has {listed:.200}"
        )
    return [places[name] if name else spare[0] for name in wanted]


def _is_units(name: str, coordinates: list[str], values: list[str]) -> bool:
    """Tell whether the cells of a row are units, and not a point whose numbers are missing or mistyped."""
    units = [cell.strip("[]() ").lower() for cell in coordinates]
    if any(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", cell.lower()) and cell != "1" for cell in values):
        return False
    if all(unit in _NO_UNIT for unit in units):
        return all(units) and name.strip("[]() ").lower() in (*_NO_UNIT, "unit", "units")
    return all(_LENGTH.fullmatch(unit) for unit in units)


def _parse(text: str, axes: str, wanted: Sequence[str | None]) -> tuple[list[str], Array, list[str]]:
    """Return the names, the coordinates followed by the wanted columns, and the headings of the others."""
    lines = text.split("\n")
    start, delimiter, cells = _header(lines, axes)
    headings = [_heading(cell) for cell in cells]
    for heading in (*axes, "name"):
        if headings.count(heading) > 1:
            raise InputError(f"line {start} has the column {heading!r} twice: keep one")
    label = next((headings.index(name) for name in _NAMES if name in headings), None)
    columns = [headings.index(axis) for axis in axes]
    columns += _columns(wanted, cells, [*columns, label], start)
    width = max(index for index, cell in enumerate(cells) if cell) + 1
    names: list[str] = []
    coordinates: list[tuple[int, str]] = []
    for offset, row in _split("\n".join(lines[start:]), delimiter):
        line = start + offset
        remark = row and row[0].startswith("#") and not re.search(r"\d", "".join(row[1:]))
        if not any(row) or remark or row == cells:
            continue
        if any(row[width:]):
            fault = f"line {line}, {lines[line - 1]!r:.80}, has more values than the header has columns"
            cure = f"Write decimals with a point, and put quotes round a name that holds {delimiter!r}"
            raise InputError(f"{fault}. {cure}")
        if len(names) == MAX_ROWS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} points")
        row += [""] * width
        name = "" if label is None else row[label]
        used = [row[column] for column in columns]
        if not names and _is_units(name, used[: len(axes)], used[len(axes) :]):
            continue
        names.append(name or str(len(names) + 1))
        if "\n" in name and delimiter in name:
            raise InputError(f"line {line} opens a quote that takes in the next rows: close it on that line")
        coordinates += [(line, cell) for cell in used]
    if not names:
        raise InputError(f"there are no points below the header in line {start}")
    unused = [cell for index, cell in enumerate(cells) if cell and index not in (*columns, label)]
    return names, np.array(_numbers(coordinates, delimiter)).reshape(-1, len(columns)), unused


def read_points(path: Path, dim: int, noun: str = "probe", columns: Sequence[str | None] = ()) -> NamedPoints:
    """Read a table of points with the values in some `columns`. Messages call each row a `noun`."""
    text, axes = read_text(path, MAX_BYTES), "xyz"[:dim]
    try:
        names, numbers, unused = _parse(text, axes, columns)
    except (InputError, csv.Error) as error:
        raise InputError(f"cannot read the {noun}s {path}: {error}") from error
    if re.fullmatch(r"(grand )?total:?|sum:?", names[-1].lower()):
        message = f"{path}: the last row, {names[-1]!r}, is read as a {noun}. If it is a sum, delete it"
        warnings.warn(message, stacklevel=2)
    if unused and not columns:
        listed = ", ".join(map(repr, unused))
        warnings.warn(f"{path}: only name, {', '.join(axes)} are used, and not {listed:.200}", stacklevel=2)
    return NamedPoints(names, numbers[:, :dim], path, numbers[:, dim:], noun)
