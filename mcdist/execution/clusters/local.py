"""Worker processes on this machine."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster

from mcdist.checks import whole_number
from mcdist.errors import ClusterError
from mcdist.execution.clusters import PRIVATE_DASHBOARD, worker_setup
from mcdist.execution.clusters.credentials import certificate_and_key, security_of
from mcdist.execution.clusters.open_files import room_for_workers, too_many
from mcdist.execution.resources import Resources, usable_gpus

_FILES_PER_WORKER = 10  # its nanny lives in this process too
_BATCH_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
# Ctrl-C reaches the whole process group, but it is the driver that decides what stops.
_IGNORE_INTERRUPT = "import signal\nsignal.signal(signal.SIGINT, lambda *_: None)\n"
# Not in a queue's jobs, where a slow file system could make a worker miss its time to connect.
_IMPORT_EARLY = """from mcdist.collecting import lasting_imports
with lasting_imports():
    import mcdist.execution.tasks
"""


def usable_cpus() -> int:
    """Dask sees affinity and control groups; a batch system may enforce neither."""
    granted = (os.environ.get(name, "") for name in _BATCH_CPUS)
    return max(1, min([cpu_count(), *(int(text) for text in granted if text.isdigit())]))


def worker_count(wanted: int | None, resources: Resources) -> int:
    """By default, as many as there are cores and GPUs for."""
    gpus = usable_gpus() if resources.gpus else 0
    count = max(1, usable_cpus() // resources.cores)
    if wanted is not None:
        count = whole_number("workers", wanted)
    elif resources.gpus:
        count = max(1, min(count, gpus // resources.gpus))
    if count * resources.gpus > gpus:
        raise ClusterError(
            f"{count} workers with gpus_per_run={resources.gpus} need {count * resources.gpus} "
            f"GPUs, but {gpus} can be seen. List them in CUDA_VISIBLE_DEVICES, or ask for fewer."
        )
    if count > (room := room_for_workers(_FILES_PER_WORKER)):
        raise ClusterError(too_many(count, room))
    return count


@contextlib.contextmanager
def local_cluster(workers: int, resources: Resources, dashboard: str) -> Iterator[Client]:
    with (
        _environment_restored(),
        dask.config.set(worker_setup.SETTINGS),
        tempfile.TemporaryDirectory(prefix="mcdist-", ignore_cleanup_errors=True) as scratch,
        scheduler_here(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            security=security_of(*certificate_and_key()),
            dashboard_address=dashboard,
            worker_dashboard_address=PRIVATE_DASHBOARD,
            local_directory=scratch,
            env=resources.environment(),
            preload=[_IGNORE_INTERRUPT, worker_setup.__name__, _IMPORT_EARLY],
        ) as client,
    ):
        yield client


@contextlib.contextmanager
def scheduler_here(**options: Any) -> Iterator[Client]:
    """A scheduler in this process that speaks only TLS."""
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
