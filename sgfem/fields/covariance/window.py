"""Windows: W(x) is white noise tested against φ(· − x), so that its covariance g is φ's autocorrelation.

With ĝ(k) = ∫g(x)·exp(−ik·x) dx, a window exists if and only if ĝ ≥ 0, and φ̂ = √ĝ gives the symmetric one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, special
from scipy.interpolate import make_interp_spline

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError, warn
from sgfem.fields.covariance.kernels import Directional, Kernel, Stationary, on_lattice
from sgfem.fields.covariance.octaves import gauss

# Tables over wavenumbers and distances, in correlation lengths.
_WAVENUMBERS = np.geomspace(1e-9, 1e9, 1441)
_DISTANCES = np.geomspace(1e-7, 1e6, 1041)
_SAMPLES = {1: 2**18, 2: 600, 3: 80}  # of a user's window, along each axis

# Shares of the variance.
_NEGATIVE = 1e-8  # a spectrum with more below 0, beyond ten times its error, is refused
_UNCERTAIN, _UNCERTAIN_SAMPLES = 1e-4, 2e-3  # larger errors of a spectrum or a user's window are warned of
_NEGLIGIBLE = 1e-9  # of the largest φ²·r^dim, below which a user's window has ended


class Window(ABC):
    """A window φ, whose autocorrelation is the covariance g of W, as `LognormalField.window` returns it.

    The field is W(x) = ∫φ(y − x) dB(y) for white noise dB, so that g(x) = ∫φ(y)·φ(y + x) dy.

    Attributes
    ----------
    dim : int
        The dimension of space. One kernel has another window in each.
    covariance : kernel
        The kernel g, which is the autocorrelation of the window.

    Examples
    --------
    >>> import sgfem as sg
    >>> window = sg.LognormalField(sg.Exponential(1.0, 0.5)).window(dim=1)
    >>> window([0.7]).round(4)  # (2/π)·K₀(1.4)
    array([0.1551])
    >>> window.spectrum([0.0, 2.0]).round(4)
    array([1. , 0.5])
    """

    dim: int
    covariance: Stationary

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate φ. The window of a rough kernel is infinite at 0.

        Parameters
        ----------
        points : (n, dim) array
            Positions relative to the centre of the window.

        Returns
        -------
        (n,) array
        """
        return self.values(checks.as_points(points, self.dim))

    @abstractmethod
    def values(self, points: Array) -> Array:
        """Return what a call does, for a float array (n, dim) that is already checked."""

    @abstractmethod
    def spectrum(self, wavevectors: ArrayLike) -> Array:
        """Evaluate ĝ(k) = ∫g(x)·exp(−ik·x) dx = |φ̂(k)|².

        Parameters
        ----------
        wavevectors : (n, dim) array
            The k, in radians per unit length.

        Returns
        -------
        (n,) array
            It is infinite at k = 0 if the correlation has no finite integral.
        """


