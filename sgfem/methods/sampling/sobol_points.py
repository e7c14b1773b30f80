"""Scrambled Sobol points in place of the leading normal numbers of each input."""

from copy import deepcopy

import numpy as np
from scipy.special import ndtri

from sgfem.aliases import Array
from sgfem.chunks import consecutive
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.stochastic.inputs import InputMap

_DIMENSIONS = 256  # further normals matter little, and stay pseudo-random


class SobolPoints:
    """An independently scrambled sequence for each lane. Batch b takes point b of each."""

    def __init__(self, inputs: InputMap, seed: int, level: int) -> None:
        from scipy.stats.qmc import Sobol

        counts = [min(size, _DIMENSIONS // len(inputs.sizes)) for size in inputs.sizes]
        self._places = consecutive(counts)
        self._normal = [True] * len(inputs.fields) + [noise.gaussian for noise in inputs.noises]
        self._engines = [
            Sobol(max(sum(counts), 1), rng=generator(seed, level, lane, 0)) for lane in range(LANES)
        ]

    def normals(self, batches: range) -> Array:
        """The points of those batches as standard normals (batches, dimensions, LANES)."""
        points = []
        for engine in deepcopy(self._engines):
            # The first point apart, because scipy warns of a first draw that is not a power of two.
            first = (engine.fast_forward(batches.start) if batches.start else engine).random(1)
            points.append(np.vstack([first, engine.random(len(batches) - 1)]))
        return ndtri(np.stack(points, axis=2) + 2.0**-31)  # to the middle of a cell, since a point can be 0

    def insert(self, normals: Array, draws: list[Array]) -> None:
        """Put one batch's normals into the draws of the inputs. Jumps keep their own."""
        for draw, at, normal in zip(draws, self._places, self._normal, strict=True):
            if normal:
                draw[: at.stop - at.start] = normals[at]
