"""When a task should stop, and hand back the rest of its work."""

import time

from mcdist.external.memory import memory_is_short

_LOOK_SECONDS = 0.02


def now() -> float:
    """The clock of tasks and of the driver, which a benchmark may replace."""
    return time.perf_counter()


class Deadline:
    """It comes early where memory runs short, so that a leak costs no finished work."""

    def __init__(self, seconds: float) -> None:
        self.start = self._looked = now()
        self.end = self.start + seconds
        self._short = False

    def passed(self, not_before: float = 0.0) -> bool:
        moment = now()
        if moment - self._looked > _LOOK_SECONDS:
            self._looked, self._short = moment, memory_is_short()
        return self._short or (moment > self.end and moment > not_before)
