"""Fields for ParaView."""

from os import PathLike
from pathlib import Path

import meshio
import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.files import replacing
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
    """With the positive orientation that filters such as integration rely on."""
    name, listed = _CELLS[geometry.dim, len(mesh.t)]
    corners = geometry.vertices if listed is None else np.array(listed)
    swapped = corners[:, [1, 0, 2][: geometry.dim]] if geometry.dim > 1 else corners
    order, mirrored = (
        (c[:, None] == geometry.vertices).all(axis=2).argmax(axis=1) for c in (corners, swapped)
    )
    centre = geometry.vertices.mean(axis=0)[None]
    positive = np.linalg.det(geometry.jacobians(slice(None), centre)) > 0
    return name, np.where(positive, mesh.t.T[:, order], mesh.t.T[:, mirrored])


def write(solution: MeshSolution, path: str | PathLike[str]) -> None:
    """`mean` and `std` at the vertices, or for a derivative in the cells; in elasticity the stress too."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path} must end in .vtu or .vtk")
    mesh, fields = solution.mesh, {"": solution}
    if solution._primary and solution.view.elastic:
        stress = solution.stress()
        assert isinstance(stress, MeshSolution)
        fields["stress_"] = stress
    at_vertices, in_cells = {}, {}
    for prefix, field in fields.items():
        for name, values in field._drawn.items():
            if values.shape[1:] == (2,):  # ParaView's vectors have three components
                values = np.pad(values, ((0, 0), (0, 1)))
            values = values.reshape(len(values), -1) if values.ndim > 2 else values
            if field._primary:
                at_vertices[prefix + name] = values
            else:
                in_cells[prefix + name] = [values]
    points = np.pad(mesh.p.T[: mesh.t.max() + 1], ((0, 0), (0, 3 - solution.space_dim)))
    content = meshio.Mesh(points, [_cells(mesh, solution.view.space.geometry)], at_vertices, in_cells)
    with replacing(path) as draft:
        meshio.write(draft, content, file_format=suffix[1:])
