"""A problem in finite elements."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgfem.aliases import Array, Sparse
from sgfem.errors import InputError
from sgfem.fem.constraints import datum, nullspace
from sgfem.fem.data_vector import Action
from sgfem.fem.evaluation import Constitutive, View
from sgfem.fem.loads import Data
from sgfem.fem.operator import Operator
from sgfem.fem.roughness import Roughness, roughness
from sgfem.fem.stress import stress_test
from sgfem.fem.system import System
from sgfem.linalg.cellwise import Strains
from sgfem.linalg.inverse import Coarsening

# The most unknowns that are factorised, by dimension. Above that, multigrid is faster.
_DIRECT = {1: np.inf, 2: 1_500_000, 3: 4_000}


class Model:
    """The equation operator·u = data, which is all that a method knows of a problem.

    `motions` (unknowns, r) are those that the principal term does not resist; by default the constants.
    `material` says how stress or flux is read. For a product of operators, the solution of each of the
    `earlier` ones, times `coupling`, is the load of the next.

    Methods solve for u − `datum`, whose mean fixed values are `values`. Forces and stresses are taken from
    that, and then the datum is added.
    """

    def __init__(
        self,
        operator: Operator,
        data: Data,
        motions: Array | None = None,
        material: Constitutive | None = None,
        earlier: tuple[Operator, ...] = (),
        coupling: "Sparse | None" = None,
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
            coarsening = Coarsening(motions, space.from_vertices() if space.order > 1 else None, definite)
        # The finest modes of white boundary values have kinks, which a plate would carry far inside.
        trace = data.trace(linear=operator.derivatives > 2 and data.has_white(Action.ESSENTIAL))
        free, fixed = nullspace(operator, data, motions)
        matrices = tuple(factor.mean for factor in earlier)
        self.system = System(operator.mean, fixed, *trace, free, coarsening, matrices, coupling)
        self.datum = datum(operator, data, motions)
        self.values = data.values - self.datum * data.fixed

        if self.system.complex:  # the real and the imaginary part are two components
            space = replace(space, components=2)
            self.datum = np.kron(self.datum, [1.0, 0.0])
        self.space = space
        # A flux has several times the unknowns of u, so in a random conductor it is followed only on request.
        self.follows_flux = False
        self.view = View(space, (space.components,) if space.components > 1 else (), material=material)

    @cached_property
    def roughness(self) -> tuple[Roughness, ...]:
        return roughness(self.data, self.derivatives)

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
