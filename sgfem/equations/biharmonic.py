"""The plate equation Δ²u = f, by the C⁰ interior penalty method on Lagrange elements.

Unlike the mixed method, it is positive definite, and it has free edges:

    Σ_cells ∫ ∇∇u : ∇∇v  +  Σ_facets ∫ η·[∂u/∂n]·[∂v/∂n] − {∂²u/∂n²}·[∂v/∂n] − {∂²v/∂n²}·[∂u/∂n]  =  ∫ f·v

with jumps [·] and averages {·} on the inner facets and on those with a given slope.
"""

from dataclasses import dataclass, field

import numpy as np
from skfem import Mesh

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.constraints import unit_positions
from sgfem.fem.data_vector import Action
from sgfem.fem.equation import Equation
from sgfem.fem.loads import Data
from sgfem.fem.model import Model
from sgfem.fem.operator import Operator
from sgfem.fem.space import Space, highest_order
from sgfem.fem.terms import Term
from sgfem.fields.inputs import Conditions, Datum
from sgfem.mesh.parts import facets_of
from sgfem.mesh.quadrature import Rule, facet_patches


def _traces(space: Space, rule: Rule) -> tuple[Array, Array]:
    """The first and second outward derivatives of the shape functions on facets, each (facets, q, k)."""
    n = rule.normals()
    slopes = np.einsum("fqkd,fqd->fqk", space.gradients(rule.cells, rule.reference), n)
    return slopes, np.einsum("fqkde,fqd,fqe->fqk", space.hessians(rule.cells, rule.reference), n, n)


def _penalty(space: Space, facets: Rule, volumes: Array) -> Array:
    """η, as (facets, 1, 1). It lies above the constant of the inverse trace inequality, to be definite."""
    constant = (1.25 if space.geometry.simplex else 3) * space.order**2
    return (constant * facets.weights.sum(axis=1) / volumes[facets.cells])[:, None, None]


def _facet_term(space: Space, facets: Array, sides: int, volumes: Array) -> Term:
    """The term on facets with one or two sides, whose strains are [∂u/∂n] and {∂²u/∂n²}."""
    rules = [facet_patches(space.geometry, facets, side).rule(2 * space.order) for side in range(sides)]
    slopes, bends = zip(*(_traces(space, rule) for rule in rules), strict=True)
    strains = np.stack([np.concatenate(slopes, axis=2), np.concatenate(bends, axis=2) / sides], axis=2)
    penalty = np.max([_penalty(space, rule, volumes) for rule in rules], axis=0)
    G = penalty[..., None] * np.diag([1, 0]) - np.array([[0, 1], [1, 0]])
    B = strains * np.sqrt(rules[0].weights)[..., None, None]
    dofs = np.hstack([space.cell_nodes[rule.cells] for rule in rules])
    return Term("penalty", space, rules[0], B, dofs, G=G, restrains=sides == 1)


@dataclass(frozen=True, eq=False, repr=False)
class Biharmonic(Equation):
    """The equation Δ²u = f of a thin plate with Poisson ratio 0, for `solve`.

    A part with both a value and a slope is clamped, one with a value alone is simply supported
    (∂²u/∂n² = 0), and one with neither is free.

    Parameters
    ----------
    mesh
        From `box`, `disc`, `read_mesh` and the like, or any scikit-fem mesh.
    source
        f, per unit area: a number, a function of position, a random input, or a dict of those by region.
    value
        The deflection u on each part, given like the source.
    slope
        The outward derivative ∂u/∂n on each part of the boundary, given like the source.
    order
        The degree of the elements, at least 2: by default 4 on triangles, otherwise 2. Tetrahedra go up to 4.
    quadrature
        The degree that the cell rule integrates exactly; by default the least that keeps the order of
        convergence. Coefficients are taken at its points.
    """

    mesh: Mesh
    source: Datum = 0.0
    value: Conditions = field(default_factory=dict)
    slope: Conditions = field(default_factory=dict)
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

    def _default_order(self) -> int:
        """A plate's matrix is factorised whole, which in 3D would be too dear above order 2."""
        return 2 if len(self.mesh.p) == 3 else highest_order(self.mesh)

    def discretise(self) -> Model:
        space = Space(self.mesh, self.order or self._default_order())
        rule = self._cell_rule(space)
        volumes = rule.weights.sum(axis=1)
        hessians = space.hessians(slice(None), rule.reference) * np.sqrt(rule.weights)[..., None, None, None]
        terms = [Term("bending", space, rule, hessians.reshape(*hessians.shape[:3], -1).mT, space.dofs)]
        for facets, sides in ((np.flatnonzero(self.mesh.f2t[1] >= 0), 2), (self._sloped(), 1)):
            if len(facets):
                terms.append(_facet_term(space, facets, sides, volumes))

        def slope_test(facets: Rule) -> Array:
            slopes, bends = _traces(space, facets)
            whole = facets.patches.rule(2 * space.order)  # the rule may be on pieces of the facets
            return _penalty(space, whole, volumes) * slopes - bends

        data = Data(space, self.quadrature)
        data.fix("value", self.value)
        data.load("slope", self.slope, slope_test)
        data.source("source", self.source)
        motions = np.column_stack([np.ones(space.size), unit_positions(space)])
        model = Model(Operator(terms, derivatives=4), data, motions)
        if space.order < 4 and space.dim > 1 and any(map(data.has_white, (Action.NATURAL, Action.ESSENTIAL))):
            warn(
                f"elements of order {space.order} converge slowly under white noise on the edge: "
                "use triangles or tetrahedra of order 4, or data that are correlated over several cells"
            )
        return model
