"""The orthonormal polynomials that a chaos solution is expanded in."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from sgfem.aliases import Array
from sgfem.chaos.families import HERMITE, Family
from sgfem.chaos.indices import IndexSet
from sgfem.chunks import chunks
from sgfem.errors import InputError, warn

if TYPE_CHECKING:
    import chaospy
    import numpoly

ChaospyExpansion: TypeAlias = "tuple[numpoly.ndpoly, chaospy.J]"

# A distribution has not settled if the last terms exceed this share of its short side. The check is made
# on the few expansions of largest variance, with 2^11 realisations, so that it costs little.
_UNSETTLED, _CHECKED, _CHECK_POWER = 0.4, 4, 11


class _Shares(NamedTuple):
    first: Array
    total: Array
    names: tuple[str, ...]


class SobolIndices(_Shares):
    """The shares of a variance that are due to each random variable; NaN where there is no variance.

    Attributes
    ----------
    first : (..., variables) array
        The share of each variable alone, Var E[u | y_j] / Var u.
    total : (..., variables) array
        The share of each variable with all its interactions.
    names : tuple of str
        The name of each variable.
    unexplained : (...) array, or 0.0
        The share that the chaos leaves to the samples of a run to a tolerance, and so to no variable here.
        It is not one of the three that the indices unpack to.
    """

    unexplained: Array | float = 0.0

    def leaving(self, unexplained: Array) -> "SobolIndices":
        """These indices of a chaos, as shares of a variance of which it leaves that much unexplained."""
        explained = np.asarray(1 - unexplained)[..., None]
        first, total = (np.where(explained == 0, 0.0, explained * shares) for shares in self[:2])
        indices = SobolIndices(first, total, self.names)
        indices.unexplained = unexplained[()]
        return indices


@dataclass(frozen=True, eq=False)
class Basis:
    """The polynomials ψ_α(z) for α in `terms`, then the same times ξ_1, times ξ_2, and so on.

    The ξ are the standard normals of Gaussian data, in which a solution is affine. Sobol indices are
    reported by `names`; `groups` gives the name of each z and then of each ξ.
    """

    terms: IndexSet
    families: tuple[Family, ...]
    names: tuple[str, ...]
    groups: Array

    @property
    def linear(self) -> int:
        """The number of the ξ."""
        return len(self.groups) - len(self.families)

    def __len__(self) -> int:
        return len(self.terms) * (1 + self.linear)

    def common_variables(self, other: "Basis") -> tuple[list[int], list[int]]:
        """Return the numbers, in each basis, of the z that both have. Fields are matched by their order."""

        def modes(basis: Basis) -> list[tuple[int, str]]:
            labels = [name.rpartition(", mode ") for name in basis.names[: len(basis.families)]]
            fields = list(dict.fromkeys(field for field, *_ in labels))  # by place, as their names may differ
            return [(fields.index(field), mode) for field, _, mode in labels]

        mine, theirs = modes(self), modes(other)
        both = [mode for mode in mine if mode in theirs]
        return [mine.index(mode) for mode in both], [theirs.index(mode) for mode in both]

    def common_terms(self, other: "Basis", sides: int = 1) -> tuple[Array, Array]:
        """Return the numbers, in each basis, of the ψ that both have, times the first `sides` of 1, ξ_1, …"""

        def numbers(indices: Array, variables: list[int]) -> dict[bytes, int]:
            free = ~np.delete(indices, variables, axis=1).any(axis=1)
            return {indices[i, variables].tobytes(): int(i) for i in np.flatnonzero(free)}

        mine, theirs = map(numbers, (self.terms.indices, other.terms.indices), self.common_variables(other))
        here, there = np.array([(i, theirs[term]) for term, i in mine.items() if term in theirs]).T
        side = np.arange(sides)[:, None]
        return (here + side * len(self.terms)).ravel(), (there + side * len(other.terms)).ravel()

    @cached_property
    def _variables_of(self) -> dict[Family, list[int]]:
        variables: dict[Family, list[int]] = {}
        for j, family in enumerate(self.families):
            variables.setdefault(family, []).append(j)
        return variables

    def values(self, z: Array) -> Array:
        """Return the ψ_α at standardised variables (variables, n), as (terms, n)."""
        tops = self.terms.indices.max(axis=0, initial=0).astype(int)
        table = np.empty((len(z), tops.max(initial=0) + 1, z.shape[1]))
        for family, own in self._variables_of.items():
            top = tops[own].max()
            table[own, : top + 1] = family.values(z[own], top).swapaxes(0, 1)
        values = np.ones((len(self.terms), z.shape[1]))
        without = np.zeros(len(self.terms), int)
        # Each term is one factor times an earlier term that is free of that variable.
        for upper, lower, variable, degree in self.terms.generations:
            without[upper] = np.where(degree > 1, without[lower], lower)
            values[upper] = values[without[upper]] * table[variable, degree]
        return values

    def at_normals(self, normals: Array) -> Array:
        """Return all the polynomials at standard normals (variables, n), as (len(self), n)."""
        count = normals.shape[1]
        rows = [y.from_normal(g) for y, g in zip(self.families, normals, strict=False)]
        z = np.reshape(rows, (len(rows), count))
        factors = np.vstack([np.ones(count), normals[len(z) :]])
        return (factors[:, None] * self.values(z)).reshape(len(self), count)

    def realise(self, coefficients: Array, normals: Array) -> Array:
        """Evaluate expansions (..., len(self)) at standard normals (n, variables), as (n, ...)."""
        expansions = coefficients.reshape(-1, len(self))
        parts = [(expansions @ self.at_normals(normals[at].T)).T for at in chunks(len(normals), len(self))]
        return np.vstack(parts).reshape(len(normals), *coefficients.shape[:-1])

    @property
    def gaussian(self) -> bool:
        """Whether every expansion is a linear function of normal variables."""
        return len(self.terms) == 1

    def evenly(self, coefficients: Array, power: int) -> Array:
        """Return 2^power fixed and evenly spread realisations of expansions (..., len(self))."""
        from scipy.stats import qmc

        # The points are multiples of 2^-30, and half a step keeps them from 0.
        points = qmc.Sobol(max(1, len(self.groups)), rng=0).random_base2(power) + 2.0**-31
        return self.realise(coefficients, ndtri(points)[:, : len(self.groups)])

    def warn_if_unsettled(self, coefficients: Array) -> None:
        """Warn if the last terms of expansions (..., len(self)) are large beside their distribution."""
        coefficients = coefficients.reshape(-1, len(self))
        outermost = self.terms.degrees > 1
        outermost[self.terms.edges.lower] = False
        if not (outermost.any() and len(coefficients)):
            return
        variances = np.einsum("mt,mt->m", coefficients[:, 1:], coefficients[:, 1:])
        rows = coefficients[np.argsort(variances)[-_CHECKED:]]
        values = self.evenly(rows, _CHECK_POWER)
        low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
        # A skewed law has a short side, which can be far narrower than its deviation.
        # The share of the median keeps a value that hardly varies from raising the alarm.
        short = np.minimum(median - low, high - median) + 1e-3 * np.abs(median)
        short += 1e-12 * np.abs(coefficients).max()  # nor does a component that is zero but for rounding
        if np.any(np.linalg.norm(rows[:, np.tile(outermost, 1 + self.linear)], axis=1) > _UNSETTLED * short):
            warn(
                "the distribution has not settled: the last terms of the chaos are large beside its "
                "short side. Raise the degree or lower the tolerance, or use MonteCarlo"
            )

    def sobol(self, coefficients: Array) -> SobolIndices:
        """Return the indices (..., names) of expansions (..., len(self)); NaN for one without variance."""
        energy = np.square(coefficients).reshape(-1, 1 + self.linear, len(self.terms))
        energy[:, 0, 0] = 0  # the mean
        active = self.terms.indices > 0
        alone = active & (active.sum(axis=1) == 1)[:, None]
        first = np.hstack([energy[:, 0] @ alone, energy[:, 1:, 0]])
        total = np.hstack([energy.sum(axis=1) @ active, energy[:, 1:].sum(axis=2)])
        grouping = self.groups[:, None] == np.arange(len(self.names))
        variance = energy.sum(axis=(1, 2))[:, None]
        shape = (*coefficients.shape[:-1], len(self.names))
        with np.errstate(invalid="ignore"):
            first, total = ((part @ grouping / variance).reshape(shape) for part in (first, total))
        return SobolIndices(first, total, self.names)

    def to_chaospy(self, coefficients: Array) -> ChaospyExpansion:
        """Return expansions (..., len(self)) as polynomials in the standardised variables, and their law.

        Standardised, because chaospy's monomials in a variable like Uniform(0.95, 1.05) cancel to nothing.
        """
        import chaospy
        import numpoly

        if not len(self.groups):
            raise InputError("nothing in this problem is random, so there is no distribution to export")
        monomials = coefficients.reshape(-1, 1 + self.linear, len(self.terms)).T
        for variable in range(len(self.families)):
            monomials = self._in_powers_of(variable, monomials)
        of_z = np.repeat(self.terms.indices, 1 + self.linear, axis=0)
        of_xi = np.tile(np.eye(1 + self.linear, dtype=int)[:, 1:], (len(self.terms), 1))
        factors = list(monomials.reshape(len(self), *coefficients.shape[:-1]))
        polynomial = numpoly.polynomial_from_attributes(np.hstack([of_z, of_xi]), factors, retain_names=True)
        return polynomial, chaospy.J(*(f.standardised() for f in (*self.families, *[HERMITE] * self.linear)))

    def _in_powers_of(self, variable: int, coefficients: Array) -> Array:
        """Rewrite coefficients (terms, ·, ·) on the polynomials of one variable as those on its powers."""
        edges, degrees = self.terms.edges, self.terms.indices[:, variable].astype(int)
        powers = _monomial_coefficients(self.families[variable], degrees.max())
        below = np.zeros(len(degrees), int)  # the term with one degree less in this variable
        below[edges.upper[edges.variable == variable]] = edges.lower[edges.variable == variable]
        converted, reached = np.zeros(coefficients.shape), np.arange(len(degrees))
        for drop in range(degrees.max() + 1):
            has = degrees >= drop
            weights = powers[degrees[has], degrees[has] - drop, None, None]
            converted[reached[has]] += weights * coefficients[has]
            reached = below[reached]
        return converted


def _monomial_coefficients(family: Family, degree: int) -> Array:
    """Return the matrix whose row n holds ψ_n in the powers of z."""
    a, b = family.recurrence(int(degree))
    rows = np.zeros((degree + 1, degree + 1))
    rows[0, 0] = 1
    for n in range(degree):
        rows[n + 1] = (np.roll(rows[n], 1) - a[n] * rows[n] - b[n] * rows[n - 1]) / b[n + 1]
    return rows
