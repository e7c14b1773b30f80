"""The random part of a problem's data, in the form that the solvers take."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from sgfem.aliases import Array, Sparse


class Action(IntEnum):
    """How a datum acts. The numbers are the order of the blocks of a `DataVector`."""

    VOLUME = 0  # a load in cells
    NATURAL = 1  # a load on facets
    ESSENTIAL = 2  # a prescribed value


class DataVector(NamedTuple):
    """Loads and prescribed values, as vectors or as columns. Weights on them have the same blocks.

    A random input is a sparse map into the `stacked` blocks, whose layout only this class knows.
    """

    volume: Array  # (unknowns, ...): the loads from the cells
    natural: Array  # (unknowns, ...): the loads from facets
    essential: Array  # (unknowns, ...): the moments ∫ g·φ of the prescribed values g
    totals: Array  # (random loads on facets, ...): the integral of each, which is its flux

    @classmethod
    def of(cls, stacked: Array, unknowns: int) -> Self:
        """The blocks of a stacked array, as views of it."""
        return cls(*np.split(stacked, [unknowns, 2 * unknowns, 3 * unknowns]))

    @classmethod
    def positions(cls, unknowns: int, totals: int) -> Self:
        """The row of each entry in the stacked array."""
        return cls.of(np.arange(3 * unknowns + totals), unknowns)

    @property
    def stacked(self) -> Array:
        return np.concatenate(self)

    @property
    def loads(self) -> Array:
        return self.volume + self.natural

    def restricted(self, matrix: Sparse) -> "DataVector":
        """The same data on a coarser space, for the transpose of the interpolation from it."""
        return DataVector(matrix @ self.volume, matrix @ self.natural, matrix @ self.essential, self.totals)
