"""The search for the box whose share of the points differs most from its volume.

A box is given by a corner, and holds the points that lie below it in every coordinate. For boxes
that are not anchored at the origin, each point is followed by its negative and each upper limit by
the negated lower limit. The same search then serves both kinds.
"""

import functools

import numpy as np

from mcdist.arrays import Floats, Ints
from mcdist.compiling import kernel

_EXACT_WORK = 10**9
"""Effort is counted in comparisons, not in seconds, so that results are reproducible."""
_BOUND_WORK = 5 * 10**8
_CLIMBING_WORK = 3 * 10**7
_MOST_CLIMBS = 500
_DEEPEST = 4096
_GRID_BITS, _GRID_DIMENSIONS = 26, 5


class BoxSearch:
    """Narrows `lower` and `upper`, between which the discrepancy of `points` lies."""

    def __init__(self, points: Floats, anchored: bool) -> None:
        self._d = points.shape[1]
        self._points = np.ascontiguousarray(points if anchored else np.hstack([points, -points]))
        # The corners range just past the cube, so that boxes can hold the points on its faces.
        self._low = np.repeat([0.0, -1.0], self._d)[: self._points.shape[1]]
        self._high = np.nextafter(self._low + 1, np.inf)
        self.lower, self.upper = self._best_climb(), 1.0

    def settle(self) -> bool:
        """Try to make the bounds meet, and say whether they did."""
        return self._prove(0.0, _EXACT_WORK) >= 0

    def tighten(self) -> None:
        """Prove ever smaller upper bounds, each for about twice the effort of the last."""
        if len(self._low) == self._d <= _GRID_DIMENSIONS:
            self.upper = max(self.lower, min(self.upper, _grid_bound(self._points)))
        work, ratio = _BOUND_WORK, min(0.5 ** (1 / len(self._low)), 0.98)
        while work > 0 and self.lower < self.upper:
            work = self._prove(self.upper * ratio, work)

    def _prove(self, goal: float, work: int) -> int:
        lower, upper, work = _branch_and_bound(
            self._points, self._d, self._low, self._high, self.lower, goal, work
        )
        self.lower = min(lower, 1.0)
        if work >= 0:
            self.upper = min(upper, self.upper)
        return int(work)

    def _best_climb(self) -> float:
        columns = np.ascontiguousarray(self._points.T)
        order = np.argsort(columns, axis=1)
        climbs = min(max(_CLIMBING_WORK // (8 * columns.size), 2), _MOST_CLIMBS)
        # Corners near the top, because in many dimensions other boxes are tiny and empty.
        depths = np.random.default_rng(0).exponential(1 / len(columns), (climbs, len(columns)))
        corners = self._low + np.exp(-depths)
        return max(
            _climb(columns, order, self._d, corner, self._low + 1, climb % 2 == 0)
            for climb, corner in enumerate(corners)
        )


def _grid_bound(points: Floats) -> float:
    """An upper bound for anchored boxes from a regular grid, whose cost hardly grows with n."""
    n, d = points.shape
    cells = 2 ** (_GRID_BITS // d)
    places = np.minimum(points * cells, cells - 1).astype(np.int64)
    places = places[np.argsort(places[:, 0])]
    slabs = np.split(places[:, 1:] + 1, np.searchsorted(places[:, 0], np.arange(1, cells)))
    areas = functools.reduce(np.multiply.outer, [np.linspace(0, 1, cells + 1)] * (d - 1))
    near, far = (slice(-1),) * (d - 1), (slice(1, None),) * (d - 1)
    counts, before, bound = np.zeros(areas.shape), np.zeros(areas.shape), 0.0
    for layer, slab in enumerate(slabs):
        np.add.at(counts, tuple(slab.T), 1)
        after = functools.reduce(np.cumsum, range(d - 1), counts) / n
        excess = after[far] - areas[near] * (layer / cells)
        shortfall = areas[far] * ((layer + 1) / cells) - before[near]
        before, bound = after, max(bound, excess.max(), shortfall.max())
    return float(bound)


@kernel(inline="always")
def _volume(corner: Floats, d: int) -> float:
    volume = 1.0
    for axis in range(d):
        volume *= max(corner[axis] + corner[axis + d], 0.0) if len(corner) > d else corner[axis]
    return volume


@kernel()
def _climb(columns: Floats, order: Ints, d: int, corner: Floats, top: Floats, full: bool) -> float:
    """Move one face at a time to its best place, for a box that is too `full` or too empty."""
    n = columns.shape[1]
    misses = np.zeros(n, np.int64)
    for axis in range(len(corner)):
        _count_misses(misses, columns[axis], corner[axis], full, 1)
    best, before = -1.0, -2.0
    while best > before:
        before = best
        for axis in range(len(corner)):
            column, place = columns[axis], corner[axis]
            _count_misses(misses, column, place, full, -1)
            opposite = corner[(axis + d) % len(corner)] if len(corner) > d else 0.0
            corner[axis] = 1.0 - opposite
            section, held = _volume(corner, d), 0
            for point in order[axis]:
                if misses[point] == 0:
                    volume = section * max(column[point] + opposite, 0.0)
                    error = (held + 1) / n - volume if full else volume - held / n
                    held += 1
                    if error > best:
                        best, place = error, column[point]
            error = section * (top[axis] + opposite) - held / n
            if error > best and not full:
                best, place = error, top[axis]
            corner[axis] = place
            _count_misses(misses, column, place, full, 1)
    return max(best, 0.0)


@kernel(inline="always")
def _count_misses(misses: Ints, column: Floats, face: float, closed: bool, sign: int) -> None:
    for point in range(len(column)):
        misses[point] += sign * (column[point] > face if closed else column[point] >= face)


@kernel()
def _branch_and_bound(
    points: Floats, d: int, low: Floats, high: Floats, lower: float, goal: float, work: int
) -> tuple[float, float, int]:
    """Split the range of corners until no part can beat `goal` or the worst box found.

    All boxes with corners in (low, high] hold the points up to `low`, and none holds a point that
    is not below `high`, which bounds their errors (Thiemard, 2001). Returns the bounds and the
    work left; if that is negative, the upper bound is not proven.
    """
    n, width = points.shape
    points = points.copy()
    lows, highs = np.empty((_DEEPEST, width)), np.empty((_DEEPEST, width))
    counts = np.empty((_DEEPEST, 2), np.int64)
    tally = np.empty((2, width))
    lows[0], highs[0], counts[0, 0], counts[0, 1] = low, high, 0, n
    depth, upper = 0, lower
    while depth >= 0:
        work -= (counts[depth, 1] + 8) * width
        if work < 0 or depth == _DEEPEST - 1:
            return lower, 1.0, -1
        low, high = lows[depth], highs[depth]
        newly_held, open_count = _sort_out(points, counts[depth, 1], low, high)
        held = counts[depth, 0] + newly_held
        fewest, most = held / n, (held + open_count) / n
        smallest, largest = _volume(low, d), _volume(high, d)
        lower = max(lower, fewest - smallest, largest - most)
        bound = max(most - smallest, largest - fewest)
        if bound <= max(lower, goal):
            upper, depth = max(upper, bound), depth - 1
            continue
        axis, cut = _choose_cut(points, open_count, low, tally)
        for side in range(width):
            lows[depth + 1, side], highs[depth + 1, side] = low[side], high[side]
        lows[depth, axis] = highs[depth + 1, axis] = cut
        counts[depth, 0] = counts[depth + 1, 0] = held
        counts[depth, 1] = counts[depth + 1, 1] = open_count
        depth += 1
    return lower, max(lower, upper), work


@kernel(inline="always")
def _sort_out(points: Floats, count: int, low: Floats, high: Floats) -> tuple[int, int]:
    """Of the first `count` points, count those that all boxes hold and those that some do.

    The latter move to the front.
    """
    held = open_count = 0
    for point in range(count):
        in_all = in_some = True
        for axis in range(len(low)):
            in_all &= points[point, axis] <= low[axis]
            in_some &= points[point, axis] < high[axis]
        held += in_all
        if in_some and not in_all:
            for axis in range(len(low)):
                moved = points[point, axis]
                points[point, axis] = points[open_count, axis]
                points[open_count, axis] = moved
            open_count += 1
    return held, open_count


@kernel(inline="always")
def _choose_cut(points: Floats, count: int, low: Floats, tally: Floats) -> tuple[int, float]:
    """The axis that leaves most points open, and the central one of their coordinates on it."""
    tally[:] = 0.0
    for point in range(count):
        for axis in range(len(low)):
            is_open = points[point, axis] > low[axis]
            tally[0, axis] += is_open
            tally[1, axis] += is_open * points[point, axis]
    axis = int(np.argmax(tally[0]))
    centre, cut = tally[1, axis] / tally[0, axis], np.inf
    for point in range(count):
        value = points[point, axis]
        if value > low[axis] and abs(value - centre) < abs(cut - centre):
            cut = value
    return axis, cut
