"""Isotropic spectra on a flat boundary of three or more dimensions (Sabelfeld 2007, Theorem 5)."""

from collections.abc import Sequence
from math import gamma

import numpy as np
from scipy.special import jv, spherical_jn

from sgfem.aliases import Array
from sgfem.errors import ConvergenceError
from sgfem.fields.covariance.spectral_density import Density, bessel_series

MOST_DIM = 20  # of space. Wavenumbers reach 2^50 times their scale, and a higher power of that overflows.


def sphere_area(dim: int) -> float:
    """Return the area of the unit sphere in a space of `dim` dimensions."""
    return float(2 * np.pi ** (dim / 2) / gamma(dim / 2))


def spherical_wave(dim: int, x: Array) -> Array:
    """Return the mean of e^{ix·ω₁} over unit vectors ω: Λ_ν(x) = ν!·(2/x)^ν·J_ν(x), with ν = dim/2 − 1."""
    nu, small = dim / 2 - 1, x < 2
    safe = np.where(small, 2, x)
    bessel = np.sqrt(2 * safe / np.pi) * spherical_jn((dim - 3) // 2, safe) if dim % 2 else jv(nu, safe)
    values = gamma(nu + 1) * (2 / safe) ** nu * bessel
    values[small] = bessel_series(nu, x[small])
    return np.asarray(values)


class HyperplaneDensity(Density):
    """A `Density` whose waves are averaged over the directions of any number of dimensions."""

    def rule(
        self, size: float, depth: float, powers: Sequence[int], start: int = 0, whole: bool = False
    ) -> tuple[Array, Array]:
        """The rule reaches farther, since k^dim·e^{−k·depth} peaks at k = dim/depth."""
        return super().rule(size, depth / (1 + self.dim / 16), powers, start, whole)

    def _integral_rule(
        self, size: float, low: float, top: float, limit: float, head: float, more: Array
    ) -> tuple[Array, Array]:
        """The taper begins later, for the same reason."""
        return super()._integral_rule(size, low, top, limit, 2 * self.dim / size if size else head, more)

    def bessel_moments(self, depth: Array, h: Array, terms: Sequence[tuple[int, int]]) -> Array:
        """Return ∫ S·k^power·e^{−k·depth}·Λ_{ν+order}(kh) dξ/(2π)^dim over the wave vectors, with k = |ξ|."""
        result = np.zeros((len(h), len(terms)))
        for rows, k, weights in self._rules(depth + 1j * h, [power + self.dim - 1 for power, _ in terms]):
            decay, x = np.exp(np.outer(-depth[rows], k)), np.outer(h[rows], k)
            orders = {order for _, order in terms}
            waves = {order: spherical_wave(self.dim + 2 * order, x) for order in orders}
            for j, (_, order) in enumerate(terms):
                result[rows, j] = (decay * waves[order]) @ weights[:, j, 0].real
        if not np.isfinite(result).all():
            raise ConvergenceError(
                f"the powers of the wavenumber overflow in {self.dim + 1} dimensions: "
                "use a unit of length in which the heights and the correlation length are nearer to 1"
            )
        return result[..., None, None] * sphere_area(self.dim) / (2 * np.pi) ** self.dim
