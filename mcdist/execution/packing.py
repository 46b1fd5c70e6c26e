"""How much work goes into a task. Timings decide this, and nothing else.

Tasks are as long as the driver needs them to be, so that it keeps up, and the last ones are cut so
that the workers finish as fast as the driver can hear from them.
"""

import math

from mcdist.arrays import Ints
from mcdist.execution import deadline as clock
from mcdist.execution.waiting import WaitingCells, WaitingChunks

SECONDS_PER_WORKER = 0.06
"""Tasks last up to this long for each worker, so that the driver has time to spare."""
_TASK_COST = 0.003  # about what the driver spends on one
_SHORTEST, _LONGEST = 0.5, 60.0
_TAIL_SHARE = 0.05  # of the shortest length: the least worth a task of its own
_FIRST_CELLS = 256
_WORTH_A_WORKER = 5.0  # seconds of work


def task_seconds(workers: int) -> float:
    """Among very many workers they grow more slowly, since a misjudged one holds work back."""
    return min(max(min(workers * SECONDS_PER_WORKER, math.sqrt(workers)), _SHORTEST), _LONGEST)


class Packer:
    """The work that waits, and the tasks that are out."""

    def __init__(self, cells: Ints, independent: int) -> None:
        """So many of the cells can begin at once."""
        self.cells, self.chunks, self.workers = WaitingCells(cells), WaitingChunks(), 1
        self._independent = independent
        self.starts: dict[str, float] = {}
        """When each task that is out was handed out, the oldest first."""
        self._sum_of_starts, self._now = 0.0, clock.now()

    def __bool__(self) -> bool:
        return bool(self.chunks or self.cells)

    def handed_out(self, task: str) -> None:
        self.starts[task] = self._now
        self._sum_of_starts += self._now

    def came_back(self, task: str) -> None:
        self._sum_of_starts -= self.starts.pop(task)
        self.read_clock()

    def read_clock(self) -> None:
        """Not between the tasks of one burst: equally long, they come back as they went out."""
        self._now = clock.now()

    def workers_wanted(self) -> int:
        chunks, cells = self.chunks, self.cells
        seconds = chunks.unfinished_seconds + len(cells) * (cells.seconds or 0.0)
        untimed = chunks.untimed + len(cells) * (cells.seconds is None)
        useful = untimed + math.ceil(seconds / _WORTH_A_WORKER)
        return len(self.starts) + min(useful, chunks.waiting + len(cells))

    def spreads_cells(self) -> bool:
        """Whole cells suit many small ones. The last dear ones are shared out by chunks."""
        workers, seconds = self.workers, self.cells.seconds
        if workers > 1 and len(self.cells) <= 2 * workers:
            # All of them are begun, since the longest chunks should go first.
            return self._independent <= 2 * workers or (seconds or 0.0) > task_seconds(workers) / 2
        return self._independent < 2 * workers and not self.chunks

    def seconds_per_worker(self) -> float:
        """What is left to do, if it were shared out evenly."""
        chunks = self.chunks
        if self.cells or (chunks.untimed and chunks.latest is None):
            return math.inf
        begun = len(self.starts) * self._now - self._sum_of_starts
        unfinished = chunks.unfinished_seconds + chunks.untimed * (chunks.latest or 0.0)
        return max(unfinished - begun, chunks.waiting_seconds, 0.0) / self.workers

    def chunks_length(self) -> float:
        """The seconds for the next task of chunks."""
        share = self.seconds_per_worker()
        # Sharing little work among every worker would take the driver longer than it saves.
        least = max(math.sqrt(share * self.workers * _TASK_COST), _TAIL_SHARE * _SHORTEST)
        return min(task_seconds(self.workers), max(share, least))

    def take_cells(self, seconds: float) -> Ints:
        """A share that shrinks toward the end, since cells differ in cost."""
        waiting, each = len(self.cells), self.cells.seconds
        share = waiting if self.workers == 1 else -(-waiting // (2 * self.workers))
        if each is None:
            return self.cells.take(min(share, _FIRST_CELLS))
        fitting, least = (length / max(each, 1e-7) for length in (seconds, _TAIL_SHARE * _SHORTEST))
        return self.cells.take(max(1, math.ceil(min(max(share, least), 0.9 * fitting))))
