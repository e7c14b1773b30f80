"""Running the tasks of a job in order: on our threads, or on an executor whose workers get the job once."""

import os
import pickle
import tempfile
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle

from sgfem.errors import InputError
from sgfem.linalg.threads import serial, serial_blas, threads

Job = Callable[[Any], Any]

_jobs: dict[str, Job] = {}  # in a worker, the latest jobs that it was sent
_MISSING = "this worker does not have the job"


def _run(job: Job, task: Any) -> Any:
    with serial():
        return job(task)


def _run_sent(key: str, parcel: bytes | str, task: Any) -> Any:
    """In a worker. The parcel is the pickled job, or the name of a file that has it."""
    if (job := _jobs.get(key)) is None:
        if isinstance(parcel, str) and not os.path.exists(parcel):
            return _MISSING
        job = _jobs[key] = pickle.loads(Path(parcel).read_bytes() if isinstance(parcel, str) else parcel)
        for old in list(_jobs)[:-8]:
            _jobs.pop(old, None)
    with serial_blas():
        return _run(job, task)


def _dask_client(executor: Any) -> Any:
    if not type(executor).__module__.startswith("distributed"):
        return None
    return getattr(executor, "_client", executor)


class Workers(ExitStack):
    """A context in which `results` may be called for any number of jobs."""

    def __init__(self, executor: Any) -> None:
        super().__init__()
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
            )
        self._client = _dask_client(executor)
        # Dask would merge calls with equal arguments, also those of different runs.
        self._executor = self._client.get_executor(pure=False) if self._client else executor
        self._sent: dict[Job, tuple[str, Any, bytes]] = {}

    def __enter__(self) -> "Workers":
        if self._executor is None:
            self._work_here()
        return self

    def _work_here(self) -> None:
        self._client, self._executor = None, ThreadPoolExecutor(threads())
        self.callback(self._executor.shutdown, cancel_futures=True)

    def _send(self, job: Job) -> tuple[str, Any, bytes]:
        key = uuid.uuid4().hex
        try:
            pickled = cloudpickle.dumps(job)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the problem or an output cannot be sent to workers: {error}") from error
        if self._client:
            return key, self._client.scatter([pickled], broadcast=True, hash=False)[0], pickled
        parcel = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="sgfem-")), key)
        parcel.write_bytes(pickled)
        return key, str(parcel), pickled

    def _submit(self, job: Job, task: Any, enclosed: bool = False) -> Future[Any]:
        if isinstance(self._executor, ThreadPoolExecutor):
            return self._executor.submit(_run, job, task)
        if job not in self._sent:
            self._sent[job] = self._send(job)
        key, parcel, pickled = self._sent[job]
        try:
            return self._executor.submit(_run_sent, key, pickled if enclosed else parcel, task)
        except BrokenExecutor as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def _result(self, job: Job, task: Any, future: Future[Any]) -> Any:
        for attempt in range(3):
            try:
                result = future.result()
                for enclosed in (False, True):  # an earlier task may have brought the job meanwhile
                    if isinstance(result, str):
                        result = self._submit(job, task, enclosed).result()
                return result
            except Exception as error:
                lost = type(error).__name__ in ("KilledWorker", "FutureCancelledError")
                if not (lost or isinstance(error, BrokenExecutor | CancelledError)):
                    raise
                # A cluster replaces its workers, and needs the job again. A pool stays broken.
                self._sent.pop(job, None)
                if not isinstance(self._executor, ThreadPoolExecutor) and (attempt or not self._client):
                    warnings.warn(
                        f"the workers were lost ({error!r:.100}), so the run goes on in this process",
                        stacklevel=2,
                    )
                    self._work_here()
                future = self._submit(job, task)
        return future.result()

    def results(self, job: Job, tasks: Iterable[Any]) -> Iterator[Any]:
        """`job(task)` for each task, in order, with few results waiting at any time."""
        workers = (
            sum(self._client.nthreads().values())
            if self._client
            else getattr(self._executor, "_max_workers", 16)
        )
        waiting = iter(tasks)
        running = deque((task, self._submit(job, task)) for task in islice(waiting, 2 * workers + 1))
        try:
            while running:
                result = self._result(job, *running.popleft())
                running.extend((task, self._submit(job, task)) for task in islice(waiting, 1))
                yield result
        finally:
            for _, future in running:
                future.cancel()
