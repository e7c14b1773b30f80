"""The syntax of Nastran's bulk data: cards in small, large or free fields, read a column at a time."""

import re
from functools import reduce
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.mesh.cell_types import IN_CACHE
from sgfem.mesh.formats.contents import rows_by_value
from sgfem.mesh.formats.files import Includes, plain_text
from sgfem.mesh.formats.parsing import BYTES_AT_ONCE, decoded, parse_numbers, whole

_NAME, _MARKER, _COLUMNS = 8, 72, 80  # where a line's first field ends, its last starts, and the line ends
_WIDEST = 64  # characters of a free field; Nastran itself allows 16
_BLANK, _COMMA, _NEWLINE, _STAR, _PLUS = b" ,\n*+"
_COMMENTS = re.compile(rb"\$[^\n]*"), re.compile(rb"\n(?:#|//)[^\n]*")  # one at a time is far quicker
_INCLUDE = re.compile(rb"""\n[ \t]*(?i:INCLUDE)\b[ \t]*(?:'([^']*)'|"([^"]*)"|([^\n]*))""")
_BEGIN = re.compile(rb"\n[ \t]*(?i:BEGIN)[ \t]+([^\n]*)")
_END = re.compile(rb"\n[ \t]*(?i:ENDDATA)")


def bulk_data(data: bytes, path: Path, notes: list[str]) -> bytes:
    """Return the bulk data with their comments, and with the included files in their places."""
    includes = Includes(path, data, lambda text: b"\n" + plain_text(text))

    def included(found: re.Match[bytes]) -> bytes:
        name = "".join(line.strip() for line in decoded(found[1] or found[2] or found[3] or b"").splitlines())
        with includes.opened(name) as text:
            return _INCLUDE.sub(included, text) + b"\n"

    text = b"\n" + plain_text(data)
    if begin := _BEGIN.search(text):  # what is included before this controls the solver
        text = text[begin.start() :]
    text = _INCLUDE.sub(included, text)
    sections = list(_BEGIN.finditer(text))
    if any(not re.fullmatch(rb"(?i)BULK\s*(\$.*)?", section[1]) for section in sections):
        raise InputError("it has superelements or other partitions, each after its own BEGIN. Keep only one.")
    start = sections[0].end() if sections else 0
    end = _END.search(text, start)
    if sections and not end:
        notes.append("it has BEGIN BULK but no ENDDATA, so it may be truncated")
    return text[start : end.start() if end else None]


