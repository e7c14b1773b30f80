"""The damped wave equation Π_j (Δ + λ_j²) u = f, solved one factor after the other."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from skfem import Mesh

from sgfem.errors import InputError
from sgfem.fem.equation import Equation
from sgfem.fem.loads import Data
from sgfem.fem.model import Model
from sgfem.fem.operator import Operator
from sgfem.fem.space import Space
from sgfem.fem.terms import gradient_term, value_term
from sgfem.fields.inputs import Conditions, Datum
from sgfem.mesh.quadrature import cell_patches


@dataclass(frozen=True, eq=False, repr=False)
class Helmholtz(Equation):
    """The equation (Δ + λ²)u = f of damped waves at one frequency, for `solve`.

    The solution is complex, unless every λ is imaginary: under white noise it is then a real Matérn field.
    The boundary that `dirichlet` does not name reflects.

    Parameters
    ----------
    mesh
        From `box`, `disc`, `read_mesh` and the like, or any scikit-fem mesh.
    wavenumber
        λ = k − iγ with the damping γ ≠ 0. A list of λ stands for the product of their operators.
    source
        f, per unit volume: a number, a function of position, a random input, or a dict of those by region.
    dirichlet
        The value of u on each part, given like the source. The intermediate fields of a product vanish there.
    order
        The degree of the elements, by default 2. It goes up to 4 on triangles and tetrahedra, otherwise to 2.
    quadrature
        The degree that the cell rule integrates exactly; by default the least that keeps the order of
        convergence. Coefficients are taken at its points.
    """

    mesh: Mesh
    wavenumber: complex | Sequence[complex]
    source: Datum = 0.0
    dirichlet: Conditions = field(default_factory=dict)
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
        laplacian = gradient_term("laplacian", space, self._cell_rule(space), 1.0)
        mass = value_term("mass", space, cell_patches(space.geometry).rule(2 * space.order), 1.0)
        squares = np.atleast_1d(self.wavenumber) ** 2
        squares = squares if squares.imag.any() else squares.real
        *earlier, last = (Operator([laplacian, mass.times(-square)]) for square in squares)
        return Model(last, data, earlier=tuple(earlier), coupling=-mass.mean)
