"""The law of L(f) = ∫ f dL, the Lévy noise itself on a test function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.analytic.levy_forcing.adaptive_quadrature import integrals
from sgfem.analytic.levy_forcing.levy_solution import as_levy_noise, complex_numbers, direction_of
from sgfem.errors import InputError
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.levy import LevyNoise

_PANELS = {1: 64, 2: 8, 3: 2, 4: 1}  # on each axis before bisection, by dimension


@dataclass(frozen=True, eq=False)
class NoiseIntegral:
    """The random number L(f) = ∫ f dL over a box (de Brucq and Olivier 1984, §II.2 and §III.1).

    Its j-th cumulant is ∫ m_j·f^j dx, and its characteristic function exp ∫ ψ(u·f) dx.

    Parameters
    ----------
    noise : WhiteNoise or LevyNoise
        The scalar noise L. Its intensities and its drift may be functions of position.
    f : complex or callable
        A number, or a function from points (n, dim) to real or complex values (n,).
    lower, upper : (dim,) array_like
        Opposite corners of the box, in 1 to 4 dimensions.

    Examples
    --------
    >>> import sgfem as sg
    >>> moment = sg.analytic.NoiseIntegral(sg.LevyNoise(rate=8.0, jumps=1.0), lambda p: p[:, 0], 0, 1)
    >>> round(moment.cumulant(3), 9)
    2.0
    """

    noise: WhiteNoise | LevyNoise
    f: complex | Function
    lower: ArrayLike
    upper: ArrayLike

    def __post_init__(self) -> None:
        lower, upper = self._box
        if (
            lower.shape != upper.shape
            or lower.ndim > 1
            or len(lower) not in _PANELS
            or np.any(lower >= upper)
        ):
            raise InputError(
                f"lower and upper need 1 to 4 coordinates, with lower < upper, not {lower} and {upper}"
            )
        self._noise.cumulant(2, self._centre), self._values(self._centre)  # so that bad input shows now

    @cached_property
    def _noise(self) -> LevyNoise:
        return as_levy_noise("noise", self.noise, uniform=False)

    @property
    def _box(self) -> tuple[Array, Array]:
        lower, upper = np.atleast_1d(checks.finite("lower", self.lower), checks.finite("upper", self.upper))
        return lower, upper

    @property
    def _centre(self) -> Array:
        return np.mean(self._box, axis=0)[None]

    @property
    def _real(self) -> bool:
        """Whether f is real at the centre. Some functions are complex elsewhere, as np.emath.sqrt is."""
        return not np.iscomplexobj(self._values(self._centre))

    def _values(self, points: Array) -> Array:
        values = self.f(points) if callable(self.f) else self.f

        def checked(part: Array) -> Array:
            return checks.values_at("f", (lambda _: part) if callable(self.f) else part, points)

        if np.iscomplexobj(values):
            return checked(np.real(values)) + 1j * checked(np.imag(values))
        return checked(np.asarray(values))

    @property
    def mean(self) -> complex:
        """The mean ∫ drift·f dx, which is real if f is."""
        value = _over_box(lambda p: self._noise.mean_at(p) * self._values(p), *self._box)
        return value.real if self._real and not value.imag else value

    @property
    def variance(self) -> float:
        """The variance E|L(f) − mean|² = ∫ m₂·|f|² dx."""
        return self.covariance(self).real

    def covariance(self, other: "NoiseIntegral") -> complex:
        """Return ∫ m₂·f·conj(h) dx, the covariance with `other`, which is L(h) of the same noise object."""
        if (
            not isinstance(other, NoiseIntegral)
            or other.noise is not self.noise
            or other._centre.shape != self._centre.shape
        ):
            raise InputError(
                "a covariance needs another NoiseIntegral of the same noise, in as many dimensions"
            )
        lower, upper = np.maximum(self._box[0], other._box[0]), np.minimum(self._box[1], other._box[1])

        def product(p: Array) -> Array:
            return self._noise.cumulant(2, p) * self._values(p) * other._values(p).conj()

        value = _over_box(product, lower, upper) if np.all(lower < upper) else 0j
        return value.real if self._real and other._real and not value.imag else value

    def cumulant(self, order: int, part: str | None = None) -> float:
        """Return the cumulant ∫ m_order·f^order dx. A complex f needs the `part` "real" or "imag"."""
        order = checks.count("order", order)

        def power(p: Array) -> Array:
            values = self._values(p)
            direction = direction_of(part, real=not np.iscomplexobj(values))
            return self._noise.cumulant(order, p) * (np.conj(direction) * values).real ** order

        return _over_box(power, *self._box).real

    def characteristic_function(self, u: ArrayLike) -> Array:
        """Return E[exp(i·Re(conj(u)·L(f)))], in the shape of u, which may be real or complex."""
        noise, u = self._noise, complex_numbers("u", u)

        def psi(v: complex, p: Array) -> Array:
            g, (gaussian, rate) = (np.conj(v) * self._values(p)).real, noise.intensities(p)
            jumps = noise.jump_law.exponent(g) if noise.jump_law else 0.0
            return 1j * noise.mean_at(p) * g - gaussian * g * g / 2 + rate * jumps

        return np.exp([_over_box(partial(psi, v), *self._box) for v in u.ravel()]).reshape(u.shape)


def _over_box(integrand: Callable[[Array], Array], lower: Array, upper: Array) -> complex:
    """Integrate a function of points (n, dim) along one axis after another."""

    def over_the_rest(fixed: Array) -> Array:
        count, axis = fixed.shape
        if axis == len(lower):
            return integrand(fixed)

        def inner(x: Array, i: Array) -> Array:
            longer = np.column_stack([np.repeat(fixed[i[:, 0]], x.shape[1], axis=0), x.ravel()])
            return over_the_rest(longer).reshape(x.shape)

        return integrals(inner, np.full(count, lower[axis]), np.full(count, upper[axis]), _PANELS[len(lower)])

    return complex(over_the_rest(np.zeros((1, 0)))[0])
