"""Which cells the change of a quantity from one level to the next comes from.

For a quantity with the adjoint solution z that change is a(δu, δz), where δ is the difference between the
levels. A cell's indicator is the bound ‖δu‖·‖δz‖ of its share, in the energy norm, averaged over the samples.
"""

from collections.abc import Iterator, Sequence
from enum import Enum
from functools import cached_property
from itertools import pairwise

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.fem.model import Model
from sgfem.fem.operator import Coefficients
from sgfem.linalg.lanes import LANES
from sgfem.mesh.descent import ancestors_in
from sgfem.mesh.quadrature import cell_patches
from sgfem.methods.adaptivity.levels import Ladder, Level, Solved
from sgfem.methods.adaptivity.readings import Watcher
from sgfem.outputs.base import Functional


class Moment(Enum):
    """A statistic of the whole field."""

    MEAN = "mean"
    STD = "std"


Quantity = Moment | str  # or the name of an output, for its mean


def volumes(level: Level) -> Array:
    """Each cell's share of the mesh."""
    sizes = cell_patches(level.model.space.geometry).rule(1).weights[:, 0]
    return sizes / sizes.sum()


def _energies(model: Model, G: Coefficients, x: Array) -> Array:
    """The energy norm of columns of unknowns in each cell, as (cells, columns)."""
    columns, squares = x.shape[1], np.zeros((model.space.mesh.nelements, x.shape[1]))
    x = x.reshape(model.data.space.size, -1)  # the parts of a complex unknown become columns
    for term in model.operator.terms:
        count, q, s, k = term.B.shape
        local = np.empty((count, columns))
        for at in chunks(count, max(q * s, k) * x.shape[1], 2**18):
            strains = (term.B[at].reshape(-1, q * s, k) @ x[term.dofs[at]]).reshape(-1, q, s, x.shape[1])
            if term.G is not None:  # it need not be definite
                diagonal = np.broadcast_to(np.abs(np.einsum("pqss->pqs", term.G)), (count, q, s))
                strains *= np.sqrt(diagonal[at, :, :, None])
            density = np.einsum("pqsl,pqsl->pql", strains, strains)
            if term in G and G[term].shape[1] == 1:
                density *= G[term].reshape(count, q, -1)[at, :, :columns]
            local[at] = density.reshape(len(density), -1, columns).sum(axis=1)
        if term.rule.patches.whole_cells:
            squares[term.rule.cells] += local
        else:
            np.add.at(squares, term.rule.cells, local)
    return np.sqrt(squares)


