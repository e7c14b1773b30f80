"""A figure of one realisation of the random inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator
from skfem import Mesh

from sgfem.aliases import Array, FilePath
from sgfem.io.canvas import draw_outline, field_height, finish, frame_solid, panels_of, triangles_of
from sgfem.stochastic.departures import Departure

_PANELS = 6  # the most that stay legible in a row
_DOTS = 20_000  # in a panel in 3D
_COLOURS = "RdBu_r"


def _sizes(departure: Departure) -> Array:
    return np.abs(np.log(departure.values) if departure.is_ratio else departure.values)


def _scale(departure: Departure) -> Normalize:
    """Return colours that are white at the mean, and as strong for a half as for a double."""
    reach = max(float(_sizes(departure).max()), 1e-3 if departure.is_ratio else np.finfo(float).tiny)
    return LogNorm(np.exp(-reach), np.exp(reach)) if departure.is_ratio else Normalize(-reach, reach)


def _plane(ax: Any, mesh: Mesh, departure: Departure) -> ScalarMappable:
    style = {"cmap": _COLOURS, "norm": _scale(departure)}
    draw_outline(ax, mesh)
    if departure.cells is None:
        return ax.scatter(*departure.points.T, c=departure.values, s=30, zorder=3, **style)
    sums, counts = (np.bincount(departure.cells, x, mesh.t.shape[1]) for x in (departure.values, None))
    means, triangles = sums / np.where(counts, counts, np.nan), triangles_of(mesh.t.T)
    return ax.tripcolor(*mesh.p, triangles, facecolors=np.resize(means, len(triangles)), **style)


def _cloud(ax: Any, mesh: Mesh, departure: Departure) -> ScalarMappable:
    """Draw dots that are the more opaque the further they depart, so that the inside shows."""
    scale, sizes = _scale(departure), _sizes(departure)
    shown = np.random.default_rng(0).permutation(len(sizes))[:_DOTS]
    opacity = 0.03 + 0.8 * (sizes[shown] / (sizes.max() or 1.0)) ** 2
    colours = ScalarMappable(scale, _COLOURS)
    rgba = np.column_stack([colours.to_rgba(departure.values[shown])[:, :3], opacity])
    ax.scatter(*departure.points[shown].T, c=rgba, s=14, linewidths=0, depthshade=False)
    frame_solid(ax, mesh.p.T)
    return colours


def _label(departure: Departure) -> str:
    low, high = (f"{x:.3g}" for x in (departure.values.min(), departure.values.max()))
    span = low if low == high else f"{low} to {high}"
    return f"{departure.name} {'divided by' if departure.is_ratio else 'minus'} its mean: {span}"


def plot_inputs(mesh: Mesh, departures: Sequence[Departure], title: str, path: FilePath | None) -> Figure:
    """Draw a panel for each input, and save the figure if there is a path."""
    dim, shown = len(mesh.p), departures[:_PANELS]
    figure, axes = panels_of(None, path, field_height(mesh) + 0.3, len(shown), dim == 3)
    for departure, panel in zip(shown, axes, strict=True):
        if dim == 1:
            x, order = departure.points[:, 0], np.argsort(departure.points[:, 0])
            panel.plot(x[order], departure.values[order], "o" if len(x) < 3 else "-")
            panel.set_xlabel("x")
        elif dim == 2:
            bar = figure.colorbar(_plane(panel, mesh, departure), cax=panel.inset_axes([1.03, 0, 0.035, 1]))
        else:
            bar = figure.colorbar(_cloud(panel, mesh, departure), ax=panel, shrink=0.6, pad=0.1)
        if dim > 1 and departure.is_ratio:
            ticks = np.geomspace(*bar.mappable.get_clim(), 5).tolist()
            bar.ax.yaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator())
            bar.ax.yaxis.set_major_formatter("{x:.3g}")
        panel.set_title(_label(departure), parse_math=False)
    left_out = f" (the first {_PANELS} of {len(departures)} inputs)" if len(departures) > _PANELS else ""
    figure.suptitle(title + left_out, parse_math=False)
    return finish(figure, path)
