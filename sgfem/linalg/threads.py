"""One pool of threads for the compiled kernels, which are serial and release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sgfem import checks

Item = TypeVar("Item")
Result = TypeVar("Result")

_cap: int | None = None
_local = threading.local()


def set_threads(count: int | None) -> None:
    """Cap the threads of a solve, during which BLAS has one. None returns to SGFEM_THREADS, or all cores."""
    global _cap
    _cap = None if count is None else checks.count("the number of threads", count)


def threads() -> int:
    if getattr(_local, "serial", False):
        return 1
    if _cap is not None:
        return _cap
    if setting := os.environ.get("SGFEM_THREADS"):
        return checks.count("SGFEM_THREADS", int(setting) if setting.isdecimal() else setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def serial() -> Iterator[None]:
    """For work that is already one of several running side by side."""
    before, _local.serial = getattr(_local, "serial", False), True
    try:
        yield
    finally:
        _local.serial = before


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has its own BLAS, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[Any]:
    """One BLAS thread. Idle ones spin against our own threads, and their number would change the rounding."""
    return _controller().limit(limits=1)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(size, thread_name_prefix="sgfem")


def parallel(function: Callable[[Item], Result], items: Iterable[Item], work: float = 1e9) -> list[Result]:
    """`function` of each item, in order. `work` counts multiply-adds: little is not worth a hand-over."""
    items = list(items)
    if threads() == 1 or len(items) < 2 or work < 3e5:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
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
    return results
