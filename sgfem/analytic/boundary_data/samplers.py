"""Realisations of a closed form: exactly, by a series of waves, or by a few waves drawn at random."""

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.data import Data, Source, root
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError

MOST_WAVES = 2**22


def exact(covariance: Array, n: int, rng: np.random.Generator) -> Array:
    """Centred samples (n, points, c) from the covariance (points, points, c, c)."""
    points, _, c, _ = covariance.shape
    factor = root(covariance.swapaxes(1, 2).reshape(points * c, points * c))
    return (rng.standard_normal((n, points * c)) @ factor.T).reshape(n, points, c)


def _amplitudes(source: Source, factors: Array, n: int, rng: np.random.Generator) -> Array:
    """The data's complex amplitude in each wave, as (n, waves, data)."""
    normals = rng.standard_normal((n, len(factors), len(source.loads), 2 * factors.shape[-1])).view(complex)
    return np.tensordot(np.einsum("wij,nwrj->nwri", factors, normals), source.loads, ([2, 3], [0, 2]))


def _terms_needed(transfer: Transfer, source: Source, p: Array, period: float) -> float:
    """How many wavenumbers leave out about 1e-10 of the variance at the point nearest to the boundary."""
    depth, order = 2 * float(transfer.depth(p).min()), transfer.order(source)
    transfer.require(source, 2 * order, depth)
    power = 2 * order + transfer.dim - 2
    if transfer.bounded:
        return source.density.cutoff(min(depth, 3.0), power, start=1) + 4
    least, most = source.stretch
    return source.density.cutoff(depth * least, power) * most * period / (2 * np.pi) + 2


def series_is_quicker(transfer: Transfer, data: Data, p: Array) -> bool:
    """Whether a converged series is exact here, and costs less than the covariance of all pairs."""
    if not transfer.bounded or len(p) < 100:
        return False
    terms = max((_terms_needed(transfer, source, p, 2 * np.pi) for source in data.sources), default=0)
    return terms ** (transfer.dim - 1) < min(50 * len(p), 2**18)


def _converged(transfer: Transfer, source: Source, p: Array, period: float) -> int:
    terms = _terms_needed(transfer, source, p, period)
    if terms ** (transfer.dim - 1) > MOST_WAVES:
        raise ConvergenceError(
            f"the series needs {terms:.3g} terms to converge at these points: sample farther from the "
            "boundary, choose the truncation with `terms`, or use method='randomised' or 'exact'"
        )
    return int(terms)


def series(
    transfer: Transfer,
    data: Data,
    p: Array,
    n: int,
    rng: np.random.Generator,
    terms: int | None,
    period: float,
) -> Array:
    """Centred samples whose covariance is the sum over the first `terms` wavenumbers."""
    result = np.zeros((n, len(p), transfer.size))
    for source in data.sources:
        count = terms or _converged(transfer, source, p, period)
        checks.require_memory(1000 * count ** (transfer.dim - 1), f"a series of {count} terms", "Use fewer.")
        waves = transfer.series(source, count, period)
        factors = root(waves.spectra)
        for some in chunks(n, len(factors), 2**21):
            amplitudes = _amplitudes(source, factors, some.stop - some.start, rng)
            for part in chunks(len(p), len(factors), 2**19):
                result[some, part] += np.tensordot(amplitudes, waves.response(p[part]), ([1, 2], [1, 3])).real
    return result


def randomised(
    transfer: Transfer, data: Data, p: Array, n: int, rng: np.random.Generator, terms: int
) -> Array:
    """Centred samples of `terms` random waves each. Their covariance is exact for any number of terms."""
    checks.require_memory(1000 * terms, f"a sample of {terms} waves", "Use fewer terms.")
    result = np.zeros((n, len(p), transfer.size))
    depths = 2 * np.unique(np.quantile(transfer.depth(p), np.linspace(0, 1, 9)))
    for source in data.sources:
        order = 2 * transfer.order(source)
        transfer.require(source, order, depths[0])
        law = source.density.law(depths * source.stretch[0], order + transfer.dim - 2)
        for some in chunks(n, terms, 2**15):
            k, weights = law.draw((some.stop - some.start) * terms, rng)
            waves = transfer.scattered(source, k, weights / terms, rng)
            amplitudes = _amplitudes(source, root(waves.spectra), 1, rng)[0]
            for part in chunks(len(p), len(k), 2**19):
                values = np.einsum("pwca,wa->wpc", waves.response(p[part]), amplitudes).real
                result[some, part] += values.reshape(-1, terms, *values.shape[1:]).sum(axis=1)
    return result
