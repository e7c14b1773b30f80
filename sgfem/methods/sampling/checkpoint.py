"""Keeping the tallies of a run on disk, so that it can be resumed or extended."""

import time
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from sgfem import progress
from sgfem.errors import InputError
from sgfem.io import hdf5
from sgfem.methods.sampling.job import Sampling, Tally, alike
from sgfem.methods.workers import Workers


def _agree(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    """Numbers are compared to rounding, since another machine rounds differently."""
    if ours["method"] != theirs["method"] or ours["options"] != theirs["options"]:
        return False
    pairs = zip(ours["numbers"], theirs["numbers"], strict=False)
    return len(ours["numbers"]) == len(theirs["numbers"]) and all(alike(*pair) for pair in pairs)


@dataclass(eq=False)
class Ledger:
    """For each level of a run, the samples that are done and those that are planned."""

    method: str
    path: str | PathLike[str] | None
    signature: dict[str, Any] | None = None
    tallies: dict[int, Tally] = field(default_factory=dict)
    targets: list[int] = field(default_factory=list)
    seconds: dict[int, float] = field(default_factory=dict)
    _due: float = 0.0

    def open(self, job: Sampling) -> None:
        """Take up the file's work, if there is a file. `job` is that of the first level."""
        if self.path is None:
            return
        self.signature = {"method": self.method, **job.signature()}
        if not Path(self.path).exists():
            return self.save()  # a path that cannot be written shows now, not after the work
        stored = hdf5.read(self.path, "checkpoint")
        if not (_agree(self.signature, stored["signature"]) and job.confirms(stored["tallies"].get(0))):
            raise InputError(
                f"the checkpoint {self.path} belongs to another problem: its mesh, inputs, outputs, seed or "
                "options differ. It is left as it is; give another path, or delete it to start afresh"
            )
        self.tallies, self.targets, self.seconds = stored["tallies"], stored["targets"], stored["seconds"]

    def save(self) -> None:
        if self.path is not None:
            started = time.monotonic()
            self.tallies = {level: tally.packed() for level, tally in self.tallies.items()}
            content = {name: getattr(self, name) for name in ("signature", "tallies", "targets", "seconds")}
            hdf5.save(content, self.path, "checkpoint")
            self._due = time.monotonic() + max(
                1.0, 20 * (time.monotonic() - started)
            )  # at most 5 % of the run

    def count(self, level: int) -> int:
        return self.tallies[level].count if level in self.tallies else 0

    def fill(self, level: int, job: Sampling, workers: Workers) -> None:
        """Sample up to the level's target. However that ends, the finished work is saved."""
        done, target, last = self.count(level), self.targets[level], time.monotonic()
        if done >= target:
            return
        try:
            with progress.bar(
                f"level {level}" if len(self.targets) > 1 else "sampling", target, "sample", done
            ) as bar:
                for tally in workers.results(job, job.tasks(done, target)):
                    self.tallies[level] = job.merged(self.tallies.get(level), tally)
                    self.seconds[level] = self.seconds.get(level, 0.0) - last + (last := time.monotonic())
                    bar.update(tally.count)
                    if last > self._due:
                        self.save()
        finally:
            self.save()
