"""Galerkin to a tolerance: first enough modes, then enough terms.

The error of the terms is the change that doubling them makes, scaled up by the rate at which those changes
fall. So the last solve only checks the one before it, which is the one returned.
"""

from typing import Any

import numpy as np

from sgfem import checks, progress
from sgfem.aliases import Array
from sgfem.chaos.indices import IndexSet, total_degree
from sgfem.chunks import spans
from sgfem.errors import ConvergenceError, warn
from sgfem.fem.model import Model
from sgfem.methods.expansions import Expansion
from sgfem.methods.galerkin.coupled import CoupledSystem, galerkin_memory
from sgfem.methods.galerkin.dropped import DroppedModes, relative_norms
from sgfem.outputs.base import Functional
from sgfem.solutions.chaos import ChaosSolution
from sgfem.stochastic.discrete_field import DiscreteField
from sgfem.stochastic.variables import GaussianData, Variables

_MODES = 1, 2, 6, 20, 60, 180, 540  # expansions are computed in stages, which end at the last four
_MOST_VARIABLES = 540
# An output that varies less than this share of its size is judged on that share, above the solver's noise.
_QUIET = 0.05
_SLOW = 500  # iterations; they grow steeply with the degree where the variance is large


def _trials(model: Model, fields: list[DiscreteField], data: GaussianData, memory: float) -> list[int]:
    """The numbers of modes to try: each gives more variables than the last, and leaves room for the terms."""
    points = sum(len(field.points) for field in fields)
    trials: dict[int, int] = {}
    for modes in _MODES[0 if sum(field.copies for field in fields) > 2 else 2 :]:
        count = sum(field.most_variables(modes) for field in fields)
        needed = 32 * points * modes + galerkin_memory(model, 8 * count, count, data.size)
        if count not in trials and (not trials or (count <= _MOST_VARIABLES and needed <= memory)):
            trials[count] = modes
    return list(trials.values())


def _choose_modes(
    model: Model, fields: list[DiscreteField], data: GaussianData, goal: float, memory: float
) -> tuple[Variables, Array]:
    """More modes until their error meets the goal, has no prospect of it, or they would crowd the budget."""
    dropped, trials = DroppedModes(model, fields, data.noises), _trials(model, fields, data, memory)
    errors = np.full(2, np.inf)
    for trial, modes in enumerate(progress.each(trials, "choosing the modes"), start=1):
        variables = Variables([truncation.leading(modes) for truncation in dropped.truncations], data)
        lost = max((1 - (field.captured or 0.0) for field in variables.fields), default=0.0)
        if trial < len(trials) and variables.count < 40 and lost > goal:
            continue  # a few more variables cost less than finding out whether these would do
        before, errors = errors.max(), dropped.errors(variables.fields, goal) + np.array([0, data.lost / 2])
        # Convergence often quickens as the modes reach the scale of the cells, hence the margin.
        prospect = errors.max() * (errors.max() / before / 2) ** (len(trials) - trial)
        if errors.max() <= goal or (variables.count >= 60 and prospect > 2 * goal):
            break
    return variables, errors


def _statistics(coefficients: Array) -> Array:
    """The mean and the standard deviation of each row."""
    flat = coefficients
    return np.stack([flat[:, 0], np.sqrt(np.einsum("it,it->i", flat[:, 1:], flat[:, 1:]))])


def _change(model: Model, old: Expansion, new: Expansion) -> Array:
    """Relative changes: in L² of the mean and of the deviation, and the largest of either in an output."""
    field, outputs = _statistics(new.unknowns), _statistics(new.outputs)
    norms = np.sqrt(np.square(field - _statistics(old.unknowns)) @ model.space.volumes)
    size = np.abs(outputs).max(axis=0, initial=1e-300)
    moved = np.abs(outputs - _statistics(old.outputs)) / np.stack(
        [size, np.maximum(outputs[1], _QUIET * size)]
    )
    return np.append(norms / relative_norms(model, *field), moved.max(initial=0.0))


