"""The measurements, wells and point loads of a case file that are kept in a table."""

from collections.abc import Sequence
from pathlib import Path

from sgfem.cli.document import Place, Table, Value
from sgfem.cli.tables import NamedPoints, read_points
from sgfem.errors import InputError
from sgfem.text import path_from


def file_at(value: Value, place: Place) -> Path:
    """Return the path that a key names, which is relative to the case file."""
    with place.blamed():
        if not isinstance(value, str):
            raise InputError(f"this must be a path in quotes, not {value!r:.80}")
        return path_from(value, place.path.parent)


def points_in(table: Table, place: Place, dim: int, noun: str, columns: Sequence[object]) -> NamedPoints:
    """Read the table's `file`, with the values in those columns. None stands for its only further one."""
    if "file" not in table:
        raise place.error(f"the key 'file' is missing: it names the table of {noun}s")
    if not all(isinstance(name, str | None) for name in columns):
        raise place.error(f"a column is named by its heading, in quotes, not by {columns!r:.80}")
    with (place / "file").blamed():
        return read_points(
            file_at(table["file"], place / "file"),
            dim,
            noun,
            [None if x is None else str(x) for x in columns],
        )
