"""A transfer matrix T: the response of a quantity to one wave of boundary data. Then cov = Σ T·S·T*."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NoReturn, Self

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.hyperplane import sphere_area
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.gaussian import WhiteNoise

_PAIRS_AT_ONCE = 2**15  # each pair of points holds a table of moments
_NOISE_ALLOWED = 1e-7  # the share of a covariance that may come from rounding in the kernel's transform

# A finite sum of waves, whose covariance is Re Σ T·S·T*: the spectra S (waves, m, m), weights included,
# and the function from points to the response T (points, waves, values, data).
Waves = tuple[Array, Callable[[Array], Array]]
Eigensystem = tuple[Array, Function]  # eigenvalues, and a function from points to values (n, modes, c)
# The eigenvalues of some waves, and a function from the indices of chosen ones to their eigenfunctions.
Candidates = tuple[Array, Callable[[Array], Function]]


class Transfer(ABC):
    """The response of a quantity of `size` values to waves of boundary data, in `dim` dimensions.

    The boundary is `on` a "line", "plane", "hyperplane", "circle" or "sphere". In shapes, "data" stands for
    the number of components of the data.
    """

    on: str
    dim: int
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
    def foot(self, p: Array) -> Array:
        """Return the nearest points of the boundary."""

    @abstractmethod
    def inward(self, feet: Array) -> Array:
        """Return the inward unit normals at points of the boundary."""

    @abstractmethod
    def order(self, components: Array) -> int:
        """Return how many derivatives the response takes of the masked components: there T = O(k^order)."""

    @cached_property
    def _highest_order(self) -> int:
        return self.order(np.ones(self.constant(np.zeros((1, self.dim))).shape[2], bool))

    @property
    def differentiates(self) -> bool:
        """Whether the response at the boundary takes a derivative of some component of the data."""
        return self._highest_order > 0

    @cached_property
    def takes_the_data(self) -> bool:
        """Whether on the boundary the quantity is the data at that point, and depends on no others."""
        here, there = self.foot(np.eye(self.dim)[:2])[:, None]
        elsewhere = np.abs(self.poisson(here, there)).max() * self.radius ** (self.dim - 1)
        return self._highest_order == 0 and bool(elsewhere < 1e-12)

    @abstractmethod
    def poisson(self, p: Array, s: Array) -> Array:
        """Return the Poisson kernel as (points, values, data, s), per unit length or area of the boundary."""

    @abstractmethod
    def constant(self, p: Array) -> Array:
        """The response to constant data, as (points, values, data)."""

    @abstractmethod
    def gradient(self) -> "Transfer":
        """The transfer of the gradient; the direction is the faster index of its values."""

    @abstractmethod
    def pair(self, other: Self, a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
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

    def covariance(self, data: StationaryData, other: Self, its: StationaryData, p: Array, q: Array) -> Array:
        """Return E[u(p_i)·v(q_i)ᵀ] for pairs of points, as (pairs, values of u, values of v).

        u is this transfer's response to `data`, and v that of `other` to `its` data.
        """
        total = np.zeros((len(p), self.size, other.size))
        if not len(p):
            return total
        shared = [(a, b) for a in data.fields for b in its.fields if a.input is b.input]
        for rows in chunks(len(p), 1, _PAIRS_AT_ONCE):
            depth = (self.depth(p[rows]) + other.depth(q[rows])).min()
            for a, b in shared:
                self.require_variance(a, self.order(a.components) + other.order(b.components), depth)
                total[rows] += self.pair(other, a, b, p[rows], q[rows])
        return total

    def require_variance(self, field: StationaryField, order: int, depth: float) -> None:
        """Refuse a covariance that takes more derivatives of the data than exist, or than are known."""
        density, power = field.density, order + self.dim - 2
        if depth == 0 and not density.converges(power):
            refuse_the_boundary(white=isinstance(field.input, WhiteNoise))
        # In more dimensions, the volume of wave vectors magnifies noise as a derivative does.
        if order == 0 and self.dim <= 3:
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

    @staticmethod
    def _leading_modes(
        modes: int, below: Callable[[int], Candidates], beyond: Callable[[int], float], first: int, most: int
    ) -> Eigensystem:
        """Return the `modes` largest eigenvalues and their eigenfunctions.

        `below(count)` gives the candidates among the first `count` wavenumbers, and `beyond(count)` bounds
        the eigenvalues of all other waves. A spectrum may peak anywhere, so the count is doubled from `first`
        up to `most`, until the best candidates have stopped changing and are above that bound.
        """
        count, previous = first, np.zeros(0)
        while count <= most:
            values, functions = below(count)
            best = np.argsort(-values, kind="stable")[:modes]
            best = best[values[best] > 0]
            found, bound = values[best], beyond(count)
            rounding = 1e-14 * found.max(initial=0)
            if len(found) == len(previous) and np.allclose(found, previous, rtol=1e-10, atol=rounding):
                if len(found) == modes and bound <= found[-1]:
                    return found, functions(best)
                if len(found) < modes and bound <= rounding:
                    raise InputError(
                        f"only {len(found)} modes have a variance that can be told from 0, not {modes}: "
                        "ask for no more than that"
                    )
            count, previous = 2 * count, found
        raise ConvergenceError(
            f"the {modes} leading modes were not found among the first {most} wavenumbers: "
            "ask for fewer modes, or use data with longer waves"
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

    def foot(self, p: Array) -> Array:
        """At the centre any point of the boundary will do."""
        length = np.linalg.norm(p, axis=1, keepdims=True)
        pole = np.tile(np.eye(self.dim)[-1], (len(p), 1))
        return self.radius * np.divide(p, length, out=pole, where=length > 0)

    def inward(self, feet: Array) -> Array:
        return -feet / self.radius


def harmonic_kernel(height: Array, slope: Array | None, p: Array, s: Array) -> Array:
    """Return the Poisson kernel of a ball or half-space, height/|p − s|^dim times Γ(dim/2)/π^(dim/2).

    Given the gradient `slope` of the height, return the kernel's gradient. The shape is that of `poisson`.
    """
    dim = p.shape[1]
    lag = p[:, :, None] - s.T
    inverse = 1 / np.einsum("nik,nik->nk", lag, lag)[:, None]
    decay = inverse ** (dim // 2) * (np.sqrt(inverse) if dim % 2 else 1) * (2 / sphere_area(dim))
    height = height[:, None, None]
    numerator = height if slope is None else slope[:, :, None] - dim * height * inverse * lag
    return (numerator * decay)[:, :, None]


def refuse_the_boundary(white: bool) -> NoReturn:
    """Raise the error for a variance that is infinite on the boundary, under `white` or rough data."""
    cause = (
        "white noise has the same variance in each of infinitely many waves, and only the distance "
        "from the boundary damps them"
        if white
        else "the data are too rough to have a derivative"
    )
    cure = "Ask at points inside the domain, or give the data a smooth kernel"
    raise InputError(f"on the boundary itself this quantity has no finite variance: {cause}. {cure}")


def refuse_outside(p: Array, outside: Array, domain: str) -> None:
    """Raise an error that names the first of the points that the mask `outside` marks."""
    if outside.any():
        first = p[outside][0].tolist()
        raise InputError(f"the point {first} is outside {domain}: give points in it or on its boundary")
