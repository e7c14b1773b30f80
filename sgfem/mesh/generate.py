"""Meshes of the standard shapes, made without a mesh generator."""

import math
from itertools import combinations, permutations, product

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.cell_types import KINDS, MAX_CELLS, SIMPLICES, build, distinct_rows, require_cells

_SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]
_TENSORS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
_STRETCH = 1.15  # more shells, since an icosahedron's edges and diagonals are longer than its radius
_GRADING = 0.15  # a ball's outermost shell is this share thinner than the average, and its innermost thicker
_NEIGHBOURS = 0.4  # the cosine between neighbouring corners is 0.5 or 0.447, and between all others below 0


def box(lower: ArrayLike, upper: ArrayLike, cells: ArrayLike, shape: str = "simplex") -> Mesh:
    """Make a regular mesh of the interval, rectangle or brick between two corners.

    Parameters
    ----------
    lower, upper : float or array_like (dim,)
        Opposite corners in 1D, 2D or 3D, with `lower` below `upper` on every axis.
    cells : int or sequence of int (dim,)
        The number of steps along every axis, or along each.
    shape : {"simplex", "tensor"}
        "simplex" cuts each square into 2 triangles and each cube into 6 tetrahedra. "tensor" keeps the
        quadrilaterals or hexahedra.

    Returns
    -------
    skfem.Mesh
        First-order cells, with the boundaries "left" and "right" (x), "bottom" and "top" (y), and "back"
        and "front" (z).

    Examples
    --------
    >>> import sgfem as sg
    >>> print(sg.box([0, 0], [2, 1], [20, 10]))
    Mesh of 400 cells (triangle) and 231 nodes in [0, 2] × [0, 1]
      boundaries (facets): left 10, right 10, bottom 20, top 20
    """
    low, high = np.atleast_1d(checks.finite("lower", lower), checks.finite("upper", upper))
    dim = len(low)
    if low.shape != high.shape or low.ndim != 1 or dim not in SIMPLICES:
        found = f"{lower!r:.80} and {upper!r:.80}"
        raise InputError(f"lower and upper must both have 1, 2 or 3 coordinates, not {found}")
    if (low >= high).any():
        raise InputError(f"lower must be below upper on every axis, but they are {lower!r} and {upper!r}")
    given: object = cells.tolist() if isinstance(cells, np.ndarray) else cells
    steps = [checks.count("cells", n) for n in (given if isinstance(given, list | tuple) else [given] * dim)]
    if len(steps) != dim:
        raise InputError(f"cells must be one number, or one for each of the {dim} axes, not {cells!r:.80}")
    simplex = checks.one_of("shape", shape, ["simplex", "tensor"]) == "simplex"
    total = math.prod(steps) * (math.factorial(dim) if simplex else 1)
    require_cells(total, f"cells = {cells!r:.80}", "Use fewer cells.")

    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(low, high, steps, strict=True)]
    if not all((np.diff(axis) > 0).all() for axis in axes):
        raise InputError(f"cells = {cells!r} is finer than the rounding of the coordinates. Use fewer cells.")
    kind = KINDS[(SIMPLICES if simplex else _TENSORS)[dim], 1]
    plain = kind.mesh.init_tensor(*axes)
    mesh = kind.mesh(plain.p, plain.t)
    sides = {
        name: np.flatnonzero((mesh.p[axis] == end)[mesh.facets].all(axis=0))
        for axis in range(dim)
        for name, end in zip(_SIDES[axis], (low[axis], high[axis]), strict=True)
    }
    return mesh.label(sides)


def disc(radius: float, size: float) -> Mesh:
    """Make a mesh of the disc about the origin, in rings of triangles.

    Parameters
    ----------
    radius : float
        The radius of the disc.
    size : float
        The length that edges have, roughly. There are n = ⌈radius/size⌉ rings, at least 2, and 6n² cells.

    Returns
    -------
    skfem.Mesh
        Second-order triangles, curved only on the circle, which is the part "boundary".

    Examples
    --------
    >>> import sgfem as sg
    >>> mesh = sg.disc(radius=1.0, size=0.25)
    >>> mesh.nelements, list(mesh.boundaries)
    (96, ['boundary'])
    """
    rings = _steps("radius", radius, size)
    require_cells(6 * rings * rings, f"size = {size!r}", "Use a larger size.")
    angles = np.arange(6) * np.pi / 3
    hexagon = np.column_stack([np.cos(angles), np.sin(angles)])
    return _round_mesh(hexagon, np.linspace(0, float(radius), max(2, int(rings)) + 1))


