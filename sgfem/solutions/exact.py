"""The solution of a deterministic operator: linear in the data, so its moments need no samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.data_vector import Action
from sgfem.fem.evaluation import Probe
from sgfem.fem.roughness import require_moments
from sgfem.fields.inputs import WhiteInput
from sgfem.solutions.linear import LinearSolution
from sgfem.solutions.modes import CovarianceRoot, unit_vectors
from sgfem.solutions.on_mesh import inner_products
from sgfem.solutions.output_statistics import LinearOutput
from sgfem.solutions.realisations import Realisations
from sgfem.stochastic.noise import Jumps, noises_of
from sgfem.stochastic.placement import JointData
from sgfem.stochastic.response import Response

_MAX_WEIGHTS = 2**24  # the numbers that sampling may hold, to save a solve for each sample
_TRIALS = 4  # solutions under normal numbers in place of jumps, which show where those act


def linear_output(
    response: Response, mean: float, weights: Array, highest: int | None = None
) -> LinearOutput:
    """Return the law of mean + weights·ξ, where ξ are the variables of the response.

    `highest` is the order of the highest cumulant that exists, or None if all do.
    """
    pairs = list(zip(response.noises, response.spans, strict=True))
    jumps = tuple((weights[at] / n.spread, n.exposure, n.law) for n, at in pairs if isinstance(n, Jumps))
    known = all(noise.gaussian or isinstance(noise, Jumps) for noise in response.noises)
    return LinearOutput(float(mean), float(weights @ weights), jumps, known, highest)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactSolution(LinearSolution):
    """The result of `Exact`: unknowns mean + R·ξ, with `size` uncorrelated unit variables ξ."""

    response: Response

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.response.mean)

    def _rows(self, probe: Probe, task: str) -> Iterator[Array]:
        """Yield the weights on ξ of the probe's values in blocks (size, ·), by one solve for each value."""
        for at in self.response.blocks(probe.matrix.shape[0], task):
            yield self.response.transpose(np.ascontiguousarray(probe.matrix[at].T.toarray()))

    def _columns(self, task: str) -> Iterator[Array]:
        """Yield the columns of R in blocks (unknowns, ·), by one solve for each variable."""
        for at in self.response.blocks(self.response.size, task):
            yield self.response.apply(unit_vectors(self.response.size, at))

    def _variance(self, p: Array) -> Array:
        probe = self._probe(p)
        values = probe.matrix.shape[0]
        if 0 < values <= self.response.size:  # whichever takes fewer solves
            variance = np.concatenate([np.einsum("ij,ij->j", w, w) for w in self._rows(probe, "variance")])
        else:
            parts = (probe.matrix @ u for u in self._columns("variance"))
            variance = sum((np.einsum("ij,ij->i", w, w) for w in parts), np.zeros(values))
        return variance.reshape(probe.weights.shape[:2])

    def _weights(self, p: Array) -> Array:
        """Return the weights on ξ of the values at the points, as (points, c, size)."""
        probe, size = self._probe(p), self.response.size
        values = probe.matrix.shape[0]
        task = f"the covariance of {len(p):,} points"
        checks.require_memory(16 * values * size, task, "Ask for fewer at a time.")
        if values <= size:
            weights = np.hstack([np.zeros((size, 0)), *self._rows(probe, "covariance")]).T
        else:
            parts = (probe.matrix @ u for u in self._columns("covariance"))
            weights = np.hstack([np.zeros((values, 0)), *parts])
        return weights.reshape(*probe.weights.shape[:2], size)

    def cross(self, other: Self, p: Array, q: Array) -> Array:
        first = self._weights(p)
        return inner_products(first, first if other is self and q is p else other._weights(q))

    def _shared(self, other: Self, p: Array, q: Array) -> Array:
        """Discretise the common inputs for both problems at once, so that they have common variables."""
        assert self.origin and other.origin
        if self.origin.alike(other.origin):
            return self.cross(other, p, q)
        joint = JointData((self.origin.data, other.origin.data))
        for input in joint.random:
            at_points = (any(x.action == Action.POINT for x in data.random[input]) for data in joint.members)
            if isinstance(input, WhiteInput) and all(at_points):
                raise InputError("a white noise at points cannot be shared: give each rate a GaussianField")
        noises = [noise for input in joint.random for noise in noises_of(joint, input)]

        def weights(solution: "ExactSolution", rows: slice, points: Array) -> Array:
            own = tuple(replace(noise, loads=noise.loads[rows]) for noise in noises)
            return replace(solution, response=replace(solution.response, noises=own))._weights(points)

        return inner_products(*map(weights, (self, other), joint.spans, (p, q)))

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        # Both routes draw the same ξ, so one seed gives the same fields at any points and in any derivative.
        probe, response = self._probe(p), self.response
        few_values = probe.matrix.shape[0] < min(n, _MAX_WEIGHTS // max(response.size, 1))
        weights = self._weights(p) if few_values else None
        parts = []
        for at in response.blocks(n, "samples"):
            xi = response.draw(rng, at.stop - at.start)
            parts.append(probe(response.apply(xi)) if weights is None else weights @ xi)
        return self._mean(p) + np.moveaxis(np.concatenate(parts, axis=2), 2, 0)

    def marginals(self, p: Array) -> Realisations:
        gaussian = all(noise.gaussian for noise in self.response.noises)
        return super().marginals(p) if gaussian else self.realisations(p)

    def varies(self, p: Array) -> Array:
        if not any(isinstance(noise, Jumps) for noise in self.response.noises):
            return super().varies(p)
        normals = np.random.default_rng(0).standard_normal((self.response.size, _TRIALS))
        return self._differ(p, self.response.apply(normals))

    def _is_gaussian(self) -> bool:
        """Refuse other data than Gaussian, because their distribution is not known here."""
        for noise in self.response.noises:
            if not noise.gaussian:
                cure = f"{noise.name} is not Gaussian, so use MonteCarlo"
                raise self._refusal("quantiles or probabilities", cure)
        return True

    def _laws(self, p: Array) -> list[LinearOutput]:
        """Return the law of each value at the points, in the flattened order."""
        means = self._mean(p).ravel()
        weights = self._weights(p).reshape(len(means), -1)
        return [linear_output(self.response, mean, row) for mean, row in zip(means, weights, strict=True)]

    def cumulant(self, p: ArrayLike, order: int) -> Array:
        at = self._points(p)
        require_moments(self.rough, self.view, self.view.at(at), max(2, checks.count("order", order)))
        return np.reshape([law.cumulant(order) for law in self._laws(at)], (len(at), *self.value_shape))

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        at = self._points(p)
        values = np.stack([law.characteristic_function(u) for law in self._laws(at)], axis=-1)
        return values.reshape(*np.shape(u), len(at), *self.value_shape)

    def _root(self) -> CovarianceRoot:
        response = self.response
        shape = len(response.mean), response.size
        operator = LinearOperator(shape, None, matmat=response.apply, rmatmat=response.transpose, dtype=float)
        return CovarianceRoot(operator)
