"""Points on a figure: probes, wells, measurements and the peak."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.io.surface import Surface, eye_of

# For each kind of point: its marker, its colour and its size.
_STYLES = {
    "probe": ("o", "white", 5.0),
    "well": ("v", "deepskyblue", 7.0),
    "point load": ("v", "deepskyblue", 7.0),
    "measurement": ("s", "orange", 4.0),
    "peak": ("*", "red", 13.0),
}
_MOST_NAMES = 12  # of one kind; more would hide the map
_MANY = 50  # points, from which on the markers shrink
_HIDDEN = 0.35  # the opacity of a point that is inside or behind the body


class Marks(NamedTuple):
    kind: str
    points: Array
    names: Sequence[str] = ()


def probe_marks(probes: Mapping[str, ArrayLike] | None, dim: int) -> Marks:
    """Check a user's points by name."""
    if not isinstance(probes, Mapping | None):
        raise InputError(f"probes must be a dict from name to point, not {probes!r:.80}")
    points = [checks.as_points(point, dim) for point in (probes or {}).values()]
    if any(len(point) != 1 for point in points):
        raise InputError("probes must have one point for each name")
    return Marks("probe", np.reshape(points, (-1, dim)), [str(name) for name in probes or ()])


def draw_marks(ax: Any, marks: Marks, surface: Surface | None = None) -> None:
    """Draw the points, which a legend then lists by their kind. In 1D they lie along the lower axis."""
    (marker, colour, size), points = _STYLES[marks.kind], marks.points
    if not len(points):
        return
    common: dict[str, Any] = {"zorder": 5, "clip_on": False, "in_layout": False}
    if points.shape[1] == 1:
        points, common["transform"] = np.pad(points, ((0, 0), (0, 1))), ax.get_xaxis_transform()
    size *= min(1.0, (_MANY / len(points)) ** 0.25)
    style = {"marker": marker, "ms": size, "mfc": colour, "mec": "black", "mew": 0.7, "ls": "", **common}
    seen = np.ones(len(points), bool)
    if surface and len(points) <= _MANY:
        seen = np.array([surface.shows(point, eye_of((ax.elev, ax.azim))) for point in points])
        ax.plot(*points[~seen].T, alpha=_HIDDEN, **style)
    ax.plot(*points[seen].T, label=marks.kind, **style)
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, point in zip(marks.names if len(points) <= _MOST_NAMES else (), points, strict=False):
        ax.text(
            *point, f"  {name:.30}", size="small", va="bottom", path_effects=halo, parse_math=False, **common
        )
