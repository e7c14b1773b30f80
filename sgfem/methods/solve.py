"""The one entry point: a problem and a method in, a solution out."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.model import Equation, Model
from sgfem.fields.levy import LevyNoise
from sgfem.linalg.threads import serial_blas
from sgfem.methods.base import Method, Request
from sgfem.methods.exact import Exact
from sgfem.methods.galerkin.method import Galerkin
from sgfem.methods.sampling.monte_carlo import MonteCarlo
from sgfem.outputs.scalars import Functional, Output, discretised
from sgfem.progress import reporting
from sgfem.solutions.base import Solution
from sgfem.solutions.complex import ComplexOutput, ComplexSolution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.stochastic.inputs import germs_of

# Chaos is the default where this many variables in all carry this share of each field's variance.
_CHAOS_VARIABLES, _CHAOS_SHARE = 20, 0.97


def default_method(model: Model, outputs: dict[Any, Any]) -> Method:
    """Exact for random data alone, chaos for coefficients with few modes, and otherwise sampling."""
    sampling = MonteCarlo(1024, seed=0, qmc=True)
    if not all(isinstance(output, Functional) for output in discretised(outputs, model).values()):
        return sampling
    if not model.random_pieces:
        return Exact()
    if model.roughness or any(isinstance(input, LevyNoise) for input in model.data.random):
        return sampling
    germs = germs_of([model])
    modes = _CHAOS_VARIABLES // sum(germ.copies for germ in germs)
    few = modes and all((germ.truncated(modes).captured or 0) >= _CHAOS_SHARE for germ in germs)
    return Galerkin(tolerance=0.02) if few else sampling


def real_outputs(outputs: Any, model: Model) -> dict[Any, Any]:
    """The outputs, checked. A complex one becomes two, named (name, 0) and (name, 1)."""
    if not isinstance(outputs, Mapping):
        raise InputError("outputs must be a dict from name to output, such as {'total': Integral()}")
    real: dict[Any, Any] = {}
    for name, output in outputs.items():
        if (
            not isinstance(name, str)
            or isinstance(output, type)
            or not (isinstance(output, Output) or callable(output))
        ):
            raise InputError(
                f"an output has a text as its name, and is one like Integral() or a function of one "
                f"realisation; not {name!r}: {output!r}"
            )
        if model.system.complex and getattr(output, "component", 0) is None:
            real |= {(name, part): replace(output, component=part) for part in (0, 1)}
        else:
            real[name] = output
    return real


def _finished(solution: MeshSolution, request: Request, method: Method, started: float) -> Solution:
    model, name = request.model, re.sub("(?<!^)([A-Z])", r"_\1", type(method).__name__).lower()
    info = {"method": name, "unknowns": model.data.space.size, "order": model.space.order, **solution.info}
    info["seconds"] = time.perf_counter() - started
    rough = model.roughness if solution.view is model.view else solution.rough
    solution = replace(solution, info=info, rough=rough)
    if not model.system.complex:
        return solution
    outputs = solution.outputs
    joined = {
        key if isinstance(key, str) else key[0]: x
        if isinstance(key, str)
        else ComplexOutput(outputs[key[0], 0], x)
        for key, x in outputs.items()
    }
    return ComplexSolution(replace(solution, outputs={}), info, joined)


def solve(
    problem: Equation,
    method: Method | None = None,
    outputs: Mapping[str, Any] | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Any:
    """The statistics of the problem's solution, and of the named scalar `outputs`.

    Without a `method` one is chosen, and recorded in `info`. `executor` is a concurrent.futures executor or a
    Dask client, for sampling and collocation. `progress` shows long work on standard error.
    """
    if not isinstance(problem, Equation):
        raise InputError(f"the problem must be an equation such as Diffusion(mesh, ...), not {problem!r:.80}")
    if method is not None and not isinstance(method, Method):
        raise InputError(f"the method must be one like Galerkin(modes=10, degree=3), not {method!r:.80}")
    started = time.perf_counter()
    with reporting(progress), serial_blas():
        model = problem.discretise()
        request = Request(problem, model, real_outputs({} if outputs is None else outputs, model), executor)
        method = method or default_method(model, request.outputs)
        try:
            return _finished(method.solve(request), request, method, started)
        except ConvergenceError as error:
            if error.partial is not None:
                error.partial = _finished(error.partial, request, method, started)
            raise
