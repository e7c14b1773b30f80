"""The progress of a run of samples, kept on disk so that it can be resumed or extended."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol, TypedDict, TypeVar

from sgfem import progress
from sgfem.aliases import Array, FilePath
from sgfem.errors import ConvergenceError, InputError, warn
from sgfem.fem.evaluation import View
from sgfem.former import as_format_1
from sgfem.io import hdf5
from sgfem.linalg.lanes import LANES
from sgfem.methods.base import Request
from sgfem.methods.sampling.fingerprint import fingerprint
from sgfem.methods.sampling.job import SamplingJob, alike, tasks
from sgfem.methods.sampling.statistics import SampleStatistics
from sgfem.methods.workers import Workers
from sgfem.solutions.base import Solution

_PAUSE = 20  # the next save waits this many times as long as the last took, so saving takes 5 % at most

Result = TypeVar("Result")


class ForeignCheckpoint(InputError):
    """A checkpoint's samples are not those of this call."""

    format_1 = False  # whether it was begun in that format


class Job(Protocol):
    """What gives the statistics of a range of samples, in fields with `rows` unknowns in all."""

    views: dict[str, View]
    rows: int

    def __call__(self, samples: range) -> SampleStatistics: ...


class Signature(TypedDict):
    """What a problem is recognised by."""

    method: str
    options: str
    numbers: list[Array]


def _agree(ours: Signature, theirs: Signature) -> bool:
    if (ours["method"], ours["options"]) != (theirs["method"], theirs["options"]):
        return False
    return len(ours["numbers"]) == len(theirs["numbers"]) and all(
        map(alike, ours["numbers"], theirs["numbers"])
    )


@dataclass(eq=False)
class Checkpoint:
    """For each level of a run, the samples that are done and the numbers planned. It need not have a path."""

    method: str
    path: FilePath | None
    targets: list[int] = field(default_factory=list)
    done: dict[int, SampleStatistics] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)
    plan: object = None  # what else the method needs to go on
    _signature: Signature | None = None
    _fingerprint: str | None = None
    _in_doubt: bool = False  # whether only all stored samples can show that the problem is the same
    _format_1: bool = False
    _due: float = 0.0

    def open(self, job: SamplingJob) -> None:
        """Take up the file's work, if there is a file. `job` is that of the first level."""
        if self.path is None:
            return
        options, numbers = job.signature()
        self._signature = Signature(method=self.method, options=options, numbers=numbers)
        self._fingerprint = fingerprint(job.inputs, job.outputs)
        if not Path(self.path).exists():
            return self.save()  # a path that cannot be written shows now, not after the work
        stored = hdf5.read(self.path, "checkpoint")
        self._format_1 = stored.get("format_1", True)
        if not _agree(self._signature, stored["signature"]):
            raise self._refusal()
        self._in_doubt = self._fingerprint is None or self._fingerprint != stored.get("fingerprint", "")
        self.done, self.targets, self.seconds = stored["tallies"], stored["targets"], stored["seconds"]
        self.plan = stored.get("plan")

    def confirm(self, jobs: Sequence[Job], workers: Workers) -> None:
        """Solve stored samples again, and refuse the file if they differ. Each level has its job.

        The signature has tried the first batch of the first level. That of each finer level shows what
        only its mesh sees. If the fingerprint has changed, a rare sample may be all that differs.
        """
        for level, stored in self.done.items():
            job, count = jobs[level], stored.count
            if not self._in_doubt:
                count = min(count, LANES if level else 0)
            if not count:
                continue
            with progress.bar("checking the checkpoint", count, "sample") as bar:
                again = None
                for more in workers.results(job, tasks(0, count, job.rows)):
                    again = again.merged(more, job.views) if again else more
                    bar.update(more.count)
            assert again
            pairs = list(zip(again.output_values[0], stored.output_values[0, :, :count], strict=True))
            if count == stored.count:
                pairs.append((again.fields["fine"].moments.mean, stored.fields["fine"].moments.mean))
            if not all(alike(*pair) for pair in pairs):
                raise self._refusal()

    def _refusal(self) -> ForeignCheckpoint:
        refusal = ForeignCheckpoint(
            f"the checkpoint {self.path} belongs to another problem: its mesh, inputs, outputs, seed or "
            "options differ. It is left as it is; give another path, or delete it to start afresh"
        )
        refusal.format_1 = self._format_1
        return refusal

    def save(self) -> None:
        if self.path is not None:
            started = time.monotonic()
            self.done = {level: statistics.packed() for level, statistics in self.done.items()}
            content = {
                "signature": self._signature,
                "tallies": self.done,
                "targets": self.targets,
                "seconds": self.seconds,
                "plan": self.plan,
                "fingerprint": self._fingerprint,
                "format_1": self._format_1,
            }
            hdf5.save(content, self.path, "checkpoint")
            self._due = time.monotonic() + max(1.0, _PAUSE * (time.monotonic() - started))

    def count(self, level: int) -> int:
        return self.done[level].count if level in self.done else 0

    @contextmanager
    def salvaging(self, solution: Callable[[], Solution]) -> Iterator[None]:
        """Give the error of a sample that fails the solution from the samples before it."""
        try:
            yield
        except ConvergenceError as error:
            if not self.count(0):
                raise
            saved = f", and in {self.path}" if self.path else ""
            kept = f"The first {self.count(0):,} samples are kept in this error's `partial`{saved}"
            failure = ConvergenceError(f"{error}. {kept}")
            failure.partial = solution()
            raise failure from error

    def fill(self, level: int, job: Job, workers: Workers) -> None:
        """Sample up to the level's target. However that ends, the finished work is saved."""
        start, target, last = self.count(level), self.targets[level], time.monotonic()
        if start >= target:
            return
        try:
            with progress.bar(
                f"level {level}" if len(self.targets) > 1 else "sampling", target, "sample", start
            ) as bar:
                for more in workers.results(job, tasks(start, target, job.rows)):
                    self.done[level] = (
                        self.done[level].merged(more, job.views) if level in self.done else more
                    )
                    now = time.monotonic()
                    self.seconds[level], last = self.seconds.get(level, 0.0) + now - last, now
                    bar.update(more.count)
                    if now > self._due:
                        self.save()
        finally:
            self.save()


def continued(run: Callable[[Request], Result], request: Request) -> Result:
    """Call `run`. If it refuses a checkpoint of format 1, call it again to compute as that format did."""
    try:
        return run(request)
    except ForeignCheckpoint as refusal:
        if not refusal.format_1:
            raise
    with as_format_1():
        result = run(replace(request, model=request.problem.discretise()))
    warn(
        "the checkpoint has format 1 and was continued as it began. That can miss the short waves of a field "
        'and data that are narrower than a cell, and takes closure="mean". A fresh run is more accurate'
    )
    return result
