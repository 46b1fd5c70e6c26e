"""Evaluating chunks one by one, or many at once where they have proved quick.

A model that takes one sample at a time has tiny chunks, in case it is slow. The bits are the same
either way, so timings may decide.
"""

from collections.abc import Iterator

from mcdist.execution import deadline as clock
from mcdist.planning.batches import Evaluator
from mcdist.statistics.tally import Tally

_JOINED_SECONDS = 0.01


def subtrees(evaluate: Evaluator, chunks: range) -> Iterator[tuple[int, int, Tally]]:
    """The height, place and tally of nodes of the reduction tree that cover the chunks in turn."""
    chunk, quick, can_join = chunks.start, 0, None
    while chunk < chunks.stop:
        height, start = 0, clock.now()
        if can_join and quick > 1:
            # No more than have been done, in case only some samples are slow.
            most = min(quick, chunk - chunks.start, chunks.stop - chunk, chunk & -chunk)
            height = max(min(most, evaluate.layout.most_joined(chunk)), 1).bit_length() - 1
        count = 1 << height
        tally = evaluate.joined(range(chunk, chunk + count)) if height else evaluate(chunk)
        quick = int(count * _JOINED_SECONDS / max(clock.now() - start, 1e-9))
        if can_join is None and chunk + 2 < chunks.stop:
            can_join = evaluate.can_join(tally)
        yield height, chunk >> height, tally
        chunk += count
