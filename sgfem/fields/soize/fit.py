"""The inverse problem: the mean, dispersion and lengths of a matrix field from tensors at points.

The Cholesky factor of a tensor, taken relative to the mean, gives back its germs. The dispersion maximises
the Wishart likelihood of single tensors, and the lengths a quasi-likelihood of the germs' variogram.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize
from scipy.spatial import KDTree
from scipy.special import digamma, gammainc, gammaincc, ndtri

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import ConvergenceError, InputError, warn
from sgfem.fields.inputs import generator, points_in_space

_FLOOR = 0.05  # added to the variogram, so that measurement noise in very close pairs cannot rule the fit
_LONGEST = 1e3  # in extents of the points; beyond it a length is infinite
_LONG, _VAGUE = 5, 0.1  # so is one beyond 5 extents with a relative error above 0.1: the data cannot tell
_DISPERSION_GOAL, _LENGTH_GOAL = 0.05, 0.15  # a user is warned if two relative standard errors exceed these
_ALL_PAIRS = 200  # up to this many points, the variogram takes every pair
_GROUPS = 32  # of independent germs, whose scatter gives the standard errors


def estimate(points: ArrayLike, tensors: ArrayLike) -> tuple[Array, float, tuple[float, ...]]:
    """Return the mean, dispersion and lengths of the `MatrixField` that explains the tensors."""
    at, tensors = _checked(points, tensors)
    mean = tensors.mean(axis=(0, 1))
    whitening = np.linalg.inv(np.linalg.cholesky(mean))
    factors = np.linalg.cholesky(whitening @ tensors @ whitening.T)
    nu = _degrees_of_freedom(factors)
    germs = _germs(factors, nu)

    extent = np.ptp(at, axis=0)
    spanned = extent > 1e-9 * extent.max()
    lengths, errors = np.full(len(extent), np.inf), np.full(len(extent), np.inf)
    overlap = np.ones(1)
    if spanned.any():
        variogram = _Variogram((at - at[0])[:, spanned] / extent[spanned], germs, len(tensors))
        logs = variogram.best()
        spread = variogram.standard_errors(logs)
        infinite = (logs > np.log(_LONGEST)) | ((logs > np.log(_LONG)) & (spread > _VAGUE))
        lengths[spanned] = np.where(infinite, np.inf, np.exp(logs)) * extent[spanned]
        errors[spanned] = np.where(infinite, 0.0, spread)
        overlap = _correlation(variogram.typical, logs)

    # Correlated tensors scatter less about their own average than about the true mean.
    kept = max(1 - overlap.mean() / len(tensors), 1e-12)
    dispersion = np.sqrt((len(mean) + 1) / (nu * kept))
    _warn_if_uncertain(np.sqrt(np.mean(overlap**2) / (2 * germs.shape[1])) / kept, errors)
    return mean, dispersion, tuple(lengths)


def _warn_if_uncertain(error: float, errors: Array) -> None:
    """Warn if the relative standard `error` of the dispersion or the `errors` of the lengths are large."""
    doubts = [f"the dispersion only to {200 * error:.0f} %"] if 2 * error > _DISPERSION_GOAL else []
    for axis in np.flatnonzero(~(2 * errors <= _LENGTH_GOAL)):
        how = f"only to {200 * errors[axis]:.0f} %" if errors[axis] < 0.5 else "not at all"
        doubts.append(f"the length along {'xyz'[axis]} {how}")
    if doubts:
        warn(
            f"these tensors fix {', and '.join(doubts)}. Give more realisations, or points that span several "
            "lengths along each axis and lie less than a length apart"
        )


def _checked(points: ArrayLike, tensors: ArrayLike) -> tuple[Array, Array]:
    """Return the points as (n, dim) and the tensors as (realisations, n, s, s)."""
    at, given = points_in_space(points), checks.finite("tensors", tensors)
    if given.ndim not in (3, 4) or given.shape[-3] != len(at) or given.shape[-1] < 2:
        shapes = f"(realisations, {len(at)}, s, s) or ({len(at)}, s, s)"
        raise InputError(f"tensors must have the shape {shapes}, with s ≥ 2, not {given.shape}")
    if np.prod(given.shape[:-2]) < 2:
        raise InputError("a fit needs more than one tensor")
    return at, checks.positive_definite("each of the tensors", given if given.ndim == 4 else given[None])


def _degrees_of_freedom(factors: Array) -> float:
    """Return the ν at which E[log det G] is as observed."""
    size = factors.shape[-1]
    observed = 2 * np.log(np.einsum("...ii->...i", factors)).sum(axis=-1).mean()
    if observed > -1e-11:
        raise InputError("the tensors are all alike, so they have no dispersion: use their mean as it is")

    def excess(nu: float) -> float:
        return np.sum(digamma((nu - np.arange(size)) / 2) - np.log(nu / 2)) - observed

    return brentq(excess, size - 1 + 1e-9, 1e14, maxiter=500)


def _germs(factors: Array, nu: float) -> Array:
    """Recover the germs at each point, as (points, realisations·entries), centred and of variance 1."""
    rows, columns = np.tril_indices(factors.shape[-1])
    germs = np.sqrt(nu) * factors[..., rows, columns]
    alpha = (nu - np.arange(factors.shape[-1])) / 2
    h = germs[..., rows == columns] ** 2 / 2
    scores = np.where(h < alpha, ndtri(gammainc(alpha, h)), -ndtri(gammaincc(alpha, h)))
    germs[..., rows == columns] = scores.clip(-8, 8)
    germs -= germs.mean(axis=(0, 1))
    return np.moveaxis(germs, 1, 0).reshape(germs.shape[1], -1) / germs.std()


def _correlation(lags: Array, logs: Array) -> Array:
    """Return the germ's correlation at the lags, given the logarithms of its lengths."""
    return np.prod(np.sinc(lags / (2 * np.exp(logs))), axis=1) ** 2


