"""From Gaussian germs to Soize's normalised matrix G = TᵀT/ν, with ν = (s + 1)/δ² for the size s.

T is upper triangular. Its entries above the diagonal are germs, and its pivots are T_jj = √(2h(α_j, U_jj)),
where h(α, u) is the Gamma(α) quantile at the probability Φ(u), and α_j = (ν − j)/2 for j = 0 … s − 1.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.special import factorial, gammainccinv, gammaincinv, ndtr

from sgfem.aliases import Array
from sgfem.chaos.families import HERMITE, polynomials
from sgfem.chunks import chunks

_REACH, _CELLS_PER_UNIT = 16, 256  # the table of a pivot covers |u| < 16, and is accurate to a relative 1e-10
_LARGE_SHAPE = 1e5  # beyond it scipy's inverse loses digits, and the Cornish-Fisher series has them all
_CACHED = 4096  # matrices that are multiplied out at once, so that they stay in cache
_NODES, _WEIGHTS = hermegauss(16)  # for the expectation over what a truncated germ leaves out


def degrees_of_freedom(size: int, dispersion: float) -> float:
    """Return the ν of the Wishart law that ν·G has at each point."""
    return (size + 1) / dispersion**2


def shapes(size: int, dispersion: float) -> Array:
    """Return the shape α_j of the gamma law of each pivot."""
    return (degrees_of_freedom(size, dispersion) - np.arange(size)) / 2


def gamma_quantile(alpha: float, u: Array) -> Array:
    """Return h(α, u), for |u| up to 37. Φ(u) rounds to 1 from u = 8.3 on, so the smaller tail is inverted."""
    if alpha > _LARGE_SHAPE:
        terms = [1, u, (u**2 - 1) / 3, (u**3 - 7 * u) / 36, (16 - 7 * u**2 - 3 * u**4) / 810]
        terms.append((9 * u**5 + 256 * u**3 - 433 * u) / 38880)
        return np.asarray(sum(term * alpha ** (1 - k / 2) for k, term in enumerate(terms)))
    tail = ndtr(-np.abs(u))
    return np.where(u > 0, gammainccinv(alpha, tail), gammaincinv(alpha, tail))


@lru_cache(maxsize=64)
def _spline(alpha: float) -> Array:
    """Return the cubics (4, cells) of a pivot, each in the position within its cell."""
    knots = np.arange(2 * _REACH * _CELLS_PER_UNIT + 1)
    return CubicSpline(knots, np.sqrt(2 * gamma_quantile(alpha, knots / _CELLS_PER_UNIT - _REACH))).c


def pivot(alpha: float, u: Array) -> Array:
    """Return √(2h(α, u)) to a relative 1e-10, from a table."""
    if np.abs(u).max(initial=0.0) >= _REACH - 1:
        return np.sqrt(2 * gamma_quantile(alpha, u))
    t = (u + _REACH) * _CELLS_PER_UNIT
    cell = t.astype(np.intp)
    t -= cell
    leading, *others = _spline(alpha)
    value = leading.take(cell)
    for coefficient in others:  # Horner's scheme, in place
        value *= t
        value += coefficient.take(cell)
    return value


def normalised(germs: Array, size: int, dispersion: float, captured: Array | None = None) -> Array:
    """Return G (P, s, s, k) from germs (P, s(s+1)/2, k) in the order of `np.triu_indices`.

    With `captured` (P,) the germs are truncated ones of that variance, and the result is the
    expectation of G over what they leave out.
    """
    count, _, columns = germs.shape
    alphas, scale = shapes(size, dispersion), 1 / degrees_of_freedom(size, dispersion)
    entry = np.zeros((size, size), dtype=int)
    entry[np.triu_indices(size)] = np.arange(germs.shape[1])
    result = np.empty((count, size, size, columns))
    for block in chunks(count, columns, _CACHED):
        factor = np.array(germs[block].transpose(1, 0, 2), dtype=float, order="C")
        missing = None if captured is None else np.maximum(1 - captured[block, None], 0)
        for i, alpha in enumerate(alphas):
            diagonal = entry[i, i]
            if missing is None:
                factor[diagonal] = pivot(alpha, factor[diagonal])
            else:
                factor[diagonal], spread = _conditional_pivot(alpha, factor[diagonal], missing)
                spread += i * missing  # the variances of the entries above the pivot
            for j in range(i, size):  # G_ij = Σ_k T_ki·T_kj/ν, over k ≤ i
                total = factor[entry[0, i]] * factor[entry[0, j]]
                for k in range(1, i + 1):
                    total += factor[entry[k, i]] * factor[entry[k, j]]
                if j == i and missing is not None:
                    total += spread
                total *= scale
                result[block, i, j] = result[block, j, i] = total
    return result


def normalised_gradient(germs: Array, dispersion: float, weights: Array) -> Array:
    """Return the derivative of A : G by the germs, for weights A (P, s, s, k). By T it is T·(A + Aᵀ)/ν."""
    size, step = weights.shape[1], 1 / _CELLS_PER_UNIT
    T, slopes, upper = np.zeros(weights.shape), np.ones(weights.shape), np.triu_indices(size)
    T[:, *upper] = germs
    for j, alpha in enumerate(shapes(size, dispersion)):
        u = T[:, j, j]
        slopes[:, j, j] = (pivot(alpha, u + step) - pivot(alpha, u - step)) / (2 * step)
        T[:, j, j] = pivot(alpha, u)
    by_factor = np.einsum("pabk,pbck->pack", T, weights + weights.swapaxes(1, 2))
    return (slopes * by_factor)[:, *upper] / degrees_of_freedom(size, dispersion)


def _conditional_pivot(alpha: float, u: Array, missing: Array) -> tuple[Array, Array]:
    """Return the mean and variance of a pivot whose germ has the mean u and the variance `missing`."""
    values = np.stack([pivot(alpha, u + node * np.sqrt(missing)) for node in _NODES], axis=-1)
    weights = _WEIGHTS / _WEIGHTS.sum()
    mean = values @ weights
    return mean, np.square(values - mean[..., None]) @ weights


def pivot_series(size: int, dispersion: float, degree: int) -> tuple[Array, Array]:
    """Return the coefficients (s, degree + 1) of T_jj and of T_jj² in orthonormal Hermite polynomials."""
    # The trapezoidal rule converges geometrically here, and every integrand is below exp(−u²/4).
    u, step = np.linspace(-14, 14, 897, retstep=True)
    tests = polynomials(u, *HERMITE.recurrence(degree), step * np.exp(-u * u / 2) / np.sqrt(2 * np.pi))
    squares = np.stack([2 * gamma_quantile(alpha, u) for alpha in shapes(size, dispersion)])
    return np.sqrt(squares) @ tests.T, squares @ tests.T


def pivot_moments(size: int, dispersion: float, degree: int) -> tuple[Array, Array]:
    """Return d_m = E[f(U)·He_m(U)], as (s, degree + 1), for f = T_jj and for f = T_jj²."""
    norms = np.sqrt(factorial(np.arange(degree + 1)))
    first, second = pivot_series(size, dispersion, degree)
    return first * norms, second * norms
