"""Run the benchmarks: `python benchmarks/run.py [NAME ...]`, all of them by default.

Each times sgfem beside its peer in this one run, after a warm-up. Times are whole calls, set-up included,
unless a line says otherwise. OpenTURNS and GSTools come with the extra `sgfem[benchmarks]`.
"""

import os
import platform
import sys

import diffusion
import elasticity
import growth
import rough_fields
import sampling
import statistics_of_fields as fields

BENCHMARKS = [
    diffusion.galerkin,
    rough_fields.smooth_fields,
    fields.karhunen_loeve,
    fields.boundary_noise,
    fields.sobol,
    growth.scaling,
    growth.largest,
    growth.feel,
    rough_fields.rough_fields,
    sampling.cost_of_accuracy,
    sampling.workers,
    elasticity.matrix_field,
    elasticity.solid_sample,
]

if __name__ == "__main__":
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(known)}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or known:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        try:
            known[name]()
        except ModuleNotFoundError as error:
            print(f"  skipped: {error.name} is not installed")
