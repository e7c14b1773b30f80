"""Transfer matrices in the plane as sums of terms, which can be differentiated and summed over k exactly."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sgfem.aliases import Array


@dataclass(frozen=True)
class TransferTerm:
    """One term of a transfer matrix: matrix·k^power·e^rim times a wave, where e is 0 on the boundary.

    In the half-plane e = y and the wave is e^{ikx − ky}. On the unit disc e = 1 − |z|², and the wave is
    z^(k + shift)·conj(z)^back. The matrix is (values, data).
    """

    matrix: Array
    power: int = 0
    rim: int = 0
    shift: int = 0
    back: int = 0

    def changed(self, factor: complex = 1, **steps: int) -> "TransferTerm":
        """This term times a number, with some exponents raised or lowered."""
        exponents = {name: getattr(self, name) + step for name, step in steps.items()}
        return replace(self, matrix=factor * self.matrix, **exponents)


Terms = tuple[TransferTerm, ...]


def mapped(matrix: Array, terms: Iterable[TransferTerm]) -> Terms:
    """The terms of a linear function of the values."""
    return tuple(replace(term, matrix=matrix @ term.matrix) for term in terms)


def derivative(terms: Terms, rule: Callable[[TransferTerm], Iterator[tuple[TransferTerm, Array]]]) -> Terms:
    """Return the terms of the gradient, where `rule` yields each part of it with its direction."""
    parts = (pair for term in terms for pair in rule(term))
    stacked = (replace(part, matrix=np.kron(part.matrix, direction[:, None])) for part, direction in parts)
    return tuple(term for term in stacked if term.matrix.any())


def order_of(terms: Terms, components: Array) -> int:
    """Return the power of k with which the response to these components of the data grows at the boundary."""
    return max(term.power - term.rim for term in terms if term.matrix[:, components].any())


def polynomial(terms: Terms, factor: Callable[[TransferTerm], Array]) -> dict[int, Array]:
    """The coefficient (points, values, data) of each power of k, given each term's factor at the points."""
    result: dict[int, Array] = {}
    for term in terms:
        result[term.power] = result.get(term.power, 0) + factor(term)[:, None, None] * term.matrix
    return result


def sandwich(left: dict[int, Array], moments: Callable[[list[int]], Array], right: dict[int, Array]) -> Array:
    """Return the sum over k of Re T·S·T*, when each T is a `polynomial` in k times a wave.

    It is Re Σ_ij A_i·G_{i+j}·B_j*, where A_i and B_j are the coefficients and G the moments of S.
    """
    powers = sorted({i + j for i in left for j in right})
    G = dict(zip(powers, moments(powers).swapaxes(0, 1), strict=True))
    products = (A @ G[i + j] @ B.conj().swapaxes(1, 2) for i, A in left.items() for j, B in right.items())
    return np.real(sum(products))
