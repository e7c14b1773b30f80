"""Coefficients as users give them, read into a mean at the quadrature points and a random field."""

from dataclasses import dataclass

import numpy as np
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.regions import pointwise
from sgfem.fields.inputs import RandomInput
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.random_field import RandomField


@dataclass(frozen=True, eq=False)
class Zone:
    """The patches of a term on which its coefficient is one random field, or is deterministic."""

    patches: Array  # positions in the term's rule
    mean: Array  # (points,), or (points or 1, s, s)
    field: RandomField | None

    def roots(self, q: int) -> Array:
        """The upper triangular L with LᵀL = mean, as (patches, q, s, s); for a scalar, s is 1."""
        roots = np.sqrt(self.mean)[:, None, None] if self.mean.ndim == 1 else np.linalg.cholesky(self.mean).mT
        shape = roots.shape[1:]
        return np.broadcast_to(roots, (len(self.patches) * q, *shape)).reshape(-1, q, *shape)


def is_matrix(name: str, value: object, points: Array) -> bool:
    """Whether a coefficient has matrices as its values."""
    if isinstance(value, RandomInput):
        return value.matrix_valued
    if callable(value):
        return checks.finite(name, checks.called(name, value, points)).shape[1:] not in ((), (1,))
    return checks.finite(name, value).ndim > 1


def _random_mean(
    mesh: Mesh, name: str, field: RandomInput, cells: Array, points: Array, plane: str
) -> tuple[Array, RandomField]:
    mean = pointwise(mesh, name, field, cells, points, lambda part, x: part.coefficient_mean(name, x, plane))
    assert isinstance(field, RandomField)  # a noise has refused to be a coefficient
    return mean, field


def scalar_mean(
    mesh: Mesh, name: str, value: object, cells: Array, points: Array, may_vanish: bool = False
) -> tuple[Array, RandomField | None]:
    """The mean (points,) of a positive scalar coefficient, and its random field if it has one."""
    if isinstance(value, RandomInput):
        if value.matrix_valued:
            raise InputError(f"{name} is a scalar, so it cannot be a {type(value).__name__}")
        return _random_mean(mesh, name, value, cells, points, "strain")
    mean = checks.values_at(name, value, points)
    if mean.min() < 0 or (mean.min() == 0 and not may_vanish):
        where = f" at {points[mean.argmin()].tolist()}" if callable(value) else ""
        raise InputError(f"{name} must be positive, but is {mean.min():g}{where}")
    return mean, None


def matrix_mean(
    mesh: Mesh, name: str, value: object, size: int, cells: Array, points: Array, plane: str = "strain"
) -> tuple[Array, RandomField | None]:
    """The mean (points or 1, size, size) of a coefficient that is a matrix, and its random field."""
    field = None
    if isinstance(value, RandomInput):
        mean, field = _random_mean(mesh, name, value, cells, points, plane)
    elif isinstance(value, Isotropic):
        mean = value.stiffness(points, plane)
    else:
        mean = checks.finite(name, checks.called(name, value, points) if callable(value) else value)
    if mean.shape not in ((size, size), (1, size, size), (len(points), size, size)):
        raise InputError(
            f"{name} must be a {size}×{size} matrix in {points.shape[1]}D, but has the shape {mean.shape}"
        )
    return checks.positive_definite(name, mean.reshape(-1, size, size)), field
