"""The flux through a part: the reactions where values are fixed, less the loads that are given elsewhere."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Part
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import DataVector
from sgfem.fem.model import Model
from sgfem.fem.space import Space
from sgfem.mesh.parts import facets_of, spans_facets, vertices_of
from sgfem.mesh.quadrature import Patches, facet_patches
from sgfem.outputs.base import Functional, Output, unit_weights

_CORNER = np.pi / 6  # facets that meet at more than this angle make an edge or a corner


def _shares(space: Space, own: Array, every: Array, areas: Array | None = None) -> Array:
    """For each node, the part of its facets' area among `every` that belongs to `own`."""
    patches = facet_patches(space.geometry, every)
    nodes = space.nodes_on(patches)
    areas = patches.rule(1).weights[:, 0] if areas is None else areas
    mine = np.bincount(nodes.ravel(), np.repeat(areas * np.isin(every, own), nodes.shape[1]), space.nodes)
    total = np.bincount(nodes.ravel(), np.repeat(areas, nodes.shape[1]), space.nodes)
    return np.divide(mine, total, out=np.zeros(space.nodes), where=total > 0)


def _reaction_weights(space: Space, own: Array, held: Array) -> Array:
    """How much of each node's reaction belongs to the facets `own`, of all those that are `held`.

    The flux density jumps at an edge or corner. There each facet first takes the density of its other nodes,
    and only what is left is shared by area. So parts that meet still add up exactly.
    """
    if not len(held):
        return np.zeros(space.nodes)
    patches = facet_patches(space.geometry, held)
    rule, nodes = patches.rule(2 * space.order), space.nodes_on(patches)
    facets = np.broadcast_to(np.arange(len(held))[:, None], nodes.shape)
    normals, one_normal = rule.normals()[:, 0], np.zeros((space.nodes, space.dim))
    one_normal[nodes] = normals[:, None]
    bent = np.abs(np.einsum("fkd,fd->fk", one_normal[nodes], normals)) < np.cos(_CORNER)
    corner = np.bincount(nodes[bent], minlength=space.nodes) > 0

    by_facet = sp.kron(sp.eye_array(len(held)), np.ones((1, rule.weights.shape[1])))
    masses = sp.csr_array(by_facet @ (space.at_rule(rule) * rule.weights.reshape(-1, 1)))
    smooth = sp.csr_array((1.0 * ~corner[nodes].ravel(), (facets.ravel(), nodes.ravel())), shape=masses.shape)
    areas, reach = masses.sum(axis=1), smooth @ masses.sum(axis=0)
    known = reach > 1e-3 * areas
    # A facet that has corner nodes only has no density of its own, and takes all the rest.
    shares = _shares(space, own, held, areas * np.where(known, 1.0, 1e9))
    taken = np.isin(held, own) * (masses @ corner) - masses @ (corner * shares)
    return shares + smooth.T @ np.divide(taken, reach, out=np.zeros(len(held)), where=known)


def _overlap(space: Space, patches: Patches, facets: Array) -> bool:
    """Whether any of the facets is one of the patches."""
    ours, theirs = space.nodes_on(facet_patches(space.geometry, facets)), space.nodes_on(patches)
    return not set(map(frozenset, ours.tolist())).isdisjoint(map(frozenset, theirs.tolist()))


def _balancing(model: Model, facets: Array, unit: Array) -> Array:
    """The weights on a floating problem's loads that give what the balancing load takes from the facets."""
    space, nullspace = model.space, model.system.nullspace
    if nullspace is None:
        return np.zeros(space.size)
    own = space.mass(facet_patches(space.geometry, facets))
    whole = space.mass(facet_patches(space.geometry, space.mesh.boundary_facets()))
    motions = nullspace.motions
    gram = motions.T @ (space.for_components(whole) @ motions)
    return motions @ np.linalg.solve(gram, np.kron(own.sum(axis=1), unit) @ motions)


@dataclass(frozen=True)
class Flux(Output):
    """The outflow ∫ −κ∇u·n through a part, as one of the `outputs` of `solve`.

    In elasticity it is ∫ −σ·n, the force of the body on its support. Where values are fixed it is the
    reaction of the discrete equations, so the fluxes balance the sources exactly, and converge as fast as
    the energy.

    Parameters
    ----------
    part
        A name, an integer tag, or a function of position that is true on the part. A part inside the mesh
        must have fixed values.
    component
        In elasticity, which component of the force, from 0.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), conductivity=3.0, dirichlet={"left": 1.0, "right": 0.0})
    >>> round(sg.solve(rod, outputs={"out": sg.Flux("right")}).outputs["out"].mean, 6)
    3.0
    """

    part: Part
    component: int | None = None

    def _reacting(self, model: Model, unit: Array) -> tuple[Array, Array]:
        """The facets of the part, and the share of each unknown's reaction that belongs to it."""
        space, held, part = model.space, model.data.held[self.component or 0], self.part
        if spans_facets(space.mesh, part):
            facets = facets_of(space.mesh, part)
            if np.any((space.mesh.f2t[1, facets] >= 0) & ~held[facets]):
                raise InputError(f"the part {part!r} lies inside the mesh, where no direction is outward")
            return facets, np.kron(_reaction_weights(space, facets, np.flatnonzero(held)), unit)
        reacting = np.zeros(space.size)
        reacting.reshape(space.nodes, -1)[vertices_of(space.mesh, part)] = unit
        if model.system.nullspace or not np.all(model.data.fixed[reacting > 0]):
            raise InputError(f"the part {part!r} is single nodes, which have a flux only where u is fixed")
        return np.zeros(0, int), reacting

    def discretise(self, model: Model) -> Functional:
        space, data, component = model.space, model.data, self.component or 0
        if model.derivatives != 2 or model.system.coupling is not None:
            raise InputError("Flux is defined for Diffusion and Elasticity only")
        unit = unit_weights(self, self.component, model)
        facets, reacting = self._reacting(model, unit)
        for term in model.operator.terms:
            if not term.rule.patches.whole_cells and _overlap(space, term.rule.patches, facets):
                raise InputError(
                    f"Flux does not count what leaves {self.part!r} through the term {term.name}"
                )
        if np.any(reacting[data.noisy]) and any(input.is_gaussian for input, _ in data.white):
            warn(f"under white-noise values the flux through {self.part!r} may grow with each refinement")

        # A random load that lies wholly in the part counts by its total. If one is cut, nodes must be shared.
        loaded = [x.where if x.component == component else np.zeros(0, int) for x in data.surface_loads]
        totals = np.array([np.isin(where, facets).sum() / max(len(where), 1) for where in loaded])
        given = np.zeros(space.size)
        if np.any(totals % 1):
            given[:] = np.kron(_shares(space, facets, np.unique(np.concatenate(loaded))), unit)
            totals[:] = 0
        on_loads = reacting + _balancing(model, facets, unit)
        on_data = DataVector(on_loads, on_loads - given, np.zeros(space.size), -totals)
        offset = on_loads @ data.loads - data.facet_totals[component, facets].sum()
        return Functional(np.zeros(space.size), -reacting, on_data.stacked, float(offset))
