"""The quantities that a tolerance covers, and the estimates of their errors.

A field is followed at a few of its unknowns, drawn so that their weighted sum stands for the L² norm. With
all samples of those few rows at hand, a field and an output are judged in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.space import Space
from sgfem.methods.galerkin.pairs import PairJob, field_rows
from sgfem.methods.sampling.witness import Witness
from sgfem.outputs.base import Functional, Name, resolution
from sgfem.solutions.control_variate import Estimate, cautious_error

_ROWS = 64  # that follow one field; they give its norm to about a tenth
# The L² norm hides a part whose deviation is below this share of the root mean square. If such a part
# fills this share of the volume, it gets a gauge of its own.
_QUIET, _QUIET_VOLUME = 0.25, 0.25


@dataclass(frozen=True, eq=False)
class Gauge:
    """An output, a field, or a quiet part of a field, as some rows of the stacked values of a sample."""

    name: Name  # of the output, or else words for the field
    is_output: bool
    is_quiet: bool
    rows: Array
    shares: Array  # of the rows in the norm; they add up to 1
    relief: float  # how much the mean varies in space
    noise: float  # errors below this are those of the linear solves
    may_jump: bool = False  # whether it is random although the pilot samples are alike, as an indicator is

    @property
    def called(self) -> str:
        """Its name in a message."""
        return f"the output {self.name!r}" if self.is_output else str(self.name)

    def norm(self, values: Array) -> float:
        return float(np.sqrt(self.shares @ values**2))

    def estimate(self, samples: Array, controls: Array, weights: Array, chaos: Array) -> Estimate:
        return Estimate.of(samples, controls, weights, chaos, self.shares)

    def _unseen(self, estimate: Estimate) -> float:
        """The probability of one pair, for an indicator that is alike in all: the next one may differ."""
        pairs = estimate.means.samples
        return 1 / pairs.size if self.may_jump and (np.all(pairs == 0) or np.all(pairs == 1)) else 0.0

    def errors(self, estimate: Estimate) -> Array:
        """The standard errors of the mean and of the deviation."""
        if unseen := self._unseen(estimate):
            return np.array([unseen, np.sqrt(unseen)])
        squares = np.stack([self.shares @ x**2 for x in (estimate.means.influences, estimate.std_influences)])
        return cautious_error(squares)

    def scales(self, estimate: Estimate, tolerance: float) -> Array:
        """What the two errors are relative to. The mean's own size has no say, as it depends on the datum."""
        least = max(self.noise / tolerance, np.sqrt(self._unseen(estimate)), np.finfo(float).tiny)
        std = max(self.norm(estimate.std), least)
        return np.array([max(self.relief, std), std])


def _field_gauges(name: str, space: Space, first: int, values: Array) -> Iterator[Gauge]:
    """The gauges of a field and of its quiet parts, from pilot samples (unknowns, n) of its rows."""
    rng, noise = np.random.default_rng(0), resolution(values)
    means, variances = values.mean(axis=1).reshape(space.nodes, -1), values.var(axis=1, ddof=1)
    means = (means - np.average(means, axis=0, weights=space.volumes[:: space.components])).ravel()
    at_nodes = np.repeat(variances.reshape(space.nodes, -1).mean(axis=1), space.components)
    part = np.arange(space.size)
    while space.volumes[part].sum() >= _QUIET_VOLUME * space.volumes.sum():
        volumes = space.volumes[part] / space.volumes[part].sum()
        level = volumes @ variances[part]
        rows, weights = part, volumes
        if len(part) > _ROWS:  # half by volume and half by variance, one from each of equal strata
            chances = volumes * (1 + (variances[part] / level if level > 0 else 1)) / 2
            drawn = np.searchsorted(np.cumsum(chances), (np.arange(_ROWS) + rng.random(_ROWS)) / _ROWS)
            drawn = drawn.clip(max=len(part) - 1)
            rows, weights = part[drawn], volumes[drawn] / chances[drawn]
        yield Gauge(
            name,
            False,
            len(part) < space.size,
            first + rows,
            weights / weights.sum(),
            float(np.sqrt(volumes @ means[part] ** 2)),
            noise,
        )
        part = part[(at_nodes[part] < _QUIET**2 * level) & (at_nodes[part] > (100 * noise) ** 2)]
        name = f"a quiet part of {name.removeprefix('a quiet part of ')}"


def gauges_of(job: PairJob, pilot: Array) -> list[Gauge]:
    """The gauges of a problem, from the stacked values (rows, n) of some samples of its job."""
    model, outputs = job.solver.model, job.solver.outputs
    witness = Witness(job.solver, job.split.whole, job.seed)
    gauges: list[Gauge] = []
    for name, (view, at) in zip(("the field", "the stress"), field_rows(model).values(), strict=False):
        gauges += _field_gauges(name, view.space, at.start, pilot[at])
    for row, (key, output) in enumerate(outputs.items(), start=len(pilot) - len(outputs)):
        noise = resolution(pilot[row])
        if isinstance(output, Functional):
            noise += output.resolution(model, pilot[: model.space.size, :1])
        may_jump = witness.varies(key, pilot[row])
        gauges.append(Gauge(key, True, False, np.array([row]), np.ones(1), 0.0, float(noise), may_jump))
    return gauges
