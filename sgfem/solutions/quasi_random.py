"""The standard error of a mean over replicates of Sobol points.

A replicate of m points has one in each of m equally likely strata, so most of its error comes from the two
outermost. For a skewed value the few replicates mostly miss the far end of that stratum, and then both their
mean and their scatter come out too low. A fit of the tail, which all samples take part in, does not.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from sgfem.aliases import Array
from sgfem.solutions.distributions import replicate_error

_FEWEST = 128  # samples that a tail can be fitted to
_BEYOND = 8  # samples beyond the outermost quantile of the fit, so that it is steady
_SHAPES = 1e-3, 2.5  # the range of σ: from a normal tail to the heaviest that samples can tell
_STRETCH = 2  # the deviation in a stratum is at most this many times the range of its samples


def _top_variance(values: Array, strata: float) -> Array:
    """Return the variance in the top stratum, if the upper half of the values (n, ...) is a + b·exp(σ·y)."""
    step, edge = -ndtri(_BEYOND / len(values)) / 2, -ndtri(1 / strata)
    median, inner, outer, start, end = np.quantile(values, ndtr([0, step, 2 * step, edge, np.inf]), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.nan_to_num(np.log((outer - inner) / (inner - median)) / step).clip(*_SHAPES)
    b = (outer - inner) / (np.exp(2 * sigma * step) - np.exp(sigma * step))
    first, second = (strata * np.exp(s**2 / 2) * ndtr(s - edge) for s in (sigma, 2 * sigma))
    # The fit takes a step in the law, as from a rare jump, for a heavy tail. The range shows that it is none.
    return np.minimum(b**2 * (second - first**2), (_STRETCH * (end - start)) ** 2)


def quasi_random_error(means: Array, values: Array, count: float) -> Array:
    """Return the error for the replicates' means (r, ...) of `count` samples, of which `values` are some."""
    error, strata = replicate_error(means), count / len(means)
    if len(values) < _FEWEST:
        return error
    outermost = _top_variance(values, strata) + _top_variance(-values, strata)
    return np.maximum(error, np.sqrt(outermost / len(means)) / strata)
