"""The spectrum of any stationary kernel, by quadrature.

The kernel is first reduced to its profile, a function of one distance or angle along the boundary, and
tested for being stationary. Every spectrum is then a transform ∫ f(t)·wave(k, t) dt on t > 0.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc, j0

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.hyperplane import sphere_area, spherical_wave
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.covariance.octaves import COARSEST, FINEST, Table, edge, gauss, octave
from sgfem.fields.covariance.spectrum import ROUND

Profile = Callable[[Array], Array]  # a function of distances, angles or wavenumbers (n,)

NUMERICALLY = "solve the problem on a mesh with sgfem.solve"
_VANISHED = 1e-40  # a covariance below this share of the variance is taken for 0
_LAGS = np.array([0.11, 0.37, 0.83, 1.4, 2.9])  # for the tests; irregular, so that no period fits them all
_TAIL = 9  # the octave, from k = 378, in which an asymptotic formula takes over

_WAVES: dict[str, Callable[[Array, Array], Array]] = {
    "line": lambda k, t: 2 * np.cos(k * t),
    "circle": lambda k, t: 2 * np.cos(k * t),
    "plane": lambda k, t: 2 * np.pi * t * j0(k * t),
    "sphere": lambda k, t: 8 * np.sin(t / 2) * np.sin((k + 0.5) * t),
}


class NotStationary(InputError):
    """A kernel on a circle or sphere has no spectrum, because it depends on more than the angle."""


def _wave(on: str, dim: int) -> Callable[[Array, Array], Array]:
    """Return the function of k and t against which a profile is transformed."""
    return _WAVES.get(on, lambda k, t: sphere_area(dim) * t ** (dim - 1) * spherical_wave(dim, k * t))


def _between(kernel: Kernel, origin: Array, lags: Array) -> Array:
    """The covariance between a point and others that are given by their lags from it."""
    if isinstance(kernel, Stationary):
        return checks.finite("the values of the kernel", kernel.at_lags(lags))
    return kernel.matrix(origin[None], origin + lags)[0]


def _half_width(profile: Profile, limit: float) -> float | None:
    """The first distance at which a covariance is half the variance."""
    variance, t = profile(np.zeros(1))[0], 2.0**-60
    while variance > 0 and t < limit:
        if profile(np.array([t]))[0] < variance / 2:
            if t == 2.0**-60:
                raise InputError("the kernel jumps at the distance 0: for uncorrelated data use WhiteNoise")
            return brentq(lambda d: profile(np.array([d]))[0] - variance / 2, t / 2, t, xtol=t * 1e-16)
        t *= 2
    return None


def _agree(values: Array, expected: Array, variance: float, tolerance: float = 1e-7) -> bool:
    """Whether the values are the expected ones, to the tolerance times the variance."""
    return bool(np.abs(values - expected).max() <= tolerance * abs(variance))


def profile_of(kernel: Kernel, on: str, dim: int, radius: float) -> tuple[Profile, float, Array | None]:
    """Return the covariance as a function of one distance or angle, a typical one of those, and a metric.

    The metric is that of `Anisotropy`, or None if all directions are alike.
    """
    return (*_round_profile(kernel, dim, radius), None) if on in ROUND else _flat_profile(kernel, dim)


def _round_profile(kernel: Kernel, dim: int, radius: float) -> tuple[Profile, float]:
    """Return `profile_of` a kernel, which must be the same along randomly rotated great circles."""

    def along(frame: Array) -> Profile:
        pole, tangent = radius * frame.T[:2]
        return lambda t: _between(
            kernel, pole, np.outer(np.sin(t), tangent) - np.outer(2 * np.sin(t / 2) ** 2, pole)
        )

    profile = along(np.eye(dim + 1))
    length = min(_half_width(profile, np.pi) or 1.0, 1.0)
    t, variance = np.r_[length * _LAGS, _LAGS], profile(np.zeros(1))[0]
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((32, dim + 1, dim + 1)))[0]
    if not all(_agree(along(f)(t), profile(t), variance, 1e-8 + 1e-14 / length) for f in [*frames, *-frames]):
        raise NotStationary(f"the kernel is not stationary on the {ROUND[dim - 1]}")
    return profile, length


def _flat_profile(kernel: Kernel, dim: int) -> tuple[Profile, float, Array | None]:
    """Return `profile_of` a kernel, which must be the same from randomly shifted origins, and must decay."""
    axes = np.eye(dim + 1)[:dim]

    def along(direction: Array, origin: Array | None = None) -> Profile:
        start = np.zeros(dim + 1) if origin is None else origin @ axes
        return lambda t: _between(kernel, start, np.outer(t, direction @ axes))

    rays = np.array([[1.0, 0.0], [0.0, 1.0], [np.sqrt(0.5), np.sqrt(0.5)]]) if dim == 2 else np.eye(dim)[:1]
    widths = [_half_width(along(ray), 2.0**80) for ray in rays]
    length, variance = widths[0] or 1.0, along(rays[0])(np.zeros(1))[0]
    rng = np.random.default_rng(0)  # fixed, so that a kernel always gets the same verdict
    for shift in np.geomspace(0.1, 3e3, 32):
        ray, origin = rng.standard_normal((2, dim))
        t = length * _LAGS / np.linalg.norm(ray)
        if not _agree(along(ray, shift * length * origin)(t), along(ray)(t), variance):
            raise InputError(
                "the kernel is not stationary: a closed form needs a covariance that depends only on the lag "
                f"between two points of the boundary. Use such a kernel or Modes, or {NUMERICALLY}"
            )
    profile = along(rays[0])
    if variance == 0:
        return profile, length, None
    if None in widths or not _decays(profile, length):
        raise InputError(
            "the kernel does not fall to 0 far away along the boundary, so it has no spectral density. "
            "Take away its constant or periodic part; a random constant just adds to the solution"
        )
    if dim > 2:
        lags = length * rng.standard_normal((64, dim)) / np.sqrt(dim)
        values = _between(kernel, np.zeros(dim + 1), lags @ axes)
        if not _agree(values, profile(np.linalg.norm(lags, axis=1)), variance, 1e-9):
            raise InputError(
                "in more than three dimensions the kernel must be the same in all directions along the "
                "boundary: use an isotropic one"
            )
    if dim == 2:
        # The three widths fix an ellipse, lagᵀ·form·lag = 1. All contours must be similar to it.
        xx, yy, diagonal = np.array(widths, dtype=float) ** -2
        xy = diagonal - (xx + yy) / 2
        form = np.array([[xx, xy], [xy, yy]])
        lags = rng.standard_normal((64, 2)) * np.array(widths[:2])
        distances = length * np.sqrt(np.abs(np.einsum("ni,ij,nj->n", lags, form, lags)))
        values = _between(kernel, np.zeros(3), lags @ axes)
        if np.linalg.det(form) <= 0 or not _agree(values, profile(distances), variance, 1e-9):
            raise InputError(
                "the contours of the kernel on the plane are neither circles nor similar ellipses, "
                f"so there is no closed form: {NUMERICALLY}"
            )
        if not np.allclose(form / xx, np.eye(2), rtol=0, atol=1e-11):
            return along(length * rays[0]), 1.0, np.linalg.cholesky(form)
    return profile, length, None


def _decays(profile: Profile, length: float) -> bool:
    """Whether the covariance vanishes far away, or is still falling at 1e14 lengths."""
    variance, sizes = profile(np.zeros(1))[0], []
    for j in range(0, 48, 2):
        sizes.append(np.abs(profile(length * 2.0**j * np.linspace(1, 4, 64))).max())
        if sizes[-1] <= _VANISHED * variance:
            return True
    return bool(sizes[-1] < 0.99 * sizes[-4])


def _table(profile: Profile, length: float) -> Table:
    """Tabulate a profile to the rounding error of its variance."""
    variance = abs(profile(np.array([length * FINEST]))[0])
    failure = "the kernel, which oscillates or is noisy there: give the data by GaussianField.from_spectrum"
    return Table(profile, lambda t, width: 1e-14 * variance * np.maximum(t, length) / width, failure)


def _support(profile: Profile, length: float) -> float:
    """The distance at which a kernel has vanished. Users' formulas often overflow far beyond it."""
    variance = profile(np.zeros(1))[0]
    for j in range(50):
        if np.abs(profile(length * 2.0**j * np.linspace(1, 8, 64))).max() <= _VANISHED * variance:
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


class KernelTransform:
    """The spectrum of the covariance `profile(t)`, where t is a distance or an angle, of about `length`.

    It is a transform ∫ f(t)·wave(k, t) dt, with one rule and one level of noise for each octave of k.
    `tail` is an asymptotic formula for high modes, which would otherwise sink into the kernel's rounding.
    """

    def __init__(self, profile: Profile, on: str, dim: int, length: float, tail: Profile | None) -> None:
        self.wave, self.length, self.tail = _wave(on, dim), length, tail
        self.support = 2 * np.pi if on in ROUND else _support(profile, length)
        self._rules: dict[int, tuple[Array, Array, float]] = {}
        function = _abel(profile, length) if on == "sphere" else profile

        def f(t: Array) -> Array:
            values, inside = np.zeros(len(t)), t < self.support
            t = t[inside]
            if len(t) and on in ROUND:
                # χ(t) + χ(2π − t) = 1, so χ changes nothing at whole k. Between them it makes S smooth.
                chi = erfc(2 * (t - np.pi)) / 2
                values[inside] = function(np.minimum(t, self.support - t)) * chi
            elif len(t):
                values[inside] = function(t)
            return values

        self.f = _table(f, length)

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
