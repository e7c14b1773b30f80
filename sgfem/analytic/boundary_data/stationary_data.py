"""Boundary data as constants plus independent stationary Gaussian fields."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.data_spectra import Anisotropy, spectrum_of
from sgfem.analytic.boundary_data.kernel_transform import NUMERICALLY
from sgfem.errors import InputError
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.gaussian import GaussianField, WhiteNoise
from sgfem.fields.inputs import Channel, components_of

Datum = float | WhiteNoise | GaussianField | Channel  # what a user may give for one component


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
    def components(self) -> Array:
        """A mask of the components of the data that this field feeds."""
        return np.asarray(self.loadings.any(axis=(0, 2)))


class StationaryData:
    """The mean of each component of the data, and the independent fields that are added to it."""

    def __init__(self, given: Mapping[str, object], count: int, on: str, radius: float) -> None:
        """Stack the user's named data, each of `count` components, and refuse those with no closed form."""
        means: list[float] = []
        feeds: dict[WhiteNoise | GaussianField, dict[int, int]] = {}  # input: {component: its channel}
        for name, datum in given.items():
            for entry in [None] if datum is None else components_of(name, datum, count):
                mean = entry
                if isinstance(entry, Channel):
                    if not isinstance(entry.input, WhiteNoise | GaussianField):
                        kind, known = type(entry.input).__name__, "WhiteNoise, GaussianField and numbers"
                        raise InputError(f"{name} is a {kind}, but the closed forms take {known}")
                    feeds.setdefault(entry.input, {})[len(means)] = entry.index
                    mean = 0.0 if isinstance(entry.input, WhiteNoise) else entry.input.mean
                if not isinstance(mean, float):
                    fault = "leaves a component free" if mean is None else "has a mean that varies"
                    raise InputError(f"{name} {fault}, which has no closed form: {NUMERICALLY}")
                means.append(mean)
        fields = []
        for random, fed in feeds.items():
            if spectrum := spectrum_of(random, on, radius):
                density, anisotropy = spectrum
                loadings = _loadings(random, fed, len(means), density.channels)
                fields.append(StationaryField(random, density, anisotropy, loadings))
        self.means = np.array(means)
        self.fields = [field for field in fields if field.loadings.any()]

    def spectrum(self, waves: Array) -> Array:
        """Return the spectrum of all components together, as (waves, components, components)."""
        zero = np.zeros((len(waves), len(self.means), len(self.means)))
        return sum((field.mixed(field.spectrum(waves)) for field in self.fields), zero)


def _loadings(field: WhiteNoise | GaussianField, fed: dict[int, int], count: int, channels: int) -> Array:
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
