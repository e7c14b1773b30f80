"""One seed gives one result: on any executor, after lost workers, and across checkpoints."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import sgfem as sg
from sgfem.io import hdf5
from sgfem.methods import workers

POINTS = [[0.3, 0.4], [0.8, 0.15]]
OUTPUTS = {"out": sg.Flux("right"), "square": lambda u: u([0.5, 0.5])[0] ** 2}
METHODS = [sg.MonteCarlo(300, seed=7), sg.MonteCarlo(300, seed=7, qmc=True), sg.Multilevel(0.05, seed=7)]


def problem(source=1.0):
    kappa = sg.LognormalField(sg.Matern(0.5, 0.8, 2.5))
    return sg.Diffusion(
        sg.box([0, 0], [1, 1], 3), kappa, source, {"left": lambda p: 1 + p[:, 1], "right": 0.0}
    )


def assert_same(first, second):
    for statistic in ("mean", "variance", "covariance"):
        np.testing.assert_allclose(
            getattr(first, statistic)(POINTS), getattr(second, statistic)(POINTS), rtol=1e-10
        )
    for name, output in first.outputs.items():
        assert (output.mean, output.variance) == pytest.approx(
            (second.outputs[name].mean, second.outputs[name].variance), rel=1e-10
        )


def pool(size):
    return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, processes=True, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_every_executor_gives_the_same_numbers(client):
    with pool(1) as one, pool(3) as three, ThreadPoolExecutor(4) as threads:
        for method in [*METHODS, sg.Collocation(4, 3), sg.Galerkin(tolerance=0.05)]:
            alone = sg.solve(problem(), method, OUTPUTS)
            for executor in (one, three, threads, client, client.get_executor()):
                assert_same(sg.solve(problem(), method, OUTPUTS, executor), alone)
    assert (
        sg.solve(problem(), sg.MonteCarlo(300, seed=8)).mean(POINTS)[0]
        != sg.solve(problem(), METHODS[0]).mean(POINTS)[0]
    )


class Distant(Executor):
    """Stands for one worker on another machine, which cannot see our files."""

    def __init__(self):
        self.parcels, self.thread = 0, ThreadPoolExecutor(1)

    def submit(self, function, key, parcel, task):
        self.parcels += isinstance(parcel, bytes)
        return self.thread.submit(
            function, key, parcel if isinstance(parcel, bytes) else parcel + ".elsewhere", task
        )


def test_the_problem_goes_to_a_distant_worker_once():
    distant = Distant()
    assert_same(sg.solve(problem(), METHODS[0], OUTPUTS, distant), sg.solve(problem(), METHODS[0], OUTPUTS))
    assert distant.parcels == 1
    workers._jobs.clear()


def dying_once(flag):
    """An output that kills the first worker process to reach a large value."""
    parent = os.getpid()

    def square(u):
        value = u([0.5, 0.5])[0] ** 2
        if value > 1.3 and os.getpid() != parent and not flag.exists():
            flag.touch()
            os._exit(1)
        return value

    return {**OUTPUTS, "square": square}


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client, tmp_path):
    alone = sg.solve(problem(), METHODS[0], OUTPUTS)
    assert_same(sg.solve(problem(), METHODS[0], dying_once(tmp_path / "dask"), client), alone)
    with pool(2) as processes, pytest.warns(UserWarning, match="workers were lost"):
        assert_same(sg.solve(problem(), METHODS[0], dying_once(tmp_path / "pool"), processes), alone)
    assert (tmp_path / "dask").exists() and (tmp_path / "pool").exists()


SLOW_RUN = """
import sys, time
sys.path[:0] = sys.argv[2:]
from test_workers import *

def square(u):
    time.sleep(0.01)
    return OUTPUTS["square"](u)

