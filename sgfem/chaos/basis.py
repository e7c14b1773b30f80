"""The orthonormal polynomials that a chaos solution is expanded in."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sgfem.aliases import Array
from sgfem.chaos.families import HERMITE, Family
from sgfem.chaos.indices import IndexSet
from sgfem.errors import InputError, warn


class SobolIndices(NamedTuple):
    """Shares of the variance, with the variables along the last axis: of each alone, and with all others."""

    first: Array
    total: Array
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Basis:
    """ψ_α(z) for α in `terms`, then the same times ξ_1, times ξ_2, and so on.

    The ξ are the standard normals of Gaussian data, in which a solution is affine. Sobol indices are
    reported by `names`; `groups` gives the name of each z and then of each ξ.
    """

    terms: IndexSet
    families: tuple[Family, ...]
    names: tuple[str, ...]
    groups: Array

    @property
    def linear(self) -> int:
        return len(self.groups) - len(self.families)

    def __len__(self) -> int:
        return len(self.terms) * (1 + self.linear)

    def values(self, z: Array) -> Array:
        """ψ_α at standardised variables (variables, n), as (terms, n)."""
        tops = self.terms.indices.max(axis=0).astype(int)
        tables = [family.values(row, top) for family, row, top in zip(self.families, z, tops, strict=True)]
        table, starts = np.vstack([np.empty((0, z.shape[1])), *tables]), np.cumsum(tops + 1) - tops - 1
        # Each term is one factor times an earlier term that is free of that variable.
        values, without = np.ones((len(self.terms), z.shape[1])), np.zeros(len(self.terms), int)
        for upper, lower, variable, degree in self.terms.generations:
            without[upper] = np.where(degree > 1, without[lower], lower)
            values[upper] = values[without[upper]] * table[starts[variable] + degree]
        return values

    def realise(self, coefficients: Array, normals: Array) -> Array:
        """Expansions (m, len(self)) at standard normals (n, variables), as (n, m)."""
        rows = [family.from_normal(g) for family, g in zip(self.families, normals.T, strict=False)]
        z = np.reshape(rows, (len(self.families), len(normals)))
        factors = np.vstack([np.ones(len(normals)), normals.T[len(z) :]])
        step = max(1, 2**22 // len(self))
        parts = []
        for at in (slice(start, start + step) for start in range(0, len(normals), step)):
            values = factors[:, None, at] * self.values(z[:, at])
            parts.append((coefficients @ values.reshape(len(self), -1)).T)
        return np.vstack(parts)

    @property
    def gaussian(self) -> bool:
        """Whether every expansion is a linear function of normal variables."""
        return len(self.terms) == 1

    def quasi_random(self, power: int) -> Array:
        """2^power fixed standard normals (n, variables), evenly spread, for quantiles and probabilities."""
        from scipy.stats import qmc

        points = qmc.Sobol(max(1, len(self.groups)), rng=0).random_base2(power) + 2.0**-31
        return ndtri(points)

    def require_settled(self, coefficients: Array) -> None:
        """Warn if the last terms of expansions (m, len(self)) are large beside their distribution."""
        outermost = self.terms.degrees > 1
        outermost[self.terms.edges.lower] = False
        if not (outermost.any() and len(coefficients)):
            return
        rows = coefficients[np.argsort(np.einsum("mt,mt->m", coefficients[:, 1:], coefficients[:, 1:]))[-4:]]
        low, median, high = np.quantile(self.realise(rows, self.quasi_random(11)), [0.05, 0.5, 0.95], axis=0)
        # A skewed law has a short side, which can be far narrower than its deviation.
        short = np.minimum(median - low, high - median) + 1e-3 * np.abs(median)
        if np.any(np.linalg.norm(rows[:, np.tile(outermost, 1 + self.linear)], axis=1) > 0.4 * short):
            warn(
                "the distribution has not settled: the last terms of the chaos are large beside its "
                "short side. Raise the degree or lower the tolerance, or use MonteCarlo"
            )

    def sobol(self, coefficients: Array) -> SobolIndices:
        """Of expansions (m, len(self)); NaN for one without variance."""
        energy = np.square(coefficients).reshape(len(coefficients), 1 + self.linear, len(self.terms))
        energy[:, 0, 0] = 0
        active = self.terms.indices > 0
        alone = active & (active.sum(axis=1) == 1)[:, None]
        first = np.hstack([energy[:, 0] @ alone, energy[:, 1:, 0]])
        total = np.hstack([energy.sum(axis=1) @ active, energy[:, 1:].sum(axis=2)])
        grouping = self.groups[:, None] == np.arange(len(self.names))
        variance = energy.sum(axis=(1, 2))[:, None]
        with np.errstate(invalid="ignore"):
            return SobolIndices(first @ grouping / variance, total @ grouping / variance, self.names)

    def to_chaospy(self, coefficients: Array) -> tuple[Any, Any]:
        """Expansions (..., len(self)) as a polynomial in the standardised variables, and their joint law.

        Standardised, because chaospy's monomials in a variable like Uniform(0.95, 1.05) cancel to nothing.
        """
        import chaospy
        import numpoly

        if not len(self.groups):
            raise InputError("nothing in this problem is random, so there is no distribution to export")
        monomials = coefficients.reshape(-1, 1 + self.linear, len(self.terms)).T.copy()
        upper, lower, variable, _ = self.terms.edges
        for j, family in enumerate(self.families):
            degrees = self.terms.indices[:, j].astype(int)
            powers = _monomial_coefficients(family, degrees.max())
            below = np.zeros(len(degrees), int)
            below[upper[variable == j]] = lower[variable == j]
            converted, reached = np.zeros_like(monomials), np.arange(len(degrees))
            for drop in range(degrees.max() + 1):
                has = degrees >= drop
                converted[reached[has]] += (
                    powers[degrees[has], degrees[has] - drop, None, None] * monomials[has]
                )
                reached = below[reached]
            monomials = converted
        in_data = np.eye(1 + self.linear, dtype=int)[:, 1:]
        exponents = np.hstack(
            [np.repeat(self.terms.indices, len(in_data), axis=0), np.tile(in_data, (len(self.terms), 1))]
        )
        polynomial = numpoly.polynomial_from_attributes(
            exponents, list(monomials.reshape(len(self), *coefficients.shape[:-1])), retain_names=True
        )
        return polynomial, chaospy.J(*(f.standardised() for f in (*self.families, *[HERMITE] * self.linear)))


def _monomial_coefficients(family: Family, degree: int) -> Array:
    """Row n holds ψ_n in the powers of z."""
    a, b = family.recurrence(int(degree))
    rows = np.zeros((degree + 1, degree + 1))
    rows[0, 0] = 1
    for n in range(degree):
        rows[n + 1] = (np.roll(rows[n], 1) - a[n] * rows[n] - b[n] * rows[n - 1]) / b[n + 1]
    return rows
