"""What a case records as it runs, and the report that is made of it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Row:
    """One comparison. `rate` is the observed power of the size with which the error fell to this row.

    A row with no `tolerance` only shows the convergence, and one with no mesh has 0 `unknowns`.
    """

    label: str
    unknowns: int
    error: float
    tolerance: float | None
    rate: float | None
    seconds: float
    least_rate: float | None = None

    @property
    def too_slow(self) -> bool:
        return self.rate is not None and self.least_rate is not None and self.rate < self.least_rate

    @property
    def passed(self) -> bool:
        within = self.tolerance is None or self.error <= self.tolerance
        return math.isfinite(self.error) and within and not self.too_slow


@dataclass(frozen=True)
class Report:
    name: str
    title: str
    passed: bool
    seconds: float
    figure: Path | None
    rows: list[Row]


class Curve(NamedTuple):
    """Computed values, and the exact ones that they are drawn over, each as (x, y)."""

    computed: tuple[Any, Any]
    exact: tuple[Any, Any]


class Study:
    """The rows and curves of one run. A row's time is that since the row before."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.rows: list[Row] = []
        self.curves: dict[str, Curve] = {}
        self.series: dict[str, list[tuple[float, Row]]] = {}
        self.axes = {"x": "", "y": "", "size": "cell size"}
        self._clock = perf_counter()

    def levels(self, coarse: list[Any], fine: list[Any]) -> list[Any]:
        """A quick run stops after the coarse ones."""
        return coarse if self.quick else coarse + fine

    def check(self, label: str, unknowns: int, error: float, tolerance: float | None) -> None:
        """A comparison that stands alone."""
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
    ) -> None:
        """The next `step` of a series whose error should fall with `size`, at `least_rate` or faster."""
        earlier, rate = self.series.setdefault(series, []), None
        if earlier and error > 0 and earlier[-1][1].error > 0:
            coarser, last = earlier[-1]
            rate = math.log(last.error / error) / math.log(coarser / size)
        row = Row(f"{series}, {step}", int(unknowns), float(error), tolerance, rate, self._lap(), least_rate)
        if row.too_slow:  # its error may look fine, so the label must say why it fails
            row = replace(row, label=f"{row.label} (rate below {least_rate:g})")
        earlier.append((size, row))
        self.rows.append(row)

    def curve(self, name: str, computed: tuple[Any, Any], exact: tuple[Any, Any]) -> None:
        """A later curve replaces one of the same name, so the finest is drawn."""
        self.curves[name] = Curve(computed, exact)

    def _lap(self) -> float:
        start, self._clock = self._clock, perf_counter()
        return self._clock - start
