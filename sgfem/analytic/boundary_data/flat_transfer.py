"""Transfer matrices in the half-plane and the half-space: the response to the data e^{iξ·x}."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial
from typing import Self

import numpy as np
from scipy.special import erfc

from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.data_spectra import Anisotropy
from sgfem.analytic.boundary_data.hyperplane import sphere_area
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField, matrix_root
from sgfem.analytic.boundary_data.terms import Terms, TransferTerm, derivative, order_of, polynomial, sandwich
from sgfem.analytic.boundary_data.transfer import (
    Candidates,
    Eigensystem,
    Transfer,
    Waves,
    harmonic_kernel,
    refuse_outside,
)
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.covariance.spectral_density import Density, trace

_MOST_WAVES = 2**21  # of a lattice
_TOLERANCE = 1e-9  # the relative change at which a sum that is being refined has settled


class FlatTransfer(Transfer):
    """A transfer where the last coordinate is positive. Wave vectors ξ are (waves, dim − 1)."""

    bounded = False
    radius = 1.0

    @abstractmethod
    def response(self, p: Array, waves: Array) -> Array:
        """Return T(p), as (points, waves, values, data)."""

    @abstractmethod
    def _gram(self) -> Array:
        """Return |ξ|·∫ T*·T over the depth, which does not depend on ξ."""

    def depth(self, p: Array) -> Array:
        domain = "the half-plane y ≥ 0" if self.dim == 2 else "the half-space z ≥ 0"
        domain += ", where z is the last coordinate" if self.dim > 3 else ""
        refuse_outside(p, p[:, -1] < -1e-14 * np.abs(p).max(axis=1), domain)
        return p[:, -1].clip(0)

    def foot(self, p: Array) -> Array:
        return np.c_[p[:, :-1], np.zeros(len(p))]

    def inward(self, feet: Array) -> Array:
        return np.tile(np.eye(self.dim)[-1], (len(feet), 1))

    @property
    def _most_wavenumbers(self) -> int:
        """The most terms along each axis of a lattice."""
        return int((2 * _MOST_WAVES) ** (1 / (self.dim - 1)) / 2)

    def constant(self, p: Array) -> Array:
        return self.response(p, np.zeros((1, self.dim - 1)))[:, 0].real

    def _lattice(self, terms: int) -> Array:
        """Return the whole wave vectors below `terms` along each axis: 0, then one of each pair ±ξ."""
        axes = np.meshgrid(*[np.arange(1.0 - terms, terms)] * (self.dim - 1), indexing="ij")
        return np.stack([axis.ravel()[axis.size // 2 :] for axis in axes], axis=1)

    def _rays(self, field: StationaryField, t: Array) -> tuple[Array, Array, float]:
        """Return `Anisotropy.rays(t)` and `Anisotropy.span`, or their counterparts off the plane.

        There all directions are alike, and the first axis stands for them.
        """
        if self.on != "plane":
            return np.tile(np.eye(self.dim - 1)[0], (len(t), 1)), 0 * t, sphere_area(self.dim - 1) / 2
        anisotropy = field.anisotropy or Anisotropy(np.eye(2))
        return *anisotropy.rays(t), anisotropy.span

    def series(self, field: StationaryField, terms: int, period: float) -> Waves:
        if field.has_a_pole:
            raise InputError(
                "these data are correlated over so long a range that their spectrum has no finite value "
                "at the wavenumber 0, and they cannot be made periodic: use method='randomised' or 'exact'"
            )
        waves = self._lattice(terms) * 2 * np.pi / period
        weights = np.where(waves.any(axis=1), 2, 1) / period ** (self.dim - 1)
        return (field.spectrum(waves) * weights[:, None, None], lambda p: self.response(p, waves))

    def scattered(self, field: StationaryField, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        rays, b, span = self._rays(field, rng.random(len(k)))
        if self.on == "hyperplane":
            rays = rng.standard_normal(rays.shape)
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        weights = weights * 2 * span * (1 - b * k) * k ** (self.dim - 2) / (2 * np.pi) ** (self.dim - 1)
        return (field.density(k) * weights[:, None, None], lambda p: self.response(p, k[:, None] * rays))

    def eigenpairs(self, data: StationaryData, modes: int, radial: bool, period: float) -> Eigensystem:
        """The data are made periodic, and the wave ξ = 0, which never decays, is left out."""
        step, gram = 2 * np.pi / period, self._gram()

        def below(count: int) -> Candidates:
            waves = step * self._lattice(count)[1:]
            factors = matrix_root(data.spectrum(waves))
            values, vectors = np.linalg.eigh(factors.conj().swapaxes(1, 2) @ gram @ factors)
            values = np.where(values > 1e-13 * values[:, -1:], values, 0)  # smaller ones are rounding errors
            values /= np.linalg.norm(waves, axis=1)[:, None]

            def functions(best: Array) -> Function:
                wave, j, sine = np.unravel_index(best, (*values.shape, 2))
                scale = np.where(sine, -1j, 1) * np.sqrt(2 / period ** (self.dim - 1) / values[wave, j])
                amplitudes = np.einsum("wab,wb,w->wa", factors[wave], vectors[wave, :, j], scale)
                return lambda p: np.einsum("nwca,wa->nwc", self.response(p, waves[wave]), amplitudes).real

            return np.repeat(values, 2), functions  # each wave has a cosine and a sine

        def beyond(count: int) -> float:
            k, bound = step * count, 0.0
            for field in data.fields:
                area = 1 if field.anisotropy is None else field.anisotropy.area
                bound += np.sum(field.loadings**2) * field.density.peak(k / field.stretch[1]) / area
            return bound * np.linalg.norm(gram, 2) / k

        return self._leading_modes(modes, below, beyond, 4 if self.dim <= 3 else 2, self._most_wavenumbers)

    def total_variance(self, data: StationaryData, radial: bool, period: float) -> float:
        if not all(field.density.converges(self.dim - 3) for field in data.fields):
            return np.inf
        step = 2 * np.pi / period
        count, previous = 32 if self.dim <= 3 else 8, np.inf
        while count <= self._most_wavenumbers:
            total = self._lattice_sum(data, step, count)
            if abs(total - previous) <= _TOLERANCE * total:
                return total
            count, previous = 2 * count, total
        raise ConvergenceError("the sum of all eigenvalues did not converge: use a shorter period")

    def _lattice_sum(self, data: StationaryData, step: float, count: int) -> float:
        """Return the sum of all eigenvalues, split as in Ewald's method.

        A weight that fades from 1 to 0 over `count` wavenumbers takes the near part, which is summed.
        The rest is smooth on the lattice, and so equals an integral.
        """

        def near(k: Array) -> Array:
            return erfc(12 * k / (step * count) - 6) / 2  # erfc(6) is below rounding

        gram = self._gram()
        waves = step * self._lattice(count)[1:]
        k = np.linalg.norm(waves, axis=1)
        total = 2 * (near(k) / k) @ trace(gram @ data.spectrum(waves))
        t, shares = gauss(np.linspace(0, 1, 33))
        for field in data.fields:
            k, weights = field.density.rule(0.0, 0.0, [self.dim - 3])
            rays, b, span = self._rays(field, t)
            length = np.linalg.norm(rays, axis=1)
            far = ((1 - near(np.outer(k, length))) * (1 - np.outer(k, b)) / length) @ shares
            total += 2 * span / step ** (self.dim - 1) * far @ trace(gram @ field.mixed(weights[:, 0]))
        return float(total)


@dataclass(frozen=True, eq=False)
class HalfPlaneTransfer(FlatTransfer):
    """A transfer in the half-plane y > 0, as a sum of `terms`."""

    on = "line"
    dim = 2
    terms: Terms

    def order(self, components: Array) -> int:
        return order_of(self.terms, components)

    def _polynomial(self, p: Array) -> dict[int, Array]:
        y = self.depth(p)
        return polynomial(self.terms, lambda term: y**term.rim)

    def response(self, p: Array, waves: Array) -> Array:
        k = waves[:, 0]
        wave = np.exp(np.outer(1j * p[:, 0] - self.depth(p), k))
        powers = self._polynomial(p).items()
        return np.sum([(wave * k**j)[..., None, None] * a[:, None] for j, a in powers], axis=0)

    def poisson(self, p: Array, s: Array) -> Array:
        # It is Re ∫ T·e^{−iξs} dξ/π over ξ > 0.
        inverse = 1 / (self.depth(p)[:, None] - 1j * (p[:, :1] - s[:, 0]))[:, None, None]
        terms = (a[..., None] * (factorial(j) * inverse ** (j + 1)) for j, a in self._polynomial(p).items())
        return np.asarray(np.real(sum(terms)) / np.pi)

    def gradient(self) -> "HalfPlaneTransfer":
        def rule(t: TransferTerm) -> Iterator[tuple[TransferTerm, Array]]:
            yield t.changed(power=1), np.array([1j, -1])
            yield t.changed(t.rim, rim=-1), np.array([0, 1])

        return HalfPlaneTransfer(derivative(self.terms, rule))

    def pair(self, other: Self, a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
        z = self.depth(p) + self.depth(q) - 1j * (p[:, 0] - q[:, 0])
        left, right = self._polynomial(p), other._polynomial(q)
        return sandwich(left, lambda powers: a.mixed(a.density.moments(z, powers), b) / np.pi, right)

    def _gram(self) -> Array:
        pairs = ((s, t, s.rim + t.rim) for s in self.terms for t in self.terms)
        return np.sum([s.matrix.conj().T @ t.matrix * factorial(n) / 2 ** (n + 1) for s, t, n in pairs], 0)


class HalfSpaceTransfer(FlatTransfer):
    """The transfer e^{iξ·x − |ξ|z} of Laplace's equation, or with `derivative=1` that of the gradient."""

    def __init__(self, dim: int, derivative: int = 0) -> None:
        self.dim, self.derivative, self.on = dim, derivative, "plane" if dim == 3 else "hyperplane"

    def order(self, components: Array) -> int:
        return self.derivative

    def poisson(self, p: Array, s: Array) -> Array:
        return harmonic_kernel(self.depth(p), self.inward(p) if self.derivative else None, p, s)

    def gradient(self) -> "HalfSpaceTransfer":
        return HalfSpaceTransfer(self.dim, derivative=1)

    def _symbol(self, waves: Array) -> Array:
        """The factor (waves, values) that the derivative brings down."""
        if not self.derivative:
            return np.ones((len(waves), 1))
        return np.c_[1j * waves, -np.linalg.norm(waves, axis=1)]

    def response(self, p: Array, waves: Array) -> Array:
        wave = np.exp(1j * p[:, :-1] @ waves.T - np.outer(self.depth(p), np.linalg.norm(waves, axis=1)))
        return (wave[..., None] * self._symbol(waves))[..., None]

    def pair(self, other: Self, a: StationaryField, b: StationaryField, p: Array, q: Array) -> Array:
        if other.derivative > self.derivative:
            return other.pair(self, b, a, q, p).swapaxes(1, 2)
        depth, lag = self.depth(p) + self.depth(q), p[:, :-1] - q[:, :-1]
        if a.anisotropy is not None:
            return self._by_rays(other, a.density, a.anisotropy, depth, lag) * a.mixed(np.ones((1, 1)), b)

        def sums(*terms: tuple[int, int]) -> Array:
            moments = a.density.bessel_moments(depth, np.linalg.norm(lag, axis=1), terms)
            return a.mixed(moments, b).swapaxes(0, 1)

        # These are derivatives of Λ_ν(ξ·|lag|) with ν = m/2 − 1, by ∇Λ_ν = −ξ²·lag·Λ_{ν+1}/(2ν + 2).
        column, row, m = lag[:, :, None], lag[:, None, :], self.dim - 1
        if not self.derivative:
            return sums((0, 0))[0]
        if not other.derivative:
            level, vertical = sums((2, 1), (1, 0))
            return np.block([[-level * column / m], [-vertical]])
        level, bend, mixed, vertical = sums((2, 1), (4, 2), (3, 1), (2, 0))
        horizontal = level * np.eye(m) / m - bend * column * row / (m * (m + 2))
        return np.block([[horizontal, mixed * column / m], [-mixed * row / m, vertical]])

    def _by_rays(
        self, other: Self, density: Density, anisotropy: Anisotropy, depth: Array, lag: Array
    ) -> Array:
        """Return the covariance for anisotropic data, the mean of a half-plane's over all directions.

        The number of directions is doubled for those pairs of points that have not yet settled.
        """
        power = 1 + self.derivative + other.derivative
        result = np.full((len(depth), self.size, other.size), np.inf)
        active = np.arange(len(depth))
        for count in (2**j for j in range(4, 15)):
            t, weights = anisotropy.rule(count)
            rays, b = anisotropy.rays(t)
            symbols = self._symbol(rays)[:, :, None] * other._symbol(rays).conj()[:, None, :]
            symbols = symbols * (weights * anisotropy.span / (2 * np.pi**2))[:, None, None]
            settled = np.zeros(len(active), bool)
            for part in chunks(len(active), len(t), 2**19):
                rows = active[part]
                z = np.outer(depth[rows], np.linalg.norm(rays, axis=1)) - 1j * lag[rows] @ rays.T
                moments = _taylor_moments(density, z.ravel(), power, 2 if anisotropy.square else 1)
                along = moments[0].reshape(z.shape) - b * moments[-1].reshape(z.shape)
                values = np.tensordot(along, symbols, 1).real
                change = np.abs(values - result[rows]).max(axis=(1, 2))
                settled[part] = change <= _TOLERANCE * np.abs(along) @ np.abs(symbols).max(axis=(1, 2))
                result[rows] = values
            active = active[~settled]
            if not len(active):
                return result
        raise ConvergenceError(
            f"for anisotropic data, {len(t)} directions do not resolve points at the lag "
            f"{lag[active[0]].tolist()} whose heights add up to {depth[active[0]]:.3g}: "
            "ask farther from the boundary, or at smaller lags"
        )

    def _gram(self) -> Array:
        return np.array([[0.5]])


