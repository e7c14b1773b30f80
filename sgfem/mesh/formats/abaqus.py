"""Abaqus input files with one part: nodes, elements, sets and surfaces.

meshio is not used here: it knows few element types, and no surfaces or instances.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.contents import Block, CellType, Contents, Group, Numbering

# An element's name is its family, its number of nodes, and letters that do not change its geometry.
_FAMILIES = {
    1: r"(?:T[23]D|DC1D|R2D|RAX|B[23])(\d)",
    2: r"(?:CPEG?|CPS|CAX|DCAX|[DA]C2D|M3D|R3D|SFM3D|STRI|D?S)(\d)",
    3: r"[DA]?C3D(\d\d?)",
}
_CELLS = [*c.FIRST_ORDER, *map(CellType.quadratic, c.FIRST_ORDER), c.QUADRILATERAL.quadratic("0123")]
_TYPES = {(cell_type.dim, cell_type.nodes): cell_type for cell_type in _CELLS}
_FACETS = {1: c.POINT, 2: c.INTERVAL, 3: c.TRIANGLE, 4: c.QUADRILATERAL}
_GENERATORS = {"include", "system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"}


@dataclass
class _Card:
    """A keyword line and the data below it."""

    keyword: str
    options: dict[str, str]
    text: str
    in_assembly: bool  # and outside the instance, where numbers mean the assembly's own nodes and elements

    @property
    def where(self) -> str:
        return f"a block *{self.keyword.title()}"

    def rows(self) -> list[list[str]]:
        lines = (line.strip().rstrip(",") for line in self.text.splitlines())
        return [[word.strip(' \t"') for word in line.split(",")] for line in lines if line]

    def numbers(self) -> Array:
        return c.parse_numbers(self.text.replace(",", " "), self.where)


class _Sets(Numbering):
    """The nodes or the elements, with their sets, whose names are compared without regard to case."""

    def __init__(self, what: str, numbers: Array) -> None:
        super().__init__(what, numbers)
        self.named: dict[str, tuple[str, Array]] = {}

    def add(self, name: str, places: Array) -> None:
        name, earlier = self.named.get(name.lower(), (name, places))
        self.named[name.lower()] = name, np.union1d(earlier, places)

    def resolve(self, words: list[str], card: _Card) -> Array:
        """Return the places that numbers and names of sets stand for. Either may follow an instance."""
        numbers, places = [], []
        for word in filter(None, words):
            plain = word.lower() if word.lower() in self.named else word.lower().rpartition(".")[2]
            if plain in self.named:
                places.append(self.named[plain][1])
            elif not re.fullmatch("[0-9]{1,15}", plain):
                raise InputError(f"{card.where} uses the set {word!r:.80}, which is not defined before it")
            elif not card.in_assembly or "instance" in card.options or "." in word:
                numbers.append(int(plain))
        return np.concatenate([self.places(np.array(numbers, dtype=int)), *places])

    def read(self, card: _Card) -> None:
        name = card.options.get(card.keyword)
        if not name:
            raise InputError(f"{card.where} has no name")
        words = [word for row in card.rows() for word in row]
        if "generate" in card.options:
            words = []
            for row in card.rows():
                span = [*c.whole(c.parse_numbers(" ".join(row), card.where), card.where).tolist(), 1]
                if len(span) < 3 or span[2] < 1 or (span[1] - span[0]) // span[2] >= len(self.order):
                    raise InputError(f"the set {name!r} has the impossible range {', '.join(row):.80}")
                words += map(str, range(span[0], span[1] + 1, span[2]))
        self.add(name, self.resolve(words, card))


def parse(data: bytes) -> Contents:
    cards = list(_cards(c.decoded(data)))
    keywords = [card.keyword for card in cards]
    if keywords.count("part") > 1 or keywords.count("instance") > 1:
        raise InputError("it has several parts or instances. Merge them into one, so that they share nodes.")
    for opening in ("part", "instance", "assembly"):
        if keywords.count(opening) != keywords.count(f"end{opening}"):
            raise InputError(f"it is truncated: *{opening.title()} does not end")
    own = [card for card in cards if not card.in_assembly]
    node_cards = [(card, _nodes(card)) for card in own if card.keyword == "node"]
    table = np.vstack([np.empty((0, 4)), *(rows for _, rows in node_cards)])
    nodes = _Sets("node", c.whole(table[:, 0], "a block *Node"))
    element_cards = [(card, *_elements(card)) for card in own if card.keyword == "element"]
    numbers = np.concatenate([np.empty(0, dtype=int), *(rows[:, 0] for _, _, rows in element_cards)])
    elements = _Sets("element", numbers)
    blocks = [(cell_type, nodes.places(rows[:, 1:])) for _, cell_type, rows in element_cards]
    contents = Contents(table[:, 1:], blocks)
    if any(card.in_assembly and card.keyword in ("node", "element") for card in cards):
        contents.notes.append("the assembly's own nodes and elements, such as reference points, are left out")

    for card, rows in [*node_cards, *((card, rows) for card, _, rows in element_cards)]:
        sets, option = (nodes, "nset") if card.keyword == "node" else (elements, "elset")
        if card.options.get(option):
            sets.add(card.options[option], sets.places(rows[:, 0]))
    for card in cards:
        if card.keyword == "nset" and "elset" in card.options:
            for _, rows in _selected(blocks, elements.resolve([card.options["elset"]], card)):
                nodes.add(card.options.get("nset") or card.options["elset"], rows.ravel())
        elif card.keyword in ("nset", "elset"):
            (nodes if card.keyword == "nset" else elements).read(card)
        elif card.keyword == "surface":
            contents.groups.append(_surface(card, blocks, nodes, elements))
        elif card.keyword == "instance":
            contents.points = _positioned(contents.points, card)
    contents.groups += [Group(name, None, _selected(blocks, at)) for name, at in elements.named.values()]
    contents.groups += [Group(name, None, [c.node_block(at)]) for name, at in nodes.named.values()]
    return contents


def _cards(text: str) -> Iterator[_Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", re.sub("\r\n?", "\n", text))
    pieces = re.split(r"(?m)^[ \t]*\*(.*(?:(?<=,)\n[ \t]*[A-Za-z].*=.*)*)", text)
    in_assembly = False
    for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, *settings = line.split(",")
        keyword = "".join(keyword.lower().split())
        pairs = (setting.partition("=") for setting in settings)
        options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        external = keyword == "include" or (keyword in ("node", "element") and "input" in options)
        generated = keyword in _GENERATORS and body.strip()
        if external or generated or (keyword == "node" and "system" in options):
            cure = "Write all nodes and elements out in one file, in global Cartesian coordinates."
            raise InputError(f"it uses *{line.strip():.80}. {cure}")
        if keyword in ("assembly", "endinstance", "instance", "endassembly"):
            in_assembly = keyword in ("assembly", "endinstance")
        yield _Card(keyword, options, body, in_assembly)


def _nodes(card: _Card) -> Array:
    """Return the rows (number, x, y, z) of a card. A coordinate that is left out is zero."""
    rows = card.rows()
    if any(len(row) < 2 for row in rows):
        raise InputError(f"{card.where} is truncated or damaged: a node has no coordinates")
    words = " ".join(word or "0" for row in rows for word in [*row, "", ""][:4])
    numbers = c.parse_numbers(words.lower().replace("d", "e"), card.where)
    if len(numbers) != 4 * len(rows):
        raise InputError(f"{card.where} is damaged: its numbers must be separated by commas")
    c.require_finite(numbers)
    return numbers.reshape(-1, 4)


def _elements(card: _Card) -> Block:
    """Return the type of a card's elements, and their rows (number, nodes…)."""
    name = card.options.get("type", "").upper()
    matches = [(dim, re.match(family, name)) for dim, family in _FAMILIES.items()]
    # Beams are named by their order, not their nodes.
    keys = [(dim, int(match[1]) + name.startswith("B")) for dim, match in matches if match]
    if not keys or keys[0] not in _TYPES:
        cure = "Keep only continuum elements, such as CPE4."
        raise InputError(f"it has elements of the type {name!r:.40}. {cure}")
    cell_type, numbers = _TYPES[keys[0]], c.whole(card.numbers(), card.where)
    if len(numbers) % (cell_type.nodes + 1):
        raise InputError(f"{card.where} is truncated or damaged: each {name} needs {cell_type.nodes} nodes")
    rows = numbers.reshape(-1, cell_type.nodes + 1)
    return cell_type, rows[:, [0, 1, 3, 2]] if keys[0] == (1, 3) else rows


