"""Fields for ParaView."""

from pathlib import Path

import meshio
import numpy as np
from skfem import Mesh

from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.files import replacing
from sgfem.io.drawing import drawing_of
from sgfem.mesh.geometry import Geometry
from sgfem.solutions.on_mesh import MeshSolution

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# By dimension and number of vertices: the cell's name, and for boxes the corners in the order that VTK wants.
_CELLS = {
    (1, 2): ("line", None),
    (2, 3): ("triangle", None),
    (2, 4): ("quad", _SQUARE),
    (3, 4): ("tetra", None),
    (3, 8): ("hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}


def _cells(mesh: Mesh, geometry: Geometry) -> tuple[str, Array]:
    """Return VTK's name for the cells and their corners, oriented as filters such as integration need."""
    name, listed = _CELLS[geometry.dim, len(mesh.t)]
    corners = geometry.vertices if listed is None else np.array(listed)
    swapped = corners[:, [1, 0, 2][: geometry.dim]] if geometry.dim > 1 else corners
    order = (corners[:, None] == geometry.vertices).all(axis=2).argmax(axis=1)
    mirrored = (swapped[:, None] == geometry.vertices).all(axis=2).argmax(axis=1)
    centre = geometry.vertices.mean(axis=0)[None]
    positive = np.linalg.det(geometry.jacobians(slice(None), centre)) > 0
    return name, np.where(positive, mesh.t.T[:, order], mesh.t.T[:, mirrored])


def write(solution: MeshSolution, path: FilePath) -> None:
    """Write the file that `Solution.write` describes."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path} must end in .vtu or .vtk")
    mesh, fields = solution.mesh, {"": solution}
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
    content = meshio.Mesh(points, [_cells(mesh, solution.view.space.geometry)], at_vertices, in_cells)
    with replacing(path) as draft:
        meshio.write(draft, content, file_format=suffix[1:])
