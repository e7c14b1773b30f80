"""What a kernel is, and those that are made of modes, of other kernels or of a user's function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance import other_libraries as others

ROUNDING = 1e-12  # what is left of a variance below this share of it, as at a measurement, counts as 0
_WORST_ROUNDING = 1e-7  # the same for a user's function that shows itself to be less accurate


class Kernel(ABC):
    """A covariance function. Calling it on two sets of points gives the matrix of all pairs.

    `kernel + kernel` is the covariance of the sum of two independent fields. A subclass supplies `matrix`.

    Attributes
    ----------
    channels : int
        The number c of correlated components that the kernel describes jointly; 1 for a scalar field.
    """

    channels = 1

    @property
    def fixed_dim(self) -> int | None:
        """The dimension of space if the kernel suits only one, and otherwise None."""
        return None

    @property
    def unconditioned(self) -> "Kernel":
        """The kernel of the field before any measurements."""
        return self

    @property
    def measurements(self) -> int:
        """The number of measurements that the field is conditioned on."""
        return 0

    def __add__(self, other: "Covariance") -> "Kernel":
        return Sum.of(self, other)

    def __radd__(self, other: "Covariance | int") -> "Kernel":
        if isinstance(other, int) and other == 0:  # from which the built-in `sum` starts
            return self
        return Sum.of(other, self)

    def as_points(self, points: ArrayLike) -> Array:
        """Check points and return them as (n, dim).

        A flat array is n points on a line, or one point if the kernel has a fixed dimension above 1.
        """
        return checks.as_points(points, self.fixed_dim if np.ndim(points) < 2 else None)

    def __call__(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """Return the covariance of the field at each point of p with that at each point of q.

        Parameters
        ----------
        p : (n, dim) array
            Points. A flat array is n points on a line, or one point where the dimension is known to be more.
        q : (m, dim) array, optional
            Other points; by default p.

        Returns
        -------
        (n, m) array, or (n, m, c, c) for c channels
        """
        q = p if q is None else q
        dim = next((np.shape(x)[1] for x in (p, q) if np.ndim(x) == 2), self.fixed_dim)
        return self.matrix(checks.as_points(p, dim), checks.as_points(q, dim))

    @abstractmethod
    def matrix(self, p: Array, q: Array) -> Array:
        """Return what a call does, for float arrays (n, dim) and (m, dim) that are already checked."""

    def diagonal(self, points: Array) -> Array:
        """Return the variance at the checked points (n, dim), as (n,), or (n, c, c) for c channels."""
        blocks = (points[part] for part in chunks(len(points), 1, 64))  # each costs its square
        return np.concatenate([np.einsum("ii...->i...", self.matrix(block, block)) for block in blocks])

    def mean(self, points: Array) -> Array:
        """Return the mean (n,) of the field at the checked points, which only measurements move from 0."""
        return np.zeros(len(points))


class Stationary(Kernel):
    """A kernel of the lag p − q alone. A subclass supplies `scales` and `profile`.

    The scaled distance is d = |scaled(lag)|, and the covariance is `profile(d)`.
    """

    @property
    def radial(self) -> bool:
        """Whether the covariance depends on the scaled distance alone."""
        return True

    @abstractmethod
    def scales(self, dim: int) -> Array:
        """Return the lag (dim,) that has the scaled distance 1 along each axis of a space of `dim` axes."""

    @abstractmethod
    def profile(self, d: Array) -> Array:
        """Return the covariance at scaled distances d of any shape, along the first axis if that matters."""

    def scaled(self, lags: Array) -> Array:
        """Return lags (..., dim) along the kernel's own axes, in units of its lengths."""
        return lags / self.scales(lags.shape[-1])

    def at_lags(self, lags: Array) -> Array:
        """Return the covariance at lags (..., dim), as (...)."""
        scaled = self.scaled(lags)
        return self.profile(np.sqrt(np.einsum("...i,...i->...", scaled, scaled)))

    def matrix(self, p: Array, q: Array) -> Array:
        """Return the covariance (n, m) of all pairs of the checked points (n, dim) and (m, dim)."""
        if not self.radial:
            return self.at_lags(p[:, None] - q)
        origin = p[:1] if len(p) else 0.0  # so that points far from 0 lose no digits in scaling
        return self.profile(cdist(self.scaled(p - origin), self.scaled(q - origin)))

    def diagonal(self, points: Array) -> Array:
        """Return the variance at the checked points (n, dim), which is the same at all of them."""
        return np.repeat(self.at_lags(np.zeros((1, points.shape[1]))), len(points), axis=0)


