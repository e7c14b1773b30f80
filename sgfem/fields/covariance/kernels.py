"""Covariance kernels. A new stationary kernel is one `profile` formula."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import gammaln, kve

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.errors import InputError


class Kernel(ABC):
    """A covariance function: `kernel(p, q)` is (n, m), or (n, m, c, c) for a joint one of c channels."""

    channels = 1

    @property
    def fixed_dim(self) -> int | None:
        """The dimension of space, if the kernel has only one."""
        return None

    def as_points(self, points: ArrayLike) -> Array:
        """Points as (n, dim). A flat array is n points on a line, unless the kernel has more dimensions."""
        return checks.as_points(points, self.fixed_dim if np.ndim(points) < 2 else None)

    def __call__(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        q = p if q is None else q
        dim = next((np.shape(x)[1] for x in (p, q) if np.ndim(x) == 2), self.fixed_dim)
        return self.matrix(checks.as_points(p, dim), checks.as_points(q, dim))

    @abstractmethod
    def matrix(self, p: Array, q: Array) -> Array:
        """The same as a call, on checked points."""

    def diagonal(self, points: Array) -> Array:
        """The variance at each point."""
        blocks = np.array_split(points, len(points) // 64 + 1)
        return np.concatenate([np.einsum("ii...->i...", self.matrix(block, block)) for block in blocks])


class Stationary(Kernel):
    """A kernel of the lag p − q: `profile(d)` of the distance d, measured in `scales` along each axis."""

    @abstractmethod
    def scales(self, dim: int) -> Array:
        """A typical correlation length for each axis."""

    @abstractmethod
    def profile(self, d: Array) -> Array:
        """The covariance at the scaled distance d (along the first axis, where direction matters)."""

    def at_lags(self, lags: Array) -> Array:
        """The covariance at lags (..., dim)."""
        scaled = lags / self.scales(lags.shape[-1])
        return self.profile(np.sqrt(np.einsum("...i,...i->...", scaled, scaled)))

    def matrix(self, p: Array, q: Array) -> Array:
        scales = self.scales(p.shape[1])
        origin = p[:1] if len(p) else 0.0
        return self.profile(cdist((p - origin) / scales, (q - origin) / scales))

    def diagonal(self, points: Array) -> Array:
        return np.repeat(self.at_lags(np.zeros((1, points.shape[1]))), len(points), axis=0)


def on_lattice(function: Function, axes: Sequence[Array]) -> Array:
    """A function of points (n, dim) on the tensor product of the axes, evaluated in slabs."""
    shape = [len(axis) for axis in axes]
    pieces = np.array_split(axes[0], min(shape[0], int(np.prod(shape)) // 2**18 + 1))
    slabs = (np.stack(np.meshgrid(piece, *axes[1:], indexing="ij", copy=False), axis=-1) for piece in pieces)
    return np.concatenate([function(slab.reshape(-1, len(axes))) for slab in slabs]).reshape(shape)


def per_axis(name: str, length: Any, infinite: bool = False) -> float | tuple[float, ...]:
    """One positive length, or one for each axis."""

    def one(value: Any) -> float:
        return np.inf if infinite and value == np.inf else checks.positive(name, value)

    if not isinstance(length, list | tuple) and np.ndim(length) == 0:
        return one(length)
    if not 1 <= len(length) <= 3:
        raise InputError(f"{name} must be one number, or one for each of up to three axes, not {length!r}")
    return tuple(one(value) for value in length)


@dataclass(frozen=True)
class Scaled(Stationary):
    """A stationary kernel with a variance and a correlation length, which is a number or one per axis."""

    variance: float
    length: float | tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.non_negative("variance", self.variance))
        object.__setattr__(self, "length", per_axis("length", self.length, isinstance(self, SincSquared)))

    @property
    def fixed_dim(self) -> int | None:
        return len(self.length) if isinstance(self.length, tuple) else None

    def scales(self, dim: int) -> Array:
        if isinstance(self.length, tuple) and len(self.length) != dim:
            raise InputError(f"{self} has {len(self.length)} lengths, but the points have {dim} coordinates")
        return np.ones(dim) * self.length


@dataclass(frozen=True)
class Exponential(Scaled):
    """variance·exp(−d/length)."""

    def profile(self, d: Array) -> Array:
        return self.variance * np.exp(-d)


@dataclass(frozen=True)
class SquaredExponential(Scaled):
    """variance·exp(−d²/(2·length²))."""

    def profile(self, d: Array) -> Array:
        return self.variance * np.exp(-0.5 * d * d)


@dataclass(frozen=True)
class Cauchy(Scaled):
    """variance/(1 + d²/length²)."""

    def profile(self, d: Array) -> Array:
        return self.variance / (1 + d * d)


@dataclass(frozen=True)
class Matern(Scaled):
    """variance·2^(1−ν)/Γ(ν)·t^ν·K_ν(t), with t = √(2ν)·d/length. ν = ½ is the exponential kernel."""

    nu: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.positive("nu", self.nu) > 50:
            raise InputError(f"nu = {self.nu} is above 50; use its limit, SquaredExponential")

    def profile(self, d: Array) -> Array:
        nu, t = self.nu, np.sqrt(2 * self.nu) * d
        if nu in (0.5, 1.5, 2.5):
            polynomial = 1 if nu == 0.5 else 1 + t if nu == 1.5 else 1 + t + t * t / 3
            return self.variance * polynomial * np.exp(-t)
        t = np.minimum(t, 1e4)  # the value has long been 0, and the Bessel routine gives up at 1e9
        with np.errstate(all="ignore"):
            value = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(t) - t + np.log(kve(nu, t)))
        return self.variance * np.where(np.isfinite(value), value, 1.0)  # K_ν overflows only where this is 1


@dataclass(frozen=True)
class SincSquared(Scaled):
    """Soize's germ: variance·Π_j (sin t_j/t_j)², t_j = π·lag_j/(2·length_j). A length may be infinite."""

    def profile(self, d: Array) -> Array:
        return self.variance * np.sinc(d / 2) ** 2

    def at_lags(self, lags: Array) -> Array:
        return self.variance * np.prod(np.sinc(lags / (2 * self.scales(lags.shape[-1]))), axis=-1) ** 2

    def matrix(self, p: Array, q: Array) -> Array:
        return self.at_lags(p[:, None] - q)


