"""A problem in finite elements."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array, Sparse
from sgfem.errors import InputError
from sgfem.fem.ambient import Ambient, projection
from sgfem.fem.constraints import datum, nullspace
from sgfem.fem.contrast import may_leak, warn_of_leak
from sgfem.fem.data_vector import Action
from sgfem.fem.evaluation import Constitutive, View
from sgfem.fem.loads import Data
from sgfem.fem.operator import Operator
from sgfem.fem.poles import Pole, poles
from sgfem.fem.roughness import Roughness, roughness
from sgfem.fem.sliding import Sliding
from sgfem.fem.stress import stress_test
from sgfem.fem.system import System
from sgfem.fem.terms import Term
from sgfem.linalg.cellwise import Strains
from sgfem.linalg.inverse import Coarsening

# The most unknowns that are factorised, by dimension. Above that, multigrid is faster.
_DIRECT = {1: np.inf, 2: 1_500_000, 3: 4_000}


def _framed(coarsening: Coarsening, frames: Sparse) -> Coarsening:
    """The same for the unknowns ũ of sliding supports. On those that are free, Qᵀ is the inverse of Q."""
    coarse = coarsening.coarse
    if coarse is not None:
        prolongation, shared = coarse
        coarse = sp.csr_array(frames.T @ prolongation @ frames[shared][:, shared]), shared
    return replace(coarsening, smooth_modes=frames.T @ coarsening.smooth_modes, coarse=coarse)


class Model:
    """The equation operator·u = data, which is all that a method knows of a problem.

    `motions` (unknowns, r) are those that the principal term does not resist; by default the constants.
    `material` says how stress or flux is read. For a product of operators, the solution of each of the
    `earlier` ones, times `coupling`, is the load of the next. `sides` are the ambient values of Robin terms.

    Methods solve for u − `datum`, whose mean loads are `loads` and whose mean fixed values are `values`.
    Forces and stresses are taken from that, and then the datum is added.
    """

    def __init__(
        self,
        operator: Operator,
        data: Data,
        motions: Array | None = None,
        material: Constitutive | None = None,
        earlier: tuple[Operator, ...] = (),
        coupling: "Sparse | None" = None,
        *,
        sides: Sequence[Ambient] = (),
        sliding: Sliding | None = None,
    ) -> None:
        self.operator, self.data, space = operator, data, data.space
        self.derivatives = sum(factor.derivatives for factor in (*earlier, operator))
        indirect = bool(earlier) or np.iscomplexobj(operator.mean)
        if indirect and any(factor.random for factor in (*earlier, operator)):
            raise InputError(
                "a complex operator, or a product of operators, cannot have a random coefficient"
            )
        if motions is None:
            motions = np.tile(np.eye(space.components), (space.nodes, 1))

        coarsening = None
        if operator.derivatives == 2 and np.sum(~data.fixed) > _DIRECT[space.dim]:
            factors = (*earlier, operator)
            definite = sum(factor.definite for factor in factors) / len(factors) if indirect else None
            sites = space.sites if space.dim == 3 and space.order > 2 else None
            coarse = space.from_vertices() if space.order > 1 else None
            coarsening = Coarsening(motions, coarse, definite, sites)
        # The finest modes of white boundary values have kinks, which a plate would carry far inside.
        trace = data.trace(linear=operator.derivatives > 2 and data.has_white(Action.ESSENTIAL))
        free, fixed = nullspace(operator, data, motions, sliding)
        self.sliding, frames = sliding, None
        if sliding:
            frames, fixed = sliding.frames(fixed)
            coarsening = coarsening and _framed(coarsening, frames)
        matrices = tuple(factor.mean for factor in earlier)
        ambient = projection(data, sides)
        self.system = System(
            operator.mean, fixed, *trace, free, coarsening, matrices, coupling, frames, *ambient
        )
        self.datum = datum(operator, data, motions, sides, sliding)
        self.ambient = {side.term: side.above(self.datum[0]) for side in sides}
        self.values = data.values - self.datum * data.fixed
        self.leaks = may_leak(operator.terms[0])  # whether solves with a matrix need correcting
        if self.leaks and not (indirect or operator.terms[0].random):
            warn_of_leak(operator, self.system, self.loads, self.values)

        if self.system.complex:  # the real and the imaginary part are two components
            space = replace(space, components=2)
            self.datum = np.kron(self.datum, [1.0, 0.0])
        self.space = space
        # A flux has several times the unknowns of u, so in a random conductor it is followed only on request.
        self.follows_flux = False
        self.view = View(space, (space.components,) if space.components > 1 else (), material=material)

    @cached_property
    def loads(self) -> Array:
        """The mean load vector, with what the ambient values draw in under the mean operator."""
        drawn = (term.strains.T @ side.rest(None)[:, 0] for term, side in self.ambient.items())
        return sum(drawn, self.data.loads)

    def rest_strains(self, data: Array | None, mean: bool = True) -> dict[Term, Array]:
        """The a (points, k or 1) of each random term with an ambient value, for stacked data vectors.

        Without `mean` they are those of the random data alone.
        """
        sides = {term: side for term, side in self.ambient.items() if term.random}
        g = None if data is None else self.system.ambient_values(self.system.blocks(data).ambient)
        return {term: side.rest(g, mean) for term, side in sides.items()}

    @cached_property
    def roughness(self) -> tuple[Roughness, ...]:
        return roughness(self.data, self.derivatives)

    @cached_property
    def poles(self) -> tuple[Pole, ...]:
        return poles(self.data)

    @property
    def random_stress(self) -> View | None:
        """The stress or flux in a random material, which is not linear in u and has unknowns of its own."""
        material, wanted = self.view.material, self.view.elastic or self.follows_flux
        return self.view.stress(random=True) if material and material.random and wanted else None

    @property
    def stress_rows(self) -> int:
        """The number of those unknowns."""
        return self.random_stress.space.size if self.random_stress else 0

    @cached_property
    def stress_test(self) -> Strains:
        """The S for which Sᵀ·G·B·u gives those unknowns, with the G and B of the principal term."""
        assert self.view.material
        return stress_test(self.operator.terms[0], self.view.material)
