"""How samples are divided into chunks and blocks. It depends on the call's arguments alone."""

import functools
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcdist.arrays import Ints
from mcdist.planning.setup import Setup
from mcdist.problems.functions import ExternalModel

_BLOCK_NUMBERS = 2**16  # half a megabyte, which leaves a model's temporaries room in L2
_LARGEST_BLOCK = 2**13
_LARGEST_CHUNK = 2**16
_CHUNKS_WANTED = 1024
_LARGEST_SCALAR_CHUNK = 16


def chunk_length(setup: Setup, total: int, relative_cost: float) -> int:
    """Observations in a chunk. `relative_cost` is their cost over that of the cheapest kind."""
    if isinstance(setup.options.chunk_size, int):
        return max(1, setup.options.chunk_size // setup.method.fold)
    share = _power_of_two(total // _CHUNKS_WANTED)
    if not setup.problem.vectorized:
        if any(isinstance(each.function, ExternalModel) for each in setup.problem.model_functions):
            return 1
        return min(share, _power_of_two(_LARGEST_SCALAR_CHUNK / relative_cost))
    smallest, largest = (
        _power_of_two(_LARGEST_BLOCK / relative_cost),
        _LARGEST_CHUNK / relative_cost,
    )
    return max(smallest, min(share, _power_of_two(max(largest, 1024))))


def block_length(setup: Setup, dimension: int) -> int:
    """Observations that are evaluated at once."""
    fitting = _power_of_two(_BLOCK_NUMBERS // max(dimension, setup.declared_rows))
    return min(_LARGEST_BLOCK, max(fitting, 256 if dimension <= 4096 else 16))


def _power_of_two(limit: float) -> int:
    return 1 << max(0, int(limit).bit_length() - 1)


@dataclass
class Layout:
    """Groups of observations laid end to end, and cut into chunks.

    `runs` has a row `(group, first index, count)` for each group. With a `leap`, each group is
    dealt out to that many chunks, like cards; otherwise a chunk is `chunk` neighbours.
    """

    runs: Ints
    total: int
    chunk: int
    block: int
    leap: int | None = None

    @property
    def chunks(self) -> int:
        return self.leap * len(self.runs) if self.leap else -(-self.total // self.chunk)

    @property
    def is_one_block(self) -> bool:
        return not self.leap and self.total <= self.chunk and self.total <= self.block

    @functools.cached_property
    def _ends(self) -> list[int]:
        return self.runs[:, 2].cumsum().tolist()

    def position(self, chunk: int) -> int:
        """The observations in all the chunks before this one."""
        if chunk >= self.chunks:
            return self.total
        if not self.leap:
            return chunk * self.chunk
        group, hand = divmod(chunk, self.leap)
        each, extra = divmod(int(self.runs[group, 2]), self.leap)
        return int(self.runs[:group, 2].sum()) + hand * each + min(hand, extra)

    def blocks(self, chunk: int) -> Iterator[tuple[Ints, int]]:
        """The runs of each block in a chunk, with their total."""
        if self.leap:
            yield from self._dealt(self.leap, *divmod(chunk, self.leap))
        else:
            stop = min((chunk + 1) * self.chunk, self.total)
            for start in range(chunk * self.chunk, stop, self.block):
                end = min(start + self.block, stop)
                yield self._between(start, end), end - start

    def most_joined(self, chunk: int) -> int:
        """How many chunks from this one on lie in one group, and fit in one block."""
        if self.leap:
            group, hand = divmod(chunk, self.leap)
            held = -(-self.runs.item(group, 2) // self.leap)
            return min(self.leap - hand, self.block // held)
        end = self._ends[bisect_right(self._ends, chunk * self.chunk)]
        stop = self.chunks if end == self.total else end // self.chunk
        return min(stop - chunk, self.block // self.chunk)

    def runs_of(self, chunks: range) -> Ints:
        """One run for each of some chunks that can be joined."""
        runs = next(self.blocks(chunks.start))[0].repeat(len(chunks), axis=0)
        places = np.arange(len(chunks))
        if self.leap:
            group, hand = divmod(chunks.start, self.leap)
            runs[:, 1] += places
            runs[:, 2] = -((hand + places - self.runs[group, 2]) // self.leap)
        else:
            runs[:, 1] += places * self.chunk
            runs[-1, 2] = self.position(chunks.stop) - self.position(chunks.stop - 1)
        return runs

    def _dealt(self, leap: int, group: int, hand: int) -> Iterator[tuple[Ints, int]]:
        _, first, count = self.runs[group].tolist()
        held = len(range(hand, count, leap))
        for done in range(0, held, self.block):
            size = min(self.block, held - done)
            yield np.array([[group, first + hand + done * leap, size]]), size

    def _between(self, start: int, end: int) -> Ints:
        ends = self._ends
        first, last = bisect_right(ends, start), bisect_right(ends, end - 1)
        if first == last:
            group, index, count = self.runs[first].tolist()
            return np.array([[group, index + start - (ends[first] - count), end - start]])
        runs = self.runs[first : last + 1].copy()
        skipped = start - (ends[first] - runs[0, 2])
        runs[0, 1] += skipped
        runs[0, 2] -= skipped
        runs[-1, 2] -= ends[last] - end
        return runs
