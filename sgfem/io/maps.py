"""How a scalar at the nodes is laid out on a line, a plane or a solid, with its scale, marks and remarks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.io.canvas import amount, draw_outline, place
from sgfem.io.drawing import ALL, drawing_of, is_singular, singular_points
from sgfem.io.marks import Marks, draw_marks, probe_marks
from sgfem.io.scales import Scale, linear_scale, probability_scale
from sgfem.io.shading import ShadedSurface
from sgfem.io.surface import USUAL_VIEW, Surface
from sgfem.io.triangles import all_triangles, fewer_triangles
from sgfem.solutions.on_mesh import MeshSolution

SHARES = "exceedance", "sobol"  # the statistics that have no unit and no peak
# About the most nodes of a saved map. The first are 3 pixels apart. The second are for statistics that take
# thousands of realisations at each.
_POINTS, _COSTLY_POINTS = 40_000, 10_000
_TRIANGLES = 40_000  # of a surface, on which colours then look smooth and facets curved
_NEAR_SINGULAR = 0.03  # of the mesh's diagonal: values this near to an infinite one need not be on the scale
_BENT = 0.1  # of the mesh's extent: the most that a deformed shape moves, unless the user says


@dataclass(frozen=True)
class Look:
    """How a statistic is to be drawn, in the words of `Solution.plot`."""

    title: str | None = None
    unit: str | None = None
    limits: tuple[float, float] | None = None
    cut: bool | None = None
    view: tuple[float, float] | None = None
    deformed: bool | float = False
    probes: Mapping[str, ArrayLike] | None = None

    def __post_init__(self) -> None:
        for name, form in (("limits", "(low, high)"), ("view", "(elevation, azimuth), in degrees")):
            if (given := getattr(self, name)) is not None:
                if (pair := checks.finite(name, given)).shape != (2,):
                    raise InputError(f"{name} must be two numbers {form}, not {given!r:.80}")
                object.__setattr__(self, name, tuple(pair.tolist()))
        if self.limits and self.limits[0] >= self.limits[1]:
            raise InputError(f"limits must be (low, high) with the lower one first, not {self.limits}")
        if not isinstance(self.deformed, bool):
            checks.non_negative("deformed", self.deformed)


class Panel(NamedTuple):
    """One scalar at the nodes. It is NaN at those that the figure does not show."""

    statistic: str
    values: Array
    resolved: float = 0.0  # of probabilities: the least that is not in doubt


def one_scalar(values: Array, statistic: str, component: int | None) -> Array:
    """Reduce values (n, c) to the (n,) that are drawn."""
    if values.shape[1] == 1 or component is not None:
        return values[:, component or 0]
    return values.sum(axis=1) if statistic == "variance" else np.linalg.norm(values, axis=1)


class LineMap:
    """A solution along a line. Its subclasses draw planes and solids."""

    def __init__(self, solution: MeshSolution, look: Look) -> None:
        self.solution, self.look, self.drawing = solution, look, drawing_of(solution)
        self.nodes, self.mesh = self.drawing.nodes, solution.mesh
        self.has_peak = bool(solution.view.elastic) and not solution.primary
        self.probes = probe_marks(look.probes, solution.space_dim)
        self.factor, self.shifts = self._deformation()

    def _deformation(self) -> tuple[float, Array]:
        """Return the factor on the mean displacement, and how far that moves each vertex."""
        unknown = self.solution.parent or self.solution
        if not self.look.deformed:
            return 0.0, np.zeros_like(self.mesh.p.T)
        if not (unknown.primary and unknown.view.elastic):
            raise InputError(
                "only a solid is drawn deformed, and a stress that was saved alone has lost its displacement"
            )
        shifts = unknown.tolerant().mean(unknown.view.nodes.points)
        factor, largest = float(self.look.deformed), np.linalg.norm(shifts, axis=1).max()
        if self.look.deformed is True and largest:
            factor = float(f"{_BENT * np.ptp(self.mesh.p, axis=1).max() / largest:.1g}")
        return factor, factor * shifts

    def shown(self, costly: bool) -> Array | slice:
        """Return the nodes at which values are needed."""
        return ALL

    def peak(self, panel: Panel) -> int:
        return int(np.nanargmax(np.abs(panel.values)))

    def position(self, nodes: Array | slice | int) -> Array:
        return self.nodes.positions[nodes] + self.shifts[self.nodes.vertices[nodes]]

    def _regular(self, statistic: str) -> Array | None:
        """Return which nodes are far from where the statistic is infinite, if it is so anywhere."""
        singular = singular_points(self.solution, scatter=statistic != "mean")
        if not len(singular) or statistic in SHARES:
            return None
        reach = _NEAR_SINGULAR * float(np.linalg.norm(np.ptp(self.mesh.p, axis=1)))
        return KDTree(singular).query(self.nodes.positions, distance_upper_bound=reach)[0] > reach

    def scale(self, panel: Panel, colours: str) -> Scale:
        known = ~np.isnan(panel.values)
        if panel.statistic == "exceedance" and not self.look.limits:
            return probability_scale(panel.values[known], colours, panel.resolved)
        regular = self._regular(panel.statistic)
        return linear_scale(
            panel.values[known], colours, None if regular is None else regular[known], self.look.limits
        )

    def marks(self, panel: Panel, first: bool) -> list[Marks]:
        solution, kind = self.solution, "point load" if self.solution.view.elastic else "well"
        poles = Marks(kind, np.reshape([pole.point for pole in solution.poles], (-1, solution.space_dim)))
        found = [poles, self.probes]
        if self.factor:  # they move with the nearest vertex
            vertices = KDTree(self.mesh.p.T[: len(self.shifts)])
            found = [x._replace(points=x.points + self.shifts[vertices.query(x.points)[1]]) for x in found]
        if first and self.has_peak and panel.statistic not in SHARES:
            found.append(Marks("peak", self.position(self.peak(panel))[None]))
        return found

    def remarks(self, panel: Panel, scale: Scale, unit: str | None) -> list[str]:
        found = []
        if self.has_peak and panel.statistic not in SHARES:
            peak = self.peak(panel)
            found.append(
                f"peak {amount(panel.values[peak], unit)} at {place(self.nodes.positions[peak], self.mesh)}"
            )
            if is_singular(self.solution, peak):
                found[-1] += ", where it has no limit"
        elif scale.extend != "neither" and panel.statistic != "exceedance":
            ends = (amount(extreme(panel.values), unit) for extreme in (np.nanmin, np.nanmax))
            found.append(f"on this mesh the values run from {' to '.join(ends)}")
        if panel.resolved:
            found.append(f"probabilities up to {panel.resolved:.1g} are uncertain")
        if panel.statistic != "sample" and (count := self.drawing.field.info.get("drawn")):
            found.append(f"from {count} samples")
        return [*found, f"deformed {self.factor:g} times"] if self.factor else found

    def draw(self, ax: Any, panel: Panel, scale: Scale, unit: str | None, marks: list[Marks]) -> None:
        cells = self.nodes.of_cells
        ends = np.take_along_axis(cells, np.argsort(self.nodes.positions[cells, 0]), axis=1)
        ends = ends[np.argsort(self.nodes.positions[ends[:, 0], 0])].ravel()
        order = ends[np.diff(ends, prepend=-1) != 0]
        ax.plot(self.nodes.positions[order, 0], panel.values[order])
        ax.set_xlabel("x")
        if self.look.limits:
            ax.set_ylim(self.look.limits)
        if unit:
            ax.set_ylabel(unit, parse_math=False)
        if panel.statistic == "exceedance" and scale.extend == "min":
            ax.set_yscale("symlog", linthresh=scale.levels[0])
        for kind in marks:
            draw_marks(ax, kind)


class PlaneMap(LineMap):
    def __init__(self, solution: MeshSolution, look: Look, saved: bool) -> None:
        super().__init__(solution, look)
        self.saved = saved

    def shown(self, costly: bool) -> Array | slice:
        most = _COSTLY_POINTS if costly else _POINTS
        # Only a saved figure is thinned, because any other can be magnified.
        thinned = self.saved and len(self.nodes.vertices) > 2 * most
        self.triangles = fewer_triangles(self.nodes, most) if thinned else all_triangles(self.nodes)
        return self.triangles.nodes

    @cached_property
    def grid(self) -> Triangulation:
        x, y = self.position(self.triangles.nodes).T
        return Triangulation(x, y, self.triangles.corners)

    def draw(self, ax: Any, panel: Panel, scale: Scale, unit: str | None, marks: list[Marks]) -> None:
        levels, values = scale.levels, panel.values[self.triangles.nodes]
        # A plateau on the outermost level would be left blank.
        low = -np.inf if scale.extend in ("min", "both") else levels[0] + 1e-3 * (levels[1] - levels[0])
        high = np.inf if scale.extend in ("max", "both") else levels[-1] - 1e-3 * (levels[-1] - levels[-2])
        drawn = ax.tricontourf(self.grid, values.clip(low, high), levels, extend=scale.extend, **scale.style)
        if len(levels) > 2:
            ax.tricontour(self.grid, values, levels[1:-1], colors="white", linewidths=0.3, alpha=0.5)
        if self.factor:
            draw_outline(ax, self.mesh, color="0.5", linestyle="--")
            ax.use_sticky_edges = False
        draw_outline(ax, self.mesh, self.mesh.p.T[: len(self.shifts)] + self.shifts)
        scale.draw_bar(ax, unit, drawn)
        for kind in marks:
            draw_marks(ax, kind)


class SolidMap(LineMap):
    surface: Surface | None = None  # which the first panel decides, with the view
    view: tuple[float, float] | None = None

    def _rear(self, depth: float | None = None) -> Array:
        """Return the mask of the cells behind a plane of constant y, which by default halves the body."""
        depths = self.mesh.p[1, self.mesh.t].mean(axis=0)
        return depths >= (np.median(depths) if depth is None else depth)

    def shown(self, costly: bool) -> Array | slice:
        if not costly:
            return ALL
        facets = (Surface.of(self.nodes.space, 0, kept).facets for kept in (None, self._rear()))
        return np.unique(self.mesh.facets[:, np.concatenate([*facets])])

    def _open(self, panel: Panel) -> Surface:
        """Choose the cut and the view. By default a body is cut if its surface has nothing to show."""
        outer = np.isin(self.nodes.vertices, self.mesh.boundary_nodes())
        cut, depth, self.view = self.look.cut, None, self.look.view
        if self.has_peak and panel.statistic in SHARES:  # it is seen from where the stress itself is
            mean = self.drawing.moments["mean"].reshape(len(outer), -1)
            panel = Panel("mean", one_scalar(mean, "mean", None))
        peak = self.peak(panel) if self.has_peak else None
        if peak is not None and not outer[peak]:
            # By rounding alone, a uniform stress peaks anywhere.
            if abs(panel.values[peak]) > 1.001 * np.abs(panel.values[outer]).max():
                cut, depth = cut is not False, self.nodes.positions[peak, 1]
            else:
                peak = None
        elif cut is None and self.solution.primary:
            cut = np.ptp(panel.values[outer]) <= 1e-6 * (np.nanmax(panel.values) - np.nanmin(panel.values))
        surface = Surface.of(self.nodes.space, _TRIANGLES, self._rear(depth) if cut else None)
        surface = surface.moved(surface.between(self.shifts, self.mesh.t.T))
        if peak is not None and not self.view:
            self.view = surface.view_of(self.position(peak))
        return surface

    def draw(self, ax: Any, panel: Panel, scale: Scale, unit: str | None, marks: list[Marks]) -> None:
        self.surface = self.surface or self._open(panel)
        values = self.surface.between(np.nan_to_num(panel.values), self.nodes.of_cells)
        is_turned = (ax.elev, ax.azim) != (30, -60)  # by the user, from matplotlib's own view
        view = self.look.view if is_turned else self.view or USUAL_VIEW
        ShadedSurface(self.surface, values, **scale.style).add_to(ax, view)
        scale.draw_bar(ax, unit)
        for kind in marks:
            draw_marks(ax, kind, self.surface)
