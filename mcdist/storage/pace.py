"""How often to save."""

import contextlib
import time
from collections.abc import Iterator

_PATIENCE = 20  # so that saving takes at most a twentieth of the time
_LONGEST_SECONDS = 30.0


class Pace:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next = time.monotonic() + seconds

    def due(self, task_seconds: float) -> bool:
        """The result of a long task is saved at once: the next chance may be as long in coming."""
        return task_seconds > _LONGEST_SECONDS or time.monotonic() >= self._next

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        now = time.monotonic()
        self._next = now + min(max(self._seconds, _PATIENCE * (now - start)), _LONGEST_SECONDS)
