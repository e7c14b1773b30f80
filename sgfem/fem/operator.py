"""The operator of an equation. It exists once, as a sum of terms, and every matrix derives from that."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from sgfem.aliases import Array, Sparse
from sgfem.fem.terms import Term
from sgfem.linalg import cellwise

# The G of each random term in LANES samples: (points, 1, LANES) for a scalar, or (points, s·s, LANES).
Coefficients = dict[Term, Array]


def stressed(G: Array, strains: Array) -> Array:
    """G·strains, for strains (..., s, lanes) and a G that is (..., 1, lanes) or (..., s·s, lanes)."""
    if G.shape[-2] == 1:
        return G * strains
    s = strains.shape[-2]
    return np.einsum("...abl,...bl->...al", G.reshape(*G.shape[:-2], s, s, -1), strains)


def _assembled(terms: Iterable[Term]) -> Sparse:
    return reduce(add, (term.mean for term in terms))


@dataclass(frozen=True, eq=False)
class Operator:
    """A sum of terms. The first is the principal one, whose G·B·u is the flux or the stress."""

    terms: list[Term]
    derivatives: int = 2  # the order of the differential operator

    @cached_property
    def mean(self) -> Sparse:
        """The assembled matrix of the operator's expectation."""
        return _assembled(self.terms)

    @cached_property
    def random(self) -> list[Term]:
        """The terms with a random coefficient, which are applied without a matrix."""
        return [term for term in self.terms if term.random]

    @cached_property
    def deterministic(self) -> "Sparse | None":
        """The assembled matrix of the other terms, if there are any."""
        others = [term for term in self.terms if not term.random]
        return _assembled(others) if others else None

    @property
    def definite(self) -> Sparse:
        """A positive definite matrix that resembles a complex operator, for multigrid to work on."""
        return reduce(add, (t.mean if t.G is None else t.times(np.abs(t.G).max()).mean for t in self.terms))

    def apply(self, G: Coefficients, x: Array, out: Array) -> None:
        """Write K·x into `out`, where each lane of the blocks has the operator K of its own sample."""
        out[:] = 0 if self.deterministic is None else self.deterministic @ x
        for term in self.random:
            cellwise.apply(term.B, term.dofs, G[term], term.B, term.dofs, x, out)
