"""Gaussian boundary data and sources."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import as_kernel
from sgfem.fields.inputs import Channel, RandomInput, generator, in_region, varying


class Gaussian(RandomInput):
    """Gaussian data. With a matrix R of `components`, its channels have Cov(g_a, g_b) = R_ab·covariance."""

    components: Any

    @property
    def channels(self) -> int:
        return 1 if self.components is None else len(self.components)

    def __getitem__(self, index: int) -> Channel:
        """One of the correlated components, to be used as scalar data."""
        if not isinstance(index, int) or not 0 <= index < self.channels:
            raise InputError(f"this input has the components 0 to {self.channels - 1}, not {index!r}")
        return Channel(self, index)

    __iter__ = None  # indexing must not make it look like a sequence

    def mixing(self, count: int) -> Array:
        """F with F·Fᵀ = R, for `count` channels: it makes them from independent copies."""
        if self.components is None:
            return np.eye(count)
        values, vectors = np.linalg.eigh(self.components)
        return (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def _check_components(self) -> None:
        if self.components is None:
            return
        matrix = checks.finite("components", self.components)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"components must be a square covariance matrix, not of shape {matrix.shape}")
        checks.positive_definite("components", matrix + 1e-12 * np.abs(matrix).max() * np.eye(len(matrix)))
        object.__setattr__(self, "components", matrix)


@dataclass(frozen=True, eq=False)
class WhiteNoise(Gaussian):
    """Covariance intensity·δ, in the measure of the boundary part or region that it lives on."""

    intensity: Any = 1.0
    components: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "intensity", varying("intensity", self.intensity, checks.non_negative))
        self._check_components()


@dataclass(frozen=True, eq=False)
class GaussianField(Gaussian):
    """A Gaussian field with a covariance kernel and a mean, which all its components share."""

    covariance: Any
    mean: Any = 0.0
    components: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", as_kernel(self.covariance))
        object.__setattr__(self, "mean", varying("mean", self.mean))
        self._check_components()
        if self.components is not None and self.covariance.channels > 1:
            raise InputError("a matrix spectrum already correlates the components: leave out `components`")

    @classmethod
    def from_spectrum(
        cls, spectrum: Callable[[Array], Any], on: str = "line", mean: Any = 0.0, components: Any = None
    ) -> "GaussianField":
        """The stationary field on a "line", "plane", "circle" or "sphere" with the given spectrum."""
        from sgfem.fields.covariance.spectrum import Spectrum

        return cls(Spectrum(spectrum, on), mean, components)

    @property
    def channels(self) -> int:
        return max(super().channels, self.covariance.channels)

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """n realisations, as (n, points), or (n, points, c) with c correlated components."""
        from sgfem.fields.sampling.samplers import draw, sampler

        at, n, rng = self.covariance.as_points(points), checks.count("n", n), generator(seed)
        root = sampler(self.covariance, at)
        if self.components is None:
            values = draw(root, n, rng).reshape(n, len(at), -1)
        else:
            values = np.stack([draw(root, n, rng) for _ in self.components], axis=-1) @ self.mixing(0).T
        values = values + in_region("mean", self.mean, at)[:, None]
        return values if self.channels > 1 else values[..., 0]
