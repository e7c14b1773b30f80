"""Lévy white noise: a Gaussian part plus independent jumps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.inputs import RandomInput, in_region, varying
from sgfem.fields.jumps import GammaJumps, JumpLaw, as_jump_law


@dataclass(frozen=True, eq=False)
class LevyNoise(RandomInput):
    """A centred source L with log E[exp(i·L(f))] = ∫ ψ(f(x)) dx, and

        ψ(u) = −gaussian·u²/2 + rate·E[exp(iuZ) − 1 − iuZ].

    `gaussian` is the intensity of a white noise and `rate` the number of jumps per unit volume; each may be
    a function of position or a dict by region. `jumps`, the size Z, is a number or a chaospy distribution.
    """

    gaussian: Any = 0.0
    rate: Any = 0.0
    jumps: Any = None

    def __post_init__(self) -> None:
        for name in ("gaussian", "rate"):
            object.__setattr__(self, name, varying(name, getattr(self, name), checks.non_negative))
        if self.jumps is not None:
            object.__setattr__(self, "jumps", as_jump_law(self.jumps))
        elif self.rate != 0:
            raise InputError("a rate needs the size of the jumps too: give a number or a distribution")

    @classmethod
    def gamma(cls, rate: Any, scale: float) -> "LevyNoise":
        """The centred gamma process, of Lévy density rate·exp(−z/scale)/z."""
        return cls(rate=rate, jumps=GammaJumps(checks.positive("scale", scale)))

    @property
    def jump_law(self) -> JumpLaw | None:
        """The Lévy measure per unit rate, or None for Gaussian noise."""
        return None if self.rate == 0 else self.jumps

    def cumulant(self, j: int, points: ArrayLike | None = None) -> Any:
        """m_j, for which L(f) has the j-th cumulant ∫ m_j·f^j dx: a number, or (n,) at points."""
        j = checks.count("the order of a cumulant", j)
        gaussian, rate = self.intensities(points)
        return gaussian * (j == 2) + rate * (self.jump_law.moment(j) if self.jump_law and j > 1 else 0.0)

    def exponent(self, u: ArrayLike, points: ArrayLike | None = None) -> Array:
        """ψ(u), in the shape of u. Points add a last axis."""
        u = checks.finite("u", u)
        gaussian, rate = self.intensities(points)
        jumps = self.jump_law.exponent(u) if self.jump_law else np.zeros(u.shape, dtype=complex)
        return np.multiply.outer(-u * u / 2, gaussian) + np.multiply.outer(jumps, rate)

    def intensities(self, points: ArrayLike | None = None) -> tuple[Any, Any]:
        """`gaussian` and `rate`: two numbers, or two arrays (n,) at points."""
        if points is None:
            if not (isinstance(self.gaussian, float) and isinstance(self.rate, float)):
                raise InputError("this noise varies from place to place: give the points to take it at")
            return self.gaussian, self.rate
        at = checks.as_points(points)
        gaussian, rate = in_region("gaussian", self.gaussian, at), in_region("rate", self.rate, at)
        checks.non_negative("gaussian", float(gaussian.min(initial=0.0)))
        checks.non_negative("rate", float(rate.min(initial=0.0)))
        return gaussian, rate
