"""A probability of one in a million on rough fields, beside OpenTURNS' subset sampling of the same model."""

import time

import numpy as np
from harness import measure, verdict
from scipy.stats import variation

import sgfem as sg
from sgfem.linalg.threads import serial_blas
from sgfem.methods.rare.probability import output_map

CELLS, SEEDS, PER_LEVEL = 32, 8, 2000
PROBLEMS = {  # with the level that is passed about once in a million
    "source, length 0.3": ("source", sg.Exponential(1.0, 0.3), 0.331),
    "source, length 0.1": ("source", sg.Exponential(1.0, 0.1), 0.0925),
    "cell, length 0.3": ("cell", sg.Exponential(1.0, 0.3), 11.0),
    "cell, length 0.1": ("cell", sg.Exponential(1.0, 0.1), 3.11),
    "cell, Matérn 3/2, length 0.25": ("cell", sg.Matern(1.0, 0.25, 1.5), 10.6),
}


def problem(name):
    (kind, kernel, level), mesh = PROBLEMS[name], sg.box([0, 0], [1, 1], CELLS)
    if kind == "source":
        return (
            sg.Diffusion(mesh, sg.LognormalField(kernel), 1.0, {"boundary": 0.0}, order=1),
            sg.Integral(),
            level,
        )
    heads = {"left": 1.0, "right": 0.0}
    return sg.Diffusion(mesh, sg.LognormalField(kernel), dirichlet=heads, order=1), sg.Flux("right"), level


def own(name, seeds):
    sg.set_threads(1)

    def one(seed):
        equation, output, level = problem(name)
        result = sg.probability(equation, output, above=level, seed=seed)
        return result.value, result.standard_error / result.value, result.info["solves"]

    return lambda: [one(seed) for seed in range(seeds)]


def openturns(name, per_level):
    """OpenTURNS gets our sampler and our batched solver as its model, which no other solver would beat."""
    import openturns as ot

    sg.set_threads(1)
    ot.TBB.Disable()

    def work():
        equation, output, level = problem(name)
        mapped, solving = output_map(equation.discretise(), output, 0.004), []

        def model(z):
            z, started = np.asarray(z).T, time.perf_counter()
            values = mapped.values(z)
            solving.append((time.perf_counter() - started, len(values)))
            return values[:, None]

        normals = ot.RandomVector(ot.JointDistribution([ot.Normal()] * mapped.size))
        value = ot.CompositeRandomVector(ot.PythonFunction(mapped.size, 1, func_sample=model), normals)
        subsets = ot.SubsetSampling(ot.ThresholdEvent(value, ot.Greater(), level), 2.0, 0.1)
        subsets.setBlockSize(per_level // 10)
        subsets.setMaximumOuterSampling(10)
        with serial_blas():
            subsets.run()
        result = subsets.getResult()
        return result.getProbabilityEstimate(), result.getCoefficientOfVariation(), *np.sum(solving, axis=0)

    return work


def compare(name):
    ours = measure(own, name, SEEDS, warm_up=(name, 1), repeats=1)
    (values, errors, solves), seconds = np.transpose(ours.result), ours.seconds / SEEDS
    print(f"  {name}\n    sgfem      {values.mean():.2e} ± {errors.mean():.1%}", end=", ")
    print(
        f"{solves.mean():,.0f} solves, {seconds:.2f} s; the seeds spread by {variation(values, ddof=1):.1%}"
    )

    theirs = measure(openturns, name, PER_LEVEL, warm_up=(name, 100), repeats=1)
    value, error, solving, count = theirs.result
    print(f"    OpenTURNS  {value:.2e} ± {error:.1%}, {count:,.0f} solves, {theirs.seconds:.1f} s")
    count, seconds, solving = np.array([count, theirs.seconds, solving]) * (error / 0.1) ** 2
    print(f"    to 10 %    {count:,.0f} solves, {seconds:.0f} s, of which {solving:.0f} s in the model")
    verdict("most solves of a seed", solves.max(), at_most=2000)


def rare_events():
    """On 32² cells and one thread, to 10 %. OpenTURNS' work is scaled to that from its reported error."""
    for name in PROBLEMS:
        compare(name)
