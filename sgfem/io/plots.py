"""Figures of fields and outputs. One that is saved to a file needs no display."""

from os import PathLike
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.files import replacing
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.output_statistics import Scalar

Path = str | PathLike[str] | None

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


def _axes(
    ax: Any, path: Path, panels: int, size: tuple[float, float], solid: bool = False
) -> tuple[Any, list[Any]]:
    if ax is not None:
        return ax.figure, [ax]
    if path is None:  # pyplot keeps the figure, so that a notebook or plt.show() displays it
        from matplotlib.pyplot import figure as make
    else:
        make = Figure  # type: ignore[assignment]
    figure = make(figsize=(size[0] * panels, size[1]), layout="constrained")
    return figure, [
        figure.add_subplot(1, panels, i + 1, projection="3d" if solid else None) for i in range(panels)
    ]


def _finish(figure: Any, path: Path) -> Any:
    if path is not None:
        with replacing(path) as draft:
            kind = checks.one_of(
                "a figure's suffix",
                draft.suffix[1:].lower() or "png",
                figure.canvas.get_supported_filetypes(),
            )
            figure.savefig(draft, dpi=130, format=kind)
    return figure


def _values(solution: MeshSolution, statistic: str, points: Array | None, **options: Any) -> Array:
    """At the points, or by default at those where the solution is drawn."""
    field, own = solution._drawable
    if points is None and statistic in ("mean", "std", "variance"):
        return solution._drawn[statistic] if statistic != "variance" else solution._drawn["std"] ** 2
    points = own if points is None else points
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
        case "exceedance":
            return field.exceedance(points, checks.number("level", options["level"]))
    return getattr(field, statistic)(points)


def _line(ax: Any, solution: MeshSolution, values: Array) -> None:
    x = solution._drawable[1][:, 0]
    ax.plot(np.sort(x), values[np.argsort(x)])
    ax.set_xlabel("x")


def _map(ax: Any, solution: MeshSolution, values: Array, colours: str) -> Any:
    mesh = solution.mesh
    x, y = mesh.p[:, : mesh.t.max() + 1]
    triangles = mesh.t.T if len(mesh.t) == 3 else np.vstack([mesh.t.T[:, :3], mesh.t.T[:, [0, 2, 3]]])
    if not solution._primary:
        drawn = ax.tripcolor(x, y, triangles, facecolors=np.resize(values, len(triangles)), cmap=colours)
    else:
        margin = 1e-9 * (np.abs(values).max() or 1.0)  # so that a constant field has levels too
        levels = MaxNLocator(20).tick_values(values.min(), max(values.max(), values.min() + margin))
        gap = 1e-3 * (levels[1] - levels[0])  # a plateau on the outermost level would be left blank
        drawn = ax.tricontourf(
            x, y, triangles, values.clip(levels[0] + gap, levels[-1] - gap), levels, cmap=colours
        )
        ax.tricontour(x, y, triangles, values, levels[1:-1], colors="white", linewidths=0.3, alpha=0.5)
    outline = mesh.facets[:, mesh.boundary_facets()]
    ax.plot(
        *(np.vstack([c[outline], np.full(outline.shape[1], np.nan)]).T.ravel() for c in (x, y)),
        "k",
        linewidth=0.6,
    )
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    return drawn


def _surface(solution: MeshSolution, cut: bool) -> tuple[Array, Array]:
    """The corners of the facets around the body, or around its rear half, and a point just inside each."""
    mesh, geometry = solution.mesh, solution.view.space.geometry
    depth = mesh.p[1, mesh.t].mean(axis=0)
    shown = np.append(depth >= np.median(depth) if cut else np.ones(len(depth), bool), False)[mesh.f2t]
    facets = np.flatnonzero(shown[0] != shown[1])
    corners, cells = mesh.facets[:, facets].T, np.where(shown[0], *mesh.f2t)[facets]
    own = (corners[:, :, None] == mesh.t.T[cells][:, None]).any(axis=1)
    inside = 0.999 * own @ geometry.vertices / corners.shape[1] + 0.001 * geometry.vertices.mean(axis=0)
    return corners, geometry.points(cells, inside[:, None])[:, 0]


