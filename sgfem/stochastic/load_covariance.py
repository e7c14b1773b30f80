"""The covariance of loads under a kernel that the cells may not resolve.

A quadrature rule sees a kernel shorter than its spacing as independent point values, whose sum has far too
much variance. So near each point x, ∫ k(x, y)·φ(y) dy is taken on pieces that shrink towards x instead.
That keeps the low frequencies right at any ratio of length to cell size, and resolves a kernel's kink.
"""

from functools import reduce
from itertools import accumulate, combinations, product
from operator import mul

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial import KDTree

from sgfem.aliases import Array, Sparse
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fem.space import scatter
from sgfem.fields.covariance.kernels import Kernel, Modes, Stationary
from sgfem.fields.sampling.roots import DenseRoot
from sgfem.linalg.threads import parallel
from sgfem.mesh.quadrature import Rule, reference_rule

# By dimension, how small the pieces next to a point get: in correlation lengths, and relative to their patch.
_FINEST = {1: (1 / 64, 1 / 64), 2: (1 / 2, 0.4), 3: (3 / 2, 1.0)}
_NEAR = 1.2  # in diameters of a piece, from its centre
# What may be added to the diagonal of a scaled covariance, to undo the quadrature's error, smallest first.
_SHIFTS = 1e-9, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2
_FEW_ROWS = 1500  # up to these, eigenvectors are quick to find


