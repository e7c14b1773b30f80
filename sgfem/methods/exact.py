"""No sampling and no chaos, where only the data are random."""

from dataclasses import dataclass

from sgfem.errors import InputError
from sgfem.fem.roughness import highest_cumulant
from sgfem.methods.base import Method, Request
from sgfem.outputs.base import functionals
from sgfem.solutions.exact import ExactSolution, linear_output
from sgfem.stochastic.noise import noises_of
from sgfem.stochastic.response import Response


@dataclass(frozen=True)
class Exact(Method):
    """The exact mean and covariance of the finite-element solution, where only the data are random.

    Nothing is sampled or truncated. Gaussian data also give exact quantiles and probabilities, and Lévy
    noise gives cumulants. The variance costs one solve for each point, or for each variable of the data
    if those are fewer. Outputs must be linear in the solution.
    """

    def solve(self, request: Request) -> ExactSolution:
        model = request.model
        if model.operator.random:
            raise InputError(
                "Exact needs a deterministic coefficient: for a random one use Galerkin or MonteCarlo"
            )
        linear = functionals(request.outputs, model, "Exact")
        noises = tuple(x for input in model.data.random for x in noises_of(model.data, input))
        from_datum = model.system.solve(model.loads[:, None], model.values[:, None])[:, 0]
        response = Response(from_datum + model.datum, model.system, noises)
        outputs = {}
        for name, output in linear.items():
            mean = output(response.mean, from_datum, lambda: model.operator.mean @ from_datum, None)
            highest = highest_cumulant(model.roughness, model.view, output.probe) if output.probe else None
            outputs[name] = linear_output(
                response, float(mean + output.offset), response.sensitivities(output), highest
            )
        return ExactSolution(view=model.view, outputs=outputs, response=response)
