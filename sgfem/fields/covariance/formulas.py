"""The built-in stationary kernels, with their lengths and angles. A new one is one `profile` formula."""

from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import gammaln, kve

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Stationary


def per_axis(name: str, length: object, infinite: bool = False) -> float | tuple[float, ...]:
    """Check a user's length: one positive number, or one for each axis. `infinite` admits np.inf."""

    def one(value: object) -> float:
        return np.inf if infinite and value == np.inf else checks.positive(name, value)

    lengths = length if isinstance(length, list | tuple) else np.asarray(length)
    if isinstance(lengths, np.ndarray) and lengths.ndim == 0:
        return one(length)
    if not 1 <= len(lengths) <= 3:
        raise InputError(f"{name} must be one number, or one for each of up to three axes, not {length!r}")
    return tuple(one(value) for value in lengths)


@dataclass(frozen=True, repr=False)
class Scaled(Stationary):
    """A stationary kernel with a variance and a correlation length, which is a number or one per axis."""

    variance: float
    length: float | tuple[float, ...]
    _: KW_ONLY
    angles: float | tuple[float, ...] = 0.0
    separable: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.non_negative("variance", self.variance))
        object.__setattr__(self, "length", per_axis("length", self.length, infinite=True))
        object.__setattr__(self, "angles", _checked_angles(self.angles, self.fixed_dim))
        if not isinstance(self.separable, bool | np.bool_):
            raise InputError(f"separable must be True or False, not {self.separable!r}")

    def __repr__(self) -> str:
        in_order = sorted(fields(self), key=lambda x: x.kw_only is True)
        given = (x.name for x in in_order if getattr(self, x.name) != x.default)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    @property
    def radial(self) -> bool:
        """Whether the covariance depends on the scaled distance alone."""
        return not self.separable

    @cached_property
    def axes(self) -> Array | None:
        """The directions of the lengths as the columns of (dim, dim), or None if they are not turned."""
        if not np.any(self.angles):
            return None
        angles = np.append(self.angles, [0.0, 0.0])[:3]
        return Rotation.from_euler("zyx", angles).as_matrix()[: self.fixed_dim, : self.fixed_dim]

    @property
    def fixed_dim(self) -> int | None:
        """The number of lengths if there is one for each axis, and otherwise None."""
        return len(self.length) if isinstance(self.length, tuple) else None

    def scales(self, dim: int) -> Array:
        """Return the length along each of `dim` axes, as (dim,)."""
        if isinstance(self.length, tuple) and len(self.length) != dim:
            raise InputError(f"{self} has {len(self.length)} lengths, but the points have {dim} coordinates")
        if self.axes is None:
            return np.ones(dim) * self.length
        with np.errstate(divide="ignore"):
            return 1 / np.linalg.norm(self.axes / self.length, axis=1)

    def scaled(self, lags: Array) -> Array:
        """Return lags (..., dim) along the kernel's own axes, in units of its lengths."""
        scales = self.scales(lags.shape[-1])
        return lags / scales if self.axes is None else lags @ (self.axes / self.length)

    def at_lags(self, lags: Array) -> Array:
        """Return the covariance at lags (..., dim), as (...)."""
        if self.radial:
            return super().at_lags(lags)
        correlations = self.profile(np.abs(self.scaled(lags))) / (self.variance or 1.0)
        return self.variance * correlations.prod(axis=-1)


def _checked_angles(angles: object, dim: int | None) -> float | tuple[float, ...]:
    """Check a user's angles, for a kernel with lengths along `dim` axes."""
    given = checks.finite("angles", angles)
    if not given.any():
        return 0.0
    if dim not in (2, 3):
        raise InputError("angles turn the axes of the lengths: give a length for each of two or three axes")
    if given.ndim > 1 or given.size > dim * (dim - 1) // 2:
        raise InputError(f"angles must be one number in 2D and up to three in 3D, not {angles!r} in {dim}D")
    if np.abs(given).max() > 2 * np.pi:
        raise InputError(f"angles are in radians, but {angles!r} is more than a full turn: use np.radians")
    return tuple(given.tolist()) if given.ndim else float(given)


