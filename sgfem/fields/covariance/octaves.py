"""Functions on the half-line, resolved octave by octave, and rules that integrate them against waves.

A wave e^{iωt} sees a function only where that function changes within some wavelengths: near t = 0, and at
its jumps, kinks and peaks. Elsewhere it may be faded out smoothly without changing the integral. So a rule
has about as many nodes for any ω, and sums a slowly decaying integrand to its limit in Abel's sense.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.fft import dct
from scipy.special import erfc

from sgfem.aliases import Array
from sgfem.errors import ConvergenceError

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
TERMS = 28  # Chebyshev coefficients on a panel
MOST_PANELS = 512  # in one octave
FINEST, COARSEST = 2.0**-44, 2.0**50  # the range, about its scale, in which a function is examined

# Octaves begin at no round number: a kink exactly between two panels would go unnoticed.
_ANCHOR = 0.7390851332151607


def octave(t: Array | float) -> Array:
    """The j with edge(j) ≤ t < edge(j + 1)."""
    return np.frexp(np.divide(t, _ANCHOR))[1] - 1


def edge(j: Array | int) -> Array:
    return np.ldexp(_ANCHOR, j)


def gauss(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights of the Gauss rule on all panels between the edges, along the last axis."""
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + NODES)).reshape(shape), (half * WEIGHTS).reshape(shape)


def blocks(count: int, cost: float, budget: int = 2**19) -> Iterator[slice]:
    """Slices of range(count), each with about `budget` numbers if one item has `cost`."""
    step = max(1, int(budget // max(cost, 1)))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


@dataclass(frozen=True)
class Window:
    """A function that is 1 on some intervals and fades to 0 within 12·sigma of them."""

    starts: Array
    ends: Array
    sigma: float

    @classmethod
    def around(cls, starts: Array, ends: Array, frequency: float) -> "Window":
        """The window on these intervals that waves of at least this frequency cannot tell from 1."""
        sigma = 14 / frequency  # what they see of the fading is exp(−(frequency·sigma)²/4)
        order = np.argsort(starts)
        starts, ends = starts[order], np.maximum.accumulate(ends[order])
        apart = starts[1:] - ends[:-1] > 24 * sigma
        return cls(starts[np.r_[True, apart]], ends[np.r_[apart, True]], sigma)

    def interval(self, t: Array) -> Array:
        return np.searchsorted(self.starts - 12 * self.sigma, t, side="right") - 1

    def __call__(self, t: Array) -> Array:
        i = self.interval(t)
        value = erfc((t - self.ends[i]) / self.sigma - 6) - erfc((t - self.starts[i]) / self.sigma + 6)
        return np.where(t < self.ends[i] + 12 * self.sigma, value / 2, 0.0)

    def grid(self, step: float, limit: float) -> Array:
        """The multiples of `step` that cover the window up to `limit`."""
        first = np.floor(np.maximum(self.starts - 12 * self.sigma, 0) / step)
        last = np.ceil(np.minimum(self.ends + 12 * self.sigma, limit) / step)
        return step * np.unique(
            np.concatenate([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)])
        )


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
        """The left edges of the panels, and their coefficients as (TERMS, panels, ...)."""
        start = width = float(edge(j))
        unit = (1 + np.cos(np.linspace(0, np.pi, self.samples))) / 2
        pending, lefts, series, largest = np.array([start]), np.zeros(0), [], 0.0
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
        if j not in self._octaves:
            self._octaves[j] = self._resolve(j)
        return self._octaves[j] is not None

    def _panels(self, j: int) -> tuple[Array, Array]:
        self.resolves(j)
        if (panels := self._octaves[j]) is None:
            raise ConvergenceError(
                f"between {edge(j):.3g} and {edge(j + 1):.3g}, {MOST_PANELS} panels "
                f"do not resolve {self.failure}"
            )
        return panels

    def edges(self, low: float, high: float) -> Array:
        """The edges of all panels in the octaves from that of `low` to that of `high`."""
        span = range(octave(low), octave(max(low, high)) + 1)
        return np.concatenate([*(self._panels(j)[0] for j in span), [edge(span.stop)]])

    def __call__(self, t: Array) -> Array:
        """The interpolant at (n,) positive arguments, n ≥ 1."""
        present = octave(t)
        span = present.min() + np.flatnonzero(np.bincount(present - present.min()))
        panels = [self._panels(j) for j in span]
        lefts = np.concatenate([left for left, _ in panels])
        widths = np.concatenate([np.diff(left, append=2 * left[0]) for left, _ in panels])
        series = np.concatenate([terms for _, terms in panels], axis=1)
        result = np.empty((len(t), *series.shape[2:]), series.dtype)
        for part in blocks(len(t), result[0].size, 2**14):
            i = np.searchsorted(lefts, t[part], side="right") - 1
            x = (4 * (t[part] - lefts[i]) / widths[i] - 2).reshape(-1, *[1] * (result.ndim - 1))
            after, value = 0.0, series[-1].take(i, axis=0)
            for terms in series[-2:0:-1]:  # Clenshaw's recurrence, with x twice the local coordinate
                after, value = value, terms.take(i, axis=0) + x * value - after
            result[part] = series[0].take(i, axis=0) + x / 2 * value - after
        return result

    def window(self, frequency: float, low: float, high: float, head: float = 0.0) -> Window:
        """The window on [0, head] and on all that is rough for waves of at least this frequency."""
        edges = self.edges(low, high)
        left, right = edges[:-1], edges[1:]
        rough = (right < 1.75 * left) & ((right - left) * frequency < 112)
        return Window.around(np.r_[0.0, left[rough]], np.r_[head, right[rough]], frequency)

    def rule(self, window: Window, low: float, limit: float, more: Array) -> tuple[Array, Array]:
        """The windowed rule from the octave of `low` to `limit`, with `more` edges.

        It holds for frequencies up to twice the one that the window was made for.
        """
        limit = min(limit, window.ends[-1] + 12 * window.sigma)
        own = self.edges(low, limit)
        edges = np.r_[own, window.grid(window.sigma * 12 / 14, limit), more]
        t, weights = gauss(np.unique(edges.clip(own[0], limit)))
        weights = weights * window(t)
        return t[weights != 0], weights[weights != 0]