def _sizes(model: Model, expansion: Expansion) -> Array:
    """How much each term matters: its largest share of the scatter in L², in energy, or of an output.

    Energy says which terms feed their neighbours, but alone it would overlook a soft region.
    """
    count = len(expansion.basis.terms)
    u = expansion.unknowns.reshape(model.space.size, -1, count)
    plain = np.einsum("i,ift,ift->ft", model.space.volumes, u, u)
    energy = np.zeros_like(plain)
    for at in spans(u.shape[2], u.size // 2**22 + 1) if model.operator.random else ():
        part = u[:, :, at].reshape(len(u), -1)
        energy[:, at] = np.abs(np.einsum("it,it->t", part, model.system.matrix @ part)).reshape(
            u.shape[1], -1
        )
    squares = np.concatenate([[plain, energy], np.square(expansion.outputs).reshape(-1, *u.shape[1:])])
    quiet, squares[:, 0, 0] = _QUIET**2 * squares[:, 0, 0], 0
    quiet[:2] *= 1e-15  # the field is judged by its scatter, down to rounding
    squares = squares.sum(axis=1)
    return np.sqrt((squares / (squares.sum(axis=1) + quiet).clip(1e-300)[:, None]).max(axis=0))


def solve_to_tolerance(
    model: Model, fields: list[DiscreteField], outputs: dict[Any, Functional], tolerance: float, memory: float
) -> ChaosSolution:
    data = GaussianData.of(model, None, outputs, tolerance / 4)
    variables, truncation = _choose_modes(model, fields, data, tolerance / 2, memory)
    system, rtol = CoupledSystem(model, variables, outputs), min(tolerance / 300, 1e-4)
    truncation = np.append(truncation, 0.0)  # errors are of the mean, of the deviation, and of the outputs
    rates, limits = variables.rates, variables.limits
    # If the modes alone miss the tolerance, terms are worth adding only while they are the larger error.
    goal = tolerance if truncation.max() < tolerance else 1.5 * truncation.max()

    def cost(terms: int) -> int:
        """With the last two solutions, which stay while the next is found."""
        earlier = 6 * model.space.size * terms * (1 + data.size)
        return galerkin_memory(model, terms, variables.count, data.size) + earlier

    terms: IndexSet = total_degree(variables.count, 1)
    checks.require_memory(
        cost(len(terms)), "the smallest chaos of this problem", "Raise `memory`, or use MonteCarlo.", memory
    )
    current, reason = system.solve(terms, rtol), None
    history: list[dict[str, Any]] = []
    sizes, pace = _sizes(model, current), np.full(3, 0.05)
    change, chaos = np.zeros(3), np.full(3, float(variables.count > 0))  # the worst, until it is measured

    def record() -> dict[str, Any]:
        errors = {
            "error_estimate": (chaos + truncation)[:2],
            "modes_error": truncation,
            "terms_error": chaos[:2],
        }
        errors["outputs_error"] = chaos[2:] * bool(outputs)
        work = {"terms": len(terms) * (1 + data.size), "iterations": current.iterations}
        return work | {name: float(error.max()) for name, error in errors.items()}

    while variables.count:
        more = max(len(terms), 8)
        while more > len(terms) // 2 and cost(len(terms) + more) > memory:
            more = more * 9 // 10
        if cost(len(terms) + more) > memory:
            reason = (
                f"the memory budget of {checks.readable(memory)} is spent: raise `memory`, or use MonteCarlo"
            )
            break
        # In few variables doubling would overshoot the degree, and rounding grows exponentially with that.
        larger = terms.grown(
            sizes, rates, np.minimum(limits, terms.indices.max(axis=0).astype(int) + 4), more
        )
        if len(larger) == len(terms):  # the solution is a polynomial, or no family has higher degrees
            chaos = chaos * bool(model.operator.random)
            reason = "the distributions have no polynomials of higher degree"
            break
        try:
            following = system.solve(larger, rtol, current)
        except ConvergenceError as error:
            reason = f"a larger chaos could not be solved ({error})"
            break
        before, change = change, _change(model, current, following)
        ratio = np.divide(change, before, out=np.full(3, 0.5), where=before > 0)
        # With very many small terms left, the changes fall faster than the error, but not their margin.
        left, sizes = terms.margin(sizes, rates), _sizes(model, following)
        ratio = np.maximum(ratio, larger.margin(sizes, rates) / (left or 1.0)).clip(0.05, 0.85)
        chaos = change / (1 - ratio)
        if history and (chaos + truncation).max() <= goal:
            break
        history.append(record())
        quickening, pace = np.clip(ratio / pace, 0.5, 1.0), ratio
        terms, current, chaos = larger, following, chaos * ratio * quickening
        if current.iterations > _SLOW and (chaos + truncation).max() <= goal:
            break  # a check would cost many times all the work so far, so the extrapolation stands
    history.append(record())

    modes = max((field.size // field.copies for field in variables.fields), default=0)
    if truncation.max() >= tolerance:
        reason = (
            f"with {modes} modes, those that are dropped still cause {truncation.max():.2g}, "
            "as the field is too rough or too short-ranged for chaos: use MonteCarlo or Multilevel"
        )
    estimate = history[-1]["error_estimate"]
    if (worst := max(estimate, history[-1]["outputs_error"])) > tolerance:
        where = " in an output" * (estimate <= tolerance)
        warn(
            f"Galerkin reached an estimated error of {worst:.3g}{where}, "
            f"not the tolerance {tolerance:g}; {reason}"
        )
    captured = min([1 - data.lost, *(field.captured or 1.0 for field in variables.fields)])
    info = {
        "modes": modes,
        "captured": float(captured),
        "error_estimate": estimate,
        "converged": worst <= tolerance,
    }
    return system.solution(current, {**info, "tolerance": tolerance, "history": history})