def ball(radius: float, size: float) -> Mesh:
    """Make a mesh of the ball about the origin, in shells of tetrahedra.

    The shells get thinner towards the sphere, where solutions with rough boundary data vary fastest.

    Parameters
    ----------
    radius : float
        The radius of the ball.
    size : float
        The length that edges have, roughly. There are n = ⌈1.15·radius/size⌉ shells, at least 2, and
        20n³ cells.

    Returns
    -------
    skfem.Mesh
        Second-order tetrahedra, curved only on the sphere, which is the part "boundary".
    """
    shells = _steps("radius", radius, size, stretch=_STRETCH)
    require_cells(20 * shells * shells * shells, f"size = {size!r}", "Use a larger size.")
    golden = (1 + np.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]
    even = np.linspace(0, 1, max(2, int(shells)) + 1)
    radii = float(radius) * (even + _GRADING * even * (1 - even))
    return _round_mesh(np.array(corners) / np.hypot(1, golden), radii)


def half_plane(width: float, depth: float, size: float) -> Mesh:
    """Make a mesh of the half-plane y > 0, which is fine near the origin and cut off far away.

    With L the larger of width/2 and depth, the cut-off is at least (L/size)² times L away; that factor is
    kept between 64 and 10,000.

    Parameters
    ----------
    width, depth : float
        The fine zone is |x| < width/2 and y < depth. Cells grow from there to the cut-off.
    size : float
        The legs of the right triangles in the fine zone. A smaller size also slows the growth outside it.

    Returns
    -------
    skfem.Mesh
        First-order triangles, with the boundaries "surface" (y = 0) and "far" (the cut-off).
    """
    return _half_space_mesh(2, width, depth, size)


def half_space(width: float, depth: float, size: float) -> Mesh:
    """Make a mesh of the half-space z > 0, which is fine near the origin and cut off far away.

    The cut-off is as far away as that of `half_plane`.

    Parameters
    ----------
    width, depth : float
        The fine zone is |x| < width/2, |y| < width/2 and z < depth. Cells grow from there to the cut-off.
    size : float
        The shortest edges of the cells in the fine zone, apart from a layer of half that size on its surface.

    Returns
    -------
    skfem.Mesh
        First-order tetrahedra, with the boundaries "surface" (z = 0) and "far" (the cut-off).
    """
    return _half_space_mesh(3, width, depth, size)


def _steps(name: str, length: float, size: float, stretch: float = 1.0) -> float:
    """Count the whole cells along a length, as a float because there may be infinitely many."""
    ratio = stretch * checks.positive(name, length) / checks.positive("size", size)
    if ratio < MAX_CELLS and not 1e-30 <= min(length, size) <= max(length, size) <= 1e30:
        raise InputError(
            f"{name} and size must be between 1e-30 and 1e30, or volumes overflow. Change units."
        )
    return max(1.0, float(np.ceil(ratio * (1 - 1e-9))))


def _kuhn_simplices(dim: int) -> Array:
    """Return the simplices (dim!, dim + 1, dim) of the unit cube: its edge paths from 0 to (1, …, 1)."""
    moves = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    return np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


