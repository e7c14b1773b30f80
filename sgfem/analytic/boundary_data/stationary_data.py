"""The part of the boundary data that has a spectrum: constants plus stationary Gaussian fields."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.analytic.boundary_data.data_spectra import Anisotropy
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.gaussian import GaussianField, WhiteNoise
from sgfem.fields.inputs import Channel

Datum = float | Function | WhiteNoise | GaussianField | Channel  # what a user may give for one component


def matrix_root(matrices: Array) -> Array:
    """Return L with L·L* = S, for semi-definite S (..., m, m). It is real if S is.

    The rows of S may have different units, so it is the correlation matrix that is decomposed.
    """
    std = np.sqrt(np.einsum("...ii->...i", matrices).real.clip(0))[..., None]
    if matrices.shape[-1] == 1:
        return std
    safe = np.where(std > 1e-150, std, np.inf)  # a row without variance becomes 0, not NaN
    values, vectors = np.linalg.eigh(matrices / safe / safe.swapaxes(-1, -2))
    values = np.where(values > 1e-14, values, 0.0)  # the root would magnify rounding errors to 1e-8
    return std * (vectors * np.sqrt(values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class StationaryField:
    """One random input's part of the data: Σ_r loadings[r]·g_r, with independent g_r of the same spectrum.

    `loadings` is (copies, components of the data, channels of the spectrum).
    """

    input: WhiteNoise | GaussianField
    density: Density
    anisotropy: Anisotropy | None
    loadings: Array

    def mixed(self, spectra: Array, other: "StationaryField | None" = None) -> Array:
        """Turn matrices (..., m, m) on the channels into matrices on the components of the data.

        The columns belong to `other`, the same input in another problem's data, if that is given.
        """
        pairing = np.einsum("rai,rbj->ijab", self.loadings, (other or self).loadings)
        return np.tensordot(spectra, pairing, 2)

    def spectrum(self, waves: Array) -> Array:
        """Return S (n, channels, channels) in n modes, or on a flat boundary at n wave vectors."""
        if self.density.discrete:
            return self.density(waves)
        k, factor = np.linalg.norm(waves, axis=1), np.ones(len(waves))
        if self.anisotropy is not None:
            k, factor = self.anisotropy.radial(waves)
        return self.density(np.where(k > 0, k, self.density.lowest)) * factor[:, None, None]

    @property
    def stretch(self) -> tuple[float, float]:
        """The least and the greatest length of a wave vector whose wavenumber in `density` is 1."""
        return (1.0, 1.0) if self.anisotropy is None else self.anisotropy.stretch

    @property
    def has_a_pole(self) -> bool:
        """Whether a spectrum on a flat boundary grows without bound as k → 0."""
        return -np.inf < self.density.slope(self.density.lowest) < -1e-6

    @property
    def components(self) -> Array:
        """A mask of the components of the data that this field feeds."""
        return np.asarray(self.loadings.any(axis=(0, 2)))


@dataclass(frozen=True, eq=False)
class StationaryData:
    """The constant mean of each component of the data, and the independent fields that are added to it."""

    means: Array
    fields: list[StationaryField]

    def spectrum(self, waves: Array) -> Array:
        """Return the spectrum of all components together, as (waves, components, components)."""
        zero = np.zeros((len(waves), len(self.means), len(self.means)))
        return sum((field.mixed(field.spectrum(waves)) for field in self.fields), zero)


def loadings_of(field: WhiteNoise | GaussianField, fed: dict[int, int], count: int, channels: int) -> Array:
    """Return `StationaryField.loadings`, where component a of the data is the field's channel fed[a]."""
    if channels > 1:  # a matrix spectrum correlates the channels itself
        mixing = np.eye(channels)[None]
    elif field.channels > 1:
        mixing = matrix_root(np.asarray(field.components)).T[:, :, None]
    else:  # one independent copy for each component of a plane vector
        std = 1.0 if field.components is None else np.sqrt(np.asarray(field.components)[0, 0])
        mixing = std * np.eye(2)[:, :, None]
    loadings = np.zeros((len(mixing), count, channels))
    loadings[:, list(fed)] = mixing[:, list(fed.values())]
    return loadings
