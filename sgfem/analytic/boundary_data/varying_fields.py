"""Gaussian data that are not stationary: cov = ∫∫ P(p, s)·C(s, t)·P(q, t)ᵀ ds dt (Sabelfeld 2007, §2)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.boundary_function import BoundaryFunction, Integrand
from sgfem.analytic.boundary_data.cells import ORDER, Cells, Rule, tensor
from sgfem.analytic.boundary_data.kernel_transform import NUMERICALLY
from sgfem.analytic.boundary_data.poisson_formula import (
    ACCEPTED,
    GRADING,
    ROUNDING,
    PoissonFormula,
    responses,
    twin_order,
    warn_if_unconverged,
)
from sgfem.analytic.boundary_data.transfer import Transfer, refuse_the_boundary
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.gaussian import WhiteNoise

_MOST_POINTS = 256  # on either side of a covariance, that share a rule
_MOST_ADDED = 2048  # cells that they may add to a single integral

# For the double integral, by the dimension of the boundary. Its cost is the square of the nodes.
_ORDER = {1: 16, 2: 8}
_GRADING = {1: 0.5, 2: 0.9}
_TARGET = {1: 1e-9, 2: 3e-6}  # the difference from the twin at which cells are no longer halved
_MOST_CELLS = {1: 512, 2: 400}  # 8,000 and 26,000 nodes
_KINK = {1: 1e-4, 2: 0.1}  # in radii: the cells about the foot of a boundary value, where C(foot, t) has one


@dataclass(frozen=True, eq=False)
class Side:
    """One factor of a covariance: a quantity at points. Copy r of the field gives it the data loadings[r]."""

    transfer: Transfer
    loadings: Array
    points: Array


class VaryingField(ABC):
    """A centred scalar field on the boundary, whose covariance is not stationary."""

    function: BoundaryFunction

    @abstractmethod
    def covariance(self, left: Side, right: Side, paired: bool) -> Array:
        """Return E[u(p)·v(q)ᵀ] as (n, m, c, c′), or for `paired` points as (n, c, c′)."""

    @property
    def variance(self) -> float:
        """Return a bound on the variance of the field's average over a circle."""
        return self.function.largest


def _products(left: Array, right: Array, paired: bool) -> Array:
    """Sum the products of (n, c, terms) and (m, c′, terms) over the terms, in the shape of a covariance."""
    if paired:
        return np.asarray(left @ right.swapaxes(1, 2))
    return np.tensordot(left, right, (2, 2)).swapaxes(1, 2)


class FiniteField(VaryingField):
    """The field Σ_j f_j·y_j of a `Modes` kernel. Each mode is a deterministic problem."""

    def __init__(self, kernel: Modes, domain: Transfer) -> None:
        self.function = BoundaryFunction("a mode of the data", kernel.functions, domain)

    @property
    def variance(self) -> float:
        return len(self.function.columns) * self.function.largest**2

    def _amplitudes(self, side: Side) -> Array:
        modes = np.eye(len(self.function.columns))
        loadings = np.kron(side.loadings[:, :, None], modes[:, None])  # each mode of each copy is a field
        return responses(side.transfer, self.function, loadings, side.points).swapaxes(1, 2)

    def covariance(self, left: Side, right: Side, paired: bool) -> Array:
        amplitudes = self._amplitudes(left)
        return _products(amplitudes, amplitudes if right is left else self._amplitudes(right), paired)


@dataclass(frozen=True, eq=False)
class _Factor:
    """A `Side` with its Poisson formula."""

    formula: PoissonFormula
    loadings: Array

    def __getitem__(self, rows: Array) -> "_Factor":
        return replace(self, formula=self.formula[rows])

    @property
    def order(self) -> int:
        """How many derivatives of the field the quantity takes."""
        return self.formula.transfer.order(np.asarray(self.loadings.any(axis=0)))

    def kernel(self, nodes: Array, twin: bool) -> Array:
        """Return the Poisson kernel for each copy of the field, as (points, values, copies, nodes)."""
        return np.asarray(self.loadings @ self.formula.kernel(nodes, twin))

    def constant(self) -> Array:
        """Return the response to a constant in each copy, as (points, values, copies)."""
        return np.asarray(self.formula.transfer.constant(self.formula.points) @ self.loadings.T)


_Estimate = tuple[Array, Array]  # a covariance, and its relative error at each point on the left


def _terms(values: Array) -> Array:
    """Turn (points, values, copies, nodes) into (points, values, terms)."""
    return values.reshape(*values.shape[:2], -1)


