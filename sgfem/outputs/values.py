"""Outputs that are read from the solution's values: integrals, point values, work and stress."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Part
from sgfem.errors import InputError
from sgfem.fem.evaluation import Constitutive, von_mises
from sgfem.fem.model import Model
from sgfem.fem.poles import require_finite
from sgfem.fem.roughness import require_moments
from sgfem.mesh.parts import cells_of
from sgfem.mesh.quadrature import cell_patches
from sgfem.outputs.base import Functional, Output, OutputFunction, unit_weights


def _one_point(model: Model, point: ArrayLike) -> Array:
    points = checks.as_points(point, model.space.dim)
    if len(points) != 1:
        raise InputError(f"an output is taken at one point, not at {len(points)}")
    require_finite("an output", model.poles, points)
    return points


def _solid(output: Output, model: Model) -> Constitutive:
    if model.view.elastic is None:
        raise InputError(f"{type(output).__name__} is defined for Elasticity only")
    return model.view.elastic


@dataclass(frozen=True)
class Integral(Output):
    """The integral ∫u, as one of the `outputs` of `solve`.

    Parameters
    ----------
    region
        A name, an integer tag, or a function of position that is true on the region. By default the mesh.
    component
        Which component of a vector solution, from 0.
    """

    region: Part | None = None
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        space = model.space
        cells = None if self.region is None else cells_of(space.mesh, self.region)
        rule = cell_patches(space.geometry, cells).rule(space.order + (0 if space.geometry.affine else 2))
        weights = space.at_rule(rule).T @ rule.weights.ravel()
        return Functional(np.kron(weights, unit_weights(self, self.component, model)))


@dataclass(frozen=True)
class PointValue(Output):
    """The value of u at a point, as one of the `outputs` of `solve`.

    Parameters
    ----------
    point : (dim,) array
    component
        Which component of a vector solution, from 0.
    """

    point: ArrayLike
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        probe = model.view.at(_one_point(model, self.point))
        require_moments(model.roughness, model.view, probe)
        return Functional(unit_weights(self, self.component, model) @ probe.matrix, probe=probe)


@dataclass(frozen=True)
class Compliance(Output):
    """The work of the loads, ∫ f·u over the cells plus ∫ g·u over the loaded parts, as an output of `solve`.

    With random loads it is not linear in the solution, and needs a method that samples.
    """

    def discretise(self, model: Model) -> Functional | OutputFunction:
        data = model.data
        if model.system.complex or any(entry.is_slope for entry in data.entries):
            raise InputError("Compliance is not defined for a complex solution, or with given slopes")
        for load in data.point_loads[:1]:
            require_finite("Compliance", model.poles, data.patches(load.action, load.where).rule(1).flat)
        sign = 1 if model.system.coupling is None else -1  # a product of operators carries its loads negated
        if any(entry.is_load for own in data.random.values() for entry in own):
            return lambda u: sign * float(u.loads @ u.unknowns)
        return Functional(sign * data.loads)


@dataclass(frozen=True)
class Stress(Output):
    """One component of the stress at a point, as one of the `outputs` of `solve`. Every method gives it.

    Parameters
    ----------
    point : (dim,) array
    component
        Its place in (11, 22, 33, 12, 23, 31), or in 2D in (11, 22, 12), from 0.
    """

    point: ArrayLike
    component: int

    def discretise(self, model: Model) -> Functional:
        count, point = len(_solid(self, model).strains), _one_point(model, self.point)
        if checks.count("component", self.component, least=0) >= count:
            raise InputError(f"Stress asks for component {self.component}, but they go from 0 to {count - 1}")
        view, unit = model.view.stress(random=False), np.eye(count)[self.component]
        probe = view.at(point)
        require_moments(model.roughness, view, probe)
        on_stresses = unit @ model.random_stress.at(point).matrix if model.random_stress else None
        return Functional(unit @ probe.matrix, probe=probe, on_stresses=on_stresses)


@dataclass(frozen=True)
class VonMises(Output):
    """The von Mises stress of an elastic solid at a point, as one of the `outputs` of `solve`.

    It is not linear in the solution, and needs a method that samples, or `Collocation`.

    Parameters
    ----------
    point : (dim,) array
    """

    point: ArrayLike

    def discretise(self, model: Model) -> OutputFunction:
        solid, point = _solid(self, model), _one_point(model, self.point)
        lateral = solid.lateral_in(model.view.at(point).cells)
        return lambda u: float(von_mises(u.stress(point), lateral)[0])


@dataclass(frozen=True)
class MaxVonMises(Output):
    """The largest von Mises stress in an elastic solid, as one of the `outputs` of `solve`.

    It is sought at the nodes of the stress in each cell, and needs a method that samples. At a sharp
    corner, a point load or the end of a support the stress is infinite, and grows as the mesh is refined:
    leave such places out of the region.

    Parameters
    ----------
    region
        A name, an integer tag, or a function of position that is true on the region. By default the mesh.
    """

    region: Part | None = None

    def discretise(self, model: Model) -> OutputFunction:
        solid, mesh = _solid(self, model), model.space.mesh
        cells = np.arange(mesh.t.shape[1]) if self.region is None else cells_of(mesh, self.region)
        view, nodes = model.view.stress(solid.random), solid.stress_space.element.doflocs
        probe = view.in_cells(np.repeat(cells, len(nodes)), np.tile(nodes, (len(cells), 1)))
        require_moments(model.roughness, view, probe)
        lateral = solid.lateral_in(probe.cells)
        return lambda u: float(von_mises(u.read(view, probe), lateral).max())
