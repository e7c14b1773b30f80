"""Sources and boundary data: their mean, and the loads that their random part makes.

The random part enters as a *data vector* of three blocks, each of the size of the space: the loads
from the cells, the loads from facets, and the moments ∫ g·φ of prescribed values. After them comes the
total of each random load on facets, which is its flux.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.regions import by_region, pointwise
from sgfem.fem.space import Space
from sgfem.fields.affine import AffineField
from sgfem.fields.gaussian import GaussianField, WhiteNoise
from sgfem.fields.inputs import Channel, Polar, RandomInput, components_of
from sgfem.fields.levy import LevyNoise
from sgfem.fields.lognormal import LognormalField
from sgfem.mesh.parts import cells_of, facets_of, spans_facets, vertices_of
from sgfem.mesh.quadrature import Patches, Rule, cell_patches, facet_patches, joined

VOLUME, NATURAL, ESSENTIAL = range(3)
_DATA = WhiteNoise, GaussianField, LevyNoise, LognormalField, AffineField

# What data are tested against, if not the shape functions: local functions (patches, q, k) on a rule.
Test = Callable[[Rule], Array]


@dataclass(frozen=True, eq=False)
class Use:
    """One scalar entry of a datum, acting on one component of the unknown on some cells or facets."""

    name: str
    block: int
    where: Array
    entry: Any  # a number, a function or a Channel
    component: int
    polar: int | None = None  # 0 if the entry is radial, 1 if tangential
    test: Test | None = None

    def share(self, points: Array) -> Array | float:
        """How much of the entry falls on this component."""
        if self.polar is None:
            return 1.0
        angle = np.arctan2(points[:, 1], points[:, 0]) + np.pi / 2 * (self.polar - self.component)
        return np.cos(angle)


def _uses(name: str, block: int, where: Array, datum: Any, count: int, test: Test | None = None) -> list[Use]:
    entries = components_of(name, datum, count)
    for entry in entries:
        if isinstance(entry, Channel) and not isinstance(entry.input, _DATA):
            raise InputError(f"{name} cannot be a {type(entry.input).__name__}, which is a coefficient")
    if isinstance(datum, Polar):
        return [Use(name, block, where, entries[p], c, p, test) for p in (0, 1) for c in (0, 1)]
    return [Use(name, block, where, e, c, None, test) for c, e in enumerate(entries) if e is not None]


def _mean_of(name: str, entry: Any, points: Array) -> Array:
    match entry:
        case WhiteNoise() | LevyNoise():
            return np.zeros(len(points))
        case GaussianField():
            return checks.values_at(f"the mean of {name}", entry.mean, points)
        case LognormalField():
            return entry.mean(points)
        case AffineField():
            return entry.average(points)
    return checks.values_at(name, entry, points)


class Data:
    """The data of one problem. An equation calls `source`, `load` and `fix`; methods read the rest."""

    def __init__(self, space: Space, quadrature: int | None) -> None:
        self.space = space
        self.degree = max(2 * space.order, quadrature or 0)
        self.uses: list[Use] = []
        self.fixed = np.zeros(space.size, bool)
        self.values = np.zeros(space.size)  # the mean of the prescribed values
        self.noisy = np.zeros(space.size, bool)  # where they are random
        self.held = np.zeros((space.components, space.mesh.facets.shape[1]), bool)  # facets with such values

    def patches(self, block: int, where: Array) -> Patches:
        return (cell_patches if block == VOLUME else facet_patches)(self.space.geometry, where)

    def source(self, name: str, datum: Any, factor: float = 1.0) -> None:
        """A load per unit volume. Regions that a dict leaves out have none."""
        mesh = self.space.mesh
        parts = [(np.arange(mesh.t.shape[1]), datum)]
        if isinstance(datum, dict):
            parts = [(cells_of(mesh, region), value) for region, value in datum.items()]
        test = None if factor == 1 else lambda rule: factor * self.space.values(rule.reference)
        for cells, value in parts:
            self.uses += _uses(name, VOLUME, cells, value, self.space.components, test)

    def _on_facets(
        self, name: str, block: int, facets: Array, datum: Any, test: Test | None = None
    ) -> list[Use]:
        mesh = self.space.mesh
        parts = by_region(mesh, name, datum, mesh.f2t[0, facets])
        return [
            use
            for at, value in parts
            for use in _uses(name, block, facets[at], value, self.space.components, test)
        ]

    def load(self, name: str, conditions: dict[Any, Any], test: Test | None = None) -> None:
        """Loads per unit area. Call `fix` first: where values are prescribed, a plain load has no effect."""
        for part, datum in conditions.items():
            facets = facets_of(self.space.mesh, part)
            uses = self._on_facets(f"{name}[{part!r}]", NATURAL, facets, datum, test)
            if test is None:
                loose = [use.where[~self.held[use.component, use.where]] for use in uses]
                if uses and not any(map(len, loose)):
                    raise InputError(
                        f"{name}[{part!r}] would do nothing: the values on all of that part are fixed"
                    )
                uses = [replace(use, where=at) for use, at in zip(uses, loose, strict=True)]
            self.uses += [use for use in uses if len(use.where)]

    def fix(self, name: str, conditions: dict[Any, Any]) -> None:
        """Prescribed values. Where parts meet or overlap, the smaller one holds."""
        mesh = self.space.mesh
        surfaces = {part: facets_of(mesh, part) for part in conditions if spans_facets(mesh, part)}
        for part in sorted(conditions, key=lambda part: len(surfaces.get(part, ()))):
            label, fixed, held = f"{name}[{part!r}]", self.fixed.copy(), self.held.copy()
            if part in surfaces:
                for use in self._on_facets(label, ESSENTIAL, surfaces[part], conditions[part]):
                    self._fix_facets(replace(use, where=use.where[~held[use.component, use.where]]), fixed)
            # A node set may also hold vertices on none of its facets.
            lone = np.setdiff1d(vertices_of(mesh, part), mesh.facets[:, surfaces.get(part, [])])
            for use in (
                _uses(label, ESSENTIAL, lone, conditions[part], self.space.components) if len(lone) else ()
            ):
                if isinstance(use.entry, Channel):
                    raise InputError(
                        f"{label} is random, which needs a part made of facets, not single nodes"
                    )
                self._fix_nodes(use, use.where, np.zeros_like(use.where), fixed)

    def _fix_facets(self, use: Use, taken: Array) -> None:
        if len(use.where):
            self.held[use.component, use.where] = True
            patches = self.patches(ESSENTIAL, use.where)
            on_patches = self.space.nodes_on(patches)
            nodes, first = np.unique(on_patches, return_index=True)
            self._fix_nodes(use, nodes, patches.cells[first // on_patches.shape[1]], taken)
            if isinstance(use.entry, Channel):
                self.uses.append(use)

    def _fix_nodes(self, use: Use, nodes: Array, cells: Array, taken: Array) -> None:
        """The mean is interpolated. The random part is projected later, as white noise has no values."""
        dofs = nodes * self.space.components + use.component
        mean = self._mean(use, cells, self.space.positions[nodes])[~taken[dofs]]
        dofs = dofs[~taken[dofs]]
        self.values[dofs] = mean + (self.values[dofs] if use.polar == 1 else 0)  # tangential joins radial
        self.fixed[dofs] = True
        self.noisy[dofs] |= isinstance(use.entry, Channel)

    def _mean(self, use: Use, cells: Array, points: Array) -> Array:
        entry = use.entry.input if isinstance(use.entry, Channel) else use.entry
        mean = pointwise(
            self.space.mesh, use.name, entry, cells, points, lambda e, x: _mean_of(use.name, e, x)
        )
        return mean * use.share(points)

    def _tests(self, use: Use, rule: Rule) -> sp.csr_array:
        return self.space.at_rule(rule, use.test(rule) if use.test else None)

    @cached_property
    def _mean_loads(self) -> tuple[Array, Array]:
        space = self.space
        loads, totals = np.zeros((space.nodes, space.components)), np.zeros(self.held.shape)
        for use in self.uses:
            constant = isinstance(use.entry, float)
            if use.block == ESSENTIAL or (constant and use.entry == 0):
                continue
            simple = constant and use.polar is None and space.geometry.affine
            rule = self.patches(use.block, use.where).rule(space.order if simple else self.degree + 1)
            q = rule.weights.shape[1]
            masses = rule.weights.ravel() * self._mean(use, np.repeat(rule.cells, q), rule.flat)
            loads[:, use.component] += self._tests(use, rule).T @ masses
            if use.block == NATURAL:
                totals[use.component, use.where] += masses.reshape(-1, q).sum(axis=1)
        return loads.ravel(), totals

    @property
    def loads(self) -> Array:
        """The mean load vector."""
        return self._mean_loads[0]

    @property
    def facet_totals(self) -> Array:
        """The mean load on each facet, as (components, facets)."""
        return self._mean_loads[1]

    @cached_property
    def random(self) -> dict[RandomInput, list[Use]]:
        uses = defaultdict(list)
        for use in self.uses:
            if isinstance(use.entry, Channel):
                uses[use.entry.input].append(use)
        return dict(uses)

    @property
    def random_loads(self) -> bool:
        return any(use.block != ESSENTIAL for uses in self.random.values() for use in uses)

    @cached_property
    def surface_loads(self) -> list[Use]:
        """The random loads on facets."""
        return [use for use in self.uses if use.block == NATURAL and isinstance(use.entry, Channel)]

    @property
    def length(self) -> int:
        """Of a data vector."""
        return 3 * self.space.size + len(self.surface_loads)

    def trace(self, linear: bool = False) -> tuple[sp.csr_array, sp.csr_array]:
        """The functions that random values are projected on, as columns, and their mass matrix there.

        They are the shape functions of the nodes with such values, or with `linear` those of first order.
        """
        space = self.space
        matrix = sp.csr_array((space.size, space.size))
        for component, unit in enumerate(np.eye(space.components)):
            parts = [use.where for use in self.uses if (use.block, use.component) == (ESSENTIAL, component)]
            if parts:
                rule = self.patches(ESSENTIAL, np.unique(np.concatenate(parts))).rule(self.degree)
                values = space.at_rule(rule)
                matrix = matrix + sp.kron(values.T @ (values * rule.weights.reshape(-1, 1)), np.diag(unit))
        functions, own = (
            space.from_vertices() if linear else (sp.eye_array(space.size), np.arange(space.size))
        )
        functions = sp.csr_array(sp.diags_array(self.noisy * 1.0) @ functions)[:, self.noisy[own]]
        return functions, sp.csr_array(functions.T @ matrix @ functions)

    def placement(self, input: RandomInput, degree: int | None = None) -> "Placement":
        """Where a random input acts, and how its values there become a data vector."""
        space, uses = self.space, self.random[input]
        rules: list[Rule] = []
        entries = defaultdict(list)
        for blocks in ((VOLUME,), (NATURAL, ESSENTIAL)):
            if not (chosen := [use for use in uses if use.block in blocks]):
                continue
            where = np.unique(np.concatenate([use.where for use in chosen]))
            rule = self.patches(blocks[0], where).rule(degree or self.degree)
            first = sum(earlier.weights.size for earlier in rules)
            for use in chosen:
                inside = np.repeat(np.isin(where, use.where), rule.weights.shape[1]) * use.share(rule.flat)
                tests = sp.coo_array(self._tests(use, rule) * inside[:, None])
                rows = use.block * space.size + tests.col.astype(int) * space.components + use.component
                entries[use.entry.index].append((tests.data, rows, first + tests.row))
                if use.block == NATURAL:
                    total = np.full(len(inside), 3 * space.size + self.surface_loads.index(use))
                    entries[use.entry.index].append((inside, total, first + np.arange(len(inside))))
            rules.append(rule)
        shape = self.length, sum(rule.weights.size for rule in rules)
        maps = {}
        for channel, parts in entries.items():
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            maps[channel] = sp.csr_array((values, (rows, columns)), shape=shape)
            maps[channel].eliminate_zeros()
        return Placement(rules, maps)


@dataclass(frozen=True, eq=False)
class Placement:
    """For each channel of an input, the data vector of a unit mass at each quadrature point, as columns."""

    rules: list[Rule]
    maps: dict[int, sp.csr_array]

    @property
    def support(self) -> Patches:
        return joined([rule.patches for rule in self.rules])

    @cached_property
    def points(self) -> Array:
        return np.vstack([rule.flat for rule in self.rules])

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([rule.weights.ravel() for rule in self.rules])

    @cached_property
    def cells(self) -> Array:
        return np.concatenate([np.repeat(rule.cells, rule.weights.shape[1]) for rule in self.rules])
