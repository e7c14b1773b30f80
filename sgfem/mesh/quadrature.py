"""Quadrature on cells and facets, with positive weights only: their square roots are taken."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

from sgfem.aliases import Array
from sgfem.former import FORMAT_1
from sgfem.mesh.geometry import Geometry, determinant, inverse

# For each degree, the smallest rule of scikit-fem that is exact to it and has no negative weight.
_TRIANGLE_ORDERS = {2: 2, 3: 4, 4: 4, 5: 5, 6: 6, 7: 8, 8: 8}
_TETRAHEDRON_ORDERS = {2: 2, 4: 6, 5: 6, 6: 7}
# Rules on tetrahedra that take the place of those. Each weight goes with all the permutations of its
# barycentric coordinates, and the numbers solve the equations of the moments.
# Degree 5 with all points inside: one on a face may get the coefficient of the cell beyond.
_TETRAHEDRON_DEGREE_5 = [
    (0.018781320953002642, [0.3108859192633006] * 3 + [0.0673422422100982]),
    (0.012248840519393658, [0.09273525031089123] * 3 + [0.7217942490673263]),
    (0.007091003462846911, [0.04550370412564965] * 2 + [0.45449629587435035] * 2),
]
# Degree 8, which the masses of order 4 need, with 46 points for the 125 of a product rule.
_TETRAHEDRON_DEGREE_8 = [
    (0.0007813133301868303, [0.03466087859447145] * 3 + [0.8960173642165856]),
    (0.0063260242875999035, [0.3148653763439034] * 3 + [0.0554038709682898]),
    (0.0037340775115115065, [0.0938948695414543] * 3 + [0.718315391375637]),
    (0.009581932390165172, [0.1836715473296473] * 3 + [0.4489853580110581]),
    (0.00581803708097444, [0.0620585297887392] * 2 + [0.4379414702112608] * 2),
    (0.0012118095080240416, [0.022214137783340266] * 2 + [0.232271202790392, 0.7233005216429275]),
    (0.002960278333889829, [0.20518387209013744] * 2 + [0.013977573881275754, 0.5756546819384494]),
]
_ORBITS = {4: _TETRAHEDRON_DEGREE_5, 5: _TETRAHEDRON_DEGREE_5, 8: _TETRAHEDRON_DEGREE_8}


def reference_rule(dim: int, simplex: bool, degree: int) -> tuple[Array, Array]:
    """Return points (q, dim) and weights (q,) on the reference cell that are exact up to the degree."""
    if simplex and dim == 3 and degree in _ORBITS and not FORMAT_1.get():
        rule = np.array([(w, *x) for w, point in _ORBITS[degree] for x in sorted({*permutations(point)})])
        return rule[:, 2:], rule[:, 0]
    return _standard_rule(dim, simplex, degree)


@cache
def _standard_rule(dim: int, simplex: bool, degree: int) -> tuple[Array, Array]:
    if dim == 0:
        return np.zeros((1, 0)), np.ones(1)
    if simplex and dim == 2 and degree in _TRIANGLE_ORDERS:
        points, weights = get_quadrature_tri(_TRIANGLE_ORDERS[degree])
        return points.T, weights
    if simplex and dim == 3 and degree in _TETRAHEDRON_ORDERS:
        points, weights = get_quadrature_tet(_TETRAHEDRON_ORDERS[degree])
        return points.T, weights
    # A product of Gauss rules. A simplex is a collapsed cube, whose Jacobian goes into Jacobi weights.
    powers = [dim - 1 - axis if simplex else 0 for axis in range(dim)]
    rules = [roots_jacobi(degree // 2 + 1, power, 0) for power in powers]
    points = np.array(list(product(*((x + 1) / 2 for x, _ in rules))))
    weights = np.prod(list(product(*(w for _, w in rules))), axis=1) / 2 ** (dim + sum(powers))
    if simplex:
        points[:, 1:] *= np.cumprod(1 - points, axis=1)[:, :-1]
    return points, weights


@dataclass(frozen=True, eq=False)
class Patches:
    """Cells or facets, each the image of a reference patch: ξ = corners + t·edges in its cell."""

    geometry: Geometry
    cells: Array
    corners: Array  # (patches, dim), or (1, dim) for whole cells
    edges: Array  # (patches or 1, patch dimension, dim)

    @property
    def dim(self) -> int:
        return self.edges.shape[1]

    @property
    def whole_cells(self) -> bool:
        return self.dim == self.geometry.dim

    def take(self, which: Array | slice) -> "Patches":
        if self.whole_cells:
            return Patches(self.geometry, self.cells[which], self.corners, self.edges)
        return Patches(self.geometry, self.cells[which], self.corners[which], self.edges[which])

    def reference(self, t: Array) -> Array:
        """Turn the patch coordinates t into the cell's reference coordinates."""
        return t if self.whole_cells else self.corners[:, None] + t @ self.edges

    def place(self, t: Array, weights: Array) -> "Rule":
        """Carry a rule of the reference patch, (q, d) or one for each patch, to the mesh."""
        reference = self.reference(t)
        tangents = self.geometry.jacobians(self.cells, reference)
        if self.whole_cells:
            measure = np.abs(determinant(tangents))
        else:
            tangents = tangents @ np.swapaxes(self.edges, 1, 2)[:, None]
            gram = np.swapaxes(tangents, -1, -2) @ tangents
            measure = np.sqrt(determinant(gram)) if self.dim else np.ones((len(self.cells), 1))
        return Rule(self, reference, self.geometry.points(self.cells, reference), measure * weights)

    def rule(self, degree: int) -> "Rule":
        """Return the rule on these patches that is exact to the degree on the reference patch."""
        return self.place(*reference_rule(self.dim, self.geometry.simplex, degree))


