"""The limits of containers and processes, a full cache folder, and long seeds."""

import errno
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

import sgfem as sg
from sgfem import checks, machine
from sgfem.linalg.threads import threads


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lay out the files of control groups, on a machine of 64 cores."""

    def forget():
        machine._installed.cache_clear()
        machine._quota.cache_clear()

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        forget()

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SGFEM_THREADS", raising=False)
    yield lay_out
    forget()


VERSION_1 = {"cpu/cpu.cfs_quota_us": 250000, "cpu/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 10**8, "cpu.max": "250000 100000"}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 10**8, "job/step/cpu.max": "3 1"}),
        ("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a", {"memory/memory.limit_in_bytes": 10**8, **VERSION_1}),
    ],
)
def test_the_limits_of_a_container_hold(container, membership, files):
    container(membership, files)
    assert (checks.memory_limit(), threads()) == (8e7, 3)
    with pytest.raises(sg.InputError, match="limit in this container or job is 80 MB"):
        checks.require_memory(1e8, "this", "")


@pytest.mark.parametrize("membership", ["0::/\n1:cpu:/", "nonsense"])
def test_no_limit_is_no_limit(container, membership):
    container(
        membership, {"memory.max": "max", "cpu.max": "max 100000", **VERSION_1, "cpu/cpu.cfs_quota_us": -1}
    )
    assert (machine._installed().source, threads()) == ("on this machine", 64)


LIMITED = """
import resource, numpy as np, psutil, sgfem as sg
u = sg.solve(sg.Diffusion(sg.box(0, 1, 4), source=sg.WhiteNoise(), dirichlet={"left": 0.0}))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9,) * 2)
try:
    u.covariance(np.linspace(0, 1, 12_000))  # 1.15 GB: within the limit, but not within what is left of it
except sg.InputError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_the_limit_of_a_process_gives_a_refusal():
    assert "ulimit -v" in subprocess.check_output([sys.executable, "-c", LIMITED], text=True)


def test_a_full_or_damaged_cache_costs_only_time(tmp_path, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    from sgfem.linalg.lanes import compiled

    def kernel(term):
        path, scope = tmp_path / "kernel.py", {"__name__": "sgfem"}
        if not path.exists() or term not in path.read_text():
            path.write_text(f"def f(x):\n    return x + {term}\n")
        exec(compile(path.read_text(), str(path), "exec"), scope)
        return compiled(scope["f"])

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert kernel("1")(1) == 2
    with monkeypatch.context() as disk:
        disk.setattr(IndexDataCacheFile, "_save_data", full)
        assert kernel("20")(1) == 21
    assert kernel("20")(1) == 21  # and not the code that the first version left behind
    again = kernel("20")
    assert again(1) == 21 and again.stats.cache_hits
    (index,) = type(tmp_path)(again.stats.cache_path).glob("kernel.f*.nbi")
    index.write_bytes(b"")
    assert kernel("20")(1) == 21
    for moved in (b"csgfem.linalg.gone\nRows\n.", b"csgfem.linalg.sweeps\nGone\n."):  # pickles of classes
        index.write_bytes(pickle.dumps(numba.__version__) + moved)
        assert kernel("20")(1) == 21


@pytest.mark.parametrize(
    "method",
    [
        lambda **keywords: sg.MonteCarlo(32, qmc=True, **keywords),
        lambda **keywords: sg.Multilevel(0.5, **keywords),
        lambda **keywords: sg.Galerkin(tolerance=0.2, **keywords),
    ],
)
def test_a_seed_of_128_bits_is_saved_and_resumed(method, tmp_path):
    seed = 2**127 + 12345
    rod = sg.Diffusion(sg.box(0, 1, 2), sg.LognormalField(sg.Modes([0.3])), 1.0, {"left": 0.0})
    method = method(seed=seed, checkpoint=tmp_path / "run.h5")
    first, second = (sg.solve(rod, method, {"total": sg.Integral()}) for _ in range(2))
    second.save(tmp_path / "u.h5")
    loaded = sg.load(tmp_path / "u.h5")
    assert loaded.info["seed"] == seed
    np.testing.assert_allclose(loaded.std([0.5]), first.std([0.5]))
