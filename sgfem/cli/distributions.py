"""The distributions of case files: chaospy's, and two that it has only under other conventions."""

import chaospy
from scipy import stats

from sgfem.aliases import Distribution


def LogUniform(lower: float, upper: float) -> Distribution:
    """The bounds are those of the value. chaospy's are of its logarithm, which would be misread silently."""
    if not 0 < lower < upper:
        raise ValueError("lower and upper are values and not logarithms, with 0 < lower < upper")
    return stats.loguniform(lower, upper)


def Gumbel(scale: float = 1.0, shift: float = 0.0) -> Distribution:
    """The law of maxima, exp(−exp(−(x − shift)/scale))."""
    if not scale > 0:
        raise ValueError("its scale must be positive")
    return stats.gumbel_r(shift, scale)


def __getattr__(name: str) -> object:
    return getattr(chaospy, name)
