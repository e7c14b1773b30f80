"""Fields that are affine in independent random variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.chaos.families import Family, family_of
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel, Modes, functions_of
from sgfem.fields.inputs import RandomInput, generator, in_region, varying


@dataclass(frozen=True, eq=False)
class AffineField(RandomInput):
    """mean + Σ_j modes[j](x)·y_j, with independent y_j, which need not be centred.

    `distribution` is one chaospy distribution for all the y_j, a list of them, or an independent joint one.
    """

    mean: Any
    modes: Sequence[Function | float]
    distribution: Any
    families: tuple[Family, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", varying("mean", self.mean))
        object.__setattr__(self, "modes", functions_of("modes", self.modes))
        object.__setattr__(self, "families", _families(self.distribution, len(self.modes)))

    def average(self, points: ArrayLike) -> Array:
        """The expectation, mean + Σ_j modes[j]·E[y_j], as (n,)."""
        at = checks.as_points(points)
        shifts = (self._mode(j, at) * y.mean for j, y in enumerate(self.families) if y.mean)
        return sum(shifts, in_region("mean", self.mean, at))

    def amplitudes(self, points: ArrayLike, count: int | None = None) -> Array:
        """modes[j]·std(y_j) as (n, count): the field is `average` plus these times the standardised y_j."""
        at, families = checks.as_points(points), self.families[:count]
        values = np.empty((len(at), len(families)))
        for j, y in enumerate(families):
            values[:, j] = self._mode(j, at) * y.std
        return values

    def std(self, points: ArrayLike) -> Array:
        return np.linalg.norm(self.amplitudes(points), axis=1)

    @property
    def kernel(self) -> Kernel:
        """The covariance of the field."""
        return Modes([_Multiple(mode, y.std) for mode, y in zip(self.modes, self.families, strict=True)])

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """n realisations, as (n, points)."""
        normals = generator(seed).standard_normal((checks.count("n", n), len(self.modes)))
        z = np.stack([y.from_normal(g) for y, g in zip(self.families, normals.T, strict=True)], axis=1)
        return self.average(points) + z @ self.amplitudes(points).T

    def require_positive(self, points: ArrayLike, name: str) -> None:
        """Refuse the field as the coefficient `name` unless it is positive at the points for all y."""
        at = checks.as_points(points)
        lowest = in_region("mean", self.mean, at).copy()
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
                    f"is {mode[where]:.3g} at {_place(at[where])}. Use a bounded one or a LognormalField."
                )
            lowest += worst
        if (lowest <= 0).any():
            raise InputError(
                f"{name} can turn negative or vanish: its lowest value is {lowest.min():.6g}, at "
                f"{_place(at[lowest.argmin()])}. Raise the mean, shrink the modes, or use a LognormalField."
            )

    def _mode(self, j: int, points: Array) -> Array:
        return checks.values_at(f"mode {j + 1}", self.modes[j], points)


@dataclass(frozen=True, eq=False)
class _Multiple:
    mode: Function | float
    factor: float

    def __call__(self, points: Array) -> Array:
        return self.factor * checks.values_at("a mode", self.mode, points)


def _place(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def _families(distribution: Any, count: int) -> tuple[Family, ...]:
    import chaospy

    if isinstance(distribution, list | tuple):
        marginals = list(distribution)
        # One object listed twice gives two independent variables, as it does when given for all modes.
        distinct = {id(y): y for y in marginals if isinstance(y, chaospy.Distribution)}.values()
        sources = [source for y in distinct for source in set().union(*y._dependencies)]
        dependent = len(set(sources)) < len(sources)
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
