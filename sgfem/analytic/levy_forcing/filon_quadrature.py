"""Fourier integrals over the whole space, by products of Filon rules on panels.

On a panel the integrand is replaced by its Legendre interpolant, whose transform is known. So one table of
values serves every lag, however fast its exponential oscillates.
"""

from math import prod

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import spherical_jn

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fields.covariance.kernels import on_lattice
from sgfem.fields.covariance.octaves import gauss

ORDER = 10  # of the Gauss rule on each panel
_NODES, _WEIGHTS = leggauss(ORDER)
_DEGREES = np.arange(ORDER)
_TO_SERIES = (_DEGREES[:, None] + 0.5) * legvander(_NODES, ORDER - 1).T * _WEIGHTS
_MOST_NODES = 40_000_000  # a table of 320 MB

NO_DAMPING = "without damping the variance is infinite, and there is no stationary field"


def weights(edges: Array, x: Array) -> Array:
    """The weights (len(x), nodes) of ∫ f(q)·exp(iqx) dq."""
    halves = np.diff(edges) / 2
    phases = 2 * halves * np.exp(1j * np.outer(x, edges[:-1] + halves))
    bessel = spherical_jn(_DEGREES, np.outer(np.abs(x), halves)[..., None])
    series = bessel * (1j * np.sign(x)[:, None, None]) ** _DEGREES
    return (phases[..., None] * (series @ _TO_SERIES)).reshape(len(x), ORDER * len(halves))


class FourierTable:
    """The integral ∫ S(q)·exp(iq·x) dq of a spectrum S ≥ 0, to `tolerance` times its value at x = 0.

    The panels start at the `scales` of the axes, and are refined until no axis asks for more.
    """

    def __init__(self, spectrum: Function, scales: Array, tolerance: float) -> None:
        self.edges = [scale * np.array([-16.0, -4, -1, 0, 1, 4, 16]) for scale in scales]
        while prod(ORDER * (len(edges) - 1) for edges in self.edges) <= _MOST_NODES:
            self.values = on_lattice(spectrum, [gauss(edges, ORDER)[0] for edges in self.edges])
            finer = [self._refined(axis, scale, tolerance / len(scales)) for axis, scale in enumerate(scales)]
            if all(len(new) == len(old) for new, old in zip(finer, self.edges, strict=True)):
                return
            self.edges = finer
            del self.values
        raise ConvergenceError(
            f"the integral of the spectrum did not reach the tolerance {tolerance:g}. Either the variance "
            "at a point is infinite (use `functional`), or the damping is slight (use a larger tolerance)"
        )

    def _refined(self, axis: int, scale: float, tolerance: float) -> Array:
        """The edges of an axis, with poor panels halved, and with more panels where the tail matters."""
        edges = self.edges[axis]
        plain = [gauss(e, ORDER)[1] for e in self.edges]

        def others_summed(table: Array) -> Array:
            for other in reversed(plain[:axis] + plain[axis + 1 :]):
                table = table @ other
            return table

        panels = np.split(np.moveaxis(self.values, axis, 0), len(edges) - 1)
        masses = np.diff(edges) / 2 * [_WEIGHTS @ others_summed(panel) for panel in panels]
        rests = (np.abs(np.tensordot(_TO_SERIES[-2:], panel, 1)) for panel in panels)
        errors = np.diff(edges) / 2 * [others_summed(rest).sum() for rest in rests]
        allowed = tolerance * masses.sum()
        poor = errors > allowed  # the last terms kept: those left out, which make the error, are far smaller
        if np.any(poor & (np.diff(edges) < 1e-12 * (scale + np.abs(edges[1:])))):
            raise InputError(f"the symbol vanishes at a real wave vector: {NO_DAMPING}")
        added = [edges[:-1][poor] + np.diff(edges)[poor] / 2]
        for end, outermost in (edges[0], edges[:-1] < edges[0] / 4), (edges[-1], edges[1:] > edges[-1] / 4):
            if masses[outermost].sum() >= allowed:
                if abs(end) > 1e20 * scale:
                    raise InputError(
                        "the field has no point values, because 1/|symbol|² falls too slowly to be "
                        "integrated: use `functional` for its averages"
                    )
                added.append(np.array([4 * end]))
        return np.sort(np.concatenate([edges, *added]))

    def __call__(self, lags: Array) -> Array:
        """The integral for lags (n, dim)."""
        result = np.empty(len(lags), dtype=complex)
        table = self.values.reshape(len(self.values), -1)
        for i in chunks(len(lags), sum(table.shape), 2**20):
            first, *others = (weights(edges, x) for edges, x in zip(self.edges, lags[i].T, strict=True))
            partial = first.real @ table + 1j * (first.imag @ table)
            for factor in others:
                partial = partial.reshape(*factor.shape, partial.shape[1] // factor.shape[1])
                partial = np.einsum("na,nab->nb", factor, partial)
            result[i] = partial[:, 0]
        return result
