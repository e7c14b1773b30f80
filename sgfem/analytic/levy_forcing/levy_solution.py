"""What the solutions of DX = dL share: X is linear in the Lévy noise L, so its law follows from cumulants."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.jumps import JumpLaw
from sgfem.fields.levy import LevyNoise
from sgfem.solutions.base import Solution


def as_levy_noise(name: str, noise: object, uniform: bool) -> LevyNoise:
    """Check the noise of a closed form, which has no regions. A `uniform` one must not vary at all."""
    if isinstance(noise, WhiteNoise) and noise.components is None:
        noise = LevyNoise(gaussian=noise.intensity)
    if not isinstance(noise, LevyNoise):
        raise InputError(f"{name} must be a scalar WhiteNoise or a LevyNoise, not {noise!r:.80}")
    varies = [x for x in (noise.gaussian, noise.rate, noise.drift) if not isinstance(x, float)]
    if varies and (uniform or any(isinstance(x, dict) for x in varies)):
        cure = "solve the equation on a mesh"
        raise InputError(f"this closed form cannot take a {name} that varies so: {cure}")
    return noise


def direction_of(part: str | None, real: bool) -> complex:
    """The d for which a part of X is Re(conj(d)·X)."""
    if part is None and not real:
        raise InputError('this field is complex: ask for the cumulant of part="real" or of part="imag"')
    return 1.0 if part is None or checks.one_of("part", part, ("real", "imag")) == "real" else 1j


def complex_numbers(name: str, value: ArrayLike) -> Array:
    """Check that a value is made of finite numbers, and return it as a complex array."""
    try:
        return np.asarray(checks.finite(name, np.real(value)) + 1j * checks.finite(name, np.imag(value)))
    except ValueError:
        raise InputError(f"{name} must be finite numbers, none of them NaN, not {value!r:.80}") from None


def gaussian_draws(covariance: Array, pseudo: Array | None, n: int, rng: np.random.Generator) -> Array:
    """Draw centred normal values (n, points), given E[X·conj(X)ᵀ] and, if they are complex, E[X·Xᵀ]."""
    if pseudo is not None:
        plus, minus = (pseudo + covariance) / 2, (pseudo - covariance) / 2
        parts = gaussian_draws(np.block([[plus.real, minus.imag], [plus.imag, -minus.real]]), None, n, rng)
        return parts[:, : len(covariance)] + 1j * parts[:, len(covariance) :]
    values, vectors = np.linalg.eigh(covariance)
    return rng.standard_normal((n, len(values))) @ (vectors * np.sqrt(values.clip(0))) @ vectors.T


def jump_sums(law: JumpLaw, exposure: Array, rng: np.random.Generator) -> Array:
    """Draw the centred sum of the jumps in each of many pieces, about a million jumps at a time."""
    sums = np.zeros(len(exposure))
    for at, drawn in law.stand_ins(exposure):
        for part in chunks(len(at), 1, int(1e6 / (1 + drawn.activity * exposure[at].max(initial=0.0)))):
            sums[at[part]] = drawn.sums(exposure[at[part]], 1, rng)[0]
    return sums


class LevySolution(Solution):
    """A scalar field X that a Lévy noise drives. A subclass calls `_define` when it is built."""

    _dim: int
    _noise: LevyNoise
    _real = True  # whether X has real values

    def _define(self, dim: int, name: str, noise: object, uniform: bool) -> None:
        """Check the argument `name`, and finish the frozen dataclass. A `uniform` noise must not vary."""
        noise = as_levy_noise(name, noise, uniform)
        vars(self).update(_dim=dim, _noise=noise, info={"method": "analytic"}, outputs={})

    @abstractmethod
    def _mean(self, p: Array) -> Array:
        """Return the response to the drift, as (n, 1)."""

    @abstractmethod
    def _cumulant(self, p: Array, order: int, direction: complex) -> Array:
        """Return the cumulant (n,) of Re(conj(direction)·X), for orders from 2 on."""

    @abstractmethod
    def _exponent(self, p: Array, u: Array) -> Array:
        """The logarithm of the characteristic function of X less its mean, (len(u), n)."""

    def cumulant(self, p: ArrayLike, order: int, part: str | None = None) -> Array:
        """Return a cumulant of the values at the points.

        If g is the response to a unit jump, it is ∫ m_order·g^order dx, with the noise's cumulants m.

        Parameters
        ----------
        p : (n, dim) array_like
        order : int
            1 gives the mean and 2 the variance.
        part : {"real", "imag"}, optional
            The part of the values, which a complex field needs.

        Returns
        -------
        (n,) array
        """
        at, order = self._points(p), checks.count("order", order)
        if order == 1 and self._noise.drift != 0:
            return (np.conj(direction_of(part, self._real)) * self._mean(at)[:, 0]).real
        if order == 1 or (order > 2 and self._noise.jump_law is None):
            direction_of(part, real=True)  # only checks it: both parts have the cumulant 0
            return np.zeros(len(at))
        if part is None and not self._real:
            self._cumulant(at[:1], order, 1.0)  # that it does not exist is the more useful news
        return self._cumulant(at, order, direction_of(part, self._real))

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        """Return E[exp(iuX)] at the points. For a complex field it is E[exp(i·Re(conj(u)·X))].

        Parameters
        ----------
        p : (n, dim) array_like
        u : array_like
            Of any shape. It may be complex if the field is.

        Returns
        -------
        (*u.shape, n) complex array
        """
        at, u = self._points(p), complex_numbers("u", u)
        if self._real and u.imag.any():
            raise InputError("u must be real, because the field is")
        shift = np.outer(u.conj(), self._mean(at)).real
        return np.exp(1j * shift + self._exponent(at, u.ravel())).reshape(*u.shape, len(at))

    @property
    def space_dim(self) -> int:
        """The number of coordinates of a point. A time counts as one."""
        return self._dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of the value at a point, which is () as the field is scalar."""
        return ()

    def _quantile(self, p: Array, q: Array) -> Array:
        self._require_normal("quantiles")
        return super()._quantile(p, q)

    def _exceedance(self, p: Array, level: Array) -> Array:
        self._require_normal("exceedance probabilities")
        return super()._exceedance(p, level)

    def _require_normal(self, question: str) -> None:
        if not self._real:
            raise self._refusal(question, "its values are complex. Take a part or the modulus of samples")
        if self._noise.jump_law is not None:
            raise self._refusal(question, "under jumps its law is not Gaussian. Estimate them from samples")
