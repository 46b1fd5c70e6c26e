"""Kernels for many outputs that lie sample by sample, as most models return them.

They take sixteen neighbouring outputs at once, and so need no transposed copy of the whole table.
"""

import numpy as np

from mcdist import lanes
from mcdist.arrays import Floats, Ints
from mcdist.compiling import kernel, subroutine
from mcdist.statistics.misfit import MisfitError

_TILE = 1024  # columns whose sums stay in the cache
_DEPTH = 12 * lanes.WIDTH  # twelve rows are read side by side, which prefetching can follow


@kernel(interpret=True)
def column_moments(table: Floats, counts: Ints, out: Floats, fields: tuple[int, ...]) -> None:
    """Write each column's mean, least, greatest, and second to fourth central sums into `fields`.

    `out` has a record for each group of `counts` rows and each column. Sums take their terms in
    the order of `mcdist.lanes`, so the bits are those of a kernel that goes along one column.
    """
    rows, columns = table.shape
    if out.shape[:2] != (len(counts), columns) or max(fields) >= out.shape[2]:
        raise MisfitError
    room, start = min(_TILE, columns + -columns % lanes.WIDTH), 0
    sums, found = np.empty((3, lanes.WIDTH, room)), np.empty((3, room))
    for group, count in enumerate(counts):
        if not 0 <= count <= rows - start:
            raise MisfitError
        for first in range(0, columns if count else 0, _TILE):
            values = table.reshape(-1)[start * columns + first : (start + count) * columns]
            width = min(_TILE, columns - first)
            _locate(values, count, columns, width, sums[0], found)
            _powers(values, count, columns, width, sums, found[0])
            for j in range(width):
                for k in range(3):
                    out[group, first + j, fields[k]] = found[k, j]
                    out[group, first + j, fields[3 + k]] = sums[k, 0, j]
        start += count


@subroutine
def _locate(x: Floats, count: int, stride: int, width: int, sums: Floats, found: Floats) -> None:
    mean, lows, highs = found[0], found[1], found[2]
    for lane in range(min(lanes.WIDTH, count)):
        own = sums[lane]
        for top in range(lane, count, _DEPTH):
            for j in range(0, width, lanes.WIDTH):
                origin = lanes.load(x, j, 0.0)
                total = lanes.load(own, j, 0.0) if top > lane else lanes.filled(0.0)
                low = lanes.load(lows, j, 0.0) if top else origin
                high = lanes.load(highs, j, 0.0) if top else origin
                for i in range(top, min(count, top + _DEPTH), lanes.WIDTH):
                    values = lanes.load(x, i * stride + j, 0.0)
                    total += values - origin
                    low, high = lanes.lesser(low, values), lanes.greater(high, values)
                lanes.store(own, j, total)
                lanes.store(lows, j, low)
                lanes.store(highs, j, high)
    _join(sums, count, width)
    for j in range(width):
        mean[j] = x[j] + sums[0, j] / count


@subroutine
def _powers(x: Floats, count: int, stride: int, width: int, sums: Floats, means: Floats) -> None:
    means = means[:width]
    for lane in range(min(lanes.WIDTH, count)):
        seconds, thirds, fourths = sums[0, lane], sums[1, lane], sums[2, lane]
        for top in range(lane, count, _DEPTH):
            for j in range(0, width, lanes.WIDTH):
                mean = lanes.load(means, j, 0.0)
                second = third = fourth = lanes.filled(0.0)
                if top > lane:
                    second, third = lanes.load(seconds, j, 0.0), lanes.load(thirds, j, 0.0)
                    fourth = lanes.load(fourths, j, 0.0)
                for i in range(top, min(count, top + _DEPTH), lanes.WIDTH):
                    deviation = lanes.load(x, i * stride + j, 0.0) - mean
                    squared = deviation * deviation
                    second += squared
                    third += squared * deviation
                    fourth += squared * deviation * deviation
                lanes.store(seconds, j, second)
                lanes.store(thirds, j, third)
                lanes.store(fourths, j, fourth)
    for power in range(3):
        _join(sums[power], count, width)


@subroutine
def _join(sums: Floats, used: int, width: int) -> None:
    """Into the first row, in the order of `lanes.total`."""
    half = lanes.WIDTH // 2
    while half:
        for lane in range(min(half, used - half)):
            into, other = sums[lane], sums[lane + half]
            for j in range(0, width, lanes.WIDTH):
                lanes.store(into, j, lanes.load(into, j, 0.0) + lanes.load(other, j, 0.0))
        half //= 2


@kernel()
def sorted_columns(table: Floats, first: int, out: Floats) -> None:
    """Write the columns from `first` on into the rows of `out`, sorted."""
    rows, columns = table.shape
    if out.shape[1] != rows or not 0 <= first <= columns - len(out):
        raise MisfitError
    flat, work = table.reshape(-1), np.empty(rows * lanes.WIDTH)
    for done in range(0, len(out), lanes.WIDTH):
        for i in range(rows):
            lanes.store(work, i * lanes.WIDTH, lanes.load(flat, i * columns + first + done, 0.0))
        _sort_lanes(work, rows)
        for top in range(0, rows, _DEPTH):
            for lane in range(min(lanes.WIDTH, len(out) - done)):
                for i in range(top, min(rows, top + _DEPTH)):
                    out[done + lane, np.uint64(i)] = work[np.uint64(i * lanes.WIDTH + lane)]


@subroutine
def _sort_lanes(work: Floats, count: int) -> None:
    """Batcher's (1968) odd-even merge sort, whose comparisons do not depend on the values."""
    run = 1
    while run < count:
        for start in range(0, count - run, 2 * run):
            stop, gap = min(start + 2 * run, count), run
            while gap:
                for first in range(start + gap % run, stop - gap, 2 * gap):
                    for i in range(first, min(first + gap, stop - gap)):
                        here, there = i * lanes.WIDTH, (i + gap) * lanes.WIDTH
                        a, b = lanes.load(work, here, 0.0), lanes.load(work, there, 0.0)
                        lanes.store(work, here, lanes.lesser(a, b))
                        lanes.store(work, there, lanes.greater(b, a))
                gap //= 2
        run *= 2
