"""The matrix E[G ψ_α ψ_β] of a random coefficient G at one point, as a list of in-place updates.

No such matrix is formed, and G is never truncated in degree. Every coefficient comes down to the one
instruction `slot[target] += factor·parameter·slot[source]`, where the parameters belong to the point
and parameter 0 is always 1. The chaos coefficients of a strain enter in the first slots.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from math import factorial
from typing import NamedTuple

import numpy as np

from sgfem.aliases import Array
from sgfem.chaos.families import Family
from sgfem.chaos.indices import IndexSet
from sgfem.linalg.lanes import padded


class Updates(NamedTuple):
    """A list of instructions, as one array for each of their parts."""

    target: Array
    source: Array
    parameter: Array
    factor: Array

    @classmethod
    def of(cls, target: Array, source: Array, parameter: Array | int, factor: Array | float) -> "Updates":
        return cls(*np.broadcast_arrays(target, source, parameter, factor))

    def transposed(self) -> "Updates":
        """The updates backwards, with target and source exchanged."""
        return Updates(self.source[::-1], self.target[::-1], self.parameter[::-1], self.factor[::-1])

    def moved(self, offset: int) -> "Updates":
        return self._replace(target=self.target + offset, source=self.source + offset)


class Program(NamedTuple):
    """Updates in the form that the kernel runs.

    `group` strain components go through together, component g in the slots from g·padded(terms).
    Slots after those start at zero, and the result is read from the slot `output` on.
    """

    steps: Array  # (updates, 2): target, source
    starts: Array  # of the runs of steps that share a parameter and a factor
    parameters: Array  # of each run
    factors: Array
    slots: int
    output: int = 0
    group: int = 1

    @classmethod
    def of(cls, updates: Sequence[Updates], slots: int, output: int = 0, group: int = 1) -> "Program":
        nothing = Updates(*np.zeros((4, 0), int))
        target, source, parameter, factor = map(np.concatenate, zip(nothing, *updates, strict=True))
        first = np.flatnonzero(np.diff(parameter + 1j * factor, prepend=-1))
        steps, starts = np.stack([target, source], axis=1), np.append(first, len(target))
        return cls(
            steps.astype(np.uint32), starts.astype(np.uint64), parameter[first], factor[first].astype(float),
            slots, output, group,
        )  # fmt: skip


def identity(terms: IndexSet) -> Program:
    return Program.of([], padded(len(terms)))


def _edges_in(terms: IndexSet, variables: range) -> tuple[Array, Array, Array, Array]:
    """The set's edges along some of its variables, which are counted from the first of them.

    They come by variable and degree, so that the updates along them make long runs.
    """
    upper, lower, variable, degree = terms.edges
    chosen = np.flatnonzero(np.isin(variable, variables))
    chosen = chosen[np.lexsort((degree[chosen], variable[chosen]))]
    own = (variable[chosen] - variables.start) // variables.step
    return upper[chosen], lower[chosen], own, degree[chosen]


def _shift(terms: IndexSet, variables: range, sign: float) -> Updates:
    """The shift T(±a), which takes the Hermite coefficients of f to those of f(· ± a); a is parameters 1 on.

    Along one variable it is Taylor's shift: pass s adds to each degree n − 1 ≥ s from degree n, top down.
    The factor 1/√n turns that from He_n to the orthonormal polynomials.
    """
    upper, lower, variable, degree = _edges_in(terms, variables)
    edge = np.repeat(np.arange(len(degree)), degree)
    sweep = np.arange(len(edge)) - (np.cumsum(degree) - degree)[edge]
    edge = edge[np.lexsort((-degree[edge], sweep, variable[edge]))]
    return Updates(lower[edge], upper[edge], 1 + variable[edge], sign / np.sqrt(degree[edge]))


def lognormal(terms: IndexSet, variables: range, floor: bool) -> Program:
    """The program of G = exp(a·y − |a|²/2), whose matrix is T(a)ᵀ·T(a), or with a floor ρ + (1 − ρ)·G.

    Parameters: 1, a, and with a floor ρ and 1 − ρ.
    """
    shift, width = _shift(terms, variables, 1.0), padded(len(terms))
    if not floor:
        return Program.of([shift, shift.transposed()], width)
    every = np.arange(len(terms))
    constant, varying = (Updates.of(width + every, every, len(variables) + k, 1.0) for k in (1, 2))
    updates = [varying, shift.moved(width), shift.transposed().moved(width), constant]
    return Program.of(updates, 2 * width, output=width)


def lognormal_inverse(terms: IndexSet, variables: range) -> Program:
    """The program of T(−a)·T(−a)ᵀ, the inverse of `lognormal` without a floor."""
    shift = _shift(terms, variables, -1.0)
    return Program.of([shift.transposed(), shift], padded(len(terms)))


def affine(terms: IndexSet, variables: range, families: Sequence[Family]) -> Program:
    """The program of G = 1 + Σ_j a_j·z_j, from each family's three-term recurrence. Parameters: 1, a."""
    width, every = padded(len(terms)), np.arange(len(terms))
    updates = [Updates.of(width + every, every, 0, 1.0)]
    for j, family in zip(variables, families, strict=True):
        degrees = terms.indices[:, j]
        diagonal, beside = family.recurrence(int(degrees.max()))
        upper, lower, _, degree = _edges_in(terms, range(j, j + 1))
        parameter, skewed = 1 + j - variables.start, np.flatnonzero(diagonal[degrees])
        updates += [
            Updates.of(width + skewed, skewed, parameter, diagonal[degrees[skewed]]),
            Updates.of(width + upper, lower, parameter, beside[degree]),
            Updates.of(width + lower, upper, parameter, beside[degree]),
        ]
    return Program.of(updates, 2 * width, output=width)


