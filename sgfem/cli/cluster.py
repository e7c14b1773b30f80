"""The executors behind --workers and --scheduler."""

import logging
import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from sgfem.cli.folder import uninterrupted
from sgfem.errors import InputError

PATIENCE = 20  # seconds, for a scheduler to answer and again for it to have a worker


def _process_pool(workers: int, stack: ExitStack) -> Any:
    # Spawned, because a forked child inherits the locks of our threads. Ctrl-C is for the parent alone.
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    stack.callback(pool.shutdown, cancel_futures=True)
    return pool


def _local_cluster(distributed: Any, workers: int, stack: ExitStack) -> Any:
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


def _remote_cluster(distributed: Any, address: str, stack: ExitStack) -> Any:
    try:
        client = stack.enter_context(distributed.Client(address, timeout=PATIENCE))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from error
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError as error:
        raise InputError(f"the scheduler has no workers: start some with `dask worker {address}`") from error
    return client


@contextmanager
def executor(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """What `solve` takes as its executor. All that is started here is stopped again."""
    if workers is None and scheduler is None:
        yield None
        return
    distributed: Any
    try:
        distributed = import_module("distributed")
    except ImportError:
        distributed = None
    with ExitStack() as stack:
        if workers:
            yield (
                _local_cluster(distributed, workers, stack) if distributed else _process_pool(workers, stack)
            )
        elif not distributed:
            raise InputError("--scheduler needs Dask: install sgfem with its extra, sgfem[cluster]")
        elif not scheduler:
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
        else:
            yield _remote_cluster(distributed, scheduler, stack)
