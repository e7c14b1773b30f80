"""−∇·σ = f, with σ = C·ε(u)."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.evaluation import Elastic, View
from sgfem.fem.loads import Data
from sgfem.fem.model import Equation, Model
from sgfem.fem.regions import by_region
from sgfem.fem.space import Space, highest_order
from sgfem.fem.system import constrained, unit_positions
from sgfem.fem.terms import Stiffness, matrix_mean, positive_mean
from sgfem.fields.inputs import Channel, RandomInput, components_of, require_usable
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.matrix import MatrixField

# Soize's order, with engineering shears.
_PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]}


def strain_table(dim: int) -> Array:
    table = np.zeros((len(_PAIRS[dim]), dim, dim))
    for row, (i, j) in zip(table, _PAIRS[dim], strict=True):
        row[i, j] = row[j, i] = 1
    return table


def _rigid_motions(space: Space) -> Array:
    x, dim = unit_positions(space), space.dim
    motions = [np.broadcast_to(unit, x.shape) for unit in np.eye(dim)]
    motions += [
        np.outer(x[:, i], np.eye(dim)[j]) - np.outer(x[:, j], np.eye(dim)[i])
        for i, j in combinations(range(dim), 2)
    ]
    return np.stack(motions, axis=-1).reshape(space.size, -1)


@dataclass(frozen=True, eq=False, repr=False)
class Elasticity(Equation):
    """Linear elasticity in 2D (`plane` is "strain" or "stress") and 3D.

    `material` is an `Isotropic`, a matrix in Soize's order, a function giving such matrices, a `MatrixField`,
    or a dict of those by region. In a `displacement` tuple, None leaves a component free: a roller.
    With no displacement given, the solution has no mean translation or rotation on the boundary.
    """

    mesh: Mesh
    material: Any
    body_force: Any = 0.0
    displacement: dict[Any, Any] = field(default_factory=dict)
    traction: dict[Any, Any] = field(default_factory=dict)
    plane: str = "strain"
    order: int | None = None
    quadrature: int | None = None

    def __post_init__(self) -> None:
        self._prepare_mesh()
        if self._dim == 1:
            raise InputError(
                "Elasticity needs a mesh in 2D or 3D; a bar is a Diffusion with its modulus as κ"
            )
        checks.one_of("plane", self.plane, ("strain", "stress"))
        self._check(self._dim, "body_force", "displacement", "traction")
        self._incompressibility()

    @property
    def _dim(self) -> int:
        return self.mesh.p.shape[0]

    def _regions(self) -> list[tuple[Array, Any]]:
        return by_region(self.mesh, "material", self.material, np.arange(self.mesh.t.shape[1]))

    def _material(self, value: Any, cells: Array, points: Array) -> tuple[Array, RandomInput | None]:
        require_usable("material", value)
        if isinstance(value, Isotropic) and isinstance(value.young, RandomInput):
            young = positive_mean(self.mesh, "young", value.young, cells, points)
            return young[:, None, None] * replace(value, young=1.0).stiffness(points, self.plane), value.young
        if isinstance(value, RandomInput | int | float) and not isinstance(value, MatrixField):
            raise InputError(
                f"material cannot be a {type(value).__name__}: use Isotropic(young=..., poisson=...)"
            )
        return matrix_mean(self.mesh, "material", value, len(_PAIRS[self._dim]), cells, points, self.plane)

    def _incompressibility(self) -> float:
        """The largest λ/μ, or what stands for it in an anisotropic material, in a sample of the cells."""
        ratios = []
        for cells, value in self._regions():
            cells = cells[:: len(cells) // 200 + 1]
            mean, _ = self._material(value, cells, self.mesh.p.T[self.mesh.t[:, cells]].mean(axis=0))
            ratios.append(np.max(mean[:, 0, 1] / mean[:, -1, -1]))
        return max(ratios)

    def _order(self) -> int:
        """Low orders lock near incompressibility, and first of all under rough boundary values."""
        ratio, highest = self._incompressibility(), highest_order(self.mesh)
        given = [datum for datum in self.displacement.values() if not isinstance(datum, dict)]
        rough = any(isinstance(e, Channel) for datum in given for e in components_of("", datum, self._dim))
        certain = not any(
            isinstance(getattr(value, "young", value), RandomInput) for _, value in self._regions()
        )
        order = self.order or (highest if ratio > 20 or (rough and certain and self._dim == 2) else 2)
        if order < 4 and ratio > (10 if rough or order == 1 else 100):
            cure = (
                "leave `order` at 4"
                if highest == 4
                else "refine until the answer settles, or in 2D use triangles"
            )
            warn(f"λ/μ is {ratio:.3g}, so elements of order {order} may lock and come out too stiff: {cure}")
        return order

    def _lateral(self, stiffness: Stiffness) -> Array | None:
        """σ33/(σ11 + σ22) in each cell: 0 in plane stress, and Poisson's ratio in isotropic plane strain."""
        lateral = np.zeros(len(stiffness.B))
        for piece in stiffness.pieces if (self._dim, self.plane) == (2, "strain") else ():
            c = piece.mean / piece.mean[:, :1, :1]
            flaws = [c[:, 1, 1] - 1, c[:, 0, 2], c[:, 1, 2], c[:, 0, 1] + 2 * c[:, 2, 2] - 1]
            if np.abs(flaws).max() > 1e-9:
                return None
            poisson = c[:, 0, 1] / (1 + c[:, 0, 1])
            lateral[piece.cells] = poisson.reshape(min(len(c), len(piece.cells)), -1).mean(axis=1)
        return lateral

    def discretise(self) -> Model:
        space = Space(self.mesh, self._order(), self._dim)
        data = Data(space, self.quadrature)
        data.fix("displacement", self.displacement)
        data.load("traction", self.traction)
        data.source("body_force", self.body_force)
        strains = strain_table(self._dim)
        stiffness = Stiffness(
            space, self._cell_rule(space), strains, "material", self.material, self._material
        )
        system = constrained(stiffness.mean_matrix(), data, _rigid_motions(space))
        elastic = Elastic(strains, stiffness.stress_space[0], stiffness.moduli(), self._lateral(stiffness))
        return Model(View(space, (self._dim,), elastic=elastic), system, data, stiffness)
