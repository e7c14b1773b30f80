"""The derivatives of a linear output by the coefficients and the data of a sample, from one more solve.

With the strains ε = B·u − a, the equations are K̄·u + Σ Bᵀ·(G − 1)·ε = loads, and the output is
e·u + w·forces + Σ S·(G − 1)·ε. Its adjoint v solves K·v = e + Σ Bᵀ·(G − 1)·S, with v = −w where u is fixed.
Then the derivative by G is (S − B·v) ⊗ ε at each point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.model import Model
from sgfem.fem.operator import stressed
from sgfem.fem.terms import Term
from sgfem.linalg.lanes import LANES
from sgfem.linalg.panel_inverse import Solve
from sgfem.outputs.base import Functional
from sgfem.stochastic.inputs import Inputs


def _excess(G: Array, strains: Array) -> Array:
    """(G − 1)·strains, for strains (points, s, lanes)."""
    return stressed(G, strains) - strains


def _at_points(term: Term, strains: Array) -> Array:
    """Columns of a term's strains, as (points, s, columns)."""
    return strains.reshape(-1, term.B.shape[2], strains.shape[-1])


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The derivatives of an output in each lane."""

    # For each random term, two arrays (points, s, lanes) whose outer product is the derivative by G.
    by_coefficients: dict[Term, tuple[Array, Array]]
    by_data: Array | None  # the derivative by the stacked data vector

    def by_values(self, term: Term, patches: Array, entries: int) -> Array:
        """The derivative (points, entries, lanes) by a field that is G on those patches."""
        adjoint, strains = (
            x.reshape(len(term.B), -1, *x.shape[1:])[patches].reshape(-1, *x.shape[1:])
            for x in self.by_coefficients[term]
        )
        if entries == 1:
            return np.einsum("pal,pal->pl", adjoint, strains)[:, None]
        return (adjoint[:, :, None] * strains[:, None]).reshape(len(strains), entries, -1)


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The adjoint problem of one output."""

    model: Model
    output: Functional

    @cached_property
    def _weights(self) -> tuple[Array, dict[Term, Array]]:
        """e (unknowns, 1), and for each random term S (points, s, 1)."""
        model, output = self.model, self.output
        e, S = output.on_solution, {term: np.zeros(term.B.shape[:3]) for term in model.operator.random}
        if output.on_stresses is not None:
            test, principal = model.stress_test, model.operator.terms[0]
            S[principal] = np.einsum("pqsk,pk->pqs", test.B, output.on_stresses[test.dofs])
            e = principal.strains.T @ S[principal].ravel()
        for weights in (x for x in output.on_terms if x.term.random):
            np.add.at(S[weights.term], weights.patches, weights.S)
        return e[:, None], {term: _at_points(term, x[..., None]) for term, x in S.items()}

    @cached_property
    def _fixed_values(self) -> Array:
        system, w = self.model.system, self.output.on_forces
        values = np.zeros((len(system.fixed), 1)) if w is None else -system.turned(w[:, None])
        return np.tile(values * system.fixed[:, None], LANES)

    def _loads(self, excess: dict[Term, Array]) -> Array:
        """e + Σ Bᵀ·excess."""
        e = self._weights[0]
        return sum((term.strains.T @ x.reshape(-1, LANES) for term, x in excess.items()), e)

    def by_data(self, excess: dict[Term, Array]) -> Array:
        """The derivative by the stacked data vector, given (G − 1)·(S − B·v) of each random term.

        With those among its weights, the adjoint problem is one of the mean operator.
        """
        model, output, loads = self.model, self.output, self._loads(excess)
        w = None if output.on_forces is None else np.tile(output.on_forces[:, None], loads.shape[1])
        data = model.system.adjoint(loads, len(model.data.rows.totals), w)
        for term in (term for term in excess if term in model.ambient):
            by_ambient = model.ambient[term].spread.T @ excess[term][:, 0]
            data = data._replace(ambient=data.ambient - model.system.ambient_values(by_ambient))
        return data.stacked + (0.0 if output.on_data is None else output.on_data[:, None])

    def derivatives(self, inputs: Inputs, u: Array, solve: Solve) -> Derivatives:
        """The derivatives in the samples with these inputs, solutions (unknowns, LANES) and solver."""
        model, G, (_, S) = self.model, inputs.G, self._weights
        v = solve(self._loads({term: _excess(G[term], S[term]) for term in S}), self._fixed_values)
        from_datum, rests, factors = u - model.datum[:, None], model.rest_strains(inputs.data), {}
        for term in S:
            strains = term.strains @ from_datum - rests.get(term, 0.0)
            factors[term] = S[term] - _at_points(term, term.strains @ v), _at_points(term, strains)
        if inputs.data is None:
            return Derivatives(factors, None)
        return Derivatives(factors, self.by_data({x: _excess(G[x], factors[x][0]) for x in S}))
