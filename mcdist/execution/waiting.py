"""The chunks and cells that wait for a task, and what they are expected to cost."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mcdist.arrays import Ints
from mcdist.execution.tasks import Piece

_TIMINGS_KEPT = 16
_GUESS_WEIGHT = 1e-3  # in observations


@dataclass(slots=True)
class _Speed:
    """Of one kind of observation. Old timings fade, since the first may include compiling."""

    relative_cost: float
    seconds: float = 0.0
    observations: float = 0.0

    def note(self, seconds: float, observations: int, kept: int) -> None:
        fading = 1 - 1 / kept
        self.seconds = fading * self.seconds + seconds
        self.observations = fading * self.observations + observations


def _foretold(relative_cost: float, others: Iterable[_Speed]) -> _Speed:
    """From the dearest kind that has been timed. The first real timing outweighs it."""
    speed = _Speed(relative_cost)
    timed = [other for other in others if other.observations and other.relative_cost]
    if timed and relative_cost:
        like = max(timed, key=lambda other: other.relative_cost)
        each = like.seconds / like.observations * relative_cost / like.relative_cost
        speed.seconds, speed.observations = each * _GUESS_WEIGHT, _GUESS_WEIGHT
    return speed


@dataclass(slots=True)
class _Line:
    """The unfinished chunks of one batch."""

    speed: _Speed
    observations: float
    """In a chunk."""
    pieces: deque[Piece] = field(default_factory=deque)
    """Those that no task holds."""
    waiting: int = 0
    unfinished: int = 0
    each: float = math.inf
    """Seconds for a chunk, as the totals count it; infinite until there is a timing."""
    queued: bool = False


class WaitingChunks:
    """The chunks of the cells that are spread over many tasks. The longest go first."""

    def __init__(self) -> None:
        self._lines: dict[int, dict[int, _Line]] = {}
        self._speeds: dict[int, dict[tuple[int, ...], _Speed]] = {}
        self._order: list[tuple[float, int, int, _Line]] = []
        self._turns = itertools.count()
        self.waiting = self.unfinished = self.untimed = 0
        """Counts of chunks. The untimed ones are among the unfinished."""
        self.waiting_seconds = self.unfinished_seconds = 0.0
        self.latest: float | None = None
        """What the chunks that were timed last took, each."""

    def __bool__(self) -> bool:
        return self.waiting > 0

    def begin(self, cell: int, piece: Piece) -> None:
        """Chunks that a new round asks for."""
        index, batch, chunks = piece
        lines = self._lines.setdefault(cell, {})
        if index not in lines:
            kind = (*(batch.stream[1:2] or (0,)), batch.calls)
            speeds = self._speeds.setdefault(cell, {})
            if kind not in speeds:
                speeds[kind] = _foretold(batch.relative_cost, speeds.values())
            lines[index] = _Line(speeds[kind], batch.layout.total / batch.layout.chunks)
        self._change(lines[index], 0, len(chunks))
        self.add(cell, piece)

    def add(self, cell: int, piece: Piece) -> None:
        """Chunks that were taken, and are to wait again."""
        line = self._lines.get(cell, {}).get(piece.index_in_round)
        if line is not None and piece.chunks:
            line.pieces.appendleft(piece)
            self._change(line, len(piece.chunks), 0)
            self._queue(cell, line)

    def finish(
        self, cell: int, piece: Piece, count: int, seconds: float | None, workers: int
    ) -> None:
        """The first `count` chunks of a piece are done; `seconds` is what they cost, if known."""
        line = self._lines[cell][piece.index_in_round]
        if count and seconds is not None:
            layout, start = piece.batch.layout, piece.chunks.start
            observations = layout.position(start + count) - layout.position(start)
            line.speed.note(seconds, observations, min(workers, _TIMINGS_KEPT))
            self.latest = max(seconds / count, 1e-7)
        self._change(line, 0, -count)
        if not line.unfinished:
            del self._lines[cell][piece.index_in_round]

    def forget(self, cell: int) -> None:
        for line in self._lines.pop(cell, {}).values():
            line.pieces.clear()
            self._change(line, -line.waiting, -line.unfinished)
        self._speeds.pop(cell, None)

    def take(self, workers: int, seconds: float) -> tuple[int, list[Piece]]:
        """Pieces of one cell that should take about `seconds`."""
        cell, line = self._first()
        if line.each == math.inf:
            return cell, self._from(line, self._untimed_count(line, workers, seconds))
        pieces: list[Piece] = []
        for each in [line, *self._lines[cell].values()]:
            count = min(each.waiting, max(round(seconds / each.each), not pieces))
            if count > 0:
                seconds -= count * each.each
                pieces += self._from(each, count)
        return cell, pieces

    def _untimed_count(self, line: _Line, workers: int, seconds: float) -> int:
        """A task hands back what is too much, but those chunks wait until it does."""
        count = line.unfinished // workers
        if self.latest is not None:
            count = max(count, min(self.untimed // workers, int(seconds / self.latest)))
        return max(1, count)

    def _first(self) -> tuple[int, _Line]:
        while True:
            slowness, _, cell, line = self._order[0]
            if line.waiting and (-slowness == math.inf) == (line.each == math.inf):
                return cell, line
            heapq.heappop(self._order)
            line.queued = False
            self._queue(cell, line)

    def _queue(self, cell: int, line: _Line) -> None:
        if line.waiting and not line.queued:
            line.queued = True
            heapq.heappush(self._order, (-line.each, -next(self._turns), cell, line))

    def _from(self, line: _Line, count: int) -> list[Piece]:
        pieces = []
        while count > 0 and line.pieces:
            piece = line.pieces.popleft()
            if rest := piece.chunks[count:]:
                line.pieces.appendleft(piece._replace(chunks=rest))
            pieces.append(piece._replace(chunks=piece.chunks[:count]))
            count -= len(pieces[-1].chunks)
        self._change(line, -sum(len(piece.chunks) for piece in pieces), 0)
        return pieces

    def _change(self, line: _Line, waiting: int, unfinished: int) -> None:
        self._count(line, -1)
        line.waiting, line.unfinished = line.waiting + waiting, line.unfinished + unfinished
        if line.speed.observations:
            line.each = max(line.speed.seconds / line.speed.observations * line.observations, 1e-7)
        self._count(line, 1)

    def _count(self, line: _Line, sign: int) -> None:
        self.waiting += sign * line.waiting
        self.unfinished += sign * line.unfinished
        if line.each == math.inf:
            self.untimed += sign * line.unfinished
        else:
            self.waiting_seconds += sign * line.waiting * line.each
            self.unfinished_seconds += sign * line.unfinished * line.each


class WaitingCells:
    """The cells that no worker has begun."""

    def __init__(self, cells: Ints) -> None:
        self._queue: deque[Ints] = deque()
        self._count = 0
        self.seconds: float | None = None
        """What a cell took of late."""
        self.add(cells)

    def __len__(self) -> int:
        return self._count

    def add(self, cells: Ints) -> None:
        if len(cells):
            self._queue.appendleft(cells)
            self._count += len(cells)

    def timed(self, count: int, seconds: float) -> None:
        self.seconds = seconds / count

    def take(self, count: int) -> Ints:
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
        cells = self.take(self._count)
        places = np.random.default_rng(0).choice(len(cells), min(count, len(cells)), replace=False)
        self.add(np.delete(cells, places))
        self.add(cells[places])
        return cells[places]
