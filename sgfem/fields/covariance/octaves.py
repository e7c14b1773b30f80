"""Functions on the half-line, resolved octave by octave, and rules that integrate them against waves.

A wave e^{iωt} sees a function only where that function changes within some wavelengths: near t = 0, and at
its jumps, kinks and peaks. Elsewhere it may be faded out smoothly without changing the integral. So a rule
has about as many nodes for any ω, and sums a slowly decaying integrand to its limit in Abel's sense.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.fft import dct
from scipy.special import erfc

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError

_leggauss = cache(np.polynomial.legendre.leggauss)
NODES, WEIGHTS = _leggauss(24)
TERMS = 28  # Chebyshev coefficients on a panel
MOST_PANELS = 512  # in one octave
FINEST, COARSEST = 2.0**-44, 2.0**50  # the range, about its scale, in which a function is examined

# Octaves begin at no round number: a kink exactly between two panels would go unnoticed.
_ANCHOR = 0.7390851332151607
_FADE = 12  # the sigmas over which a taper falls from 1 to 0; erfc is below rounding at half of them
_RADIANS = 14  # of a wave in one sigma; it sees exp(−14²/4) of the fading


def octave(t: Array | float) -> Array:
    """Return the j with edge(j) ≤ t < edge(j + 1)."""
    return np.frexp(np.divide(t, _ANCHOR))[1] - 1


def edge(j: Array | int) -> Array:
    """Return the start of octave j."""
    return np.ldexp(_ANCHOR, j)


def gauss(edges: Array, order: int = len(NODES)) -> tuple[Array, Array]:
    """Return nodes and weights of the Gauss rules on all panels between the edges, along the last axis."""
    nodes, weights = _leggauss(order)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + nodes)).reshape(shape), (half * weights).reshape(shape)


class Taper:
    """A smooth function that is 1 on some intervals and fades to 0 within 12·sigma of them."""

    def __init__(self, starts: Array, ends: Array, frequency: float) -> None:
        """Make the taper on these intervals that waves of at least this frequency cannot tell from 1."""
        self.sigma = _RADIANS / frequency
        order = np.argsort(starts)
        starts, ends = starts[order], np.maximum.accumulate(ends[order])
        apart = starts[1:] - ends[:-1] > 2 * _FADE * self.sigma
        self.starts, self.ends = starts[np.r_[True, apart]], ends[np.r_[apart, True]]

    def interval(self, t: Array) -> Array:
        """Return the number of the last interval whose fading has begun at each t."""
        return np.searchsorted(self.starts - _FADE * self.sigma, t, side="right") - 1

    def __call__(self, t: Array) -> Array:
        i = self.interval(t)
        after, before = (t - self.ends[i]) / self.sigma, (t - self.starts[i]) / self.sigma
        value = erfc(after - _FADE / 2) - erfc(before + _FADE / 2)
        return np.where(t < self.ends[i] + _FADE * self.sigma, value / 2, 0.0)

    def grid(self, step: float, limit: float) -> Array:
        """Return the multiples of `step` that cover the taper's support up to `limit`."""
        first = np.floor(np.maximum(self.starts - _FADE * self.sigma, 0) / step)
        last = np.ceil(np.minimum(self.ends + _FADE * self.sigma, limit) / step)
        runs = [np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]
        return step * np.unique(np.concatenate(runs))


