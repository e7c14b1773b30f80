"""Whether the cells are small enough to follow a random coefficient."""

from collections.abc import Sequence

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fields.covariance.kernels import Kernel, Modes, Stationary, Sum
from sgfem.stochastic.discrete_field import CoefficientPoints, DiscreteField, FieldPoints

_CELLS = 64  # that are looked at, spread evenly over the volume
_TOO_MANY = 0.25  # the share of the volume in coarse cells at which the mesh is too coarse
_UNCORRELATED = np.exp(-1)  # a cell is coarse if the correlation from one node to the next is below this
_WEAKLY_CORRELATED = 0.5  # below this it is coarse if it also loses much variance of the logarithm
_MUCH = 0.25  # such a loss biases a flux by about 3 %
_SCREENED = 0.15  # below this correlation between measurements, deviations are some 10 % too large
_SLIGHT = 1e-6  # a variance between measurements that is too small to matter


def _across_steps(kernel: Kernel, part: CoefficientPoints) -> tuple[Array, Array, Array, Array]:
    """Look at two points that are one step apart along each axis, about the middles of some cells.

    Return the steps, the variances and the covariances, each (cells, dim), and the variance that is lost.
    """
    space, rule, volume = part.term.space, part.term.rule, np.cumsum(part.weights)
    picks = np.searchsorted(volume, (np.arange(_CELLS) + 0.5) / _CELLS * volume[-1])
    cells = rule.cells[part.members[picks // rule.weights.shape[1]]]
    lower, upper = space.geometry.offsets[cells].min(axis=1), space.geometry.offsets[cells].max(axis=1)
    middles, steps = space.geometry.origins[cells] + (lower + upper) / 2, (upper - lower) / space.order
    variances, covariances = np.empty((2, *steps.shape))
    for axis, unit in enumerate(np.eye(space.dim)):
        p, q = middles - steps * unit / 2, middles + steps * unit / 2
        variances[:, axis] = np.sqrt(np.abs(kernel.diagonal(p) * kernel.diagonal(q)))
        covariances[:, axis] = kernel.matrix(p, q).diagonal()
    lost = (variances - covariances).max(axis=1) * part.marginal.steepness[picks] ** 2
    return steps, variances, covariances, lost


def _lost_to_length(kernel: Kernel, part: FieldPoints) -> float:
    """The lost variance if the cells are too coarse for the kernel as it is without measurements."""
    kernel = kernel.unconditioned
    if not isinstance(part, CoefficientPoints) or isinstance(kernel, Modes):
        return 0.0
    steps, variances, covariances, lost = _across_steps(kernel, part)
    if isinstance(kernel, Stationary) and not isinstance(kernel, Sum):  # whose shortest term may be slight
        uncorrelated = steps > kernel.scales(steps.shape[1])
    else:
        uncorrelated = covariances < _UNCORRELATED * variances
    weak = np.any(covariances < _WEAKLY_CORRELATED * variances, axis=1)
    coarse = uncorrelated.any(axis=1) | (weak & (lost > _MUCH))
    return float(lost.mean()) if coarse.mean() > _TOO_MANY else 0.0


def _lost_to_measurements(kernel: Kernel, part: FieldPoints) -> float:
    """The lost variance if the cells are too coarse for what is left between dense measurements."""
    if not isinstance(part, CoefficientPoints) or not kernel.measurements:
        return 0.0
    _, variances, covariances, lost = _across_steps(kernel, part)
    coarse = np.any(covariances.sum(axis=0) < _SCREENED * variances.sum(axis=0))
    return float(lost.mean()) if coarse and lost.mean() > _SLIGHT else 0.0


def lost_variance(field: DiscreteField) -> float:
    """The variance of a coefficient's logarithm that falls between the nodes, or 0 if they follow it.

    It is that of the field's first part, which on several meshes is the finest.
    """
    kernel, part = field.field.latent, field.parts[0]
    return _lost_to_length(kernel, part) or _lost_to_measurements(kernel, part)


def require_resolution(fields: Sequence[DiscreteField]) -> None:
    """Warn where the cells are too large to follow a coefficient."""
    for field in fields:
        if lost := _lost_to_length(field.field.latent, field.parts[0]):
            warn(
                f"the mesh is too coarse for the correlation length of {field.name}: its logarithm has a "
                f"variance of about {lost:.2g} between neighbouring nodes, which the cells average out. "
                "Refine the mesh, starting with its largest cells"
            )
        elif _lost_to_measurements(field.field.latent, field.parts[0]):
            warn(
                f"the mesh is too coarse for the measurements of {field.name}, so standard deviations come "
                "out too large. Refine it until neighbouring measurements have a few nodes between them"
            )
