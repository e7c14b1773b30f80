"""Abaqus input files: parts and their instances, with sets and surfaces.

meshio is not used here: it knows few element types, and no surfaces or instances.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import distinct, distinct_rows
from sgfem.mesh.formats import abaqus_mesh
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.abaqus_cards import Card, padded_rows, read_cards
from sgfem.mesh.formats.contents import Block, CellList, Contents, Group, Numbering
from sgfem.mesh.formats.files import require_size
from sgfem.mesh.formats.parsing import whole

_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration"}
_NOUNS = {"nset": "node", "elset": "element"}
# A face is its element's place times _SIDES, plus the number of its facet; or plus _WHOLE, for a shell.
_SIDES, _WHOLE = 8, 7
_COMBINATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "union": np.union1d,
    "intersection": np.intersect1d,
    "difference": np.setdiff1d,
}
_CARD_BYTES = 1000  # an instance takes as long over each card of its part as over this much data


@dataclass
class _Named:
    """A set or a surface. Its members are places of nodes or elements, or faces."""

    name: str
    parts: list[Array]
    of_nodes: bool = False

    @property
    def members(self) -> Array:
        self.parts = [distinct(np.concatenate(self.parts))]
        return self.parts[0]


@dataclass
class _Scope:
    """An instance, or the model around the instances. Each has numbers and names of its own."""

    name: str
    cards: list[Card]
    placement: Card | None = None
    numbering: dict[str, Numbering] = field(default_factory=dict)
    places: dict[str, Array] = field(default_factory=dict)  # in the whole model; −1 for what is left out
    named: dict[str, dict[str, _Named]] = field(default_factory=lambda: {x: {} for x in [*_NOUNS, "surface"]})

    def add(self, kind: str, name: str, members: Array, of_nodes: bool = False) -> None:
        """A set that is defined again grows. Names are compared without regard to case."""
        own = self.named[kind].setdefault(name.lower(), _Named(name, [], of_nodes or kind == "nset"))
        if own.of_nodes != (of_nodes or kind == "nset"):
            raise InputError(f"the surface {name!r:.80} is made both of nodes and of faces")
        own.parts.append(members[members >= 0])


def _scopes(cards: list[Card], notes: list[str]) -> tuple[_Scope, list[_Scope]]:
    """Sort the cards into the model and its instances. An instance starts with the cards of its part."""
    keywords = Counter(card.keyword for card in cards)
    for opening in ("part", "instance", "assembly"):
        if keywords[opening] != keywords[f"end{opening}"]:
            raise InputError(f"it is truncated or damaged: *{opening.title()} and its *End are not in pairs")
    model, parts, instances = _Scope("", []), list[_Scope](), list[_Scope]()
    current = model
    for card in cards:
        if card.keyword in _GENERATORS or {"library", "file"} & card.options.keys():
            cure = "Import it into Abaqus/CAE and write it again, which lists them all."
            raise InputError(f"it has *{card.keyword.title()} generate or import nodes or elements. {cure}")
        if card.keyword in ("part", "instance"):
            current = _Scope(card.options.get("name", card.keyword), [])
            current.placement = card if card.keyword == "instance" else None
            (instances if current.placement else parts).append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = model
        else:
            current.cards.append(card)
    by_name = {part.name.lower(): part for part in parts}
    sizes = {key: sum(len(card.data) + _CARD_BYTES for card in part.cards) for key, part in by_name.items()}
    wanted = [x.placement.options.get("part", "").lower() for x in instances if x.placement]
    require_size(sum(sizes.get(key, 0) for key in wanted), "with a copy of its part for each instance, it")
    for instance, key in zip(instances, wanted, strict=True):
        if key not in by_name:
            raise InputError(
                f"the instance {instance.name!r:.80} is of the part {key!r:.80}, which is not defined"
            )
        instance.cards = by_name[key].cards + instance.cards
    if instances and (idle := [by_name[key].name for key in by_name.keys() - set(wanted)]):
        notes.append(f"these parts have no instance, and are left out: {c.listed(idle)}")
    if len({x.name.lower() for x in instances or parts}) < len(instances or parts) or len(by_name) < len(
        parts
    ):
        raise InputError("two of its parts or instances have the same name")
    return model, instances or parts


class _Deck:
    """The whole model, put together scope by scope."""

    def __init__(self, model: _Scope, instances: list[_Scope], notes: list[str]) -> None:
        self.model, self.instances, self.notes = model, {x.name.lower(): x for x in instances}, notes
        self._points: list[Array] = [np.empty((0, 3))]
        self._blocks: list[Block] = []
        self._shells: list[bool] = []
        self._counts = dict.fromkeys(_NOUNS, 0)
        self._omitted: list[str] = []
        for scope in instances:
            self._read_mesh(scope, kept=True)
        # Beside instances, the nodes and elements of the assembly are reference points and connectors.
        self._read_mesh(model, kept=not self._counts["elset"])
        if self._omitted:
            notes.append(
                f"these elements are no part of the body, and are left out: {c.listed(self._omitted)}"
            )
        self.points, self.cells = np.vstack(self._points), CellList(self._blocks)
        self._is_shell = np.repeat(np.array(self._shells, dtype=bool), [len(x) for _, x in self._blocks])
        if not len(self.points):
            raise InputError("it has no nodes, so it is truncated or is no mesh")
        for scope in [*instances, model]:
            self._read_sets(scope)

    def _read_mesh(self, scope: _Scope, kept: bool) -> None:
        found: dict[str, list[tuple[Card, Array, bool]]] = {kind: [] for kind in _NOUNS}
        system, blocks = None, []
        for card in scope.cards:
            if card.keyword == "system":
                system = card
            elif card.keyword == "node":
                numbers, points = abaqus_mesh.read_nodes(card, system)
                found["nset"].append((card, numbers, kept))
                if kept:
                    self._points.append(
                        abaqus_mesh.positioned(points, scope.placement) if scope.placement else points
                    )
            elif card.keyword == "element" and (not kept or abaqus_mesh.is_beside_the_body(card)):
                found["elset"].append((card, abaqus_mesh.element_numbers(card), False))
                self._omitted.append(abaqus_mesh.type_name(card))
            elif card.keyword == "element":
                blocks.append(abaqus_mesh.read_elements(card))
                found["elset"].append((card, blocks[-1][1][:, 0], True))
                self._shells.append(abaqus_mesh.is_shell(card))
        if found["nset"] and not kept:
            self.notes.append("the assembly's own nodes, such as reference points, are left out")
        for kind, entries in found.items():
            places = [np.empty(0, dtype=int)]
            for card, numbers, used in entries:
                places.append(
                    self._counts[kind] + np.arange(len(numbers)) if used else np.full(len(numbers), -1)
                )
                self._counts[kind] += len(numbers) if used else 0
                if card.options.get(kind):
                    scope.add(kind, card.options[kind], places[-1])
            scope.numbering[kind] = Numbering(
                _NOUNS[kind], np.concatenate([places[0], *(x[1] for x in entries)])
            )
            scope.places[kind] = np.concatenate(places)
        self._blocks += [
            (t, scope.places["nset"][scope.numbering["nset"].places(x[:, 1:])]) for t, x in blocks
        ]

    def _read_sets(self, scope: _Scope) -> None:
        for card in scope.cards:
            if card.keyword == "surface":
                scope.add("surface", card.options.get("name") or "surface", *self._surface(scope, card))
            elif card.keyword in _NOUNS:
                name = card.options.get(card.keyword) or card.options.get("elset")
                if not name:
                    raise InputError(f"{card.where} has no name")
                scope.add(card.keyword, name, self._set(self._source(scope, card), card))

    def _source(self, scope: _Scope, card: Card) -> _Scope:
        """Return the scope whose numbers a set lists."""
        if (name := card.options.get("instance")) is None:
            return scope
        if name.lower() not in self.instances:
            raise InputError(f"{card.where} uses the instance {name!r:.80}, which is not defined")
        return self.instances[name.lower()]

    def _set(self, scope: _Scope, card: Card) -> Array:
        kind = card.keyword
        if kind == "nset" and "elset" in card.options:
            cells = self.cells.select(self._members(scope, "elset", [card.options["elset"]], card))
            return np.concatenate([np.empty(0, dtype=int), *(nodes.ravel() for _, nodes in cells)])
        if "generate" in card.options:
            return self._generated(self._owner(scope, kind), card)
        if re.search(rb"[^\d\s,]", card.data):
            return self._members(scope, kind, [word for row in card.rows() for word in row], card)
        numbers = whole(card.table()[0], card.where)
        return self._numbered(self._owner(scope, kind), kind, numbers[numbers > 0], card)

    @staticmethod
    def _generated(scope: _Scope, card: Card) -> Array:
        """A range means those of its numbers that are defined."""
        values, counts = card.table()
        chosen = np.zeros(len(scope.places[card.keyword]), dtype=bool)
        for row, count in zip(
            padded_rows(whole(values, card.where), counts, 3).tolist(), counts, strict=True
        ):
            first, last, step = row[0], row[1] if count > 1 else row[0], row[2] or 1
            if count > 3 or step < 1 or last < first:
                raise InputError(f"{card.where} has the impossible range {first}, {last}, {step}")
            chosen[scope.numbering[card.keyword].between(first, last, step)] = True
        return scope.places[card.keyword][chosen]

    def _owner(self, scope: _Scope, kind: str) -> _Scope:
        """Around a single instance, some programs give its numbers without its name."""
        if len(self.instances) == 1 and not len(scope.places[kind]):
            return next(iter(self.instances.values()))
        return scope

    def _numbered(self, scope: _Scope, kind: str, numbers: Array, card: Card) -> Array:
        found = scope.numbering[kind].find(numbers)
        if (found < 0).any():
            name = card.options.get(card.keyword) or card.options.get("name")
            strays = f"{_NOUNS[kind]}s that are not defined, such as {numbers[found < 0][0]}"
            self.notes.append(f"{name!r:.80} lists {strays}, and they are left out")
        return scope.places[kind][found[found >= 0]]

    def _qualified(self, scope: _Scope, kind: str, word: str) -> tuple[_Scope, str]:
        """Return the scope and the name or number that a word like assembly.instance.name stands for."""
        *prefixes, name = word.lower().split(".")
        if word.lower() in scope.named[kind]:
            return scope, word.lower()
        if prefixes and prefixes[-1] in self.instances:
            return self.instances[prefixes[-1]], name
        if name not in scope.named[kind] and not name.isdecimal() and len(self.instances) == 1:
            return next(iter(self.instances.values())), name
        return scope, name

    def _members(self, scope: _Scope, kind: str, words: list[str], card: Card) -> Array:
        """Return the places that numbers and names of sets stand for."""
        sets, numbers = dict[tuple[str, str], Array](), dict[str, list[int]]()
        for word in dict.fromkeys(filter(None, words)):
            owner, name = self._qualified(scope, kind, word)
            if name in owner.named[kind]:
                sets[owner.name, name] = owner.named[kind][name].members
            elif re.fullmatch("[0-9]{1,15}", name):
                numbers.setdefault(self._owner(owner, kind).name.lower(), []).append(int(name))
            else:
                raise InputError(f"{card.where} uses the set {word!r:.80}, which is not defined before it")
        listed = [
            self._numbered(self.instances.get(x, scope), kind, np.array(own), card)
            for x, own in numbers.items()
        ]
        members = np.concatenate([np.empty(0, dtype=int), *sets.values(), *listed])
        return members[members >= 0]

    def _surface(self, scope: _Scope, card: Card) -> tuple[Array, bool]:
        """Return the members of a surface, and whether they are nodes."""
        rows, made_of = card.rows(), card.choice("type", "element", "node")
        if "combine" in card.options:
            return self._combined(scope, card)
        if "crop" in card.options or made_of not in ("element", "node"):
            what = "cropped" if "crop" in card.options else f"of the type {made_of.upper():.40}"
            self.notes.append(f"the surface {card.options.get('name')!r:.80} is {what}, which is not read")
            return np.empty(0, dtype=int), False
        if made_of == "node":
            return self._members(scope, "nset", [row[0] for row in rows], card), True
        by_side: dict[str, list[str]] = {}
        for row in rows or [[""]]:
            by_side.setdefault("".join(row[1:2]).upper(), []).append(row[0])
        faces = [np.empty(0, dtype=int)]
        for side, words in by_side.items():
            everything = np.arange(len(self.cells)) if scope is self.model else scope.places["elset"]
            places = self._members(scope, "elset", words, card) if all(words) else everything[everything >= 0]
            faces.append(self._faces(places, side, card))
        return np.concatenate(faces), False

    def _combined(self, scope: _Scope, card: Card) -> tuple[Array, bool]:
        surfaces = []
        for word in filter(None, (word for row in card.rows() for word in row)):
            owner, name = self._qualified(scope, "surface", word)
            if name not in owner.named["surface"]:
                raise InputError(
                    f"{card.where} uses the surface {word!r:.80}, which is not defined before it"
                )
            surfaces.append(owner.named["surface"][name])
        operation = card.choice("combine", *_COMBINATIONS)
        if operation not in _COMBINATIONS or len({surface.of_nodes for surface in surfaces}) != 1:
            raise InputError(f"{card.where} must combine surfaces of one type, by {c.listed(_COMBINATIONS)}")
        return reduce(_COMBINATIONS[operation], (x.members for x in surfaces)), surfaces[0].of_nodes

    def _faces(self, places: Array, side: str, card: Card) -> Array:
        """Return one side of each element. Without a side, that is all its free faces, or a whole shell."""
        if side in ("SPOS", "SNEG"):
            return _SIDES * places + _WHOLE
        if side in ("", "EDGE", "INTERIOR"):
            sheets = self._is_shell[places] & (side == "")
            sharing = self._sharing[places[~sheets]]
            rows, facets = np.nonzero(sharing > 1 if side == "INTERIOR" else sharing == 1)
            return np.append(_SIDES * places[~sheets][rows] + facets, _SIDES * places[sheets] + _WHOLE)
        number = re.fullmatch(r"(?:S|E|END)([1-6])", side)
        if not number or any(len(t.facets.split()) < int(number[1]) for t, _ in self.cells.select(places)):
            raise InputError(f"{card.where} uses the face {side!r:.40}, which its elements do not have")
        return _SIDES * places + int(number[1]) - 1

    @cached_property
    def _sharing(self) -> Array:
        """For each element and each of its facets, how many elements of its dimension have that facet."""
        keys, faces = [], []
        for cell_type, nodes, places in self.cells.by_type(np.arange(len(self.cells))):
            for side, corners in enumerate(cell_type.facets.split()):
                vertices = np.sort(c.facet_block(nodes, corners)[1], axis=1)
                vertices[:, 1:][np.diff(vertices, axis=1) == 0] = -1  # a collapsed face has fewer
                vertices = np.sort(
                    np.pad(vertices, ((0, 0), (4 - len(corners), 0)), constant_values=-1), axis=1
                )
                real = (vertices >= 0).sum(axis=1) >= cell_type.dim
                keys.append(vertices[real])
                faces.append(_SIDES * places[real] + side)
        sharing = np.zeros((len(self.cells), _SIDES), dtype=int)
        if keys:
            numbers = distinct_rows(np.vstack(keys))[1]
            sharing.flat[np.concatenate(faces)] = np.bincount(numbers)[numbers]
        return sharing

    def _blocks_of(self, kind: str, named: _Named) -> list[Block]:
        members = named.members
        if named.of_nodes or kind == "elset":
            return [c.node_block(members)] if named.of_nodes else self.cells.select(members)
        return [
            (cell_type, nodes) if side == _WHOLE else c.facet_block(nodes, cell_type.facets.split()[side])
            for side, at in c.rows_by_value(members % _SIDES).items()
            for cell_type, nodes in self.cells.select(members[at] // _SIDES)
        ]

    def groups(self) -> list[Group]:
        """The sets of an instance follow its name, as in Abaqus, unless it is alone and theirs is free."""
        groups, several = [], len(self.instances) > 1
        for kind in ("surface", "elset", "nset"):
            for scope in [*self.instances.values(), self.model]:
                for key, named in scope.named[kind].items():
                    clash = scope is not self.model and key in self.model.named[kind]
                    name = f"{scope.name}.{named.name}" if clash or (several and scope.name) else named.name
                    if clash and not several and not name.startswith(f"{scope.name}._"):
                        self.notes.append(
                            f"{named.name!r:.80} means the assembly's set, and the part's is {name!r:.160}"
                        )
                    groups.append(Group(name, None, self._blocks_of(kind, named)))
        for scope in self.instances.values() if several else ():
            if len(places := scope.places["elset"][scope.places["elset"] >= 0]):
                groups.append(Group(scope.name, None, self.cells.select(places)))
        return groups


def parse(data: bytes, path: Path) -> Contents:
    notes: list[str] = []
    deck = _Deck(*_scopes(read_cards(data, path, notes), notes), notes)
    return Contents(deck.points, deck.cells.blocks, deck.groups(), notes)
