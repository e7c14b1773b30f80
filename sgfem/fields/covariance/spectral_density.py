"""A spectrum as a function of one wavenumber k ≥ 0, and its sums and integrals against decaying waves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import j0, j1, legendre_p_all

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError
from sgfem.fields.covariance.octaves import COARSEST, FINEST, NODES, WEIGHTS, Table, edge, gauss, octave

REACH = 50.0  # k^n·e^{−k·depth} has vanished at k = REACH/depth
SMALL_ANGLE = 0.008  # below it, Legendre functions are Bessel functions to 1e-10
_PROBES = 513  # on each panel of a given spectrum, so that a narrow band is noticed
_LEAST_DECAY = 1e-6  # by which an exponent must lie below −1 for its power law to count as integrable

# It turns the Legendre polynomials into the Lagrange polynomials of the Gauss nodes.
_LAGRANGE = (legvander(NODES, len(NODES) - 1) * (np.arange(len(NODES)) + 0.5)).T * WEIGHTS


def trace(matrices: Array) -> Array:
    """Return the real traces of a stack of Hermitian matrices."""
    return np.einsum("...ii->...", matrices).real


def bessel_series(nu: float, x: Array) -> Array:
    """Return Λ_ν(x) = ν!·(2/x)^ν·J_ν(x) for x < 2, by its power series."""
    square, series = x**2 / 4, np.ones_like(x)
    for j in range(11, 0, -1):
        series = 1 - series * square / (j * (j + nu))
    return series


def bessel(orders: int, x: Array) -> list[Array]:
    """Return Λ_m(x) = m!·(2/x)^m·J_m(x) for m < orders. They are smooth, and 1 at x = 0."""
    if not x.any():
        return [np.ones_like(x)] * orders
    values = [j0(x)]
    if orders > 1:
        small, safe = x < 2, np.maximum(x, 2)
        for m in range(1, orders):
            value = 2 * j1(safe) / safe if m == 1 else 4 * m * (m - 1) * (values[-1] - values[-2]) / safe**2
            value[small] = bessel_series(m, x[small])  # there the recurrence cancels
            values.append(value)
    return values


@dataclass(frozen=True, eq=False)
class Density:
    """A Hermitian spectrum S(k) on a boundary of `dim` dimensions; `function` gives (n,) or (n, m, m).

    Most of its variance lies near k = `scale`. A `discrete` one is summed over whole k. Beyond `head` it
    must be smooth between those too, for there the long sums near a boundary become integrals.
    A numerical transform states its `noise(k)`.
    """

    function: Callable[[Array], Array]
    dim: int
    scale: float
    discrete: bool = False
    head: int = 0
    noise: Callable[[Array], Array] | None = None

    @cached_property
    def _table(self) -> Table:
        """The spectrum's interpolant, to the noise of its transform, or else to rounding of the variance."""
        noise = self.noise
        if noise is not None:
            failure = (
                "the spectrum of the kernel, which oscillates for ever if the kernel has a kink away from 0: "
                "stay farther from the boundary, or use a smoother kernel"
            )
            return Table(self.function, lambda k, _: noise(k), failure)
        near = self.scale * np.geomspace(0.5, 2, _PROBES)
        bulk = np.abs(self.function(np.r_[near, self.scale])).max() * self.scale**self.dim
        failure = "the spectrum, which oscillates or is noisy there: smooth it or cut it off"
        error = 1e-16 * bulk
        return Table(self.function, lambda k, width: error / (width * k ** (self.dim - 1)), failure, _PROBES)

    def __call__(self, k: Array) -> Array:
        """Return S(k) as (n, m, m)."""
        tabulated = self.noise is not None and len(k) > 0
        values = self._table(np.where(k > 0, k, 2.0**-60)) if tabulated else self.function(k)
        return values if values.ndim == 3 else values[:, None, None]

    @cached_property
    def channels(self) -> int:
        """The size m of the matrices S(k)."""
        return self(np.array([self.scale])).shape[1]

    @property
    def lowest(self) -> float:
        """Below this wavenumber the spectrum is taken for a power law."""
        return self.scale * FINEST

    @property
    def _smooth(self) -> float:
        """The start of the first octave in which a discrete spectrum may be taken for a function."""
        return float(edge(octave(max(self.head, 1)) + 1))

    def _lifted(self, k: Array) -> Array:
        """Return k, but at least 1 in a discrete spectrum, so that the mode 0 counts in powers of k."""
        return np.maximum(k, 1) if self.discrete else k

    def slope(self, k: float) -> float:
        """Return the exponent of the power law through S(k/2) and S(k); −inf where S has vanished."""
        before, after = trace(self(np.array([k / 2, k])))
        return float(np.log2(after / before)) if min(before, after) > 0 else -np.inf

    def converges(self, power: int) -> bool:
        """Tell whether ∫ S·k^power dk converges at infinity."""
        return self.slope(self.scale * COARSEST) + power + 1 < -_LEAST_DECAY

    def peak(self, beyond: float) -> float:
        """Return the largest trace of S at wavenumbers of at least `beyond`."""
        reach = max(beyond, self.scale) * (2.0**20 if self.noise is None else 64)
        k = np.geomspace(beyond, reach, int(512 * np.log2(reach / beyond)))
        if self.discrete:
            k = np.r_[np.round(k), np.arange(beyond, self.head)]
        return float(trace(self(k)).max())

    def _nodes(self, size: float, depth: float, start: int, whole: bool) -> tuple[Array, Array]:
        """Return plain nodes and weights for e^{−kz}, with |z| from `size` to 2·size and Re z ≥ depth."""
        limit = start + REACH / depth if depth else np.inf
        top = min(limit, max(self.scale * COARSEST, 1e3 / size if size else 0))
        if not self.discrete:
            low = min(self.scale, 1 / size if size else np.inf) * FINEST
            return self._integral_rule(size, low, top, limit, 0.0, np.zeros(0))
        head = self._smooth
        if limit <= head:
            return np.arange(start, limit), np.ones_like(np.arange(start, limit))

        # The modes under a taper are summed one by one.
        whole = whole or size > 0.25
        summed = self._table.window(size if whole else np.pi, head, top, head)
        modes = summed.grid(1.0, limit)
        modes = modes[modes >= start]
        if whole:
            return modes, summed(modes)

        # The rest is smooth on the scale of 1, so by Poisson's formula its sum is its integral.
        k, weights = self._integral_rule(size, head, top, limit, head, summed.grid(2 * summed.sigma, limit))
        weights = weights * (1 - summed(k))
        return np.r_[modes, k[weights != 0]], np.r_[summed(modes), weights[weights != 0]]

    def _integral_rule(
        self, size: float, low: float, top: float, limit: float, head: float, more: Array
    ) -> tuple[Array, Array]:
        """Return a rule on the table's panels from `low` on, with `more` edges, tapered for a wave."""
        if size:
            return self._table.rule(self._table.window(size, low, top, head), low, limit, more)
        edges = self._table.edges(low, top)
        return gauss(np.union1d(edges, more[more > edges[0]]))

    def _extrapolate(self, k: Array, weights: Array, powers: Array, end: int) -> None:
        """Let the lowest (end = −1) or highest (1) octave stand for the geometric series of all beyond it."""
        j = int(octave(k.max() if end > 0 else k.min()))
        last = octave(k) == j
        # Two slopes must give the same sum. A series that diverges or has ended adds nothing.
        slopes = np.array([[self.slope(float(edge(j + 1 - end * step)))] for step in (0, 2)])
        rates = -end * (slopes + powers + 1)
        sums = -1 / np.expm1(-np.log(2) * rates.clip(_LEAST_DECAY))  # of 2^(−i·rate) over i ≥ 0
        factor, check = np.where((rates > _LEAST_DECAY) & (rates < np.inf), sums, 1.0)
        mass = np.abs(trace(weights))
        if np.any((powers < self.dim) & (mass[last].sum(0) * np.abs(factor - check) > 1e-8 * mass.sum(0))):
            raise ConvergenceError(
                f"the spectrum still has variance at the wavenumber {edge(j):.3g}, and follows no power law "
                "there by which to sum the rest: cut it off"
            )
        weights[last] *= factor[:, None, None]

    def rule(
        self, size: float, depth: float, powers: Sequence[int], start: int = 0, whole: bool = False
    ) -> tuple[Array, Array]:
        """Return nodes k and weights (k, powers, m, m) that sum or integrate S·k^power·e^{−kz} from `start`.

        It holds for size ≤ |z| ≤ 2·size, Re z ≥ depth and, if discrete, |Im z| ≤ π. `whole` keeps to whole k.
        """
        k, plain = self._nodes(size, depth, start, whole)
        exponents = np.array(powers, dtype=float)
        weights = (plain[:, None] * k[:, None] ** exponents)[:, :, None, None] * self(k)[:, None]
        if not self.discrete:
            self._extrapolate(k, weights, exponents, -1)
        if not size:
            self._extrapolate(k, weights, exponents, 1)
        used = weights.any(axis=(1, 2, 3))
        return k[used], weights[used]

    def _rules(
        self, z: Array, powers: Sequence[int], start: int = 0, whole: bool = False
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows of z that share a rule, with its nodes and its weights as (k, powers, m·m).

        They share one if |z| lies in the same octave, and Re z/|z| does too.
        """
        size = np.minimum(np.abs(z), 1.0) if self.discrete else np.abs(z)
        steepness = octave((z.real / np.where(size > 0, size, 1)).clip(0.125, 8))
        groups = np.where(size > 0, 16 * octave(size) + steepness, -(2**20))  # one label for both octaves
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            least = float(size[rows].min())
            k, weights = self.rule(least, float(z.real[rows].min()), powers, start, whole)
            weights = weights.reshape(len(k), len(powers), self.channels**2)
            if not least:
                k, weights = np.array([float(start)]), weights.sum(axis=0, keepdims=True)
            elif not whole:
                k, weights = _condensed(k, weights, start, 8 / np.abs(z[rows]).max())
            for part in chunks(len(rows), k.max(initial=0) if whole else len(k), 2**17):
                yield rows[part], k, weights

    def moments(self, z: Array, powers: Sequence[int], start: int = 0) -> Array:
        """Return the sum or integral of S·k^power·e^{−(k−start)z} over k ≥ start, as (z, powers, m, m)."""
        z = z if z.imag.any() else z.real
        result = np.zeros((len(z), len(powers), self.channels**2), complex)
        for rows, k, weights in self._rules(z, powers, start):
            result[rows] = np.tensordot(np.exp(np.outer(-z[rows], k - start)), weights, 1)
        return result.reshape(len(z), len(powers), self.channels, self.channels)

    def bessel_moments(self, depth: Array, h: Array, terms: Sequence[tuple[int, int]]) -> Array:
        """Return (1/2π)·∫ S·k^power·e^{−k·depth}·Λ_order(kh)·k dk, as (h, terms, m, m).

        Each of the terms is a pair (power, order), and Λ is that of `bessel`.
        """
        result = np.zeros((len(h), len(terms), self.channels**2))
        for rows, k, weights in self._rules(depth + 1j * h, [power + 1 for power, _ in terms]):
            decay = np.exp(np.outer(-depth[rows], k))
            waves = bessel(1 + max(order for _, order in terms), np.outer(h[rows], k))
            for j, (_, order) in enumerate(terms):
                result[rows, j] = (decay * waves[order]) @ weights[:, j].real
        return result.reshape(len(h), len(terms), self.channels, self.channels) / (2 * np.pi)

    def legendre_moments(
        self, depth: Array, angle: Array, terms: Sequence[tuple[int, int]], start: int = 0
    ) -> Array:
        """Return Σ (2n+1)/4π·S·n^power·e^{−(n−start)·depth}·P_n^(order)(cos angle), over n ≥ start.

        The order counts derivatives of P_n. The result is (angles, terms, m, m).
        """
        result = np.zeros((len(angle), len(terms), self.channels**2))
        orders = 1 + max(order for _, order in terms)
        n = np.polynomial.Polynomial([0, 1])
        at_pole = [n**0, n * (n + 1) / 2, (n - 1) * n * (n + 1) * (n + 2) / 8]
        for whole in (False, True):
            chosen = np.flatnonzero((angle >= SMALL_ANGLE) == whole)
            factors = [(2 * n + 1) * n**power * (1 if whole else at_pole[order]) for power, order in terms]
            powers = range(max(len(factor) for factor in factors))
            for rows, k, weights in self._rules((depth + 1j * angle)[chosen], powers, start, whole):
                rows = chosen[rows]
                decay = np.exp(np.outer(-depth[rows], k - start))
                waves = (_legendre if whole else _legendre_near_pole)(orders, k, angle[rows])
                for j, ((_, order), factor) in enumerate(zip(terms, factors, strict=True)):
                    result[rows, j] = (decay * waves[order]) @ (factor.coef @ weights[:, : len(factor)].real)
        return result.reshape(len(angle), len(terms), self.channels, self.channels) / (4 * np.pi)

    def uncertainty(self, depth: float, power: int, start: int = 0) -> float:
        """Return the share of a moment that the noise of a numerical transform may make up."""
        if self.noise is None:
            return 0.0
        k, weights = self._nodes(depth, depth, start, False)
        weights, values = weights * self._lifted(k) ** power * np.exp(-k * depth), trace(self(k))
        seen = k <= 2 * k[values != 0].max(initial=self.scale)
        signal = weights @ values
        return float(weights[seen] @ self.noise(k[seen]) / signal) if signal > 0 else np.inf

    def cutoff(self, depth: float, power: int, start: int = 0) -> float:
        """Return the wavenumber beyond which lies 1e-10 of ∫ S·k^power·e^{−k·depth} dk."""
        k, weights = self.rule(min(depth, 1.0) if self.discrete else depth, depth, [power], start)
        order = np.argsort(-k)
        tail = np.cumsum((trace(weights[:, 0]) * np.exp((start - k) * depth))[order])
        return float(k[order][tail > 1e-10 * tail[-1:]].max(initial=start))

    def sampler(self, depths: Array, power: int) -> Callable[[int, np.random.Generator], tuple[Array, Array]]:
        """Return a function that draws wavenumbers, with the reciprocals of their probability density.

        They follow S·k^power·e^{−k·depth}, averaged over the depths, and are uniform within each panel.
        """
        top = self.scale * COARSEST if depths.min() == 0 else 4 + REACH / depths.min()
        if self.discrete:
            rest = self._table.edges(self._smooth, top) if top > self._smooth else np.zeros(0)
            edges = np.union1d(np.ceil(rest), np.arange(np.ceil(min(self._smooth, top)) + 64))
        else:
            edges = self._table.edges(min(self.lowest, FINEST / max(depths.max(), 1e-300)), top)
        k, plain = gauss(edges)
        k = np.floor(k) if self.discrete else k
        raw = (plain * self._lifted(k) ** power)[:, None, None, None] * self(k)[:, None]
        weights = raw.copy()
        if not self.discrete:
            self._extrapolate(k, weights, np.array([power]), -1)
        if not depths.min():
            self._extrapolate(k, weights, np.array([power]), 1)
        lag = 3 if self.discrete else 0  # gradients at a centre feel the modes up to 3
        decay = np.exp(np.outer(-depths, np.maximum(k - lag, 0)))

        def binned(values: Array) -> Array:
            """Sum values at the nodes over each panel."""
            return values.reshape(*values.shape[:-1], -1, len(NODES)).sum(axis=-1)

        mass, without = binned(trace(weights[:, 0])), binned(trace(raw[:, 0]))
        shares = binned(decay * trace(weights[:, 0])).clip(0)
        shares = (shares / shares.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0) + 1e-300
        shares /= shares.sum()
        # The outermost panels stand for all beyond them too.
        boost = np.divide(mass, without, out=np.ones_like(mass), where=without > 0)

        def draw(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
            panels = rng.choice(len(shares), count, p=shares)
            width = np.diff(edges)[panels]
            k = edges[panels] + width * rng.random(count)
            return np.floor(k) if self.discrete else k, width * boost[panels] / shares[panels]

        return draw


def _condensed(k: Array, weights: Array, start: int, span: float) -> tuple[Array, Array]:
    """Replace the many nodes within `span` of `start`, where the wave is one polynomial, by a few."""
    slow = k < start + span
    if slow.sum() <= len(NODES):
        return k, weights
    basis = legvander(2 * (k[slow] - start) / span - 1, len(NODES) - 1) @ _LAGRANGE
    weights = np.concatenate([np.tensordot(basis.T, weights[slow], 1), weights[~slow]])
    return np.r_[start + span * (1 + NODES) / 2, k[~slow]], weights


def _legendre(orders: int, n: Array, angle: Array) -> list[Array]:
    """Return P_n(cos angle) and its derivatives, each as (angles, n)."""
    values = legendre_p_all(int(n.max(initial=0)), np.cos(angle), diff_n=orders - 1)
    return [derivative[n.astype(int)].T for derivative in values]


def _legendre_near_pole(orders: int, n: Array, angle: Array) -> list[Array]:
    """Return `_legendre` over its values at the pole, for any real n, by Hilb's corrected formula."""
    waves = bessel(orders + 1, np.outer(angle, n + 0.5))
    gamma, sinc = angle[:, None], np.sinc(angle[:, None] / np.pi)
    corrections = [(m * m - 0.25) / (12 * m + 12) * gamma**2 for m in range(orders)]
    return [(waves[m] + c * waves[m + 1]) / sinc ** (m + 0.5) for m, c in enumerate(corrections)]
