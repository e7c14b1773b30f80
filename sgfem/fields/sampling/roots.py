"""Linear square roots of a covariance at fixed points. They hold arrays only, so they can be stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod

import numpy as np
import scipy.sparse as sp
from scipy import fft

from sgfem.aliases import Array
from sgfem.chunks import chunks, consecutive
from sgfem.linalg.lanes import LANES, as_block, block, compiled, load, splat, store, unset_panel

_GRID_VALUES = 2**21  # held at once


class Root(ABC):
    """A matrix R, with columns of falling importance, such that R·Rᵀ is the covariance.

    Rows run over the points and, within a point, over its channels. `error` is the largest error that
    was found in a covariance, relative to the product of the two standard deviations. `sampler` raises it to
    the largest relative error that it finds in the variance of an increment between two points.
    """

    error: float

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns: the standard normal numbers that one realisation needs."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows: the points times the channels."""

    @abstractmethod
    def apply(self, xi: Array) -> Array:
        """Return R·ξ as (rows, k), for ξ of shape (size, k). Standard normal ξ give k realisations."""

    @abstractmethod
    def transpose(self, v: Array) -> Array:
        """Return Rᵀ·v as (size, k), for v of shape (rows, k)."""

    def some_rows(self, units: Array) -> Array:
        """Return Rᵀ·units for columns of the identity. Entries that no test of accuracy feels may be 0."""
        return self.transpose(units)

    @staticmethod
    def _batches(columns: int, width: int, budget: int) -> list[slice]:
        """Cut the columns into chunks, of which none is empty, since an empty one cannot be reshaped."""
        return chunks(columns, width, budget) if columns else []


@dataclass(frozen=True, eq=False)
class DenseRoot(Root):
    """A root that is held as a matrix (rows, size)."""

    matrix: Array
    error: float = 0.0

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def rows(self) -> int:
        return len(self.matrix)

    def apply(self, xi: Array) -> Array:
        return self.matrix @ xi

    def transpose(self, v: Array) -> Array:
        return self.matrix.T @ v


@dataclass(frozen=True, eq=False)
class SumRoot(Root):
    """The root of a sum of independent fields. Their variables take turns, so that the leading ones lead."""

    terms: tuple[Root, ...]
    error: float = 0.0

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def rows(self) -> int:
        return self.terms[0].rows

    @cached_property
    def _order(self) -> Array:
        """For each variable, its number if those of the terms followed one another."""
        return np.argsort(np.concatenate([np.arange(term.size) for term in self.terms]), kind="stable")

    def apply(self, xi: Array) -> Array:
        by_term = np.empty_like(xi)
        by_term[self._order] = xi
        places = consecutive([term.size for term in self.terms])
        first, *others = (term.apply(by_term[at]) for term, at in zip(self.terms, places, strict=True))
        return sum(others, first)

    def transpose(self, v: Array) -> Array:
        return np.vstack([term.transpose(v) for term in self.terms])[self._order]


@dataclass(frozen=True, eq=False)
class KrigedRoot(Root):
    """A field less the kriging of its own measurements: W − weights·(W(X) + e).

    The rows of `joint` are the m measurements and then the points, and `weights` is (points, m). The errors e
    have the standard deviations `noise` (m,), and their variables come last.
    """

    joint: Root
    weights: Array
    noise: Array
    error: float = 0.0

    @property
    def size(self) -> int:
        return self.joint.size + len(self.noise)

    @property
    def rows(self) -> int:
        return len(self.weights)

    def apply(self, xi: Array) -> Array:
        measured, values = np.split(self.joint.apply(xi[: self.joint.size]), [len(self.noise)])
        return values - self.weights @ (measured + self.noise[:, None] * xi[self.joint.size :])

    def transpose(self, v: Array) -> Array:
        measured = -(self.weights.T @ v)
        return np.vstack([self.joint.transpose(np.vstack([measured, v])), self.noise[:, None] * measured])


