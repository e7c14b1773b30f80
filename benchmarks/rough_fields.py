"""`Galerkin(tolerance=0.01)` beside sampling to the same error, on rough fields and on smooth ones.

All sides have one thread, and find the standard deviation on 64² cells, set-up included. An error is the
root mean square scatter of that over seeds. How many samples a baseline needs hardly depends on the mesh,
so it is found on a coarse one, where many seeds can be afforded. Their time is measured on the fine one.
"""

import time
from dataclasses import dataclass

import banded_loop
import numpy as np
from harness import measure, relative_error, verdict
from threadpoolctl import threadpool_limits

import sgfem as sg
from sgfem.validation.problems import reference_problem

CELLS, COARSE, TOLERANCE = 64, 16, 0.01
RUNS, COARSE_RUNS = 8, 16
TIMED = 128, 1024  # samples, whose two times give those of the set-up and of a sample
LEAST_GAIN = {1.0: 5, 0.3: 5, 0.1: 2}  # on our own Sobol points, by correlation length
CORRELATIONS = {0.5: lambda r: np.exp(-r), 1.5: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)}


@dataclass(frozen=True)
class Case:
    """A "source" or a "cell" under a Matérn field of variance 1, or else the reference problem's `modes`."""

    kind: str
    length: float = 1.0
    nu: float = 0.5
    modes: int = 0

    def __str__(self):
        kernel = {0.5: "exponential", 1.5: "Matérn 3/2"}[self.nu]
        return f"{self.kind}, " + (
            f"{self.modes} modes" if self.modes else f"{kernel} of length {self.length:g}"
        )

    def problem(self, cells):
        if self.modes:
            return reference_problem(cells, self.modes)
        kernel = sg.Exponential(1.0, self.length) if self.nu == 0.5 else sg.Matern(1.0, self.length, self.nu)
        mesh, kappa = sg.box([0, 0], [1, 1], cells), sg.LognormalField(kernel)
        if self.kind == "source":
            return sg.Diffusion(mesh, kappa, 1.0, {"boundary": 0.0}, order=1)
        return sg.Diffusion(mesh, kappa, dirichlet={"left": 1.0, "right": 0.0}, order=1)

    def solved(self, cells, method):
        problem = self.problem(cells)
        solution = sg.solve(problem, method)
        return solution.std(problem.mesh.p.T), solution.info

    def loop(self, cells):
        """The solver and the field of the scipy loop. Its deviation is for a κ of median 1."""
        problem = self.problem(cells)
        mesh = problem.mesh
        if self.modes:
            centroids = mesh.p[:, mesh.t].mean(axis=1).T
            field = banded_loop.ListedField(problem.conductivity.covariance.values(centroids))
        else:
            field = banded_loop.WholeField(mesh, lambda r: CORRELATIONS[self.nu](r / self.length))
        return banded_loop.BandedSolver(mesh, self.kind), field


def own_points(case, cells, samples, seeds):
    return [case.solved(cells, sg.MonteCarlo(samples, seed, qmc=True, keep=0))[0] for seed in range(seeds)]


def loop_points(case, cells, samples, seeds):
    solver, field = case.loop(cells)
    scale = case.problem(1).conductivity.scale
    return [banded_loop.by_sobol_points(solver, field, samples, seed) / scale for seed in range(seeds)]


def scatter(deviations):
    return np.sqrt(np.var(deviations, axis=0, ddof=1).sum()) / np.linalg.norm(np.mean(deviations, axis=0))


def timed(work, *arguments):
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


@dataclass(frozen=True)
class Baseline:
    """Its error with so many samples, the power of them with which that falls, and its times."""

    samples: int
    error: float
    rate: float
    set_up: float
    each: float

    def seconds(self, error):
        return self.set_up + self.each * self.samples * (self.error / error) ** (1 / self.rate)


def by_points(points, case):
    """Sobol points run at the power of two nearest to what they need, and are scaled from there."""
    samples = 2 ** round(np.log2(1024 * (scatter(points(case, COARSE, 1024, RUNS)) / TOLERANCE) ** 1.7))
    deviations = points(case, COARSE, samples, COARSE_RUNS)
    few, more = (timed(points, case, CELLS, count, 1)[0] for count in TIMED)
    each = (more - few) / (TIMED[1] - TIMED[0])
    return Baseline(samples, scatter(deviations), 0.5, few - TIMED[0] * each, each), np.mean(
        deviations, axis=0
    )


def by_sparse_grid(case, loop):
    """Level 3, scaled at the rate from level 2. Making the grid is not counted."""
    truth = case.solved(COARSE, sg.Galerkin(case.modes, terms=4000))[0] * case.problem(1).conductivity.scale
    grids = [banded_loop.sparse_grid(case.modes, level) for level in (2, 3)]
    errors = [relative_error(banded_loop.deviation(*case.loop(COARSE), *grid), truth) for grid in grids]
    counts = [len(weights) for _, weights in grids]
    rate = np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0])
    return Baseline(counts[1], errors[1], rate, loop.set_up, loop.each)


def galerkin_runs(case, cells=CELLS, runs=RUNS):
    sg.set_threads(1)
    methods = [sg.Galerkin(tolerance=TOLERANCE, seed=seed) for seed in range(runs)]
    return lambda: [timed(case.solved, cells, method) for method in methods]


def compare(case):
    """Print Galerkin beside each baseline. Returns how many times sooner than our Sobol points it has 1 %."""
    own = measure(galerkin_runs, case, warm_up=(case, CELLS, 1), repeats=1)
    times, results = zip(*own.result, strict=True)
    seconds, error, info = np.mean(times), scatter([std for std, _ in results]), results[0][1]
    size = (
        f"{info['modes']} modes, {info['terms']} terms, {info['samples']:,} samples, {own.peak / 1e6:.0f} MB"
    )
    print(f"  {case}\n    {'Galerkin':<26}{seconds:6.2f} s for {error:.2%}; first seed: {size}")
    sg.set_threads(1)
    with threadpool_limits(1):
        own_points(case, CELLS, 32, 1)  # loads the kernels
        (ours, right), (loop, found) = by_points(own_points, case), by_points(loop_points, case)
        baselines = {"our Sobol points": ours, "scipy loop, Sobol points": loop}
        if case.modes:
            baselines["scipy loop, sparse grid"] = by_sparse_grid(case, loop)
    sg.set_threads(None)
    for name, x in baselines.items():
        print(
            f"    {name:<26}{x.seconds(error):6.2f} s for that, {x.seconds(TOLERANCE):.2f} s for 1 %; "
            f"{x.error:.2%} with {x.samples:,} samples of {1e3 * x.each:.2f} ms after {x.set_up:.2f} s"
        )
    print(f"    the two kinds of Sobol points agree to {relative_error(found, right):.1%} on the coarse mesh")
    equal, sooner = (min(x.seconds(e) for x in baselines.values()) / seconds for e in (error, TOLERANCE))
    print(f"  => times faster than the fastest baseline: {equal:.3g} at equal error, {sooner:.3g} to 1 %")
    return ours.seconds(TOLERANCE) / seconds


def smooth_fields():
    """The deviation to 1 % under a Matérn field and under 10 modes, on 64² cells and one thread."""
    for case in Case("source", 0.5, 1.5), Case("source", modes=10):
        compare(case)


def rough_fields():
    """The deviation to 1 % under whole exponential fields, on 64² cells and one thread."""
    for kind in ("source", "cell"):
        for length, gain in LEAST_GAIN.items():
            verdict("times sooner to 1 % than our Sobol points", compare(Case(kind, length)), at_least=gain)
