"""The error that a mesh leaves in the statistics of a problem.

A few samples are solved on the mesh, on the mesh with every cell halved, and on that with its worst cells
halved again. The first change is most of the error. The second gives the ratio by which the changes shrink,
and so the sum of all that would follow: a fifteenth more for a smooth solution of order 2, but as much again
for a rough field or a crack.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sgfem.aliases import Array
from sgfem.linalg.lanes import LANES
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.differences import Bias, Differences
from sgfem.methods.adaptivity.indicators import Indicators, Moment, Quantity, volumes
from sgfem.methods.adaptivity.levels import Ladder, Level
from sgfem.methods.adaptivity.zoom import zoomed
from sgfem.stochastic.resolution import lost_variance

# The cells that are halved twice, by dimension: this share of all, and at least so many.
_WORST_SHARE, _FEWEST_WORST = {1: 1.0, 2: 0.05, 3: 0.01}, {1: 1, 2: 64, 3: 24}
_MOST_UNIFORM = 100_000  # unknowns of a third level of quadrilaterals or hexahedra, which are all halved
_USUAL = 0.35  # an unmeasured ratio. The error is then right to a factor 2 for any true one up to 2/3
_SLOW, _STALLED = 0.8, 0.9  # at the first ratio an output is looked at closely; no series is summed above the second
_CONCENTRATED = 0.5  # the share of the indicators in the worst cells, above which changes may cancel by chance
_MOST_SAMPLES, _MOST_VALUES = 512, 10**7  # and unknowns of all levels in all samples, which are kept
# Levels that all miss a coefficient's variation agree with each other. On the flow cell they are then off by
# about this share of the variance of its logarithm that they miss.
_HIDDEN = 0.15


@dataclass(frozen=True)
class Contraction:
    """The ratio of one halving's change to that of the halving before."""

    worst: float = _USUAL  # in the cells that were halved twice, where singularities are
    typical: float = _USUAL  # in the others
    share: float = 0.0  # of the first change, that the second one continues

    @classmethod
    def of(cls, indicators: Array, twice: Array) -> "Contraction":
        """From the indicators (2, cells) of two steps, and the mask of the cells that both have halved."""
        first, second = indicators[:, twice & (indicators[0] > 0)]
        if not second.any():
            return cls()
        worst = second.sum() / first.sum()
        share = min(1.0, indicators[1].sum() / (worst * indicators[0].sum()))
        return cls(float(worst), float(np.median(second / first)), float(share))

    def weights(self, steps: int) -> Array:
        """What the changes of one or two steps are multiplied by, to add up to those of all."""
        worst, typical = (min(x, _STALLED) / (1 - min(x, _STALLED)) for x in (self.worst, self.typical))
        first = 1 + (1 - self.share) * typical
        return np.array([first, 1 + worst] if steps == 2 else [first + self.share * worst])

    @property
    def gain(self) -> float:
        """The share of the error that halving every cell takes away."""
        return float(1 / self.weights(1)[0])

    @property
    def stalled(self) -> bool:
        return self.worst >= _STALLED


@dataclass(frozen=True, eq=False)
class Assessment:
    """What is known of the errors on one mesh."""

    level: Level  # that the indicators are on: the mesh itself, or a refinement towards some outputs
    biases: dict[Quantity, Bias]
    indicators: dict[Quantity, Array]  # the share of each cell
    contractions: dict[Quantity, Contraction]
    unbounded: list[Quantity] = field(default_factory=list)  # those without a limit, which have no bias
    hidden: float = 0.0  # the error of a coefficient that not even the halved cells follow
    warnings: Sequence[str] = ()  # those that the halved cells still cause

    def error(self, quantity: Quantity) -> float:
        if quantity in self.unbounded:
            return np.inf
        bias = self.biases[quantity]
        return max(bias.size, self.hidden) if bias.scale else 0.0


def _shares(indicators: Array, level: Level) -> Array:
    return indicators / indicators.sum() if indicators.any() else volumes(level)


