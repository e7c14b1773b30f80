"""The solution of a deterministic operator: linear in the data, so its moments need no samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fem.evaluation import Probe
from sgfem.fem.roughness import require_moments
from sgfem.solutions.on_mesh import MeshSolution, inner_products
from sgfem.solutions.output_statistics import LinearOutput
from sgfem.stochastic.noise import Jumps
from sgfem.stochastic.response import Response


def linear_output(
    response: Response, mean: float, weights: Array, highest: int | None = None
) -> LinearOutput:
    """The law of mean + weights·ξ."""
    pairs = list(zip(response.noises, response.spans, strict=True))
    jumps = tuple((weights[at] / n.spread, n.exposure, n.law) for n, at in pairs if isinstance(n, Jumps))
    known = all(noise.gaussian or isinstance(noise, Jumps) for noise in response.noises)
    return LinearOutput(float(mean), float(weights @ weights), jumps, known, highest)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactSolution(MeshSolution):
    response: Response

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self.response.mean)

    def _rows(self, probe: Probe, task: str) -> Iterator[Array]:
        """The weights on ξ of the probe's values, as (size, ·) blocks."""
        for at in self.response.blocks(probe.matrix.shape[0], task):
            yield self.response.transpose(np.ascontiguousarray(probe.matrix[at].T.toarray()))

    def _columns(self, task: str) -> Iterator[Array]:
        """The solution for each ξ, as (unknowns, ·) blocks."""
        for at in self.response.blocks(self.response.size, task):
            yield self.response.apply(np.eye(self.response.size, at.stop - at.start, -at.start))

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
        """(points, c, size)."""
        probe, size = self._probe(p), self.response.size
        values = probe.matrix.shape[0]
        checks.require_memory(
            16 * values * size, f"the covariance of {len(p):,} points", "Ask for fewer at a time."
        )
        if values <= size:
            weights = np.hstack([np.zeros((size, 0)), *self._rows(probe, "covariance")]).T
        else:
            weights = np.hstack(
                [np.zeros((values, 0)), *(probe.matrix @ u for u in self._columns("covariance"))]
            )
        return weights.reshape(*probe.weights.shape[:2], size)

    def _covariance(self, p: Array, q: Array) -> Array:
        first = self._weights(p)
        return inner_products(first, first if q is p else self._weights(q))

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        # Both routes draw the same ξ, so one seed gives the same fields at any points and in any derivative.
        probe, response = self._probe(p), self.response
        weights = self._weights(p) if probe.matrix.shape[0] < min(n, 2**24 // max(response.size, 1)) else None
        parts = []
        for at in response.blocks(n, "samples"):
            xi = response.draw(rng, at.stop - at.start)
            parts.append(probe(response.apply(xi)) if weights is None else weights @ xi)
        return self._mean(p) + np.moveaxis(np.concatenate(parts, axis=2), 2, 0)

    def _require_gaussian(self) -> None:
        if others := [noise.name for noise in self.response.noises if not noise.gaussian]:
            raise self._refusal(
                "quantiles or probabilities", f"{others[0]} is not Gaussian, so use MonteCarlo"
            )

    def _quantile(self, p: Array, q: Array) -> Array:
        self._require_gaussian()
        return super()._quantile(p, q)

    def _exceedance(self, p: Array, level: Array) -> Array:
        self._require_gaussian()
        return super()._exceedance(p, level)

    def _laws(self, p: Array) -> list[LinearOutput]:
        means, weights = self._mean(p).ravel(), self._weights(p)
        return [
            linear_output(self.response, *law)
            for law in zip(means, weights.reshape(len(means), -1), strict=True)
        ]

    def cumulant(self, p: ArrayLike, order: int) -> Array:
        """The cumulant of that order, exact for Gaussian and Lévy data."""
        at = self._points(p)
        require_moments(self.rough, self.view, self.view.at(at), max(2, checks.count("order", order)))
        return np.reshape([law.cumulant(order) for law in self._laws(at)], (len(at), *self.value_shape))

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        """E exp(i·u·value), as (*u.shape, points, ...)."""
        at = self._points(p)
        values = np.stack([law.characteristic_function(u) for law in self._laws(at)], axis=-1)
        return values.reshape(*np.shape(u), len(at), *self.value_shape)

    def _root(self) -> Any:
        response = self.response
        shape = len(response.mean), response.size
        return LinearOperator(shape, None, matmat=response.apply, rmatmat=response.transpose, dtype=float)
