"""Karhunen-Loève eigenpairs of a closed form, and the search for the leading ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError, InputError

Functions = Callable[[Array], Array]
# The eigenvalues of the waves below some wavenumber, and what makes the eigenfunctions of chosen ones.
Candidates = tuple[Array, Callable[[Array], Functions]]


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """u = mean + Σ_j √eigenvalues[j]·φ_j·y_j, with orthonormal φ_j and independent standard normal y_j."""

    eigenvalues: Array
    _dim: int = field(repr=False)
    _functions: Functions = field(repr=False)
    _total: Callable[[], float] = field(repr=False)

    def eigenfunctions(self, points: ArrayLike) -> Array:
        """The φ_j at the points, as (n, modes), or (n, modes, c) for a vector field."""
        p = checks.as_points(points, self._dim)
        parts = [p[part] for part in chunks(len(p), len(self.eigenvalues), 2**19)]
        values = np.concatenate([self._functions(part) for part in parts])
        return values[..., 0] if values.shape[-1] == 1 else values

    @cached_property
    def captured(self) -> float:
        """The share of the integrated variance that these modes hold."""
        if (total := self._total()) == np.inf:
            raise InputError(
                "under white noise the variance grows so fast towards the boundary that its integral is "
                "infinite, and no modes capture a share of it: compare the eigenvalues, or use a kernel"
            )
        return min(1.0, float(self.eigenvalues.sum() / total))


def leading(
    modes: int, below: Callable[[int], Candidates], beyond: Callable[[int], float], first: int, most: int
) -> tuple[Array, Functions]:
    """The largest eigenvalues and their functions. A spectrum may peak anywhere, so the search widens until
    `beyond(count)`, a bound on what the waves not in `below(count)` can give, is less than all of them.
    """
    count, previous = first, np.zeros(0)
    while count <= most:
        values, functions = below(count)
        best = np.argsort(-values, kind="stable")[:modes]
        best = best[values[best] > 0]
        found, rest = values[best], beyond(count)
        if len(found) == len(previous) and np.allclose(found, previous, 1e-10, 1e-14 * found.max(initial=0)):
            if len(found) == modes and rest <= found[-1]:
                return found, functions(best)
            if len(found) < modes and rest <= 1e-14 * found.max(initial=0):
                raise InputError(
                    f"only {len(found)} modes have a variance that can be told from 0, not {modes}: "
                    "ask for no more than that"
                )
        count, previous = 2 * count, found
    raise ConvergenceError(
        f"the {modes} leading modes were not found among the first {most} wavenumbers: "
        "ask for fewer modes, or use data with longer waves"
    )
