"""What a skilled user would write for −∇·κ∇u = f on a square, with scikit-fem, scipy and chaospy.

One sparse product takes the cells' κ to the band of the matrix, and LAPACK solves it. The samples are
scrambled Sobol points or a sparse grid.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.linalg import blas, cholesky, solveh_banded
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

BATCH = 256  # samples whose fields and matrices are made together
LEADING = 64  # directions of a field that get Sobol coordinates; more gain nothing


class BandedSolver:
    """Linear triangles. A "source" has f = 1 and u = 0 all round, and a "cell" u = 1 left and 0 right."""

    def __init__(self, mesh, kind):
        basis, x = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1), mesh.p.T
        gradients, areas = np.stack([phi[0].grad[:, :, 0].T for phi in basis.basis], 1), basis.dx.sum(axis=1)
        local = areas[:, None, None] * gradients @ gradients.mT
        first, last = x == x.min(axis=0), x == x.max(axis=0)
        fixed = (first | last).any(axis=1) if kind == "source" else (first | last)[:, 0]
        self.given, self.free = 1.0 * first[:, 0] * (kind == "cell"), np.flatnonzero(~fixed)
        self.loads = np.bincount(mesh.t.ravel(), np.tile(areas / 3, 3))[self.free] * (kind == "source")
        i, j, cell = np.broadcast_arrays(
            mesh.t.T[:, :, None], mesh.t.T[:, None], np.arange(len(areas))[:, None, None]
        )
        self.lift = sp.csr_array(((local * self.given[j]).ravel(), (i.ravel(), cell.ravel())))[self.free]
        number = np.cumsum(~fixed) - 1
        kept = ~fixed[i] & ~fixed[j] & (i >= j) & (np.abs(local) > 1e-13)
        column, below = number[j[kept]], number[i[kept]] - number[j[kept]]
        self.band = below.max() + 1
        self.places, entry = np.unique(column * self.band + below, return_inverse=True)
        self.scatter = sp.csr_array((local[kept], (entry, cell[kept])), (len(self.places), len(areas)))

    def __call__(self, kappa):
        """The solutions (samples, vertices) for κ (cells, samples)."""
        u = np.tile(self.given, (kappa.shape[1], 1))
        for row, entries, pull in zip(u, (self.scatter @ kappa).T, (self.lift @ kappa).T, strict=True):
            matrix = np.zeros((len(self.free), self.band))
            matrix.ravel()[self.places] = entries
            row[self.free] = solveh_banded(matrix.T, self.loads - pull, True, True, True, False)
        return u


class ListedField:
    """A Gaussian field that is a sum of given modes (cells, ·)."""

    def __init__(self, modes):
        self.modes, self.leading = modes, modes.shape[1]

    def __call__(self, y, rng):
        return self.modes @ y


class WholeField:
    """A Gaussian field with that correlation, by a dense Cholesky factor.

    Both triangles of a square get the value at its centre. That makes the factor eight times cheaper than at
    the centroids, which sgfem takes.
    """

    leading = LEADING

    def __init__(self, mesh, correlation):
        corners = mesh.p[:, mesh.t]
        centres = (corners.min(axis=1) + corners.max(axis=1)).T / 2
        centres, self.square = np.unique(centres, axis=0, return_inverse=True)
        covariance = correlation(cdist(centres, centres))
        modes = covariance @ np.random.default_rng(0).standard_normal((len(centres), LEADING))
        modes = np.linalg.qr(covariance @ np.linalg.qr(modes)[0])[0]
        self.factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self.directions = np.linalg.svd(self.factor.T @ modes, full_matrices=False)[0]

    def __call__(self, y, rng):
        z = rng.standard_normal((y.shape[1], len(self.factor))).T
        z += self.directions @ (y - self.directions.T @ z)
        return blas.dtrmm(1.0, self.factor, z, lower=True, overwrite_b=True)[self.square]


def deviation(solver, field, normals, weights, rng=None):
    """The standard deviation at the vertices, by the rule with those nodes (leading, n) and weights."""
    mean = square = 0.0
    for first in range(0, len(weights), BATCH):
        at = slice(first, first + BATCH)
        u = solver(np.exp(field(normals[:, at], rng)))
        mean, square = mean + weights[at] @ u, square + weights[at] @ u**2
    return np.sqrt((square - mean**2).clip(0))


def by_sobol_points(solver, field, samples, seed):
    rng = np.random.default_rng(seed)
    points = qmc.Sobol(field.leading, rng=rng).random(samples) + 2.0**-31  # half a step keeps them from 0
    return deviation(solver, field, ndtri(points).T, np.full(samples, 1 / samples), rng)


def sparse_grid(variables, level):
    """The distinct nodes of Smolyak's rule, and their weights."""
    import chaospy

    law = chaospy.Iid(chaospy.Normal(), variables)
    nodes, weights = chaospy.generate_quadrature(level, law, rule="gaussian", sparse=True)
    nodes, group = np.unique(nodes.round(10) + 0.0, axis=1, return_inverse=True)
    return nodes, np.bincount(group.ravel(), weights)
