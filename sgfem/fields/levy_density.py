"""From a user's Lévy density n(z) to a table of numbers.

The table has a Legendre series on panels that halve towards z = 0 and double towards infinity. What an
open end adds to a moment beyond the last panel is extrapolated, which also shows whether it is finite.
"""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array, Function
from sgfem.errors import InputError, warn
from sgfem.fields.jumps import ORDERS, PANEL_NODES, TabulatedJumps, legendre_series, panel_masses

_REACH = 200  # n is probed for |z| from 2^−200 to 2^200, where z^5 and its inverse are still floats
_PROBES = 256  # in each octave, and on each panel
_BLOCK = 8 * _PROBES  # an end is extrapolated from sums over so many probes
_DEPTH = 2.0**-64  # jumps smaller than this times the typical size count by their variance alone
_MOST_PANELS = 8000
_UNDERFLOW = 1e-290  # smaller values have lost digits
_FADED = 1e-40  # a density that ends below this has run out of the range of floats, and was not cut off
_FAR, _FAR_WITH_NAN = 1e19, 1e6  # so has one that ends beyond these sizes, where z^16 and z^50 overflow
_DOUBTFUL, _UNKNOWN = 1e-6, 1e-3  # the relative errors of the variance that get a warning, and a refusal

_CHECKS = np.linspace(-1, 1, _PROBES + 1)
_ORDERS = np.array(ORDERS)


def _times_powers(values: Array, z: Array) -> Array:
    """Return values·z^j for each order j, on a new first axis. z^j alone may overflow."""
    mantissas, exponents = np.frexp(z)
    j = _ORDERS.reshape(-1, *[1] * z.ndim)
    return np.ldexp(values * mantissas**j, exponents * j)


def _beyond(z: Array, values: Array) -> tuple[Array, Array]:
    """Return what lies beyond the last of the probes of each ∫ z^j·n dz, and the doubt of that.

    Sums over blocks of probes fall like a geometric series if n is a power of z. Their decay length is let
    to change steadily, which covers powers of log z too. Where they do not converge the result is infinite.
    """
    terms = _times_powers(values * z * np.log(2) / _PROBES, z)[:, -4 * _BLOCK :]
    terms = np.pad(terms, [(0, 0), (4 * _BLOCK - terms.shape[1], 0)])
    blocks = terms.reshape(len(terms), 4, _BLOCK).sum(axis=2)
    lengths = blocks[:, 1:] / -np.diff(blocks)
    growth = np.diff(lengths)
    before, rest = (blocks[:, 2:] * (lengths[:, 1:] + growth) / (1 - growth)).T
    # The harmonic series has the growth 1, and no length is endless but for rounding.
    converges = np.all((lengths >= 0) & (lengths < 1e9), axis=1) & np.all(growth < 0.9, axis=1)
    over = np.isfinite(blocks[:, -1]) & (terms[:, -1] <= 1e-20 * blocks[:, -1])
    rest, doubt = np.where(converges, [rest, np.abs(before - blocks[:, -1] - rest)], np.inf)
    return np.where(over, 0.0, rest), np.where(over, 0.0, doubt)


