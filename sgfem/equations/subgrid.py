"""The covariance of loads under a kernel that the cells may not resolve.

A quadrature rule sees a kernel shorter than its spacing as independent point values, whose sum has far too
much variance. So each point's own entry is corrected until its row sums to the true ∫ k(x, y) dy. That
keeps the low frequencies right at any ratio of length to cell size, and mends the kink of rough kernels too.
"""

from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial import KDTree

from sgfem.checks import Array
from sgfem.fields.factors import semidefinite_factor
from sgfem.fields.kernels import Kernel, Modes, Stationary
from sgfem.fields.roots import DenseRoot
from sgfem.linalg.threads import parallel, spans
from sgfem.mesh.quadrature import Rule, reference_rule

# Pieces next to a point are halved down to this many correlation lengths, by their dimension.
_FINEST = {1: 1 / 64, 2: 1 / 2, 3: 3 / 2}
_NEAR = 1.2  # in diameters of a piece, from its centre


def lengths(kernel: Kernel, points: Array) -> Array:
    """The kernel's correlation lengths; for a plain function, where the correlation falls to a half."""
    dim = points.shape[1]
    if isinstance(kernel, Stationary):
        return kernel.scales(dim)
    if isinstance(kernel, Modes) or len(points) < 2:
        return np.full(dim, np.inf)
    start = points[len(points) // 2]
    far = points[np.linalg.norm(points - start, axis=1).argmax()] - start
    steps = np.append(0, 2.0 ** np.arange(-40, 0.5, 0.5))
    values = kernel.matrix(start[None], start + np.outer(steps, far)).reshape(len(steps), -1)[:, 0]
    fallen = np.flatnonzero(values < values[0] / 2)
    return np.full(dim, steps[fallen[0]] * np.linalg.norm(far) if len(fallen) else np.inf)


def _weighted_sums(kernel: Kernel, x: Array, owners: Array, points: Array, weights: Array) -> Array:
    """Σ weights·k(x[owner], points) over pieces (n, q), for each of x, as (len(x), channels²)."""
    if isinstance(kernel, Stationary):
        values = kernel.at_lags(x[owners, None] - points).reshape(*weights.shape, kernel.channels**2)
    else:
        values = np.empty((*weights.shape, kernel.channels**2))
        order = np.argsort(owners, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else ():
            row = kernel.matrix(x[owners[own[:1]]], points[own].reshape(-1, x.shape[1]))
            values[own] = row.reshape(len(own), *values.shape[1:])
    totals = np.einsum("nq,nqc->cn", weights, values)
    return np.stack([np.bincount(owners, total, len(x)) for total in totals], axis=1)


def _missing(kernel: Kernel, rule: Rule, x: Array, scales: Array) -> Array:
    """∫ k(x, y) dy over the rule's patches, less what the rule makes of it."""
    patches = rule.patches
    missing = np.zeros((len(x), kernel.channels**2))
    if not patches.dim:
        return missing
    # A piece is its first corner and the ends of its edges from there. Only a simplex has edges between those.
    simplex, whole = patches.geometry.simplex, np.vstack([np.zeros(patches.dim), np.eye(patches.dim)])
    ends = np.array([pair for pair in combinations(range(len(whole)), 2) if simplex or pair[0] == 0])
    middle = (
        np.full(len(whole), 1 / len(whole))
        if simplex
        else np.append(1 - patches.dim / 2, [0.5] * patches.dim)
    )
    nodes, weights = reference_rule(patches.dim, simplex, 7 if patches.dim == 1 else 4)

    corners = patches.place(whole, np.ones(1)).points / scales
    sizes = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2).max(axis=1)
    coarse = np.flatnonzero(sizes > _FINEST[patches.dim])
    if not len(coarse):
        return missing
    neighbours = KDTree(x / scales).query_ball_point(middle @ corners[coarse], _NEAR * sizes[coarse])
    all_patches = np.repeat(coarse, [len(found) for found in neighbours])
    all_owners = np.concatenate(neighbours).astype(int)

    def correction(at: slice) -> Array:
        patch, owner = all_patches[at], all_owners[at]
        total = -_weighted_sums(kernel, x, owner, rule.points[patch], rule.weights[patch])
        # Each corner in the patch's coordinates, then in space; pieces are small enough to count as flat.
        pieces = np.concatenate([np.broadcast_to(whole, (len(patch), *whole.shape)), corners[patch]], axis=2)
        while len(patch):
            placed = pieces[:, :, patches.dim :]
            edges = np.linalg.norm(placed[:, ends[:, 0]] - placed[:, ends[:, 1]], axis=2)
            size, distance = edges.max(axis=1), np.linalg.norm(middle @ placed - x[owner] / scales, axis=1)
            split = (size > _FINEST[patches.dim]) & (distance < _NEAR * size)
            done = pieces[~split, :, : patches.dim]
            sides = done[:, 1:] - done[:, :1]
            if len(done):
                fine = patches.take(patch[~split]).place(done[:, :1] + nodes @ sides, weights)
                masses = fine.weights * np.abs(np.linalg.det(sides))[:, None]
                total += _weighted_sums(kernel, x, owner[~split], fine.points, masses)
            pieces, (a, b), rows = pieces[split], ends[edges[split].argmax(axis=1)].T, np.arange(split.sum())
            half = (pieces[rows, b] - pieces[rows, a]) / 2
            first, second = pieces.copy(), pieces if simplex else pieces + half[:, None]
            first[rows, b] -= half
            if simplex:
                second[rows, a] += half
            else:
                second[rows, b] -= half
            pieces, patch, owner = (
                np.vstack([first, second]),
                np.tile(patch[split], 2),
                np.tile(owner[split], 2),
            )
        return total

    return missing + sum(parallel(correction, spans(len(all_owners), len(all_owners) // 10_000 + 1)))


def load_covariance(kernel: Kernel, rules: list[Rule], loads: sp.csr_array) -> Array:
    """Of `loads` @ (weights·field), with the columns of `loads` by point and then by channel."""
    points, channels = np.vstack([rule.flat for rule in rules]), kernel.channels
    weights = np.concatenate([rule.weights.ravel() for rule in rules])
    weighted = sp.csr_array(loads * np.repeat(weights, channels))
    by_column = sp.csc_array(weighted)
    covariance = np.zeros((loads.shape[0],) * 2)

    def strip(at: slice) -> tuple[Array, Array]:
        values = kernel.matrix(points, points[at]).reshape(len(points), -1, channels, channels)
        right = weighted @ np.swapaxes(values, 1, 2).reshape(len(points) * channels, -1)
        columns = by_column[:, at.start * channels : at.stop * channels]
        rows = np.unique(columns.indices)
        return rows, sp.csr_array(columns)[rows] @ right.T

    strips = spans(len(points), (len(points) * channels) ** 2 // 2**21 + 1)
    for first in range(0, len(strips), 16):
        for rows, part in parallel(strip, strips[first : first + 16]):
            covariance[rows] += part
    scales = lengths(kernel, points)
    if np.isfinite(scales).all():
        missing = np.vstack([_missing(kernel, rule, rule.flat, scales) for rule in rules]) * weights[:, None]
        blocks = missing.reshape(-1, channels, channels)
        own = sp.bsr_array(((blocks + blocks.mT) / 2, np.arange(len(points)), np.arange(len(points) + 1)))
        correction = sp.coo_array(loads @ own @ loads.T)
        covariance[correction.row, correction.col] += correction.data
    return covariance


def covariance_root(covariance: Array) -> DenseRoot:
    """The correction can leave the shortest waves slightly negative, by about the error that it removes.

    They are clipped. A large matrix, whose eigenvectors would be slow to find, has its diagonal raised instead.
    """
    scale = np.sqrt(np.abs(covariance.diagonal())).clip(1e-150)[:, None]
    covariance /= scale
    covariance /= scale.T
    for shift in (1e-10, 1e-6, 1e-4, 1e-3, 3e-3, 1e-2) if len(covariance) > 2500 else ():
        shifted = covariance.copy()
        np.fill_diagonal(shifted, covariance.diagonal() * (1 + shift) + 1e-100)
        try:
            factor = scipy.linalg.cholesky(shifted.T, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return DenseRoot(factor * scale, shift)
    return DenseRoot(semidefinite_factor(covariance) * scale)
