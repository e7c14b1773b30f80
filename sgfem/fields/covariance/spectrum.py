"""The covariance kernel of stationary boundary data that are given by their spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Directional, Kernel
from sgfem.fields.covariance.octaves import Table, edge, octave
from sgfem.fields.covariance.spectral_density import Density, trace

BOUNDARIES = {"line": 1, "plane": 2, "circle": 1, "sphere": 2}  # with their dimensions
ROUND = ("circle", "sphere")

_OCTAVES, _PROBES = 80, 512  # a spectrum is checked in 80 octaves on each side of 1, at 512 places in each
_ROUNDING = 1e-12  # of a spectrum that is scaled to order 1
_LISTED = 2**16  # on a circle or sphere, the modes that are examined one by one


@dataclass(frozen=True, eq=False)
class Spectrum(Kernel):
    """The kernel whose transform is `spectrum`, a function of an array of wavenumbers k ≥ 0.

        line    S(k) = ∫ C(τ)·e^{−ikτ} dτ          plane   S(k) = 2π·∫ C(d)·J_0(kd)·d dd
        circle  S_k = ∫ C(ψ)·e^{−ikψ} dψ           sphere  S_k = 2π·∫ C(γ)·P_k(cos γ)·sin γ dγ

    ψ and γ are angles about the origin, and there k is whole. For n wavenumbers the function gives (n,),
    or Hermitian matrices (n, c, c) for c channels with C = E[g(p)·g(q)ᵀ] at the lag p − q.
    """

    spectrum: Callable[[Array], ArrayLike]
    on: str

    def __new__(cls, spectrum: object = None, on: object = None) -> "Spectrum":
        """Choose the stationary subclass on a line or a plane."""
        return object.__new__(_FlatSpectrum if on in ("line", "plane") else cls)

    def __post_init__(self) -> None:
        checks.one_of("on", self.on, BOUNDARIES)
        if not callable(self.spectrum):
            raise InputError(f"spectrum must be a function of the wavenumbers, not {self.spectrum!r:.80}")
        object.__setattr__(self, "channels", self.density.channels)

    def _raw(self, k: Array) -> Array:
        """Return the user's values as (n, c, c), finite or not."""
        cure = "it must take an array of n wavenumbers and give (n,), or (n, c, c) for c channels"
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.spectrum(k.copy()))
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"the spectrum failed ({error}): {cure}") from error
        if values.shape in ((), k.shape):
            values = np.broadcast_to(values, k.shape)[:, None, None]
        if values.dtype.kind not in "biufc" or values.shape != (len(k), *values.shape[-1:] * 2):
            raise InputError(f"the spectrum gave {values.dtype} {values.shape} for n = {len(k)}: {cure}")
        return values.astype(complex if values.dtype.kind == "c" else float)

    def _values(self, k: Array) -> Array:
        """Return the user's values as (n, c, c), which must be finite."""
        values = self._raw(k)
        bad = ~np.isfinite(values).all(axis=(1, 2))
        if bad.any():
            cure = "write it so that it is finite there"
            raise InputError(f"the spectrum is NaN or infinite at the wavenumber {k[bad][0]:.6g}: {cure}")
        return values

    def _between_modes(self, k: Array) -> Array:
        """Return the spectrum at whole k, and the polynomial through its eight nearest values elsewhere."""
        first = np.maximum(np.floor(k) - 3, 0)
        x = np.minimum(k - first, 4)
        lagrange = [np.prod([(x - j) / (i - j) for j in range(8) if j != i], axis=0) for i in range(8)]
        return np.sum([w[:, None, None] * self._values(first + i) for i, w in enumerate(lagrange)], axis=0)

    @cached_property
    def density(self) -> Density:
        """The spectrum, checked, with the scale at which it has most variance."""
        dim, discrete = BOUNDARIES[self.on], self.on in ROUND
        k = 2.0 ** (np.arange(-_OCTAVES * _PROBES, _OCTAVES * _PROBES) / _PROBES)
        if discrete:
            k = np.r_[np.arange(_LISTED), np.round(k[k >= _LISTED])]
        values = self._raw(k)
        # A formula may overflow far from where it matters. Wherever it is used, it is checked.
        values[~np.isfinite(values).all(axis=(1, 2))] = 0
        lifted = np.maximum(k, 1) if discrete else k  # so that the mode 0 counts
        mass = values * (lifted**dim)[:, None, None]  # the variance in an octave, up to a factor
        self._check_definite(k, mass)
        total = trace(mass)
        if not total.any():
            self._values(np.ones(1))  # this raises the better error if the zeros stand for NaN
            raise InputError("the spectrum is 0 at every wavenumber tried: if it has a narrow band, widen it")
        _require_summable("high", total[::-1], dim)
        scale = float(lifted[total.argmax()])
        if not discrete:
            _require_summable("low", total, dim)
            return Density(self._values, dim, scale)
        # The head ends where the eighth differences, which are the error of `_between_modes`, reach rounding.
        jitter = np.abs(np.diff(self._values(k[:_LISTED]), 8, axis=0)).max(axis=(1, 2))
        irregular = np.flatnonzero(jitter * (k[: len(jitter)] + 1) ** (dim - 1) > 1e-14 * total.max())
        return Density(self._between_modes, dim, scale, discrete, head=int(irregular.max(initial=0)) + 16)

    def _check_definite(self, k: Array, mass: Array) -> None:
        """Refuse a spectrum whose matrices are not Hermitian and positive semi-definite."""
        units = np.sqrt(np.abs(np.einsum("kii->ki", mass)).max(axis=0))
        units[units == 0] = units.max() or 1.0
        mass = mass / units[:, None] / units

        def refuse(defects: Array, fault: str) -> None:
            bad = defects > _ROUNDING
            if bad.any():
                worst = k[np.argmax(bad * np.abs(mass).max(axis=(1, 2)))]
                raise InputError(f"at the wavenumber {worst:.6g} the spectrum {fault}")

        skew = np.abs(mass - mass.conj().swapaxes(1, 2)).max(axis=(1, 2))
        refuse(skew, "is not Hermitian: it must be real, or a matrix with S[b, a] = conj(S[a, b])")
        must_be_real = (BOUNDARIES[self.on] == 2) | (k == 0)
        imag = np.abs(mass.imag).max(axis=(1, 2)) * must_be_real
        refuse(imag, "is complex: it must be real at k = 0 on a circle, and everywhere on a plane or sphere")
        lowest = np.linalg.eigvalsh(mass)[:, 0]
        refuse(-lowest, "is negative, or has a negative eigenvalue: it is a variance, and must be at least 0")

    def _transform(self, t: Array) -> Array:
        """Integrate the covariance at distances or angles t ≥ 0, as (n, c, c)."""
        if self.on == "line":
            return self.density.moments(-1j * t, [0])[:, 0].real / np.pi
        if self.on == "plane":
            return self.density.bessel_moments(0 * t, t, [(0, 0)])[:, 0]
        t = np.where(t > np.pi, t - 2 * np.pi, t)
        if self.on == "sphere":
            return self.density.legendre_moments(0 * t, np.abs(t), [(0, 0)])[:, 0]
        return (self.density.moments(-1j * t, [0])[:, 0] - self.density(np.zeros(1)) / 2).real / np.pi

    @cached_property
    def _variance(self) -> Array:
        return self._transform(np.zeros(1))[0]

    @cached_property
    def _units(self) -> Array:
        """The products (c, c) of the channels' standard deviations."""
        std = np.sqrt(np.diag(self._variance))
        return np.outer(std, std).clip(1e-300)

    @cached_property
    def _correlation(self) -> Table:
        """The interpolant of the correlation, to 1e-11, as a function of the distance or angle."""
        return Table(lambda t: self._transform(t) / self._units, lambda t, _: np.full(len(t), 1e-11), "C")

    def _at(self, lag: Array) -> Array:
        """Return the covariance at signed distances or angles of any shape."""
        t = np.abs(lag).ravel()
        values = np.tile(self._variance, (len(t), 1, 1))
        if t.any():
            # The covariance of a sharp band rings for ever. Where no table can follow, it is integrated.
            span = range(octave(t[t > 0].min()), octave(t.max()) + 1)
            reach = edge(next((j for j in span if not self._correlation.resolves(j)), span.stop))
            near, far = (t > 0) & (t < reach), t >= reach
            if near.any():
                values[near] = self._correlation(t[near]) * self._units
            if far.any():
                values[far] = self._transform(t[far])
        if self.channels == 1:
            return values.reshape(lag.shape)
        values = values.reshape(*lag.shape, self.channels, self.channels)
        return np.where(lag[..., None, None] < 0, values.swapaxes(-1, -2), values)

    def _check_dim(self, dim: int) -> None:
        own = BOUNDARIES[self.on]
        if dim != own + 1 and (dim != own or self.on in ROUND):
            raise InputError(
                f"a spectrum on a {self.on} needs points of {own + 1} coordinates, not {dim}: "
                f"choose `on` among {', '.join(BOUNDARIES)} to suit the boundary"
            )

    def matrix(self, p: Array, q: Array) -> Array:
        """Return the covariance of all pairs of points on a circle or sphere, by their angles."""
        self._check_dim(p.shape[1])
        if not (p.any(axis=1).all() and q.any(axis=1).all()):
            raise InputError(f"a spectrum on a {self.on} has no value at its centre: give points on it")
        if self.on == "circle":
            lag = np.arctan2(p[:, 1], p[:, 0])[:, None] - np.arctan2(q[:, 1], q[:, 0])
            return self._at(lag - 2 * np.pi * np.round(lag / (2 * np.pi)))
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (p, q))
        return self._at(2 * np.arctan2(cdist(a, b), cdist(a, -b)))

    def diagonal(self, points: Array) -> Array:
        self._check_dim(points.shape[1])
        return self._at(np.zeros(len(points)))


