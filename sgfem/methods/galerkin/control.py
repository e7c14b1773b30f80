"""A chaos as control variate, and the errors that it leaves with given samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import consecutive
from sgfem.methods.expansions import Expansion
from sgfem.methods.galerkin.gauges import Gauge
from sgfem.solutions.control_variate import Estimate


@dataclass(frozen=True, eq=False)
class Reading:
    """What the samples say of one gauge. Each array holds a number for the mean and one for the deviation."""

    gauge: Gauge
    estimate: Estimate
    errors: Array  # the standard errors
    scales: Array

    @property
    def relative(self) -> float:
        return float(np.max(self.errors / self.scales))


@dataclass(frozen=True, eq=False)
class Control:
    """A chaos with all that is needed to sample its remainder, and so what a checkpoint holds of it."""

    directions: list[Array]
    chaos: Expansion
    gauges: list[Gauge]

    @cached_property
    def watched(self) -> Array:
        return watched_rows(self.gauges)

    def readings(self, samples: Array, normals: Array, weights: Array, tolerance: float) -> list[Reading]:
        """Judge the watched rows of weighted samples (rows, n), which have the leading variables (·, n)."""
        chaos, found = self.chaos.rows(self.watched), []
        controls = self.chaos.basis.realise(chaos, normals.T).T
        for gauge, at in zip(self.gauges, places_of(self.gauges), strict=True):
            estimate = gauge.estimate(samples[at], controls[at], weights, chaos[at])
            found.append(Reading(gauge, estimate, gauge.errors(estimate), gauge.scales(estimate, tolerance)))
        return found


def watched_rows(gauges: list[Gauge]) -> Array:
    return np.concatenate([gauge.rows for gauge in gauges])


def places_of(gauges: list[Gauge]) -> list[slice]:
    """The place of each gauge among the watched rows."""
    return consecutive([len(gauge.rows) for gauge in gauges])
