"""The memory and the cores that this process may use, which a container or a batch queue makes fewer."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class Memory(NamedTuple):
    """A limit in bytes, and the words that follow "the limit" in a message."""

    size: float
    source: str


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups, in both versions, and of all those above them.

    A limit anywhere above holds too, and a container may see its own group at the top.
    """
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                top = _GROUPS / controller if controllers else _GROUPS
                yield from (top / group for group in (own, *own.parents))


def _numbers(folder: Path, *files: str) -> list[int]:
    """Return the positive numbers in some files, or none if a file is absent or says "no limit"."""
    try:
        found = [int(word) for name in files for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if all(number > 0 for number in found) else []


@cache
def _installed() -> Memory:
    """Return the memory of the machine, or of the container if that is less."""
    files = "memory.max", "memory.high", "memory.limit_in_bytes"
    sizes = [size for group in _groups("memory") for name in files for size in _numbers(group, name)]
    machine = Memory(psutil.virtual_memory().total, "on this machine")
    return min([machine, *(Memory(size, "in this container or job") for size in sizes)])


def _left_to_process() -> Iterator[Memory]:
    """Yield what `ulimit` leaves. It counts reserved addresses, of which the libraries alone take many."""
    if sys.platform != "win32":
        import resource

        for limit, used, flag in ((resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")):
            if (size := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                taken = getattr(psutil.Process().memory_info(), used, 0) if sys.platform == "linux" else 0
                yield Memory(max(size - taken, 1), f"that `ulimit {flag}` leaves to this process")


def memory() -> Memory:
    """Return the tightest limit on the memory of this process."""
    return min([_installed(), *_left_to_process()])


@cache
def _quota() -> float:
    """Return the cores' worth of time that a container may use."""
    versions = ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    pairs = (_numbers(group, *files) for group in _groups("cpu") for files in versions)
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def cores() -> int:
    """Return the number of cores that this process can keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))