@dataclass(frozen=True, eq=False)
class RadialWindow(Window):
    """The window with φ̂ = √ĝ, of a kernel that depends on the scaled distance alone."""

    dim: int
    covariance: Stationary

    def __post_init__(self) -> None:
        scales = self.covariance.scales(self.dim)
        lags = np.random.default_rng(0).uniform(-1, 1, (16, self.dim))
        along_axis = self.covariance.profile(np.linalg.norm(lags, axis=1))
        finite = np.isfinite(scales).all()
        if not (finite and np.allclose(self.covariance.at_lags(lags * scales), along_axis, 1e-9, 0)):
            raise InputError(
                "a window is found only for a kernel of the distance, with finite lengths along the axes. "
                "The default Karhunen-Loève basis needs no window."
            )
        # Each tabulated wavenumber stands for a shell of this volume, so that the sums are variances.
        shells = _WAVENUMBERS**self.dim * np.log(_WAVENUMBERS[1] / _WAVENUMBERS[0])
        values, doubts = self._spectrum_table
        total = values.clip(0) @ shells
        negative = np.where(values < -10 * doubts, -values, 0.0) @ shells
        if negative > _NEGATIVE * total:
            raise InputError(
                f"the covariance of W is not admissible in {self.dim}D, so it has no window: its spectrum is "
                f"negative near the wavenumber {_WAVENUMBERS[values.argmin()] / scales[0]:.3g}, by "
                f"{100 * negative / total:.2g} % of the variance. Take a rougher kernel or less variance."
            )
        doubt = doubts[values != 0] @ shells[values != 0]
        if doubt > _UNCERTAIN * total:
            warn(
                f"the window is uncertain by {100 * doubt / total:.2g} % of the variance, because the kernel "
                "oscillates or has kinks. The default Karhunen-Loève basis needs no window."
            )

    def values(self, points: Array) -> Array:
        """Interpolate φ at the checked points (n, dim) from its table, as (n,)."""
        scales = self.covariance.scales(self.dim)
        d = np.linalg.norm(points / scales, axis=1)
        values = self._profile(np.log(d.clip(_DISTANCES[0], _DISTANCES[-1])))
        peak, beside = self._profile(np.log([_DISTANCES[0], 10 * _DISTANCES[0]]))
        if peak - beside > 1e-3 * peak:  # still rising: the window of a rough kernel is unbounded
            values[d == 0] = np.inf
        return np.where(d <= _DISTANCES[-1], values, 0.0) / np.sqrt(scales.prod())

    def spectrum(self, wavevectors: ArrayLike) -> Array:
        """Return ĝ(k) = ∫g(x)·exp(−ik·x) dx at the wavevectors (n, dim), as (n,)."""
        scales = self.covariance.scales(self.dim)
        k = np.linalg.norm(checks.as_points(wavevectors, self.dim) * scales, axis=1)
        values = _transform(self.covariance.profile, k.clip(1e-9), self.dim)[0]
        before = _transform(self.covariance.profile, k.clip(1e-8), self.dim)[0]
        # With an infinite correlation length the spectrum is unbounded at 0.
        return scales.prod() * np.where((k == 0) & (values > 1.001 * before), np.inf, values)

    @cached_property
    def _spectrum_table(self) -> tuple[Array, Array]:
        """The table of ĝ with its rounding noise set to 0, and its error, judged by a second rule."""
        values, noise = _transform(self.covariance.profile, _WAVENUMBERS, self.dim)
        others, _ = _transform(self.covariance.profile, _WAVENUMBERS, self.dim, reach=190)
        doubts = ndimage.maximum_filter1d(np.abs(values - others), 9)
        return np.where(np.abs(values) > noise, values, 0.0), doubts

    @cached_property
    def _profile(self) -> Function:
        """The window as a spline in the logarithm of the scaled distance."""
        spline = make_interp_spline(np.log(_WAVENUMBERS), np.sqrt(self._spectrum_table[0].clip(0)), k=5)

        def root(k: Array) -> Array:
            return spline(np.log(k.clip(_WAVENUMBERS[0], _WAVENUMBERS[-1]))) * (k <= _WAVENUMBERS[-1])

        values = _transform(root, _DISTANCES, self.dim)[0] / (2 * np.pi) ** self.dim
        return make_interp_spline(np.log(_DISTANCES), values, k=5)


def _transform(f: Function, k: Array, dim: int, reach: int = 150) -> tuple[Array, Array]:
    """Return the Fourier transform of a radial function at the radii k > 0, and its rounding error."""
    t, weights = _oscillatory_rule(dim, reach)
    blocks = (f(t / k[part, None]) for part in chunks(len(k), 1, 128))
    sums = np.hstack([[values @ weights, 2e-15 * np.abs(values) @ np.abs(weights)] for values in blocks])
    return sums[0] / k**dim, sums[1] / k**dim


