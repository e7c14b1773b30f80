"""The isotropic elastic material."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Varying
from sgfem.errors import InputError
from sgfem.fields.inputs import RandomInput, in_region, points_in_space, varying

_INCOMPRESSIBLE = "an incompressible material has no stiffness matrix, and only sg.analytic takes lam=inf"


@dataclass(frozen=True, eq=False, kw_only=True)
class Isotropic:
    """An isotropic elastic material, σ = λ·tr(ε)·I + 2μ·ε.

    Give `lam` and `mu`, or `young` and `poisson`, by keyword. Each is a number, a function of position, or
    a dict of those by region. They are the constants of the three-dimensional material, in any dimension.

    Parameters
    ----------
    lam, mu : number, function of position or dict by region
        Lamé's constants. The shear modulus μ and the bulk modulus λ + 2μ/3 must be positive and finite.
    young : number, function of position, random field or dict by region
        Young's modulus E > 0. It alone may be random.
    poisson : number, function of position or dict by region
        Poisson's ratio, with −1 < ν < ½. Then μ = E/(2 + 2ν) and λ = 2μν/(1 − 2ν).

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.Isotropic(young=2.5, poisson=0.25).stiffness([[0.0, 0.0]])
    array([[[3., 1., 0.],
            [1., 3., 0.],
            [0., 0., 1.]]])
    """

    lam: Varying | None = None
    mu: Varying | None = None
    young: Varying | RandomInput | Mapping[Any, Varying | RandomInput] | None = None
    poisson: Varying | None = None

    def __post_init__(self) -> None:
        rules = {"lam": _lam, "mu": checks.positive, "young": _young, "poisson": _poisson}
        given = [name for name in rules if getattr(self, name) is not None]
        if given not in (["lam", "mu"], ["young", "poisson"]):
            got = " and ".join(given) or "none"
            raise InputError(f"Isotropic takes lam and mu, or young and poisson, but got {got}")
        for name in given:
            object.__setattr__(self, name, varying(name, getattr(self, name), rules[name]))
        if self.constant:
            self._lame(np.zeros((1, 1)))  # refuses a negative bulk modulus at once

    @property
    def constant(self) -> bool:
        """Whether the material is the same everywhere, and not random."""
        return all(isinstance(x, float | None) for x in (self.lam, self.mu, self.young, self.poisson))

    def stiffness(self, points: ArrayLike, plane: str = "strain") -> Array:
        """Return the stiffness matrices in Voigt's notation, with engineering shears.

        The order is (11, 22, 33, 12, 23, 31) in 3D and (11, 22, 12) in 2D. A material that is random, or
        given by region, has matrices only within an equation, and is refused here.

        Parameters
        ----------
        points : (n, dim) array
            The points. Their dimension sets the size s = 1, 3 or 6 of the matrices.
        plane : "strain" or "stress"
            Which of the two vanishes in the missing directions. A bar has λ + 2μ or Young's modulus.

        Returns
        -------
        (n, s, s) array, or (1, s, s) for a constant material
        """
        at = points_in_space(points)
        dim = at.shape[1]
        checks.one_of("plane", plane, ("strain", "stress"))
        lam, mu = self._lame(np.zeros((1, dim)) if self.constant else at)
        if plane == "stress":
            lam = lam * (2 * mu / (2 * mu + (3 - dim) * lam))
        normal = (np.arange(dim * (dim + 1) // 2) < dim).astype(float)
        return np.multiply.outer(lam, np.outer(normal, normal)) + np.multiply.outer(mu, np.diag(1 + normal))

    def _lame(self, points: Array) -> tuple[Array, Array]:
        """Return the checked λ and μ at the points."""
        if isinstance(self.young, RandomInput):
            raise InputError("young is random, so this material has no one stiffness: use it in Elasticity")
        if self.young is None:
            lam, mu = in_region("lam", self.lam, points), in_region("mu", self.mu, points)
            checks.positive("mu", float(mu.min(initial=1.0)))
            bulk = (lam + 2 * mu / 3).min(initial=1.0)
            if bulk <= 0:
                raise InputError(f"the bulk modulus lam + 2·mu/3 must be positive, not {bulk:.6g}: raise lam")
            return lam, mu
        young, poisson = in_region("young", self.young, points), in_region("poisson", self.poisson, points)
        checks.positive("young", float(young.min(initial=1.0)))
        for extreme in poisson.min(initial=0.0), poisson.max(initial=0.0):
            _poisson("poisson", float(extreme))
        mu = young / (2 + 2 * poisson)
        return 2 * mu * poisson / (1 - 2 * poisson), mu


def _lam(name: str, value: object) -> float:
    if isinstance(value, float) and value == np.inf:
        raise InputError(f"{name} must be finite: {_INCOMPRESSIBLE}")
    return checks.number(name, value)


def _young(name: str, value: object) -> float | RandomInput:
    return value if isinstance(value, RandomInput) else checks.positive(name, value)


def _poisson(name: str, value: object) -> float:
    ratio = checks.number(name, value)
    if not -1 < ratio < 0.5:
        reason = f": {_INCOMPRESSIBLE}" if value == 0.5 else ""
        raise InputError(f"{name} must lie strictly between -1 and 0.5, not {value!r}{reason}")
    return ratio
