"""Inputs that are given region by region."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.inputs import Polar, RandomInput
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.per_cell import PerCell
from sgfem.mesh.parts import cells_of, named_parts

Value = TypeVar("Value")


def _regional_field(value: object, within: tuple[type, ...]) -> str | None:
    """The name of a field of `value` that is, or holds, values by region or by cell."""
    if not (isinstance(value, within) and dataclasses.is_dataclass(value)):
        return None
    for field in dataclasses.fields(value):
        entry = getattr(value, field.name)
        if isinstance(entry, dict | PerCell) or _regional_field(entry, within):
            return field.name
    return None


def on_mesh(mesh: Mesh, name: str, value: object) -> object:
    """The value with each `PerCell` in it, or among its components, as a function of position."""
    if isinstance(value, Polar):
        return Polar(on_mesh(mesh, name, value.data))  # type: ignore[arg-type]
    if isinstance(value, tuple | list) and any(isinstance(entry, PerCell) for entry in value):
        return tuple(on_mesh(mesh, name, entry) for entry in value)
    return value.on(mesh, name) if isinstance(value, PerCell) else value


def by_region(
    mesh: Mesh, name: str, value: Any, cells: Array, within: tuple[type, ...] = (Isotropic,)
) -> list[tuple[Array, Any]]:
    """Split `cells` by the dicts in a value: positions in `cells`, with the plain value that holds there.

    Dicts inside objects of the types `within` are resolved too, which makes copies of those objects.
    """
    if isinstance(value, dict):
        members = [np.flatnonzero(np.isin(cells, cells_of(mesh, region))) for region in value]
        owners = np.bincount(np.concatenate([np.zeros(0, int), *members]), minlength=len(cells))
        if np.any(owners != 1):
            fault = "in none" if owners.min() == 0 else "in more than one"
            cell = cells[np.argmax(owners != 1)]
            homes = [repr(region) for region, own in named_parts(mesh)["regions"].items() if cell in own]
            raise InputError(
                f"{name} is given for the regions {list(value)}, but cell {cell} of "
                f"{' and '.join(homes) or 'the mesh'} lies {fault} of them: give one value for each cell"
            )
        split = list(zip(members, value.values(), strict=True))
    elif field := _regional_field(value, within):
        parts = by_region(mesh, f"{field} of {name}", getattr(value, field), cells, within)
        split = [(at, dataclasses.replace(value, **{field: entry})) for at, entry in parts]
    else:
        return [(np.arange(len(cells)), on_mesh(mesh, name, value))]
    return [
        (at[inner], entry)
        for at, outer in split
        if len(at)
        for inner, entry in by_region(mesh, name, outer, cells[at], within)
    ]


def pointwise(
    mesh: Mesh,
    name: str,
    value: Value,
    cells: Array,
    points: Array,
    evaluate: Callable[[Value, Array], Array],
) -> Array:
    """Return `evaluate(value, points)` as (n, ...) for points in the given cells, with dicts resolved."""
    parts = by_region(mesh, name, value, cells, (Isotropic, RandomInput))
    if len(parts) == 1:
        return evaluate(parts[0][1], points)
    values = [evaluate(entry, points[at]) for at, entry in parts]
    result = np.empty((len(points), *values[0].shape[1:]))
    for (at, _), part in zip(parts, values, strict=True):
        result[at] = part
    return result
