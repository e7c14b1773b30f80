"""A Lévy measure with a density, which may have infinitely many small jumps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebval, chebvander
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.fields.jumps import Atoms, DrawnJumps, JumpLaw, TabulatedJumps
from sgfem.fields.small_jumps import Cuts, warn_if_inexact

_NODES = chebpts1(32)  # on an octave of u
_TO_SERIES = np.linalg.inv(chebvander(_NODES, 31))


@dataclass(frozen=True, eq=False, repr=False)
class LevyMeasure(JumpLaw):
    """A tabulated density, plus atoms. `dust` is the variance of the jumps that are too small to tabulate."""

    density: TabulatedJumps  # its moments include the dust
    dust: float
    atoms: Atoms

    def __repr__(self) -> str:
        return f"<Lévy measure of variance {self.moment(2):.6g}>"

    def moment(self, j: int) -> float:
        return self.density.moment(j) + self.atoms.moment(j)

    def exponent(self, u: ArrayLike) -> Array:
        """Interpolate on each octave of |u| where that is exact to rounding: the table is slow to sum."""
        flat = np.ravel(u).astype(float)
        mantissas, octaves = np.frexp(np.abs(flat))
        distinct = np.unique(octaves[flat != 0]).tolist()
        self._interpolate([octave for octave in distinct if octave not in self._octaves])
        values = np.zeros(len(flat), dtype=complex)
        for octave in distinct:
            at, series = (octaves == octave) & (flat != 0), self._octaves[octave]
            if series is None:
                values[at] = self.density.exponent(np.abs(flat[at]))
            else:
                values[at] = chebval(4 * mantissas[at] - 3, series)
        values = np.where(flat < 0, values.conj(), values) - self.dust * flat**2 / 2
        return values.reshape(np.shape(u)) + self.atoms.exponent(u)

    @cached_property
    def _octaves(self) -> dict[int, Array | None]:
        """The Chebyshev series of the density's exponent so far, and None where it oscillates too fast."""
        return {}

    def _interpolate(self, octaves: list[int]) -> None:
        if octaves:
            values = self.density.exponent(np.ldexp((_NODES + 3) / 4, np.array(octaves)[:, None]))
            for octave, series in zip(octaves, values @ _TO_SERIES.T, strict=True):
                smooth = np.abs(series[-4:]).max() < 1e-12 * np.abs(series[0]) + 1e-290
                self._octaves[octave] = series if smooth else None

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(self.density, self.dust, self.atoms, self.exponent)

    def stand_ins(self, exposure: Array) -> Iterator[tuple[Array, DrawnJumps]]:
        """Pieces within an octave of exposure share the stand-in of its lower end."""
        octaves = np.floor(np.log2(exposure, out=np.full(len(exposure), np.nan), where=exposure > 0))
        choices = {k: self._cuts.for_pieces(2.0**k) for k in np.unique(octaves[exposure > 0]).tolist()}
        warn_if_inexact(max((error for _, error in choices.values()), default=0.0))
        for octave, (law, _) in choices.items():
            yield np.flatnonzero(octaves == octave), law

    def stand_in(self, gains: Array, exposures: Array, most: float, samples: int) -> DrawnJumps:
        law, error = self._cuts.choose(gains, exposures, most)
        warn_if_inexact(error, samples)
        return law
