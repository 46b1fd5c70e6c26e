"""Handing tasks to whatever `scheduler=` names."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from dask.base import get_scheduler

from mcdist.execution.parcel import Parcel

Task = Callable[[], Any]
Source = Callable[[], Task | None]
Sink = Callable[[Any, Any], None]

LOST = object()
"""The outcome of a task whose process died."""


class Backend(Protocol):
    def workers(self) -> int:
        """How many tasks can run at once now."""

    def pump(self, source: Source, sink: Sink) -> bool:
        """Start some tasks and report some outcomes. False once there is nothing left to do."""

    def close(self) -> None:
        """Drop what is still running."""


@contextlib.contextmanager
def backend_for(scheduler: Any, parcel: Parcel) -> Iterator[Backend]:
    get = get_scheduler(scheduler=scheduler)
    client = getattr(get, "__self__", None)
    backend: Backend
    if hasattr(client, "scheduler_info"):
        from mcdist.execution.futures import Futures  # `distributed` is slow to import

        backend = Futures(client, parcel)
    else:
        from mcdist.execution.waves import Waves

        backend = Waves(get, parcel)
    with contextlib.closing(backend):
        yield backend
