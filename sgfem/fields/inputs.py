"""What all random inputs share, and how a datum of an equation is made of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import signature
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chaos.scipy_laws import is_scipy_law
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.covariance.other_libraries import is_gstools_model, is_kriging, is_openturns_model
from sgfem.fields.jumps import JumpLaw


class RandomInput(ABC):
    """A random input: a `RandomField`, which has values at points, or a `WhiteInput`, which has none.

    It is its own identity. One object in two places of a problem is one field, and two are independent.
    """

    is_gaussian = False  # as a datum it then leaves the solution affine in its variables
    matrix_valued = False

    @abstractmethod
    def mean_at(self, points: Array) -> Array:
        """The expectation at points (n, dim), as (n,)."""

    def coefficient_mean(self, name: str, points: Array, plane: str) -> Array:
        """The mean of the input as the coefficient `name`, which must be positive in every realisation."""
        cure = "use a LognormalField"
        raise InputError(f"{name} cannot be a {type(self).__name__}, which turns negative: {cure}")

    @property
    def channels(self) -> int:
        """The number of components that are correlated with each other."""
        return 1

    def mixing(self, count: int) -> Array:
        """The matrix (count, count) that makes the components from independent copies of the input."""
        return np.eye(count)


class WhiteInput(RandomInput):
    """A centred noise that is independent from place to place: a Gaussian part, and perhaps jumps."""

    @property
    def jump_law(self) -> JumpLaw | None:
        """The Lévy measure per unit rate, or None for a noise without jumps."""
        return None

    @abstractmethod
    def intensities(self, points: Array) -> tuple[Array, Array]:
        """The intensity of the Gaussian part and the rate of the jumps at points (n, dim), each (n,)."""

    def mean_at(self, points: Array) -> Array:
        return np.zeros(len(points))


def generator(seed: int | None, *stream: int) -> np.random.Generator:
    """The independent stream of a seed that the numbers `stream` name."""
    entropy = None if seed is None else checks.count("seed", seed, least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=stream))


def varying(name: str, value: object, check: Callable[[str, object], object] = checks.number) -> object:
    """Check a number that may vary in space: itself, a function of position, or a dict of those by region."""
    if isinstance(value, dict):
        return {region: varying(f"{name} in {region!r}", entry, check) for region, entry in value.items()}
    require_usable(name, value)
    return value if callable(value) else check(name, value)


def points_in_space(points: ArrayLike, dim: int | None = None) -> Array:
    """Check points as `checks.as_points` does, for a material, which has at most three dimensions."""
    at = checks.as_points(points, dim)
    if not 1 <= at.shape[1] <= 3:
        raise InputError(f"points must have 1, 2 or 3 coordinates, not {at.shape[1]}")
    return at


def in_region(name: str, value: object, points: Array) -> Array:
    """The values of a `varying` number where no mesh is at hand."""
    if isinstance(value, dict):
        raise InputError(f"{name} is given by region, so it has values only on a mesh: use it in an equation")
    return checks.values_at(name, value, points)


@dataclass(frozen=True)
class Channel:
    """One scalar field of an input: a correlated component, or one of its independent copies."""

    input: RandomInput
    index: int


@dataclass(frozen=True)
class Polar:
    """Plane vector data given by their radial and tangential components about the origin.

    Parameters
    ----------
    data
        A pair (radial, tangential) of numbers, functions of position or random inputs, or one random input
        for both. The tangential direction is anticlockwise. `Polar((p, 0.0))` pushes outwards.
    """

    data: "Datum"


# A source or boundary value. A sequence has an entry for each component, and a mapping one for each region.
ScalarDatum: TypeAlias = float | Function | RandomInput | Channel
Datum: TypeAlias = "ScalarDatum | Sequence[ScalarDatum | None] | Array | Polar | Mapping[Any, Datum]"
Conditions: TypeAlias = Mapping[Any, Datum]  # by part


def require_usable(name: str, value: object) -> None:
    """Catch the near misses for a datum or a coefficient, which would otherwise fail far from their cause."""
    if isinstance(value, type):
        raise InputError(f"{name} is the class {value.__name__} itself: call it, as in {value.__name__}(...)")
    if isinstance(value, Kernel) or is_gstools_model(value) or is_openturns_model(value):
        cure = "give LognormalField(kernel) or GaussianField(kernel)"
        raise InputError(f"{name} is a kernel, not a field: {cure}")
    if is_kriging(value):
        cure = "give LognormalField(it) or GaussianField(it)"
        raise InputError(f"{name} is a Krige or CondSRF of GSTools, not a field of sgfem: {cure}")
    if checks.library_of(value) == "gstools":  # it would take the points for rows of coordinates
        cure = "give LognormalField(it.model), or for one realisation lambda p: it(p.T)"
        raise InputError(f"{name} is a {type(value).__name__} of GSTools, not a field of sgfem: {cure}")
    if hasattr(value, "getCovarianceModel"):
        cure = "give it.getCovarianceModel() to LognormalField or GaussianField"
        raise InputError(f"{name} is a process of OpenTURNS, not a field of sgfem: {cure}")
    if checks.library_of(value) == "chaospy" or is_scipy_law(value):
        raise InputError(f"{name} is a distribution, not a field: give AffineField(0.0, [1.0], distribution)")
    if checks.library_of(value) == "numpoly" or issparse(value):
        kinds = "a number, a function of points (n, dim) or a random input"
        raise InputError(
            f"{name} must be {kinds}, not a {type(value).__name__} of {checks.library_of(value)}"
        )
    if isinstance(value, FunctionType):
        try:
            signature(value).bind(None)
        except TypeError:
            raise InputError(
                f"{name} must be a function of one array of points (n, dim), as in lambda p: p[:, 0]"
            ) from None


def components_of(name: str, datum: Any, count: int) -> list[Any]:
    """A datum as one entry for each component: None (free), a number, a function or a `Channel`.

    A scalar input acts on each component independently; a tuple gives each its own.
    """
    require_usable(name, datum)
    if isinstance(datum, Polar):
        if count != 2:
            raise InputError(f"{name} is Polar, which needs an unknown of two components, not {count}")
        entries = components_of(name, datum.data, count)
        if any(entry is None for entry in entries):
            raise InputError(f"{name} is Polar, so both of its components need a value")
        return entries
    if isinstance(datum, tuple | list) or np.ndim(datum) == 1:
        if len(datum) != count:
            raise InputError(f"{name} has {len(datum)} components, but the unknown has {count}")
        return [None if entry is None else components_of(name, entry, 1)[0] for entry in datum]
    if isinstance(datum, RandomInput):
        if datum.channels not in (1, count):
            raise InputError(
                f"{name} has {datum.channels} correlated components, but {count} fit here; "
                "pick one as data[0]"
            )
        return [Channel(datum, index) for index in range(count)]
    if isinstance(datum, Channel):
        if count > 1:
            raise InputError(f"{name} is one component of a field; give a tuple with {count} entries")
        return [datum]
    if callable(datum):
        return [datum] if count == 1 else [partial(_column, name, datum, i, count) for i in range(count)]
    return [checks.number(name, datum)] * count


def _column(name: str, function: Function, index: int, count: int, points: Array) -> Array:
    """Evaluate one component of a function that gives (n, count), or (n,) for all components alike."""
    values = checks.finite(name, checks.called(name, function, points))
    if values.ndim < 2:
        return values
    if values.shape != (len(points), count):
        raise InputError(f"{name} must give (n, {count}) for n points, not {values.shape}")
    return values[:, index]
