"""The spectrum of any kernel, by quadrature. Every case is a transform ∫ f(t)·wave(k, t) dt on t > 0."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import erfc, j0

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.kernel_profiles import VANISHED, Profile
from sgfem.chunks import chunks
from sgfem.fields.covariance.octaves import COARSEST, FINEST, Table, edge, gauss, octave
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.covariance.spectrum import BOUNDARIES, ROUND

_TAIL = 9  # the octave, from k = 378, in which an asymptotic formula takes over

_WAVES = {
    "line": lambda k, t: 2 * np.cos(k * t),
    "circle": lambda k, t: 2 * np.cos(k * t),
    "plane": lambda k, t: 2 * np.pi * t * j0(k * t),
    "sphere": lambda k, t: 8 * np.sin(t / 2) * np.sin((k + 0.5) * t),
}


def transformed(profile: Profile, on: str, length: float, tail: Profile | None = None) -> Density:
    """The spectrum of the covariance `profile(t)`, where t is a distance or an angle, of about `length`.

    `tail` is an asymptotic formula for high modes, which would otherwise sink into the kernel's rounding.
    """
    support = 2 * np.pi if on in ROUND else _support(profile, length)
    function = _abel(profile, length) if on == "sphere" else profile

    def f(t: Array) -> Array:
        values, inside = np.zeros(len(t)), t < support
        t = t[inside]
        if len(t) and on in ROUND:
            # χ(t) + χ(2π − t) = 1, so χ changes nothing at whole k. Between them it makes S smooth.
            chi = erfc(2 * (t - np.pi)) / 2
            values[inside] = function(np.minimum(t, support - t)) * chi
        elif len(t):
            values[inside] = function(t)
        return values

    transform = _Transform(_table(f, length), _WAVES[on], length, support, tail)
    return Density(transform, BOUNDARIES[on], 1 / length, on in ROUND, noise=transform.noise)


def _table(profile: Profile, length: float) -> Table:
    """Tabulate a profile to the rounding error of its variance."""
    variance = abs(profile(np.array([length * FINEST]))[0])
    failure = "the kernel, which oscillates or is noisy there: give the data by GaussianField.from_spectrum"
    return Table(profile, lambda t, width: 1e-14 * variance * np.maximum(t, length) / width, failure)


def _support(profile: Profile, length: float) -> float:
    """The distance at which a kernel has vanished. Users' formulas often overflow far beyond it."""
    variance = profile(np.zeros(1))[0]
    for j in range(50):
        if np.abs(profile(length * 2.0**j * np.linspace(1, 8, 64))).max() <= VANISHED * variance:
            return length * 2.0 ** (j + 1)
    return np.inf


def _abel(profile: Profile, length: float) -> Profile:
    """Return the Abel transform M(φ) = ∫_0^{π/2} C(γ)·sin α dα, where sin(γ/2) = sin(φ/2)·sin α.

    By the Mehler-Dirichlet formula for P_n, S_n = 8·∫_0^π M(φ)·sin(φ/2)·sin((n + ½)φ) dφ.
    """
    kernel = _table(profile, length)
    edges = kernel.edges(length * 2.0**-16, np.pi)
    needed = (edges > length / 16) | (edges != edge(octave(edges))) | (octave(edges) % 3 == 0)
    edges = np.sin(np.r_[0, edges[needed].clip(max=np.pi)] / 2)
    antipode = np.pi / 2 * (1 - 4.0 ** -np.arange(1, 9))  # a kernel of the arc length has a kink there

    def mean(phi: Array) -> Array:
        half = np.sin(phi / 2)[:, None]
        breaks = np.arcsin(np.minimum(edges[: np.searchsorted(edges, half.max()) + 1] / half, 1))
        towards = np.r_[antipode if half.max() > 0.7 else [], np.pi / 2 * 8.0 ** -np.arange(5)]
        alpha, weights = gauss(np.sort(np.c_[breaks, np.tile(towards, (len(phi), 1))]))
        gamma = 2 * np.arctan2(half * np.sin(alpha), np.hypot(np.cos(phi / 2)[:, None], half * np.cos(alpha)))
        return np.sum(weights * np.sin(alpha) * kernel(gamma.ravel()).reshape(gamma.shape), axis=1)

    table = _table(mean, length)
    return lambda phi: table(np.maximum(phi, length * FINEST**2))


@dataclass(frozen=True, eq=False)
class _Transform:
    """The transform ∫ f(t)·wave(k, t) dt, with one rule and one level of noise for each octave of k."""

    f: Table
    wave: Callable[[Array, Array], Array]
    length: float
    support: float
    tail: Profile | None
    _rules: dict[int, tuple[Array, Array, float]] = field(default_factory=dict, repr=False)

    def _rule(self, j: int) -> tuple[Array, Array, float]:
        """Return the nodes t, the weights times f(t), and the rounding noise of the octave j."""
        if j not in self._rules:
            k = float(edge(j))
            low = min(self.length, 1 / k) * FINEST
            window = self.f.window(k, low, min(self.support, self.length * COARSEST))
            t, weights = self.f.rule(window, low, 2 * self.support, np.zeros(0))
            values = self.f.function(t)
            # A constant has no transform. Without it, a short wave rounds only what really varies.
            varying = values
            if window.ends[-1] + 12 * window.sigma < self.support:
                varying = values - self.f.function(window.ends + 6 * window.sigma)[window.interval(t)]
            amplitude = np.abs(self.wave(k * np.array([[1.0], [1.3], [1.7], [2.0]]), t)).max(axis=0)
            rounding = weights * amplitude * (np.abs(values) + np.abs(varying) * k * t)
            used = varying != 0
            self._rules[j] = t[used], (weights * varying)[used], 2e-15 * float(np.linalg.norm(rounding))
        return self._rules[j]

    def noise(self, k: Array) -> Array:
        """Return the absolute rounding error of the transform at each k."""
        octaves, rows = np.unique(octave(np.where(k > 0, k, 1.0)), return_inverse=True)
        return np.array([1e-300 if self.tail and j >= _TAIL else self._rule(j)[2] for j in octaves])[rows]

    def __call__(self, k: Array) -> Array:
        result, octaves = np.zeros(len(k)), octave(k)
        for j in np.unique(octaves):
            rows = np.flatnonzero(octaves == j)
            if self.tail and j >= _TAIL:
                result[rows] = self.tail(k[rows])
                continue
            t, weights, noise = self._rule(j)
            for part in chunks(len(rows), len(t), 2**19):
                result[rows[part]] = self.wave(k[rows[part], None], t) @ weights
            if np.abs(result[rows]).max() <= noise:
                result[rows] = 0
        return result
