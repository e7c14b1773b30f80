"""Where a random datum acts, and how its values there become a data vector."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.fem.data_vector import Action
from sgfem.fem.loads import Data
from sgfem.fields.inputs import Channel, RandomInput
from sgfem.mesh.quadrature import Patches, Rule, joined

# The ways to act that share their patches: cells, facets and points.
_ALIKE = {Action.VOLUME}, {Action.NATURAL, Action.ESSENTIAL, Action.AMBIENT}, {Action.POINT}


@dataclass(frozen=True, eq=False)
class Placement:
    """For each channel of an input, the stacked data vectors of a unit mass at each quadrature point."""

    rules: list[Rule]
    maps: dict[int, Sparse]
    support: Patches
    cut: bool  # whether some rules are on pieces of patches, to follow a narrow feature

    @cached_property
    def points(self) -> Array:
        return np.vstack([rule.flat for rule in self.rules])

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([rule.weights.ravel() for rule in self.rules])

    @cached_property
    def cells(self) -> Array:
        return np.concatenate([np.repeat(rule.cells, rule.weights.shape[1]) for rule in self.rules])


def placement(data: Data, input: RandomInput, degree: int | None = None) -> Placement:
    """Place an input with rules on its cells, its facets and its points, which all its entries share."""
    space, rows, count = data.space, data.rows, 0
    rules, supports, triples = [], [], defaultdict(list)
    for actions in _ALIKE:
        entries = [entry for entry in data.random[input] if entry.action in actions]
        if not entries:
            continue
        where = np.unique(np.concatenate([entry.where for entry in entries]))
        supports.append(data.patches(entries[0].action, where))
        for at, rule in data.rules(entries[0], where, degree or data.degree):
            columns = count + np.arange(rule.weights.size)
            for entry in entries:
                assert isinstance(entry.value, Channel)
                inside = np.repeat(np.isin(where[at], entry.where), rule.weights.shape[1])
                shares = inside * entry.shares(rule)
                tests = sp.coo_array(entry.tests(space, rule) * shares[:, None])
                tests.eliminate_zeros()
                own = data.rows_of(entry, tests.col)
                triples[entry.value.index].append((tests.data, own, columns[tests.row]))
                if entry in data.totalled:
                    total = rows.totals[data.totalled.index(entry)]
                    triples[entry.value.index].append((shares, np.full(len(shares), total), columns))
            rules.append(rule)
            count += rule.weights.size
    cut = sum(len(rule.cells) for rule in rules) > sum(len(patches.cells) for patches in supports)
    maps = {}
    for channel, parts in triples.items():
        values, *positions = map(np.concatenate, zip(*parts, strict=True))
        maps[channel] = sp.csr_array((values, positions), shape=(len(rows.stacked), count))
        maps[channel].eliminate_zeros()
    return Placement(rules, maps, joined(supports), cut)
