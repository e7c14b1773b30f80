"""Harmonic and biharmonic functions with given or random boundary data (Sabelfeld 2007)."""

from dataclasses import dataclass, field

import numpy as np

from sgfem import checks
from sgfem.analytic.boundary_data.ball_transfer import BallTransfer
from sgfem.analytic.boundary_data.boundary_solution import BoundaryProblem
from sgfem.analytic.boundary_data.disc_transfer import DiscTransfer
from sgfem.analytic.boundary_data.flat_transfer import HalfPlaneTransfer, HalfSpaceTransfer
from sgfem.analytic.boundary_data.hyperplane import MOST_DIM
from sgfem.analytic.boundary_data.stationary_data import Datum
from sgfem.analytic.boundary_data.terms import TransferTerm
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.errors import InputError

_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class LaplaceDisc(BoundaryProblem):
    """The solution of Δu = 0 in the disc about the origin, with u = g on its boundary (Sabelfeld 2007).

    The data e^{ikθ} continue as z^k, where z = (x + iy)/R. White noise of intensity s per unit arc length
    gives the covariance s/(2πR)·Re[(1 + w)/(1 − w)], with w = z₁·conj(z₂).
    Points are (n, 2), and values are scalars.

    Parameters
    ----------
    radius : float
        The radius R of the disc.
    data : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        The boundary values g. A mean, an intensity and a covariance may vary along the boundary.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.LaplaceDisc(radius=1.0, data=sg.WhiteNoise())
    >>> u.variance([[0.0, 0.0], [0.5, 0.0]]).round(4).tolist()
    [0.1592, 0.2653]
    """

    radius: float
    data: Datum

    def _build_transfer(self) -> Transfer:
        return DiscTransfer(self.radius, lambda k: (TransferTerm(_ONE),))


@dataclass(frozen=True, eq=False)
class NeumannDisc(BoundaryProblem):
    """The solution of Δu = 0 in the disc about the origin, with ∂u/∂n = g − ḡ (Sabelfeld 2007).

    The normal points outward, ḡ is the average of g over the boundary, and u has the average 0.
    The data e^{ikθ} continue as R·z^k/k, where z = (x + iy)/R. White noise of intensity s per unit arc length
    gives the covariance (sR/π)·Re Li₂(z₁·conj(z₂)). Points are (n, 2), and values are scalars.

    Parameters
    ----------
    radius : float
        The radius R of the disc.
    data : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        The normal derivative g. A mean, an intensity and a covariance may vary along the boundary.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.NeumannDisc(radius=1.0, data=sg.WhiteNoise())
    >>> u.variance([0.5, 0.0]).round(4).tolist()
    [0.0852]
    """

    radius: float
    data: Datum

    def _build_transfer(self) -> Transfer:
        term = TransferTerm(self.radius * _ONE, power=-1)
        return DiscTransfer(self.radius, lambda k: (term,) if k else ())


@dataclass(frozen=True, eq=False)
class BiharmonicDisc(BoundaryProblem):
    """The solution of Δ²u = 0 in the disc about the origin, given u and ∂u/∂n on its rim (Sabelfeld 2007).

    With z = (x + iy)/R and e = 1 − |z|², the value e^{ikθ} continues as z^k·(1 + k·e/2), and the slope
    e^{ikθ} as −z^k·R·e/2. Points are (n, 2), and values are scalars.

    Parameters
    ----------
    radius : float
        The radius R of the disc.
    value, slope : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        u and its outward derivative. A mean, an intensity and a covariance may vary along the boundary.
        One object in both places is one field, and two objects are independent.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.BiharmonicDisc(radius=1.0, slope=sg.WhiteNoise())
    >>> u.variance([0.0, 0.0]).round(4).tolist()  # 1/8π
    [0.0398]
    """

    radius: float
    value: Datum = 0.0
    slope: Datum = 0.0

    @property
    def _given(self) -> dict[str, object]:
        return {"value": self.value, "slope": self.slope}

    def _build_transfer(self) -> Transfer:
        value, slope = np.eye(2)[:, None]
        of_value = TransferTerm(value), TransferTerm(value / 2, power=1, rim=1)
        of_slope = TransferTerm(-self.radius * slope / 2, rim=1)
        return DiscTransfer(self.radius, lambda k: (*of_value, of_slope))


