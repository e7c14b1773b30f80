"""Subset simulation: the event as the last of nested ones, each of which is likely given the one before.

A pilot run chooses the stages. Independent runs then repeat them, so that each is unbiased, and their spread
is an error that knows of all correlation within a run. As with Dau and Chopin, few chains walk far, and every
state counts.

Rising levels of the output miss a way to fail that shows only far out. So few variables are first drawn
wider than they are, which brings all ways to fail near, and further stages narrow them again.
"""

from dataclasses import dataclass, replace

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.methods.rare.averaging import Estimates
from sgfem.methods.rare.limit_state import LimitState

_LENGTH = 32  # the states of each of LANES chains in a stage
STATES = LANES * _LENGTH
LIKELY = 0.5  # a `floor` at which a pilot ends after its first stage, unless that reaches the event
_SHARE = 0.15  # of a stage that is meant to reach the next
_ACCEPTANCE = 0.44  # of the steps, that their length is tuned to
_PATIENCE = 8  # times as many states are tried before a stage counts as the last that can be reached
_MOST_STAGES = 60
_WIDEST, _NARROWING = 3.0, 3.0  # the largest scale; and about the stages that its return to 1 may take
_LEAST_SCALE = 1.25  # below it, a wider start shows nothing new


@dataclass(frozen=True)
class Stage:
    """Normals with the deviation `scale`, given that g > threshold. Chains take steps of about `step`."""

    scale: float
    threshold: float = -np.inf
    step: float = 1.0

    @property
    def is_last(self) -> bool:
        return self.scale == 1 and self.threshold == 0


@dataclass(frozen=True, eq=False)
class Population:
    """States of one stage, chain by chain."""

    stage: Stage
    states: Array  # (count, size)
    margins: Array

    def weights(self, later: Stage) -> Array:
        """Their mean is the probability of a later stage, over that of this one."""
        inside = self.margins > later.threshold
        if later.scale == self.stage.scale:
            return 1.0 * inside
        squares = np.einsum("kn,kn->k", self.states, self.states) * (self.stage.scale**-2 - later.scale**-2)
        return inside * np.exp(squares / 2 + self.states.shape[1] * np.log(self.stage.scale / later.scale))


def widest_scale(size: int) -> float:
    """The scale to start from. Each stage can shrink its logarithm by about 1/√(2·size)."""
    scale = min(_WIDEST, float(np.exp(_NARROWING / np.sqrt(2 * size))))
    return scale if scale > _LEAST_SCALE else 1.0


def _independent(state: LimitState, stage: Stage, rng: np.random.Generator) -> Population:
    states = stage.scale * rng.standard_normal((STATES, state.output.size))
    return Population(stage, states, state(states.T))


def _walked(
    state: LimitState, before: Population, stage: Stage, rng: np.random.Generator, tune: bool = False
) -> Population:
    """Chains in a stage, from states of the one before. Their Crank-Nicolson steps keep the normal law."""
    totals = np.cumsum(before.weights(stage))
    seeds = np.searchsorted(totals, totals[-1] * (np.arange(LANES) + 1 - rng.random()) / LANES * (1 - 1e-15))
    z, g, step = before.states[seeds], before.margins[seeds], stage.step
    states, margins = np.empty((LANES, _LENGTH, z.shape[1])), np.empty((LANES, _LENGTH))
    for i in range(_LENGTH):
        steps = np.minimum(step * rng.uniform(0.5, 1.5, (LANES, 1)), 1)
        proposed = np.sqrt(1 - steps**2) * z + steps * stage.scale * rng.standard_normal(z.shape)
        accepted = (found := state(proposed.T)) > stage.threshold
        z[accepted], g[accepted] = proposed[accepted], found[accepted]
        states[:, i], margins[:, i] = z, g
        if tune:
            step = min(2.0, step * np.exp((accepted.mean() - _ACCEPTANCE) / np.sqrt(1 + i)))
    return Population(replace(stage, step=step), states.reshape(-1, z.shape[1]), margins.ravel())


