"""Checks of users' arguments, shared by all layers.

Each check returns the value in its normal form, or raises an `InputError` that calls it `name`.
"""

import difflib
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import machine
from sgfem.aliases import Array
from sgfem.errors import InputError, TooLarge

# Their objects can be called, and so pass for functions of position until they are tried.
_LIBRARIES = "scipy", "openturns", "gstools", "chaospy", "numpoly", "sympy", "sklearn", "skfem", "ngsolve"


def number(name: str, value: object) -> float:
    """Return a finite real number as a float. A bool does not count as a number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return checked


def non_negative(name: str, value: object) -> float:
    if (checked := number(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}")
    return checked


def tolerance(value: object) -> float:
    """Return a relative error, which lies between 0 and 1."""
    if (checked := positive("tolerance", value)) >= 1:
        raise InputError(f"tolerance is a relative error, such as 0.01 for 1 %, so {checked:g} is too large")
    return checked


def count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number of at least `least` as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def finite(name: str, value: object) -> Array:
    """Return finite real numbers as an array of floats."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in a regular array, not {value!r:.80}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array.astype(float, copy=False)


def as_points(points: ArrayLike, dim: int | None = None) -> Array:
    """Return points as (n, dim). A flat array is one point, but in 1D (or with no `dim`) it is n points."""
    array = finite("points", points)
    if array.ndim < 2:
        array = array.reshape(-1, 1) if dim in (1, None) else array.reshape(1, -1)
    if array.ndim != 2 or (dim is not None and array.shape[1] != dim):
        raise InputError(f"points must have the shape (n, {dim or 'dim'}), not {np.shape(points)}")
    return array


def library_of(value: object) -> str:
    """Return the name of the package that defines the value's class."""
    return str(type(value).__module__).partition(".")[0]


def called(name: str, function: Callable[..., object], *points: Array) -> Any:
    """Call a function on arrays of points. If it is an object of another library, it may not take them.

    An error inside a user's own function passes as it is, because its traceback shows the faulty line.
    """
    if isinstance(function, type):
        raise InputError(f"{name} is the class {function.__name__} itself, and not a function of points")
    if library_of(function) == "gstools":  # it would take the points for rows of coordinates
        cure = "give lambda p: it(p.T)"
        raise InputError(
            f"{name} is a {type(function).__name__} of GSTools, not a function of points: {cure}"
        )
    try:
        return function(*points)
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, AssertionError, RuntimeError) as error:
        unentered = error.__traceback__ is not None and error.__traceback__.tb_next is None
        if not (unentered or library_of(function) in _LIBRARIES):
            raise
        shapes = " and ".join(str(np.shape(x)) for x in points)
        raise InputError(
            f"{name} is called with points of the shape {shapes}, which {function!r:.80} does not take "
            f"({error!s:.200}). Wrap it in a function of such points"
        ) from error


def values_at(name: str, value: object, points: Array) -> Array:
    """Evaluate a number or a function of position at the points, as (n,) finite values."""
    result = finite(name, called(name, value, points) if callable(value) else value)
    if result.ndim == 0:
        return np.full(len(points), float(result))
    if not callable(value) or result.shape not in ((len(points),), (len(points), 1)):
        found = f"for {len(points)} points it gave" if callable(value) else "it has"
        wanted = f"a number, or a function from points (n, {points.shape[1]}) to values (n,)"
        raise InputError(f"{name} must be {wanted}; {found} the shape {result.shape}")
    return result.reshape(-1)


def positive_definite(name: str, matrices: Array) -> Array:
    """Return symmetric positive definite matrices (..., n, n), with skew rounding errors averaged out."""
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(f"{name} must be a square matrix, but has the shape {matrices.shape}")
    transposed = np.swapaxes(matrices, -1, -2)
    skew = np.abs(matrices - transposed).max(axis=(-1, -2))
    if np.any(skew > 1e-10 * np.abs(matrices).max(axis=(-1, -2))):
        raise InputError(f"{name} must be symmetric, but differs from its transpose by {skew.max():.3g}")
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(matrices).min()
        raise InputError(f"{name} must be positive definite, but has the eigenvalue {lowest:.6g}") from None
    return (matrices + transposed) / 2


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return the end of a message about an unknown name: the nearest known one, and all of them."""
    names = {str(name).lower(): str(name) for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    guess = f"Did you mean {names[close[0]]!r}? " if close else ""
    return f"{guess}Known: {', '.join(names.values()) or 'none'}."


def file_suggestion(missing: Path, fits: Callable[[str], bool]) -> str:
    """Return the end of a message about a missing file, which names its neighbours whose suffix fits."""
    nearby = sorted(other.name for other in missing.parent.glob("*") if fits(other.suffix))
    return suggestion(missing.name, nearby[:20]) if nearby else "Check its folder and its name."


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
    return value


def memory_limit() -> int:
    """Return the bytes that one computation may plan to use: 80 % of what this process may have."""
    return int(0.8 * machine.memory().size)


def readable(size: float) -> str:
    """Format a number of bytes for people, also where it is too large for a float."""
    if size > 10**18:
        return "more than 1e+09 GB"
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def require_memory(size: float, what: str, cure: str, budget: float | None = None) -> None:
    """Refuse, before anything is allocated, work that needs `size` bytes and would not fit."""
    limit = budget or memory_limit()
    if size > limit:
        bound = f"the {'budget' if budget else f'limit {machine.memory().source}'} is {readable(limit)}"
        raise TooLarge(f"{what} would need {readable(size)} of memory, and {bound}. {cure}")