sg.solve(problem(), sg.MonteCarlo(2000, seed=7, checkpoint=sys.argv[1]), {**OUTPUTS, "square": square})
"""


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    path = tmp_path / "run.h5"
    with subprocess.Popen([sys.executable, "-c", SLOW_RUN, path, Path(__file__).parent]) as run:
        while run.poll() is None and not (path.exists() and hdf5.read(path, "checkpoint")["tallies"]):
            time.sleep(0.05)
        run.kill()
    resumed = sg.solve(problem(), sg.MonteCarlo(2000, seed=7, checkpoint=path), OUTPUTS)
    assert 0 < resumed.info["resumed"] < 2000
    assert_same(resumed, sg.solve(problem(), sg.MonteCarlo(2000, seed=7), OUTPUTS))


@pytest.mark.parametrize("qmc", [False, True])
def test_a_finished_run_is_extended(qmc, tmp_path):
    for samples in (37, 37, 150):
        extended = sg.solve(
            problem(), sg.MonteCarlo(samples, 7, qmc=qmc, checkpoint=tmp_path / "run.h5"), OUTPUTS
        )
    fresh = sg.solve(problem(), sg.MonteCarlo(150, 7, qmc=qmc), OUTPUTS)
    assert extended.info["resumed"] == 37
    assert_same(extended, fresh)
    np.testing.assert_allclose(extended.standard_error(POINTS), fresh.standard_error(POINTS))


@pytest.mark.slow
def test_an_interrupted_multilevel_run_resumes(tmp_path):
    calls = iter(range(700))

    def square(u):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return OUTPUTS["square"](u)

    method = sg.Multilevel(0.03, 7, tmp_path / "run.h5")
    with pytest.raises(KeyboardInterrupt):
        sg.solve(problem(), method, {**OUTPUTS, "square": square})
    assert hdf5.read(tmp_path / "run.h5", "checkpoint")["tallies"][0].count >= 128
    assert_same(sg.solve(problem(), method, OUTPUTS), sg.solve(problem(), sg.Multilevel(0.03, 7), OUTPUTS))


def test_a_checkpoint_of_another_problem_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "run.h5"
    sg.solve(problem(), sg.MonteCarlo(64, 7, checkpoint=path), OUTPUTS)
    before = path.read_bytes()
    others = [
        (problem(1.001), sg.MonteCarlo(99, 7, checkpoint=path), OUTPUTS),
        (problem(), sg.MonteCarlo(99, 8, checkpoint=path), OUTPUTS),
        (problem(), sg.MonteCarlo(99, 7, modes=9, checkpoint=path), OUTPUTS),
        (problem(), sg.MonteCarlo(99, 7, checkpoint=path), {**OUTPUTS, "out": sg.Flux("left")}),
        (problem(), sg.Multilevel(0.1, 7, path), OUTPUTS),
    ]
    for other in others:
        with pytest.raises(sg.InputError, match="belongs to another problem"):
            sg.solve(*other)
    with pytest.raises(sg.InputError, match="already holds 64"):
        sg.solve(problem(), sg.MonteCarlo(32, 7, checkpoint=path), OUTPUTS)
    assert path.read_bytes() == before


def test_a_checkpoint_tells_two_rare_events_apart(tmp_path):
    def run(level):
        method = sg.MonteCarlo(1000, checkpoint=tmp_path / "run.h5")
        return (
            sg.solve(problem(), method, {"event": lambda u: u([0.5, 0.5])[0] > level})
            .outputs["event"]
            .samples
        )

    assert not run(1.35)[:16].any() and run(1.35).any()
    with pytest.raises(sg.InputError, match="belongs to another problem"):
        run(1.3)


@pytest.mark.slow
def test_a_cluster_may_start_empty_and_grow():
    from distributed import Client, LocalCluster

    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", processes=True, threads_per_worker=1, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        # It gets a worker only once it has a task.
        adaptive = cluster.adapt(minimum=0, maximum=1, wait_count=1000)
        assert_same(
            sg.solve(problem(), METHODS[0], OUTPUTS, client), sg.solve(problem(), METHODS[0], OUTPUTS)
        )
        adaptive.stop()
        seen = []
        with workers.Workers(client) as team:
            for process in team.results(lambda _: time.sleep(0.05) or os.getpid(), range(3000)):
                seen.append(process)
                if len(seen) == 5:
                    cluster.scale(2)
                if len(seen) - seen.count(seen[0]) == 20:
                    break
        assert 8 <= seen[-30:].count(seen[0]) <= 22  # by then they share the work
        assert not any("sgfem" in name for name in cluster.scheduler.worker_plugins)
