"""The single solution that a user's output function is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import Probe, View
from sgfem.fem.model import Model
from sgfem.fem.operator import Coefficients
from sgfem.fem.stress import fit, mean_roots

_MOST_PROBES = 256  # a function that asks for more moves its points, and keeping them would not help
_OWNERS = {"strain": "Elasticity", "stress": "Elasticity", "flux": "Diffusion"}


def _of_eigenvalues(function: Callable[[Array], Array], matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.mT


class ProbeCache:
    """The probes that output functions ask for, kept because they ask for the same ones in every sample."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._known: dict[tuple[str, bytes], tuple[View, Probe]] = {}

    @cached_property
    def _views(self) -> dict[str, View]:
        view = self.model.view
        views = {"value": view, "gradient": view.gradient()}
        if view.material:
            stress = view.stress(view.material.random)
            views |= {"strain": view.strain(), "stress": stress} if view.elastic else {"flux": stress}
        return views

    def __call__(self, name: str, points: ArrayLike) -> tuple[View, Probe]:
        if name not in self._views:
            raise InputError(f"only a solution of {_OWNERS[name]} has a {name}")
        at = checks.as_points(points, self.model.space.dim)
        if (found := self._known.get((name, at.tobytes()))) is None:
            found = self._views[name], self._views[name].at(at)
            if len(self._known) < _MOST_PROBES:
                self._known[name, at.tobytes()] = found
        return found

    @cached_property
    def material(self) -> tuple[Array, Callable[[Array], Array]]:
        """The roots of the mean coefficient, and the weights on a cell's points at reference points."""
        if self.model.view.material is None:
            raise InputError("only a solution of Diffusion or Elasticity has a coefficient")
        term, broken = self.model.operator.terms[0], self.model.view.material.stress_space
        to_nodes = fit(term, broken)
        return mean_roots(term), lambda reference: broken.values(reference) @ to_nodes


@dataclass(frozen=True, eq=False, repr=False)
class Realisation:
    """One solution u. Call it on points (n, dim) for its values, as (n,) or (n, components)."""

    _probes: ProbeCache
    _lane: int  # its column in the batch, which the others hold
    _unknowns: Array
    _loads: Array
    _G: Coefficients
    _stresses: Callable[[], Array]

    @property
    def unknowns(self) -> Array:
        """The values at the nodes."""
        return self._unknowns[:, self._lane]

    @property
    def loads(self) -> Array:
        """The loads on the nodes."""
        return self._loads[:, self._lane]

    def read(self, view: View, probe: Probe) -> Array:
        """The values (n, c) of a view of the model at a probe, for the outputs of this package."""
        unknowns = self._stresses() if view.space.broken else self._unknowns
        return np.einsum("nck,nk->nc", probe.weights, unknowns[probe.dofs, self._lane])

    def _at(self, name: str, points: ArrayLike) -> Array:
        view, probe = self._probes(name, points)
        values = self.read(view, probe).reshape(-1, *view.shape)
        return values[:, 0] + 1j * values[:, 1] if self._probes.model.system.complex else values

    def __call__(self, points: ArrayLike) -> Array:
        return self._at("value", points)

    def gradient(self, points: ArrayLike) -> Array:
        """The gradient at points (n, dim), with the direction as the last axis."""
        return self._at("gradient", points)

    def strain(self, points: ArrayLike) -> Array:
        """The strain at points (n, dim), as (n, 3) or (n, 6) with engineering shears."""
        return self._at("strain", points)

    def stress(self, points: ArrayLike) -> Array:
        """The stress at points (n, dim), in the order of the strain."""
        return self._at("stress", points)

    def flux(self, points: ArrayLike) -> Array:
        """The Darcy flux or heat flux −κ∇u at points (n, dim), as (n, dim)."""
        return self._at("flux", points)

    def coefficient(self, points: ArrayLike) -> Array:
        """The conductivity or material at points (n, dim): (n,), or (n, s, s) if it is a matrix anywhere.

        It is known at the quadrature points. Between them its logarithm is fitted, which keeps it positive.
        """
        roots, weights = self._probes.material
        probe, term = self._probes("value", points)[1], self._probes.model.operator.terms[0]
        L = stressed = roots[probe.cells]
        if term in self._G:
            size = round(self._G[term].shape[1] ** 0.5)
            G = self._G[term][..., self._lane].reshape(*roots.shape[:2], size, size)[probe.cells]
            stressed = G * L if size == 1 else G @ L
        logs = np.einsum("nq,nqab->nab", weights(probe.reference), _of_eigenvalues(np.log, L.mT @ stressed))
        values = _of_eigenvalues(np.exp, logs)
        return values[:, 0, 0] if term.isotropic else values