def _round_mesh(corners: Array, radii: Array) -> Mesh:
    """Cut a regular polygon or polyhedron evenly into simplices, and blow its layers up to the radii."""
    dim, layers = corners.shape[1], len(radii) - 1
    cosines = corners @ corners.T
    adjacent = cosines > _NEIGHBOURS
    faces = np.array([f for f in combinations(range(len(corners)), dim) if adjacent[np.ix_(f, f)].all()])

    # The cone over a face is layers ≥ a₀ ≥ a₁ ≥ … ≥ 0, which Kuhn's simplices fill. The differences of a
    # weigh the face's corners; taking those in ascending order makes neighbouring cones agree.
    cubes = np.indices((layers,) * dim).reshape(dim, -1).T
    lattice = (cubes[:, None, None] + _kuhn_simplices(dim)).reshape(-1, dim + 1, dim)
    weights = -np.diff(lattice, axis=2, append=0)
    weights = weights[(weights >= 0).all(axis=(1, 2))].reshape(-1, dim)
    first, cone = distinct_rows(weights)
    shares = (weights[first] @ np.eye(len(corners), dtype=int)[faces]).reshape(-1, len(corners))
    layer = shares.sum(axis=1)
    distinct, numbers = distinct_rows(np.column_stack([layer, shares]))
    cells = numbers.reshape(len(faces), -1)[:, cone].reshape(-1, dim + 1)
    shares, layer = shares[distinct], layer[distinct]

    # Sines of the shares space the points evenly along the arc between two corners.
    arc = np.arccos(cosines[faces[0, 0], faces[0, 1]])
    directions = np.sin(arc * shares[1:] / layer[1:, None]) @ corners
    points = np.zeros((len(layer), dim))
    points[1:] = directions * (radii[layer[1:]] / np.linalg.norm(directions, axis=1))[:, None]

    kind = KINDS[SIMPLICES[dim], 2]
    means = kind.vertex_weights(kind.nodes)
    nodes = means @ points[cells]
    outer = layer[cells] @ means.T == layers
    nodes[outer] *= radii[-1] / np.linalg.norm(nodes[outer], axis=1, keepdims=True)
    mesh = build(kind, cells, nodes)
    return mesh.label({"boundary": mesh.boundary_facets()})


def _half_space_mesh(dim: int, width: float, depth: float, size: float) -> Mesh:
    """Grade Kuhn's simplices by Maubach's bisection, which keeps a few good shapes under any grading."""
    sideways = _steps("width / 2", checks.positive("width", width) / 2, size)
    extent = [sideways] * (dim - 1) + [_steps("depth", depth, size)]
    estimate = 2 * math.factorial(dim) * 2 ** (dim - 1) * math.prod(extent)
    require_cells(estimate, f"size = {size!r}", "Use a larger size, or a smaller width and depth.")

    # Coordinates are whole numbers, in units of size/2. Each level halves the cubes within its reach of the
    # origin. If a reach exceeds the next by at least the side of the next cubes, no node hangs.
    core = 2 * np.array(extent)
    levels = math.ceil(math.log2(core.max() * np.clip(max(extent) ** 2, 64, 1e4)))
    band = max(1.0, math.sqrt(min(extent)) / 2)  # about half the number of layers of each size
    reaches = [core + 1 + band * (2**level - 4) for level in range(levels, 1, -1)]
    if dim == 3:  # cells are too dear to be small everywhere, and rough data need them most at the surface
        reaches.append(np.append(core[:-1] - 1, 1))

    mirrors = np.array([(*signs, 1) for signs in product((-1, 1), repeat=dim - 1)])
    simplices = (mirrors[:, None, None] * _kuhn_simplices(dim)).reshape(-1, dim + 1, dim) * 2**levels
    finished = []
    for reach, last in product(reaches, range(dim, 0, -1)):
        ends = simplices[:, [0, last]]
        cut = (np.abs(ends).min(axis=1) < reach).all(axis=1)
        finished.append(simplices[~cut])
        parents, middles = simplices[cut], ends[cut].sum(axis=1, keepdims=True) // 2
        halves = [np.hstack([parents[:, k : last + k], middles, parents[:, last + 1 :]]) for k in (0, 1)]
        simplices = np.vstack(halves)
    simplices = np.vstack([simplices, *finished[::-1]])

    cells = distinct_rows(simplices.reshape(-1, dim))[1].reshape(-1, dim + 1)
    mesh = build(KINDS[SIMPLICES[dim], 1], cells, simplices * (float(size) / 2))
    outer = mesh.boundary_facets()
    surface = (mesh.p[-1, mesh.facets[:, outer]] == 0).all(axis=0)
    return mesh.label({"surface": outer[surface], "far": outer[~surface]})
