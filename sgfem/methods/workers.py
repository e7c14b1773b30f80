"""Running the tasks of a job in order: on our threads, or on an executor whose workers get the job once."""

import math
import os
import pickle
import tempfile
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import cloudpickle

from sgfem import machine
from sgfem.errors import InputError
from sgfem.linalg.threads import serial, serial_blas, threads

if TYPE_CHECKING:
    import distributed

Task = TypeVar("Task")
Result = TypeVar("Result")
Job = Callable[[Any], Any]
# A job that is ready for workers: its key, the file that has it or None on a Dask cluster, and its pickle.
_Shipment = tuple[str, str | None, bytes]

_KEPT_JOBS = 8  # in a worker, which may serve several levels or runs in turn
_ASSUMED_WORKERS = 16  # at least, of an executor that may reach other machines and does not tell its size
_ATTEMPTS = 3  # at a task whose worker is lost: twice on a cluster, and then in this process
_GLANCE = 0.5  # seconds between looks at the size of a cluster, whose workers may come and go
_PATIENCE = 20  # seconds, after which the user is told that a cluster has no worker

_jobs: dict[str, Job] = {}  # in a worker, the latest jobs that it was sent
_MISSING = "this worker does not have the job"


def _run(job: Callable[[Task], Result], task: Task) -> Result:
    with serial():
        return job(task)


def _plugin(pickled: bytes) -> object:
    """Return a job as a plugin of Dask. Unlike scattered data, that reaches the workers that join later."""
    from distributed import WorkerPlugin

    plugin = WorkerPlugin()
    plugin.pickled = pickled
    return plugin


def _withdraw(client: "distributed.Client", key: str) -> None:
    with suppress(OSError, ValueError, RuntimeError, LookupError):  # the cluster or a worker has gone
        client.unregister_worker_plugin(key)


def _opened(key: str, parcel: bytes | str | None) -> bytes | None:
    """In a worker, return the pickle of a job, or None if it is out of reach."""
    if isinstance(parcel, str):
        return Path(parcel).read_bytes() if os.path.exists(parcel) else None
    if parcel is None:
        from distributed import get_worker

        return getattr(get_worker().plugins.get(key), "pickled", None)
    return parcel


def _run_sent(key: str, parcel: bytes | str | None, task: object) -> Any:
    """Run a task in a worker. The parcel is the pickled job, a file that has it, or None for a plugin."""
    if (job := _jobs.get(key)) is None:
        if (pickled := _opened(key, parcel)) is None:
            return _MISSING
        job = _jobs[key] = pickle.loads(pickled)
        for old in list(_jobs)[:-_KEPT_JOBS]:
            _jobs.pop(old, None)
    with serial_blas():
        return _run(job, task)


def _ends_soon(future: futures.Future[Any]) -> bool:
    """Wait a moment for a task, and tell whether it has ended in any way."""
    with suppress(TimeoutError, futures.CancelledError):
        future.exception(_GLANCE)
    return future.done()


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
        self._size = machine.cores()  # a pool on this machine gains nothing from more workers
        if not isinstance(executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor):
            self._size = max(self._size, _ASSUMED_WORKERS)
        self._sent: dict[Job, _Shipment] = {}
        self._glanced, self._empty_since = -_GLANCE, time.monotonic()
        if executor is None:
            self._work_here()

    def _work_here(self) -> None:
        """Use our own threads from now on."""
        self._client, self._size = None, threads()
        pool = self._executor = futures.ThreadPoolExecutor(self._size)
        # A task on a large mesh takes long, and Ctrl-C does not wait for it.
        self.push(lambda kind, *_: pool.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True))

    def _window(self) -> int:
        """Return how many tasks to have under way: two for each worker that there is now, and one more."""
        now = time.monotonic()
        if self._client and now > self._glanced + _GLANCE:
            self._size = sum(self._client.nthreads().values())
            self._glanced = now if self._size else -_GLANCE
            if self._size:
                self._empty_since = now
            elif now > self._empty_since + _PATIENCE:
                warnings.warn("the Dask cluster has no workers yet, so the run waits for one", stacklevel=2)
                self._empty_since = math.inf
        return 2 * self._size + 1

    def _send(self, job: Job) -> _Shipment:
        key = f"sgfem-{uuid.uuid4().hex}"
        try:
            pickled = cloudpickle.dumps(job)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the problem or an output cannot be sent to workers: {error}") from error
        if self._client:
            self.callback(_withdraw, self._client, key)
            self._client.register_plugin(_plugin(pickled), key)
            return key, None, pickled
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
                # A cluster replaces its workers. A pool stays broken.
                on_threads = isinstance(self._executor, futures.ThreadPoolExecutor)
                if not on_threads and (attempt or not self._client):
                    message = f"the workers were lost ({error!r:.100}), so the run goes on in this process"
                    warnings.warn(message, stacklevel=2)
                    self._work_here()
                future = self._submit(job, task)
        return future.result()

    def results(self, job: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield `job(task)` for each task, in order, with few results waiting at any time."""
        waiting = iter(tasks)
        running: deque[tuple[Task, futures.Future[Any]]] = deque()

        def top_up() -> None:
            more = islice(waiting, max(0, self._window() - len(running)))
            running.extend((task, self._submit(job, task)) for task in more)

        try:
            top_up()
            while running:
                while not _ends_soon(running[0][1]):
                    top_up()
                result = self._result(job, *running.popleft())
                top_up()
                yield result
        finally:
            for _, future in running:
                future.cancel()
