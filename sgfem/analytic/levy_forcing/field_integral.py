"""The law of X(f) = ∫ f·X dx, where X solves DX = dL in the whole space.

X(f) = L(g), where g solves the transposed equation with the source f. Here g comes from a Fourier series,
whose period and resolution are doubled until the quantity that was asked for stops changing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.analytic.levy_forcing.differential_operator import DifferentialOperator
from sgfem.analytic.levy_forcing.filon_quadrature import ORDER, weights
from sgfem.analytic.levy_forcing.levy_solution import complex_numbers, direction_of
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.covariance.kernels import on_lattice
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.levy import LevyNoise

_MOST_NODES = 2**24  # of one grid, whose complex values take 270 MB


@dataclass(frozen=True, eq=False)
class FieldIntegral:
    """The random number X(f) = ∫ f·X dx over a box, as `SymbolSpace.functional` returns it.

    It equals L(g) for the noise L and the solution g of the transposed equation Dᵀg = f.
    """

    operator: DifferentialOperator
    noise: LevyNoise
    tolerance: float
    f: float | Function
    lower: Array
    upper: Array

    @property
    def mean(self) -> complex:
        """The mean drift·∫ g dx, which is real for a real field."""
        drift = self.noise.cumulant(1)
        value = drift * self._settled(lambda g: (g.sum(), np.abs(g).sum()), self) if drift else 0.0
        return value.real if self.operator.is_real else value

    @property
    def variance(self) -> float:
        """The variance E|X(f) − mean|² = m₂·∫ |g|² dx."""
        return float(np.real(self.covariance(self)))

    def covariance(self, other: "FieldIntegral") -> complex:
        """Return E[X(f)·conj(X(h))] less the means, to the tolerance times the two standard deviations.

        Parameters
        ----------
        other : FieldIntegral
            X(h), from the same `SymbolSpace`.

        Returns
        -------
        float, or complex for a complex field
        """
        if not isinstance(other, FieldIntegral) or other.operator is not self.operator:
            raise InputError("a covariance needs another functional of the same SymbolSpace")

        def products(g: Array, h: Array) -> tuple[complex, float]:
            return complex(np.vdot(h, g)), float(np.linalg.norm(g) * np.linalg.norm(h))

        value = self.noise.cumulant(2) * self._settled(products, self, other)
        return value.real if self.operator.is_real else value

    def cumulant(self, order: int, part: str | None = None) -> float:
        """Return the cumulant m_order·∫ g^order dx.

        Parameters
        ----------
        order : int
        part : {"real", "imag"}, optional
            The part of X(f), which a complex field needs.

        Returns
        -------
        float
        """
        m = self.noise.cumulant(order)
        direction = direction_of(part, self.operator.is_real)

        def powers(g: Array) -> tuple[complex, float]:
            return np.sum((np.conj(direction) * g).real ** order), np.sum(np.abs(g) ** order)

        return m * self._settled(powers, self).real if m else 0.0

    def characteristic_function(self, u: ArrayLike) -> Array:
        """Return E[exp(i·Re(conj(u)·X(f)))].

        Parameters
        ----------
        u : array_like
            Real or complex.

        Returns
        -------
        complex array
            In the shape of u.
        """

        def terms(v: complex, g: Array) -> tuple[complex, float]:
            psi = centred.exponent((np.conj(v) * g).real)
            return psi.sum(), np.abs(psi).sum()

        u, centred = complex_numbers("u", u), replace(self.noise, drift=0.0)
        exponents = np.reshape([self._settled(partial(terms, v), self) for v in u.ravel()], u.shape)
        return np.exp(exponents + 1j * (u.conj() * self.mean).real)

    def _adjoint(self, periods: Array, counts: Array, panels: Array) -> Array:
        """Return g on a periodic grid, from the values of f on the given numbers of panels."""
        edges = [np.linspace(a, b, n + 1) for a, b, n in zip(self.lower, self.upper, panels, strict=True)]
        q = [2 * np.pi * fft.fftfreq(n, period / n) for n, period in zip(counts, periods, strict=True)]
        nodes = [gauss(e, ORDER)[0] for e in edges]
        transform = on_lattice(lambda x: checks.values_at("f", self.f, x), nodes)
        for axis_edges, axis_q in zip(edges, q, strict=True):
            transform = np.tensordot(transform, weights(axis_edges, -axis_q), (0, 1))
        transform *= on_lattice(self.operator.transfer, [-axis for axis in q]) / periods.prod()
        g = fft.ifftn(transform, norm="forward", overwrite_x=True)
        return g.real if self.operator.is_real else g

    def _settled(self, sums: Callable[..., tuple[complex, float]], *functionals: "FieldIntegral") -> complex:
        """Return an integral of the functionals' g, on grids that are refined until it has settled.

        `sums` maps the g to the sum of the integrand over the grid, and a size to judge its changes by.
        """
        dim = self.operator.dim
        extent = np.ptp([corner for x in functionals for corner in (x.lower, x.upper)], axis=0)
        # The first period leaves room for g to decay beyond the boxes.
        base = 2 * extent + np.nan_to_num(8 / self.operator.scales)

        def evaluate(factors: Array) -> Array:
            wider, finer, panels = factors
            counts = 12 * wider * finer
            if max(counts.prod(), (ORDER * panels).prod(), 2 * ORDER * (counts * panels).max()) > _MOST_NODES:
                raise ConvergenceError(
                    f"X(f) did not reach the tolerance {self.tolerance:g}. It may not exist, if the symbol "
                    "has real zeros; else use a larger tolerance, or an f that is wider and smooth within "
                    "its box"
                )
            adjoints = {x: x._adjoint(base * wider, counts, panels) for x in set(functionals)}
            return np.array(sums(*map(adjoints.get, functionals))) * np.prod(base * wider / counts)

        # Each axis has three factors: for the period, for the grid's fineness, and for the panels of f.
        # Each in turn is doubled, and stays so if that changes the value.
        factors = np.ones((3, dim), dtype=int)
        value, settled = evaluate(factors), False
        while not settled:
            settled = True
            for knob in np.ndindex(3, dim):
                doubled = factors.copy()
                doubled[knob] *= 2
                trial = evaluate(doubled)
                if np.abs(trial[0] - value[0]) > self.tolerance * abs(trial[1]) / dim:
                    factors, value, settled = doubled, trial, False
        return complex(value[0])
