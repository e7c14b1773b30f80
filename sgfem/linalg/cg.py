"""Preconditioned conjugate gradients on blocks."""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import spans
from sgfem.errors import ConvergenceError
from sgfem.linalg.lanes import block, compiled
from sgfem.linalg.threads import Result, parallel, serial_blas

_RUNAWAY = 1e12  # growth of the squared residual at which a column has diverged
_ROUNDING = 1e-12  # a start this close, in the energy norm, has no residual but noise
_OVERSTATED = 100  # the factor by which the energy that the tolerance refers to may exceed the solution's
_LEAST_ENERGY = 1e-12  # the share of a start's energy below which that of the solution is rounding
# A residual that is updated in single precision is believed while its square falls by the first factor.
# It is computed anew once that has fallen by the second, which leaves room for the step that is under way.
_BELIEVED, _RENEWED = 1e-8, 1e-6
_SINGLE_RTOL = 1e-11  # the least tolerance: a residual that is computed anew holds the rounding of x
_SINGLE_ITERATIONS = 100  # a system that takes more is too ill-conditioned for single precision
_SINGLE_RANGE = 1e20  # of the first squared residual and its inverse, far from overflow and underflow

LinearMap = Callable[[Array, Array], None]  # writes its result into the second argument


class Unconverged(ConvergenceError):
    """The iteration failed. `columns` marks those that failed, so that a caller can name them."""

    columns: Array


@compiled
def _dots(x: Array, y: Array) -> Array:
    double = np.float64(1)  # raises products in single precision, which could underflow
    sums = np.full(x.shape[1], double * x.dtype.type(0))
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            sums[j] += double * x[i, j] * y[i, j]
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


@compiled
def _subtract_and_round(r: Array, q: Array, alpha: Array) -> None:
    """Do r −= α·q, and leave r in q, which is in single precision."""
    for i in range(r.shape[0]):
        for j in range(r.shape[1]):
            r[i, j] -= alpha[j] * q[i, j]
            q[i, j] = r[i, j]


def _reference(energy: Array, norm: Array, rtol: float, reduction: float) -> Array:
    """The energy that the tolerance refers to, for a start with that energy and that squared residual."""
    # A start of no energy, such as zero or a constant, is judged by its residual alone.
    scale = np.where(energy > 1e-12 * norm, energy, np.inf)
    scale = np.minimum(scale, norm * max(reduction / rtol, 1) ** 2)
    return np.maximum(scale, energy * min(_ROUNDING / rtol, 1) ** 2)


def _may_have_shrunk(energy: Array, moved: Array, scale: Array) -> Array:
    """Whether the solution may have far less energy than the start, as it has across a barrier.

    That can only be so if x has moved by about its own length, so other problems do not pay for the test.
    """
    return _OVERSTATED * (np.sqrt(energy) - np.sqrt(moved)) ** 2 < scale


def _over_rows(kernel: Callable[..., Result], *arrays: Array) -> list[Result]:
    rows = spans(len(arrays[0]), 8)  # fixed, so that sums do not depend on the number of threads
    return parallel(lambda at: kernel(*(a[at] if a.ndim == 2 else a for a in arrays)), rows, arrays[0].size)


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
    p, q = (block(len(x), x.view(float).shape[1]).view(x.dtype) for _ in "pq")

    def dot(a: Array, b: Array) -> Array:
        sums = np.sum(_over_rows(_dots, a, b), axis=0)
        return np.full_like(sums, sums.sum()) if coupled else sums

    def ratio(a: Array, b: Array, active: Array) -> Array:
        return np.divide(a, b, out=np.zeros_like(a), where=active)

    def squared_norm(rz: Array, z: Array) -> Array:
        return np.abs(dot(r.conj(), z) if np.iscomplexobj(r) else rz)

    with serial_blas(), np.errstate(invalid="ignore"):
        operator(x, q)
        energy = np.abs(dot(x, q))
        _over_rows(_subtract, r, q, np.ones(x.shape[1], x.dtype))
        precondition(r, p)
        rz = dot(r, p)
        norm = squared_norm(rz, p)
        scale = _reference(energy, norm, rtol, reduction)
        runaway, moved = _RUNAWAY * norm, np.zeros(len(norm))
        for iteration in range(limit + 1):
            shrunk = _may_have_shrunk(energy, moved, scale)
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
            _over_rows(_subtract, r, q, alpha)
            precondition(r, q)
            rz, before = dot(r, q), rz
            norm = squared_norm(rz, q)
            _over_rows(_advance, x, p, q, alpha, ratio(rz, before, active))
    error = Unconverged(
        f"conjugate gradients stopped at a relative residual of {worst:.2g} after {iteration} iterations, "
        f"short of {rtol:g}: the coefficient varies too much, or the material is nearly incompressible"
    )
    error.columns = failed
    raise error


def mixed_precision_gradients(
    operator: LinearMap,
    precondition: LinearMap,
    subtract_from_loads: Callable[[Array], None],
    x: Array,
    r: Array,
    rtol: float,
    report: Callable[[float], None],
    reduction: float = 0.0,
) -> int | None:
    """Do what `conjugate_gradients` does for one coupled real system, mostly in single precision.

    The directions are in single precision, and both maps must take such blocks, the preconditioner in place.
    x and r stay in double, and every few steps r is computed anew from x, so no accuracy is lost. For that,
    `subtract_from_loads` turns a block f into the right-hand side less f; what r holds at first is ignored.

    Returns the number of iterations, or None if the system needs double precision. x is then spoilt.
    """
    p, q = (block(len(x), x.shape[1], np.float32) for _ in "pq")
    each = np.ones(x.shape[1])  # the kernels take a factor for each column

    def dot(a: Array, b: Array) -> Array:
        return np.sum(_over_rows(_dots, a, b))

    def renew() -> Array:
        """Set r and q to the true residual, and return the energy of x."""
        operator(x, r)
        energy = np.abs(dot(x, r))
        subtract_from_loads(r)
        _over_rows(np.copyto, q, r)
        return energy

    with serial_blas(), np.errstate(all="ignore"):
        energy = renew()
        precondition(q, p)
        norm = true_norm = dot(r, p)
        if rtol < _SINGLE_RTOL or not 1 / _SINGLE_RANGE < norm < _SINGLE_RANGE:
            return None
        scale, moved = _reference(energy, norm, rtol, reduction), np.zeros(())
        for iteration in range(_SINGLE_ITERATIONS):
            if norm <= rtol**2 * scale and norm >= _BELIEVED * true_norm:
                barrier = _may_have_shrunk(energy, moved, scale) and _OVERSTATED * renew() < scale
                return None if barrier else iteration
            report(float(np.sqrt(norm / scale)))
            operator(p, q)
            alpha, stale = norm / dot(p, q), norm < _RENEWED * true_norm
            moved += alpha * norm
            if stale:
                _over_rows(_subtract, x, p, -alpha * each)
                energy, moved = renew(), np.zeros(())
            else:
                _over_rows(_subtract_and_round, r, q, alpha * each)
            precondition(q, q)
            norm, before = dot(r, q), norm
            if not 0 < norm < (true_norm if stale else np.inf):
                return None
            true_norm = norm if stale else true_norm
            _over_rows(_advance, x, p, q, (0 if stale else alpha) * each, norm / before * each)
    return None
