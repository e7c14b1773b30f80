"""Soize's positive-definite matrix fields SFG⁺ and SFE⁺."""

from dataclasses import dataclass
from math import comb, factorial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import SincSquared, per_axis
from sgfem.fields.inputs import RandomInput, generator, varying
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.soize.bartlett import degrees_of_freedom, normalised, pivot_moments, pivot_series
from sgfem.fields.soize.germ import germ_sampler

__all__ = ["MatrixField", "germ_sampler", "normalised", "pivot_moments"]

_TERMS = 30  # of the series of r^A in the correlation of the germs; the rest is below round-off


@dataclass(frozen=True, eq=False)
class MatrixField(RandomInput):
    """A(x) = L(x)·G(x)·L(x)ᵀ, where L·Lᵀ is the mean and G is Soize's normalised field, with E[G] = I.

    `mean` is an s×s matrix, a function from points to (n, s, s), an `Isotropic`, or a dict by region.
    `dispersion` is δ, with E‖G − I‖² = s·δ², and must stay below √((s+1)/(s+5)).
    `lengths`, a number or one per axis, are the integrals of the germs' correlation along the half axes.
    """

    mean: Any
    dispersion: float
    lengths: float | tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", checks.positive("dispersion", self.dispersion))
        object.__setattr__(self, "lengths", per_axis("lengths", self.lengths, infinite=True))
        object.__setattr__(self, "mean", varying("mean", self.mean, self._checked_mean))
        if self.dispersion >= 1:
            raise InputError(
                f"dispersion must be below √((s+1)/(s+5)) for s×s matrices, which is 0.7071 for s = 3 "
                f"and 0.7977 for s = 6, not {self.dispersion}"
            )

    @classmethod
    def fit(cls, points: ArrayLike, tensors: ArrayLike) -> "MatrixField":
        """The field of constant mean that explains tensors (realisations, points, s, s), or (points, s, s).

        It warns if the data do not fix the dispersion to 5 % and the lengths to 15 %.
        """
        from sgfem.fields.soize.fit import estimate

        return cls(*estimate(points, tensors))

    @property
    def germ(self) -> SincSquared:
        """The kernel of each of the s(s+1)/2 independent Gaussian fields behind G."""
        return SincSquared(1.0, self.lengths)

    def mean_at(self, points: ArrayLike, plane: str = "strain") -> Array:
        """The mean as (n, s, s), or (1, s, s) if it is constant."""
        at = self._points(points)
        if isinstance(self.mean, dict):
            raise InputError(
                "mean is given by region, so it has values only on a mesh: use it in an equation"
            )
        if isinstance(self.mean, Isotropic):
            matrices = self.mean.stiffness(at, plane)
        elif callable(self.mean):
            matrices = checks.finite("mean", self.mean(at))
            if matrices.ndim != 3 or len(matrices) != len(at):
                raise InputError(f"mean must give ({len(at)}, s, s) for these points, not {matrices.shape}")
            matrices = checks.positive_definite("mean", matrices)
        else:
            matrices = self.mean[None]
        self._check_size(matrices.shape[-1])
        return matrices

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None, plane: str = "strain") -> Array:
        """n realisations, as (n, points, s, s)."""
        at, n, rng = self._points(points), checks.count("n", n), generator(seed)
        lower = np.linalg.cholesky(self.mean_at(at, plane))
        size = lower.shape[-1]
        entries = size * (size + 1) // 2
        checks.require_memory(8 * (n + 4) * len(at) * size**2, "These samples", "Ask for fewer at a time.")
        root = germ_sampler(self.lengths, at)
        samples = np.empty((n, len(at), size, size))
        step = max(1, 2**21 // (entries * max(len(at), root.size, 1)))
        for start in range(0, n, step):
            count = min(step, n - start)
            xi = rng.standard_normal((count, entries, root.size)).T.reshape(root.size, entries * count)
            g = normalised(root.apply(xi).reshape(len(at), entries, count), size, self.dispersion)
            a = lower @ np.ascontiguousarray(np.moveaxis(g, -1, 0)) @ lower.mT
            samples[start : start + count] = (a + a.mT) / 2
        return samples

    def tensor_dispersion(self, at: ArrayLike | None = None, plane: str = "strain") -> float:
        """δ_A = √(E‖A − a‖²)/‖a‖ in the Frobenius norm, for the mean a.

        Here and in the correlation, a mean that varies is frozen at the point `at`.
        """
        a = self._frozen_mean(at, plane)
        return float(self.dispersion * np.sqrt((1 + np.trace(a) ** 2 / np.sum(a * a)) / (len(a) + 1)))

    def correlation(self, lags: ArrayLike, at: ArrayLike | None = None, plane: str = "strain") -> Array:
        """r^A = tr E[(A(x + lag) − a)(A(x) − a)]/E‖A − a‖², for lags (n, dim)."""
        lags = self._points(lags)
        return polyval(self.germ.at_lags(lags), self._series(self._frozen_mean(at, plane, lags.shape[1])))

    def correlation_lengths(self, at: ArrayLike | None = None, plane: str = "strain") -> float | Array:
        """L^A, the integrals of r^A along the half axes, in the shape of `lengths`."""
        integrals = [_sinc_integral(m) for m in range(1, _TERMS + 1)]
        return np.multiply(self.lengths, self._series(self._frozen_mean(at, plane))[1:] @ integrals)

    def _series(self, mean: Array) -> Array:
        """The w_m of r^A = Σ w_m·ρ^m, where ρ is the correlation of the germs.

        Different entries of G are uncorrelated at every lag, and Mehler's formula does the rest.
        """
        size = len(mean)
        first, second = pivot_series(size, self.dispersion, _TERMS)
        diagonal, beside = second**2, np.roll(first**2, 1, axis=1)
        diagonal[:, 0] = beside[:, 0] = 0
        diagonal[:, 2] += 2 * np.arange(size)
        beside[:, 2] += np.arange(size)
        lower = np.linalg.cholesky(mean)
        gram = lower.T @ lower
        pairs = np.triu(np.outer(gram.diagonal(), gram.diagonal()) + gram**2, 1).sum(axis=1)
        total = degrees_of_freedom(size, self.dispersion) * (np.trace(mean) ** 2 + np.sum(mean**2))
        return (gram.diagonal() ** 2 @ diagonal + 2 * pairs @ beside) / total

    @property
    def _dim(self) -> int | None:
        return len(self.lengths) if isinstance(self.lengths, tuple) else None

    def _points(self, points: ArrayLike) -> Array:
        at = checks.as_points(points, self._dim)
        if not 1 <= at.shape[1] <= 3:
            raise InputError(f"points must have 1, 2 or 3 coordinates, not {at.shape[1]}")
        return at

    def _frozen_mean(self, at: ArrayLike | None, plane: str, dim: int = 3) -> Array:
        """The mean at one point, scaled to order 1. An `Isotropic` is taken in 3D unless told otherwise."""
        if at is None:
            if callable(self.mean) or (isinstance(self.mean, Isotropic) and not self.mean.constant):
                raise InputError("the mean varies in space: say with at= where to take it")
            at = np.zeros(self._dim or dim)
        mean = self.mean_at(checks.finite("at", at).reshape(1, -1), plane)[0]
        return mean / mean.max()

    def _checked_mean(self, name: str, mean: Any) -> Any:
        if isinstance(mean, Isotropic):
            moduli = mean.young.values() if isinstance(mean.young, dict) else [mean.young]
            if any(isinstance(modulus, RandomInput) for modulus in moduli):
                raise InputError(f"{name} must not be random itself: give young as a number or a function")
            dim = self._dim or 3
            self._check_size(dim * (dim + 1) // 2)
            return mean
        matrix = checks.finite(name, mean)
        if matrix.ndim != 2 or not matrix.size:
            raise InputError(f"{name} must be a matrix, a function or an Isotropic, not {mean!r:.80}")
        self._check_size(len(matrix))
        return checks.positive_definite(name, matrix)

    def _check_size(self, size: int) -> None:
        if size < 2:
            raise InputError(
                "a MatrixField needs matrices of at least 2×2, and an Isotropic in 1D is 1×1: "
                "give a larger mean, or use LognormalField for a scalar"
            )
        if self.dispersion >= (bound := np.sqrt((size + 1) / (size + 5))):
            raise InputError(
                f"dispersion must be below √((s+1)/(s+5)) = {bound:.4f} for {size}×{size} matrices, "
                f"not {self.dispersion:.6g}: beyond it the inverse of the field lacks a third moment"
            )


def _sinc_integral(m: int) -> float:
    """(2/π)·∫ (sin t/t)^2m dt over t > 0. The terms cancel, so they are summed as integers."""
    return sum((-1) ** k * comb(2 * m, k) * (m - k) ** (2 * m - 1) for k in range(m)) / factorial(2 * m - 1)
