"""Where white noise leaves a point value of the solution without a variance, or without higher cumulants."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action
from sgfem.fem.evaluation import Probe, View
from sgfem.fem.loads import Data, ScalarData
from sgfem.fem.regions import pointwise
from sgfem.fem.space import Space
from sgfem.fields.inputs import WhiteInput


@dataclass(frozen=True, eq=False)
class Roughness:
    """White noise on a set of some dimension, to which the solution responds like distance^(−singularity).

    On that set the j-th cumulant of a point value exists only if j·singularity < dimension.
    """

    name: str
    space: Space
    nodes: Array  # a mask
    dimension: int
    singularity: int
    jumps: bool

    def spoils(self, view: View, order: int) -> bool:
        """Whether the view has no cumulant of that order on the noise."""
        singularity = self.singularity + (not view.continuous)
        return order * singularity >= self.dimension and (order == 2 or self.jumps)

    def reach(self, probe: Probe) -> tuple[Array, Array]:
        """Which points lie on the noise, and which within two layers of cells from it."""
        nodes = self.space.cell_nodes[probe.cells]
        off_noise = np.abs(self.space.values(probe.reference) * ~self.nodes[nodes]).sum(axis=1)
        return off_noise < 1e-3, self._first_layer[nodes].max(axis=1)

    @cached_property
    def _first_layer(self) -> Array:
        """The nodes of the cells that touch the noise, as a mask."""
        cell_nodes = self.space.cell_nodes
        return np.isin(np.arange(len(self.nodes)), cell_nodes[self.nodes[cell_nodes].any(axis=1)])


def _active(data: Data, input: WhiteInput, entry: ScalarData) -> Array:
    """Those of an entry's cells or facets on which its noise has any intensity."""
    active = np.zeros(len(entry.where), bool)
    for at, rule in data.rules(entry, entry.where, data.degree):
        cells = np.repeat(rule.cells, rule.weights.shape[1])
        intensities = pointwise(
            data.space.mesh, entry.name, input, cells, rule.flat, lambda x, p: np.add(*x.intensities(p))
        )
        active[at[intensities.reshape(rule.weights.shape).max(axis=1) > 0]] = True
    return entry.where[active]


def roughness(data: Data, derivatives: int) -> tuple[Roughness, ...]:
    """The places where white noise acts on an operator with that many derivatives."""
    space, found = data.space, []
    for input, entry in data.white:
        if not len(where := _active(data, input, entry)):
            continue
        patches = data.patches(entry.action, where)
        nodes = np.isin(np.arange(space.nodes), space.nodes_on(patches))
        if entry.action == Action.ESSENTIAL:
            singularity = space.dim - 1
        else:  # a slope loads the second derivative
            singularity = space.dim - derivatives + (2 if entry.is_slope else 0)
        if patches.dim:
            found.append(Roughness(entry.name, space, nodes, patches.dim, singularity, bool(input.jump_law)))
    return tuple(found)


def highest_cumulant(rough: tuple[Roughness, ...], view: View, probe: Probe) -> int | None:
    """The highest order that exists at all the points, or None if all do."""
    touched = [noise for noise in rough if noise.reach(probe)[0].any()]
    return next((order - 1 for order in (2, 3) if any(noise.spoils(view, order) for noise in touched)), None)


def require_moments(rough: tuple[Roughness, ...], view: View, probe: Probe, order: int = 2) -> None:
    """Refuse points that have no cumulant of that order, and warn of those next to them."""
    moment = "variance" if order == 2 else f"cumulant of order {order}"
    for noise in (noise for noise in rough if noise.spoils(view, order)):
        on, near = noise.reach(probe)
        if on.any():
            point = view.space.geometry.points(probe.cells[on][:1], probe.reference[on][:1]).ravel()
            raise InputError(
                f"there is no {moment} at ({', '.join(f'{x:.6g}' for x in point)}): the white noise of "
                f"{noise.name} acts there and makes it infinite, so a value on a mesh would grow with each "
                "refinement. Ask away from it or for an Integral, or give the noise a correlation length"
            )
        if near.any():
            warn(
                f"some points lie within two cells of the white noise of {noise.name}. The {moment} is "
                "infinite on it, and this near it the value depends on the mesh"
            )
