"""How the surface g = 0 bends at a design point, and where lines are therefore worth the most.

If it bends by κ along an axis, the line at x enters at β + κ·x²/2, and its probability falls like
exp(−β·κ·x²/2). Feet with the variance 1/(1 + β·κ) there make all lines count about alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import norm

from sgfem.aliases import Array
from sgfem.linalg.lanes import LANES
from sgfem.methods.rare.limit_state import LimitState

_BLOCKS = 3  # of the Krylov space; a fourth saves fewer solves than it takes
_STEP = 0.3  # of the differences of gradients
# The curvature holds near the design point only. Above 1/2, the weights have a variance whatever lies beyond.
_VARIANCES = 0.6, 4.0
_FLAT = 0.03  # a change of variance that is not worth an axis
# A way to fail may have no design point of its own. With few variables, some far wider feet find it.
_FEW_VARIABLES, _WIDE_SHARE, _WIDE = 8, 0.25, 2.5


def _principal_curvatures(
    state: LimitState, direction: Array, distance: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The largest curvatures (r,) of either sign and their axes (size, r), by a block Lanczos iteration."""
    centre = distance * direction[:, None]

    def tilts(z: Array) -> Array:
        """The gradient of the entry c by the foot of the line."""
        gradients = state.linearised(z)[1]
        rises = direction @ gradients
        return -gradients * np.divide(1, rises, out=np.zeros(len(rises)), where=rises > 0)

    basis, images, middle = direction[:, None], [np.zeros((len(direction), 0))], tilts(centre)
    block = rng.standard_normal((len(direction), LANES))
    for _ in range(_BLOCKS):
        if basis.shape[1] < len(direction):
            block = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
            basis = np.hstack([basis, block])
            images.append(block := (tilts(centre + _STEP * block) - middle) / _STEP)
    hessian = basis[:, 1:].T @ np.hstack(images)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return curvatures, basis[:, 1:] @ axes


@dataclass(frozen=True, eq=False)
class Feet:
    """The normal law of the feet of lines: standard across `direction`, except along some `axes`."""

    direction: Array  # (size,)
    axes: Array  # (size, r)
    variances: Array  # (r,)
    wide_share: float  # of the feet, that have the deviation _WIDE along the axes instead

    @classmethod
    def at(cls, state: LimitState, direction: Array, distance: float, rng: np.random.Generator) -> Self:
        curvatures, axes = _principal_curvatures(state, direction, distance, rng)
        # The rate at which the logarithm of the smaller tail falls with c. Far out it is β.
        hazard = np.copysign(norm.pdf(distance) / norm.sf(abs(distance)), distance)
        variances = 1 / (1 + hazard * curvatures).clip(1 / _VARIANCES[1], 1 / _VARIANCES[0])
        few = len(direction) <= _FEW_VARIABLES
        kept = few | (np.abs(variances - 1) > _FLAT)
        return cls(direction, axes[:, kept], variances[kept], _WIDE_SHARE * few)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Feet (size, count), and the standard normal density over their own."""
        feet, deviations = rng.standard_normal((len(self.direction), count)), np.sqrt(self.variances)[:, None]
        normals = self.axes.T @ feet
        wide = (np.arange(count) * self.wide_share + rng.random()) % 1 < self.wide_share  # evenly spread
        along = normals * np.where(wide, _WIDE, deviations)
        feet += self.axes @ (along - normals) - np.outer(self.direction, self.direction @ feet)

        def density(scales: Array | float) -> Array:
            return np.exp(np.sum(along**2 * (1 - scales**-2.0) / 2 - np.log(scales), axis=0))

        return feet, 1 / ((1 - self.wide_share) * density(deviations) + self.wide_share * density(_WIDE))
