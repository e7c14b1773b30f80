"""Meshes that only some cases need."""

from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np
from skfem import Mesh, MeshTet, MeshTri

from sgfem.aliases import Array

Mesher = Callable[[float], Mesh]  # makes the mesh of one domain for a cell size


def chequered_square(cells: int) -> Mesh:
    """The unit square. Cell (i, j) is cut by its rising diagonal if i + j is even, else by the other."""
    index = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)
    corners = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]])
    odd = np.indices((cells, cells)).sum(axis=0) % 2 == 1
    corners = np.where(odd, np.roll(corners, 1, axis=0), corners).reshape(4, -1)
    points = np.indices(index.shape).reshape(2, -1) / cells
    return MeshTri(points, np.hstack([corners[[0, 1, 2]], corners[[0, 2, 3]]]))


def graded_box(reach: float, cells: int, towards: Array, halvings: int, spread: float = 1.5) -> Mesh:
    """(−reach, reach) in 2D or 3D, with `cells` along each side, halved again and again round some points.

    A cell is cut while it is within `spread` times its radius of a point.
    It is Maubach's bisection, which keeps the cells well shaped. scikit-fem's would reseed numpy in 3D.
    """
    dim, unit = towards.shape[1], 2**halvings
    # A vertex is its index in a lattice of twice the width, so that sums of vertices do not wrap round.
    lattice = (2 * cells * unit + 1,) * dim
    strides = unit * lattice[0] ** np.arange(dim, dtype=np.int64)[::-1]
    paths = np.cumsum([[0, *steps] for steps in permutations(strides)], axis=1)
    origins = strides @ np.indices((cells,) * dim).reshape(dim, -1)
    simplices = (origins[:, None, None] + paths).reshape(-1, dim + 1)
    tags = np.full(len(simplices), dim)
    edges = np.array(list(combinations(range(dim + 1), 2)))

    def position(vertices: Array) -> Array:
        return reach * (2 * np.stack(np.unravel_index(vertices, lattice), axis=-1) / (cells * unit) - 1)

    for _ in range(dim * halvings):
        corners = position(simplices)
        centres = corners.mean(axis=1, keepdims=True)
        radii = np.linalg.norm(corners - centres, axis=2).max(axis=1)
        cut = np.linalg.norm(centres - towards, axis=2).min(axis=1) < spread * radii
        while cut.any():  # until no vertex hangs in the middle of an edge
            simplices, tags = _bisected(simplices, tags, cut)
            cut = np.isin(simplices[:, edges].sum(axis=2), 2 * simplices).any(axis=1)
    vertices, numbers = np.unique(simplices.T, return_inverse=True)
    mesh_type = MeshTri if dim == 2 else MeshTet
    return mesh_type(position(vertices).T.copy(), numbers.reshape(dim + 1, -1).copy())


def _bisected(simplices: Array, tags: Array, cut: Array) -> tuple[Array, Array]:
    """A simplex with the tag k is cut between its vertices 0 and k, and its halves get the tag before k."""
    dim = simplices.shape[1] - 1
    parts, part_tags = [simplices[~cut]], [tags[~cut]]
    for k in range(1, dim + 1):
        parents = simplices[cut & (tags == k)]
        middles = (parents[:, :1] + parents[:, k : k + 1]) // 2
        parts += [np.hstack([parents[:, j : k + j], middles, parents[:, k + 1 :]]) for j in (0, 1)]
        part_tags.append(np.full(2 * len(parents), k - 1 or dim))
    return np.vstack(parts), np.concatenate(part_tags)


def graded_l_shape(cells: int) -> Mesh:
    """(−1, 1)² less (−1, 0]², with `cells` to a unit length, halved six more times at the inner corner."""
    square = graded_box(1.0, 2 * cells, np.zeros((1, 2)), 6)
    return square.remove_elements(square.elements_satisfying(lambda x: (x < 0).all(axis=0)))
