"""The ways in which a computed value is compared with the right one."""

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array

# Sampled rows are in standard errors. A normal mean is off by more than four once in 16,000 times.
STANDARD_ERRORS = 4.0


def relative_error(computed: ArrayLike, exact: ArrayLike) -> float:
    """Return the largest error of an entry, relative to its own exact value."""
    return float(np.abs(np.divide(computed, exact) - 1).max())


def scaled_error(computed: ArrayLike, exact: ArrayLike) -> float:
    """Return the largest error of an entry, relative to the largest exact value."""
    return float(np.abs(np.subtract(computed, exact)).max() / np.abs(exact).max())


def covariance_error(computed: Array, exact: Array) -> float:
    """Return the largest error over the product of the exact deviations, for (n, n) or (n, n, c, c)."""
    if exact.ndim == 2:
        computed, exact = computed[..., None, None], exact[..., None, None]
    std = np.sqrt(np.einsum("iiaa->ia", exact).real)
    return float((np.abs(computed - exact) / np.einsum("ia,jb->ijab", std, std)).max())


def standard_errors(samples: Array, exact: ArrayLike) -> float:
    """Return by how many standard errors the mean of samples (n, ...) misses, at the worst entry."""
    spread = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return float((np.abs(samples.mean(axis=0) - exact) / spread).max())
