"""What a file or a figure shows of a solution."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.solutions.on_mesh import MeshSolution


@dataclass(frozen=True, eq=False)
class Drawing:
    """A solution all over its mesh: at the vertices, or if it jumps between cells at their centroids."""

    field: MeshSolution  # it answers everywhere, also on white noise
    vertices: Array  # the corners of the cells (n, dim), without the further nodes of curved ones
    points: Array  # (n, dim), at which the values are taken

    @cached_property
    def moments(self) -> dict[str, Array]:
        """The "mean" and the "std" at the points."""
        return {"mean": self.field.mean(self.points), "std": self.field.std(self.points)}


_DRAWINGS: WeakKeyDictionary[MeshSolution, Drawing] = WeakKeyDictionary()


def drawing_of(solution: MeshSolution) -> Drawing:
    """Return the one drawing of a solution, which files and figures share, because its variance is costly.

    A drawing holds a copy of the solution, so it does not keep that alive, and goes when it goes.
    """
    if solution not in _DRAWINGS:
        if any(noise.spoils(solution.view, 2) for noise in solution.rough):
            cause = "on and next to white noise the scatter is infinite"
            warn(f"{cause}, so what is drawn there depends on the mesh")
        vertices = solution.mesh.p.T[: solution.mesh.t.max() + 1]
        points = vertices if solution.primary else solution.view.space.geometry.centroids()
        _DRAWINGS[solution] = Drawing(solution.tolerant(), vertices, points)
    return _DRAWINGS[solution]
