"""The apparent stiffness of a box of random material, from one solve for each unit strain or stress."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.equations.elasticity import Elasticity, Solid, strain_table
from sgfem.errors import InputError
from sgfem.fem.loads import Data
from sgfem.fem.model import Model
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.quadrature import facet_patches
from sgfem.methods.base import Method, Pool
from sgfem.methods.sampling.monte_carlo import MonteCarlo
from sgfem.methods.solve import solve
from sgfem.outputs.base import Functional, Output
from sgfem.solutions.base import OutputStatistics
from sgfem.solutions.output_statistics import SampledOutput


@dataclass(frozen=True, eq=False)
class ApparentStiffness:
    """The statistics of an apparent stiffness tensor (s, s). `entries[i][j]` is one entry, as an output."""

    entries: list[list[OutputStatistics]]

    def _each(self, name: str) -> Array:
        return np.array([[getattr(entry, name) for entry in row] for row in self.entries])

    @property
    def mean(self) -> Array:
        """The mean of each entry, as (s, s)."""
        return self._each("mean")

    @property
    def std(self) -> Array:
        """The standard deviation of each entry, as (s, s)."""
        return self._each("std")

    @property
    def standard_error(self) -> Array:
        """The sampling error of each entry's mean, as (s, s)."""
        return self._each("standard_error")

    @property
    def samples(self) -> Array:
        """The tensor of each sample of `MonteCarlo`, as (samples, s, s)."""
        if not isinstance(self.entries[0][0], SampledOutput):
            raise InputError("only MonteCarlo gives samples of the apparent stiffness")
        return np.moveaxis(self._each("samples"), 2, 0)


@dataclass(frozen=True, eq=False)
class _Box:
    """The bounding box of a mesh. Pores count in its volume, and their walls are free."""

    lower: Array
    upper: Array

    @property
    def volume(self) -> float:
        return float(np.prod(self.upper - self.lower))

    def faces(self) -> list[tuple[Function, Array]]:
        """Each face as a part, with its outward normal."""

        def face(axis: int, at: float) -> Function:
            return lambda p: np.abs(p[:, axis] - at) < 1e-7 * (self.upper - self.lower)[axis]

        ends, units = ((-1, self.lower), (1, self.upper)), np.eye(len(self.lower))
        return [(face(axis, end[axis]), sign * unit) for axis, unit in enumerate(units) for sign, end in ends]

    def covered(self, mesh: Mesh) -> float:
        """The least share of a face that the mesh reaches."""
        rule = facet_patches(Geometry(mesh), mesh.boundary_facets()).rule(1)
        sides = self.upper - self.lower
        return min(rule.weights[on(rule.flat)].sum() * abs(n @ sides) / self.volume for on, n in self.faces())


@dataclass(frozen=True, eq=False)
class _Average(Output):
    """The average over the box of tensor : σ, or of tensor : ε."""

    box: _Box
    tensor: Array
    of_stress: bool

    def discretise(self, model: Model) -> Functional:
        space = model.space
        if self.of_stress:  # the work of the inner forces on the displacement with that strain
            linear = (space.positions - self.box.lower) @ self.tensor
            return Functional(np.zeros(space.size), on_forces=linear.ravel() / self.box.volume)
        loads = Data(space, None)  # the work of the tractions of that stress, which strains the pores too
        loads.load("traction", {face: self.tensor @ normal for face, normal in self.box.faces()})
        return Functional(loads.loads / self.box.volume)


def apparent_stiffness(
    mesh: Mesh,
    material: Solid | Mapping[Any, Solid],
    method: Method | None = None,
    *,
    boundary: str = "displacement",
    plane: str = "strain",
    order: int | None = None,
    executor: Pool = None,
    progress: bool = False,
) -> ApparentStiffness:
    """Find the tensor that relates the mean stress in a box of random material to its mean strain.

    Parameters
    ----------
    mesh
        A mesh that fills a box with its edges along the axes. It may have pores.
    material, plane, order
        As in `Elasticity`.
    method
        By default `MonteCarlo(256)`. It runs once for each of the s unit strains or stresses.
    boundary : "displacement" or "traction"
        With the first the boundary follows a uniform strain, which gives the stiffer estimate. With the
        second it carries a uniform stress, which gives the softer one and needs `MonteCarlo`.
    executor, progress
        As in `solve`.

    Returns
    -------
    ApparentStiffness
        Its `mean`, `std` and `standard_error` are (s, s), in the order of `Elasticity`.
    """
    problem, method = Elasticity(mesh, material, plane=plane, order=order), method or MonteCarlo(256)
    held = checks.one_of("boundary", boundary, ("displacement", "traction")) == "displacement"
    if not (held or isinstance(method, MonteCarlo)):
        raise InputError("boundary='traction' inverts the compliance of each sample, so it needs MonteCarlo")
    box = _Box(problem.mesh.p.min(axis=1), problem.mesh.p.max(axis=1))
    if (covered := box.covered(problem.mesh)) < (0.1 if held else 1 - 1e-6):
        needs = f"boundary={boundary!r} needs a mesh that fills a box with its edges along the axes"
        raise InputError(f"{needs}, but this one reaches {100 * covered:.0f} % of one face")
    stresses = strain_table(len(box.lower))
    strains = stresses / stresses.sum(axis=(1, 2), keepdims=True)  # an engineering shear is halved
    units = strains if held else stresses
    outputs, columns = {str(i): _Average(box, unit, held) for i, unit in enumerate(units)}, []
    for j, unit in enumerate(units):
        if held:
            linear = {face: lambda p, unit=unit: (p - box.lower) @ unit for face, _ in box.faces()}
            loaded = replace(problem, displacement=linear)
        else:
            loaded = replace(problem, traction={face: unit @ normal for face, normal in box.faces()})
        changes: dict[str, Any] = {"keep": 0} if hasattr(method, "keep") else {}
        if checkpoint := getattr(method, "checkpoint", None):
            changes["checkpoint"] = f"{checkpoint}.{j + 1}"
        own = replace(method, **changes)
        columns.append(list(solve(loaded, own, outputs, executor, progress).outputs.values()))
    measured = ApparentStiffness([list(row) for row in zip(*columns, strict=True)])
    if held:
        return measured
    replicates = getattr(columns[0][0], "replicates", None)
    inverse = np.moveaxis(np.linalg.inv(measured.samples), 0, 2)
    return ApparentStiffness([[SampledOutput(entry, replicates) for entry in row] for row in inverse])
