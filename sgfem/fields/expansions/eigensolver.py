"""Eigenpairs of a kernel on cells or facets, at a cost that hardly depends on the mesh.

The field is written as Σ_i c_i·B_i(x) in a few hundred or thousand functions B_i: splines for a stationary
kernel on cells, and the kernel's own columns at landmarks otherwise. With T the covariance of c and
G = ∫B·Bᵀ, the eigenfunctions are v·B with T·G·v = λ·v.

Modes come in stages, each on a finer set of functions and conditioned on the variables of all earlier ones.
A mode is thus computed in the same way however many are asked for, and few modes cost little.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigh, solve_triangular

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import pivoted_cholesky, require_covariance, spread_out
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.expansions.splines import Splines
from sgfem.mesh.quadrature import Patches

# For each stage: the modes known after it, and the numbers of splines (by dimension) or landmarks it uses.
_MODES = (20, 60, 180, 540, 1620)
_SPLINES = {1: (300, 500, 800, 1600, 3200), 2: (400, 680, 1680, 3250, 6000), 3: (730, 1330, 2740, 4900, 8000)}
_LANDMARKS = (1500, 1500, 2000, 2500, 4000)
MOST_MODES = _MODES[-1]

_ROUNDING = 1e-12  # eigenvalues below this share of the largest are not modes
_REPEATED = 5e-5  # eigenvalues this close are one eigenvalue, split by the discretisation
_PROBES = 12  # the largest multiplicity whose rotation is fixed
_BLOCK = 2**22  # matrix entries held at once


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The functions kernel(·, z) for the points z."""

    kernel: Kernel
    points: Array

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        blocks = np.array_split(points, len(points) * len(self.points) // _BLOCK + 1)
        return np.concatenate([self.kernel.matrix(block, self.points) @ coefficients for block in blocks])


@dataclass(frozen=True, eq=False)
class Stage:
    """Eigenvalues, and the coefficients of their orthonormal eigenfunctions."""

    functions: Splines | Landmarks
    coefficients: Array
    eigenvalues: Array

    def __call__(self, points: Array) -> Array:
        return self.functions.evaluate(points, self.coefficients)


def eigenpairs(kernel: Kernel, patches: Patches, modes: int) -> list[Stage]:
    """The stages that hold the leading `modes` eigenpairs, or as many as there are."""
    domain, stages, found = _Domain(patches), list[Stage](), 0
    for level, goal in enumerate(_MODES):
        splines = domain.splines(kernel, level)
        if splines is None and level == 0 and modes > 0:
            continue  # landmarks are too many to be used for the first few modes alone
        if splines is not None and isinstance(kernel, Stationary):
            stage = _on_splines(kernel, domain, splines, stages, goal - found)
        else:
            stage = _on_landmarks(kernel, domain, _LANDMARKS[level], stages, goal - found)
        if count := min(len(stage.eigenvalues), modes - found):
            coefficients = np.ascontiguousarray(stage.coefficients[:, :count])
            stages.append(Stage(stage.functions, coefficients, stage.eigenvalues[:count]))
        found += count
        if found < goal or found == modes:
            break
    return stages


def bounding_box(patches: Patches) -> tuple[Array, Array]:
    """The lower corner and the sides of the box round the patches' cells."""
    low, high = _cell_boxes(patches)
    return low.min(axis=0), high.max(axis=0) - low.min(axis=0)


def _cell_boxes(patches: Patches) -> tuple[Array, Array]:
    origins = patches.geometry.origins[patches.cells]
    offsets = np.ascontiguousarray(np.swapaxes(patches.geometry.offsets[patches.cells], 0, 1))
    return origins + offsets.min(axis=0), origins + offsets.max(axis=0)


class _Domain:
    """The patches with their bounding box, and rules on them that are fine enough for a given spacing."""

    def __init__(self, patches: Patches) -> None:
        self.patches = patches
        low, high = _cell_boxes(patches)
        self.widths, self.lower = high - low, low.min(axis=0)
        self.extent = high.max(axis=0) - self.lower
        self.measures = patches.rule(1).weights.sum(axis=1)

    def splines(self, kernel: Kernel, level: int) -> Splines | None:
        """A grid with equally many cells to a correlation length along all axes, if splines suit."""
        fill, dim = self.measures.sum() / self.extent.prod(), len(self.extent)
        if not isinstance(kernel, Stationary) or not self.patches.whole_cells or fill < 0.15:
            return None
        aspect = (self.extent / kernel.scales(dim)).clip(1e-100)
        size = _SPLINES[dim][level] / np.sqrt(fill)
        candidates = np.round(np.outer(np.arange(1, size) + 0.01234, aspect / aspect.max())).clip(1)
        cells = candidates[np.abs((candidates + 3).prod(axis=1) - size).argmin()].astype(int)
        if cells.prod() == cells.max() < 1.3 * _MODES[level]:
            return None  # on a thin bar the splines across it leave too few along it
        spacing = self.extent / cells
        # Long cells across a very anisotropic grid would need too many points.
        return Splines(self.lower, spacing, cells) if self.affords(spacing, 3e6) else None

    def affords(self, spacing: Array, points: float) -> bool:
        """Whether the rule for the spacing stays within that many points, besides a few in each patch."""
        needed = ((self._degrees(spacing) // 2 + 1.0) ** self.patches.dim).sum()
        return needed < points + 30 * len(self.measures)

    def rule(self, spacing: Array) -> tuple[Array, Array]:
        """Points and weights that integrate products of functions that vary over the spacing."""
        degrees = self._degrees(spacing)
        rules = [self.patches.take(degrees == degree).rule(int(degree)) for degree in np.unique(degrees)]
        return np.concatenate([r.flat for r in rules]), np.concatenate([r.weights.ravel() for r in rules])

    def _degrees(self, spacing: Array) -> Array:
        span = 1.01234 * (self.widths / spacing).max(axis=1)  # the factor avoids ties on regular meshes
        return np.select([span < 0.06, span < 0.5, span < 1], [1, 2, 5], 2 * np.ceil(1.6 * span) + 3)

    def known(self, stages: list[Stage], points: Array) -> Array:
        """Fixed functions without any symmetry, the probes, and then the modes so far."""
        centres = np.random.default_rng(0).random((_PROBES, len(self.extent))).astype(np.float32)
        position = ((points - self.lower) / self.extent).astype(np.float32)
        squares = sum(np.square(x[:, None] - c) for x, c in zip(position.T, centres.T, strict=True))
        return np.hstack([np.exp(-3 * np.sqrt(squares)), *(stage(points) for stage in stages)], dtype=float)


def _on_splines(
    kernel: Stationary, domain: _Domain, splines: Splines, stages: list[Stage], count: int
) -> Stage:
    points, weights = domain.rule(splines.spacing)
    parts = (
        splines.moments(points[block], weights[block], domain.known(stages, points[block]))
        for block in _blocks(len(points), _PROBES + sum(len(stage.eigenvalues) for stage in stages))
    )
    gram, loads = next(parts)
    for more_gram, more_loads in parts:
        gram += more_gram
        loads += more_loads
    active = np.flatnonzero(gram.diagonal())
    covariance = splines.covariance(kernel, active)
    return Stage(
        splines, *_solve(covariance, active, gram[np.ix_(active, active)], loads[active], stages, count)
    )


def _on_landmarks(kernel: Kernel, domain: _Domain, size: int, stages: list[Stage], count: int) -> Stage:
    dim, space = domain.patches.dim, len(domain.extent)
    # The distance between landmarks. On a thin domain they stand in a row.
    gap = max((domain.measures.sum() / size) ** (1 / max(dim, 1)), domain.extent.max() / size)
    spacing = np.full(space, gap)
    while not domain.affords(spacing, 1e6):
        spacing *= 1.2
    points, weights = _thinned(*domain.rule(spacing), gap / 16 ** (1 / max(dim, 1)))
    scales = (
        kernel.scales(space).clip(max=1e6 * domain.extent.max()) if isinstance(kernel, Stationary) else 1.0
    )
    landmarks = points[spread_out(points / scales, size)]
    matrix = kernel.matrix(landmarks, landmarks)
    if not np.isfinite(matrix).all():
        raise InputError("an unbounded kernel needs cells that fill a fair part of their bounding box")
    require_covariance(matrix)
    order, factor = pivoted_cholesky(matrix)
    rank = factor.shape[1]
    if rank == 0:
        return Stage(Landmarks(kernel, landmarks), np.zeros((len(landmarks), 0)), np.zeros(0))
    # In the functions L⁻¹·kernel(z, ·) the coefficients are independent: T = I.
    landmarks, factor, known = landmarks[order[:rank]], factor[:rank], domain.known(stages, points)
    gram, loads, roots = np.zeros((rank, rank)), np.zeros((rank, known.shape[1])), np.sqrt(weights)
    for block in _blocks(len(points), rank):
        values = (
            solve_triangular(factor, kernel.matrix(points[block], landmarks).T, lower=True) * roots[block]
        )
        gram += values @ values.T
        loads += values @ (roots[block, None] * known[block])
    vectors, eigenvalues = _solve(np.eye(rank), np.arange(rank), gram, loads, stages, count)
    return Stage(Landmarks(kernel, landmarks), solve_triangular(factor.T, vectors), eigenvalues)


def _thinned(points: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """A large rule, with the points in each box of the width merged into their centre of mass."""
    if len(points) <= 40_000:
        return points, weights
    origin = points.min(axis=0)
    boxes = ((points - origin) / width).astype(int)
    box = np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1), return_inverse=True)[1]
    mass = np.bincount(box, weights)
    return origin + np.stack(
        [np.bincount(box, weights * x) / mass for x in (points - origin).T], axis=1
    ), mass


def _solve(
    covariance: Array, active: Array, gram: Array, loads: Array, stages: list[Stage], count: int
) -> tuple[Array, Array]:
    """The next `count` pairs (v, λ). `covariance` has the columns `active` of T; the others are not in G."""
    # With G = R·Rᵀ the problem is symmetric in u = Rᵀ·v. G is singular where the boundary cuts the grid.
    order, root = pivoted_cholesky(gram)
    triangle, size = np.zeros(gram.shape, order="F"), root.shape[1]
    triangle[:, :size], root = root, root[np.argsort(order)]
    matrix = covariance[active[order]].take(order, axis=1).T
    matrix = blas.dtrmm(1.0, triangle, matrix, side=True, lower=True, overwrite_b=True)
    matrix = blas.dtrmm(1.0, triangle, matrix, trans_a=True, lower=True, overwrite_b=True)[:size, :size]
    require_covariance(matrix)
    # The part F·Fᵀ of T that the earlier variables explain is taken away.
    probes, earlier = loads[:, :_PROBES], loads[:, _PROBES:]
    cross = covariance @ earlier
    order, factor = pivoted_cholesky(earlier.T @ cross[active])
    rank = factor.shape[1]
    explained = solve_triangular(factor[:rank], cross[:, order[:rank]].T, lower=True).T
    seen = root.T @ explained[active]
    matrix -= seen @ seen.T
    values, vectors = eigh(
        matrix, subset_by_index=(max(size - count - _PROBES, 0), size - 1), overwrite_a=True
    )
    noise = _ROUNDING * (stages[0].eigenvalues[0] if stages else values[-1])
    keep = np.flatnonzero(values > noise)[::-1]
    values, vectors = values[keep], vectors[:, keep]
    vectors = (covariance @ (root @ vectors) - explained @ (seen.T @ vectors)) / values
    for group in _repeated(values):
        q, r = np.linalg.qr(vectors[active, group].T @ probes[:, : group.stop - group.start])
        vectors[:, group] = vectors[:, group] @ (q * np.where(r.diagonal() < 0, -1, 1))
    if stages:  # the finer stage may overshoot the last eigenvalue of the coarser one by that one's error
        values = values.clip(max=stages[-1].eigenvalues[-1])
    return vectors[:, :count], values[:count]


def _repeated(values: Array) -> Iterator[slice]:
    """The runs of equal values."""
    start = 0
    while start < len(values):
        stop = start + int((values[start : start + _PROBES] >= (1 - _REPEATED) * values[start]).sum())
        yield slice(start, stop)
        start = stop


def _blocks(count: int, width: int) -> Iterator[slice]:
    step = _BLOCK // width
    return (slice(start, start + step) for start in range(0, count, step))
