"""Where a random datum acts, and how its values there become a data vector."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.chunks import consecutive
from sgfem.fem.data_vector import Action
from sgfem.fem.loads import Data, ScalarData
from sgfem.fem.space import Space
from sgfem.fields.inputs import Channel, RandomInput
from sgfem.mesh.quadrature import Patches, Rule, joined

# The ways to act that share their patches: cells, and facets.
_ALIKE = {Action.VOLUME}, {Action.NATURAL, Action.ESSENTIAL, Action.AMBIENT}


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


@dataclass(frozen=True, eq=False)
class JointData:
    """The data of several problems on one mesh, with their data vectors stacked in turn."""

    members: tuple[Data, ...]

    @property
    def space(self) -> Space:
        return max((data.space for data in self.members), key=lambda space: space.order)

    @property
    def degree(self) -> int:
        return max(data.degree for data in self.members)

    @property
    def random(self) -> dict[RandomInput, list[ScalarData]]:
        """The inputs that all of them have, with the entries of the first."""
        return {
            x: own for x, own in self.members[0].random.items() if all(x in y.random for y in self.members)
        }

    @cached_property
    def spans(self) -> list[slice]:
        """The place of each problem's data vector."""
        return consecutive([len(data.rows.stacked) for data in self.members])


def _groups(joint: JointData, input: RandomInput) -> Iterator[list[tuple[Data, int, ScalarData]]]:
    """The entries that share their patches, each after its problem and the first row of that."""
    entries = [
        (data, at.start, entry)
        for data, at in zip(joint.members, joint.spans, strict=True)
        for entry in data.random[input]
    ]
    groups = [[x for x in entries if x[2].action in actions] for actions in _ALIKE]
    # Each problem numbers its points for itself.
    groups += [[x for x in entries if x[2].action == Action.POINT and x[1] == at.start] for at in joint.spans]
    return filter(None, groups)


def placement(data: Data | JointData, input: RandomInput, degree: int | None = None) -> Placement:
    """Place an input with rules on its cells, its facets and its points, which all its entries share."""
    joint, count = data if isinstance(data, JointData) else JointData((data,)), 0
    rules, supports, triples = [], [], defaultdict(list)
    for group in _groups(joint, input):
        (lead, _, first), where = group[0], np.unique(np.concatenate([entry.where for *_, entry in group]))
        supports.append(lead.patches(first.action, where))
        for at, rule in lead.rules(first, where, degree or joint.degree):
            columns = count + np.arange(rule.weights.size)
            for own, start, entry in group:
                assert isinstance(entry.value, Channel)
                inside = np.repeat(np.isin(where[at], entry.where), rule.weights.shape[1])
                shares = inside * entry.shares(rule)
                tests = sp.coo_array(entry.tests(own.space, rule) * shares[:, None])
                tests.eliminate_zeros()
                rows = start + own.rows_of(entry, tests.col)
                triples[entry.value.index].append((tests.data, rows, columns[tests.row]))
                if entry in own.totalled:
                    total = start + own.rows.totals[own.totalled.index(entry)]
                    triples[entry.value.index].append((shares, np.full(len(shares), total), columns))
            rules.append(rule)
            count += rule.weights.size
    cut = sum(len(rule.cells) for rule in rules) > sum(len(patches.cells) for patches in supports)
    maps = {}
    for channel, parts in triples.items():
        values, *positions = map(np.concatenate, zip(*parts, strict=True))
        maps[channel] = sp.csr_array((values, positions), shape=(joint.spans[-1].stop, count))
        maps[channel].eliminate_zeros()
    return Placement(rules, maps, joined(supports), cut)
