"""The random part of a problem's data, in the form that the solvers take."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from sgfem.aliases import Array


class Action(IntEnum):
    """How a datum acts. The first three numbers are those of their blocks in a `DataVector`."""

    VOLUME = 0  # a load in cells
    NATURAL = 1  # a load on facets
    ESSENTIAL = 2  # a prescribed value
    POINT = 3  # a load at a point
    AMBIENT = 4  # the value that a Robin side draws the unknown towards


class DataVector(NamedTuple):
    """Loads and prescribed values, as vectors or as columns. Weights on them have the same blocks.

    A random input is a sparse map into the `stacked` blocks, whose layout only this class knows.
    """

    volume: Array  # (unknowns, ...): the loads from cells and points
    natural: Array  # (unknowns, ...): the loads from facets
    essential: Array  # (unknowns, ...): the moments ∫ g·φ of the prescribed values g
    totals: Array  # (random loads on facets and at points, ...): the integral of each, which is its flux
    ambient: Array  # (·, ...): the moments of each random ambient value in turn, on its own nodes

    @classmethod
    def of(cls, stacked: Array, unknowns: int, ambient: int) -> Self:
        """The blocks of a stacked array with that many `ambient` rows, as views of it."""
        return cls(*np.split(stacked, [unknowns, 2 * unknowns, 3 * unknowns, len(stacked) - ambient]))

    @classmethod
    def positions(cls, unknowns: int, totals: int, ambient: int) -> Self:
        """The row of each entry in the stacked array."""
        return cls.of(np.arange(3 * unknowns + totals + ambient), unknowns, ambient)

    @property
    def stacked(self) -> Array:
        return np.concatenate(self)

    @property
    def loads(self) -> Array:
        return self.volume + self.natural
