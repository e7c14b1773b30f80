"""What a file or a figure shows of a solution."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.io.estimates import affordable
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.von_mises import VonMisesSolution

_WIDTH = 2**16  # numbers for each point: some thousands of realisations of six stresses


def moments_at(field: MeshSolution, points: Array) -> dict[str, Array]:
    """Return the "mean" and the "std" at the points."""
    if not isinstance(field, VonMisesSolution):
        return {"mean": field.mean(points), "std": field.std(points)}

    def both(at: Array) -> Array:  # from one set of realisations, which are what takes the time
        drawn = field.realisations(at)
        return np.stack([drawn.mean, np.sqrt(drawn.variance)])

    width = field.info.get("drawn", _WIDTH)  # each chunk of those is solved for anew
    mean, std = in_chunks(both, width, points)[..., 0]
    return {"mean": mean, "std": std}


def vertices_of(solution: MeshSolution) -> Array:
    """Return the corners of the cells (n, dim), without the further nodes of curved ones."""
    return solution.mesh.p.T[: solution.mesh.t.max() + 1]


@dataclass(frozen=True, eq=False)
class Drawing:
    """A solution all over its mesh: at the vertices, or if it jumps between cells at their centroids."""

    field: MeshSolution  # it answers everywhere, also on white noise
    vertices: Array  # (n, dim)
    points: Array  # (n, dim), at which the values are taken

    @cached_property
    def moments(self) -> dict[str, Array]:
        """The "mean" and the "std" at the points."""
        return moments_at(self.field, self.points)

    @property
    def has_moments(self) -> bool:
        """Whether the moments have been found, and so cost nothing more."""
        return "moments" in vars(self)


_DRAWINGS: WeakKeyDictionary[MeshSolution, Drawing] = WeakKeyDictionary()


def drawing_of(solution: MeshSolution) -> Drawing:
    """Return the one drawing of a solution, which files and figures share, because its variance is costly.

    A drawing holds a copy of the solution, so it does not keep that alive, and goes when it goes.
    """
    if solution not in _DRAWINGS:
        if any(noise.spoils(solution.view, 2) for noise in solution.rough):
            cause = "on and next to white noise the scatter is infinite"
            warn(f"{cause}, so what is drawn there depends on the mesh")
        vertices = vertices_of(solution)
        points = vertices if solution.primary else solution.view.space.geometry.centroids()
        _DRAWINGS[solution] = Drawing(affordable(solution.tolerant()), vertices, points)
    return _DRAWINGS[solution]
