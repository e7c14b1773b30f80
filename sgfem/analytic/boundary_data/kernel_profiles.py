"""Any kernel as a function of one distance or angle along a boundary, with tests that it is stationary."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Stationary
from sgfem.fields.covariance.spectrum import ROUND

Profile = Callable[[Array], Array]  # a function of distances, angles or wavenumbers (n,)

NUMERICALLY = "solve the problem on a mesh with sgfem.solve"
VANISHED = 1e-40  # a covariance below this share of the variance is taken for 0
_LAGS = np.array([0.11, 0.37, 0.83, 1.4, 2.9])  # for the tests; irregular, so that no period fits them all


def _between(kernel: Kernel, origin: Array, lags: Array) -> Array:
    """The covariance between a point and others that are given by their lags from it."""
    if isinstance(kernel, Stationary):
        return checks.finite("the values of the kernel", kernel.at_lags(lags))
    return kernel.matrix(origin[None], origin + lags)[0]


def _half_width(profile: Profile, limit: float) -> float | None:
    """The first distance at which a covariance is half the variance."""
    variance, t = profile(np.zeros(1))[0], 2.0**-60
    while variance > 0 and t < limit:
        if profile(np.array([t]))[0] < variance / 2:
            if t == 2.0**-60:
                raise InputError("the kernel jumps at the distance 0: for uncorrelated data use WhiteNoise")
            return brentq(lambda d: profile(np.array([d]))[0] - variance / 2, t / 2, t, xtol=t * 1e-16)
        t *= 2
    return None


def _agree(values: Array, expected: Array, variance: float, tolerance: float = 1e-7) -> bool:
    """Whether the values are the expected ones, to the tolerance times the variance."""
    return bool(np.abs(values - expected).max() <= tolerance * abs(variance))


def round_profile(kernel: Kernel, dim: int, radius: float) -> tuple[Profile, float, None]:
    """Return the covariance as a function of the angle, a typical angle, and None for the metric.

    The kernel must give the same function along randomly rotated great circles.
    """

    def along(frame: Array) -> Profile:
        pole, tangent = radius * frame.T[:2]
        return lambda t: _between(
            kernel, pole, np.outer(np.sin(t), tangent) - np.outer(2 * np.sin(t / 2) ** 2, pole)
        )

    profile = along(np.eye(dim + 1))
    length = min(_half_width(profile, np.pi) or 1.0, 1.0)
    t, variance = np.r_[length * _LAGS, _LAGS], profile(np.zeros(1))[0]
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((32, dim + 1, dim + 1)))[0]
    if not all(_agree(along(f)(t), profile(t), variance, 1e-8 + 1e-14 / length) for f in [*frames, *-frames]):
        raise InputError(
            f"the kernel is not stationary on the {ROUND[dim - 1]}: a closed form needs a covariance that "
            f"depends only on the angle between two points. Use an isotropic kernel, or {NUMERICALLY}"
        )
    return profile, length, None


def flat_profile(kernel: Kernel, dim: int) -> tuple[Profile, float, Array | None]:
    """Return the covariance as a function of one distance, a typical distance, and a metric.

    The metric is that of `Anisotropy`, or None if all directions are alike. The kernel must give the same
    function from randomly shifted origins, and must decay.
    """
    axes = np.eye(dim + 1)[:dim]

    def along(direction: Array, origin: Array | None = None) -> Profile:
        start = np.zeros(dim + 1) if origin is None else origin @ axes
        return lambda t: _between(kernel, start, np.outer(t, direction @ axes))

    rays = np.array([[1.0]] if dim == 1 else [[1.0, 0.0], [0.0, 1.0], [np.sqrt(0.5), np.sqrt(0.5)]])
    widths = [_half_width(along(ray), 2.0**80) for ray in rays]
    length, variance = widths[0] or 1.0, along(rays[0])(np.zeros(1))[0]
    rng = np.random.default_rng(0)  # fixed, so that a kernel always gets the same verdict
    for shift in np.geomspace(0.1, 3e3, 32):
        ray, origin = rng.standard_normal((2, dim))
        t = length * _LAGS / np.linalg.norm(ray)
        if not _agree(along(ray, shift * length * origin)(t), along(ray)(t), variance):
            raise InputError(
                "the kernel is not stationary: a closed form needs a covariance that depends only on the lag "
                f"between two points of the boundary. Use such a kernel, or {NUMERICALLY}"
            )
    profile = along(rays[0])
    if variance == 0:
        return profile, length, None
    if None in widths or not _decays(profile, length):
        raise InputError(
            "the kernel does not fall to 0 far away along the boundary, so it has no spectral density. "
            "Take away its constant or periodic part; a random constant just adds to the solution"
        )
    if dim == 2:
        # The three widths fix an ellipse, lagᵀ·form·lag = 1. All contours must be similar to it.
        xx, yy, diagonal = np.array(widths, dtype=float) ** -2
        xy = diagonal - (xx + yy) / 2
        form = np.array([[xx, xy], [xy, yy]])
        lags = rng.standard_normal((64, 2)) * np.array(widths[:2])
        distances = length * np.sqrt(np.abs(np.einsum("ni,ij,nj->n", lags, form, lags)))
        values = _between(kernel, np.zeros(3), lags @ axes)
        if np.linalg.det(form) <= 0 or not _agree(values, profile(distances), variance, 1e-9):
            raise InputError(
                "the contours of the kernel on the plane are neither circles nor similar ellipses, "
                f"so there is no closed form: {NUMERICALLY}"
            )
        if not np.allclose(form / xx, np.eye(2), rtol=0, atol=1e-11):
            return along(length * rays[0]), 1.0, np.linalg.cholesky(form)
    return profile, length, None


def _decays(profile: Profile, length: float) -> bool:
    """Whether the covariance vanishes far away, or is still falling at 1e14 lengths."""
    variance, sizes = profile(np.zeros(1))[0], []
    for j in range(0, 48, 2):
        sizes.append(np.abs(profile(length * 2.0**j * np.linspace(1, 4, 64))).max())
        if sizes[-1] <= VANISHED * variance:
            return True
    return bool(sizes[-1] < 0.99 * sizes[-4])
