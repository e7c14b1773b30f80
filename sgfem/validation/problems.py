"""Standard problems with a random coefficient, shared by the catalogue, the tests and the benchmarks."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from skfem import Mesh, MeshTri, MeshTri2

import sgfem as sg
from sgfem.aliases import Array, Function


def exponential_eigenpair(index: int) -> tuple[float, Function]:
    """Eigenpair number `index`, from 0, of exp(−|x − y|) on [−½, ½].

    The function is cos(ωx − index·π/2), normalised, where ω + 2·arctan ω = (index + 1)·π.
    """
    omega = brentq(lambda w: w + 2 * math.atan(w) - (index + 1) * math.pi, 0, (index + 1) * math.pi)
    eigenvalue = 2 / (1 + omega**2)
    norm = math.sqrt((1 + eigenvalue) / 2)
    return eigenvalue, lambda x: np.cos(omega * x - index * np.pi / 2) / norm


def reference_problem(cells: int, modes: int) -> sg.Diffusion:
    """−∇·κ∇u = 1 on [−½, ½]² with u = 0 on the boundary, on cells² pairs of linear triangles.

    log κ is 0.2 plus the first `modes` Karhunen-Loève terms of exp(−|Δx| − |Δy|), taken at the centroids.
    Solve it with `Galerkin(modes, degree)`.
    """

    def term(weight: float, along_x: Function, along_y: Function, p: Array) -> Array:
        return weight * along_x(p[:, 0]) * along_y(p[:, 1])

    pairs = [exponential_eigenpair(index) for index in range(modes)]
    products = [(math.sqrt(a * b), f, g) for a, f in pairs for b, g in pairs]
    leading = sorted(products, key=lambda product: -product[0])[:modes]
    kappa = sg.LognormalField(sg.Modes([partial(term, *product) for product in leading]), scale=math.exp(0.2))
    mesh = sg.box([-0.5, -0.5], [0.5, 0.5], cells)
    return sg.Diffusion(mesh, kappa, source=1.0, dirichlet={"boundary": 0.0}, order=1, quadrature=1)


def affine_problem(mesh: Mesh, modes: int, order: int, quadrature: int | None = None) -> sg.Diffusion:
    """The benchmark of Eigel, Gittelson, Schwab and Zander, with slow decay.

    −∇·a∇u = 1 and u = 0 on the boundary, where a = 1 + Σ_m 0.547·m⁻²·cos(2πβ₁x)·cos(2πβ₂y)·y_m, the y_m are
    uniform on (−1, 1), and (β₁, β₂) runs through (0, 1), (1, 0), (0, 2), (1, 1), (2, 0), …
    """
    import chaospy  # slow to load, and needed by this problem alone

    def term(m: int, p: Array) -> Array:
        k = (math.isqrt(8 * m + 1) - 1) // 2
        along_x = m - k * (k + 1) // 2
        return 0.547 / m**2 * np.cos(2 * np.pi * p * [along_x, k - along_x]).prod(axis=1)

    field = sg.AffineField(1.0, [partial(term, m) for m in range(1, modes + 1)], chaospy.Uniform(-1, 1))
    return sg.Diffusion(mesh, field, 1.0, {"boundary": 0.0}, order=order, quadrature=quadrature)


def flow_cell(cells: int, length: float, order: int) -> sg.Diffusion:
    """The unit square between the heads 1 and 0, where log κ is `Exponential(1, length)`."""
    kappa = sg.LognormalField(sg.Exponential(1.0, length))
    return sg.Diffusion(
        sg.box([0, 0], [1, 1], cells), kappa, dirichlet={"left": 1.0, "right": 0.0}, order=order
    )


def l_shape(cells: int) -> Mesh:
    """(−1, 1)² less (−1, 0]², in even triangles with `cells` to a unit length."""
    square = sg.box([-1, -1], [1, 1], 2 * cells)
    notch = square.elements_satisfying(lambda x: (x < 0).all(axis=0))
    return MeshTri(square.p, square.t).remove_elements(notch)


def _quarter_ring() -> Mesh:
    """A quarter of the ring 1 < r < 5 in 12 curved triangles. The rim is "left", and the x axis "bottom"."""
    square = sg.box([0, 0], [1, 1], [2, 3])
    mesh = MeshTri2.from_mesh(square)
    radius, angle = 1 + 2 * mesh.doflocs[0] * (1 + mesh.doflocs[0]), np.pi / 2 * mesh.doflocs[1]
    nodes = radius * np.array([np.cos(angle), np.sin(angle)])
    return replace(mesh, doflocs=nodes).with_boundaries(square.boundaries)


def _kirsch_traction(p: Array) -> Array:
    """σ·n on circles round a hole of radius 1, in a plate under a unit tension along x."""
    z = p[:, 0] + 1j * p[:, 1]
    a, turn = 1 / np.abs(z) ** 2, z / np.abs(z)
    radial = (1 - a + (1 - 4 * a + 3 * a**2) * (turn**2).real) / 2
    traction = (radial - 0.5j * (1 + 2 * a - 3 * a**2) * (turn**2).imag) * turn
    return np.column_stack([traction.real, traction.imag])


def plate_with_hole(young: float | sg.LognormalField) -> sg.Elasticity:
    """Kirsch's plate under a unit tension along x. If it is uniform, σxx is 3 at (0, 1) on the hole's rim."""
    rollers, material = {"bottom": (None, 0.0), "top": (0.0, None)}, sg.Isotropic(young=young, poisson=0.3)
    return sg.Elasticity(_quarter_ring(), material, 0.0, rollers, {"right": _kirsch_traction}, "stress")


def chaos_unknowns(solution: sg.Solution) -> int:
    """Return the unknowns in space, times the terms of the chaos if there is one."""
    return solution.info["unknowns"] * solution.info.get("terms", 1)
