"""The variables of the samplers, split into a few that a chaos is expanded in, and the rest.

For orthonormal directions V, the leading variables y = Vᵀz are independent standard normals, and the
amplitudes of their modes are R·V. So every sample of the whole field comes with its own y.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from sgfem.aliases import Array
from sgfem.chunks import consecutive
from sgfem.fem.model import Model
from sgfem.fields.sampling.directions import leading_directions
from sgfem.fields.sampling.roots import DenseRoot
from sgfem.linalg.lanes import LANES
from sgfem.outputs.base import Functional, Name
from sgfem.stochastic.discrete_field import DiscreteField
from sgfem.stochastic.inputs import InputMap, Inputs, realise
from sgfem.stochastic.noise import Noise
from sgfem.stochastic.response import Response

# The variance of a leading variable in a wide sample is 1 + _WIDENING·rate², up to a limit that keeps the
# contrast of such samples solvable. The error of a variance under exp(rate·y) lies 2·rate deviations out,
# and further for the remainder of a polynomial.
_WIDENING, _WIDEST = 6.0, 4.0


def _field_directions(field: DiscreteField, known: Array, modes: int) -> Array:
    """The leading right singular vectors of √w·R. A field that is a list of modes keeps their order."""
    root, weights = field.root, field.weights[:, None]
    if field.listed:
        return np.eye(root.size, min(modes, root.size))
    return leading_directions(lambda z: root.transpose(weights * root.apply(z)), known, modes)


def _noise_directions(
    model: Model, noise: Noise, outputs: Mapping[Name, Functional], known: Array, count: int
) -> Array:
    """The one combination that each output feels under the mean operator, then those that the field feels."""
    if noise.size <= count and not known.size:
        return np.eye(noise.size)
    response, volumes = Response.of(model, [noise]), model.space.volumes[:, None]
    if outputs and not known.size:
        known = np.linalg.qr(np.transpose([response.sensitivities(x) for x in outputs.values()]))[0]
    return leading_directions(
        lambda xi: response.transpose(volumes * response.apply(xi)), known, count + len(outputs)
    )


def _interleaved(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=-1).reshape(*first.shape[:-1], 2 * first.shape[-1])


@dataclass(frozen=True, eq=False)
class Split:
    """The whole inputs of a problem, with the directions (variables of one copy, ·) that each one keeps."""

    whole: InputMap
    directions: list[Array]

    @classmethod
    def empty(cls, whole: InputMap) -> Self:
        sizes = [field.root.size for field in whole.fields] + [noise.size for noise in whole.noises]
        return cls(whole, [np.zeros((size, 0)) for size in sizes])

    def extended(
        self, model: Model, outputs: Mapping[Name, Functional], modes: int, combinations: int
    ) -> Self:
        """The split with that many modes of each field and combinations of each noise. Earlier ones stay."""
        known = iter(self.directions)
        directions = [_field_directions(field, next(known), modes) for field in self.whole.fields]
        directions += [
            _noise_directions(model, x, outputs, next(known), combinations) for x in self.whole.noises
        ]
        return replace(self, directions=directions)

    @cached_property
    def kept(self) -> InputMap:
        """The inputs as functions of the leading variables."""
        fields, noises, directions = [], [], iter(self.directions)
        for field in self.whole.fields:
            amplitudes, total = field.root.apply(next(directions)), field.weights @ field.variances
            captured = min(1.0, field.weights @ np.square(amplitudes).sum(axis=1) / total) if total else 1.0
            fields.append(replace(field, amplitudes=amplitudes, captured=float(captured)))
        for noise, V in zip(self.whole.noises, directions, strict=True):
            noises.append(Noise(noise.name, noise.loads, DenseRoot(noise.root.apply(V) if noise.root else V)))
        return InputMap(fields, noises)

    @property
    def complete(self) -> bool:
        """Whether the leading variables are all that there is."""
        fields = all(field.captured and field.captured > 1 - 1e-12 for field in self.kept.fields)
        return fields and all(V.shape[0] == V.shape[1] for V in self.directions[len(self.whole.fields) :])

    def places_in(self, larger: Self) -> Array:
        """The numbers that the leading variables have in an extension of this split."""
        places = zip(consecutive(larger.kept.sizes), self.kept.sizes, strict=True)
        return np.array([at.start + j for at, size in places for j in range(size)], int)

    @cached_property
    def widths(self) -> Array:
        """The deviation of each leading variable in a wide sample. Gaussian data stay as they are."""
        rates = [field.rates for field in self.kept.fields] + [np.zeros(x.size) for x in self.kept.noises]
        return np.sqrt(np.minimum(1 + _WIDENING * np.concatenate([[], *rates]) ** 2, _WIDEST))

    def weights(self, normals: Array) -> Array:
        """The weight of each sample: the true density of its leading variables, over that of the mixture."""
        wide = (1 - self.widths**-2.0) @ normals**2 / 2 - np.log(self.widths).sum()
        return 2 * expit(-wide)

    def mirrored_pairs(self, rng: np.random.Generator) -> tuple[Inputs, Array]:
        """Draw LANES samples of the whole inputs, and their leading variables as normal scores (·, LANES).

        The second sample of a pair is the first with the rest reversed. Their mean is then free of all that
        is odd in the rest, and the two share one draw of the sampler. Without a rest, all is reversed.
        Every second pair is drawn wide, to reach the tails in which the error of a chaos lies.
        """
        sign, pairs = -1 if self.complete else 1, LANES // 2
        stretches = np.where(np.arange(pairs) % 2, self.widths[:, None], 1.0)
        latents: list[Array] = []
        data: list[Array] = []
        normals = np.empty((len(stretches), LANES))
        inputs = zip(self.whole.inputs, self.kept.inputs, self.directions, strict=True)
        places = consecutive(self.kept.sizes)
        for (whole, kept, V), z, at in zip(inputs, self.whole.draw(rng, pairs), places, strict=True):
            drawn = (V.T @ z.reshape(len(V), z.size // max(len(V), 1))).reshape(kept.size, pairs)
            y = normals[at] = _interleaved(stretches[at] * drawn, sign * stretches[at] * drawn)
            if isinstance(whole, DiscreteField) and whole.listed:  # its variables need not be symmetric
                rest = z[len(y) :]
                values = whole.apply(whole.field.standardised(np.vstack([y, _interleaved(rest, -rest)])))
            else:
                # The rest is the whole draw less its leading part.
                values, draws = kept.apply(y - _interleaved(drawn, -drawn)), whole.apply(z)
                values[..., ::2] += draws
                values[..., 1::2] -= draws
            (latents if isinstance(whole, DiscreteField) else data).append(values)
        return realise(self.whole.fields, latents, data), normals
