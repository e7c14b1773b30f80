"""Lévy white noise: a drift, a Gaussian part and independent jumps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Distribution, Function, Varying
from sgfem.errors import InputError
from sgfem.fields.inputs import WhiteInput, in_region, varying
from sgfem.fields.jumps import GammaJumps, JumpLaw, as_atoms, as_jump_law
from sgfem.fields.levy_density import tabulate
from sgfem.fields.levy_measure import LevyMeasure

_VARIES = "this noise varies from place to place: give the points to take it at"


def _limit(name: str, value: float) -> float:
    if isinstance(value, float | np.floating) and np.isinf(value):
        return float(value)
    return checks.number(f"{name}, unless infinite,", value)


@dataclass(frozen=True, eq=False)
class LevyNoise(WhiteInput):
    """A white noise L with jumps, for a source or a boundary condition.

    Its law is log E[exp(i·L(f))] = ∫ ψ(f(x)) dx, with

        ψ(u) = i·drift·u − gaussian·u²/2 + rate·E[exp(iuZ) − 1 − iuZ].

    The jumps are centred, so the mean is the drift. `from_density` takes any Lévy measure for that of Z.

    Parameters
    ----------
    gaussian
        The intensity of the Gaussian part: a number, a function of position, or a dict by region.
    rate
        The expected number of jumps per unit volume, given in the same ways.
    jumps
        The size Z of a jump: a number, or a chaospy distribution with a finite variance. Or a list of pairs
        (size, weight), for jumps of each size at weight times the rate.
    drift
        The mean per unit volume, given as `gaussian` is. It may be negative.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.LevyNoise(gaussian=1.0, rate=3.0, jumps=2.0).cumulant(2)
    13.0
    """

    gaussian: Varying = 0.0
    rate: Varying = 0.0
    jumps: "float | list[tuple[float, float]] | JumpLaw | Distribution | None" = None
    _: KW_ONLY
    drift: Varying = 0.0

    def __post_init__(self) -> None:
        for name in ("gaussian", "rate"):
            object.__setattr__(self, name, varying(name, getattr(self, name), checks.non_negative))
        object.__setattr__(self, "drift", varying("drift", self.drift))
        if self.jumps is not None:
            object.__setattr__(self, "jumps", as_jump_law(self.jumps))
        elif self.rate != 0:
            raise InputError("a rate needs the size of the jumps too: give a number or a distribution")

    @classmethod
    def gamma(cls, rate: Varying, scale: float, *, drift: Varying = 0.0) -> "LevyNoise":
        """The gamma process, of Lévy density rate·exp(−z/scale)/z for z > 0.

        With drift = rate·scale, its sum over a set of volume V has a gamma law of shape rate·V and that
        scale. By default it is centred.
        """
        return cls(rate=rate, jumps=GammaJumps(checks.positive("scale", scale)), drift=drift)

    @classmethod
    def from_density(
        cls,
        n: Function,
        lower: float,
        upper: float,
        *,
        atoms: Sequence[tuple[float, float]] = (),
        rate: Varying = 1.0,
        gaussian: Varying = 0.0,
        drift: Varying = 0.0,
    ) -> "LevyNoise":
        """The noise with the Lévy measure n(z)dz, whose jumps add rate·∫ (exp(iuz) − 1 − iuz)·n(z) dz to ψ.

        The density is tabulated once, so the noise holds only numbers. Samples draw the larger jumps one by
        one. They keep four cumulants of the others, and warn if a characteristic function is off by 1e-3.

        Parameters
        ----------
        n
            Maps sizes z (m,) to the expected number of jumps per unit volume and unit size (m,). It may be
            infinite at 0, as long as the variance ∫ z²·n(z) dz is finite.
        lower, upper
            The range of z. It may hold 0, and either limit may be infinite.
        atoms
            Pairs (size, weight): further jumps of exactly that size, so many per unit volume.
        rate
            A factor of the whole measure: a number, a function of position, or a dict by region.
        gaussian, drift
            The intensity of a Gaussian part and the mean per unit volume, given in the same ways.

        Examples
        --------
        >>> import numpy as np
        >>> import sgfem as sg
        >>> noise = sg.LevyNoise.from_density(lambda z: np.exp(-abs(z)) / abs(z), -np.inf, np.inf)
        >>> round(noise.cumulant(4), 9)
        12.0
        """
        if not callable(n):
            raise InputError(
                f"n must be a function of the sizes z, as lambda z: np.exp(-z) / z, not {n!r:.80}"
            )
        lower, upper = _limit("lower", lower), _limit("upper", upper)
        if lower >= upper:
            raise InputError(f"lower must be less than upper, but they are {lower:g} and {upper:g}")
        measure = LevyMeasure(*tabulate(n, lower, upper), as_atoms("atoms", atoms))
        return cls(gaussian, rate, measure, drift=drift)

    def mean_at(self, points: Array) -> Array:
        """The drift at points (n, dim), as (n,)."""
        return in_region("drift", self.drift, checks.as_points(points))

    @property
    def jump_law(self) -> JumpLaw | None:
        return None if self.rate == 0 else as_jump_law(self.jumps)

    def cumulant(self, j: int, points: ArrayLike | None = None) -> Any:
        """The density m_j for which L(f) has the j-th cumulant ∫ m_j·f^j dx.

        It is a number, or (n,) at points (n, dim), which a noise that varies in space needs.
        """
        j = checks.count("the order of a cumulant", j)
        if j == 1:
            return self._drift(points)
        gaussian, rate = self.intensities(points)
        return gaussian * (j == 2) + rate * (self.jump_law.moment(j) if self.jump_law else 0.0)

    def exponent(self, u: ArrayLike, points: ArrayLike | None = None) -> Array:
        """The exponent ψ(u), in the shape of u. Points (n, dim) add a last axis of length n."""
        u = checks.finite("u", u)
        gaussian, rate = self.intensities(points)
        jumps = self.jump_law.exponent(u) if self.jump_law else np.zeros(u.shape, dtype=complex)
        centred = np.multiply.outer(-u * u / 2, gaussian) + np.multiply.outer(jumps, rate)
        return centred + np.multiply.outer(1j * u, self._drift(points))

    def _drift(self, points: ArrayLike | None) -> Any:
        if points is None and not isinstance(self.drift, float):
            raise InputError(_VARIES)
        return self.drift if points is None else self.mean_at(checks.as_points(points))

    def intensities(self, points: ArrayLike | None = None) -> tuple[Any, Any]:
        """The values of `gaussian` and `rate`: two numbers, or two arrays (n,) at points (n, dim)."""
        if points is None:
            if not (isinstance(self.gaussian, float) and isinstance(self.rate, float)):
                raise InputError(_VARIES)
            return self.gaussian, self.rate
        at = checks.as_points(points)
        gaussian, rate = in_region("gaussian", self.gaussian, at), in_region("rate", self.rate, at)
        checks.non_negative("gaussian", float(gaussian.min(initial=0.0)))
        checks.non_negative("rate", float(rate.min(initial=0.0)))
        return gaussian, rate
