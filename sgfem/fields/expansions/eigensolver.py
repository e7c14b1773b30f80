"""Eigenpairs of a kernel on cells or facets, at a cost that hardly depends on the mesh.

The field is written as Σ_i c_i·B_i(x) in a few hundred or thousand functions B_i: splines for a stationary
kernel on cells, and otherwise the kernel's own columns at some nodes (Nyström's method). With T the
covariance of c and G = ∫B·Bᵀ, the eigenfunctions are v·B with T·G·v = λ·v.

Modes come in stages, each on a finer set of functions and conditioned on the variables of all earlier ones.
A mode is thus computed in the same way however many are asked for, and few modes cost little.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, eigh, solve_triangular

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import pivoted_cholesky, require_covariance, spread_out
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.splines import Splines, is_even
from sgfem.mesh.quadrature import Patches

# For each stage: the modes known after it, and the numbers of splines (by dimension) or nodes that it uses.
_MODES = (20, 60, 180, 540, 1620)
_SPLINES = {1: (300, 500, 800, 1600, 3200), 2: (400, 680, 1680, 3250, 6000), 3: (730, 1330, 2740, 4900, 8000)}
_NODES = (1500, 1500, 2000, 2500, 4000)
MOST_MODES = _MODES[-1]

_ROUNDING = 1e-12  # eigenvalues below this share of the largest are not modes
_REPEATED = 5e-5  # eigenvalues this close are one eigenvalue, split by the discretisation
_PROBES = 12  # the largest multiplicity whose rotation is fixed
_LEAST_FILL = 0.15  # of its bounding box, for a domain to take splines; most would lie outside a sparser one
_MOST_SPLINE_POINTS, _MOST_NYSTROM_POINTS = 3e6, 1e6  # of the rule for G
_UNTHINNED_POINTS = 40_000  # a larger rule is thinned, since each point costs a kernel value at every node
_LEAST_POINTS = 10_000  # of a rule for variances, roughly, so that a coarse mesh does not coarsen them
_UNEVEN = 0.01234  # keeps the ratios of a regular mesh away from ties, which rounding would decide


@dataclass(frozen=True, eq=False)
class NystromBasis:
    """The functions kernel(·, z) for the nodes z."""

    kernel: Kernel
    nodes: Array

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        """Evaluate the combinations with coefficients (nodes, k) at the points, as (n, k)."""
        parts = chunks(len(points), len(self.nodes))
        return np.concatenate([self.kernel.matrix(points[part], self.nodes) @ coefficients for part in parts])


def leading_eigenpairs(kernel: Kernel, patches: Patches, modes: int) -> Eigenpairs:
    """Return the leading `modes` eigenpairs, or as many as there are above rounding."""
    domain, dim, total = Domain(patches), patches.geometry.dim, partial(total_variance, kernel, patches)
    stages: list[tuple[Splines | NystromBasis, Array]] = []
    found = Eigenpairs(np.zeros(0), dim, partial(_evaluate_stages, []), total)
    for level, goal in enumerate(_MODES):
        stage = _try_splines(kernel, domain, level, found, goal - found.modes)
        if stage is None and level == 0:
            continue  # the nodes are too many to be used for the first few modes alone
        basis, vectors, values = stage or _on_nodes(kernel, domain, _NODES[level], found, goal - found.modes)
        count = min(len(values), modes - found.modes)
        if count:
            stages = [*stages, (basis, np.ascontiguousarray(vectors[:, :count]))]
            eigenvalues = np.r_[found.eigenvalues, values[:count]]
            found = Eigenpairs(eigenvalues, dim, partial(_evaluate_stages, stages), total)
        if found.modes < goal or found.modes == modes:
            break
    return found


def _evaluate_stages(stages: list[tuple[Splines | NystromBasis, Array]], points: Array) -> Array:
    """Evaluate the eigenfunctions of all stages, each of which is a basis and coefficients in it."""
    if not stages or not len(points):
        return np.zeros((len(points), sum(vectors.shape[1] for _, vectors in stages)))
    return np.hstack([basis.evaluate(points, vectors) for basis, vectors in stages])


def total_variance(kernel: Kernel, patches: Patches) -> float:
    """Return ∫kernel(x, x) dx over the patches."""
    if isinstance(kernel, Stationary):
        rule = patches.rule(1 if patches.geometry.affine else 4)
        return kernel.diagonal(rule.flat[:1])[0] * rule.weights.sum()
    points, weights = _fine_rule(patches)
    return np.sum([weights[at] @ kernel.diagonal(points[at]) for at in chunks(len(points), 1, 2**15)])


def given_terms(amplitudes: Function, modes: int, patches: Patches, kernel: Kernel | None) -> Eigenpairs:
    """Return the terms a_j = amplitudes(points)[:, j] of a kernel, or of None if they are the whole field.

    Nothing is integrated until it is asked for.
    """
    variances = partial(_term_variances, amplitudes, modes, patches)
    total = None if kernel is None else partial(total_variance, kernel, patches)
    return Eigenpairs(variances, patches.geometry.dim, amplitudes, total, modes=modes, normalised=False)


def _term_variances(amplitudes: Function, modes: int, patches: Patches) -> Array:
    """Return ∫a_j² over the patches, for a function that gives the a_j as (n, modes)."""
    points, weights = _fine_rule(patches)
    return np.sum([weights[at] @ amplitudes(points[at]) ** 2 for at in chunks(len(points), modes)], axis=0)


def _fine_rule(patches: Patches) -> tuple[Array, Array]:
    per_axis = (_LEAST_POINTS / len(patches.cells)) ** (1 / max(patches.dim, 1))
    rule = patches.rule(int(np.clip(2 * per_axis, 2, 199)))
    return rule.flat, rule.weights.ravel()


class Domain:
    """The patches with their bounding box, and rules on them that are fine enough for a given spacing."""

    def __init__(self, patches: Patches) -> None:
        self.patches = patches
        origins = patches.geometry.origins[patches.cells]
        offsets = np.ascontiguousarray(np.swapaxes(patches.geometry.offsets[patches.cells], 0, 1))
        low, high = origins + offsets.min(axis=0), origins + offsets.max(axis=0)  # of the box round each cell
        self.widths, self.lower = high - low, low.min(axis=0)
        self.extent = high.max(axis=0) - self.lower
        self.measures = patches.rule(1).weights.sum(axis=1)

    def splines(self, kernel: Stationary, level: int) -> Splines | None:
        """Return the splines of a stage, or None where Nyström's method suits better.

        The grid has equally many cells to a correlation length along all axes. A domain that does not fill
        its box gets more splines, and a single row of cells must have 1.3 of them for each mode.
        """
        fill, dim = self.measures.sum() / self.extent.prod(), len(self.extent)
        if not self.patches.whole_cells or fill < _LEAST_FILL:
            return None
        aspect = (self.extent / kernel.scales(dim)).clip(1e-100)
        size = _SPLINES[dim][level] / np.sqrt(fill)
        candidates = np.round(np.outer(np.arange(1, size) + _UNEVEN, aspect / aspect.max())).clip(1)
        cells = candidates[np.abs((candidates + 3).prod(axis=1) - size).argmin()].astype(int)
        if cells.prod() == cells.max() < 1.3 * _MODES[level]:
            return None  # on a thin bar the splines across it leave too few along it
        spacing = self.extent / cells
        # Long cells across a very anisotropic grid would need too many points.
        return Splines(self.lower, spacing, cells) if self.affords(spacing, _MOST_SPLINE_POINTS) else None

    def affords(self, spacing: Array, points: float) -> bool:
        """Tell whether the rule for the spacing has at most that many points, besides 30 in each patch."""
        needed = ((self._degrees(spacing) // 2 + 1.0) ** self.patches.dim).sum()
        return needed < points + 30 * len(self.measures)

    def rule(self, spacing: Array) -> tuple[Array, Array]:
        """Return points and weights that integrate products of functions that vary over the spacing."""
        degrees = self._degrees(spacing)
        rules = [self.patches.take(degrees == degree).rule(int(degree)) for degree in np.unique(degrees)]
        return np.concatenate([r.flat for r in rules]), np.concatenate([r.weights.ravel() for r in rules])

    def _degrees(self, spacing: Array) -> Array:
        """Return the degree of the rule in each patch, which grows with the spacings that it spans."""
        span = (1 + _UNEVEN) * (self.widths / spacing).max(axis=1)
        return np.select([span < 0.06, span < 0.5, span < 1], [1, 2, 5], 2 * np.ceil(1.6 * span) + 3)

    def test_functions(self, earlier: Eigenpairs, points: Array) -> Array:
        """Evaluate the probes, which are fixed functions without any symmetry, and then the earlier modes."""
        centres = np.random.default_rng(0).random((_PROBES, len(self.extent))).astype(np.float32)
        position = ((points - self.lower) / self.extent).astype(np.float32)
        squares = sum(np.square(x[:, None] - c) for x, c in zip(position.T, centres.T, strict=True))
        return np.hstack([np.exp(-3 * np.sqrt(squares)), earlier.functions(points)], dtype=float)


def _try_splines(
    kernel: Kernel, domain: Domain, level: int, earlier: Eigenpairs, count: int
) -> tuple[Splines | NystromBasis, Array, Array] | None:
    """Return the splines of a stage with the coefficients and eigenvalues of its modes, if splines suit."""
    if not isinstance(kernel, Stationary) or (splines := domain.splines(kernel, level)) is None:
        return None
    try:
        return splines, *_on_splines(kernel, domain, splines, earlier, count)
    except InputError:
        # The rule over lags misses a ridge that is oblique to the grid, as that of thin dipping layers is.
        if is_even(kernel, splines.spacing) or not np.isfinite(kernel.diagonal(domain.lower[None])).all():
            raise
        return None


def _on_splines(
    kernel: Stationary, domain: Domain, splines: Splines, earlier: Eigenpairs, count: int
) -> tuple[Array, Array]:
    """Return the spline coefficients and the eigenvalues of the next `count` modes."""
    points, weights = domain.rule(splines.spacing)
    tests = partial(domain.test_functions, earlier)
    gram, loads = splines.moments(points, weights, tests, _PROBES + earlier.modes)
    active = np.flatnonzero(gram.diagonal())  # the splines that reach the domain
    covariance = splines.covariance(kernel, active)
    return _solve(covariance, active, gram[np.ix_(active, active)], loads[active], earlier.eigenvalues, count)


def _on_nodes(
    kernel: Kernel, domain: Domain, size: int, earlier: Eigenpairs, count: int
) -> tuple[NystromBasis, Array, Array]:
    """Return a basis on up to `size` nodes, and the coefficients and eigenvalues of the next modes."""
    # Spread the nodes evenly over the points of a rule. On a thin domain they stand in a row, `gap` apart.
    exponent, space = 1 / max(domain.patches.dim, 1), len(domain.extent)
    gap = max((domain.measures.sum() / size) ** exponent, domain.extent.max() / size)
    spacing = np.full(space, gap)
    while not domain.affords(spacing, _MOST_NYSTROM_POINTS):
        spacing *= 1.2
    points, weights = _thinned(*domain.rule(spacing), gap / 16**exponent)  # to about 16 points a node
    scales = kernel.scales(space) if isinstance(kernel, Stationary) else None
    scaled = points if scales is None else points / scales.clip(max=1e6 * domain.extent.max())
    nodes = points[spread_out(scaled, size)]

    # Keep the nodes whose functions are independent.
    matrix = kernel.matrix(nodes, nodes)
    if not np.isfinite(matrix).all():
        raise InputError("an unbounded kernel needs cells that fill a fair part of their bounding box")
    require_covariance(matrix)
    order, factor = pivoted_cholesky(matrix)
    rank = factor.shape[1]
    nodes, factor = nodes[order[:rank]], factor[:rank]
    if rank == 0:
        return NystromBasis(kernel, nodes), np.zeros((0, 0)), np.zeros(0)

    # In the functions L⁻¹·kernel(z, ·) the coefficients are independent: T = I.
    tests, roots = domain.test_functions(earlier, points), np.sqrt(weights)
    gram, loads = np.zeros((rank, rank)), np.zeros((rank, tests.shape[1]))
    for part in chunks(len(points), rank):
        values = solve_triangular(factor, kernel.matrix(points[part], nodes).T, lower=True) * roots[part]
        gram += values @ values.T
        loads += values @ (roots[part, None] * tests[part])
    vectors, eigenvalues = _solve(np.eye(rank), np.arange(rank), gram, loads, earlier.eigenvalues, count)
    return NystromBasis(kernel, nodes), solve_triangular(factor.T, vectors), eigenvalues


def _thinned(points: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """Merge the points of a large rule that share a box of this width into their centre of mass."""
    if len(points) <= _UNTHINNED_POINTS:
        return points, weights
    origin = points.min(axis=0)
    boxes = ((points - origin) / width).astype(int)
    box = np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1), return_inverse=True)[1]
    mass = np.bincount(box, weights)
    centres = np.stack([np.bincount(box, weights * x) / mass for x in (points - origin).T], axis=1)
    return origin + centres, mass


def _solve(
    covariance: Array, active: Array, gram: Array, loads: Array, earlier: Array, count: int
) -> tuple[Array, Array]:
    """Return the next `count` pairs of T·G·v = λ·v, after those with the eigenvalues `earlier`.

    `gram` is G for the `active` functions, and `covariance` has those columns of T. `loads` holds the
    integrals of the active functions against the test functions.
    """
    # With G = R·Rᵀ the problem is symmetric in u = Rᵀ·v. G is singular where the boundary cuts the grid.
    order, root = pivoted_cholesky(gram)
    triangle, size = np.zeros(gram.shape, order="F"), root.shape[1]
    triangle[:, :size], root = root, root[np.argsort(order)]
    matrix = covariance[active[order]].take(order, axis=1).T
    matrix = blas.dtrmm(1.0, triangle, matrix, side=True, lower=True, overwrite_b=True)
    matrix = blas.dtrmm(1.0, triangle, matrix, trans_a=True, lower=True, overwrite_b=True)[:size, :size]
    require_covariance(matrix)

    # Take away the part F·Fᵀ of T that the earlier variables explain.
    probes, old_modes = loads[:, :_PROBES], loads[:, _PROBES:]
    cross = covariance @ old_modes
    order, factor = pivoted_cholesky(old_modes.T @ cross[active])
    rank = factor.shape[1]
    explained = solve_triangular(factor[:rank], cross[:, order[:rank]].T, lower=True).T
    seen = root.T @ explained[active]
    matrix -= seen @ seen.T

    # Some spare pairs complete a repeated eigenvalue that `count` would cut.
    wanted = (max(size - count - _PROBES, 0), size - 1)
    values, vectors = eigh(matrix, subset_by_index=wanted, overwrite_a=True)
    noise = _ROUNDING * (earlier[0] if len(earlier) else values[-1])
    keep = np.flatnonzero(values > noise)[::-1]
    values, vectors = values[keep], vectors[:, keep]
    vectors = (covariance @ (root @ vectors) - explained @ (seen.T @ vectors)) / values

    # The probes fix the signs, and the rotation within each repeated eigenvalue.
    start = 0
    while start < len(values):
        repeats = int((values[start : start + _PROBES] >= (1 - _REPEATED) * values[start]).sum())
        group = slice(start, start + repeats)
        q, r = np.linalg.qr(vectors[active, group].T @ probes[:, :repeats])
        vectors[:, group] = vectors[:, group] @ (q * np.where(r.diagonal() < 0, -1, 1))
        start += repeats
    # The finer stage may overshoot the last eigenvalue of the coarser one by that one's error.
    values = values.clip(max=earlier.min(initial=np.inf))
    return vectors[:, :count], values[:count]
