"""Scalar outputs of a problem, and the realisation that a user's own output function is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import Probe, View, von_mises
from sgfem.fem.loads import NATURAL
from sgfem.fem.model import Model
from sgfem.fem.roughness import require_moments
from sgfem.mesh.parts import cells_of
from sgfem.mesh.quadrature import cell_patches
from sgfem.outputs.flux import flux_weights


@dataclass(frozen=True, eq=False)
class Functional:
    """on_solution·u + on_forces·K·u + on_data·(random data vector) + offset, with the sample's K."""

    on_solution: Array
    on_forces: Array | None = None
    on_data: Array | None = None
    offset: float = 0.0
    probe: Probe | None = None  # if it is a point value, which rough data may leave without moments

    def __call__(self, u: Array, forces: Callable[[], Array], data: Array | None) -> Array:
        """Of columns, without the offset."""
        value = self.on_solution @ u
        if self.on_forces is not None:
            value = value + self.on_forces @ forces()
        return value if self.on_data is None or data is None else value + self.on_data @ data


class Realisation:
    """One solution: `u(points)`, `u.gradient(points)`, and in elasticity `u.strain` and `u.stress`."""

    def __init__(self, probes: "Probes", unknowns: Array, stresses: Array | None, loads: Array) -> None:
        self._probes, self._unknowns, self._stresses, self._loads = probes, unknowns, stresses, loads

    def _read(self, name: str, points: ArrayLike) -> Array:
        view, probe = self._probes(name, points)
        broken = view.space.broken and self._stresses is not None
        values = probe(self._stresses if broken else self._unknowns).reshape(-1, *view.shape)  # type: ignore[arg-type]
        return values[:, 0] + 1j * values[:, 1] if self._probes.model.system.complex else values

    def __call__(self, points: ArrayLike) -> Array:
        return self._read("value", points)

    def gradient(self, points: ArrayLike) -> Array:
        return self._read("gradient", points)

    def strain(self, points: ArrayLike) -> Array:
        return self._read("strain", points)

    def stress(self, points: ArrayLike) -> Array:
        return self._read("stress", points)


class Probes:
    """The probes that output functions ask for, kept because they ask for the same ones in every sample."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._known: dict[tuple[str, bytes], tuple[View, Probe]] = {}

    @cached_property
    def _views(self) -> dict[str, View]:
        view = self.model.view
        views = {"value": view, "gradient": view.gradient()}
        if view.elastic:
            views |= {"strain": view.strain(), "stress": view.stress(bool(self.model.random_pieces))}
        return views

    def __call__(self, name: str, points: ArrayLike) -> tuple[View, Probe]:
        if name not in self._views:
            raise InputError(f"only a solution of Elasticity has a {name}")
        at = checks.as_points(points, self.model.space.dim)
        if (found := self._known.get((name, at.tobytes()))) is None:
            found = self._views[name], self._views[name].at(at)
            if len(self._known) < 256:
                self._known[name, at.tobytes()] = found
        return found


class Output(ABC):
    @abstractmethod
    def discretise(self, model: Model) -> Functional | Callable[[Realisation], float]:
        """A functional, which every method can treat, or else a function, which needs samples."""


def _component(output: Any, model: Model) -> int:
    count, name = model.space.components, type(output).__name__
    if output.component is None and count > 1:
        raise InputError(f"the solution has {count} components, so {name} needs component=0 to {count - 1}")
    if checks.count("component", output.component or 0, least=0) >= count:
        raise InputError(f"{name} asks for component {output.component}, but they go from 0 to {count - 1}")
    return output.component or 0


def _one_point(model: Model, point: ArrayLike) -> Array:
    points = checks.as_points(point, model.space.dim)
    if len(points) != 1:
        raise InputError(f"an output is taken at one point, not at {len(points)}")
    return points


@dataclass(frozen=True)
class Integral(Output):
    """∫u over the mesh, or over a region."""

    region: Any = None
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        space = model.space
        cells = None if self.region is None else cells_of(space.mesh, self.region)
        rule = cell_patches(space.geometry, cells).rule(space.order + 2 * (not space.geometry.affine))
        weights = space.at_rule(rule).T @ rule.weights.ravel()
        return Functional(np.outer(weights, np.eye(space.components)[_component(self, model)]).ravel())


@dataclass(frozen=True)
class PointValue(Output):
    """u at a point."""

    point: Any
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        probe = model.view.at(_one_point(model, self.point))
        require_moments(model.roughness, model.view, probe)
        return Functional(probe.matrix[[_component(self, model)]].toarray()[0], probe=probe)


@dataclass(frozen=True)
class Flux(Output):
    """∫ −κ∇u·n over a part, outward; in elasticity ∫ −σ·n, the force of the body on its support.

    Where values are fixed it is the reaction of the discrete equations, so the fluxes balance the sources
    exactly, and converge as fast as the energy.
    """

    part: Any
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        if model.stiffness is None:
            raise InputError("Flux is defined for Diffusion and Elasticity only")
        weights = flux_weights(model, self.part, _component(self, model))
        return Functional(np.zeros(model.space.size), *weights)


@dataclass(frozen=True)
class Compliance(Output):
    """The work of the loads, ∫ f·u over the cells plus ∫ g·u over the loaded parts."""

    def discretise(self, model: Model) -> Functional | Callable[[Realisation], float]:
        if model.system.complex or any(use.test and use.block == NATURAL for use in model.data.uses):
            raise InputError("Compliance is not defined for a complex solution, or with given slopes")
        sign = (
            -1 if model.system.coupling is not None else 1
        )  # a product of operators carries its loads negated
        if model.data.random_loads:
            return lambda u: sign * float(u._loads @ u._unknowns)
        return Functional(sign * model.data.loads)


@dataclass(frozen=True)
class VonMises(Output):
    """The von Mises stress at a point."""

    point: Any

    def discretise(self, model: Model) -> Callable[[Realisation], float]:
        if model.view.elastic is None:
            raise InputError("VonMises is defined for Elasticity only")
        point = _one_point(model, self.point)
        lateral = model.view.elastic.lateral_in(model.view.at(point).cells)
        return lambda u: float(von_mises(u.stress(point), lateral)[0])


def discretised(
    outputs: dict[Any, Any], model: Model
) -> dict[Any, Functional | Callable[[Realisation], float]]:
    return {name: x.discretise(model) if isinstance(x, Output) else x for name, x in outputs.items()}


def functionals(outputs: dict[Any, Any], model: Model, method: str) -> dict[Any, Functional]:
    """For a method without samples."""
    linear = {name: x for name, x in discretised(outputs, model).items() if isinstance(x, Functional)}
    if others := [name for name in outputs if name not in linear]:
        raise InputError(
            f"the output {others[0]!r} is not linear in the solution, so {method} cannot give it: "
            "use MonteCarlo, or apply your function to solution.sample(...)"
        )
    return linear
