"""The isotropic elastic material."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.inputs import RandomInput, in_region, varying

_INCOMPRESSIBLE = "an incompressible material has no stiffness matrix, and only sg.analytic takes lam=inf"


@dataclass(frozen=True, eq=False, kw_only=True)
class Isotropic:
    """A material given by `lam` and `mu`, or by `young` and `poisson`.

    Each is a number, a function of position or a dict by region. `young` may also be a random field.
    """

    lam: Any = None
    mu: Any = None
    young: Any = None
    poisson: Any = None

    def __post_init__(self) -> None:
        rules = {"lam": _lam, "mu": checks.positive, "young": _young, "poisson": _poisson}
        given = [name for name in rules if getattr(self, name) is not None]
        if given not in (["lam", "mu"], ["young", "poisson"]):
            raise InputError(
                f"Isotropic takes lam and mu, or young and poisson, but got {' and '.join(given) or 'none'}"
            )
        for name in given:
            object.__setattr__(self, name, varying(name, getattr(self, name), rules[name]))
        if isinstance(self.lam, float) and isinstance(self.mu, float):
            _check_bulk(np.array([self.lam]), np.array([self.mu]))

    @property
    def constant(self) -> bool:
        """Whether the material is the same everywhere, and not random."""
        return all(isinstance(x, float | None) for x in (self.lam, self.mu, self.young, self.poisson))

    def stiffness(self, points: ArrayLike, plane: str = "strain") -> Array:
        """The matrices (n, s, s) at the points, or (1, s, s) for a constant material.

        The order is (11, 22, 33, 12, 23, 31) or (11, 22, 12), with engineering shears. `plane` says whether
        strain or stress vanishes in the missing directions: a bar has λ + 2μ or Young's modulus.
        """
        at = checks.as_points(points)
        dim = at.shape[1]
        checks.one_of("plane", plane, ("strain", "stress"))
        if not 1 <= dim <= 3:
            raise InputError(f"points must have 1, 2 or 3 coordinates, not {dim}")
        lam, mu = self._lame(np.zeros((1, dim)) if self.constant else at)
        if plane == "stress":
            lam = lam * (2 * mu / (2 * mu + (3 - dim) * lam))
        normal = (np.arange(dim * (dim + 1) // 2) < dim).astype(float)
        return np.multiply.outer(lam, np.outer(normal, normal)) + np.multiply.outer(mu, np.diag(1 + normal))

    def _lame(self, points: Array) -> tuple[Array, Array]:
        if isinstance(self.young, RandomInput):
            raise InputError("young is random, so this material has no one stiffness: use it in Elasticity")
        if self.young is None:
            lam, mu = in_region("lam", self.lam, points), in_region("mu", self.mu, points)
            checks.positive("mu", float(mu.min(initial=1.0)))
            _check_bulk(lam, mu)
            return lam, mu
        young, poisson = in_region("young", self.young, points), in_region("poisson", self.poisson, points)
        checks.positive("young", float(young.min(initial=1.0)))
        for extreme in poisson.min(initial=0.0), poisson.max(initial=0.0):
            _poisson("poisson", float(extreme))
        mu = young / (2 + 2 * poisson)
        return 2 * mu * poisson / (1 - 2 * poisson), mu


def _lam(name: str, value: Any) -> float:
    if isinstance(value, float) and value == np.inf:
        raise InputError(f"{name} must be finite: {_INCOMPRESSIBLE}")
    return checks.number(name, value)


def _young(name: str, value: Any) -> Any:
    return value if isinstance(value, RandomInput) else checks.positive(name, value)


def _poisson(name: str, value: Any) -> float:
    if not -1 < checks.number(name, value) < 0.5:
        reason = f": {_INCOMPRESSIBLE}" if value == 0.5 else ""
        raise InputError(f"{name} must lie strictly between -1 and 0.5, not {value!r}{reason}")
    return float(value)


def _check_bulk(lam: Array, mu: Array) -> None:
    bulk = lam + 2 * mu / 3
    if np.any(bulk <= 0):
        raise InputError(f"the bulk modulus lam + 2·mu/3 must be positive, not {bulk.min():.6g}: raise lam")
