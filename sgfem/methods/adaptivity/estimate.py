"""The error that a mesh leaves in the statistics of a problem.

A few samples are solved on the mesh, on the mesh with every cell halved, and on that with its worst cells
halved again. The first change is most of the error. The second gives the ratio by which the changes shrink,
and so the sum of all that would follow: a fifteenth more for a smooth solution of order 2, but as much again
for a rough field or a crack.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgfem.aliases import Array
from sgfem.linalg.lanes import LANES
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.refine import halved
from sgfem.methods.adaptivity.differences import Bias, Differences
from sgfem.methods.adaptivity.indicators import Indicators, Moment, Quantity, volumes
from sgfem.methods.adaptivity.levels import Ladder, Level
from sgfem.methods.adaptivity.zoom import zoomed
from sgfem.outputs.base import Functional
from sgfem.stochastic.discrete_field import DiscreteField
from sgfem.stochastic.inputs import discrete_fields
from sgfem.stochastic.resolution import lost_variance

# The cells that are halved twice, by dimension: this share of all, and at least so many.
_WORST_SHARE, _FEWEST_WORST = {1: 1.0, 2: 0.05, 3: 0.01}, {1: 1, 2: 64, 3: 24}
_STANDS_OUT = 0.05  # the share of the indicators in one cell, at which a singularity is looked for
_COHERENT = 0.5  # a change that is this share of its bound has little cancellation in it
_LEAST_FORESEEN = 0.3  # a smaller ratio is not counted on: singular edges gain weight as the mesh gets finer
_SAFE = 0.8  # the share of a tolerance below which a foreseen error needs no check
_PROBED = 32  # cells in which a field's roughness is looked at
_MOST_UNIFORM = 100_000  # unknowns of a third level of quadrilaterals or hexahedra, which are all halved
_USUAL = 0.35  # an unmeasured ratio. The error is then right to a factor 2 for any true one up to 2/3
_SLOW = 0.8  # from this ratio on, an output is looked at closely
_STALLED = 0.9  # no series is summed with a larger ratio
_CONCENTRATED = 0.5  # the share of the indicators in the worst cells, above which changes may cancel
# The most samples, and by dimension the most unknowns in all of them together: those of a few seconds.
_MOST_SAMPLES, _MOST_VALUES = 512, {1: 5_000_000, 2: 5_000_000, 3: 1_000_000}
_HASTY_SAMPLES = 2 * LANES
_MOST_KEPT = 15_000_000  # unknowns of all samples, where those of the field decide a refinement
# An error of the field need not be known if it is below this share of another error, and below the second.
_BESIDE, _SMALL = 0.25, 0.01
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

    biases: dict[Quantity, Bias]
    indicators: dict[Quantity, Array]  # the share of each cell
    contractions: dict[Quantity, Contraction]
    unbounded: Sequence[Quantity] = ()  # those without a limit, which have no bias
    hidden: float = 0.0  # the error of a coefficient that not even the halved cells follow
    warnings: Sequence[str] = ()  # those that the halved cells still cause
    coherent: Sequence[Quantity] = ()  # those whose error is the sum of parts that all have one sign
    graded: Level | None = None  # the refinement on which some outputs begin to settle, if they need one

    def error(self, quantity: Quantity) -> float:
        if quantity in self.unbounded:
            return np.inf
        bias = self.biases[quantity]
        return max(bias.size, self.hidden) if bias.scale else 0.0

    def foreseen(self, cells: Array, enough: Mapping[Quantity, float]) -> "Assessment | None":
        """The errors once these cells are halved, if they are safely below what is enough.

        That spares the estimate on the last mesh, which would cost more than all those before.
        """
        biases = {}
        for quantity, tolerance in enough.items():
            bias = self.biases[quantity]
            own = self.contractions[quantity]
            rest = np.delete(self.indicators[quantity], cells)
            local = self.indicators[quantity].max() > _STANDS_OUT
            if self.hidden or self.graded or local or (rest.size and quantity not in self.coherent):
                return None
            left = rest.sum() + (1 - rest.sum()) * max(own.worst, own.typical, _LEAST_FORESEEN)
            biases[quantity] = Bias(bias.square * left**2, bias.doubt * left**2, bias.scale)
            if biases[quantity].size > _SAFE * tolerance:
                return None
        return replace(self, biases=biases)


@dataclass(frozen=True)
class Wanted:
    """The quantities to estimate, each with the error below which it need not be known.

    If it is only to `decide` whether all are below that, the samples stop once one is clearly not.
    """

    enough: Mapping[Quantity, float]
    decide: bool = False
    hasty: bool = False  # whether the usual contraction will do, which spares the third level
    regular: Sequence[Quantity] = ()  # those that are taken to have a limit, which spares their adjoints

    def without(self, quantities: Sequence[Quantity]) -> "Wanted":
        return replace(self, enough={x: own for x, own in self.enough.items() if x not in quantities})

    def only(self, quantity: Quantity) -> "Wanted":
        return replace(self, enough={quantity: self.enough[quantity]})

    def most_samples(self, ladder: Ladder) -> int:
        """A decision is worth many samples, since a doubt is otherwise settled by a finer mesh."""
        if self.hasty:
            return _HASTY_SAMPLES
        if self.decide and not any(isinstance(x, Moment) for x in self.enough):
            return _MOST_SAMPLES
        values = _MOST_KEPT if self.decide else _MOST_VALUES[ladder.levels[0].model.space.dim]
        return int(np.clip(values // ladder.size, _HASTY_SAMPLES, _MOST_SAMPLES))

    def answered(self, biases: Mapping[Quantity, Bias]) -> bool:
        if self.decide and any(bias.least > self.enough[x] for x, bias in biases.items()):
            return True
        largest = max((x.least for x in biases.values()), default=0.0)
        beside = 0.0 if self.decide else min(_BESIDE * largest, _SMALL)
        return all(
            bias.resolved or bias.size <= max(self.enough[x], beside * isinstance(x, Moment))
            for x, bias in biases.items()
        )


class _Survey:
    """The samples on one ladder, whose level `base` has the cells that the indicators are for."""

    def __init__(self, levels: Sequence[Level], wanted: Wanted, base: int) -> None:
        self.ladder, self.base, self.level = Ladder(levels), base, levels[base]
        self.samples = Differences(self.ladder, any(isinstance(x, Moment) for x in wanted.enough))
        self.samples.add(solved := self.ladder.solve(0))
        indicators = Indicators(self.ladder, solved, base)
        even = volumes(self.level)[None]
        self.indicators = {
            x: even if x in wanted.regular else indicators.in_base_cells(x) for x in wanted.enough
        }
        self.shares = {
            x: own[0] / own[0].sum() if own[0].any() else volumes(self.level)
            for x, own in self.indicators.items()
        }

    def biases(self, wanted: Wanted, contractions: Mapping[Quantity, Contraction]) -> dict[Quantity, Bias]:
        steps, before = len(self.ladder.levels) - self.base - 1, np.ones(self.base)
        weights = {x: np.append(before, contractions[x].weights(steps)) for x in wanted.enough}
        return {x: self.samples.bias(x, own) for x, own in weights.items()}

    def settled(self, wanted: Wanted, contractions: Mapping[Quantity, Contraction]) -> dict[Quantity, Bias]:
        """Double the samples until they answer what is wanted, or are too many."""
        most = wanted.most_samples(self.ladder)
        while not wanted.answered(biases := self.biases(wanted, contractions)):
            if 2 * (count := self.samples.count) > most:
                break
            for batch in range(count // LANES, 2 * count // LANES):
                self.samples.add(self.ladder.solve(batch))
        return biases

    @cached_property
    def worst(self) -> Array:
        """The mask of the cells to halve twice. Each quantity names its worst in turn."""
        dim, cells = self.level.model.space.dim, self.level.mesh.nelements
        count = max(_FEWEST_WORST[dim], round(_WORST_SHARE[dim] * cells))
        turns = np.argsort([-x for x in self.shares.values()], axis=1, kind="stable").T.ravel()
        return np.isin(np.arange(cells), turns[np.sort(np.unique(turns, return_index=True)[1])[:count]])

    @property
    def concentrated(self) -> bool:
        """Whether so few cells make most of some change that their parts may cancel by chance."""
        return any(own[self.worst].sum() > _CONCENTRATED for own in self.shares.values())

    def is_local(self, quantity: Quantity) -> bool:
        """Whether one cell stands out, as it does at a singularity."""
        return bool(self.shares[quantity].max() > _STANDS_OUT)

    def is_coherent(self, quantity: Quantity, change: float) -> bool:
        """Whether a linear output's change comes near its bound."""
        outputs = self.level.outputs.get(quantity) if isinstance(quantity, str) else None
        bound = self.indicators[quantity][0].sum()
        return isinstance(outputs, Functional) and change > _COHERENT * bound

    def deepened(self, wanted: Wanted) -> "tuple[_Survey, dict[Quantity, Contraction]] | None":
        """The survey with a further level and the contractions that it shows, unless that is too large."""
        fine, twice = self.ladder.levels[-1], self.worst
        if not fine.model.space.geometry.simplex:
            twice = np.ones_like(twice)
            if fine.size * 2**fine.model.space.dim > _MOST_UNIFORM:
                return None
        finest = fine.on(halved(fine.mesh, twice[ancestors_in(self.level.mesh, fine.mesh)]))
        deeper = _Survey([*self.ladder.levels, finest], wanted, self.base)
        measured = {x: Contraction.of(own, twice) for x, own in deeper.indicators.items()}
        biases = deeper.biases(wanted, measured)  # where nothing changes, the ratios are those of rounding
        return deeper, {x: own if biases[x].scale else Contraction() for x, own in measured.items()}


