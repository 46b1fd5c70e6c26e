"""A `distributed` cluster, kept busy with a bounded window of futures."""

import asyncio
import contextlib
import pickle
import queue
import re
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from distributed import KilledWorker, WorkerPlugin

from mcdist.errors import ClusterError
from mcdist.execution.backend import LOST, Backend, Task, Work, key_of
from mcdist.execution.demand import announce
from mcdist.execution.payload import DELIVERED, Payload
from mcdist.execution.supervision import Running, Supervisor
from mcdist.external.processes import stop_programs

_INLINE_BYTES = 2**16
_AT_ONCE = 64  # tasks in one message, and outcomes before more are sent
_FEW_WORKERS = 32
_CENSUS_SECONDS = 1.0
_FAREWELL_SECONDS = 2.0
_CONNECTION_LOST = "the connection to the scheduler was lost. Run again to resume."


class DistributedBackend(Backend):
    def __init__(self, client: Any, payload: Payload) -> None:
        self._client, self._name = client, f"mcdist-{payload.name}"
        self._payload = payload
        self._running: dict[Any, Running] = {}
        self._supervisor = Supervisor(client, self._running)
        self._arrived: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self._workers = 0
        self._counted = -_CENSUS_SECONDS
        self._delivered = len(payload.pickled()) > _INLINE_BYTES
        if self._delivered:  # a plugin reaches each worker once, even one that joins later
            self._deliver()

    @property
    def is_crowded(self) -> bool:
        return self._workers > _FEW_WORKERS

    def _deliver(self) -> None:
        try:
            plugin = _Delivery(self._payload.name, self._payload.pickled())
            self._client.register_plugin(plugin, name=self._name)
        except Exception as error:
            self.close()
            # A worker's failure to load a plugin arrives as text in a bare Exception.
            if isinstance(error, ImportError) or re.match("ModuleNotFound|Import", str(error)):
                raise _lacking(error) from None
            raise
        self._payload.delivered = True

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # which kind depends on how far the client is in giving up
            if isinstance(error, OSError) or self._client.status != "running":
                raise ClusterError(_CONNECTION_LOST) from error
            raise

    def pump(self, work: Work) -> bool:
        with self._connected():
            if time.monotonic() - self._counted > _CENSUS_SECONDS:
                self._workers = sum(self._client.nthreads().values())
                announce(self._client, self._name, work.workers_wanted())
                self._counted = time.monotonic()
        self._submit(work)
        if not self._running:
            return False
        with contextlib.suppress(queue.Empty):
            outcomes = [self._arrived.get(timeout=0.5)]
            waiting = min(self._arrived.qsize(), _AT_ONCE - 1)
            for future, outcome in outcomes + [self._arrived.get() for _ in range(waiting)]:
                if (running := self._running.pop(future, None)) is not None:
                    self._supervisor.heard_from(running)
                    work.receive(running.task, _unwrapped(outcome))
        self._submit(work)  # before the driver turns to saving
        if self._client.status in ("closing", "closed"):
            raise ClusterError(_CONNECTION_LOST)
        with self._connected():
            lost = self._supervisor.look(self._workers, work.rescue)
        for future in lost:
            future.release()
            work.receive(self._running.pop(future).task, LOST)
        return True

    def _submit(self, work: Work) -> None:
        """Few workers have short tasks, so each gets one ahead, to hide the trip.

        Among many, a task that waits behind another would keep all the rest waiting at the end.
        """
        workers = max(self._workers, 1)
        window = workers if self.is_crowded else 2 * workers
        while room := min(max(window - len(self._running), 0), _AT_ONCE):
            tasks = list(islice(iter(lambda: work.next_task(workers), None), room))
            if not tasks:
                return
            pickles = [pickle.dumps(_OnLoad(task)) for task in tasks]
            with self._connected():
                keys = list(map(key_of, tasks))
                futures = self._client.map(pickle.loads, pickles, key=keys, pure=False)
            for future, task in zip(futures, tasks, strict=True):
                self._running[future] = Running(task)
                self._client.loop.add_callback(self._fetch, future)

    async def _fetch(self, future: Any) -> None:
        try:
            outcome = await future
        except BaseException as error:  # a cancelled future must be reported too
            outcome = error
        self._arrived.put((future, outcome))

    def close(self) -> None:
        announce(self._client, self._name, 0)
        for future in self._running:
            future.release()
        if (self._running or self._delivered) and self._client.status == "running":
            with contextlib.suppress(Exception):  # the error that ended the run matters more
                self._client.sync(self._tidy_workers, callback_timeout=_FAREWELL_SECONDS)
        self._running.clear()

    async def _tidy_workers(self) -> None:
        """They may serve others after this run, and Dask cannot end a task that has begun."""
        chores = []
        if self._running:
            chores.append(self._client.run(stop_programs, self._payload.name, on_error="ignore"))
        if self._delivered:
            chores.append(self._client.unregister_worker_plugin(self._name))
        await asyncio.gather(*chores, return_exceptions=True)


class _OnLoad:
    """Unpickling this runs the task, so the scheduler, and loading the task, need no imports."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Task, tuple[()]]:
        return self._task, ()


class _Delivery(WorkerPlugin):
    def __init__(self, name: str, pickled: bytes) -> None:
        self.payload_name, self.pickled = name, pickled

    def setup(self, worker: Any) -> None:
        DELIVERED[self.payload_name] = self.pickled

    def teardown(self, worker: Any) -> None:
        DELIVERED.pop(self.payload_name, None)


def _unwrapped(outcome: Any) -> Any:
    if isinstance(outcome, KilledWorker):
        return LOST
    if not isinstance(outcome, BaseException):
        return outcome
    if "Cancelled" in type(outcome).__name__:
        raise ClusterError(f"the cluster cancelled the work ({outcome}). Run again to resume.")
    raise _lacking(outcome) if isinstance(outcome, ImportError) else outcome


def _lacking(error: Exception) -> ClusterError:
    return ClusterError(
        f"a worker lacks a package: {error}. Install mcdist and the model's packages there, "
        "or start the workers from the same environment as the driver."
    )
