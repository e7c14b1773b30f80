"""What rounding does to a stiff region that only much softer ones hold.

The rows of an assembled matrix add up to zero only to rounding, so each node leaks a little. Across a
contrast of 1e10, the leak of the stiff region rivals the flow through the soft ones. The forces Bᵀ·G·(B·u)
have no such leak, because they take the differences of u first.
"""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.operator import Operator
from sgfem.fem.system import System
from sgfem.fem.terms import Term

_LOW_CONTRAST = 1e3  # below this, the size of the cells is not worth looking at
_SLIGHT, _NOTABLE = 1e-5, 1e-3  # relative errors: one that is left as it is, and one that gets a warning
_SETTLED = 1e-8  # the share of a solution by which its last correction may change it
_MOST_CORRECTIONS = 30  # enough if each halves the error


def _contrast(term: Term) -> float:
    """The largest mean coefficient over the least. A matrix counts by its trace."""
    sizes = [x.mean if x.mean.ndim == 1 else np.trace(x.mean, axis1=1, axis2=2) for x in term.zones]
    return max(map(np.max, sizes)) / min(map(np.min, sizes)) if sizes else 1.0


def may_leak(term: Term) -> bool:
    """Whether the leak of a principal term can matter. It grows with the square of the nodes across."""
    if term.restrains or (contrast := _contrast(term)) < _LOW_CONTRAST:
        return False
    space = term.space
    across = space.order * np.linalg.norm(np.ptp(space.mesh.p, axis=1)) / np.median(space.geometry.sizes)
    return bool(np.finfo(float).eps * contrast * across**2 > _SLIGHT)


def without_leak(
    solve: Callable[[Array, Array], Array], forces: Callable[[Array], Array], loads: Array, values: Array
) -> Array:
    """Solve, and correct by the residuals of the true forces. A column that does not settle gets NaN."""
    u, at_rest = solve(loads, values), np.zeros(loads.shape)
    going = np.ones(u.shape[1], bool)
    for _ in range(_MOST_CORRECTIONS):
        correction = solve(np.where(going, loads - forces(u), 0.0), at_rest)
        u += correction
        going &= np.abs(correction).max(axis=0) > _SETTLED * np.abs(u).max(axis=0)
        if not going.any():
            break
    u[:, going] = np.nan
    return u


def warn_of_leak(operator: Operator, system: System, loads: Array, values: Array) -> None:
    """Measure the leak of a deterministic principal term, which every method uses as a matrix.

    That is its share in the flux under the mean loads and values, and in u where a region is loosely held.
    """
    principal, *others = operator.terms
    B, at_rest = principal.strains, np.zeros((len(loads), 2))
    loads = np.column_stack([loads, principal.mean.diagonal()])  # the second move such a region most
    u = system.solve(loads, np.column_stack([values, at_rest[:, 0]]))
    error = system.solve(loads - sum((term.mean @ u for term in others), B.T @ (B @ u)), at_rest)
    roots = abs(B).sum(axis=1)  # of the coefficient, by which B·u falls short of the flux
    wrong, whole = (
        np.array([np.abs(roots * (B @ x[:, 0])).max(), np.abs(x[:, 1]).max()]) for x in (error, u)
    )
    if (share := np.divide(wrong, whole, out=np.zeros(2), where=whole > 0).max()) > _NOTABLE:
        warn(
            f"{principal.name} has a contrast of {_contrast(principal):.0e}, at which rounding may cause "
            f"errors of about {100 * share:.2g} % in the solution or its flux. Lower the contrast: across "
            "one of a million, the stiffer or more conductive side is already as good as rigid"
        )
