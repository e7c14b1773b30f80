"""Boxes that cover a line, plane, circle or sphere, and are halved until a product rule serves on each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree
from scipy.special import eval_legendre, roots_jacobi

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks

Rule = tuple[Array, Array]  # nodes and weights

INNERMOST, OUTERMOST = -24, 50  # a flat boundary is covered by shells between these powers of 2
ORDER = {1: 16, 2: 12}  # the nodes along an edge of a cell, by the dimension of the boundary
_ROUNDING = 32 * np.finfo(float).eps
_INSET = 2.0**-43  # keeps nodes off the edges, so that a jump exactly there does no harm


@cache
def lobatto(order: int) -> Rule:
    """Return Lobatto's rule on [0, 1]. Unlike Gauss's, it leaves no gap at the ends where a jump can hide."""
    x = np.r_[-1, roots_jacobi(order - 2, 1, 1)[0], 1]
    return (1 + x * (1 - _INSET)) / 2, 1 / (order * (order - 1) * eval_legendre(order - 1, x) ** 2)


def tensor(*rules: Rule) -> Rule:
    """Return the product of a rule for each axis, with the nodes as (n, axes)."""
    nodes, weights = (np.array(list(product(*values))) for values in zip(*rules, strict=True))
    return nodes, weights.prod(axis=1)


@cache
def _product_lobatto(*orders: int) -> Rule:
    return tensor(*map(lobatto, orders))


@cache
def _highest_degrees(order: int) -> Array:
    """The matrix from values at Lobatto's nodes to the last two coefficients of their Legendre series."""
    return np.linalg.inv(legvander(2 * lobatto(order)[0] - 1, order - 1))[-2:]


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes with the corners `lower` and the edges `size`, each (cells, dimension of the boundary).

    With no `radius` they lie on the flat boundary itself. Otherwise each lies on a `face` of the square or
    cube [−1, 1]^n, which is projected on the circle or sphere.
    """

    radius: float | None
    face: Array
    lower: Array
    size: Array

    @classmethod
    def round(cls, dim: int, radius: float) -> "Cells":
        """Cover the circle (dim = 1) or the sphere."""
        faces = 2 * (dim + 1)
        whole = cls(radius, np.arange(faces), -np.ones((faces, dim)), np.full((faces, dim), 2.0))
        return whole.halved()

    @classmethod
    def flat(cls, dim: int, first: int = INNERMOST, last: int = OUTERMOST) -> "Cells":
        """Cover the line (dim = 1) or plane out to 2^last, by square shells that double from 2^first on."""
        square = np.array(list(product([-2.0, -1.0, 0.0, 1.0], repeat=dim)))
        core = np.abs(square + 0.5).max(axis=1) < 1
        lower = np.vstack([square[core] * 2.0**first, *(square[~core] * 2.0**j for j in range(first, last))])
        size = 2.0 ** np.r_[np.full(core.sum(), first), np.repeat(np.arange(first, last), (~core).sum())]
        return cls(None, np.zeros(len(lower), int), lower, np.tile(size[:, None], dim))

    @property
    def dim(self) -> int:
        """The dimension of the boundary."""
        return self.lower.shape[1]

    def __len__(self) -> int:
        return len(self.face)

    def __getitem__(self, rows: Array | slice) -> "Cells":
        return Cells(self.radius, self.face[rows], self.lower[rows], self.size[rows])

    def __add__(self, other: "Cells") -> "Cells":
        pairs = (self.face, other.face), (self.lower, other.lower), (self.size, other.size)
        return Cells(self.radius, *(np.concatenate(pair) for pair in pairs))

    def at(self, unit: Array) -> Rule:
        """Map points (k, dim) of the unit box into each cell. Return them, and the Jacobians (cells, k)."""
        x = self.lower[:, None] + self.size[:, None] * unit
        volume = self.size.prod(axis=1)[:, None]
        points = np.zeros((*x.shape[:2], self.dim + 1))
        if self.radius is None:
            points[..., :-1] = x
            return points, np.broadcast_to(volume, x.shape[:2])
        length = np.sqrt(1 + np.einsum("cki,cki->ck", x, x))
        for axis in range(self.dim + 1):
            rows = self.face // 2 == axis
            points[rows] = np.insert(x[rows], axis, 0, axis=2)
            points[rows, :, axis] = 1 - 2 * (self.face[rows, None] % 2)
        jacobians = volume * self.radius**self.dim / length ** (self.dim + 1)
        return points * (self.radius / length)[..., None], jacobians

    def rule(self, order: int) -> Rule:
        """Return the nodes (n, dim + 1) and weights (n,) of Lobatto's rule on all cells, cell by cell.

        The second axis has one node more. Otherwise a jump along a diagonal would pass through the nodes.
        """
        unit, weights = _product_lobatto(*range(order, order + self.dim))
        points, jacobians = self.at(unit)
        return points.reshape(-1, self.dim + 1), (jacobians * weights).ravel()

    @cached_property
    def balls(self) -> tuple[Array, Array, Array]:
        """The centre of each cell, the distance from there to its farthest corner, and roughly its area."""
        points, jacobians = self.at(np.array([[0.5] * self.dim, *product([0.0, 1.0], repeat=self.dim)]))
        return points[:, 0], np.linalg.norm(points - points[:, :1], axis=2).max(axis=1), jacobians[:, 0]

    def halved(self, along: Array | None = None) -> "Cells":
        """Halve each cell along the axes that the mask (cells, dim) marks, or along all. The order stays."""
        cells, along = self, np.ones(self.size.shape, bool) if along is None else along
        for axis in range(self.dim):
            parent = np.repeat(np.arange(len(cells)), 1 + along[:, axis])
            cells, along = cells[parent], along[parent]
            cells.size[along[:, axis], axis] /= 2
            second = np.flatnonzero(np.diff(parent) == 0) + 1
            cells.lower[second, axis] += cells.size[second, axis]
        return cells

    @property
    def _divisible(self) -> Array:
        """A mask (cells, dim) of the edges whose halves the coordinates can still tell apart."""
        magnitude = np.abs(self.lower) if self.radius is None else 1.0
        return np.asarray(self.size > 2 * _ROUNDING * magnitude + 1e-100)

    def graded(self, points: Array, ratio: float) -> "Cells":
        """Halve cells until each is smaller than `ratio` times its distance from the nearest point."""
        tree, done, cells = KDTree(points), self[:0], self
        while len(cells):
            centres, radii, _ = cells.balls
            along = (cells.size > 0.6 * cells.size.max(axis=1, keepdims=True)) & cells._divisible
            near = (radii > ratio * tree.query(centres)[0]) & along.any(axis=1)
            done, cells = done + cells[~near], cells[near].halved(along[near])
        return done

    def searched(self, function: Function, halvings: int) -> "Cells":
        """Halve cells in which a rule on `halvings` times halved ones sees more of the function."""
        done, cells = self[:0], self
        for depth in range(halvings, 0, -1):
            own, finer = cells._moments(function, 0), cells._moments(function, depth)
            hidden = (np.abs(own - finer) > 1e-9 * finer[:, 1:]).any(axis=(1, 2))
            done, cells = done + cells[~hidden], cells[hidden].halved()
            if not len(cells):
                break
        return done + cells

    def _moments(self, function: Function, halvings: int) -> Array:
        """Return the mean and the root mean square over each cell, as (cells, 2, columns)."""
        order, parts = ORDER[self.dim], []
        for rows in chunks(len(self), (order * 2**halvings) ** self.dim, 2**16):
            fine = self[rows]
            for _ in range(halvings):
                fine = fine.halved()
            nodes, weights = fine.rule(order)
            weights = weights.reshape(len(self[rows]), 1, -1)
            values = function(nodes).reshape(len(weights), weights.shape[2], -1)
            weights = weights / weights.sum(axis=2, keepdims=True)
            # Squares underflow in the tail of a bell, and there is nothing to find there.
            parts.append(np.hstack([weights @ values, np.sqrt(weights @ values**2) + 1e-140]))
        return np.concatenate(parts)

    def survey(self, function: Function) -> tuple[Array, Array, Array]:
        """Return a function's middle value (cells, columns), its range, and its roughness (cells, dim).

        The roughness along an axis is the size of the last Legendre coefficients, where it is above rounding.
        """
        order, parts = ORDER[self.dim], []
        for rows in chunks(len(self), order**self.dim, 2**16):
            cells = self[rows]
            nodes, _ = cells.at(_product_lobatto(*[order] * self.dim)[0])
            values = function(nodes.reshape(-1, self.dim + 1)).reshape(len(cells), order**self.dim, -1)
            high, low = values.max(axis=1), values.min(axis=1)
            grid = values.reshape(len(cells), *[order] * self.dim, -1)
            tails = (np.moveaxis(grid, 1 + axis, -1) @ _highest_degrees(order).T for axis in range(self.dim))
            rough = np.stack([np.abs(tail).reshape(len(cells), -1).max(axis=1) for tail in tails], axis=1)
            spread = (high - low).max(axis=1)
            magnitude = np.abs(cells.lower) if self.radius is None else 1.0
            noise = np.maximum(high, -low).max(axis=1)[:, None] + spread[:, None] * magnitude / cells.size
            parts.append(((high + low) / 2, spread, np.where(rough > _ROUNDING * noise, rough, 0.0)))
        middle, spread, rough = (np.concatenate(column) for column in zip(*parts, strict=True))
        return middle, spread, rough * self._divisible

    def resolved(
        self, function: Function, weight: Callable[["Cells"], Array], tolerance: float, more: int
    ) -> "Cells":
        """Halve the cells whose roughness times `weight` is above the tolerance, adding at most `more`.

        The worst come first, each along its rough axes only, so that a straight edge takes few cells.
        """
        cells, errors = self, self.survey(function)[2] * weight(self)[:, None]
        while (worst := errors.max()) > tolerance and (room := len(self) + more - len(cells)) > 0:
            largest = errors.max(axis=1)
            chosen = np.argsort(-largest)[: min(room, (largest > max(tolerance, worst / 16)).sum())]
            halves = cells[chosen].halved(errors[chosen] > largest[chosen, None] / 4)
            kept = np.delete(np.arange(len(cells)), chosen)
            errors = np.vstack([errors[kept], halves.survey(function)[2] * weight(halves)[:, None]])
            cells = cells[kept] + halves
        return cells

    def shifted(self, offset: Array) -> "Cells":
        """Move the cells of a flat boundary along it."""
        return replace(self, lower=self.lower + offset)
