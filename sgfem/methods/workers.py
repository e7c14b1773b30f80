"""Running the tasks of a job in order: on our threads, or on an executor whose workers get the job once."""

import os
import pickle
import tempfile
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import cloudpickle

from sgfem.errors import InputError
from sgfem.linalg.threads import serial, serial_blas, threads

if TYPE_CHECKING:
    import distributed

Task = TypeVar("Task")
Result = TypeVar("Result")
Job = Callable[[Any], Any]
# A job that is ready for workers: its key, the file or the data on a cluster that has it, and its pickle.
_Shipment = tuple[str, "str | distributed.Future", bytes]

_KEPT_JOBS = 8  # in a worker, which may serve several levels or runs in turn
_ASSUMED_WORKERS = 16  # at least, of an executor that may reach other machines and does not tell its size
_ATTEMPTS = 3  # at a task whose worker is lost: twice on a cluster, and then in this process

_jobs: dict[str, Job] = {}  # in a worker, the latest jobs that it was sent
_MISSING = "this worker does not have the job"


def _run(job: Callable[[Task], Result], task: Task) -> Result:
    with serial():
        return job(task)


def _run_sent(key: str, parcel: bytes | str, task: object) -> Any:
    """Run a task in a worker. The parcel is the pickled job, or the name of a file that has it."""
    if (job := _jobs.get(key)) is None:
        if isinstance(parcel, str) and not os.path.exists(parcel):
            return _MISSING
        job = _jobs[key] = pickle.loads(Path(parcel).read_bytes() if isinstance(parcel, str) else parcel)
        for old in list(_jobs)[:-_KEPT_JOBS]:
            _jobs.pop(old, None)
    with serial_blas():
        return _run(job, task)


class Workers(ExitStack):
    """A context in which `results` may be called for any number of jobs."""

    def __init__(self, executor: "futures.Executor | distributed.Client | None") -> None:
        super().__init__()
        if executor is not None and not hasattr(executor, "submit"):
            wanted = "a concurrent.futures executor or a Dask client"
            raise InputError(f"executor must be {wanted}, not {executor!r}")
        self._client = cast("distributed.Client", executor) if hasattr(executor, "scatter") else None
        # Dask would merge calls with equal arguments, also those of different runs.
        self._executor: Any = self._client.get_executor(pure=False) if self._client else executor
        self._size = os.cpu_count() or 1  # a pool on this machine gains nothing from more workers
        if not isinstance(executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor):
            self._size = max(self._size, _ASSUMED_WORKERS)
        self._sent: dict[Job, _Shipment] = {}
        if executor is None:
            self._work_here()

    def _work_here(self) -> None:
        """Use our own threads from now on."""
        self._client, self._size = None, threads()
        self._executor = futures.ThreadPoolExecutor(self._size)
        self.callback(self._executor.shutdown, cancel_futures=True)

    def _send(self, job: Job) -> _Shipment:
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

    def _submit(self, job: Job, task: object, enclosed: bool = False) -> futures.Future[Any]:
        """Start a task. With `enclosed` the job travels with it, for a worker that cannot see our files."""
        if isinstance(self._executor, futures.ThreadPoolExecutor):
            return self._executor.submit(_run, job, task)
        if job not in self._sent:
            self._sent[job] = self._send(job)
        key, parcel, pickled = self._sent[job]
        try:
            return self._executor.submit(_run_sent, key, pickled if enclosed else parcel, task)
        except futures.BrokenExecutor as error:
            failed: futures.Future[Any] = futures.Future()
            failed.set_exception(error)
            return failed

    def _result(self, job: Job, task: object, future: futures.Future[Any]) -> Any:
        """Wait for a task, and run it again if its worker lacked the job or was lost."""
        for attempt in range(_ATTEMPTS):
            try:
                result = future.result()
                for enclosed in (False, True):  # an earlier task may have brought the job meanwhile
                    if isinstance(result, str):
                        result = self._submit(job, task, enclosed).result()
                return result
            except Exception as error:
                lost = type(error).__name__ in ("KilledWorker", "FutureCancelledError")
                if not (lost or isinstance(error, futures.BrokenExecutor | futures.CancelledError)):
                    raise
                # A cluster replaces its workers, and needs the job again. A pool stays broken.
                self._sent.pop(job, None)
                on_threads = isinstance(self._executor, futures.ThreadPoolExecutor)
                if not on_threads and (attempt or not self._client):
                    message = f"the workers were lost ({error!r:.100}), so the run goes on in this process"
                    warnings.warn(message, stacklevel=2)
                    self._work_here()
                future = self._submit(job, task)
        return future.result()

    def results(self, job: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield `job(task)` for each task, in order, with few results waiting at any time."""
        workers = sum(self._client.nthreads().values()) if self._client else self._size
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
