"""From the covariance g of W to that of κ = floor + scale·exp(W), and back.

With m = E[κ] − floor, the covariance of κ is C(p, q) = m(p)·m(q)·(exp g(p, q) − 1).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Stationary

Conversion = Callable[[Array, Array | float], Array]  # `to_field` or `to_log`


def to_field(g: Array, products: Array | float) -> Array:
    """Return the covariance C of κ, from g and the products m(p)·m(q)."""
    return products * np.expm1(g)


def to_log(covariance: Array, products: Array | float) -> Array:
    """Return the covariance g of W, from C and the products m(p)·m(q)."""
    relative = covariance / products
    if (relative <= -1).any():
        raise InputError(
            "no lognormal field has these moments: its covariance stays above −(mean − floor)². "
            "Raise the mean or lower the variance."
        )
    return np.log1p(relative)


@dataclass(frozen=True)
class StationaryConverted(Stationary):
    """The stationary kernel `base` after a conversion, for a field of constant m = `excess`."""

    base: Stationary
    convert: Conversion = field(repr=False)
    excess: float

    @property
    def fixed_dim(self) -> int | None:
        return self.base.fixed_dim

    @property
    def radial(self) -> bool:
        return self.base.radial

    def scaled(self, lags: Array) -> Array:
        return self.base.scaled(lags)

    def scales(self, dim: int) -> Array:
        return self.base.scales(dim)

    def profile(self, d: Array) -> Array:
        return self.convert(self.base.profile(d), self.excess**2)

    def at_lags(self, lags: Array) -> Array:
        return self.convert(self.base.at_lags(lags), self.excess**2)

    def matrix(self, p: Array, q: Array) -> Array:
        return self.convert(self.base.matrix(p, q), self.excess**2)


@dataclass(frozen=True, eq=False)
class Converted(Kernel):
    """Any kernel `base` after a conversion, for a function m = `excess`."""

    base: Kernel
    convert: Conversion = field(repr=False)
    excess: Function

    @property
    def fixed_dim(self) -> int | None:
        return self.base.fixed_dim

    @property
    def unconditioned(self) -> Kernel:
        return self.base.unconditioned if self.measurements else self

    @property
    def measurements(self) -> int:
        return self.base.measurements

    def matrix(self, p: Array, q: Array) -> Array:
        return self.convert(self.base.matrix(p, q), np.outer(self.excess(p), self.excess(q)))

    def diagonal(self, points: Array) -> Array:
        return self.convert(self.base.diagonal(points), self.excess(points) ** 2)

    def scale(self, points: Array) -> Array:
        """Return the scale (n,) that gives the field its mean at the points, if this is the kernel of W."""
        return self.excess(points) * np.exp(-self.diagonal(points) / 2)
