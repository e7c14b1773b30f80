"""Δ²u = f, by the C⁰ interior penalty method on Lagrange elements.

Unlike the mixed method, it is positive definite, and it has free edges:

    Σ_cells ∫ ∇∇u : ∇∇v  +  Σ_facets ∫ η·[∂u/∂n]·[∂v/∂n] − {∂²u/∂n²}·[∂v/∂n] − {∂²v/∂n²}·[∂u/∂n]  =  ∫ f·v

with jumps [·] and averages {·} on the inner facets and on those with a given slope.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.evaluation import View
from sgfem.fem.loads import ESSENTIAL, VOLUME, Data
from sgfem.fem.model import Equation, Model
from sgfem.fem.space import Space, highest_order, scatter
from sgfem.fem.system import constrained, unit_positions
from sgfem.fem.terms import gram
from sgfem.fields.gaussian import WhiteNoise
from sgfem.mesh.parts import facets_of
from sgfem.mesh.quadrature import Rule, facet_patches


def _traces(space: Space, rule: Rule) -> tuple[Array, Array]:
    """The first and second outward derivatives of the shape functions on facets, each (facets, q, k)."""
    n = rule.normals()
    slopes = np.einsum("fqkd,fqd->fqk", space.gradients(rule.cells, rule.reference), n)
    return slopes, np.einsum("fqkde,fqd,fqe->fqk", space.hessians(rule.cells, rule.reference), n, n)


@dataclass(frozen=True, eq=False, repr=False)
class Biharmonic(Equation):
    """Δ²u = f, with u given on the `value` parts and the outward ∂u/∂n on the `slope` parts.

    Both make a clamped edge, a value alone a simply supported one (∂²u/∂n² = 0), and neither a free one,
    as for a plate of Poisson ratio 0.
    """

    mesh: Mesh
    source: Any = 0.0
    value: dict[Any, Any] = field(default_factory=dict)
    slope: dict[Any, Any] = field(default_factory=dict)
    order: int | None = None
    quadrature: int | None = None

    def __post_init__(self) -> None:
        self._prepare_mesh()
        self._check(1, "source", "value", "slope")
        if self.order == 1:
            raise InputError("Biharmonic needs second derivatives: give an `order` of at least 2")
        facets = self._sloped()
        if len(np.unique(facets)) < len(facets) or np.any(self.mesh.f2t[1, facets] >= 0):
            raise InputError("the `slope` parts must lie on the boundary, and must not overlap")

    def _sloped(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(facets_of(self.mesh, part) for part in self.slope)])

    def discretise(self) -> Model:
        space = Space(self.mesh, self.order or highest_order(self.mesh))
        rule = self._cell_rule(space)
        hessians = space.hessians(slice(None), rule.reference) * np.sqrt(rule.weights)[..., None, None, None]
        matrix = gram(space, np.moveaxis(hessians, 2, -1))
        volumes = rule.weights.sum(axis=1)

        def penalty(facets: Rule) -> Array:
            """Above the constant of the inverse trace inequality, which makes the form positive."""
            constant = (1.25 if space.geometry.simplex else 3) * space.order**2
            return (constant * facets.weights.sum(axis=1) / volumes[facets.cells])[:, None, None]

        sloped = self._sloped()
        for facets, sides in ((np.flatnonzero(self.mesh.f2t[1] >= 0), (0, 1)), (sloped, (0,))):
            if not len(facets):
                continue
            rules = [facet_patches(space.geometry, facets, side).rule(2 * space.order) for side in sides]
            jump, bend = (
                np.concatenate(x, axis=2) for x in zip(*(_traces(space, r) for r in rules), strict=True)
            )
            half = np.max([penalty(r) for r in rules], axis=0) * jump / 2 - bend / len(sides)
            local = np.swapaxes(jump * rules[0].weights[..., None], 1, 2) @ half
            nodes = np.hstack([space.cell_nodes[r.cells] for r in rules])
            matrix = matrix + scatter(local + np.swapaxes(local, 1, 2), nodes, nodes, matrix.shape)

        def slope_test(facets: Rule) -> Array:
            slopes, bends = _traces(space, facets)
            return penalty(facets) * slopes - bends

        data = Data(space, self.quadrature)
        data.fix("value", self.value)
        data.load("slope", self.slope, slope_test)
        data.source("source", self.source)
        motions = np.column_stack([np.ones(space.size), unit_positions(space)])
        restraints = None
        if len(sloped):
            edges = facet_patches(space.geometry, sloped).rule(1)
            restraints = np.pad(edges.normals()[:, 0], ((0, 0), (1, 0))), edges.cells
        system = constrained(matrix, data, motions, multigrid=False, restraints=restraints)
        rough = [use.block for x, uses in data.random.items() if isinstance(x, WhiteNoise) for use in uses]
        if ESSENTIAL in rough:
            # The finest modes of the trace have kinks, which the penalty would carry far into the plate.
            trace, mass = data.trace(linear=True)
            system = replace(system, trace=trace, trace_mass=mass)
        if space.order < 4 and space.dim > 1 and set(rough) - {VOLUME}:
            warn(
                f"elements of order {space.order} converge slowly under white noise on the edge: "
                "use triangles of order 4, or data with a correlation length of several cells"
            )
        return Model(View(space, ()), system, data, derivatives=4)
