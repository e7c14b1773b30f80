"""The spectrum of a solution along the boundary, between two heights or radii: T(a)·S·T(b)*."""

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.ball_transfer import BallTransfer
from sgfem.analytic.boundary_data.disc_transfer import DiscTransfer
from sgfem.analytic.boundary_data.flat_transfer import FlatTransfer
from sgfem.analytic.boundary_data.stationary_data import StationaryData
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.errors import InputError

# The projections on vectors along (1, −i) and (1, i). In the polar frame they turn by e^{−iθ} and e^{iθ}.
_PLUS = np.array([[1, 1j], [-1j, 1]]) / 2
_MINUS = _PLUS.conj()
_LOW_MODES = 64  # that are always tested for isotropy


def spectral_tensor(
    transfer: Transfer, data: StationaryData, k: ArrayLike, levels: Array, cartesian: bool
) -> Array:
    """Return the tensor (n, values, values) at two heights or radii. Only the disc has `cartesian` data."""
    points = np.zeros((2, transfer.dim))
    points[:, 0 if transfer.bounded else -1] = levels
    transfer.depth(points)
    if isinstance(transfer, FlatTransfer):
        waves = checks.as_points(checks.finite("k", k), transfer.dim - 1)
        return _on_a_flat(transfer, data, points, waves)
    modes = np.atleast_1d(checks.finite("k", k))
    if modes.ndim > 1 or np.any(modes % 1):
        raise InputError(f"on a {transfer.on} k must be a whole number or a list of those, not {k!r:.80}")
    if isinstance(transfer, BallTransfer):
        if transfer.derivative or np.any(modes < 0):
            raise InputError("in the ball only the solution itself has a spectrum, in the degrees k ≥ 0")
        return data.spectrum(modes) * (transfer.relative_radius(points).prod() ** modes)[:, None, None] + 0j
    assert isinstance(transfer, DiscTransfer)
    if not cartesian:
        return _on_a_circle(transfer, data, points, modes, np.eye(len(data.means)))
    spectra = data.spectrum(np.r_[np.arange(_LOW_MODES), np.abs(modes - 1), np.abs(modes + 1)])
    if np.abs(_PLUS @ spectra @ _MINUS).max() > 1e-10 * np.abs(spectra).max():
        raise InputError(
            "with unequal or correlated Cartesian components the solution is not stationary in the angle, "
            "and has no spectral tensor: give one scalar input for both components, or Polar data"
        )
    plus = _on_a_circle(transfer, data, points, modes + 1, _PLUS)
    return plus + _on_a_circle(transfer, data, points, modes - 1, _MINUS)


def _conjugated(values: Array, negative: Array) -> Array:
    """Conjugate the matrices (..., n, rows, columns) of the negative ones among n wavenumbers."""
    return np.where(negative[:, None, None], values.conj(), values)


def _on_a_circle(transfer: DiscTransfer, data: StationaryData, points: Array, k: Array, part: Array) -> Array:
    """Return the tensor of a projected `part` of the data. At the angle 0 Cartesian components are polar."""
    left, right = _conjugated(transfer.response(points, np.abs(k)), k < 0) @ part
    return np.asarray(left @ _conjugated(data.spectrum(np.abs(k)), k < 0) @ right.conj().swapaxes(1, 2))


def _on_a_flat(transfer: FlatTransfer, data: StationaryData, points: Array, waves: Array) -> Array:
    if not waves.any(axis=1).all() and any(field.has_a_pole for field in data.fields):
        raise InputError(
            "these data are correlated over so long a range that their spectrum is infinite at the "
            "wavenumber 0: ask at other wavenumbers"
        )
    negative = waves[:, 0] < 0
    waves = np.where(negative[:, None], -waves, waves)
    left, right = transfer.response(points, waves)
    return _conjugated(left @ data.spectrum(waves) @ right.conj().swapaxes(1, 2), negative)
