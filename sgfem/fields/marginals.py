"""The pointwise functions that turn a latent field W into a random field, and their polynomial chaos."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sgfem.aliases import Array
from sgfem.chaos import programs
from sgfem.chaos.families import Family
from sgfem.chaos.indices import IndexSet
from sgfem.fields.soize.bartlett import degrees_of_freedom, normalised, normalised_gradient, pivot_moments
from sgfem.linalg.lanes import compiled

# What applies E[value·ψ_α·ψ_β] at a point, and its parameters (points, ·) from number 1 on.
Multiplication = tuple[programs.Program, Array]

_STEP = 1e-4  # in W, of central differences, which then have eight digits
_WHOLE = 1 - 1e-12  # the variance of a germ from which nothing is cut off


@dataclass(frozen=True, eq=False)
class Marginal(ABC):
    """A field at n points as offset + gain·f(W). A subclass says what the function f is.

    Where a method takes `amplitudes` (n, modes), W is cut off after those modes, whose variables are the
    given `variables` of the index set. What is cut off is averaged over.
    """

    offset: Array
    gain: Array

    linear = False  # whether f is, so that a datum has no terms above degree 1

    @property
    def copies(self) -> list[str]:
        """The names of the independent copies of W that f takes; a single one needs no name."""
        return [""]

    @property
    def mean(self) -> Array:
        return self.offset + self.gain

    def relative(self) -> Self:
        """The field divided by its mean, which is how a coefficient enters the operator."""
        return replace(self, offset=self.offset / self.mean, gain=self.gain / self.mean)

    def centred(self) -> Self:
        """The field less its mean, which is how a datum enters the loads."""
        return replace(self, offset=self.offset - self.mean)

    @abstractmethod
    def values(self, latent: Array, variance: Array) -> Array:
        """The field (n, entries, k), where the sampled part of W is (n, copies, k) and has that variance."""

    @property
    def entries(self) -> int:
        """The number of entries in a value: 1 for a scalar."""
        return 1

    def gradient(self, latent: Array, variance: Array, weights: Array) -> Array:
        """The derivative (n, copies, k) by W of the `values` times `weights` (n, entries, k)."""
        steps = _STEP * np.eye(latent.shape[1])[:, :, None]
        changes = (self.values(latent + h, variance) - self.values(latent - h, variance) for h in steps)
        return np.stack([np.einsum("nek,nek->nk", weights, x) for x in changes], axis=1) / (2 * _STEP)

    def inverse(self, values: Array, variance: Array) -> Array:
        """The W (n,) at which a scalar field has these values (n,), where W has that variance."""
        raise TypeError(f"a {type(self).__name__} cannot be inverted, so it takes no measurements")

    @property
    @abstractmethod
    def steepness(self) -> Array:
        """The factor by which a further degree shrinks a chaos term, for a mode of amplitude 1."""

    @property
    def sensitivity(self) -> Array:
        """The standard deviation of the field for each unit of that of W, while that is small."""
        return self.gain

    def linear_part(self, latent: Array) -> Array:
        """The change (n, entries, k) that a small change of W makes in the field, on average."""
        return self.gain[:, None, None] * latent

    @abstractmethod
    def multiplication(
        self, terms: IndexSet, variables: range, families: Sequence[Family], amplitudes: Array
    ) -> Multiplication:
        """The Galerkin matrix of a `relative` field."""

    def division(self, terms: IndexSet, variables: range, amplitudes: Array) -> Multiplication | None:
        """An approximate inverse of that for the preconditioner, or None if the identity will do."""
        return None

    def chaos(self, terms: IndexSet, variables: range, amplitudes: Array) -> tuple[Array, Array]:
        """The terms that a `centred` scalar field has, and its coefficients (n, those terms)."""
        raise TypeError(f"a {type(self).__name__} is no scalar, so it cannot be a datum")


class AffineMarginal(Marginal):
    """f(W) = W."""

    linear = True

    @property
    def mean(self) -> Array:
        return self.offset

    def values(self, latent: Array, variance: Array) -> Array:
        return self.offset[:, None, None] + self.gain[:, None, None] * latent

    def inverse(self, values: Array, variance: Array) -> Array:
        return (values - self.offset) / self.gain

    @property
    def steepness(self) -> Array:
        return self.gain

    def multiplication(
        self, terms: IndexSet, variables: range, families: Sequence[Family], amplitudes: Array
    ) -> Multiplication:
        return programs.affine(terms, variables, families), amplitudes * self.gain[:, None]

    def chaos(self, terms: IndexSet, variables: range, amplitudes: Array) -> tuple[Array, Array]:
        upper, lower, variable, _ = terms.edges
        own = (lower == 0) & np.isin(variable, variables)
        return upper[own], amplitudes[:, variable[own] - variables.start] * self.gain[:, None]


@compiled
def _scale_rows(values: Array, gain: Array, offset: Array) -> None:
    """Set each row of a flattened array to offset + gain·row. numpy is slow on rows as short as a panel's."""
    width = len(values) // max(len(gain), 1)
    for i in range(len(gain)):
        row, factor, shift = values[i * width : (i + 1) * width], gain[i], offset[i]
        for j in range(width):
            row[j] = shift + factor * row[j]


