"""The figure of a case: computed values over the exact curves, beside the errors. It needs no display."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from sgfem.files import replacing
from sgfem.validation.study import Study


def draw(title: str, study: Study, path: Path) -> None:
    """Write the figure of a finished study."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    figure.suptitle(title)
    left, right = figure.subplots(1, 2)
    _curves(left, study)
    draw_errors = _convergence if study.series else _margins
    draw_errors(right, study)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)


def _curves(ax: Axes, study: Study) -> None:
    for name, (computed, exact) in study.curves.items():
        (line,) = ax.plot(*exact, linewidth=1.1, label=name)
        ax.plot(*computed, "o", color=line.get_color(), markersize=4.5, markerfacecolor="white")
    ax.set(xlabel=study.axes["x"], ylabel=study.axes["y"])
    ax.set_title("computed (circles) over exact (lines)", fontsize="medium")
    ax.legend(frameon=False, fontsize="small")


def _convergence(ax: Axes, study: Study) -> None:
    for name, steps in study.series.items():
        sizes, errors = [size for size, _ in steps], [row.error for _, row in steps]
        (line,) = ax.loglog(sizes, errors, "o-", markersize=4, linewidth=1.1, label=name)
        targets = np.array([row.tolerance for _, row in steps], dtype=float)
        ax.plot(sizes, targets, "_", color=line.get_color(), markersize=16)
    ticks = sorted({size for steps in study.series.values() for size, _ in steps})
    ax.set_xticks(ticks, [f"{size:.3g}" for size in ticks], rotation=45)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel=study.axes["size"], ylabel="error")
    ax.set_title("errors, and their tolerances (dashes)", fontsize="medium")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def _margins(ax: Axes, study: Study) -> None:
    """Draw each error as a share of its tolerance, for a case that refines nothing."""
    rows = [row for row in study.rows if row.tolerance]
    shares = [row.error / row.tolerance for row in study.rows if row.tolerance]
    colours = ["C0" if row.passed else "C3" for row in rows]
    ax.scatter(np.maximum(shares, 1e-9), range(len(rows)), c=colours)  # an error of 0 is drawn too
    ax.grid(alpha=0.25)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(rows)), [row.label for row in rows], fontsize="x-small")
    ax.set(xlabel="error / tolerance", xscale="log", ylim=(len(rows) - 0.4, -0.6))
