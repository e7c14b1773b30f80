"""The spectrum of each kind of stationary data on a line, plane, hyperplane, circle or sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ive, kv, poch

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.hyperplane import HyperplaneDensity, sphere_area
from sgfem.analytic.boundary_data.kernel_transform import KernelTransform, Profile, profile_of
from sgfem.errors import InputError
from sgfem.fields.covariance import formulas
from sgfem.fields.covariance.formulas import Scaled
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.covariance.spectrum import ROUND, Spectrum
from sgfem.fields.gaussian import GaussianField, WhiteNoise


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """How a spectrum on the plane depends on direction: S(M·s)·|det M| = density(|s|), with M the `metric`.

    For a `square` one |s| is the larger of |s_1| and |s_2|, and there is a factor of 1 minus the smaller.
    """

    metric: Array
    square: bool = False

    @property
    def area(self) -> float:
        """|det M|, the area of the wave vectors that a unit area of s stands for."""
        return abs(np.linalg.det(self.metric))

    @property
    def span(self) -> float:
        """The factor in ds_1·ds_2 = span·|s|·d|s|·dt, for the t of `rays`."""
        return 4.0 if self.square else np.pi

    def rays(self, t: Array) -> tuple[Array, Array]:
        """Return wave vectors with |s| = 1, and the b of their factor 1 − b·|s|.

        They go half-way round the origin as t goes from 0 to 1.
        """
        if not self.square:
            return np.c_[np.cos(np.pi * t), np.sin(np.pi * t)] @ self.metric.T, 0 * t
        s = np.c_[np.minimum(1, 3 - 4 * t), np.minimum(4 * t - 1, 1)]
        return s @ self.metric.T, np.abs(s).min(axis=1)

    def rule(self, count: int) -> tuple[Array, Array]:
        """Return nodes t and weights that refine with `count`. A square has kinks at corners and axes."""
        if self.square:
            return gauss(np.linspace(0, 1, count // 4 + 1))
        return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)

    def radial(self, waves: Array) -> tuple[Array, Array]:
        """Return |s| for the wave vectors, and the factor that turns density(|s|) into S."""
        s = np.abs(np.linalg.solve(self.metric, waves.T))
        if self.square:
            return s.max(axis=0), (1 - s.min(axis=0)).clip(0) / self.area
        return np.linalg.norm(s, axis=0), np.full(len(waves), 1 / self.area)

    @cached_property
    def stretch(self) -> tuple[float, float]:
        """The least and the greatest |M·s|/|s|."""
        most, least = np.linalg.svd(self.metric, compute_uv=False)
        return float(least), float(most * np.sqrt(2 if self.square else 1))


Spectral = tuple[Density, Anisotropy | None]


def _kind(dim: int) -> type[Density]:
    """Return the class of a spectrum on a boundary of this dimension."""
    return HyperplaneDensity if dim > 2 else Density


def spectrum_of(data: WhiteNoise | GaussianField, on: str, dim: int, radius: float) -> Spectral | None:
    """Return the spectrum of one channel of the data, or of all if it is a matrix; None if it is 0.

    The boundary has `dim` dimensions. White noise must have a constant intensity.
    """
    if isinstance(data, WhiteNoise):
        assert isinstance(data.intensity, float)
        level = data.intensity / radius**dim
        return (_kind(dim)(lambda k: np.full(len(k), level), dim, 1.0, on in ROUND), None) if level else None
    kernel = data.latent
    if isinstance(kernel, Spectrum):
        if on == "hyperplane":
            raise InputError(
                "in more than three dimensions the data cannot be given by a spectrum: give a kernel"
            )
        if kernel.on != on:
            raise InputError(f"the spectrum is given on a {kernel.on}, but this boundary needs on={on!r}")
        return kernel.density, None
    if kernel.channels > 1:
        raise InputError("a closed form takes correlated channels by `components` or by a matrix spectrum")
    if isinstance(kernel, Scaled):
        if kernel.variance == 0:
            return None
        if known := _by_formula(kernel, on, dim, radius):
            return known
    return _by_quadrature(kernel, on, dim, radius)


def _by_quadrature(kernel: Kernel, on: str, dim: int, radius: float) -> Spectral | None:
    """Transform any stationary kernel numerically, and refuse it if its spectrum is negative."""
    profile, length, metric = profile_of(kernel, on, dim, radius)
    if profile(np.zeros(1))[0] == 0:
        return None
    tail = _matern_tail(kernel, dim, radius) if on in ROUND else None
    transform = KernelTransform(profile, on, dim, length, tail)
    density = _kind(dim)(transform, dim, 1 / length, on in ROUND, noise=transform.noise)
    k = density.scale * np.geomspace(1 / 16, 16, 257)
    k = np.r_[np.arange(16.0), np.round(k)] if on in ROUND else k
    values = density(k)[:, 0, 0]
    if values.min() < -1e-9 * values.max():
        raise InputError(
            f"the kernel is no covariance on a {on}: its spectrum is negative at the wavenumber "
            f"{k[values.argmin()]:.3g}. Use a positive definite kernel"
        )
    return density, None if metric is None else Anisotropy(metric)


def _by_formula(kernel: Scaled, on: str, dim: int, radius: float) -> Spectral | None:
    """Return the spectrum of a built-in kernel, if it has a formula on this boundary."""
    if on not in ROUND:
        steps = kernel.scaled(np.eye(dim, dim + 1))  # of a unit along each axis of the boundary
        sizes = np.linalg.norm(steps, axis=1, keepdims=True)
        if not sizes.all() or np.linalg.matrix_rank(steps / sizes, tol=1e-12) < dim:
            raise InputError(
                f"{kernel} is constant along this boundary in some direction: use finite lengths"
            )
    elif np.isinf(kernel.scales(dim + 1)).all():  # a random constant has only the mode 0
        level = kernel.variance * sphere_area(dim + 1)
        return Density(lambda k: level * (k == 0), dim, 1.0, discrete=True), None
    if kernel.axes is not None or kernel.separable:
        return None
    v = kernel.variance
    lengths = kernel.scales(dim + 1)[: dim + 1 if on in ROUND else dim]
    if on in ROUND:
        b = (radius / lengths[0]) ** 2
        formula = _round_formula(type(kernel), dim, b) if np.all(lengths == lengths[0]) else None
        if formula is None:
            return None
        return Density(lambda k: v * formula(k), dim, max(1.0, np.sqrt(b)), discrete=True), None
    if type(kernel) is formulas.SincSquared and dim == 2:
        tent = Density(lambda s: v * (2 * np.pi) ** 2 * (1 - s).clip(0), dim, 0.5)
        return tent, Anisotropy(np.diag(np.pi / lengths), square=True)
    unit = _flat_formula(kernel, dim)
    if unit is None:
        return None
    if np.ptp(lengths) > 0:
        return Density(lambda s: v * unit(s), dim, 1.0), Anisotropy(np.diag(1 / lengths))
    length = lengths[0]
    return _kind(dim)(lambda k: v * length**dim * unit(k * length), dim, 1 / length), None


def _flat_formula(kernel: Scaled, dim: int) -> Profile | None:
    """The spectrum for unit variance and length."""
    kind = type(kernel)
    if kind is formulas.SquaredExponential:
        return lambda t: (2 * np.pi) ** (dim / 2) * np.exp(-t * t / 2)
    if kind is formulas.Cauchy:
        return lambda t: np.pi * np.exp(-t) if dim == 1 else _cauchy(dim, t)
    if kind is formulas.SincSquared and dim == 1:
        return lambda t: 2 * (1 - t / np.pi).clip(0)
    if kind in (formulas.Exponential, formulas.Matern):
        nu = getattr(kernel, "nu", 0.5)
        level = (2 * np.pi / nu) ** (dim / 2) * poch(nu, dim / 2)
        return lambda t: level * (1 + t * t / (2 * nu)) ** (-nu - dim / 2)
    return None


def _cauchy(dim: int, t: Array) -> Array:
    """The spectrum of 1/(1 + d²). The Bessel routine gives up far beyond where it is 0."""
    return np.asarray((2 * np.pi) ** (dim / 2) * t ** (1 - dim / 2) * kv(dim / 2 - 1, np.minimum(t, 1e4)))


def _round_formula(kind: type, dim: int, b: float) -> Profile | None:
    """The spectrum for unit variance and b = (radius/length)²."""
    # For larger b, quadrature is more accurate than the Bessel routine.
    if kind is formulas.SquaredExponential and b < 1e3:
        level = 2 * np.pi * (2 * np.pi / b) ** ((dim - 1) / 2)
        return lambda k: level * ive(np.minimum(k, 2e3) + (dim - 1) / 2, b)
    if kind is formulas.Cauchy and dim == 1:
        rate = 2 * np.arcsinh(0.5 / np.sqrt(b))
        return lambda k: 2 * np.pi * np.exp(-rate * k) / np.sqrt(1 + 4 * b)
    return None


def _matern_tail(kernel: Kernel, dim: int, radius: float) -> Profile | None:
    """Return a formula for the high modes of a Matérn kernel on a circle or sphere; None for other kernels.

    They feel little curvature: S_k = S − (λ·S)‴/24 + O(S/λ⁴), with the flat S at λ = k or k + ½.
    """
    if not isinstance(kernel, Scaled) or type(kernel) not in (formulas.Exponential, formulas.Matern):
        return None
    nu = getattr(kernel, "nu", 0.5)
    length = kernel.scales(dim + 1)[0] / radius
    flat = _flat_formula(kernel, dim)
    assert flat is not None
    a = nu + dim / 2

    def tail(k: Array) -> Array:
        lam = k + (dim - 1) / 2
        total = 2 * nu / length**2 + lam**2
        r = lam**2 / total
        correction = a * (1 / 4 - (a + 1) * r + (a + 1) * (a + 2) * r * r / 3) / total
        return kernel.variance * length**dim * flat(lam * length) * (1 + correction)

    return tail
