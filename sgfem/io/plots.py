"""Figures of fields and outputs."""

import warnings
from math import prod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.io.canvas import draw_outline, field_height, finish, frame_solid, panels_of
from sgfem.io.drawing import Drawing, drawing_of, moments_at
from sgfem.io.estimates import for_a_map
from sgfem.io.triangles import Triangles, all_triangles, fewer_triangles
from sgfem.solutions.base import OutputStatistics
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realisations import warn_of_tails
from sgfem.solutions.von_mises import VonMisesSolution

# For each statistic: its title and its colours.
_STYLES = {
    "mean": ("mean", "viridis"),
    "std": ("standard deviation", "magma"),
    "variance": ("variance", "magma"),
    "sample": ("one realisation", "viridis"),
    "quantile": ("quantile at {q:g}", "viridis"),
    "exceedance": ("probability of exceeding {level:g}", "YlOrRd"),
    "sobol": ("total Sobol index of variable {variable}", "cividis"),
}
_OUTPUT_HEIGHT = 3.8  # of a panel, in inches
_BARS = 12  # the most Sobol indices that fit in a panel
# About the most points of a saved map. The first are 3 pixels apart. The second are for statistics that take
# thousands of realisations at each.
_POINTS, _COSTLY_POINTS = 40_000, 10_000
_FEW_POINTS = 2000  # up to which a map takes as many realisations as an answer at points does
_WIDE_SCALE = 0.5  # of probabilities. On a narrower one, the colours would show the error of fewer.
_MOMENTS = "mean", "std", "variance"


def _exceedance(field: MeshSolution, points: Array, level: float) -> Array:
    """Return the probabilities. A map has an absolute scale, so it warns only if it is doubtful all over."""
    if "drawn" in field.info:
        return np.mean(field.realisations(points).values > level, axis=0)
    levels = np.full((len(points), prod(field.value_shape)), level)
    if len(points) > _FEW_POINTS:
        values = for_a_map(field).probabilities(points, levels)[0]
        if np.ptp(values) >= _WIDE_SCALE:
            return values
    values, doubtful = field.probabilities(points, levels)
    warn_of_tails(doubtful & np.all(doubtful | (values % 1 == 0)) & (np.ptp(values) < _WIDE_SCALE))
    return values


def _fields(
    drawing: Drawing, statistics: list[str], where: Array | slice, options: dict[str, Any]
) -> list[Array]:
    """Return the statistics at some of the drawing's points, or at the points (n, dim)."""
    elsewhere = not isinstance(where, slice) and where.ndim == 2
    points = np.asarray(where) if elsewhere else drawing.points[where]
    if statistics[0] not in _MOMENTS:
        return [_values(drawing.field, name, points, options) for name in statistics]
    if isinstance(drawing.field, VonMisesSolution) and len(points) > _FEW_POINTS:
        moments = moments_at(for_a_map(drawing.field), points)
    elif isinstance(where, slice) or (drawing.has_moments and not elsewhere):
        moments = {name: values[where] for name, values in drawing.moments.items()}
    else:
        moments = moments_at(drawing.field, points)
    return [moments["std"] ** 2 if name == "variance" else moments[name] for name in statistics]


def _values(field: MeshSolution, statistic: str, points: Array, options: dict[str, Any]) -> Array:
    """Return a statistic other than the moments."""
    match statistic:
        case "sample":
            return field.sample(points, 1, options["seed"])[0]
        case "sobol":
            total = field.sobol(points).total
            if checks.count("variable", options["variable"], least=0) >= total.shape[-1]:
                raise InputError(f"variable must be below {total.shape[-1]}, not {options['variable']}")
            return np.nan_to_num(total[..., options["variable"]])  # where nothing varies
        case "quantile":
            return field.quantile(points, checks.number("q", options["q"]))
    return _exceedance(field, points, checks.number("level", options["level"]))


