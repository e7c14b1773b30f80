"""The mean of a multilevel output beyond its finest mesh, by Aitken's extrapolation.

Under a rough coefficient the error of the mesh falls only about as fast as the size of the cells. Where the
mean corrections Y fall by a steady ratio, those of all further levels are summed as a geometric series.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem.aliases import Array
from sgfem.solutions.distributions import replicate_error
from sgfem.solutions.output_statistics import MultilevelOutput

_CLEAR = 10  # standard errors that a correction must stand out by, so that ratios are nearly linear in them
_SLOWEST = 2**0.5  # ratio; the series magnifies the errors of a slower one too much
_DOUBT = 0.15  # of the series always counts as bias, since two extrapolations may agree by chance


@dataclass(frozen=True, eq=False, repr=False)
class ExtrapolatedOutput(MultilevelOutput):
    """An output of `Multilevel` whose mean includes the `remainder`. All else is that of the finest mesh."""

    @cached_property
    def _means(self) -> Array:
        return np.array([change.mean() for change in self.changes])

    @cached_property
    def _errors(self) -> Array:
        return np.array([replicate_error(change) for change in self.changes])

    def steady(self, fastest: float) -> bool:
        """Whether the last three corrections are clear of their noise, and fall by ratios up to `fastest`."""
        last = self._means[1:][-3:]
        if len(last) < 3 or not np.all(np.abs(last) > _CLEAR * self._errors[-3:]):
            return False
        return all(_SLOWEST <= ratio <= fastest for ratio in last[:-1] / last[1:])

    def weights(self, back: int = 0) -> Array:
        """The derivatives of the extrapolated mean by each level's Y, if the last `back` levels are left out.

        The mean is homogeneous in the Y, so it is also their sum with these weights.
        """
        last = len(self._means) - 1 - back
        ratio = self._means[last - 1] / self._means[last]
        weights = 1.0 * (np.arange(len(self._means)) <= last)
        weights[last - 1 : last + 1] += np.array([-1, 2 * ratio - 1]) / (ratio - 1) ** 2
        return weights

    @property
    def mean(self) -> float:
        return float(self.weights() @ self._means)

    @property
    def standard_error(self) -> float:
        return float(np.linalg.norm(self.weights() * self._errors))

    @property
    def remainder(self) -> float:
        """The sum of the corrections beyond the finest mesh."""
        return self.mean - float(self._means.sum())

    @property
    def bias_errors(self) -> Array:
        """The standard error that each level's samples leave in the `bias`."""
        return np.abs(self.weights() - self.weights(1)) * self._errors

    @property
    def bias(self) -> float:
        """The estimated error of the extrapolation: by how much the last level has changed it."""
        change = (self.weights() - self.weights(1)) @ self._means
        return float(max(abs(change), _DOUBT * abs(self.remainder)))
