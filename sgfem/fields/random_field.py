"""The interface of every random input that has values at points."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.chaos.families import HERMITE, Family
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.karhunen_loeve import expansion
from sgfem.fields.inputs import RandomInput
from sgfem.fields.marginals import Marginal
from sgfem.fields.sampling.directions import leading_directions
from sgfem.fields.sampling.roots import Root
from sgfem.fields.sampling.samplers import sampler
from sgfem.mesh.quadrature import Patches

_PASSES = 6  # of the iteration for the modes of a sampler, since no samples make up for what they miss


class RandomField(RandomInput):
    """A pointwise function of the latent field W = R·z, where z holds independent standardised variables.

    A subclass gives the covariance of W as `latent`, and the function as `marginal`. The mean, the samples,
    the modes and the Galerkin operator all follow from those two, so they cannot disagree.
    """

    @property
    @abstractmethod
    def latent(self) -> Kernel:
        """The covariance of W."""

    @abstractmethod
    def marginal(self, points: Array, size: int) -> Marginal:
        """The function of W at points (n, dim). A matrix field has `size` rows; a scalar one ignores it."""

    @property
    def fluctuation(self) -> Kernel:
        """The covariance of the marginal's f(W), so that the field's own is gain(p)·gain(q) times this."""
        return self.latent

    def mean_at(self, points: Array) -> Array:
        """The expectation at points (n, dim), as (n,)."""
        return self.marginal(points, 1).mean

    def variance_at(self, points: Array) -> Array:
        """The variance of a scalar field at points (n, dim), as (n,)."""
        return self.marginal(points, 1).gain ** 2 * self.fluctuation.diagonal(points)

    def root(self, points: Array, error: float = 1.0) -> Root:
        """The map R, with its transpose, that takes z to W at points (n, dim).

        Its covariance is right to about 2 %, or to `error` if that is less and can be had.
        """
        return sampler(self.latent, points, error)

    def expansion(self, patches: Patches, modes: int) -> Eigenpairs:
        """Up to `modes` terms of W on the cells or facets."""
        return expansion(self.latent, patches, modes)

    def leading_modes(
        self, patches: Patches, points: Array, weights: Array, modes: int, whole: Callable[[], Root]
    ) -> tuple[Array, float]:
        """The amplitudes (n, up to `modes`) at the points of a rule on the patches, and their share of Var W.

        A conditioned field takes the modes of its root at the points, which `whole` gives. Their cost does
        not grow with the measurements.
        """
        if not self.latent.measurements:
            leading = self.expansion(patches, modes)
            return leading.amplitudes(points), leading.captured
        root, total = whole(), weights @ self.latent.diagonal(points)
        if total == 0:
            return np.zeros((len(points), 0)), 1.0

        def gram(z: Array) -> Array:
            return root.transpose(weights[:, None] * root.apply(z))

        amplitudes = root.apply(leading_directions(gram, np.zeros((root.size, 0)), modes, _PASSES))
        return amplitudes, min(1.0, float(weights @ np.square(amplitudes).sum(axis=1) / total))

    def laws(self, count: int) -> tuple[Family, ...]:
        """The distributions of the first `count` variables z, as their orthonormal polynomials."""
        return (HERMITE,) * count

    def standardised(self, normals: Array) -> Array:
        """The leading variables z (count, k) that standard normal numbers of that shape stand for."""
        return normals
