"""A summary of a weighted sample from which quantiles can be read, with a guaranteed bracket.

Neighbouring values are gathered into clumps that are smaller toward the tails, as in Dunning and
Ertl's t-digest. Each clump also keeps its range, which gives the bracket.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import uint64

from mcdist import lanes
from mcdist.arrays import Floats, Ints
from mcdist.compiling import kernel, subroutine
from mcdist.statistics.columns import sorted_columns
from mcdist.statistics.misfit import MisfitError
from mcdist.statistics.tally import storable

CENTRE, LOW, HIGH, WEIGHT, SQUARES, COUNT = range(6)
"""The fields of a clump. SQUARES is the sum of its samples' squared weights."""
SHARES = 6
"""From here on, if there are further fields, they hold the weight from each replicate."""
MOST_SHARES = 16

_FEW_ROWS = 8
_STRIP_NUMBERS = 2**16  # sorted at once, in the cache
_FEW_NUMBERS = 2**17  # not worth compiling a sort for
_NO_ORDER = np.empty((0, 0), dtype=np.int64)


@storable("Sketch")
class Sketch(NamedTuple):
    """`(rows, clumps, fields)`, sorted by centre, and padded with clumps of no samples."""

    clumps: Floats

    @classmethod
    def of(
        cls,
        values: Floats,
        weights: Floats | None,
        replicates: Ints | None = None,
        shares: int = 0,
    ) -> "Sketch":
        """Summarise `(rows, samples)` values, of which at least one has some weight.

        Given each sample's replicate, it keeps the shares of the first so many replicates.
        """
        rows, samples = values.shape
        given = (
            np.ones(samples) if weights is None else np.ascontiguousarray(weights),
            np.zeros(samples, dtype=np.int64) if replicates is None else replicates,
            resolution(rows),
        )

        is_ordered = weights is not None or shares > 0
        by_columns = values.flags.fnc and values.size > _FEW_NUMBERS and not is_ordered
        step = lanes.WIDTH * max(1, _STRIP_NUMBERS // samples // lanes.WIDTH)

        def write_strip(first: int, out: Floats) -> int:
            ranked, order = np.empty((len(out), samples)), _NO_ORDER
            if by_columns:
                sorted_columns(values.T, first, ranked)
            else:
                ranked[:] = values[first : first + len(out)]
                if is_ordered:  # the order of ties matters only to a sum of weights
                    order = np.argsort(ranked, axis=1, kind=None if weights is None else "stable")
                ranked.sort(axis=1)
            return _gather(ranked, order, *given, out)

        def write(out: Floats) -> int:
            return max(write_strip(i, out[i : i + step]) for i in range(0, len(out), step))

        return cls(_written(write, rows, samples, SHARES + shares))

    def merge(self, other: "Sketch") -> "Sketch":
        """The replicates' shares are kept if both have them."""
        rows = max(len(self.clumps), len(other.clumps))
        fields = min(self.clumps.shape[2], other.clumps.shape[2])
        left, right = (
            np.ascontiguousarray(part if len(part) == rows else part.repeat(rows, axis=0))
            for part in (self.clumps[..., :fields], other.clumps[..., :fields])
        )

        def write(out: Floats) -> int:
            return _merge(left[: len(out)], right[: len(out)], resolution(rows), out)

        return Sketch(_written(write, rows, left.shape[1] + right.shape[1], fields))

    def row(self, index: int) -> Floats:
        clumps = self.clumps[index]
        return clumps[clumps[:, COUNT] > 0]


def resolution(rows: int) -> int:
    """A clump at rank p holds at most pi * sqrt(p * (1 - p)) / resolution of the sample."""
    return min(4096, max(512, 2**15 // rows))


def _written(write: Callable[[Floats], int], rows: int, room: int, fields: int) -> Floats:
    """The clumps that `write` puts into zeros, as far as they fit. It returns the room it needs.

    Rows mostly need the same room, and a guess from the first spares a copy of a large sketch.
    """
    if rows > _FEW_ROWS:
        room = write(np.empty((1, 0, fields)))
    clumps = np.zeros((rows, room, fields))
    needed = write(clumps)
    if needed > room:
        clumps = np.zeros((rows, needed, fields))
        write(clumps)
    return clumps if needed >= room else clumps[:, :needed].copy()


@subroutine
def filled(clumps: Floats) -> int:
    """How many clumps of a row come before its padding."""
    used = len(clumps)
    while used and not clumps[used - 1, COUNT] > 0:
        used -= 1
    if not used:
        raise MisfitError
    return used


@subroutine
def _rooms(
    weight_before: float, weight: float, count_before: float, count: float, resolution: int
) -> tuple[float, float]:
    """The weight and the count that a clump may hold, given those before it and in all."""
    weight_after = max(weight - weight_before, 0.0)
    return (
        np.pi / resolution * np.sqrt(weight_before) * np.sqrt(weight_after),
        np.pi / resolution * np.sqrt(count_before * (count - count_before)),
    )


@subroutine
def _join(into: Floats, other: Floats) -> None:
    into[WEIGHT] += other[WEIGHT]
    into[CENTRE] += (other[CENTRE] - into[CENTRE]) * (other[WEIGHT] / into[WEIGHT])
    into[LOW], into[HIGH] = min(into[LOW], other[LOW]), max(into[HIGH], other[HIGH])
    for field in range(SQUARES, len(into)):
        into[field] += other[field]


@subroutine
def _interleave(left: Floats, right: Floats, out: Floats) -> int:
    """Merge by centre. Equal values join, so that an atom is never blurred."""
    i = j = used = 0
    while True:
        more_left = i < len(left) and left[i, COUNT] > 0
        more_right = j < len(right) and right[j, COUNT] > 0
        if more_left and (not more_right or left[i, CENTRE] <= right[j, CENTRE]):
            clump, i = left[i], i + 1
        elif more_right:
            clump, j = right[j], j + 1
        else:
            return used
        if used and out[used - 1, LOW] == out[used - 1, HIGH] == clump[LOW] == clump[HIGH]:
            _join(out[used - 1], clump)
        else:
            for field in range(len(clump)):
                out[used, field] = clump[field]
            used += 1


@subroutine
def _thin(clumps: Floats, resolution: int) -> int:
    """Join neighbours in place. Limits on weight and on count keep a weighted tail sharp."""
    weight = count = 0.0
    for i in range(len(clumps)):
        weight, count = weight + clumps[i, WEIGHT], count + clumps[i, COUNT]
    weight_before = count_before = weight_room = count_room = 0.0
    used = 0
    for i in range(len(clumps)):
        own_weight, own_count = clumps[i, WEIGHT], clumps[i, COUNT]
        if used and own_weight <= weight_room and own_count <= count_room:
            _join(clumps[used - 1], clumps[i])
        else:
            for field in range(clumps.shape[1]):
                clumps[used, field] = clumps[i, field]
            used += 1
            weight_room, count_room = _rooms(weight_before, weight, count_before, count, resolution)
        weight_room, count_room = weight_room - own_weight, count_room - own_count
        weight_before, count_before = weight_before + own_weight, count_before + own_count
    return used


@kernel(interpret=True)
def _merge(left: Floats, right: Floats, resolution: int, out: Floats) -> int:
    if not len(left) == len(right) == len(out):
        raise MisfitError
    if not SHARES <= left.shape[2] == right.shape[2] == out.shape[2]:
        raise MisfitError
    merged, longest = np.empty((left.shape[1] + right.shape[1], left.shape[2])), 0
    for row in range(len(left)):
        used = _interleave(left[row], right[row], merged)
        if used > 2 * resolution:
            used = _thin(merged[:used], resolution)
        for at in range(min(used, out.shape[1])):
            for field in range(out.shape[2]):
                out[row, at, field] = merged[at, field]
        longest = max(longest, used)
    return longest


@kernel(interpret=True)
def _gather(
    ranked: Floats, order: Ints, weights: Floats, replicates: Ints, resolution: int, out: Floats
) -> int:
    """What `_merge` would make of sorted rows of single samples, in a fraction of the time.

    `order` leads to each value's weight and replicate, and is empty where these do not differ.
    """
    rows, samples = ranked.shape
    if not samples == len(weights) == len(replicates) or len(out) != rows or out.shape[2] < SHARES:
        raise MisfitError
    if order.size and order.shape != ranked.shape:
        raise MisfitError
    own, starts = np.ones(samples), np.empty(samples + 1, np.int64)
    longest, used, was_plain = 0, 0, False
    for row in range(rows):
        values, ties = ranked[row], 0
        for i in range(order.shape[1]):
            own[i] = weights[order[row, i]]
        for i in range(samples - 1):
            ties += int(values[i] == values[i + 1])
        is_plain = not (ties or order.size)  # all such rows are cut alike
        if not (is_plain and was_plain):
            used = _cut(values, own, resolution, starts)
        longest, was_plain = max(longest, used), is_plain
        for at in range(min(used, out.shape[1])):
            centre = low = high = values[starts[at]]
            weight = squares = count = 0.0
            for i in range(starts[at], starts[at + 1]):
                value, added = values[uint64(i)], own[uint64(i)]
                if added > 0:
                    weight, squares, count = weight + added, squares + added * added, count + 1
                    centre, high = centre + (value - centre) * (added / weight), value
                    if order.size and 0 <= replicates[order[row, i]] < out.shape[2] - SHARES:
                        out[row, at, SHARES + replicates[order[row, i]]] += added
            out[row, at, CENTRE], out[row, at, LOW], out[row, at, HIGH] = centre, low, high
            out[row, at, WEIGHT], out[row, at, SQUARES] = weight, squares
            out[row, at, COUNT] = count
    return longest


@subroutine
def _cut(values: Floats, weights: Floats, resolution: int, starts: Ints) -> int:
    """Write where each clump starts, by the rule of `_thin`, and return their number."""
    weight, count, distinct, last = 0.0, 0.0, 0, np.nan
    for i in range(len(values)):
        if weights[i] > 0:
            weight, count = weight + weights[i], count + 1
            distinct, last = distinct + int(values[i] != last), values[i]
    weight_before = count_before = weight_room = count_room = 0.0
    used = stop = 0
    while stop < len(values):
        start, stop = stop, stop + 1
        own_weight, own_count = weights[start], 1.0
        if not own_weight > 0:
            continue
        while stop < len(values) and values[stop] == values[start]:
            own_weight, own_count = own_weight + weights[stop], own_count + int(weights[stop] > 0)
            stop += 1
        if own_weight > weight_room or own_count > count_room:
            starts[used], used = start, used + 1
            if distinct > 2 * resolution:
                weight_room, count_room = _rooms(
                    weight_before, weight, count_before, count, resolution
                )
        weight_room, count_room = weight_room - own_weight, count_room - own_count
        weight_before, count_before = weight_before + own_weight, count_before + own_count
    starts[used] = len(values)
    return used
