"""The terms Bᵀ·G·B that an operator is the sum of.

B takes the unknowns of a cell or facet to its *strains* at the quadrature points: the gradient, the elastic
strain, or the value itself. The roots of the quadrature weights and of the mean coefficient are folded
into B. So a random G has the identity as its mean, whatever the equation or the material.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array, Function, Sparse
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fem.coefficients import Zone, scalar_mean
from sgfem.fem.regions import by_region
from sgfem.fem.space import Space, scatter
from sgfem.fields.random_field import RandomField
from sgfem.mesh.parts import find_rows
from sgfem.mesh.quadrature import Rule

# Takes a coefficient in one region, and n points with their cells, to its mean and its random field.
Material = Callable[[object, Array, Array], tuple[Array, RandomField | None]]
# The coefficient of a reaction, a Robin side or springs: a scalar that is nowhere negative.
Rate: TypeAlias = float | Function | RandomField | Mapping[Any, float | Function | RandomField]


@dataclass(frozen=True, eq=False)
class Term:
    """The sum of Bᵀ·G·B over the points of a rule, where G is the identity unless it is given or random."""

    name: str
    space: Space
    rule: Rule
    B: Array  # (patches, q, s, k): s strains at each of q points, from k unknowns
    dofs: Array  # (patches, k)
    zones: tuple[Zone, ...] = ()  # the coefficient that is folded into B, region by region
    G: Array | None = None  # (patches or 1, q or 1, s, s), for a deterministic coefficient that has no root
    restrains: bool = False  # whether it resists rigid motions, as a spring does

    def __post_init__(self) -> None:
        if self.G is not None and (self.random or not np.allclose(self.G, self.G.mT, 1e-12, 0)):
            raise InputError(f"the matrix G of the term {self.name} must be symmetric, and cannot be random")

    @property
    def random(self) -> list[Zone]:
        """The zones in which G is a random field over its mean."""
        return [zone for zone in self.zones if zone.field is not None]

    @property
    def isotropic(self) -> bool:
        """Whether the unknown and the coefficient are both scalars."""
        return self.space.components == 1 and all(zone.mean.ndim == 1 for zone in self.zones)

    @cached_property
    def mean(self) -> Sparse:
        """The assembled matrix of the term's expectation."""
        count, q, s, k = self.B.shape
        matrix = sp.csr_array((self.space.size, self.space.size))
        for at in chunks(count, k * k, 2**23):
            strains = stresses = self.B[at]
            if self.G is not None:
                stresses = np.broadcast_to(self.G, (count, q, s, s))[at] @ strains
            local = strains.reshape(-1, q * s, k).mT @ stresses.reshape(-1, q * s, k)
            matrix = matrix + scatter(local, self.dofs[at], self.dofs[at], matrix.shape)
        # Entries that are zero but for rounding, as on right-angled cells, would cause fill in a factor.
        scale = np.sqrt(np.abs(matrix.diagonal()))
        rounding = 1e-15 * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        matrix.data[np.abs(matrix.data) < rounding] = 0
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def facets(self) -> Array:
        """The facet of each patch, or none if the term is on cells."""
        if self.rule.patches.whole_cells:
            return np.zeros(0, int)
        mesh = self.space.mesh
        return find_rows(mesh.facets.T, Space(mesh, 1).nodes_on(self.rule.patches))

    @cached_property
    def strains(self) -> Sparse:
        """B as a matrix, from the unknowns to the strains at all points."""
        rows = np.arange(self.B[..., 0].size).reshape(len(self.B), -1)
        matrix = scatter(self.B.reshape(*rows.shape, -1), rows, self.dofs, (rows.size, self.space.size))
        matrix.eliminate_zeros()
        return matrix

    def times(self, factor: complex) -> Self:
        """This deterministic term times a number, which may be negative or complex."""
        return replace(self, G=factor * np.eye(self.B.shape[2])[None, None])


def gradient_term(
    name: str,
    space: Space,
    rule: Rule,
    coefficient: object,
    material: Material | None = None,
    strains: Array | None = None,
) -> Term:
    """The term ∫ ∇v·coefficient·∇u, for a positive scalar coefficient unless `material` reads another.

    `strains` (s, components, dim) says which derivatives make each strain, if they are not the gradient.
    """
    table = np.eye(space.dim)[:, None] if strains is None else strains

    def derivatives(patches: Array) -> Array:
        reference = rule.reference if rule.patches.whole_cells else rule.reference[patches]
        gradients = space.gradients(rule.cells[patches], reference).mT
        values = (table.reshape(-1, space.dim) @ gradients).reshape(
            *gradients.shape[:2], *table.shape[:2], -1
        )
        return values.mT  # the unknowns go by node and then by component

    material = material or (lambda value, cells, x: scalar_mean(space.mesh, name, value, cells, x))
    return _weighted(name, space, rule, coefficient, material, len(table), derivatives)


def value_term(name: str, space: Space, rule: Rule, coefficient: object) -> Term:
    """The term ∫ coefficient·u·v over the rule's cells or facets: a reaction, a Robin side or springs.

    The coefficient is a scalar that is nowhere negative. It may be random, and may be given by region.
    """
    shapes = space.values(rule.reference)
    shapes = np.broadcast_to(shapes, (*rule.weights.shape, shapes.shape[-1]))

    def values(patches: Array) -> Array:
        return np.einsum("pqk,ac->pqakc", shapes[patches], np.eye(space.components))

    def material(value: object, cells: Array, points: Array) -> tuple[Array, RandomField | None]:
        return scalar_mean(space.mesh, name, value, cells, points, may_vanish=True)

    return replace(
        _weighted(name, space, rule, coefficient, material, space.components, values), restrains=True
    )


def _weighted(
    name: str,
    space: Space,
    rule: Rule,
    coefficient: object,
    material: Material,
    s: int,
    strains: Callable[[Array], Array],
) -> Term:
    """The term whose B is `strains(patches)` times the roots of the weights and of the mean coefficient."""
    count, q = rule.weights.shape
    k = space.dofs.shape[1]
    checks.require_memory(
        count * k * (16 * q * s + 24 * k),
        f"the operator of order {space.order} on {count:,} cells",
        "Use a coarser mesh, a lower `order` or a lower `quadrature`.",
    )
    B, zones = np.empty((count, q, s, k)), []
    for patches, value in by_region(space.mesh, name, coefficient, rule.cells):
        cells, points = np.repeat(rule.cells[patches], q), rule.points[patches].reshape(-1, space.dim)
        zones.append(Zone(patches, *material(value, cells, points)))
        roots = zones[-1].roots(q)
        for at in chunks(len(patches), q * s * k):
            plain = strains(patches[at]).reshape(-1, q, s, k) * np.sqrt(
                rule.weights[patches[at], :, None, None]
            )
            B[patches[at]] = roots[at] * plain if zones[-1].mean.ndim == 1 else roots[at] @ plain
    return Term(name, space, rule, B, space.dofs[rule.cells], tuple(zones))
