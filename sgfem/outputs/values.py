"""Outputs that are read from the solution's values: integrals, point values, work and stress."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Part
from sgfem.errors import InputError
from sgfem.fem.data_vector import Action
from sgfem.fem.evaluation import von_mises
from sgfem.fem.model import Model
from sgfem.fem.roughness import require_moments
from sgfem.mesh.parts import cells_of
from sgfem.mesh.quadrature import cell_patches
from sgfem.outputs.base import Functional, Output, OutputFunction, unit_weights


def _one_point(model: Model, point: ArrayLike) -> Array:
    points = checks.as_points(point, model.space.dim)
    if len(points) != 1:
        raise InputError(f"an output is taken at one point, not at {len(points)}")
    return points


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
        sign = 1 if model.system.coupling is None else -1  # a product of operators carries its loads negated
        if any(entry.action != Action.ESSENTIAL for own in data.random.values() for entry in own):
            return lambda u: sign * float(u.loads @ u.unknowns)
        return Functional(sign * data.loads)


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
        if model.view.elastic is None:
            raise InputError("VonMises is defined for Elasticity only")
        point = _one_point(model, self.point)
        lateral = model.view.elastic.lateral_in(model.view.at(point).cells)
        return lambda u: float(von_mises(u.stress(point), lateral)[0])
