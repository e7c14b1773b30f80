"""Dividing the reaction of a node among the fixed facets that meet there.

The flux density jumps at an edge or corner, and where materials meet. There each facet first takes the
density of its other nodes, and only what is left is shared. So parts that meet still add up exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.mesh.quadrature import facet_patches

_CORNER = np.pi / 6  # facets that meet at more than this angle make an edge or a corner
# A coefficient jumps between two cells if it changes by this many times more than within them, or by this
# share of itself.
_STEEPER, _JUMP = 4.0, 0.25


class _Materials(NamedTuple):
    """What the cells beside some facets are made of."""

    stiffness: Array  # (facets,): the mean coefficient along the normal, n·κ·n
    leeway: Array  # (facets,): by how much that of a neighbour may differ without a jump
    zones: Array  # (facets,): equal where the zones on both sides are
    known: Array  # (facets,): whether the density follows from the unknowns alone, as `densities` says
    densities: Array  # (facets, k): the weights of κ∇u·n on the unknowns of the cell


def _materials(term: Term, facets: Array, normals: Array, unit: Array) -> _Materials:
    space, sides = term.space, term.space.mesh.f2t[:, facets]
    cells = np.where(sides < 0, sides[0], sides)
    zones, random = np.zeros(len(term.B), int), np.zeros(len(term.B), bool)
    for number, zone in enumerate(term.zones):
        zones[zone.patches], random[zone.patches] = number, zone.field is not None
    # For the function v that rises along the normal with slope 1, ∇v·κ∇u is the flux density of u.
    positions = space.positions[space.cell_nodes[cells]]
    ramps = np.kron(np.einsum("sfkd,fd->sfk", positions - positions[:, :, :1], normals), unit)
    B, weights = term.B[cells], term.rule.weights[cells]
    strains = np.einsum("sfqak,sfk->sfqa", B, ramps)
    values = np.square(strains).sum(axis=3) / weights
    stiffness = values.mean(axis=(0, 2))
    within = np.ptp(values, axis=2).max(axis=0) if values.shape[2] > 1 else np.inf
    leeway = np.clip(_STEEPER * within, 1e-6 * stiffness, _JUMP * stiffness)
    densities = np.einsum("fqa,fqak->fk", strains[0], B[0]) / weights[0].sum(axis=1, keepdims=True)
    pairs = zones[cells].min(axis=0) * len(term.zones) + zones[cells].max(axis=0)
    return _Materials(stiffness, leeway, pairs, (sides[1] < 0) & ~random[cells[0]], densities)


def _largest(values: Array, nodes: Array, count: int) -> Array:
    """For each node, the largest of the values of its facets."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, nodes, values[:, None].astype(float))
    return largest


def _interfaces(materials: _Materials, nodes: Array, count: int) -> Array:
    """Mark the nodes at which the coefficient jumps."""

    def spread(values: Array) -> Array:
        return _largest(values, nodes, count) + _largest(-values, nodes, count)

    jumps = spread(materials.stiffness) > _largest(materials.leeway, nodes, count)
    return jumps | (spread(materials.zones) > 0)


def shares(space: Space, own: Array, every: Array, factors: Array | float = 1.0) -> Array:
    """For each node, the part of its facets' area among `every`, times factors, that belongs to `own`."""
    patches = facet_patches(space.geometry, every)
    nodes, areas = space.nodes_on(patches), patches.rule(1).weights[:, 0] * factors
    mine = np.bincount(nodes.ravel(), np.repeat(areas * np.isin(every, own), nodes.shape[1]), space.nodes)
    total = np.bincount(nodes.ravel(), np.repeat(areas, nodes.shape[1]), space.nodes)
    return np.divide(mine, total, out=np.zeros(space.nodes), where=total > 0)


def reaction_weights(term: Term, own: Array, held: Array, unit: Array) -> tuple[Array, Array]:
    """The weights on the reactions and on the unknowns that give ∫ κ∇u·n over the facets `own`.

    `term` is the principal one, `held` are all the facets with fixed values, and `unit` is the component.
    """
    space, mine = term.space, np.isin(held, own)
    if not mine.any():
        return np.zeros(space.size), np.zeros(space.size)
    patches = facet_patches(space.geometry, held)
    rule, nodes = patches.rule(2 * space.order), space.nodes_on(patches)
    normals, one_normal = rule.normals()[:, 0], np.zeros((space.nodes, space.dim))
    one_normal[nodes] = normals[:, None]
    bent = np.abs(np.einsum("fkd,fd->fk", one_normal[nodes], normals)) < np.cos(_CORNER)
    materials = _materials(term, held, normals, unit)
    interface = _interfaces(materials, nodes, space.nodes)
    jump = interface | (np.bincount(nodes[bent], minlength=space.nodes) > 0)

    facets = np.repeat(np.arange(len(held)), nodes.shape[1])
    by_facet = sp.kron(sp.eye_array(len(held)), np.ones((1, rule.weights.shape[1])))
    masses = sp.csr_array(by_facet @ (space.at_rule(rule) * rule.weights.reshape(-1, 1)))
    smooth = sp.csr_array((1.0 * ~jump[nodes].ravel(), (facets, nodes.ravel())), shape=masses.shape)
    reach = smooth @ masses.sum(axis=0)
    from_nodes = reach > 1e-3 * masses.sum(axis=1)
    # A facet without other nodes takes the density of its cell, or if that is random, all that is left.
    from_cell = ~from_nodes & materials.known
    blind = ~(from_nodes | from_cell)
    factors = np.where(blind, 1e9, 1.0)
    # What is left is mostly the error of the stiffer side, and would swamp the flux of a soft one.
    share = np.where(
        interface, shares(space, own, held, factors * materials.stiffness), shares(space, own, held, factors)
    )
    rim = np.intersect1d(nodes[mine], nodes[~mine])
    if np.isin(nodes[blind], rim[interface[rim]]).any():
        warn(
            "a Flux ends at a random layer that is one linear cell thick, so it may hold some of the flux "
            "of the next layer: refine the mesh there, or use order=2"
        )
    taken = mine * (masses @ jump) - masses @ (jump * share)
    on_reactions = share + smooth.T @ np.divide(taken, reach, out=np.zeros(len(held)), where=from_nodes)
    on_cells = materials.densities * (taken * from_cell)[:, None]
    on_unknowns = np.bincount(term.dofs[patches.cells].ravel(), on_cells.ravel(), space.size)
    return np.kron(on_reactions, unit), on_unknowns
