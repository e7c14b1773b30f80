"""All the boundary data of a problem: a mean, stationary fields, and fields that are not stationary."""

from collections.abc import Mapping

import numpy as np

from sgfem.aliases import Array
from sgfem.analytic.boundary_data.boundary_function import BoundaryFunction
from sgfem.analytic.boundary_data.data_spectra import spectrum_of
from sgfem.analytic.boundary_data.kernel_transform import NUMERICALLY, NotStationary
from sgfem.analytic.boundary_data.poisson_formula import responses
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField, loadings_of
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.analytic.boundary_data.varying_fields import (
    FiniteField,
    Side,
    VaryingField,
    VaryingKernel,
    VaryingNoise,
)
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Modes, Stationary
from sgfem.fields.covariance.spectrum import Spectrum
from sgfem.fields.gaussian import GaussianField, WhiteNoise
from sgfem.fields.inputs import Channel, components_of

Gaussian = WhiteNoise | GaussianField


class GivenData:
    """The data by component. The `stationary` part has a spectrum; all else takes the Poisson formula.

    Attributes
    ----------
    function : BoundaryFunction or None
        The means that are functions of position, with 0 for the other components.
    varying : dict
        For each input that is not stationary, its field and its loadings (copies, components).
    """

    def __init__(self, given: Mapping[str, object], domain: Transfer) -> None:
        """Stack the user's named data, and refuse those with no closed form."""
        means: list[object] = []
        feeds: dict[Gaussian, dict[int, int]] = {}  # input: {component: its channel}
        for name, datum in given.items():
            for entry in [None] if datum is None else components_of(name, datum, domain.size):
                if entry is None:
                    raise InputError(
                        f"{name} leaves a component free, which has no closed form: {NUMERICALLY}"
                    )
                if isinstance(entry, Channel):
                    if not isinstance(entry.input, Gaussian):
                        known = "WhiteNoise, GaussianField, numbers and functions"
                        raise InputError(
                            f"{name} is a {type(entry.input).__name__}, but the closed forms take {known}"
                        )
                    if not isinstance(entry.input, WhiteNoise) and entry.input.latent.measurements:
                        raise InputError(f"{name} has measurements, so it has no closed form: {NUMERICALLY}")
                    feeds.setdefault(entry.input, {})[len(means)] = entry.index
                    entry = 0.0 if isinstance(entry.input, WhiteNoise) else entry.input.mean
                means.append(entry)
        self.function = None
        if not all(isinstance(mean, float) for mean in means):
            columns = [0.0 if isinstance(mean, float) else mean for mean in means]
            self.function = BoundaryFunction("the mean of the data", columns, domain)

        fields = []
        self.varying: dict[Gaussian, tuple[VaryingField, Array]] = {}
        for random, fed in feeds.items():
            field = _field_of(random, fed, len(means), domain)
            if isinstance(field, VaryingField):
                self.varying[random] = field, loadings_of(random, fed, len(means), 1)[..., 0]
            elif field and field.loadings.any():
                fields.append(field)
        constants = np.array([mean if isinstance(mean, float) else 0.0 for mean in means])
        self.stationary = StationaryData(constants, fields)

    def mean(self, transfer: Transfer, p: Array) -> Array:
        """Return the response to the mean, as (points, values)."""
        values = transfer.constant(p) @ self.stationary.means
        if self.function is None:
            return values
        each_its_own = np.eye(len(self.stationary.means))[None]
        return np.asarray(values + responses(transfer, self.function, each_its_own, p)[:, 0])

    def varying_covariance(
        self, transfer: Transfer, p: Array, its: "GivenData", other: Transfer, q: Array, paired: bool
    ) -> Array | float:
        """Return the part of E[u(p)·v(q)ᵀ] that is due to shared fields which are not stationary.

        u is the response of `transfer` to these data, and v that of `other` to `its` data. The shape is
        (n, m, c, c′), or (n, c, c′) for `paired` points.
        """
        total: Array | float = 0.0
        for random, (field, loadings) in self.varying.items():
            if random in its.varying and len(p) and len(q):
                others = its.varying[random][1]
                shared = loadings.any(axis=1) & others.any(axis=1)
                if shared.any():
                    left = Side(transfer, loadings[shared], p)
                    same = its is self and other is transfer and q is p
                    total += field.covariance(left, left if same else Side(other, others[shared], q), paired)
        return total

    def require_stationary(self, what: str, cure: str) -> StationaryData:
        """Return the stationary part, for a question that no other can answer."""
        if self.varying:
            raise InputError(f"{what} needs data whose covariance is stationary along the boundary: {cure}")
        return self.stationary


def _field_of(
    random: Gaussian, fed: dict[int, int], count: int, domain: Transfer
) -> StationaryField | VaryingField | None:
    """Return the centred part of an input that feeds some of `count` components; None if it is 0."""
    if isinstance(random, WhiteNoise):
        if not isinstance(random.intensity, float):
            return VaryingNoise(random, domain)
        return _stationary(random, fed, count, domain)
    kernel = random.latent
    if not domain.bounded and isinstance(kernel, Modes):
        return FiniteField(kernel, domain)
    if not domain.bounded or isinstance(kernel, Spectrum) or kernel.channels > 1:
        return _stationary(random, fed, count, domain)
    # The test of a kernel tries few places, so its variance is searched for a narrow change first.
    variance = BoundaryFunction("the variance of the data", [kernel.diagonal], domain, costly=True)
    if isinstance(kernel, Stationary) or variance.is_constant:
        try:
            return _stationary(random, fed, count, domain)
        except NotStationary:
            pass
    return FiniteField(kernel, domain) if isinstance(kernel, Modes) else VaryingKernel(kernel, variance)


def _stationary(
    random: Gaussian, fed: dict[int, int], count: int, domain: Transfer
) -> StationaryField | None:
    spectrum = spectrum_of(random, domain.on, domain.dim - 1, domain.radius)
    if spectrum is None:
        return None
    density, anisotropy = spectrum
    return StationaryField(random, density, anisotropy, loadings_of(random, fed, count, density.channels))
