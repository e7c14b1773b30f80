"""Statistics of a set of realisations, which lie along the first axis."""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import spans
from sgfem.errors import warn


def in_blocks(statistic: Callable[..., Array], width: int, *by_point: Array) -> Array:
    """A statistic (..., points, c) that needs `width` numbers for each value, taken in bounded memory."""
    count = len(by_point[0])
    parts = [statistic(*(array[at] for array in by_point)) for at in spans(count, count * width // 2**23 + 1)]
    return np.concatenate(parts, axis=-2)


def quantiles(values: Array, q: Array) -> Array:
    if (tail := np.min(np.minimum(q, 1 - q))) * len(values) < 1:
        warn(
            f"a tail of {tail:g} is beyond the {len(values):,} realisations that this quantile is taken from"
        )
    return np.quantile(values, q, axis=0)


def replicate_error(means: Array) -> Array:
    """The standard error of the mean of independent estimates."""
    return np.std(means, axis=0, ddof=1) / np.sqrt(len(means))
