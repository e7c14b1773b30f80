"""Products of damped Helmholtz operators in the whole space, under Lévy forcing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.adaptive_quadrature import integrals
from sgfem.analytic.levy_forcing.green import green
from sgfem.analytic.levy_forcing.levy_solution import LevySolution, complex_numbers, gaussian_draws
from sgfem.analytic.levy_forcing.shot_noise import SPHERE, ShotNoise
from sgfem.errors import InputError
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.levy import LevyNoise

_UNDAMPED = "without damping the variance is infinite, and there is no stationary field in the whole space"


@dataclass(frozen=True, eq=False, repr=False)
class HelmholtzSpace(LevySolution):
    """The stationary solution of leading·Π_j (Δ + λ_j²) X = source in the whole space.

    The theory is that of de Brucq and Olivier (1984). For one λ = k − iγ in 3D the covariance at the distance
    ℓ is m₂·e^(−γℓ)·sin(kℓ)/(8πγkℓ·|leading|²), where m₂ is the noise's variance per unit volume. With k = 0
    it is Matérn's. Points are (n, dim), and values are scalars. They are real if `leading` is real and the
    λ_j² are real or come in conjugate pairs, and complex otherwise.

    Equal roots are resolved to about 1e-11 of the variance, or 1e-8 for twelve of them. Samples draw the
    jumps that hold all but 1e-6 of the variance, so their cost grows like rate/γ^dim. In 3D at high rates
    their characteristic function may be off by 4e-3.

    For one root, the covariance over m₂/|leading|² is e^(−γℓ)·(k·cos kℓ + γ·sin kℓ)/(4kγ(k² + γ²)) in 1D,
    and −Im K₀((γ + ik)ℓ)/(4πkγ) in 2D.

    Parameters
    ----------
    dim : int
        1, 2 or 3.
    wavenumber : complex or list of complex
        The λ_j = k − iγ, with the damping γ ≠ 0. They may repeat.
    source : WhiteNoise or LevyNoise
        A scalar noise, with intensities that are numbers.
    leading : complex
        Use −1 for Whittle's (γ² − Δ)X = source.

    Examples
    --------
    >>> import sgfem as sg
    >>> field = sg.analytic.HelmholtzSpace(1, -1j, sg.WhiteNoise())
    >>> field.covariance([0.0], [0.0, 1.0]).round(4).tolist()  # (1 + ℓ)·e^(−ℓ)/4
    [[0.25, 0.1839]]
    """

    dim: int
    wavenumber: complex | Sequence[complex] | Array
    source: WhiteNoise | LevyNoise
    leading: complex = 1.0

    def __post_init__(self) -> None:
        if checks.count("dim", self.dim) > 3:
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim}; SymbolSpace takes more")
        roots, leading = (
            complex_numbers("wavenumber", self.wavenumber),
            complex_numbers("leading", self.leading),
        )
        if roots.ndim > 1 or not roots.size:
            raise InputError(
                f"wavenumber must be a number k − iγ or a list of those, not {self.wavenumber!r}"
            )
        if not roots.imag.all():
            raise InputError(f"each wavenumber k − iγ needs γ > 0, as in 2 - 0.5j: {_UNDAMPED}")
        if leading.ndim or leading == 0:
            raise InputError(f"leading must be a number other than 0, not {self.leading!r}")
        object.__setattr__(self, "wavenumber", tuple(roots.tolist()) if roots.ndim else roots.item())
        object.__setattr__(self, "leading", leading.item())
        conjugate_pairs = np.array_equal(np.sort(self._mu), np.sort(self._mu.conj()))
        object.__setattr__(self, "_real", self.leading.imag == 0 and conjugate_pairs)
        self._define(self.dim, "source", self.source, uniform=True)

    @classmethod
    def from_coefficients(
        cls, dim: int, coefficients: Sequence[ArrayLike], omega: float, source: WhiteNoise | LevyNoise
    ) -> "HelmholtzSpace":
        """Return the component exp(iωt) of the solution of Σ_k Δ^k·P_k(∂t) X = source.

        Parameters
        ----------
        dim : int
            1, 2 or 3.
        coefficients : list of lists of complex
            P_k(z) = Σ_m coefficients[k][m]·z^m. A number in place of a list is a constant P_k.
        omega : float
            The angular frequency ω.
        source : WhiteNoise or LevyNoise
            A scalar noise, with intensities that are numbers.

        Returns
        -------
        HelmholtzSpace
        """
        z = 1j * checks.number("omega", omega)
        given = coefficients if np.iterable(coefficients) else []
        rows = [np.atleast_1d(complex_numbers("coefficients", row)) for row in given]
        if not rows or any(row.ndim > 1 or not row.size for row in rows):
            raise InputError("coefficients must hold, for each power of Δ, a number or a list of numbers")
        values = np.trim_zeros(np.array([polyval(z, row) for row in rows]), "b")
        if len(values) < 2:
            raise InputError(f"at omega = {omega} the operator has no Δ, so the field has no point values")
        mu = np.sqrt(np.roots(values[::-1] if values.imag.any() else values.real[::-1]).astype(complex))
        # Round-off moves a repeated real wavenumber off the axis, so the test is on the symbol itself.
        squares = mu.imag**2
        if np.any(np.abs(polyval(-squares, values)) <= 1e-15 * polyval(squares, np.abs(values))):
            raise InputError(f"at omega = {omega} the symbol vanishes for a real wave vector: {_UNDAMPED}")
        return cls(dim, -1j * mu if len(mu) > 1 else -1j * mu[0], source, values[-1])

    @classmethod
    def damped_wave(
        cls, dim: int, speed: float, damping: float, omega: float, source: WhiteNoise | LevyNoise
    ) -> "HelmholtzSpace":
        """Return the component exp(iωt) of the solution of Δp − p_tt/c² + (b/c)·Δp_t = source.

        Parameters
        ----------
        dim : int
            1, 2 or 3.
        speed : float
            The speed c of the waves.
        damping : float
            The length b > 0.
        omega : float
            The angular frequency ω ≠ 0.
        source : WhiteNoise or LevyNoise
            A scalar noise, with intensities that are numbers.

        Returns
        -------
        HelmholtzSpace
        """
        c, b = checks.positive("speed", speed), checks.non_negative("damping", damping)
        return cls.from_coefficients(dim, [[0, 0, -1 / c**2], [1, b / c]], omega, source)

    @property
    def k(self) -> Array:
        """The wavenumbers proper, |Re λ|, in the shape of `wavenumber`."""
        return np.abs(np.real(self.wavenumber))

    @property
    def gamma(self) -> Array:
        """The attenuations per unit length, |Im λ|, in the shape of `wavenumber`."""
        return np.abs(np.imag(self.wavenumber))

    def cross_spectrum(self, distance: ArrayLike) -> Array:
        """Return s(ω, ℓ) = covariance/2π, the two-sided density in ω if the source is white in time too.

        The one-sided density per hertz is 4π times as large.

        Parameters
        ----------
        distance : array_like
            The distances ℓ between two points.

        Returns
        -------
        array
            In the shape of `distance`.
        """
        return self._radial_covariance(np.abs(checks.finite("distance", distance))) / (2 * np.pi)

    @property
    def _mu(self) -> Array:
        """The roots μ of μ² = −λ² with Re μ > 0."""
        mu = 1j * np.atleast_1d(self.wavenumber)
        return mu * np.sign(mu.real)

    def _response(self, r: Array) -> Array:
        """The field at the distance r from a unit jump."""
        values = (-1) ** len(self._mu) * green(self.dim, self._mu, r) / self.leading
        return values.real if self._real else values

    def _overlap(self, r: Array, conjugate: bool = True) -> Array:
        """Return E[X·conj(X)] or E[X·X] at the distance r, for unit noise.

        It is the response convolved with itself, and so the Green function of both sets of roots together.
        """
        mu = self._mu
        distinct, where = np.unique(r, return_inverse=True)
        values = green(self.dim, np.append(mu, mu.conj() if conjugate else mu), distinct)
        values = values.real / abs(self.leading) ** 2 if conjugate else values / self.leading**2
        return values[where].reshape(r.shape)

    def _radial_covariance(self, r: Array) -> Array:
        return self._noise.cumulant(2) * self._overlap(r)

    def _mean(self, p: Array) -> Array:
        level = self._noise.cumulant(1) / (self.leading * np.prod(-(self._mu**2)))
        return np.full((len(p), 1), level.real if self._real or not level else level)

    def _variance(self, p: Array) -> Array:
        return self._radial_covariance(np.zeros((len(p), 1)))

    def _covariance(self, p: Array, q: Array) -> Array:
        return self._radial_covariance(cdist(p, q))[..., None, None]

    def _cumulant(self, p: Array, order: int, direction: complex) -> Array:
        if order == 2:
            return np.full(len(p), self._noise.cumulant(2) * self._unit_variance(np.array(direction)))
        if self.dim == 3 and len(self._mu) == 1 and (direction * self.leading).real != 0:
            raise InputError(
                f"the cumulant of order {order} does not exist at a point in 3D under jumps: the field grows "
                "like 1/r near each jump, and only its square is integrable. Take that of an average instead"
            )
        volume = self._over_space(lambda g, _: (np.conj(direction) * g).real ** order, np.zeros(1), order)
        return np.full(len(p), self._noise.cumulant(order) * volume[0].real)

    def _unit_variance(self, u: Array) -> Array:
        """Return the variance of Re(conj(u)·X), for unit noise."""
        zero = np.zeros(())
        if self._real:
            return u.real**2 * self._overlap(zero)
        return (np.abs(u) ** 2 * self._overlap(zero) + (u.conj() ** 2 * self._overlap(zero, False)).real) / 2

    def _exponent(self, p: Array, u: Array) -> Array:
        noise = self._noise
        values = -noise.intensities()[0] * self._unit_variance(u) / 2
        if law := noise.jump_law:
            typical = np.abs(self._response(np.array(1 / self._mu.real.min()))) * np.sqrt(law.moment(2))
            margins = np.log1p(np.abs(u) * typical)
            jumps = self._over_space(lambda g, i: law.exponent((u[i].conj() * g).real), margins, 2)
            values = values + noise.rate * jumps
        return np.repeat(values[:, None], len(p), axis=1)

    def _log_range(self) -> tuple[float, float]:
        """The logarithms of the distances between which the response holds its variance."""
        mu = self._mu
        return -30 - np.log(np.abs(mu).max()), np.log((25 + 3 * len(mu)) / mu.real.min())

    def _over_space(self, f: Callable[[Array, Array], Array], margins: Array, power: int) -> Array:
        """Return ∫ f(response, i) dx over the whole space, for each i.

        f grows like the response to this `power`, and reaches margins[i]/γ beyond the variance's range.
        """

        def shell(log_r: Array, i: Array) -> Array:
            return SPHERE[self.dim] * np.exp(self.dim * log_r) * f(self._response(np.exp(log_r)), i)

        lower, upper = self._log_range()
        return integrals(shell, np.full(len(margins), lower - power), upper + np.log1p(margins / 25), 40)

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        noise = self._noise
        values = np.zeros((n, len(p)), dtype=float if self._real else complex)
        gaussian, rate = noise.intensities()
        shots = None
        if law := noise.jump_law:
            step = min(0.01, 0.02 / np.max(np.abs(self._mu) / self._mu.real))  # resolves each wave
            checks.require_memory(1e4 / step, "Jumps under so little damping", "Use WhiteNoise.")
            shots = ShotNoise(self.dim, self._response, np.arange(*self._log_range(), step), law, rate, n)
            gaussian += shots.gaussian
        if gaussian:
            size = 200 * len(p) ** 2
            checks.require_memory(size, "Samples at these points", "Use SymbolSpace.sample_grid.")
            r = cdist(p, p)
            pseudo = None if self._real else self._overlap(r, conjugate=False)
            values += np.sqrt(gaussian) * gaussian_draws(self._overlap(r), pseudo, n, rng)
        if shots:
            values += shots.draw(p, rng)
        return self._mean(p) + values[..., None]
