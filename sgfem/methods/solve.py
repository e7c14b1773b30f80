"""The one entry point: a problem and a method in, a solution out."""

import re
import time
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from zlib import crc32

from sgfem.errors import ConvergenceError, InputError, TooLarge
from sgfem.fem.equation import Equation, require_equation
from sgfem.fem.model import Model
from sgfem.linalg.threads import serial_blas
from sgfem.methods.base import Method, Pool, Request
from sgfem.methods.exact import Exact
from sgfem.methods.galerkin.method import Galerkin
from sgfem.methods.sampling.checkpoint import ForeignCheckpoint
from sgfem.methods.sampling.monte_carlo import MonteCarlo
from sgfem.methods.sampling.multilevel import Multilevel
from sgfem.outputs.base import Functional, Name, Output, OutputFunction, Outputs, discretised
from sgfem.progress import reporting
from sgfem.solutions.base import Solution
from sgfem.solutions.complex import ComplexOutput, ComplexSolution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.origin import Origin

DEFAULT_SAMPLING = MonteCarlo(1024, seed=0, qmc=True)


def default_method(model: Model, outputs: Outputs) -> Method:
    """Exact for random data alone, Galerkin for a random coefficient, and sampling for what has no chaos."""
    if all(isinstance(output, Functional) for output in discretised(outputs, model).values()):
        if not model.operator.random:
            return Exact()
        if not any(input.jump_law for input, _ in model.data.white):
            return Galerkin(tolerance=0.02)
    return DEFAULT_SAMPLING


def real_outputs(outputs: object, model: Model) -> Outputs:
    """The outputs, checked. A complex one becomes two, named (name, 0) and (name, 1)."""
    if not isinstance(outputs, Mapping):
        raise InputError("outputs must be a dict from name to output, such as {'total': Integral()}")
    real: dict[Name, Output | OutputFunction] = {}
    for name, output in outputs.items():
        usable = isinstance(output, Output) or (callable(output) and not isinstance(output, type))
        if not (usable and isinstance(name, str)):
            raise InputError(
                f"an output has a text as its name, and is one like Integral() or a function of one "
                f"realisation; not {name!r}: {output!r}"
            )
        if model.system.complex and getattr(output, "component", 0) is None:
            real |= {(name, part): replace(output, component=part) for part in (0, 1)}
        else:
            real[name] = output
    return real


def _digest(model: Model) -> list[int]:
    """What tells whether the functions in a problem still give the same values."""
    return [crc32(x.tobytes()) for x in (model.loads, model.data.values, model.operator.mean.data)]


def _with_flux(problem: Equation, method: Method, outputs: Outputs, digest: list[int]) -> MeshSolution:
    """Solve a problem once more, and follow its flux. The first run's checkpoint is left alone."""
    if any(field.name == "checkpoint" for field in fields(method)):
        method = replace(method, checkpoint=None)
    with serial_blas():
        model = problem.discretise()
        if _digest(model) != digest:
            raise InputError(
                "a function in the problem gives other values now than when it was solved, so its flux "
                "cannot be found afterwards: call solve with flux=True"
            )
        model.follows_flux = True
        return method.solve(Request(problem, model, outputs, None))


def _finished(solution: MeshSolution, request: Request, method: Method, started: float) -> Solution:
    """The solution with the facts that all methods share, and with the parts of a complex one joined."""
    model, name = request.model, re.sub("(?<!^)([A-Z])", r"_\1", type(method).__name__).lower()
    info = {"method": name, "unknowns": model.data.space.size, "order": model.space.order, **solution.info}
    info["seconds"] = time.perf_counter() - started
    rough = model.roughness if solution.view is model.view else solution.rough
    again = partial(_with_flux, request.problem, method, request.outputs, _digest(model))
    solution = replace(solution, info=info, rough=rough, poles=model.poles, origin=Origin.of(model, again))
    if not model.system.complex:
        return solution
    joined = {}
    for key, output in solution.outputs.items():
        if isinstance(key, str):
            joined[key] = output
        else:  # the imaginary part comes last, and so is the one that stays
            joined[key[0]] = ComplexOutput(solution.outputs[key[0], 0], output)
    return ComplexSolution(replace(solution, outputs={}), info, joined)


def _solved(
    problem: Equation, method: Method | None, outputs: object, executor: Pool, flux: bool
) -> Solution:
    started, model = time.perf_counter(), problem.discretise()
    model.follows_flux = flux
    request = Request(problem, model, real_outputs({} if outputs is None else outputs, model), executor)
    method = method or default_method(model, request.outputs)
    try:
        return _finished(method.solve(request), request, method, started)
    except ConvergenceError as error:
        if isinstance(error.partial, MeshSolution):
            error.partial = _finished(error.partial, request, method, started)
        raise


def solve(
    problem: Equation,
    method: Method | None = None,
    outputs: Mapping[str, Output | OutputFunction] | None = None,
    executor: Pool = None,
    progress: bool = False,
    *,
    flux: bool = False,
) -> Solution:
    """Find the statistics of a problem's solution.

    Parameters
    ----------
    problem
        An equation on a mesh: `Diffusion`, `Elasticity`, `Biharmonic` or `Helmholtz`.
    method
        `Exact`, `Galerkin`, `Collocation`, `MonteCarlo` or `Multilevel`. By default one is chosen that suits
        the problem, and `info["method"]` of the result says which.
    outputs
        Scalars to find the statistics of, by name: `Integral`, `PointValue`, `Flux`, `Compliance`, `Stress`,
        `VonMises`, `MaxVonMises`, or a function from one realisation u to a real number. Such a function may
        call `u(points)`, and likewise `u.gradient`, `u.flux`, `u.strain`, `u.stress` and `u.coefficient`.
    executor
        A `concurrent.futures` executor or a Dask client to run samples on. By default they run in threads.
    progress
        Whether to show long work on standard error.
    flux
        Whether to find the flux in a random conductor now, which spares `solution.flux()` a second solve.

    Returns
    -------
    Solution
        It answers `mean(points)`, `std(points)` and the rest, and holds the statistics of the `outputs`.

    Examples
    --------
    >>> import sgfem as sg
    >>> kappa = sg.LognormalField(sg.Modes([0.5]))
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), kappa, dirichlet={"left": 1.0, "right": 0.0})
    >>> u = sg.solve(rod, outputs={"discharge": sg.Flux("right")})
    >>> round(u.outputs["discharge"].mean, 2)
    1.13
    """
    require_equation(problem)
    if method is not None and not isinstance(method, Method):
        raise InputError(f"the method must be one like Galerkin(modes=10, degree=3), not {method!r:.80}")
    frugal = problem.frugal()
    with reporting(progress), serial_blas():
        # The finer meshes of Multilevel would not bear an order that was chosen for the coarsest.
        if frugal is not problem and not isinstance(method, Multilevel):
            try:
                return _solved(problem, method, outputs, executor, flux)
            except (TooLarge, ForeignCheckpoint):
                pass  # order 2 may fit, or be what the checkpoint was begun with; it warns if it may lock
        return _solved(frugal, method, outputs, executor, flux)