@dataclass(frozen=True, eq=False)
class CirculantRoot(Root):
    """Waves on a periodic grid, interpolated to the points, plus independent noise at each point.

    The grid has the shape `periods`, and the points lie in its corner of shape `nodes`. Wave j has the
    amplitude `amplitudes[j]` and the place `slots[j]` among the real and imaginary parts of the grid's half
    spectrum. `nugget` holds the standard deviations of the noise, or is empty.
    """

    periods: tuple[int, ...]
    nodes: tuple[int, ...]
    slots: Array
    amplitudes: Array
    interpolation: sp.csr_array
    nugget: Array
    error: float = 0.0

    @property
    def size(self) -> int:
        return len(self.slots) + len(self.nugget)

    @property
    def rows(self) -> int:
        return self.interpolation.shape[0]

    def apply(self, xi: Array) -> Array:
        waves, grid = len(self.slots), np.empty((self.interpolation.shape[1], xi.shape[1]))
        half_shape = (*self.periods[:-1], self.periods[-1] // 2 + 1)
        for batch in self._batches(xi.shape[1], prod(self.periods), _GRID_VALUES):
            spectrum = np.zeros((*half_shape, batch.stop - batch.start), complex)
            parts = spectrum.view(float).reshape(-1, spectrum.shape[-1], 2)
            parts[self.slots // 2, :, self.slots % 2] = self.amplitudes[:, None] * xi[:waves, batch]
            # Cropping after each axis spares the later transforms the padding.
            for axis, count in enumerate(self.nodes[:-1]):
                spectrum = fft.ifft(spectrum, axis=axis, norm="forward", overwrite_x=True)
                spectrum = spectrum[(slice(None),) * axis + (slice(count),)]
            values = fft.irfft(spectrum, self.periods[-1], axis=-2, norm="forward")
            grid[:, batch] = values[..., : self.nodes[-1], :].reshape(len(grid), -1)
        result = self.interpolation @ grid
        if len(self.nugget):
            result += self.nugget[:, None] * xi[waves:]
        return result

    def transpose(self, v: Array) -> Array:
        waves, result = len(self.slots), np.empty((self.size, v.shape[1]))
        grid = (self.interpolation.T @ v).reshape(*self.nodes, v.shape[1])
        repeats = multiplicity(self.periods[-1])
        weights = self.amplitudes * repeats[self.slots // 2 % len(repeats)]
        for batch in self._batches(v.shape[1], prod(self.periods), _GRID_VALUES):
            spectrum = fft.rfftn(grid[..., batch], self.periods, range(len(self.nodes)))
            parts = np.ascontiguousarray(spectrum).view(float).reshape(-1, spectrum.shape[-1], 2)
            result[:waves, batch] = weights[:, None] * parts[self.slots // 2, :, self.slots % 2]
        if len(self.nugget):
            result[waves:] = self.nugget[:, None] * v
        return result


def multiplicity(period: int) -> Array:
    """Return how often each frequency of a half spectrum occurs in the whole one."""
    return np.where(2 * np.arange(period // 2 + 1) % period == 0, 1.0, 2.0)


@dataclass(frozen=True, eq=False)
class VecchiaRoot(Root):
    """Each value is a regression on earlier ones plus noise: `regression`·x = `noise`·ξ.

    `regression` is unit lower triangular, and point i has the place `places[i]` in x.
    """

    regression: sp.csr_array
    noise: Array
    places: Array
    error: float = 0.0

    def __post_init__(self) -> None:
        # The compiled sweeps check no bounds, and the members may come from a damaged file.
        self.regression.check_format()
        inside = not self.rows or 0 <= self.places.min() <= self.places.max() < self.size
        if self.regression.shape != (self.size, self.size) or not inside:
            raise ValueError("the members of a Vecchia root do not fit together")

    @property
    def size(self) -> int:
        return len(self.noise)

    @property
    def rows(self) -> int:
        return len(self.places)

    def apply(self, xi: Array) -> Array:
        return by_panels(partial(self._sweep, _forward), xi, self.size, self.rows)

    def transpose(self, v: Array) -> Array:
        return by_panels(partial(self._sweep, _backward), v, self.rows, self.size)

    def _sweep(self, sweep: Callable[..., None], panel: Array, out: Array) -> None:
        matrix = self.regression
        sweep(
            matrix.indptr, matrix.indices, matrix.data, self.noise, self.places, panel, out, block(self.size)
        )


def by_panels(sweep: Callable[[Array, Array], None], given: Array, rows_in: int, rows_out: int) -> Array:
    """Return the images (rows_out, k) of the given columns, where `sweep(panel, out)` maps one panel."""
    if given.ndim != 2 or len(given) != rows_in:
        raise ValueError(f"expected an array of shape ({rows_in}, k), not {given.shape}")
    if np.iscomplexobj(given):
        parts = np.ascontiguousarray(given, dtype=complex).view(float)
        return by_panels(sweep, parts, rows_in, rows_out).view(complex)
    out, count = unset_panel(rows_out), given.shape[1]
    if count == LANES:
        sweep(np.ascontiguousarray(given, dtype=float), out)
        return out
    result = np.empty((rows_out, count))
    for part in chunks(count, 1, LANES) if count else ():
        sweep(as_block(given[:, part]), out)
        result[:, part] = out[:, : part.stop - part.start]
    return result


@compiled
def _forward(
    starts: Array, columns: Array, values: Array, noise: Array, places: Array, xi: Array, out: Array, x: Array
) -> None:
    """Set the panel out = R·ξ for a Vecchia root; x is scratch."""
    for row in range(len(noise)):
        store(x, row, splat(0.0))  # so that the diagonal adds nothing
        rest = splat(noise[row]) * load(xi, row)
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            rest -= splat(values[k]) * load(x, columns[k])
        store(x, row, rest)
    for point in range(len(places)):
        store(out, point, load(x, places[point]))


@compiled
def _backward(
    starts: Array, columns: Array, values: Array, noise: Array, places: Array, v: Array, out: Array, x: Array
) -> None:
    """Set the panel out = Rᵀ·v for a Vecchia root; x is scratch."""
    for row in range(len(noise)):
        store(x, row, splat(0.0))
    for point in range(len(places)):
        store(x, places[point], load(x, places[point]) + load(v, point))
    for row in range(len(noise) - 1, -1, -1):
        solved = load(x, row)
        store(out, row, splat(noise[row]) * solved)
        if not _any(x, row):  # as most rows are when v picks a few points
            continue
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            store(x, columns[k], load(x, columns[k]) - splat(values[k]) * solved)


@compiled
def _any(x: Array, row: int) -> bool:
    """Return whether a row of a panel has an entry other than zero."""
    found = False
    for lane in range(LANES):
        found |= x[row, lane] != 0
    return found
