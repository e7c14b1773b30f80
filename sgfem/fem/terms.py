"""The operator Bᵀ·G·B of a second-order equation.

The quadrature weights and the root of the mean coefficient are folded into B. What is left, G,
has the identity as its mean, so the mean operator is BᵀB whatever the equation or the material.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import spans
from sgfem.errors import InputError
from sgfem.fem.regions import by_region, pointwise
from sgfem.fem.space import Space, scatter
from sgfem.fields.affine import AffineField
from sgfem.fields.inputs import RandomInput
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.lognormal import LognormalField
from sgfem.fields.matrix import MatrixField
from sgfem.mesh.quadrature import Rule

# From a coefficient in one region, and n points with their cells, to its mean and its random input.
Material = Callable[[Any, Array, Array], tuple[Array, RandomInput | None]]


@dataclass(frozen=True, eq=False)
class Piece:
    """Cells on which G is one random input over its mean, or the identity."""

    cells: Array
    mean: Array  # (points,), or (points or 1, s, s)
    input: RandomInput | None


def positive_mean(mesh: Mesh, name: str, field: Any, cells: Array, points: Array) -> Array:
    """The mean of a random scalar coefficient, which must be positive in every realisation."""

    def mean(field: Any, points: Array) -> Array:
        if isinstance(field, LognormalField):
            return field.mean(points)
        if isinstance(field, AffineField):
            field.require_positive(points, name)
            return field.average(points)
        raise InputError(
            f"{name} cannot be a {type(field).__name__}, which turns negative: use a LognormalField"
        )

    return pointwise(mesh, name, field, cells, points, mean)


def matrix_mean(
    mesh: Mesh, name: str, value: Any, size: int, cells: Array, points: Array, plane: str = "strain"
) -> tuple[Array, RandomInput | None]:
    """The mean (points or 1, size, size) of a coefficient that is a matrix, and its random input."""
    if isinstance(value, MatrixField):
        mean = pointwise(mesh, name, value, cells, points, lambda field, x: field.mean_at(x, plane))
    elif isinstance(value, Isotropic):
        mean = value.stiffness(points, plane)
    else:
        mean = checks.finite(name, value(points) if callable(value) else value)
    if mean.shape not in ((size, size), (1, size, size), (len(points), size, size)):
        raise InputError(
            f"{name} must be a {size}×{size} matrix in {points.shape[1]}D, but has the shape {mean.shape}"
        )
    random = value if isinstance(value, MatrixField) else None
    return checks.positive_definite(name, mean.reshape(-1, size, size)), random


class Stiffness:
    """`strains` (s, components, dim) says which derivatives make each of the s strains."""

    def __init__(
        self, space: Space, rule: Rule, strains: Array, name: str, coefficient: Any, material: Material
    ) -> None:
        self.space, self.rule, self.strains, self.name = space, rule, strains, name
        count, q = rule.weights.shape
        k = space.dofs.shape[1]
        checks.require_memory(
            count * k * (16 * q * len(strains) + 24 * k),
            f"the operator of order {space.order} on {count:,} cells",
            "Use a coarser mesh, a lower `order` or a lower `quadrature`.",
        )
        self.pieces = [
            Piece(cells, *material(value, np.repeat(cells, q), rule.points[cells].reshape(-1, space.dim)))
            for cells, value in by_region(space.mesh, name, coefficient, np.arange(count))
        ]
        self.B = np.empty((count, q, len(strains), k))
        for piece in self.pieces:
            roots = self.roots(piece)
            for at in spans(len(piece.cells), len(piece.cells) * self.B[0].size // 2**22 + 1):
                cells = piece.cells[at]
                gradients = np.swapaxes(space.gradients(cells, rule.reference), 2, 3)
                gradients = gradients * np.sqrt(rule.weights[cells])[:, :, None, None]
                # (cells, q, s·components, nodes), reordered to the numbering of the unknowns
                plain = (strains.reshape(-1, space.dim) @ gradients).reshape(
                    len(cells), q, *strains.shape[:2], -1
                )
                plain = np.swapaxes(plain, 3, 4).reshape(len(cells), *self.B.shape[1:])
                self.B[cells] = roots[at] * plain if piece.mean.ndim == 1 else roots[at] @ plain

    def roots(self, piece: Piece) -> Array:
        """The upper triangular L with LᵀL = mean, as (cells, q, s, s); for a scalar, (cells, q, 1, 1)."""
        shape = len(piece.cells), self.rule.weights.shape[1]
        if piece.mean.ndim == 1:
            return np.sqrt(piece.mean).reshape(*shape, 1, 1)
        roots = np.swapaxes(np.linalg.cholesky(piece.mean), 1, 2)
        return np.broadcast_to(roots, (shape[0] * shape[1], *roots.shape[1:])).reshape(
            *shape, *roots.shape[1:]
        )

    @property
    def random(self) -> list[Piece]:
        return [piece for piece in self.pieces if piece.input is not None]

    def mean_matrix(self) -> sp.csr_array:
        return gram(self.space, self.B)

    @cached_property
    def order(self) -> Array:
        """The cells, with neighbours close together in the list."""
        return KDTree(self.rule.points[:, 0], leafsize=4).indices

    @cached_property
    def stress_space(self) -> tuple[Space, Array]:
        """The richest broken space that the quadrature points determine, and the fit (k, q) to them."""
        space, root = self.space, np.sqrt(self.rule.weights[0] / self.rule.weights[0].sum())[:, None]
        for order in range(space.order - space.geometry.simplex, -1, -1):
            broken = Space(space.mesh, order, len(self.strains), broken=True)
            values = broken.values(self.rule.reference)
            if np.linalg.matrix_rank(values) == values.shape[1]:
                break
        return broken, np.linalg.pinv(root * values) * root.T

    def moduli(self) -> Array:
        """The mean material in `stress_space`: (cells, k, s, s), or (1, 1, s, s) if it is uniform."""
        first, fit = self.pieces[0].mean[:1], self.stress_space[1]
        if all(np.all(piece.mean == first) for piece in self.pieces):
            return first[None]
        moduli = np.empty((len(self.B), len(fit), *first.shape[1:]))
        for piece in self.pieces:
            means = (
                piece.mean.reshape(len(piece.cells), -1, *first.shape[1:]) if len(piece.mean) > 1 else None
            )
            moduli[piece.cells] = piece.mean if means is None else np.einsum("kq,cqab->ckab", fit, means)
        return moduli

    def stress_test(self) -> Array:
        """S like B, such that Sᵀ·G·B·u is the stress in `stress_space`."""
        broken, fit = self.stress_space
        S = np.empty((*self.B.shape[:3], broken.dofs.shape[1]))
        for piece in self.pieces:
            scaled = self.roots(piece) / np.sqrt(self.rule.weights[piece.cells])[:, :, None, None]
            S[piece.cells] = np.einsum("cqab,kq->cqakb", scaled, fit).reshape(-1, *S.shape[1:])
        return S


def gram(space: Space, B: Array) -> sp.csr_array:
    """Σ BᵀB over the cells, for B (cells, ..., k), without the entries that are zero but for rounding."""
    rows, k = B.reshape(len(B), -1, B.shape[-1]), B.shape[-1]
    matrix = sp.csr_array((space.size, space.size))
    for at in spans(len(rows), len(rows) * k * k // 2**23 + 1):
        local = np.swapaxes(rows[at], 1, 2) @ rows[at]
        matrix = matrix + scatter(local, space.dofs[at], space.dofs[at], matrix.shape)
    scale = np.sqrt(matrix.diagonal())
    matrix.data[
        np.abs(matrix.data) < 1e-15 * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    ] = 0
    matrix.eliminate_zeros()
    return matrix
