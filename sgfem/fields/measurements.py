"""Measurements as users give them, or as GSTools holds them, turned into the kernel of a conditioned W."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array, Function
from sgfem.errors import InputError, warn
from sgfem.fields.covariance.kernels import ROUNDING, Covariance, Kernel, as_kernel
from sgfem.fields.covariance.kriged import Kriged
from sgfem.fields.covariance.kriging import same_points
from sgfem.fields.covariance.other_libraries import is_kriging
from sgfem.fields.per_cell import PerCell
from sgfem.fields.random_field import RandomField
from sgfem.mesh.geometry import shown

_SURPRISING = 6.0  # deviations. Of 5,000 values that follow the kernel, one is that far off once in 100,000.


def given(field: RandomField, points: ArrayLike, values: ArrayLike, noise: ArrayLike) -> Kernel:
    """Return the kernel of a field's W, given measured values of the field and any that it has already."""
    kernel = field.latent
    if field.channels > 1:
        raise InputError("only a scalar field takes measurements: give each component a field of its own")
    at, measured, variances = _table(kernel, points, values, noise)
    if not len(at):
        return kernel
    if any(isinstance(x, dict | PerCell) for x in vars(field).values()) and not field.matrix_valued:
        raise InputError(
            "measurements know no mesh, so a field that is given by region or cell cannot take them: use a "
            "function of position, or give the equation a conditioned field for each region"
        )
    marginal = field.marginal(at, 1)
    with np.errstate(all="ignore"):
        latent = marginal.inverse(measured, kernel.diagonal(at)) + kernel.mean(at)
    if not np.isfinite(latent).all():
        row = int(np.isfinite(latent).argmin())
        raise InputError(
            f"{_named(at, row)} is {measured[row]:g}, but the field stays above its floor "
            f"{marginal.offset[row]:g}: give values of the field itself and not logarithms, "
            "or lower the floor"
        )
    if not isinstance(kernel, Kriged):
        return _checked(Kriged(kernel, at, latent, variances))
    # The new rows come first, so that messages give them the caller's numbers.
    at, latent = np.r_[at, kernel.points], np.r_[latent, kernel.values]
    return _checked(replace(kernel, points=at, values=latent, noise=np.r_[variances, kernel.noise]))


def latent_of(covariance: Covariance, logarithm: bool) -> Kernel:
    """Return the kernel of W for a field's `covariance`, which may be a `Krige` or `CondSRF` of GSTools.

    `logarithm` says that W is the logarithm of the field, which suits GSTools' normalizer `LogNormal`.
    """
    if not is_kriging(covariance):
        return as_kernel(covariance)
    krige: Any = getattr(covariance, "krige", covariance)
    prior, normalizer = as_kernel(krige.model), type(krige.normalizer).__name__
    if normalizer != "Normalizer" and not (logarithm and normalizer == "LogNormal"):
        raise InputError(
            f"the normalizer {normalizer} does not suit this field: LognormalField takes LogNormal or none, "
            "and GaussianField takes none"
        )
    if normalizer == "LogNormal" and krige.trend not in (None, 0):
        raise InputError(
            "a trend outside the normalizer is a floor: take it off the values, and give `floor`"
        )
    if krige.ext_drift_no:
        raise InputError("an external drift has no values on the mesh: give it among the `drift_functions`")
    points = np.array(krige.cond_pos, dtype=float).T
    values = np.log(krige.cond_val) if normalizer == "LogNormal" else krige.cond_val
    drifts = [1.0] * krige.unbiased + [partial(_total, [drift]) for drift in krige.drift_functions]
    trend = partial(_total, [x for x in (krige.mean, krige.trend) if x is not None])
    return _checked(Kriged(prior, *_table(prior, points, values, krige.cond_err), trend, tuple(drifts)))


def _total(terms: list[Function | float], points: Array) -> Array:
    """Add up numbers, and functions of GSTools, which take each coordinate as an argument."""
    total = np.zeros(len(points))
    for term in terms:
        total += term(*points.T) if callable(term) else term
    return total


def _table(
    kernel: Kernel, points: ArrayLike, values: ArrayLike, noise: ArrayLike
) -> tuple[Array, Array, Array]:
    """Check the points, values and noise of m measurements. Return copies, as (m, dim), (m,) and (m,)."""
    at, measured, variances = _numbers("points", points), _numbers("values", values), _numbers("noise", noise)
    measured = measured.reshape(-1) if measured.shape[1:] in ((), (1,)) else measured
    if at.ndim < 2:
        at = at.reshape(1, -1) if len(measured) == 1 else at.reshape(-1, 1)
    if at.ndim != 2 or measured.shape != (len(at),):
        raise InputError(
            f"measurements need points (m, dim) and values (m,), not the shapes {np.shape(points)} and "
            f"{np.shape(values)}"
        )
    if variances.shape not in ((), measured.shape):
        raise InputError(
            f"noise must be one variance or {len(at)} of them, not of the shape {variances.shape}"
        )
    variances = variances * np.ones(len(at))
    if len(at) and kernel.fixed_dim not in (None, at.shape[1]):
        raise InputError(
            f"the measurements have {at.shape[1]} coordinates, but {kernel} has {kernel.fixed_dim}"
        )
    for row in np.flatnonzero(~np.isfinite(np.c_[at, measured, variances]).all(axis=1))[:1]:
        raise InputError(f"{_named(at, row)} holds NaN or infinity: leave it out")
    for row in np.flatnonzero(variances < 0)[:1]:
        raise InputError(f"noise is a variance, but that of {_named(at, row)} is {variances[row]:g}")
    return at, measured, variances


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the {name} of measurements must be real numbers, not {given!r:.80}") from None


def _named(points: Array, row: int) -> str:
    return f"the measurement in row {row + 1}, at {shown(points[row], 10)},"


def _checked(kernel: Kriged) -> Kriged:
    """Refuse exact measurements that contradict each other, and warn of those that the kernel rules out."""
    exact = np.flatnonzero(kernel.noise == 0)
    twins = exact[same_points(kernel.points[exact], kernel.points[exact])]
    differ = ~np.isclose(kernel.values[exact], kernel.values[twins], rtol=ROUNDING, atol=ROUNDING)
    for pair in np.sort(np.c_[exact, twins][differ])[:1]:
        raise InputError(
            f"{_named(kernel.points, pair[1])} differs from that in row {pair[0] + 1} at the same point, and "
            "both are exact: keep one, or give them `noise`"
        )
    surprises = kernel.surprises()
    if count := np.count_nonzero(surprises > _SURPRISING):
        row = int(surprises.argmax())
        warn(
            f"{_named(kernel.points, row)} is {surprises[row]:.3g} standard deviations from what the field "
            f"and the other measurements allow ({count} of {len(surprises)} are beyond {_SURPRISING:g}). "
            "Check its value and units and the field's level; or give `noise`, more variance or a rougher "
            "kernel"
        )
    return kernel
