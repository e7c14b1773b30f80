"""The spectrum of each kind of data on a line, plane, circle or sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ive, k0, poch

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.transforms import Profile, transformed
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import (
    Cauchy,
    Exponential,
    Kernel,
    Matern,
    Scaled,
    SincSquared,
    SquaredExponential,
    Stationary,
)
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.covariance.spectrum import BOUNDARIES, ROUND, Spectrum
from sgfem.fields.gaussian import GaussianField, WhiteNoise

NUMERICALLY = "solve the problem on a mesh with sgfem.solve"


@dataclass(frozen=True, eq=False)
class Directions:
    """How a spectrum on the plane depends on direction: S(M·s)·|det M| = density(|s|), with M the `metric`.

    For a `square` one |s| is the larger of |s_1| and |s_2|, and there is a factor of 1 minus the smaller.
    """

    metric: Array
    square: bool = False

    @property
    def span(self) -> float:
        """ds_1·ds_2 = span·|s|·d|s|·dt, for the t of `rays`."""
        return 4.0 if self.square else np.pi

    def rays(self, t: Array) -> tuple[Array, Array]:
        """Wave vectors with |s| = 1, half-way round for 0 ≤ t ≤ 1, and the b of their factor 1 − b·|s|."""
        if not self.square:
            return np.c_[np.cos(np.pi * t), np.sin(np.pi * t)] @ self.metric.T, 0 * t
        s = np.c_[np.minimum(1, 3 - 4 * t), np.minimum(4 * t - 1, 1)]
        return s @ self.metric.T, np.abs(s).min(axis=1)

    def rule(self, count: int) -> tuple[Array, Array]:
        """Nodes t and weights that refine with `count`. A square has kinks at its corners and on the axes."""
        if self.square:
            return gauss(np.linspace(0, 1, count // 4 + 1))
        return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)

    def radial(self, waves: Array) -> tuple[Array, Array]:
        """|s| for wave vectors, and the factor that turns density(|s|) into S."""
        s, area = np.abs(np.linalg.solve(self.metric, waves.T)), abs(np.linalg.det(self.metric))
        if self.square:
            return s.max(axis=0), (1 - s.min(axis=0)).clip(0) / area
        return np.linalg.norm(s, axis=0), np.full(len(waves), 1 / area)

    @cached_property
    def stretch(self) -> tuple[float, float]:
        """The least and the greatest |M·s|/|s|."""
        most, least = np.linalg.svd(self.metric, compute_uv=False)
        return float(least), float(most * np.sqrt(1 + self.square))


Spectral = tuple[Density, Directions | None]


def spectrum_of(data: WhiteNoise | GaussianField, on: str, radius: float) -> Spectral | None:
    """The spectrum of one channel of the data, or of all if it is a matrix. None if they do not vary."""
    dim = BOUNDARIES[on]
    if isinstance(data, WhiteNoise):
        if not isinstance(data.intensity, float):
            raise InputError(f"a closed form needs white noise of constant intensity: {NUMERICALLY}")
        level = data.intensity / radius**dim
        return (Density(lambda k: np.full(len(k), level), dim, 1.0, on in ROUND), None) if level else None
    kernel = data.covariance
    if isinstance(kernel, Spectrum):
        if kernel.on != on:
            raise InputError(f"the spectrum is given on a {kernel.on}, but this boundary needs on={on!r}")
        return kernel.density, None
    if kernel.channels > 1:
        raise InputError("a closed form takes correlated channels by `components` or by a matrix spectrum")
    if isinstance(kernel, Scaled) and kernel.variance == 0:
        return None
    if isinstance(kernel, Scaled) and (known := _known(kernel, on, radius)):
        return known
    profile, length, directions = _on_round(kernel, dim, radius) if on in ROUND else _on_flat(kernel, dim)
    if profile(np.zeros(1))[0] == 0:
        return None
    density = transformed(profile, on, length, _matern_tail(kernel, dim, radius) if on in ROUND else None)
    k = density.scale * np.geomspace(1 / 16, 16, 257)
    k = np.r_[np.arange(16.0), np.round(k)] if on in ROUND else k
    values = density(k)[:, 0, 0]
    if values.min() < -1e-9 * values.max():
        raise InputError(
            f"the kernel is no covariance on a {on}: its spectrum is negative at the wavenumber "
            f"{k[values.argmin()]:.3g}. Use a positive definite kernel"
        )
    return density, directions


def _known(kernel: Scaled, on: str, radius: float) -> Spectral | None:
    """The spectra that have a formula."""
    dim, v, kind = BOUNDARIES[on], kernel.variance, type(kernel)
    lengths = kernel.scales(dim + 1)[: dim + (on in ROUND)]
    if not np.isfinite(lengths).all():
        raise InputError(f"{kernel} is constant along this boundary in some direction: use finite lengths")
    if on in ROUND:
        b = (radius / lengths[0]) ** 2
        formula = _round_formula(kind, dim, b) if np.ptp(lengths) == 0 else None
        if formula is None:
            return None
        return Density(lambda k: v * formula(k), dim, max(1.0, np.sqrt(b)), discrete=True), None
    if kind is SincSquared and dim == 2:
        tent = Density(lambda s: v * (2 * np.pi) ** 2 * (1 - s).clip(0), dim, 0.5)
        return tent, Directions(np.diag(np.pi / lengths), square=True)
    if (unit := _flat_formula(kernel, dim)) is None:
        return None
    length, directions = (
        (lengths[0], None) if np.ptp(lengths) == 0 else (1.0, Directions(np.diag(1 / lengths)))
    )
    return Density(lambda k: v * length**dim * unit(k * length), dim, 1 / length), directions


def _flat_formula(kernel: Scaled, dim: int) -> Profile | None:
    """The spectrum for unit variance and length."""
    kind = type(kernel)
    if kind is SquaredExponential:
        return lambda t: (2 * np.pi) ** (dim / 2) * np.exp(-t * t / 2)
    if kind is Cauchy:
        return lambda t: np.pi * np.exp(-t) if dim == 1 else 2 * np.pi * k0(t)
    if kind is SincSquared:
        return lambda t: 2 * (1 - t / np.pi).clip(0)
    if kind in (Exponential, Matern):
        nu = getattr(kernel, "nu", 0.5)
        level = (2 * np.pi / nu) ** (dim / 2) * poch(nu, dim / 2)
        return lambda t: level * (1 + t * t / (2 * nu)) ** (-nu - dim / 2)
    return None


def _round_formula(kind: type, dim: int, b: float) -> Profile | None:
    """The spectrum for unit variance and b = (radius/length)²."""
    if kind is SquaredExponential and b < 1e3:  # beyond, quadrature is more accurate than the Bessel routine
        level = 2 * np.pi * (2 * np.pi / b) ** ((dim - 1) / 2)
        return lambda k: level * ive(np.minimum(k, 2e3) + (dim - 1) / 2, b)
    if kind is Cauchy and dim == 1:
        rate = 2 * np.arcsinh(0.5 / np.sqrt(b))
        return lambda k: 2 * np.pi * np.exp(-rate * k) / np.sqrt(1 + 4 * b)
    return None


def _matern_tail(kernel: Kernel, dim: int, radius: float) -> Profile | None:
    """High modes feel little curvature: S_k = S − (λ·S)‴/24 + O(S/λ⁴), with the flat S at λ = k or k + ½."""
    if not isinstance(kernel, Scaled) or type(kernel) not in (Exponential, Matern):
        return None
    nu, length, flat = (
        getattr(kernel, "nu", 0.5),
        kernel.scales(dim + 1)[0] / radius,
        _flat_formula(kernel, dim),
    )
    assert flat is not None
    a = nu + dim / 2

    def tail(k: Array) -> Array:
        lam = k + (dim - 1) / 2
        total = 2 * nu / length**2 + lam**2
        r = lam**2 / total
        correction = a * (1 / 4 - (a + 1) * r + (a + 1) * (a + 2) * r * r / 3) / total
        return kernel.variance * length**dim * flat(lam * length) * (1 + correction)

    return tail


def _between(kernel: Kernel, origin: Array, lags: Array) -> Array:
    """The covariance between a point and others that are given by their lags from it."""
    if isinstance(kernel, Stationary):
        return checks.finite("the values of the kernel", kernel.at_lags(lags))
    return kernel.matrix(origin[None], origin + lags)[0]


def _half_width(profile: Profile, limit: float) -> float | None:
    """The first distance at which a covariance is half the variance."""
    variance, t = profile(np.zeros(1))[0], 2.0**-60
    while variance > 0 and t < limit:
        if profile(np.array([t]))[0] < variance / 2:
            if t == 2.0**-60:
                raise InputError("the kernel jumps at the distance 0: for uncorrelated data use WhiteNoise")
            return brentq(lambda d: profile(np.array([d]))[0] - variance / 2, t / 2, t, xtol=t * 1e-16)
        t *= 2
    return None


def _agree(values: Array, expected: Array, variance: float, tolerance: float = 1e-7) -> bool:
    return bool(np.abs(values - expected).max() <= tolerance * abs(variance))


_LAGS = np.array([0.11, 0.37, 0.83, 1.4, 2.9])


def _on_round(kernel: Kernel, dim: int, radius: float) -> tuple[Profile, float, None]:
    """The covariance as a function of the angle, if it is one, and a typical angle."""

    def along(frame: Array) -> Profile:
        pole, tangent = radius * frame.T[:2]
        return lambda t: _between(
            kernel, pole, np.outer(np.sin(t), tangent) - np.outer(2 * np.sin(t / 2) ** 2, pole)
        )

    profile = along(np.eye(dim + 1))
    length = min(_half_width(profile, np.pi) or 1.0, 1.0)
    t, variance = np.r_[length * _LAGS, _LAGS], profile(np.zeros(1))[0]
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((32, dim + 1, dim + 1)))[0]
    if not all(_agree(along(f)(t), profile(t), variance, 1e-8 + 1e-14 / length) for f in [*frames, *-frames]):
        raise InputError(
            f"the kernel is not stationary on the {ROUND[dim - 1]}: a closed form needs a covariance that "
            f"depends only on the angle between two points. Use an isotropic kernel, or {NUMERICALLY}"
        )
    return profile, length, None


def _on_flat(kernel: Kernel, dim: int) -> tuple[Profile, float, Directions | None]:
    """The covariance as a function of one distance, a typical distance, and how directions differ."""
    axes = np.eye(dim + 1)[:dim]

    def along(direction: Array, origin: Array | None = None) -> Profile:
        start = np.zeros(dim + 1) if origin is None else origin @ axes
        return lambda t: _between(kernel, start, np.outer(t, direction @ axes))

    rays = np.array([[1.0]] if dim == 1 else [[1.0, 0.0], [0.0, 1.0], [np.sqrt(0.5), np.sqrt(0.5)]])
    widths = [_half_width(along(ray), 2.0**80) for ray in rays]
    length, variance = widths[0] or 1.0, along(rays[0])(np.zeros(1))[0]
    rng = np.random.default_rng(0)
    for shift in np.geomspace(0.1, 3e3, 32):
        ray, origin = rng.standard_normal((2, dim))
        t = length * _LAGS / np.linalg.norm(ray)
        if not _agree(along(ray, shift * length * origin)(t), along(ray)(t), variance):
            raise InputError(
                "the kernel is not stationary: a closed form needs a covariance that depends only on the lag "
                f"between two points of the boundary. Use such a kernel, or {NUMERICALLY}"
            )
    if variance == 0:
        return along(rays[0]), length, None
    profile, directions = along(rays[0]), None
    if None in widths or not _decays(profile, length):
        raise InputError(
            "the kernel does not fall to 0 far away along the boundary, so it has no spectral density. "
            "Take away its constant or periodic part; a random constant just adds to the solution"
        )
    if dim == 2:
        xx, yy, diagonal = np.array(widths, dtype=float) ** -2
        form = np.array([[xx, diagonal - (xx + yy) / 2], [diagonal - (xx + yy) / 2, yy]])
        lags = rng.standard_normal((64, 2)) * np.array(widths[:2])
        distances = length * np.sqrt(np.abs(np.einsum("ni,ij,nj->n", lags, form, lags)))
        values = _between(kernel, np.zeros(3), lags @ axes)
        if np.linalg.det(form) <= 0 or not _agree(values, profile(distances), variance, 1e-9):
            raise InputError(
                "the contours of the kernel on the plane are neither circles nor similar ellipses, "
                f"so there is no closed form: {NUMERICALLY}"
            )
        if not np.allclose(form / xx, np.eye(2), rtol=0, atol=1e-11):
            return along(length * rays[0]), 1.0, Directions(np.linalg.cholesky(form))
    return profile, length, directions


def _decays(profile: Profile, length: float) -> bool:
    variance, sizes = profile(np.zeros(1))[0], []
    for j in range(0, 48, 2):
        sizes.append(np.abs(profile(length * 2.0**j * np.linspace(1, 4, 64))).max())
        if sizes[-1] <= 1e-40 * variance:
            return True
    return bool(sizes[-1] < 0.99 * sizes[-4])
