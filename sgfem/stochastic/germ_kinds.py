"""The germs of each kind of field. A new kind is one subclass, and one entry in `GERMS`."""

from functools import cached_property
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos import programs
from sgfem.chaos.families import Family
from sgfem.chaos.indices import MAX_DEGREE, IndexSet
from sgfem.chaos.operator import Law
from sgfem.fields.affine import AffineField
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.lognormal import LognormalField
from sgfem.fields.matrix import MatrixField
from sgfem.fields.soize.bartlett import degrees_of_freedom, normalised, pivot_moments
from sgfem.fields.soize.germ import germ_sampler
from sgfem.stochastic.discrete_field import Germ, Site


class LognormalGerm(Germ):
    field: LognormalField

    @property
    def kernel(self) -> Kernel:
        return self.field.covariance

    def _expansion(self, modes: int) -> Any:
        return self.field.expansion(self.support, modes)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """The value is offset + spread·exp(W − variance/2)."""

        def floor_and_excess(field: LognormalField, x: Array) -> Array:
            excess = checks.values_at("scale", field.scale, x) * np.exp(field.covariance.diagonal(x) / 2)
            return np.stack([checks.values_at("floor", field.floor, x), excess], axis=1)

        floor, excess = self._pointwise(floor_and_excess).T
        mean = floor + excess
        return np.where(self._is_data, -excess, floor / mean), np.where(self._is_data, excess, excess / mean)

    def values(self, base: Array) -> Array:
        offset, spread = self._levels
        values = np.exp(base)
        values *= (spread * np.exp(-self.variances / 2))[:, None]
        values += offset[:, None]
        return values[:, None]

    @property
    def rates(self) -> Array:
        return self._root_mean_squares(np.where(self._is_data, 1.0, np.sqrt(self._levels[1])))

    def laws(self, terms: IndexSet, variables: range) -> list[Law]:
        assert self.amplitudes is not None
        floor = bool(self._levels[0][~self._is_data].any())
        return self._laws(programs.lognormal(terms, variables, floor), self.amplitudes, *self._levels * floor)

    def inverse_laws(self, terms: IndexSet, variables: range) -> list[Law]:
        return self._laws(
            programs.lognormal_inverse(terms, variables), self.amplitudes * self._levels[1][:, None]
        )

    def chaos(self, terms: IndexSet, variables: range, at: slice) -> tuple[Array, Array]:
        """spread·Π a_j^α_j/√α_j!."""
        assert self.amplitudes is not None
        own = np.flatnonzero(terms.indices[:, variables.start : variables.stop].sum(axis=1) == terms.degrees)
        values = np.ones((len(own), at.stop - at.start))
        for edges in terms.generations:
            upper, lower, variable, degree = (part[np.isin(edges.upper, own)] for part in edges)
            factors = self.amplitudes[at, variable - variables.start] / np.sqrt(degree)
            values[np.searchsorted(own, upper)] = values[np.searchsorted(own, lower)] * factors.T
        return own[1:], (values[1:] * self._levels[1][at]).T


class AffineGerm(Germ):
    field: AffineField

    @cached_property
    def kernel(self) -> Kernel:
        return self.field.kernel

    @cached_property
    def _gain(self) -> Array:
        return 1 / np.where(self._is_data, 1.0, self._pointwise(AffineField.average))

    @property
    def families(self) -> tuple[Family, ...]:
        return self.field.families[: self.size]

    def standardised(self, normals: Array) -> Array:
        return np.array([family.from_normal(row) for family, row in zip(self.families, normals, strict=True)])

    def values(self, base: Array) -> Array:
        return (~self._is_data[:, None] + self._gain[:, None] * base)[:, None]

    @property
    def rates(self) -> Array:
        sizes = self._root_mean_squares(self._gain)
        return sizes / (2 * sizes.max() or 1.0) if self._is_data.all() else sizes

    @property
    def limits(self) -> Array:
        return np.array(
            [1 if self._is_data.all() else min(family.max_degree, MAX_DEGREE) for family in self.families]
        )

    def laws(self, terms: IndexSet, variables: range) -> list[Law]:
        return self._laws(
            programs.affine(terms, variables, self.families), self.amplitudes * self._gain[:, None]
        )

    def chaos(self, terms: IndexSet, variables: range, at: slice) -> tuple[Array, Array]:
        assert self.amplitudes is not None
        upper, lower, variable, _ = terms.edges
        own = (lower == 0) & (variable >= variables.start) & (variable < variables.stop)
        return upper[own], self.amplitudes[at, variable[own] - variables.start]


class MatrixGerm(Germ):
    field: MatrixField

    def __init__(self, name: str, field: Any, sites: list[Site]) -> None:
        super().__init__(name, field, sites)
        assert sites[0].model.stiffness
        self._order = len(sites[0].model.stiffness.strains)
        self.copies = self._order * (self._order + 1) // 2

    @property
    def kernel(self) -> Kernel:
        return Modes([1.0]) if np.isinf(self.field.lengths).all() else self.field.germ

    @cached_property
    def root(self) -> Any:
        return germ_sampler(self.field.lengths, self.points)

    @property
    def names(self) -> list[str]:
        entries = list(zip(*np.triu_indices(self._order), strict=True))
        return [
            f"{self.name}, germ {i + 1}{j + 1}, mode {m + 1}"
            for m in range(self.size // self.copies)
            for i, j in entries
        ]

    def values(self, base: Array) -> Array:
        captured = None if self.amplitudes is None or self.variances.min() > 1 - 1e-12 else self.variances
        G = normalised(base.reshape(len(base), self.copies, -1), self._order, self.field.dispersion, captured)
        return G.reshape(len(base), self._order**2, -1)

    @property
    def rates(self) -> Array:
        return np.repeat(self._root_mean_squares(), self.copies) / np.sqrt(
            degrees_of_freedom(self._order, self.field.dispersion)
        )

    def laws(self, terms: IndexSet, variables: range) -> list[Law]:
        assert self.amplitudes is not None
        germs = [variables[entry :: self.copies] for entry in range(self.copies)]
        moments = pivot_moments(self._order, self.field.dispersion, 2 * int(terms.degrees.max()))
        nu = degrees_of_freedom(self._order, self.field.dispersion)
        return self._laws(programs.wishart(terms, germs, *moments, nu), self.amplitudes)


GERMS: dict[type, type[Germ]] = {
    LognormalField: LognormalGerm,
    AffineField: AffineGerm,
    MatrixField: MatrixGerm,
}
