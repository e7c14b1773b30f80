"""What all equations share: the checks made when one is written down, and the model that methods see."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from skfem import Mesh

from sgfem import checks
from sgfem.errors import InputError
from sgfem.fem.evaluation import View
from sgfem.fem.loads import Data
from sgfem.fem.roughness import Roughness, roughness
from sgfem.fem.space import Space, element_of
from sgfem.fem.system import System
from sgfem.fem.terms import Piece, Stiffness
from sgfem.fields.inputs import components_of
from sgfem.mesh.parts import cells_of, facets_of, spans_facets, vertices_of
from sgfem.mesh.prepare import prepared
from sgfem.mesh.quadrature import Rule, cell_patches


@dataclass(frozen=True, eq=False)
class Model:
    """A problem in finite elements. It is all that a method knows of the equation."""

    view: View
    system: System
    data: Data
    stiffness: Stiffness | None = None  # where the operator is BᵀCB, and may be random
    derivatives: int = 2  # the order of the operator, which says how rough a solution is

    @property
    def space(self) -> Space:
        return self.view.space

    @cached_property
    def roughness(self) -> tuple[Roughness, ...]:
        return roughness(self.data, self.derivatives)

    @property
    def random_pieces(self) -> list[Piece]:
        return self.stiffness.random if self.stiffness else []


class Equation(ABC):
    """A frozen dataclass with `mesh`, `order` and `quadrature` among its fields."""

    mesh: Mesh
    order: int | None
    quadrature: int | None

    @abstractmethod
    def discretise(self) -> Model: ...

    def _check(self, components: int, source: str, *conditions: str) -> None:
        """Refuse at once what is wrong without any computing: names, shapes and plain numbers."""
        if self.order is not None:
            element_of(self.mesh, checks.count("order", self.order))
        if self.quadrature is not None and checks.count("quadrature", self.quadrature) > 20:
            raise InputError(f"quadrature = {self.quadrature} is above the limit of 20")
        self._check_datum(source, getattr(self, source), components)
        for name in conditions:
            given = getattr(self, name)
            if not isinstance(given, Mapping):
                raise InputError(f"{name} must be a dict from part to value, such as {{'boundary': 0.0}}")
            object.__setattr__(self, name, dict(given))
            for part, datum in given.items():
                (facets_of if spans_facets(self.mesh, part) else vertices_of)(self.mesh, part)
                self._check_datum(f"{name}[{part!r}]", datum, components)

    def _check_datum(self, name: str, datum: Any, components: int) -> None:
        if isinstance(datum, dict):
            for region, value in datum.items():
                cells_of(self.mesh, region)
                components_of(f"{name} in {region!r}", value, components)
        else:
            components_of(name, datum, components)

    def _prepare_mesh(self) -> None:
        object.__setattr__(self, "mesh", prepared(self.mesh))

    def _cell_rule(self, space: Space) -> Rule:
        """The least rule that keeps the order of convergence, unless the user chose another."""
        simplex = space.geometry.simplex
        least = max(1, 2 * space.order - 2) if simplex else 2 * space.order
        if self.quadrature is not None and self.quadrature < least:
            raise InputError(
                f"quadrature = {self.quadrature} is too low for order = {space.order} on these cells, "
                f"and would leave the operator singular: give at least {least}, or a lower `order`"
            )
        return cell_patches(space.geometry).rule(self.quadrature or least)

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        shown = (f"{name}={value!r}" for name, value in given.items() if name != "mesh" and value is not None)
        return f"{type(self).__name__}(<{self.mesh.t.shape[1]:,} cells>, {', '.join(shown)})"
