"""The warning that a chaos of a fixed degree is far off.

The last terms of a Galerkin solution can be tiny while its deviation is wrong by half, so they say nothing.
Instead a scalar model of each field says, at no cost, whether the degree may be too low. Only then are a
few samples of the same truncated problem solved, and they decide.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, softmax, xlogy

from sgfem.aliases import Array
from sgfem.chaos.indices import IndexSet
from sgfem.errors import ConvergenceError, warn
from sgfem.linalg.lanes import LANES
from sgfem.linalg.threads import parallel
from sgfem.methods.base import Request
from sgfem.methods.batches import BatchSolver
from sgfem.methods.expansions import Expansion
from sgfem.methods.galerkin.control import Control
from sgfem.methods.galerkin.gauges import gauges_of
from sgfem.methods.galerkin.pairs import PairJob
from sgfem.stochastic.discrete_field import CoefficientPoints, DiscreteField, FieldPoints
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.split import Split
from sgfem.stochastic.variables import Variables

_SUSPECT = 0.1  # samples are solved if the scalar models have this relative error
_FAR_OFF = 0.15  # there is a warning if the samples find this one
_MILD = 0.3  # up to this error of the models, few samples can clear the chaos
_FEW, _MANY = 64, 256  # samples; a lognormal field of σ = 2 needs many
_CONSTANT = 1e-6  # a field that varies by less than this share of its size is as good as linear
_MARGIN = 100  # an error must be this many times the noise of the linear solves to count
_SCORES = np.linspace(-9.0, 9.0, 721)  # they hold the variance of exp(σ·y) up to σ = 3.5
_ROOTS = np.sqrt(softmax(-(_SCORES**2) / 2))  # of their weights


def _polynomials(x: Array, degree: int) -> Array:
    """Return orthonormal polynomials in x at the scores, times the roots of the weights, as rows."""
    rows = _ROOTS[None]
    for _ in range(degree):
        new = x * rows[-1]
        for _ in range(2):  # once leaves rounding errors that grow with the degree
            new -= rows @ new @ rows
        rows = np.vstack([rows, new / np.linalg.norm(new)])
    return rows


def _deviation_error(coefficients: Array, values: Array) -> float:
    """Return the relative error in the deviation of an expansion of values at the scores."""
    std = np.linalg.norm(_ROOTS * (values - _ROOTS**2 @ values))
    return float(abs(np.linalg.norm(coefficients[1:]) / std - 1))


def _model_error(field: DiscreteField, part: FieldPoints, at: slice, degree: int) -> float:
    """Return the error of that degree for u = G and for G·u = 1, where the field G varies most.

    The variables move along the line on which G changes fastest. For a lognormal field that is exact.
    """
    assert field.amplitudes is not None
    spreads = part.marginal.sensitivity**2 * field.variances[at]
    if not spreads.any():
        return 0.0
    point = int(np.argmax(spreads))
    amplitudes = field.amplitudes[at][point]
    normals = np.outer(amplitudes / np.linalg.norm(amplitudes), _SCORES)
    latent = np.zeros((1, field.copies, len(_SCORES)))
    latent[0, -1] = amplitudes @ field.field.standardised(normals)  # a matrix's last pivot varies most
    marginal = replace(part.marginal, offset=part.marginal.offset[[point]], gain=part.marginal.gain[[point]])
    G = marginal.values(latent, field.variances[at][[point]])[0, -1]
    if np.ptp(G) <= _CONSTANT * np.abs(G).max():
        return 0.0
    psi = _polynomials(latent[0, -1], degree)
    error = _deviation_error(psi @ (_ROOTS * G), G)
    if isinstance(part, CoefficientPoints):
        G = G.clip(np.finfo(float).eps)  # it may reach 0 at the end of its range
        error = max(error, _deviation_error(np.linalg.lstsq(psi * G @ psi.T, psi @ _ROOTS)[0], 1 / G))
    return error


def _effective_degree(terms: IndexSet, rates: Array) -> int:
    """Return the total degree that the terms are worth: each counts by the share of it that they hold."""
    shares = rates**2 / (rates @ rates)
    logs = gammaln(terms.degrees + 1.0)
    for share, powers in zip(shares, terms.indices.T, strict=True):
        logs += xlogy(powers, share) - gammaln(powers + 1.0)
    return max(1, round(np.exp(logs).sum()) - 1)


def _sampled_error(request: Request, variables: Variables, chaos: Expansion, count: int) -> tuple[float, str]:
    """Return the largest relative error that samples find in the chaos, and words for what has it."""
    inputs = InputMap(variables.fields, variables.data.noises)
    solver = BatchSolver(request.model, request.outputs)
    split = Split(inputs, [np.eye(len(V)) for V in Split.empty(inputs).directions])
    job = PairJob(solver, split, 0)
    pilot = job(range(LANES))
    control = Control(split.directions, chaos, gauges_of(job, pilot.values))

    def watch(first: int) -> tuple[Array, Array]:
        batch = job(range(first, first + LANES)) if first else pilot
        return batch.values[control.watched], batch.normals

    watched = parallel(watch, range(0, count, LANES))
    samples, normals = (np.hstack(part) for part in zip(*watched, strict=True))
    found = []
    for reading in control.readings(samples, normals, split.weights(normals), _FAR_OFF / _MARGIN):
        gauge, own = reading.gauge, chaos.rows(reading.gauge.rows)
        gaps = reading.estimate.mean - own[:, 0], reading.estimate.std - np.linalg.norm(own[:, 1:], axis=1)
        for i, statistic in enumerate(("mean", "deviation")):
            if gauge.norm(gaps[i]) > reading.errors[i] / 2:  # those errors are on the safe side
                found.append((gauge.norm(gaps[i]) / reading.scales[i], f"the {statistic} of {gauge.called}"))
    return max(found, default=(0.0, "nothing"))


def check_degree(request: Request, variables: Variables, chaos: Expansion, word: str) -> None:
    """Warn if the chaos has a mean or deviation that is far off. `word` is the method's for its degree."""
    terms = chaos.basis.terms
    if not (terms.degrees.any() and variables.rates.any()):  # degree 0 asks for the mean problem
        return
    degree = _effective_degree(terms, variables.rates)
    suspicion = sum(max(_model_error(x, *own, degree) for own in x.slices) for x in variables.fields)
    if suspicion < _SUSPECT:
        return
    try:
        if suspicion < _MILD and _sampled_error(request, variables, chaos, _FEW)[0] < _SUSPECT:
            return
        error, what = _sampled_error(request, variables, chaos, _MANY)
    except ConvergenceError:
        finding = "some of its samples cannot even be solved"
    else:
        if error < _FAR_OFF:
            return
        finding = f"{_MANY} samples put the error in {what} at roughly {100 * error:.0f} %"
    warn(
        f"{word} {terms.degrees.max()} is too low for inputs that vary this much: {finding}. "
        "Raise it, or use Galerkin(tolerance=...)"
    )
