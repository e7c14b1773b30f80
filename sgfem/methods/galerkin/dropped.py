"""The error that comes from dropping modes, measured on a few samples.

Each sample is solved with the kept modes alone, and with the dropped ones added with either sign. Differences
within a sample are as small as the error that they measure, so about a hundred samples give it to a few tens
of per cent, however small it is.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from sgfem.aliases import Array
from sgfem.fem.model import Model
from sgfem.fields.covariance.kernels import Modes
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.linalg.threads import parallel
from sgfem.methods.batches import BatchSolver
from sgfem.stochastic.discrete_field import DiscreteField
from sgfem.stochastic.inputs import realise
from sgfem.stochastic.noise import Noise

_FEW_POINTS = 1100  # twice the most modes that are tried


def relative_norms(model: Model, mean: Array, std: Array) -> tuple[float, float]:
    """What errors of the mean and of the deviation are measured against.

    A mean that is smaller than the deviation, as under centred data, is judged on the deviation's scale.
    """
    average, scatter = (float(np.sqrt(model.space.volumes @ x**2)) for x in (mean, std))
    if model.data.random:
        average = max(average, scatter)
    return average or 1.0, max(scatter, 1e-9 * average) or 1.0


class Truncations:
    """One field with ever more modes, and the split of its samples into the kept and the dropped part."""

    def __init__(self, field: DiscreteField) -> None:
        self.source = field
        self.whole = field if self._list is None else replace(field, amplitudes=self._list, captured=1.0)

    @cached_property
    def _list(self) -> Array | None:
        """All the modes, if they are few. On few points the field has as few, and its own are the best."""
        field = self.source
        if isinstance(field.field.latent, Modes):
            return field.field.latent.values(field.points)
        if len(field.points) > _FEW_POINTS:
            return None
        root = np.sqrt(field.weights)[:, None]
        values, vectors = scipy.linalg.eigh(
            root * field.field.latent.matrix(field.points, field.points) * root.T
        )
        modes = (vectors * np.sqrt(values.clip(0)) / root)[:, values > 1e-13 * values[-1]][:, ::-1]
        return modes * np.sign(generator(0).random(len(modes)) @ modes)

    def leading(self, modes: int) -> DiscreteField:
        if self._list is None:
            return self.source.truncated(modes)
        kept, weights = np.ascontiguousarray(self._list[:, :modes]), self.source.weights
        total = weights @ self.whole.variances
        return replace(
            self.source,
            amplitudes=kept,
            captured=float(weights @ np.square(kept).sum(axis=1) / total) if total else 1.0,
        )

    def split(self, kept: DiscreteField, normals: Array) -> list[Array]:
        """The field's values with the kept modes, with all, and with the dropped ones reversed."""
        whole = self.whole
        base = whole.latent(whole.field.standardised(normals))
        if self._list is not None:
            reversed_ = np.vstack([normals[: kept.size], -normals[kept.size :]])
            leading = kept.latent(kept.field.standardised(normals[: kept.size]))
            return [leading, base, whole.latent(whole.field.standardised(reversed_))]
        modes, weights = kept.amplitudes, whole.weights
        assert modes is not None
        shape, base = base.shape, base.reshape(len(base), -1)
        leading = modes @ np.linalg.solve((modes.T * weights) @ modes, (modes.T * weights) @ base)
        # The sampler has a small error of its own, which must not count as dropped variance.
        missing = max(weights @ (whole.variances - kept.variances), 0.0)
        rest = (base - leading) * np.sqrt(missing / max(np.mean(weights @ (base - leading) ** 2), 1e-300))
        return [x.reshape(shape) for x in (leading, leading + rest, leading - rest)]


class DroppedModes:
    def __init__(self, model: Model, fields: list[DiscreteField], noises: list[Noise]) -> None:
        self.model, self.noises, self.truncations = model, noises, [Truncations(field) for field in fields]

    @cached_property
    def _solver(self) -> BatchSolver:
        return BatchSolver(self.model, {}, stresses=False)

    def _solutions(
        self, solver: BatchSolver, kept: list[DiscreteField], sizes: list[int], batch: int
    ) -> Array:
        """(3, unknowns, LANES), in the order of `Truncations.split`."""
        rng, solutions = generator(0, batch), []
        normals = [rng.standard_normal((size, LANES)) for size in sizes]
        gaussian = [noise.apply(rng.standard_normal((noise.size, LANES))) for noise in self.noises]
        labels = dict.fromkeys(range(LANES), "a sample that tests the truncation")
        whole = [truncation.whole for truncation in self.truncations]
        latents = zip(*map(Truncations.split, self.truncations, kept, normals), strict=True)
        for fields, latent in zip((kept, whole, whole), latents, strict=True):
            solutions.append(solver(realise(fields, latent, gaussian), labels).unknowns)
        return np.stack(solutions)

    def _changes(self, samples: Array) -> Array:
        """Of the mean and of the deviation, when the dropped modes are added."""
        truncated, whole = samples[0], np.hstack([samples[1], samples[2]])
        mean, std = truncated.mean(axis=1), truncated.std(axis=1)
        scales = relative_norms(self.model, mean, std)
        return np.stack([(whole.mean(axis=1) - mean) / scales[0], (whole.std(axis=1) - std) / scales[1]])

    def errors(self, kept: list[DiscreteField], goal: float) -> Array:
        """Relative L² errors of the mean and of the deviation. Those near the goal get more samples."""
        errors, volumes = np.zeros(2), self.model.space.volumes
        if all(field.captured is not None and field.captured > 1 - 1e-12 for field in kept):
            return errors
        sizes = [truncation.whole.size for truncation in self.truncations]
        solve = partial(self._solutions, self._solver, kept, sizes)
        batches: list[Array] = []
        for count in (4, 16) if len(volumes) < 20_000 else (4,):
            batches += parallel(solve, range(len(batches), count))
            # Noise inflates a square, but drops out of the product of two independent halves.
            first, second = map(self._changes, np.split(np.concatenate(batches, axis=2), 2, axis=2))
            errors = np.sqrt(np.maximum(first * second @ volumes, (first + second) ** 2 @ volumes / 16))
            if not goal / 2 < errors.max() < 4 * goal:
                break
        return errors
