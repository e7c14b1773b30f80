"""Galerkin to a tolerance on rough fields, beside sampling to the same error."""

import time

import numpy as np
from harness import measure, relative_error, verdict

import sgfem as sg

CELLS, TOLERANCE, RUNS = 64, 0.01, 8
LEAST_GAIN = {1.0: 5, 0.3: 5, 0.1: 2}  # by correlation length


def problem(kind, length, cells):
    mesh, kappa = sg.box([0, 0], [1, 1], cells), sg.LognormalField(sg.Exponential(1.0, length))
    if kind == "source":
        return sg.Diffusion(mesh, kappa, 1.0, {"boundary": 0.0}, order=1)
    return sg.Diffusion(mesh, kappa, dirichlet={"left": 1.0, "right": 0.0}, order=1)


def runs(kind, length, methods, cells=CELLS):
    sg.set_threads(1)

    def timed(method):
        started, equation = time.process_time(), problem(kind, length, cells)
        solution = sg.solve(equation, method)
        return solution.std(equation.mesh.p.T), time.process_time() - started, solution.info

    return lambda: list(zip(*map(timed, methods), strict=True))


def measured(kind, length, methods):
    warm_up = kind, length, [sg.Galerkin(tolerance=0.05), sg.MonteCarlo(32, qmc=True)], 32
    return measure(runs, kind, length, methods, warm_up=warm_up, repeats=1)


def error_of(deviations, reference):
    return np.sqrt(np.mean([relative_error(std, reference) ** 2 for std in deviations]))


def compare(kind, length):
    """Sobol points run at the power of two nearest to what 1 % needs, and their time is scaled from there."""
    reference = measured(kind, length, [sg.Galerkin(tolerance=TOLERANCE / 4, seed=RUNS)]).result[0][0]
    own = measured(kind, length, [sg.Galerkin(tolerance=TOLERANCE, seed=seed) for seed in range(RUNS)])
    error, seconds, info = error_of(own.result[0], reference), np.mean(own.result[1]), own.result[2][0]
    size = f"{info['modes']} modes, {info['terms']} terms, {info['samples']} samples"
    print(f"  {kind}, length {length:g}\n    Galerkin  {seconds:6.2f} s {error:7.2%}  {size}")

    def sampling(samples):
        methods = [sg.MonteCarlo(samples, seed, qmc=True, keep=0) for seed in range(RUNS)]
        deviations, times, _ = measured(kind, length, methods).result
        return error_of(deviations, reference), np.mean(times)

    samples = 2 ** round(np.log2(1024 * (sampling(1024)[0] / TOLERANCE) ** 1.7))
    reached, spent = sampling(samples)
    print(f"    Sobol     {spent:6.2f} s {reached:7.2%}  {samples:,} samples")
    verdict("times sooner to 1 %", spent * (reached / TOLERANCE) ** 2 / seconds, at_least=LEAST_GAIN[length])
    verdict("the same at equal error", spent * (reached / error) ** 2 / seconds, at_least=LEAST_GAIN[length])
    verdict("peak memory in GB", own.peak / 1e9, at_most=1)


def rough_fields():
    """The deviation under exponential kernels on 64² cells and one thread. Errors are over eight seeds."""
    for kind in ("cell", "source"):
        for length in LEAST_GAIN:
            compare(kind, length)