def _relative(difference: Array, deviations: list[Array], paired: bool) -> Array:
    """Return the largest difference for each point on the left, over the two deviations (n,) and (m,)."""
    scale = np.multiply(*deviations) if paired else np.outer(*deviations)
    errors = np.abs(difference).max(axis=(-2, -1)) / scale.clip(1e-300)
    return errors if paired else errors.max(axis=1)


class _IntegratedField(VaryingField):
    """A field whose covariance is integrated by one rule for many pairs of points."""

    causes: str

    @abstractmethod
    def _formula(self, side: Side, other: Side) -> PoissonFormula:
        """Return the Poisson formula of one side."""

    @abstractmethod
    def _integrate(self, left: _Factor, right: _Factor, paired: bool) -> _Estimate | None:
        """Return the covariance, or None if these points are too many for one rule. One pair never is."""

    def covariance(self, left: Side, right: Side, paired: bool) -> Array:
        first = _Factor(self._formula(left, right), left.loadings)
        second = first if right is left else _Factor(self._formula(right, left), right.loadings)
        values, errors = self._in_blocks(first, second, paired)
        warn_if_unconverged("the covariance", errors, left.points, self.causes)
        return values

    def _in_blocks(self, left: _Factor, right: _Factor, paired: bool) -> _Estimate:
        """Halve the sets of points until each block of pairs can share a rule."""
        n, m = len(left.formula), len(right.formula)
        if max(n, m) <= _MOST_POINTS and (estimate := self._integrate(left, right, paired)):
            return estimate
        shape = (n,) if paired else (n, m)
        sizes = left.formula.transfer.size, right.formula.transfer.size
        values, errors = np.empty((*shape, *sizes)), np.zeros(n)
        if paired:
            for rows in left.formula.halves():
                half = left[rows]
                other = half if right is left else right[rows]
                values[rows], errors[rows] = self._in_blocks(half, other, paired)
            return values, errors
        parts = ([rows for rows in factor.formula.halves() if len(rows)] for factor in (left, right))
        for (i, rows), (j, columns) in product(*map(enumerate, parts)):
            if right is left and j < i:
                values[np.ix_(rows, columns)] = values[np.ix_(columns, rows)].transpose(1, 0, 3, 2)
                continue
            half = left[rows]
            block, error = self._in_blocks(half, half if right is left and i == j else right[columns], False)
            values[np.ix_(rows, columns)], errors[rows] = block, np.maximum(errors[rows], error)
        return values, errors


