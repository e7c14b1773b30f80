"""The solution of a problem with random boundary data: a transfer matrix applied to the data's spectrum."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data import samplers
from sgfem.analytic.boundary_data.data import Data
from sgfem.analytic.boundary_data.leading_modes import Eigenpairs
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.inputs import generator
from sgfem.solutions.base import Solution


class Response(Solution):
    """A Gaussian field that depends linearly on stationary boundary data."""

    @property
    @abstractmethod
    def _transfer(self) -> Transfer: ...

    @property
    @abstractmethod
    def _data(self) -> Data: ...

    @cached_property
    def info(self) -> dict[str, Any]:  # type: ignore[override]
        return {"method": "analytic", "unknowns": 0, "seconds": 0.0}

    @cached_property
    def outputs(self) -> dict[str, Any]:  # type: ignore[override]
        return {}

    @property
    def space_dim(self) -> int:
        return self._transfer.dim

    def _points(self, p: ArrayLike) -> Array:
        points = super()._points(p)
        self._transfer.depth(points)
        return points

    def _mean(self, p: Array) -> Array:
        return self._transfer.constant(p) @ self._data.means

    def _pairs(self, other: "Response", p: Array, q: Array) -> Array:
        """E[u(p_i)·v(q_i)ᵀ], as (pairs, c, c′)."""
        result = np.empty((len(p), self._transfer.size, other._transfer.size))
        if not len(p):
            return result
        for part in chunks(len(p), 1, 2**15):
            result[part] = self._transfer.covariance(
                self._data, other._transfer, other._data, p[part], q[part]
            )
        return result

    def _variance(self, p: Array) -> Array:
        return np.einsum("nii->ni", self._pairs(self, p, p)).clip(0)

    def _cross(self, other: "Response", p: Array, q: Array) -> Array:
        shape = (len(p), len(q), self._transfer.size, other._transfer.size)
        size = 8 * shape[0] * shape[1] * (2 * shape[2] * shape[3] + 8)
        checks.require_memory(
            size, f"the covariance of {len(p)} by {len(q)} points", "Ask for fewer at once."
        )
        if other is not self or p is not q:
            i, j = np.indices(shape[:2]).reshape(2, -1)
            return self._pairs(other, p[i], q[j]).reshape(shape)
        result, (i, j) = np.empty(shape), np.triu_indices(len(p))
        result[i, j] = values = self._pairs(self, p[i], p[j])
        result[j, i] = values.swapaxes(1, 2)
        return result

    def _covariance(self, p: Array, q: Array) -> Array:
        return self._cross(self, p, q)

    def cross_covariance(self, other: Solution, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The centred E[u(p)·v(q)ᵀ] with another closed form v on this domain, as (n, m, *u's, *v's shape).

        An input object that both use is one field; all others are independent.
        """
        if not isinstance(other, Response):
            raise InputError(
                f"a cross-covariance needs another closed form for boundary data, not {other!r:.80}"
            )
        if (self._transfer.on, self._transfer.radius) != (other._transfer.on, other._transfer.radius):
            raise InputError(
                "a cross-covariance needs two solutions on one domain, of the same shape and radius"
            )
        first = self._points(p)
        values = self._cross(other, first, first if q is None else self._points(q))
        return values.reshape(*values.shape[:2], *self.value_shape, *other.value_shape)

    def _period(self, period: float | None, what: str) -> float:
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
        if samplers.series_is_quicker(self._transfer, self._data, p):
            return self._mean(p) + samplers.series(self._transfer, self._data, p, n, rng, None, 2 * np.pi)
        return self._mean(p) + samplers.exact(self._covariance(p, p), n, rng)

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
        """n realisations at the points, as (n, points, ...).

        "exact" factors the covariance matrix of the points, which suits up to about a thousand of them;
        on the disc and in the ball it sums the converged series instead where that is quicker.
        "series" sums the first `terms` wavenumbers, by default until it has converged; a flat boundary needs
        a `period`. For given `terms` and `seed`, it is one realisation at all points and in its derivatives.
        "randomised" sums `terms` waves (256 by default), drawn anew for each realisation. Its covariance is
        exact, and it becomes Gaussian as `terms` grows.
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
        if method == "series":
            length = self._period(period, "the series")
            values = samplers.series(self._transfer, self._data, at, n, rng, terms, length)
        else:
            values = samplers.randomised(self._transfer, self._data, at, n, rng, terms or 256)
        return self._shaped(self._mean(at) + values)


class BoundaryProblem(Response):
    """The unknown of one of the problems. Each is a frozen dataclass of its arguments."""

    def __post_init__(self) -> None:
        if hasattr(self, "radius"):
            object.__setattr__(self, "radius", checks.positive("radius", self.radius))
        self._data  # noqa: B018  (data without a closed form are refused at once)

    @property
    def _given(self) -> dict[str, Any]:
        """The boundary data by name."""
        return {"data": self.data}  # type: ignore[attr-defined]

    @cached_property
    def _data(self) -> Data:
        return Data.of(self._given, self._transfer.size, self._transfer.on, self._transfer.radius)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return () if self._transfer.size == 1 else (self._transfer.size,)

    def _derived(self, quantity: str) -> Transfer:
        checks.one_of("the quantity", quantity, ["gradient"])
        return self._transfer.gradient()

    def gradient(self) -> "Derived":
        return Derived(self, "gradient")

    def karhunen_loeve(
        self, modes: int, *, measure: str = "volume", period: float | None = None
    ) -> Eigenpairs:
        """The leading eigenpairs of the covariance, with `eigenvalues`, `eigenfunctions(p)` and `captured`.

        `measure` is "volume" or "area", which are the same, or Sabelfeld's "radial": dρ·dθ on the disc and
        dρ·dΩ in the ball. On a flat boundary the data are given a `period` along each axis, the measure is
        that of one period, and the mean over a period, which never decays, is left out.
        """
        radial = checks.one_of("measure", measure, ["volume", "area", "radial"]) == "radial"
        if radial and not self._transfer.bounded:
            raise InputError("only the disc and the ball have a radial measure: leave `measure` out")
        modes, length = checks.count("modes", modes), self._period(period, "an expansion")
        return self._transfer.eigenpairs(self._data, modes, radial, length)


@dataclass(frozen=True, eq=False)
class Derived(Response):
    """The "gradient", "strain" or "stress" of a closed form."""

    solution: BoundaryProblem
    quantity: str

    def __post_init__(self) -> None:
        self._transfer  # noqa: B018  (a quantity that does not exist is refused at once)

    @cached_property
    def _transfer(self) -> Transfer:
        return self.solution._derived(self.quantity)

    @property
    def _data(self) -> Data:
        return self.solution._data

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (*self.solution.value_shape, self.space_dim) if self.quantity == "gradient" else (3,)
