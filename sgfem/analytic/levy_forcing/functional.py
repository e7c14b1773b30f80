"""The law of X(f) = ∫ f·X dx, where X solves DX = dL in the whole space.

X(f) = L(g), where g solves the transposed equation with the source f. Here g comes from a Fourier series,
whose period and resolution are doubled until the quantity that was asked for stops changing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.forced import arguments, direction_of
from sgfem.analytic.levy_forcing.fourier_rule import nodes, on_grid, weights
from sgfem.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from sgfem.analytic.levy_forcing.symbol import SymbolSpace

_MOST_NODES = 2**24


@dataclass(frozen=True, eq=False)
class Functional:
    """The random number ∫ f·X dx over the box from `lower` to `upper`."""

    space: "SymbolSpace"
    f: Any
    lower: Array
    upper: Array

    @property
    def variance(self) -> float:
        """E|X(f)|²."""
        return float(np.real(self.covariance(self)))

    def covariance(self, other: "Functional") -> complex:
        """E[X(f)·conj(X(other f))], to the tolerance times the two standard deviations."""
        if not isinstance(other, Functional) or other.space is not self.space:
            raise InputError("a covariance needs another functional of the same SymbolSpace")

        def products(g: Array, h: Array) -> tuple[complex, float]:
            return complex(np.vdot(h, g)), float(np.linalg.norm(g) * np.linalg.norm(h))

        value = self.space._noise.cumulant(2) * self._settled(products, self, other)
        return value.real if self.space._real else value

    def cumulant(self, order: int, part: str | None = None) -> float:
        """m_order·∫ g^order dx; for a complex field, that of the "real" or "imag" part."""
        m = self.space._noise.cumulant(order)
        direction = direction_of(part, self.space._real)

        def powers(g: Array) -> tuple[complex, float]:
            return np.sum((np.conj(direction) * g).real ** order), np.sum(np.abs(g) ** order)

        return m and m * self._settled(powers, self).real

    def characteristic_function(self, u: ArrayLike) -> Array:
        """E[exp(i·Re(conj(u)·X(f)))], in the shape of u."""

        def exponent(v: complex) -> complex:
            def terms(g: Array) -> tuple[complex, float]:
                psi = self.space._noise.exponent((np.conj(v) * g).real)
                return psi.sum(), np.abs(psi).sum()

            return self._settled(terms, self)

        u = arguments(u)
        return np.exp([exponent(v) for v in u.ravel()]).reshape(u.shape)

    def _adjoint(self, periods: Array, counts: Array, panels: Array) -> Array:
        """g on a periodic grid, from the values of f on the given numbers of panels."""
        edges = [np.linspace(a, b, n + 1) for a, b, n in zip(self.lower, self.upper, panels, strict=True)]
        q = [2 * np.pi * fft.fftfreq(n, period / n) for n, period in zip(counts, periods, strict=True)]
        transform = on_grid(lambda x: checks.values_at("f", self.f, x), [nodes(e) for e in edges])
        for axis_edges, axis_q in zip(edges, q, strict=True):
            transform = np.tensordot(transform, weights(axis_edges, -axis_q), (0, 1))
        transform *= on_grid(self.space._transfer, [-axis for axis in q]) / periods.prod()
        g = fft.ifftn(transform, norm="forward", overwrite_x=True)
        return g.real if self.space._real else g

    def _settled(self, sums: Callable[..., tuple[complex, float]], *functionals: "Functional") -> complex:
        """The integral of something whose sum over the grid, and the size to judge it by, `sums` gives."""
        tolerance, dim = self.space._tolerance, self.space.dim
        extent = np.ptp([corner for x in functionals for corner in (x.lower, x.upper)], axis=0)
        base = 2 * extent + np.nan_to_num(8 / self.space._scales)

        def evaluate(factors: Array) -> Array:
            wider, finer, panels = factors
            counts = 12 * wider * finer
            if max(counts.prod(), (10 * panels).prod(), 20 * (counts * panels).max()) > _MOST_NODES:
                raise ConvergenceError(
                    f"X(f) did not reach the tolerance {tolerance:g}. It may not exist, if the symbol has "
                    "real zeros; else use a larger tolerance, or an f that is wider and smooth within its box"
                )
            adjoints = {x: x._adjoint(base * wider, counts, panels) for x in set(functionals)}
            return np.array(sums(*map(adjoints.get, functionals))) * np.prod(base * wider / counts)

        factors = np.ones((3, dim), dtype=int)
        value, settled = evaluate(factors), False
        while not settled:
            settled = True
            for knob in np.ndindex(3, dim):
                doubled = factors.copy()
                doubled[knob] *= 2
                trial = evaluate(doubled)
                if np.abs(trial[0] - value[0]) > tolerance * abs(trial[1]) / dim:
                    factors, value, settled = doubled, trial, False
        return complex(value[0])
