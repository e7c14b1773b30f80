"""Fields that are affine in independent random variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Distribution, Function, Varying
from sgfem.chaos.families import Family, family_of
from sgfem.chaos.scipy_laws import is_scipy_law
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Modes, functions_of
from sgfem.fields.inputs import generator, in_region, varying
from sgfem.fields.marginals import AffineMarginal
from sgfem.fields.random_field import RandomField
from sgfem.mesh.geometry import shown

# A coefficient may approach 0 if it does so rarely enough for 1/κ, and so the solution, to have a variance.
# It must keep this share of its mean at that normal score: what lies beyond then adds about 0.1 % to E[κ⁻²].
_FAR_SCORE, _LEAST_SHARE = 7.0, 3.6e-5


@dataclass(frozen=True, eq=False)
class AffineField(RandomField):
    """The field mean + Σ_j modes[j](x)·y_j with independent random y_j, as a coefficient or as data.

    As a coefficient it is refused if any values of the y_j make it negative, or if it comes near zero so
    often that its inverse has no variance.

    Normal, uniform, beta, gamma and exponential variables have polynomials of any degree. Others go as far as
    a table keeps them orthonormal to 1e-6: degree 40 for `TruncNormal(-1, 2)`, and 6 for `LogNormal(0, 0.3)`.
    For `Beta(a, b)` with a + b = 2 and `Trunc` with two bounds, the moments are right and chaospy's are not.

    Parameters
    ----------
    mean
        The part that is not random: a number, a function of position, or a dict of those by region.
        The y_j need not be centred, so the expectation is `average`.
    modes
        A list of numbers or functions of position.
    distribution
        A continuous distribution for all the y_j, from chaospy or frozen from scipy.stats; a list with one
        for each; or a joint chaospy distribution of independent variables.

    Examples
    --------
    >>> import chaospy
    >>> import sgfem as sg
    >>> field = sg.AffineField(1.0, [lambda p: p[:, 0]], chaospy.Uniform(0, 1))
    >>> field.average([0.0, 1.0])
    array([1. , 1.5])
    """

    mean: Varying
    modes: Sequence[Function | float]
    distribution: "Distribution | Sequence[Distribution]"
    families: tuple[Family, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", varying("mean", self.mean))
        object.__setattr__(self, "modes", functions_of("modes", self.modes))
        object.__setattr__(self, "families", _families(self.distribution, len(self.modes)))

    @property
    def latent(self) -> Modes:
        return Modes([partial(_multiple, y.std, f) for f, y in zip(self.modes, self.families, strict=True)])

    def marginal(self, points: Array, size: int) -> AffineMarginal:
        shifts = (self._mode(j, points) * y.mean for j, y in enumerate(self.families) if y.mean)
        return AffineMarginal(sum(shifts, in_region("mean", self.mean, points)), np.ones(len(points)))

    def laws(self, count: int) -> tuple[Family, ...]:
        return self.families[:count]

    def standardised(self, normals: Array) -> Array:
        return np.array([y.from_normal(row) for y, row in zip(self.families, normals, strict=False)])

    def coefficient_mean(self, name: str, points: Array, plane: str) -> Array:
        self.require_positive(points, name)
        return self.mean_at(points)

    def average(self, points: ArrayLike) -> Array:
        """The expectation mean + Σ_j modes[j]·E[y_j] at points (n, dim), as (n,)."""
        return self.mean_at(checks.as_points(points))

    def amplitudes(self, points: ArrayLike, count: int | None = None) -> Array:
        """The first `count` products modes[j]·std(y_j) at points (n, dim), as (n, count); by default all.

        The field is `average` plus these times the standardised y_j.
        """
        return self.latent.values(checks.as_points(points), count)

    def std(self, points: ArrayLike) -> Array:
        """The standard deviation at points (n, dim), as (n,)."""
        return np.sqrt(self.variance_at(checks.as_points(points)))

    @property
    def kernel(self) -> Kernel:
        """The covariance of the field, as a function kernel(p, q)."""
        return self.latent

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """Draw n realisations at points (m, dim), as (n, m). The same `seed` gives the same ones."""
        normals = generator(seed).standard_normal((checks.count("n", n), len(self.modes)))
        return self.average(points) + (self.amplitudes(points) @ self.standardised(normals.T)).T

    def require_positive(self, points: ArrayLike, name: str) -> None:
        """Refuse the field as the coefficient `name` unless it stays positive at the points."""
        at = checks.as_points(points)
        lowest = in_region("mean", self.mean, at).copy()
        far = lowest.copy()
        for j, y in enumerate(self.families):
            mode = self._mode(j, at)
            # Rounding at a zero of a mode, as in sin(π), does not change its sign.
            acts = np.abs(mode) > 1e-14 * np.abs(mode).max(initial=0.0)
            worst = mode * np.where(acts, np.where(mode > 0, y.lower, y.upper), 0.0)
            if np.isinf(worst).any():
                where = int(np.isinf(worst).argmax())
                raise InputError(
                    f"{name} can turn negative: the {'' if y.kind == 'table' else y.kind + ' '}distribution "
                    f"of mode {j + 1} is unbounded {'below' if mode[where] > 0 else 'above'}, and the mode "
                    f"is {mode[where]:.3g} at {shown(at[where], 6)}. Use a bounded one or a LognormalField."
                )
            lowest += worst
            below, above = y.mean + y.std * y.from_normal([-_FAR_SCORE, _FAR_SCORE])
            far += mode * np.where(mode > 0, below, above)
        if (lowest < 0).any():
            raise InputError(
                f"{name} can turn negative or vanish: its lowest value is {lowest.min():.6g}, at "
                f"{shown(at[lowest.argmin()], 6)}. Raise the mean, shrink the modes, or use a "
                "LognormalField."
            )
        if (vanishes := (lowest == 0) & (far <= _LEAST_SHARE * self.mean_at(at))).any():
            raise InputError(
                f"{name} can vanish: its lowest value is 0, at {shown(at[vanishes][0], 6)}, and it comes "
                "near that so often that the solution has no variance. Bound it above 0, or use a "
                "LognormalField."
            )

    def _mode(self, j: int, points: Array) -> Array:
        return checks.values_at(f"mode {j + 1}", self.modes[j], points)


def _multiple(factor: float, mode: Function | float, points: Array) -> Array:
    return factor * checks.values_at("a mode", mode, points)


def _families(distribution: Any, count: int) -> tuple[Family, ...]:
    """The polynomials of each of `count` variables, which must be independent."""
    if is_scipy_law(distribution):
        return (family_of(distribution),) * count
    import chaospy

    if isinstance(distribution, list | tuple):
        marginals = list(distribution)
        # One object listed twice gives two independent variables, as it does when given for all modes.
        distinct = {id(y): y for y in marginals if isinstance(y, chaospy.Distribution)}.values()
        try:
            dependent = len(distinct) > 1 and chaospy.J(*distinct).stochastic_dependent
        except chaospy.StochasticallyDependentError:
            dependent = True
    elif isinstance(distribution, chaospy.MvNormal):  # chaospy calls it dependent even if it is diagonal
        means, covariance = np.ravel(chaospy.E(distribution)), np.atleast_2d(chaospy.Cov(distribution))
        stds = np.sqrt(covariance.diagonal())
        dependent = np.abs(covariance / np.outer(stds, stds) - np.eye(len(stds))).max() > 1e-10
        marginals = [chaospy.Normal(mean, std) for mean, std in zip(means, stds, strict=True)]
    elif isinstance(distribution, chaospy.Distribution) and len(distribution) > 1:
        dependent = distribution.stochastic_dependent
        marginals = [] if dependent else [distribution[j] for j in range(len(distribution))]
    else:
        return (family_of(distribution),) * count
    if dependent:
        raise InputError(
            f"the variables of an AffineField must be independent, but those of {distribution!s:.200} "
            "are not. Give each mode a distribution of its own."
        )
    if len(marginals) != count:
        raise InputError(f"there are {count} modes but {len(marginals)} distributions: give one, or one each")
    known = {key: family_of(y) for key, y in {id(y): y for y in marginals}.items()}
    return tuple(known[id(y)] for y in marginals)
