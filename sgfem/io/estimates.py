"""Statistics all over a large mesh, where the way that suits a few points would take minutes or hours.

An exact solution needs a solve for each value. Its values have a covariance C, whose product with a vector
takes two solves. For any orthonormal Q and P = 1 − Q·Qᵀ,

    C = Q·(C·Q)ᵀ + (C·Q)·Qᵀ − Q·(Qᵀ·C·Q)·Qᵀ + P·C·P.

If Q spans a few realisations, it holds most of the variance. Only the diagonal of the last term is sampled.

A chaos needs its realisations at each point, and a map can do with fewer of them. The von Mises stress of an
exact solution needs realisations too, which are solved once for the whole map.
"""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.aliases import Array, Sparse
from sgfem.chaos.basis import Basis
from sgfem.errors import warn
from sgfem.solutions.chaos import ChaosSolution
from sgfem.solutions.exact import ExactSolution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.realisations import Realisations
from sgfem.solutions.von_mises import VonMisesSolution
from sgfem.stochastic.response import Response

_AFFORDABLE = 2e9  # solves times unknowns, which take about a minute
_RANK = 64  # of Q
_TOLERANCE = 0.005  # of the deviations: their standard error over their size, in the mean square
_SAMPLES = 1024  # at most, for the last term
# The fewest and the most realisations for a von Mises stress, whose deviation they give to 3 % and 1 %, and
# the unknowns in all of them that decide between the two.
_STRESS_SAMPLES, _STRESS_UNKNOWNS = (512, 4096), 2**26
_FEW_VARIABLES = 256  # up to which the fewest realisations can be given the exact mean and covariance
_POWER = 11  # 2^11 evenly spread values of a chaos give a probability to about 0.005, finer than colours show
_MOST_TERMS = 4096  # up to which the polynomials at those values are held


def estimated_variance(response: Response, reading: Sparse) -> Array:
    """Return the variances of the values reading·u, with a warning if they miss the tolerance."""
    needed = 4 * 8 * _RANK * reading.shape[0]  # Q, C·Q, and two of their size in passing
    checks.require_memory(needed, "the deviation all over this mesh", "Ask for it at points.")
    rng = np.random.default_rng(0)

    def draw(at: slice) -> Array:
        return reading @ response.apply(rng.standard_normal((response.size, at.stop - at.start)))

    def covariance(x: Array) -> Array:
        return reading @ response.apply(response.transpose(np.ascontiguousarray(reading.T @ x)))

    Q = np.linalg.qr(np.hstack([draw(at) for at in response.blocks(_RANK, "variance, its modes")])).Q
    CQ = np.hstack([covariance(Q[:, at]) for at in response.blocks(Q.shape[1], "variance, their part")])
    known, squares = np.einsum("ik,ik->i", Q, 2 * CQ - Q @ (Q.T @ CQ)), np.zeros(len(Q))
    for at in response.blocks(_SAMPLES, "variance, the rest"):
        values = draw(at)
        squares += np.square(values - Q @ (Q.T @ values)).sum(axis=1)
        rest = squares / at.stop
        variance = (known + rest).clip(0)
        # A mean of n squares has the variance 2·rest²/n, which reaches the deviation divided by 4·variance.
        errors = rest**2 / (2 * at.stop * np.maximum(variance, rest).clip(np.finfo(float).tiny))
        if errors.sum() <= _TOLERANCE**2 * variance.sum():
            return variance
    warn(
        f"on so large a mesh the deviation that is written or drawn is estimated, here to "
        f"{100 * np.sqrt(errors.sum() / variance.sum()):.2g} %. `std` at points is exact"
    )
    return variance


def _is_dear(solution: ExactSolution, values: int) -> bool:
    solves = min(values, solution.response.size)
    return solves > _SAMPLES and solves * len(solution.response.mean) > _AFFORDABLE


class _Estimated(ExactSolution):
    """An exact solution that takes a bounded number of solves for any number of points."""

    def _variance(self, p: Array) -> Array:
        if not _is_dear(self, len(p) * int(np.prod(self.value_shape))):
            return super()._variance(p)
        return estimated_variance(self.response, self._probe(p).matrix).reshape(len(p), -1)


class _Matched(ExactSolution):
    """An exact solution of few variables, whose realisations have exactly its mean and covariance."""

    @cached_property
    def _responses(self) -> Array:
        return np.hstack([np.zeros((len(self.response.mean), 0)), *self._columns("stress")])

    @cached_property
    def _variables(self) -> Array:
        count = _STRESS_SAMPLES[0] if self.response.size else 2
        xi = self.response.draw(np.random.default_rng(0), count)
        left, _, right = np.linalg.svd(xi - xi.mean(axis=1, keepdims=True), full_matrices=False)
        return np.sqrt(count - 1) * left @ right

    def _weights(self, p: Array) -> Array:
        return self._probe(p)(self._responses)

    def realisations(self, p: Array) -> Realisations:
        return Realisations(self._mean(p) + np.tensordot(self._variables, self._weights(p), (0, 2)))


class _Drawn(ExactSolution):
    """An exact solution of many variables, which holds `info["drawn"]` realisations."""

    @cached_property
    def _scatter(self) -> Array:
        response, count, rng = self.response, self.info["drawn"], np.random.default_rng(0)
        checks.require_memory(8 * count * len(response.mean), "a map of this stress", "Ask for it at points.")
        scatter = np.empty((len(response.mean), count))
        for at in response.blocks(count, "samples"):
            scatter[:, at] = response.apply(response.draw(rng, at.stop - at.start))
        return scatter

    def realisations(self, p: Array) -> Realisations:
        return Realisations(self._mean(p) + np.moveaxis(self._probe(p)(self._scatter), 2, 0))

    marginals = realisations


def affordable(field: MeshSolution) -> MeshSolution:
    """Return the field, or for an exact one a copy that takes a bounded number of solves for all points.

    If that draws samples, `info["drawn"]` is their number.
    """
    if isinstance(field, ExactSolution) and _is_dear(field, len(field.response.mean)):
        return _Estimated(**_members(field))
    if not (isinstance(field, VonMisesSolution) and isinstance(stress := field.stress_field, ExactSolution)):
        return field
    if stress.response.size <= _FEW_VARIABLES:
        return replace(field, stress_field=_Matched(**_members(stress)))
    count = int(np.clip(_STRESS_UNKNOWNS // len(stress.response.mean), *_STRESS_SAMPLES))
    info = {**field.info, "drawn": count}
    return replace(field, stress_field=replace(_Drawn(**_members(stress)), info=info), info=info)


class _Glimpsed(Basis):
    """A basis that gives few evenly spread realisations, from polynomials that it evaluates once."""

    @cached_property
    def _polynomials(self) -> Array:
        return super().evenly(np.eye(len(self)), _POWER)

    def evenly(self, coefficients: Array, power: int) -> Array:
        if len(self) > _MOST_TERMS:
            return super().evenly(coefficients, min(power, _POWER))
        return np.tensordot(self._polynomials[: 2**power], coefficients, (1, -1))


def for_a_map(field: MeshSolution) -> MeshSolution:
    """Return the field, or for a chaos a copy whose distributions are only as fine as a map shows them."""
    if isinstance(field, VonMisesSolution):
        return replace(field, stress_field=for_a_map(field.stress_field))
    if isinstance(field, ChaosSolution):
        return replace(field, basis=_Glimpsed(**_members(field.basis)))
    return field


def _members(value: Any) -> dict[str, Any]:
    return {member.name: getattr(value, member.name) for member in fields(value)}
