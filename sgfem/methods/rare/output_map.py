"""An output as a function Q(z) of independent standard normals z, which stand for all random inputs whole."""

from concurrent.futures import CancelledError

import numpy as np

from sgfem.aliases import Array
from sgfem.chunks import chunks, consecutive
from sgfem.fem.model import Model
from sgfem.linalg.lanes import LANES
from sgfem.methods.batches import BatchSolver
from sgfem.methods.rare.adjoint import Adjoint, Derivatives
from sgfem.outputs.base import Functional, Output, OutputFunction
from sgfem.stochastic.discrete_field import CoefficientPoints, DatumPoints, DiscreteField
from sgfem.stochastic.inputs import InputMap

_STEP = 1e-3  # of central differences through a law's quantiles, which spans a few knots of a tabulated one
_ROUNDING = 1e-3  # of a functional's resolution, which allows for an iteration and for the mean coefficient
_LABELS = dict.fromkeys(range(LANES), "a realisation on the way to the event")


def _by_latent(field: DiscreteField, z: Array, derivatives: Derivatives) -> Array:
    """The derivative (points, copies, LANES) of the output by the latent field, at its normals z."""
    latent, gradients = field.apply(field.field.standardised(z)), []
    for part, at in field.slices:
        if isinstance(part, CoefficientPoints):
            weights = derivatives.by_values(part.term, part.members, part.marginal.entries)
        else:
            assert isinstance(part, DatumPoints)
            weights = (part.loads.T @ derivatives.by_data)[:, None]
        gradients.append(part.marginal.gradient(latent[at], field.variances[at], weights))
    return np.concatenate(gradients)


def _by_normals(field: DiscreteField, z: Array, derivatives: Derivatives) -> Array:
    """The same by z, which is Rᵀ times that, times the slope of each variable's quantile function."""
    by_latent, standardised = _by_latent(field, z, derivatives), field.field.standardised
    slopes = (standardised(z + _STEP) - standardised(z - _STEP)) / (2 * _STEP)
    return slopes * field.root.transpose(by_latent.reshape(len(by_latent), -1)).reshape(z.shape)


class OutputMap:
    """Q and its gradient, for any number of columns z (size, k). Each costs `cost` solves."""

    def __init__(self, model: Model, inputs: InputMap, name: str, output: Output | OutputFunction) -> None:
        self.model, self.inputs, self._solver = model, inputs, BatchSolver(model, {name: output})
        sizes = [field.size for field in inputs.fields] + [noise.normals for noise in inputs.noises]
        self.spans, self.size = consecutive(sizes), sum(sizes)  # the place of each input in z
        self.abandoned = False  # once set, threads that are still at work give up
        functional = self._solver.outputs[name]
        self._adjoint = Adjoint(model, functional) if isinstance(functional, Functional) else None
        self.is_linear = bool(self._adjoint)  # in the solution
        self.has_gradient = self.is_linear and all(noise.gaussian for noise in inputs.noises)
        self.is_gaussian = self.has_gradient and not inputs.fields

        # Under a deterministic operator a linear output is mean + weights·data, and needs no more solves.
        self._linear: tuple[float, Array] | None = None
        if self._adjoint and not model.operator.random:
            mean = self._solver(InputMap([], [])([]), {0: "the mean problem"}).outputs[0, 0]
            self._linear = mean, self._adjoint.by_data({})
        self.cost, self.setup_solves = (0, 2) if self._linear else (1, 0)

    @property
    def cut_off(self) -> float:
        """The probability that some variable lies beyond the table of its law."""
        return sum(law.cut_off for field in self.inputs.fields for law in field.families)

    def draws(self, z: Array) -> list[Array]:
        """The variables of each input, as `InputMap` takes them."""
        own, fields = [z[at] for at in self.spans], len(self.inputs.fields)
        noises = zip(self.inputs.noises, own[fields:], strict=True)
        return own[:fields] + [noise.from_normals(normals) for noise, normals in noises]

    def _panel(self, z: Array, differentiate: bool) -> tuple[Array, Derivatives | None]:
        """The values at z (size, LANES), and on request their derivatives."""
        if self.abandoned:
            raise CancelledError
        inputs = self.inputs(self.draws(z))
        if self._linear:
            mean, weights = self._linear
            change = np.zeros(LANES) if inputs.data is None else weights[:, 0] @ inputs.data
            return mean + change, Derivatives({}, np.tile(weights, LANES)) if differentiate else None
        solve = self._solver.solver(inputs.G)
        batch = self._solver(inputs, _LABELS, solve)
        if not (differentiate and self._adjoint):
            return batch.outputs[0], None
        return batch.outputs[0], self._adjoint.derivatives(inputs, batch.unknowns, solve)

    @staticmethod
    def _padded(z: Array) -> Array:
        """Up to LANES columns as a whole panel, in which the last one fills the idle lanes."""
        return z.take(range(LANES), axis=1, mode="clip")

    def values(self, z: Array) -> Array:
        """Q, as (k,)."""
        panels = (self._padded(z[:, at]) for at in chunks(z.shape[1], 1, LANES))
        return np.concatenate([self._panel(panel, False)[0] for panel in panels])[: z.shape[1]]

    def resolution(self, z: Array) -> float:
        """The differences in a linear output that may be rounding, for solutions like that at z (size,)."""
        if not self._adjoint:
            return 0.0
        u = self._solver(self.inputs(self.draws(self._padded(z[:, None]))), _LABELS).unknowns
        return _ROUNDING * self._adjoint.output.resolution(self.model, u[:, :1])

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """Q, and its gradient (size, k)."""
        values, gradients = np.empty(z.shape[1]), np.empty(z.shape)
        for at in chunks(z.shape[1], 1, LANES):
            panel, used = self._padded(z[:, at]), slice(at.stop - at.start)
            own, derivatives = self._panel(panel, True)
            assert derivatives
            values[at] = own[used]
            for input, rows in zip(self.inputs.inputs, self.spans, strict=True):
                if isinstance(input, DiscreteField):
                    gradients[rows, at] = _by_normals(input, panel[rows], derivatives)[:, used]
                else:
                    assert derivatives.by_data is not None
                    gradients[rows, at] = input.transpose(derivatives.by_data[:, used])
        return values, gradients
