"""Conjugate gradients for a panel of assembled matrices, with a multigrid cycle in single precision.

A large panel waits for memory, so each step makes few passes over it, and the direction is kept in single
precision. The solution and the residual are updated in double with that same rounded direction, so no
accuracy is lost. The first `free` rows are solved for, and the others of x are fixed.
"""

import numpy as np

from sgfem.aliases import Array
from sgfem.linalg.lanes import LANES, compiled, load, rounded, splat, store, unset_panel, widened
from sgfem.linalg.panel_multigrid import Cycle, PanelMultigrid
from sgfem.linalg.triangle import Triangle, energies

RTOL = 1e-8  # of the error, in the energy norm and in the sum of squares
_LEAST_ENERGY = 1e-12  # the share of the first error's energy below which that of the solution is rounding


@compiled
def _turn(triangle: Triangle, A: Array, z: Array, beta: Array, p: Array, q: Array) -> Array:
    """Set p = z + β·p and q = A·p, and return p·q."""
    starts, columns = triangle
    keep, total, sums = rounded(load(beta, 0)), splat(0.0), np.empty(LANES)
    for i in range(len(p)):
        store(p, i, load(z, i) + keep * load(p, i))
        last, own, earlier = starts[i + 1] - 1, widened(load(p, i)), splat(0.0)
        for e in range(starts[i], last):
            entry, j = load(A, e), columns[np.uint64(e)]
            earlier += entry * widened(load(p, j))
            store(q, j, load(q, j) + entry * own)
        row = earlier + load(A, last) * own
        store(q, i, row)
        total += own * (row + earlier)
    store(sums, 0, total)
    return sums


@compiled
def _step(alpha: Array, p: Array, q: Array, x: Array, r: Array, scale: Array, loads: Array) -> Array:
    """Do x += α·p and r −= α·q, write scale·r into the loads, and return x·x."""
    length, factor, total, sums = load(alpha, 0), load(scale, 0), splat(0.0), np.empty(LANES)
    for i in range(len(p)):
        solution, residual = load(x, i) + length * widened(load(p, i)), load(r, i) - length * load(q, i)
        store(x, i, solution)
        store(r, i, residual)
        store(loads, i, rounded(factor * residual))
        total += solution * solution
    store(sums, 0, total)
    return sums


@compiled
def _dots(r: Array, z: Array) -> Array:
    """Return r·z and z·z."""
    mixed, square, sums = splat(0.0), splat(0.0), np.empty((2, LANES))
    for i in range(len(z)):
        own = widened(load(z, i))
        mixed, square = mixed + load(r, i) * own, square + own * own
    store(sums, 0, mixed)
    store(sums, 1, square)
    return sums


@compiled
def _start(r: Array, x: Array, p: Array, loads: Array) -> Array:
    """Set x and p to zero, and write r into the loads times the scale that is returned."""
    total, scale = splat(0.0), np.empty(LANES)
    for i in range(len(p)):
        total += load(r, i) * load(r, i)
    store(scale, 0, total)
    for lane in range(LANES):  # single precision has a narrow range, so the loads get the length 1
        scale[lane] = 1 / np.sqrt(scale[lane]) if scale[lane] else 1.0
    for i in range(len(p)):
        store(x, i, splat(0.0))
        store(p, i, splat(np.float32(0)))
        store(loads, i, rounded(load(scale, 0) * load(r, i)))
    return scale


class PanelGradients:
    """The iteration with the arrays that it works in. `cycle` must follow the matrices before a solve."""

    def __init__(self, levels: PanelMultigrid) -> None:
        self.cycle = Cycle(levels)
        free = len(self.cycle.loads)
        self._p, self._q = unset_panel(free, np.float32), unset_panel(free)

    def __call__(self, triangle: Triangle, A: Array, r: Array, x: Array, limit: int) -> None:
        """Solve for the loads r, which include the pull of the fixed rows and are spoilt.

        Each lane stops on its own. One that has not converged after `limit` iterations is set to NaN.
        """
        cycle, p, q = self.cycle, self._p, self._q
        scale, beta, lifted = _start(r, x, p, cycle.loads), np.zeros(LANES), x[len(p) :].any(axis=0)
        gain = scale * cycle.unit  # of the cycle's answer over the error that it estimates

        def errors() -> tuple[Array, Array]:
            """The energy of the error, and its sum of squares."""
            cycle()
            mixed, square = _dots(r, cycle.answer)
            return np.abs(mixed) / gain, square / gain / gain

        with np.errstate(all="ignore"):
            now = first = errors()[0]
            wanted, solved = RTOL**2 * first, first == 0
            for _ in range(limit):
                active = ~solved & np.isfinite(now)
                if not active.any():
                    break
                alpha = now * gain / _turn(triangle, A, cycle.answer, beta, p, q)
                size = _step(np.where(active, alpha, 0), p, q, x, r, scale, cycle.loads)
                before, (now, squares) = now, errors()
                # Beside fixed values the first error can have far more energy than the solution.
                if np.any(arrived := active & lifted & (now <= wanted)):
                    energy = np.maximum(energies(triangle, A, x), _LEAST_ENERGY * first)
                    wanted = np.where(arrived, np.minimum(wanted, RTOL**2 * energy), wanted)
                # A stiff Robin side holds nearly all the energy, so that alone says little of the rest.
                solved |= (now <= wanted) & (squares <= RTOL**2 * size)
                beta = np.where(solved, 0, now / before)
        x[:, ~solved] = np.nan
