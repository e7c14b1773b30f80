"""The solution of a problem with given or random boundary data: a transfer applied to those data."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.given_data import GivenData
from sgfem.analytic.boundary_data.kernel_transform import NUMERICALLY
from sgfem.analytic.boundary_data.spectral_tensor import spectral_tensor
from sgfem.analytic.boundary_data.stationary_data import matrix_root
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.analytic.boundary_data.wave_sampler import WaveSampler
from sgfem.errors import InputError
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.inputs import generator
from sgfem.solutions.base import Solution


class BoundarySolution(Solution):
    """A Gaussian field that depends linearly on boundary data.

    A subclass gives `_define` the transfer and the data, from which all statistics follow.
    """

    _transfer: Transfer
    _data: GivenData

    def _define(self, transfer: Transfer, data: GivenData) -> None:
        """Finish the frozen dataclass. Whatever has no closed form has been refused by then."""
        info = {"method": "analytic", "unknowns": 0, "seconds": 0.0}
        vars(self).update(_transfer=transfer, _data=data, info=info, outputs={})

    @property
    def space_dim(self) -> int:
        """The number of coordinates of a point."""
        return self._transfer.dim

    def _points(self, p: ArrayLike) -> Array:
        points = super()._points(p)
        self._transfer.depth(points)  # it refuses points outside the domain
        return points

    def _mean(self, p: Array) -> Array:
        return self._data.mean(self._transfer, p)

    def _stationary_pairs(self, other: "BoundarySolution", p: Array, q: Array) -> Array:
        """Return the part of E[u(p_i)·v(q_i)ᵀ] that is due to stationary data, as (pairs, c, c′)."""
        return self._transfer.covariance(self._data.stationary, other._transfer, other._data.stationary, p, q)

    def _at_one_point(self, other: "BoundarySolution", p: Array) -> Array:
        """Return E[u(p_i)·v(p_i)ᵀ], as (points, c, c′)."""
        rest = self._data.varying_covariance(self._transfer, p, other._data, other._transfer, p, paired=True)
        return self._stationary_pairs(other, p, p) + rest

    def _variance(self, p: Array) -> Array:
        return np.einsum("nii->ni", self._at_one_point(self, p)).clip(0)

    def _cross(self, other: "BoundarySolution", p: Array, q: Array) -> Array:
        """Return E[u(p_i)·v(q_j)ᵀ] for all i and j, as (n, m, c, c′)."""
        shape = (len(p), len(q), self._transfer.size, other._transfer.size)
        size = 8 * len(p) * len(q) * ((4 if self._data.varying else 2) * shape[2] * shape[3] + 8)
        what = f"the covariance of {len(p)} by {len(q)} points"
        checks.require_memory(size, what, "Ask for fewer at once.")
        if other is not self or p is not q:
            i, j = np.indices(shape[:2]).reshape(2, -1)
            result = self._stationary_pairs(other, p[i], q[j]).reshape(shape)
        else:
            i, j = np.triu_indices(len(p))  # the matrix is symmetric
            result = np.empty(shape)
            result[i, j] = values = self._stationary_pairs(self, p[i], p[j])
            result[j, i] = values.swapaxes(1, 2)
        result += self._data.varying_covariance(
            self._transfer, p, other._data, other._transfer, q, paired=False
        )
        return result

    def _covariance(self, p: Array, q: Array) -> Array:
        return self._cross(self, p, q)

    def _cross_covariance(self, other: Solution, p: Array, q: Array) -> Array:
        if not isinstance(other, BoundarySolution):
            raise InputError(
                f"a cross-covariance needs another closed form for boundary data, not {other!r:.80}"
            )
        if len({(t.on, t.dim, t.radius) for t in (self._transfer, other._transfer)}) > 1:
            raise InputError(
                "a cross-covariance needs two solutions on one domain, of the same shape and radius"
            )
        return self._cross(other, p, q)

    @property
    def _cartesian(self) -> bool:
        """Whether the data are a vector on the circle, in Cartesian components."""
        return False

    def spectral_tensor(self, k: ArrayLike, first: float, second: float | None = None) -> Array:
        """Return the spectrum along the boundary of the covariance between two heights, or two radii.

        It is T(first)·S·T(second)*, a plain transform like the spectrum S of the data: in the half-plane
        ∫ cov·e^{−ikτ} dτ over the lag τ = x₁ − x₂, and on the disc ∫ cov·e^{−ikψ} dψ over ψ = θ₁ − θ₂. In the
        ball it is 2π·∫ cov·P_k(cos γ)·sin γ dγ. On the disc, vectors and tensors have polar components here,
        since only those are stationary. The covariance of the data must be stationary.

        Parameters
        ----------
        k : (n,) array_like
            The wavenumbers, of either sign. On the disc they are whole, and in the ball they are degrees.
            The half-space takes wave vectors (n, dim − 1).
        first, second : float
            The heights, or the radii. By default `second` is `first`.

        Returns
        -------
        (n, *value_shape, *value_shape) complex array

        Examples
        --------
        >>> import sgfem as sg
        >>> u = sg.analytic.LaplaceDisc(1.0, sg.WhiteNoise())
        >>> u.spectral_tensor([0, 1, 2], 0.5, 0.8).real.round(4).tolist()
        [1.0, 0.4, 0.16]
        """
        data = self._data.require_stationary("a spectral tensor", "ask for the covariance instead")
        levels = [
            checks.non_negative("a height or radius", x) for x in (first, first if second is None else second)
        ]
        tensor = spectral_tensor(self._transfer, data, k, np.array(levels), self._cartesian)
        return tensor.reshape(len(tensor), *self.value_shape, *self.value_shape)

    def _period(self, period: float | None, what: str) -> float:
        """Check the `period` that `what` needs on a flat boundary. A round one has the period 2π."""
        if self._transfer.bounded:
            if period is not None:
                raise InputError("only a flat boundary has a `period`: leave it out")
            return 2 * np.pi
        if period is None:
            raise InputError(
                f"a flat boundary has a continuous spectrum, so {what} needs the data made periodic: "
                "give `period`, a length well above the distances of interest"
            )
        return checks.positive("period", period)

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        sampler = WaveSampler(self._transfer, self._data.stationary, p)
        if not self._data.varying and sampler.series_is_quicker():
            return self._mean(p) + sampler.series(n, rng, None, 2 * np.pi)
        size = len(p) * self._transfer.size
        factor = matrix_root(self._covariance(p, p).swapaxes(1, 2).reshape(size, size))
        return self._mean(p) + (rng.standard_normal((n, size)) @ factor.T).reshape(n, len(p), -1)

    def sample(
        self,
        p: ArrayLike,
        n: int = 1,
        seed: int | None = None,
        *,
        method: str = "exact",
        terms: int | None = None,
        period: float | None = None,
    ) -> Array:
        """Draw realisations at points.

        Parameters
        ----------
        p : (points, dim) array_like
        n : int
            The number of realisations.
        seed : int, optional
            The same seed gives the same realisations. Without one they differ in each call.
        method : {"exact", "series", "randomised"}
            "exact" factors the covariance matrix of the points, which suits up to about a thousand of them;
            on the disc and in the ball it sums the converged series instead where that is quicker.
            "series" sums the waves of the first `terms` wavenumbers. For given `terms` and `seed`, it is
            one realisation at all points and in the derivatives.
            "randomised" sums `terms` waves, drawn anew for each realisation. Its covariance is exact, and it
            becomes Gaussian as `terms` grows. These two need data with a stationary covariance.
        terms : int, optional
            By default "series" leaves out about 1e-10 of the variance, and "randomised" takes 256 waves.
        period : float, optional
            The period of the data along each axis, which "series" needs on a flat boundary.

        Returns
        -------
        (n, points, *value_shape) array
        """
        at, n, rng = self._points(p), checks.count("n", n), generator(seed)
        checks.one_of("method", method, ["exact", "series", "randomised"])
        terms = None if terms is None else checks.count("terms", terms)
        if (period is not None and method != "series") or (terms is not None and method == "exact"):
            raise InputError(
                f"method={method!r} does not use these options: `period` is for 'series', "
                "and `terms` for 'series' or 'randomised'"
            )
        checks.require_memory(24 * n * len(at) * self._transfer.size, f"{n} samples", "Draw fewer at once.")
        if not len(at):
            return np.zeros((n, 0, *self.value_shape))
        if method == "exact":
            return self._shaped(self._sample(at, n, rng))
        data = self._data.require_stationary(f"method={method!r}", "use method='exact'")
        sampler = WaveSampler(self._transfer, data, at)
        if method == "series":
            values = sampler.series(n, rng, terms, self._period(period, "the series"))
        else:
            values = sampler.randomised(n, rng, terms or 256)
        return self._shaped(self._mean(at) + values)


class BoundaryProblem(BoundarySolution):
    """The unknown of a problem with random boundary data. Each is a frozen dataclass of its arguments."""

    def __post_init__(self) -> None:
        if hasattr(self, "radius"):
            object.__setattr__(self, "radius", checks.positive("radius", self.radius))
        transfer = self._build_transfer()
        self._define(transfer, GivenData(self._given, transfer))

    @abstractmethod
    def _build_transfer(self) -> Transfer:
        """Return the response of the unknown to one wave of the data."""

    @property
    def _given(self) -> dict[str, object]:
        """The boundary data by name."""
        return {"data": self.data}  # type: ignore[attr-defined]

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape of the value at a point: () for a scalar and (2,) for a displacement."""
        return () if self._transfer.size == 1 else (self._transfer.size,)

    def _derived(self, quantity: str) -> Transfer:
        """Return the transfer of a quantity that `Derived` stands for."""
        checks.one_of("the quantity", quantity, ["gradient"])
        return self._transfer.gradient()

    @staticmethod
    def _expected_product(first: "Derived", second: "Derived", p: Array) -> Array:
        """Return E[first·second] at each point, summed over the components and with the means included."""
        centred = np.einsum("nii->n", first._at_one_point(second, p))
        return np.asarray(centred + np.sum(first._mean(p) * second._mean(p), axis=1))

    def gradient(self) -> "Derived":
        """Return the gradient, as a solution whose values have a further, last axis for the direction."""
        return Derived(self, "gradient")

    def karhunen_loeve(
        self, modes: int, *, measure: str = "volume", period: float | None = None
    ) -> Eigenpairs:
        """Return the leading eigenpairs of the covariance: u = mean + Σ_j √λ_j·e_j·y_j, with normal y_j.

        The covariance of the data must be stationary.

        For data with the spectrum S, the eigenvalues in area or volume are S_k·R²/(2k + 2) on the Dirichlet
        disc, S_k·R⁴/(k²(2k + 2)) on the Neumann disc, S_n·R³/(2n + 3) in the ball, and S(ξ)/(2|ξ|) over a
        flat boundary. White Dirichlet data have an infinite total variance, so `captured` refuses them.

        Parameters
        ----------
        modes : int
            The number of eigenpairs.
        measure : {"volume", "area", "radial"}
            The measure in which the e_j are orthonormal. "volume" and "area" are the same. "radial" is that
            of Sabelfeld (2007): dρ·dθ on the disc and dρ·dΩ in the ball, for ρ = r/radius.
        period : float, optional
            A flat boundary needs it. The data get this period along each axis, the measure is that of one
            period, and the mean over a period, which never decays, is left out.

        Returns
        -------
        Eigenpairs
            With `eigenvalues` in falling order, `eigenfunctions(points)` and `captured`. The last raises
            `InputError` if the integral of the variance is infinite, as under white Dirichlet data.

        Examples
        --------
        >>> import sgfem as sg
        >>> sg.analytic.LaplaceDisc(1.0, sg.WhiteNoise()).karhunen_loeve(3).eigenvalues.round(4).tolist()
        [0.5, 0.25, 0.25]
        """
        radial = checks.one_of("measure", measure, ["volume", "area", "radial"]) == "radial"
        if radial and not self._transfer.bounded:
            raise InputError("only the disc and the ball have a radial measure: leave `measure` out")
        modes, length = checks.count("modes", modes), self._period(period, "an expansion")
        data = self._data.require_stationary("an expansion", NUMERICALLY)
        values, functions = self._transfer.eigenpairs(data, modes, radial, length)

        def total() -> float:
            variance = self._transfer.total_variance(data, radial, length)
            if variance == np.inf:
                raise InputError(
                    "under white noise the variance grows so fast towards the boundary that its integral is "
                    "infinite, and no modes capture a share of it: compare the eigenvalues, or use a kernel"
                )
            return variance

        return Eigenpairs(values, self.space_dim, lambda p: self._shaped(functions(p)), total)


@dataclass(frozen=True, eq=False)
class Derived(BoundarySolution):
    """The gradient, strain or stress of a closed form, which is a solution again.

    Attributes
    ----------
    solution : BoundaryProblem
        The closed form whose `gradient()`, `strain()` or `stress()` this is.
    quantity : {"gradient", "strain", "stress"}
    """

    solution: BoundaryProblem
    quantity: str

    def __post_init__(self) -> None:
        self._define(self.solution._derived(self.quantity), self.solution._data)

    @property
    def _cartesian(self) -> bool:
        return self.solution._cartesian

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The solution's shape and an axis for the direction, or (3,) for a strain or a stress."""
        return (*self.solution.value_shape, self.space_dim) if self.quantity == "gradient" else (3,)
