"""Fields for ParaView."""

from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks, progress
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError, warn
from sgfem.fem.recovery import Nodes
from sgfem.files import replacing
from sgfem.io.drawing import drawing_of, moments_at
from sgfem.io.estimates import affordable
from sgfem.io.tensors import as_tensor, is_tensor
from sgfem.mesh.cell_types import kind_of
from sgfem.solutions.base import Solution
from sgfem.solutions.distributions import probabilities
from sgfem.solutions.on_mesh import MeshSolution

# For each shape: VTK's name, and scikit-fem's vertices in the order that VTK wants and in its mirror image.
_CELLS = {
    "interval": ("line", [0, 1], [0, 1]),
    "triangle": ("triangle", [0, 1, 2], [0, 2, 1]),
    "quadrilateral": ("quad", [0, 1, 2, 3], [0, 3, 2, 1]),
    "tetrahedron": ("tetra", [0, 1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ("hexahedron", [7, 4, 1, 5, 6, 2, 0, 3], [7, 5, 1, 4, 6, 3, 0, 2]),
}
_ROUGH_SAMPLES = 2500  # a deviation from fewer samples is off by more than 1.4 %, which a file should tell


def _cells(nodes: Nodes) -> tuple[str, Array]:
    """Return VTK's name for the cells and their corners, oriented as filters such as integration need."""
    geometry = nodes.space.geometry
    name, order, mirrored = _CELLS[kind_of(geometry.mesh).shape]
    positive = np.linalg.det(geometry.jacobians(slice(None), geometry.middle[None])) > 0
    return name, np.where(positive, nodes.of_cells[:, order], nodes.of_cells[:, mirrored])


def _moments(field: MeshSolution, in_cells: bool = False) -> dict[str, Array]:
    """Return the mean and the deviation, with a stress or a strain as the tensor that VTK takes it for."""
    field, unknown = as_tensor(field) if is_tensor(field) else (field, None)
    if in_cells:
        moments = moments_at(affordable(field.tolerant()), field.view.space.geometry.centroids())
    else:
        moments = drawing_of(field).moments
    if unknown is None:
        return moments
    unknown = unknown if in_cells else unknown[field.view.nodes.cells]
    return {name: np.where(unknown, np.nan, x) for name, x in moments.items()}


def _tails(field: MeshSolution, levels: Array, q: Array) -> Iterator[tuple[str, Array]]:
    drawing, shape = drawing_of(field), (-1, *field.value_shape)
    for level in levels:
        values, doubtful = drawing.exceedance(level)
        yield f"exceedance_{level:.12g}", values.reshape(shape)
        yield f"exceedance_{level:.12g}_uncertain", doubtful.reshape(shape).astype(np.uint8)
    for probability in q:
        yield f"quantile_{probability:.12g}", drawing.quantile(probability)


def _in_space(values: Array) -> Array:
    """Fill up vectors (n, 2) and matrices (n, a, b) with zeros: ParaView knows them by 3 and 9 components."""
    if values.shape[1:] == (2,) or values.ndim > 2:
        values = np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])
    return values.reshape(len(values), -1) if values.ndim > 2 else values


def _fields(solution: MeshSolution) -> dict[str, MeshSolution]:
    """Return the solution and the fields that go with it, by the prefix of their names."""
    fields: dict[str, Solution] = {"": solution}
    material = solution.view.material
    if solution.primary and solution.view.elastic:
        fields |= {"stress_": solution.stress(), "von_mises_": solution.von_mises()}
    elif solution.primary and material and (solution.random_stress or not material.random):
        # A white source leaves u a variance, but its flux none.
        flux = solution.view.stress(random=False)
        if all(noise.spoils(solution.view, 2) or not noise.spoils(flux, 2) for noise in solution.rough):
            fields["flux_"] = solution.flux()
    return {prefix: field for prefix, field in fields.items() if isinstance(field, MeshSolution)}


def write(solution: MeshSolution, path: FilePath, level: ArrayLike, q: ArrayLike) -> None:
    """Write the file that `Solution.write` describes."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path} must end in .vtu or .vtk")
    levels, q = checks.finite("level", level).ravel(), probabilities(q).ravel()
    fields = _fields(solution)
    judged = "von_mises_" if "von_mises_" in fields else ""
    nodes = [*fields.values()][-1].view.nodes  # those of a derived field, if there is one
    at_nodes: dict[str, Array] = {}
    in_cells: dict[str, list[Array]] = {}
    for prefix, field in fields.items():
        found: dict[str, Array] = {}
        with progress.step(f"{prefix.replace('_', ' ')}statistics at the nodes"):
            try:
                found |= _moments(field)
            except InputError:
                if prefix != "von_mises_":  # which takes realisations and σ33, and is left out without them
                    raise
            if prefix == judged:
                found |= _tails(field, levels, q)
            if prefix in ("", "stress_") and not field.primary:
                in_cells |= {prefix + name: [_in_space(x)] for name, x in _moments(field, True).items()}
        places = nodes.vertices if field.primary else slice(None)
        at_nodes |= {prefix + name: _in_space(values[places]) for name, values in found.items()}
        if (drawn := found and drawing_of(field).field.info.get("drawn")) and drawn < _ROUGH_SAMPLES:
            warn(f"on so large a mesh the von Mises stress that is written rests on {drawn} samples")
    points = np.pad(nodes.positions, ((0, 0), (0, 3 - solution.space_dim)))
    with progress.step(f"writing {Path(path).name}"), replacing(path) as draft:
        meshio.write(draft, meshio.Mesh(points, [_cells(nodes)], at_nodes, in_cells), file_format=suffix[1:])
