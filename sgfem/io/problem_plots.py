"""A figure of a problem before it is solved: its mesh and parts, and its inputs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, NoNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from sgfem.aliases import Array, FilePath, Part
from sgfem.errors import InputError
from sgfem.fem.equation import Equation
from sgfem.fem.space import Space
from sgfem.fields.inputs import RandomInput
from sgfem.io.canvas import draw_outline, draw_segments, field_height, finish, panels_of
from sgfem.io.input_maps import input_values
from sgfem.io.marks import Marks, draw_marks, probe_marks
from sgfem.io.scales import Scale, coefficient_scale, linear_scale
from sgfem.io.shading import ShadedSurface
from sgfem.io.surface import USUAL_VIEW, Surface
from sgfem.mesh.parts import facets_of, named_parts, spans_facets, vertices_of

_CONDITIONS = [
    "dirichlet",
    "neumann",
    "robin",
    "displacement",
    "traction",
    "pressure",
    "springs",
    "sliding",
    "value",
    "slope",
]
_POINT_LOADS = {"point_sources": "well", "point_loads": "point load"}
_PIXELS, _STEPS, _TRIANGLES = 30_000, 600, 3000  # at which inputs are shown: in a plane, a line, a solid
_MOST_LINES = 20_000  # facets, above which the lines of a mesh would be a grey blur
_PART_COLOURS = [f"tab:{x}" for x in ["blue", "red", "green", "purple", "brown", "pink", "olive", "cyan"]]
_REGION_COLOURS = [to_hex(x) for x in colormaps["Pastel2"](np.arange(7))]
_PLAIN = "0.95"  # the grey of what has no name


class _Piece(NamedTuple):
    """A part of the mesh, with the words that the legend has for it."""

    label: str
    facets: Array
    vertices: Array
    colour: str
    has_condition: bool


def _parts(problem: Equation) -> list[_Piece]:
    """Return the parts with conditions, and other named ones while colours last, in the order of painting."""
    mesh, uses = problem.mesh, defaultdict[Part, list[str]](list)
    for name in _CONDITIONS:
        given = getattr(problem, name, ())
        for part in given:
            value = given[part] if isinstance(given, Mapping) else None
            is_random = any(
                isinstance(x, RandomInput) for x in (value if isinstance(value, tuple) else [value])
            )
            uses[part].append(f"random {name}" if is_random else name)
    others = [x for x, facets in named_parts(mesh)["boundaries"].items() if len(facets) and x != "boundary"]
    pieces = []
    for part, colour in zip(dict.fromkeys([*uses, *others]), _PART_COLOURS, strict=False):
        name = getattr(part, "text", "a function") if callable(part) else str(part)
        facets = facets_of(mesh, part) if spans_facets(mesh, part) else np.zeros(0, int)
        label = f"{name:.40}: {', '.join(uses[part])}" if uses[part] else f"{name:.40}"
        pieces.append(_Piece(label, facets, vertices_of(mesh, part), colour, bool(uses[part])))
    return sorted(pieces, key=lambda x: (x.has_condition, -len(x.facets)))


class _Sheet:
    """The points at which the inputs on a line are shown. Its subclasses are for planes and solids."""

    views = 1  # of the layout

    def __init__(self, space: Space) -> None:
        self.mesh, self.space = space.mesh, space
        self.cells, self.points = self._places()

    def _grid(self, counts: Array) -> Array:
        """Return the centres (*counts, dim) of equal pixels over the mesh."""
        low, high = self.mesh.p.min(axis=1), self.mesh.p.max(axis=1)
        return low + (high - low) * (np.moveaxis(np.indices(tuple(counts)), 0, -1) + 0.5) / counts

    def _places(self) -> tuple[Array, Array]:
        extent = np.ptp(self.mesh.p, axis=1)
        counts = [_STEPS] if len(extent) == 1 else np.ceil(extent * np.sqrt(_PIXELS / extent.prod()))
        self.pixels = self._grid(np.clip(counts, 20, _STEPS).astype(int))
        cells = self.space.locator.cells_at(self.pixels.reshape(-1, len(extent))).reshape(
            self.pixels.shape[:-1]
        )
        self.inside = cells >= 0
        return cells[self.inside], self.pixels[self.inside]

    def _image(self, values: Array) -> Array:
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = values
        return image

    def layout(self, axes: list[Any], regions: Array, colours: list[Any], parts: list[_Piece]) -> None:
        """Draw the mesh. `regions` has the place in `colours` of each cell's colour."""
        (ax,), x = axes, self.mesh.p[0]
        ax.hlines(np.zeros(len(regions)), *x[self.mesh.t], [colours[i] for i in regions], linewidth=14)
        ax.plot(x[:_STEPS], 0 * x[:_STEPS], "|" if len(x) <= _STEPS else "", color="0.5", linestyle="")
        for part in parts:
            ax.plot(x[part.vertices], 0 * x[part.vertices], "s", color=part.colour, markersize=10)
        ax.set(xlabel="x", yticks=[])

    def show(self, ax: Any, values: Array, scale: Scale) -> None:
        ax.plot(self.pixels[:, 0], self._image(values))
        ax.set(xlabel="x")

    def mark(self, ax: Any, marks: Marks) -> None:
        draw_marks(ax, marks)


