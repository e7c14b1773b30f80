"""The ambient values of Robin sides, whose forces are Bᵀ·G·(B·u − a).

The rest strain a is the ambient value at the term's own points, times the roots that B carries. So the force
vanishes wherever u equals the ambient value, whatever G is, and no result depends on the datum. Bᵀ·a is a
load like any other. What a random G adds to it, Bᵀ·(G − 1)·a, each method forms as it forms G·B·u.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.fem.features import require_followed
from sgfem.fem.loads import Data, ScalarData
from sgfem.fem.terms import Term, value_term
from sgfem.fields.inputs import Conditions
from sgfem.mesh.quadrature import facet_patches


@dataclass(frozen=True, eq=False)
class Ambient:
    """The rest strain a = roots·mean + spread·g of a term, at its points.

    g holds the random parts of all ambient values, each projected on the shape functions of its nodes.
    """

    term: Term
    mean: Array  # (points,)
    spread: Sparse  # (points, ambient rows of a data vector)

    @classmethod
    def of(cls, term: Term, data: Data, entries: list[ScalarData]) -> Self:
        """The ambient value of a term on facets, from the entries that `Data.ambient` gave."""
        count, q = term.rule.weights.shape
        mean, spread = np.zeros((count, q)), sp.csr_array((count * q, len(data.rows.ambient)))
        for entry in entries:
            own = np.isin(term.facets, entry.where)
            mean[own] = data.mean_on(entry, data.patches(entry.action, entry.where).rule(data.degree))
            if entry in data.ambient_nodes:
                nodes, at = data.ambient_nodes[entry]
                strains = term.strains[:, nodes] * np.repeat(own, q)[:, None]
                spread = spread + strains @ sp.eye_array(len(nodes), spread.shape[1], k=at.start)
        return cls(term, mean.ravel(), sp.csr_array(spread))

    @property
    def roots(self) -> Array:
        """The strain of u = 1."""
        return self.term.B.sum(axis=-1).ravel()

    def above(self, datum: float) -> Self:
        """The same, measured from a datum."""
        return replace(self, mean=self.mean - datum)

    def rest(self, g: Array | None, mean: bool = True) -> Array:
        """The rest strains (points, k) for columns g. Without `mean` they are the random part alone."""
        strains = (self.roots * self.mean * mean)[:, None]
        return strains if g is None else strains + self.spread @ g


def facet_terms(name: str, data: Data, coefficients: Conditions) -> list[Term]:
    """The term ∫ coefficient·u·v of each part. Where the values are fixed it is left out."""
    terms = []
    for part, coefficient in coefficients.items():
        facets = data.free_facets(label := f"{name}[{part!r}]", part)
        rule = facet_patches(data.space.geometry, facets).rule(data.degree)
        terms.append(value_term(label, data.space, rule, coefficient))
        if rule.patches.dim:
            require_followed(label, coefficient, rule, resists=False)
    return terms


def robin_sides(name: str, data: Data, conditions: Mapping[Any, tuple[Any, Any]]) -> list[Ambient]:
    """The sides with the inflow h·(ambient − u), for pairs (h, ambient) by part. Call it after all loads."""
    terms = facet_terms(name, data, {part: h for part, (h, _) in conditions.items()})
    entries = [
        data.ambient(f"the ambient of {term.name}", term.facets, ambient)
        for term, (_, ambient) in zip(terms, conditions.values(), strict=True)
    ]
    return [Ambient.of(term, data, own) for term, own in zip(terms, entries, strict=True)]


def projection(data: Data, sides: Sequence[Ambient]) -> tuple[Sparse, Sparse] | tuple[None, None]:
    """The loads (unknowns, ·) of g, and the mass matrix that takes g to the moments in a data vector."""
    if not data.ambient_nodes:
        return None, None
    masses = [
        data.space.mass(data.patches(entry.action, entry.where))[nodes][:, nodes]
        for entry, (nodes, _) in data.ambient_nodes.items()
    ]
    loads = sum(side.term.strains.T @ side.spread for side in sides)
    return sp.csr_array(loads), sp.csr_array(sp.block_diag(masses))
