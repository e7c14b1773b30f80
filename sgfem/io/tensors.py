"""Stresses and strains as VTK reads six components: a symmetric tensor (xx, yy, zz, xy, yz, xz).

That is our order in 3D, but our shear strains are twice the tensor's, and in 2D we hold (xx, yy, xy) only.
"""

from dataclasses import dataclass, replace

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.evaluation import Constitutive, Probe, View
from sgfem.solutions.linear import LinearSolution
from sgfem.solutions.on_mesh import MeshSolution

_ZZ = 2


def _is_strain(view: View) -> bool:
    return not (view.hooke or view.space.broken)


def _across(material: Constitutive, strain: bool, cells: Array) -> Array:
    """Return zz/(xx + yy) in cells of a plane solid, and NaN where its material does not say."""
    if material.lateral is None:  # anisotropic, in plane strain
        return np.full(len(cells), 0.0 if strain else np.nan)
    if not strain:
        return material.lateral[cells]
    c = material.moduli.mean(axis=1)[cells if len(material.moduli) > 1 else 0 * cells]
    c = c / c[:, :1, :1]
    anisotropy = np.abs([c[:, 1, 1] - 1, c[:, 0, 2], c[:, 1, 2], c[:, 0, 1] + 2 * c[:, 2, 2] - 1]).max(axis=0)
    thinning = np.where(anisotropy < 1e-9, -c[:, 0, 1] / (1 - c[:, 0, 1]), np.nan)  # −ν/(1 − ν)
    return np.where(material.lateral[cells] == 0, thinning, 0.0)


@dataclass(frozen=True, eq=False)
class _TensorView(View):
    """The six components of a stress or a strain. One that is not known reads 0."""

    def in_cells(self, cells: Array, reference: Array) -> Probe:
        assert self.material
        probe = super().in_cells(cells, reference)
        weights, strain = probe.weights, _is_strain(self)
        if self.space.dim == 2:
            xx, yy, xy = np.moveaxis(weights, 1, 0)
            zz = np.nan_to_num(_across(self.material, strain, cells))[:, None] * (xx + yy)
            weights = np.stack([xx, yy, zz, xy, 0 * xy, 0 * xy], axis=1)
        return replace(probe, weights=weights * np.repeat([1.0, 0.5 if strain else 1.0], 3)[:, None])


def is_tensor(field: MeshSolution) -> bool:
    """Tell whether this is the stress or the strain of a solid."""
    return bool(field.view.elastic) and not field.primary and len(field.value_shape) == 1


def as_tensor(field: MeshSolution) -> tuple[MeshSolution, Array]:
    """Return a stress or strain with six components, and which of them are not known, as (cells, 6)."""
    view, cells = field.view, np.arange(field.mesh.nelements)
    assert view.material and isinstance(field, LinearSolution)
    unknown = np.zeros((len(cells), 6), bool)
    if field.space_dim == 2:
        unknown[:, _ZZ] = np.isnan(_across(view.material, _is_strain(view), cells))
    return field.with_view(_TensorView(view.space, (6,), view.table, view.material, view.hooke)), unknown
