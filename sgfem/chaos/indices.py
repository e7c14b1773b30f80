"""Downward-closed sets of multi-indices."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgfem.aliases import Array

MAX_DEGREE = 255  # a degree is one byte
_ROUNDS = 6  # in which a set grows, so that a strong variable can gain several degrees in one call
_CANDIDATES = 4  # for each new term, since several terms may propose the same neighbour
_PRIOR = 0.15  # the weight of a given rate, beside the evidence for the best known variable


class Edges(NamedTuple):
    """All pairs upper = lower + e_variable in a set, with the `degree` of that variable in `upper`."""

    upper: Array
    lower: Array
    variable: Array
    degree: Array


@dataclass(frozen=True, eq=False)
class IndexSet:
    """Multi-indices α as rows (terms, variables), the first being zero. With α it holds every α − e_j."""

    indices: Array

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def variables(self) -> int:
        return self.indices.shape[1]

    @cached_property
    def degrees(self) -> Array:
        """The total degree of each term."""
        return self.indices.sum(axis=1, dtype=int)

    @cached_property
    def _weights(self) -> Array:
        """The hash key of α is Σ α_j·weight_j modulo 2⁶⁴, so a neighbour's key is one addition away."""
        return np.random.default_rng(0).integers(2**64, size=self.variables, dtype=np.uint64)

    @cached_property
    def _keys(self) -> Array:
        terms, variables = np.nonzero(self.indices)
        keys = np.zeros(len(self), np.uint64)
        np.add.at(keys, terms, self.indices[terms, variables] * self._weights[variables])
        return keys

    def _find(self, keys: Array) -> Array:
        """Return the term that has each key, or −1 where none has."""
        order = np.argsort(self._keys)
        terms = order[np.searchsorted(self._keys, keys, sorter=order).clip(max=len(self) - 1)]
        return np.where(self._keys[terms] == keys, terms, -1)

    @cached_property
    def edges(self) -> Edges:
        upper, variable = np.nonzero(self.indices)
        lower = self._find(self._keys[upper] - self._weights[variable])
        return Edges(upper, lower, variable, self.indices[upper, variable].astype(int))

    @cached_property
    def generations(self) -> list[Edges]:
        """One edge into each term, by total degree: products over variables build up along them."""
        _, first = np.unique(self.edges.upper, return_index=True)
        total = self.degrees[self.edges.upper[first]]
        return [Edges(*(part[first[total == k]] for part in self.edges)) for k in np.unique(total)]

    def fitted_rates(self, sizes: Array, rates: Array) -> Array:
        """Return the rates that the sizes of the terms show, for `grown`.

        A variable with few or small terms to judge by keeps its place among the given `rates`.
        """
        upper, lower, variable, degree = (part[self.edges.lower > 0] for part in self.edges)
        above = np.bincount(variable, degree * sizes[upper] ** 2, self.variables)
        below = np.bincount(variable, sizes[lower] ** 2, self.variables)
        if not (above.any() and below @ rates**2 > 0):
            return rates
        expected, weight = rates**2 * above.sum() / (below @ rates**2), _PRIOR * below.max()
        return np.sqrt((above + weight * expected) / (below + weight))

    def grown(self, sizes: Array, rates: Array, limits: Array, count: int) -> "IndexSet":
        """Return the set with about `count` more terms at its end: the neighbours predicted to be largest.

        Term α has the size sizes[α], and α + e_j is predicted at sizes[α]·rates[j]/√(α_j + 1).
        No degree passes its variable's limit.
        """
        current, goal = self, len(self) + count
        while len(current) < goal:
            before = len(current)
            step = min(goal - before, count // _ROUNDS + 1)
            current, sizes = current._with_neighbours(sizes, rates, limits, step)
            if len(current) == before:  # every variable is at its limit
                break
        return current

    def _with_neighbours(
        self, sizes: Array, rates: Array, limits: Array, count: int
    ) -> tuple["IndexSet", Array]:
        """Do one round of `grown`, and return the larger set with the sizes of all its terms."""
        predicted = (sizes[:, None] * rates).astype(np.float32) + np.finfo(np.float32).tiny
        upper, lower, variable, degree = self.edges
        predicted[upper, variable] *= (degree < limits[variable]) / np.sqrt(degree + 1)
        predicted[lower, variable] = 0  # these are in the set already
        flat = predicted.ravel()
        best = np.argpartition(-flat, min(_CANDIDATES * count, flat.size - 1))[: _CANDIDATES * count]
        best = best[np.lexsort((best, -flat[best]))]
        best = best[flat[best] > 0]
        parents, variables = np.divmod(best, self.variables)
        _, first = np.unique(self._keys[parents] + self._weights[variables], return_index=True)
        chosen = np.sort(first)[:count]
        new = self.indices[parents[chosen]]
        new[np.arange(len(new)), variables[chosen]] += 1
        return IndexSet(np.vstack([self.indices, new]))._closed(np.append(sizes, flat[best[chosen]]))

    def _closed(self, sizes: Array) -> tuple["IndexSet", Array]:
        """Add every missing α − e_j, with the size of the α that needs it."""
        missing = self.edges.lower < 0
        if not missing.any():
            return self, sizes
        upper, variable = self.edges.upper[missing], self.edges.variable[missing]
        _, first = np.unique(self._keys[upper] - self._weights[variable], return_index=True)
        new = self.indices[upper[first]]
        new[np.arange(len(new)), variable[first]] -= 1
        return IndexSet(np.vstack([self.indices, new]))._closed(np.append(sizes, sizes[upper[first]]))


def total_degree(variables: int, degree: int) -> IndexSet:
    """Return all α with |α| ≤ degree, by rising degree."""
    shell, last = np.zeros((1, variables), np.uint8), np.zeros(1, int)
    shells = [shell]
    for _ in range(degree if variables else 0):
        # Raising only variables from the last raised one onwards makes each index once.
        parents, last = np.nonzero(np.arange(variables) >= last[:, None])
        shell = shell[parents]
        shell[np.arange(len(shell)), last] += 1
        shells.append(shell)
    return IndexSet(np.vstack(shells))


def best_terms(rates: Array, limits: Array, terms: int) -> IndexSet:
    """Return the `terms` indices with the largest Π_j rates[j]^α_j/√α_j!, in that order. Rates are < 1."""
    order = np.argsort(-rates, kind="stable")
    costs, caps = -np.log(rates[order].clip(1e-150)), limits[order]
    found: list[tuple[int, ...]] = []
    # An index is a sorted tuple of ranks. Its successors repeat its last rank, add the next, or move it on.
    heap: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while heap and len(found) < terms:
        cost, ranks = heapq.heappop(heap)
        found.append(ranks)
        last = ranks[-1] if ranks else -1
        repeats = ranks.count(last)
        if ranks and repeats < caps[last]:
            heapq.heappush(heap, (cost + costs[last] + np.log(repeats + 1) / 2, (*ranks, last)))
        if last + 1 < len(costs):
            heapq.heappush(heap, (cost + costs[last + 1], (*ranks, last + 1)))
            if repeats == 1:
                heapq.heappush(heap, (cost + (costs[last + 1] - costs[last]), (*ranks[:-1], last + 1)))
    indices = np.zeros((len(found), len(rates)), np.uint8)
    for row, ranks in zip(indices, found, strict=True):
        np.add.at(row, order[list(ranks)], 1)
    return IndexSet(indices)
