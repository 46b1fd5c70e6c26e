"""Getting a job, with the user's code in it, to workers that cannot import that code."""

import contextlib
import functools
import os
import platform
import threading
import uuid
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import cloudpickle

from mcdist.errors import ClusterError
from mcdist.execution.plan_state import Job
from mcdist.execution.stale_modules import forget_edited_modules
from mcdist.execution.threads import limited_threads
from mcdist.external.memory import reuse_freed_memory
from mcdist.external.pickling import serialized
from mcdist.external.processes import programs_of
from mcdist.version import __version__

_JOBS_KEPT = 4
_opened: dict[str, Job] = {}
_lock = threading.RLock()
DELIVERED: dict[str, bytes] = {}
"""Large payloads that were sent to this process ahead of their tasks."""


@functools.cache
def versions() -> dict[str, str]:
    """Of everything that can change the bits of a result."""
    libraries = {name: import_module(name).__version__ for name in ("numpy", "scipy", "numba")}
    return {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "mcdist": __version__,
    } | libraries


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


class Payload:
    """A job that turns into bytes only if it is pickled, and is loaded inside the task.

    A worker that fails to load a task's own function dies without a word.
    """

    def __init__(self, job: Job) -> None:
        self.name = uuid.uuid4().hex
        self.delivered = False
        self._job: Job | None = job
        self._bytes: bytes | None = None
        self._versions, self._home = versions(), _process()

    def pickled(self) -> bytes:
        if self._bytes is None:
            self._bytes = DELIVERED[self.name] if self._job is None else serialized(self._job)
        return self._bytes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_job": None, "_bytes": None if self.delivered else self.pickled()}

    def __dask_tokenize__(self) -> str:
        return self.name

    @contextlib.contextmanager
    def opened(self) -> Iterator[Job]:
        job = self._job or self._loaded()
        with limited_threads(on_worker=self._job is None), programs_of(self.name):
            yield job

    def _loaded(self) -> Job:
        with _lock:
            if self.name not in _opened:
                self._compare_versions()
                reuse_freed_memory()
                if self._home != _process():
                    forget_edited_modules()
                try:
                    job = cloudpickle.loads(self.pickled())
                except (ImportError, AttributeError) as error:
                    raise ClusterError(
                        f"a worker on {platform.node()} cannot load the model: {error}. "
                        "Install the same packages on the workers as on the driver."
                    ) from None
                while len(_opened) >= _JOBS_KEPT:
                    del _opened[next(iter(_opened))]
                _opened[self.name] = job
            return _opened[self.name]

    def _compare_versions(self) -> None:
        clashes = [
            f"{name} {own} (the driver has {self._versions[name]})"
            for name, own in versions().items()
            if own != self._versions[name]
        ]
        if clashes:
            raise ClusterError(
                f"a worker on {platform.node()} has {', '.join(clashes)}, which can change "
                "results. Start the workers from the same environment as the driver."
            )