def _next_stage(population: Population) -> Stage | None:
    """The furthest stage that enough of the population reaches, or None if it shows no way on."""
    stage, margins = population.stage, population.margins
    if stage.threshold < 0:
        if np.mean(margins > 0) >= _SHARE / 2:
            return replace(stage, threshold=0.0)
        # On a plateau at the top, the threshold goes just below that.
        lower = margins[(margins < margins.max()) & (margins <= np.quantile(margins, 1 - _SHARE))]
        return replace(stage, threshold=min(0.0, lower.max())) if len(lower) else None
    for scale in np.geomspace(1, stage.scale, 32, endpoint=False):
        weights = population.weights(later := replace(stage, scale=float(scale)))
        if weights.sum() ** 2 > 2 * _SHARE * len(weights) * (weights @ weights):
            break
    return later


@dataclass(frozen=True, eq=False)
class Pilot:
    """The stages as far as they could be followed, with the rough probability of the last."""

    stages: list[Stage]
    probability: float
    nearest: Array  # the z (size,) in the event, or else the nearest to it


def pilot(state: LimitState, scale: float, floor: float, rng: np.random.Generator) -> Pilot:
    """Choose stages from that scale on, until the event is reached or the probability is below `floor`."""
    memory = 24 * STATES * state.output.size
    checks.require_memory(memory, "the states of subset simulation", "Use a coarser mesh or a linear output.")
    population = _independent(state, Stage(scale), rng)
    stages, probability = [population.stage], 1.0
    while (probability > floor or stages[-1].threshold == 0) and len(stages) < _MOST_STAGES:
        stage = _next_stage(population)
        for _ in range(_PATIENCE):
            if stage is None:
                population = _walked(state, population, population.stage, rng)
                stage = _next_stage(population)
        if stage is None:
            # At least so many independent states went no further.
            probability /= _PATIENCE * (STATES if len(stages) == 1 else LANES)
            break
        probability *= population.weights(stage).mean()
        if stage.is_last:
            stages.append(stage)
            break
        population = _walked(state, population, stage, rng, tune=True)
        stages.append(population.stage)
    return Pilot(stages, float(probability), population.states[population.margins.argmax()])


@dataclass(frozen=True, eq=False)
class Subsets:
    """What workers run: called with the number of a task, it goes through the stages once."""

    state: LimitState
    stages: list[Stage]
    stream: tuple[int, ...]

    def __call__(self, task: int) -> Estimates:
        state, rng, probability = self.state.apart(), generator(*self.stream, task), 1.0
        population = _independent(state, self.stages[0], rng)
        for stage in self.stages[1:]:
            probability *= (weights := population.weights(stage)).mean()
            if not probability:
                return Estimates(np.zeros(1), state.solves)
            if not stage.is_last:
                population = _walked(state, population, stage, rng)
        example = weights @ population.states / weights.sum()
        return Estimates(np.array([probability]), state.solves, example=example)


def likeliest(state: LimitState, examples: list[Array], failing: Array) -> Array:
    """A z on g = 0 that is nearly the nearest, from mean states in the event and one that is `failing`.

    A mean over several ways to fail lies between them, so the means of groups of like examples compete.
    """
    means = np.array([*examples, failing])
    alike = np.argsort(-means[: LANES - 2] @ means.T, axis=1)[:, : len(means) // 4 + 1]
    rays = np.array([2 * means.mean(axis=0), *(2 * means[group].mean(axis=0) for group in alike), failing]).T
    rays = rays[:, (state(rays) > 0) | (np.arange(rays.shape[1]) == rays.shape[1] - 1)]
    safe, inside = np.zeros(rays.shape[1]), np.ones(rays.shape[1])
    for _ in range(10):
        fails = state(rays * (middle := (safe + inside) / 2)) > 0
        safe, inside = np.where(fails, safe, middle), np.where(fails, middle, inside)
    return (rays * inside)[:, np.linalg.norm(rays * inside, axis=0).argmin()]
