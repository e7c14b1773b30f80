"""The whole of `sgfem run`: the share of each step on large meshes, and workers beside threads.

`python benchmarks/whole_command.py 0.25` runs the first on a quarter of the unknowns.
"""

import contextlib
import io
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from pkgutil import resolve_name

import meshio
import numpy as np
import skfem
from harness import verdict

KERNEL = '{ kind = "matern", variance = 0.3, length = 1.0, nu = 2.5 }'
FIELD = f'{{ kind = "lognormal_field", covariance = {KERNEL} }}'
CHAOS = """
[mesh]
file = "mesh.msh"
[method]
kind = "galerkin"
modes = 6
degree = 2
"""
FLOW = f"""{CHAOS}
[equation]
kind = "diffusion"
conductivity = {FIELD}
source = 1.0
dirichlet = {{ "x == 0" = 1.0, "x == 1" = 0.0 }}
[outputs]
discharge = {{ kind = "flux", part = "x == 1" }}
[probes]
points = [[0.3, 0.3]]
[plots]
exceedance = 0.5
flux = true
"""
SOLID = f"""{CHAOS}
[equation]
kind = "elasticity"
material = {{ kind = "isotropic", young = {FIELD}, poisson = 0.3 }}
displacement = {{ "x == 0" = 0.0 }}
traction = {{ "x == 1" = [0.0, 0.0, -1.0] }}
[outputs]
work = {{ kind = "compliance" }}
[probes]
points = [[0.3, 0.3, 0.3]]
[plots]
exceedance = 3.0
"""
CELL = """
[mesh]
kind = "box"
lower = [0, 0]
upper = [1, 1]
cells = 32
[equation]
kind = "diffusion"
order = 1
dirichlet = { left = 1.0, right = 0.0 }
[equation.conductivity]
kind = "lognormal_field"
covariance = { kind = "exponential", variance = 1.0, length = 0.1 }
[outputs]
discharge = { kind = "flux", part = "right" }
[method]
kind = "monte_carlo"
"""
# The function that is each step, as its owner and its name.
STEPS = [
    ("reading", "sgfem.cli.run", "read_case"),
    ("discretising and checking", "sgfem.cli.case:Case", "rehearse"),
    ("solving", "sgfem", "solve"),
    ("outputs and probes", "sgfem.cli.summary", "at_probes"),
    ("outputs and probes", "sgfem.cli.summary", "of_outputs"),
    ("the peak stress", "sgfem.cli.summary", "peak_of"),
    ("saving", "sgfem.solutions.base:Solution", "save"),
    ("ParaView", "sgfem.solutions.base:Solution", "write"),
    ("figures and report", "sgfem.cli.run", "draw_all"),
    ("figures and report", "sgfem.cli.run", "write_report"),
]


def write_mesh(path, dim, cells):
    """The unit square or cube in simplices, as a text file of Gmsh."""
    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(*[np.linspace(0, 1, cells + 1)] * dim)
    tags = {f"gmsh:{kind}": [np.ones(mesh.nelements, int)] for kind in ("physical", "geometrical")}
    points, simplices = np.pad(mesh.p.T, ((0, 0), (0, 3 - dim))), "triangle" if dim == 2 else "tetra"
    meshio.write(path, meshio.Mesh(points, [(simplices, mesh.t.T)], cell_data=tags), "gmsh22", binary=False)


def timed_steps(folder, clock):
    """Run the case in this process, which is new. Gives the seconds of each step, and the unknowns."""
    started, seconds = clock(), Counter()

    def timing(step, function):
        def timed(*arguments, **options):
            before = clock()
            result = function(*arguments, **options)
            seconds[step] += clock() - before
            return result

        return timed

    for step, home, name in STEPS:
        owner = resolve_name(home)
        setattr(owner, name, timing(step, getattr(owner, name)))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = resolve_name("sgfem.cli:main")(
            ["run", f"{folder}/case.toml", "--out", f"{folder}/out", "--json"]
        )
    assert status == 0
    seconds["imports and the rest"] = clock() - started - seconds.total()
    return seconds, json.loads(printed.getvalue())["info"]["unknowns"]


def steps_of(case, dim, cells, clock):
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(Path(folder, "mesh.msh"), dim, cells)
        Path(folder, "case.toml").write_text(case)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(timed_steps, folder, clock).result()


def whole_run(share=1.0, clock=time.perf_counter):
    """Each step of `sgfem run`, from a Gmsh file to the figures: quadratic elements, 28 terms of chaos."""
    for name, case, dim, components, unknowns in (("flow", FLOW, 2, 1, 1e6), ("solid", SOLID, 3, 3, 3e5)):
        steps_of(case, dim, 4, clock)  # kernels are compiled once for an installation
        seconds, count = steps_of(case, dim, round((share * unknowns / components) ** (1 / dim) / 2), clock)
        total = seconds.total()
        print(f"  {name} in {dim}D, {count:,} unknowns: {total:.1f} s")
        for step, spent in seconds.items():
            print(f"    {step:<28}{spent:7.1f} s {100 * spent / total:5.1f} %")
        del seconds["solving"]
        verdict("the largest share beside the solve", max(seconds.values()) / total, at_most=0.2)


def dask_workers():
    """`sgfem run --workers 2` on Dask beside `--threads 2`, as whole commands: the flow cell at 32²."""
    import distributed  # noqa: F401  (without it, the command would take a process pool)

    with tempfile.TemporaryDirectory() as folder:

        def command(samples, option):
            Path(folder, "case.toml").write_text(f"{CELL}samples = {samples}")
            case = [f"{folder}/case.toml", "--out", f"{folder}/out", "--fresh", "--json"]
            started = time.perf_counter()
            printed = subprocess.check_output([sys.executable, "-m", "sgfem", "run", *case, option, "2"])
            return time.perf_counter() - started, json.loads(printed)["outputs"]["discharge"]["mean"]

        command(64, "--threads")
        for samples, repeats in ((12_000, 3), (120_000, 1)):
            runs = [[command(samples, x) for x in ("--threads", "--workers")] for _ in range(repeats)]
            (threads, one), (workers, other) = map(min, zip(*runs, strict=True))
            times = f"threads {threads:.1f} s, workers {workers:.1f} s"
            print(f"  {samples:,} samples: {times}; their means differ by {abs(one - other):.0e}")
            verdict("workers against threads", workers / threads, at_most=1.2)


if __name__ == "__main__":
    whole_run(*map(float, sys.argv[1:]))
