"""The base of all equations, with the checks that are made when one is written down."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.errors import InputError
from sgfem.fem.loads import located
from sgfem.fem.model import Model
from sgfem.fem.space import Space, element_of
from sgfem.fields.inputs import components_of, require_usable
from sgfem.mesh.parts import cells_of, facets_of, spans_facets, vertices_of
from sgfem.mesh.prepare import prepared
from sgfem.mesh.quadrature import Rule, cell_patches

_HIGHEST_QUADRATURE = 20


class Equation(ABC):
    """A problem on a mesh. A subclass is a frozen dataclass with these three among its fields."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    mesh: Mesh
    order: int | None
    quadrature: int | None

    @abstractmethod
    def discretise(self) -> Model:
        """The finite-element model that the methods solve. `solve` calls this; users need not."""

    def frugal(self) -> Self:
        """The problem at order 2 if its default order may be costly, else itself. `solve` calls this."""
        return self

    def _prepare_mesh(self) -> None:
        object.__setattr__(self, "mesh", prepared(self.mesh))

    def _check(self, components: int, source: str, *conditions: str) -> None:
        """Refuse at once what is wrong without any computing: names, shapes and plain numbers.

        `source` and `conditions` are the names of the fields that hold the source and the boundary data.
        """
        if self.order is not None:
            element_of(self.mesh, checks.count("order", self.order))
        if self.quadrature is not None and checks.count("quadrature", self.quadrature) > _HIGHEST_QUADRATURE:
            raise InputError(f"quadrature = {self.quadrature} is above the limit of {_HIGHEST_QUADRATURE}")
        self._check_datum(source, getattr(self, source), components)
        for name in conditions:
            for label, datum in self._by_part(name):
                self._check_datum(label, datum, components)

    def _by_part(self, name: str, example: str = "0.0") -> list[tuple[str, Any]]:
        """Check the parts of a field that is a dict by part. Returns its values, each after its label."""
        given = getattr(self, name)
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict from part to value, such as {{'boundary': {example}}}")
        object.__setattr__(self, name, dict(given))
        for part in given:
            (facets_of if spans_facets(self.mesh, part) else vertices_of)(self.mesh, part)
        return [(f"{name}[{part!r}]", value) for part, value in given.items()]

    def _check_rate(self, name: str, value: object) -> None:
        """Check a scalar coefficient that may vanish, as far as it is made of plain numbers."""
        require_usable(name, value)
        if isinstance(value, dict):
            for region, entry in value.items():
                cells_of(self.mesh, region)
                self._check_rate(f"{name} in {region!r}", entry)
        elif isinstance(value, Real | str | tuple | list | np.ndarray | None):
            checks.non_negative(name, value)

    def _check_points(self, name: str, what: str, components: int) -> None:
        """Check a field that lists pairs of a point in the mesh and a load, which is called `what`."""
        given, dim, pairs = getattr(self, name), self.mesh.p.shape[0], []
        form = f"({(0.5,) * dim if dim > 1 else 0.5}, {what})"
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"{name} must be a list of pairs, such as [{form}], not {given!r:.80}")
        for row, pair in enumerate(given):
            label = f"{name}[{row}]"
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(
                    f"{name} must be a list of pairs, such as [{form}], but {label} is {pair!r:.80}"
                )
            point = np.atleast_1d(checks.finite(f"the point of {label}", pair[0]))
            if point.shape != (dim,):
                raise InputError(f"{label} must be like {form}, but its point is {pair[0]!r:.80}")
            self._check_datum(f"the {what} of {label}", pair[1], components)
            pairs.append((tuple(point.tolist()), pair[1]))
        if pairs:
            labels = [f"{name}[{row}]" for row in range(len(pairs))]
            located(labels, Space(self.mesh, 1), np.array([point for point, _ in pairs]))
        object.__setattr__(self, name, pairs)

    def _check_datum(self, name: str, datum: object, components: int) -> None:
        if isinstance(datum, dict):
            for region, value in datum.items():
                cells_of(self.mesh, region)
                components_of(f"{name} in {region!r}", value, components)
        else:
            components_of(name, datum, components)

    def _cell_rule(self, space: Space) -> Rule:
        """The least rule that keeps the order of convergence, unless the user chose another."""
        least = max(1, 2 * space.order - 2) if space.geometry.simplex else 2 * space.order
        if self.quadrature is not None and self.quadrature < least:
            raise InputError(
                f"quadrature = {self.quadrature} is too low for order = {space.order} on these cells, "
                f"and would leave the operator singular: give at least {least}, or a lower `order`"
            )
        return cell_patches(space.geometry).rule(self.quadrature or least)

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in (field.name for field in fields(self) if field.kw_only and not given[field.name]):
            del given[name]
        shown = (f"{name}={value!r}" for name, value in given.items() if name != "mesh" and value is not None)
        return f"{type(self).__name__}(<{self.mesh.t.shape[1]:,} cells>, {', '.join(shown)})"


def require_equation(problem: object) -> None:
    if not isinstance(problem, Equation):
        raise InputError(f"the problem must be an equation such as Diffusion(mesh, ...), not {problem!r:.80}")
