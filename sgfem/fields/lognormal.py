"""Lognormal coefficients."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import require_covariance
from sgfem.fields.covariance.kernels import Kernel, Stationary, as_kernel, per_axis
from sgfem.fields.covariance.lognormal_kernels import ExpKernel, LogKernel, VaryingExpKernel, VaryingLogKernel
from sgfem.fields.covariance.window import GivenWindow, Window, dimension, window_of
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.karhunen_loeve import delivered, expansion, whole_mesh
from sgfem.fields.expansions.lognormal_chaos import LognormalChaos, triple_product
from sgfem.fields.expansions.window_bases import hermite_expansion, window_expansion
from sgfem.fields.inputs import RandomInput, generator, in_region, varying
from sgfem.fields.sampling.samplers import draw, sampler
from sgfem.mesh.quadrature import Patches

BASES = ("karhunen_loeve", "hermite", "window")


@dataclass(frozen=True, eq=False)
class LognormalField(RandomInput):
    """κ = floor + scale·exp(W), where W is centred and Gaussian with the given covariance.

    `basis` chooses the variables of a chaos: the eigenfunctions of the covariance, which capture the most
    variance; Hermite functions of width `stretch`; or the eigenfunctions of the window.
    """

    covariance: Any
    scale: Any = 1.0
    floor: Any = 0.0
    basis: str = "karhunen_loeve"
    stretch: float | tuple[float, ...] | None = None

    triple_product = staticmethod(triple_product)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", as_kernel(self.covariance))
        object.__setattr__(self, "scale", varying("scale", self.scale, checks.positive))
        object.__setattr__(self, "floor", varying("floor", self.floor, checks.non_negative))
        if self.covariance.channels > 1:
            raise InputError("a LognormalField is scalar, but its covariance has several components")
        checks.one_of("basis", self.basis, BASES)
        if self.basis != "karhunen_loeve" and not isinstance(self.covariance, Stationary):
            raise InputError(f"the {self.basis} basis needs a stationary kernel: use the default basis")
        if self.stretch is not None:
            if self.basis != "hermite":
                raise InputError('stretch is the width of Hermite functions: it needs basis="hermite"')
            object.__setattr__(self, "stretch", per_axis("stretch", self.stretch))

    @classmethod
    def from_moments(
        cls, mean: Any, covariance: Any, floor: Any = 0.0, basis: str = "karhunen_loeve", stretch: Any = None
    ) -> "LognormalField":
        """The field that itself has this mean and covariance. Not every covariance is a lognormal one."""
        kernel = as_kernel(covariance)
        mean, floor = varying("mean", mean, checks.positive), varying("floor", floor, checks.non_negative)
        if isinstance(mean, dict) or isinstance(floor, dict):
            raise InputError(
                "moments by region would make the covariance of W jump between regions. Give the equation a "
                "dict with a field for each region, or give LognormalField a scale by region."
            )
        excess, constant = partial(_excess_of, mean, floor), not (callable(mean) or callable(floor))
        if constant:
            excess(np.zeros((1, 1)))
        if not (constant and isinstance(kernel, Stationary)):
            general = VaryingLogKernel(kernel, excess)
            return cls(general, general.scale, floor, basis, stretch)
        g = LogKernel(kernel, mean - floor)
        # What fails on a line fails in every dimension. The rest shows when the field meets its points.
        values = g.profile(0.2 * np.arange(200))
        try:
            require_covariance(toeplitz(values))
        except InputError:
            raise InputError(
                f"no lognormal field has the mean {mean:g} and the covariance {covariance}: "
                "log(1 + covariance/(mean − floor)²) is not positive semi-definite. Take a rougher kernel "
                "such as Exponential, or give the covariance of W to LognormalField itself."
            ) from None
        return cls(g, (mean - floor) * np.exp(-values[0] / 2), floor, basis, stretch)

    @classmethod
    def from_window(
        cls,
        window: Function,
        dim: int | None = None,
        scale: Any = 1.0,
        floor: Any = 0.0,
        basis: str = "karhunen_loeve",
        stretch: Any = None,
    ) -> "LognormalField":
        """The field whose W(x) is white noise tested against window(· − x), a function of points (n, dim)."""
        if not isinstance(window, Window):
            if not callable(window) or isinstance(window, Kernel) or dim is None:
                raise InputError("from_window needs a function of position and `dim`, the dimension of space")
            window = GivenWindow(dimension(dim), window)
        elif dim not in (None, window.dim):
            raise InputError(f"this window was made for dim={window.dim}, not {dim}")
        return cls(window.covariance, scale, floor, basis, stretch)

    @property
    def k1(self) -> Any:
        """k₁ of κ = floor + k₁·exp(k₂·Z), with Z of variance 1: the scale."""
        return self.scale

    @property
    def k2(self) -> float:
        """k₂: the standard deviation of a stationary W."""
        if not isinstance(self.covariance, Stationary):
            raise InputError("k2 is a number only for a stationary field: use covariance(p, p) at a point")
        return float(np.sqrt(self.covariance.profile(np.zeros(1))[0]))

    @property
    def kernel(self) -> Kernel:
        """The covariance of κ itself."""
        if isinstance(self.covariance, Stationary) and isinstance(self.scale, float):
            return ExpKernel(self.covariance, self.scale * np.exp(self.k2**2 / 2))
        return VaryingExpKernel(self.covariance, self._excess)

    def mean(self, points: ArrayLike) -> Array:
        at = self.covariance.as_points(points)
        return self._floor(at) + self._excess(at)

    def std(self, points: ArrayLike) -> Array:
        at = self.covariance.as_points(points)
        return self._excess(at) * np.sqrt(np.expm1(self.covariance.diagonal(at)))

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """n realisations of the untruncated field, as (n, points)."""
        at, n, rng = self.covariance.as_points(points), checks.count("n", n), generator(seed)
        floor, scale = self._floor(at), self._scale(at)
        self._excess(at)  # refuses a variance whose exponential overflows
        values = draw(sampler(self.covariance, at), n, rng)
        np.exp(values, out=values)
        values *= scale
        values += floor
        return values

    def window(self, dim: int) -> Window:
        """The window φ of W in that dimension, or an InputError if its covariance is not admissible there."""
        return window_of(self.covariance, dimension(dim))

    def expansion(self, patches: Patches, modes: int) -> Eigenpairs:
        """Up to `modes` terms of W in the chosen basis."""
        if self.basis == "hermite":
            return hermite_expansion(self.covariance, patches, checks.count("modes", modes), self.stretch)
        if self.basis == "window":
            return window_expansion(self.covariance, patches, checks.count("modes", modes))
        return expansion(self.covariance, patches, modes)

    def chaos(self, mesh: Mesh, modes: int) -> LognormalChaos:
        """The chaos coefficients of κ in `modes` variables of the chosen basis, and what those capture."""
        return LognormalChaos(
            delivered(self.expansion(whole_mesh(mesh), modes), modes),
            self._floor,
            self._excess,
            self.covariance,
        )

    def _scale(self, points: Array) -> Array:
        if ((values := in_region("scale", self.scale, points)) <= 0).any():
            raise InputError(f"scale must be positive, but is {values.min():g} at {points[values.argmin()]}")
        return values

    def _floor(self, points: Array) -> Array:
        if ((values := in_region("floor", self.floor, points)) < 0).any():
            raise InputError(
                f"floor must not be negative, but is {values.min():g} at {points[values.argmin()]}"
            )
        return values

    def _excess(self, points: Array) -> Array:
        """E[κ] − floor."""
        variance = self.covariance.diagonal(points)
        if ((variance < 0) | (variance > 700)).any():
            raise InputError(
                f"the variance of W must lie between 0 and 700, but runs from {variance.min():g} to "
                f"{variance.max():g}. If the covariance is that of the field itself, use from_moments."
            )
        return self._scale(points) * np.exp(variance / 2)


def _excess_of(mean: Any, floor: Any, points: Array) -> Array:
    excess = checks.values_at("mean", mean, points) - checks.values_at("floor", floor, points)
    if (excess <= 0).any():
        raise InputError(f"the mean must exceed the floor, but mean − floor falls to {excess.min():g}")
    return excess