def _solid(ax: Any, solution: MeshSolution, values: Array, colours: str, cut: bool | None) -> Any:
    """By default the body is cut open if its surface has nothing to show."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    mesh = solution.mesh
    if cut is None:
        cut = solution._primary and np.ptp(values[mesh.boundary_nodes()]) <= 1e-6 * np.ptp(values)
    corners, _ = _surface(solution, cut)
    drawn = Poly3DCollection(mesh.p.T[corners], cmap=colours, edgecolors=(0, 0, 0, 0.15), linewidths=0.2)
    drawn.set_array(values[corners].mean(axis=1) if solution._primary else values)
    ax.add_collection3d(drawn)
    low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
    ax.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        zlim=(low[2], high[2]),
        xlabel="x",
        ylabel="y",
        zlabel="z",
    )
    ax.set_box_aspect(high - low, zoom=0.9)
    ax.locator_params(nbins=3)
    return drawn


def plot_field(
    solution: MeshSolution,
    statistic: str | None,
    *,
    component: int | None = None,
    q: float | None = None,
    level: float | None = None,
    seed: int = 0,
    variable: int = 0,
    cut: bool | None = None,
    title: str | None = None,
    path: Path = None,
    ax: Any = None,
) -> Any:
    statistics = (
        [checks.one_of("statistic", statistic, _STYLES)] if statistic else ["mean", "std"][: 1 if ax else 2]
    )
    count = int(np.prod(solution.value_shape))
    if component is not None and checks.count("component", component, least=0) >= count:
        raise InputError(f"component must be below {count}, not {component}")
    if component is None and count > 1 and statistic in ("quantile", "exceedance", "sobol"):
        raise InputError(f"the {statistic} is drawn for one component: give component=0 to {count - 1}")
    # A stress peaks on the surface, so that is where it is taken, and not at the centroids behind.
    points = _surface(solution, bool(cut))[1] if solution.space_dim == 3 and not solution._primary else None
    options = {"q": q, "level": level, "seed": seed, "variable": variable}
    fields = [_values(solution, name, points, **options) for name in statistics]
    extent = np.ptp(solution.mesh.p, axis=1)
    height = 1.0 + 4.2 * float(np.clip(extent[1] / extent[0], 0.3, 1.1)) if solution.space_dim == 2 else 4.2
    figure, axes = _axes(ax, path, len(statistics), (5.8, height), solid=solution.space_dim == 3)
    for name, values, panel in zip(statistics, fields, axes, strict=True):
        label, colours = _STYLES[name]
        label, values = label.format(**options), values.reshape(len(values), count)
        if component is None and count > 1:
            label += ", all components together"
            values = values.sum(axis=1) if name == "variance" else np.linalg.norm(values, axis=1)
        else:
            label += f", component {component}" * (count > 1)
            values = values[:, component or 0]
        if solution.space_dim == 1:
            _line(panel, solution, values)
        elif solution.space_dim == 2:
            figure.colorbar(_map(panel, solution, values, colours), cax=panel.inset_axes([1.03, 0, 0.035, 1]))
        else:
            figure.colorbar(_solid(panel, solution, values, colours, cut), ax=panel, shrink=0.6, pad=0.1)
        panel.set_title(f"{title}: {label}" if title else label, parse_math=False)
    return _finish(figure, path)


def plot_output(
    output: Scalar, statistic: str, *, title: str | None = None, path: Path = None, ax: Any = None
) -> Any:
    if checks.one_of("statistic", statistic, ("density", "sobol")) == "density":
        lower, upper = output.quantile([0.05, 0.95])
        x = np.linspace(lower - (upper - lower) / 2, upper + (upper - lower) / 2, 200)
        density = output.density(x)
        figure, (ax,) = _axes(ax, path, 1, (5.8, 3.8))
        ax.plot(x, density)
        ax.fill_between(x, density, where=(x >= lower) & (x <= upper), alpha=0.25, label="central 90 %")
        ax.axvline(output.mean, color="black", linewidth=0.8, label=f"mean {output.mean:.4g}")
        ax.set(ylabel="probability density", ylim=(0, None))
    else:
        first, total, names = output.sobol()
        shown = np.sort(np.argsort(-total)[:12])
        figure, (ax,) = _axes(ax, path, 1, (5.8, 3.8))
        ax.barh(np.arange(len(shown)), total[shown], color="lightsteelblue", label="with interactions")
        ax.barh(np.arange(len(shown)), first[shown], height=0.45, color="navy", label="alone")
        ax.set_yticks(np.arange(len(shown)), [names[j] for j in shown], parse_math=False)
        ax.set(xlabel="share of the variance", ylim=(len(shown) - 0.4, -0.6))
    ax.legend(frameon=False)
    ax.set_title(title or "", parse_math=False)
    return _finish(figure, path)
