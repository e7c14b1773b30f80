"""The solution of a deterministic operator: linear in the data, so its moments need no samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sgfem import checks, progress
from sgfem.checks import Array
from sgfem.equations.noise import Jumps, Noise
from sgfem.equations.roughness import require_moments
from sgfem.equations.system import System
from sgfem.equations.view import Probe
from sgfem.errors import InputError
from sgfem.solutions.on_mesh import MeshSolution, inner_products
from sgfem.solutions.scalars import LinearOutput


@dataclass(frozen=True, eq=False)
class Response:
    """u = mean + R·ξ, with ξ the uncorrelated unit variables of all the noises in turn."""

    mean: Array
    system: System
    noises: tuple[Noise, ...]

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([0, *(noise.size for noise in self.noises)])
        return [slice(*ends[i : i + 2]) for i in range(len(self.noises))]

    @property
    def size(self) -> int:
        return sum(noise.size for noise in self.noises)

    @property
    def _length(self) -> int:
        """Of a data vector."""
        return self.noises[0].loads.shape[0] if self.noises else 3 * len(self.system.fixed)

    def blocks(self, columns: int, task: str) -> Iterator[slice]:
        """Columns in blocks of bounded memory."""
        width = int(np.clip(2**24 // (len(self.mean) + self.size) // 32, 1, 8)) * 32
        with progress.bar(task, columns, "solve") as bar:
            for start in range(0, columns, width):
                yield slice(start, min(start + width, columns))
                bar.update(min(width, columns - start))

    def data(self, xi: Array) -> Array:
        total = np.zeros((self._length, xi.shape[1]))
        for noise, at in zip(self.noises, self._spans, strict=True):
            if xi[at].any():
                total += noise.apply(xi[at])
        return total

    def apply(self, xi: Array) -> Array:
        return self.system.solve(*self.system.split(self.data(xi)))

    def transpose(self, weights: Array, on_data: Array | float = 0.0) -> Array:
        """Rᵀ·weights, by one adjoint solve for each column."""
        if not self.noises:
            return np.zeros((0, weights.shape[1]))
        data = self.system.adjoint(weights)
        data = np.pad(data, ((0, self._length - len(data)), (0, 0))) + on_data
        return np.vstack([noise.transpose(data) for noise in self.noises])

    def draw(self, rng: np.random.Generator, columns: int) -> Array:
        """ξ, as (size, columns)."""
        if unknown := [
            noise.name for noise in self.noises if not (noise.gaussian or isinstance(noise, Jumps))
        ]:
            raise InputError(
                f"{unknown[0]} is not Gaussian, so Exact knows two moments only: use MonteCarlo or Galerkin"
            )
        xi = rng.standard_normal((columns, self.size)).T
        for noise, at in zip(self.noises, self._spans, strict=True):
            if isinstance(noise, Jumps):
                xi[at] = noise.draw(rng, columns)
        return xi

    def output(self, mean: float, weights: Array, highest: int | None = None) -> LinearOutput:
        """The law of mean + weights·ξ."""
        pairs = list(zip(self.noises, self._spans, strict=True))
        jumps = tuple((weights[at] / n.spread, n.exposure, n.law) for n, at in pairs if isinstance(n, Jumps))
        known = all(noise.gaussian or isinstance(noise, Jumps) for noise in self.noises)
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
        return list(map(self.response.output, means, weights.reshape(len(means), -1)))

    def cumulant(self, p: ArrayLike, order: int) -> Array:
        """The cumulant of that order, exact for Gaussian and Lévy data."""
        at = self._points(p)
        require_moments(self.rough, self.view, self.view.at(at), max(2, checks.count("order", order)))
        return np.reshape([law.cumulant(order) for law in self._laws(at)], (len(at), *self._shape))

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        """E exp(i·u·value), as (*u.shape, points, ...)."""
        at = self._points(p)
        values = np.stack([law.characteristic_function(u) for law in self._laws(at)], axis=-1)
        return values.reshape(*np.shape(u), len(at), *self._shape)

    def _root(self) -> Any:
        response = self.response
        shape = len(response.mean), response.size
        return LinearOperator(shape, None, matmat=response.apply, rmatmat=response.transpose, dtype=float)
