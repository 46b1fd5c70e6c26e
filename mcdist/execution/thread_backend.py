"""Threads of this process, in place of Dask's threaded scheduler.

That takes a graph at a time, so one slow run would keep the other threads, and the driver, waiting.
"""

import contextvars
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from mcdist.execution import activity
from mcdist.execution.backend import Backend, Work
from mcdist.execution.supervision import Running
from mcdist.external.processes import stop_programs

_WAIT_SECONDS = 0.5


class ThreadBackend(Backend):
    def __init__(self, workers: int, run: str) -> None:
        self._workers, self._run = workers, run
        self._pool = ThreadPoolExecutor(workers, "mcdist")
        self._running: dict[Future[Any], Running] = {}
        activity.watch_this_process()

    def pump(self, work: Work) -> bool:
        room = 2 * self._workers - len(self._running)
        tasks = list(islice(iter(lambda: work.next_task(self._workers), None), room))
        if len(tasks) == 1 and not (self._running or tasks[0].holds_several_cells):
            work.receive(tasks[0], tasks[0]())  # a thread would only add its overhead
            return True
        for task in tasks:
            self._running[self._pool.submit(contextvars.copy_context().run, task)] = Running(task)
        if not self._running:
            return False
        done = wait(self._running, _WAIT_SECONDS, FIRST_COMPLETED).done
        for future in [future for future in self._running if future in done]:
            work.receive(self._running.pop(future).task, future.result())
        for running in list(self._running.values()):
            if running.holds_cells_back(age := time.monotonic() - running.submitted):
                running.asked = age
                for report in activity.rescued([running.task.name]).values():
                    work.rescue(running.task, report)
        return True

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        if self._running:  # a thread cannot be stopped, and Python waits for it at exit
            stop_programs(self._run)
