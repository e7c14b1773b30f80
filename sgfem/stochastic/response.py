"""The linear response of a deterministic operator to random data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem import progress
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.system import System
from sgfem.stochastic.noise import Jumps, Noise


@dataclass(frozen=True, eq=False)
class Response:
    """u = mean + R·ξ, with ξ the uncorrelated unit variables of all the noises in turn."""

    mean: Array
    system: System
    noises: tuple[Noise, ...]

    @cached_property
    def spans(self) -> list[slice]:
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
        for noise, at in zip(self.noises, self.spans, strict=True):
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
        for noise, at in zip(self.noises, self.spans, strict=True):
            if isinstance(noise, Jumps):
                xi[at] = noise.draw(rng, columns)
        return xi
