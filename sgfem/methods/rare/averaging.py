"""The mean of independent, unbiased and skewed estimates, and when there are enough of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.methods.rare.limit_state import LimitState
from sgfem.methods.workers import Workers

# Cochran's rule asks for 25·skewness² values. With this many the widened error still covers as it should.
_PER_SKEWNESS = 10
_MANY = 400  # among so many values, a skewness beyond that is one outlier, which makes the error too large
_FAR_WITHIN = 0.2  # an error below this share of the tolerance need not be well known itself
_AIM = 0.9  # the share of the tolerance that a round plans for, so that the next is seldom needed
# The least and the largest factor by which the tasks grow in a round. So an error that is too small by chance
# cannot end the run at once, and one that is too large cannot make it very long.
_GROWTH = 1.25, 4.0
_EXAMPLES = 64  # that are kept


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a task gives."""

    values: Array  # each an estimate of the probability
    solves: int
    bias: float = 0.0  # a bound on the error that they have in common
    example: Array | None = None  # a z (size,) that is typical of the event


@dataclass(frozen=True, eq=False)
class Average:
    values: Array
    bias: float
    examples: list[Array]

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def _skewness(self) -> float:
        deviations = self.values / self.mean - 1
        return float(np.mean(deviations**3) / (np.mean(deviations**2) + 1e-30) ** 1.5)

    @property
    def error(self) -> float:
        """The relative standard error.

        Skewed values mostly miss their long tail, and then their mean and their spread are both too small.
        The error is widened by the Edgeworth term for that, so that two of it still cover 95 %.
        """
        if not self.mean:
            return np.inf
        count = len(self.values)
        plain = np.std(self.values / self.mean, ddof=1) / np.sqrt(count)
        return float(np.hypot(plain * (1 + 2 * (1 + self._skewness**2) / count), self.bias / self.mean))

    def shortfall(self, tolerance: float) -> float:
        """By what factor there are too few values; at most 1 if there are enough."""
        if self.error > tolerance:
            return (self.error / (_AIM * tolerance)) ** 2
        skewed = min(_PER_SKEWNESS * self._skewness**2, _MANY) > len(self.values)
        return _GROWTH[0] if skewed and self.error > _FAR_WITHIN * tolerance else 1.0


def average(
    job: Callable[[int], Estimates], state: LimitState, workers: Workers, tolerance: float, tasks: range
) -> Average:
    """Run at least `tasks.start` and at most `tasks.stop` tasks, in rounds that no worker has a say in."""
    values: list[Array] = []
    examples: list[Array] = []
    biases, wanted = 0.0, tasks.start
    while True:
        for estimates in workers.results(job, range(len(values), wanted)):
            state.count(estimates.solves)
            values.append(estimates.values)
            biases += estimates.bias
            if estimates.example is not None and len(examples) < _EXAMPLES:
                examples.append(estimates.example)
        found = Average(np.concatenate(values), biases / wanted, examples)
        if (shortfall := found.shortfall(tolerance)) <= 1 or wanted >= tasks.stop:
            return found
        wanted = min(tasks.stop, int(np.ceil(wanted * np.clip(shortfall, *_GROWTH))))
