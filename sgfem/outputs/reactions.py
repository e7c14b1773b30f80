"""Dividing the reaction of a node among the fixed facets that meet there.

The flux density jumps at an edge or corner, and where materials meet. There each facet first takes the
density of its other nodes, and only what is left is shared. So parts that meet still add up exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.errors import warn
from sgfem.fem.model import Model
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.mesh.quadrature import Rule, facet_patches

_CORNER = np.pi / 6  # facets that meet at more than this angle make an edge or a corner
# A coefficient jumps between two cells if it changes by this many times more than within them, or by this
# share of itself.
_STEEPER, _JUMP = 4.0, 0.25
_PARALLEL = 1e-6  # directions and weights that differ by less are the same
_NO_CLAIM = 1e-13  # a direction in which a node is held by less than this share is free


class _Materials(NamedTuple):
    """What the cells beside some facets are made of."""

    stiffness: Array  # (facets,): the mean coefficient along the normal, n·κ·n
    leeway: Array  # (facets,): by how much that of a neighbour may differ without a jump
    zones: Array  # (facets,): equal where the zones on both sides are
    known: Array  # (facets,): whether the density follows from the unknowns alone


def _ramps(space: Space, cells: Array, normals: Array, directions: Array) -> Array:
    """The unknowns (..., facets, k) of cells (..., facets) for the v with slope 1 along the normal.

    ∇v·κ∇u is then the flux density of u, in the direction (facets, components) that v has.
    """
    positions = space.positions[space.cell_nodes[cells]]
    heights = np.einsum("...fkd,fd->...fk", positions - positions[..., :1, :], normals)
    return (heights[..., None] * directions[..., None, :]).reshape(*cells.shape, -1)


def stiffness_along(term: Term, cells: Array, normals: Array, directions: Array) -> Array:
    """The mean coefficient n·κ·n at the points of cells (sides, facets), as (sides, facets, q)."""
    strains = np.einsum("sfqak,sfk->sfqa", term.B[cells], _ramps(term.space, cells, normals, directions))
    return np.square(strains).sum(axis=3) / term.rule.weights[cells]


def mean_flux(term: Term, cells: Array, normals: Array, directions: Array) -> Array:
    """The weights (..., facets, k) on the forces of cells that give the mean of −κ∇u·n in each."""
    return -_ramps(term.space, cells, normals, directions) / term.rule.weights[cells].sum(-1, keepdims=True)


def node_areas(space: Space, rule: Rule) -> Sparse:
    """The integral of each shape function over each facet of a rule, as (facets, nodes)."""
    by_facet = sp.kron(sp.eye_array(len(rule.cells)), np.ones((1, rule.weights.shape[1])))
    return sp.csr_array(by_facet @ (space.at_rule(rule) * rule.weights.reshape(-1, 1)))


def _materials(term: Term, facets: Array, normals: Array, directions: Array) -> _Materials:
    sides = term.space.mesh.f2t[:, facets]
    cells = np.where(sides < 0, sides[0], sides)
    zones, random = np.zeros(len(term.B), int), np.zeros(len(term.B), bool)
    for number, zone in enumerate(term.zones):
        zones[zone.patches], random[zone.patches] = number, zone.field is not None
    values = stiffness_along(term, cells, normals, directions)
    stiffness = values.mean(axis=(0, 2))
    within = np.ptp(values, axis=2).max(axis=0) if values.shape[2] > 1 else np.inf
    leeway = np.clip(_STEEPER * within, 1e-6 * stiffness, _JUMP * stiffness)
    pairs = zones[cells].min(axis=0) * len(term.zones) + zones[cells].max(axis=0)
    return _Materials(stiffness, leeway, pairs, (sides[1] < 0) & ~random[cells[0]])


def _largest(values: Array, nodes: Array, count: int) -> Array:
    """For each node, the largest of the values (facets,) or (facets, k) of its facets."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, nodes, values.reshape(len(nodes), -1).astype(float))
    return largest


def _interfaces(materials: _Materials, nodes: Array, count: int) -> Array:
    """Mark the nodes at which the coefficient jumps."""

    def spread(values: Array) -> Array:
        return _largest(values, nodes, count) + _largest(-values, nodes, count)

    jumps = spread(materials.stiffness) > _largest(materials.leeway, nodes, count)
    return jumps | (spread(materials.zones) > 0)


def shares(space: Space, own: Array, every: Array) -> Array:
    """For each node, the part of its facets' area among `every` that belongs to `own`."""
    patches = facet_patches(space.geometry, every)
    nodes, areas = space.nodes_on(patches), patches.rule(1).weights[:, 0]
    mine = np.bincount(nodes.ravel(), np.repeat(areas * np.isin(every, own), nodes.shape[1]), space.nodes)
    total = np.bincount(nodes.ravel(), np.repeat(areas, nodes.shape[1]), space.nodes)
    return np.divide(mine, total, out=np.zeros(space.nodes), where=total > 0)


