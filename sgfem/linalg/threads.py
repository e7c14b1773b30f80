"""One pool of threads for the compiled kernels, which are serial and release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from sgfem import checks, machine

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_WORK = 3e5  # multiply-adds; fewer take less time than handing them to another thread

_cap: int | None = None
_local = threading.local()


def set_threads(count: int | None) -> None:
    """Cap the number of threads of every later solve in this process.

    These are sgfem's own threads; BLAS is held to one during a solve. The number of workers of an
    `executor` is not affected.

    Parameters
    ----------
    count : int or None
        At least 1. None returns to the default, which is the environment variable ``SGFEM_THREADS`` or,
        if that is not set, all the cores that the process may use, within the quota of its container.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.set_threads(2)
    >>> sg.set_threads(None)
    """
    global _cap
    _cap = None if count is None else checks.count("the number of threads", count)


def threads() -> int:
    """Return the number of threads that the caller may use, which is 1 inside `serial`."""
    if getattr(_local, "serial", False):
        return 1
    if _cap is not None:
        return _cap
    if setting := os.environ.get("SGFEM_THREADS"):
        return checks.count("SGFEM_THREADS", int(setting) if setting.isdecimal() else setting)
    return machine.cores()


@contextmanager
def serial() -> Iterator[None]:
    """Keep the calling thread from using others, because it is already one of several side by side."""
    before, _local.serial = getattr(_local, "serial", False), True
    try:
        yield
    finally:
        _local.serial = before


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has its own BLAS, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[object]:
    """Hold BLAS to one thread. Idle ones spin against ours, and their number would change the rounding."""
    return _controller().limit(limits=1)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Return the shared pool. It is keyed by process, because a fork inherits a pool but not its threads."""
    return ThreadPoolExecutor(size, thread_name_prefix="sgfem")


def parallel(function: Callable[[Item], Result], items: Iterable[Item], work: float = 1e9) -> list[Result]:
    """Return `function` of each item, in order, using threads if the `work` in multiply-adds is worth it."""
    items = list(items)
    if threads() == 1 or len(items) < 2 or work < _LEAST_WORK:
        return [function(item) for item in items]
    results: dict[int, Result] = {}
    pending = iter(list(enumerate(items)))

    def drain() -> None:
        with serial():
            try:
                for index, item in pending:
                    results[index] = function(item)
            finally:
                list(pending)  # after an error or an interrupt, the others stop too

    pool = _pool(threads() - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(min(threads(), len(items)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(items))]