def _taylor_moments(density: Density, z: Array, power: int, count: int) -> Array:
    """The moments of `count` powers from `power` on, as (count, z), for very many z.

    They are analytic for Re z > 0, with the higher moments as derivatives: neighbours share a Taylor series.
    """
    result = np.zeros((count, len(z)), complex)
    degree = 12  # within a cell, each term of the series is about a tenth of the one before
    shared = (z.real > 1e-6) & (np.abs(z) < 1e6 * z.real)
    result[:, ~shared] = density.moments(z[~shared], range(power, power + count))[..., 0, 0].T
    z = z[shared]
    # The cells are squares of the side Re z/8. Their two indices are packed into one number.
    level = np.round(8 * np.log(z.real))
    cells, cell = np.unique(level + 2**14 * np.round(8 * z.imag * np.exp(-level / 8)), return_inverse=True)
    across = np.round(cells / 2**14)
    centres = np.exp((cells - 2**14 * across) / 8) * (1 + 1j * across / 8)
    table = density.moments(centres, range(power, power + count + degree))[..., 0, 0].T
    step = centres[cell] - z
    for i in range(count):
        value = np.zeros(len(z), complex)
        for j in range(degree, -1, -1):
            value *= step
            value += (table[i + j] / factorial(j)).take(cell)
        result[i, shared] = value
    return result
