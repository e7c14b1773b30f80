"""Preconditioned conjugate gradients on blocks."""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import spans
from sgfem.errors import ConvergenceError
from sgfem.linalg.lanes import block, compiled
from sgfem.linalg.threads import parallel, serial_blas

_RUNAWAY = 1e12  # growth of the squared residual at which a column has diverged
_ROUNDING = 1e-12  # a start this close, in the energy norm, has no residual but noise
_OVERSTATED = 100  # the factor by which the energy that the tolerance refers to may exceed the solution's
_LEAST_ENERGY = 1e-12  # the share of a start's energy below which that of the solution is rounding

LinearMap = Callable[[Array, Array], None]  # writes its result into the second argument


class Unconverged(ConvergenceError):
    """The iteration failed. `columns` marks those that failed, so that a caller can name them."""

    columns: Array


@compiled
def _dots(x: Array, y: Array) -> Array:
    sums = np.zeros(x.shape[1], x.dtype)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            sums[j] += x[i, j] * y[i, j]
    return sums


@compiled
def _advance(x: Array, p: Array, z: Array, alpha: Array, beta: Array) -> None:
    """Do x += α·p and then p = z + β·p, in one pass over p."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            x[i, j] += alpha[j] * p[i, j]
            p[i, j] = z[i, j] + beta[j] * p[i, j]


@compiled
def _subtract(r: Array, q: Array, alpha: Array) -> None:
    for i in range(r.shape[0]):
        for j in range(r.shape[1]):
            r[i, j] -= alpha[j] * q[i, j]


def conjugate_gradients(
    operator: LinearMap,
    precondition: LinearMap,
    x: Array,
    r: Array,
    rtol: float,
    coupled: bool = False,
    report: Callable[[float], None] | None = None,
    limit: int = 10_000,
    reduction: float = 0.0,
) -> int:
    """Improve x in place until the residual, in the preconditioner's norm, is rtol of x's energy norm.

    It must also be rtol of the first residual, or for a start that is known to be good, `reduction` of it.
    r holds the right-hand side, and is left holding the residual. Rows that the preconditioner zeroes
    keep their value in x. The columns are independent systems, or one if `coupled`. Complex symmetric
    systems work too, with a real preconditioner. Returns the number of iterations.
    """
    rows = spans(len(x), 8)  # fixed, so that sums do not depend on the number of threads
    p, q = (block(len(x), x.view(float).shape[1]).view(x.dtype) for _ in "pq")

    def over_rows(kernel: Callable[..., Array], *arrays: Array) -> list[Array]:
        return parallel(lambda at: kernel(*(a[at] if a.ndim == 2 else a for a in arrays)), rows, x.size)

    def dot(a: Array, b: Array) -> Array:
        sums = np.sum(over_rows(_dots, a, b), axis=0)
        return np.full_like(sums, sums.sum()) if coupled else sums

    def ratio(a: Array, b: Array, active: Array) -> Array:
        return np.divide(a, b, out=np.zeros_like(a), where=active)

    def squared_norm(rz: Array, z: Array) -> Array:
        return np.abs(dot(r.conj(), z) if np.iscomplexobj(r) else rz)

    with serial_blas(), np.errstate(invalid="ignore"):
        operator(x, q)
        energy = np.abs(dot(x, q))
        over_rows(_subtract, r, q, np.ones(x.shape[1], x.dtype))
        precondition(r, p)
        rz = dot(r, p)
        norm = squared_norm(rz, p)
        # A start of no energy, such as zero or a constant, is judged by its residual alone.
        scale = np.where(energy > 1e-12 * norm, energy, np.inf)
        scale = np.minimum(scale, norm * max(reduction / rtol, 1) ** 2)
        scale = np.maximum(scale, energy * min(_ROUNDING / rtol, 1) ** 2)
        runaway, moved = _RUNAWAY * norm, np.zeros(len(norm))
        for iteration in range(limit + 1):
            # Across a barrier the solution has far less energy than the start. That can only be so if
            # x has moved by about its own length, so other problems do not pay for the test.
            shrunk = _OVERSTATED * (np.sqrt(energy) - np.sqrt(moved)) ** 2 < scale
            if shrunk.any() and not np.any(norm > rtol**2 * scale):
                operator(x, q)
                left = np.maximum(np.abs(dot(x, q)), _LEAST_ENERGY * energy)
                scale = np.where(shrunk, np.minimum(scale, _OVERSTATED * left), scale)
            failed = ~(norm <= rtol**2 * scale)
            active, worst = failed & (norm <= runaway), float(np.sqrt(ratio(norm, scale, failed).max()))
            if not failed.any():
                return iteration
            if iteration == limit or not active.any():
                break
            if report:
                report(worst)
            operator(p, q)
            alpha = ratio(rz, dot(p, q), active)
            moved += np.abs(alpha * rz)  # the steps are orthogonal in energy
            over_rows(_subtract, r, q, alpha)
            precondition(r, q)
            rz, before = dot(r, q), rz
            norm = squared_norm(rz, q)
            over_rows(_advance, x, p, q, alpha, ratio(rz, before, active))
    error = Unconverged(
        f"conjugate gradients stopped at a relative residual of {worst:.2g} after {iteration} iterations, "
        f"short of {rtol:g}: the coefficient varies too much, or the material is nearly incompressible"
    )
    error.columns = failed
    raise error
