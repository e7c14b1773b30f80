"""Random inputs that a solution is not linear in: coefficients, and data that are not Gaussian.

A germ is one independent field at all the quadrature points where it acts. On a coefficient's points its
values are G, the coefficient over its mean; on a datum's points they are the datum less its mean.
A new kind of field is one subclass, and one line in `_GERMS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.chaos import programs
from sgfem.chaos.families import HERMITE, Family
from sgfem.chaos.indices import MAX_DEGREE, IndexSet
from sgfem.chaos.operator import Law
from sgfem.checks import Array
from sgfem.equations.base import Model
from sgfem.equations.regions import pointwise
from sgfem.errors import warn
from sgfem.fields.affine import AffineField
from sgfem.fields.bartlett import degrees_of_freedom, normalised, pivot_moments
from sgfem.fields.germ import germ_sampler
from sgfem.fields.karhunen_loeve import expansion
from sgfem.fields.kernels import Kernel, Modes, Stationary
from sgfem.fields.lognormal import LognormalField
from sgfem.fields.matrix import MatrixField
from sgfem.fields.samplers import sampler
from sgfem.linalg.threads import blas_threads
from sgfem.mesh.quadrature import Patches, cell_patches


@dataclass(frozen=True, eq=False)
class Site:
    """Quadrature points on one of the models: those of whole `cells` for a coefficient, or with `loads` a datum's."""

    level: int
    model: Model
    points: Array
    weights: Array
    owners: Array  # the cell of each point
    patches: Patches
    loads: Any = None  # from the values at the points to the data vector


