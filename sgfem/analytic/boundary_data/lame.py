"""Plane strain with random boundary displacements (Sabelfeld 2007; Shalimova and Sabelfeld 2008).

A scalar input acts on each Cartesian component independently; a tuple gives each component its own.
The displacement depends on the material only through β = (lam + mu)/(lam + 3·mu).
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.boundary import BoundaryProblem, Derived
from sgfem.analytic.boundary_data.disc import DiscTransfer
from sgfem.analytic.boundary_data.flat import HalfPlaneTransfer
from sgfem.analytic.boundary_data.spectra import NUMERICALLY
from sgfem.analytic.boundary_data.transfer import Term, Terms, Transfer, mapped
from sgfem.errors import InputError
from sgfem.fields.inputs import Polar

_STRAIN = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]])  # from (u_1,1  u_1,2  u_2,1  u_2,2)
_NORMAL = np.array([[1], [1], [0]])

# The circular components v_x + i·v_y and v_x − i·v_y of a vector, and the vectors that have only one.
_PLUS, _MINUS = np.array([[1, 1j]]), np.array([[1, -1j]])
_FROM_PLUS, _FROM_MINUS = _MINUS.T / 2, _PLUS.T / 2


class _Elastic(BoundaryProblem):
    lam: float
    mu: float

    def __post_init__(self) -> None:
        infinite = isinstance(self.lam, float) and self.lam == np.inf
        object.__setattr__(self, "lam", np.inf if infinite else checks.number("lam", self.lam))
        object.__setattr__(self, "mu", checks.positive("mu", self.mu))
        if self.lam <= -self.mu:
            raise InputError(
                f"lam must be above −mu for a stable material, but is {self.lam} with mu = {self.mu}"
            )
        super().__post_init__()

    @property
    def _beta(self) -> float:
        return 1 - 2 * self.mu / (self.lam + 3 * self.mu)

    @property
    def _bulk(self) -> float:
        """lam·(1 − β). The divergence has the factor 1 − β, so lam·div u stays finite as lam grows."""
        return 2 * self.mu * (1 if self.lam == np.inf else self.lam / (self.lam + 3 * self.mu))

    @abstractmethod
    def _of_gradient(self, matrix: Array, pressure: bool) -> Transfer:
        """The transfer of matrix·∇u, and with `pressure` plus lam·div u in the normal components."""

    def _derived(self, quantity: str) -> Transfer:
        if checks.one_of("the quantity", quantity, ["gradient", "strain", "stress"]) == "gradient":
            return self._transfer.gradient()
        if quantity == "strain":
            return self._of_gradient(_STRAIN, pressure=False)
        return self._of_gradient(self.mu * np.diag([2, 2, 1]) @ _STRAIN, pressure=True)

    def strain(self) -> Derived:
        """(ε_11, ε_22, 2·ε_12), as a solution."""
        return Derived(self, "strain")

    def stress(self) -> Derived:
        """(σ_11, σ_22, σ_12), as a solution. For lam = inf it is the limit."""
        return Derived(self, "stress")

    def strain_energy(self, p: ArrayLike) -> Array:
        """The mean energy density ½·E[σ·ε] at the points, with that of the mean strain."""
        at, stress, strain = self._points(p), self.stress(), self.strain()
        of_mean = np.sum(stress._mean(at) * strain._mean(at), axis=1)
        return (np.einsum("nii->n", stress._pairs(strain, at, at)) + of_mean) / 2


@dataclass(frozen=True, eq=False)
class LameHalfPlane(_Elastic):
    """The displacement for y > 0, equal to the data at y = 0. T = e^{−ξy}·(I + βξy·[[−1, −i], [−i, 1]])."""

    lam: float
    mu: float
    data: Any

    def __post_init__(self) -> None:
        if isinstance(self.data, Polar):
            raise InputError(
                f"Polar data are not stationary along a line: give Cartesian ones, or {NUMERICALLY}"
            )
        super().__post_init__()

    @cached_property
    def _transfer(self) -> HalfPlaneTransfer:
        coupling = self._beta * np.array([[-1, -1j], [-1j, 1]])
        return HalfPlaneTransfer((Term(np.eye(2)), Term(coupling, power=1, rim=1)))

    def _of_gradient(self, matrix: Array, pressure: bool) -> Transfer:
        volume = (Term(self._bulk * _NORMAL @ np.array([[1j, -1]]), power=1),) if pressure else ()
        return HalfPlaneTransfer(mapped(matrix, self._transfer.gradient().terms) + volume)


@dataclass(frozen=True, eq=False)
class LameDisc(_Elastic):
    """The displacement in the disc about the origin, equal to the data on its boundary; they may be `Polar`.

    With w± = u_x ± i·u_y and z = (x + iy)/radius, the data w+ = e^{inθ} give w+ = z^n and, for n ≥ 2,
    w− = β·n·(1 − |z|²)·z^(n−2). The data w− = e^{inθ} give w− = z^n. Mode k of Cartesian data has n = k
    in both, and mode k of polar data has n = k + 1 and k − 1.
    """

    radius: float
    lam: float
    mu: float
    data: Any

    @property
    def _turn(self) -> int:
        return int(isinstance(self.data, Polar))

    @cached_property
    def _transfer(self) -> DiscTransfer:
        turn, minus = self._turn, _FROM_MINUS @ _MINUS
        coupling = Term(self._beta * _FROM_MINUS @ _PLUS, rim=1, shift=turn - 2)

        def mode(k: int) -> Terms:
            return (
                Term(_FROM_PLUS @ _PLUS, shift=turn),
                Term(minus, shift=-turn) if k >= turn else Term(minus, back=1),
                coupling.changed(power=1),
                coupling.changed(turn),
            )

        return DiscTransfer.of(self.radius, mode)

    def _of_gradient(self, matrix: Array, pressure: bool) -> Transfer:
        gradient, turn = self._transfer.gradient(), self._turn
        volume = Term(_NORMAL @ _PLUS / self.radius, shift=turn - 1)

        def pressures(k: int) -> Terms:
            if k + turn > 1:
                return volume.changed(self._bulk, power=1), volume.changed(self._bulk * turn)
            if k + turn < 1:
                return ()
            # Only w+ = z changes the area of the disc, and no β relieves it.
            area = np.array([[2, 0]]) if turn else _PLUS
            if self.lam < np.inf:
                return (Term(self.lam * _NORMAL @ area / self.radius, shift=turn - 1),)
            self._require_constant_area(area[0], k)
            return ()

        return DiscTransfer.of(
            self.radius, lambda k: mapped(matrix, gradient.modes[k]) + (pressures(k) if pressure else ())
        )

    def _require_constant_area(self, area: Array, k: int) -> None:
        spectrum = self._data.spectrum(np.array([float(k)]))[0]
        variance, rounding = abs(area @ spectrum @ area.conj()), 1e-14 * abs(area) @ abs(spectrum) @ abs(area)
        if variance > rounding or (self._turn and self._data.means[0] != 0):
            raise InputError(
                "with lam = inf the disc has no finite stress or energy: these data change its area, "
                "which takes an infinite pressure. Use a finite lam, or data with no net radial part, "
                "such as Polar((0, g)). The displacement and the strain do have limits"
            )
