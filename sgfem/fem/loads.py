"""Sources and boundary data: where they act, and the loads and fixed values of their mean."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function, Part, Sparse
from sgfem.chunks import consecutive
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action, DataVector
from sgfem.fem.features import functions_in, require_covered, strengths
from sgfem.fem.regions import by_region, on_mesh, pointwise
from sgfem.fem.space import Space
from sgfem.fields.inputs import Channel, Conditions, Datum, Polar, RandomInput, WhiteInput, components_of
from sgfem.former import FORMAT_1
from sgfem.mesh.parts import cells_of, facets_of, spans_facets, vertices_of
from sgfem.mesh.quadrature import Patches, Rule, cell_patches, facet_patches
from sgfem.mesh.subdivision import Pieces, search, subdivide

# What data are tested against, if not the shape functions: local functions (patches, q, k) on a rule.
Test = Callable[[Rule], Array]
PointLoads = Sequence[tuple[ArrayLike, Datum]]


@dataclass(frozen=True, eq=False)
class ScalarData:
    """One scalar of a datum, acting on one component of the unknown on cells, facets, vertices or points."""

    name: str
    action: Action
    where: Array
    value: float | Function | Channel
    component: int
    polar: int | None = None  # 0 if the value is radial, 1 if tangential
    test: Test | None = None
    inward: bool = False  # whether the value acts against the outward normal, as a pressure does

    @property
    def is_load(self) -> bool:
        return self.action not in (Action.ESSENTIAL, Action.AMBIENT)

    @property
    def is_slope(self) -> bool:
        """Whether it is a load on facets that acts through derivatives, as the slope of a plate does."""
        return self.test is not None and self.action == Action.NATURAL

    def share(self, points: Array) -> Array | float:
        """How much of the value falls on this component."""
        if self.polar is None:
            return 1.0
        return np.cos(np.arctan2(points[:, 1], points[:, 0]) + np.pi / 2 * (self.polar - self.component))

    def shares(self, rule: Rule) -> Array | float:
        """The same at the points of a rule, where there may be normals."""
        return -rule.normals()[..., self.component].ravel() if self.inward else self.share(rule.flat)

    def tests(self, space: Space, rule: Rule) -> Sparse:
        """The test functions at the rule's points, as (points, nodes)."""
        return space.at_rule(rule, self.test(rule) if self.test else None)


def _values(name: str, datum: object, count: int) -> list[Any]:
    """The entries of a datum with that many components."""
    values = components_of(name, datum, count)
    for value in values:
        if isinstance(value, Channel) and value.input.matrix_valued:
            raise InputError(f"{name} cannot be a {type(value.input).__name__}, a coefficient of matrices")
    return values


def located(names: list[str], space: Space, points: Array) -> tuple[Array, Array]:
    """The cells and reference coordinates of points (n, dim). An error names the first that is outside."""
    try:
        return space.locator.find(points)
    except InputError:
        for name, point in zip(names, points, strict=True):
            try:
                space.locator.find(point)
            except InputError as error:
                raise InputError(f"{name}{str(error).removeprefix('point 0')}") from None
        raise