def _require_summable(end: str, mass: Array, dim: int) -> None:
    """Refuse a spectrum whose outermost octave, which comes first, holds no less than the eighth from it."""
    if mass[:_PROBES].sum() > 0.999 * mass[8 * _PROBES : 9 * _PROBES].sum() > 0:
        raise InputError(
            f"the spectrum is not summable at {end} wavenumbers, so the variance is infinite: "
            f"k^{dim}·S(k) must fall to 0 there. For a constant spectrum use WhiteNoise"
        )


class _FlatSpectrum(Spectrum, Directional):
    """A spectrum on a line or plane of any direction. A lag on a line is positive if x grows, or else y."""

    def scales(self, dim: int) -> Array:
        self._check_dim(dim)
        return np.full(dim, 1 / self.density.scale)

    def profile(self, d: Array) -> Array:
        return self._at(np.asarray(d) / self.density.scale)

    def at_lags(self, lags: Array) -> Array:
        self._check_dim(lags.shape[-1])
        distance = np.sqrt(np.einsum("...i,...i->...", lags, lags))
        if self.channels == 1:
            return self._at(distance)
        upright = np.abs(lags[..., 0]) < 1e-9 * distance
        return self._at(np.copysign(distance, np.where(upright, lags[..., -1], lags[..., 0])))

    matrix = Directional.matrix
