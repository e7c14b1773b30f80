"""One realisation of the random inputs, as how far each departs from its mean. It is there to be drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsqr

from sgfem.aliases import Array
from sgfem.fem.model import Model
from sgfem.stochastic.discrete_field import CoefficientPoints, DiscreteField
from sgfem.stochastic.inputs import InputMap, linear_data
from sgfem.stochastic.placement import Placement, placement


@dataclass(frozen=True, eq=False)
class Departure:
    """A coefficient over its mean, or a datum less its mean, at the points where it acts."""

    name: str
    points: Array
    values: Array
    cells: Array | None  # the cell of each point, if it acts in cells
    is_ratio: bool


def _cells(place: Placement) -> Array | None:
    return place.cells if all(rule.patches.whole_cells for rule in place.rules) else None


def _furthest_eigenvalues(entries: Array) -> Array:
    """Of each matrix (n, s·s), the eigenvalue that differs from 1 by the largest factor."""
    size = round(entries.shape[1] ** 0.5)
    least, *_, most = np.linalg.eigvalsh(entries.reshape(-1, size, size)).T
    return np.where(least * most < 1, least, most)


def _of_field(model: Model, field: DiscreteField, normals: Array) -> Iterator[Departure]:
    latent = field.apply(field.field.standardised(normals))
    for part, at in field.slices:
        values = part.marginal.values(latent[at], field.variances[at])[..., 0]
        scalars = values[:, 0] if part.marginal.entries == 1 else _furthest_eigenvalues(values)
        if isinstance(part, CoefficientPoints):
            rule = part.term.rule
            cells = np.repeat(rule.cells[part.members], rule.weights.shape[1])
            yield Departure(
                part.term.name, part.points, scalars, cells if rule.patches.whole_cells else None, True
            )
        else:
            place = placement(model.data, field.field)
            yield Departure(field.name, part.points, scalars, _cells(place), False)


def _of_noises(model: Model, inputs: InputMap, draws: Sequence[Array]) -> Iterator[Departure]:
    """A noise has loads and no values. Those of least square that give its loads stand in for them."""
    for input in linear_data(model):
        place, name = placement(model.data, input), model.data.random[input][0].name
        own = [noise.apply(xi) for noise, xi in zip(inputs.noises, draws, strict=True) if noise.name == name]
        roots = np.sqrt(place.weights)
        for channel, loads in place.maps.items() if own else ():
            values = lsqr(loads * roots, np.sum(own, axis=0)[:, 0], atol=1e-4, btol=1e-4)[0] / roots
            label = f"{name}, component {channel}" if len(place.maps) > 1 else name
            yield Departure(label, place.points, values, _cells(place), False)


def departures(model: Model, inputs: InputMap, draws: Sequence[Array]) -> list[Departure]:
    """The departures of all inputs, for the variables (size, 1) of each."""
    fields = [x for field, z in zip(inputs.fields, draws, strict=False) for x in _of_field(model, field, z)]
    return [*fields, *_of_noises(model, inputs, draws[len(inputs.fields) :])]
