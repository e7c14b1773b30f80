"""The transfer of Laplace's equation in the ball: a spherical harmonic of degree n continues as ρ^n."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import eval_gegenbauer, eval_legendre, sph_harm_y_all

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField
from sgfem.analytic.boundary_data.transfer import (
    Candidates,
    Eigensystem,
    RoundTransfer,
    Waves,
    harmonic_kernel,
)
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError

MOST_DEGREES = 640  # scipy's spherical harmonics overflow soon after


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None, :]


def _harmonics(count: int) -> tuple[Array, Array]:
    """The degrees n < count and orders m, from −n to n."""
    if count > MOST_DEGREES:
        raise ConvergenceError(
            f"spherical harmonics are available below the degree {MOST_DEGREES}, and {count} are needed: "
            "use fewer terms, or another method"
        )
    n = np.repeat(np.arange(count), 2 * np.arange(count) + 1)
    return n, np.arange(count**2) - n * (n + 1)


@dataclass(frozen=True)
class BallTransfer(RoundTransfer):
    """The transfer of the solution in the ball, or with `derivative=1` that of its gradient."""

    on = "sphere"
    dim = 3
    radius: float
    derivative: int = 0

    def order(self, components: Array) -> int:
        return self.derivative

    def constant(self, p: Array) -> Array:
        return np.full((len(self.depth(p)), 3**self.derivative, 1), 1.0 - self.derivative)

    def poisson(self, p: Array, s: Array) -> Array:
        rho = self.relative_radius(p)
        height = self.radius * (1 - rho) * (1 + rho) / 2
        return harmonic_kernel(height, -p / self.radius if self.derivative else None, p, s)

    def gradient(self) -> "BallTransfer":
        return replace(self, derivative=1)

    def _direction(self, p: Array) -> Array:
        """Return the unit vectors towards the points. At the centre any will do."""
        return self.foot(p) / self.radius

    def pair(self, other: Self, a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
        if other.derivative > self.derivative:
            return other.pair(self, b, a, q, p).swapaxes(1, 2)
        u, v = self._direction(p), self._direction(q)
        chord = np.linalg.norm(u - v, axis=1)
        angle = 2 * np.arctan2(chord, np.linalg.norm(u + v, axis=1))  # unlike arccos, accurate near 0 and π
        depth = self.depth(p) + self.depth(q)

        def sums(*terms: tuple[int, int]) -> Array:
            """Σ (2n+1)/4π·S_n·n^power·P_n^(order), with ρ1·ρ2 to the power n, or n − 1 for a gradient."""
            return a.mixed(a.density.legendre_moments(depth, angle, terms, self.derivative), b).swapaxes(0, 1)

        if not self.derivative:
            return sums((0, 0))[0]
        # ∇[ρ^n·P_n(u·v)] = ρ^(n−1)·(n·P_n·u + P_n′·to_v), where to_v is the part of v normal to u.
        to_v, to_u = v - u + chord[:, None] ** 2 / 2 * u, u - v + chord[:, None] ** 2 / 2 * v
        if not other.derivative:
            radial, tangential = sums((1, 0), (0, 1))
            rho = self.relative_radius(q)[:, None, None]
            return rho * (radial * u[:, :, None] + tangential * to_v[:, :, None]) / self.radius
        radial, mixed, first, second = sums((2, 0), (1, 1), (0, 1), (0, 2))
        with_normals = radial * _outer(u, v) + mixed * (_outer(to_v, v) + _outer(u, to_u))
        tangential = first * (np.eye(3) - _outer(v, v) - _outer(u, to_u))
        return (with_normals + tangential + second * _outer(to_v, to_u)) / self.radius**2

    def _solid(self, p: Array, n: Array, m: Array) -> Array:
        """Return the solid harmonics ρ^n·Y_n^m or their gradients, as (points, harmonics, values)."""
        polar, azimuth = np.arctan2(np.hypot(p[:, 0], p[:, 1]), p[:, 2]), np.arctan2(p[:, 1], p[:, 0])
        top = int(n.max())
        table = sph_harm_y_all(top, top + 1, polar, azimuth % (2 * np.pi))
        table *= self.relative_radius(p) ** np.arange(top + 1)[:, None, None]
        if not self.derivative:
            return table[n, m].T[..., None]
        # Each derivative of a solid harmonic is one of the degree below.
        scale = np.sqrt((2 * n + 1) / np.abs(2 * n - 1)) / self.radius
        up = table[n - 1, m + 1].T * np.sqrt((n - m) * (n - m - 1))
        down = -table[n - 1, m - 1].T * np.sqrt((n + m) * (n + m - 1))
        level = table[n - 1, m].T * np.sqrt((n + m) * (n - m))
        return np.stack([(up + down) / 2, (up - down) / 2j, level], axis=-1) * scale[:, None]

    def series(self, field: StationaryField, terms: int, period: float) -> Waves:
        n, m = _harmonics(terms)
        return (field.density(np.arange(float(terms)))[n], lambda p: self._solid(p, n, m)[..., None])

    def scattered(self, field: StationaryField, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        """Each wave is a zonal harmonic ρ^n·P_n about an axis that is drawn at random."""
        if k.max() > 1e8:
            raise ConvergenceError(
                f"a wave of the degree {k.max():.3g} was drawn, too high to evaluate: "
                "sample farther from the boundary, or with method='exact'"
            )
        n, axes = k.astype(int), self._direction(rng.standard_normal((len(k), 3)))

        def response(p: Array) -> Array:
            u = self._direction(p)
            t = (u @ axes.T).clip(-1, 1)
            values = eval_legendre(n, t)[..., None]
            if self.derivative:
                slope = (eval_gegenbauer(np.maximum(n - 1, 0), 1.5, t) * (n > 0))[..., None]
                values = (n[:, None] * values - slope * t[..., None]) * u[:, None] + slope * axes
            decay = self.relative_radius(p)[:, None] ** np.maximum(n - self.derivative, 0)
            return (values * decay[..., None] / self.radius**self.derivative)[..., None]

        return (field.density(k) * (weights * (2 * k + 1) ** 2 / (4 * np.pi))[:, None, None], response)

    def _norm(self, n: Array | int, radial: bool) -> Array:
        """Return the squared norm of ρ^n·Y_n^m."""
        return np.asarray(1 / (2 * n + 1) if radial else self.radius**3 / (2 * n + 3))

    def eigenpairs(self, data: StationaryData, modes: int, radial: bool, period: float) -> Eigensystem:
        def below(count: int) -> Candidates:
            n, m = _harmonics(count)
            values = data.spectrum(np.arange(float(count)))[n, 0, 0].real * self._norm(n, radial)
            return values, lambda best: partial(self._orthonormal, n=n[best], m=m[best], radial=radial)

        def beyond(count: int) -> float:
            peak = sum(np.sum(field.loadings**2) * field.density.peak(count) for field in data.fields)
            return float(peak * self._norm(count, radial))

        return self._leading_modes(modes, below, beyond, MOST_DEGREES // 2**7, MOST_DEGREES)

    def _orthonormal(self, p: Array, n: Array, m: Array, radial: bool) -> Array:
        """Return the real solid harmonics of norm 1, as (points, harmonics, 1)."""
        to_real = np.select([m > 0, m < 0], [np.sqrt(2), 1j * np.sqrt(2)], 1)
        factor = (to_real / np.sqrt(self._norm(n, radial)))[:, None]
        parts = chunks(len(p), (n.max() + 1) ** 2, 2**19)
        return np.concatenate([(self._solid(p[part], n, m) * factor).real for part in parts])

    def total_variance(self, data: StationaryData, radial: bool, period: float) -> float:
        (field,) = data.fields
        if not field.density.converges(0):
            return np.inf
        n, weights = field.density.rule(0.0, 0.0, [0])
        return float(field.mixed(weights).real.ravel() @ ((2 * n + 1) * self._norm(n, radial)))