def _roughness(field: DiscreteField) -> float:
    """The ratio by which halving the cells lessens the variance within them: ½ for an exponential kernel."""
    patches, kernel = field.parts[0].patches, field.field.latent
    if not patches.whole_cells or kernel.channels > 1:
        return 0.0
    geometry, cells = patches.geometry, patches.cells[:: len(patches.cells) // _PROBED + 1]
    steps = np.array([0.0, 0.25, 0.5])[:, None] * (geometry.vertices[0] - geometry.middle)
    middle, *others = geometry.points(cells, geometry.middle + steps).swapaxes(0, 1)
    near, far = (
        np.sum(kernel.diagonal(middle) + kernel.diagonal(x)) - 2 * np.trace(kernel.matrix(middle, x))
        for x in others
    )
    return float(near / far) if far > 1e-9 * kernel.diagonal(middle).sum() else 0.0


def _halving(
    levels: Sequence[Level], wanted: Wanted, known: Mapping[Quantity, Contraction] | None
) -> tuple[_Survey, dict[Quantity, Contraction]]:
    """The survey to take the samples in, and the contractions, from halving the last of the levels."""
    survey = _Survey([*levels, levels[-1].on(halved(levels[-1].mesh))], wanted, len(levels) - 1)
    usual = max([_USUAL, *map(_roughness, survey.ladder.inputs.fields)])
    contractions = {x: (known or {}).get(x, Contraction(usual, usual)) for x in wanted.enough}
    if wanted.hasty:
        return survey, contractions
    if known and max(x.worst for x in contractions.values()) < _SLOW:
        sizes = survey.biases(wanted, contractions)
        if not survey.concentrated or any(bias.least > wanted.enough[x] for x, bias in sizes.items()):
            return survey, contractions
    deeper, contractions = survey.deepened(wanted) or (survey, contractions)
    return deeper if survey.concentrated else survey, contractions


def _assessment(survey: _Survey, wanted: Wanted, contractions: dict[Quantity, Contraction]) -> Assessment:
    biases, fine = survey.settled(wanted, contractions), survey.ladder.levels[survey.base + 1]
    hidden = _HIDDEN * sum(map(lost_variance, discrete_fields([fine.model])))
    shares = {
        x: volumes(survey.level) if hidden > bias.size else survey.shares[x] for x, bias in biases.items()
    }
    changes = {x: bias.least * bias.scale * contractions[x].gain for x, bias in biases.items()}
    coherent = [x for x, change in changes.items() if survey.is_coherent(x, change)]
    return Assessment(biases, shares, contractions, (), hidden, fine.warnings, coherent)


def _has_no_variance(level: Level) -> bool:
    """Whether the variance grows so fast towards a white noise that its integral is infinite."""
    return any(2 * noise.singularity >= level.model.space.dim for noise in level.model.roughness)


def assess(level: Level, wanted: Wanted, known: Mapping[Quantity, Contraction] | None = None) -> Assessment:
    """Estimate the errors on a level. Contractions that are `known` from a coarser one may spare work."""
    unbounded: list[Quantity] = []
    if Moment.STD in wanted.enough and _has_no_variance(level):
        unbounded.append(Moment.STD)
    if not (wanted := wanted.without(unbounded)).enough:
        return Assessment({}, {}, {}, unbounded)
    survey, contractions = _halving([level], wanted, known)
    graded = level
    for name in (x for x in wanted.enough if isinstance(x, str) and level.model.space.geometry.simplex):
        # At a point one ratio is too erratic to clear an output, so such an output is followed once anyway.
        unsure = not known and survey.is_local(name) and (wanted.hasty or level.is_pointwise(name))
        changes = unsure and survey.biases(wanted.only(name), contractions)[name].scale > 0
        if name in wanted.regular or not (changes or contractions[name].worst >= _SLOW):
            continue
        parents = slice(None) if graded is level else ancestors_in(level.mesh, graded.mesh)
        if closer := zoomed(graded, name, survey.shares[name][parents]):
            graded = closer
        else:
            unbounded.append(name)
    wanted = wanted.without(unbounded)
    if graded is level:
        return replace(_assessment(survey, wanted, contractions), unbounded=unbounded)
    shares, (survey, contractions) = survey.shares, _halving([level, graded], wanted, None)
    return replace(
        _assessment(survey, wanted, contractions), indicators=shares, unbounded=unbounded, graded=graded
    )