@dataclass(frozen=True)
class _Side:
    """The density on one side of 0, as a function of |z|."""

    n: Function
    sign: int

    def __call__(self, z: Array) -> Array:
        wanted = "n must map an array of sizes (m,) to real numbers (m,), as in lambda z: np.exp(-z) / z"
        try:
            values = np.asarray(self.n(self.sign * z.ravel()))
        except InputError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"{wanted}, but it failed: {error}") from error
        if values.dtype.kind not in "biuf" or values.shape not in ((), (z.size,)):
            raise InputError(f"{wanted}, but it gave {values.dtype} of the shape {values.shape}")
        values = np.broadcast_to(values.astype(float), z.size).reshape(z.shape)
        if np.any(values < 0):
            raise self._refusal(z, values, values < 0, "a Lévy density must not be negative")
        return values

    def _refusal(self, z: Array, values: Array, wrong: Array, reason: str) -> InputError:
        first = np.abs(np.log(z[wrong])).argmin()
        found = f"n({self.sign * z[wrong][first]:.6g}) is {values[wrong][first]:.6g}"
        cure = "Check lower and upper" + ", and write abs(z) for the size" * (self.sign < 0)
        return InputError(f"{found}, but {reason}. {cure}")

    def span(self, a: float, b: float) -> tuple[float, float, Array]:
        """Return the part of a < |z| < b to tabulate, and `_beyond` of its two ends, as (2, 2, orders)."""
        ends = np.zeros((2, 2, len(_ORDERS)))
        z = np.exp2((np.arange(-_REACH * _PROBES, _REACH * _PROBES) + 0.5) / _PROBES)
        z, half_step = z[(a < z) & (z < b)], 2 ** (0.5 / _PROBES)
        to_zero, to_infinity = a < 2.0**-_REACH, b > 2.0**_REACH
        if not (to_zero or to_infinity):
            return a, b, ends
        values = self(z)
        finite = np.isfinite(values)
        held = np.flatnonzero(finite & (values > _UNDERFLOW))
        if not len(held):
            if len(z) and np.mean(finite) < 0.5:
                raise self._refusal(z, values, ~finite, "a Lévy density must be a finite number")
            return a, a, ends

        def is_cut_off(last: int, after: int) -> bool:
            """Whether n drops to 0 on purpose. Far out it also does so when a denominator overflows."""
            overflows = z[last] > (_FAR if finite[after:].all() else _FAR_WITH_NAN)
            return 0 <= after < len(z) and finite[after] and values[last] > _FADED and not overflows

        first, last = held[0], held[-1]
        cut = is_cut_off(first, first - 1), is_cut_off(last, last + 1)
        probes = z[first : last + 1], np.nan_to_num(values[first : last + 1], posinf=0.0)
        if to_zero and cut[0]:
            a = z[first - 1]
        elif to_zero:
            a, ends[0] = z[first] / half_step, _beyond(probes[0][::-1], probes[1][::-1])
        if to_infinity and cut[1]:
            b = z[last + 1]
        elif to_infinity:
            b, ends[1] = z[last] * half_step, _beyond(*probes)
        if np.isinf(ends[0, 0, 1]):
            raise InputError(
                f"n is no Lévy measure: the integral of z²·n(z) does not converge at 0, as far as n can be "
                f"followed (to z = {self.sign * a:.3g}). It must grow more slowly than 1/|z|³ there"
            )
        if np.isinf(ends[1, 0, 1]):
            raise InputError(
                f"the measure has no finite variance: the integral of z²·n(z) does not converge, as far as n "
                f"can be followed (to z = {self.sign * b:.3g}). It must fall faster than 1/|z|³: temper its "
                "tail, or give a finite limit"
            )
        return a, b, ends

    def _fitted(self, bounds: Array) -> tuple[Array, Array]:
        """Return the series on panels (panels, 2), and the mass that each misplaces."""
        centres, halves = bounds.mean(axis=1, keepdims=True), np.diff(bounds) / 2
        inside = np.nextafter(bounds, bounds[:, ::-1])  # n may jump or be singular at a bound
        z = np.clip(centres + halves * np.append(PANEL_NODES, _CHECKS), inside[:, :1], inside[:, 1:])
        values = self(z)
        wrong = ~np.isfinite(values)
        if np.any(wrong.mean(axis=1) > 0.1):  # single points do not count
            raise self._refusal(z, values, wrong, "a Lévy density must be a finite number")
        at_nodes, at_checks = np.hsplit(halves * np.where(wrong, 0.0, values), [len(PANEL_NODES)])
        series = legendre_series(at_nodes)
        misfit = np.abs(np.polynomial.legendre.legval(_CHECKS, series.T) - at_checks)
        return series, 2 * np.mean(misfit * ~wrong[:, len(PANEL_NODES) :], axis=1)

    def panels(self, a: float, b: float, wanted: Array) -> tuple[Array, Array, Array]:
        """Halve the octaves of a < |z| < b until n is a polynomial on each, or no wanted moment minds.

        Return the bounds (panels, 2), the series, and the error of each moment.
        """
        octaves = np.exp2(np.arange(-_REACH, _REACH + 1.0))
        edges = np.concatenate([[a], octaves[(a < octaves) & (octaves < b)], [b]])
        bounds = np.column_stack([edges[:-1], edges[1:]])
        series, errors = self._fitted(bounds)
        while True:
            centres, masses = bounds.mean(axis=1), np.abs(2 * series[:, 0])
            widths = np.diff(bounds)[:, 0] / centres
            doubts, totals = _times_powers(errors, centres), _times_powers(masses, centres).sum(axis=1)
            matters = np.any((doubts > 1e-13 * totals[:, None])[wanted], axis=0)
            # On a narrow panel the rounding of z limits the fit.
            split = matters & (errors > masses * np.maximum(1e-12, 1e-15 / widths)) & (widths > 1e-13)
            if not split.any() or len(bounds) + split.sum() > _MOST_PANELS:
                return bounds, series, doubts.sum(axis=1)
            halves = np.column_stack([bounds[:, 0], centres, centres, bounds[:, 1]])[split].reshape(-1, 2)
            bounds, series, errors = (
                np.concatenate([old[~split], new])
                for old, new in zip((bounds, series, errors), (halves, *self._fitted(halves)), strict=True)
            )