class LognormalMarginal(Marginal):
    """f(W) = exp(W − Var W/2), which has the mean 1."""

    def values(self, latent: Array, variance: Array) -> Array:
        values = np.exp(latent, order="C")
        _scale_rows(values.reshape(-1), self.gain * np.exp(-variance / 2), self.offset)
        return values

    def inverse(self, values: Array, variance: Array) -> Array:
        return np.log((values - self.offset) / self.gain) + variance / 2

    @property
    def steepness(self) -> Array:
        return np.sqrt(self.gain / (self.gain + self.offset.clip(0)))  # a floor damps the variation

    def multiplication(
        self, terms: IndexSet, variables: range, families: Sequence[Family], amplitudes: Array
    ) -> Multiplication:
        floor = bool(self.offset.any())
        parameters = np.column_stack([amplitudes, self.offset, self.gain]) if floor else amplitudes
        return programs.lognormal(terms, variables, floor), parameters

    def division(self, terms: IndexSet, variables: range, amplitudes: Array) -> Multiplication:
        return programs.lognormal_inverse(terms, variables), amplitudes * self.gain[:, None]

    def chaos(self, terms: IndexSet, variables: range, amplitudes: Array) -> tuple[Array, Array]:
        """The coefficient of ψ_α is gain·Π a_j^α_j/√α_j!, which builds up one factor at a time."""
        own = np.flatnonzero(terms.indices[:, variables].sum(axis=1) == terms.degrees)
        values = np.ones((len(own), len(amplitudes)))
        for edges in terms.generations:
            upper, lower, variable, degree = (part[np.isin(edges.upper, own)] for part in edges)
            factors = amplitudes[:, variable - variables.start] / np.sqrt(degree)
            values[np.searchsorted(own, upper)] = values[np.searchsorted(own, lower)] * factors.T
        return own[1:], (values[1:] * self.gain).T


@dataclass(frozen=True, eq=False)
class WishartMarginal(Marginal):
    """f is Soize's normalised matrix, with one copy of W for each entry of its triangular factor.

    The mean matrix is part of the operator, so the offset is 0 and the gain is 1.
    """

    size: int
    dispersion: float

    @property
    def copies(self) -> list[str]:
        return [f", germ {i + 1}{j + 1}" for i, j in zip(*np.triu_indices(self.size), strict=True)]

    def values(self, latent: Array, variance: Array) -> Array:
        captured = None if variance.min() > _WHOLE else variance
        return normalised(latent, self.size, self.dispersion, captured).reshape(len(latent), self.size**2, -1)

    @property
    def entries(self) -> int:
        return self.size**2

    def gradient(self, latent: Array, variance: Array, weights: Array) -> Array:
        if variance.min() <= _WHOLE:
            return super().gradient(latent, variance, weights)
        matrices = weights.reshape(len(latent), self.size, self.size, -1)
        return normalised_gradient(latent, self.dispersion, matrices)

    @property
    def steepness(self) -> Array:
        return self.gain / np.sqrt(degrees_of_freedom(self.size, self.dispersion))

    @property
    def sensitivity(self) -> Array:
        return self.gain * self.dispersion

    def linear_part(self, latent: Array) -> Array:
        step, whole = 1e-3, np.ones(len(latent))
        return (self.values(step * latent, whole) - self.values(-step * latent, whole)) / (2 * step)

    def multiplication(
        self, terms: IndexSet, variables: range, families: Sequence[Family], amplitudes: Array
    ) -> Multiplication:
        germs = [variables[copy :: len(self.copies)] for copy in range(len(self.copies))]
        moments = pivot_moments(self.size, self.dispersion, 2 * int(terms.degrees.max()))
        nu = degrees_of_freedom(self.size, self.dispersion)
        return programs.wishart(terms, germs, *moments, nu), amplitudes
