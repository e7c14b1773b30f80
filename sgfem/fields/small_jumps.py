"""What is sampled for a Lévy measure that has too many small jumps to draw.

Jumps above a size ε are drawn one by one. The smaller ones become a Gaussian noise, as with Asmussen and
Rosiński, plus jumps of one size on each side of 0, such that the cumulants up to the fourth are kept.
ε is lowered until the characteristic function, which is known for both measures, is within a tolerance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import warn
from sgfem.fields.jumps import Atoms, DrawnJumps, TabulatedJumps
from sgfem.fields.levy_density import typical_size

_TOLERANCE = 1e-3  # of a characteristic function; it takes a million samples to see as much
_FEWEST = 0.5  # so many of the largest jumps in a piece are drawn in any case, as tails depend on them
_MOST = 100.0  # jumps of each kind in a piece; more would make its sum dear, and it is nearly normal then
_DETAIL = 1000  # the characteristic function is compared up to u = this/standard deviation
_STEPS = 8  # in each octave of those u
_OCTAVES = -30, 60  # of u times the typical size, over which exponents are tabulated


def warn_if_inexact(error: float) -> None:
    if error > _TOLERANCE:
        warn(
            "this Lévy measure has too many jumps to draw them all, and what stands in for the smaller ones "
            f"changes the characteristic function of the samples by up to {error:.2g}. Their mean and "
            "covariance are exact. Use smaller cells or steps, or give jumps of nearly one size as atoms"
        )


@dataclass(frozen=True, eq=False)
class StandIn(DrawnJumps):
    """What is sampled for a measure: its large jumps, atoms, and a Gaussian noise."""

    large: TabulatedJumps
    atoms: Atoms
    gaussian: float = 0.0

    def moment(self, j: int) -> float:
        return float(self.large.panel_moments(j).sum()) + self.atoms.moment(j) + self.gaussian * (j == 2)

    def exponent(self, u: ArrayLike) -> Array:
        return self.large.exponent(u) + self.atoms.exponent(u) - self.gaussian * np.square(u) / 2

    @property
    def activity(self) -> float:
        return self.large.activity + self.atoms.activity

    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = [law.draw(exposure, rng) for law in (self.large, self.atoms) if law.activity]
        owner, sizes = map(np.concatenate, zip((np.zeros(0, int), np.zeros(0)), *parts, strict=True))
        return owner, sizes

    def sums(self, exposure: Array, columns: int, rng: np.random.Generator) -> Array:
        """Count the atoms, where `draw` lists them, which is faster."""
        exposure = np.tile(exposure, columns)
        sums = np.sqrt(self.gaussian * exposure) * rng.standard_normal(len(exposure))
        for size, weight in zip(self.atoms.sizes, self.atoms.weights, strict=True):
            sums += size * (rng.poisson(weight * exposure) - weight * exposure)
        if self.large.activity:
            mean = self.large.panel_moments(1).sum()
            for part in chunks(len(sums), 1 + self.large.activity * exposure.max(), 2**20):
                own = exposure[part]
                sums[part] += np.bincount(*self.large.draw(own, rng), len(own)) - mean * own
        return sums.reshape(columns, -1)


class Cuts:
    """The ways to part a measure into large and small jumps. Cut k draws the k outermost bands of panels."""

    def __init__(self, density: TabulatedJumps, dust: float, atoms: Atoms) -> None:
        self.density, self.dust, self.atoms = density, dust, atoms
        self._choices: dict[float, tuple[StandIn, float]] = {}
        outer = np.abs(density.centres) + density.halves
        self.bands = np.unique(-np.ceil(4 * np.log2(outer)), return_inverse=True)[1]  # quarters of octaves
        members = self.bands == np.arange(self.bands.max() + 2)[:, None]  # the last band is empty
        self.counts = np.append(0.0, np.cumsum(members @ density.panel_moments(0))[:-1])

        def of_small(by_band: Array) -> Array:
            return np.cumsum(by_band[::-1], axis=0)[::-1]

        sides = density.centres[:, None] * [-1, 1] > 0
        by_side = [members @ (sides * density.panel_moments(j)[:, None]) for j in (2, 3, 4)]
        self.moments = of_small(np.stack(by_side, axis=1))  # (cuts, orders, sides)
        steps = np.arange(*np.multiply(_OCTAVES, _STEPS))
        self.u = np.exp2(steps / _STEPS) / typical_size(density.centres, density.series)
        self.exponents = of_small(np.array([density.part(band).exponent(self.u) for band in members]))

    def _replacement(self, cut: int, most: float) -> tuple[Atoms, float]:
        """Return the atoms and the Gaussian variance that take the place of the small jumps.

        Jumps of the size m₄/m₃ can have both of these moments. Where there would be more than `most` of
        them, fewer and larger ones have m₃ alone.
        """
        m2, m3, m4 = self.moments[cut][:, self.moments[cut, 2] > 0]
        sizes = np.sign(m3) * np.maximum(m4 / np.abs(m3), np.cbrt(np.abs(m3) / most))
        return Atoms(sizes, m3 / sizes**3), max(float(np.sum(m2 - m3 / sizes)), 0.0)

    def for_pieces(self, exposure: float) -> tuple[StandIn, float]:
        """Return the stand-in for the sums in pieces of this exposure, and its error."""
        if exposure not in self._choices:
            self._choices[exposure] = self.choose(np.ones(1), np.array([exposure]), _MOST / exposure)
        return self._choices[exposure]

    def choose(self, gains: Array, exposures: Array, most: float) -> tuple[StandIn, float]:
        """Return the first stand-in that serves for Σ gains·L(pieces), or else the best, with its error.

        It has no more than `most` jumps of each kind per unit exposure.
        """
        variances = exposures * gains**2
        volume = (exposures @ gains) ** 2 / variances.sum()  # the exposure that the sum feels
        whole = self.exponents[0] + self.atoms.exponent(self.u) - self.dust * self.u**2 / 2
        deviation = np.sqrt(variances.sum() * (self.density.moment(2) + self.atoms.moment(2)))
        steps = np.arange(*np.round(_STEPS * np.log2(np.array([0.01, _DETAIL]) / deviation / self.u[0])))
        shifts, where = np.unique(np.round(_STEPS * np.log2(gains.clip(1e-300))), return_inverse=True)
        at = (steps[:, None] + shifts).clip(0, len(self.u) - 1).astype(int)
        weights = np.outer((self.u[0] * np.exp2(steps / _STEPS)) ** 2, np.bincount(where, variances))

        def of_sum(psi: Array) -> Array:
            """Σ exposures·ψ(u·gains) at the steps. ψ/u² is taken at the nearest u of its table."""
            return np.sum(weights * (psi / self.u**2)[at], axis=1)

        exponent = of_sum(whole.real).clip(max=-1e-30)
        # Errors add up over many such sums, until the characteristic function has begun to fall.
        copies = np.maximum(1, -1 / exponent)
        first, last = np.searchsorted(self.counts, [min(_FEWEST / volume, most), most], side="right") - 1
        errors = {}
        for cut in range(first, last + 1):
            atoms, gaussian = self._replacement(cut, most)
            change = of_sum(atoms.exponent(self.u) - gaussian * self.u**2 / 2 - self.exponents[cut])
            sampled = (exponent + change.real).clip(max=0) + 1j * change.imag
            errors[cut] = float(np.abs(np.exp(copies * sampled) - np.exp(copies * exponent)).max())
            if errors[cut] <= _TOLERANCE:
                break
        best = min(errors, key=errors.__getitem__)
        atoms, gaussian = self._replacement(best, most)
        atoms = Atoms(np.append(self.atoms.sizes, atoms.sizes), np.append(self.atoms.weights, atoms.weights))
        return StandIn(self.density.part(self.bands < best), atoms, gaussian + self.dust), errors[best]
