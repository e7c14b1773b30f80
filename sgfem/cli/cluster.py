"""The executors behind --workers and --scheduler."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from sgfem.cli.folder import uninterrupted
from sgfem.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 20  # seconds, for a scheduler to answer

# A fork of this process would inherit the locks of our threads. That of a clean server is safe on Linux, and
# spares each worker its imports.
_START = "forkserver" if sys.platform == "linux" else "spawn"
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
_LEAN = {
    "distributed.worker.multiprocessing-method": _START,
    # By default a worker returns each freed array to the system, and then pays for its pages again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


def prepare_workers() -> None:
    """Start the server that workers are forked from, so that it loads while the case is read."""
    if _START == "forkserver":
        from multiprocessing import forkserver

        before = dict(os.environ)
        # It must find the packages that we found, and none in the current folder.
        os.environ.update(_ONE_THREAD, PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(sys.path))
        try:
            forkserver.set_forkserver_preload(["sgfem.cli.preload"])
            with uninterrupted():  # Ctrl-C is for the parent
                forkserver.ensure_running()
        finally:
            os.environ.clear()
            os.environ.update(before)


def _stop_at_once(kind: type[BaseException] | None, *_: object) -> None:
    """After Ctrl-C, end the workers and do not wait for their tasks."""
    for child in multiprocessing.active_children() if kind is KeyboardInterrupt else ():
        child.kill()


def _has_dask() -> bool:
    try:
        import distributed  # noqa: F401
    except ImportError:
        return False
    return True


def _local_cluster(workers: int, stack: ExitStack) -> "Client":
    import dask
    import distributed

    stack.enter_context(dask.config.set(_LEAN))
    with uninterrupted():
        cluster = distributed.LocalCluster(
            n_workers=workers,
            host="127.0.0.1",
            processes=True,
            threads_per_worker=1,
            # Without both of these, Dask serves HTTP on a fixed port, and by default on every interface.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            env=_ONE_THREAD,
            silence_logs=logging.CRITICAL,  # a task's error reaches us, and is then told once
        )
        stack.enter_context(cluster)
    return stack.enter_context(distributed.Client(cluster, direct_to_workers=True))


def _remote_cluster(address: str, stack: ExitStack) -> "Client":
    import distributed

    try:
        client = stack.enter_context(distributed.Client(address, timeout=PATIENCE))
    except (OSError, ValueError) as error:
        cure = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        raise InputError(f"cannot reach a Dask scheduler at {address!r} ({error}). {cure}") from error
    return client


@contextmanager
def executor(workers: int | None, scheduler: str | None) -> Iterator["Executor | Client | None"]:
    """Yield what `solve` takes as its executor. All that is started here is stopped again."""
    with ExitStack() as stack:
        if workers is None and scheduler is None:
            yield None
        elif workers and _has_dask():
            yield _local_cluster(workers, stack)
        elif workers:
            context = multiprocessing.get_context(_START)
            pool = ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.push(_stop_at_once)
            yield pool
        elif not _has_dask():
            raise InputError("--scheduler needs Dask: install sgfem with its extra, sgfem[cluster]")
        elif not scheduler:
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
        else:
            yield _remote_cluster(scheduler, stack)
