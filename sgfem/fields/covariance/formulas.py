"""The built-in stationary kernels. A new one is one `profile` formula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, kve

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Scaled, Stationary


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
