"""The Lévy process itself: the integral of a noise over time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.levy_forcing.adaptive_quadrature import integrals
from sgfem.analytic.levy_forcing.levy_solution import LevySolution, jump_sums
from sgfem.fields.gaussian import WhiteNoise
from sgfem.fields.levy import LevyNoise

_PANELS = 1024  # over all the times, before bisection


@dataclass(frozen=True, eq=False, repr=False)
class LevyProcess(LevySolution):
    """The process L(t) with L(0) = 0 whose increments are those of a noise (de Brucq and Olivier 1984, §II).

    It is the sum of a drift, a Wiener process and centred jumps. Under constant forcing its j-th cumulant
    at t > 0 is m_j·t, and its characteristic function exp(t·ψ(u)). Before 0 it is minus the noise's sum
    from t to 0. Points are times (n,), in any order, and values are real scalars.

    Parameters
    ----------
    forcing : WhiteNoise or LevyNoise
        The scalar noise. Its intensities and its drift may be functions of times (n, 1).

    Examples
    --------
    >>> import sgfem as sg
    >>> counts = sg.analytic.LevyProcess(sg.LevyNoise(rate=3.0, jumps=1.0, drift=3.0))  # Poisson's process
    >>> counts.covariance([2.0], [1.0, 5.0]).tolist()
    [[3.0, 6.0]]
    """

    forcing: WhiteNoise | LevyNoise

    def __post_init__(self) -> None:
        self._define(1, "forcing", self.forcing, uniform=False)

    def _summed(self, p: Array, density: Callable[[Array], Array]) -> Array:
        """Return the integral of a density from 0 to each time."""
        times = np.unique(np.append(p, 0.0))
        return _from_zero(self._over_steps(times, density), times)[np.searchsorted(times, p[:, 0])]

    def _over_steps(self, times: Array, density: Callable[[Array], Array]) -> Array:
        """Return the integral of one of the noise's densities between neighbouring times."""
        noise = self._noise
        if len(times) < 2 or not any(map(callable, (noise.gaussian, noise.rate, noise.drift))):
            return np.diff(times) * density(np.zeros((1, 1)))
        edges = np.union1d(times, np.linspace(times[0], times[-1], _PANELS + 1))
        parts = integrals(lambda t, _: density(t.reshape(-1, 1)).reshape(t.shape), edges[:-1], edges[1:], 1)
        return np.add.reduceat(parts.real, np.searchsorted(edges, times[:-1]))

    def _gaussian(self, times: Array) -> Array:
        return self._noise.intensities(times)[0]

    def _rate(self, times: Array) -> Array:
        return self._noise.intensities(times)[1]

    def _mean(self, p: Array) -> Array:
        return self._summed(p, self._noise.mean_at)[:, None]

    def _variance(self, p: Array) -> Array:
        return self._cumulant(p, 2, 1.0)[:, None]

    def _covariance(self, p: Array, q: Array) -> Array:
        shared = np.minimum(self._variance(p), self._variance(q).T)
        return np.where(np.sign(p) == np.sign(q.T), shared, 0.0)[..., None, None]

    def _cumulant(self, p: Array, order: int, direction: complex) -> Array:
        summed = self._summed(p, lambda t: self._noise.cumulant(order, t))
        return summed * np.sign(p[:, 0]) ** (order - 1) * direction.real

    def _exponent(self, p: Array, u: Array) -> Array:
        values = -np.outer(u.real**2, np.abs(self._summed(p, self._gaussian))) / 2
        if law := self._noise.jump_law:
            psi, exposures = law.exponent(u.real), self._summed(p, self._rate)
            values = values + np.outer(psi.real, np.abs(exposures)) + 1j * np.outer(psi.imag, exposures)
        return values

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        times = np.unique(np.append(p, 0.0))
        checks.require_memory(64 * n * len(times), "These paths", "Ask for fewer at a time.")
        steps = np.sqrt(self._over_steps(times, self._gaussian)) * rng.standard_normal((n, len(times) - 1))
        if law := self._noise.jump_law:
            steps += jump_sums(law, np.tile(self._over_steps(times, self._rate), n), rng).reshape(steps.shape)
        return self._mean(p) + _from_zero(steps, times)[:, np.searchsorted(times, p[:, 0]), None]


def _from_zero(steps: Array, times: Array) -> Array:
    """Return the sums (..., times) of the steps (..., times − 1) between the time 0 and each of the times."""
    before, after = np.split(steps, [np.searchsorted(times, 0.0)], axis=-1)
    parts = -before[..., ::-1].cumsum(-1)[..., ::-1], np.zeros((*steps.shape[:-1], 1)), after.cumsum(-1)
    return np.concatenate(parts, axis=-1)
