"""What all figures share. One that is saved to a file needs no display."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.files import replacing

_WIDTH, _FIELD_HEIGHT, _SOLID_HEIGHT = 5.8, 4.2, 4.8  # of a panel, in inches
_REMARK: dict[str, Any] = {"size": "small", "color": "0.25", "parse_math": False}
_MARGIN = 0.05  # of a panel's height
_SLENDER = 25  # the ratio of the sides of a domain, from which it is stretched so as to be seen
_SI_UNITS = "Pa", "N", "J", "W", "m"
_PREFIXES = dict(zip(range(-9, 13, 3), ["n", "µ", "m", "", "k", "M", "G", "T"], strict=True))


def panels_of(
    ax: Axes | None, path: FilePath | None, height: float, panels: int = 1, solid: bool = False, rows: int = 1
) -> tuple[Figure, list[Any]]:
    """Return the user's axes with their figure, or else a new figure with panels of that height."""
    if ax is not None:
        if solid != hasattr(ax, "view_init"):
            raise InputError(f'this figure needs axes {"with" if solid else "without"} projection="3d"')
        return cast(Figure, ax.figure), [ax]
    if path is None:  # pyplot keeps the figure, so that a notebook or plt.show() displays it
        from matplotlib.pyplot import figure as make
    else:
        make = Figure  # type: ignore[assignment]
    columns, projection = -(-panels // rows), "3d" if solid else None
    figure = make(figsize=(_WIDTH * columns, height * rows), layout="constrained")
    if solid:  # the layout leaves no room for what is written below such axes
        figure.set_layout_engine("constrained", rect=(0, _MARGIN / rows, 1, 1 - _MARGIN / rows))
    return figure, [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(panels)]


def prefixed(unit: str | None, size: float) -> tuple[float, str]:
    """Return the unit to show values of that size in, after its size in the given unit: (1e6, "MPa")."""
    if unit not in _SI_UNITS or not 1e-9 <= size < 1e15 or 1e-2 <= size < 1e4:
        return 1.0, unit or ""
    power = 3 * int(np.log10(size) // 3)
    return 10.0**power, f"{_PREFIXES[power]}{unit}"


def amount(value: float, unit: str | None) -> str:
    """Return a value to three or four digits, with its unit."""
    factor, shown = prefixed(unit, abs(value))
    return f"{value / factor:.{3 if abs(value) < 1e3 * factor else 4}g} {shown}".strip()


def place(point: Array, mesh: Mesh) -> str:
    """Return the coordinates of a point, to a thousandth of the mesh's extent."""
    decimals = 3 - int(np.floor(np.log10(np.ptp(mesh.p, axis=1).max())))
    return f"({', '.join(f'{x + 0.0:.12g}' for x in np.round(point, decimals))})"


def caption(ax: Any, remarks: list[str]) -> None:
    """Put remarks below a panel."""
    if not remarks:
        return
    if hasattr(ax, "view_init"):
        ax.text2D(0.5, -0.03, "; ".join(remarks), transform=ax.transAxes, ha="center", va="top", **_REMARK)
    else:
        below = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate("; ".join(remarks), (0.5, 0), (0, -4), **below, **_REMARK)


def finish(figure: Figure, path: FilePath | None) -> Figure:
    """Save the figure if there is a path, and return it."""
    if path is not None:
        with replacing(path) as draft:
            suffix, known = draft.suffix[1:].lower() or "png", figure.canvas.get_supported_filetypes()
            figure.savefig(draft, dpi=130, format=checks.one_of("a figure's suffix", suffix, known))
    return figure


def field_height(mesh: Mesh) -> float:
    """Return the height of a panel. In 2D it follows the domain within limits, with an inch for labels."""
    extent = np.ptp(mesh.p, axis=1)
    if len(extent) != 2:
        return _SOLID_HEIGHT if len(extent) == 3 else _FIELD_HEIGHT
    return 1.0 + _FIELD_HEIGHT * float(np.clip(extent[1] / extent[0], 0.3, 1.1))


def triangles_of(corners: Array) -> Array:
    """Return triangles (n, 3) for polygons (·, 3 or 4). Quadrilaterals give their first halves first."""
    return corners if corners.shape[1] == 3 else np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])


def draw_segments(ax: Axes, ends: Array, **style: Any) -> None:
    """Draw segments (n, 2, 2) as one line."""
    breaks = np.full((len(ends), 1, 2), np.nan)  # they lift the pen
    ax.plot(*np.hstack([ends, breaks]).reshape(-1, 2).T, **style)


def draw_outline(ax: Axes, mesh: Mesh, vertices: Array | None = None, **style: Any) -> None:
    """Draw the boundary of a mesh in 2D, with its vertices (n, 2) moved if they are given."""
    ends = (mesh.p.T if vertices is None else vertices)[mesh.facets.T[mesh.boundary_facets()]]
    draw_segments(ax, ends, **{"color": "black", "linewidth": 0.6} | style)
    extent = np.ptp(ends, axis=(0, 1))
    ax.set(aspect="equal" if extent.max() < _SLENDER * extent.min() else "auto", xlabel="x", ylabel="y")
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))  # map coordinates are read whole
    if np.abs(ends).max() >= 1e5:
        ax.locator_params(nbins=4)


def frame_solid(ax: Any, points: Array) -> None:
    """Fit axes in 3D to points (n, 3), and leave out the walls that would compete with the body."""
    low, high = points.min(axis=0), points.max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), proj_type="ortho")
    ax.set_box_aspect(high - low, zoom=0.95)
    ax.grid(False)
    for name, axis, share in zip(
        "xyz", (ax.xaxis, ax.yaxis, ax.zaxis), (high - low) / max(high - low), strict=True
    ):
        axis.pane.set_visible(False)
        axis.line.set_color("0.6")
        axis.set_label_text(name, color="0.3")
        axis.set_tick_params(labelsize="small", colors="0.4")
        ax.locator_params(name, nbins=1 + round(3 * share))
