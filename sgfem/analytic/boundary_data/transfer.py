"""A transfer matrix T: the response of a quantity to one wave of boundary data. Then cov = Σ T·S·T*."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.data import Data, Source
from sgfem.analytic.boundary_data.leading_modes import Eigenpairs
from sgfem.errors import ConvergenceError, InputError


@dataclass(frozen=True)
class Waves:
    """A finite sum of waves, whose covariance is Re Σ T·spectra·T*.

    `spectra` is (waves, m, m), weights included; `response(p)` is T, as (points, waves, values, data).
    """

    spectra: Array
    response: Callable[[Array], Array]


class Transfer(ABC):
    """The response of `size` values in a domain of `dim` dimensions, whose boundary is `on`."""

    on: ClassVar[str]
    dim: ClassVar[int]
    bounded: ClassVar[bool]
    radius: float

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def depth(self, p: Array) -> Array:
        """A wave has decayed by e^{−k·depth} at p. Points outside the domain are refused."""

    @abstractmethod
    def order(self, source: Source) -> int:
        """How many derivatives of the source the response takes: up to the boundary, T = O(k^order)."""

    @abstractmethod
    def constant(self, p: Array) -> Array:
        """The response to constant data, as (points, values, data)."""

    @abstractmethod
    def gradient(self) -> "Transfer":
        """The transfer of the gradient; the direction is the faster index of its values."""

    @abstractmethod
    def pair(self, other: "Transfer", a: Source, b: Source, p: Array, q: Array) -> Array:
        """E[u(p_i)·v(q_i)ᵀ], where one input drives this transfer as `a` and the other as `b`."""

    @abstractmethod
    def series(self, source: Source, terms: int, period: float) -> Waves:
        """The waves of the first `terms` wavenumbers. Only a flat boundary needs a period."""

    @abstractmethod
    def scattered(self, source: Source, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        """Waves for a Monte Carlo rule in the wavenumber, with random directions where there is a choice."""

    @abstractmethod
    def eigenpairs(self, data: Data, modes: int, radial: bool, period: float) -> Eigenpairs:
        """The leading Karhunen-Loève pairs in the volume measure, or in the `radial` one."""

    def covariance(self, data: Data, other: "Transfer", others: Data, p: Array, q: Array) -> Array:
        """E[u(p_i)·v(q_i)ᵀ] for pairs of points, as (pairs, values, other's values)."""
        total = np.zeros((len(p), self.size, other.size))
        depth = (self.depth(p) + other.depth(q)).min(initial=np.inf)
        for a in data.sources if len(p) else ():
            for b in others.sources:
                if a.input is b.input:
                    self.require(a, self.order(a) + other.order(b), depth)
                    total += self.pair(other, a, b, p, q)
        return total

    def require(self, source: Source, order: int, depth: float) -> None:
        """Refuse a covariance that takes more derivatives of the data than exist, or than are known."""
        density, power = source.density, order + self.dim - 2
        if depth == 0 and not density.converges(power):
            cause = (
                "white noise has the same variance in each of infinitely many waves, and only the distance "
                "from the boundary damps them"
                if not hasattr(source.input, "covariance")
                else "the data are too rough to have a derivative"
            )
            raise InputError(
                f"on the boundary itself this quantity has no finite variance: {cause}. "
                "Ask at points inside the domain, or give the data a smooth kernel"
            )
        if order == 0:
            return
        if self.bounded:
            responds = self.constant(np.full((1, self.dim), 0.3 * self.radius))[..., source.components].any()
            noise = density.uncertainty(min(depth, 1.0), power, start=0 if responds else 1)
        else:
            noise = density.uncertainty(depth * source.stretch[0], power)
        if noise > 1e-7:
            raise ConvergenceError(
                "this quantity depends on variations of the kernel that rounding hides, and on the "
                "boundary it may have no variance at all. Ask farther from the boundary, use a shorter "
                "correlation length, or give the data by GaussianField.from_spectrum"
            )


def refuse_outside(p: Array, outside: Array, domain: str) -> None:
    if outside.any():
        raise InputError(
            f"the point {p[outside][0].tolist()} is outside {domain}: give points in it or on its boundary"
        )


def relative_radius(p: Array, radius: float) -> Array:
    """ρ = |p|/radius, and exactly 1 for points that are on the boundary but for rounding."""
    rho = np.linalg.norm(p / radius, axis=1)
    refuse_outside(
        p, rho > 1 + 1e-9, f"the {'disc' if p.shape[1] == 2 else 'ball'} of radius {radius:g} about 0"
    )
    return np.where(rho > 1 - 1e-14, 1.0, rho)


@dataclass(frozen=True)
class Term:
    """matrix·k^power·e^rim, where e is 0 on the boundary, times a wave.

    In the half-plane e = y and the wave is e^{ikx − ky}. On the unit disc e = 1 − |z|², and the wave is
    z^(k + shift)·conj(z)^back.
    """

    matrix: Array
    power: int = 0
    rim: int = 0
    shift: int = 0
    back: int = 0

    def changed(self, factor: complex = 1, **steps: int) -> "Term":
        """This term times a number, with some exponents raised or lowered."""
        exponents = {name: getattr(self, name) + step for name, step in steps.items()}
        return replace(self, matrix=factor * self.matrix, **exponents)


Terms = tuple[Term, ...]


def mapped(matrix: Array, terms: Iterable[Term]) -> Terms:
    """The terms of a linear function of the values."""
    return tuple(replace(term, matrix=matrix @ term.matrix) for term in terms)


def differentiated(terms: Terms, rule: Callable[[Term], Iterator[tuple[Term, Array]]]) -> Terms:
    """The terms of the gradient, by a rule that gives the parts of a derivative with their directions."""
    parts = (replace(part, matrix=np.kron(part.matrix, way[:, None])) for t in terms for part, way in rule(t))
    return tuple(part for part in parts if part.matrix.any())


def order_of(terms: Terms, source: Source) -> int:
    return max(term.power - term.rim for term in terms if term.matrix[:, source.components].any())


def polynomial(terms: Terms, factor: Callable[[Term], Array]) -> dict[int, Array]:
    """The coefficient (points, values, data) of each power of k, given each term's factor at the points."""
    result: dict[int, Array] = {}
    for term in terms:
        result[term.power] = result.get(term.power, 0) + factor(term)[:, None, None] * term.matrix
    return result


def sandwich(left: dict[int, Array], moments: Callable[[list[int]], Array], right: dict[int, Array]) -> Array:
    """Re Σ_ij A_i·G_{i+j}·B_j*: the sum over k of T·S·T*, when each T is a polynomial in k times a wave."""
    powers = sorted({i + j for i in left for j in right})
    table = moments(powers)
    total = sum(a @ table[:, powers.index(i + j)] @ b.conj().swapaxes(1, 2)
                for i, a in left.items() for j, b in right.items())  # fmt: skip
    return np.real(total)
