"""Fields for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from sgfem import progress
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.files import replacing
from sgfem.io.drawing import drawing_of, vertices_of
from sgfem.io.tensors import as_tensor, is_tensor
from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.geometry import Geometry
from sgfem.solutions.on_mesh import MeshSolution

# For each shape: VTK's name, and scikit-fem's vertices in the order that VTK wants and in its mirror image.
_CELLS = {
    "interval": ("line", [0, 1], [0, 1]),
    "triangle": ("triangle", [0, 1, 2], [0, 2, 1]),
    "quadrilateral": ("quad", [0, 1, 2, 3], [0, 3, 2, 1]),
    "tetrahedron": ("tetra", [0, 1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ("hexahedron", [7, 4, 1, 5, 6, 2, 0, 3], [7, 5, 1, 4, 6, 3, 0, 2]),
}


def _cells(geometry: Geometry) -> tuple[str, Array]:
    """Return VTK's name for the cells and their corners, oriented as filters such as integration need."""
    name, order, mirrored = _CELLS[kind_of(geometry.mesh).shape]
    positive = np.linalg.det(geometry.jacobians(slice(None), geometry.middle[None])) > 0
    return name, np.where(positive, geometry.mesh.t.T[:, order], geometry.mesh.t.T[:, mirrored])


def _moments(field: MeshSolution) -> dict[str, Array]:
    """Return the mean and the deviation, with a stress or a strain as the tensor that VTK takes it for."""
    if not is_tensor(field):
        return drawing_of(field).moments
    tensor, unknown = as_tensor(field)
    return {name: np.where(unknown, np.nan, x) for name, x in drawing_of(tensor).moments.items()}


def _in_space(values: Array) -> Array:
    """Fill up vectors (n, 2) and matrices (n, a, b) with zeros: ParaView knows them by 3 and 9 components."""
    if values.shape[1:] == (2,) or values.ndim > 2:
        values = np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])
    return values.reshape(len(values), -1) if values.ndim > 2 else values


def write(solution: MeshSolution, path: FilePath) -> None:
    """Write the file that `Solution.write` describes."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path} must end in .vtu or .vtk")
    fields = {"": solution}
    if solution.primary and solution.view.elastic:
        stress = solution.stress()
        assert isinstance(stress, MeshSolution)
        fields["stress_"] = stress
    at_vertices, in_cells = {}, {}
    for prefix, field in fields.items():
        with progress.step(f"{prefix.replace('_', ' ')}mean and deviation"):
            moments = _moments(field)
        for name, values in moments.items():
            if field.primary:
                at_vertices[prefix + name] = _in_space(values)
            else:
                in_cells[prefix + name] = [_in_space(values)]
    points = np.pad(vertices_of(solution), ((0, 0), (0, 3 - solution.space_dim)))
    with progress.step(f"writing {Path(path).name}"), replacing(path) as draft:
        content = meshio.Mesh(points, [_cells(solution.view.space.geometry)], at_vertices, in_cells)
        meshio.write(draft, content, file_format=suffix[1:])