@dataclass(frozen=True, eq=False)
class Rule:
    """Quadrature points on patches."""

    patches: Patches
    reference: Array  # (q, dim) or (patches, q, dim)
    points: Array  # (patches, q, dim)
    weights: Array  # (patches, q)

    @property
    def cells(self) -> Array:
        return self.patches.cells

    @property
    def flat(self) -> Array:
        """All the points, as (n, dim)."""
        return self.points.reshape(-1, self.points.shape[-1])

    def normals(self) -> Array:
        """Return the unit normals of facets, out of their cells, as (patches, q, dim)."""
        geometry, edges = self.patches.geometry, self.patches.edges
        outward = self.patches.corners - geometry.middle
        if self.patches.dim:
            outward = outward - (np.linalg.pinv(edges) @ edges @ outward[..., None])[..., 0]
        normals = (outward[:, None, None] @ inverse(geometry.jacobians(self.cells, self.reference)))[:, :, 0]
        return np.broadcast_to(normals / np.linalg.norm(normals, axis=-1, keepdims=True), self.points.shape)


def cell_patches(geometry: Geometry, cells: Array | None = None) -> Patches:
    """Return the given cells, or all, as patches."""
    cells = np.arange(len(geometry.origins)) if cells is None else cells
    return Patches(geometry, cells, np.zeros((1, geometry.dim)), np.eye(geometry.dim)[None])


def joined(parts: list[Patches]) -> Patches:
    """Return one set of patches as it is, and for several all the cells that they lie in."""
    if len(parts) == 1:
        return parts[0]
    return cell_patches(parts[0].geometry, np.unique(np.concatenate([part.cells for part in parts])))


def facet_patches(geometry: Geometry, facets: Array, side: int = 0) -> Patches:
    """Return facets as seen from the cell on one side. Both sides give the same points in one order."""
    mesh = geometry.mesh
    cells = mesh.f2t[side, facets]
    local = (mesh.facets[:, facets].T[:, :, None] == mesh.t.T[cells][:, None, :]).argmax(axis=2)
    vertices = geometry.vertices[local]
    edges = vertices[:, 1:] - vertices[:, :1]
    if edges.shape[1] == 3:  # a quadrilateral facet: leave out the diagonal
        edges = edges[np.abs(edges).sum(axis=2) < 1.5].reshape(len(facets), 2, 3)
    return Patches(geometry, cells, vertices[:, 0], edges)
