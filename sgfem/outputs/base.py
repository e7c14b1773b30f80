"""What an output is, before and after it meets a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import Probe
from sgfem.fem.model import Model
from sgfem.outputs.realisation import Realisation

# What the linear solves leave uncertain: a share of how much values vary, and a share of their size.
_SOLVER_NOISE, _ROUNDING = 1e-8, 1e-13


def resolution(values: Array) -> float:
    """The differences between values of a solution that are too small to mean anything."""
    return float(_SOLVER_NOISE * np.ptp(values) + _ROUNDING * np.abs(values).max())


@dataclass(frozen=True, eq=False)
class Functional:
    """The output on_solution·u + on_forces·K·u + on_data·(data vector) + offset, with a sample's K."""

    on_solution: Array
    on_forces: Array | None = None
    on_data: Array | None = None
    offset: float = 0.0
    probe: Probe | None = None  # if it is a point value, which rough data may leave without moments
    # If given, the output is this times the random stress, and `on_solution` is for the mean material.
    on_stresses: Array | None = None

    def __call__(self, u: Array, forces: Callable[[], Array], data: Array | None) -> Array:
        """The values for columns of unknowns, without the offset."""
        value = self.on_solution @ u
        if self.on_forces is not None:
            value = value + self.on_forces @ forces()
        return value if self.on_data is None or data is None else value + self.on_data @ data

    def resolution(self, model: Model, u: Array) -> float:
        """The same for this output, where u (unknowns, 1) is a typical solution. Its parts may cancel."""
        noise = np.abs(self.on_solution).sum() * resolution(u)
        for term in model.operator.terms if self.on_forces is not None else ():
            assert self.on_forces is not None
            at = np.flatnonzero(self.on_forces[term.dofs].any(axis=1))
            B, local = term.B[at], u[term.dofs[at]][:, None]
            uncertain = _SOLVER_NOISE * np.abs(B @ local) + _ROUNDING * np.abs(B) @ np.abs(local)
            noise += np.sum(np.abs(B @ self.on_forces[term.dofs[at]][:, None, :, None]) * uncertain)
        return float(noise)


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