class Indicators:
    """The indicators of one batch of samples, for the steps of a ladder from the level `base` on."""

    def __init__(self, ladder: Ladder, solved: Sequence[Solved], base: int = 0) -> None:
        self.ladder, self.base, self.levels, self.solved = ladder, base, ladder.levels[base:], solved[base:]
        self._random_operator = bool(self.levels[0].model.operator.random) and not ladder.frozen

    def _differences(self, columns: Sequence[Array]) -> list[Array]:
        steps = zip(self.ladder.prolongations[self.base :], pairwise(columns), strict=True)
        return [fine - prolongation @ coarse for prolongation, (coarse, fine) in steps]

    def _norms(self, differences: Sequence[Array]) -> list[Array]:
        steps = zip(self.levels[1:], self.solved[1:], differences, strict=True)
        return [_energies(level.model, own.G, x) for level, own, x in steps]

    @cached_property
    def _changes(self) -> list[Array]:
        return self._differences([own.batch.unknowns for own in self.solved])

    @cached_property
    def _of_samples(self) -> list[Array]:
        return self._norms(self._changes)

    @cached_property
    def _of_mean(self) -> list[Array]:
        """What counts for a linear quantity. Without a random operator, random data have no say in it."""
        if self._random_operator:
            return self._of_samples
        return self._norms([x.mean(axis=1, keepdims=True) for x in self._changes])

    def _adjoint(self, place: int, loads: Array, on_forces: Array | None = None) -> Array:
        """The adjoint solutions on a level, for one column of loads or one for each sample."""
        system = self.levels[place].model.system
        if system.complex:
            loads = loads[::2] - 1j * loads[1::2]
        if self._random_operator:
            loads = np.broadcast_to(loads, (len(loads), LANES))
        values = np.zeros(loads.shape)
        if on_forces is not None:
            values[system.fixed] = -system.turned(on_forces[:, None])[system.fixed]
        return self.solved[place].solve(np.array(loads), values)

    def _products(self, primal: Sequence[Array], adjoints: Sequence[Array]) -> list[Array]:
        duals = self._norms(self._differences(adjoints))
        return [np.mean(u * z, axis=1) for u, z in zip(primal, duals, strict=True)]

    def _of_field(self, moment: Moment) -> list[Array]:
        """The adjoint of a norm is loaded with the change itself."""
        change = self.ladder.on_finest(self.base + 1, self._changes[0])
        mean = change.mean(axis=1, keepdims=True)
        loads = self.levels[-1].mass @ (mean if moment is Moment.MEAN else change - mean)
        places = range(len(self.levels))
        adjoints = [self._adjoint(x, self.ladder.from_finest(self.base + x, loads)) for x in places]
        return self._products(self._of_mean if moment is Moment.MEAN else self._of_samples, adjoints)

    def _of_functional(self, row: int, outputs: Sequence[Functional]) -> list[Array]:
        adjoints = [self._adjoint(at, x.on_solution[:, None], x.on_forces) for at, x in enumerate(outputs)]
        products = self._products(self._of_mean, adjoints)
        # What the bound does not cover comes from the quadrature or the geometry, and may be from anywhere.
        changes = np.abs(np.diff([own.batch.outputs[row].mean() for own in self.solved]))
        steps = zip(products, changes, self.levels[1:], strict=True)
        return [
            x + (change - x.sum()) * volumes(level) if change > x.sum() else x for x, change, level in steps
        ]

    def _hot_spots(self, watchers: Sequence[Watcher]) -> Iterator[Array]:
        """Where the stress is largest in each sample, and where it has grown most: it may overtake there."""
        (coarse, fine), (before, after) = self.levels[-2:], watchers[-2:]
        if before.scan is not None and after.scan is not None:
            peaks = np.zeros(coarse.mesh.nelements)
            np.maximum.at(peaks, before.scan.cells, np.mean(before.stresses, axis=0))
            parents = ancestors_in(coarse.mesh, fine.mesh)[after.scan.cells]
            growth = np.where(peaks[parents] > 0, np.mean(after.stresses, axis=0) - peaks[parents], -np.inf)
            at = np.unique([*np.argmax(after.stresses, axis=1), growth.argmax()])
            yield fine.model.space.geometry.points(after.scan.cells[at], after.scan.reference[at, None])[:, 0]

    def _of_function(self, watchers: Sequence[Watcher]) -> list[Array]:
        """The adjoint of a random sum of what is read. One that reads no points counts as the energy."""
        dim, u = self.levels[0].model.space.dim, self.solved[-1].batch.unknowns
        asked = [
            watchers[-1].points(False, dim),
            np.vstack([watchers[-1].points(True, dim), *self._hot_spots(watchers)]),
        ]
        if not any(map(len, asked)):
            return [np.mean(x**2, axis=1) for x in self._of_samples]
        loads = [np.zeros((level.model.space.size, LANES)) for level in self.levels]
        rng = np.random.default_rng(0)
        for derivative, points in ((bool(x), own) for x, own in enumerate(asked) if len(own)):
            views = [x.model.view.gradient() if derivative else x.model.view for x in self.levels]
            probes = [view.in_cells(*view.space.locator.find(points, nearest=True)).matrix for view in views]
            weights = rng.standard_normal((probes[-1].shape[0], LANES)) / (
                np.abs(probes[-1] @ u).max() or 1.0
            )
            loads = [own + probe.T @ weights for own, probe in zip(loads, probes, strict=True)]
        return self._products(self._of_samples, [self._adjoint(at, x) for at, x in enumerate(loads)])

    def of(self, quantity: Quantity) -> list[Array]:
        """For each step, the indicators in the cells of its finer mesh. Only their ratios have a meaning."""
        if isinstance(quantity, Moment):
            return self._of_field(quantity)
        parts = []
        for row in self.levels[0].rows(quantity):
            outputs = [list(level.outputs.values())[row] for level in self.levels]
            watchers = [x for x in outputs if isinstance(x, Watcher)]
            linear = [x for x in outputs if isinstance(x, Functional)]
            parts.append(self._of_function(watchers) if watchers else self._of_functional(row, linear))
        return [np.sum(step, axis=0) for step in zip(*parts, strict=True)]

    def in_base_cells(self, quantity: Quantity) -> Array:
        """The same, added up in the cells of the base level, as (steps, cells)."""
        mesh, steps = self.levels[0].mesh, zip(self.levels[1:], self.of(quantity), strict=True)
        return np.array([np.bincount(ancestors_in(mesh, level.mesh), x) for level, x in steps])
