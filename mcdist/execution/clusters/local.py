"""Worker processes on this machine."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster, Security

from mcdist.errors import ClusterError
from mcdist.execution.clusters import PRIVATE_DASHBOARD

_BATCH_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
# Ctrl-C reaches the whole process group, but it is the driver that decides what stops.
_IGNORE_INTERRUPT = "import signal\nsignal.signal(signal.SIGINT, lambda *_: None)\n"


def usable_cpus() -> int:
    """Dask sees affinity and control groups; a batch system may enforce neither."""
    granted = (os.environ.get(name, "") for name in _BATCH_CPUS)
    return max(1, min([cpu_count(), *(int(text) for text in granted if text.isdigit())]))


@contextlib.contextmanager
def local_cluster(workers: int, dashboard: str) -> Iterator[Client]:
    with (
        _environment_restored(),
        tempfile.TemporaryDirectory(prefix="mcdist-", ignore_cleanup_errors=True) as scratch,
        scheduler_here(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            security=Security.temporary(),
            dashboard_address=dashboard,
            worker_dashboard_address=PRIVATE_DASHBOARD,
            local_directory=scratch,
            preload=[_IGNORE_INTERRUPT],
        ) as client,
    ):
        yield client


@contextlib.contextmanager
def scheduler_here(**options: Any) -> Iterator[Client]:
    """A scheduler in this process that speaks only TLS."""
    # Sampling every thread's stack costs a worker several per cent.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        try:
            started = LocalCluster(protocol="tls://", silence_logs=logging.CRITICAL, **options)
        except (OSError, RuntimeError) as error:
            raise ClusterError(
                f"the cluster did not start: {error.__cause__ or error} A script that starts "
                'workers must do so under `if __name__ == "__main__":`.'
            ) from error
        try:
            with Client(started) as client:
                yield client
        finally:
            with contextlib.suppress(TimeoutError):  # a worker that is deep in a model is killed
                started.close()


@contextlib.contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask writes its workers' thread limits into this process's environment."""
    names = dask.config.get("distributed.nanny.pre-spawn-environ")
    before = {
        name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED", "__DASK_PARENT_PID")
    }
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
