"""The Poisson formula u(p) = ∫ P(p, s)·g(s) ds, by quadrature on the boundary (Sabelfeld 2007, §2).

Every result is computed twice, the second time by a "twin" with fewer nodes and other choices. If the two
differ, there is a warning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import roots_gegenbauer

from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.boundary_function import BoundaryFunction, Integrand
from sgfem.analytic.boundary_data.cells import ORDER, OUTERMOST, Rule
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.chunks import chunks
from sgfem.errors import InputError, warn
from sgfem.fields.covariance.octaves import gauss

ACCEPTED = 1e-5  # the relative difference from the twin above which there is a warning
GRADING = {1: 0.5, 2: 0.75}  # a cell's radius over its distance from a point, by the boundary's dimension
ROUNDING = 1e-14  # of a sum, relative to the sum of its absolute terms

_ON_THE_BOUNDARY = 1e-12  # a depth, in lengths of the data, that coordinates hardly tell from 0
_MOST_POINTS = 256  # that share a rule
_MOST_ADDED = {1: 64, 2: 512}  # cells that points may add to a rule which they share
_MOST_DIRECTIONS = 2**12  # of the rule on a boundary of three or more dimensions
_MOST_DIM = 7  # beyond it, those are too few for any accuracy


def twin_order(order: int) -> int:
    """Return the number of nodes along an edge in the twin of a rule."""
    return order - order // 5


@dataclass(frozen=True, eq=False)
class PoissonFormula:
    """A transfer's quantity at some points, as a linear function of the data.

    A derivative has a kernel of the size 1/depth², which magnifies rounding. Nearer to the boundary than
    `nearest` it is therefore extrapolated, from 1, 2 and 3 `step`s inside. Both are in units of `lengths`,
    the distances over which the data vary near each point.
    """

    transfer: Transfer
    points: Array
    lengths: Array
    nearest: float = 1e-8
    step: float = 1e-5

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "PoissonFormula":
        return replace(self, points=self.points[rows], lengths=self.lengths[rows])

    @cached_property
    def feet(self) -> Array:
        """The nearest points of the boundary."""
        return self.transfer.foot(self.points)

    @cached_property
    def _heights(self) -> Array:
        return np.asarray(np.linalg.norm(self.points - self.feet, axis=1) / self.lengths)

    @cached_property
    def on_boundary(self) -> Array:
        """A mask of the points at which the kernel cannot be used as it is."""
        return self._heights < (self.nearest if self.transfer.differentiates else _ON_THE_BOUNDARY)

    def _stand_ins(self, twin: bool) -> list[tuple[Array, Array]]:
        """Return points inside for those on the boundary, with the weights that extrapolate from them."""
        step = (self.step if self.transfer.differentiates else _ON_THE_BOUNDARY) * (2 if twin else 1)
        feet, lengths, t = (x[self.on_boundary] for x in (self.feet, self.lengths, self._heights / step))
        inward = self.transfer.inward(feet) * (step * lengths)[:, None]
        weights = (t - 2) * (t - 3) / 2, (t - 1) * (3 - t), (t - 1) * (t - 2) / 2
        return [(feet + j * inward, weight) for j, weight in enumerate(weights, start=1)]

    def singularities(self, height: float) -> Array:
        """Return the points towards which cells must shrink.

        Where the quantity is just the data, that is a point at this `height` above the foot.
        """
        points, rim = self.points.copy(), self.on_boundary
        if self.transfer.takes_the_data:
            points[rim] += self.transfer.inward(self.feet[rim]) * (height * self.lengths[rim, None])
        else:
            points[rim] = self._stand_ins(twin=False)[0][0]
        return points

    def kernel(self, nodes: Array, twin: bool) -> Array:
        """Return P as (points, values, data, nodes). Where the quantity is just the data, it is 0."""
        rim = self.on_boundary
        if not rim.any():
            return self.transfer.poisson(self.points, nodes)
        inner = self.transfer.poisson(self.points[~rim], nodes)
        kernel = np.zeros((len(self), *inner.shape[1:]))
        kernel[~rim] = inner
        for points, weights in [] if self.transfer.takes_the_data else self._stand_ins(twin):
            kernel[rim] += weights[:, None, None, None] * self.transfer.poisson(points, nodes)
        return kernel

    def halves(self) -> tuple[Array, Array]:
        """Return the rows of two groups of neighbouring points."""
        order = np.argsort(self.points[:, np.ptp(self.points, axis=0).argmax()], kind="stable")
        return order[: len(order) // 2], order[len(order) // 2 :]

    def apply(self, function: Function, rule: Rule, twin: bool) -> tuple[Array, Array, Array]:
        """Return the response (points, values, data, columns) to each column of a function as each datum.

        With it come, as (points, data, columns), the size by which to judge its error, and its rounding.
        The value at the foot is taken out of the integral, since the response to a constant is known.
        """
        constant, at_feet = self.transfer.constant(self.points), function(self.feet)
        response = constant[..., None] * at_feet[:, None, None]
        size, total = np.abs(response).sum(axis=1), np.zeros((len(self), constant.shape[2], 1))
        for part in chunks(len(rule[1]), max(constant.size, at_feet.size), 2**18):
            nodes, weights = rule[0][part], rule[1][part]
            kernel = self.kernel(nodes, twin)
            change = weights[:, None] * (function(nodes) - at_feet[:, None])
            response += kernel @ change[:, None]
            magnitude = np.abs(kernel).sum(axis=1)
            size += magnitude @ np.abs(change)
            total += magnitude @ weights[:, None]
        return response, size, ROUNDING * total * np.abs(at_feet[:, None])


def warn_if_unconverged(what: str, errors: Array, points: Array, causes: str) -> None:
    """Warn of the worst of the points if its relative error is too large."""
    if errors.max(initial=0) > ACCEPTED:
        point, count = points[errors.argmax()].tolist(), int((errors > ACCEPTED).sum())
        others = f" and {count - 1} more" if count > 1 else ""
        warn(
            f"{what} did not converge at the point {point}{others}: "
            f"it may be off by {errors.max():.0e}. {causes}"
        )


def responses(transfer: Transfer, function: BoundaryFunction, loadings: Array, points: Array) -> Array:
    """Return the response (points, fields, values) to deterministic data.

    Field r has the data Σ_j loadings[r, :, j]·(column j of the function).
    """
    result, errors = np.zeros((len(points), len(loadings), transfer.size)), np.zeros(len(points))
    if not len(points):
        return result
    formula = PoissonFormula(transfer, points, function.lengths(transfer.foot(points)))
    for rows, *versions in _rules(formula, function):
        (own, size, rounding), (other, *_) = (
            formula[rows].apply(*version, twin) for version, twin in zip(versions, (False, True), strict=True)
        )
        result[rows] = np.einsum("nvaj,raj->nrv", own, loadings)
        difference = np.abs(np.einsum("nvaj,raj->nrv", own - other, loadings)).max(axis=2).sum(axis=1)
        scale = np.einsum("naj,raj->n", size + rounding / ACCEPTED, abs(loadings))
        errors[rows] = difference / scale.clip(1e-300)
    if not transfer.bounded:  # the cells end somewhere
        errors += np.abs(points).max(axis=1) / 2.0**OUTERMOST
    causes = (
        "The data may have a jump or a kink too near to it, or too many of them"
        + ("" if transfer.bounded else ", or may not settle far along the boundary")
        + ": smooth them, or ask farther from the boundary"
    )
    warn_if_unconverged(f"the Poisson integral of {function.name}", errors, points, causes)
    return result


_Version = tuple[Function, Rule]


def _rules(formula: PoissonFormula, function: BoundaryFunction) -> Iterator[tuple[Array, _Version, _Version]]:
    """Yield groups of points by their rows, each with a function and a rule, and the twins of those."""
    if function.dim <= 2:
        for rows, integrand in function.integrands(formula.feet):
            yield from _rules_on_cells(formula, rows, integrand)
        return
    function.shell_statistics  # noqa: B018  (it refuses a function that grows)
    for row, (point, length) in enumerate(zip(formula.singularities(1.0), formula.lengths, strict=True)):
        yield np.array([row]), (function, _rays(point, length, False)), (function, _rays(point, length, True))


def _rules_on_cells(
    formula: PoissonFormula, rows: Array, integrand: Integrand
) -> Iterator[tuple[Array, _Version, _Version]]:
    """Yield `_rules` for these rows. They share one unless they need too many cells of their own."""
    group, dim = formula[rows], integrand.cells.dim
    if len(rows) <= _MOST_POINTS:
        singularities = group.singularities(1.0)
        cells = integrand.cells.graded(singularities, GRADING[dim])
        if len(rows) == 1 or len(cells) <= 2 * len(integrand.cells) + _MOST_ADDED[dim]:
            cells, order = integrand.resolved(cells, singularities, group.feet), ORDER[dim]
            twin = integrand.twin, cells.rule(twin_order(order))
            yield rows, (integrand.function, cells.rule(order)), twin
            return
    for half in group.halves():
        yield from _rules_on_cells(formula, rows[half], integrand)


def _rays(point: Array, length: float, twin: bool) -> Rule:
    """Return a fixed rule along rays from the foot of a point, where cells would have too many axes."""
    dim = len(point) - 1
    if len(point) > _MOST_DIM:
        raise InputError(
            f"data that are a function of position are integrated in up to {_MOST_DIM} dimensions, "
            f"not {len(point)}: give a constant mean and a stationary covariance"
        )
    count = int((_MOST_DIRECTIONS / 2) ** (1 / (dim - 1)))
    count = min(twin_order(count), count - 1) if twin else count
    angles = np.pi * (np.arange(2 * count) + 0.5) / count
    directions, shares = np.c_[np.cos(angles), np.sin(angles)], np.full(2 * count, np.pi / count)
    for axis in range(2, dim):
        cosines, weights = roots_gegenbauer(count, (axis - 1) / 2)
        directions = np.c_[np.kron(np.sqrt(1 - cosines**2)[:, None], directions), cosines.repeat(len(shares))]
        shares = np.kron(weights, shares)
    # The kernel has little weight far beyond the height and the data's `length`, so panels are longer there.
    far = 12 + np.ceil(np.log2(max(1, length / point[-1])))
    octaves = np.r_[np.arange(-2, far), far + np.arange(0, 28 if twin else 32, 2)]
    t, weights = gauss(point[-1] * np.r_[0, 2**octaves], twin_order(12) if twin else 12)
    nodes = np.c_[point[:-1] + np.kron(t[:, None], directions), np.zeros(len(t) * len(shares))]
    return nodes, np.kron(weights * t ** (dim - 1), shares)