class _PlaneSheet(_Sheet):
    def _paint(self, ax: Any, values: Array, **style: Any) -> None:
        box = np.column_stack([self.mesh.p.min(axis=1), self.mesh.p.max(axis=1)]).ravel()
        ax.imshow(self._image(values).T, origin="lower", extent=box, interpolation="nearest", **style)
        draw_outline(ax, self.mesh)

    def layout(self, axes: list[Any], regions: Array, colours: list[Any], parts: list[_Piece]) -> None:
        (ax,), points = axes, self.mesh.p.T
        self._paint(ax, regions[self.cells], cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
        if self.mesh.facets.shape[1] <= _MOST_LINES:
            draw_segments(ax, points[self.mesh.facets.T], color="0.65", linewidth=0.25)
        for part in parts:
            draw_segments(
                ax, points[self.mesh.facets.T[part.facets]], color=part.colour, lw=2.5, clip_on=False
            )
            if not len(part.facets):
                ax.plot(*points[part.vertices].T, "o", color=part.colour, clip_on=False)

    def show(self, ax: Any, values: Array, scale: Scale) -> None:
        self._paint(ax, values, **scale.style)
        scale.draw_bar(ax)


class _SolidSheet(_Sheet):
    views = 2  # from opposite sides

    def _places(self) -> tuple[Array, Array]:
        self.surface = Surface.of(self.space, _TRIANGLES)
        return self.surface.cells, self.surface.corners.mean(axis=1)

    def layout(self, axes: list[Any], regions: Array, colours: list[Any], parts: list[_Piece]) -> None:
        surface, paints = self.surface, regions[self.cells]
        for place, part in enumerate(parts):
            paints[np.isin(surface.facets, part.facets)] = len(colours) + place
        style = {"cmap": ListedColormap(colours + [part.colour for part in parts]), "norm": NoNorm()}
        wire = len(np.unique(surface.facets)) <= _MOST_LINES
        for ax, view in zip(axes, (USUAL_VIEW, (-USUAL_VIEW[0], USUAL_VIEW[1] + 180)), strict=True):
            ShadedSurface(surface, np.repeat(paints, 3), wire, **style).add_to(ax, view)
            for part in (x for x in parts if not len(x.facets)):
                ax.plot(*self.mesh.p[:, part.vertices], "o", color=part.colour)

    def show(self, ax: Any, values: Array, scale: Scale) -> None:
        ShadedSurface(self.surface, np.repeat(values, 3), **scale.style).add_to(ax, USUAL_VIEW)
        scale.draw_bar(ax)

    def mark(self, ax: Any, marks: Marks) -> None:
        draw_marks(ax, marks, self.surface)


def _draw_layout(sheet: _Sheet, axes: list[Any], problem: Equation, marks: list[Marks]) -> None:
    parts, named = _parts(problem), named_parts(problem.mesh)["regions"]
    # A region that is the whole mesh tells nothing, and a smaller one is painted over a larger one.
    names = [x for x in named if 0 < len(named[x]) < problem.mesh.nelements]
    names = sorted(names, key=lambda x: -len(named[x]))[: len(_REGION_COLOURS)]
    regions = np.zeros(problem.mesh.nelements, int)
    for number, name in enumerate(names, 1):
        regions[named[name]] = number
    sheet.layout(axes, regions, [_PLAIN, *_REGION_COLOURS], parts)
    for ax in axes:
        for kind in marks:
            sheet.mark(ax, kind)
        ax.set_title(
            f"the mesh: {problem.mesh.nelements:,} cells" if ax is axes[0] else "from the other side"
        )
    handles, labels = axes[0].get_legend_handles_labels()
    for label, colour in (
        *((x.label, x.colour) for x in parts[::-1]),
        *zip(names, _REGION_COLOURS, strict=False),
    ):
        handles.append(Patch(color=colour))
        labels.append(label)
    if handles:
        legend = axes[0].figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def plot_problem(
    problem: Equation,
    *,
    probes: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
    title: str | None = None,
    path: FilePath | None = None,
) -> Figure:
    """Draw a problem, to check it before it is solved.

    The first panel has the mesh with its named parts and their conditions, and the wells, point loads and
    measurements. The others have each coefficient or source that varies: if it is random, its mean, its
    standard deviation and one realisation. A tensor is shown by its first entry, and a solid by its surface.

    Parameters
    ----------
    problem
        An equation on a mesh: `Diffusion`, `Elasticity`, `Biharmonic` or `Helmholtz`.
    probes : dict of str to point, optional
        Points to mark with their names.
    seed
        It chooses the realisations, which are none of those that a method solves for.
    title
        The title of the figure.
    path
        A file to save the figure to, which needs no display. Its suffix gives the format.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(problem, Equation):
        raise InputError(f"the problem must be an equation such as Diffusion(mesh, ...), not {problem!r:.80}")
    dim = len(problem.mesh.p)
    sheet = {1: _Sheet, 2: _PlaneSheet, 3: _SolidSheet}[dim](Space(problem.mesh, 1))
    inputs = [*input_values(problem, sheet.cells, sheet.points, seed)]
    marks = [Marks("measurement", np.vstack([sheet.points[:0], *(x.measured for x in inputs)]))]
    for name, kind in _POINT_LOADS.items():
        marks.append(Marks(kind, np.reshape([point for point, _ in getattr(problem, name, ())], (-1, dim))))
    marks.append(probe_marks(probes, dim))

    count = sheet.views + sum(len(x.statistics) for x in inputs)
    figure, axes = panels_of(None, path, field_height(problem.mesh) + 0.2, count, dim == 3, -(-count // 2))
    _draw_layout(sheet, axes[: sheet.views], problem, marks)
    panels = iter(axes[sheet.views :])
    for input in inputs:
        levels = np.concatenate([x for name, x in input.statistics.items() if "deviation" not in name])
        for (name, values), ax in zip(input.statistics.items(), panels, strict=False):
            scale = (
                linear_scale(values, "magma") if "deviation" in name else coefficient_scale(levels, "viridis")
            )
            sheet.show(ax, values, scale)
            sheet.mark(ax, Marks("measurement", input.measured))
            ax.set_title(name)
    if title:
        figure.suptitle(title, parse_math=False)
    return finish(figure, path)
