"""What a case records as it runs, and the report that is made of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:  # listing the cases must not load numpy
    from numpy.typing import ArrayLike

Level = TypeVar("Level")
Levels = Sequence[tuple[float, float | None]]  # the cell sizes of a series, each with its tolerance
Curve = tuple["ArrayLike", "ArrayLike"]  # its x and its y


@dataclass(frozen=True)
class Row:
    """One comparison.

    Attributes
    ----------
    label : str
    unknowns : int
        The size of the discrete problem, or 0 if there is no mesh.
    error, tolerance : float
        The tolerance is None in a row that only shows the convergence.
    rate, least_rate : float or None
        The power of the size with which the error fell to this row, and the least that passes.
    seconds : float
    most_rate : float or None
        The highest rate that passes, where the proper one is known.
    """

    label: str
    unknowns: int
    error: float
    tolerance: float | None
    rate: float | None
    seconds: float
    least_rate: float | None = None
    most_rate: float | None = None

    @property
    def too_slow(self) -> bool:
        """Whether the error fell more slowly than `least_rate` asks."""
        return self.rate is not None and self.least_rate is not None and self.rate < self.least_rate

    @property
    def too_fast(self) -> bool:
        """Whether the error fell faster than `most_rate` allows, as it does while locking wears off."""
        return self.rate is not None and self.most_rate is not None and self.rate > self.most_rate

    @property
    def passed(self) -> bool:
        """Whether the error is finite and within the tolerance, and fell at a rate that passes."""
        within = self.tolerance is None or self.error <= self.tolerance
        return math.isfinite(self.error) and within and not (self.too_slow or self.too_fast)


@dataclass(frozen=True)
class Report:
    """The result of a case. It has `passed` if all its `rows` have; `figure` is the file drawn, if any."""

    name: str
    title: str
    passed: bool
    seconds: float
    figure: Path | None
    rows: list[Row]


class Study:
    """The rows and curves of one run. A row's time is that since the row before."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.rows: list[Row] = []
        self.curves: dict[str, tuple[Curve, Curve]] = {}
        self.series: dict[str, list[tuple[float, Row]]] = {}
        self.axes = {"x": "", "y": "", "size": "cell size"}
        self._clock = perf_counter()

    def levels(self, coarse: Sequence[Level], fine: Sequence[Level]) -> list[Level]:
        """Return the levels to run: the coarse ones, and the fine ones too unless the run is quick."""
        return [*coarse] if self.quick else [*coarse, *fine]

    def check(self, label: str, unknowns: int, error: float, tolerance: float | None) -> None:
        """Record a comparison that stands alone."""
        self.rows.append(Row(label, int(unknowns), float(error), tolerance, None, self._lap()))

    def refine(
        self,
        series: str,
        step: str,
        size: float,
        unknowns: int,
        error: float,
        tolerance: float | None,
        least_rate: float | None = None,
        most_rate: float | None = None,
    ) -> None:
        """Record the next `step` of a series whose error should fall with `size`, between those two rates."""
        earlier, rate = self.series.setdefault(series, []), None
        if earlier and error > 0 and earlier[-1][1].error > 0:
            coarser, last = earlier[-1]
            rate = math.log(last.error / error) / math.log(coarser / size)
        label = f"{series}, {step}"
        row = Row(label, int(unknowns), float(error), tolerance, rate, self._lap(), least_rate, most_rate)
        if row.too_slow:  # its error may look fine, so the label must say why it fails
            row = replace(row, label=f"{label} (rate below {least_rate:g})")
        if row.too_fast:
            row = replace(row, label=f"{label} (rate above {most_rate:g})")
        earlier.append((size, row))
        self.rows.append(row)

    def curve(self, name: str, computed: Curve, exact: Curve) -> None:
        """Record computed values and the exact curve. A later one of the same name replaces them."""
        self.curves[name] = computed, exact

    def _lap(self) -> float:
        start, self._clock = self._clock, perf_counter()
        return self._clock - start
