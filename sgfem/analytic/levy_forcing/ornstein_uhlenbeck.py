"""The Ornstein-Uhlenbeck process under Lévy forcing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.adaptive_quadrature import integrals
from sgfem.analytic.levy_forcing.levy_solution import LevySolution
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.jumps import DrawnJumps, GammaJumps, arrivals
from sgfem.fields.levy import LevyNoise

_MEMORY = 20  # relaxation times; older forcing holds e⁻⁴⁰ of the variance
_PANELS = 4  # for each relaxation time, before bisection


@dataclass(frozen=True, eq=False, repr=False)
class OrnsteinUhlenbeck(LevySolution):
    """The solution of dX + a·X dt = dL, forced since t = −∞ (de Brucq and Olivier 1984).

    X(t) = ∫ exp(−a·s) dL(t − s) over s > 0. Under constant forcing with the cumulants m_j per unit time,
    the covariance at the lag h is m₂·exp(−a|h|)/2a and the j-th cumulant is m_j/(j·a).
    Points are times (n,), in any order, and values are real scalars. Samples have no time-step error.

    Parameters
    ----------
    rate : float
        The rate of relaxation a > 0.
    forcing : WhiteNoise or LevyNoise
        The scalar noise L. Its intensities and its drift may be functions of times (n, 1).

    Examples
    --------
    >>> import sgfem as sg
    >>> process = sg.analytic.OrnsteinUhlenbeck(0.8, sg.LevyNoise.gamma(rate=2.0, scale=0.6))
    >>> process.cumulant([0.0], 3).round(4).tolist()
    [0.36]
    >>> process.sample([0.0, 0.5, 1.0], n=5, seed=0).shape
    (5, 3)
    """

    rate: float
    forcing: WhiteNoise | LevyNoise

    def __post_init__(self) -> None:
        if checks.number("rate", self.rate) <= 0:
            reason = "without damping there is no stationary solution"
            raise InputError(f"rate must be positive, not {self.rate}: {reason}")
        self._define(1, "forcing", self.forcing, uniform=False)

    def spectrum(self, omega: ArrayLike) -> Array:
        """Return the two-sided S(ω) = m₂/(2π(rate² + ω²)). The forcing must be constant in time.

        The covariance at the lag h is ∫ S(ω)·exp(iωh) dω.

        Parameters
        ----------
        omega : array_like
            Angular frequencies.

        Returns
        -------
        array
            In the shape of `omega`.
        """
        if not self._stationary:
            raise self._refusal("spectrum", "its forcing varies in time. Use covariance(t1, t2)")
        return self._noise.cumulant(2) / (2 * np.pi * (self.rate**2 + checks.finite("omega", omega) ** 2))

    @property
    def _stationary(self) -> bool:
        return not (callable(self._noise.gaussian) or callable(self._noise.rate))

    def _mean(self, p: Array) -> Array:
        if isinstance(drift := self._noise.drift, float):
            return np.full((len(p), 1), drift / self.rate)
        self._require_fading(p[:, 0], lambda t: [np.abs(self._noise.mean_at(t)) ** 2], "mean")
        # Old forcing fades from the mean half as fast as from the variance.
        ends, lengths, spans, where = self._steps(p[:, 0], 2 * _MEMORY)

        def weighted(s: Array, i: Array) -> Array:
            return np.exp(-self.rate * s) * self._noise.mean_at((ends[i] - s).reshape(-1, 1)).reshape(s.shape)

        gains = integrals(weighted, 0 * lengths, lengths, _PANELS).real
        return _accumulated(gains, spans, self.rate)[where, None]

    def _variance(self, p: Array) -> Array:
        return self._cumulant(p, 2, 1.0)[:, None]

    def _covariance(self, p: Array, q: Array) -> Array:
        earlier = np.where(p <= q.T, self._variance(p), self._variance(q).T)
        return (earlier * np.exp(-self.rate * np.abs(p - q.T)))[..., None, None]

    def _cumulant(self, p: Array, order: int, direction: complex) -> Array:
        if self._stationary:
            return np.full(len(p), self._noise.cumulant(order) / (order * self.rate)) * direction.real
        ends, lengths, spans, where = self._steps(p[:, 0])
        gaussian, rate = self._filtered(ends, lengths, order)
        law = self._noise.jump_law
        gains = rate * (law.moment(order) if law else 0.0) + (gaussian if order == 2 else 0.0)
        return _accumulated(gains, spans, order * self.rate)[where] * direction.real

    def _exponent(self, p: Array, u: Array) -> Array:
        law = self._noise.jump_law
        if law is None:
            return -np.outer(u.real**2, self._cumulant(p, 2, 1.0)) / 2
        self._require_fading(p[:, 0], self._noise.intensities, "variance")
        times = np.zeros(1) if self._stationary else p[:, 0]
        us, ts = (x.ravel() for x in np.meshgrid(u.real, times, indexing="ij"))

        def psi(s: Array, i: Array) -> Array:
            gaussian, rate = self._intensities(ts[i] - s)
            v = us[i] * np.exp(-self.rate * s)
            return rate * law.exponent(v) - gaussian * v * v / 2

        memory = (_MEMORY + np.log1p(np.abs(us) * np.sqrt(law.moment(2)))) / self.rate
        values = integrals(psi, 0 * memory, memory, _MEMORY * (1 if self._stationary else _PANELS))
        return np.broadcast_to(values.reshape(len(u), len(times)), (len(u), len(p)))

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        ends, lengths, spans, where = self._steps(p[:, 0])
        checks.require_memory(24 * n * len(ends), "These paths", "Ask for fewer at a time.")
        variances = self._filtered(ends, lengths, 2)[0]
        gains = np.sqrt(variances)[:, None] * rng.standard_normal((len(ends), n))
        if law := self._noise.jump_law:
            exposures, once, twice = (self._filtered(ends, lengths, j)[1] for j in range(3))
            for at, drawn in law.stand_ins(exposures):
                steps = np.repeat(at, n)
                totals = -drawn.moment(1) * once[steps]
                if drawn.gaussian:
                    totals += np.sqrt(drawn.gaussian * twice[steps]) * rng.standard_normal(len(steps))
                jumps = drawn.activity * exposures[at].max(initial=0.0)
                for part in chunks(len(steps), 1, int(1e6 / (1 + jumps))):
                    i = steps[part]
                    totals[part] += self._jumps(drawn, ends[i], lengths[i], exposures[i], rng)
                gains[at] += totals.reshape(-1, n)
        return self._mean(p) + _accumulated(gains, spans, self.rate)[where].T[..., None]

    def _jumps(
        self, law: DrawnJumps, ends: Array, lengths: Array, exposures: Array, rng: np.random.Generator
    ) -> Array:
        """Draw the jumps within each step, and return what is left of their sum at its end."""
        a = self.rate
        if not isinstance(law, GammaJumps):
            owner, sizes = law.draw(exposures, rng)
            ages = self._ages(ends[owner], lengths[owner], rng)
            return np.bincount(owner, sizes * np.exp(-a * ages), len(ends))
        # Jumps of age s make a gamma process of scale θ·e^(−as). That is one of scale θ·e^(−ah), for the
        # step h, plus exponential jumps of mean θ·e^(−aw) at the rate a for each w between s and h.
        owner = arrivals(exposures * a * lengths, rng)
        w = lengths[owner] * rng.random(len(owner))
        sizes = rng.exponential(np.exp(-a * w)) * (w > self._ages(ends[owner], lengths[owner], rng))
        return law.scale * (rng.gamma(exposures, np.exp(-a * lengths)) + np.bincount(owner, sizes, len(ends)))

    def _ages(self, ends: Array, lengths: Array, rng: np.random.Generator) -> Array:
        """Draw an age s in each step, with a density proportional to the jump rate at the time end − s."""
        ages = lengths * rng.random(len(ends))
        if not callable(self._noise.rate):
            return ages
        distinct, first, step = np.unique(ends, return_index=True, return_inverse=True)
        # Rejection needs a bound on the rate: the largest of ever more probes, with a margin for peaks.
        for nodes in 33, 1025, 32769:
            probes = distinct[:, None] - np.outer(lengths[first], np.linspace(0, 1, nodes))
            bound = 1.25 * self._intensities(probes)[1].max(axis=1)[step]
            pending = np.arange(len(ends))
            for _ in range(100_000):  # begun again if the bound turns out not to be one
                if not len(pending):
                    return ages
                ages[pending] = lengths[pending] * rng.random(len(pending))
                rates = self._intensities(ends[pending] - ages[pending])[1]
                if np.any(rates > bound[pending]) or not bound.all():
                    break
                pending = pending[rng.random(len(pending)) * bound[pending] >= rates]
        raise InputError("the rate has peaks too narrow to sample: add times just before and after them")

    def _steps(self, times: Array, memory: int = _MEMORY) -> tuple[Array, Array, Array, Array]:
        """Steps of at most a relaxation time that cover what the times remember.

        Gives their ends in ascending order, their lengths, the time from the end before (which differences
        of large times would round), and the step that ends at each of the times.
        """
        self._require_fading(times, self._noise.intensities, "variance")
        distinct, where = np.unique(times, return_inverse=True)
        waits = np.diff(distinct, prepend=-np.inf)
        gaps = np.minimum(waits, memory / self.rate)
        counts = np.ceil(gaps * self.rate).clip(1).astype(int)
        last, lengths = np.cumsum(counts) - 1, np.repeat(gaps / counts, counts)
        ends = np.repeat(distinct, counts) - (np.repeat(last, counts) - np.arange(len(lengths))) * lengths
        spans = lengths.copy()
        spans[last - counts + 1] += waits - gaps
        return ends, lengths, spans, last[where]

    def _filtered(self, ends: Array, lengths: Array, j: int) -> tuple[Array, Array]:
        """Return ∫ exp(−j·rate·s)·c(end − s) ds over each step, for both of the noise's intensities c."""
        decay = j * self.rate

        def of(c: object, index: int) -> Array:
            def weighted(s: Array, i: Array) -> Array:
                return np.exp(-decay * s) * self._intensities(ends[i] - s)[index]

            if isinstance(c, float):
                return c * (-np.expm1(-decay * lengths) / decay if j else lengths)
            return integrals(weighted, 0 * lengths, lengths, _PANELS).real

        return of(self._noise.gaussian, 0), of(self._noise.rate, 1)

    def _intensities(self, times: Array) -> tuple[Array, Array]:
        gaussian, rate = self._noise.intensities(times.reshape(-1, 1))
        return gaussian.reshape(times.shape), rate.reshape(times.shape)

    def _require_fading(
        self, times: Array, strengths: Callable[[Array], Iterable[Array]], moment: str
    ) -> None:
        """Refuse a forcing that grows into the past as fast as the process forgets it."""
        if len(times):
            past = times.min() - _MEMORY / self.rate * np.arange(1, 5)
            for c in strengths(past[:, None]):
                if c[0] > 0 and np.all(c[1:] > np.exp(_MEMORY) * c[:-1]):
                    raise InputError(
                        "the forcing grows into the past about as fast as the process forgets it, so that "
                        f"the {moment} may be infinite: switch it on at some time"
                    )


def _accumulated(gains: Array, spans: Array, decay: float) -> Array:
    """The running sums of the gains, each fading as exp(−decay·age). Overwrites the gains."""
    for i, kept in enumerate(np.exp(-decay * spans[1:])):
        gains[i + 1] += kept * gains[i]
    return gains
