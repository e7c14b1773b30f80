"""Π_j (Δ + λ_j²) u = f, solved one factor after the other."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from skfem import Mesh

from sgfem.errors import InputError
from sgfem.fem.evaluation import View
from sgfem.fem.loads import Data
from sgfem.fem.model import Equation, Model
from sgfem.fem.space import Space
from sgfem.fem.system import System, coarsening
from sgfem.fem.terms import Stiffness


@dataclass(frozen=True, eq=False, repr=False)
class Helmholtz(Equation):
    """(Δ + λ²)u = f with λ = k − iγ, or the product of such operators for a list of λ.

    u is given on the `dirichlet` parts, where the intermediate fields of a product vanish; the rest of the
    boundary reflects. The solution is complex, unless every k is 0: then it is a real Matérn field.
    """

    mesh: Mesh
    wavenumber: Any
    source: Any = 0.0
    dirichlet: dict[Any, Any] = field(default_factory=dict)
    order: int | None = None
    quadrature: int | None = None

    def __post_init__(self) -> None:
        self._prepare_mesh()
        self._check(1, "source", "dirichlet")
        roots = np.atleast_1d(self.wavenumber)
        if roots.dtype.kind not in "iufc" or roots.ndim > 1 or not roots.size or not np.isfinite(roots).all():
            raise InputError(
                f"wavenumber must be a finite complex number or a list of those, not {self.wavenumber!r}"
            )
        if np.any(roots.imag == 0):
            raise InputError(
                f"wavenumber {self.wavenumber!r} has no damping, so the response grows without bound and "
                "there is no stationary field: give λ = k − iγ with γ > 0, such as 3 - 1j"
            )

    def discretise(self) -> Model:
        space = Space(self.mesh, self.order or 2)
        data = Data(space, self.quadrature)
        data.fix("dirichlet", self.dirichlet)
        data.source("source", self.source, factor=-1.0)  # each factor is solved as (−Δ − λ²)u = −f
        gradient = np.eye(space.dim)[:, None]
        unit = Stiffness(
            space, self._cell_rule(space), gradient, "", 1.0, lambda _, cells, x: (np.ones(len(x)), None)
        )
        laplacian, mass = unit.mean_matrix(), space.mass()
        squares = np.atleast_1d(self.wavenumber) ** 2
        squares = squares if squares.imag.any() else squares.real
        *earlier, last = (laplacian - square * mass for square in squares)
        plan = coarsening(data, np.ones((space.size, 1)), laplacian + np.abs(squares).mean() * mass)
        system = System(last, data.fixed, *data.trace(), None, plan, tuple(earlier), -mass)
        view = View(replace(space, components=2), (2,)) if system.complex else View(space, ())
        return Model(view, system, data, derivatives=2 * len(squares))
