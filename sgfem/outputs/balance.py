"""A flux as a balance of reactions, loads and forces, which holds exactly in the discrete equations."""

from collections import defaultdict

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action
from sgfem.fem.features import strengths
from sgfem.fem.loads import Data, ScalarData
from sgfem.fem.model import Model
from sgfem.fem.regions import pointwise
from sgfem.fem.space import Space
from sgfem.fields.inputs import Channel
from sgfem.mesh.quadrature import Patches, Rule, facet_patches
from sgfem.mesh.sides import orientation
from sgfem.outputs.base import Functional, on_patches
from sgfem.outputs.crossing import crossing_weights
from sgfem.outputs.reactions import reaction_weights, shares, supporting

_HIGH_CONTRAST = 1e3  # of the mean operator's diagonal
_STIFF = 100  # a Robin side that is so many times the rest of a diagonal entry as good as fixes the value
_UNLIKE = 0.05  # two random loads that would be shared this differently cannot be shared as one
_ROUNDING = 1e-9  # of weights and shape functions, which are of order 1


def _spread(model: Model, reacting: Array) -> Array:
    """The weights on the reactions, continued into the mesh with the least energy where the contrast is high.

    An exact solution has no reactions there. But an iteration leaves errors in the stiff parts that are
    small in energy and large beside the flux through a barrier, and these weights do not feel them.
    """
    diagonal = model.operator.mean.diagonal()
    if model.operator.random and reacting.any() and diagonal.max() > _HIGH_CONTRAST * diagonal.min():
        values = model.system.turned(reacting[:, None])
        return model.system.solve(np.zeros_like(values), values)[:, 0].copy()
    return reacting


def _balancing(model: Model, moments: Array) -> Array:
    """The weights on a floating problem's loads that give what the balancing load takes from the boundary.

    The moments ∫ w·φ say with which weight w each place counts.
    """
    space, nullspace = model.space, model.system.nullspace
    assert nullspace
    whole = space.mass(facet_patches(space.geometry, space.mesh.boundary_facets()))
    motions = nullspace.motions
    gram = motions.T @ (space.for_components(whole) @ motions)
    return motions @ np.linalg.solve(gram, moments @ motions)


def sinks_of(model: Model) -> Array:
    """The facets that have a condition of any kind, as a mask."""
    sinks = model.data.held.max(axis=0)
    for term in model.operator.terms:
        sinks[term.facets] = True
    for entry in (x for x in model.data.entries if x.action == Action.NATURAL):
        sinks[entry.where] = True
    return sinks


def _claims(data: Data, entry: ScalarData) -> tuple[Array, Array]:
    """The cells of a random load's patches, and (patches, k) roughly how much it varies at their nodes."""
    assert isinstance(entry.value, Channel)
    space, rule = data.space, data.patches(entry.action, entry.where).rule(1)
    columns = pointwise(space.mesh, entry.name, entry.value.input, rule.cells, rule.flat, strengths)
    sizes = rule.weights[:, 0] * np.abs(columns[:, 1:]).sum(axis=1)
    # The floor keeps the load of a narrow feature that the middles miss.
    return rule.cells, (sizes + _ROUNDING * (sizes.max() or 1.0))[:, None] * _on_patches(space, rule.patches)


def _on_patches(space: Space, patches: Patches) -> Array:
    """Which nodes of each patch's cell lie on the patch, as a mask (patches, k)."""
    return (space.cell_nodes[patches.cells, :, None] == space.nodes_on(patches)[:, None]).max(axis=2)