@dataclass(frozen=True)
class PowerLaw(Stationary):
    """(a + b·d)^β, with β < 0."""

    a: float
    b: float
    beta: float

    def __post_init__(self) -> None:
        checks.positive("a", self.a)
        checks.positive("b", self.b)
        if checks.number("beta", self.beta) >= 0:
            raise InputError(f"beta must be negative for (a + b·d)^beta to be a covariance, not {self.beta}")

    def scales(self, dim: int) -> Array:
        return np.full(dim, self.a / self.b)

    def profile(self, d: Array) -> Array:
        return (self.a * (1 + d)) ** self.beta


@dataclass(frozen=True, eq=False)
class Modes(Kernel):
    """Σ_j f_j(p)·f_j(q), whose expansion is these functions in this order. A number is a constant one."""

    functions: Sequence[Function | float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "functions", functions_of("functions", self.functions))

    def values(self, points: Array, count: int | None = None) -> Array:
        """The first `count` functions at the points, as (n, count)."""
        functions = enumerate(self.functions[:count], start=1)
        return np.stack([checks.values_at(f"mode {j}", f, points) for j, f in functions], axis=1)

    def matrix(self, p: Array, q: Array) -> Array:
        return self.values(p) @ self.values(q).T

    def diagonal(self, points: Array) -> Array:
        return np.square(self.values(points)).sum(axis=1)


def functions_of(name: str, functions: Any) -> tuple[Function | float, ...]:
    if isinstance(functions, str) or not np.iterable(functions) or not (functions := tuple(functions)):
        raise InputError(f"{name} must be a list of functions of position, with at least one in it")
    return tuple(f if callable(f) else checks.number(f"each of the {name}", f) for f in functions)


class GSToolsModel(Protocol):
    """A covariance model of GSTools, which is recognised by this method."""

    def cov_spatial(self, pos: Array) -> Array:
        """Return the covariance at lags (dim, n)."""


# What may be given as a covariance: a kernel, a function kernel(p, q) -> (n, m), or a GSTools model.
Covariance = Kernel | Callable[[Array, Array], ArrayLike] | GSToolsModel


@dataclass(frozen=True, eq=False)
class _UserFunction(Kernel):
    function: Callable[[Array, Array], Any]

    def matrix(self, p: Array, q: Array) -> Array:
        values = checks.finite("the values of the kernel", self.function(p, q))
        if values.shape != (len(p), len(q)):
            raise InputError(
                f"kernel(p, q) must give the matrix of all pairs, here {(len(p), len(q))}, not {values.shape}"
            )
        return values


@dataclass(frozen=True, eq=False)
class _GSToolsKernel(Stationary):
    model: Any

    def __post_init__(self) -> None:
        if self.model.nugget:
            raise InputError(
                "a nugget has no meaning in a continuous field: set it to 0 in the GSTools model"
            )

    @property
    def fixed_dim(self) -> int | None:
        return self.model.dim

    def scales(self, dim: int) -> Array:
        if dim != self.model.dim:
            raise InputError(f"the GSTools model has dim={self.model.dim}, but the points have {dim}")
        lengths = np.asarray(self.model.len_scale_vec, dtype=float)
        return np.full(dim, lengths.min()) if np.any(self.model.angles) else lengths

    def profile(self, d: Array) -> Array:
        return self.model.covariance(d * self.model.len_scale)

    def at_lags(self, lags: Array) -> Array:
        self.scales(lags.shape[-1])
        return self.model.cov_spatial(lags.reshape(-1, lags.shape[-1]).T).reshape(lags.shape[:-1])

    def matrix(self, p: Array, q: Array) -> Array:
        return self.at_lags(p[:, None] - q)


def as_kernel(kernel: Covariance) -> Kernel:
    """One of our kernels, a GSTools model, or any function `kernel(p, q)`."""
    if isinstance(kernel, Kernel):
        return kernel
    if hasattr(kernel, "cov_spatial"):
        return _GSToolsKernel(kernel)
    if callable(kernel) and not isinstance(kernel, type):
        return _UserFunction(kernel)
    raise InputError(
        f"a covariance must be a kernel such as Matern(variance, length, nu), a GSTools model "
        f"or a function kernel(p, q), not {kernel!r}"
    )
