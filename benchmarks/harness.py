"""Timing each side of a comparison in a process of its own, so that it has its own peak memory."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sgfem as sg


@dataclass
class Measured:
    seconds: float
    peak: float  # bytes of the whole process
    baseline: float  # the same after the warm-up, with the libraries and kernels loaded
    result: Any

    def __str__(self):
        return f"{self.seconds:9.3g} s {self.peak / 1e6:7.0f} MB"


def _peak():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's memory too
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _timed(side, arguments, warm_up, repeats, threads):
    sg.set_threads(threads)
    side(*(arguments if warm_up is None else warm_up))()
    threadpool_limits(threads)  # after the warm-up, which has loaded the libraries
    baseline, times = _peak(), []
    for _ in range(repeats):
        work, result = side(*arguments), None
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return Measured(min(times), _peak(), baseline, result)


def measure(side, *arguments, warm_up=None, repeats=3, threads=None):
    """`side(*arguments)` prepares the inputs and returns the work. That is timed, at its best of `repeats`.

    It runs once before that, with the smaller arguments `warm_up` if they are given. `threads` caps those of
    sgfem and of BLAS.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, side, arguments, warm_up, repeats, threads).result()


def show(name, measured, accuracy=""):
    print(f"  {name:<48}{measured}   {accuracy}", flush=True)


def each_of(measured, samples):
    return f"{1e3 * measured.seconds / samples:.3g} ms each"


def verdict(text, value, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"  => {text}: {value:.3g} (target {target}){'' if met else '  MISSED'}", flush=True)


def relative_error(computed, exact):
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)