class _Variogram:
    """Half the squared differences of the germs over pairs of points, fitted by the lengths' logs.

    `lags` (pairs, dim) are those of the pairs, and `observed` (pairs, groups) holds the means over
    independent groups of germs. `typical` are the lags between two points drawn at random.
    """

    def __init__(self, points: Array, germs: Array, realisations: int) -> None:
        """Measure the variogram of the germs: over all pairs of a few points, or a sample of many."""
        count, rng = len(points), generator(0)
        if count <= _ALL_PAIRS:
            pairs = everywhere = np.indices((count, count)).reshape(2, -1)
        else:  # neighbours of all ranks, since the lengths may be of any size
            anchors = rng.permutation(count)[:2000]
            ranks = np.unique(np.geomspace(2, min(count, 300), 20).round().astype(int))
            near = KDTree(points).query(points[anchors], ranks.tolist())[1]
            everywhere = rng.integers(count, size=(2, 10000))
            pairs = np.hstack([[anchors.repeat(len(ranks)), near.ravel()], everywhere])
        first, second = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
        groups = np.array_split(germs, min(germs.shape[1], _GROUPS), axis=1)
        self.observed = np.zeros((len(first), len(groups)))
        for i, group in enumerate(groups):
            for column in group.T.copy():
                self.observed[:, i] += np.square(column[first] - column[second]) / (2 * group.shape[1])
        self.lags = points[first] - points[second]
        self.typical = points[everywhere[0]] - points[everywhere[1]]
        self.realisations = realisations

    def model(self, logs: Array) -> Array:
        """Return the expected variogram plus the floor, for germs scaled by their own scatter."""
        kept = 1 - _correlation(self.typical, logs).mean() / self.realisations
        return (1 - _correlation(self.lags, logs)) / kept + _FLOOR

    def best(self) -> Array:
        """Return the logarithms of the lengths that maximise the quasi-likelihood."""
        data, dim = self.observed.mean(axis=1) + _FLOOR, self.lags.shape[1]

        def misfit(logs: Array) -> float:
            model = self.model(logs)
            return float(np.sum(data / model + np.log(model / data) - 1))

        # The correlation has side lobes, so a scan comes first: of all lengths together, then of each.
        grid = np.linspace(np.log(1e-5), np.log(2 * _LONGEST), 30)
        logs = min((np.full(dim, value) for value in grid), key=misfit)
        for axis in np.eye(dim, dtype=bool):
            logs = min([logs, *(np.where(axis, value, logs) for value in grid)], key=misfit)
        simplex = np.vstack([logs, logs - 0.3 * np.eye(dim)])
        options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1e-2, "maxfev": 2000}
        found = minimize(misfit, logs, method="Nelder-Mead", bounds=[(-12, grid[-1])] * dim, options=options)
        if not found.success:
            raise ConvergenceError("the fit of the lengths did not settle: give more tensors")
        return found.x

    def standard_errors(self, logs: Array) -> Array:
        """Estimate the logs' errors from the scatter between the groups; infinite where no pair sees one."""
        model, steps = self.model(logs), 1e-4 * np.eye(len(logs))
        slopes = np.stack([(self.model(logs + step) / model - 1) / 1e-4 for step in steps])
        # Dividing by the common variance took the overall size of a group out of the fit.
        relative = self.observed * (self.observed.mean() / self.observed.mean(axis=0).clip(1e-300))
        shifts = np.linalg.pinv(slopes.T) @ ((relative + _FLOOR) / model[:, None])
        errors = shifts.std(axis=1, ddof=1) / np.sqrt(shifts.shape[1])
        seen = (self.lags != 0) & (_correlation(self.lags, logs) > 0.1)[:, None]
        return np.where(seen.any(axis=0), errors, np.inf)
