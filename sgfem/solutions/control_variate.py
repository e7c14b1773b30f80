"""Means and variances from samples of u, with a chaos g of exactly known moments as control variate.

    E u ≈ ū − (ḡ − E g)          Var u ≈ avg (u − E u)² − c·(avg (g − E g)² − Var g)

Both are unbiased for any g, and their errors are small where g follows u. Samples lie along the last axis,
in mirrored pairs, so it is the pairs that are independent. The averages have the samples' weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem.aliases import Array


def pair_means(values: Array) -> Array:
    return (values[..., ::2] + values[..., 1::2]) / 2


def plain(values: Array) -> Array:
    """The samples that follow the true law without their weights: every second pair, from the first on."""
    return values[..., np.arange(values.shape[-1]) % 4 < 2]


def cautious_error(squares: Array) -> Array:
    """The standard error from the squared influences (..., pairs).

    One that rests on few pairs is mostly too small, so it is raised by its own uncertainty.
    """
    return np.sqrt(squares.sum(axis=-1) + np.linalg.norm(squares, axis=-1))


@dataclass(frozen=True, eq=False)
class Regression:
    """The means (rows,) of samples, corrected by controls whose expectation is zero.

    All rows share one factor. Unless it is `given`, it is fitted in the norm that the rows' `shares` make.
    """

    samples: Array  # (rows, pairs)
    controls: Array
    weights: Array  # (pairs,), of mean 1
    shares: Array
    given: float | None = None

    def _mean(self, values: Array) -> Array:
        return values @ self.weights / len(self.weights)

    @cached_property
    def _centred(self) -> list[Array]:
        return [self.weights * (x - self._mean(x)[:, None]) for x in (self.samples, self.controls)]

    @cached_property
    def _spreads(self) -> Array:
        """The squared norm of each pair's controls."""
        return self.shares @ self._centred[1] ** 2

    @cached_property
    def factor(self) -> float:
        if self.given is not None or not self._spreads.any():
            return self.given or 0.0
        return float(np.sum(self.shares @ np.multiply(*self._centred)) / self._spreads.sum())

    @cached_property
    def value(self) -> Array:
        return self._mean(self.samples) - self.factor * self._mean(self.controls)

    @cached_property
    def influences(self) -> Array:
        """How far the value moves without each pair, as (rows, pairs). Their squares add up to its variance.

        A huge sample draws the factor to itself and so hides its own residual. Leaving it out shows it.
        """
        samples, controls = self._centred
        residuals, pairs = samples - self.factor * controls, samples.shape[1]
        if self.given is not None or not self._spreads.any():
            return residuals / np.sqrt(pairs * (pairs - 1))
        others = (self._spreads.sum() - self._spreads).clip(1e-12 * self._spreads.sum())
        shifts = self.shares @ (residuals * controls) / others  # of the factor
        return (residuals + shifts * controls) / (pairs - 1) - shifts * self._mean(self.controls)[:, None]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimates for some rows of values, with what each pair of samples contributes to their errors."""

    means: Regression
    variances: Regression

    @classmethod
    def of(
        cls,
        samples: Array,
        controls: Array,
        weights: Array,
        chaos: Array,
        shares: Array | None = None,
        factor: float | None = None,
    ) -> "Estimate":
        """From weighted samples of u and of g (rows, n), and the chaos coefficients (rows, terms) of g.

        The `factor` c is fitted unless it is given, in the norm that the rows' `shares` make.
        """
        shares, weights = np.ones(len(chaos)) if shares is None else shares, weights[::2] / weights.mean()
        centred = controls - chaos[:, :1]
        means = Regression(pair_means(samples), pair_means(centred), weights, shares, 1.0)
        squares = pair_means((samples - means.value[:, None]) ** 2)
        excess = pair_means(centred**2) - np.einsum("rt,rt->r", chaos[:, 1:], chaos[:, 1:])[:, None]
        scales = squares @ weights  # an error of the variance counts in the deviation over twice that
        relative = np.divide(shares, scales, out=np.zeros(len(scales)), where=scales > 0)
        return cls(means, Regression(squares, excess, weights, relative, factor))

    @property
    def mean(self) -> Array:
        return self.means.value

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self.variances.value.clip(0))

    @cached_property
    def std_influences(self) -> Array:
        """The influences on the deviation. For a variance within its error of 0, that error's root counts."""
        influences = self.variances.influences
        scale = np.maximum(2 * self.std, np.sqrt(np.linalg.norm(influences, axis=1)))[:, None]
        return np.divide(influences, scale, out=np.zeros_like(influences), where=scale > 0)
