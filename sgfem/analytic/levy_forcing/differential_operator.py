"""An operator with constant coefficients, known only by a user's function for its symbol."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.filon_quadrature import NO_DAMPING
from sgfem.errors import InputError
from sgfem.fields.inputs import generator

_SCAN = np.geomspace(1e-18, 1e18, 481)  # wavenumbers, over a range that suits any units


class DifferentialOperator:
    """The D with D·exp(iq·x) = A(q)·exp(iq·x), where `symbol` is A. One with evident real zeros is refused.

    `scales` is the wavenumber on each axis at which 1/|A| has changed by half, and NaN if it never does.
    `is_real` tells whether D keeps real functions real, that is A(−q) = conj(A(q)).
    """

    def __init__(self, dim: int, symbol: Callable[[Array], ArrayLike]) -> None:
        self.dim, self.symbol = dim, symbol
        origin = self.transfer(np.zeros((1, dim)))
        self.scales = np.array([self._scale(axis, np.abs(origin)) for axis in np.eye(dim)])

        # Probe the transfer at wave vectors q of all directions and of the sizes that matter, and at −q.
        sizes = np.nan_to_num(self.scales, nan=1.0) * np.geomspace(1e-2, 1e4, 2000)[:, None]
        q = sizes * generator(0).standard_normal(sizes.shape)
        ahead, behind = self.transfer(q), self.transfer(-q)
        self.is_real = np.allclose(ahead, behind.conj(), rtol=1e-10, atol=0)
        values = np.concatenate([origin, ahead, behind])
        if values.all() and not values.imag.any() and np.ptp(np.sign(values.real)):
            raise InputError(f"the symbol is real and changes its sign, so it has real zeros: {NO_DAMPING}")

    def _evaluated(self, q: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.symbol(q))
        if values.dtype.kind not in "iufc" or values.shape not in ((len(q),), (len(q), 1)):
            raise InputError(f"symbol must give numbers (n,) for wave vectors {q.shape}, not {values.shape}")
        return values.reshape(-1)

    def transfer(self, q: Array) -> Array:
        """Return 1/A(q) for wave vectors (n, dim), which is 0 where A is infinite."""
        values = self._evaluated(q)
        omitted = np.isinf(values)
        wrong = np.isnan(values) & ~omitted
        if wrong.any():
            raise InputError(f"the symbol is NaN at the wave vector {q[wrong][0]}")
        if not values.all():
            raise InputError(
                f"the symbol vanishes at the wave vector {q[values == 0][0]}: {NO_DAMPING}. "
                "Add damping, or let the symbol be infinite on a band around it"
            )
        return np.divide(1, values, out=np.zeros(len(q), np.result_type(values, float)), where=~omitted)

    def _scale(self, axis: Array, origin: Array) -> float:
        """Return the wavenumber along a unit vector at which 1/|A| is off its `origin` value by half."""
        with np.errstate(all="ignore"):
            line = 1 / self._evaluated(np.outer(_SCAN, axis))
            changed = np.abs(np.abs(line) - origin) > origin / 2
        return _SCAN[changed.argmax()] if changed.any() else np.nan
