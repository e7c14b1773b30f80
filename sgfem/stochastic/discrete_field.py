"""Random inputs that a solution is not linear in: coefficients, and data that are not Gaussian.

A germ is one independent field at all the quadrature points where it acts. On a coefficient's points its
values are G, the coefficient over its mean; on a datum's points they are the datum less its mean.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos import programs
from sgfem.chaos.families import HERMITE, Family
from sgfem.chaos.indices import MAX_DEGREE, IndexSet
from sgfem.chaos.operator import Law
from sgfem.fem.model import Model
from sgfem.fem.regions import pointwise
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.expansions.karhunen_loeve import expansion
from sgfem.fields.sampling.samplers import sampler
from sgfem.mesh.quadrature import Patches, joined


@dataclass(frozen=True, eq=False)
class Site:
    """Quadrature points on one of the models: a coefficient's, or with `loads` a datum's."""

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
        return joined([site.patches for site in self.sites if site.level == 0])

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