@cache
def _oscillatory_rule(dim: int, reach: int) -> tuple[Array, Array]:
    """Return a rule in t = k·r that serves all k, since its panels shrink geometrically towards 0.

    It fades out smoothly over some twenty periods. That changes the integral of a smooth function by
    rounding only, however slowly the function decays.
    """
    t, weights = gauss(np.r_[0, np.geomspace(1e-19, 4, reach // 2), np.arange(7, reach, 3)], 12)
    wave = {1: 2 * np.cos(t), 2: 2 * np.pi * t * special.j0(t), 3: 4 * np.pi * t * np.sin(t)}[dim]
    return t, weights * wave * special.erfc(12 * (t / reach - 0.5)) / 2


@dataclass(frozen=True, eq=False)
class GivenWindow(Window):
    """A user's window, sampled on the box where it is not negligible.

    Attributes
    ----------
    function : function of position
        The window φ, centred near the origin.
    samples : array with dim axes
        The values at the centres of the box's cells.
    """

    dim: int
    function: Function
    samples: Array = field(init=False, repr=False)
    covariance: Stationary = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", on_lattice(self.values, self._axes(_SAMPLES[self.dim])))
        object.__setattr__(self, "covariance", self._autocorrelation())
        coarse = on_lattice(self.values, self._axes(2 * (_SAMPLES[self.dim] // 3)))
        change = abs(np.square(coarse).mean() / np.square(self.samples).mean() - 1)
        if change > _UNCERTAIN_SAMPLES:
            warn(
                f"the variance of this window is uncertain by about {100 * change:.2g} %, because it has "
                "jumps or a sharp peak. If its covariance is known, give that instead."
            )

    def values(self, points: Array) -> Array:
        """Evaluate the user's function at the checked points (n, dim), as (n,)."""
        return checks.values_at("the window", self.function, points)

    def spectrum(self, wavevectors: ArrayLike) -> Array:
        """Return |φ̂|² at the wavevectors (n, dim), as (n,). It is 0 for waves too short for the samples."""
        axes, result = self._axes(_SAMPLES[self.dim]), []
        for k in checks.as_points(wavevectors, self.dim):
            transform = self.samples
            for x, component in zip(axes[::-1], k[::-1], strict=True):
                step = x[1] - x[0]  # waves shorter than two steps are not in the samples
                transform = transform @ np.exp(-1j * component * x) * step * (abs(component) * step < np.pi)
            result.append(abs(transform) ** 2)
        return np.array(result)

    def _autocorrelation(self) -> Stationary:
        """Return the kernel g, interpolated from the autocorrelation of the samples."""
        count = len(self.samples)
        steps, periods = 2 * self.reach / count, (2 * count,) * self.dim
        power = np.abs(fft.rfftn(self.samples, periods)) ** 2
        table = fft.fftshift(fft.irfftn(power, periods)) * steps.prod()
        # The distance along each axis at which the correlation has fallen to ½.
        lines = (np.moveaxis(table, axis, -1)[(count,) * (self.dim - 1)][count:] for axis in range(self.dim))
        lengths = steps * [np.argmax(line < line[0] / 2) for line in lines]
        return Autocorrelation(self, steps, lengths, ndimage.spline_filter(table))

    def _axes(self, count: int) -> list[Array]:
        """Return the centres of `count` cells along each axis of the box."""
        return [reach * (2 * np.arange(count) + 1 - count) / count for reach in self.reach]

    @cached_property
    def reach(self) -> Array:
        """Half the sides of the box outside which φ² has no weight, whatever the unit of length.

        The window is probed along rays, over 24 decades of the radius.
        """
        directions = np.random.default_rng(0).standard_normal((2 * 16 ** (self.dim - 1), self.dim))
        directions = np.r_[directions, np.eye(self.dim), -np.eye(self.dim)]
        radii = np.geomspace(1e-12, 1e12, 1201)
        points = radii[:, None, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        with np.errstate(over="ignore", under="ignore"):
            values = self.values(points.reshape(-1, self.dim)).reshape(points.shape[:2])
        weight = values**2 * radii[:, None] ** self.dim
        threshold = _NEGLIGIBLE * weight.max()
        matters = weight > threshold
        if not matters.any():
            raise InputError("the window is zero wherever it was tried: centre it on the origin")
        in_bulk = (weight > 0.1 * weight.max()).any(axis=1)
        long_tail = radii[matters.any(axis=1)][-1] > 1e3 * radii[in_bulk].max()
        if in_bulk[0] or matters[-1].any() or long_tail:
            raise InputError(
                "the window is not square integrable, or decays too slowly to be tabulated. "
                "Give the covariance of W to LognormalField instead."
            )
        # A window that ends abruptly should end on the edge of a cell, so bisect for where it stops.
        last = len(radii) - 1 - matters[::-1].argmax(axis=0)
        rays = np.flatnonzero(matters.any(axis=0))
        inner, outer = points[last[rays], rays], points[last[rays] + 1, rays]
        for _ in range(30):
            middle = (inner + outer) / 2
            inside = self.values(middle) ** 2 * np.linalg.norm(middle, axis=1) ** self.dim > threshold
            inner, outer = np.where(inside[:, None], middle, inner), np.where(inside[:, None], outer, middle)
        return np.abs(outer).max(axis=0)


@dataclass(frozen=True, eq=False)
class Autocorrelation(Directional):
    """The covariance of a given window, as a cubic spline, which keeps it positive semi-definite."""

    window: GivenWindow
    steps: Array = field(repr=False)
    lengths: Array
    coefficients: Array = field(repr=False)

    @property
    def fixed_dim(self) -> int | None:
        return self.window.dim

    def scales(self, dim: int) -> Array:
        if dim != self.window.dim:
            raise InputError(f"the window has dim={self.window.dim}, but the points have {dim} coordinates")
        return self.lengths

    def at_lags(self, lags: Array) -> Array:
        self.scales(lags.shape[-1])
        places = (lags / self.steps).reshape(-1, self.window.dim).T + len(self.coefficients) // 2
        return ndimage.map_coordinates(self.coefficients, places, prefilter=False).reshape(lags.shape[:-1])


def dimension(dim: int) -> int:
    """Check a user's dimension of space."""
    if checks.count("dim", dim) > 3:
        raise InputError(f"dim must be 1, 2 or 3, not {dim}")
    return int(dim)


def window_of(kernel: Kernel, dim: int) -> Window:
    """Return the window that a kernel was made from, or else its symmetric one."""
    if not isinstance(kernel, Stationary):
        raise InputError(
            "only a stationary field has a window, and this covariance is not known to be stationary. "
            "The default Karhunen-Loève basis needs no window."
        )
    kernel.scales(dim)
    return kernel.window if isinstance(kernel, Autocorrelation) else RadialWindow(dim, kernel)
