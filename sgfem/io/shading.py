"""A surface in matplotlib's axes in 3D, with smooth colours, light and edges.

Its own polygons have one colour each, and its lines are never hidden. So here the triangles and the edges,
as thin triangles, are painted together from the back to the front.
"""

from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import Collection
from matplotlib.transforms import IdentityTransform
from mpl_toolkits.mplot3d.proj3d import proj_transform

from sgfem.aliases import Array
from sgfem.io.canvas import frame_solid
from sgfem.io.surface import Surface, eye_of

_AMBIENT = 0.62  # of the light. More shade than the rest would be taken for another value.
_LAMP = 25.0, -20.0  # its elevation and azimuth beside those of the viewer
_EDGE, _WIRE = (0.3, 0.1), (0.01, 0.45)  # half the width in points, and the grey, of an edge and a mesh line


def _strips(ends: Array, half_width: float) -> Array:
    """Return two triangles for each of the segments (n, 2, 2), as (2·n, 3, 2)."""
    start, end = ends[:, 0], ends[:, 1]
    along = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True).clip(1e-9)
    across = half_width * along[:, ::-1] * [1, -1]
    halves = [start - across, start + across, end + across], [start - across, end + across, end - across]
    return np.vstack([np.stack(half, axis=1) for half in halves])


class ShadedSurface(Collection):
    """A surface with values (triangles, 3) at its corners. With `wire` the lines of the mesh show too."""

    axes: Any

    def __init__(self, surface: Surface, values: Array, wire: bool = False, **style: Any) -> None:
        super().__init__(**style)
        self.surface, self.wire = surface, wire
        self.set(array=values.ravel(), in_layout=False, rasterized=True)  # a drawing file would be huge

    def add_to(self, ax: Any, view: tuple[float, float] | None) -> None:
        ax.computed_zorder = False  # marks go on top
        ax.add_collection(self, autolim=False)
        frame_solid(ax, self.surface.corners.reshape(-1, 3))
        if view:
            ax.view_init(*view)

    def do_3d_projection(self) -> float:
        """The axes ask for a depth. The projection waits for `draw`."""
        return 0.0

    def _on_screen(self, points: Array) -> Array:
        x, y, _ = proj_transform(*points.reshape(-1, 3).T, self.axes.M)
        return self.axes.transData.transform(np.column_stack([x, y])).reshape(*points.shape[:-1], 2)

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        surface, view = self.surface, (self.axes.elev, self.axes.azim)
        eye, lamp = eye_of(view), eye_of((view[0] + _LAMP[0], view[1] + _LAMP[1]))
        corners = self._on_screen(surface.corners)
        front = np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0
        colours = self.to_rgba(np.asarray(self.get_array())).reshape(-1, 3, 4)
        light = np.where(surface.on_cut, 1.0, (surface.normals @ lamp).clip(0))  # a cut is to look flat
        colours[..., :3] *= (_AMBIENT + (1 - _AMBIENT) * light)[:, None, None]
        layers = [(corners[front], colours[front], surface.corners[front].mean(axis=1) @ eye)]

        (ends, sides), pixels = surface.seams, self.axes.figure.dpi / 72  # in a point
        seen, outline = front[sides].any(axis=1), front[sides[:, 0]] != front[sides[:, 1]]
        edges = seen & (outline | surface.sharp) & ~surface.on_cut[sides].all(axis=1)
        wires = seen & ~edges & (np.ptp(surface.facets[sides], axis=1) > 0) & self.wire
        for which, (half_width, grey) in ((wires, _WIRE), (edges, _EDGE)):
            strips = _strips(self._on_screen(ends[which]), half_width * pixels)
            # A line comes forward by its length, which is about the size of the triangles that touch it.
            depths = ends[which].mean(axis=1) @ eye + np.linalg.norm(
                np.diff(ends[which], axis=1)[:, 0], axis=1
            )
            layers.append((strips, np.tile([grey, grey, grey, 1], (len(strips), 3, 1)), np.tile(depths, 2)))

        triangles, paints, depths = map(np.concatenate, zip(*layers, strict=True))
        order, context = np.argsort(depths), renderer.new_gc()
        renderer.draw_gouraud_triangles(context, triangles[order], paints[order], IdentityTransform())
        context.restore()
