"""Plane strain with random boundary displacements (Sabelfeld 2007; Shalimova and Sabelfeld 2008)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.boundary_solution import BoundaryProblem, Derived
from sgfem.analytic.boundary_data.disc_transfer import DiscTransfer
from sgfem.analytic.boundary_data.flat_transfer import HalfPlaneTransfer
from sgfem.analytic.boundary_data.kernel_transform import NUMERICALLY
from sgfem.analytic.boundary_data.stationary_data import Datum
from sgfem.analytic.boundary_data.terms import Terms, TransferTerm, mapped
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.errors import InputError
from sgfem.fields.inputs import Polar

_STRAIN = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]])  # from (u_1,1  u_1,2  u_2,1  u_2,2)
_UNSEEN = 1e-10  # a share of the data that quadrature cannot tell from 0
_NORMAL = np.array([[1], [1], [0]])

# The circular components v_x + i·v_y and v_x − i·v_y of a vector, and the vectors that have only one.
_PLUS, _MINUS = np.array([[1, 1j]]), np.array([[1, -1j]])
_FROM_PLUS, _FROM_MINUS = _MINUS.T / 2, _PLUS.T / 2


class _PlaneStrain(BoundaryProblem):
    """A displacement in plane strain. It depends on the material only through β."""

    lam: float
    mu: float

    def __post_init__(self) -> None:
        infinite = isinstance(self.lam, float) and self.lam == np.inf
        object.__setattr__(self, "lam", np.inf if infinite else checks.number("lam", self.lam))
        object.__setattr__(self, "mu", checks.positive("mu", self.mu))
        if self.lam <= -self.mu:
            found = f"{self.lam} with mu = {self.mu}"
            raise InputError(f"lam must be above −mu for a stable material, but is {found}")
        super().__post_init__()

    @property
    def _beta(self) -> float:
        """β = (lam + mu)/(lam + 3·mu), in a form that holds for lam = inf too."""
        return 1 - 2 * self.mu / (self.lam + 3 * self.mu)

    @property
    def _bulk(self) -> float:
        """The product lam·(1 − β). As div u has the factor 1 − β, lam·div u stays finite as lam grows."""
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
        """Return the strain (ε₁₁, ε₂₂, 2ε₁₂), as a solution with values of the shape (3,)."""
        return Derived(self, "strain")

    def stress(self) -> Derived:
        """Return the stress (σ₁₁, σ₂₂, σ₁₂), as a solution with values of the shape (3,).

        For lam = inf it is the limit. On the disc that exists only if the data keep the area; otherwise
        this raises `InputError`.
        """
        return Derived(self, "stress")

    def strain_energy(self, p: ArrayLike) -> Array:
        """Return the mean energy density ½·E[σ·ε], which includes the energy of the mean strain.

        Parameters
        ----------
        p : (n, 2) array_like

        Returns
        -------
        (n,) array
        """
        return self._expected_product(self.stress(), self.strain(), self._points(p)) / 2


@dataclass(frozen=True, eq=False)
class LameHalfPlane(_PlaneStrain):
    """The plane-strain displacement for y > 0, with u = g at y = 0 (Shalimova and Sabelfeld 2008).

    With β = (lam + mu)/(lam + 3·mu), the data a·e^{iξx} with ξ > 0 continue as
    e^{iξx − ξy}·(I + βξy·[[−1, −i], [−i, 1]])·a. Points are (n, 2), and values are (u_x, u_y).

    Let Q = [[−1, −i], [−i, 1]], Y = y₁ + y₂, τ = x₁ − x₂ and G_n = n!/(π(Y − iτ)^{n+1}).
    White noise of intensity s gives the covariance s·Re[G₀·I + β·(y₁Q + y₂Q*)·G₁ + β²y₁y₂·QQ*·G₂].

    Parameters
    ----------
    lam, mu : float
        Lamé's constants, with mu > 0 and lam > −mu. For `lam=float("inf")` each quantity is its limit.
    data : float, function, WhiteNoise, GaussianField or a pair of those
        The boundary displacement g. A function gives (n, 2) at points (n, 2) of the surface. A scalar input
        acts on each Cartesian component independently; a pair gives each component its own.
        A kernel must be stationary along the boundary, or `Modes`.

    Examples
    --------
    >>> import sgfem as sg
    >>> ground = sg.analytic.LameHalfPlane(lam=float("inf"), mu=1.0, data=sg.WhiteNoise())
    >>> ground.strain_energy([0.0, 1.0]).round(4).tolist()  # 4/π
    [1.2732]
    """

    lam: float
    mu: float
    data: Datum | Sequence[Datum]

    def _build_transfer(self) -> HalfPlaneTransfer:
        if isinstance(self.data, Polar):
            cure = f"give Cartesian ones, or {NUMERICALLY}"
            raise InputError(f"Polar data are not stationary along a line: {cure}")
        coupling = self._beta * np.array([[-1, -1j], [-1j, 1]])
        return HalfPlaneTransfer((TransferTerm(np.eye(2)), TransferTerm(coupling, power=1, rim=1)))

    def _of_gradient(self, matrix: Array, pressure: bool) -> Transfer:
        volume = (TransferTerm(self._bulk * _NORMAL @ np.array([[1j, -1]]), power=1),) if pressure else ()
        return HalfPlaneTransfer(mapped(matrix, self._build_transfer().gradient().terms) + volume)


@dataclass(frozen=True, eq=False)
class LameDisc(_PlaneStrain):
    """The plane-strain displacement in the disc about the origin, with u = g on its rim (Sabelfeld 2007).

    Let w± = u_x ± i·u_y, z = (x + iy)/R and β = (lam + mu)/(lam + 3·mu). The data w+ = e^{inθ} give w+ = z^n
    and, for n ≥ 2, w− = β·n·(1 − |z|²)·z^(n−2). The data w− = e^{inθ} give w− = z^n. Mode k of Cartesian data
    has n = k in both, and mode k of polar data has n = k + 1 and k − 1.
    Points are (n, 2). Values are (u_x, u_y), whatever the frame of the data.

    Parameters
    ----------
    radius : float
        The radius R of the disc.
    lam, mu : float
        Lamé's constants, with mu > 0 and lam > −mu. For `lam=float("inf")` each quantity is its limit.
    data : float, function, WhiteNoise, GaussianField, a pair of those, or Polar
        The boundary displacement g. A function gives (n, 2) at points (n, 2) of the rim. A scalar input
        acts on each Cartesian component independently; a pair gives each component its own.
        `Polar` gives the radial and the tangential component instead.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.LameDisc(radius=1.0, lam=2.0, mu=1.0, data=sg.WhiteNoise())
    >>> u.variance([0.0, 0.0]).round(4).tolist()  # (1 + 4β²)/2π
    [[0.3883, 0.3883]]
    """

    radius: float
    lam: float
    mu: float
    data: Datum | Sequence[Datum] | Polar

    @property
    def _turn(self) -> int:
        """1 for polar data, whose frame turns once with θ, and 0 for Cartesian ones."""
        return int(isinstance(self.data, Polar))

    @property
    def _cartesian(self) -> bool:
        return not self._turn

    def _build_transfer(self) -> DiscTransfer:
        turn, only_minus = self._turn, _FROM_MINUS @ _MINUS
        coupling = TransferTerm(self._beta * _FROM_MINUS @ _PLUS, rim=1, shift=turn - 2)

        def mode(k: int) -> Terms:
            plus = TransferTerm(_FROM_PLUS @ _PLUS, shift=turn)
            minus = TransferTerm(only_minus, shift=-turn) if k >= turn else TransferTerm(only_minus, back=1)
            return plus, minus, coupling.changed(power=1), coupling.changed(turn)

        return DiscTransfer(self.radius, mode)

    def _of_gradient(self, matrix: Array, pressure: bool) -> Transfer:
        gradient, turn = self._build_transfer().gradient(), self._turn
        volume = TransferTerm(_NORMAL @ _PLUS / self.radius, shift=turn - 1)

        def pressures(k: int) -> Terms:
            if not pressure or k + turn < 1:
                return ()
            if k + turn > 1:
                return volume.changed(self._bulk, power=1), volume.changed(self._bulk * turn)
            # Only w+ = z changes the area of the disc, and no β relieves it.
            area = np.array([[2, 0]]) if turn else _PLUS
            if self.lam < np.inf:
                return (TransferTerm(self.lam * _NORMAL @ area / self.radius, shift=turn - 1),)
            self._require_constant_area(area[0], k)
            return ()

        return DiscTransfer(self.radius, lambda k: mapped(matrix, gradient.modes[k]) + pressures(k))

    def _require_constant_area(self, area: Array, k: int) -> None:
        """Refuse data that change the area, where `area` maps the amplitudes of mode k to that change."""
        spectrum = self._data.stationary.spectrum(np.array([float(k)]))[0]
        variance = abs(area @ spectrum @ area.conj())
        rounding = 1e-14 * abs(area) @ abs(spectrum) @ abs(area)
        if variance > rounding or self._changes_the_area():
            raise InputError(
                "with lam = inf the disc has no finite stress or energy: these data change its area, "
                "which takes an infinite pressure. Use a finite lam, or data with no net radial part, "
                "such as Polar((0, g)). The displacement and the strain do have limits"
            )

    def _changes_the_area(self) -> bool:
        """Tell whether the mean or a field that is not stationary does. It shows as div u at the centre."""
        data, gradient, centre = self._data, self._transfer.gradient(), np.zeros((1, 2))
        divergence = self.radius * np.eye(2).ravel()
        size = np.abs(data.stationary.means).max() + (data.function.largest if data.function else 0)
        spread = sum(field.variance * np.sum(loadings**2) for field, loadings in data.varying.values())
        varying = data.varying_covariance(gradient, centre, data, gradient, centre, paired=True)
        covariance = np.zeros((1, 4, 4)) + varying
        mean, variance = divergence @ data.mean(gradient, centre)[0], divergence @ covariance[0] @ divergence
        return bool(abs(mean) > _UNSEEN * size or variance > _UNSEEN * spread)
