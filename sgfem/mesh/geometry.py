"""The map from the reference cell to each cell of a mesh, straight or curved."""

from functools import cached_property

import numpy as np
from skfem import Element, Mesh

from sgfem.aliases import Array


def cell_nodes(mesh: Mesh) -> Array:
    """Return the numbers (cells, k) of the nodes of each cell, vertices first."""
    curved = len(mesh.elem.doflocs) > len(mesh.t)
    return (mesh.dofs.element_dofs if curved else mesh.t).T


def shown(point: Array, digits: int = 9) -> str:
    """Return a point as messages give it."""
    return f"({', '.join(f'{x:.{digits}g}' for x in point)})"


def shape_functions(element: Element, reference: Array) -> tuple[Array, Array]:
    """Return values (..., k) and gradients (..., k, dim) of an element's functions at points (..., dim)."""
    flat = reference.reshape(-1, reference.shape[-1]).T
    values, gradients = zip(*(element.lbasis(flat, i) for i in range(len(element.doflocs))), strict=True)
    lead = (*reference.shape[:-1], len(values))
    return np.array(values).T.reshape(lead), np.array(gradients).transpose(2, 0, 1).reshape(*lead, len(flat))


def determinant(matrices: Array) -> Array:
    """Return the determinants of matrices (..., d, d) with d ≤ 3. LAPACK is slow on many tiny ones."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) == 1:
        return m[0, 0]
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    a, b, c = (m[0, j] * (m[1, j - 2] * m[2, j - 1] - m[1, j - 1] * m[2, j - 2]) for j in range(3))
    return a + b + c


def inverse(matrices: Array) -> Array:
    """Invert matrices (..., d, d) with d ≤ 3, by cofactors."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    adjugate = np.ones_like(matrices)
    for i, j in np.ndindex(m.shape[:2]):
        if len(m) == 2:
            adjugate[..., j, i] = (-1) ** (i + j) * m[1 - i, 1 - j]
        elif len(m) == 3:
            adjugate[..., j, i] = m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]
    return adjugate / determinant(matrices)[..., None, None]


class Geometry:
    """Positions and Jacobians of reference points.

    `reference` is (q, dim), the same q points in each of the `cells`, or (cells, q, dim).
    Each cell is held relative to its first vertex, so map coordinates lose no digits in derivatives.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.element = mesh.elem()
        self.dim: int = mesh.p.shape[0]
        nodes = mesh.doflocs.T[cell_nodes(mesh)]
        self.origins: Array = nodes[:, 0]
        self.offsets: Array = nodes - nodes[:, :1]
        self.vertices: Array = self.element.refdom.p.T.astype(float)  # of the reference cell
        self.middle: Array = self.vertices.mean(axis=0)
        self.simplex = len(self.vertices) == self.dim + 1
        self.affine = nodes.shape[1] == self.dim + 1

    def points(self, cells: Array | slice, reference: Array) -> Array:
        """Return the positions of the reference points, as (cells, q, dim)."""
        values, _ = shape_functions(self.element, reference)
        return self.origins[cells, None] + values @ self.offsets[cells]

    def jacobians(self, cells: Array | slice, reference: Array) -> Array:
        """Return ∂x_i/∂ξ_j as (cells, q, dim, dim). On affine cells it is constant, and q is 1."""
        _, gradients = shape_functions(self.element, self.vertices[:1] if self.affine else reference)
        return np.swapaxes(self.offsets[cells], 1, 2)[:, None] @ gradients

    def centroids(self) -> Array:
        """Return the image of the reference cell's middle in each cell, as (cells, dim)."""
        return self.points(slice(None), self.middle[None])[:, 0]

    @cached_property
    def sizes(self) -> Array:
        """The diagonal of each cell's bounding box."""
        return np.linalg.norm(np.ptp(self.offsets, axis=1), axis=1)
