"""Boundary data as constants plus independent stationary sources."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.spectra import NUMERICALLY, Directions, spectrum_of
from sgfem.errors import InputError
from sgfem.fields.covariance.spectral_density import Density
from sgfem.fields.gaussian import GaussianField, WhiteNoise
from sgfem.fields.inputs import Channel, components_of


def root(matrices: Array) -> Array:
    """L with L·L* = S, for semi-definite S (..., m, m) whose rows may have different units. Real if S is."""
    std = np.sqrt(np.einsum("...ii->...i", matrices).real.clip(0))[..., None]
    if matrices.shape[-1] == 1:
        return std
    safe = np.where(std > 1e-150, std, np.inf)
    values, vectors = np.linalg.eigh(matrices / safe / safe.swapaxes(-1, -2))
    values = np.where(values > 1e-14, values, 0.0)
    return std * (vectors * np.sqrt(values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Source:
    """One random input's part of the data: Σ_r loads[r]·g_r, with independent g_r of the same spectrum.

    `loads` is (copies, components of the data, channels of the spectrum).
    """

    input: WhiteNoise | GaussianField
    density: Density
    directions: Directions | None
    loads: Array

    def mixed(self, spectra: Array, other: "Source | None" = None) -> Array:
        """Matrices (..., m, m) on the channels, as matrices on the components of two sets of data."""
        pairing = np.einsum("rai,rbj->ijab", self.loads, (other or self).loads)
        return np.tensordot(spectra, pairing, 2)

    @property
    def stretch(self) -> tuple[float, float]:
        """The least and the greatest length of a wave vector whose wavenumber in `density` is 1."""
        return (1.0, 1.0) if self.directions is None else self.directions.stretch

    @property
    def components(self) -> Array:
        """Which components of the data it feeds."""
        return np.asarray(self.loads.any(axis=(0, 2)))


@dataclass(frozen=True, eq=False)
class Data:
    """The mean of each component, and the sources of their fluctuations."""

    means: Array
    sources: tuple[Source, ...]

    @classmethod
    def of(cls, given: dict[str, Any], count: int, on: str, radius: float = 1.0) -> "Data":
        """From named data, each of `count` components."""
        means: list[float] = []
        feeds: dict[Any, dict[int, int]] = {}
        for name, datum in given.items():
            for entry in [None] if datum is None else components_of(name, datum, count):
                if isinstance(entry, Channel):
                    if not isinstance(entry.input, WhiteNoise | GaussianField):
                        raise InputError(
                            f"{name} is a {type(entry.input).__name__}, but the closed forms take "
                            "WhiteNoise, GaussianField and numbers"
                        )
                    feeds.setdefault(entry.input, {})[len(means)] = entry.index
                    entry = getattr(entry.input, "mean", 0.0)
                if entry is None:
                    raise InputError(
                        f"{name} leaves a component free, which has no closed form: {NUMERICALLY}"
                    )
                if not isinstance(entry, float):
                    raise InputError(
                        f"{name} has a mean that varies, which has no closed form: {NUMERICALLY}"
                    )
                means.append(entry)
        spectra = {field: spectrum_of(field, on, radius) for field in feeds}
        sources = (
            Source(field, *spectrum, _loads(field, feeds[field], len(means), spectrum[0].channels))
            for field, spectrum in spectra.items()
            if spectrum is not None
        )
        return cls(np.array(means), tuple(source for source in sources if source.loads.any()))

    def spectrum(self, k: Array) -> Array:
        """The spectrum of all components together, as (k, components, components)."""
        zero = np.zeros((len(k), len(self.means), len(self.means)))
        return sum((source.mixed(source.density(k)) for source in self.sources), zero)


def _loads(field: WhiteNoise | GaussianField, fed: dict[int, int], count: int, channels: int) -> Array:
    """`Source.loads`, where component a of the data is the field's channel fed[a]."""
    if channels > 1:
        mixing = np.eye(channels)[None]
    elif field.channels > 1:
        mixing = root(field.components).T[:, :, None]
    else:  # one independent copy for each component of a plane vector
        mixing = np.eye(2)[:, :, None] * (
            1.0 if field.components is None else np.sqrt(field.components[0, 0])
        )
    loads = np.zeros((len(mixing), count, channels))
    loads[:, list(fed)] = mixing[:, list(fed.values())]
    return loads
