"""A solution as a polynomial chaos expansion."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.chaos.basis import Basis, ChaospyExpansion, SobolIndices
from sgfem.errors import InputError
from sgfem.fields.random_field import RandomField
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.linear import LinearSolution
from sgfem.solutions.modes import CovarianceRoot
from sgfem.solutions.on_mesh import inner_products
from sgfem.solutions.output_statistics import where_random
from sgfem.solutions.realisations import Realisations
from sgfem.solutions.tails import ChaosRealisations

POWER = 14  # quantiles and probabilities of a field come from 2^14 evenly spread values of the expansion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChaosSolution(LinearSolution):
    """The result of `Galerkin` and `Collocation`: unknowns Σ_α c_α·ψ_α in an orthonormal basis."""

    coefficients: Array  # (unknowns, terms); column 0 is the mean
    basis: Basis
    noise: float = 0.0  # a deviation of an unknown up to this may be rounding

    def _at(self, p: Array) -> Array:
        """Return the coefficients of the field at the points, as (points, c, terms)."""
        return self._probe(p)(self.coefficients)

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.coefficients[:, 0])

    def _variance(self, p: Array) -> Array:
        def variance(points: Array) -> Array:
            scatter = self._at(points)[..., 1:]
            return np.einsum("nct,nct->nc", scatter, scatter)

        return in_chunks(variance, len(self.basis), p)

    def cross(self, other: Self, p: Array, q: Array) -> Array:
        # A plain chaos of the same variables has the same Gaussian data, whatever its other terms.
        here, there = self.basis.common_terms(other.basis, 1 + self.basis.linear)
        return inner_products(self._at(p)[..., here[1:]], other._at(q)[..., there[1:]])

    def _shared(self, other: Self, p: Array, q: Array) -> Array:
        assert self.origin
        have_modes = (isinstance(x, RandomField) and x.latent.channels == 1 for x in self.origin.data.random)
        if "tolerance" not in self.info and not all(have_modes):
            raise InputError(
                "a plain chaos reduces white noise to the variables that its own solution feels, so two of "
                "them cannot be paired: solve both with MonteCarlo or Galerkin(tolerance=...)"
            )
        return super()._shared(other, p, q)

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        return self.basis.realise(self._at(p), rng.standard_normal((n, len(self.basis.groups))))

    def realisations(self, p: Array) -> Realisations:
        return ChaosRealisations.of(self.basis, self._at(p), POWER)

    def _width(self) -> int:
        return 2**POWER

    def _is_gaussian(self) -> bool:
        return self.basis.gaussian

    def sobol(self, p: ArrayLike) -> SobolIndices:
        at = self._points(p)
        noise = self.noise * np.abs(self._probe(at).weights).sum(axis=2)
        return where_random(self._sobol(at), self._shaped(self._variance(at) > noise**2))

    def _sobol(self, p: Array) -> SobolIndices:
        return self.basis.sobol(self._expansions(p))

    def to_chaospy(self, p: ArrayLike) -> ChaospyExpansion:
        return self.basis.to_chaospy(self._expansions(p))

    def _expansions(self, p: ArrayLike) -> Array:
        """Return the coefficients at a user's points, as (points, *S, terms)."""
        at = self._at(self._points(p))
        return at.reshape(len(at), *self.value_shape, len(self.basis))

    def _root(self) -> CovarianceRoot:
        return CovarianceRoot(self.coefficients[:, 1:])
