"""Realisations of a closed form as sums of waves: a truncated series, or a few waves drawn at random."""

from dataclasses import dataclass

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.analytic.boundary_data.stationary_data import StationaryData, StationaryField, matrix_root
from sgfem.analytic.boundary_data.transfer import Transfer
from sgfem.chunks import chunks
from sgfem.errors import ConvergenceError

_MOST_WAVES = 2**22  # of a series whose length the user did not choose; they take some 4 GB
_BYTES_PER_WAVE = 1000  # for its spectrum, its amplitudes and its response


@dataclass(frozen=True)
class WaveSampler:
    """Draws centred samples (n, points, values) of a transfer's response to the data.

    The sizes of the chunks of samples set the order of the random numbers: other sizes give other samples.
    """

    transfer: Transfer
    data: StationaryData
    points: Array

    def series_is_quicker(self) -> bool:
        """Whether a converged series is exact here, and costs less than the covariance of all pairs."""
        if not self.transfer.bounded or len(self.points) < 100:
            return False
        terms = max((self._terms_needed(field, 2 * np.pi) for field in self.data.fields), default=0)
        return terms ** (self.transfer.dim - 1) < min(50 * len(self.points), 2**18)

    def series(self, n: int, rng: np.random.Generator, terms: int | None, period: float) -> Array:
        """Sum the waves of the first `terms` wavenumbers, by default as many as it takes to converge."""
        result = np.zeros((n, len(self.points), self.transfer.size))
        for field in self.data.fields:
            count = terms or self._terms_needed(field, period)
            if not terms and self._waves(count) > _MOST_WAVES:
                raise ConvergenceError(
                    f"the series needs {count:.3g} terms to converge at these points: sample farther from "
                    "the boundary, choose the truncation with `terms`, or use method='randomised' or 'exact'"
                )
            count = int(count)
            size = _BYTES_PER_WAVE * self._waves(count)
            checks.require_memory(size, f"a series of {count} terms", "Use fewer.")
            spectra, response = self.transfer.series(field, count, period)
            factors = matrix_root(spectra)
            for samples in chunks(n, len(factors), 2**21):
                amplitudes = _amplitudes(field, factors, samples.stop - samples.start, rng)
                for part in chunks(len(self.points), len(factors), 2**19):
                    waves = response(self.points[part])
                    result[samples, part] += np.tensordot(amplitudes, waves, ([1, 2], [1, 3])).real
        return result

    def randomised(self, n: int, rng: np.random.Generator, terms: int) -> Array:
        """Sum `terms` random waves for each sample. The covariance is exact for any number of terms."""
        checks.require_memory(_BYTES_PER_WAVE * terms, f"a sample of {terms} waves", "Use fewer terms.")
        result = np.zeros((n, len(self.points), self.transfer.size))
        # The wavenumbers are drawn where the variance is, on average over these depths of pairs of points.
        depths = 2 * np.unique(np.quantile(self.transfer.depth(self.points), np.linspace(0, 1, 9)))
        for field in self.data.fields:
            order = 2 * self.transfer.order(field.components)
            self.transfer.require_variance(field, order, depths[0])
            draw = field.density.sampler(depths * field.stretch[0], order + self.transfer.dim - 2)
            for samples in chunks(n, terms, 2**15):
                k, weights = draw((samples.stop - samples.start) * terms, rng)
                spectra, response = self.transfer.scattered(field, k, weights / terms, rng)
                amplitudes = _amplitudes(field, matrix_root(spectra), 1, rng)[0]
                for part in chunks(len(self.points), len(k), 2**19):
                    values = np.einsum("pwca,wa->wpc", response(self.points[part]), amplitudes).real
                    result[samples, part] += values.reshape(-1, terms, *values.shape[1:]).sum(axis=1)
        return result

    def _waves(self, terms: float) -> float:
        """Return about how many waves a series has. Each further axis of a hyperplane takes both signs."""
        return float(terms ** (self.transfer.dim - 1) * 2 ** max(self.transfer.dim - 3, 0))

    def _terms_needed(self, field: StationaryField, period: float) -> float:
        """Return how many wavenumbers leave out about 1e-10 of the variance at the shallowest point."""
        depth = 2 * float(self.transfer.depth(self.points).min())
        order = 2 * self.transfer.order(field.components)
        self.transfer.require_variance(field, order, depth)
        power = order + self.transfer.dim - 2
        if self.transfer.bounded:
            return field.density.cutoff(min(depth, 3.0), power, start=1) + 4
        least, most = field.stretch
        return field.density.cutoff(depth * least, power) * most * period / (2 * np.pi) + 2


def _amplitudes(field: StationaryField, factors: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw the data's complex amplitude in each wave, as (n, waves, data)."""
    normals = rng.standard_normal((n, len(factors), len(field.loadings), 2 * factors.shape[-1])).view(complex)
    return np.tensordot(np.einsum("wij,nwrj->nwri", factors, normals), field.loadings, ([2, 3], [0, 2]))
