"""DX = dL in the whole space, for any operator D with constant coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.analytic.levy_forcing.differential_operator import DifferentialOperator
from sgfem.analytic.levy_forcing.field_integral import FieldIntegral
from sgfem.analytic.levy_forcing.filon_quadrature import FourierTable
from sgfem.analytic.levy_forcing.levy_solution import LevySolution, gaussian_draws, jump_sums
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import on_lattice
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.inputs import generator
from sgfem.fields.levy import LevyNoise

_TOLERANCES = {1: 1e-8, 2: 1e-5, 3: 1e-3, 4: 1e-2}  # by dimension: a table grows as its power


@dataclass(frozen=True, eq=False, repr=False)
class SymbolSpace(LevySolution):
    """The stationary solution of DX = source in the whole space, for any D with constant coefficients.

    If D·exp(iq·x) = A(q)·exp(iq·x), the spectrum is m₂/((2π)^dim·|A(q)|²), where m₂ is the noise's variance
    per unit volume (de Brucq and Olivier 1984). Points are (n, dim). Values are scalars, which are real if
    A(−q) = conj(A(q)). Only a real Gaussian field has samples and a characteristic function at points; for
    others use `sample_grid` and `functional`.

    Parameters
    ----------
    dim : int
        1 to 4. One axis may be time.
    symbol : callable
        Maps wave vectors q (n, dim) to A(q) (n,), which must not vanish. Where it is infinite, that wave is
        left out.
    source : WhiteNoise or LevyNoise
        A scalar noise, with intensities that are numbers.
    tolerance : float, optional
        The relative error of the integrals; by default 1e-8, 1e-5, 1e-3 and 1e-2 in 1D to 4D.

    Examples
    --------
    >>> import sgfem as sg
    >>> field = sg.analytic.SymbolSpace(1, lambda q: 1 + q[:, 0] ** 2, sg.WhiteNoise())  # D = 1 − ∂x²
    >>> field.variance([0.0]).round(4).tolist()
    [0.25]
    """

    dim: int
    symbol: Callable[[Array], ArrayLike]
    source: WhiteNoise | LevyNoise
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if checks.count("dim", self.dim) > 4:
            raise InputError(f"dim must be at most 4, not {self.dim}")
        if not callable(self.symbol):
            raise InputError(f"symbol must be a function of wave vectors (n, dim), not {self.symbol!r:.80}")
        if self.tolerance is not None and not 1e-13 <= checks.number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must lie between 1e-13 and 1, not {self.tolerance}")
        self._define(self.dim, "source", self.source, uniform=True)
        object.__setattr__(self, "_real", self._operator.is_real)  # the operator checks the symbol too

    def spectrum(self, q: ArrayLike) -> Array:
        """Return S(q) = m₂/((2π)^dim·|A(q)|²). The covariance at the lag x is ∫ S(q)·exp(iq·x) dq.

        Parameters
        ----------
        q : (n, dim) array_like
            Wave vectors.

        Returns
        -------
        (n,) array
        """
        return self._noise.cumulant(2) * self._unit_spectrum(self._points(q))

    def functional(self, f: float | Function, lower: ArrayLike, upper: ArrayLike) -> FieldIntegral:
        """Return the random number X(f) = ∫ f·X dx over a box. It exists even if X has no point values.

        Parameters
        ----------
        f : float or callable
            The weight, a number or a function from points (n, dim) to (n,).
        lower, upper : (dim,) array_like
            Opposite corners of the box.

        Returns
        -------
        FieldIntegral
            With `mean`, `variance`, `covariance(other)`, `cumulant(order)` and `characteristic_function(u)`.
        """
        f = f if callable(f) else checks.number("f", f)
        return FieldIntegral(self._operator, self._noise, self._tolerance, f, *self._box(lower, upper))

    def sample_grid(
        self, lower: ArrayLike, upper: ArrayLike, cells: ArrayLike, n: int = 1, seed: int | None = None
    ) -> Array:
        """Draw realisations at the cell centres of a periodic box.

        The noise is summed over each cell, and D is inverted on the waves that the grid resolves.
        Choose a box several correlation lengths wide.

        Parameters
        ----------
        lower, upper : (dim,) array_like
            Opposite corners of the box.
        cells : int or (dim,) array_like of int
            The number of cells along each axis.
        n : int
            The number of realisations.
        seed : int, optional
            The same seed gives the same realisations.

        Returns
        -------
        (n, *cells) array
        """
        start, end = self._box(lower, upper)
        if np.shape(cells) not in ((), (self.dim,)):
            raise InputError(f"cells must be a number or one for each of the {self.dim} axes, not {cells!r}")
        shape = [checks.count("cells", count) for count in np.broadcast_to(cells, self.dim).tolist()]
        n, rng, noise = checks.count("n", n), generator(seed), self._noise
        checks.require_memory(56 * n * np.prod(shape, dtype=float), "These samples", "Use fewer cells.")
        steps = (end - start) / shape
        volume = steps.prod()
        waves = [2 * np.pi * fft.fftfreq(count, step) for count, step in zip(shape, steps, strict=True)]
        transfer = on_lattice(self._operator.transfer, waves)
        masses = np.sqrt(noise.gaussian * volume) * rng.standard_normal(n * transfer.size)
        masses += noise.cumulant(1) * volume
        if law := noise.jump_law:
            masses += jump_sums(law, np.full(len(masses), noise.rate * volume), rng)
        axes = range(1, self.dim + 1)
        field = fft.ifftn(fft.fftn(masses.reshape(n, *shape), axes=axes) * (transfer / volume), axes=axes)
        return field.real.copy() if self._real else field

    def _box(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        start, end = np.atleast_1d(checks.finite("lower", lower), checks.finite("upper", upper))
        if start.shape != (self.dim,) or end.shape != (self.dim,) or np.any(start >= end):
            needed = f"{self.dim} coordinates, with lower < upper"
            raise InputError(f"lower and upper need {needed}, not {start} and {end}")
        return start, end

    def _unit_spectrum(self, q: Array) -> Array:
        return np.abs(self._operator.transfer(q)) ** 2 / (2 * np.pi) ** self.dim

    @cached_property
    def _operator(self) -> DifferentialOperator:
        return DifferentialOperator(self.dim, self.symbol)

    @cached_property
    def _table(self) -> FourierTable:
        scales = np.nan_to_num(self._operator.scales, nan=1.0)
        return FourierTable(self._unit_spectrum, scales, self._tolerance)

    @property
    def _tolerance(self) -> float:
        return self.tolerance or _TOLERANCES[self.dim]

    def _mean(self, p: Array) -> Array:
        level = self._noise.cumulant(1) * self._operator.transfer(np.zeros((1, self.dim)))[0]
        return np.full((len(p), 1), level.real if self._real or not level else level)

    def _variance(self, p: Array) -> Array:
        return np.full((len(p), 1), self._noise.cumulant(2) * self._table(np.zeros((1, self.dim)))[0].real)

    def _covariance(self, p: Array, q: Array) -> Array:
        lags, where = np.unique((p[:, None] - q).reshape(-1, self.dim), axis=0, return_inverse=True)
        values = self._noise.cumulant(2) * self._table(lags)[where].reshape(len(p), len(q), 1, 1)
        return values.real if self._real else values

    def _cumulant(self, p: Array, order: int, direction: complex) -> Array:
        if order > 2 or not self._real:
            raise self._refusal("such cumulant at a point", "it need not exist. Take that of a `functional`")
        return self._variance(p)[:, 0] * direction.real

    def _exponent(self, p: Array, u: Array) -> Array:
        self._require_real_gaussian("characteristic function at a point", "take that of a `functional`")
        return -np.outer(u.real**2, self._variance(p)) / 2

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        self._require_real_gaussian("samples at scattered points", "use `sample_grid`")
        return self._mean(p) + gaussian_draws(self._covariance(p, p)[..., 0, 0], None, n, rng)[..., None]

    def _require_real_gaussian(self, question: str, cure: str) -> None:
        if not self._real or self._noise.jump_law:
            raise self._refusal(f"{question} unless it is real and Gaussian", cure)