class VaryingNoise(_IntegratedField):
    """White noise of the intensity σ(s), for which cov = ∫ P(p, s)·σ(s)·P(q, s)ᵀ ds."""

    causes = (
        "The intensity may have too many jumps, or one too near: smooth it, or ask farther from the boundary"
    )

    def __init__(self, noise: WhiteNoise, domain: Transfer) -> None:
        if domain.dim > 3:
            raise InputError(
                "in more than three dimensions a closed form needs white noise of constant intensity"
            )
        self.function = BoundaryFunction("the intensity", [lambda s: noise.intensities(s)[0]], domain)

    @property
    def variance(self) -> float:
        return self.function.largest / self.function.domain.radius

    def _formula(self, side: Side, other: Side) -> PoissonFormula:
        # The data of one side are the other's kernel, which varies over the distance from the boundary.
        own, others = (np.linalg.norm(x.points - x.transfer.foot(x.points), axis=1) for x in (side, other))
        inside, others = side.transfer.depth(side.points) > 0, others[other.transfer.depth(other.points) > 0]
        lengths = np.full(len(own), others.min(initial=side.transfer.radius))
        if not side.transfer.differentiates:
            lengths[:] = side.transfer.radius
        return PoissonFormula(side.transfer, side.points, np.where(inside, own, lengths))

    def _integrate(self, left: _Factor, right: _Factor, paired: bool) -> _Estimate | None:
        a, b = left.formula, right.formula
        rims = a.on_boundary, b.on_boundary
        both = np.logical_and(*rims).any() if paired else all(rim.any() for rim in rims)
        if both and left.order + right.order >= -1:  # Σ k^order diverges
            refuse_the_boundary(white=True)
        # Each point sees the intensity near itself, so the window of a flat boundary must hold them all.
        feet, points = np.vstack([a.feet, b.feet]), np.vstack([a.singularities(1.0), b.singularities(1.0)])
        groups = list(self.function.integrands(feet))
        single = len(a) == len(b) == 1
        if len(groups) > 1 and not single:
            return None
        integrand = groups[0][1]
        if len(groups) > 1:  # two points too far apart for one window do without
            integrand = Integrand(self.function, self.function, integrand.cells)
        cells = integrand.cells.graded(points, GRADING[self.function.dim])
        if len(cells) > 2 * len(integrand.cells) + _MOST_ADDED and not single:
            return None
        cells, order = integrand.resolved(cells, points, feet), ORDER[cells.dim]
        values, deviations = self._sum(left, right, paired, integrand, cells.rule(order), twin=False)
        other, _ = self._sum(left, right, paired, integrand, cells.rule(twin_order(order)), twin=True)
        return values, _relative(values - other, deviations, paired)

    def _sum(
        self, left: _Factor, right: _Factor, paired: bool, integrand: Integrand, rule: Rule, twin: bool
    ) -> tuple[Array, list[Array]]:
        """Return the covariance by one rule, and the deviation at the points of each side."""
        intensity, factors = integrand.twin if twin else integrand.function, (left, right)
        missing = [factor.constant() for factor in factors]  # what the rule lacks of a constant's response
        variances = [np.zeros(len(part)) for part in missing]
        values = np.zeros(())
        for part in chunks(len(rule[1]), sum(part.size for part in missing), 2**20):
            nodes, weights = rule[0][part], rule[1][part]
            kernels = [left.kernel(nodes, twin)]
            kernels.append(kernels[0] if right is left else right.kernel(nodes, twin))
            mass = weights * intensity(nodes)[:, 0]
            values = values + _products(_terms(kernels[0] * mass), _terms(kernels[1]), paired)
            for side, kernel in enumerate(kernels):
                missing[side] = missing[side] - kernel @ weights
                variances[side] += np.einsum("nvrk,nvrk->nk", kernel, kernel) @ np.abs(mass)
        # On the boundary, that rest is a point mass at the foot.
        for side, (own, other) in enumerate([factors, factors[::-1]]):
            if len(rim := np.flatnonzero(own.formula.on_boundary)):
                feet = own.formula.feet[rim]
                atoms = np.einsum(
                    "ivr,i,jwri->ijvw", missing[side][rim], intensity(feet)[:, 0], other.kernel(feet, twin)
                )
                if paired:
                    values[rim] += atoms[np.arange(len(rim)), rim].swapaxes(1, 1 + side)
                else:
                    (values.transpose(1, 0, 3, 2) if side else values)[rim] += atoms
                variances[side][rim] = np.inf if own.formula.transfer.takes_the_data else variances[side][rim]
        return values, [np.sqrt(variance).clip(1e-150) for variance in variances]


