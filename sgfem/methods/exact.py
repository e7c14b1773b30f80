"""No sampling and no chaos, where only the data are random."""

from dataclasses import dataclass

import numpy as np

from sgfem.equations.base import Model
from sgfem.equations.noise import Noise, noises_of
from sgfem.equations.outputs import functionals
from sgfem.equations.roughness import highest_cumulant
from sgfem.errors import InputError
from sgfem.methods.base import Method, Request
from sgfem.solutions.exact import ExactSolution, Response


def mean_response(model: Model, noises: list[Noise]) -> Response:
    """Of the mean operator."""
    mean = model.system.solve(model.data.loads[:, None], model.data.values[:, None])[:, 0]
    return Response(np.ascontiguousarray(mean), model.system, tuple(noises))


@dataclass(frozen=True)
class Exact(Method):
    """The exact mean and covariance of the finite-element solution of a deterministic operator."""

    def _solve(self, request: Request) -> ExactSolution:
        model = request.model
        if model.random_pieces:
            raise InputError(
                "Exact needs a deterministic coefficient: for a random one use Galerkin or MonteCarlo"
            )
        linear = functionals(request.outputs, model, "Exact")
        noises = [noise for input in model.data.random for noise in noises_of(model.data, input)]
        response, matrix = mean_response(model, noises), model.system.matrix
        outputs = {}
        for name, functional in linear.items():
            weights = functional.on_solution
            if functional.on_forces is not None:
                weights = weights + matrix @ functional.on_forces
            on_data = 0.0 if functional.on_data is None else functional.on_data[:, None]
            outputs[name] = response.output(
                weights @ response.mean + functional.offset,
                response.transpose(weights[:, None], on_data)[:, 0],
                highest_cumulant(model.roughness, model.view, functional.probe) if functional.probe else None,
            )
        return ExactSolution(view=model.view, outputs=outputs, response=response)
