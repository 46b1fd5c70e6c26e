"""How much work goes into a task. Timings decide this, and nothing else."""

import math
from collections import Counter, deque

import numpy as np

from mcdist.arrays import Ints
from mcdist.execution.tasks import Piece

SECONDS_PER_WORKER = 0.008
"""Tasks last this long for each worker, so the driver sees one at most that often."""
_SHORTEST, _LONGEST = 0.5, 20.0
_TAIL_SHARE = 0.05  # of the usual length: the least worth a task of its own
_FIRST_CELLS = 256


def task_seconds(workers: int) -> float:
    return min(max(workers * SECONDS_PER_WORKER, _SHORTEST), _LONGEST)


def _portion(waiting: int, workers: int, seconds: float, each: float | None) -> int:
    """A share of what waits that shrinks toward the end, so that all workers finish together."""
    share = waiting if workers == 1 else -(-waiting // (2 * workers))
    if each is None:
        return share
    fitting = seconds / max(each, 1e-7)
    return max(1, math.ceil(min(max(share, _TAIL_SHARE * fitting), 0.9 * fitting)))


class WaitingChunks:
    """The chunks of the cells that are spread over many tasks."""

    def __init__(self) -> None:
        self._queue: deque[tuple[int, Piece]] = deque()
        self._waiting: Counter[tuple[int, int]] = Counter()
        self._seconds: dict[tuple[int, ...], float] = {}

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(self, cell: int, piece: Piece) -> None:
        """Put it first, so that what has begun ends soon."""
        if piece.chunks:
            self._queue.appendleft((cell, piece))
            self._waiting[cell, piece.index_in_round] += len(piece.chunks)

    def forget(self, cell: int) -> None:
        self._queue = deque(entry for entry in self._queue if entry[0] != cell)
        self._waiting = Counter({key: n for key, n in self._waiting.items() if key[0] != cell})
        self._seconds = {key: each for key, each in self._seconds.items() if key[0] != cell}

    def timed(self, cell: int, piece: Piece, count: int, seconds: float) -> None:
        if count:
            self._seconds[_kind(cell, piece)] = seconds / count

    def take(self, workers: int, seconds: float) -> tuple[int, list[Piece]]:
        cell, pieces, planned = self._queue[0][0], [], 0.0
        while self._queue and self._queue[0][0] == cell and planned < _TAIL_SHARE * seconds:
            piece = self._queue.popleft()[1]
            key, each = (cell, piece.index_in_round), self._seconds.get(_kind(cell, piece))
            count = _portion(self._waiting[key], workers, seconds, each)
            self._waiting[key] -= len(piece.chunks)
            self.add(cell, piece._replace(chunks=piece.chunks[count:]))
            pieces.append(piece._replace(chunks=piece.chunks[:count]))
            planned += math.inf if each is None else each * len(pieces[-1].chunks)
        return cell, pieces


def _kind(cell: int, piece: Piece) -> tuple[int, ...]:
    """Chunks of one kind take about the same time."""
    batch = piece.batch
    return (
        cell,
        *batch.stream[1:2],
        batch.calls,
        min(batch.layout.chunk, batch.layout.total).bit_length(),
    )


class WaitingCells:
    """The cells that no worker has begun."""

    def __init__(self, cells: Ints) -> None:
        self._queue: deque[Ints] = deque()
        self._count = 0
        self._seconds: float | None = None
        self.add(cells)

    def __len__(self) -> int:
        return self._count

    def add(self, cells: Ints) -> None:
        if len(cells):
            self._queue.appendleft(cells)
            self._count += len(cells)

    def timed(self, count: int, seconds: float) -> None:
        self._seconds = seconds / count

    def take(self, workers: int, seconds: float) -> Ints:
        count = _portion(self._count, workers, seconds, self._seconds)
        return self.take_first(min(count, _FIRST_CELLS) if self._seconds is None else count)

    def take_first(self, count: int) -> Ints:
        taken = []
        while self._queue and count > 0:
            cells = self._queue.popleft()
            self._count -= len(cells)
            self.add(cells[count:])
            taken.append(cells[:count])
            count -= len(cells)
        return np.concatenate(taken) if taken else np.empty(0, dtype=np.int64)

    def bring_forward(self, count: int) -> Ints:
        """Put some cells from all over the queue first, and return them."""
        cells = self.take_first(self._count)
        places = np.random.default_rng(0).choice(len(cells), min(count, len(cells)), replace=False)
        self.add(np.delete(cells, places))
        self.add(cells[places])
        return cells[places]
