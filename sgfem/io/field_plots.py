"""Figures of a solution on its mesh: the statistics that can be asked for, and their titles."""

from math import prod
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.io.canvas import amount, caption, field_height, finish, panels_of
from sgfem.io.drawing import ALL, Drawing
from sgfem.io.maps import SHARES, LineMap, Look, Panel, PlaneMap, SolidMap, one_scalar
from sgfem.solutions.on_mesh import MeshSolution

# For each statistic: its title and its colours.
_STYLES = {
    "mean": ("mean", "viridis"),
    "std": ("standard deviation", "magma"),
    "variance": ("variance", "magma"),
    "sample": ("one realisation", "viridis"),
    "quantile": ("quantile at {q:g}", "viridis"),
    "exceedance": ("probability of exceeding {level}", "YlOrRd"),
    "sobol": ("total Sobol index of variable {variable}", "cividis"),
}


class MapRequest(NamedTuple):
    """What is to be drawn, in the words of `Solution.plot`."""

    statistic: str | None
    component: int | None
    q: float | None
    level: float | None
    seed: int
    variable: int


def _panel(drawing: Drawing, statistic: str, request: MapRequest, where: Array | slice) -> Panel:
    field, points, resolved = drawing.field, drawing.nodes.points[where], 0.0
    match statistic:
        case "mean" | "std":
            values = drawing.moments[statistic][where]
        case "variance":
            values = drawing.moments["std"][where] ** 2
        case "sample":
            values = field.sample(points, 1, request.seed)[0]
        case "sobol":
            total = field.sobol(points).total
            if checks.count("variable", request.variable, least=0) >= total.shape[-1]:
                raise InputError(f"variable must be below {total.shape[-1]}, not {request.variable}")
            values = np.nan_to_num(total[..., request.variable])  # where nothing varies
        case "quantile":
            values = drawing.quantile(checks.number("q", request.q), where)
        case _:
            values, doubtful = drawing.exceedance(checks.number("level", request.level), where)
            resolved = float(values[doubtful & (values < 0.5)].max(initial=0.0))
    everywhere = np.full(len(drawing.nodes.points), np.nan)
    everywhere[where] = one_scalar(values.reshape(len(points), -1), statistic, request.component)
    return Panel(statistic, everywhere, resolved)


def _title(statistic: str, request: MapRequest, look: Look, components: int) -> str:
    level = float(request.level or 0) if statistic == "exceedance" else 0.0
    shown = amount(level, look.unit) if look.unit else f"{level:g}"
    text = _STYLES[statistic][0].format(**request._asdict() | {"level": shown})
    if components > 1:
        text += (
            ", all components together" if request.component is None else f", component {request.component}"
        )
    return f"{look.title}: {text}" if look.title else text


def plot_field(
    solution: MeshSolution, request: MapRequest, look: Look, path: FilePath | None, ax: Axes | None
) -> Figure:
    """Draw the figure that `Solution.plot` describes."""
    statistic, component = request.statistic, request.component
    default = ["mean"] if ax else ["mean", "std"]
    statistics = [checks.one_of("statistic", statistic, _STYLES)] if statistic else default
    count, dim = prod(solution.value_shape), solution.space_dim
    if component is not None and checks.count("component", component, least=0) >= count:
        raise InputError(f"component must be below {count}, not {component}")
    if component is None and count > 1 and statistic in ("quantile", "exceedance", "sobol"):
        raise InputError(f"the {statistic} is drawn for one component: give component=0 to {count - 1}")

    if dim == 2:
        chart: LineMap = PlaneMap(solution, look, saved=path is not None and ax is None)
    else:
        chart = (SolidMap if dim == 3 else LineMap)(solution, look)
    where = chart.shown(costly=statistic in ("quantile", "exceedance") and solution.primary)
    panels = [_panel(chart.drawing, x, request, ALL if chart.has_peak else where) for x in statistics]

    figure, axes = panels_of(ax, path, field_height(solution.mesh), len(panels), dim == 3)
    for panel, own in zip(panels, axes, strict=True):
        unit = None if panel.statistic in SHARES else look.unit
        if unit and panel.statistic == "variance":
            unit = f"({unit})²"
        scale = chart.scale(panel, _STYLES[panel.statistic][1])
        chart.draw(own, panel, scale, unit, chart.marks(panel, panel is panels[0]))
        own.set_title(_title(panel.statistic, request, look, count), parse_math=False)
        caption(own, chart.remarks(panel, scale, unit))
    return finish(figure, path)
