"""Handing tasks to whatever `scheduler=` names."""

import contextlib
from collections.abc import Iterator
from typing import Any

from dask.base import get_scheduler

from mcdist.execution.backend import Backend
from mcdist.execution.payload import Payload


@contextlib.contextmanager
def backend_for(scheduler: Any, payload: Payload) -> Iterator[Backend]:
    get = get_scheduler(scheduler=scheduler)
    client = getattr(get, "__self__", None)
    backend: Backend
    if hasattr(client, "scheduler_info"):
        from mcdist.execution.distributed_backend import (
            DistributedBackend,  # `distributed` is slow to import
        )

        backend = DistributedBackend(client, payload)
    else:
        from mcdist.execution.local_backend import local_backend

        backend = local_backend(get, payload)
    with contextlib.closing(backend):
        yield backend
