"""The surface of a body in 3D as small flat triangles, with its edges, and what can be seen of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.space import Space
from sgfem.io.canvas import triangles_of
from sgfem.mesh.cell_types import distinct_rows

USUAL_VIEW = 25.0, -60.0  # elevation and azimuth, in degrees
_FINEST = 12  # the most parts that the side of a facet is cut into
_SHARP = np.cos(np.radians(35))  # between the normals on the two sides of an edge of the body
_FULL_FACE = 0.4  # the cosine between the eye and a normal, above which a better one is not sought
# What a view loses in that cosine for being opposite to the usual one, and for looking straight up or down.
_TURNING, _TILTING = 0.05, 0.1


def eye_of(view: tuple[float, float]) -> Array:
    """Return the unit vector towards a viewer at (elevation, azimuth)."""
    up, around = np.radians(view)
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def _pattern(parts: int) -> Array:
    """Return the barycentric corners (parts², 3, 3) of the triangles that one is cut into."""
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(parts) for j in range(parts - i)]
    inverted = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(parts) for j in range(parts - i - 1)]
    along = np.array(upright + inverted) / parts
    return np.dstack([1 - along.sum(axis=2), along])


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles whose corners go anticlockwise when they are seen from outside."""

    corners: Array  # (triangles, 3, 3)
    facets: Array  # of the mesh, on which they lie
    cells: Array  # behind them
    on_cut: Array  # whether they lie inside the whole body
    shares: Array  # (triangles, 3, ·): the weights of that cell's corners in each of theirs

    @classmethod
    def of(cls, space: Space, about: int, kept: Array | None = None) -> "Surface":
        """Return about that many triangles round the body or the `kept` cells, or else one for each facet."""
        mesh, geometry = space.mesh, space.geometry
        shown = np.append(np.ones(mesh.nelements, bool) if kept is None else kept, False)[mesh.f2t]
        facets = np.flatnonzero(shown[0] != shown[1])  # the cell −1 is the outside
        vertices = triangles_of(mesh.facets[:, facets].T)
        facets, cells = (np.resize(x, len(vertices)) for x in (facets, np.where(shown[0], *mesh.f2t)[facets]))
        spokes = mesh.p.T[vertices] - mesh.p.T[mesh.t[:, cells]].mean(axis=0)[:, None]
        vertices = np.where(np.linalg.det(spokes)[:, None] > 0, vertices, vertices[:, ::-1])
        in_cell = geometry.vertices[(vertices[:, :, None] == mesh.t.T[cells][:, None]).argmax(axis=2)]
        pattern = _pattern(int(np.clip(np.sqrt(about / len(cells)), 1, _FINEST)))
        reference = pattern.reshape(-1, 3) @ in_cell
        return cls(
            geometry.points(cells, reference).reshape(-1, 3, 3),
            np.repeat(facets, len(pattern)),
            np.repeat(cells, len(pattern)),
            np.repeat(mesh.f2t[1, facets] >= 0, len(pattern)),
            Space(mesh, 1).values(reference.reshape(-1, 3, 3)),
        )

    def between(self, values: Array, nodes: Array) -> Array:
        """Interpolate values (nodes, ...) to the corners, given the nodes (cells, ·) of each cell."""
        return np.einsum("tck,tk...->tc...", self.shares, values[nodes[self.cells]])

    def moved(self, shifts: Array) -> "Surface":
        return replace(self, corners=self.corners + shifts)

    @cached_property
    def normals(self) -> Array:
        normals = np.cross(self.corners[:, 1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 0])
        return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.corners, axis=(0, 1)).max())

    @cached_property
    def seams(self) -> tuple[Array, Array]:
        """The ends (n, 2, 3) of the sides that two triangles share, and those triangles (n, 2)."""
        points = self.corners.reshape(-1, 3)
        # The odd offset keeps round coordinates from the middle between two steps.
        steps = np.floor(1e6 * (points - points.min(axis=0)) / self.size + 0.382).astype(np.int64)
        numbers = distinct_rows(steps)[1].reshape(-1, 3).astype(np.int64)
        low, high = np.sort([numbers, np.roll(numbers, -1, axis=1)], axis=0).reshape(2, -1)
        keys = low * len(points) + high
        order = np.argsort(keys)
        twins = np.flatnonzero(np.diff(keys[order]) == 0)
        sides = np.column_stack([order[twins], order[twins + 1]])
        ends = np.stack([points, np.roll(self.corners, -1, axis=1).reshape(-1, 3)], axis=1)
        return ends[sides[:, 0]], sides // 3

    @property
    def sharp(self) -> Array:
        """Which of the seams are edges of the body."""
        first, second = self.normals[self.seams[1].T]
        return np.sum(first * second, axis=1) < _SHARP

    def shows(self, point: Array, eye: Array) -> bool:
        """Tell whether no triangle lies between a point and a viewer in that direction."""
        spokes = self.corners - point
        facing = self.normals @ eye > 0
        spokes, normals = spokes[facing], self.normals[facing]
        pierced = np.all(np.cross(spokes, np.roll(spokes, -1, axis=1)) @ eye >= 0, axis=1)
        distances = np.sum(spokes[pierced, 0] * normals[pierced], axis=1) / (normals[pierced] @ eye)
        return not np.any(distances > 2e-3 * self.size)

    def view_of(self, point: Array) -> tuple[float, float]:
        """Return an oblique view that shows a point of the surface well, and is near to the usual one."""
        distances = np.linalg.norm(self.corners - point, axis=2).min(axis=1)
        normals = self.normals[distances <= distances.min() + 1e-6 * self.size]

        def merit(view: tuple[float, float]) -> float:
            eye = eye_of(view)
            faces = (normals @ eye).clip(
                -_FULL_FACE / 4, _FULL_FACE
            )  # one that is turned away does little harm
            return (
                faces.max()
                + faces.mean() / 4
                + _TURNING * (eye @ eye_of(USUAL_VIEW)) / 2
                - _TILTING * eye[2] ** 2
            )

        turns = [float(x + y) for x in range(-180, 180, 90) for y in (30, 60)]
        views = sorted(product((25.0, -25.0, 50.0, -50.0, 75.0, -75.0), turns), key=merit, reverse=True)
        return next((view for view in views if self.shows(point, eye_of(view))), views[0])