@dataclass(frozen=True, repr=False)
class Exponential(Scaled):
    """The kernel variance·exp(−d), where d is the distance in units of `length`.

    Its fields are continuous but nowhere differentiable. At one length the correlation is 1/e.

    Parameters
    ----------
    variance : float
        The value at the distance 0. It must not be negative.
    length : float, or one for each axis
        The positive length by which the lag is divided to give the distance d. With `np.inf` the field is
        constant along that axis.
    angles : float, or up to three in 3D
        They turn the axes of the lengths anticlockwise, in radians: about z, then y, then x, as in GSTools.
    separable : bool
        Whether the correlation is the product of those along the axes, and not a function of the distance.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.Exponential(variance=2.0, length=0.5)([0.0], [0.0, 0.5]).round(4)
    array([[2.    , 0.7358]])
    """

    def profile(self, d: Array) -> Array:
        """Return variance·exp(−d) at the scaled distances d."""
        return self.variance * np.exp(-d)


@dataclass(frozen=True, repr=False)
class SquaredExponential(Scaled):
    """The kernel variance·exp(−d²/2), where d is the distance in units of `length`.

    Its fields are infinitely smooth. Mind the 2: for exp(−r²/ℓ²), give the length ℓ/√2.

    Parameters
    ----------
    variance : float
        The value at the distance 0. It must not be negative.
    length : float, or one for each axis
        The positive length by which the lag is divided to give the distance d. With `np.inf` the field is
        constant along that axis.
    angles : float, or up to three in 3D
        They turn the axes of the lengths anticlockwise, in radians: about z, then y, then x, as in GSTools.
    separable : bool
        Whether the correlation is the product of those along the axes, and not a function of the distance.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.SquaredExponential(1.0, length=(2.0, 0.5))([[0.0, 0.0]], [[2.0, 0.0], [0.0, 1.0]]).round(4)
    array([[0.6065, 0.1353]])
    """

    def profile(self, d: Array) -> Array:
        """Return variance·exp(−d²/2) at the scaled distances d."""
        return self.variance * np.exp(-0.5 * d * d)


@dataclass(frozen=True, repr=False)
class Cauchy(Scaled):
    """The kernel variance/(1 + d²), where d is the distance in units of `length`.

    Its fields are infinitely smooth, and their correlation is ½ at one length and then falls only like 1/d².

    Parameters
    ----------
    variance : float
        The value at the distance 0. It must not be negative.
    length : float, or one for each axis
        The positive length by which the lag is divided to give the distance d. With `np.inf` the field is
        constant along that axis.
    angles : float, or up to three in 3D
        They turn the axes of the lengths anticlockwise, in radians: about z, then y, then x, as in GSTools.
    separable : bool
        Whether the correlation is the product of those along the axes, and not a function of the distance.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.Cauchy(variance=1.0, length=0.5)([0.0], [0.5, 1.0]).round(4)
    array([[0.5, 0.2]])
    """

    def profile(self, d: Array) -> Array:
        """Return variance/(1 + d²) at the scaled distances d."""
        return self.variance / (1 + d * d)