@dataclass(frozen=True, eq=False)
class LaplaceBall(BoundaryProblem):
    """The solution of Δu = 0 in the ball about the origin, with u = g on its boundary (Sabelfeld 2007).

    A spherical harmonic of degree n continues as ρ^n, where ρ = r/R. White noise of intensity s per unit area
    gives the covariance s/(4πR²)·(1 − x²)/(1 − 2x·cos γ + x²)^{3/2}, for x = ρ₁ρ₂ and the angle γ between
    the points. Points are (n, 3), and values are scalars.

    Parameters
    ----------
    radius : float
        The radius R of the ball.
    data : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        The boundary values g. A mean, an intensity and a covariance may vary along the boundary.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.LaplaceBall(radius=1.0, data=sg.WhiteNoise())
    >>> u.variance([0.0, 0.0, 0.0]).round(4).tolist()  # 1/4π
    [0.0796]
    """

    radius: float
    data: Datum

    def _build_transfer(self) -> Transfer:
        return BallTransfer(self.radius)


@dataclass(frozen=True, eq=False)
class LaplaceHalfPlane(BoundaryProblem):
    """The solution of Δu = 0 for y > 0, with u = g at y = 0 (Sabelfeld 2007).

    The data e^{iξx} continue as e^{iξx − |ξ|y}. White noise of intensity s gives the covariance
    s·Y/(π(Y² + τ²)), with Y = y₁ + y₂ and τ = x₁ − x₂. Points are (n, 2), and values are scalars.

    Parameters
    ----------
    data : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        The boundary values g. A kernel must be stationary along the boundary, or `Modes`.

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.LaplaceHalfPlane(sg.GaussianField(sg.Cauchy(1.0, 1.0)))
    >>> u.variance([[0.0, 0.0], [0.0, 0.5]]).round(4).tolist()
    [1.0, 0.5]
    """

    data: Datum

    def _build_transfer(self) -> Transfer:
        return HalfPlaneTransfer((TransferTerm(_ONE),))


@dataclass(frozen=True, eq=False)
class LaplaceHalfSpace(BoundaryProblem):
    """The solution of Δu = 0 for z > 0, with u = g at z = 0 (Sabelfeld 2007).

    The data e^{iξ·x} continue as e^{iξ·x − |ξ|z}. White noise of intensity s gives the covariance
    s·Γ(d/2)·Y/(π·(Y² + h²))^{d/2} in d dimensions, for Y = z₁ + z₂ and the horizontal distance h.
    Points are (n, dim), with the height z last, and values are scalars.

    Parameters
    ----------
    data : float, function, WhiteNoise, GaussianField or one channel `field[i]` of those
        The boundary values g. A kernel must be stationary along the boundary, or `Modes`.
        In 3D it may be anisotropic if its contours are similar ellipses, or if it is `SincSquared`.
    dim : int
        The dimension of space, from 2 to 20 (his Theorem 5).

    Examples
    --------
    >>> import sgfem as sg
    >>> u = sg.analytic.LaplaceHalfSpace(sg.WhiteNoise())
    >>> u.variance([0.0, 0.0, 0.5]).round(4).tolist()  # 1/2π
    [0.1592]
    """

    data: Datum
    dim: int = field(default=3, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checks.count("dim", self.dim, least=2))
        if self.dim > MOST_DIM:
            raise InputError(
                f"dim must be at most {MOST_DIM}, not {self.dim}: beyond it the integrals overflow"
            )
        super().__post_init__()

    def _build_transfer(self) -> Transfer:
        return HalfPlaneTransfer((TransferTerm(_ONE),)) if self.dim == 2 else HalfSpaceTransfer(self.dim)
