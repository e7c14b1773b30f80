"""Variances integrated over the domain: that of a field, and those of the terms of its expansion."""

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.mesh.quadrature import Patches

_LEAST_POINTS = 10_000  # of a rule, roughly, so that a coarse mesh does not coarsen the integrals


def total_variance(kernel: Kernel, patches: Patches) -> float:
    """Return ∫kernel(x, x) dx over the patches."""
    if isinstance(kernel, Stationary):
        rule = patches.rule(1 if patches.geometry.affine else 4)
        return kernel.diagonal(rule.flat[:1])[0] * rule.weights.sum()
    points, weights = _fine_rule(patches)
    return np.sum([weights[at] @ kernel.diagonal(points[at]) for at in chunks(len(points), 1, 2**15)])


def term_variances(amplitudes: Function, modes: int, patches: Patches) -> Array:
    """Return ∫a_j² over the patches, for a function that gives the a_j as (n, modes)."""
    points, weights = _fine_rule(patches)
    return np.sum([weights[at] @ amplitudes(points[at]) ** 2 for at in chunks(len(points), modes)], axis=0)


def _fine_rule(patches: Patches) -> tuple[Array, Array]:
    per_axis = (_LEAST_POINTS / len(patches.cells)) ** (1 / max(patches.dim, 1))
    rule = patches.rule(int(np.clip(2 * per_axis, 2, 199)))
    return rule.flat, rule.weights.ravel()
