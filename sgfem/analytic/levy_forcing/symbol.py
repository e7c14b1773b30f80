"""DX = dL in the whole space, for any operator D with constant coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.forced import Forced, as_levy, gaussian_draws
from sgfem.analytic.levy_forcing.fourier_rule import NO_DAMPING, FourierTable, on_grid
from sgfem.analytic.levy_forcing.functional import Functional
from sgfem.errors import InputError
from sgfem.fields.inputs import generator
from sgfem.fields.levy import LevyNoise

_TOLERANCES = {1: 1e-8, 2: 1e-5, 3: 1e-3, 4: 1e-2}
_SCAN = np.geomspace(1e-18, 1e18, 481)


@dataclass(frozen=True, eq=False, repr=False)
class SymbolSpace(Forced):
    """The stationary solution of DX = source in 1 to 4 dimensions, of which one may be time.

    `symbol` maps wave vectors q (n, dim) to the A(q) of D·exp(iq·x) = A(q)·exp(iq·x). Where it is infinite,
    that wave is left out. `tolerance` is relative; by default 1e-8, 1e-5, 1e-3 and 1e-2 in 1D to 4D.
    """

    dim: int
    symbol: Callable[[Array], Any]
    source: Any
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if checks.count("dim", self.dim) > 4:
            raise InputError(f"dim must be at most 4, not {self.dim}")
        if not callable(self.symbol):
            raise InputError(f"symbol must be a function of wave vectors (n, dim), not {self.symbol!r:.80}")
        if self.tolerance is not None and not 1e-13 <= checks.number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must lie between 1e-13 and 1, not {self.tolerance}")
        as_levy("source", self.source, uniform=True)
        values = np.concatenate([self._transfer(np.zeros((1, self.dim))), *self._probes])
        if values.all() and not values.imag.any() and np.ptp(np.sign(values.real)):
            raise InputError(f"the symbol is real and changes its sign, so it has real zeros: {NO_DAMPING}")
        self._describe()

    def spectrum(self, q: ArrayLike) -> Array:
        """S(q) = m₂/((2π)^dim·|A(q)|²), of which the covariance at the lag x is ∫ S(q)·exp(iq·x) dq."""
        return self._noise.cumulant(2) * self._unit_spectrum(self._points(q))

    def functional(self, f: Any, lower: ArrayLike, upper: ArrayLike) -> Functional:
        """X(f) = ∫ f·X dx over a box, for a number or a function f. It needs no point values of X."""
        return Functional(self, f if callable(f) else checks.number("f", f), *self._box(lower, upper))

    def sample_grid(
        self, lower: ArrayLike, upper: ArrayLike, cells: ArrayLike, n: int = 1, seed: int | None = None
    ) -> Array:
        """n realisations (n, *cells) at the cell centres of a periodic box.

        The noise is summed exactly over each cell, and D is inverted on the waves that the grid resolves.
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
        transfer = on_grid(self._transfer, waves)
        masses = np.sqrt(noise.gaussian * volume) * rng.standard_normal(n * transfer.size)
        if law := noise.jump_law:
            exposure = noise.rate * volume
            size = max(1, int(1e6 / (1 + exposure)))
            for block in np.split(masses, range(size, len(masses), size)):
                owner, sizes = law.draw(np.full(len(block), exposure), rng)
                block += np.bincount(owner, sizes, len(block)) - exposure * law.moment(1)
        axes = range(1, self.dim + 1)
        field = fft.ifftn(fft.fftn(masses.reshape(n, *shape), axes=axes) * (transfer / volume), axes=axes)
        return field.real.copy() if self._real else field

    def _box(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        start, end = np.atleast_1d(checks.finite("lower", lower), checks.finite("upper", upper))
        if start.shape != (self.dim,) or end.shape != (self.dim,) or np.any(start >= end):
            raise InputError(
                f"lower and upper need {self.dim} coordinates, with lower < upper, not {start} and {end}"
            )
        return start, end

    def _evaluated(self, q: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.symbol(q))
        if values.dtype.kind not in "iufc" or values.shape not in ((len(q),), (len(q), 1)):
            raise InputError(f"symbol must give numbers (n,) for wave vectors {q.shape}, not {values.shape}")
        return values.reshape(-1)

    def _transfer(self, q: Array) -> Array:
        """1/A(q)."""
        values = self._evaluated(q)
        omitted = np.isinf(values)
        if (wrong := np.isnan(values) & ~omitted).any():
            raise InputError(f"the symbol is NaN at the wave vector {q[wrong][0]}")
        if not values.all():
            raise InputError(
                f"the symbol vanishes at the wave vector {q[values == 0][0]}: {NO_DAMPING}. "
                "Add damping, or let the symbol be infinite on a band around it"
            )
        return np.divide(1, values, out=np.zeros(len(q), np.result_type(values, float)), where=~omitted)

    def _unit_spectrum(self, q: Array) -> Array:
        return np.abs(self._transfer(q)) ** 2 / (2 * np.pi) ** self.dim

    @cached_property
    def _scales(self) -> Array:
        """For each axis the wavenumber at which |A| has changed by half; NaN if it never does."""
        scales, origin = np.full(self.dim, np.nan), np.abs(self._transfer(np.zeros((1, self.dim))))
        for axis, unit in enumerate(np.eye(self.dim)):
            with np.errstate(all="ignore"):
                line = 1 / self._evaluated(np.outer(_SCAN, unit))
                changed = np.abs(np.abs(line) - origin) > origin / 2
            if changed.any():
                scales[axis] = _SCAN[changed.argmax()]
        return scales

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """1/A at wave vectors q of all directions and of the sizes that matter, and at −q."""
        rng = generator(0)
        sizes = np.nan_to_num(self._scales, nan=1.0) * np.geomspace(1e-2, 1e4, 2000)[:, None]
        q = sizes * rng.standard_normal(sizes.shape)
        return self._transfer(q), self._transfer(-q)

    @property
    def _real(self) -> bool:
        ahead, behind = self._probes
        return np.allclose(ahead, behind.conj(), rtol=1e-10, atol=0)

    @cached_property
    def _table(self) -> FourierTable:
        return FourierTable(self._unit_spectrum, np.nan_to_num(self._scales, nan=1.0), self._tolerance)

    @property
    def _tolerance(self) -> float:
        return self.tolerance or _TOLERANCES[self.dim]

    @property
    def _noise(self) -> LevyNoise:
        return as_levy("source", self.source)

    @property
    def space_dim(self) -> int:
        return self.dim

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
        return gaussian_draws(self._covariance(p, p)[..., 0, 0], None, n, rng)[..., None]

    def _require_real_gaussian(self, question: str, cure: str) -> None:
        if not self._real or self._noise.jump_law:
            raise self._refusal(f"{question} unless it is real and Gaussian", cure)
