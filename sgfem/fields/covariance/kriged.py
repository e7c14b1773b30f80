"""The mean and covariance of a field given measurements of it, as a kernel."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import reciprocal
from sgfem.fields.covariance.kernels import ROUNDING, Kernel
from sgfem.fields.covariance.kriging import REDUNDANT, Kriging, same_points

_SCREENING_ERROR = 2e-4  # of a variance, where many points meet many measurements
_MANY_POINTS = 512  # for which a result is worth remembering


@dataclass(frozen=True, eq=False, repr=False)
class Kriged(Kernel):
    """W = trend + Σ_j β_j·drifts[j] + a centred field of the `prior` kernel, given measurements of W.

    They are the `values` (m,) at `points` (m, dim), whose errors have the variances `noise` (m,). Nothing is
    known of the β_j beforehand. No drift gives simple kriging, and the drift 1 gives ordinary kriging.
    The covariance is C(p, q) − a(p)·a(q) + u(p)·u(q), with the a of `Kriging` and the `drift_modes` u.
    """

    prior: Kernel
    points: Array
    values: Array
    noise: Array
    trend: Function | float = 0.0
    drifts: tuple[Function | float, ...] = ()

    def __repr__(self) -> str:
        return f"<{self.prior} given {self.measurements} measurements>"

    def __getstate__(self) -> dict[str, object]:
        """Leave out the factors, which are far larger than the measurements."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def fixed_dim(self) -> int:
        return self.points.shape[1]

    @property
    def unconditioned(self) -> Kernel:
        return self.prior

    @property
    def measurements(self) -> int:
        return len(self.points)

    @cached_property
    def kriging(self) -> Kriging:
        """The simple kriging of the values less the trend, and of each drift."""
        residuals = self.values - checks.values_at("the trend", self.trend, self.points)
        return Kriging(self.prior, self.points, self.noise, np.c_[residuals, self._drifts_at(self.points)])

    def pinned(self, points: Array) -> Array:
        """Return for each point the number of an exact measurement there, or −1."""
        if points.shape[1] != self.fixed_dim:
            raise InputError(
                f"the measurements have {self.fixed_dim} coordinates, but the points have {points.shape[1]}: "
                "give the measurements as (m, dim) for the dimension of the mesh"
            )
        exact = np.flatnonzero(self.noise == 0)
        return np.append(exact, -1)[same_points(points, self.points[exact])]

    def mean(self, points: Array) -> Array:
        return self._moments(points)[:, 0].copy()

    def diagonal(self, points: Array) -> Array:
        return self._moments(points)[:, 1].copy()

    def matrix(self, p: Array, q: Array) -> Array:
        if len(q) > len(p):
            return self.matrix(q, p).T
        free = np.outer(self.pinned(p) < 0, self.pinned(q) < 0)
        values = self.prior.matrix(p, q) + self.drift_modes(p) @ self.drift_modes(q).T
        if np.array_equal(p, q):
            a = self.kriging.explained(p)
            values -= a @ a.T
        else:
            weights = self._weights(q)
            for part in chunks(len(p), self.measurements, 2**20):
                values[part] -= self.prior.matrix(p[part], self.kriging.points) @ weights
        # A row that holds nothing but rounding would look like no covariance.
        above = np.square(values) > ROUNDING**2 * np.outer(self.prior.diagonal(p), self.prior.diagonal(q))
        return np.where(free & np.outer(above.any(axis=1), above.any(axis=0)), values, 0.0)

    def drift_modes(self, points: Array) -> Array:
        """Return the amplitudes u(p), as (n, drifts), of what the measurements leave unknown of the β_j."""
        if not self.drifts:
            return np.zeros((len(points), 0))
        unexplained = self._drifts_at(points) - self.kriging.means(points)[:, 1:]
        return solve_triangular(self._drift_system[1], unexplained.T, trans="T").T

    def surprises(self) -> Array:
        """Return by how many deviations each measurement is off: from the prior, or from all the others."""
        kriging, (basis, _) = self.kriging, self._drift_system
        data = kriging.whitened_data[:, 0]
        whitened = data - basis @ (basis.T @ data)
        variances = self.prior.diagonal(self.points) + self.noise
        others = np.setdiff1d(range(self.measurements), kriging.kept)
        at = self.points[others]
        misfits = self.values[others] - self._kriged_mean(at, self.drift_modes(at))
        result = np.empty(self.measurements)
        # Without any variance, a misfit at the rounding of the value is none.
        deviations = np.sqrt(REDUNDANT * variances[others]) + ROUNDING * (1 + np.abs(self.values[others]))
        result[others] = np.abs(misfits) / deviations
        from_others = np.abs(kriging.solve(whitened)) / np.sqrt(kriging.precisions())
        from_prior = np.abs(kriging.factor @ whitened) * reciprocal(np.sqrt(variances[kriging.kept]))
        result[kriging.kept] = np.maximum(from_others, from_prior)
        return result

    def _drifts_at(self, points: Array) -> Array:
        values = [checks.values_at("a drift", drift, points) for drift in self.drifts]
        return np.reshape(values, (len(values), len(points))).T

    @cached_property
    def _drift_system(self) -> tuple[Array, Array]:
        """Q and R of the whitened drifts. R·β has the mean Qᵀ·L⁻¹d and the identity as covariance."""
        drifts = self.kriging.whitened_data[:, 1:]
        basis, triangle = np.linalg.qr(drifts)
        sizes = np.linalg.norm(drifts, axis=0)
        if len(triangle) < len(sizes) or (np.abs(triangle.diagonal()) <= ROUNDING * sizes).any():
            raise InputError("the measurements do not determine the drift: take fewer drift functions")
        return basis, triangle

    def _kriged_mean(self, points: Array, drift_modes: Array) -> Array:
        unexplained = drift_modes @ (self.kriging.whitened_data[:, 0] @ self._drift_system[0])
        trend = checks.values_at("the trend", self.trend, points)
        return trend + self.kriging.means(points)[:, 0] + unexplained

    @cached_property
    def _moments(self) -> Function:
        """The mean and the variance as the columns of (n, 2). An exact measurement gives its value and 0."""

        def moments(points: Array) -> Array:
            pinned, prior, u = self.pinned(points), self.prior.diagonal(points), self.drift_modes(points)
            variance, blocks = prior + np.square(u).sum(axis=1), self.kriging.blocks(points)
            explained = self.kriging.by_blocks(points, blocks, _SCREENING_ERROR)
            for block, a in zip(blocks, explained, strict=True):
                variance[block] -= np.einsum("ij,ij->i", a, a)
            mean = np.where(pinned < 0, self._kriged_mean(points, u), self.values[pinned])
            return np.c_[mean, np.where((pinned < 0) & (variance > ROUNDING * prior), variance, 0.0)]

        return _remembering(moments)

    @cached_property
    def _weights(self) -> Function:
        """K⁻¹·C(X, q), as (kept measurements, points)."""
        return _remembering(lambda q: self.kriging.solve(self.kriging.explained(q).T))


def _remembering(function: Function) -> Function:
    """Keep the results for the last two large sets of points, since a solver asks for each several times."""
    cached = lru_cache(2)(lambda content, dim: function(np.frombuffer(content).reshape(-1, dim)))
    return lambda x: function(x) if len(x) < _MANY_POINTS else cached(x.tobytes(), x.shape[1])
