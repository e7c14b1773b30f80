"""What a file or a figure shows of a solution: its statistics at the nodes of the mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from dataclasses import field as member
from functools import cached_property
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.recovery import Nodes
from sgfem.io.estimates import affordable, for_a_map
from sgfem.solutions.distributions import in_chunks
from sgfem.solutions.linear import LinearSolution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realisations import warn_of_tails
from sgfem.solutions.von_mises import VonMisesSolution

ALL = slice(None)
_WIDTH = 2**14  # numbers for each point: some thousands of realisations of six stresses
_FEW_POINTS = 2000  # up to which a map takes as many realisations as an answer at points does
_WIDE_SCALE = 0.5  # of probabilities. On a narrower one, the colours would show the error of fewer.


def moments_at(field: MeshSolution, points: Array) -> dict[str, Array]:
    """Return the "mean" and the "std" at the points."""
    if not isinstance(field, VonMisesSolution):
        return {"mean": field.mean(points), "std": field.std(points)}

    def both(at: Array) -> Array:  # from one set of realisations, which are what takes the time
        drawn = field.realisations(at)
        return np.stack([drawn.mean, np.sqrt(drawn.variance)])

    mean, std = in_chunks(both, _WIDTH, points)[..., 0]
    return {"mean": mean, "std": std}


@dataclass(frozen=True, eq=False)
class Drawing:
    """A solution at all its nodes. Methods that take `where` may be asked for some of them."""

    field: MeshSolution  # it is recovered at the nodes, and answers everywhere, also on white noise
    _found: dict[tuple[str, float], Array] = member(default_factory=dict)

    @property
    def nodes(self) -> Nodes:
        return self.field.view.nodes

    def _glimpse(self, points: Array) -> MeshSolution:
        return self._with_fewer_realisations if len(points) > _FEW_POINTS else self.field

    @cached_property
    def _with_fewer_realisations(self) -> MeshSolution:
        return for_a_map(self.field)

    @cached_property
    def moments(self) -> dict[str, Array]:
        """The "mean" and the "std", each (nodes, *S)."""
        return moments_at(self._glimpse(self.nodes.points), self.nodes.points)

    def _kept(
        self, key: tuple[str, float], statistic: Callable[[Array], Array], where: Array | slice
    ) -> Array:
        """Return a costly statistic (nodes, ...). It is kept if it is found at all nodes."""
        if key not in self._found:
            if where is not ALL:
                return statistic(self.nodes.points[where])
            self._found[key] = statistic(self.nodes.points)
        return self._found[key][where]

    def quantile(self, q: float, where: Array | slice = ALL) -> Array:
        """Return the quantiles, as (nodes, *S)."""
        return self._kept(("quantile", q), lambda at: self._glimpse(at).quantile(at, q), where)

    def exceedance(self, level: float, where: Array | slice = ALL) -> tuple[Array, Array]:
        """Return the probabilities (nodes, c), and where they are beyond the reach of the realisations.

        Nearly every map has such places, and shows them. So this warns only if it is doubtful all over.
        """

        def both(points: Array) -> Array:
            if where is not ALL:
                return at(points)
            # Only a middling tail takes a costly second look, which few chunks need if like comes with like.
            mean, std = (x.reshape(len(points), -1)[:, 0] for x in self.moments.values())
            order = np.argsort(np.arctan2(np.abs(mean - level), std))
            return at(points[order])[np.argsort(order)]

        def at(points: Array) -> Array:
            levels = np.full((len(points), prod(self.field.value_shape)), level)
            values, doubtful = self._glimpse(points).probabilities(points, levels)
            if np.ptp(values) < _WIDE_SCALE:
                if self._glimpse(points) is not self.field:
                    values, doubtful = self.field.probabilities(points, levels)
                warn_of_tails(doubtful & np.all(doubtful | (values % 1 == 0)))
            return np.stack([values, doubtful], axis=1)

        found = self._kept(("exceedance", level), both, where)
        return found[:, 0], found[:, 1] > 0


def singular_points(field: MeshSolution, scatter: bool = True) -> Array:
    """Return the points (n, dim) at which the field is infinite, or with `scatter` its variance."""
    noises = (x for x in field.rough if scatter and x.spoils(field.view, 2))
    found = [*(pole.point[None] for pole in field.poles), *(x.space.positions[x.nodes] for x in noises)]
    return np.vstack([np.zeros((0, field.space_dim)), *found])


def is_singular(field: MeshSolution, node: int) -> bool:
    """Tell whether a node of a field's drawing lies within a cell of such a point."""
    nodes = drawing_of(field).nodes
    distances = np.linalg.norm(singular_points(field) - nodes.positions[node], axis=1)
    return bool(np.any(distances <= nodes.space.geometry.sizes[nodes.cells[node]]))


def _recovered(field: MeshSolution) -> MeshSolution:
    if isinstance(field, VonMisesSolution):
        stress = _recovered(field.stress_field)
        return replace(field, view=stress.view, stress_field=stress)
    assert isinstance(field, LinearSolution)
    return field.with_view(replace(field.view, recovered=True))


_DRAWINGS: WeakKeyDictionary[MeshSolution, dict[object, Drawing]] = WeakKeyDictionary()


def drawing_of(field: MeshSolution) -> Drawing:
    """Return the one drawing of a field, which files and figures share, because its statistics are costly.

    Drawings are kept with the solution that their fields derive from. They hold copies, so they do not keep
    it alive, and go when it goes.
    """
    view, known = field.view, _DRAWINGS.setdefault(field.parent or field, {})
    kind = type(field), type(view), view.space.broken, view.hooke, np.asarray(view.table, float).tobytes()
    if kind not in known:
        if any(noise.spoils(view, 2) for noise in field.rough):
            cause = "on and next to white noise the scatter is infinite"
            warn(f"{cause}, so what is drawn there depends on the mesh")
        known[kind] = Drawing(affordable(_recovered(field.tolerant())))
    return known[kind]
