"""Lévy measures n(dz) per unit rate. They hold only numbers, so that a file can hold them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from inspect import signature

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legval, legvander
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import factorial, spherical_jn

from sgfem import checks
from sgfem.aliases import Array, Distribution
from sgfem.chaos.chaospy_laws import ChaospyLaw, evaluating
from sgfem.chaos.scipy_laws import ScipyLaw, is_scipy_law
from sgfem.errors import InputError
from sgfem.fields.jump_scores import GammaSums, PoissonSums, RankedSums, ScoredSums

_TERMS = 16  # of the Legendre series on each panel of a density
PANEL_NODES, _WEIGHTS = leggauss(24)
_LEGENDRE = legvander(PANEL_NODES, _TERMS - 1)
_RESOLVED = 8  # radians of a wave on half a panel, up to which the Gauss rule integrates it
_MOST_PANELS = 2000
_STEPS = 256  # of a panel, on which a density is taken as constant for its quantiles
ORDERS = range(1, 17)  # of the moments that a density keeps
_HEAVY = "the tail is too heavy to integrate. Choose jumps with lighter tails"


class JumpLaw(ABC):
    """A Lévy measure n(dz) with a finite second moment."""

    @abstractmethod
    def moment(self, j: int) -> float:
        """Return ∫ z^j n(dz), for a whole j ≥ 2, and for j = 1 if the jumps can be drawn."""

    @abstractmethod
    def exponent(self, u: ArrayLike) -> Array:
        """Return the compensated Lévy exponent ∫ (e^(iuz) − 1 − iuz) n(dz), in the shape of u."""

    @abstractmethod
    def stand_ins(self, exposure: Array) -> Iterator[tuple[Array, "DrawnJumps"]]:
        """Group pieces of space whose rate × volume is `exposure` (pieces,), by what to sample in them.

        Yield the numbers of each group's pieces, and a law that is as good as this one for their sums.
        Pieces of no exposure may be left out.
        """

    @abstractmethod
    def stand_in(self, gains: Array, exposures: Array, most: float, samples: int) -> "DrawnJumps":
        """Return a law that is as good as this one for so many samples of Σ gains·(each piece's sum).

        If it has a choice, it has no more than `most` jumps of each kind per unit exposure.
        """

    @property
    def numbers(self) -> list[object]:
        """All that defines the law, and nothing that it has cached."""
        members = (getattr(self, name) for name in signature(type(self)).parameters)
        return [x.numbers if isinstance(x, JumpLaw) else x for x in members]


class DrawnJumps(JumpLaw):
    """A measure whose jumps can be drawn as they are, so that it stands in for itself."""

    gaussian = 0.0  # the part of the second moment that `draw` leaves to a Gaussian noise

    @property
    def activity(self) -> float:
        """About how many jumps `draw` gives per unit exposure."""
        return 1.0

    def stand_ins(self, exposure: Array) -> Iterator[tuple[Array, "DrawnJumps"]]:
        yield np.arange(len(exposure)), self

    def stand_in(self, gains: Array, exposures: Array, most: float, samples: int) -> "DrawnJumps":
        return self

    def sums(self, exposure: Array, columns: int, rng: np.random.Generator) -> Array:
        """Draw the centred sum of the jumps in each piece, as (columns, pieces)."""
        sums = [np.bincount(*self.draw(exposure, rng), len(exposure)) for _ in range(columns)]
        return sums - exposure * self.moment(1)

    @abstractmethod
    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the uncentred jumps in pieces of space whose rate × volume is `exposure` (pieces,).

        Return the number of the piece of each jump, and its size.
        """

    @abstractmethod
    def scored(self, exposure: Array) -> list[ScoredSums]:
        """The same sums in independent parts, each a function of standard normals."""


def arrivals(expected: Array, rng: np.random.Generator) -> Array:
    """Draw a Poisson number of events in each piece, and return the piece of each event."""
    cure = "Lower the rate: so many small jumps act like the Gaussian noise of the same variance."
    checks.require_memory(100 * float(np.sum(expected)), "The jumps of this noise", cure)
    return np.repeat(np.arange(len(expected)), rng.poisson(expected))


def compensated(x: Array) -> Array:
    """Return e^(ix) − 1 − ix. Its Taylor series avoids the cancellation at small x."""
    small = np.clip(x, -0.1, 0.1)
    series = small**3 * polyval(small**2, [-1 / 6, 1 / 120, -1 / 5040, 1 / 362880, -1 / 39916800])
    return -2 * np.sin(x / 2) ** 2 + 1j * np.where(x == small, series, np.sin(x) - x)


def legendre_series(values: Array) -> Array:
    """Return the series (..., 16) of functions of t, from their values at `PANEL_NODES`."""
    return (_WEIGHTS * values) @ _LEGENDRE * (np.arange(_TERMS) + 0.5)


def panel_masses(series: Array) -> Array:
    """Return the masses at `PANEL_NODES` that integrate like the densities with these series."""
    return _WEIGHTS * (series @ _LEGENDRE.T)


@dataclass(frozen=True, eq=False)
class Atoms(DrawnJumps):
    """Jumps of a few sizes, each with its expected number per unit exposure."""

    sizes: Array
    weights: Array

    @property
    def activity(self) -> float:
        total = float(self.weights.sum())
        return 1.0 if abs(total - 1) < 1e-14 else total  # the rounding of probabilities must change no draw

    def moment(self, j: int) -> float:
        return float(self.weights @ self.sizes**j)

    def exponent(self, u: ArrayLike) -> Array:
        terms = (w * compensated(np.multiply(u, z)) for z, w in zip(self.sizes, self.weights, strict=True))
        return np.asarray(sum(terms))

    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        owner = arrivals(exposure * self.activity, rng)
        return owner, rng.choice(self.sizes, len(owner), p=self.weights / self.activity)

    def scored(self, exposure: Array) -> list[ScoredSums]:
        return [PoissonSums(w * exposure, z) for z, w in zip(self.sizes, self.weights, strict=True) if w]


@dataclass(frozen=True)
class GammaJumps(DrawnJumps):
    """n(dz) = e^(−z/scale)·dz/z on z > 0: infinitely many jumps, whose sum over a set has a gamma law."""

    scale: float

    def moment(self, j: int) -> float:
        return float(factorial(j - 1) * np.power(self.scale, j))

    def exponent(self, u: ArrayLike) -> Array:
        x = np.multiply(u, self.scale)
        small = np.clip(x, -0.05, 0.05)  # here arctan(x) − x cancels, and its series serves
        series = small**3 * polyval(-(small**2), -1 / np.arange(3, 17, 2))
        return np.asarray(-np.log1p(x * x) / 2 + 1j * np.where(x == small, series, np.arctan(x) - x))

    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the larger jumps one by one, and the sum of all others as one more mass in each piece.

        The process is the sum of one of scale θ·e^(−T) and of exponential jumps of mean θ·e^(−t), at the
        rate 1 for each t < T. So the total of each piece is exact, and T is such that lumping the first part
        adds at most a share of 1e-4 to the variance of any functional.
        """
        depth = np.log(np.maximum(1e4 * exposure, 1)) / 2
        owner = arrivals(exposure * depth, rng)
        sizes = rng.exponential(np.exp(-depth[owner] * rng.random(len(owner))))
        rest = rng.gamma(exposure, np.exp(-depth))
        holders = np.flatnonzero(rest)
        return np.concatenate([owner, holders]), self.scale * np.concatenate([sizes, rest[holders]])

    def scored(self, exposure: Array) -> list[ScoredSums]:
        return [GammaSums(exposure, self.scale)]


@dataclass(frozen=True, eq=False)
class TabulatedJumps(DrawnJumps):
    """Jumps with a density, which is a Legendre series in t on each panel z = centre + half·t, |t| ≤ 1.

    Such a series has a Fourier transform in closed form, so that `exponent` holds at any frequency.
    """

    centres: Array
    halves: Array
    series: Array  # (panels, 16), of the mass per unit t
    moments: Array  # of the orders 1 to 16; NaN where unknown

    @property
    def mass(self) -> float:
        """∫ n(dz). `draw` is for a probability density, whose mass is 1."""
        return float(2 * self.series[:, 0].sum())

    def part(self, panels: Array) -> "TabulatedJumps":
        """The jumps on some of the panels. They have only `panel_moments`."""
        return TabulatedJumps(self.centres[panels], self.halves[panels], self.series[panels], np.zeros(0))

    def panel_moments(self, j: int) -> Array:
        """Return ∫ z^j n(dz) over each panel."""
        sizes = self.centres[:, None] + self.halves[:, None] * PANEL_NODES
        return np.sum(panel_masses(self.series) * sizes**j, axis=1)

    def moment(self, j: int) -> float:
        if j > len(self.moments):
            raise InputError(f"a jump density has moments up to the order {len(self.moments)} here, not {j}")
        if np.isnan(self.moments[j - 1]):
            raise InputError(f"moment {j} of the jumps is infinite or unknown: {_HEAVY}")
        return float(self.moments[j - 1])

    def exponent(self, u: ArrayLike) -> Array:
        flat = np.ravel(u)
        total = np.zeros(flat.shape, dtype=complex)
        degrees = np.arange(self.series.shape[1])
        for centre, half, series in zip(self.centres, self.halves, self.series, strict=True):
            sizes, masses = centre + half * PANEL_NODES, panel_masses(series)
            resolved = np.abs(flat) * half < _RESOLVED
            total[resolved] += compensated(np.outer(flat[resolved], sizes)) @ masses
            fast = flat[~resolved]
            if len(fast):
                bessel = spherical_jn(degrees, np.abs(fast)[:, None] * half)
                transform = (bessel * (1j * np.sign(fast)[:, None]) ** degrees) @ (2 * series)
                transform *= np.exp(1j * fast * centre)
                total[~resolved] += transform - masses.sum() - 1j * fast * (masses @ sizes)
        return total.reshape(np.shape(u))

    def draw(self, exposure: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        owner = arrivals(exposure, rng)
        panel = rng.choice(len(self.series), len(owner), p=self.series[:, 0] / self.series[:, 0].sum())
        t = np.empty(len(owner))
        for index in np.unique(panel):
            series, pending = self.series[index], np.flatnonzero(panel == index)
            while len(pending):  # rejection, since |P_n| ≤ 1 bounds the series
                t[pending] = rng.uniform(-1, 1, len(pending))
                heights = rng.uniform(0, np.abs(series).sum(), len(pending))
                pending = pending[heights > legval(t[pending], series)]
        return owner, self.centres[panel] + self.halves[panel] * t

    def scored(self, exposure: Array) -> list[ScoredSums]:
        t = np.linspace(-1, 1, _STEPS + 1)
        edges = self.centres[:, None] + self.halves[:, None] * t
        steps = np.stack([edges[:, :-1], edges[:, 1:]], axis=2).reshape(-1, 2)
        masses = np.diff(legval(t, legint(self.series.T))).ravel()
        parts: list[ScoredSums] = []
        for sign in (1, -1):
            own = np.flatnonzero((sign * steps.sum(axis=1) > 0) & (masses > 0))
            own = own[np.argsort(-sign * steps[own, 0])]
            beyond = np.repeat(np.cumsum(np.r_[0, masses[own]]), 2)[1:-1]  # at both ends of each step
            parts += [RankedSums(exposure, beyond, steps[own, ::-sign].ravel())] if len(own) else []
        return parts


def as_atoms(name: str, pairs: object) -> Atoms:
    """Return the atoms of a list of pairs (size, weight)."""
    table = checks.finite(name, pairs)
    if table.size and (table.shape[1:] != (2,) or np.any(table[:, 1] <= 0)):
        raise InputError(f"{name} must be pairs (size, weight) with positive weights, not {pairs!r:.80}")
    return Atoms(*table.reshape(-1, 2).T.copy())


def as_jump_law(jumps: "float | list[tuple[float, float]] | Distribution | JumpLaw") -> JumpLaw:
    """Return the law of jumps of one size, of several with their weights, or of a distribution."""
    if isinstance(jumps, JumpLaw):
        return jumps
    if isinstance(jumps, list | tuple) or (isinstance(jumps, np.ndarray) and jumps.ndim):
        if not len(jumps):
            raise InputError("jumps is an empty list: give pairs (size, weight), or leave it out")
        return as_atoms("jumps", jumps)
    if is_scipy_law(jumps):
        law = ScipyLaw(jumps)
        with np.errstate(all="ignore"):
            return Atoms(*law.atoms()) if law.is_discrete else _tabulated(law)
    if isinstance(jumps, float | int) or not (hasattr(jumps, "inv") and hasattr(jumps, "mom")):
        size = checks.number("jumps, unless it is a scipy.stats or chaospy distribution,", jumps)
        return Atoms(np.array([size]), np.ones(1))
    if len(jumps) != 1:
        raise InputError(f"jumps must be a distribution of one variable, not of {len(jumps)}")
    if jumps.stochastic_dependent:
        raise InputError(f"the jumps {jumps} depend on another random variable: give them fixed parameters")
    with evaluating(jumps):
        if jumps.interpret_as_integer:
            return _counted(jumps)
        return _tabulated(ChaospyLaw(jumps))


def _counted(law: Distribution) -> Atoms:
    """Return the atoms of a chaospy distribution on the whole numbers."""
    sizes = np.arange(np.ceil(float(law.lower[0])), np.floor(float(law.upper[0])) + 1)
    weights = np.asarray(law.pdf(sizes), dtype=float)
    atoms = Atoms(sizes, weights / weights.sum())  # chaospy's DiscreteUniform does not sum to 1
    if not np.isclose(atoms.moment(2), law.mom(2), rtol=1e-8):
        raise InputError(f"chaospy's probabilities of {law} contradict its moments: choose other jumps")
    return atoms


def _tabulated(law: ScipyLaw | ChaospyLaw) -> TabulatedJumps:
    """Halve panels until the density is a polynomial on each, or the panel is too small to matter.

    A panel's error is the size of the last two terms of its series, or the mass that it misses against the
    cdf. It is accepted below 1e-11 of the panel's own mass, or below 1e-12 once weighted by its leverage.
    """
    lower, upper = law.cut_off()
    first, median, third = law.inv([0.25, 0.5, 0.75])
    spread = third - first
    if not (spread > 0 and np.isfinite(upper - lower)):
        raise InputError(f"the jumps {law} have no density on a range: give a number for one size")
    pending, panels = [(lower, median), (median, upper)], []
    while pending:
        a, b = pending.pop()
        centre, half = (a + b) / 2, (b - a) / 2
        density = half * np.nan_to_num(law.pdf(centre + half * PANEL_NODES), posinf=0.0)
        series = legendre_series(density)
        mass = float(np.diff(law.cdf([a, b]))[0])
        missed = abs(2 * series[0] - mass)
        error = max(np.abs(series[-2:]).sum(), missed if missed > 1e-8 else 0.0)
        # An error within a panel moves mass by its width at most, and counts for more far out.
        leverage = min(half / spread, 1) * (1 + abs(centre - median) / spread) ** 2
        if error * leverage > 1e-12 and error > 1e-11 * abs(series[0]) and a < centre < b:
            pending += [(a, centre), (centre, b)]
        else:
            if missed > 1e-13 and half < 1e-3 * spread:  # a singular end, whose mass only the cdf knows
                series = np.eye(_TERMS)[0] * mass / 2
            if series[0] > 0:
                panels.append((centre, half, series))
        if len(panels) + len(pending) > _MOST_PANELS:
            raise InputError(f"the density of the jumps {law} is too rough to tabulate: choose another")
    panels.sort(key=lambda panel: panel[0])
    centres, halves, table = map(np.array, zip(*panels, strict=True))
    total = 2 * table[:, 0].sum()
    if not abs(total - 1) < 1e-7:
        raise InputError(f"the density of {law} integrates to {total:.8g}: choose other jumps")
    sizes, masses = centres[:, None] + halves[:, None] * PANEL_NODES, panel_masses(table)
    moments = np.array([_moment(law, j, sizes.ravel(), masses.ravel()) for j in ORDERS])
    if np.isnan(moments[1]):
        raise InputError(f"the variance of the jumps {law} is infinite or unknown: {_HEAVY}")
    return TabulatedJumps(centres, halves, table, moments)


def _moment(law: ScipyLaw | ChaospyLaw, j: int, sizes: Array, masses: Array) -> float:
    """Return E[Z^j] from a rule with ascending nodes, or NaN if the tails leave it unknown.

    chaospy cuts off unbounded laws, so what the outermost 1e-7 of the probability adds is in doubt. Its own
    formula is taken if it agrees within that doubt, and else the rule's value if the doubt is below 0.1 %.
    """
    terms = masses * sizes**j
    outermost = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1]) < 1e-7
    value, doubt = terms.sum(), np.abs(terms[outermost]).sum()
    try:
        formula = law.mom(j)
    except Exception:  # chaospy has no one way to say that a moment is missing
        formula = np.nan
    if abs(formula - value) <= 3 * doubt + 1e-9 * np.abs(terms).sum():
        return formula
    return value if doubt < 1e-3 * np.abs(terms).sum() else np.nan
