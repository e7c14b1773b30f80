"""Whatever goes wrong, earlier results stay whole and finished samples are kept."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sgfem as sg

pytestmark = pytest.mark.usefixtures("no_figures")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def sampled(rod, samples, seed=0):
    return f'{rod}[method]\nkind = "monte_carlo"\nsamples = {samples}\nseed = {seed}\nkeep = 1e4\n'


def contents():
    """The files in out/, without the samples that Galerkin saves while it runs."""
    paths = set(Path("out").iterdir()) - {Path("out/galerkin-checkpoint.h5")}
    return {path.name: path.is_file() and path.read_bytes() for path in paths}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def assert_same(summary, reference):
    for key in ("mean", "std"):
        assert summary["probes"][0][key] == pytest.approx(reference["probes"][0][key], rel=1e-10)


@pytest.mark.parametrize(
    ("where", "error", "status", "words"),
    [
        ("sgfem.cli.run.draw_all", OSError(errno.ENOSPC, "full"), 1, os.strerror(errno.ENOSPC)),
        ("sgfem.cli.run.draw_all", KeyboardInterrupt(), 130, "Run the same command"),
        ("sgfem.solve", sg.ConvergenceError("it stalled"), 1, "it stalled"),
        ("sgfem.solve", MemoryError(), 1, "out of memory"),
    ],
)
def test_a_failed_run_leaves_earlier_results(run, rod, monkeypatch, where, error, status, words):
    assert run(rod).status == 0
    before = contents()
    monkeypatch.setattr(where, raising(error))
    outcome = run(rod.replace("2.0", "3.0"))
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1) and words in outcome.err
    assert contents() == before


def test_galerkin_resumes_its_samples_and_drops_them_only_once_their_results_are_written(
    run, rod, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("sgfem.cli.run.draw_all", raising(KeyboardInterrupt()))
        assert "galerkin-checkpoint.h5" in run(rod).err
    run(rod.replace("2.0", "3.0")).refused("belongs to another problem", "--fresh")
    info = run(rod).json["info"]
    assert info["method"] == "galerkin" and info["resumed"] == info["samples"]
    assert run(rod.replace("2.0", "3.0")).json["info"]["resumed"] == 0


def test_a_case_without_a_method_goes_on_with_the_samples_that_it_has(run, rod):
    run(rod + '[method]\nkind = "monte_carlo"\nsamples = 64\nqmc = true')
    assert run(rod).json["info"]["resumed"] == 64
    assert run(rod, "--fresh").json["info"]["method"] == "galerkin"


def test_a_file_that_cannot_be_replaced_undoes_the_others(run, rod):
    run(rod)
    Path("out/solution.h5").unlink()
    Path("out/solution.h5").mkdir()
    before = contents()
    run(rod.replace("2.0", "3.0")).refused("cannot write in out", status=1)
    assert contents() == before


def assert_cut_short_cleanly(start, size):
    """A limit on the size of files fails a write part-way, as a full disk does."""
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    before = contents()
    process = start("run", "case.toml", "--out", "out", preexec_fn=limit)
    _, err = process.communicate(timeout=120)
    assert contents() == before
    assert process.returncode == 1 and err.count("\n") == 1 and os.strerror(errno.EFBIG) in err, err


@pytest.mark.slow
@posix
def test_a_write_that_the_system_cuts_short(run, rod, start):
    run(rod)
    assert_cut_short_cleanly(start, 10_000)


@pytest.mark.slow
@posix
def test_a_checkpoint_that_the_system_cuts_short(run, rod, start):
    run(sampled(rod, 40))
    Path("case.toml").write_text(sampled(rod, 4000), encoding="utf-8")
    assert_cut_short_cleanly(start, Path("out/checkpoint.h5").stat().st_size)


def test_only_our_own_stale_files_are_removed(run, rod, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sgfem.cli.run.draw_all", lambda *x: (x[-1] / "density_a.png").touch() or ({}, {}))
        assert "density_a.png" in run(rod).json["files"]
    Path("out/mine.png").touch()
    run(rod)
    assert [path.name for path in Path("out").glob("*.png")] == ["mine.png"]


def test_the_folder_is_checked_before_the_solve(cli, run, rod, monkeypatch):
    monkeypatch.setattr("sgfem.solve", raising(AssertionError("too late")))
    Path("out").touch()
    run(rod).refused("cannot write in the folder out: it is a file", "--out")
    Path("probes.csv").write_text("x\n0.5\n")
    Path("case.toml").write_text(rod.replace("points = { middle = 0.5 }", 'file = "probes.csv"'), "utf-8")
    cli("run", "case.toml", "--out", ".").refused("would overwrite the probes")


def test_a_finished_run_is_extended_and_another_problem_refused(run, rod):
    run(sampled(rod, 40))
    extended = run(sampled(rod, 100)).json
    before = contents()
    run(sampled(rod, 100, seed=1)).refused("another problem", "--fresh")
    assert contents() == before
    fresh = run(sampled(rod, 100), "--fresh").json
    assert (extended["info"]["resumed"], fresh["info"]["resumed"]) == (40, 0)
    assert_same(extended, fresh)
    # `keep` holds fewer than these, so only a probe that was passed on has them all.
    assert len(sg.load("out/solution.h5").sample([0.5], 100)) == 100 > fresh["info"]["kept"]


def test_multilevel_keeps_its_samples_when_it_fails(run, rod):
    case = (
        rod.replace("2.0", "2.0\norder = 1").replace("[0.5]", "[1e-9]") + '[outputs]\na.kind = "integral"\n'
    )
    outcome = run(case + '[method]\nkind = "multilevel"\ntolerance = 1e-9\nmax_unknowns = 70')
    outcome.refused("max_unknowns", "checkpoint.h5", status=1)
    assert "partial" not in outcome.err and list(contents()) == ["checkpoint.h5"]


@posix
@pytest.mark.parametrize(
    ("stop", "options"),
    [
        ("SIGKILL", []),
        pytest.param("SIGINT", [], marks=pytest.mark.slow),
        pytest.param("SIGINT", ["--workers", "2"], marks=pytest.mark.slow),
    ],
)
def test_a_stopped_run_resumes(run, rod, start, stop, options):
    from sgfem.io.hdf5 import read

    def saved():
        tallies = read(checkpoint, "checkpoint")["tallies"] if checkpoint.exists() else {}
        return tallies[0].count if tallies else 0

    rod, checkpoint = rod.replace("cells = 8", "cells = 400"), Path("out/checkpoint.h5")
    Path("case.toml").write_text(sampled(rod, 10**6), encoding="utf-8")
    process, deadline = start("run", "case.toml", "--out", "out", *options), time.monotonic() + 120
    while not saved():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    os.killpg(process.pid, getattr(signal, stop))
    _, err = process.communicate(timeout=60)
    if stop == "SIGINT":
        assert process.returncode == 130 and err.count("\n") == 1 and "to resume" in err, err
    done = saved()
    resumed = run(sampled(rod, done + 50)).json
    assert resumed["info"]["resumed"] == done
    assert_same(resumed, run(sampled(rod, done + 50), "--fresh").json)


@pytest.fixture
def executors(monkeypatch):
    """What each solve was given: its type, and for Dask the addresses and threads."""
    seen, solve = [], sg.solve

    def spy(problem, method, outputs, executor, **options):
        seen.append(executor.nthreads() if hasattr(executor, "nthreads") else type(executor).__name__)
        return solve(problem, method, outputs, executor, **options)

    monkeypatch.setattr("sgfem.solve", spy)
    return seen


@pytest.mark.slow
def test_workers_on_a_local_cluster(run, rod, executors):
    pytest.importorskip("distributed")
    case = sampled(rod.replace("[0.5]", '["x / 2"]'), 200)
    outcome = run(case, "--workers", 2)
    assert outcome.err == "" and list(executors[0].values()) == [1, 1]
    assert all(address.startswith("tcp://127.0.0.1:") for address in executors[0])
    assert_same(outcome.json, run(case, "--fresh").json)


@pytest.mark.slow
def test_workers_without_dask(run, rod, executors, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run(sampled(rod, 200), "--workers", 2)
    assert outcome.err == "" and executors == ["ProcessPoolExecutor"]
    assert_same(outcome.json, run(sampled(rod, 200), "--fresh").json)
    run(sampled(rod, 200), "--scheduler", "tcp://127.0.0.1:0").refused("sgfem[cluster]")


@pytest.mark.slow
def test_a_scheduler(run, rod, executors, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("sgfem.cli.cluster.PATIENCE", 2)
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=0, processes=True, threads_per_worker=1, dashboard_address=None, **loopback
    ) as cluster:
        option = "--scheduler", cluster.scheduler_address
        with monkeypatch.context() as patch:
            patch.setattr("sgfem.methods.workers._PATIENCE", 0)
            patch.setattr("sgfem.cli.console.Console.tell", lambda *_: cluster.scale(1))  # as its user would
            summary = run(sampled(rod, 200), *option).json
    assert executors[0] == {} and "no workers yet" in summary["warnings"][0]
    assert_same(summary, run(sampled(rod, 200), "--fresh").json)
    run(sampled(rod, 200), *option).refused("cannot reach")


def test_workers_that_would_idle_are_not_started(run, rod, executors):
    outcome = run(rod + '[method]\nkind = "galerkin"\nmodes = 1\ndegree = 1', "--workers", 2)
    assert "no workers" in outcome.json["warnings"][0] and executors == ["NoneType"]


STUCK = """
import hashlib, sys, sgfem
from sgfem.cli import main

def stuck(*_, **__):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # compiled code that takes many minutes

sys.argv[1:] = "run", "case.toml", "--out", "out", "--threads", "1"
if WHERE == "main":
    sgfem.solve = stuck
else:
    from sgfem.methods import workers
    workers._run = stuck
sys.exit(main())
"""


@posix
@pytest.mark.slow
@pytest.mark.parametrize("where", ["main", "task"])
def test_ctrl_c_does_not_wait_for_compiled_code(rod, where):
    Path("case.toml").write_text(sampled(rod, 64), encoding="utf-8")
    command = [sys.executable, "-c", f"WHERE = {where!r}{STUCK}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and err.startswith("interrupted: ") and err.count("\n") == 1
