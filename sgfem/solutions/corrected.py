"""The results of Galerkin to a tolerance: a chaos g, corrected by samples of the remainder u − g."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.basis import Basis, SobolIndices
from sgfem.errors import InputError, warn
from sgfem.fields.inputs import generator
from sgfem.solutions.base import Errors
from sgfem.solutions.chaos import POWER, ChaosSolution
from sgfem.solutions.control_variate import Estimate, cautious_error, pair_means, plain
from sgfem.solutions.distributions import above_rounding, in_chunks
from sgfem.solutions.modes import CovarianceRoot
from sgfem.solutions.moments import Moments
from sgfem.solutions.on_mesh import inner_products
from sgfem.solutions.output_statistics import ChaosOutput
from sgfem.solutions.realisations import CorrectedRealisations, Realisations, WeightedPairs

_ROUGH = 0.2  # a remainder with more than this share of the variance shapes the law of new realisations
# A covariance of two runs is judged at this many points, and may be off by this many tolerances: twice
# what a variance may be, which is twice what a deviation may be.
_JUDGED, _LOOSE = 32, 4


def _unexplained(remainders: WeightedPairs, variance: Array) -> Array:
    """The share of the variance that is in the remainders."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(remainders.variance / variance, 1.0)


def _draw(
    basis: Basis,
    chaos: Array,
    samples: tuple[WeightedPairs, Array],
    moments: tuple[Array, Array, float],
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Draw n realisations, for a chaos (..., terms), samples of u and g, and the moments of u.

    Those are its mean, its variance, and the deviation that may be rounding. The realisations are solved
    ones while there are enough independent ones of the true law. Otherwise they are new values of the chaos
    plus remainders drawn from the samples, scaled to the right mean and variance.
    """
    (solved, controls), (mean, variance, noise) = samples, moments
    if n <= len(independent := solved.values[::4]):
        return independent[rng.choice(len(independent), n, replace=False)]
    remainders = solved.mapped(lambda u: u - controls)
    if np.any(remainders.variance > _ROUGH * variance + noise**2):
        warn(
            f"only {len(independent):,} independent realisations were solved and kept. More have the right "
            "mean and variance, but the chaos behind them leaves much unexplained: use MonteCarlo"
        )
    own, wanted = np.square(chaos[..., 1:]).sum(axis=-1), (variance - remainders.variance).clip(0)
    scale = np.sqrt(np.divide(wanted, own, out=np.zeros_like(own), where=own > 0))
    new = basis.realise(chaos, rng.standard_normal((n, len(basis.groups)))) - chaos[..., 0]
    drawn = rng.choice(len(controls), n, p=solved.weights / solved.weights.sum())
    return mean + scale * new + remainders.values[drawn] - remainders.mean


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorrectedSolution(ChaosSolution):
    """The mean and the variance use all samples. What needs whole realisations uses those that are kept."""

    solved: Moments
    controls: Moments  # of g in the same samples
    remainders: Moments  # of the pairs' means of u − g, with squared weights
    factor: float  # c of `control_variate`
    kept: Array  # (unknowns, ·): the first samples of u
    normals: Array  # (variables, ·): their leading variables
    weights: Array  # and their weights

    _same = ("seed",)

    def _mean(self, p: Array) -> Array:
        return self.view.at(p)(self._mean_unknowns)

    @property
    def _mean_unknowns(self) -> Array:
        return self.coefficients[:, 0] + (self.solved.mean - self.controls.mean)

    def _variance(self, p: Array) -> Array:
        space = self.view.space

        def correction(points: Array) -> Array:
            probe = self._probe(points)
            # Both sets of samples lie this far from the means that their squares are taken about.
            offset = probe(self.controls.mean - self.coefficients[:, 0]) ** 2
            u, g = (x.squares(space, probe) / x.count + offset for x in (self.solved, self.controls))
            return u - self.factor * g

        variance = self.factor * super()._variance(p) + in_chunks(correction, space.dofs.shape[1] ** 2, p)
        return above_rounding(variance, self._mean(p))

    def _samples(self, p: Array) -> tuple[WeightedPairs, Array]:
        """The kept samples of u and of g, each (samples, points, c)."""
        solved = WeightedPairs(
            np.moveaxis(self._probe(p)(self.kept), 2, 0), self.weights / self.weights.mean()
        )
        return solved, self.basis.realise(self._at(p), self.normals.T)

    @property
    def _kept_share(self) -> float:
        return float(self.weights.sum() / self.solved.count)

    def _warn_if_few_are_kept(self) -> None:
        if self._kept_share < 1 - 1e-9:
            warn(f"this answer rests on the {len(self.weights):,} realisations that were kept: raise `keep`")

    def _standard_error(self, p: Array, of: str) -> Array:
        def of_mean(points: Array) -> Array:
            probe, rest = self._probe(points), self.remainders
            offset = probe(rest.mean - self.solved.mean + self.controls.mean) ** 2
            return np.sqrt(rest.squares(self.view.space, probe) + rest.count * offset) / (
                self.solved.count / 2
            )

        def of_std(points: Array) -> Array:
            chaos, (solved, controls) = self._at(points), self._samples(points)
            u, g = (x.reshape(len(x), -1).T for x in (solved.values, controls))
            estimate = Estimate.of(
                u, g, self.weights, chaos.reshape(len(u), len(self.basis)), None, self.factor
            )
            errors = cautious_error(estimate.std_influences**2) * np.sqrt(self._kept_share)
            return errors.reshape(chaos.shape[:2])

        return in_chunks(of_mean if of == "mean" else of_std, 16 * len(self.weights) + len(self.basis), p)

    def _scatter(self, p: Array, terms: Array, samples: slice) -> tuple[Array, Array, Array]:
        """The kept samples of u − E u and of the chaos on those terms, each (n, c, ·), and that chaos."""
        chaos = self._at(p)[..., terms]
        u = self._probe(p)(self.kept[:, samples]) - self._mean(p)[..., None]
        return u, chaos @ self.basis.at_normals(self.normals[:, samples])[terms], chaos

    def cross(self, other: Self, p: Array, q: Array) -> Array:
        if other.basis is not self.basis:
            return self._across_runs(other, p, q)
        self._warn_if_few_are_kept()
        terms, weights = np.arange(1, len(self.basis)), self.weights / self.weights.sum()
        (u, g, a), (v, h, b) = self._scatter(p, terms, slice(None)), other._scatter(q, terms, slice(None))
        factor = self.factor if other.factor == self.factor else (self.factor + other.factor) / 2
        return inner_products(u * weights, v) + factor * (
            inner_products(a, b) - inner_products(g * weights, h)
        )

    def _across_runs(self, other: Self, p: Array, q: Array) -> Array:
        """The covariance with another run of the same seed, from the samples and the terms that both have.

        Runs with other leading variables mirror and widen their samples differently, and have only the
        first of every four in common.
        """
        count = min(len(self.weights), len(other.weights))
        here, there = self.basis.common_variables(other.basis)
        if not np.allclose(self.normals[here, :count:4], other.normals[there, :count:4]):
            raise InputError("the two runs drew different samples: give both the same tolerance and seed")
        same = len(self.normals) == len(other.normals) and self.basis.linear == other.basis.linear
        same = same and np.allclose(self.normals[:, :count], other.normals[:, :count])
        if self.basis.linear and not same:
            raise InputError(
                "the two runs reduced their Gaussian data to different variables, so they cannot be paired: "
                "use MonteCarlo for both, or for a solution and its flux solve with flux=True"
            )
        samples = slice(0, count, 1 if same else 4)
        weights = self.weights[samples] if same else np.ones(count // 4)
        weights, terms = weights / weights.mean(), self.basis.common_terms(other.basis, 1 + self.basis.linear)
        u, g, a = self._scatter(p, terms[0][1:], samples)
        v, h, b = other._scatter(q, terms[1][1:], samples)
        sampled = (inner_products(u * weights, v) - inner_products(g * weights, h)) / len(weights)

        # The error, relative to the deviations, from the products at some pairs of points.
        i, j = (np.linspace(0, len(x) - 1, _JUDGED if len(p) and len(q) else 0).astype(int) for x in (p, q))
        products = (u[i, :, None] * v[j, None] - g[i, :, None] * h[j, None]) * weights
        products = pair_means(products) if same else products
        scale = np.sum(self._variance(p[i])[:, :, None] * other._variance(q[j])[:, None])
        typical = np.sqrt(products.var(axis=-1).sum() / products.shape[-1] / scale) if scale else 0.0
        if typical > _LOOSE * max(self.info["tolerance"], other.info["tolerance"]):
            warn(
                f"the two runs have {len(weights):,} samples in common, leaving an error of {typical:.1%} "
                "of the product of the deviations: lower the tolerance, or use MonteCarlo for both"
            )
        return inner_products(a, b) + sampled

    def _root(self) -> CovarianceRoot:
        self._warn_if_few_are_kept()
        roots = np.sqrt(self.weights / self.weights.sum())
        chaos = np.sqrt(max(self.factor, 0)) * self.coefficients[:, 1:]
        solved = self.kept - self._mean_unknowns[:, None]
        controls = chaos @ self.basis.at_normals(self.normals)[1:]
        return CovarianceRoot(np.hstack([chaos, solved * roots, controls * roots]), len(roots))

    def realisations(self, p: Array) -> Realisations:
        self._warn_if_few_are_kept()
        return CorrectedRealisations(self.basis.evenly(self._at(p), POWER), *self._samples(p))

    def _width(self) -> int:
        return 4 * (2**POWER + len(self.weights))

    def _is_gaussian(self) -> bool:
        return False

    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        moments = self._mean(p), self._variance(p), self.noise
        return _draw(self.basis, self._at(p), self._samples(p), moments, n, rng)

    def _sobol(self, p: Array) -> SobolIndices:
        def unexplained(points: Array) -> Array:
            solved, controls = self._samples(points)
            return _unexplained(solved.mapped(lambda u: u - controls), self._variance(points))

        shares = in_chunks(unexplained, 4 * self.kept.shape[1] + len(self.basis), p)
        return super()._sobol(p).leaving(self._shaped(shares))


@dataclass(frozen=True, eq=False, repr=False)
class CorrectedOutput(ChaosOutput):
    """An output with all its samples. One that is not linear in the solution has a chaos of zero."""

    solved: Array
    controls: Array  # g in the same samples
    weights: Array
    errors: tuple[float, float]
    varies: bool = field(default=False, kw_only=True)  # whether it is random although its samples are alike

    @property
    def samples(self) -> Array:  # type: ignore[override]  # it is not to be written
        return plain(self.solved)

    @property
    def _pairs(self) -> WeightedPairs:
        return WeightedPairs(self.solved, self.weights / self.weights.mean(), varies=self.varies)

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate.of(self.solved[None], self.controls[None], self.weights, self.coefficients[None])

    @property
    def mean(self) -> float:
        return float(self._estimate.mean[0])

    @property
    def variance(self) -> float:
        return float(self._estimate.std[0] ** 2)

    @property
    def standard_error(self) -> float:
        return float(np.linalg.norm(self._estimate.means.influences))

    @property
    def error(self) -> Errors:
        return Errors(*self.errors)

    @cached_property
    def _realisations(self) -> Realisations:
        if not self.coefficients[1:].any():
            return self._pairs
        return CorrectedRealisations(
            self.basis.evenly(self.coefficients, self._power), self._pairs, self.controls
        )

    def sample(self, n: int = 1, seed: int | None = None) -> Array:
        samples = self._pairs, self.controls
        moments = np.asarray(self.mean), np.asarray(self.variance), self.noise
        return _draw(self.basis, self.coefficients, samples, moments, checks.count("n", n), generator(seed))

    def _sobol(self) -> SobolIndices:
        remainders = self._pairs.mapped(lambda u: u - self.controls)
        return super()._sobol().leaving(_unexplained(remainders, np.asarray(self.variance)))
