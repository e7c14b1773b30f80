"""Problems on a rod whose outputs have known tails. Each gives an event that has the probability p."""

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import sgfem as sg

ROD = sg.box(0, 1, 2).with_subdomains({"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5})
_X = np.linspace(-12, 12, 4801)


def uniform(deviation, scale=1.0):
    return sg.LognormalField(sg.Modes([deviation]), scale=scale)


def _level(tail, p):
    return optimize.brentq(lambda x: np.log(tail(x) / p + 1e-300), 1e-3, 1e4, xtol=1e-12)


def _expectation(values):
    return integrate.trapezoid(stats.norm.pdf(_X) * values, _X)


def _fed(conductivity, inflow=1.0):
    """The head at the left end is the inflow times the resistance."""
    return sg.Diffusion(ROD, conductivity, dirichlet={"right": 0.0}, neumann={"left": inflow}, order=1)


def lognormal(p):
    rod = sg.Diffusion(ROD, uniform(1.0), dirichlet={"left": 1.0, "right": 0.0}, order=1)
    return rod, sg.Flux("right"), {"above": np.exp(-ndtri(p))}


def two_sided(p):
    rod, flux, _ = lognormal(p)
    return rod, flux, {"below": np.exp(ndtri(0.3 * p)), "above": np.exp(-ndtri(0.7 * p))}


def gumbel(p):
    load = sg.AffineField(0.0, [1.0], stats.gumbel_r(5, 1))
    return _fed(1.0, load), sg.PointValue([0.0]), {"above": stats.gumbel_r.isf(p, 5)}


def gumbel_on_lognormal(p):
    level = _level(lambda t: _expectation(stats.gumbel_r.sf(t * np.exp(0.2 * _X), 5)), p)
    load = sg.AffineField(0.0, [1.0], stats.gumbel_r(5, 1))
    return _fed(uniform(0.2), load), sg.PointValue([0.0]), {"above": level}


def thin_weak_layer(p):
    """The second layer resists next to nothing at the median, and far out as much as the first."""

    def tail(level):
        rest = level - 5 * np.exp(0.2 * _X)
        return _expectation(np.where(rest > 0, ndtr(-(np.log(rest.clip(1e-300)) + 7) / 2), 1))

    layers = {"west": uniform(0.2, 0.1), "east": uniform(2.0, np.exp(7) / 2)}
    return _fed(layers), sg.PointValue([0.0]), {"above": _level(tail, p)}


def larger_of_two(p):
    """The drops of head in two independent layers."""

    def tail(level):
        return (first := ndtr(-2 * np.log(level))) + (1 - first) * ndtr(-(np.log(level) + 0.3) / 0.55)

    layers = {"west": uniform(0.5, 0.5), "east": uniform(0.55, np.exp(0.3) / 2)}
    return _fed(layers), lambda u: -np.diff(u.unknowns).min(), {"above": _level(tail, p)}


def as_function(case):
    """The same event by way of a user's function, which has no gradient."""

    def hidden(p):
        problem, output, limits = case(p)
        if isinstance(output, sg.Flux):
            return problem, lambda u: u.flux([0.25])[0, 0], limits
        return problem, lambda u: u.unknowns[0], limits

    hidden.__name__ = f"{case.__name__}_as_function"
    return hidden


def total_of(noise):
    """A rod whose outflow is the integral of its source."""
    return sg.Diffusion(sg.box(0, 1, 4), 1.0, noise, {"right": 0.0}, order=1), sg.Flux("right")


def gamma_noise(p):
    return *total_of(sg.LevyNoise.gamma(2.0, 1.0)), {"above": stats.gamma.isf(p, 2.0) - 2.0}


def exponential_jumps(p):
    counts = np.arange(1, 80)
    level = _level(lambda t: stats.poisson.pmf(counts, 3.0) @ stats.gamma.sf(t, counts), p)
    return *total_of(sg.LevyNoise(rate=3.0, jumps=stats.expon())), {"above": level - 3.0}