@dataclass(frozen=True, eq=False)
class Table:
    """Piecewise Chebyshev interpolation of a function of t > 0. An octave is resolved when first needed.

    `noise(t, width)` is the error that a panel may keep, beyond 1e-13 of the octave's largest value.
    `samples` points probe each panel. `failure` ends the message if an octave cannot be resolved.
    """

    function: Callable[[Array], Array]
    noise: Callable[[Array, Array], Array]
    failure: str
    samples: int = 40
    _octaves: dict[int, tuple[Array, Array] | None] = field(default_factory=dict, repr=False)

    def _resolve(self, j: int) -> tuple[Array, Array] | None:
        """Halve the panels of octave j until the series converge, or return None if they get too many.

        Return the left edges of the panels, and their coefficients as (TERMS, panels, ...).
        """
        start = width = float(edge(j))
        unit = (1 + np.cos(np.linspace(0, np.pi, self.samples))) / 2
        pending, lefts = np.array([start]), np.zeros(0)  # the left edges of the panels to try, and to keep
        series, largest = [], 0.0
        while len(pending):
            if len(pending) + len(lefts) > MOST_PANELS:
                return None
            t = np.minimum(pending[:, None] + width * unit, np.nextafter(2 * start, 0))
            values = self.function(t.ravel())
            largest = np.maximum(largest, np.abs(values).max(axis=0))
            terms = dct(values.reshape(*t.shape, *values.shape[1:]), 1, axis=1) / (self.samples - 1)
            terms[:, 0] /= 2
            # Errors count by their integral, so that the panels close in on a jump and then stop.
            excess = np.abs(terms[:, TERMS:]).max(axis=1) - 1e-13 * largest * start / width
            good = excess.reshape(len(t), -1).max(axis=1) <= self.noise(pending, np.full(len(t), width))
            lefts = np.r_[lefts, pending[good]]
            series.append(terms[good, :TERMS])
            width /= 2
            pending = np.r_[pending[~good], pending[~good] + width]
        order = np.argsort(lefts)
        return lefts[order], np.moveaxis(np.concatenate(series)[order], 1, 0)

    def resolves(self, j: int) -> bool:
        """Tell whether the function can be interpolated in octave j."""
        if j not in self._octaves:
            self._octaves[j] = self._resolve(j)
        return self._octaves[j] is not None

    def _panels(self, j: int) -> tuple[Array, Array]:
        """Return the left edges and coefficients of octave j, which must be resolvable."""
        panels = self._octaves[j] if self.resolves(j) else None
        if panels is None:
            where = f"between {edge(j):.3g} and {edge(j + 1):.3g}"
            raise ConvergenceError(f"{where}, {MOST_PANELS} panels do not resolve {self.failure}")
        return panels

    def edges(self, low: float, high: float) -> Array:
        """Return the edges of all panels in the octaves from that of `low` to that of `high`."""
        span = range(octave(low), octave(max(low, high)) + 1)
        return np.concatenate([*(self._panels(j)[0] for j in span), [edge(span.stop)]])

    def __call__(self, t: Array) -> Array:
        """Evaluate the interpolant at (n,) positive arguments, n ≥ 1."""
        present = octave(t)
        span = present.min() + np.flatnonzero(np.bincount(present - present.min()))
        panels = [self._panels(j) for j in span]
        lefts = np.concatenate([left for left, _ in panels])
        widths = np.concatenate([np.diff(left, append=2 * left[0]) for left, _ in panels])
        series = np.concatenate([terms for _, terms in panels], axis=1)
        result = np.empty((len(t), *series.shape[2:]), series.dtype)
        for part in chunks(len(t), result[0].size, 2**14):
            i = np.searchsorted(lefts, t[part], side="right") - 1
            x = (4 * (t[part] - lefts[i]) / widths[i] - 2).reshape(-1, *[1] * (result.ndim - 1))
            after, value = 0.0, series[-1].take(i, axis=0)
            for terms in series[-2:0:-1]:  # Clenshaw's recurrence, with x twice the local coordinate
                after, value = value, terms.take(i, axis=0) + x * value - after
            result[part] = series[0].take(i, axis=0) + x / 2 * value - after
        return result

    def window(self, frequency: float, low: float, high: float, head: float = 0.0) -> Taper:
        """Return the taper on [0, head] and on all that is rough for waves of at least this frequency.

        A panel is rough if it is less than a whole octave, and narrower than eight sigmas of the taper.
        """
        edges = self.edges(low, high)
        left, right = edges[:-1], edges[1:]
        rough = (right < 1.75 * left) & ((right - left) * frequency < 8 * _RADIANS)
        return Taper(np.r_[0.0, left[rough]], np.r_[head, right[rough]], frequency)

    def rule(self, taper: Taper, low: float, limit: float, more: Array) -> tuple[Array, Array]:
        """Return the tapered rule from the octave of `low` to `limit`, with `more` edges.

        It holds for frequencies up to twice the one that the taper was made for.
        """
        limit = min(limit, taper.ends[-1] + _FADE * taper.sigma)
        own = self.edges(low, limit)
        edges = np.r_[own, taper.grid(taper.sigma * _FADE / _RADIANS, limit), more]
        t, weights = gauss(np.unique(edges.clip(own[0], limit)))
        weights = weights * taper(t)
        return t[weights != 0], weights[weights != 0]
