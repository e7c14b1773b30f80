"""The random variables of a polynomial chaos."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.basis import Basis
from sgfem.chaos.families import Family
from sgfem.chaos.indices import IndexSet
from sgfem.chunks import consecutive
from sgfem.errors import InputError, warn
from sgfem.fem.data_vector import Action
from sgfem.fem.model import Model
from sgfem.fields.sampling.roots import DenseRoot
from sgfem.outputs.base import Functional, Name
from sgfem.stochastic.closure import truncated
from sgfem.stochastic.discrete_field import DiscreteField
from sgfem.stochastic.inputs import linear_data
from sgfem.stochastic.noise import Noise, noises_of
from sgfem.stochastic.response import Response

# Each variable of Gaussian data costs a whole Galerkin solve. Fewer than the first are not worth compressing.
_FEW_VARIABLES, _MOST_VARIABLES = 16, 1024
_LITTLE = 0.8  # a truncation that keeps less than this share of the variance gets a warning


def require_chaos(model: Model) -> None:
    for white, entry in model.data.white:
        if white.jump_law:
            raise InputError(
                f"{entry.name} has jumps, which have no polynomial chaos: use MonteCarlo or Exact"
            )


def _compressed(
    model: Model, noise: Noise, outputs: Mapping[Name, Functional], loss: float
) -> tuple[Noise, float]:
    """The combinations of a noise's variables that the solution feels, and the share of its variance lost.

    White noise has no modes of its own to truncate. Under the response R of the mean operator, each output
    feels one combination. The others come from random vectors times RᵀR, until the rest is within `loss`.
    """
    response, volumes = Response.of(model, [noise]), model.space.volumes[:, None]
    rng, felt = np.random.default_rng(0), [response.sensitivities(output) for output in outputs.values()]
    tests, kept = rng.standard_normal((noise.size, 32)), np.linalg.qr(np.reshape(felt, (-1, noise.size)).T)[0]
    total = np.sum(volumes * response.apply(tests) ** 2)
    lost = float(total > 0)
    while lost > loss and kept.shape[1] < min(noise.size, _MOST_VARIABLES):
        checks.require_memory(
            32 * noise.size * (kept.shape[1] + 64), f"the expansion of {noise.name}", "Use MonteCarlo."
        )
        new = rng.standard_normal((noise.size, max(16, kept.shape[1] // 4)))
        new = response.transpose(volumes * response.apply(new - kept @ (kept.T @ new)))
        kept = np.linalg.qr(np.hstack([kept, new]))[0]
        lost = np.sum(volumes * response.apply(tests - kept @ (kept.T @ tests)) ** 2) / total
    if lost > max(loss, 0.01):
        warn(
            f"{kept.shape[1]} variables leave out {100 * lost:.1f} % of the variance "
            f"due to {noise.name}: use MonteCarlo"
        )
    root = DenseRoot(kept if noise.root is None else noise.root.apply(kept))
    return Noise(noise.name, noise.loads, root), float(lost)


@dataclass(frozen=True, eq=False)
class GaussianData:
    """Gaussian data by few enough variables that a solution can have a whole expansion for each."""

    noises: list[Noise]
    lost: float  # a bound on the share of the solution's variance that compression dropped

    @classmethod
    def of(
        cls, model: Model, modes: int | None, outputs: Mapping[Name, Functional], loss: float = 2e-3
    ) -> "GaussianData":
        require_chaos(model)
        noises, lost = [], 0.0
        for input in linear_data(model):
            # Boundary noise is kept nearly whole: in the L² norm its boundary layer hides the rest.
            inside = any(entry.action == Action.VOLUME for entry in model.data.random[input])
            for noise in noises_of(model.data, input, modes):
                if noise.captured is None and noise.size > _FEW_VARIABLES:
                    noise, share = _compressed(model, noise, outputs, loss if inside else loss**2)
                    lost = max(lost, share)
                noises.append(noise)
        return cls(noises, lost)

    @property
    def size(self) -> int:
        return sum(noise.size for noise in self.noises)

    def columns(self) -> Iterator[Array]:
        """The stacked data vector of each variable in turn."""
        return (noise.apply(unit[:, None])[:, 0] for noise in self.noises for unit in np.eye(noise.size))


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables of truncated fields, in which a solution is a polynomial, and those of Gaussian data."""

    fields: list[DiscreteField]
    data: GaussianData

    @classmethod
    def leading(
        cls,
        model: Model,
        fields: list[DiscreteField],
        modes: int,
        closure: str,
        outputs: Mapping[Name, Functional],
    ) -> "Variables":
        """The variables of that many modes of each of the model's fields, and those that its outputs feel."""
        data = GaussianData.of(model, modes, outputs)
        return cls(truncated(model, fields, modes, closure), data)

    @cached_property
    def ranges(self) -> list[tuple[DiscreteField, range]]:
        """Each field with the numbers of its variables."""
        places = consecutive([field.size for field in self.fields])
        return [(field, range(at.start, at.stop)) for field, at in zip(self.fields, places, strict=True)]

    @property
    def count(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def rates(self) -> Array:
        return np.array([rate for field in self.fields for rate in field.rates])

    @property
    def limits(self) -> Array:
        return np.array([limit for field in self.fields for limit in field.limits], int)

    @property
    def families(self) -> tuple[Family, ...]:
        return tuple(family for field in self.fields for family in field.families)

    def basis(self, terms: IndexSet) -> Basis:
        """The polynomials. Sobol indices go by modes, except that a noise without modes counts as one."""
        names = [name for field in self.fields for name in field.names]
        groups = list(range(len(names)))
        for noise in self.data.noises:
            if noise.captured is None:
                groups += [len(names)] * noise.size
                names.append(noise.name)
            else:
                groups += range(len(names), len(names) + noise.size)
                names += [f"{noise.name}, mode {j + 1}" for j in range(noise.size)]
        return Basis(terms, self.families, tuple(names), np.array(groups, dtype=int))


def least_captured(inputs: list[DiscreteField | Noise], lost: float = 0.0) -> dict[str, float]:
    """The entry of `info` for truncated inputs, with a warning for each that lost much.

    `lost` is the share that the compression of white noise dropped.
    """
    shares = [(input.name, input.captured) for input in inputs if input.captured is not None]
    for name, share in dict.fromkeys(shares):
        if share < _LITTLE:
            warn(
                f"the modes that are kept capture only {100 * share:.1f} % of the variance of {name}: "
                "raise `modes`, or use Galerkin(tolerance=...) or MonteCarlo, which cover the whole field"
            )
    return {"captured": float(min([1 - lost, *(share for _, share in shares)]))} if shares or lost else {}