class Directional(Stationary):
    """A stationary kernel that depends on the direction of the lag too, and so is given by `at_lags`."""

    @property
    def radial(self) -> bool:
        return False

    @abstractmethod
    def at_lags(self, lags: Array) -> Array:
        """Return the covariance at lags (..., dim), as (...)."""

    def profile(self, d: Array) -> Array:
        """Return the covariance at the scaled distances d along the first axis."""
        dim = self.fixed_dim or 1
        return self.at_lags(np.multiply.outer(d, self.scales(dim) * np.eye(dim)[0]))


def on_lattice(function: Function, axes: Sequence[Array]) -> Array:
    """Evaluate a function of points (n, dim) on the tensor product of the axes, a slab at a time."""
    shape = [len(axis) for axis in axes]
    pieces = (axes[0][part] for part in chunks(shape[0], prod(shape[1:]), 2**18))
    slabs = (np.stack(np.meshgrid(piece, *axes[1:], indexing="ij", copy=False), axis=-1) for piece in pieces)
    return np.concatenate([function(slab.reshape(-1, len(axes))) for slab in slabs]).reshape(shape)


@dataclass(frozen=True, eq=False)
class Modes(Kernel):
    """The kernel Σ_j f_j(p)·f_j(q) of the field Σ_j f_j(x)·y_j, with uncorrelated y_j of variance 1.

    Its expansion is these functions in this order. They need not be orthogonal, and are not made so.

    Parameters
    ----------
    functions : list of functions of position, or numbers
        Each takes points (n, dim) and gives (n,). A number is a constant function.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.Modes([2.0, lambda p: p[:, 0]])([1.0, 3.0]).round(4)
    array([[ 5.,  7.],
           [ 7., 13.]])
    """

    functions: Sequence[Function | float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "functions", functions_of("functions", self.functions))

    def values(self, points: Array, count: int | None = None) -> Array:
        """Evaluate the first `count` functions, or all, at the checked points (n, dim), as (n, count)."""
        functions = enumerate(self.functions[:count], start=1)
        return np.stack([checks.values_at(f"mode {j}", f, points) for j, f in functions], axis=1)

    def matrix(self, p: Array, q: Array) -> Array:
        """Return Σ_j f_j(p)·f_j(q) as (n, m), for the checked points (n, dim) and (m, dim)."""
        return self.values(p) @ self.values(q).T

    def diagonal(self, points: Array) -> Array:
        """Return the variance Σ_j f_j² at the checked points (n, dim), as (n,)."""
        return np.square(self.values(points)).sum(axis=1)


def functions_of(name: str, functions: Iterable[Function | float]) -> tuple[Function | float, ...]:
    """Check a user's list of functions of position, among which a number is a constant function."""
    functions = tuple(functions) if np.iterable(functions) and not isinstance(functions, str) else ()
    if not functions:
        raise InputError(f"{name} must be a list of functions of position, with at least one in it")
    return tuple(f if callable(f) else checks.number(f"each of the {name}", f) for f in functions)


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    """The covariance of a sum of independent fields, such as nested structures of several lengths."""

    terms: tuple[Kernel, ...]

    @staticmethod
    def of(*covariances: "Covariance | float") -> "Sum":
        """Return the sum, which is stationary if all its terms are."""
        kernels = [as_kernel(x) for x in covariances if not isinstance(x, int | float)]
        if len(kernels) < len(covariances):
            raise InputError(
                "a number cannot be added to a kernel. For a random constant add Modes([deviation]); for a "
                "nugget, give its variance as `noise` in field.conditioned(points, values, noise)"
            )
        terms = tuple(term for x in kernels for term in (x.terms if isinstance(x, Sum) else [x]))
        return (StationarySum if all(isinstance(term, Stationary) for term in terms) else Sum)(terms)

    def __post_init__(self) -> None:
        if any(term.measurements for term in self.terms):
            raise InputError("a conditioned kernel cannot be a term of a sum: add first, and then condition")
        if any(term.channels > 1 for term in self.terms):
            raise InputError("only scalar kernels can be added: add the matrix spectra themselves")
        if len({term.fixed_dim for term in self.terms} - {None}) > 1:
            raise InputError(f"the terms of {self} differ in their number of axes: give all the same")

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    @property
    def fixed_dim(self) -> int | None:
        return next((term.fixed_dim for term in self.terms if term.fixed_dim), None)

    def matrix(self, p: Array, q: Array) -> Array:
        return np.sum([term.matrix(p, q) for term in self.terms], axis=0)

    def diagonal(self, points: Array) -> Array:
        return np.sum([term.diagonal(points) for term in self.terms], axis=0)


