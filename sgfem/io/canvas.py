"""What all figures share. One that is saved to a file needs no display."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.files import replacing

_WIDTH, _FIELD_HEIGHT = 5.8, 4.2  # of a panel, in inches


def panels_of(
    ax: Axes | None, path: FilePath | None, height: float, panels: int = 1, projection: str | None = None
) -> tuple[Figure, list[Any]]:
    """Return the user's axes with their figure, or else a new figure with a row of panels."""
    if ax is not None:
        return cast(Figure, ax.figure), [ax]
    if path is None:  # pyplot keeps the figure, so that a notebook or plt.show() displays it
        from matplotlib.pyplot import figure as make
    else:
        make = Figure  # type: ignore[assignment]
    figure = make(figsize=(_WIDTH * panels, height), layout="constrained")
    return figure, [figure.add_subplot(1, panels, i + 1, projection=projection) for i in range(panels)]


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
        return _FIELD_HEIGHT
    return 1.0 + _FIELD_HEIGHT * float(np.clip(extent[1] / extent[0], 0.3, 1.1))


def triangles_of(mesh: Mesh) -> Array:
    """Return the corners (n, 3) of the cells in 2D. Quadrilaterals give their first halves, then the rest."""
    return mesh.t.T if len(mesh.t) == 3 else np.vstack([mesh.t.T[:, :3], mesh.t.T[:, [0, 2, 3]]])


def draw_outline(ax: Axes, mesh: Mesh) -> None:
    """Draw the boundary of a mesh in 2D, on equal axes."""
    outline = mesh.facets[:, mesh.boundary_facets()]
    breaks = np.full(outline.shape[1], np.nan)  # they lift the pen, so that all edges make one line
    ax.plot(*(np.vstack([c[outline], breaks]).T.ravel() for c in mesh.p), "k", linewidth=0.6)
    ax.set(aspect="equal", xlabel="x", ylabel="y")


def frame_solid(ax: Any, mesh: Mesh) -> None:
    """Fit axes in 3D to a mesh."""
    low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    ax.set(xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(high - low, zoom=0.9)
    ax.locator_params(nbins=3)