Monomial = tuple[int, ...]  # a product of lowering operators D_g, as the sorted germs g


class _Lowerings:
    """The slots of D^monomial·e_component, each made once, for just the terms where it is not zero.

    D_g = Σ_j a_j·∂/∂y_j over the variables of germ g; all germs have the same a, parameters 1 on.
    """

    def __init__(self, terms: IndexSet, germs: Sequence[range], components: int) -> None:
        self._edges = [_edges_in(terms, germ) for germ in germs]
        self.used = components * padded(len(terms))
        self.updates: list[Updates] = []
        self._slots: dict[tuple[int, Monomial], Array] = {
            (i, ()): i * padded(len(terms)) + np.arange(len(terms)) for i in range(components)
        }

    def slots(self, component: int, monomial: Monomial) -> Array:
        """The slot of each term, or −1 where it is zero."""
        if (component, monomial) not in self._slots:
            above = self.slots(component, monomial[:-1])
            edges = self._edges[monomial[-1]]
            upper, lower, variable, degree = (part[above[edges[0]] >= 0] for part in edges)
            reached, below = np.unique(lower), np.full(len(above), -1)
            below[reached] = self.used + np.arange(len(reached))
            self.used += len(reached)
            self.updates.append(Updates(below[lower], above[upper], 1 + variable, np.sqrt(degree)))
            self._slots[component, monomial] = below
        return self._slots[component, monomial]


def wishart(terms: IndexSet, germs: Sequence[range], pivots: Array, squares: Array, nu: float) -> Program:
    """The program of Soize's G = TᵀT/ν, with one germ for each entry of the upper triangle T, row by row.

    `pivots` and `squares` (n, ·) hold d_m = E[f(U)·He_m(U)] for f = T_jj and T_jj². For any f,
    E[f(U) ψ_α ψ_β] = Σ d_(r+s)/(r!·s!)·(Dᵀ)^r·D^s, and independent germs multiply. Parameters: 1, a.
    """
    size = len(pivots)
    germ = {(k, i): g for g, (k, i) in enumerate(zip(*np.triu_indices(size), strict=True))}

    def expansion(g: int, moments: Array | Sequence[float]) -> list[tuple[Monomial, Monomial, float]]:
        top = int(terms.indices[:, germs[g]].sum(axis=1, dtype=int).max())
        pairs = ((r, s) for r, s in np.ndindex(top + 1, top + 1) if r + s < len(moments) and moments[r + s])
        return [((g,) * r, (g,) * s, moments[r + s] / factorial(r) / factorial(s)) for r, s in pairs]

    # G_ij = Σ_k T_ki·T_kj/ν, as constants between lowered test and trial vectors.
    constants: dict[tuple[int, Monomial, int, Monomial], float] = defaultdict(float)
    for k, i, j in (kij for kij in np.ndindex(size, size, size) if kij[0] <= min(kij[1:])):
        if i == j:
            factors = [expansion(germ[k, i], squares[k] if k == i else (1, 0, 2))]
        else:
            factors = [expansion(germ[k, m], pivots[k] if k == m else (0, 1)) for m in sorted((i, j))]
        for choice in product(*factors):
            left, right, weights = zip(*choice, strict=True)
            constants[i, sum(left, ()), j, sum(right, ())] += np.prod(weights) / nu

    lowered = _Lowerings(terms, germs, size)
    for i, left, j, right in constants:
        lowered.slots(i, left), lowered.slots(j, right)
    mixing = []
    for (i, left, j, right), constant in constants.items():
        test, trial = lowered.slots(i, left), lowered.slots(j, right)
        both = (test >= 0) & (trial >= 0)
        mixing.append(Updates.of(lowered.used + test[both], trial[both], 0, constant))
    raising = [update.transposed().moved(lowered.used) for update in reversed(lowered.updates)]
    return Program.of([*lowered.updates, *mixing, *raising], 2 * lowered.used, lowered.used, group=size)
