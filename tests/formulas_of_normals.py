"""Outputs that are formulas of standard normals, with exact tails. They stand in for an `OutputMap`."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr


@dataclass
class Formula:
    function: object
    size: int
    tail: object  # P(Q > level)
    cost = 1

    @property
    def spans(self):
        return [slice(0, self.size)]

    def values(self, z):
        return self.function(z)

    def linearised(self, z):
        steps = 1e-6 * np.eye(self.size)[:, :, None]
        return self.values(z), np.array([self.values(z + h) - self.values(z - h) for h in steps]) / 2e-6

    def level(self, probability):
        return optimize.brentq(lambda x: np.log(self.tail(x) / probability + 1e-300), 1e-3, 1e4, xtol=1e-12)


def _mixed(conditional):
    """The tail of an output that is normal, given one more variable."""
    x = np.linspace(-12, 12, 4801)
    return lambda level: integrate.trapezoid(stats.norm.pdf(x) * conditional(level, x), x)


def _sum_of_two(level, x):
    rest = level - 5 * np.exp(0.2 * x)
    return np.where(rest > 0, ndtr(-(np.log(rest.clip(1e-300)) + 7) / 2), 1)


FORMULAS = {
    "lognormal": Formula(lambda z: np.exp(z[0]), 1, lambda t: ndtr(-np.log(t))),
    "gumbel times lognormal": Formula(
        lambda z: (5 - np.log(-stats.norm.logcdf(z[0]))) * np.exp(0.2 * z[1]),
        2,
        _mixed(lambda t, x: stats.gumbel_r.sf(t * np.exp(-0.2 * x), 5)),
    ),
    "larger of two": Formula(
        lambda z: np.maximum(np.exp(z[0] / 2), np.exp(0.55 * z[1] - 0.3)),
        2,
        lambda t: (a := ndtr(-2 * np.log(t))) + (1 - a) * ndtr(-(np.log(t) + 0.3) / 0.55),
    ),
    # The second term is nothing at the median, and matters as much as the first far out.
    "hidden second way": Formula(
        lambda z: 5 * np.exp(0.2 * z[0]) + np.exp(2 * z[1] - 7), 2, _mixed(_sum_of_two)
    ),
    "saddle in 100": Formula(
        lambda z: z[0] + 0.04 * np.sum(z[1:4] ** 2, axis=0) - 0.04 * np.sum(z[4:7] ** 2, axis=0),
        100,
        lambda t: (lambda u: ndtr(0.04 * np.subtract.outer(u[0], u[0]) - t) @ u[1] @ u[1])(_chi_square(3)),
    ),
    "larger of two in 100": Formula(
        lambda z: np.maximum(z[:50].sum(axis=0), 1.5 * z[50:].sum(axis=0) - 17) / 50**0.5,
        100,
        lambda t: (a := ndtr(-t)) + (1 - a) * ndtr(-(t + 17 / 50**0.5) / 1.5),
    ),
}


def _chi_square(degrees):
    """Nodes and weights for that law."""
    x = np.linspace(0, 12, 241)
    weights = stats.chi.pdf(x, degrees)
    return x**2, weights / weights.sum()
