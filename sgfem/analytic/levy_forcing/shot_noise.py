"""Samples of Σ_i Z_i·g(|x − y_i|), the response to jumps Z_i at Poisson points y_i of the whole space."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.jumps import JumpLaw

SPHERE = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}  # the measure of the unit sphere
_LOST = 1e-6  # the share of the variance that lies in the jumps too distant to be drawn
_CUBES = 6  # along the reach of a point; smaller cubes waste fewer jumps beyond it
_MOST_JUMPS = 1e5  # within the reach of a point, if the measure leaves a choice: they take about 30 ms


class ShotNoise:
    """n realisations of the response g to the jumps of a law at a rate.

    `logs` is an even grid in log r that resolves all of g. `gaussian` is the intensity of a white noise
    that the caller adds, for jumps that are too small to draw.
    """

    def __init__(self, dim: int, g: Function, logs: Array, law: JumpLaw, rate: float, n: int) -> None:
        values, shells = g(np.exp(logs)), SPHERE[dim] * np.exp(dim * logs)
        variance = np.cumsum(np.abs(values) ** 2 * shells)
        log_reach = logs[np.searchsorted(variance, (1 - _LOST) * variance[-1])]
        self.reach, self.nearest, self.rate, self.n = np.exp(log_reach), logs[0], rate, n
        self.response = CubicSpline(logs, values)
        most = _MOST_JUMPS / (rate * SPHERE[dim] / dim * self.reach**dim)
        self.law = law.stand_in(np.abs(values), rate * shells * (logs[1] - logs[0]), most, n)
        total = CubicSpline(logs, values * shells).integrate(logs[0], log_reach)
        self.mean = rate * self.law.moment(1) * total
        self.gaussian = rate * self.law.gaussian if self.law.gaussian > _LOST * law.moment(2) else 0.0

    def draw(self, points: Array, rng: np.random.Generator) -> Array:
        """Draw the centred realisations (n, points)."""
        dim, law, reach, n = points.shape[1], self.law, self.reach, self.n
        # Jumps are drawn in the cubes of a lattice, whose unit is `side`, that lie near the points.
        side = reach / _CUBES
        at = (points - points[:1]) / side
        offsets = np.indices((2 * _CUBES + 1,) * dim).reshape(dim, -1).T - _CUBES
        offsets = offsets[np.linalg.norm((np.abs(offsets) - 1).clip(0), axis=1) < _CUBES]
        occupied = np.unique(np.floor(at), axis=0)
        cubes = np.unique((occupied[:, None] + offsets).reshape(-1, dim), axis=0)  # by their lower corners
        exposure = self.rate * side**dim
        count = exposure * law.activity
        if count * len(cubes) > 1e8:
            raise InputError(
                f"each realisation would feel {count * len(cubes):.2g} jumps. So many act like Gaussian "
                "noise: use WhiteNoise of the same variance"
            )
        total = np.zeros((n, len(points)), dtype=self.response.c.dtype)
        for part in chunks(n * len(cubes), 1, int(2**19 / (1 + count))):
            owner, sizes = law.draw(np.full(part.stop - part.start, exposure), rng)
            path, cube = np.divmod(part.start + owner, len(cubes))
            places = cubes[cube] + rng.random((len(cube), dim))
            for i in chunks(len(cube), len(at), 2**20):
                r = side * cdist(places[i], at)
                jump, point = np.nonzero(r < reach)
                felt = sizes[i][jump] * self.response(np.log(r[jump, point]).clip(self.nearest))
                np.add.at(total, (path[i][jump], point), felt)
        return total - self.mean
