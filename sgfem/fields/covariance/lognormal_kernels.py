"""From the covariance g of W to that of κ = floor + scale·exp(W), and back.

With m = E[κ] − floor, the covariance of κ is C(p, q) = m(p)·m(q)·(exp g(p, q) − 1).
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Stationary


@dataclass(frozen=True)
class _Transformed(Stationary):
    """A function of the values of the stationary kernel `base`, for a field of constant m = `excess`."""

    base: Stationary
    excess: float

    @abstractmethod
    def transform(self, values: Array) -> Array:
        """Return this kernel's values where `base` has the given ones."""

    @property
    def fixed_dim(self) -> int | None:
        return self.base.fixed_dim

    def scales(self, dim: int) -> Array:
        return self.base.scales(dim)

    def profile(self, d: Array) -> Array:
        return self.transform(self.base.profile(d))

    def at_lags(self, lags: Array) -> Array:
        return self.transform(self.base.at_lags(lags))

    def matrix(self, p: Array, q: Array) -> Array:
        return self.transform(self.base.matrix(p, q))


class ExpKernel(_Transformed):
    """The covariance C = m²·(exp g − 1) of κ, from a stationary g and a constant m."""

    def transform(self, values: Array) -> Array:
        return self.excess**2 * np.expm1(values)


class LogKernel(_Transformed):
    """The covariance g = log(1 + C/m²) of W, from a stationary C and a constant m."""

    def transform(self, values: Array) -> Array:
        return _logarithm(values / self.excess**2)


@dataclass(frozen=True, eq=False)
class VaryingExpKernel(Kernel):
    """The covariance C of κ, from any g = `base` and a function m = `excess`."""

    base: Kernel
    excess: Function

    def matrix(self, p: Array, q: Array) -> Array:
        return np.outer(self.excess(p), self.excess(q)) * np.expm1(self.base.matrix(p, q))

    def diagonal(self, points: Array) -> Array:
        return self.excess(points) ** 2 * np.expm1(self.base.diagonal(points))


@dataclass(frozen=True, eq=False)
class VaryingLogKernel(Kernel):
    """The covariance g of W, from any C = `base` and a function m = `excess`."""

    base: Kernel
    excess: Function

    def matrix(self, p: Array, q: Array) -> Array:
        return _logarithm(self.base.matrix(p, q) / np.outer(self.excess(p), self.excess(q)))

    def diagonal(self, points: Array) -> Array:
        return _logarithm(self.base.diagonal(points) / self.excess(points) ** 2)

    def scale(self, points: Array) -> Array:
        """Return the scale (n,) that gives the field its mean at the points (n, dim)."""
        return self.excess(points) * np.exp(-self.diagonal(points) / 2)


def _logarithm(relative: Array) -> Array:
    if (relative <= -1).any():
        raise InputError(
            "no lognormal field has these moments: its covariance stays above −(mean − floor)². "
            "Raise the mean or lower the variance."
        )
    return np.log1p(relative)
