"""Figures of an output: its density, and its Sobol indices."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.io.canvas import finish, panels_of, prefixed
from sgfem.solutions.base import OutputStatistics

_HEIGHT = 3.8  # of a panel, in inches
_BARS = 12  # the most Sobol indices that fit in a panel
_STRETCHES = 25  # of a density, each of which is drawn as sure or as uncertain


def _density_at(output: OutputStatistics, x: Array) -> tuple[Array, Array]:
    """Return the density, and whether it is too far out, which the figure tells in place of a warning."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.filterwarnings("always", "the density at .* is too far out")
        density = output.density(x)
    others = [warning for warning in heard if "is too far out" not in str(warning.message)]
    for warning in others:
        warnings.warn(warning.message, stacklevel=2)
    return density, np.full(len(x), len(heard) > len(others))


def _draw_density(ax: Any, output: OutputStatistics, unit: str | None) -> None:
    lower, upper = output.quantile([0.05, 0.95])
    x = np.linspace(lower - (upper - lower) / 2, upper + (upper - lower) / 2, 200)
    stretches = (_density_at(output, part) for part in np.array_split(x, _STRETCHES))
    density, doubtful = map(np.concatenate, zip(*stretches, strict=True))
    # A few realisations make spikes there, which mean nothing.
    density = np.where(doubtful, gaussian_filter1d(density, len(x) / _STRETCHES), density)
    factor, shown = prefixed(unit, float(np.abs(x).max()))
    central, x, density = (x >= lower) & (x <= upper), x / factor, density * factor
    ax.plot(x, density, "C0:", label="uncertain" if doubtful.any() else None)
    ax.plot(x, np.where(doubtful, np.nan, density), "C0")
    ax.fill_between(x, density, where=central, alpha=0.25, label="central 90 %")
    ax.axvline(output.mean / factor, color="black", linewidth=0.8, label=f"mean {output.mean / factor:.4g}")
    ax.set(ylabel="probability density", ylim=(0, None))
    ax.set_xlabel(shown, parse_math=False)


def _draw_indices(ax: Any, output: OutputStatistics) -> None:
    first, total, names = indices = output.sobol()
    shown = np.sort(np.argsort(-total)[:_BARS])
    ax.barh(np.arange(len(shown)), total[shown], color="lightsteelblue", label="with interactions")
    ax.barh(np.arange(len(shown)), first[shown], height=0.45, color="navy", label="alone")
    ax.set_yticks(np.arange(len(shown)), [names[j] for j in shown], parse_math=False)
    rest = f"; {100 * indices.unexplained:.2g} % is left to the samples" if indices.unexplained > 1e-3 else ""
    ax.set(xlabel=f"share of the variance{rest}", ylim=(len(shown) - 0.4, -0.6))


def plot_output(
    output: OutputStatistics,
    statistic: str,
    title: str | None,
    unit: str | None,
    path: FilePath | None,
    ax: Axes | None,
) -> Figure:
    """Draw the figure that `OutputStatistics.plot` describes."""
    checks.one_of("statistic", statistic, ("density", "sobol"))
    figure, (panel,) = panels_of(ax, path, _HEIGHT)
    if statistic == "density":
        _draw_density(panel, output, unit)
    else:
        _draw_indices(panel, output)
    panel.legend(frameon=False)
    panel.set_title(title or "", parse_math=False)
    return finish(figure, path)
