"""How Galerkin's time and memory grow, the largest problems, and how quickly the program starts."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from harness import measure, show, verdict

import sgfem as sg

# Ten smooth modes of falling size, so that no Karhunen-Loève expansion dilutes the growth.
WAVES = np.array(
    [[0, 1, 0, 1, 2, 0, 2, 1, 2, 3], [0, 0, 1, 1, 0, 2, 1, 2, 2, 0], [0, 0, 0, 1, 1, 1, 0, 2, 0, 2]]
).T


def chaos(dim, cells, terms):
    def mode(j):
        return lambda p: 0.6 / (1 + j) * np.cos(np.pi * p * WAVES[j, :dim]).prod(axis=1)

    kappa = sg.LognormalField(sg.Modes([mode(j) for j in range(len(WAVES))]))
    problem = sg.Diffusion(sg.box([0] * dim, [1] * dim, cells), kappa, 1.0, {"boundary": 0.0}, order=1)
    return lambda: sg.solve(problem, sg.Galerkin(10, terms=terms)).info


def solved(dim, cells, terms, repeats=2):
    side = measure(chaos, dim, cells, terms, warm_up=(dim, 4, 16), repeats=repeats)
    show(
        f"{dim}D, {side.result['unknowns']:,} nodes, {terms:,} terms",
        side,
        f"{side.result['iterations']} iterations",
    )
    return side


def scaling():
    """Ten times the cells, and ten times the terms. Memory is counted above that of the loaded libraries."""
    for dim, cells, more_cells in ((2, 100, 316), (3, 26, 56)):
        base = solved(dim, cells, 208)
        for grown, side in (("cells", solved(dim, more_cells, 208)), ("terms", solved(dim, cells, 2080))):
            verdict(f"{dim}D, time for ten times the {grown}", side.seconds / base.seconds, at_most=15)
            verdict(
                f"{dim}D, memory for it",
                (side.peak - side.baseline) / (base.peak - base.baseline),
                at_most=11,
            )


def largest():
    """100 million unknowns in 2D, and 200,000 nodes with 200 terms in 3D."""
    verdict("GB for 100 million unknowns", solved(2, 250, 1600, repeats=1).peak / 1e9, at_most=8)
    solved(3, 58, 200, repeats=1)


# Between them these calls use every compiled kernel.
EVERY_KERNEL = """
import time, sgfem as sg
from numba.core import event
cube, kappa = sg.box([0] * 3, [1] * 3, 11), sg.LognormalField(sg.Modes([0.3]))
with event.install_timer("numba:compile", print):
    for mesh in (sg.box(0, 1, 4), cube):
        for method in (sg.Galerkin(1, 1), sg.MonteCarlo(2)):
            sg.solve(sg.Diffusion(mesh, kappa, 1.0, {"left": 1.0}), method)
    sg.solve(sg.Helmholtz(cube, 2 - 1j, 1.0))
"""


def feel():
    """Starting up, and compiling every kernel into an empty cache."""
    for name, arguments in (
        ("import sgfem", ["-c", "import sgfem"]),
        ("sgfem --help", ["-m", "sgfem", "--help"]),
    ):
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        verdict(f"seconds for {name}", time.perf_counter() - started, at_most=1)
    with tempfile.TemporaryDirectory() as cache:
        for name, limit in (("seconds to compile", 20), ("seconds to compile the second time", 0)):
            printed = subprocess.check_output(
                [sys.executable, "-c", EVERY_KERNEL], env={**os.environ, "NUMBA_CACHE_DIR": cache}
            )
            verdict(name, float(printed or 0), at_most=limit)
