"""What a solution remembers of its problem while it is in memory. No file holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sgfem.aliases import Array
from sgfem.fem.loads import Data
from sgfem.fem.model import Model
from sgfem.fields.inputs import RandomInput
from sgfem.stochastic.placement import placement

if TYPE_CHECKING:
    from sgfem.solutions.on_mesh import MeshSolution


@dataclass(frozen=True, eq=False)
class Origin:
    """The random inputs of a solve. Two solutions are correlated through the objects that both have."""

    coefficients: list[tuple[RandomInput, Array]]  # each with the quadrature points of one place that it has
    data: Data
    with_flux: Callable[[], "MeshSolution"]  # solves again, and follows the flux

    @classmethod
    def of(cls, model: Model, with_flux: Callable[[], "MeshSolution"]) -> "Origin":
        zones = [(term, zone) for term in model.operator.random for zone in term.random]
        places = [(zone.field, term.rule.points[zone.patches]) for term, zone in zones if zone.field]
        return cls(list(places), model.data, with_flux)

    @property
    def inputs(self) -> set[RandomInput]:
        return {field for field, _ in self.coefficients} | set(self.data.random)

    def same_mesh(self, other: "Origin") -> bool:
        first, second = self.data.space.mesh, other.data.space.mesh
        return np.array_equal(first.t, second.t) and np.array_equal(first.p, second.p)

    @property
    def _places(self) -> list[object]:
        """All that decides which variables a method gives to the random inputs, down to the loads' signs."""
        places: list[object] = [(field, points.tobytes()) for field, points in self.coefficients]
        for input in self.data.random:
            place = placement(self.data, input)
            loads = [(c, x.shape, x.indices.tobytes(), x.data.tobytes()) for c, x in place.maps.items()]
            rows = [x.indptr.tobytes() for x in place.maps.values()]
            places.append((input, place.points.tobytes(), loads, rows, self.data.space.order))
        return places

    def alike(self, other: "Origin") -> bool:
        """Whether both problems have the same random inputs in the same places, whatever else differs."""
        return self.same_mesh(other) and self._places == other._places

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """Pickle as None. The inputs may hold functions, and their copies would be other inputs anyway."""
        return type(None), ()
