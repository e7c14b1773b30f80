"""What an output is, before and after it meets a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import Probe
from sgfem.fem.model import Model
from sgfem.fem.operator import stressed
from sgfem.fem.terms import Term
from sgfem.outputs.realisation import Realisation

# What the linear solves leave uncertain: a share of how much values vary, and a share of their size.
_SOLVER_NOISE, _ROUNDING = 1e-8, 1e-13


def resolution(values: Array) -> float:
    """The differences between values of a solution that are too small to mean anything."""
    return float(_SOLVER_NOISE * np.ptp(values) + _ROUNDING * np.abs(values).max())


@dataclass(frozen=True, eq=False)
class TermWeights:
    """Weights S on the stresses G·(B·u − a) of some patches of a term. Only a Robin side has an a."""

    term: Term
    patches: Array
    S: Array  # (patches, q, s)

    @property
    def on_solution(self) -> Array:
        """The weights on the unknowns, where G is 1."""
        local = np.einsum("pqs,pqsk->pk", self.S, self.term.B[self.patches])
        return np.bincount(self.term.dofs[self.patches].ravel(), local.ravel(), self.term.space.size)

    def strains(self, u: Array) -> Array:
        """B·u on these patches, as (patches, q, s, columns)."""
        return self.term.B[self.patches] @ u[self.term.dofs[self.patches]][:, None]

    def excess(self, G: Array, u: Array, rest: Array | None) -> Array:
        """S·(G − 1)·(B·u − a) in each lane, for the term's G and a at all its points."""
        strains, (count, q, s, _) = self.strains(u), self.term.B.shape
        if rest is not None:
            strains = strains - rest.reshape(count, q, s, -1)[self.patches]
        G = G.reshape(count, q, *G.shape[1:])[self.patches]
        return np.einsum("pqs,pqsl->l", self.S, stressed(G, strains) - strains)


@dataclass(frozen=True, eq=False)
class Functional:
    """The output on_solution·u + on_forces·forces + on_data·(data vector) + offset.

    The forces are K·u − Σ Bᵀ·(G − 1)·a, with a sample's K and G. An output that reads the stresses of single
    patches has those weights in `on_terms`. The sum above holds their value at G = 1, and a method adds
    what a random G changes.
    """

    on_solution: Array
    on_forces: Array | None = None
    on_data: Array | None = None
    offset: float = 0.0
    probe: Probe | None = None  # if it is a point value, which rough data may leave without moments
    # If given, the output is this times the random stress, and `on_solution` is for the mean material.
    on_stresses: Array | None = None
    on_terms: tuple[TermWeights, ...] = ()

    @cached_property
    def _on_strains(self) -> Array:
        """The part of `on_solution` that comes from `on_terms`. Like forces, it is read above the datum."""
        return sum((weights.on_solution for weights in self.on_terms), np.zeros(len(self.on_solution)))

    def __call__(self, u: Array, from_datum: Array, forces: Callable[[], Array], data: Array | None) -> Array:
        """The values for columns of unknowns u and of u − datum, without the offset."""
        value = (self.on_solution - self._on_strains) @ u
        if self.on_terms:
            value = value + self._on_strains @ from_datum
        if self.on_forces is not None:
            value = value + self.on_forces @ forces()
        return value if self.on_data is None or data is None else value + self.on_data @ data

    def resolution(self, model: Model, u: Array) -> float:
        """The differences in this output that mean nothing, if u (unknowns, 1) is a typical solution."""
        noise = np.abs(self.on_solution - self._on_strains).sum() * resolution(u)
        on_terms = list(self.on_terms)
        if self.on_forces is not None:
            on_terms += [on_patches(term, self.on_forces[term.dofs]) for term in model.operator.terms]
        for weights in on_terms:
            term, at = weights.term, weights.patches
            sizes = np.abs(term.B[at]) @ np.abs(u[term.dofs[at]][:, None])
            varying = weights.strains(u - model.datum[:, None])
            noise += np.vdot(np.abs(weights.S), _SOLVER_NOISE * np.abs(varying) + _ROUNDING * sizes)
        return float(noise)


def on_patches(term: Term, local: Array) -> TermWeights:
    """The weights that take the forces of each patch of a term times its own row of `local` (patches, k)."""
    at = np.flatnonzero(local.any(axis=1))
    S = term.B[at] @ local[at, None, :, None]
    if term.G is not None:  # it is deterministic, and so belongs with the weights
        S = np.broadcast_to(term.G, (*term.B.shape[:3], S.shape[2]))[at] @ S
    return TermWeights(term, at, S[..., 0])


OutputFunction: TypeAlias = Callable[[Realisation], ArrayLike]


class Output(ABC):
    """A scalar that `solve` gives the statistics of."""

    @abstractmethod
    def discretise(self, model: Model) -> Functional | OutputFunction:
        """A functional, which every method can treat, or else a function, which needs samples."""


# The two parts of a complex output have the names (name, 0) and (name, 1).
Name: TypeAlias = str | tuple[str, int]
Outputs: TypeAlias = Mapping[Name, Output | OutputFunction]


def unit_weights(output: Output, component: int | None, model: Model) -> Array:
    """The unit vector of the component that an output asks for."""
    count, name = model.space.components, type(output).__name__
    if component is None and count > 1:
        raise InputError(f"the solution has {count} components, so {name} needs component=0 to {count - 1}")
    if checks.count("component", component or 0, least=0) >= count:
        raise InputError(f"{name} asks for component {component}, but they go from 0 to {count - 1}")
    return np.eye(count)[component or 0]


def discretised(outputs: Outputs, model: Model) -> dict[Name, Functional | OutputFunction]:
    return {name: x.discretise(model) if isinstance(x, Output) else x for name, x in outputs.items()}


def functionals(outputs: Outputs, model: Model, method: str) -> dict[Name, Functional]:
    """The outputs for a method without samples, which refuses those that are not linear."""
    linear = {name: x for name, x in discretised(outputs, model).items() if isinstance(x, Functional)}
    if others := [name for name in outputs if name not in linear]:
        raise InputError(
            f"the output {others[0]!r} is not linear in the solution, so {method} cannot give it: "
            "use MonteCarlo, or apply your function to solution.sample(...)"
        )
    return linear
