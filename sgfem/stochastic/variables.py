"""The random variables of a chaos expansion, and the solution that is made from its coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.basis import Basis
from sgfem.chaos.indices import IndexSet
from sgfem.errors import InputError, warn
from sgfem.fem.loads import VOLUME
from sgfem.fem.model import Model
from sgfem.fields.levy import LevyNoise
from sgfem.fields.sampling.roots import DenseRoot
from sgfem.methods.exact import mean_response, sensitivities
from sgfem.outputs.scalars import Functional
from sgfem.solutions.chaos import ChaosSolution
from sgfem.solutions.output_statistics import ChaosOutput
from sgfem.stochastic.discrete_field import Germ
from sgfem.stochastic.inputs import is_germ
from sgfem.stochastic.noise import Noise, noises_of

_MOST_COMBINATIONS = 1024


def _compressed(
    model: Model, noise: Noise, outputs: dict[Any, Functional], loss: float
) -> tuple[Noise, float]:
    """The combinations of a noise's variables that the solution feels, and the share of its variance lost.

    White noise has no modes of its own to truncate. Under the response R of the mean operator, each output
    feels one combination. The others come from random vectors times RᵀR, until the rest is within `loss`.
    """
    response, volumes = mean_response(model, [noise]), model.space.volumes[:, None]
    rng, felt = np.random.default_rng(0), [sensitivities(response, output) for output in outputs.values()]
    tests, kept = rng.standard_normal((noise.size, 32)), np.linalg.qr(np.reshape(felt, (-1, noise.size)).T)[0]
    total = np.sum(volumes * response.apply(tests) ** 2)
    lost = float(total > 0)
    while lost > loss and kept.shape[1] < min(noise.size, _MOST_COMBINATIONS):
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
        cls, model: Model, modes: int | None, outputs: dict[Any, Functional], loss: float = 2e-3
    ) -> "GaussianData":
        noises, lost = [], 0.0
        for input, uses in model.data.random.items():
            if isinstance(input, LevyNoise) and input.jump_law:
                raise InputError(
                    f"{uses[0].name} has jumps, which have no polynomial chaos: use MonteCarlo or Exact"
                )
            for noise in () if is_germ(input) else noises_of(model.data, input, modes):
                if noise.captured is None and noise.size > 16:
                    # Boundary noise is kept nearly whole: in the L² norm its boundary layer hides the rest.
                    inside = any(use.block == VOLUME for use in uses)
                    noise, share = _compressed(model, noise, outputs, loss if inside else loss**2)
                    lost = max(lost, share)
                noises.append(noise)
        return cls(noises, lost)

    @property
    def size(self) -> int:
        return sum(noise.size for noise in self.noises)

    def columns(self) -> Any:
        """The data vector of each variable in turn."""
        return (noise.apply(unit[:, None])[:, 0] for noise in self.noises for unit in np.eye(noise.size))


@dataclass(frozen=True, eq=False)
class Variables:
    """Those of truncated germs, in which a solution is a polynomial, and those of Gaussian data."""

    germs: list[Germ]
    data: GaussianData

    @cached_property
    def ranges(self) -> list[range]:
        ends = np.cumsum([germ.size for germ in self.germs], dtype=int)
        return [range(end - germ.size, end) for germ, end in zip(self.germs, ends, strict=True)]

    @property
    def count(self) -> int:
        return sum(germ.size for germ in self.germs)

    @property
    def rates(self) -> Array:
        return np.concatenate([np.zeros(0), *(germ.rates for germ in self.germs)])

    @property
    def limits(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(germ.limits for germ in self.germs)])

    @property
    def families(self) -> tuple[Any, ...]:
        return tuple(family for germ in self.germs for family in germ.families)

    def basis(self, terms: IndexSet) -> Basis:
        """Sobol indices go by modes, except that a noise without modes counts as one."""
        names = [name for germ in self.germs for name in germ.names]
        groups = list(range(len(names)))
        for noise in self.data.noises:
            by_mode = noise.captured is not None
            groups += [len(names) + j * by_mode for j in range(noise.size)]
            names += [f"{noise.name}, mode {j + 1}" for j in range(noise.size)] if by_mode else [noise.name]
        return Basis(terms, self.families, tuple(names), np.array(groups, dtype=int))


def stress_rows(model: Model) -> int:
    """The unknowns that a random stress needs for each term."""
    return model.view.elastic.stress_space.size if model.view.elastic and model.random_pieces else 0


def chaos_solution(
    model: Model,
    basis: Basis,
    coefficients: Array,
    stresses: Array | None,
    outputs: dict[Any, Array],
    info: dict[str, Any],
) -> ChaosSolution:
    stress = None
    if stresses is not None:
        stress = ChaosSolution(view=model.view.stress(random=True), coefficients=stresses, basis=basis)
    return ChaosSolution(
        view=model.view,
        coefficients=coefficients,
        basis=basis,
        random_stress=stress,
        outputs={name: ChaosOutput(values, basis) for name, values in outputs.items()},
        info={"terms": len(basis), "variables": len(basis.groups), **info},
    )
