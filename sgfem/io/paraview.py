"""Fields for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.files import replacing
from sgfem.io.drawing import drawing_of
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
        for name, values in drawing_of(field).moments.items():
            if values.shape[1:] == (2,):  # ParaView's vectors have three components
                values = np.pad(values, ((0, 0), (0, 1)))
            values = values.reshape(len(values), -1) if values.ndim > 2 else values
            if field.primary:
                at_vertices[prefix + name] = values
            else:
                in_cells[prefix + name] = [values]
    points = np.pad(drawing_of(solution).vertices, ((0, 0), (0, 3 - solution.space_dim)))
    content = meshio.Mesh(points, [_cells(solution.view.space.geometry)], at_vertices, in_cells)
    with replacing(path) as draft:
        meshio.write(draft, content, file_format=suffix[1:])
