"""A transfer matrix T: the response of a quantity to one wave of boundary data. Then cov = Σ T·S·T*."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.leading_modes import Eigensystem
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.gaussian import WhiteNoise

_PAIRS_AT_ONCE = 2**15  # each pair of points holds a table of moments
_NOISE_ALLOWED = 1e-7  # the share of a covariance that may come from rounding in the kernel's transform


@dataclass(frozen=True)
class Waves:
    """A finite sum of waves, whose covariance is Re Σ T·spectra·T*.

    `spectra` is (waves, m, m), weights included; `response(p)` is T, as (points, waves, values, data).
    """

    spectra: Array
    response: Callable[[Array], Array]


class Transfer(ABC):
    """The response of a quantity of `size` values to waves of boundary data, in `dim` dimensions.

    The boundary is `on` a "line", "plane", "circle" or "sphere". In shapes, "data" stands for the number of
    components of the data.
    """

    on: ClassVar[str]
    dim: ClassVar[int]
    bounded: ClassVar[bool]
    radius: float

    @cached_property
    def size(self) -> int:
        """The number of values at a point, as seen at the origin, which all domains hold."""
        return self.constant(np.zeros((1, self.dim))).shape[1]

    @abstractmethod
    def depth(self, p: Array) -> Array:
        """Return the d for which wave k has decayed by e^{−k·d} at p. Points outside are refused."""

    @abstractmethod
    def order(self, field: StationaryField) -> int:
        """Return how many derivatives of the field the response takes: at the boundary T = O(k^order)."""

    @abstractmethod
    def constant(self, p: Array) -> Array:
        """The response to constant data, as (points, values, data)."""

    @abstractmethod
    def gradient(self) -> "Transfer":
        """The transfer of the gradient; the direction is the faster index of its values."""

    @abstractmethod
    def pair(self, other: "Transfer", a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
        """Return E[u(p_i)·v(q_i)ᵀ], where one input drives this transfer as `a` and the other as `b`."""

    @abstractmethod
    def series(self, field: StationaryField, terms: int, period: float) -> Waves:
        """The waves of the first `terms` wavenumbers. Only a flat boundary needs a period."""

    @abstractmethod
    def scattered(self, field: StationaryField, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        """Return the waves of a Monte Carlo rule in k, with random directions where there is a choice."""

    @abstractmethod
    def eigenpairs(self, data: StationaryData, modes: int, radial: bool, period: float) -> Eigensystem:
        """Return the leading Karhunen-Loève eigenpairs, in the volume measure or in the `radial` one."""

    @abstractmethod
    def total_variance(self, data: StationaryData, radial: bool, period: float) -> float:
        """Return the sum of all eigenvalues, which may be infinite."""

    def covariance(
        self, data: StationaryData, other: "Transfer", others: StationaryData, p: Array, q: Array
    ) -> Array:
        """Return E[u(p_i)·v(q_i)ᵀ] for pairs of points, as (pairs, values of u, values of v).

        u is this transfer's response to `data`, and v that of `other` to `others`.
        """
        total = np.zeros((len(p), self.size, other.size))
        if not len(p):
            return total
        shared = [(a, b) for a in data.fields for b in others.fields if a.input is b.input]
        for rows in chunks(len(p), 1, _PAIRS_AT_ONCE):
            depth = (self.depth(p[rows]) + other.depth(q[rows])).min()
            for a, b in shared:
                self.require_variance(a, self.order(a) + other.order(b), depth)
                total[rows] += self.pair(other, a, b, p[rows], q[rows])
        return total

    def require_variance(self, field: StationaryField, order: int, depth: float) -> None:
        """Refuse a covariance that takes more derivatives of the data than exist, or than are known."""
        density, power = field.density, order + self.dim - 2
        if depth == 0 and not density.converges(power):
            cause = (
                "white noise has the same variance in each of infinitely many waves, and only the distance "
                "from the boundary damps them"
                if isinstance(field.input, WhiteNoise)
                else "the data are too rough to have a derivative"
            )
            raise InputError(
                f"on the boundary itself this quantity has no finite variance: {cause}. "
                "Ask at points inside the domain, or give the data a smooth kernel"
            )
        if order == 0:
            return
        if self.bounded:
            # Noise in the mode 0 matters only if a constant has a response, as seen at any inner point.
            responds = self.constant(np.full((1, self.dim), 0.3 * self.radius))[..., field.components].any()
            noise = density.uncertainty(min(depth, 1.0), power, start=0 if responds else 1)
        else:
            noise = density.uncertainty(depth * field.stretch[0], power)
        if noise > _NOISE_ALLOWED:
            raise ConvergenceError(
                "this quantity depends on variations of the kernel that rounding hides, and on the "
                "boundary it may have no variance at all. Ask farther from the boundary, use a shorter "
                "correlation length, or give the data by GaussianField.from_spectrum"
            )


class RoundTransfer(Transfer):
    """A transfer on the disc or in the ball about the origin, where mode k decays like ρ^k."""

    bounded = True

    def relative_radius(self, p: Array) -> Array:
        """Return ρ = |p|/radius, and exactly 1 for points that are on the boundary but for rounding."""
        rho = np.linalg.norm(p / self.radius, axis=1)
        shape = "disc" if self.dim == 2 else "ball"
        refuse_outside(p, rho > 1 + 1e-9, f"the {shape} of radius {self.radius:g} about 0")
        return np.where(rho > 1 - 1e-14, 1.0, rho)

    def depth(self, p: Array) -> Array:
        return np.abs(np.log(self.relative_radius(p).clip(1e-40)))  # finite at the centre too


def refuse_outside(p: Array, outside: Array, domain: str) -> None:
    """Raise an error that names the first of the points that the mask `outside` marks."""
    if outside.any():
        raise InputError(
            f"the point {p[outside][0].tolist()} is outside {domain}: give points in it or on its boundary"
        )
