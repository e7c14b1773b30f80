"""The flux through a part: the reactions where values are fixed, less the loads that are given elsewhere."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array, Part
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action, DataVector
from sgfem.fem.model import Model
from sgfem.fem.space import Space
from sgfem.mesh.parts import facets_of, spans_facets, vertices_of
from sgfem.mesh.quadrature import Patches, facet_patches
from sgfem.outputs.base import Functional, Output, unit_weights
from sgfem.outputs.reactions import reaction_weights, shares

_HIGH_CONTRAST = 1e3  # of the mean operator's diagonal


def _spread(model: Model, reacting: Array) -> Array:
    """The weights on the reactions, continued into the mesh with the least energy where the contrast is high.

    An exact solution has no reactions there. But an iteration leaves errors in the stiff parts that are
    small in energy and large beside the flux through a barrier, and these weights do not feel them.
    """
    diagonal = model.operator.mean.diagonal()
    if model.operator.random and reacting.any() and diagonal.max() > _HIGH_CONTRAST * diagonal.min():
        return model.system.solve(np.zeros((len(reacting), 1)), reacting[:, None])[:, 0].copy()
    return reacting


def _overlap(space: Space, patches: Patches, facets: Array) -> bool:
    """Whether any of the facets is one of the patches."""
    ours, theirs = space.nodes_on(facet_patches(space.geometry, facets)), space.nodes_on(patches)
    return not set(map(frozenset, ours.tolist())).isdisjoint(map(frozenset, theirs.tolist()))


def _white_values(model: Model) -> Array:
    """The unknowns whose fixed values are a Gaussian white noise, as a mask."""
    data, white = model.data, np.zeros((model.space.nodes, model.space.components), bool)
    for input, entry in data.white:
        if input.is_gaussian and entry.action == Action.ESSENTIAL:
            white[model.space.nodes_on(data.patches(entry.action, entry.where)), entry.component] = True
    return white.ravel() & data.noisy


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

    def _reacting(self, model: Model, unit: Array) -> tuple[Array, Array, Array]:
        """The facets of the part, and the weights on the reactions and on the unknowns that belong to it."""
        space, held, part = model.space, model.data.held[self.component or 0], self.part
        if spans_facets(space.mesh, part):
            facets = facets_of(space.mesh, part)
            if np.any((space.mesh.f2t[1, facets] >= 0) & ~held[facets]):
                raise InputError(f"the part {part!r} lies inside the mesh, where no direction is outward")
            return facets, *reaction_weights(model.operator.terms[0], facets, np.flatnonzero(held), unit)
        reacting = np.zeros(space.size)
        reacting.reshape(space.nodes, -1)[vertices_of(space.mesh, part)] = unit
        if model.system.nullspace or not np.all(model.data.fixed[reacting > 0]):
            raise InputError(f"the part {part!r} is single nodes, which have a flux only where u is fixed")
        return np.zeros(0, int), reacting, np.zeros(space.size)

    def discretise(self, model: Model) -> Functional:
        space, data, component = model.space, model.data, self.component or 0
        if model.derivatives != 2 or model.system.coupling is not None:
            raise InputError("Flux is defined for Diffusion and Elasticity only")
        unit = unit_weights(self, self.component, model)
        facets, reacting, on_unknowns = self._reacting(model, unit)
        for term in model.operator.terms:
            if not term.rule.patches.whole_cells and _overlap(space, term.rule.patches, facets):
                raise InputError(
                    f"Flux does not count what leaves {self.part!r} through the term {term.name}"
                )
        if np.any(reacting[_white_values(model)]):
            warn(f"under white-noise values the flux through {self.part!r} may grow with each refinement")

        # A random load that lies wholly in the part counts by its total. If one is cut, nodes must be shared.
        loaded = [x.where if x.component == component else np.zeros(0, int) for x in data.surface_loads]
        totals = np.array([np.isin(where, facets).sum() / max(len(where), 1) for where in loaded])
        given = np.zeros(space.size)
        if np.any(totals % 1):
            given[:] = np.kron(shares(space, facets, np.unique(np.concatenate(loaded))), unit)
            totals[:] = 0
        reacting = _spread(model, reacting)
        on_loads = reacting + _balancing(model, facets, unit)
        on_data = DataVector(on_loads, on_loads - given, np.zeros(space.size), -totals)
        offset = on_loads @ data.loads - data.facet_totals[component, facets].sum()
        return Functional(-on_unknowns, -reacting, on_data.stacked, float(offset))