def lengths(kernel: Kernel, points: Array) -> Array:
    """The kernel's correlation lengths; for a plain function, where the correlation falls to a half."""
    dim = points.shape[1]
    if isinstance(kernel, Stationary):
        return kernel.scales(dim)
    if isinstance(kernel, Modes) or len(points) < 2:
        return np.full(dim, np.inf)
    start, longest = points[len(points) // 2], np.full(dim, np.inf)
    if kernel.measurements:  # they shorten the correlation, which is judged well away from them
        some = points[:: len(points) // 64 + 1]
        start = some[np.argsort(kernel.diagonal(some))[3 * len(some) // 4]]
        longest = lengths(kernel.unconditioned, points)
    far = points[np.linalg.norm(points - start, axis=1).argmax()] - start
    steps = np.append(0, 2.0 ** np.arange(-40, 0.5, 0.5))
    values = kernel.matrix(start[None], start + np.outer(steps, far)).reshape(len(steps), -1)[:, 0]
    fallen = np.flatnonzero(values < values[0] / 2)
    return longest.clip(max=steps[fallen[0]] * np.linalg.norm(far) if len(fallen) else np.inf)


def _pairs(kernel: Kernel, x: Array, owners: Array, points: Array) -> Array:
    """The values k(x[owner], y) for the points y (n, q, dim) of n pieces, as (n, q, channels²)."""
    shape = *points.shape[:2], kernel.channels**2
    if isinstance(kernel, Stationary):
        return kernel.at_lags(x[owners, None] - points).reshape(shape)
    values, order = np.empty(shape), np.argsort(owners, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        row = kernel.matrix(x[owners[own[:1]]], points[own].reshape(-1, x.shape[1]))
        values[own] = row.reshape(len(own), *shape[1:])
    return values


def _halves(pieces: Array, ends: Array, simplex: bool) -> Array:
    """Each piece cut across the edge between its corners `ends` (n, 2)."""
    rows, (a, b) = np.arange(len(pieces)), ends.T
    half = (pieces[rows, b] - pieces[rows, a]) / 2
    first, second = pieces.copy(), pieces.copy() if simplex else pieces + half[:, None]
    first[rows, b] -= half
    second[rows, a if simplex else b] += half if simplex else -half
    return np.vstack([first, second])


def _near_field(kernel: Kernel, rule: Rule, order: int, scales: Array) -> Sparse:
    """What to add to w_i·k(x_i, x_j)·w_j, so that the sum over a patch near x_i is exact on polynomials."""
    patches, x, q, c = rule.patches, rule.flat, rule.weights.shape[1], kernel.channels
    dim, simplex = patches.dim, patches.geometry.simplex
    # A piece is a corner and the ends of its edges from there. Only a simplex has edges between those.
    whole = np.vstack([np.zeros(dim), np.eye(dim)])
    ends = np.array([pair for pair in combinations(range(dim + 1), 2) if simplex or pair[0] == 0])
    middle = np.full(dim + 1, 1 / (dim + 1)) if simplex else np.append(1 - dim / 2, [0.5] * dim)
    # Prescribed values keep their short waves, which on faces of a high order need a rule to match.
    on_faces = dim == 2 and not patches.whole_cells
    degree = 2 * order + 3 if dim == 1 else max(4, 2 * order if on_faces else 0)
    nodes, weights = reference_rule(dim, simplex, degree)
    powers = np.array([p for p in product(range(order + 1), repeat=dim) if sum(p) <= order or not simplex])

    def monomials(t: Array) -> Array:
        centred = np.moveaxis(t, -1, 0) - 0.5
        table = np.array([*accumulate([centred] * order, mul, initial=np.ones_like(centred))])
        return np.moveaxis(reduce(mul, (table[powers[:, axis], axis] for axis in range(dim))), 0, -1)

    # From the values at the rule's points to the polynomial through them.
    fit = np.linalg.pinv(monomials(reference_rule(dim, simplex, 2 * order)[0]))
    corners = patches.place(whole, np.ones(1)).points / scales
    sizes = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2).max(axis=1)
    finest = np.minimum(_FINEST[dim][0], _FINEST[dim][1] * sizes)
    # On a patch that resolves the kernel only the kink needs care, and that lies at the patch's own points.
    reach = np.where(sizes > _FINEST[dim][0], _NEAR, 0.5) * sizes * (sizes > finest)
    neighbours = KDTree(x / scales).query_ball_point(middle @ corners, reach)
    all_patches = np.repeat(np.arange(len(sizes)), [len(found) for found in neighbours])
    all_owners = np.concatenate(neighbours).astype(int)

    def corrections(at: slice) -> Array:
        patch, owner = all_patches[at], all_owners[at]
        moments, pair = np.zeros((len(patch), len(powers), c * c)), np.arange(len(patch))
        # Each corner in the patch's coordinates and then in space, where a piece counts as flat.
        pieces = np.concatenate([np.broadcast_to(whole, (len(patch), *whole.shape)), corners[patch]], axis=2)
        while len(pair):
            placed = pieces[:, :, dim:]
            edges = np.linalg.norm(placed[:, ends[:, 0]] - placed[:, ends[:, 1]], axis=2)
            size = edges.max(axis=1)
            distance = np.linalg.norm(middle @ placed - x[owner[pair]] / scales, axis=1)
            split = (size > finest[patch[pair]]) & (distance < _NEAR * size)
            if len(done := pieces[~split, :, :dim]):
                sides, own = done[:, 1:] - done[:, :1], pair[~split]
                t = done[:, :1] + nodes @ sides
                fine = patches.take(patch[own]).place(t, weights * np.abs(np.linalg.det(sides))[:, None])
                values = _pairs(kernel, x, owner[own], fine.points) * fine.weights[..., None]
                np.add.at(moments, own, monomials(t).mT @ values)
            pieces = _halves(pieces[split], ends[edges[split].argmax(axis=1)], simplex)
            pair = np.tile(pair[split], 2)
        plain = _pairs(kernel, x, owner, rule.points[patch]) * rule.weights[patch][..., None]
        return (fit.T @ moments - plain) * rule.weights.ravel()[owner, None, None]

    local = np.vstack(parallel(corrections, chunks(len(all_owners), 1, 5000)))
    local = local.reshape(-1, q, c, c).swapaxes(1, 2).reshape(-1, c, q * c)
    rows, columns = all_owners[:, None] * c + np.arange(c), all_patches[:, None] * q * c + np.arange(q * c)
    matrix = scatter(local, rows, columns, (len(x) * c, len(x) * c))
    return sp.csr_array((matrix + matrix.T) / 2)


def load_root(kernel: Kernel, rules: list[Rule], order: int, loads: Sparse) -> DenseRoot:
    """A root of the covariance of `loads` @ (weights·field), for rules of twice the elements' `order`.

    The columns of `loads` go by point and then by channel.
    """
    points, channels = np.vstack([rule.flat for rule in rules]), kernel.channels
    weights = np.repeat(np.concatenate([rule.weights.ravel() for rule in rules]), channels)
    weighted = sp.csr_array(loads * weights)
    by_column = sp.csc_array(weighted)
    covariance = np.zeros((loads.shape[0],) * 2)

    def strip(at: slice) -> tuple[Array, Array]:
        values = kernel.matrix(points, points[at]).reshape(len(points), -1, channels, channels)
        right = weighted @ np.swapaxes(values, 1, 2).reshape(len(weights), -1)
        columns = by_column[:, at.start * channels : at.stop * channels]
        rows = np.unique(columns.indices)
        return rows, sp.csr_array(columns)[rows] @ right.T

    strips = chunks(len(points), channels * len(weights), 2**21)
    for some in chunks(len(strips), 1, 16):  # few at a time, as their results wait in memory
        for rows, part in parallel(strip, strips[some]):
            covariance[rows] += part
    variances = np.einsum("nii->ni", kernel.diagonal(points).reshape(-1, channels, channels)).ravel()
    variances, scales = variances * weights**2, lengths(kernel, points)
    if all(rule.patches.dim for rule in rules) and np.isfinite(scales).all():
        near = sp.block_diag([_near_field(kernel, rule, order, scales) for rule in rules], format="csr")
        correction = sp.coo_array(loads @ near @ loads.T)
        covariance[correction.row, correction.col] += correction.data
        variances = variances + near.diagonal()
    return _root(covariance, abs(loads) @ np.sqrt(np.abs(variances)))


def _root(covariance: Array, bounds: Array) -> DenseRoot:
    """The root of a covariance whose deviations are within `bounds`.

    Quadrature can leave the shortest waves slightly negative, and they are clipped.
    A large matrix, whose eigenvectors are slow to find, has its diagonal raised instead.
    """
    scale = np.where(bounds > 0, bounds, 1.0)[:, None]
    covariance /= scale
    covariance /= scale.T
    if len(covariance) <= _FEW_ROWS:
        values, vectors = scipy.linalg.eigh(covariance, driver="evd")
        if values.min(initial=0.0) > -_SHIFTS[-1] and np.allclose(covariance, covariance.T, atol=1e-8):
            root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-14][:, ::-1]
            return DenseRoot(root * scale, float(-values.min(initial=0.0)))
    for shift in _SHIFTS if len(covariance) > _FEW_ROWS else ():
        shifted = covariance.copy()
        np.fill_diagonal(shifted, covariance.diagonal() + shift)
        try:
            factor = scipy.linalg.cholesky(shifted.T, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return DenseRoot(factor * scale, shift)
    hint = "is it a covariance in this dimension?"
    raise InputError(f"the kernel of the data is not symmetric and positive semi-definite: {hint}")
