"""Clusters far larger than this machine: real workers that sleep, and a virtual clock.

`python -m benchmarks.many_workers ADDRESS COUNT` starts the processes that host the real ones.
"""

import asyncio
import contextlib
import gc
import heapq
import itertools
import logging
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import dask
import distributed
from scipy import stats

import mcdist as mc
from mcdist.cli.exercises import run_compiled
from mcdist.execution import deadline, distributed_backend, driver
from mcdist.execution.backend import Backend
from mcdist.execution.clusters.open_files import FILES_PER_WORKER, room_for_workers

# Hundreds of workers share a few cores here, so their housekeeping is slowed.
_CALM = {
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.log-length": 8,
    "distributed.comm.timeouts.connect": "120s",
    "distributed.worker.profile.enabled": False,
}
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_LONGEST_LIFE_SECONDS = 1800
_WORKERS_PER_HOST = 8


class VirtualCluster(Backend):
    """The real driver and tasks. The driver spends `cost` on each task, and on one at a time."""

    current = None

    def __init__(self, workers, cost):
        self.workers, self.cost = workers, cost
        self.time = self.busy = 0.0
        self._running, self._order = [], itertools.count()

    def pump(self, work):
        while len(self._running) < self.workers and (task := work.next_task(self.workers)):
            self.time = sent = self.time + self.cost / 2
            outcome = task()
            heapq.heappush(self._running, (self.time, next(self._order), task, outcome))
            self.time = sent
        if not self._running:
            return False
        self.time = max(self.time, self._running[0][0])
        for _ in range(distributed_backend._AT_ONCE):
            if self._running and self._running[0][0] <= self.time:
                self.time += self.cost / 2
                work.receive(*heapq.heappop(self._running)[2:])
        return True

    def close(self):
        pass

    @contextlib.contextmanager
    def in_charge(self):
        with (
            mock.patch.object(driver, "backend_for", lambda *_: contextlib.nullcontext(self)),
            mock.patch.object(deadline, "now", lambda: self.time),
            mock.patch.object(VirtualCluster, "current", self),
        ):
            yield self


def work_for(seconds):
    """What a model calls in place of computing."""
    from benchmarks.many_workers import VirtualCluster  # the worker's own, not a pickled copy

    if (cluster := VirtualCluster.current) is None:
        time.sleep(seconds)
    else:
        cluster.time += seconds
        cluster.busy += seconds


@contextlib.contextmanager
def sleeping_workers(count):
    room_for_workers(FILES_PER_WORKER)
    with (
        dask.config.set(_CALM),
        distributed.LocalCluster(
            n_workers=0, silence_logs=logging.CRITICAL, **_LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        subprocess.Popen(
            [sys.executable, "-m", __name__, cluster.scheduler_address, str(count)]
        ) as host,
    ):
        try:
            client.wait_for_workers(count, timeout=600)
            yield client
        finally:
            host.kill()


async def _host(address, count):
    logging.disable(logging.CRITICAL)
    parent, end = os.getppid(), time.monotonic() + _LONGEST_LIFE_SECONDS
    with dask.config.set(_CALM), tempfile.TemporaryDirectory() as scratch:
        for _ in range(count):
            await distributed.Worker(
                address,
                nthreads=1,
                memory_limit=0,
                dashboard=False,
                local_directory=scratch,
                **_LOOPBACK,
            )
        while os.getppid() == parent and time.monotonic() < end:
            await asyncio.sleep(1)
    os._exit(0)  # closing the workers in good order would take longer than the benchmark


def _fork_hosts(address, count):
    """Hundreds of workers would queue for one GIL. Forks share the imports and compiled code."""
    for vectorized in (False, True):
        inputs = {"x": stats.norm(), "y": stats.uniform()}
        problem = mc.Problem(lambda x, y: x, inputs, vectorized=vectorized)
        run_compiled(lambda p=problem: mc.estimate(p, n=64, chunk_size=4, scheduler="sync"))
    gc.freeze()
    for first in range(0, count, _WORKERS_PER_HOST):
        if not os.fork():
            asyncio.run(_host(address, min(_WORKERS_PER_HOST, count - first)))
    asyncio.run(_host(address, 0))


if __name__ == "__main__":
    _fork_hosts(sys.argv[1], int(sys.argv[2]))
