"""Steady diffusion, −∇·κ∇u + c·u = f."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fem.ambient import robin_sides
from sgfem.fem.coefficients import is_matrix, matrix_mean, scalar_mean
from sgfem.fem.equation import Equation
from sgfem.fem.features import require_followed
from sgfem.fem.loads import Data, PointLoads
from sgfem.fem.model import Model
from sgfem.fem.operator import Operator
from sgfem.fem.regions import by_region
from sgfem.fem.space import Space
from sgfem.fem.stress import constitutive
from sgfem.fem.terms import Rate, gradient_term, value_term
from sgfem.fields.inputs import Conditions, Datum, require_usable
from sgfem.fields.random_field import RandomField
from sgfem.mesh.quadrature import cell_patches

Conductivity: TypeAlias = ArrayLike | Function | RandomField


@dataclass(frozen=True, eq=False, repr=False)
class Diffusion(Equation):
    """The equation −∇·κ∇u + c·u = f of groundwater flow or heat conduction, for `solve`.

    A part or region is its name, its integer tag, or a function of position that is true on it. The boundary
    that no condition names has no flux. With no Dirichlet part, Robin part or reaction, u has zero mean
    on the boundary.

    Parameters
    ----------
    mesh
        From `box`, `disc`, `read_mesh` and the like, or any scikit-fem mesh.
    conductivity
        κ: a positive number, a (dim, dim) matrix, a function from points (n, dim) to either, a
        `LognormalField`, `AffineField` or `MatrixField`, or a dict of those by region.
    source
        f, per unit volume: a number, a function of position, a random input, or a dict of those by region.
    dirichlet
        The value of u on each part, given like the source.
    neumann
        The inflow κ·∂u/∂n on each part, given like the source.
    order
        The degree of the elements, by default 2. It goes up to 4 on triangles and tetrahedra, otherwise to 2.
    quadrature
        The degree that the cell rule integrates exactly; by default the least that keeps the order of
        convergence. Coefficients are taken at its points.
    reaction
        c ≥ 0: a number, a function of position, a `LognormalField` or `AffineField`, or a dict of those by
        region. For the leakage c·(head − u) from another aquifer, measure u from that head.
    robin
        A pair (h, ambient) for each part, which gives the inflow h·(ambient − u) per unit area. h is given
        like the reaction, and ambient like the source. The part may be a named line or surface inside the
        mesh, such as a river. `Flux(part)` is the outflow there.
    point_sources
        A list of pairs (point, rate), where a negative rate pumps. A rate is a number or a random input.
        In 2D and 3D u is infinite at the point itself, so read it a few cells away.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), conductivity=2.0, source=16.0, dirichlet={"boundary": 0.0})
    >>> sg.solve(rod).mean([0.5]).round(6)
    array([1.])
    >>> pumped = sg.Diffusion(sg.box(0, 1, 4), robin={"left": (2.0, 10.0)}, point_sources=[(0.5, -1.0)])
    >>> sg.solve(pumped).mean([0.0, 1.0]).round(6)
    array([9.5, 9. ])
    """

    mesh: Mesh
    conductivity: Conductivity | Mapping[Any, Conductivity] = 1.0
    source: Datum = 0.0
    dirichlet: Conditions = field(default_factory=dict)
    neumann: Conditions = field(default_factory=dict)
    order: int | None = None
    quadrature: int | None = None
    _: KW_ONLY
    reaction: Rate = 0.0
    robin: Mapping[Any, tuple[Rate, Datum]] = field(default_factory=dict)
    point_sources: PointLoads = ()

    def __post_init__(self) -> None:
        self._prepare_mesh()
        self._check(1, "source", "dirichlet", "neumann")
        self._check_rate("reaction", self.reaction)
        self._check_points("point_sources", "rate", 1)
        for label, pair in self._by_part("robin", "(h, ambient)"):
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(f"{label} must be a pair (h, ambient), not {pair!r:.80}")
            self._check_rate(f"h of {label}", pair[0])
            self._check_datum(f"the ambient of {label}", pair[1], 1)
        every = np.arange(self.mesh.t.shape[1])
        for cells, value in by_region(self.mesh, "conductivity", self.conductivity, every):
            require_usable("conductivity", value)
            if not callable(value):
                self._material(value, cells[:1], self.mesh.p.T[self.mesh.t[:, cells[0]]].mean(axis=0)[None])

    def _material(self, value: object, cells: Array, points: Array) -> tuple[Array, RandomField | None]:
        if is_matrix("conductivity", value, points):
            return matrix_mean(self.mesh, "conductivity", value, points.shape[1], cells, points)
        return scalar_mean(self.mesh, "conductivity", value, cells, points)

    def discretise(self) -> Model:
        space = Space(self.mesh, self.order or 2)
        data = Data(space, self.quadrature)
        data.fix("dirichlet", self.dirichlet)
        data.load("neumann", self.neumann)
        data.source("source", self.source)
        data.at_points("point_sources", self.point_sources)
        sides = robin_sides("robin", data, self.robin)
        rule = self._cell_rule(space)
        conduction = gradient_term("conductivity", space, rule, self.conductivity, self._material)
        require_followed("conductivity", self.conductivity, rule)
        darcy = constitutive(conduction, -np.eye(space.dim)[:, None])
        terms = [conduction, *(side.term for side in sides)]
        if self.reaction != 0:
            rule = cell_patches(space.geometry).rule(data.degree)
            terms.append(value_term("reaction", space, rule, self.reaction))
            require_followed("reaction", self.reaction, rule, resists=False)
        return Model(Operator(terms), data, material=darcy, sides=sides)