class Germ(ABC):
    """`copies` independent Gaussian or affine fields, the *base*, and a pointwise function of them."""

    copies = 1

    def __init__(self, name: str, field: Any, sites: list[Site]) -> None:
        self.name, self.field, self.sites = name, field, sites
        self.points = np.vstack([site.points for site in sites])
        self.weights = np.concatenate([site.weights for site in sites])
        ends = np.cumsum([len(site.points) for site in sites])
        self.spans = [slice(end - len(site.points), end) for site, end in zip(sites, ends, strict=True)]
        self.amplitudes: Array | None = None  # (points, modes), once truncated
        self.captured: float | None = None

    def _pointwise(self, evaluate: Callable[[Any, Array], Array]) -> Array:
        parts = (
            pointwise(s.model.space.mesh, self.name, self.field, s.owners, s.points, evaluate)
            for s in self.sites
        )
        return np.concatenate(list(parts))

    @cached_property
    def _is_data(self) -> Array:
        return np.concatenate([np.full(len(site.points), site.loads is not None) for site in self.sites])

    @property
    def support(self) -> Patches:
        """Where the field is expanded: the cells that it acts in, or its facets if it acts only there."""
        own = [site.patches for site in self.sites if site.level == 0]
        if len(own) == 1:
            return own[0]
        return cell_patches(own[0].geometry, np.unique(np.concatenate([patches.cells for patches in own])))

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """The covariance of each base field."""

    @cached_property
    def variances(self) -> Array:
        """Of the base as it is sampled or expanded, at each point."""
        if self.amplitudes is None:
            return self.kernel.diagonal(self.points)
        return np.einsum("pj,pj->p", self.amplitudes, self.amplitudes)

    def most_modes(self, modes: int) -> int:
        return min(modes, len(self.kernel.functions)) if isinstance(self.kernel, Modes) else modes

    def _expansion(self, modes: int) -> Any:
        return expansion(self.kernel, self.support, modes)

    def truncated(self, modes: int) -> Self:
        checks.require_memory(
            32 * len(self.points) * self.most_modes(modes), f"{modes} modes of {self.name}", "Use fewer."
        )
        leading = self._expansion(modes)
        return self.with_amplitudes(leading.amplitudes(self.points), leading.captured)

    def with_amplitudes(self, amplitudes: Array, captured: float) -> Self:
        germ = copy(self)
        germ.amplitudes, germ.captured = amplitudes, captured
        vars(germ).pop("variances", None)
        return germ

    @cached_property
    def root(self) -> Any:
        with blas_threads(1):  # pivots depend on rounding, and one seed must give one field
            return sampler(self.kernel, self.points)

    @property
    def size(self) -> int:
        """The number of variables, or of normals for a sample. Those of a mode come together."""
        return self.copies * (self.root.size if self.amplitudes is None else self.amplitudes.shape[1])

    @property
    def families(self) -> tuple[Family, ...]:
        return (HERMITE,) * self.size

    @property
    def names(self) -> list[str]:
        return [f"{self.name}, mode {j + 1}" for j in range(self.size)]

    def standardised(self, normals: Array) -> Array:
        """The variables (size, k) that standard normals stand for."""
        return normals

    def base(self, z: Array) -> Array:
        """(points, copies·k), for variables (size, k)."""
        z = z.reshape(len(z) // self.copies, self.copies * z.shape[1])
        return self.root.apply(z) if self.amplitudes is None else self.amplitudes @ z

    @abstractmethod
    def values(self, base: Array) -> Array:
        """(points, 1, k), or (points, s·s, k) for a matrix. What a truncation left out is averaged over."""

    def _root_mean_squares(self, factor: Array | float = 1.0) -> Array:
        assert self.amplitudes is not None
        return np.sqrt((self.weights * factor**2) @ np.square(self.amplitudes) / self.weights.sum())

    @property
    @abstractmethod
    def rates(self) -> Array:
        """For each variable, roughly the factor by which a further degree in it shrinks a term."""

    @property
    def limits(self) -> Array:
        """The highest degree of each variable that is of use."""
        return np.full(self.size, MAX_DEGREE)

    def _laws(self, program: programs.Program, *parameters: Array) -> list[Law]:
        values = np.column_stack([np.ones(len(self.points)), *parameters])
        return [
            Law(site.patches.cells, program, values[at].reshape(len(site.patches.cells), -1, values.shape[1]))
            for site, at in zip(self.sites, self.spans, strict=True)
            if site.loads is None
        ]

    @abstractmethod
    def laws(self, terms: IndexSet, variables: range) -> list[Law]:
        """E[G ψ_α ψ_β] on the coefficient's cells, where this germ has the given variables of the set."""

    def inverse_laws(self, terms: IndexSet, variables: range) -> list[Law]:
        """Approximate inverses of those, for the preconditioner; none if the identity will do."""
        return []

    def chaos(self, terms: IndexSet, variables: range, at: slice) -> tuple[Array, Array]:
        """The terms that a datum has, and its coefficients (points, those terms)."""
        raise TypeError(f"{self.name} cannot be a datum")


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
        return self.field.germ

    @cached_property
    def root(self) -> Any:
        with blas_threads(1):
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


_GERMS: dict[type, type[Germ]] = {
    LognormalField: LognormalGerm,
    AffineField: AffineGerm,
    MatrixField: MatrixGerm,
}


def is_germ(input: Any) -> bool:
    return type(input) in _GERMS


def germs_of(models: Sequence[Model]) -> list[Germ]:
    """The germs of one problem on one or more meshes. Data are placed on the first."""
    sites: dict[tuple[Any, int], list[Site]] = {}
    names: dict[Any, str] = {}
    for level, model in enumerate(models):
        for piece in model.random_pieces:
            assert model.stiffness
            rule, cells = model.stiffness.rule, piece.cells
            owners = np.repeat(cells, rule.weights.shape[1])
            points, patches = rule.points[cells].reshape(len(owners), -1), rule.patches.take(cells)
            sites.setdefault((piece.input, 0), []).append(
                Site(level, model, points, rule.weights[cells].ravel(), owners, patches)
            )
            names[piece.input] = model.stiffness.name
    for input, uses in models[0].data.random.items():
        if is_germ(input):
            place = models[0].data.placement(input)
            names.setdefault(input, uses[0].name)
            for channel, loads in place.maps.items():
                loads = sp.csr_array(loads * place.weights)
                site = Site(
                    0, models[0], place.points, place.weights, place.cells, place.rules[0].patches, loads
                )
                sites.setdefault((input, channel), []).append(site)
    labels = [names[input] for input, _ in sites]
    labels = [f"{x} {labels[: i + 1].count(x)}" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    return [
        _GERMS[type(input)](label, input, at)
        for label, ((input, _), at) in zip(labels, sites.items(), strict=True)
    ]


def require_resolution(germs: Sequence[Germ]) -> None:
    """Warn where the cells are too large to follow a coefficient."""
    for germ in germs:
        site = germ.sites[0]
        if site.loads is None and isinstance(germ.kernel, Stationary):
            geometry = site.model.space.geometry
            widths = np.ptp(geometry.offsets[site.patches.cells], axis=1) / germ.kernel.scales(geometry.dim)
            if (width := float(np.median(widths.max(axis=1)))) > site.model.space.order:
                warn(
                    f"the mesh is too coarse for the correlation length of {germ.name}: a typical cell spans "
                    f"{width:.2g} lengths, and averages out what varies within it. Refine the mesh"
                )


def realise(
    germs: Sequence[Germ], values: Sequence[Array], models: Sequence[Model]
) -> tuple[list[Array | None], Array | None]:
    """From the germs' values: G for each model (None where it is the identity), and the data vector or None."""
    coefficients: list[Array | None] = [None] * len(models)
    data = None
    width = max((value.shape[1] for value in values), default=1)
    identity = np.eye(round(width**0.5)).reshape(-1, 1)
    for germ, value in zip(germs, values, strict=True):
        for site, at in zip(germ.sites, germ.spans, strict=True):
            if site.loads is not None:
                data = site.loads @ value[at, 0] + (0 if data is None else data)
                continue
            stiffness, part = models[site.level].stiffness, value[at]
            assert stiffness
            part = part if part.shape[1] == width else part * identity
            if len(site.patches.cells) == len(stiffness.B):
                coefficients[site.level] = np.ascontiguousarray(part)
                continue
            G = coefficients[site.level]
            if G is None:
                G = coefficients[site.level] = np.tile(
                    identity, (stiffness.rule.weights.size, 1, part.shape[2])
                )
            G.reshape(len(stiffness.B), -1)[site.patches.cells] = part.reshape(len(site.patches.cells), -1)
    return coefficients, data