def supporting(model: Model, unit: Array) -> Array:
    """The facets that may have a reaction in the component `unit`. Sliding ones mix the components."""
    if model.sliding is None:
        return np.flatnonzero(unit @ model.data.held)
    return np.union1d(np.flatnonzero(model.data.held.any(axis=0)), model.sliding.facets)


def _directions(model: Model, held: Array, unit: Array, count: int) -> Array:
    """The projections (facets, count, c, c) on the directions in which each facet holds its nodes."""
    axes = np.tile(unit, (len(held), 1)) if model.sliding is None else model.data.held[:, held].T
    projections = np.repeat((axes[:, :, None] * np.eye(len(unit)))[:, None], count, axis=1)
    if model.sliding:
        at = np.searchsorted(held, model.sliding.facets)
        normals = model.sliding.normals * (1 - axes[at, None])
        lengths = np.linalg.norm(normals, axis=2, keepdims=True)
        normals = np.divide(normals, lengths, out=np.zeros_like(normals), where=lengths > _PARALLEL)
        projections[at] += normals[..., None] * normals[..., None, :]
    return projections


def _divided(nodes: Array, claims: Array, projections: Array, wanted: Array, count: int) -> Array:
    """The weights (count, c) on the nodes' reactions, if each facet takes its claim in its own directions."""
    own, owners = np.unique(nodes, return_inverse=True)
    claimed, c = claims[..., None, None] * projections, projections.shape[-1]
    total, mine, weights = np.zeros((len(own), c, c)), np.zeros((len(own), c, 1)), np.zeros((count, c))
    np.add.at(total, owners, claimed)
    np.add.at(mine, owners, claimed @ wanted[..., None])
    weights[own] = (np.linalg.pinv(total, _NO_CLAIM, hermitian=True) @ mine)[..., 0]
    return weights


def reaction_weights(model: Model, held: Array, wanted: Array, unit: Array) -> tuple[Array, Array]:
    """The weights on the reactions, and (cells, k) on the principal term's forces, that give an outflow.

    `held` are the `supporting` facets of the component `unit`. The outflow is the sum of ∫ −κ∇u·n·φ over
    those and the shape functions φ of their nodes, each times its entry of `wanted` (facets, nodes or 1).
    """
    term = model.operator.terms[0]
    space, on_forces = term.space, np.zeros(term.dofs.shape)
    if not wanted.any():
        return np.zeros(space.size), on_forces
    patches = facet_patches(space.geometry, held)
    rule, nodes = patches.rule(2 * space.order), space.nodes_on(patches)
    normals, one_normal = rule.normals()[:, 0], np.zeros((space.nodes, space.dim))
    one_normal[nodes] = normals[:, None]
    bent = np.abs(np.einsum("fkd,fd->fk", one_normal[nodes], normals)) < np.cos(_CORNER)
    projections = _directions(model, held, unit, nodes.shape[1])
    one_projection = np.zeros((space.nodes, *projections.shape[2:]))
    one_projection[nodes] = projections
    bent |= np.abs(one_projection[nodes] - projections).max(axis=(2, 3)) > _PARALLEL
    materials = _materials(term, held, normals, normals if model.sliding else unit)
    interface = _interfaces(materials, nodes, space.nodes)
    jump = interface | (np.bincount(nodes[bent], minlength=space.nodes) > 0)

    facets, masses = np.repeat(np.arange(len(held)), nodes.shape[1]), node_areas(space, rule)
    smooth = sp.csr_array((1.0 * ~jump[nodes].ravel(), (facets, nodes.ravel())), shape=masses.shape)
    reach = smooth @ masses.sum(axis=0)
    from_nodes = reach > 1e-3 * masses.sum(axis=1)
    # A facet without other nodes takes the density of its cell, or if that is random, all that is left.
    from_cell = ~from_nodes & materials.known
    blind = ~(from_nodes | from_cell)
    claims = (patches.rule(1).weights[:, 0] * np.where(blind, 1e9, 1.0))[:, None]
    # What is left is mostly the error of the stiffer side, and would swamp the flux of a soft one.
    claims = claims * np.where(interface[nodes], materials.stiffness[:, None], 1.0)
    wanted = np.broadcast_to(wanted, nodes.shape)
    share = _divided(nodes, claims, projections, wanted[..., None] * unit, space.nodes)
    rim = _largest(wanted, nodes, space.nodes) + _largest(-wanted, nodes, space.nodes) > _PARALLEL
    if np.any((rim & interface)[nodes[blind]]):
        warn(
            "a Flux ends at a random layer that is one linear cell thick, so it may hold some of the flux "
            "of the next layer: refine the mesh there, or use order=2"
        )
    at_jumps = masses[facets, nodes.ravel()].reshape(nodes.shape) * jump[nodes]
    taken = np.einsum("fk,fkab,fkb->fa", at_jumps, projections, wanted[..., None] * unit - share[nodes])
    densities = np.divide(taken, reach[:, None], out=np.zeros_like(taken), where=from_nodes[:, None])
    np.add.at(on_forces, patches.cells, mean_flux(term, patches.cells, normals, taken * from_cell[:, None]))
    return (share + smooth.T @ densities).ravel(), on_forces
