"""The linear response of a deterministic operator to random data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sgfem import progress
from sgfem.aliases import Array
from sgfem.chunks import chunks, consecutive
from sgfem.errors import InputError
from sgfem.fem.model import Model
from sgfem.fem.system import System
from sgfem.outputs.base import Functional
from sgfem.stochastic.noise import Jumps, Noise


@dataclass(frozen=True, eq=False)
class Response:
    """The solution u = mean + R·ξ, with ξ the uncorrelated unit variables of all the noises in turn."""

    mean: Array
    system: System
    noises: tuple[Noise, ...]

    @classmethod
    def of(cls, model: Model, noises: list[Noise]) -> Self:
        """The response of the model's mean operator."""
        mean = model.system.solve(model.loads[:, None], model.values[:, None])[:, 0]
        return cls(mean + model.datum, model.system, tuple(noises))

    @cached_property
    def spans(self) -> list[slice]:
        """The place of each noise in ξ."""
        return consecutive([noise.size for noise in self.noises])

    @property
    def size(self) -> int:
        return sum(noise.size for noise in self.noises)

    def blocks(self, columns: int, task: str) -> Iterator[slice]:
        """The columns in blocks of bounded memory, each a whole number of panels, with a progress bar."""
        width = int(np.clip(2**24 // (len(self.mean) + self.size) // 32, 1, 8)) * 32
        with progress.bar(task, columns, "solve") as bar:
            for at in chunks(columns, 1, width) if columns else ():
                yield at
                bar.update(at.stop - at.start)

    def apply(self, xi: Array) -> Array:
        """R·ξ, by one solve for each column."""
        if not xi.any():
            return np.zeros((len(self.mean), xi.shape[1]))
        data = sum(
            noise.apply(xi[at]) for noise, at in zip(self.noises, self.spans, strict=True) if xi[at].any()
        )
        return self.system.solve(*self.system.split(np.asarray(data)))

    def transpose(
        self, weights: Array, on_data: Array | float = 0.0, on_forces: Array | None = None
    ) -> Array:
        """Rᵀ·weights, by one adjoint solve for each column. The other weights are as in a `Functional`."""
        if not self.noises:
            return np.zeros((0, weights.shape[1]))
        totals = self.system.blocks(np.empty(self.noises[0].loads.shape[0])).totals
        data = self.system.adjoint(weights, len(totals), on_forces).stacked + on_data
        return np.vstack([noise.transpose(data) for noise in self.noises])

    def sensitivities(self, functional: Functional) -> Array:
        """The weights of a linear output on ξ."""
        on_forces = None if functional.on_forces is None else functional.on_forces[:, None]
        on_data = 0.0 if functional.on_data is None else functional.on_data[:, None]
        return self.transpose(functional.on_solution[:, None], on_data, on_forces)[:, 0]

    def draw(self, rng: np.random.Generator, columns: int) -> Array:
        """Draw ξ, as (size, columns)."""
        xi = rng.standard_normal((columns, self.size)).T
        for noise, at in zip(self.noises, self.spans, strict=True):
            if isinstance(noise, Jumps):
                xi[at] = noise.draw(rng, columns)
            elif not noise.gaussian:
                raise InputError(
                    f"{noise.name} is not Gaussian, so Exact knows two moments only: "
                    "use MonteCarlo or Galerkin"
                )
        return xi
