"""Run the benchmarks: `python benchmarks/run.py [NAME ...]`, all of them by default.

Each times sgfem beside its peer in this one run, after a warm-up. Times are whole calls, set-up included,
unless a line says otherwise. The other tools come with the extra `sgfem[benchmarks]`.
"""

import os
import platform
import sys

import adaptivity
import diffusion
import elasticity
import fields
import growth
import mesh_files
import rare_events
import rough_fields
import samples
import sampling
import statistics_of_fields
import whole_command

BENCHMARKS = [
    diffusion.galerkin,
    rough_fields.smooth_fields,
    fields.fields,
    fields.field_growth,
    statistics_of_fields.karhunen_loeve,
    statistics_of_fields.boundary_noise,
    growth.scaling,
    growth.largest,
    growth.feel,
    mesh_files.mesh_files,
    rough_fields.rough_fields,
    rare_events.rare_events,
    samples.sample,
    samples.sample_growth,
    adaptivity.refinement,
    sampling.multilevel,
    sampling.workers,
    whole_command.dask_workers,
    whole_command.whole_run,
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
