"""Linear elasticity, −∇·σ = f with σ = C·ε(u)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Function, Part
from sgfem.errors import InputError, warn
from sgfem.fem.ambient import facet_terms
from sgfem.fem.coefficients import is_matrix, matrix_mean, scalar_mean
from sgfem.fem.constraints import unit_positions
from sgfem.fem.equation import Equation
from sgfem.fem.features import require_followed
from sgfem.fem.loads import Data, PointLoads
from sgfem.fem.model import Model
from sgfem.fem.operator import Operator
from sgfem.fem.orders import affordable_order, solid_bytes
from sgfem.fem.regions import by_region
from sgfem.fem.sliding import Sliding
from sgfem.fem.space import Space, highest_order
from sgfem.fem.stress import constitutive
from sgfem.fem.terms import Rate, Term, gradient_term
from sgfem.fields.inputs import Channel, Conditions, Datum, Polar, RandomInput, components_of, require_usable
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.random_field import RandomField
from sgfem.mesh.parts import outer_facets_of

Solid: TypeAlias = Isotropic | ArrayLike | Function | RandomField

# The λ/μ above which the highest order is the default, and those above which a lower one may lock:
# linear elements and any under rough boundary values do so first.
_NEARLY_INCOMPRESSIBLE, _LOCKS_EARLY, _LOCKS = 20, 10, 100
_PRESSURE = "a pressure p is given as `pressure={part: p}`, and any other load as a vector"
_FORCE = "a force is a vector, such as (0.0, -weight) in 2D"
_GRAVITY = "gravity is a vector, such as (0.0, -rho * g) in 2D"
# Soize's order, with engineering shears.
_PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)]}


def strain_table(dim: int) -> Array:
    """Which derivatives of the displacement add up to each strain, as (strains, components, dim)."""
    table = np.zeros((len(_PAIRS[dim]), dim, dim))
    for row, (i, j) in zip(table, _PAIRS[dim], strict=True):
        row[i, j] = row[j, i] = 1
    return table


def _rigid_motions(space: Space) -> Array:
    x, dim = unit_positions(space), space.dim
    units = np.eye(dim)
    translations = [np.broadcast_to(unit, x.shape) for unit in units]
    rotations = [
        np.outer(x[:, i], units[j]) - np.outer(x[:, j], units[i]) for i, j in combinations(range(dim), 2)
    ]
    return np.stack(translations + rotations, axis=-1).reshape(space.size, -1)


def _require_direction(name: str, load: object, data: Data, cure: str) -> None:
    """Warn of a load that is one number, or has one at each point, and so acts along a diagonal."""
    if isinstance(load, Mapping):
        for value in load.values():
            _require_direction(name, value, data, cure)
        return
    if isinstance(load, Polar):
        load, cure = load.data, "for a pressure p write `pressure={part: p}`, or in a hole Polar((p, 0.0))"
    if callable(load):  # it is asked only where it acts, as it need not be defined elsewhere
        entry = next((x for x in data.entries if load in getattr(x.value, "args", ())), None)
        load = checks.called(name, load, data.patches(entry.action, entry.where).rule(1).flat) if entry else 0
        scalar = np.ndim(load) < 2
    else:
        scalar = isinstance(load, Real)
    if scalar and np.any(np.asarray(load)):
        warn(f"{name} is a single number, which acts on every component alike: {cure}")


@dataclass(frozen=True, eq=False, repr=False)
class Elasticity(Equation):
    """The equation −∇·σ = f of a linear elastic solid in 2D or 3D, for `solve`.

    Strain, stress and material matrices are in the order (11, 22, 33, 12, 23, 31), or (11, 22, 12) in 2D,
    with engineering shear strains. The boundary that no condition names is free. With no support or springs,
    the solution has no mean translation or rotation on the boundary.

    Parameters
    ----------
    mesh
        From `box`, `disc`, `read_mesh` and the like, or any scikit-fem mesh.
    material
        An `Isotropic`, whose `young` may be a random field; a (6, 6) or (3, 3) matrix; a function from points
        (n, dim) to such matrices; a `MatrixField`; or a dict of those by region.
    body_force
        f, per unit volume: a tuple with a number, function of position or random input for each component,
        a function that gives (n, dim), a `Polar`, or a dict of those by region. A single number or
        input acts on every component, with a warning unless it is zero or random.
    displacement
        The value of u on each part, given like the body force. None in a tuple leaves that component
        free, which makes a roller.
    traction
        The force per unit area σ·n on each part, given like the body force.
    plane : "strain" or "stress"
        Which of the two vanishes out of the plane, in 2D.
    order
        The degree of the elements: by default 2, but 4 where lower orders would lock, on triangles and on
        tetrahedra. Large meshes of tetrahedra get 3 or 2, so that they fit in memory.
    quadrature
        The degree that the cell rule integrates exactly; by default the least that keeps the order of
        convergence. Coefficients are taken at its points.
    pressure
        p on each part of the boundary, which gives the traction −p·n, so that a positive p pushes on the
        body. It is a number, a function of position, a random input, or a dict of those by region.
    sliding
        A list of parts of the boundary with no motion along the normal and no friction, such as planes of
        symmetry. They may be inclined or curved. Facets that meet at more than 35° make an edge or a corner,
        where each normal holds. The support pulls as well as it pushes.
    springs
        The stiffness k ≥ 0 per unit area on each part, which gives the traction −k·u: a number, a function
        of position, a `LognormalField` or `AffineField`, or a dict of those by region.
    point_loads
        A list of pairs (point, force), with the force given like the body force. Displacement and stress
        are infinite at the point itself, so read them a few cells away.

    Examples
    --------
    >>> import sgfem as sg
    >>> steel = sg.Isotropic(young=200.0, poisson=0.3)
    >>> rollers = {"left": (0.0, None), "bottom": (None, 0.0)}
    >>> plate = sg.Elasticity(sg.box([0, 0], [1, 1], 2), steel, 0.0, rollers, {"right": (2.0, 0.0)}, "stress")
    >>> sg.solve(plate).mean([1.0, 1.0]).round(6)
    array([[ 0.01 , -0.003]])
    >>> walls, load = ["left", "bottom"], {"top": 2.0}
    >>> pressed = sg.Elasticity(plate.mesh, steel, plane="stress", sliding=walls, pressure=load)
    >>> sg.solve(pressed).mean([1.0, 1.0]).round(6)
    array([[ 0.003, -0.01 ]])
    """

    mesh: Mesh
    material: Solid | Mapping[Any, Solid]
    body_force: Datum = 0.0
    displacement: Conditions = field(default_factory=dict)
    traction: Conditions = field(default_factory=dict)
    plane: str = "strain"
    order: int | None = None
    quadrature: int | None = None
    _: KW_ONLY
    pressure: Conditions = field(default_factory=dict)
    sliding: Sequence[Part] = ()
    springs: Mapping[Any, Rate] = field(default_factory=dict)
    point_loads: PointLoads = ()

    def __post_init__(self) -> None:
        self._prepare_mesh()
        if self._dim == 1:
            raise InputError(
                "Elasticity needs a mesh in 2D or 3D; a bar is a Diffusion with its modulus as κ"
            )
        checks.one_of("plane", self.plane, ("strain", "stress"))
        self._check(self._dim, "body_force", "displacement", "traction")
        self._check_points("point_loads", "force", self._dim)
        for label, pressure in self._by_part("pressure"):
            self._check_datum(label, pressure, 1)
        for label, stiffness in self._by_part("springs"):
            self._check_rate(label, stiffness)
        if isinstance(self.sliding, str | Mapping) or not isinstance(self.sliding, Iterable):
            raise InputError(f"sliding must be a list of parts, such as ['left'], not {self.sliding!r:.80}")
        object.__setattr__(self, "sliding", list(self.sliding))
        for name in ("pressure", "sliding"):
            for part in getattr(self, name):
                outer_facets_of(f"the {name} part {part!r}", self.mesh, part)
        self._incompressibility()

    @property
    def _dim(self) -> int:
        return self.mesh.p.shape[0]

    def _regions(self) -> list[tuple[Array, Any]]:
        return by_region(self.mesh, "material", self.material, np.arange(self.mesh.t.shape[1]))

    def _material(self, value: object, cells: Array, points: Array) -> tuple[Array, RandomField | None]:
        require_usable("material", value)
        if isinstance(value, Isotropic) and isinstance(value.young, RandomInput):
            young, random = scalar_mean(self.mesh, "young", value.young, cells, points)
            return young[:, None, None] * replace(value, young=1.0).stiffness(points, self.plane), random
        if isinstance(value, RandomInput | int | float) and not is_matrix("material", value, points):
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

    @property
    def _random(self) -> bool:
        return any(isinstance(getattr(value, "young", value), RandomInput) for _, value in self._regions())

    def frugal(self) -> Self:
        may_be_raised = self.order is None and self._dim == 3
        if may_be_raised and self._incompressibility() > _NEARLY_INCOMPRESSIBLE:
            return replace(self, order=2)
        return self

    def _order(self) -> int:
        """Low orders lock near incompressibility, and first of all under rough boundary values."""
        ratio, highest = self._incompressibility(), highest_order(self.mesh)
        given = [datum for datum in self.displacement.values() if not isinstance(datum, dict)]
        rough = any(isinstance(e, Channel) for datum in given for e in components_of("", datum, self._dim))
        needs_highest = ratio > _NEARLY_INCOMPRESSIBLE or (rough and not self._random and self._dim == 2)
        order = self.order or (
            affordable_order(self.mesh, self.quadrature, self._random) if needs_highest else 2
        )
        if order < 4 and ratio > (_LOCKS_EARLY if rough or order == 1 else _LOCKS):
            if highest < 4:
                cure = "refine until the answer settles, or use triangles or tetrahedra"
            elif self._dim == 2:
                cure = "leave `order` at 4"
            else:
                memory = checks.readable(solid_bytes(self.mesh, 4))
                cure = f"give order=4, which takes about {memory} on this mesh"
            warn(f"λ/μ is {ratio:.3g}, so elements of order {order} may lock and come out too stiff: {cure}")
        return order

    def _lateral(self, term: Term) -> Array | None:
        """σ33/(σ11 + σ22) in each cell: 0 in plane stress, and Poisson's ratio in isotropic plane strain."""
        lateral = np.zeros(len(term.B))
        for zone in term.zones if (self._dim, self.plane) == (2, "strain") else ():
            c = zone.mean / zone.mean[:, :1, :1]
            anisotropy = [c[:, 1, 1] - 1, c[:, 0, 2], c[:, 1, 2], c[:, 0, 1] + 2 * c[:, 2, 2] - 1]
            if np.abs(anisotropy).max() > 1e-9:
                return None
            poisson = c[:, 0, 1] / (1 + c[:, 0, 1])
            lateral[zone.patches] = poisson.reshape(min(len(c), len(zone.patches)), -1).mean(axis=1)
        return lateral

    def discretise(self) -> Model:
        space = Space(self.mesh, self._order(), self._dim)
        data = Data(space, self.quadrature)
        data.fix("displacement", self.displacement)
        data.load("traction", self.traction)
        data.source("body_force", self.body_force)
        data.press("pressure", self.pressure)
        data.at_points("point_loads", self.point_loads)
        for row, (_, force) in enumerate(self.point_loads):
            _require_direction(f"the force of point_loads[{row}]", force, data, _FORCE)
        for part, traction in self.traction.items():
            _require_direction(f"traction[{part!r}]", traction, data, _PRESSURE)
        _require_direction("body_force", self.body_force, data, _GRAVITY)
        strains = strain_table(self._dim)
        term = gradient_term(
            "material", space, self._cell_rule(space), self.material, self._material, strains
        )
        require_followed("material", self.material, term.rule)
        elastic = constitutive(term, strains, self._lateral(term))
        operator = Operator([term, *facet_terms("springs", data, self.springs)])
        sliding = Sliding.on("sliding", data, self.sliding)
        return Model(operator, data, _rigid_motions(space), elastic, sliding=sliding)
