"""A random field at the quadrature points where it acts, for the fields that a solution is not linear in.

Those are the coefficients, and the data that are not Gaussian. On a coefficient's points the values are G,
the coefficient over its mean. On a datum's points they are the datum less its mean.
"""

from dataclasses import dataclass, replace
from dataclasses import field as member
from functools import cached_property
from typing import Self

import numpy as np

from sgfem import checks
from sgfem.aliases import Array, Sparse
from sgfem.chaos.families import Family
from sgfem.chaos.indices import MAX_DEGREE
from sgfem.chunks import consecutive
from sgfem.fem.terms import Term
from sgfem.fields.covariance.kernels import Modes
from sgfem.fields.marginals import Marginal
from sgfem.fields.random_field import RandomField
from sgfem.fields.sampling.normals import normals
from sgfem.fields.sampling.roots import DenseRoot, Root
from sgfem.former import FORMAT_1
from sgfem.mesh.quadrature import Patches, joined

_FEW = 1500  # up to so many variables numpy draws the normals, so that a seed gives the samples of format 1


@dataclass(frozen=True, eq=False)
class FieldPoints:
    """Quadrature points of one coefficient or one datum, with the field's marginal there."""

    points: Array
    weights: Array
    patches: Patches
    marginal: Marginal


@dataclass(frozen=True, eq=False)
class CoefficientPoints(FieldPoints):
    term: Term
    members: Array  # the positions in the term's rule of the patches that the points lie on


@dataclass(frozen=True, eq=False)
class DatumPoints(FieldPoints):
    loads: Sparse  # from the values at the points to the stacked data vector


@dataclass(frozen=True, eq=False)
class DiscreteField:
    """One independent field. It is whole, or it is cut off after the modes whose `amplitudes` it has."""

    name: str
    field: RandomField
    parts: list[FieldPoints]
    amplitudes: Array | None = None  # (points, modes)
    captured: float | None = None  # the share of the variance in those
    damping: Array | None = None  # (points,): the factor on G that stands for the dropped modes
    error: float = 1.0  # in the covariance, if the sampler must do better than usual
    former: bool = member(default_factory=FORMAT_1.get)  # whether it draws as format 1 did, in workers too

    @cached_property
    def points(self) -> Array:
        return np.vstack([part.points for part in self.parts])

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([part.weights for part in self.parts])

    @cached_property
    def slices(self) -> list[tuple[FieldPoints, slice]]:
        """Each part with its place among the points."""
        return list(zip(self.parts, consecutive([len(part.points) for part in self.parts]), strict=True))

    @property
    def copies(self) -> int:
        """The number of independent latent fields, all with the same covariance."""
        return len(self.parts[0].marginal.copies)

    @property
    def listed(self) -> bool:
        """Whether the field is a given list of modes, whose variables are the root's in their order."""
        return isinstance(self.field.latent, Modes) and self.copies == 1

    @cached_property
    def root(self) -> Root:
        """R, which takes the variables of one copy to its values at the points."""
        if self.amplitudes is None:
            return self.field.root(self.points, self.error)
        return DenseRoot(self.amplitudes)

    @property
    def size(self) -> int:
        """The number of variables. Those of one mode, one for each copy, come together."""
        return self.copies * self.root.size

    @cached_property
    def variances(self) -> Array:
        """The variance of the latent field at each point, as far as the variables carry it."""
        if self.amplitudes is None:
            return self.field.latent.diagonal(self.points)
        return np.einsum("pj,pj->p", self.amplitudes, self.amplitudes)

    def draw(self, rng: np.random.Generator, lanes: int) -> Array:
        """Standard normal numbers (size, lanes)."""
        if self.former or self.root.size <= _FEW:
            return rng.standard_normal((self.size, lanes))
        return normals(rng, self.size, lanes)

    def apply(self, z: Array) -> Array:
        """The latent fields (points, copies, k) for standardised variables (size, k)."""
        values = self.root.apply(z.reshape(self.root.size, self.copies * z.shape[1]))
        return values.reshape(len(values), self.copies, z.shape[1])

    def most_variables(self, modes: int) -> int:
        """The number of variables that `truncated(modes)` can have, known without computing the modes."""
        kernel = self.field.latent
        return self.copies * (min(modes, len(kernel.functions)) if isinstance(kernel, Modes) else modes)

    def truncated(self, modes: int) -> Self:
        """The leading modes on the cells that the field acts in, or on its facets if it acts only there."""
        size = 32 * len(self.points) * self.most_variables(modes) // self.copies
        checks.require_memory(size, f"{modes} modes of {self.name}", "Use fewer.")
        patches = joined([part.patches for part in self.parts])
        amplitudes, captured = self.field.leading_modes(
            patches, self.points, self.weights, modes, lambda: self.root
        )
        return replace(self, amplitudes=amplitudes, captured=captured)

    # What a polynomial chaos needs to know of each variable of a truncated field.

    @property
    def families(self) -> tuple[Family, ...]:
        return self.field.laws(self.size)

    @property
    def names(self) -> list[str]:
        copies = self.parts[0].marginal.copies
        return [f"{self.name}{copy}, mode {j + 1}" for j in range(self.root.size) for copy in copies]

    @property
    def _linear(self) -> bool:
        """Whether the solution is linear in the variables, as it is in those of affine data."""
        return all(part.marginal.linear and isinstance(part, DatumPoints) for part in self.parts)

    @property
    def rates(self) -> Array:
        """For each variable, roughly the factor by which a further degree in it shrinks a term."""
        assert self.amplitudes is not None
        steepness = np.concatenate([part.marginal.steepness for part in self.parts])
        rates = np.sqrt((self.weights * steepness**2) @ np.square(self.amplitudes) / self.weights.sum())
        return np.repeat(rates / (2 * rates.max(initial=0.0) or 1.0) if self._linear else rates, self.copies)

    @property
    def limits(self) -> Array:
        """For each variable, the highest degree that is of use."""
        return np.array(
            [1 if self._linear else min(law.max_degree, MAX_DEGREE) for law in self.families], int
        )
