"""The apparent stiffness of a box of random material, from one solve for each unit strain or stress."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.checks import Array
from sgfem.equations.base import Model
from sgfem.equations.elasticity import Elasticity, strain_table
from sgfem.equations.outputs import Functional, Output
from sgfem.errors import InputError
from sgfem.methods.monte_carlo import MonteCarlo
from sgfem.methods.solve import solve
from sgfem.solutions.scalars import SampledOutput, Scalar


@dataclass(frozen=True, eq=False)
class ApparentStiffness:
    """Statistics (s, s) of the tensor in Soize's order. `entries[i][j]` is one entry, as an output."""

    entries: list[list[Scalar]]

    def _each(self, name: str) -> Array:
        return np.array([[getattr(entry, name) for entry in row] for row in self.entries])

    @property
    def mean(self) -> Array:
        return self._each("mean")

    @property
    def std(self) -> Array:
        return self._each("std")

    @property
    def standard_error(self) -> Array:
        return self._each("standard_error")

    @property
    def samples(self) -> Array:
        """(samples, s, s)."""
        if not isinstance(self.entries[0][0], SampledOutput):
            raise InputError("only MonteCarlo gives samples of the apparent stiffness")
        return np.moveaxis(self._each("samples"), 2, 0)


@dataclass(frozen=True, eq=False)
class _Average(Output):
    """The volume average of tensor : σ, or of tensor : ε."""

    tensor: Array
    of_stress: bool

    def _discretise(self, model: Model) -> Functional:
        space = model.space
        assert model.stiffness
        rule = model.stiffness.rule
        volume = rule.weights.sum()
        if self.of_stress:  # the work of the inner forces on the displacement with that strain
            linear = (space.positions - space.positions.mean(axis=0)) @ self.tensor
            return Functional(np.zeros(space.size), on_forces=linear.ravel() / volume)
        gradients = space.gradients(slice(None), rule.reference)
        local = (rule.weights[:, :, None, None] * gradients).sum(axis=1) @ self.tensor
        return Functional(np.bincount(space.dofs.ravel(), local.ravel()) / volume)


def _tractions(mesh: Mesh, stress: Array) -> dict[Any, Any]:
    """σ·n on the faces of a box."""
    lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)

    def face(axis: int, at: float) -> checks.Function:
        return lambda p: np.abs(p[:, axis] - at) < 1e-7 * (upper - lower)[axis]

    ends = ((-1, lower), (1, upper))
    faces = {
        face(axis, end[axis]): tuple(sign * row) for axis, row in enumerate(stress) for sign, end in ends
    }
    middles = mesh.p.T[mesh.facets[:, mesh.boundary_facets()]].mean(axis=0)
    if not np.any([on_face(middles) for on_face in faces], axis=0).all():
        raise InputError("boundary='traction' needs a mesh that fills a box with its edges along the axes")
    return faces


def apparent_stiffness(
    mesh: Mesh,
    material: Any,
    method: Any = None,
    *,
    boundary: str = "displacement",
    plane: str = "strain",
    order: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> ApparentStiffness:
    """The tensor that relates the mean stress in the mesh to its mean strain.

    With `boundary="displacement"` the boundary follows a uniform strain, which gives the stiffer estimate.
    With "traction" it carries a uniform stress, which gives the softer one, and needs MonteCarlo.
    The default method is MonteCarlo with 256 samples.
    """
    problem, method = Elasticity(mesh, material, plane=plane, order=order), method or MonteCarlo(256)
    held = checks.one_of("boundary", boundary, ("displacement", "traction")) == "displacement"
    if not (held or isinstance(method, MonteCarlo)):
        raise InputError("boundary='traction' inverts the compliance of each sample, so it needs MonteCarlo")
    stresses = strain_table(problem.mesh.p.shape[0])
    units = (
        stresses / stresses.sum(axis=(1, 2), keepdims=True) if held else stresses
    )  # a shear strain is halved
    outputs = {str(i): _Average(unit, held) for i, unit in enumerate(units)}
    centre, columns = problem.mesh.p.mean(axis=1), []
    for j, unit in enumerate(units):
        if held:
            whole = {lambda p: np.ones(len(p), bool): lambda p, unit=unit: (p - centre) @ unit}
            loaded = replace(problem, displacement=whole)
        else:
            loaded = replace(problem, traction=_tractions(problem.mesh, unit))
        own = replace(method, keep=0) if hasattr(method, "keep") else method
        if getattr(method, "checkpoint", None):
            own = replace(own, checkpoint=f"{method.checkpoint}.{j + 1}")
        columns.append(list(solve(loaded, own, outputs, executor, progress).outputs.values()))
    measured = ApparentStiffness([list(row) for row in zip(*columns, strict=True)])
    if held:
        return measured
    inverse = np.moveaxis(np.linalg.inv(measured.samples), 0, 2)
    return ApparentStiffness([[replace(columns[0][0], samples=entry) for entry in row] for row in inverse])
