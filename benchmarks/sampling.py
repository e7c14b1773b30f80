"""The cost of accuracy for the three ways of sampling, and the gain from a second worker."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import verdict

import sgfem as sg

OUTPUT = {"total": sg.Integral()}


def problem(cells):
    kappa = sg.LognormalField(sg.Matern(0.5, 0.3, 1.5))
    return sg.Diffusion(sg.box([0, 0], [1, 1], cells), kappa, 1.0, {"boundary": 0.0}, order=1)


def timed(cells, method, executor=None):
    started = time.perf_counter()
    solution = sg.solve(problem(cells), method, OUTPUT, executor)
    return time.perf_counter() - started, solution


def cost_of_accuracy():
    """∫u under a lognormal Matérn field. The others run on the finest mesh that Multilevel chose."""
    timed(8, sg.MonteCarlo(32, qmc=True))
    for tolerance in (1e-2, 3e-3, 1.5e-3):
        seconds, multilevel = timed(8, sg.Multilevel(tolerance, relative=True, keep=0))
        total, cells = multilevel.outputs["total"], round(multilevel.info["unknowns"] ** 0.5) - 1
        wanted = total.standard_error / total.mean
        print(f"  tolerance {tolerance:g}: {cells}² cells, standard error {wanted:.1e}")
        print(f"    Multilevel        {seconds:7.1f} s  mean {total.mean:.6f}")
        # Plain sampling is timed on a share of its samples where it would take minutes; its cost is linear.
        needed = round((total.std / total.standard_error) ** 2)
        run = min(needed, 4096)
        spent, plain = timed(cells, sg.MonteCarlo(run, keep=0))
        setup = timed(cells, sg.MonteCarlo(2, keep=0))[0]
        estimate = setup + (spent - setup) * needed / run
        print(
            f"    MonteCarlo        {estimate:7.1f} s  for {needed:,} samples, "
            f"scaled from {run:,} with mean {plain.outputs['total'].mean:.6f}"
        )
        for samples in 2 ** np.arange(7, 20):
            spent, quasi = timed(cells, sg.MonteCarlo(samples, qmc=True, keep=0))
            if (reached := quasi.outputs["total"].standard_error / total.mean) <= wanted:
                break
        print(
            f"    MonteCarlo(qmc)   {spent:7.1f} s  mean {quasi.outputs['total'].mean:.6f}, "
            f"standard error {reached:.1e} from {samples:,} samples"
        )
        print(
            f"    => times faster: Multilevel {estimate / seconds:.1f}, Sobol points {estimate / spent:.1f}",
            flush=True,
        )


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
