"""How high an order a solid may take unasked. On tetrahedra that is limited by the memory it needs."""

from skfem import Mesh

from sgfem import checks
from sgfem.fem.space import highest_order
from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.quadrature import reference_rule

# The bytes for each tetrahedron by order, as measured on compact bodies: for the matrix and its factor, and
# for each quadrature point.
_BYTES = {4: (500_000, 10_000), 3: (190_000, 6_000)}
# What a default may take. A random material gets less, for it needs many solves and a copy in each worker.
_BUDGET, _RANDOM_BUDGET = 3e9, 1e9


def solid_bytes(mesh: Mesh, order: int, quadrature: int | None = None) -> int:
    """Return about how much memory an elastic solid takes on tetrahedra of order 3 or 4."""
    matrices, each_point = _BYTES[order]
    points = len(reference_rule(3, True, quadrature or 2 * order - 2)[1])
    return mesh.nelements * (matrices + points * each_point)


def affordable_order(mesh: Mesh, quadrature: int | None, random: bool) -> int:
    """Return the highest order on these cells; on tetrahedra, that the `quadrature` and the memory allow.

    `random` says whether the material is.
    """
    if kind_of(mesh).shape != "tetrahedron":
        return highest_order(mesh)
    budget = min(_RANDOM_BUDGET if random else _BUDGET, checks.memory_limit() / 2)
    # Order 3 still locks in part, which is not worth several times the cost of every sample.
    orders = [4] if random else [4, 3]
    integrated = [order for order in orders if quadrature is None or quadrature >= 2 * order - 2]
    return max((order for order in integrated if solid_bytes(mesh, order, quadrature) <= budget), default=2)
