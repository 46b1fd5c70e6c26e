"""What the driver needs of whatever runs its tasks."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

LOST = object()
"""The outcome of a task whose process died."""


class Task(Protocol):
    @property
    def name(self) -> str:
        """Unique. It begins with what the task does, which is what Dask's dashboard shows."""

    @property
    def label(self) -> str:
        """Its cells, for messages."""

    @property
    def seconds(self) -> float:
        """After which it stops at the end of a chunk."""

    @property
    def holds_several_cells(self) -> bool: ...

    def __call__(self) -> Any: ...


class Work(Protocol):
    """The driver, as a backend sees it."""

    def next_task(self, workers: int) -> Task | None: ...

    def receive(self, task: Any, outcome: Any) -> None: ...

    def rescue(self, task: Any, report: Any) -> None:
        """Take what a task that is stuck has finished, and hand its other cells out again."""

    def workers_wanted(self) -> int: ...


class Backend(ABC):
    @property
    def is_crowded(self) -> bool:
        """Whether outcomes come too fast to save each. `pump` must then return every second."""
        return False

    @abstractmethod
    def pump(self, work: Work) -> bool:
        """Start some tasks and report some outcomes. False once there is nothing left to do."""

    @abstractmethod
    def close(self) -> None:
        """Drop what is still running."""


def key_of(task: Task) -> tuple[str, int]:
    """Dask queues the tasks of a group, which is the first part of a key, at the scheduler."""
    group, _, number = task.name.rpartition("-")
    return group, int(number)
