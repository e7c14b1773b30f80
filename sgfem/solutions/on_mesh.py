"""What all finite-element solutions share: a view of unknowns, and statistics read from realisations."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fem.evaluation import Probe, View
from sgfem.fem.poles import Pole, require_finite
from sgfem.fem.roughness import Roughness, require_moments
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.solutions.base import Solution
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.modes import CovarianceRoot, leading_modes
from sgfem.solutions.origin import Origin
from sgfem.solutions.realisations import Realisations, warn_of_tails
from sgfem.solutions.tails import gaussian_realisations

_REALISATIONS = 4096  # they give a mean to 1.6 % of the standard deviation


def inner_products(first: Array, second: Array) -> Array:
    """Return the covariance (n, m, c, d) from weights (n, c, k) and (m, d, k) on k uncorrelated variables."""
    size = 8 * len(first) * len(second) * first.shape[1] * second.shape[1]
    checks.require_memory(size, "this covariance", "Ask for fewer points.")
    return np.swapaxes(np.tensordot(first, second, (2, 2)), 1, 2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeshSolution(Solution):
    """A field that is read from random unknowns on a mesh. A subclass holds what is known of their law.

    The methods that `Solution` does not have serve the other solutions and `sgfem.io`, and not users.
    They take checked points and give flattened values, as the hooks of `Solution` do.
    """

    view: View
    info: dict[str, Any] = field(default_factory=dict)
    outputs: dict[Any, Any] = field(default_factory=dict)  # inside `solve`, complex ones have pairs as keys
    rough: tuple[Roughness, ...] = ()  # the white noises, on which some moments do not exist
    poles: tuple[Pole, ...] = ()
    random_stress: "MeshSolution | None" = None  # in a random material the stress has unknowns of its own
    origin: Origin | None = None
    parent: "MeshSolution | None" = None  # the unknown that this field derives from, while in memory

    @property
    def mesh(self) -> Mesh:
        return self.view.space.mesh

    @property
    def space_dim(self) -> int:
        return self.view.space.dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.view.shape

    @property
    def primary(self) -> bool:
        """Whether this is the equation's own unknown, and not a derived field, which jumps between cells."""
        return self.view.continuous

    def karhunen_loeve(self, modes: int) -> Eigenpairs:
        if not self.primary:
            cure = "they are found for the unknown of the equation itself"
            raise self._refusal("Karhunen-Loève modes", cure)
        return leading_modes(self.view, modes, self._root)

    def draw(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        """Return n realisations (n, points, c) from a generator, for a solution that is built on this one."""
        return self._sample(p, n, rng)

    def realisations(self, p: Array) -> Realisations:
        """Return realisations (count, points, c) that stand for the law; the same ones in each call."""
        return Realisations(self._sample(p, _REALISATIONS, np.random.default_rng(0)))

    def marginals(self, p: Array) -> Realisations:
        """Return realisations for the law at each point alone. Those of a Gaussian field reach further."""
        if not self._is_gaussian():
            return self.realisations(p)
        return gaussian_realisations(self._mean(p), np.einsum("nnab->nab", self._covariance(p, p)))

    def varies(self, p: Array) -> Array:
        """Return where the field (n, c) is known to be random, though rare jumps may leave no trace of it."""
        return np.zeros((len(p), prod(self.value_shape)), bool)

    def _law(self, p: Array) -> Realisations:
        return replace(self.marginals(p), varies=self.varies(p))

    def probabilities(self, p: Array, level: Array) -> tuple[Array, Array]:
        """Return P(u > level) for levels (n, c), and where that is beyond the reach of the realisations."""
        if self._is_gaussian():
            return super()._exceedance(p, level), np.zeros(level.shape, bool)
        found = in_chunks(lambda at, bar: np.stack(self._law(at).exceedance(bar)), self._width(), p, level)
        return found[0], found[1] > 0

    def tolerant(self) -> Self:
        """Return a copy that answers also where white noise or a point load makes it infinite."""
        return replace(self, rough=(), poles=(), parent=None)

    def _points(self, p: ArrayLike) -> Array:
        points = super()._points(p)
        require_finite("this statistic", self.poles, points)
        return points

    def _on_mesh(self, question: str) -> Solution:
        return self

    def _probe(self, p: Array) -> Probe:
        """Return the view at the points for a question about the scatter, or refuse if that is infinite."""
        probe = self.view.at(p)
        require_moments(self.rough, self.view, probe)
        return probe

    def _root(self) -> CovarianceRoot:
        """Return R such that the unknowns have the covariance R·Rᵀ."""
        raise self._refusal("Karhunen-Loève modes", "solve with Exact, Galerkin or MonteCarlo")

    def _width(self) -> int:
        """Return about how many numbers `realisations` needs for each point."""
        return _REALISATIONS

    def _is_gaussian(self) -> bool:
        """Say whether the mean and variance give the distribution. Otherwise `realisations` does."""
        return False

    def _covariance(self, p: Array, q: Array) -> Array:
        def product(values: Array) -> Array:
            return inner_products(*np.split(np.moveaxis(values, 0, 2), [len(p)]))

        return self.realisations(np.vstack([p, q])).covariance(product)

    def _quantile(self, p: Array, q: Array) -> Array:
        if self._is_gaussian():
            return super()._quantile(p, q)
        return in_chunks(lambda at: self._law(at).quantile(q), self._width(), p)

    def _exceedance(self, p: Array, level: Array) -> Array:
        values, doubtful = self.probabilities(p, level)
        warn_of_tails(doubtful)
        return values
