"""Lévy white noise: a Gaussian part plus independent jumps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Distribution, Varying
from sgfem.errors import InputError
from sgfem.fields.inputs import WhiteInput, in_region, varying
from sgfem.fields.jumps import GammaJumps, JumpLaw, as_jump_law


@dataclass(frozen=True, eq=False)
class LevyNoise(WhiteInput):
    """A centred white noise L with jumps, for a source or a boundary condition.

    Its law is log E[exp(i·L(f))] = ∫ ψ(f(x)) dx, with

        ψ(u) = −gaussian·u²/2 + rate·E[exp(iuZ) − 1 − iuZ].

    Parameters
    ----------
    gaussian
        The intensity of the Gaussian part: a number, a function of position, or a dict by region.
    rate
        The expected number of jumps per unit volume, given in the same ways.
    jumps
        The size Z of a jump: a number, or a chaospy distribution with a finite variance.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.LevyNoise(gaussian=1.0, rate=3.0, jumps=2.0).cumulant(2)
    13.0
    """

    gaussian: Varying = 0.0
    rate: Varying = 0.0
    jumps: "float | JumpLaw | Distribution | None" = None

    def __post_init__(self) -> None:
        for name in ("gaussian", "rate"):
            object.__setattr__(self, name, varying(name, getattr(self, name), checks.non_negative))
        if self.jumps is not None:
            object.__setattr__(self, "jumps", as_jump_law(self.jumps))
        elif self.rate != 0:
            raise InputError("a rate needs the size of the jumps too: give a number or a distribution")

    @classmethod
    def gamma(cls, rate: Varying, scale: float) -> "LevyNoise":
        """The centred gamma process, of Lévy density rate·exp(−z/scale)/z for z > 0.

        Its sum over a set of volume V has a gamma law of shape rate·V and that scale, less its mean.
        """
        return cls(rate=rate, jumps=GammaJumps(checks.positive("scale", scale)))

    @property
    def jump_law(self) -> JumpLaw | None:
        return None if self.rate == 0 else as_jump_law(self.jumps)

    def cumulant(self, j: int, points: ArrayLike | None = None) -> Any:
        """The density m_j for which L(f) has the j-th cumulant ∫ m_j·f^j dx.

        It is a number, or (n,) at points (n, dim), which a noise that varies in space needs.
        """
        j = checks.count("the order of a cumulant", j)
        gaussian, rate = self.intensities(points)
        return gaussian * (j == 2) + rate * (self.jump_law.moment(j) if self.jump_law and j > 1 else 0.0)

    def exponent(self, u: ArrayLike, points: ArrayLike | None = None) -> Array:
        """The exponent ψ(u), in the shape of u. Points (n, dim) add a last axis of length n."""
        u = checks.finite("u", u)
        gaussian, rate = self.intensities(points)
        jumps = self.jump_law.exponent(u) if self.jump_law else np.zeros(u.shape, dtype=complex)
        return np.multiply.outer(-u * u / 2, gaussian) + np.multiply.outer(jumps, rate)

    def intensities(self, points: ArrayLike | None = None) -> tuple[Any, Any]:
        """The values of `gaussian` and `rate`: two numbers, or two arrays (n,) at points (n, dim)."""
        if points is None:
            if not (isinstance(self.gaussian, float) and isinstance(self.rate, float)):
                raise InputError("this noise varies from place to place: give the points to take it at")
            return self.gaussian, self.rate
        at = checks.as_points(points)
        gaussian, rate = in_region("gaussian", self.gaussian, at), in_region("rate", self.rate, at)
        checks.non_negative("gaussian", float(gaussian.min(initial=0.0)))
        checks.non_negative("rate", float(rate.min(initial=0.0)))
        return gaussian, rate
