"""The chaos expansion of a lognormal field, in the products H_α = Π_j He_αj(y_j), with E[H_α²] = α!.

The solvers never form these coefficients. They are here for users who assemble a Galerkin system themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import comb, factorial

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fields.expansions.karhunen_loeve import Expansion

Index = int | Sequence[int]


@dataclass(frozen=True, eq=False)
class LognormalChaos:
    """κ = floor + Σ_γ κ_γ·H_γ in the variables of an expansion of W. Indices may omit trailing zeros."""

    expansion: Expansion
    floor: Function
    excess: Function  # E[κ] − floor

    def __repr__(self) -> str:
        return f"<chaos of a lognormal field, from an {repr(self.expansion)[1:]}"

    @property
    def captured(self) -> float:
        """The share of the variance of W, integrated over the domain, that the modes carry."""
        return self.expansion.captured

    def captured_at(self, points: ArrayLike) -> Array:
        """The same share at each point."""
        at = self._points(points)
        total, carried = self.expansion.kernel.diagonal(at), np.square(self.amplitudes(at)).sum(axis=1)
        return np.divide(carried, total, out=np.ones(len(at)), where=total > 0)

    def amplitudes(self, points: ArrayLike) -> Array:
        """a_j = Cov(W, y_j), as (n, modes)."""
        return self.expansion.amplitudes(points)

    def coefficient(self, gamma: Index, points: ArrayLike) -> Array:
        """κ_γ = (E[κ] − floor)·Π_j a_j^γj/γj!. The floor is not part of κ_0."""
        at = self._points(points)
        result = self.excess(at)
        for a, n in zip(self.amplitudes(at).T, self._index(gamma), strict=True):
            result = result * a**n * (1 / factorial(n))
        return result

    def galerkin_coefficient(self, alpha: Index, beta: Index, points: ArrayLike) -> Array:
        """E[κ·H_α·H_β], with the floor, and without any truncation of κ in degree."""
        at = self._points(points)
        result, floor = self.excess(at), self.floor(at)
        for a, m, n in zip(self.amplitudes(at).T, self._index(alpha), self._index(beta), strict=True):
            pairings = (float(comb(m, r) * comb(n, r) * factorial(r)) for r in range(min(m, n) + 1))
            result = result * sum(ways * a ** (m + n - 2 * r) for r, ways in enumerate(pairings))
            floor = floor * float(factorial(m) * (m == n))
        return floor + result

    def _points(self, points: ArrayLike) -> Array:
        return checks.as_points(points, self.expansion.patches.geometry.dim)

    def _index(self, index: Index) -> list[int]:
        degrees, modes = _degrees(index), self.expansion.modes
        if any(degrees[modes:]):
            raise InputError(f"the index {index} uses more than the {modes} modes of this expansion")
        return (degrees + [0] * modes)[:modes]


def triple_product(alpha: Index, beta: Index, gamma: Index) -> int:
    """E[H_α·H_β·H_γ], for degrees or multi-indices."""
    result = 1
    for degrees in zip_longest(_degrees(alpha), _degrees(beta), _degrees(gamma), fillvalue=0):
        half, odd = divmod(sum(degrees), 2)
        if odd or half < max(degrees):
            return 0
        i, j, k = degrees
        result *= comb(i, half - j) * comb(j, half - k) * comb(k, half - i)
        result *= factorial(half - i) * factorial(half - j) * factorial(half - k)
    return result


def _degrees(index: Index) -> list[int]:
    return [checks.count("each degree of an index", n, least=0) for n in np.ravel(index).tolist()]
