"""The mean and covariance of a field given measurements of it, as a kernel."""

from collections.abc import Callable, Iterator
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

_FINE, _FAIR = 1e-3, 2e-2  # errors of screening: for the moments, and for a sampler that measures its own
_MANY_POINTS = 512  # for which a result is worth remembering
_MOST_VALUES = 2**23  # of a(p) that are held at once


@dataclass(frozen=True, eq=False, repr=False)
class Kriged(Kernel):
    """W = trend + Σ_j β_j·drifts[j] + a centred field of the `prior` kernel, given measurements of W.

    They are the `values` (m,) at `points` (m, dim), whose errors have the variances `noise` (m,). Nothing is
    known of the β_j beforehand. No drift gives simple kriging, and the drift 1 gives ordinary kriging.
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
        values, (b, v) = self.prior.matrix(p, q), self.factors(q)
        for part in chunks(len(p), self.measurements, _MOST_VALUES):
            a, u = (b, v) if p is q and len(b) == len(p[part]) else self.factors(p[part])
            values[part] += u @ v.T - a @ b.T
        # A row that holds nothing but rounding would look like no covariance.
        above = np.square(values) > ROUNDING**2 * np.outer(self.prior.diagonal(p), self.prior.diagonal(q))
        return np.where(free & np.outer(above.any(axis=1), above.any(axis=0)), values, 0.0)

    def factors_by_blocks(self, points: Array, blocks: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield `factors` that hold within each block of numbers of the points, and cost far less."""
        for block, (a, means) in zip(blocks, self.kriging.by_blocks(points, blocks, _FAIR), strict=True):
            yield np.ascontiguousarray(a), self._drift_modes(points[block], means[:, 1:])

    def drift_modes(self, points: Array) -> Array:
        """Return the u(p) of `factors` alone, as (n, drifts)."""
        if not self.drifts:
            return np.zeros((len(points), 0))
        drifts = self.kriging.solve(self.kriging.whitened_data[:, 1:])
        parts = chunks(len(points), self.measurements)
        kriged = np.vstack([self.prior.matrix(points[at], self.kriging.points) @ drifts for at in parts])
        return self._drift_modes(points, kriged)

    def surprises(self) -> Array:
        """Return by how many deviations each measurement is off: from the prior, or from all the others."""
        kriging, (basis, _) = self.kriging, self._drift_system
        data = kriging.whitened_data[:, 0]
        whitened = data - basis @ (basis.T @ data)
        variances = self.prior.diagonal(self.points) + self.noise
        others = np.setdiff1d(range(self.measurements), kriging.kept)
        misfits = self.values[others] - self._unpinned_moments(self.points[others])[:, 0]
        result = np.empty(self.measurements)
        # Without any variance, a misfit at the rounding of the value is none.
        deviations = np.sqrt(REDUNDANT * variances[others]) + ROUNDING * (1 + np.abs(self.values[others]))
        result[others] = np.abs(misfits) / deviations
        from_others = np.abs(kriging.solve(whitened)) / np.sqrt(kriging.precision.diagonal())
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

    def _drift_modes(self, points: Array, kriged_drifts: Array) -> Array:
        """Return the amplitudes u(p), as (n, drifts), of what the measurements leave unknown of the β_j."""
        if not self.drifts:
            return kriged_drifts
        unexplained = self._drifts_at(points) - kriged_drifts
        return solve_triangular(self._drift_system[1], unexplained.T, trans="T").T

    def _unpinned_moments(self, points: Array) -> Array:
        """Return the mean and the variance as the columns of (n, 2)."""
        prior, blocks = self.prior.diagonal(points), self.kriging.blocks(points)
        mean, variance = checks.values_at("the trend", self.trend, points).copy(), prior.astype(float)
        coefficients = self.kriging.whitened_data[:, 0] @ self._drift_system[0]
        for block, (a, means) in zip(blocks, self.kriging.by_blocks(points, blocks, _FINE), strict=True):
            u = self._drift_modes(points[block], means[:, 1:])
            mean[block] += means[:, 0] + u @ coefficients
            variance[block] += np.einsum("ij,ij->i", u, u) - np.einsum("ij,ij->i", a, a)
        return np.c_[mean, np.where(variance > ROUNDING * prior, variance, 0.0)]

    @cached_property
    def _moments(self) -> Function:
        """The same, with the measured value and no variance at an exact measurement."""

        def moments(points: Array) -> Array:
            pinned, result = self.pinned(points), self._unpinned_moments(points)
            result[pinned >= 0] = 0
            result[pinned >= 0, 0] = self.values[pinned[pinned >= 0]]
            return result

        return _remembering(moments)

    @cached_property
    def factors(self) -> Function:
        """The a(p) and the drift modes u(p), for which the covariance is C(p, q) − a(p)·a(q) + u(p)·u(q)."""

        def of(points: Array) -> tuple[Array, Array]:
            a = self.kriging.explained(points)
            return a, self._drift_modes(points, a @ self.kriging.whitened_data[:, 1:])

        return _remembering(of)


def _remembering(function: Function) -> Function:
    """Keep the results for the last two large sets of points, since a solver asks for each several times."""
    cached: Callable[[bytes, int], object] = lru_cache(2)(
        lambda content, dim: function(np.frombuffer(content).reshape(-1, dim))
    )
    return lambda x: function(x) if len(x) < _MANY_POINTS else cached(x.tobytes(), x.shape[1])
