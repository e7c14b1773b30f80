"""Gaussian boundary data and sources."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function, Varying
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Covariance, Kernel, as_kernel
from sgfem.fields.covariance.spectrum import Spectrum
from sgfem.fields.inputs import Channel, RandomInput, WhiteInput, generator, in_region, varying
from sgfem.fields.marginals import AffineMarginal
from sgfem.fields.measurements import given, latent_of
from sgfem.fields.random_field import RandomField
from sgfem.fields.sampling.samplers import draw


class Gaussian(RandomInput):
    """Gaussian data. With a matrix R of `components`, its channels have Cov(g_a, g_b) = R_ab·covariance."""

    components: ArrayLike | None
    is_gaussian = True

    @property
    def channels(self) -> int:
        return 1 if self.components is None else np.shape(self.components)[0]

    def __getitem__(self, index: int) -> Channel:
        """One of the correlated components, to be used as scalar data."""
        if not isinstance(index, int) or not 0 <= index < self.channels:
            raise InputError(f"this input has the components 0 to {self.channels - 1}, not {index!r}")
        return Channel(self, index)

    __iter__ = None  # indexing must not make it look like a sequence

    def mixing(self, count: int) -> Array:
        if self.components is None:
            return np.eye(count)
        values, vectors = np.linalg.eigh(np.asarray(self.components))
        return (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def _check_components(self) -> None:
        if self.components is None:
            return
        matrix = checks.finite("components", self.components)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"components must be a square covariance matrix, not of shape {matrix.shape}")
        checks.positive_definite("components", matrix + 1e-12 * np.abs(matrix).max() * np.eye(len(matrix)))
        object.__setattr__(self, "components", matrix)


@dataclass(frozen=True, eq=False)
class WhiteNoise(Gaussian, WhiteInput):
    """Centred Gaussian data with the covariance intensity·δ, for a source or a boundary condition.

    δ is taken in the measure of the region or boundary part that the noise lives on, so the integral of
    the noise over a set has the variance intensity × its size.

    Parameters
    ----------
    intensity
        A number that is not negative, a function of position, or a dict of those by region.
    components : (c, c) array, optional
        The covariance between the components of vector data, which are otherwise independent.
        `noise[i]` is then component i alone, for use as scalar data.

    Examples
    --------
    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 8), source=sg.WhiteNoise(48.0), dirichlet={"boundary": 0.0})
    >>> sg.solve(rod).variance([0.5]).round(6)
    array([1.])
    """

    intensity: Varying = 1.0
    components: ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "intensity", varying("intensity", self.intensity, checks.non_negative))
        self._check_components()

    def intensities(self, points: Array) -> tuple[Array, Array]:
        values = in_region("intensity", self.intensity, points)
        if values.min() < 0:
            raise InputError(f"the intensity of a noise is negative at {points[values.argmin()].tolist()}")
        return values, np.zeros(len(points))


@dataclass(frozen=True, eq=False)
class GaussianField(Gaussian, RandomField):
    """The field mean + W with a centred Gaussian W, for a source or a boundary condition.

    Parameters
    ----------
    covariance
        The covariance of W: a kernel such as `Matern`, a GSTools model, or a function kernel(p, q).
        A `Krige` or `CondSRF` of GSTools gives W its kriged mean and covariance.
    mean
        A number, a function of position, or a dict of those by region. All components share it.
    components : (c, c) array, optional
        The covariance between the components of vector data, which are otherwise independent.
        `field[i]` is then component i alone, for use as scalar data.

    Examples
    --------
    >>> import sgfem as sg
    >>> recharge = sg.GaussianField(sg.Exponential(variance=0.04, length=2.0), mean=1.0)
    >>> recharge.sample([[0.0, 0.0], [1.0, 0.0]], n=5, seed=0).shape
    (5, 2)
    """

    covariance: Covariance
    mean: Varying = 0.0
    components: ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", latent_of(self.covariance, logarithm=False))
        object.__setattr__(self, "mean", varying("mean", self.mean))
        self._check_components()
        if self.components is not None and self.latent.channels > 1:
            raise InputError("a matrix spectrum already correlates the components: leave out `components`")
        if self.components is not None and self.latent.measurements:
            raise InputError("only a scalar field takes measurements: give each component a field of its own")

    @classmethod
    def from_spectrum(
        cls, spectrum: Function, on: str = "line", mean: Varying = 0.0, components: ArrayLike | None = None
    ) -> "GaussianField":
        """The stationary field with a given spectrum.

        Parameters
        ----------
        spectrum
            A function from n wavenumbers k ≥ 0 to values (n,), or to Hermitian matrices (n, c, c) for c
            correlated components. On a line it is S(k) = ∫ C(τ)·exp(−ikτ) dτ, for the covariance C.
        on : "line", "plane", "circle" or "sphere"
            The boundary that the field lives on. On the last two, k is whole and τ is an angle.
        mean, components
            As for the class.
        """
        return cls(Spectrum(spectrum, on), mean, components)

    def conditioned(self, points: ArrayLike, values: ArrayLike, noise: ArrayLike = 0.0) -> Self:
        """Return the field given measured values of it, with the mean and covariance of simple kriging.

        Parameters
        ----------
        points : (m, dim) array
            Where the field was measured. They need not lie in the mesh. Up to 5,000 take seconds.
        values : (m,) array
            The values of the field itself, with its mean.
        noise : float or (m,) array
            The variance of the error of a value. With 0 every realisation has the measured value.

        Warns
        -----
        AccuracyWarning
            If a measurement is far from what the kernel and the other measurements allow.

        Examples
        --------
        >>> import sgfem as sg
        >>> level = sg.GaussianField(sg.Exponential(1.0, 2.0), mean=10.0).conditioned([0.0], [11.5])
        >>> level.sample([0.0], n=2).ravel()
        array([11.5, 11.5])
        """
        return replace(self, covariance=given(self, points, values, noise))

    @property
    def channels(self) -> int:
        return max(super().channels, self.latent.channels)

    @property
    def latent(self) -> Kernel:
        return as_kernel(self.covariance)

    def marginal(self, points: Array, size: int) -> AffineMarginal:
        mean = in_region("mean", self.mean, points) + self.latent.mean(points)
        return AffineMarginal(mean, np.ones(len(points)))

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """Draw n realisations at points (m, dim), as (n, m), or (n, m, c) with c correlated components.

        The same `seed` gives the same realisations, and None gives new ones.
        """
        at, n, rng = self.latent.as_points(points), checks.count("n", n), generator(seed)
        root = self.root(at)
        if self.components is None:
            values = draw(root, n, rng).reshape(n, len(at), -1)
        else:
            copies = np.stack([draw(root, n, rng) for _ in range(self.channels)], axis=-1)
            values = copies @ self.mixing(self.channels).T
        values += self.mean_at(at)[:, None]
        return values if self.channels > 1 else values[..., 0]