@dataclass(frozen=True, repr=False)
class Matern(Scaled):
    """The kernel variance·2^(1−ν)/Γ(ν)·t^ν·K_ν(t), with t = √(2ν)·d for the distance d in units of `length`.

    ν = ½ gives `Exponential` and the limit of large ν gives `SquaredExponential`, both of the same length.

    Parameters
    ----------
    variance : float
        The value at the distance 0. It must not be negative.
    length : float, or one for each axis
        The positive length by which the lag is divided to give the distance d. With `np.inf` the field is
        constant along that axis.
    angles : float, or up to three in 3D
        They turn the axes of the lengths anticlockwise, in radians: about z, then y, then x, as in GSTools.
    separable : bool
        Whether the correlation is the product of those along the axes, and not a function of the distance.
    nu : float
        The smoothness, with 0 < ν ≤ 50. The field has mean-square derivatives of all orders below ν.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.Matern(variance=1.0, length=0.5, nu=1.5)([0.0], [0.0, 0.5]).round(4)
    array([[1.    , 0.4834]])
    """

    nu: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.positive("nu", self.nu) > 50:
            raise InputError(f"nu = {self.nu} is above 50; use its limit, SquaredExponential")

    def profile(self, d: Array) -> Array:
        """Return the covariance at the scaled distances d, in closed form for ν = 1/2, 3/2 and 5/2."""
        nu, t = self.nu, np.sqrt(2 * self.nu) * d
        if nu == 0.5:
            return self.variance * np.exp(-t)
        if nu in (1.5, 2.5):
            polynomial = 1 + t if nu == 1.5 else 1 + t + t * t / 3
            return self.variance * polynomial * np.exp(-t)
        t = np.minimum(t, 1e4)  # the value has long been 0, and the Bessel routine gives up at 1e9
        with np.errstate(all="ignore"):
            value = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(t) - t + np.log(kve(nu, t)))
        return self.variance * np.where(np.isfinite(value), value, 1.0)  # K_ν overflows only where this is 1


@dataclass(frozen=True, repr=False)
class SincSquared(Scaled):
    """The kernel variance·Π_j (sin t_j/t_j)², with t_j = π·lag_j/(2·length_j), of Soize's germ.

    It is a product over the axes, and not a function of the distance. It first vanishes at two lengths.

    Parameters
    ----------
    variance : float
        The value at the distance 0. It must not be negative.
    length : float, or one for each axis
        The integral of the correlation along a half axis. With `np.inf` the field is constant along it.
    angles : float, or up to three in 3D
        They turn the axes of the lengths anticlockwise, in radians: about z, then y, then x, as in GSTools.
    separable : bool
        It makes no difference, since this kernel is always a product.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.SincSquared(variance=1.0, length=0.5)([0.0], [0.5, 1.0]).round(4)
    array([[0.4053, 0.    ]])
    """

    @property
    def radial(self) -> bool:
        """Whether the covariance depends on the scaled distance alone, which it never does."""
        return False

    def profile(self, d: Array) -> Array:
        """Return the covariance at the scaled distances d along one axis."""
        return self.variance * np.sinc(d / 2) ** 2

    def at_lags(self, lags: Array) -> Array:
        """Return the covariance at lags (..., dim), as (...)."""
        return self.variance * np.prod(np.sinc(self.scaled(lags) / 2), axis=-1) ** 2


@dataclass(frozen=True)
class PowerLaw(Stationary):
    """The kernel (a + b·r)^β of the plain distance r.

    The variance is a^β. The correlation decays so slowly that for β ≥ −1 its integral is infinite.

    Parameters
    ----------
    a, b : float
        Positive numbers. The correlation has fallen to 2^β at the distance a/b.
    beta : float
        The exponent, which must be negative.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.PowerLaw(a=1.0, b=3.0, beta=-0.5)([0.0], [0.0, 1.0]).round(4)
    array([[1. , 0.5]])
    """

    a: float
    b: float
    beta: float

    def __post_init__(self) -> None:
        checks.positive("a", self.a)
        checks.positive("b", self.b)
        if checks.number("beta", self.beta) >= 0:
            raise InputError(f"beta must be negative for (a + b·d)^beta to be a covariance, not {self.beta}")

    def scales(self, dim: int) -> Array:
        """Return the length a/b for each of `dim` axes."""
        return np.full(dim, self.a / self.b)

    def profile(self, d: Array) -> Array:
        """Return (a·(1 + d))^β at the scaled distances d = b·r/a."""
        return (self.a * (1 + d)) ** self.beta
