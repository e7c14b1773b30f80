"""Harmonic and biharmonic functions with random boundary data (Sabelfeld 2007).

Data are `WhiteNoise`, a stationary `GaussianField`, one channel `field[i]` of those, or a number.
On the disc, z = (x + iy)/radius and the docstrings give the response to the data e^{ikθ}.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgfem.analytic.boundary_data.ball import BallTransfer
from sgfem.analytic.boundary_data.boundary import BoundaryProblem
from sgfem.analytic.boundary_data.disc import DiscTransfer
from sgfem.analytic.boundary_data.flat import HalfPlaneTransfer, HalfSpaceTransfer
from sgfem.analytic.boundary_data.transfer import Term, Transfer

_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class LaplaceDisc(BoundaryProblem):
    """Δu = 0 in the disc about the origin, u = data on its boundary. T_k = z^k."""

    radius: float
    data: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return DiscTransfer.of(self.radius, lambda k: (Term(_ONE),))


@dataclass(frozen=True, eq=False)
class NeumannDisc(BoundaryProblem):
    """Δu = 0 in the disc, with ∂u/∂n = data less their boundary mean; u has zero mean. T_k = radius·z^k/k."""

    radius: float
    data: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return DiscTransfer.of(self.radius, lambda k: (Term(self.radius * _ONE, power=-1),) if k else ())


@dataclass(frozen=True, eq=False)
class BiharmonicDisc(BoundaryProblem):
    """Δ²u = 0 in the disc, with u = value and ∂u/∂n = slope on its boundary.

    T_k = z^k·[1 + k·e/2, −radius·e/2], where e = 1 − |z|².
    """

    radius: float
    value: Any = 0.0
    slope: Any = 0.0

    @property
    def _given(self) -> dict[str, Any]:
        return {"value": self.value, "slope": self.slope}

    @cached_property
    def _transfer(self) -> Transfer:
        value, slope = np.eye(2)[:, None]
        terms = Term(value), Term(value / 2, power=1, rim=1), Term(-self.radius * slope / 2, rim=1)
        return DiscTransfer.of(self.radius, lambda k: terms)


@dataclass(frozen=True, eq=False)
class LaplaceBall(BoundaryProblem):
    """Δu = 0 in the ball about the origin, u = data on its boundary. T_n = (r/radius)^n."""

    radius: float
    data: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return BallTransfer(self.radius)


@dataclass(frozen=True, eq=False)
class LaplaceHalfPlane(BoundaryProblem):
    """Δu = 0 for y > 0, u = data at y = 0. T = e^{−ξy}."""

    data: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return HalfPlaneTransfer((Term(_ONE),))


@dataclass(frozen=True, eq=False)
class LaplaceHalfSpace(BoundaryProblem):
    """Δu = 0 for z > 0, u = data at z = 0. T = e^{−|ξ|z}."""

    data: Any

    @cached_property
    def _transfer(self) -> Transfer:
        return HalfSpaceTransfer()