def _one_scalar(values: Array, statistic: str, component: int | None) -> tuple[Array, str]:
    """Reduce values (n, c) to the (n,) that are drawn, and return what the title adds about that."""
    if values.shape[1] == 1:
        return values[:, 0], ""
    if component is not None:
        return values[:, component], f", component {component}"
    together = values.sum(axis=1) if statistic == "variance" else np.linalg.norm(values, axis=1)
    return together, ", all components together"


def _map(ax: Axes, drawing: Drawing, triangles: Triangles, values: Array, colours: str) -> ScalarMappable:
    """Draw a field in 2D: contours if it is continuous, and otherwise one colour for each cell."""
    mesh = drawing.field.mesh
    grid = triangles.grid
    drawn: ScalarMappable
    if drawing.field.primary:
        margin = 1e-9 * (np.abs(values).max() or 1.0)  # so that a constant field has levels too
        levels = MaxNLocator(20).tick_values(values.min(), max(values.max(), values.min() + margin))
        gap = 1e-3 * (levels[1] - levels[0])  # a plateau on the outermost level would be left blank
        inside = values.clip(levels[0] + gap, levels[-1] - gap)
        drawn = ax.tricontourf(grid, inside, levels, cmap=colours)
        ax.tricontour(grid, values, levels[1:-1], colors="white", linewidths=0.3, alpha=0.5)
    else:
        drawn = ax.tripcolor(
            grid, facecolors=np.resize(values, len(grid.triangles)), cmap=colours, in_layout=False
        )
    draw_outline(ax, mesh)
    return drawn


def _surface(solution: MeshSolution, cut: bool) -> tuple[Array, Array]:
    """Return the corners of the facets around the body or its rear half, and a point just inside each."""
    mesh, geometry = solution.mesh, solution.view.space.geometry
    depth = mesh.p[1, mesh.t].mean(axis=0)
    kept = depth >= np.median(depth) if cut else np.ones(len(depth), bool)
    shown = np.append(kept, False)[mesh.f2t]  # on both sides of each facet; −1 is the outside
    facets = np.flatnonzero(shown[0] != shown[1])
    corners, cells = mesh.facets[:, facets].T, np.where(shown[0], *mesh.f2t)[facets]
    own = (corners[:, :, None] == mesh.t.T[cells][:, None]).any(axis=1)
    inside = 0.999 * own @ geometry.vertices / corners.shape[1] + 0.001 * geometry.middle
    return corners, geometry.points(cells, inside[:, None])[:, 0]


def _solid(ax: Any, solution: MeshSolution, values: Array, colours: str, cut: bool | None) -> ScalarMappable:
    """Draw a field in 3D. By default the body is cut open if its surface has nothing to show."""
    mesh = solution.mesh
    if cut is None:
        cut = solution.primary and np.ptp(values[mesh.boundary_nodes()]) <= 1e-6 * np.ptp(values)
    corners, _ = _surface(solution, cut)
    drawn = Poly3DCollection(mesh.p.T[corners], cmap=colours, edgecolors=(0, 0, 0, 0.15), linewidths=0.2)
    drawn.set_array(values[corners].mean(axis=1) if solution.primary else values)
    drawn.set_in_layout(False)  # which would measure each polygon
    ax.add_collection3d(drawn)
    frame_solid(ax, mesh)
    return drawn


