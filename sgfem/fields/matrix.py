"""Soize's positive-definite matrix fields SFG⁺ and SFE⁺."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import comb, factorial
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.formulas import SincSquared, per_axis
from sgfem.fields.covariance.kernels import Kernel, Modes
from sgfem.fields.inputs import RandomInput, generator, points_in_space, varying
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.marginals import WishartMarginal
from sgfem.fields.random_field import RandomField
from sgfem.fields.sampling.roots import Root
from sgfem.fields.soize.bartlett import degrees_of_freedom, normalised, pivot_series
from sgfem.fields.soize.fit import estimate
from sgfem.fields.soize.germ import germ_sampler

MeanMatrix: TypeAlias = ArrayLike | Function | Isotropic

_TERMS = 30  # of the series of r^A in the correlation of the germs; the rest is below round-off


@dataclass(frozen=True, eq=False)
class MatrixField(RandomField):
    """Soize's random positive-definite matrices A(x) = L(x)·G(x)·L(x)ᵀ, as a material or a conductivity.

    L·Lᵀ is the mean, and G is the normalised field, with E[G] = I. G is made of s(s+1)/2 independent
    Gaussian fields, its germs.

    At each point A follows Wishart's law with ν = (s + 1)/δ² degrees of freedom. For the mean a it has
    Cov(A_ij, A_kl) = (a_ik·a_jl + a_il·a_jk)/ν and E[A⁻¹] = a⁻¹/(1 − δ²), and no fixed lower bound.
    Samples have the germs' covariance to 1e-6. Their memory grows with the number of correlation volumes.

    Parameters
    ----------
    mean
        An s×s matrix, a function from points (n, dim) to (n, s, s), an `Isotropic`, or a dict of those by
        region. In elasticity the order is (11, 22, 33, 12, 23, 31) or (11, 22, 12).
    dispersion
        δ, with E‖G − I‖² = s·δ² in the Frobenius norm. It must stay below √((s+1)/(s+5)).
    lengths
        The integrals of the germs' correlation along the half axes: a number, or one for each axis.
        With `np.inf` the field does not vary along that axis.

    Examples
    --------
    >>> import sgfem as sg
    >>> steel = sg.MatrixField(sg.Isotropic(young=210e9, poisson=0.3), dispersion=0.2, lengths=0.05)
    >>> steel.sample([[0.0, 0.0, 0.0], [0.1, 0.0, 0.0]], n=4, seed=0).shape
    (4, 2, 6, 6)
    """

    mean: MeanMatrix | Mapping[Any, MeanMatrix]
    dispersion: float
    lengths: float | tuple[float, ...]

    matrix_valued = True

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
        """Estimate the field of constant mean that explains measured or computed tensors.

        It warns if the data do not fix the dispersion to 5 % and the lengths to 15 %.

        Parameters
        ----------
        points : (n, dim) array
        tensors : (realisations, n, s, s) or (n, s, s) array
            Symmetric positive definite matrices at those points.
        """
        return cls(*estimate(points, tensors))

    @property
    def germ(self) -> SincSquared:
        """The kernel of each of the s(s+1)/2 independent Gaussian fields behind G."""
        return SincSquared(1.0, self.lengths)

    @property
    def latent(self) -> Kernel:
        return Modes([1.0]) if np.isinf(self.lengths).all() else self.germ

    def marginal(self, points: Array, size: int) -> WishartMarginal:
        return WishartMarginal(np.zeros(len(points)), np.ones(len(points)), size, self.dispersion)

    def root(self, points: Array, error: float = 1.0) -> Root:
        return germ_sampler(self.lengths, points)

    def coefficient_mean(self, name: str, points: Array, plane: str) -> Array:
        return self.mean_at(points, plane)

    def mean_at(self, points: ArrayLike, plane: str = "strain") -> Array:
        """The mean at points (n, dim) as (n, s, s), or (1, s, s) if it is constant.

        `plane`, "strain" or "stress", says how an `Isotropic` mean is reduced to 2D.
        """
        at = points_in_space(points, self.germ.fixed_dim)
        if isinstance(self.mean, dict):
            cure = "use it in an equation"
            raise InputError(f"mean is given by region, so it has values only on a mesh: {cure}")
        if isinstance(self.mean, Isotropic):
            matrices = self.mean.stiffness(at, plane)
        elif callable(self.mean):
            matrices = checks.finite("mean", self.mean(at))
            if matrices.ndim != 3 or len(matrices) != len(at):
                raise InputError(f"mean must give ({len(at)}, s, s) for these points, not {matrices.shape}")
            matrices = checks.positive_definite("mean", matrices)
        else:
            matrices = np.asarray(self.mean)[None]
        self._check_size(matrices.shape[-1])
        return matrices

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None, plane: str = "strain") -> Array:
        """Draw n realisations at points (m, dim), as (n, m, s, s).

        The same `seed` gives the same realisations. `plane` is as in `mean_at`.
        """
        at, n, rng = points_in_space(points, self.germ.fixed_dim), checks.count("n", n), generator(seed)
        lower = np.linalg.cholesky(self.mean_at(at, plane))
        size = lower.shape[-1]
        entries = size * (size + 1) // 2
        checks.require_memory(8 * (n + 4) * len(at) * size**2, "These samples", "Ask for fewer at a time.")
        root = self.root(at)
        samples = np.empty((n, len(at), size, size))
        for rows in chunks(n, entries * max(len(at), root.size), 2**21):
            count = rows.stop - rows.start
            xi = rng.standard_normal((count, entries, root.size)).T.reshape(root.size, entries * count)
            g = normalised(root.apply(xi).reshape(len(at), entries, count), size, self.dispersion)
            a = lower @ np.ascontiguousarray(np.moveaxis(g, -1, 0)) @ lower.mT
            samples[rows] = (a + a.mT) / 2
        return samples

    def tensor_dispersion(self, at: ArrayLike | None = None, plane: str = "strain") -> float:
        """The scatter of A itself, δ_A = √(E‖A − a‖²)/‖a‖ in the Frobenius norm, for the mean a.

        A mean that varies in space is frozen at the point `at` (dim,). `plane` is as in `mean_at`.
        """
        a = self._frozen_mean(at, plane)
        return float(self.dispersion * np.sqrt((1 + np.trace(a) ** 2 / np.sum(a * a)) / (len(a) + 1)))

    def correlation(self, lags: ArrayLike, at: ArrayLike | None = None, plane: str = "strain") -> Array:
        """The correlation r^A = tr E[(A(x + lag) − a)(A(x) − a)]/E‖A − a‖² at lags (n, dim), as (n,).

        `at` and `plane` are as in `tensor_dispersion`.
        """
        lags = points_in_space(lags, self.germ.fixed_dim)
        return polyval(self.germ.at_lags(lags), self._series(self._frozen_mean(at, plane, lags.shape[1])))

    def correlation_lengths(self, at: ArrayLike | None = None, plane: str = "strain") -> float | Array:
        """The integrals L^A of `correlation` along the half axes, in the shape of `lengths`.

        `at` and `plane` are as in `tensor_dispersion`.
        """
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

    def _frozen_mean(self, at: ArrayLike | None, plane: str, dim: int = 3) -> Array:
        """The mean at one point, scaled to order 1. An `Isotropic` is taken in 3D unless told otherwise."""
        if at is None:
            if callable(self.mean) or (isinstance(self.mean, Isotropic) and not self.mean.constant):
                raise InputError("the mean varies in space: say with at= where to take it")
            at = np.zeros(self.germ.fixed_dim or dim)
        mean = self.mean_at(checks.finite("at", at).reshape(1, -1), plane)[0]
        return mean / mean.max()

    def _checked_mean(self, name: str, mean: object) -> Array | Isotropic:
        if isinstance(mean, Isotropic):
            moduli = mean.young.values() if isinstance(mean.young, dict) else [mean.young]
            if any(isinstance(modulus, RandomInput) for modulus in moduli):
                raise InputError(f"{name} must not be random itself: give young as a number or a function")
            dim = self.germ.fixed_dim or 3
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
