"""Colour scales that show what matters: not the rim of a singularity, and small probabilities too."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from sgfem.aliases import Array
from sgfem.io.canvas import prefixed

_BANDS = 20
_CONSTANT = 1e-5  # a field that varies by less than this share of its size has one colour
_WORTH_CLIPPING = 0.2  # the share of a scale that would go to singular values alone
_LOGARITHMIC = 5  # the ratio of the ends of a coefficient's scale, or of probabilities, from which it is so
_COMMON = 3e-3, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0  # bounds of probabilities; decades go before them
_DECADES = 6  # that a map of exact probabilities shows
_NEGLIGIBLE = "0.93"  # the grey of the probabilities below the scale

Extend = Literal["neither", "min", "max", "both"]
_ENDS: dict[tuple[bool, bool], Extend] = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


def _tick(factor: float, value: float, _: object) -> str:
    return f"{value / factor:.6g}"


@dataclass(frozen=True, eq=False)
class Scale:
    """The bounds of the bands of a map, and the colours of values."""

    levels: Array
    colours: Colormap
    norm: Normalize
    extend: Extend = "neither"  # the ends beyond which there are values

    @property
    def style(self) -> dict[str, Any]:
        """The keywords that give matplotlib this scale."""
        return {"cmap": self.colours, "norm": self.norm}

    def draw_bar(self, ax: Any, unit: str | None = None, drawn: ScalarMappable | None = None) -> None:
        """Draw the scale beside a panel: in bands, if what was `drawn` has them."""
        solid = hasattr(ax, "view_init")
        room = (
            {"ax": ax, "shrink": 0.65, "pad": 0.08} if solid else {"cax": ax.inset_axes([1.03, 0, 0.035, 1])}
        )
        bar = ax.figure.colorbar(drawn or ScalarMappable(self.norm, self.colours), extend=self.extend, **room)
        factor, shown = prefixed(unit, float(np.abs(self.levels).max()))
        if isinstance(self.norm, BoundaryNorm):
            bar.set_ticks(self.levels)
        elif isinstance(self.norm, LogNorm):
            few = self.levels[-1] < 1e3 * self.levels[0]
            bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,)))
        if factor != 1 or type(self.norm) is not Normalize:
            bar.ax.yaxis.set_major_formatter(partial(_tick, factor))
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.set_label(shown, parse_math=False)


def linear_scale(
    values: Array, colours: str, regular: Array | None = None, limits: tuple[float, float] | None = None
) -> Scale:
    """Return a scale between the limits, or else for the values. It may leave out those not `regular`."""
    low, high = limits or (values.min(), values.max())
    if not limits and regular is not None and regular.any():
        own = values[regular]
        if 0 < np.ptp(own) < (1 - _WORTH_CLIPPING) * (high - low):
            low, high = own.min(), own.max()
    if high - low <= _CONSTANT * abs(low):  # such a field needs levels too
        low, high = low - 0.005 * abs(low), low + (0.005 * abs(low) or 1.0)
    levels = np.asarray(MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    if limits:
        levels = np.linspace(low, high, _BANDS + 1)
    rounding = 1e-6 * (levels[1] - levels[0])
    extend = _ENDS[bool(values.min() < levels[0] - rounding), bool(values.max() > levels[-1] + rounding)]
    return Scale(levels, colormaps[colours], Normalize(levels[0], levels[-1]), extend)


def coefficient_scale(values: Array, colours: str) -> Scale:
    """Return a scale that is logarithmic if the values are positive and differ by a large factor."""
    low, high = values.min(), values.max()
    if not 0 < _LOGARITHMIC * low < high:
        return linear_scale(values, colours)
    return Scale(np.array([low, high]), colormaps[colours], LogNorm(low, high))


def probability_scale(values: Array, colours: str, resolved: float) -> Scale:
    """Return a scale of decades, down to about a tenth of the least probability that is `resolved`."""
    if values.max() <= _LOGARITHMIC * values.min():
        return linear_scale(values, colours)
    top = max(int(np.ceil(np.log10(values.max()))), -300)
    bounds = np.append(10.0 ** np.arange(top - _DECADES, -2), _COMMON)
    last = max(int(np.searchsorted(bounds, values.max())), 1)
    first = max(np.searchsorted(bounds, resolved / 10), np.searchsorted(bounds, values.min(), "right") - 1)
    levels = bounds[min(int(first), last - 1) : last + 1]
    bands = ListedColormap(colormaps[colours](np.linspace(0.08, 1, len(levels) - 1)))
    extend = _ENDS[bool(values.min() < levels[0]), False]
    return Scale(levels, bands.with_extremes(under=_NEGLIGIBLE), BoundaryNorm(levels, bands.N), extend)