def plot_field(
    solution: MeshSolution,
    statistic: str | None,
    options: dict[str, Any],
    component: int | None,
    cut: bool | None,
    title: str | None,
    path: FilePath | None,
    ax: Axes | None,
) -> Figure:
    """Draw the figure that `Solution.plot` describes. `options` has its q, level, seed and variable."""
    default = ["mean"] if ax else ["mean", "std"]
    statistics = [checks.one_of("statistic", statistic, _STYLES)] if statistic else default
    count, dim = int(np.prod(solution.value_shape)), solution.space_dim
    if component is not None and checks.count("component", component, least=0) >= count:
        raise InputError(f"component must be below {count}, not {component}")
    if component is None and count > 1 and statistic in ("quantile", "exceedance", "sobol"):
        raise InputError(f"the {statistic} is drawn for one component: give component=0 to {count - 1}")

    drawing = drawing_of(solution)
    costly = isinstance(solution, VonMisesSolution) or statistic in ("quantile", "exceedance")
    where: Array | slice = slice(None)
    if dim == 2:
        most = _COSTLY_POINTS if costly and statistic != "sample" else _POINTS
        # Only a saved figure is thinned, because any other can be magnified.
        thinned = path is not None and ax is None and len(drawing.points) > 2 * most
        triangles = fewer_triangles(drawing, most) if thinned else all_triangles(drawing)
        where = triangles.places
    elif dim == 3 and not solution.primary:  # a stress peaks on the surface, and not at the centroids behind
        where = _surface(solution, bool(cut))[1]
    elif dim == 3 and costly:  # only what can be seen
        where = np.union1d(*(_surface(solution, opened)[0] for opened in (False, True)))
    fields = [values.reshape(-1, count) for values in _fields(drawing, statistics, where, options)]
    if dim == 3 and solution.primary and costly:
        rows = np.zeros(len(drawing.points), int)
        rows[where] = np.arange(len(fields[0]))
        fields = [values[rows] for values in fields]

    height = field_height(solution.mesh)
    figure, axes = panels_of(ax, path, height, len(statistics), "3d" if dim == 3 else None)
    for name, field, panel in zip(statistics, fields, axes, strict=True):
        values, remark = _one_scalar(field, name, component)
        label, colours = _STYLES[name]
        if dim == 1:
            x = drawing.points[:, 0]
            panel.plot(np.sort(x), values[np.argsort(x)])
            panel.set_xlabel("x")
        elif dim == 2:
            drawn = _map(panel, drawing, triangles, values, colours)
            figure.colorbar(drawn, cax=panel.inset_axes([1.03, 0, 0.035, 1]))
        else:
            figure.colorbar(_solid(panel, solution, values, colours, cut), ax=panel, shrink=0.6, pad=0.1)
        label = label.format(**options) + remark
        if name != "sample" and (drawn_from := drawing.field.info.get("drawn")):
            label += f", from {drawn_from} samples"
        panel.set_title(f"{title}: {label}" if title else label, parse_math=False)
    return finish(figure, path)


def plot_output(
    output: OutputStatistics, statistic: str, title: str | None, path: FilePath | None, ax: Axes | None
) -> Figure:
    """Draw the figure that `OutputStatistics.plot` describes."""
    if checks.one_of("statistic", statistic, ("density", "sobol")) == "density":
        lower, upper = output.quantile([0.05, 0.95])
        x = np.linspace(lower - (upper - lower) / 2, upper + (upper - lower) / 2, 200)
        with warnings.catch_warnings():  # on this scale, the far tails are 0 whatever their error
            warnings.filterwarnings("ignore", "the density at .* is too far out")
            density = output.density(x)
        figure, (panel,) = panels_of(ax, path, _OUTPUT_HEIGHT)
        panel.plot(x, density)
        panel.fill_between(x, density, where=(x >= lower) & (x <= upper), alpha=0.25, label="central 90 %")
        panel.axvline(output.mean, color="black", linewidth=0.8, label=f"mean {output.mean:.4g}")
        panel.set(ylabel="probability density", ylim=(0, None))
    else:
        first, total, names = indices = output.sobol()
        shown = np.sort(np.argsort(-total)[:_BARS])
        figure, (panel,) = panels_of(ax, path, _OUTPUT_HEIGHT)
        panel.barh(np.arange(len(shown)), total[shown], color="lightsteelblue", label="with interactions")
        panel.barh(np.arange(len(shown)), first[shown], height=0.45, color="navy", label="alone")
        panel.set_yticks(np.arange(len(shown)), [names[j] for j in shown], parse_math=False)
        rest = (
            f"; {100 * indices.unexplained:.2g} % is left to the samples"
            if indices.unexplained > 1e-3
            else ""
        )
        panel.set(xlabel=f"share of the variance{rest}", ylim=(len(shown) - 0.4, -0.6))
    panel.legend(frameon=False)
    panel.set_title(title or "", parse_math=False)
    return finish(figure, path)
