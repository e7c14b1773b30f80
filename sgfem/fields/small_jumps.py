"""What is sampled for a Lévy measure that has too many small jumps to draw.

Jumps above a size ε are drawn one by one. The smaller ones become a Gaussian noise, as with Asmussen and
Rosiński, plus jumps of one size on each side of 0, such that the cumulants up to the fourth are kept.
ε is lowered until the characteristic function, which is known for both measures, is within a tolerance.

The characteristic function of a piece is then right to 1e-3, for arguments up to 1000 over its deviation.
Where a piece would get over 100 of the added jumps on a side, its excess kurtosis is off by up to 3e-3.
A noise of positive jumps may dip below its bound, by the Gaussian part. Atoms are always drawn exactly.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import ArrayLike

from sgfem.aliases import Array, Function
from sgfem.chunks import chunks
from sgfem.errors import warn
from sgfem.fields.jump_scores import NormalSums, ScoredSums
from sgfem.fields.jumps import Atoms, DrawnJumps, TabulatedJumps, arrivals
from sgfem.fields.levy_density import typical_size

_TOLERANCE = 1e-3  # of a characteristic function; it takes a million samples to see as much
_FEWEST = 0.5  # so many of the largest jumps in a piece are drawn in any case, as tails depend on them
_MOST = 100.0  # jumps of each kind in a piece; more would make its sum dear, and it is nearly normal then
_DETAIL = 1000  # the characteristic function is compared up to u = this/standard deviation
_STEPS = 8  # in each octave of those u
_OCTAVES = -30, 60  # of u times the typical size, over which exponents are tabulated
_GROSS = 1e-2  # an error that matters however few samples one call asks for
_IN_CACHE = 4096  # jumps whose series are summed together


def warn_if_inexact(error: float, samples: float = np.inf) -> None:
    """Warn of an error above the tolerance, unless it is far below the standard error of the samples."""
    if error > np.clip(0.3 / np.sqrt(samples), _TOLERANCE, _GROSS):
        warn(
            "this Lévy measure has too many jumps to draw them all, and what stands in for the smaller ones "
            f"changes the characteristic function of the samples by up to {error:.2g}. Their mean and "
            "covariance are exact. Lower the rate, use smaller cells or steps, or give jumps of nearly one "
            "size as atoms"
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
        return self.large.mass + self.atoms.activity

    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = [self._large_jumps(exposure, rng)]
        if self.atoms.activity:
            parts.append(self.atoms.draw(exposure, rng))
        owner, sizes = map(np.concatenate, zip(*parts, strict=True))
        return owner, sizes

    def _large_jumps(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Thin out the jumps of a density that is constant on each panel, and no less than the true one."""
        table = self.large
        bounds = np.abs(table.series).sum(axis=1)  # as |P_n| ≤ 1
        owner = arrivals(2 * bounds.sum() * exposure, rng)
        panel = np.searchsorted(np.cumsum(bounds)[:-1], bounds.sum() * rng.random(len(owner)))
        t, heights = rng.uniform(-1, 1, len(owner)), bounds[panel] * rng.random(len(owner))
        for part in chunks(len(owner), 1, _IN_CACHE):
            heights[part] -= legval(t[part], table.series.T[:, panel[part]], tensor=False)
        kept = heights < 0
        return owner[kept], (table.centres[panel] + table.halves[panel] * t)[kept]

    def sums(self, exposure: Array, columns: int, rng: np.random.Generator) -> Array:
        """Count the atoms, where `draw` lists them, which is faster."""
        exposure = np.tile(exposure, columns)
        sums = np.sqrt(self.gaussian * exposure) * rng.standard_normal(len(exposure))
        for size, weight in zip(self.atoms.sizes, self.atoms.weights, strict=True):
            sums += size * (rng.poisson(weight * exposure) - weight * exposure)
        if self.large.mass:
            mean = self.large.panel_moments(1).sum()
            for part in chunks(len(sums), 1 + self.large.mass * exposure.max(), 2**20):
                own = exposure[part]
                sums[part] += np.bincount(*self._large_jumps(own, rng), len(own)) - mean * own
        return sums.reshape(columns, -1)

    def scored(self, exposure: Array) -> list[ScoredSums]:
        large = self.large.scored(exposure) if self.large.mass else []
        return [*large, *self.atoms.scored(exposure), NormalSums(self.gaussian * exposure)]


class Cuts:
    """The ways to part a measure into large and small jumps. Cut k draws the k outermost bands of panels."""

    def __init__(self, density: TabulatedJumps, dust: float, atoms: Atoms, exponent: Function) -> None:
        self.density, self.dust, self.atoms, self.exponent = density, dust, atoms, exponent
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
        tried = []
        for cut, cap in product(range(first, last + 1), sorted({min(_MOST / volume, most), most})):
            atoms, gaussian = self._replacement(cut, cap)
            change = of_sum(atoms.exponent(self.u) - gaussian * self.u**2 / 2 - self.exponents[cut])
            sampled = (exponent + change.real).clip(max=0) + 1j * change.imag
            error = float(np.abs(np.exp(copies * sampled) - np.exp(copies * exponent)).max())
            atoms = Atoms(
                np.append(self.atoms.sizes, atoms.sizes), np.append(self.atoms.weights, atoms.weights)
            )
            law = StandIn(self.density.part(self.bands < cut), atoms, gaussian + self.dust)
            if len(gains) == 1 and volume * law.activity > 1:
                error = max(error, self._lattice_error(law, volume))
            if error <= _TOLERANCE:
                return law, error
            tried.append((law, error))
        return min(tried, key=lambda pair: pair[1])

    def _lattice_error(self, law: StandIn, exposure: float) -> float:
        """Return the error at evenly spaced u.

        A sum of many jumps of a few sizes lies near a lattice, so its characteristic function has peaks
        that the steps in log u pass over.
        """
        u = np.arange(1, _DETAIL) / np.sqrt(exposure * law.moment(2))
        exact = np.exp(exposure * self.exponent(u))
        bound = np.exp(exposure * (law.atoms.exponent(u).real - law.gaussian * u**2 / 2))
        alive = np.abs(exact) + bound > _TOLERANCE
        return float(np.abs(np.exp(exposure * law.exponent(u[alive])) - exact[alive]).max(initial=0.0))
