"""The syntax of an Abaqus input file: keyword lines with their parameters, data lines, and includes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats.files import Includes, plain_text
from sgfem.mesh.formats.parsing import decoded, parse_numbers, words_per_line

# The keywords that bear on the mesh, each with its parameters. Either may be cut short, if it stays distinct.
_PARAMETERS = {
    "node": "input nset system",
    "element": "type elset file input offset solidelementnumbering",
    "nset": "nset elset generate instance internal unsorted",
    "elset": "elset generate instance internal unsorted",
    "surface": "name type combine crop internal trim property filletradius maxratio nooffset nothick "
    "scalethick regiontype definition",
    "part": "name",
    "assembly": "name",
    "instance": "name part instance library",
    "include": "input password",
    **dict.fromkeys(["endpart", "endassembly", "endinstance", "system", "material", "step"], ""),
}
_SHORTEST = 4  # letters of a keyword that is cut short
_NO_MESH_FOLLOWS = ("material", "step")
_WORDS = re.compile(r'(?:^|,)((?:"[^"]*"|[^,])*)')  # between commas, which may stand within quotes
# Each of these starts with a line end, which makes the search several times faster than one for ^.
_COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*([^\n]*)")
_NEXT_LINE = re.compile(rb"\s*\n([^\n*]+)")
_EMPTY_FIELD = re.compile(rb",(?=[ \t]*,[ \t,]*[^\s,])")


@dataclass
class Card:
    """A keyword line and the data below it. Keywords and parameters are in lower case, without blanks."""

    keyword: str
    options: dict[str, str]
    data: bytes

    @property
    def where(self) -> str:
        return f"a block *{self.keyword.title()}"

    def choice(self, parameter: str, *values: str) -> str:
        """Return which of the values a parameter has; the first, if it is not given."""
        given = _folded(self.options.get(parameter, "")) or values[0]
        return _completed(given, values) or given

    def rows(self) -> list[list[str]]:
        """Return the words of each line that is not blank, without their quotes."""
        lines = filter(str.strip, decoded(self.data).split("\n"))
        return [[word.strip().replace('"', "") for word in _split(line)] for line in lines]

    def table(self) -> tuple[Array, Array]:
        """Return all the numbers, and how many are on each line. An empty field is a zero."""
        if re.search(rb"<\w+>", self.data):
            raise InputError(f"{self.where} uses *Parameter. Read the .pes file, which has the values.")
        compact = self.data.translate(None, b" \t")
        text = (_EMPTY_FIELD.sub(b",0", self.data) if b",," in compact else self.data).replace(b",", b" ")
        return parse_numbers(text, self.where), words_per_line(text)


def _split(line: str) -> list[str]:
    return _WORDS.findall(line if line[:1] != "," else " " + line) if '"' in line else line.split(",")


def _folded(word: str) -> str:
    return "".join(word.lower().split())


def _completed(word: str, known: Iterable[str]) -> str | None:
    """Return the one known word that is this word, or else starts with it."""
    fitting = [name for name in known if name.startswith(word)]
    return word if word in fitting else fitting[0] if len(fitting) == 1 else None


def _without_comments(data: bytes) -> bytes:
    return _COMMENT.sub(b"", b"\n" + plain_text(data))


def read_cards(data: bytes, path: Path, notes: list[str]) -> list[Card]:
    """Return the cards of a file, with those of the files that it includes."""
    includes = Includes(path, data, _without_comments)
    cards: list[tuple[str, dict[str, str], list[bytes]]] = [("heading", {}, [])]
    last_known = ""

    def include(name: str) -> None:
        if last_known in _NO_MESH_FOLLOWS and not includes.find(name):
            notes.append(
                f"the file {name!r:.80}, included after *{last_known.title()}, is missing and is left out"
            )
            return
        with includes.opened(name) as text:
            read(text)

    def read(text: bytes) -> None:
        nonlocal last_known
        at = 0
        while found := _KEYWORD_LINE.search(text, at):
            cards[-1][2].append(text[at : found.start()])  # included data go on with the card before them
            keyword, options, at = _keyword_line(text, found, notes)
            if keyword != "include":
                cards.append((keyword, options, []))
                last_known = keyword if keyword in _PARAMETERS else last_known
            if "password" in options:
                raise InputError("it includes an encrypted file")
            if keyword == "include" or "input" in options:
                include(options.get("input", ""))
        cards[-1][2].append(text[at:])

    read(_without_comments(data))
    return [Card(keyword, options, b"".join(lines)) for keyword, options, lines in cards[1:]]


def _keyword_line(text: bytes, found: re.Match[bytes], notes: list[str]) -> tuple[str, dict[str, str], int]:
    """Return the keyword, its parameters, and where its data start."""
    line, end = decoded(found[1]), found.end()
    keyword, *settings = _split(line)
    keyword = _folded(keyword)
    keyword = (len(keyword) >= _SHORTEST and _completed(keyword, _PARAMETERS)) or keyword
    known = _PARAMETERS.get(keyword, "").split()
    if not known:
        return keyword, {}, end
    # After a comma the line goes on. But some programs write that comma before their data, too.
    while line.rstrip().endswith(",") and (following := _NEXT_LINE.match(text, end)):
        line = decoded(following[1])
        if "=" not in line and not _completed(_folded(_split(line)[0]), known):
            break
        settings, end = settings + _split(line), following.end()
    options = {}
    for key, _, value in (setting.partition("=") for setting in settings if setting.strip()):
        if name := _completed(_folded(key), known):
            options[name] = value.strip().strip('"')
        else:
            notes.append(
                f"*{keyword.title()} has the unknown parameter {key.strip()!r:.40}, which is left out"
            )
    return keyword, options, end


def padded_rows(values: Array, counts: Array, width: int) -> Array:
    """Return the first numbers of each line as a table, with zeros where a line has too few."""
    if len(counts) and counts.min() == counts.max():
        return np.pad(values.reshape(len(counts), -1)[:, :width], ((0, 0), (0, max(width - counts[0], 0))))
    columns = np.arange(width)
    places = (np.cumsum(counts) - counts)[:, None] + columns
    return np.where(columns < counts[:, None], values.take(places, mode="clip"), 0)
