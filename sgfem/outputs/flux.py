"""The flux through a part: the reactions where values are fixed, less the loads that are given elsewhere."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.model import Model
from sgfem.fem.space import Space
from sgfem.fields.gaussian import WhiteNoise
from sgfem.mesh.parts import facets_of, spans_facets, vertices_of
from sgfem.mesh.quadrature import facet_patches


def _shares(space: Space, own: Array, every: Array, areas: Array | None = None) -> Array:
    """For each node, the part of its facets' area among `every` that belongs to `own`."""
    patches = facet_patches(space.geometry, every)
    nodes, areas = space.nodes_on(patches), patches.rule(1).weights[:, 0] if areas is None else areas
    mine, total = (
        np.bincount(nodes.ravel(), np.repeat(x, nodes.shape[1]), space.nodes)
        for x in (areas * np.isin(every, own), areas)
    )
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
    bent = np.abs(np.einsum("fkd,fd->fk", one_normal[nodes], normals)) < np.cos(np.pi / 6)
    corner = np.bincount(nodes[bent], minlength=space.nodes) > 0

    by_facet = sp.kron(sp.eye_array(len(held)), np.ones((1, rule.weights.shape[1])))
    masses = sp.csr_array(by_facet @ (space.at_rule(rule) * rule.weights.reshape(-1, 1)))
    smooth = sp.csr_array((1.0 * ~corner[nodes].ravel(), (facets.ravel(), nodes.ravel())), shape=masses.shape)
    areas, reach = masses.sum(axis=1), smooth @ masses.sum(axis=0)
    known = reach > 1e-3 * areas
    shares = _shares(
        space, own, held, areas * np.where(known, 1.0, 1e9)
    )  # with no density, it takes the rest
    taken = np.isin(held, own) * (masses @ corner) - masses @ (corner * shares)
    return shares + smooth.T @ np.divide(taken, reach, out=np.zeros(len(held)), where=known)


def _balancing(model: Model, facets: Array, unit: Array) -> Array:
    """The weights on a floating problem's loads that give what the balancing load takes from the facets."""
    space, floating = model.space, model.system.floating
    if floating is None:
        return np.zeros(space.size)
    own, whole = (
        space.mass(facet_patches(space.geometry, at)) for at in (facets, space.mesh.boundary_facets())
    )
    motions = floating.motions
    gram = motions.T @ (space.for_components(whole) @ motions)
    return motions @ np.linalg.solve(gram, np.kron(own.sum(axis=1), unit) @ motions)


def flux_weights(model: Model, part: Any, component: int) -> tuple[Array, Array, float]:
    """On the inner forces K·u and on the random data vector, and the constant that the mean loads add."""
    space, data = model.space, model.data
    mesh, held, unit = space.mesh, data.held[component], np.eye(space.components)[component]
    if spans_facets(mesh, part):
        facets = facets_of(mesh, part)
        if np.any((mesh.f2t[1, facets] >= 0) & ~held[facets]):
            raise InputError(f"the part {part!r} lies inside the mesh, where no direction is outward")
        reacting = np.kron(_reaction_weights(space, facets, np.flatnonzero(held)), unit)
    else:
        facets, reacting = (
            np.zeros(0, int),
            np.kron(np.isin(np.arange(space.nodes), vertices_of(mesh, part)), unit),
        )
        if model.system.floating or not np.all(data.fixed[reacting > 0]):
            raise InputError(f"the part {part!r} is single nodes, which have a flux only where u is fixed")
    if np.any(reacting[data.noisy]) and any(isinstance(input, WhiteNoise) for input in data.random):
        warn(f"under white-noise values the flux through {part!r} may grow with each refinement")

    # A random load that lies wholly in the part counts by its total. If one is cut, nodes must be shared.
    loaded = [use.where for use in data.surface_loads if use.component == component]
    totals = np.array(
        [np.isin(use.where, facets).mean() * (use.component == component) for use in data.surface_loads]
    )
    given = np.zeros(space.size)
    if np.any(totals % 1):
        totals, given = 0 * totals, np.kron(_shares(space, facets, np.unique(np.concatenate(loaded))), unit)
    on_loads = reacting + _balancing(model, facets, unit)
    offset = on_loads @ data.loads - data.facet_totals[component, facets].sum()
    return -reacting, np.concatenate([on_loads, on_loads - given, 0 * given, -totals]), float(offset)
