"""The flux through a part: what leaves the body there, or what crosses a line or surface inside it."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array, Part
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action
from sgfem.fem.model import Model
from sgfem.mesh.parts import facets_of, spans_facets, vertices_of
from sgfem.outputs.balance import Balance, sinks_of
from sgfem.outputs.base import Functional, Output, unit_weights


def _white_values(model: Model) -> Array:
    """The unknowns whose fixed values are a Gaussian white noise, as a mask."""
    data, white = model.data, np.zeros((model.space.nodes, model.space.components), bool)
    for input, entry in data.white:
        if input.is_gaussian and entry.action == Action.ESSENTIAL:
            white[model.space.nodes_on(data.patches(entry.action, entry.where)), entry.component] = True
    return white.ravel() & data.noisy


@dataclass(frozen=True)
class Flux(Output):
    """The flow ∫ −κ∇u·n through a part, as one of the `outputs` of `solve`.

    On the boundary it is the outflow. So it is on a part inside the mesh that has a condition, such as a
    river: positive if the river gains. In elasticity it is ∫ −σ·n, the force of the body on its support or
    springs.

    On any other named line or surface inside the mesh it is what crosses there, with this n:

    - outward, if the part surrounds something, as a loop, a tube or a closed surface does;
    - otherwise towards larger x, y or z, whichever of these axes the part faces most. Flow across a line from
      south to north is positive eastwards, and across one from west to east northwards. n stays on one side
      round every bend, so only the ends of a line matter. At exactly 45° the first of the axes counts.

    In elasticity that is the force on the side that n points to. Separate pieces each have their own n.

    Fluxes are taken from the discrete equations, so they balance the sources exactly in every realisation.

    One thing is approximate: where a random source varies across the cells beside an inner line, the two
    sides share its fluctuation by size and strength.

    Parameters
    ----------
    part
        A name, an integer tag, or a function of position that is true on a part of the boundary.
    component
        In elasticity, which Cartesian component of the force, from 0.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), conductivity=3.0, dirichlet={"left": 1.0, "right": 0.0})
    >>> round(sg.solve(rod, outputs={"out": sg.Flux("right")}).outputs["out"].mean, 6)
    3.0
    """

    part: Part
    component: int | None = None

    def discretise(self, model: Model) -> Functional:
        if model.derivatives != 2 or model.system.coupling is not None:
            raise InputError("Flux is defined for Diffusion and Elasticity only")
        space, name = model.space, f"the part {self.part!r}"
        balance = Balance(model, unit_weights(self, self.component, model))
        if spans_facets(space.mesh, self.part):
            facets = facets_of(space.mesh, self.part)
            crossed = (space.mesh.f2t[1, facets] >= 0) & ~sinks_of(model)[facets]
            if crossed.all():
                balance.add_crossing(name, facets)
            elif crossed.any():
                raise InputError(
                    f"{name} lies partly inside the mesh, where the flux crosses it, and partly on the "
                    "boundary or under a condition, where the flux leaves: name the two pieces separately"
                )
            else:
                balance.add_outflow(facets)
        else:
            balance.on_reactions.reshape(space.nodes, -1)[vertices_of(space.mesh, self.part)] = balance.unit
            if not np.all(model.data.fixed[balance.on_reactions > 0]):
                raise InputError(f"{name} is single nodes, which have a flux only where u is fixed")
        if np.any(balance.on_reactions[_white_values(model)]):
            warn(f"under white-noise values the flux through {self.part!r} may grow with each refinement")
        return balance.functional()
