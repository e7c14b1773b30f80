"""Multilevel beside Sobol points, and the gain from a second worker."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from fields import one_thread
from harness import measure, verdict

import sgfem as sg

OUTPUT = {"total": sg.Integral()}
COARSEST = 16  # cells along a side of the flow cell, which about resolves its correlation length


def problem(cells):
    kappa = sg.LognormalField(sg.Matern(0.5, 0.3, 1.5))
    return sg.Diffusion(sg.box([0, 0], [1, 1], cells), kappa, 1.0, {"boundary": 0.0}, order=1)


def timed(cells, method, executor=None):
    started = time.perf_counter()
    solution = sg.solve(problem(cells), method, OUTPUT, executor)
    return time.perf_counter() - started, solution


def flux(cells, method):
    """The flux through a cell between two fixed heads, on one thread."""
    one_thread()

    def work():
        kappa, heads = sg.LognormalField(sg.Exponential(1.0, 0.1)), {"left": 1.0, "right": 0.0}
        cell = sg.Diffusion(sg.box([0, 0], [1, 1], cells), kappa, dirichlet=heads, order=1)
        solution = sg.solve(cell, method, {"flux": sg.Flux("right")})
        return solution.outputs["flux"], solution.info

    return work


def measured(cells, method):
    return measure(flux, cells, method, warm_up=(32, sg.MonteCarlo(16, qmc=True)), repeats=1)


def sobol_errors(counts):
    """The relative standard error of each number of Sobol points on a coarse mesh, over three seeds."""

    def error(samples):
        outputs = [flux(32, sg.MonteCarlo(samples, seed, qmc=True, keep=0))()[0] for seed in range(3)]
        return np.sqrt(np.mean([(x.standard_error / x.mean) ** 2 for x in outputs]))

    return lambda: [error(samples) for samples in counts]


def sobol_seconds(cells, samples):
    """The time of that many Sobol points. On a fine mesh it is scaled up from two short runs."""
    if cells**2 * samples < 10**8:
        return measured(cells, sg.MonteCarlo(samples, qmc=True, keep=0)).seconds
    one, three = (measured(cells, sg.MonteCarlo(n, qmc=True, keep=0)).seconds for n in (16, 48))
    return one + (three - one) * (samples - 16) / 32


def multilevel():
    """The flow cell's mean flux under Exponential(1, 0.1), beside Sobol points at equal total error.

    The Sobol points are told the coarsest mesh that will do, and the samples that its bias leaves room for.
    """
    runs = {
        tolerance: [
            measured(COARSEST, sg.Multilevel(tolerance, seed, relative=True, keep=0)) for seed in range(3)
        ]
        for tolerance in (0.01, 0.003)
    }
    # The bias of each mesh follows from the corrections. Beyond the last, they go on falling by their ratio.
    best = [run.result[0] for run in runs[0.003]]
    depth, mean = min(len(x.fine) for x in best), np.mean([x.mean for x in best])
    on_mesh = np.mean([np.cumsum([change.mean() for change in x.changes[:depth]]) for x in best], axis=0)
    biases = list(on_mesh / mean - 1)
    biases += [biases[-1] * (biases[-1] / biases[-2]) ** k for k in (1, 2, 3)]
    # The scatter of Sobol points hardly depends on the mesh, so it is found on a coarse one.
    counts = [2**k for k in range(6, 14)]
    scatter = measure(sobol_errors, counts, warm_up=([64],), repeats=1).result
    for tolerance, own in runs.items():
        seconds = np.mean([run.seconds for run in own])
        means = ", ".join(f"{run.result[0].mean:.4f}" for run in own)
        finest = max(round(run.result[1]["unknowns"] ** 0.5) - 1 for run in own)
        print(f"  to {tolerance:.1%}: Multilevel {seconds:.3g} s, up to {finest}² cells, means {means}")
        # By Keller's duality the logarithm of the flux has the mean 0, which checks the whole error.
        outputs = [run.result[0] for run in own]
        logs = [type(x)(*(tuple(map(np.log, side)) for side in (x.fine, x.coarse))).mean for x in outputs]
        print(f"    errors in the mean of its logarithm: {', '.join(f'{x:+.2%}' for x in logs)}")
        level = next(k for k, bias in enumerate(biases) if bias < 0.95 * tolerance)
        room, cells = np.sqrt(tolerance**2 - biases[level] ** 2), COARSEST * 2**level
        samples = 16 * round(np.exp(np.interp(-np.log(room), -np.log(scatter), np.log(counts))) / 16)
        sobol = sobol_seconds(cells, samples)
        print(f"    Sobol points {sobol:.3g} s for {samples:,} on {cells}² cells, bias {biases[level]:.2%}")
        verdict("times faster", sobol / seconds, at_least=2)


def workers():
    """One and two single-threaded worker processes, on a run of about a minute, their start included."""
    timed(64, sg.MonteCarlo(32))
    samples, seconds, means = round(60 / timed(64, sg.MonteCarlo(4096, keep=0))[0] * 2400), [], []
    for count in (1, 2):
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
            spent, solution = timed(64, sg.MonteCarlo(samples), pool)
        seconds.append(spent), means.append(solution.outputs["total"].mean)
        print(f"  {count} worker(s), {samples:,} samples {spent:7.1f} s  mean {means[-1]:.12f}", flush=True)
    verdict("two workers against one", seconds[0] / seconds[1], at_least=1.7)
