"""The points at which a source or load makes the solution infinite."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.loads import Data

_AT_LOAD = 0.5  # in sizes of its cell: nearer than this to a point load, the elements cannot follow u


@dataclass(frozen=True, eq=False)
class Pole:
    name: str
    point: Array
    radius: float  # within which a value is that of the mesh


def poles(data: Data) -> tuple[Pole, ...]:
    """The point sources and loads of a problem. On an interval they leave the solution finite."""
    found = []
    for entry in data.point_loads if data.space.dim > 1 else ():
        load = data.patches(entry.action, entry.where).rule(1)
        size = float(data.space.geometry.sizes[load.cells[0]])
        found.append(Pole(entry.name, load.flat[0], _AT_LOAD * size))
    return tuple(found)


def require_finite(what: str, poles: tuple[Pole, ...], points: Array) -> None:
    """Warn of something that is read at points (n, dim) where the solution is infinite."""
    for pole in poles:
        if np.any(np.linalg.norm(points - pole.point, axis=1) < pole.radius):
            return warn(
                f"{what} is read at {pole.name}, where the solution is infinite, so its value depends on "
                "the mesh: read it at the radius of the well or load, with cells that are smaller than that"
            )