def typical_size(centres: Array, series: Array) -> float:
    """Return the |z| of the octave that holds the most variance."""
    octaves, which = np.unique(np.frexp(centres)[1], return_inverse=True)
    return float(2.0 ** octaves[np.bincount(which, series[:, 0] * centres**2).argmax()])


@np.errstate(all="ignore")
def tabulate(n: Function, lower: float, upper: float) -> tuple[TabulatedJumps, float]:
    """Return the table of n(z)dz on lower < z < upper, and the variance of the jumps too small for it."""
    tables, dust = [], 0.0
    moments, sizes, doubts = np.zeros((3, len(_ORDERS)))  # of z^j, of |z|^j, and their error
    for sign, near, far in (-1, -upper, -lower), (1, lower, upper):
        if far <= 0:
            continue
        side = _Side(n, sign)
        a, b, ends = side.span(max(near, 0.0), far)
        if a < b:
            rest, doubt = ends.sum(axis=0)
            bounds, series, errors = side.panels(a, b, np.isfinite(rest) & (_ORDERS > 1))
            centres, halves = bounds.mean(axis=1), np.diff(bounds)[:, 0] / 2
            z = centres[:, None] + halves[:, None] * PANEL_NODES
            own = _times_powers(panel_masses(series), z).sum(axis=(1, 2)) + rest
            moments, sizes, doubts = moments + sign**_ORDERS * own, sizes + own, doubts + doubt + errors
            tables.append((sign * centres, halves, series * sign ** np.arange(series.shape[1])))
            dust += ends[0, 0, 1]
    if not sizes[1] > 0:
        raise InputError("n is zero wherever it was probed: put lower and upper closely around its jumps")
    doubts /= sizes
    if not doubts[1] < _UNKNOWN:
        raise InputError(
            "the measure has no finite variance, or none that can be found: n is too singular or too rough, "
            "or z²·n(z) too nearly not integrable. Smooth it, or give narrower limits"
        )
    if doubts[1] > _DOUBTFUL:
        warn(
            f"the variance of this Lévy measure is uncertain by {doubts[1]:.1g} of itself, as n is singular "
            "or rough, or z²·n(z) barely integrable. Smooth it, or give narrower limits"
        )
    moments[~(doubts <= max(_DOUBTFUL, 10 * doubts[1])) | np.isinf(sizes)] = np.nan
    centres, halves, series = map(np.concatenate, zip(*tables, strict=True))
    tiny = np.abs(centres) < _DEPTH * typical_size(centres, series)
    squares = (centres[:, None] + halves[:, None] * PANEL_NODES) ** 2
    variances = np.sum(panel_masses(series) * squares, axis=1)
    # A light tail is left out from where it has no weight in any moment.
    shares = _times_powers(series[:, 0], np.abs(centres)) / sizes[:, None]
    spent = np.all(shares[1:] < 1e-20, axis=0) & (np.abs(centres) > typical_size(centres, series))
    kept = ~tiny & ~spent & (series[:, 0] > 0)
    return TabulatedJumps(centres[kept], halves[kept], series[kept], moments), dust + variances[tiny].sum()