class BulkCards:
    """All the cards of a text. Fields are counted from 0, after the name and through the continuations."""

    def __init__(self, text: bytes) -> None:
        text = _COMMENTS[0].sub(b"", _COMMENTS[1].sub(b"", text)).upper()
        text = text.expandtabs(_NAME) if b"\t" in text else text
        self._text = np.frombuffer(b"".join([b"\n", text, b"\n", b" " * _COLUMNS]), np.uint8)
        breaks = self._places_of(_NEWLINE)
        filled = np.maximum.reduceat(self._text, breaks)[:-1] > _BLANK
        self._starts, self._ends = breaks[:-1][filled] + 1, breaks[1:][filled]
        self._commas = np.append(self._places_of(_COMMA), len(self._text))
        self._first_comma = np.searchsorted(self._commas, self._starts)
        self._free = self._commas[self._first_comma] < np.minimum(self._ends, self._starts + _NAME + 2)
        commas = np.searchsorted(self._commas, self._ends) - self._first_comma

        heads = self._characters(self._starts, np.minimum(self._commas[self._first_comma], self._ends), _NAME)
        lead, indented = heads[:, 0].copy(), np.flatnonzero(heads[:, 0] <= _BLANK)
        lead[indented] = heads[indented, (heads[indented] > _BLANK).argmax(axis=1)]
        opens = (lead >= ord("A")) & (lead <= ord("Z"))
        if (lead == ord("=")).any():
            raise InputError("it replicates cards with =. Write them out, as ECHO=PUNCH does.")
        self._large = np.where(opens, (heads == _STAR).view(np.int64).ravel() != 0, lead == _STAR)
        self._counts = np.where(self._large, 4, 8)  # of the fields on each line
        # A free line may run on, and then has no field for a marker.
        self._counts = np.where(self._free & (commas > self._counts + 1), commas, self._counts)
        self._before = np.append(0, np.cumsum(self._counts))
        self._check_order(np.flatnonzero(~opens[1:]) + 1, heads)

        self._lines = np.append(np.flatnonzero(opens), len(opens))  # the first of each card
        self.by_name: dict[str, Array] = {}
        for code, cards in rows_by_value(heads[opens].view(np.int64).ravel()).items():
            name = decoded(np.int64(code).tobytes()).replace("*", " ").strip()
            self.by_name[name] = np.sort(np.append(self.by_name.get(name, cards[:0]), cards))
        self._fields = np.diff(self._before[self._lines])  # of each card
        self._most_fields = {name: self._fields[cards].max() for name, cards in self.by_name.items()}

    def _places_of(self, character: int) -> Array:
        blocks = chunks(len(self._text), 1, BYTES_AT_ONCE)
        return np.concatenate([x.start + np.flatnonzero(self._text[x] == character) for x in blocks])

    def _check_order(self, continuations: Array, heads: Array) -> None:
        """Old programs could put a continuation anywhere, and find it by its marker."""
        lines = continuations[~self._free[continuations] & ~self._free[continuations - 1]]
        wanted = self._characters(self._starts[lines - 1] + _MARKER + 1, self._ends[lines - 1], _NAME - 1)
        given = heads[lines, 1:]
        both = (wanted > _BLANK).any(axis=1) & (given > _BLANK).any(axis=1)
        if (apart := both & (np.sort(wanted, axis=1) != np.sort(given, axis=1)).any(axis=1)).any():
            marker = decoded(heads[lines[apart.argmax()]].tobytes()).strip()
            raise InputError(f"the continuation {marker!r} does not follow its card. Sort the cards first.")

    def _characters(self, starts: Array, ends: Array, width: int) -> Array:
        """Return pieces of the text as rows of one width, filled up with blanks."""
        windows = np.lib.stride_tricks.sliding_window_view(self._text, width)
        rows = windows[np.minimum(starts, len(windows) - 1)]
        lengths = ends - starts
        for column in range(int(np.clip(lengths.min(initial=width), 0, width)), width):
            rows[lengths <= column, column] = _BLANK
        return rows

    def _field(self, cards: Array, field: Array | int) -> Array:
        """Return the characters of one field of each card, with a blank after them."""
        lines = self._lines[cards]
        place = self._before[lines] + field
        present = place < self._before[self._lines[cards + 1]]
        if (later := present & (place >= self._before[lines + 1])).any():
            lines = np.where(later, np.searchsorted(self._before, place, side="right") - 1, lines)
        place -= self._before[lines]
        widths = np.where(self._large[lines], 16, 8)
        starts = self._starts[lines] + _NAME + widths * place
        ends = starts + widths
        if (free := self._free[lines]).any():
            comma = self._first_comma[lines] + place
            starts = np.where(free, self._commas.take(comma, mode="clip") + 1, starts)
            ends = np.where(free, self._commas.take(comma + 1, mode="clip"), ends)
        ends = np.where(present, np.minimum(ends, self._ends[lines]), starts)
        return self._characters(starts, ends, int(np.clip((ends - starts).max(initial=0), 0, _WIDEST)) + 1)

    def numbers(self, name: str, field: int, blank: float = 0) -> Array:
        """Return one field of all the cards with a name."""
        cards, where = self.by_name[name], f"a card {name}"
        values = np.full(len(cards), blank, dtype=float)
        if field >= self._most_fields[name]:
            return values
        for block in chunks(len(cards), 1, IN_CACHE):
            characters = self._field(cards[block], field)
            given = reduce(np.maximum, characters.T) > _BLANK
            values[block][given] = _numbers(characters if given.all() else characters[given], where)
        return values

    def integers(self, name: str, field: int, blank: int = 0) -> Array:
        return whole(self.numbers(name, field, blank), f"a card {name}")

    def words(self, name: str) -> list[list[str]]:
        """Return all the fields of each card with a name, as text."""
        cards = self.by_name.get(name, np.empty(0, dtype=int))
        counts = self._fields[cards]
        firsts = np.cumsum(counts) - counts
        rows = self._field(np.repeat(cards, counts), np.arange(counts.sum()) - np.repeat(firsts, counts))
        words = [decoded(word).strip() for word in rows.view(f"S{rows.shape[1]}").ravel().tolist()]
        return [words[first : first + count] for first, count in zip(firsts, counts, strict=True)]


def _numbers(characters: Array, where: str) -> Array:
    """Return the number in each row. An exponent may lack its letter, as in 1.5-3."""
    text = characters.ravel()
    signs = np.flatnonzero((text[1:] == _PLUS) | (text[1:] == ord("-")))
    bare = signs[(text[signs] >= ord(".")) & (text[signs] <= ord("9"))]
    written = np.insert(text, bare + 1, ord("E")).tobytes() if len(bare) else text.tobytes()
    if b"=" in written or b"*" in written:
        raise InputError("it replicates cards with = or *. Write them out, as ECHO=PUNCH does.")
    values = parse_numbers(written, where)
    if len(values) != len(characters):
        raise InputError(f"{where} has two numbers in one field. Fields are 8 or 16 wide, or end at commas.")
    return values
