"""−∇·κ∇u = f."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import View
from sgfem.fem.loads import Data
from sgfem.fem.model import Equation, Model
from sgfem.fem.regions import by_region
from sgfem.fem.space import Space
from sgfem.fem.system import constrained
from sgfem.fem.terms import Stiffness, matrix_mean, positive_mean
from sgfem.fields.inputs import RandomInput, require_usable
from sgfem.fields.matrix import MatrixField


@dataclass(frozen=True, eq=False, repr=False)
class Diffusion(Equation):
    """−∇·κ∇u = f, with u given on the `dirichlet` parts and κ·∂u/∂n on the `neumann` parts.

    κ is a number, a matrix, a function giving either, a random field, or a dict of those by region.
    The rest of the boundary has no flux. With no Dirichlet part, u has zero mean on the boundary.
    """

    mesh: Mesh
    conductivity: Any = 1.0
    source: Any = 0.0
    dirichlet: dict[Any, Any] = field(default_factory=dict)
    neumann: dict[Any, Any] = field(default_factory=dict)
    order: int | None = None
    quadrature: int | None = None

    def __post_init__(self) -> None:
        self._prepare_mesh()
        self._check(1, "source", "dirichlet", "neumann")
        for cells, value in by_region(
            self.mesh, "conductivity", self.conductivity, np.arange(self.mesh.t.shape[1])
        ):
            require_usable("conductivity", value)
            if not callable(value):
                self._material(value, cells[:1], self.mesh.p.T[self.mesh.t[:, cells[0]]].mean(axis=0)[None])

    def _material(self, value: Any, cells: Array, points: Array) -> tuple[Array, RandomInput | None]:
        name, dim = "conductivity", points.shape[1]
        if isinstance(value, RandomInput) and not isinstance(value, MatrixField):
            return positive_mean(self.mesh, name, value, cells, points), value
        if not isinstance(value, MatrixField):
            given, value = value, checks.finite(name, value(points) if callable(value) else value)
            if value.ndim < 2 or (callable(given) and value.shape[1:] == (1,)):
                scalars = checks.values_at(name, (lambda _: value) if callable(given) else value, points)
                if scalars.min() <= 0:
                    where = f" at {points[scalars.argmin()].tolist()}" if callable(given) else ""
                    raise InputError(f"{name} must be positive, but is {scalars.min():g}{where}")
                return scalars, None
        return matrix_mean(self.mesh, name, value, dim, cells, points)

    def discretise(self) -> Model:
        space = Space(self.mesh, self.order or 2)
        data = Data(space, self.quadrature)
        data.fix("dirichlet", self.dirichlet)
        data.load("neumann", self.neumann)
        data.source("source", self.source)
        gradient = np.eye(space.dim)[:, None]
        stiffness = Stiffness(
            space, self._cell_rule(space), gradient, "conductivity", self.conductivity, self._material
        )
        system = constrained(stiffness.mean_matrix(), data, np.ones((space.size, 1)))
        return Model(View(space, ()), system, data, stiffness)
