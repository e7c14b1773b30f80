"""Square roots of the covariance that measurements leave, besides Vecchia's."""

import numpy as np
from scipy.linalg import eigh, lapack

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.fields.covariance.factors import principal_axes, require_covariance
from sgfem.fields.covariance.kernels import ROUNDING
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.sampling.roots import DenseRoot, KrigedRoot, Root, SumRoot

_MOST_ROTATED = 1500  # columns that are turned to their principal axes
_CHECKED = 500  # points at which the prior is tested for being a covariance


def conditioned_dense(kernel: Kriged, points: Array) -> DenseRoot:
    """Factorise the whole matrix, down to its rounding, which is that of the variance before measurements."""
    some = points[:: len(points) // _CHECKED + 1]
    require_covariance(kernel.prior.matrix(some, some))
    matrix, std = kernel.matrix(points, points), np.sqrt(kernel.prior.diagonal(points))
    units = np.where(std > 0, std, 1.0)
    matrix /= np.outer(units, units)
    if matrix.diagonal().max() <= ROUNDING:
        return DenseRoot(np.zeros((len(points), 0)))
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=ROUNDING, lower=True, overwrite_a=True)
    factor = np.tril(factor[:, :rank])[np.argsort(order)] * units[:, None]
    return DenseRoot(principal_axes(factor) if rank <= _MOST_ROTATED else factor)


def conditioned_low_rank(kernel: Kriged, points: Array, joint: DenseRoot) -> DenseRoot:
    """Condition the variables of a root of the prior, whose rows are the measurements and then the points."""
    measured, own = np.split(joint.matrix, [len(kernel.kriging.points)])
    seen = kernel.kriging.whiten(measured)
    values, vectors = eigh(np.eye(joint.size) - seen.T @ seen)
    factor = own @ (vectors * np.sqrt(values.clip(0)))[:, values > ROUNDING]
    factor[kernel.pinned(points) >= 0] = 0
    return DenseRoot(principal_axes(np.c_[factor, kernel.drift_modes(points)]))


def conditioned_by_kriging(kernel: Kriged, points: Array, joint: Root) -> Root:
    """Krige each sample of an exact root of the prior, whose rows are the measurements and then the points.

    A rougher root would not do, since the difference that is left magnifies its errors.
    """
    kriging = kernel.kriging
    weights = np.empty((len(points), len(kriging.points)))
    for part in chunks(*weights.shape):
        weights[part] = kriging.solve(kriging.explained(points[part]).T).T
    return with_drifts(kernel, points, KrigedRoot(joint, weights, np.sqrt(kriging.noise)))


def with_drifts(kernel: Kriged, points: Array, root: Root) -> Root:
    """Add what is left unknown of the drifts to a root of simple kriging."""
    return SumRoot((DenseRoot(kernel.drift_modes(points)), root)) if kernel.drifts else root
