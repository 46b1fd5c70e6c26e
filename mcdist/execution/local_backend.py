"""Dask's local schedulers, which take a graph at a time."""

import operator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any

import dask
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task

from mcdist.execution.activity import watch_this_process
from mcdist.execution.backend import LOST, Backend, Work, key_of
from mcdist.execution.payload import DELIVERED, Payload
from mcdist.execution.thread_backend import ThreadBackend
from mcdist.external.processes import stop_programs

_TASKS_PER_WORKER = 4


def local_backend(get: Any, payload: Payload) -> Backend:
    """Dask's threaded scheduler itself serves those who have given it callbacks or a pool."""
    get, workers = get or dask.threaded.get, 1
    if get is not dask.local.get_sync:
        workers = dask.config.get("num_workers", None) or CPU_COUNT
    if get is dask.threaded.get and not (Callback.active or dask.config.get("pool", None)):
        return ThreadBackend(workers, payload.name)
    return LocalBackend(get, workers, payload)


class LocalBackend(Backend):
    def __init__(self, get: Any, workers: int, payload: Payload) -> None:
        self._get, self._workers, self._payload = get, workers, payload
        self._in_process = self._get in (dask.threaded.get, dask.local.get_sync)
        self._pool: ProcessPoolExecutor | None = None
        watch_this_process()

    def pump(self, work: Work) -> bool:
        size = 1 if self._get is dask.local.get_sync else _TASKS_PER_WORKER * self._workers
        tasks = list(islice(iter(lambda: work.next_task(self._workers), None), size))
        if len(tasks) == 1 and self._in_process and not Callback.active:
            work.receive(tasks[0], tasks[0]())  # a scheduler would only add its overhead
        elif tasks:
            self._compute({key_of(task): task for task in tasks}, work)
        return bool(tasks)

    def _compute(self, waiting: dict[Any, Any], work: Work) -> None:
        def arrived(key: Any, outcome: Any, *_: object) -> None:
            if key in waiting:
                work.receive(waiting.pop(key), outcome)

        graph = {key: Task(key, operator.call, DataNode(None, t)) for key, t in waiting.items()}
        options: dict[str, Any] = {}
        if self._in_process or self._get is dask.multiprocessing.get:
            options["callbacks"] = [*Callback.active, (None, None, None, arrived, None)]
        if self._get is dask.multiprocessing.get:
            options |= {"pool": self._processes(), "chunksize": 1, "optimize_graph": False}
        try:
            for key, outcome in zip(graph, self._get(graph, list(graph), **options), strict=True):
                arrived(key, outcome)
        except BrokenProcessPool:
            if self._pool is None:
                raise
            self.close()
            for key in list(waiting):
                arrived(key, LOST)
        except BaseException:  # Dask's threads go on, and Python waits for them at exit
            stop_programs(self._payload.name)
            for process in list(getattr(self._pool, "_processes", {}).values()):
                process.kill()
            raise

    def _processes(self) -> Any:
        """One pool for all the graphs, where Dask would start a new one for each."""
        configured = dask.config.get("pool", None)
        if configured is None and self._pool is None:
            self._pool = ProcessPoolExecutor(
                self._workers,
                dask.multiprocessing.get_context(),
                _receive,
                (self._payload.name, self._payload.pickled()),
            )
            self._payload.delivered = True
        return configured or self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _receive(name: str, pickled: bytes) -> None:
    DELIVERED[name] = pickled
