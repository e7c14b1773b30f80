"""One value for each cell of a mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.geometry import Geometry, shown
from sgfem.mesh.locate import Locator

_SYMMETRIC = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]  # VTK's six components of a tensor


@dataclass(frozen=True, eq=False)
class CellFunction:
    """The function of position that has one value in each cell."""

    mesh: Mesh
    values: Array

    @cached_property
    def _locator(self) -> Locator:
        return Locator(Geometry(self.mesh))

    def __call__(self, points: Array) -> Array:
        return self.values[self._locator.find(points)[0]]


@dataclass(frozen=True, eq=False, repr=False)
class PerCell:
    """One value for each cell. It serves wherever a dict by region does, and follows a mesh's refinement.

    Parameters
    ----------
    values : (cells, ...) array_like, or str
        Numbers, vectors or matrices, in the order of `mesh.t`. Or the name of an array of cell data in the
        mesh's file, as `mesh.cell_data` lists them. Prefer the name: reading may split or reorder cells.
        A file's 6 or 9 components are a tensor, as in VTK.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 2), sg.PerCell([1.0, 3.0]), dirichlet={"left": 1.0, "right": 0.0})
    >>> sg.solve(rod).mean([0.5]).round(6)
    array([0.25])
    """

    values: ArrayLike | str

    def __post_init__(self) -> None:
        if not isinstance(self.values, str):
            object.__setattr__(self, "values", checks.finite("the values of PerCell", self.values).copy())
            if not np.ndim(self.values):
                raise InputError("PerCell takes one value for each cell; a single number needs no PerCell")

    def __call__(self, points: Array) -> NoReturn:
        """Refuse, because the cells are known only within an equation."""
        raise InputError(
            "PerCell has values only on a mesh: it serves where a dict by region does, and not inside a "
            "function, a mode or a kernel"
        )

    def on(self, mesh: Mesh, name: str) -> CellFunction:
        """The values as a function of position on a mesh. `name` says in errors what they stand for."""
        values = _array_of(mesh, self.values) if isinstance(self.values, str) else np.asarray(self.values)
        if len(values) != mesh.nelements:
            earlier = [cells for cells in getattr(mesh, "ancestors", ()) if cells.max() + 1 == len(values)]
            if not earlier:
                raise InputError(f"{name} has {len(values):,} values for the mesh's {mesh.nelements:,} cells")
            values = values[earlier[0]]
        return CellFunction(mesh, values)

    def __repr__(self) -> str:
        if isinstance(self.values, str):
            return f"PerCell({self.values!r})"
        return f"PerCell(<{len(np.asarray(self.values)):,} values>)"


def _array_of(mesh: Mesh, name: str) -> Array:
    """A file's array of cell data. Files give a vector three components, also in the plane."""
    arrays, dim = getattr(mesh, "cell_data", {}), len(mesh.p)
    if name not in arrays:
        hint = checks.suggestion(name, arrays) if arrays else "It has none: Gmsh, VTK and XDMF files can."
        raise InputError(f"the mesh has no cell data {name!r}. {hint}")
    values = arrays[name]
    if (gaps := ~np.isfinite(values).reshape(len(values), -1).all(axis=1)).any():
        where = shown(mesh.p[:, mesh.t[:, gaps.argmax()]].mean(axis=1), 6)
        raise InputError(f"the cell data {name!r} have no value for cell {gaps.argmax()}, near {where}")
    match values.shape[1:]:
        case (3,) if not values[:, dim:].any():
            return values[:, :dim]
        case (6,):
            return values[:, _SYMMETRIC][:, :dim, :dim]
        case (9,):
            return values.reshape(-1, 3, 3)[:, :dim, :dim]
    return values
