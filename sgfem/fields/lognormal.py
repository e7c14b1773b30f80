"""Lognormal coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.checks import Array
from sgfem.fields.inputs import RandomInput, generator, in_region, varying
from sgfem.fields.karhunen_loeve import Expansion, expansion
from sgfem.fields.kernels import as_kernel
from sgfem.fields.samplers import draw, sampler
from sgfem.mesh.quadrature import Patches


@dataclass(frozen=True, eq=False)
class LognormalField(RandomInput):
    """κ = floor + scale·exp(W), where W is centred and Gaussian with the given covariance."""

    covariance: Any
    scale: Any = 1.0
    floor: Any = 0.0
    basis: str = "karhunen_loeve"

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", as_kernel(self.covariance))
        object.__setattr__(self, "scale", varying("scale", self.scale, checks.positive))
        object.__setattr__(self, "floor", varying("floor", self.floor, checks.non_negative))

    def mean(self, points: ArrayLike) -> Array:
        at = checks.as_points(points)
        excess = in_region("scale", self.scale, at) * np.exp(self.covariance.diagonal(at) / 2)
        return in_region("floor", self.floor, at) + excess

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        at = checks.as_points(points)
        w = draw(sampler(self.covariance, at), checks.count("n", n), generator(seed))
        return in_region("floor", self.floor, at) + in_region("scale", self.scale, at) * np.exp(w)

    def expansion(self, patches: Patches, modes: int) -> Expansion:
        return expansion(self.covariance, patches, modes)
