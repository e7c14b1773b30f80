"""Samples of a rough Gaussian field, beside circulant embedding in scipy, parafields and GSTools.

All sides have one thread and the same points. Those are a regular grid, which the first two peers need.
"""

import time
from importlib.util import find_spec

import numpy as np
from harness import measure
from scipy import fft
from threadpoolctl import threadpool_limits

import sgfem as sg
from sgfem.fields.sampling.normals import normals
from sgfem.fields.sampling.samplers import sampler

LENGTH, SAMPLES = 0.1, 1000
KERNEL = sg.Exponential(1.0, LENGTH)


def one_thread():
    sg.set_threads(1)
    threadpool_limits(1)


def grid(dim, cells):
    axes = [(np.arange(cells) + 0.5) / cells] * dim
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)


def increments(values, cells):
    """The variance of the increments between neighbours, over the true one. It shows a wrong field."""
    steps = np.diff(values[:16].reshape(-1, cells), axis=1)
    return np.mean(steps**2) / (2 - 2 * np.exp(-1 / cells / LENGTH))


def ours(dim, cells, samples):
    one_thread()
    points = grid(dim, cells)
    return lambda: increments(sg.GaussianField(KERNEL).sample(points, samples, seed=0), cells)


def circulant(dim, cells, samples):
    """Two fields from each transform, in single precision, padded just enough for an error of 1 %."""
    one_thread()

    def work():
        period, rng = fft.next_fast_len(int(cells * (1 + LENGTH * np.log(100)))), np.random.default_rng(0)
        lags = np.meshgrid(*[fft.fftfreq(period, cells / period)] * dim, sparse=True)
        spectrum = fft.fftn(np.exp(-np.sqrt(sum(x**2 for x in lags)) / LENGTH)).real
        amplitudes = np.sqrt(spectrum.clip(0) / spectrum.size).astype(np.float32)
        values = np.empty((samples // 2, 2, *[cells] * dim))
        for pair in values:
            waves = rng.standard_normal((*amplitudes.shape, 2), np.float32).view(np.complex64)[..., 0]
            waves *= amplitudes
            for axis in range(dim):  # cropping after each axis spares the later ones the padding
                waves = fft.fft(waves, axis=axis, overwrite_x=True)[(slice(None),) * axis + (slice(cells),)]
            pair[0], pair[1] = waves.real, waves.imag
        return increments(values.reshape(samples, -1), cells)

    return work


def with_parafields(dim, cells, samples):
    import parafields

    one_thread()

    def work():
        shape = {"cells": [cells] * dim, "extensions": [1.0] * dim}
        field = parafields.generate_field(**shape, corrLength=LENGTH, approximate=True, seed=0)
        values = np.empty((samples, cells**dim))
        for seed, row in enumerate(values):
            field.generate(seed=seed + 1)
            row[:] = field.evaluate().ravel()
        return increments(values, cells)

    return work


def with_gstools(dim, cells, samples):
    import gstools

    one_thread()
    gstools.config.NUM_THREADS, points = 1, grid(dim, cells)

    def work():
        field = gstools.SRF(gstools.Exponential(dim=dim, len_scale=LENGTH))
        return increments(np.array([field(points.T, seed=seed) for seed in range(samples)]), cells)

    return work


def fields():
    """1,000 samples of Exponential(1, 0.1), set-up included. Slow peers are scaled up from fewer."""
    sides = {"sgfem": (ours, SAMPLES), "circulant embedding in scipy": (circulant, SAMPLES)}
    for name, side, samples in ("parafields", with_parafields, 100), ("gstools", with_gstools, 2):
        if find_spec(name):
            sides[name] = side, samples
        else:
            print(f"  {name} is not installed")
    for dim, cells, few in (2, 256, 40), (3, 40, 12):
        print(f"  {cells}^{dim} points")
        seconds = {}
        for name, (side, samples) in sides.items():
            run = measure(side, dim, cells, samples, warm_up=(dim, few, 2), repeats=2 if samples > 2 else 1)
            seconds[name] = run.seconds * SAMPLES / samples
            print(f"    {name:<32}{seconds[name]:8.3g} s   increments at {run.result:.3f} of their variance")
        own = seconds.pop("sgfem")
        print(f"    => times faster than the fastest peer: {min(seconds.values()) / own:.2f}", flush=True)


def on_cells(dim, cells):
    one_thread()
    mesh = sg.box([0] * dim, [1] * dim, cells)
    points = mesh.p[:, mesh.t].mean(axis=1).T

    def work():
        started, rng, times = time.perf_counter(), np.random.default_rng(0), []
        root = sampler(KERNEL, points)
        setup = time.perf_counter() - started
        for _ in range(max(3, 10**6 // len(points))):
            started = time.perf_counter()
            root.apply(normals(rng, root.size, 16))
            times.append((time.perf_counter() - started) / 16)
        return mesh.p.shape[1], setup, min(times), root.error

    return work


def field_growth():
    """The sampler of Exponential(1, 0.1) on the linear cells of a box: its set-up, and one sample."""
    for dim, sizes, few in (2, (64, 256, 512), 40), (3, (21, 32, 46), 8):
        for cells in sizes:
            run = measure(on_cells, dim, cells, warm_up=(dim, few), repeats=1)
            nodes, setup, sample, error = run.result
            print(
                f"  {cells:4}^{dim} {nodes:9,} nodes: set-up {setup:6.2f} s, "
                f"a sample {1e3 * sample:7.3f} ms, {run.peak / 1e9:.2f} GB, error {error:.1%}",
                flush=True,
            )
