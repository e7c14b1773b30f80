"""The executors behind --workers and --scheduler."""

import logging
import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from sgfem.cli.folder import uninterrupted
from sgfem.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 20  # seconds, for a scheduler to answer and again for it to have a worker


def _has_dask() -> bool:
    try:
        import distributed  # noqa: F401
    except ImportError:
        return False
    return True


def _local_cluster(workers: int, stack: ExitStack) -> "Client":
    import distributed

    with uninterrupted():
        cluster = distributed.LocalCluster(
            n_workers=workers,
            host="127.0.0.1",
            processes=True,
            threads_per_worker=1,
            # Without both of these, Dask serves HTTP on a fixed port, and by default on every interface.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            env={"NUMBA_NUM_THREADS": "1"},
            silence_logs=logging.CRITICAL,  # a task's error reaches us, and is then told once
        )
        stack.enter_context(cluster)
    return stack.enter_context(distributed.Client(cluster))


def _remote_cluster(address: str, stack: ExitStack) -> "Client":
    import distributed

    try:
        client = stack.enter_context(distributed.Client(address, timeout=PATIENCE))
    except (OSError, ValueError) as error:
        cure = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        raise InputError(f"cannot reach a Dask scheduler at {address!r} ({error}). {cure}") from error
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError as error:
        raise InputError(f"the scheduler has no workers: start some with `dask worker {address}`") from error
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
            # Spawned, because a forked child inherits the locks of our threads. Ctrl-C is for the parent.
            context = multiprocessing.get_context("spawn")
            pool = ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
            stack.callback(pool.shutdown, cancel_futures=True)
            yield pool
        elif not _has_dask():
            raise InputError("--scheduler needs Dask: install sgfem with its extra, sgfem[cluster]")
        elif not scheduler:
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
        else:
            yield _remote_cluster(scheduler, stack)
