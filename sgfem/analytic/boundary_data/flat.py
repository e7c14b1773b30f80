"""Transfer matrices in the half-plane and the half-space: the response to the data e^{iξ·x}."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial
from typing import ClassVar

import numpy as np
from scipy.special import erfc

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.data import Data, Source, root
from sgfem.analytic.boundary_data.leading_modes import Candidates, Eigenpairs, Functions, leading
from sgfem.analytic.boundary_data.spectra import Directions
from sgfem.analytic.boundary_data.transfer import (
    Term,
    Terms,
    Transfer,
    Waves,
    differentiated,
    order_of,
    polynomial,
    refuse_outside,
    sandwich,
)
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.covariance.spectral_density import Density, trace

_ISOTROPIC = Directions(np.eye(2))


class FlatTransfer(Transfer):
    """The domain is where the last coordinate is positive. Wave vectors are (waves, dim − 1)."""

    bounded: ClassVar[bool] = False
    radius = 1.0

    @abstractmethod
    def response(self, p: Array, waves: Array) -> Array:
        """T(p), as (points, waves, values, data)."""

    @abstractmethod
    def _rays(self, source: Source, t: Array) -> tuple[Array, Array, float]:
        """For 0 ≤ t ≤ 1: the wave vectors of wavenumber 1, the b of a factor 1 − b·k, and their measure."""

    @abstractmethod
    def _gram(self) -> Array:
        """|ξ|·∫ T*·T over the depth, which does not depend on ξ."""

    def depth(self, p: Array) -> Array:
        domain = "the half-plane y ≥ 0" if self.dim == 2 else "the half-space z ≥ 0"
        refuse_outside(p, p[:, -1] < -1e-14 * np.abs(p).max(axis=1), domain)
        return p[:, -1].clip(0)

    def constant(self, p: Array) -> Array:
        return self.response(p, np.zeros((1, self.dim - 1)))[:, 0].real

    def _lattice(self, terms: int) -> Array:
        """Of the whole wave vectors below `terms` along each axis, 0 and one of each opposite pair."""
        axes = np.meshgrid(*[np.arange(1.0 - terms, terms)] * (self.dim - 1), indexing="ij")
        return np.stack([axis.ravel()[axis.size // 2 :] for axis in axes], axis=1)

    def _spectrum(self, source: Source, waves: Array) -> Array:
        if source.directions is None:
            k, factor = np.linalg.norm(waves, axis=1), np.ones(len(waves))
        else:
            k, factor = source.directions.radial(waves)
        return source.density(np.where(k > 0, k, source.density.lowest)) * factor[:, None, None]

    def series(self, source: Source, terms: int, period: float) -> Waves:
        if -np.inf < source.density.slope(source.density.lowest) < -1e-6:
            raise InputError(
                "these data are correlated over so long a range that their spectrum has no finite value "
                "at the wavenumber 0, and they cannot be made periodic: use method='randomised' or 'exact'"
            )
        waves = self._lattice(terms) * 2 * np.pi / period
        weights = np.where(waves.any(axis=1), 2, 1) / period ** (self.dim - 1)
        return Waves(
            self._spectrum(source, waves) * weights[:, None, None], lambda p: self.response(p, waves)
        )

    def scattered(self, source: Source, k: Array, weights: Array, rng: np.random.Generator) -> Waves:
        rays, b, span = self._rays(source, rng.random(len(k)))
        weights = weights * 2 * span * (1 - b * k) * k ** (self.dim - 2) / (2 * np.pi) ** (self.dim - 1)
        return Waves(
            source.density(k) * weights[:, None, None], lambda p: self.response(p, k[:, None] * rays)
        )

    def eigenpairs(self, data: Data, modes: int, radial: bool, period: float) -> Eigenpairs:
        """Of the data made periodic, without the wave ξ = 0, which never decays."""
        step, gram, flat = 2 * np.pi / period, self._gram(), self.dim - 1

        def spectrum(waves: Array) -> Array:
            zero = np.zeros((len(waves), *gram.shape))
            return sum((s.mixed(self._spectrum(s, waves)) for s in data.sources), zero)

        def below(count: int) -> Candidates:
            waves = step * self._lattice(count)[1:]
            factors = root(spectrum(waves))
            values, vectors = np.linalg.eigh(factors.conj().swapaxes(1, 2) @ gram @ factors)
            values = (
                np.where(values > 1e-13 * values[:, -1:], values, 0) / np.linalg.norm(waves, axis=1)[:, None]
            )

            def functions(best: Array) -> Functions:
                wave, j, sine = np.unravel_index(best, (*values.shape, 2))
                scale = np.where(sine, -1j, 1) * np.sqrt(2 / period**flat / values[wave, j])
                amplitudes = np.einsum("wab,wb,w->wa", factors[wave], vectors[wave, :, j], scale)
                return lambda p: np.einsum("nwca,wa->nwc", self.response(p, waves[wave]), amplitudes).real

            return np.repeat(values, 2), functions

        def beyond(count: int) -> float:
            k, bound = step * count, 0.0
            for s in data.sources:
                area = 1 if s.directions is None else abs(np.linalg.det(s.directions.metric))
                bound += np.sum(s.loads**2) * s.density.peak(k / s.stretch[1]) / area
            return bound * np.linalg.norm(gram, 2) / k

        def split(count: int) -> float:
            """The sum of all eigenvalues, with the part that is smooth on the lattice as an integral."""

            def near(k: Array) -> Array:
                return erfc(12 * k / (step * count) - 6) / 2

            waves = step * self._lattice(count)[1:]
            k = np.linalg.norm(waves, axis=1)
            result = 2 * (near(k) / k) @ trace(gram @ spectrum(waves))
            for source in data.sources:
                k, weights = source.density.rule(0.0, 0.0, [flat - 2])
                t, shares = gauss(np.linspace(0, 1, 33))
                rays, b, span = self._rays(source, t)
                length = np.linalg.norm(rays, axis=1)
                far = ((1 - near(np.outer(k, length))) * (1 - np.outer(k, b)) / length) @ shares
                result += 2 * span / step**flat * far @ trace(gram @ source.mixed(weights[:, 0]))
            return float(result)

        most = 2**20 if flat == 1 else 2**10

        def total() -> float:
            if not all(source.density.converges(flat - 2) for source in data.sources):
                return np.inf
            count, previous = 64, split(32)
            while abs((result := split(count)) - previous) > 1e-9 * result:
                count, previous = 2 * count, result
                if count > most:
                    raise ConvergenceError(
                        "the sum of all eigenvalues did not converge: use a shorter period"
                    )
            return result

        values, functions = leading(modes, below, beyond, 4, most)
        return Eigenpairs(values, self.dim, functions, total)


@dataclass(frozen=True, eq=False)
class HalfPlaneTransfer(FlatTransfer):
    on: ClassVar[str] = "line"
    dim: ClassVar[int] = 2
    terms: Terms

    @property
    def size(self) -> int:
        return len(self.terms[0].matrix)

    def order(self, source: Source) -> int:
        return order_of(self.terms, source)

    def _polynomial(self, p: Array) -> dict[int, Array]:
        y = self.depth(p)
        return polynomial(self.terms, lambda term: y**term.rim)

    def response(self, p: Array, waves: Array) -> Array:
        k = waves[:, 0]
        wave = np.exp(np.outer(1j * p[:, 0] - self.depth(p), k))
        return np.sum(
            [(wave * k**j)[..., None, None] * a[:, None] for j, a in self._polynomial(p).items()], 0
        )

    def gradient(self) -> "HalfPlaneTransfer":
        def rule(t: Term) -> Iterator[tuple[Term, Array]]:
            yield t.changed(power=1), np.array([1j, -1])
            yield t.changed(t.rim, rim=-1), np.array([0, 1])

        return HalfPlaneTransfer(differentiated(self.terms, rule))

    def pair(self, other: Transfer, a: Source, b: Source, p: Array, q: Array) -> Array:
        assert isinstance(other, HalfPlaneTransfer)
        z = self.depth(p) + self.depth(q) - 1j * (p[:, 0] - q[:, 0])
        return sandwich(
            self._polynomial(p),
            lambda powers: a.mixed(a.density.moments(z, powers), b) / np.pi,
            other._polynomial(q),
        )

    def _rays(self, source: Source, t: Array) -> tuple[Array, Array, float]:
        return np.ones((len(t), 1)), 0 * t, 1.0

    def _gram(self) -> Array:
        pairs = ((s, t, s.rim + t.rim) for s in self.terms for t in self.terms)
        return np.sum(
            [s.matrix.conj().T @ t.matrix * factorial(n) / 2 ** (n + 1) for s, t, n in pairs], axis=0
        )


@dataclass(frozen=True)
class HalfSpaceTransfer(FlatTransfer):
    """Of Laplace's equation, T = e^{iξ·x − |ξ|z}, or with one `derivative` of its gradient."""

    on: ClassVar[str] = "plane"
    dim: ClassVar[int] = 3
    derivative: int = 0

    @property
    def size(self) -> int:
        return 3**self.derivative

    def order(self, source: Source) -> int:
        return self.derivative

    def gradient(self) -> "HalfSpaceTransfer":
        return HalfSpaceTransfer(derivative=1)

    def _symbol(self, waves: Array) -> Array:
        """The factor (waves, values) that the derivative brings down."""
        return (
            np.c_[1j * waves, -np.linalg.norm(waves, axis=1)] if self.derivative else np.ones((len(waves), 1))
        )

    def response(self, p: Array, waves: Array) -> Array:
        wave = np.exp(1j * p[:, :2] @ waves.T - np.outer(self.depth(p), np.linalg.norm(waves, axis=1)))
        return (wave[..., None] * self._symbol(waves))[..., None]

    def pair(self, other: Transfer, a: Source, b: Source, p: Array, q: Array) -> Array:
        assert isinstance(other, HalfSpaceTransfer)
        if other.derivative > self.derivative:
            return other.pair(self, b, a, q, p).swapaxes(1, 2)
        depth, lag = self.depth(p) + self.depth(q), p[:, :2] - q[:, :2]
        if a.directions is not None:
            return self._by_rays(other, a.density, a.directions, depth, lag) * a.mixed(np.ones((1, 1)), b)

        def sums(*terms: tuple[int, int]) -> Array:
            return a.mixed(a.density.bessel_moments(depth, np.linalg.norm(lag, axis=1), terms), b).swapaxes(
                0, 1
            )

        # These are derivatives of J_0(ξ·|lag|), by ∇Λ_m = −ξ²·lag·Λ_{m+1}/(2m + 2).
        column, row = lag[:, :, None], lag[:, None, :]
        if not self.derivative:
            return sums((0, 0))[0]
        if not other.derivative:
            level, vertical = sums((2, 1), (1, 0))
            return np.block([[-level * column / 2], [-vertical]])
        level, bend, mixed, vertical = sums((2, 1), (4, 2), (3, 1), (2, 0))
        return np.block(
            [
                [level * np.eye(2) / 2 - bend * column * row / 8, mixed * column / 2],
                [-mixed * row / 2, vertical],
            ]
        )

    def _by_rays(
        self, other: "HalfSpaceTransfer", density: Density, directions: Directions, depth: Array, lag: Array
    ) -> Array:
        """Where direction matters, the covariance is the mean of a half-plane's over all directions."""
        power = 1 + self.derivative + other.derivative
        result = np.full((len(depth), self.size, other.size), np.inf)
        active = np.arange(len(depth))
        for count in (2**j for j in range(4, 15)):
            t, weights = directions.rule(count)
            rays, b = directions.rays(t)
            symbols = self._symbol(rays)[:, :, None] * other._symbol(rays).conj()[:, None, :]
            symbols = symbols * (weights * directions.span / (2 * np.pi**2))[:, None, None]
            settled = np.zeros(len(active), bool)
            for part in chunks(len(active), len(t), 2**19):
                rows = active[part]
                z = np.outer(depth[rows], np.linalg.norm(rays, axis=1)) - 1j * lag[rows] @ rays.T
                moments = _crowded_moments(density, z.ravel(), power, 1 + directions.square)
                along = moments[0].reshape(z.shape) - b * moments[-1].reshape(z.shape)
                values = np.tensordot(along, symbols, 1).real
                change = np.abs(values - result[rows]).max(axis=(1, 2))
                settled[part] = change <= 1e-9 * np.abs(along) @ np.abs(symbols).max(axis=(1, 2))
                result[rows] = values
            if not len(active := active[~settled]):
                return result
        raise ConvergenceError(
            f"for anisotropic data, {len(t)} directions do not resolve points at the lag "
            f"{lag[active[0]].tolist()} whose heights add up to {depth[active[0]]:.3g}: "
            "ask farther from the boundary, or at smaller lags"
        )

    def _rays(self, source: Source, t: Array) -> tuple[Array, Array, float]:
        directions = source.directions or _ISOTROPIC
        return *directions.rays(t), directions.span

    def _gram(self) -> Array:
        return np.array([[0.5]])


def _crowded_moments(density: Density, z: Array, power: int, count: int) -> Array:
    """The moments of `count` powers from `power` on, as (count, z), for very many z.

    They are analytic for Re z > 0, with the higher moments as derivatives: neighbours share a Taylor series.
    """
    result = np.zeros((count, len(z)), complex)
    shared, degree = (z.real > 1e-6) & (np.abs(z) < 1e6 * z.real), 12
    result[:, ~shared] = density.moments(z[~shared], range(power, power + count))[..., 0, 0].T
    z = z[shared]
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
