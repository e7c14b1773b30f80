"""The size of a quantity's error, from its samples on the levels of a ladder."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.methods.adaptivity.indicators import Moment, Quantity
from sgfem.methods.adaptivity.levels import Ladder, Solved
from sgfem.outputs.base import Functional, resolution

_RESOLVED = 0.3  # the standard error of a squared error, as a share of it, at which the samples are enough
_DEVIATIONS = 0.5  # the error of a mean that cannot be told from 0 is relative to this many deviations
_SIGNIFICANT = 3.0  # the standard errors by which a mean is told from 0
# The share of `resolution` below which a change between levels is rounding. That function allows for an
# iteration and for sums that cancel, whose errors mostly drop out of such a change.
_ROUNDING = 1e-2


@dataclass(frozen=True)
class Bias:
    """The relative error of a quantity: its square as the samples have it, with its standard error."""

    square: float = 0.0
    doubt: float = 0.0
    scale: float = 0.0  # what it is relative to

    @property
    def size(self) -> float:
        """The estimate. Where the samples cannot tell the error from zero, it is what they allow."""
        return float(np.sqrt(np.hypot(self.square, 2 * self.doubt)))

    @property
    def least(self) -> float:
        """What the error is at least, as far as the samples go."""
        return float(np.sqrt(max(self.square - 2 * self.doubt, 0.0)))

    @property
    def is_bound(self) -> bool:
        """Whether the error is lost in the scatter of the samples."""
        return self.doubt > self.square

    @property
    def resolved(self) -> bool:
        return self.doubt <= _RESOLVED * self.square


def _paired(samples: Array) -> Array:
    """The means of the pairs of opposite samples, which are independent. A lone sample stays as it is."""
    return samples.reshape(len(samples), -1, min(2, samples.shape[1])).mean(axis=2)


def _squared_mean(gram: Array) -> tuple[float, float]:
    """An unbiased ‖E x‖² with its standard error, from the Gram matrix of independent samples x."""
    count = len(gram)
    if count == 1:
        return float(gram[0, 0]), 0.0
    apart, means = ~np.eye(count, dtype=bool), gram.mean(axis=1)
    centred = gram - means - means[:, None] + means.mean()
    variance = 4 * means.var(ddof=1) / count + 2 * np.mean(centred[apart] ** 2) / (count * (count - 1))
    return max(float(gram[apart].mean()), 0.0), float(np.sqrt(variance))


class Differences:
    """The samples so far, on each level of a ladder."""

    def __init__(self, ladder: Ladder, fields: bool) -> None:
        """The unknowns of all samples are kept only if `fields` will be asked for."""
        self.ladder, self.count, self._fields = ladder, 0, fields
        self._unknowns: list[list[Array]] = [[] for _ in ladder.levels]
        self._outputs: list[list[Array]] = [[] for _ in ladder.levels]

    def add(self, solved: list[Solved]) -> None:
        for unknowns, outputs, own in zip(self._unknowns, self._outputs, solved, strict=True):
            outputs.append(own.batch.outputs)
            if self._fields or not unknowns:
                unknowns.append(own.batch.unknowns.copy())
        self.count += self.ladder.lanes

    def _rounding(self, quantity: Quantity, values: Array) -> float:
        """The changes of a quantity that are too small to mean anything."""
        level, u = self.ladder.levels[-1], self._unknowns[-1][0]
        if isinstance(quantity, Moment):
            return _ROUNDING * resolution(u) * float(np.sqrt(level.mass.sum()))
        outputs = [list(level.outputs.values())[row] for row in level.rows(quantity)]
        linear = sum(x.resolution(level.model, u[:, :1]) for x in outputs if isinstance(x, Functional))
        return _ROUNDING * (resolution(values) + linear)

    def _deviations(self, values: list[Array]) -> tuple[list[Array], Array]:
        """Samples whose means differ between the levels as the deviations do, and the finest deviation."""
        squares = [np.square(x - x.mean(axis=1, keepdims=True)) for x in values]
        if self.ladder.levels[0].model.system.complex:
            squares = [x[::2] + x[1::2] for x in squares]
        stds = [np.sqrt(x.mean(axis=1, keepdims=True)) for x in squares]
        # σ − σ₀ = (σ² − σ₀²)/(σ + σ₀)
        terms = [
            (x - squares[0]) / (std + stds[0]).clip(1e-300) for x, std in zip(squares, stds, strict=True)
        ]
        if self.ladder.levels[0].model.system.complex:  # as the real part of a field
            return [np.kron(x, [[1], [0]]) for x in terms], np.kron(stds[-1], [[1], [0]])
        return terms, stds[-1]

    def bias(self, quantity: Quantity, weights: Array) -> Bias:
        """The error of the first level, which is the sum of the steps' changes with these weights."""
        ladder, is_field = self.ladder, isinstance(quantity, Moment)
        if isinstance(quantity, Moment):
            values = [ladder.on_finest(place, np.hstack(own)) for place, own in enumerate(self._unknowns)]
        else:
            values = [np.hstack(own)[ladder.levels[0].rows(quantity)] for own in self._outputs]

        def gram(x: Array) -> Array:
            return x.T @ (ladder.levels[-1].mass @ x if is_field else x)

        def norm(x: Array) -> float:
            return float(np.sqrt(gram(x.reshape(-1, 1))[0, 0]))

        rounding = self._rounding(quantity, values[-1])
        spread, is_event = _DEVIATIONS * norm(values[-1].std(axis=1)), np.isin(values[-1], (0, 1)).all()
        if quantity is Moment.STD:
            values, std = self._deviations(values)
        errors = np.tensordot(weights, np.diff(values, axis=0), 1)
        square, doubt = _squared_mean(gram(_paired(errors)))
        if not is_field and is_event and spread:  # an indicator may differ in the next sample
            doubt = max(doubt, self.count**-2.0)
        if square + doubt <= rounding**2:
            return Bias()
        if quantity is Moment.STD:
            scale = norm(std)
        else:
            limits = _paired(values[0] + errors)
            scale, scatter = norm(limits.mean(axis=1)), norm(limits.std(axis=1)) / np.sqrt(limits.shape[1])
            if scale < _SIGNIFICANT * scatter + np.sqrt(square) / 2:
                scale = max(scale, norm(values[-1].mean(axis=1)) / 2, spread)
        scale = scale or float(np.sqrt(square + doubt))
        return Bias(square / scale**2, doubt / scale**2, scale)
