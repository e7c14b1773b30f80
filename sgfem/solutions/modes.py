"""The Karhunen-Loève modes of a finite-element solution."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.evaluation import View
from sgfem.fields.expansions.eigenpairs import Eigenpairs

_SPARE = 16  # further directions in a block, so that a cluster at the last mode does not slow it down
_STEPS = 40  # the basis grows by a block in each, so this bounds the memory
_RTOL, _ATOL = 1e-6, 1e-9  # of a residual: relative to its own eigenvalue, and to the largest
_ROUNDING = 1e-13  # an eigenvalue below this share of the largest is noise


class CovarianceRoot(NamedTuple):
    """R, where the unknowns have the covariance R·S·Rᵀ. S is the identity, but −1 for the last `negative`."""

    matrix: "Array | LinearOperator"
    negative: int = 0

    @property
    def signs(self) -> Array:
        return np.repeat([1.0, -1.0], [self.matrix.shape[1] - self.negative, self.negative])


def leading_modes(view: View, modes: int, make_root: Callable[[], CovarianceRoot]) -> Eigenpairs:
    """Return the eigenpairs of unknowns R·ξ with uncorrelated unit ξ, from RᵀMR with the mass matrix M.

    The method is block Lanczos, because many right-hand sides are far cheaper to solve together than one by
    one, as scipy's `eigsh` would. The result does not hold on to R, which may be large.
    """
    root = make_root()
    operator = aslinearoperator(root.matrix)
    size = operator.shape[1]
    if checks.count("modes", modes) > size:
        raise InputError(f"this solution depends on {size} random variables, so it has no {modes} modes")
    mass, rng = view.space.for_components(view.space.mass()), np.random.default_rng(0)
    basis = images = np.zeros((size, 0))
    block = rng.standard_normal((size, modes + _SPARE))
    for _ in range(_STEPS):
        # One QR of everything stays orthonormal also where the new directions are nearly spent.
        directions = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
        block = operator.rmatmat(mass @ operator.matmat(directions))
        basis, images = np.hstack([basis, directions]), np.hstack([images, block])
        values, vectors = np.linalg.eigh(basis.T @ images)
        values, vectors = values[::-1][:modes], vectors[:, ::-1][:, :modes]
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * values, axis=0)
        if basis.shape[1] == size or np.all(residuals <= _RTOL * values + _ATOL * values[0]):
            break
    else:
        raise ConvergenceError(f"the {modes} leading modes did not converge: ask for fewer")
    directions = basis @ vectors
    if root.negative:  # Rayleigh-Ritz for the signed covariance, in all the fields found so far
        sizes, vectors = np.linalg.eigh(basis.T @ images)
        found = sizes > _ROUNDING * sizes[-1]
        orthonormal = vectors[:, found] / np.sqrt(sizes[found])
        weights = images @ orthonormal
        values, vectors = np.linalg.eigh(weights.T @ (root.signs[:, None] * weights))
        values, vectors = values[::-1][:modes], vectors[:, ::-1][:, :modes]
        directions = basis @ orthonormal @ vectors * np.sqrt(values.clip(0))
    resolved = np.sum(values > _ROUNDING * values.max(initial=0.0))
    if resolved < modes:
        raise InputError(f"this solution has only {resolved} modes above rounding")
    unknowns = operator.matmat(directions) / np.sqrt(values)
    unknowns *= np.sign(rng.random(len(unknowns)) @ unknowns)  # so that the sign does not rest on rounding
    functions = partial(_eigenfunctions, view, unknowns)
    return Eigenpairs(values, view.space.dim, functions, partial(_total_variance, view, make_root))


def _eigenfunctions(view: View, unknowns: Array, p: Array) -> Array:
    """Return the fields with the unknowns (size, modes) at the points, as (n, modes, *S)."""
    return np.swapaxes(view.at(p)(unknowns), 1, 2).reshape(len(p), unknowns.shape[1], *view.shape)


def _total_variance(view: View, make_root: Callable[[], CovarianceRoot]) -> float:
    """Return the integral of the variance, the trace of RᵀMR. An operator R takes a solve for each column."""
    signed = make_root()
    root, signs = signed.matrix, signed.signs
    mass = view.space.for_components(view.space.mass())
    size, total = root.shape[1], 0.0
    for at in chunks(size, sum(root.shape)):
        columns = root[:, at] if isinstance(root, np.ndarray) else root.matmat(unit_vectors(size, at))
        total += np.vdot(columns * signs[at], mass @ columns)
    return float(total)


def unit_vectors(size: int, at: slice) -> Array:
    """Return these columns of the identity matrix."""
    return np.eye(size, at.stop - at.start, -at.start)
