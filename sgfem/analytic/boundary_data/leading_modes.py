"""The search for the leading Karhunen-Loève eigenpairs among infinitely many waves."""

from collections.abc import Callable

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import ConvergenceError, InputError

# Eigenfunctions map points (n, dim) to values (n, modes, c).
Eigenfunctions = Callable[[Array], Array]
Eigensystem = tuple[Array, Eigenfunctions]
# The eigenvalues of some waves, and a function from the indices of chosen ones to their eigenfunctions.
Candidates = tuple[Array, Callable[[Array], Eigenfunctions]]


def leading_modes(
    modes: int, below: Callable[[int], Candidates], beyond: Callable[[int], float], first: int, most: int
) -> Eigensystem:
    """Return the `modes` largest eigenvalues and their eigenfunctions.

    `below(count)` gives the candidates among the first `count` wavenumbers, and `beyond(count)` bounds the
    eigenvalues of all other waves. A spectrum may peak anywhere, so the count is doubled from `first` up to
    `most`, until the best candidates have stopped changing and are above that bound.
    """
    count, previous = first, np.zeros(0)
    while count <= most:
        values, functions = below(count)
        best = np.argsort(-values, kind="stable")[:modes]
        best = best[values[best] > 0]
        found, bound = values[best], beyond(count)
        rounding = 1e-14 * found.max(initial=0)
        if len(found) == len(previous) and np.allclose(found, previous, rtol=1e-10, atol=rounding):
            if len(found) == modes and bound <= found[-1]:
                return found, functions(best)
            if len(found) < modes and bound <= rounding:
                raise InputError(
                    f"only {len(found)} modes have a variance that can be told from 0, not {modes}: "
                    "ask for no more than that"
                )
        count, previous = 2 * count, found
    raise ConvergenceError(
        f"the {modes} leading modes were not found among the first {most} wavenumbers: "
        "ask for fewer modes, or use data with longer waves"
    )
