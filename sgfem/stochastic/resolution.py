"""Whether the cells are small enough to follow a random coefficient."""

from collections.abc import Sequence

import numpy as np

from sgfem.errors import warn
from sgfem.fields.covariance.kernels import Modes, Stationary, Sum
from sgfem.stochastic.discrete_field import CoefficientPoints, DiscreteField

_CELLS = 64  # that are looked at, spread evenly over the volume
_TOO_MANY = 0.25  # the share of the volume in coarse cells at which the mesh is too coarse
# A cell is coarse if the correlation from one node to the next is below the first. Below the second it is
# coarse if that loses so much variance of the logarithm, which biases a flux by about 3 %.
_UNCORRELATED, _WEAKLY_CORRELATED, _MUCH = np.exp(-1), 0.5, 0.25


def lost_variance(field: DiscreteField) -> float:
    """The variance of a coefficient's logarithm that falls between the nodes, or 0 if they follow it.

    It is that of the field's first part, which on several meshes is the finest. Measurements do not
    count, since they move variation from the fluctuation to the mean, which the cells must follow too.
    """
    part, kernel = field.parts[0], field.field.latent.unconditioned
    if not isinstance(part, CoefficientPoints) or isinstance(kernel, Modes):
        return 0.0
    space, rule, volume = part.term.space, part.term.rule, np.cumsum(part.weights)
    picks = np.searchsorted(volume, (np.arange(_CELLS) + 0.5) / _CELLS * volume[-1])
    cells = rule.cells[part.members[picks // rule.weights.shape[1]]]
    lower, upper = space.geometry.offsets[cells].min(axis=1), space.geometry.offsets[cells].max(axis=1)
    middles, steps = space.geometry.origins[cells] + (lower + upper) / 2, (upper - lower) / space.order

    # Between two points that are one step apart along each axis, about the middle of each cell.
    variances, covariances = np.empty((2, *steps.shape))
    for axis, unit in enumerate(np.eye(space.dim)):
        p, q = middles - steps * unit / 2, middles + steps * unit / 2
        variances[:, axis] = np.sqrt(np.abs(kernel.diagonal(p) * kernel.diagonal(q)))
        covariances[:, axis] = kernel.matrix(p, q).diagonal()
    lost = (variances - covariances).max(axis=1) * part.marginal.steepness[picks] ** 2

    if isinstance(kernel, Stationary) and not isinstance(kernel, Sum):  # whose shortest term may be slight
        uncorrelated = steps > kernel.scales(space.dim)
    else:
        uncorrelated = covariances < _UNCORRELATED * variances
    weak = np.any(covariances < _WEAKLY_CORRELATED * variances, axis=1)
    coarse = uncorrelated.any(axis=1) | (weak & (lost > _MUCH))
    return float(lost.mean()) if coarse.mean() > _TOO_MANY else 0.0


def require_resolution(fields: Sequence[DiscreteField]) -> None:
    """Warn where the cells are too large to follow a coefficient."""
    for field in fields:
        if lost := lost_variance(field):
            warn(
                f"the mesh is too coarse for the correlation length of {field.name}: its logarithm has a "
                f"variance of about {lost:.2g} between neighbouring nodes, which the cells average out. "
                "Refine the mesh, starting with its largest cells"
            )