class StationarySum(Sum, Directional):
    """A sum of stationary kernels. Along each axis it has the shortest of their lengths."""

    terms: tuple[Stationary, ...]

    def scales(self, dim: int) -> Array:
        return np.min([term.scales(dim) for term in self.terms], axis=0)

    def scaled(self, lags: Array) -> Array:
        """Return lags whose squared length is the sum of those in the terms, so that none is lost."""
        metrics = np.vstack([term.scaled(np.eye(lags.shape[-1])).T for term in self.terms])
        return lags @ np.linalg.qr(metrics).R.T

    def profile(self, d: Array) -> Array:
        """Return the covariance at the scaled distances d along the axis of the shortest length."""
        scales = self.scales(self.fixed_dim or 1)
        step = np.nan_to_num(scales.min(), posinf=1.0) * np.eye(len(scales))[scales.argmin()]
        return self.at_lags(np.multiply.outer(d, step))

    def at_lags(self, lags: Array) -> Array:
        return np.sum([term.at_lags(lags) for term in self.terms], axis=0)


# What may be given as a covariance: a kernel, a function kernel(p, q) -> (n, m), or a GSTools model.
Covariance = Kernel | Callable[[Array, Array], ArrayLike] | others.GSToolsModel


@dataclass(frozen=True, eq=False)
class _UserFunction(Kernel):
    """A user's function kernel(p, q), whose values are checked. It is never taken to be stationary."""

    function: Callable[[Array, Array], ArrayLike]

    def matrix(self, p: Array, q: Array) -> Array:
        values = checks.finite("the values of the kernel", checks.called("a kernel", self.function, p, q))
        if values.shape != (len(p), len(q)):
            raise InputError(
                f"kernel(p, q) must give the matrix of all pairs, here {(len(p), len(q))}, not {values.shape}"
            )
        if values.size and np.array_equal(p, q) and _may_be_rounding(values):
            # Negative variances and asymmetry show how much the function rounds.
            seen = max(-values.diagonal().min(), np.abs(values - values.T).max())
            scale = self._variance_about(p, values)
            rounding = np.clip(100 * seen, ROUNDING * scale, _WORST_ROUNDING * scale)
            known = np.abs(values).max(axis=1) <= rounding
            values = values * np.outer(~known, ~known)
        return values

    def _variance_about(self, points: Array, values: Array) -> float:
        """Return the largest variance at the points and at some between them, or beside a single one."""
        probes = points[:1] + np.outer([0.11, 0.37, 0.83], points[-1] - points[0])
        if np.array_equal(points[0], points[-1]) and values.any():
            probes = probes + 1e-3 * (np.abs(points).max() or 1.0)
        return float(np.nanmax([*values.diagonal(), *np.diagonal(self.function(probes, probes))]))


def _may_be_rounding(covariance: Array) -> bool:
    """Tell whether some variances may be 0 but for rounding, as those of a kriged kernel are at its data."""
    variances = covariance.diagonal()
    if len(variances) == 1:
        return bool(variances[0] < 0)
    skew = np.abs(covariance[0] - covariance[:, 0]).max() > 1e-6 * variances.max()
    return bool(skew or variances.min() <= ROUNDING * max(variances.max(), 1.0))


class _GSToolsKernel(others.GSToolsTerm, Stationary):
    """A GSTools model, or one term of a sum, as a kernel."""


class _OpenTurnsKernel(others.OpenTurnsModel, Directional):
    """A stationary model of OpenTURNS as a kernel."""


def as_kernel(kernel: Covariance) -> Kernel:
    """Return the `Kernel` for one of our kernels, a model of GSTools or OpenTURNS, or a function (p, q)."""
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type):
        raise InputError(f"a covariance must be a kernel, not the class {kernel.__name__}: call it first")
    if others.is_gstools_model(kernel):
        terms = [_GSToolsKernel(*term) for term in others.gstools_terms(kernel)]  # each has its own length
        return terms[0] if len(terms) == 1 else Sum.of(*terms)
    if others.is_openturns_model(kernel):
        model = others.checked_openturns(kernel)
        if others.has_true_scales(model):
            return _OpenTurnsKernel(model)
        return _UserFunction(partial(others.openturns_matrix, model))
    if others.is_kriging(kernel):
        raise InputError(
            "a Krige or CondSRF of GSTools is a whole field, with a mean: give it to LognormalField "
            "or GaussianField themselves, whose `covariance` is then its kernel"
        )
    if callable(kernel) and checks.library_of(kernel) not in ("gstools", "openturns", "chaospy", "scipy"):
        return _UserFunction(kernel)
    kinds = "a kernel such as Matern(variance, length, nu), a covariance model of GSTools or OpenTURNS"
    raise InputError(f"a covariance must be {kinds}, or a function kernel(p, q), not {kernel!r:.80}")
