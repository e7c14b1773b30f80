"""Small tools for distributions: checks of probabilities, the normal law, and statistics in chunks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError


def probabilities(q: ArrayLike) -> Array:
    """Check a user's probability, or list of them."""
    levels = checks.finite("q", q)
    if levels.ndim > 1 or np.any((levels <= 0) | (levels >= 1)):
        raise InputError(f"q must be a probability strictly between 0 and 1, or a list of those, not {q!r}")
    return levels


def normal_quantile(mean: Array | float, std: Array | float, q: Array) -> Array:
    """Return the quantiles of normal variables, with the axes of q first."""
    return mean + np.multiply.outer(ndtri(q), std)


def normal_exceedance(mean: Array | float, std: Array | float, level: Array) -> Array:
    """Return P(X > level) for normal variables, whose deviation may be 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(std > 0, ndtr((mean - level) / std), mean > level)


def replicate_error(means: Array) -> Array:
    """Return the standard error of the mean of independent estimates."""
    return np.std(means, axis=0, ddof=1) / np.sqrt(len(means))


def in_chunks(statistic: Callable[..., Array], width: int, *by_point: Array) -> Array:
    """Evaluate a statistic (..., points, c) in bounded memory, if it needs `width` numbers for each point."""
    parts = chunks(len(by_point[0]), width, budget=2**23)
    return np.concatenate([statistic(*(array[at] for array in by_point)) for at in parts], axis=-2)


def above_rounding(variance: Array, mean: Array) -> Array:
    """Return the variance, or 0 where it is no more than averaging equal values leaves."""
    return np.where(variance > np.abs(1e-14 * mean) ** 2, variance, 0.0)
