"""No sampling and no chaos, where only the data are random."""

from dataclasses import dataclass

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.model import Model
from sgfem.fem.roughness import highest_cumulant
from sgfem.methods.base import Method, Request
from sgfem.outputs.scalars import Functional, functionals
from sgfem.solutions.exact import ExactSolution, linear_output
from sgfem.stochastic.noise import Noise, noises_of
from sgfem.stochastic.response import Response


def mean_response(model: Model, noises: list[Noise]) -> Response:
    """Of the mean operator."""
    mean = model.system.solve(model.data.loads[:, None], model.data.values[:, None])[:, 0]
    return Response(np.ascontiguousarray(mean), model.system, tuple(noises))


def sensitivities(response: Response, functional: Functional) -> Array:
    """The weights of a linear output on the variables of the data, from one adjoint solve."""
    weights = functional.on_solution
    if functional.on_forces is not None:
        weights = weights + response.system.matrix @ functional.on_forces
    return response.transpose(
        weights[:, None], 0.0 if functional.on_data is None else functional.on_data[:, None]
    )[:, 0]


@dataclass(frozen=True)
class Exact(Method):
    """The exact mean and covariance of the finite-element solution of a deterministic operator."""

    def solve(self, request: Request) -> ExactSolution:
        model = request.model
        if model.random_pieces:
            raise InputError(
                "Exact needs a deterministic coefficient: for a random one use Galerkin or MonteCarlo"
            )
        linear = functionals(request.outputs, model, "Exact")
        noises = [noise for input in model.data.random for noise in noises_of(model.data, input)]
        response, outputs = mean_response(model, noises), {}
        for name, functional in linear.items():
            mean = (
                functional(response.mean, lambda: model.system.matrix @ response.mean, None)
                + functional.offset
            )
            highest = (
                highest_cumulant(model.roughness, model.view, functional.probe) if functional.probe else None
            )
            outputs[name] = linear_output(response, float(mean), sensitivities(response, functional), highest)
        return ExactSolution(view=model.view, outputs=outputs, response=response)