def _selected(blocks: list[Block], places: Array) -> list[Block]:
    """Return the elements at the given places, counted through all the blocks."""
    chosen, start = [], 0
    for cell_type, nodes in blocks:
        chosen.append((cell_type, nodes[places[(start <= places) & (places < start + len(nodes))] - start]))
        start += len(nodes)
    return c.merged(chosen)


def _surface(card: _Card, blocks: list[Block], nodes: _Sets, elements: _Sets) -> Group:
    """A surface that is not made of nodes or element faces comes out empty, which is reported."""
    name, made_of = card.options.get("name", "surface"), card.options.get("type", "element").lower()
    if made_of == "node":
        return Group(name, None, [c.node_block(nodes.resolve([row[0] for row in card.rows()], card))])
    sides: dict[str, list[str]] = {}
    for row in card.rows() if made_of == "element" else []:
        sides.setdefault(row[1].upper() if len(row) > 1 else "", []).append(row[0])
    faces = []
    for side, words in sides.items():
        for cell_type, rows in _selected(blocks, elements.resolve(words, card)):
            facets = enumerate(cell_type.facets.split(), start=1)
            corners = {f"{letter}{number}": facet for number, facet in facets for letter in "SE"}.get(side)
            if corners:
                faces.append((_FACETS[len(corners)], rows[:, list(map(int, corners))]))
            elif side in ("SPOS", "SNEG"):
                faces.append((cell_type, rows))
            else:
                return Group(name, None, [])
    return Group(name, None, faces)


def _positioned(points: Array, card: _Card) -> Array:
    """An instance is moved by a vector, and then turned about the line through two points."""
    numbers = card.numbers()
    shift, start, end, degrees = np.split(numbers, [3, 6, 9])
    if len(numbers) not in (0, 3, 10) or not (np.abs(numbers) < 1e100).all():
        raise InputError(f"{card.where} is damaged: it must give a translation, and perhaps a rotation")
    if len(shift):
        points = points + shift
    if len(degrees) and (length := np.linalg.norm(end - start)):
        turn = Rotation.from_rotvec((end - start) / length * degrees, degrees=True)
        points = start + (points - start) @ turn.as_matrix().T
    return points