class _Survey:
    """The samples on one ladder, whose level `base` has the cells that the indicators are for."""

    def __init__(self, levels: Sequence[Level], quantities: Sequence[Quantity], base: int) -> None:
        self.ladder, self.quantities, self.base = Ladder(levels), quantities, base
        self.samples = Differences(self.ladder, any(isinstance(x, Moment) for x in quantities))
        self.samples.add(solved := self.ladder.solve(0))
        indicators = Indicators(self.ladder, solved, base)
        self.indicators = {x: indicators.in_base_cells(x) for x in quantities}
        self.shares = {x: _shares(own[0], levels[base]) for x, own in self.indicators.items()}

    def biases(self, contractions: Mapping[Quantity, Contraction]) -> dict[Quantity, Bias]:
        steps, before = len(self.ladder.levels) - self.base - 1, np.ones(self.base)
        return {x: self.samples.bias(x, np.append(before, contractions[x].weights(steps))) for x in self.quantities}

    def settled(
        self, contractions: Mapping[Quantity, Contraction], enough: Mapping[Quantity, float], decide: bool
    ) -> dict[Quantity, Bias]:
        """Double the samples until each error is known or is below what is `enough`.

        To `decide` is only to find whether they are all below it.
        """
        most = np.clip(_MOST_VALUES // self.ladder.size, 2 * LANES, _MOST_SAMPLES)
        while True:
            biases, count = self.biases(contractions), self.samples.count
            open_ = [x for x, bias in biases.items() if not bias.resolved and bias.size > enough[x]]
            failed = decide and any(bias.least > enough[x] for x, bias in biases.items())
            if failed or not open_ or 2 * count > most:
                return biases
            for batch in range(count // LANES, 2 * count // LANES):
                self.samples.add(self.ladder.solve(batch))

    def worst(self) -> Array:
        """The mask of the cells to halve twice. Each quantity names its worst in turn."""
        level = self.ladder.levels[self.base]
        dim, cells = level.model.space.dim, level.mesh.nelements
        if not level.model.space.geometry.simplex:
            return np.ones(cells, bool)
        count = max(_FEWEST_WORST[dim], round(_WORST_SHARE[dim] * cells))
        turns = np.argsort([-x for x in self.shares.values()], axis=1, kind="stable").T.ravel()
        return np.isin(np.arange(cells), turns[np.sort(np.unique(turns, return_index=True)[1])[:count]])


def _has_no_variance(level: Level) -> bool:
    """Whether the variance grows so fast towards a white noise that its integral is infinite."""
    return any(2 * noise.singularity >= level.model.space.dim for noise in level.model.roughness)


def assess(
    given: Level,
    enough: Mapping[Quantity, float],
    known: Mapping[Quantity, Contraction] | None = None,
    *,
    decide: bool = False,
    graded: Level | None = None,
) -> Assessment:
    """Estimate the errors of the quantities in `enough`, which says below what each need not be known.

    With contractions that are `known` from a coarser mesh, the third level is spared where it can be. With
    `decide` the samples stop once some error is clearly too large. `graded` is a refinement of the given
    level, from which the halving is to start.
    """
    unbounded: list[Quantity] = [Moment.STD] if Moment.STD in enough and _has_no_variance(given) else []
    quantities, level = [x for x in enough if x not in unbounded], graded or given
    if not quantities:
        return Assessment(given, {}, {}, {}, unbounded)
    levels = [given, level] if level is not given else [given]
    base, fine = len(levels) - 1, level.on(halved(level.mesh))
    survey = _Survey([*levels, fine], quantities, base)
    shares, twice = survey.shares, survey.worst()
    hidden = _HIDDEN * sum(map(lost_variance, survey.ladder.inputs.fields))
    contractions = {x: (known or {}).get(x, Contraction()) for x in quantities}

    measure = level.model.space.geometry.simplex or fine.size * 2**level.model.space.dim <= _MOST_UNIFORM
    if measure and known and max(x.worst for x in contractions.values()) < _SLOW:
        biases = survey.settled(contractions, enough, decide)
        passes = all(bias.size <= enough[x] for x, bias in biases.items())
        measure = passes and any(shares[x][twice].sum() > _CONCENTRATED for x in quantities)
    if measure:
        del survey  # its factors would add to the peak of memory
        finest = fine.on(halved(fine.mesh, twice[ancestors_in(level.mesh, fine.mesh)]))
        survey = _Survey([*levels, fine, finest], quantities, base)
        contractions = {x: Contraction.of(survey.indicators[x], twice) for x in quantities}
        shares = {x: (shares[x] + survey.shares[x]) / 2 for x in quantities}
        biases = survey.biases(contractions)
        contractions = {x: own if biases[x].scale else Contraction() for x, own in contractions.items()}

    slow = [x for x in quantities if isinstance(x, str) and contractions[x].worst >= _SLOW]
    if slow and not graded and level.model.space.geometry.simplex:
        for name in slow:
            closer = zoomed(level, name, shares[name] if level is given else shares[name][ancestors_in(given.mesh, level.mesh)])
            unbounded, level = (unbounded, closer) if closer else ([*unbounded, name], level)
        if level is not given:
            rest = assess(given, {x: enough[x] for x in enough if x not in unbounded}, decide=decide, graded=level)
            return Assessment(**vars(rest) | {"unbounded": unbounded})
        survey.quantities = [x for x in quantities if x not in unbounded]

    biases = survey.settled(contractions, enough, decide)
    for quantity, bias in biases.items():
        if hidden > bias.size:
            shares[quantity] = volumes(level)
    return Assessment(level, biases, shares, contractions, unbounded, hidden, fine.warnings)