class VaryingKernel(_IntegratedField):
    """A field on the circle or sphere with any covariance kernel."""

    causes = (
        "The kernel may have too short a range or a jump, or the data may be too rough for a derivative so "
        f"near the boundary: ask farther inside, or {NUMERICALLY}"
    )

    def __init__(self, kernel: Kernel, variance: BoundaryFunction) -> None:
        self.kernel, self.function = kernel, variance
        points = variance.domain.foot(np.random.default_rng(0).standard_normal((128, variance.domain.dim)))
        matrix = kernel.matrix(points, points)
        rounding = 1e-9 * np.abs(matrix).max()
        if (
            np.abs(matrix - matrix.T).max() > rounding
            or np.linalg.eigvalsh(matrix)[0] < -len(points) * rounding
        ):
            raise InputError(
                f"the kernel is no covariance on a {variance.domain.on}: its matrix is not symmetric, or has "
                "a negative eigenvalue. Use a positive definite kernel"
            )

    def _formula(self, side: Side, other: Side) -> PoissonFormula:
        # Both sides magnify rounding, so derivatives keep farther from the boundary than those of a mean.
        lengths = np.full(len(side.points), side.transfer.radius)
        return PoissonFormula(side.transfer, side.points, lengths, nearest=1e-4, step=2e-4)

    def _integrate(self, left: _Factor, right: _Factor, paired: bool) -> _Estimate | None:
        dim, variance = self.function.dim, self.function.whole
        feet = np.vstack([left.formula.feet, right.formula.feet])
        points = np.vstack([factor.formula.singularities(_KINK[dim]) for factor in (left, right)])
        cells = variance.cells.graded(points, _GRADING[dim])
        if len(cells) > len(variance.cells) + _MOST_CELLS[dim] // 2 and len(points) > 2:
            return None
        if dim == 1:  # on a sphere there are no cells to spare for the edge of a jump
            cells = variance.resolved(cells, points, feet, more=_MOST_CELLS[dim] // 2)
        before = np.inf
        while True:
            values, deviations = self._sum(left, right, paired, cells, twin=False)
            other, _ = self._sum(left, right, paired, cells, twin=True)
            errors = _relative(values - other, deviations, paired)
            finer = cells.halved(cells.size > 0.6 * cells.size.max())
            # More cells do not lessen a derivative's rounding or extrapolation.
            stalled = max(left.order, right.order) > 0 and before / 2 < errors.max() < ACCEPTED / 10
            if errors.max() <= _TARGET[dim] or stalled or len(finer) > _MOST_CELLS[dim]:
                return values, errors
            cells, before = finer, errors.max()

    def _sum(
        self, left: _Factor, right: _Factor, paired: bool, cells: Cells, twin: bool
    ) -> tuple[Array, list[Array]]:
        """Return the covariance by Gauss's rule on the cells, and the deviations of each side."""
        order = twin_order(_ORDER[cells.dim]) if twin else _ORDER[cells.dim]
        unit, unit_weights = tensor(*[gauss(np.array([0.0, 1.0]), order)] * cells.dim)
        points, jacobians = cells.at(unit)
        nodes, weights = points.reshape(-1, cells.dim + 1), (jacobians * unit_weights).ravel()
        factors = [left] if right is left else [left, right]
        # What the rule lacks of a constant's response is put at the foot. On the boundary, that may be all.
        feet = np.vstack([factor.formula.feet for factor in factors])
        rows, own_foot = [], np.eye(len(feet))
        for factor in factors:
            kernel, count = factor.kernel(nodes, twin) * weights, len(factor.formula)
            at_feet = (factor.constant() - kernel.sum(axis=3))[..., None] * own_foot[:count, None, None]
            rows.append(np.concatenate([kernel, at_feet], axis=3))
            own_foot = own_foot[count:]
        sites, stacked = np.vstack([nodes, feet]), np.vstack([row.reshape(-1, row.shape[3]) for row in rows])
        smoothed = np.zeros_like(stacked)
        for part in chunks(len(sites), len(sites), 2**20):  # the matrix is symmetric
            block = self.kernel.matrix(sites[part], sites[part.start :])
            smoothed[:, part.start :] += stacked[:, part] @ block
            smoothed[:, part] += stacked[:, part.stop :] @ block[:, len(block) :].T
        for index, correction in enumerate(self._kink_corrections(cells, order)):
            own = slice(index * len(unit), (index + 1) * len(unit))
            smoothed[:, own] += stacked[:, own] @ correction
        by_side = np.split(smoothed, [rows[0][..., 0].size])
        images = [x.reshape(row.shape) for x, row in zip(by_side, rows, strict=False)]
        rounding = ROUNDING * self.function.largest / ACCEPTED
        deviations = [
            np.sqrt(
                np.abs(np.einsum("nvrk,nvrk->n", image, row))
                + rounding * np.abs(row).sum(axis=(1, 2, 3)) ** 2
            )
            for image, row in zip(images, rows, strict=True)
        ]
        return _products(_terms(images[0]), _terms(rows[-1]), paired), [deviations[0], deviations[-1]]

    def _kink_corrections(self, cells: Cells, order: int) -> Array:
        """Return what to add to the kernel's matrix within each cell, as (cells, nodes, nodes).

        A rough kernel has a kink at s = t. So for each node s the cell is cut there, and C(s, t) is
        integrated against the Lagrange polynomials of the nodes, by a rule on each part.
        """
        x, w = gauss(np.array([0.0, 1.0]), order)
        cut, cut_weights = gauss(np.c_[0 * x, x, 0 * x + 1], order)
        lagrange = legvander(2 * cut - 1, order - 1) @ np.linalg.inv(legvander(2 * x - 1, order - 1))
        shares = lagrange * cut_weights[..., None] / w  # (node s, node of the parts, node t)
        points, _ = cells.at(tensor(*[(x, w)] * cells.dim)[0])
        corrections = np.array([-self.kernel.matrix(nodes, nodes) for nodes in points])
        for i, index in enumerate(product(range(order), repeat=cells.dim)):
            grid = np.meshgrid(*cut[list(index)], indexing="ij")
            parts, _ = cells.at(np.stack(grid, -1).reshape(-1, cells.dim))
            values = np.vstack(
                [self.kernel.matrix(s[None], t) for s, t in zip(points[:, i], parts, strict=True)]
            )
            corrections[:, i] += values @ (np.kron(*shares[list(index)]) if cells.dim == 2 else shares[i])
        return np.asarray(corrections + corrections.swapaxes(1, 2)) / 2