class Data:
    """The data of one problem. An equation calls `fix` and then those that add; methods read the rest."""

    def __init__(self, space: Space, quadrature: int | None) -> None:
        self.space = space
        self.degree = max(2 * space.order, quadrature or 0)
        self.entries: list[ScalarData] = []  # all but the prescribed values that are not random
        self.fixed = np.zeros(space.size, bool)
        self.values = np.zeros(space.size)  # the mean of the prescribed values
        self.noisy = np.zeros(space.size, bool)  # where they are random
        self.held = np.zeros((space.components, space.mesh.facets.shape[1]), bool)  # facets with such values
        self._points = Patches(  # those that have loads, as patches without extent
            space.geometry, np.zeros(0, int), np.zeros((0, space.dim)), np.zeros((0, 0, space.dim))
        )
        self._pieces: dict[tuple[object, bool, bytes], Pieces] = {}

    def fix(self, name: str, conditions: Conditions) -> None:
        """Prescribe values on parts. Where parts meet or overlap, the smaller one holds."""
        mesh = self.space.mesh
        surfaces = {part: facets_of(mesh, part) for part in conditions if spans_facets(mesh, part)}
        for part in sorted(conditions, key=lambda part: len(surfaces.get(part, ()))):
            label, fixed, held = f"{name}[{part!r}]", self.fixed.copy(), self.held.copy()
            if part in surfaces:
                for entry in self._on_facets(label, Action.ESSENTIAL, surfaces[part], conditions[part]):
                    self._fix_facets(
                        replace(entry, where=entry.where[~held[entry.component, entry.where]]), fixed
                    )
            # A node set may also hold vertices on none of its facets.
            lone = np.setdiff1d(vertices_of(mesh, part), mesh.facets[:, surfaces.get(part, [])])
            for entry in self._scalars(label, Action.ESSENTIAL, lone, conditions[part]) if len(lone) else ():
                if isinstance(entry.value, Channel):
                    raise InputError(
                        f"{label} is random, which needs a part made of facets, not single nodes"
                    )
                self._fix_nodes(entry, lone, np.zeros_like(lone), fixed)

    def load(self, name: str, conditions: Conditions, test: Test | None = None) -> None:
        """Add loads per unit area. Call `fix` first: where values are prescribed, a plain load is dropped."""
        for part, datum in conditions.items():
            label = f"{name}[{part!r}]"
            entries = self._on_facets(label, Action.NATURAL, facets_of(self.space.mesh, part), datum, test)
            self.entries += entries if test else self._where_free(label, entries)

    def press(self, name: str, conditions: Conditions) -> None:
        """Add the loads −p·n of pressures p on parts of the boundary."""
        mesh = self.space.mesh
        for part, datum in conditions.items():
            label = f"{name}[{part!r}]"
            facets = facets_of(mesh, part)
            entries = [
                ScalarData(label, Action.NATURAL, facets[at], _values(label, value, 1)[0], c, inward=True)
                for at, value in by_region(mesh, label, datum, mesh.f2t[0, facets])
                for c in range(self.space.components)
            ]
            self.entries += self._where_free(label, entries)

    def _where_free(self, name: str, entries: list[ScalarData]) -> list[ScalarData]:
        free = [replace(x, where=x.where[~self.held[x.component, x.where]]) for x in entries]
        if entries and not any(len(entry.where) for entry in free):
            raise InputError(f"{name} would do nothing: the values on all of that part are fixed")
        return [entry for entry in free if len(entry.where)]

    def free_facets(self, name: str, part: Part) -> Array:
        """The facets of a part on which some component is not fixed."""
        facets = facets_of(self.space.mesh, part)
        if self.held[:, facets].all():
            raise InputError(f"{name} would do nothing: the values on all of that part are fixed")
        return facets[~self.held[:, facets].all(axis=0)]

    def ambient(self, name: str, facets: Array, datum: object) -> list[ScalarData]:
        """Add the value that a Robin side draws the unknown towards, and return its entries."""
        entries = self._on_facets(name, Action.AMBIENT, facets, datum)
        self.entries += entries
        return entries

    def at_points(self, name: str, loads: PointLoads) -> None:
        """Add the loads at points, all in one call."""
        if not loads:
            return
        space, labels = self.space, [f"{name}[{row}]" for row in range(len(loads))]
        cells, reference = located(labels, space, np.array([point for point, _ in loads], float))
        self._points = Patches(space.geometry, cells, reference, np.zeros((len(cells), 0, space.dim)))
        for row, (label, (_, datum)) in enumerate(zip(labels, loads, strict=True)):
            for _, value in by_region(space.mesh, label, datum, cells[[row]]):
                self.entries += self._scalars(label, Action.POINT, np.array([row]), value)

    def source(self, name: str, datum: object, factor: float = 1.0) -> None:
        """Add a load per unit volume, times a factor. Regions that a dict leaves out have none."""
        mesh = self.space.mesh
        parts = [(np.arange(mesh.t.shape[1]), datum)]
        if isinstance(datum, dict):
            parts = [(cells_of(mesh, region), value) for region, value in datum.items()]
        test = None if factor == 1 else lambda rule: factor * self.space.values(rule.reference)
        for cells, value in parts:
            self.entries += self._scalars(name, Action.VOLUME, cells, value, test)

    def _scalars(
        self, name: str, action: Action, where: Array, datum: object, test: Test | None = None
    ) -> list[ScalarData]:
        values = _values(name, on_mesh(self.space.mesh, name, datum), self.space.components)
        if isinstance(datum, Polar):
            return [ScalarData(name, action, where, values[p], c, p, test) for p in (0, 1) for c in (0, 1)]
        return [
            ScalarData(name, action, where, x, c, None, test) for c, x in enumerate(values) if x is not None
        ]

    def _on_facets(
        self, name: str, action: Action, facets: Array, datum: object, test: Test | None = None
    ) -> list[ScalarData]:
        parts = by_region(self.space.mesh, name, datum, self.space.mesh.f2t[0, facets])
        return [
            entry for at, value in parts for entry in self._scalars(name, action, facets[at], value, test)
        ]

    def _fix_facets(self, entry: ScalarData, taken: Array) -> None:
        if len(entry.where):
            self.held[entry.component, entry.where] = True
            patches = self.patches(Action.ESSENTIAL, entry.where)
            on_patches = self.space.nodes_on(patches)
            nodes, first = np.unique(on_patches, return_index=True)
            self._fix_nodes(entry, nodes, patches.cells[first // on_patches.shape[1]], taken)
            if isinstance(entry.value, Channel):
                self.entries.append(entry)

    def _fix_nodes(self, entry: ScalarData, nodes: Array, cells: Array, taken: Array) -> None:
        """Interpolate the mean. The random part is projected later, as white noise has no values."""
        dofs = nodes * self.space.components + entry.component
        points = self.space.positions[nodes]
        mean = (self._mean(entry, cells, points) * entry.share(points))[~taken[dofs]]
        dofs = dofs[~taken[dofs]]
        self.values[dofs] = mean + (self.values[dofs] if entry.polar == 1 else 0)  # tangential joins radial
        self.fixed[dofs] = True
        self.noisy[dofs] |= isinstance(entry.value, Channel)

    def _mean(self, entry: ScalarData, cells: Array, points: Array) -> Array:
        if isinstance(entry.value, Channel):
            mesh, input = self.space.mesh, entry.value.input
            return pointwise(mesh, entry.name, input, cells, points, lambda part, x: part.mean_at(x))
        return checks.values_at(entry.name, entry.value, points)

    def mean_on(self, entry: ScalarData, rule: Rule) -> Array:
        """The mean of an entry at the points of a rule, as (patches, q)."""
        mean = self._mean(entry, np.repeat(rule.cells, rule.weights.shape[1]), rule.flat)
        return (mean * entry.shares(rule)).reshape(rule.weights.shape)

    def patches(self, action: Action, where: Array) -> Patches:
        if action == Action.POINT:
            return self._points.take(where)
        return (cell_patches if action == Action.VOLUME else facet_patches)(self.space.geometry, where)

    def rules(self, entry: ScalarData, where: Array, degree: int) -> list[tuple[Array, Rule]]:
        """The rules for an entry's datum on cells or facets, each after its patches' positions in `where`.

        There is one, unless the datum has features that are narrower than the patches.
        """
        patches = self.patches(entry.action, where)
        if FORMAT_1.get() or not (patches.dim and any(functions_in(entry.value))):
            return [(np.arange(len(where)), patches.rule(degree))]
        datum = entry.value.input if isinstance(entry.value, Channel) else entry.name
        key = datum, patches.whole_cells, where.tobytes()
        if key not in self._pieces:
            self._pieces[key] = self._subdivided(entry, patches)
        return self._pieces[key].rules(degree)

    def _subdivided(self, entry: ScalarData, patches: Patches) -> Pieces:
        """The pieces that follow a random datum, or all the components of a deterministic one."""
        alike = [x for x in self.entries if x.name == entry.name and np.array_equal(x.where, entry.where)]
        functions = [x.value for x in alike if callable(x.value)]

        def profile(cells: Array, points: Array) -> Array:
            if isinstance(entry.value, Channel):
                return pointwise(self.space.mesh, entry.name, entry.value.input, cells, points, strengths)
            return np.column_stack([checks.values_at(entry.name, x, points) for x in functions])

        require_covered(entry.value, patches)
        survey = search(profile, patches)
        pieces = subdivide(profile, survey, self.degree + 1)
        if not survey.values.any() and np.all(pieces.sizes == 1):
            warn(
                f"{entry.name} is zero at all of {survey.values[0].size:,} points. If it acts between them, "
                "refine the mesh there and give it by region; if it is meant to vanish, write 0.0"
            )
        return pieces

    def masses(self) -> Iterator[tuple[ScalarData, Array, Rule, Array]]:
        """The mean loads: an entry, some of its patches, a rule on those, and the load at its points."""
        space = self.space
        for entry in self.entries:
            if not entry.is_load or entry.value == 0:
                continue
            constant = isinstance(entry.value, float) and entry.polar is None and space.geometry.affine
            for at, rule in self.rules(entry, entry.where, space.order if constant else self.degree + 1):
                yield entry, entry.where[at], rule, rule.weights * self.mean_on(entry, rule)

    @cached_property
    def _mean_loads(self) -> tuple[Array, Array]:
        space = self.space
        loads, totals = np.zeros((space.nodes, space.components)), np.zeros(self.held.shape)
        for entry, where, rule, masses in self.masses():
            loads[:, entry.component] += entry.tests(space, rule).T @ masses.ravel()
            if entry.action == Action.NATURAL:
                np.add.at(totals[entry.component], where, masses.sum(axis=1))
        return loads.ravel(), totals

    @property
    def loads(self) -> Array:
        """The mean load vector, without what ambient values draw in."""
        return self._mean_loads[0]

    @property
    def facet_totals(self) -> Array:
        """The mean load on each facet, as (components, facets)."""
        return self._mean_loads[1]

    @cached_property
    def random(self) -> dict[RandomInput, list[ScalarData]]:
        """The entries in which each random input stands."""
        entries = defaultdict(list)
        for entry in self.entries:
            if isinstance(entry.value, Channel):
                entries[entry.value.input].append(entry)
        return dict(entries)

    @property
    def white(self) -> list[tuple[WhiteInput, ScalarData]]:
        """The entries that are a white noise, each after its input."""
        return [(x, entry) for x, own in self.random.items() if isinstance(x, WhiteInput) for entry in own]

    def has_white(self, action: Action) -> bool:
        """Whether a Gaussian white noise acts in that way."""
        return any(input.is_gaussian and entry.action == action for input, entry in self.white)

    def random_entries(self, action: Action) -> list[ScalarData]:
        """The random entries that act in that way."""
        return [x for x in self.entries if x.action == action and isinstance(x.value, Channel)]

    @cached_property
    def surface_loads(self) -> list[ScalarData]:
        """The random loads on facets."""
        return self.random_entries(Action.NATURAL)

    @property
    def point_loads(self) -> list[ScalarData]:
        """The loads at points, unless they are zero."""
        return [x for x in self.entries if x.action == Action.POINT and x.value != 0]

    @cached_property
    def totalled(self) -> list[ScalarData]:
        """The entries that have a total in a data vector, in its order."""
        return self.surface_loads + self.random_entries(Action.POINT)

    @cached_property
    def ambient_nodes(self) -> dict[ScalarData, tuple[Array, slice]]:
        """The nodes of each random ambient value, and their place in a data vector's block of those."""
        entries = self.random_entries(Action.AMBIENT)
        nodes = [np.unique(self.space.nodes_on(self.patches(x.action, x.where))) for x in entries]
        places = consecutive([len(own) for own in nodes])
        return dict(zip(entries, zip(nodes, places, strict=True), strict=True))

    @cached_property
    def rows(self) -> DataVector:
        """The row of each entry in this problem's stacked data vectors."""
        ambient = sum(len(nodes) for nodes, _ in self.ambient_nodes.values())
        return DataVector.positions(self.space.size, len(self.totalled), ambient)

    def rows_of(self, entry: ScalarData, nodes: Array) -> Array:
        """The rows that take a random entry's moments at some of its nodes."""
        if entry.action == Action.AMBIENT:
            own, at = self.ambient_nodes[entry]
            return self.rows.ambient[at][np.searchsorted(own, nodes)]
        block = self.rows.volume if entry.action == Action.POINT else self.rows[entry.action]
        return block[nodes * self.space.components + entry.component]

    def restriction(self, coarse: "Data", interpolation: Sparse) -> Sparse:
        """The map of stacked data vectors to those on a coarser mesh, given the interpolation on nodes."""
        nodal = sp.csr_array(interpolation.T)
        pairs = zip(coarse.ambient_nodes.values(), self.ambient_nodes.values(), strict=True)
        ambient = [nodal[rows][:, columns] for (rows, _), (columns, _) in pairs]
        blocks = [*[self.space.for_components(nodal)] * 3, sp.eye_array(len(self.totalled)), *ambient]
        return sp.csr_array(sp.block_diag(blocks))

    def trace(self, linear: bool = False) -> tuple[Sparse, Sparse]:
        """The functions that random values are projected on, as columns, and their mass matrix there.

        They are the shape functions of the nodes with such values, or with `linear` those of first order.
        """
        space = self.space
        matrix = sp.csr_array((space.size, space.size))
        for component, unit in enumerate(np.eye(space.components)):
            parts = [
                x.where for x in self.entries if (x.action, x.component) == (Action.ESSENTIAL, component)
            ]
            if parts:
                rule = self.patches(Action.ESSENTIAL, np.unique(np.concatenate(parts))).rule(self.degree)
                values = space.at_rule(rule)
                matrix = matrix + sp.kron(values.T @ (values * rule.weights.reshape(-1, 1)), np.diag(unit))
        functions, own = (
            space.from_vertices() if linear else (sp.eye_array(space.size), np.arange(space.size))
        )
        functions = sp.csr_array(sp.diags_array(self.noisy * 1.0) @ functions)[:, self.noisy[own]]
        return functions, sp.csr_array(functions.T @ matrix @ functions)