class Balance:
    """A flux as a sum of reactions, of loads, and of the forces of single patches, which is added up here."""

    def __init__(self, model: Model, unit: Array) -> None:
        self.model, self.unit, size = model, unit, model.space.size
        self.on_reactions, self.on_loads = np.zeros(size), np.zeros(size)
        self.on_forces = {term: np.zeros(term.dofs.shape) for term in model.operator.terms}
        # What the loads of single patches add: their mean, and the weights on their random part.
        self.offset = 0.0
        self.on_data = model.system.blocks(np.zeros(len(model.data.rows.stacked)))

    def add_reactions(self, held: Array, wanted: Array) -> None:
        on_reactions, on_forces = reaction_weights(self.model, held, wanted, self.unit)
        self.on_reactions += on_reactions
        self.on_forces[self.model.operator.terms[0]] += on_forces

    def add_outflow(self, facets: Array) -> None:
        """Add what leaves the body through facets: to supports and Robin sides, less the given loads."""
        model, space, data, component = self.model, self.model.space, self.model.data, self.unit.argmax()
        held = supporting(model, self.unit)
        self.add_reactions(held, 1.0 * np.isin(held, facets)[:, None])
        self._add_exchange(facets)
        self.offset -= data.facet_totals[component, facets].sum()
        # A random load that lies wholly in the part counts by its total. If one is cut, nodes must be shared.
        loaded = [x.where if x.component == component else np.zeros(0, int) for x in data.surface_loads]
        totals = np.array([np.isin(where, facets).sum() / max(len(where), 1) for where in loaded])
        if np.any(totals % 1):
            self.on_data.natural[:] -= np.kron(
                shares(space, facets, np.unique(np.concatenate(loaded))), self.unit
            )
        else:
            self.on_data.totals[: len(totals)] -= totals
        if model.system.nullspace:
            outer = facet_patches(space.geometry, facets[space.mesh.f2t[1, facets] < 0])
            if len(outer.cells):
                self.on_loads += _balancing(model, np.kron(space.mass(outer).sum(axis=1), self.unit))

    def _add_exchange(self, facets: Array) -> None:
        """Add ∫ h·(u − ambient). Where h is so large that the difference is lost, add what flows to it."""
        model, space = self.model, self.model.space
        components, own = np.tile(self.unit, space.cell_nodes.shape[1]), np.zeros(space.size)
        for term in model.operator.terms:
            at = np.flatnonzero(np.isin(term.facets, facets))
            self.on_forces[term][at] += components
            np.add.at(own, term.dofs[at], np.square(term.B[at]).sum(axis=(1, 2)) * components)
        fixed = np.repeat(model.system.fixed.reshape(space.nodes, -1).any(axis=1), space.components)
        stiff = (own > _STIFF * np.abs(model.operator.mean.diagonal() - own)) & ~fixed
        if stiff.any():  # the equations of those unknowns are zero, but cancel the large terms
            self.on_loads += stiff
            for term, local in self.on_forces.items():
                local -= stiff[term.dofs]

    def add_crossing(self, name: str, facets: Array) -> None:
        """Add what crosses facets inside the mesh, from the residuals of the cells round them."""
        model, space, principal = self.model, self.model.space, self.model.operator.terms[0]
        signs = orientation(name, space.geometry, facets)
        weights, on_means = crossing_weights(principal, facets, signs, sinks_of(model), self.unit)
        self.on_forces[principal] += on_means
        for term, local in self.on_forces.items():
            local -= np.kron(weights[term.rule.cells], self.unit)

        def weight_at(rule: Rule) -> Array:
            return (space.values(rule.reference) @ weights[rule.cells, :, None])[..., 0]

        for entry, _, rule, masses in model.data.masses():
            self.offset += self.unit[entry.component] * np.vdot(masses, weight_at(rule))
        self._add_random_loads(name, weights)
        self._require_clear(name, facets)
        if len(held := supporting(model, self.unit)):
            patches = facet_patches(space.geometry, held)
            own = weights[patches.cells][_on_patches(space, patches)]
            self.add_reactions(held, -own.reshape(len(held), -1))
        if model.system.nullspace:
            rule = facet_patches(space.geometry, space.mesh.boundary_facets()).rule(2 * space.order)
            moments = space.at_rule(rule).T @ (weight_at(rule) * rule.weights).ravel()
            self.on_loads -= _balancing(model, np.kron(moments, self.unit))

    def _add_random_loads(self, name: str, weights: Array) -> None:
        """A data vector has those loads by node, so the patches there share them by size and strength."""
        data, space, component = self.model.data, self.model.space, int(self.unit.argmax())
        for action in (Action.VOLUME, Action.NATURAL):
            sums: dict[object, Array] = defaultdict(lambda: np.zeros((2, space.nodes)))  # by input
            for entry in (x for x in data.random_entries(action) if x.component == component):
                cells, claims = _claims(data, entry)
                for row, values in zip(sums[entry.value], (claims * weights[cells], claims), strict=True):
                    row += np.bincount(space.cell_nodes[cells].ravel(), values.ravel(), space.nodes)
            weighted, total = sum(sums.values(), np.zeros((2, space.nodes)))
            shared = np.divide(weighted, total, out=np.zeros(space.nodes), where=total > 0)
            self.on_data[action][component :: space.components] += shared
            if any(np.any(np.abs(own - shared * whole) > _UNLIKE * whole) for own, whole in sums.values()):
                warn(
                    f"different random loads meet at {name}, and its two sides share them, so the "
                    "deviation of the Flux may be off by their load on one layer of cells: refine there"
                )
        for entry in data.random_entries(Action.POINT):  # a total is known exactly, and replaces the shares
            rule = data.patches(entry.action, entry.where).rule(1)
            shared = self.on_data.volume[entry.component :: space.components][space.cell_nodes[rule.cells]]
            own = self.unit[entry.component] * weights[rule.cells]
            self.on_data.totals[data.totalled.index(entry)] += np.vdot(
                space.values(rule.reference), own - shared
            )

    def _require_clear(self, name: str, facets: Array) -> None:
        """Refuse a point load on the part itself, which is on neither side."""
        data, space = self.model.data, self.model.space
        nodes = space.nodes_on(facet_patches(space.geometry, facets))
        for entry in data.point_loads:
            shapes = space.at_rule(data.patches(entry.action, entry.where).rule(1))
            touched = shapes.indices[np.abs(shapes.data) > _ROUNDING]
            if np.any(np.isin(nodes, touched).sum(axis=1) == len(touched)):
                raise InputError(
                    f"{entry.name} lies on {name}, so the flux across differs from one side to the other: "
                    "move the point a little, to the side that it belongs to"
                )

    def functional(self) -> Functional:
        model, system = self.model, self.model.system
        reacting = _spread(model, self.on_reactions)
        on_terms = tuple(on_patches(term, local) for term, local in self.on_forces.items() if local.any())
        on_solution = sum((weights.on_solution for weights in on_terms), np.zeros(model.space.size))
        offset = self.offset + self.on_loads @ model.data.loads + reacting @ model.loads
        on_ambient = np.zeros(0) if system.ambient is None else system.ambient.T @ reacting
        for weights in (x for x in on_terms if x.term in model.ambient):
            side, S = model.ambient[weights.term], np.zeros(weights.term.B.shape[:3])
            S[weights.patches] = weights.S
            offset -= S.ravel() @ side.rest(None)[:, 0]
            on_ambient -= side.spread.T @ S.ravel()
        on_data = self.on_data._replace(
            volume=self.on_data.volume + self.on_loads + reacting,
            natural=self.on_data.natural + self.on_loads + reacting,
            ambient=system.ambient_values(on_ambient[:, None])[:, 0],
        )
        return Functional(on_solution, -reacting, on_data.stacked, float(offset), on_terms=on_terms)
