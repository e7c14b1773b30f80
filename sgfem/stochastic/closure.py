"""What the dropped modes of a coefficient leave behind.

Averaging them out gives E[G | y], an arithmetic mean. But fine fluctuations conduct like a lower mean: the
harmonic one in 1D, and the geometric one in 2D. To second order the effective coefficient is

    E[G | y]·exp(−θ·s²),        θ = E[bᵀL⁻¹b] / E|δG·ε₀|²,        b = Bᵀ·δG·ε₀.

δG is the dropped part of G and s² its variance. ε₀ is the strain under the mean operator L. θ is the share
of the fluctuating flux that the solution can relax. It lies in [0, 1], and one block solve measures it.
Each term has its own: fine fluctuations of a reaction or of a Robin side relax little, and so do average.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fem.model import Model
from sgfem.fem.operator import stressed
from sgfem.fem.space import scatter
from sgfem.fem.terms import Term
from sgfem.fields.inputs import generator
from sgfem.linalg.lanes import LANES
from sgfem.stochastic.discrete_field import CoefficientPoints, DiscreteField
from sgfem.stochastic.inputs import InputMap, noises_in
from sgfem.stochastic.noise import Noise

_NEGLIGIBLE = 1e-6  # a dropped variance of G whose effect is not worth setting up a sampler for


def check_closure(closure: object) -> None:
    checks.one_of("closure", closure, ("effective", "mean"))


def _mean_solutions(
    model: Model, inputs: InputMap, rng: np.random.Generator
) -> tuple[Array, dict[Term, Array]]:
    """Solutions (unknowns, ·) of the mean operator, and their rest strains.

    Random data are drawn, since their mean may be zero.
    """
    loads, values, data = model.loads[:, None], model.values[:, None], None
    if model.data.random and (data := inputs(inputs.draw(rng, LANES)).data) is not None:
        more_loads, more_values = model.system.split(data)
        loads, values = loads + more_loads, values + more_values
    return model.system.solve(loads, values), model.rest_strains(data)


def _dropped_part(whole: DiscreteField, kept: DiscreteField, rng: np.random.Generator) -> Array:
    """Draws (points, copies, LANES) of the part of the latent field that the kept modes leave out."""
    z = rng.standard_normal((whole.size, LANES))
    if whole.listed:
        z[: kept.size] = 0
        return whole.apply(z)
    assert kept.amplitudes is not None
    latent, tests = whole.apply(z), kept.amplitudes.T * whole.weights
    projection = np.linalg.lstsq(tests @ kept.amplitudes, tests @ latent.reshape(len(latent), -1))[0]
    return latent - (kept.amplitudes @ projection).reshape(latent.shape)


def _relaxation(
    model: Model, part: CoefficientPoints, dropped: Array, u: Array, rests: dict[Term, Array]
) -> float:
    """θ of one term, for draws of a field's dropped part there and solutions u of the mean operator."""
    B, dofs = part.term.B[part.members], part.term.dofs[part.members]
    strains = B @ u[dofs][:, None]
    if part.term in rests:
        strains = strains - rests[part.term].reshape(*part.term.B.shape[:3], -1)[part.members]
    fluxes = stressed(part.marginal.linear_part(dropped), strains.reshape(len(part.points), B.shape[2], -1))
    rows = np.arange(B[..., 0].size).reshape(len(B), -1)
    transposed = scatter(B.reshape(*rows.shape, -1).mT, dofs, rows, (len(u), rows.size))
    loads, energy = transposed @ fluxes.reshape(-1, LANES), np.vdot(fluxes, fluxes)
    relaxed = np.vdot(loads, model.system.solve(loads, np.zeros_like(loads)))
    return float(np.clip(relaxed / energy, 0, 1)) if energy > 0 else 0.0


def effective(
    model: Model,
    whole: Sequence[DiscreteField],
    kept: Sequence[DiscreteField],
    noises: list[Noise] | None = None,
) -> list[DiscreteField]:
    """The truncated fields with the damping that stands for their dropped modes.

    The draws have a fixed seed, so that every method solves the same truncated problem. `noises` are
    the model's whole ones, if they are at hand.
    """
    fields, rng, solved = [], generator(0), None
    for field, leading in zip(whole, kept, strict=True):
        sensitivity = [x.marginal.sensitivity * isinstance(x, CoefficientPoints) for x in field.parts]
        variance = np.concatenate(sensitivity) ** 2 * (field.variances - leading.variances).clip(0)
        if variance.max() > _NEGLIGIBLE:
            solved = solved or _mean_solutions(model, InputMap(list(whole), noises or noises_in(model)), rng)
            dropped, theta = _dropped_part(field, leading, rng), np.zeros(len(variance))
            for part, at in field.slices:
                if isinstance(part, CoefficientPoints):
                    theta[at] = _relaxation(model, part, dropped[at], *solved)
            leading = replace(leading, damping=np.exp(-theta * variance))
        fields.append(leading)
    return fields


def truncated(model: Model, whole: Sequence[DiscreteField], modes: int, closure: str) -> list[DiscreteField]:
    """The fields cut off after that many modes, under the "effective" or the "mean" closure."""
    kept = [field.truncated(modes) for field in whole]
    return effective(model, whole, kept) if closure == "effective" else kept
