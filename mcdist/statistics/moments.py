"""Weights, means and centred co-moments that merge without cancellation.

The merge is that of Chan, Golub and LeVeque (1979), with Pébay's (2008) higher moments.
"""

from typing import NamedTuple

import numpy as np

from mcdist import lanes
from mcdist.arrays import Floats, Ints
from mcdist.compiling import cube, kernel, square, subroutine
from mcdist.statistics.columns import column_moments
from mcdist.statistics.misfit import MisfitError
from mcdist.statistics.tally import storable

WEIGHT, THIRD, FOURTH, LOW, HIGH, MEAN = range(6)
"""The fields of a record. The channels' means and their co-moment matrix follow."""

_UNWEIGHTED = np.empty(0)
_SAFE = 2.0**200  # fourth powers of numbers between 1/_SAFE and _SAFE are ordinary floats


@storable("Moments")
class Moments(NamedTuple):
    """One record for each group of samples and each row of outputs.

    A record describes `channels` quantities jointly. Its third and fourth moments and its range
    belong to channel 0. A summary of one row stands for any number of equal rows.
    """

    records: Floats
    channels: int
    first_group: int = 0
    exponent: Ints | None = None
    """Where squares would overflow or vanish, channels are in units of 2**exponent."""

    @classmethod
    def of(
        cls,
        values: Floats,
        counts: Ints | None = None,
        first_group: int = 0,
        weights: Floats | None = None,
    ) -> "Moments":
        """Summarise `(channels, rows, samples)` values, in groups of `counts` samples."""
        if counts is None:
            counts = np.array(values.shape[2:])
        weights = _UNWEIGHTED if weights is None else weights
        if values.flags.fnc and len(values) == 1 and not weights.size:
            records, extreme = _summarise_columns(values[0].T, counts)
        else:
            records, extreme = _summarise(values, weights, counts)
        if not extreme:
            return cls(records, len(values), first_group)
        values = np.ascontiguousarray(values)
        exponent = np.frexp(np.abs(values).max(axis=2))[1].astype(np.int64)
        records, _ = _summarise(np.ldexp(values, -exponent[..., None]), weights, counts)
        return cls(records, len(values), first_group, exponent.T)

    @classmethod
    def of_tree(cls, values: Floats, counts: Ints, group: int) -> "Moments":
        """One group, with the bits of merging 2**k runs of `counts` samples, pair by pair."""
        whole = cls.of(values, counts)
        if whole.exponent is None:
            while len(whole.records) > 1:
                whole = whole.pooled(2)
            return whole._replace(first_group=group)
        runs = np.split(values, counts.cumsum()[:-1], axis=2)
        parts = [cls.of(run.copy(), None, group) for run in runs]
        while len(parts) > 1:
            parts = list(map(Moments.merge, parts[::2], parts[1::2]))
        return parts[0]

    @property
    def weight(self) -> Floats:
        return self.records[..., WEIGHT]

    @property
    def mean(self) -> Floats:
        return self.records[..., MEAN : MEAN + self.channels]

    @property
    def comoment(self) -> Floats:
        shape = (*self.records.shape[:2], self.channels, self.channels)
        return self.records[..., MEAN + self.channels :].reshape(shape)

    def merge(self, other: "Moments") -> "Moments":
        if self.records.shape[1:] != other.records.shape[1:] or not (
            self.exponent is None and other.exponent is None
        ):
            self, other = in_common([self, other])
        first = min(self.first_group, other.first_group)
        offsets = self.first_group - first, other.first_group - first
        records = _merge(self.records, other.records, *offsets, self.channels)
        return Moments(records, self.channels, first, self.exponent)

    def pooled(self, groups: int = 2**62) -> "Moments":
        """Each run of that many groups as one; by default, all of them."""
        if groups == 1 or (len(self.records) == 1 and self.first_group == 0):
            return self
        records = _pool(self.records, self.channels, self.first_group, groups)
        return Moments(records, self.channels, 0, self.exponent)

    def first_channel(self) -> "Moments":
        if self.channels == 1:
            return self
        records = self.records[..., [*range(MEAN + 1), MEAN + self.channels]]
        exponent = None if self.exponent is None else self.exponent[:, :1]
        return Moments(np.ascontiguousarray(records), 1, self.first_group, exponent)

    def with_channels(self, places: Ints) -> "Moments":
        """These channels, in this order. The higher moments stay those of the old channel 0."""
        pairs = self.comoment[..., places[:, None], places].reshape(*self.weight.shape, -1)
        records = np.concatenate([self.records[..., :MEAN], self.mean[..., places], pairs], axis=2)
        exponent = None if self.exponent is None else self.exponent[:, places]
        return Moments(np.ascontiguousarray(records), len(places), self.first_group, exponent)

    def scatter(self) -> Floats:
        """The mean squared deviation of channel 0 in the first group."""
        return self.comoment[0, :, 0, 0] / self.weight[0]

    def mapped(self, matrix: Floats) -> "Moments":
        """The summary of `matrix @ channels`, for a `(rows, new, old)` matrix.

        Higher moments and the range do not follow from a linear map, and are left as they were.
        """
        exponent = None
        if self.exponent is not None:
            sizes = np.frexp(matrix)[1] + self.exponent[:, None, :]
            used = (matrix != 0) & (self._magnitude() > 0)[:, None, :]
            exponent = np.where(used.any(axis=2), np.where(used, sizes, -9999).max(axis=2), 0)
            matrix = np.ldexp(matrix * used, self.exponent[:, None, :] - exponent[..., None])
        mean = (matrix * self.mean[..., None, :]).sum(axis=-1)
        comoment = np.einsum("...ia,...ab->...ib", matrix, self.comoment)
        comoment = np.einsum("...ib,...jb->...ij", comoment, matrix).reshape(*mean.shape[:2], -1)
        head = np.broadcast_to(self.records[..., :MEAN], (*mean.shape[:2], MEAN))
        records = np.ascontiguousarray(np.concatenate([head, mean, comoment], axis=2))
        return Moments(records, matrix.shape[-2], self.first_group, exponent)

    def in_units(self, exponent: Ints | None) -> "Moments":
        """The same summary in units of 2**exponent; in plain units for None."""
        if self.exponent is None and exponent is None:
            return self
        shift = np.zeros(self.mean.shape[1:], dtype=np.int64)
        shift += 0 if self.exponent is None else self.exponent
        shift -= 0 if exponent is None else exponent
        pairs = (shift[:, :, None] + shift[:, None, :]).reshape(len(shift), -1)
        powers = np.concatenate([shift[:, :1] * [0, 3, 4, 1, 1], shift, pairs], axis=1)
        with np.errstate(over="ignore"):
            return Moments(
                np.ldexp(self.records, powers), self.channels, self.first_group, exponent
            )

    def widened(self, rows: int, channels: int) -> "Moments":
        """Repeat a lone row or channel."""
        if self.channels != channels:
            self = self.mapped(np.ones((1, channels, 1)))
        if self.records.shape[1] == rows:
            return self
        if self.records.shape[1] != 1:
            raise MisfitError
        exponent = None if self.exponent is None else self.exponent.repeat(rows, axis=0)
        return Moments(self.records.repeat(rows, axis=1), channels, self.first_group, exponent)

    def _magnitude(self) -> Floats:
        squares = np.abs(np.diagonal(self.comoment, axis1=2, axis2=3))
        spread = np.sqrt(squares / np.maximum(self.weight, 1e-300)[..., None])
        return np.maximum(np.abs(self.mean), spread).max(axis=0)


def _summarise_columns(table: Floats, counts: Ints) -> tuple[Floats, bool]:
    """`_summarise`, bit for bit, for `(samples, rows)` values of one channel and no weights."""
    records = np.zeros((len(counts), table.shape[1], MEAN + 2))
    records[..., WEIGHT] = counts[:, None]
    column_moments(table, counts, records, (MEAN, LOW, HIGH, MEAN + 1, THIRD, FOURTH))
    size = np.maximum(-records[..., LOW], records[..., HIGH])
    return records, bool(((size > _SAFE) | ((size > 0) & (size < 1 / _SAFE))).any())


def in_common(summaries: list[Moments]) -> list[Moments]:
    """The summaries with one shape and one unit."""
    rows = max(summary.records.shape[1] for summary in summaries)
    channels = max(summary.channels for summary in summaries)
    summaries = [summary.widened(rows, channels) for summary in summaries]
    if all(summary.exponent is None for summary in summaries):
        return summaries
    nothing = -9999  # a channel of zeros has no say
    exponent = np.full((rows, channels), nothing, dtype=np.int64)
    for summary in summaries:
        magnitude = summary._magnitude()
        own = np.frexp(magnitude)[1] + (0 if summary.exponent is None else summary.exponent)
        exponent = np.maximum(exponent, np.where(magnitude > 0, own, nothing))
    exponent[exponent == nothing] = 0
    return [summary.in_units(exponent) for summary in summaries]


@subroutine
def require_records(records: Floats, rows: int, q: int) -> None:
    """For the entry of a kernel that indexes one or more groups of so many rows and channels."""
    if (
        q < 1
        or not len(records)
        or records.shape[1] != rows
        or records.shape[2] != MEAN + q + q * q
    ):
        raise MisfitError


@kernel()
def locate(x: Floats, w: Floats) -> tuple[float, float, float, float]:
    """Weight, mean and range. Summing about one sample keeps a constant's mean exact."""
    weightiest = 0
    for i in range(w.size):
        weightiest = i if w[i] > w[weightiest] else weightiest
    origin = x[weightiest]
    weights = sums = lanes.filled(0.0)
    low = high = lanes.filled(origin)
    for i in range(0, x.size, lanes.WIDTH):
        values = lanes.load(x, i, origin)
        deviation = values - origin
        if w.size:
            own = lanes.load(w, i, 0.0)
            weights, deviation = weights + own, own * deviation
            values = lanes.where_positive(own, values, origin)
        sums += deviation
        low, high = lanes.lesser(low, values), lanes.greater(high, values)
    weight = lanes.total(weights) if w.size else float(x.size)
    mean = origin + lanes.total(sums) / weight if weight > 0 else 0.0
    return weight, mean, lanes.least(low), lanes.greatest(high)


@subroutine
def _powers(x: Floats, w: Floats, mean: float) -> tuple[float, float, float]:
    second = third = fourth = lanes.filled(0.0)
    for i in range(0, x.size, lanes.WIDTH):
        deviation = lanes.load(x, i, mean) - mean
        squared = (lanes.load(w, i, 0.0) * deviation if w.size else deviation) * deviation
        second += squared
        third += squared * deviation
        fourth += squared * deviation * deviation
    return lanes.total(second), lanes.total(third), lanes.total(fourth)


@kernel()
def centred_product(x: Floats, x_mean: float, y: Floats, y_mean: float, w: Floats) -> float:
    sums = lanes.filled(0.0)
    for i in range(0, x.size, lanes.WIDTH):
        deviation = lanes.load(x, i, x_mean) - x_mean
        weighted = lanes.load(w, i, 0.0) * deviation if w.size else deviation
        sums += weighted * (lanes.load(y, i, y_mean) - y_mean)
    return lanes.total(sums)


@kernel(interpret=True)
def _summarise(values: Floats, weights: Floats, counts: Ints) -> tuple[Floats, bool]:
    q, rows, samples = values.shape
    for count in counts:
        if not 0 <= count <= samples:
            raise MisfitError
        samples -= count
    if not q or weights.size not in (0, values.shape[2]):
        raise MisfitError
    records = np.zeros((counts.size, rows, MEAN + q + q * q))
    extreme, start = False, 0
    for group, count in enumerate(counts):
        w = weights[start : start + count]
        for row in range(rows if count else 0):
            record = records[group, row]
            for a in range(q):
                x = values[a, row, start : start + count]
                record[WEIGHT], mean, low, high = locate(x, w)
                record[MEAN + a] = mean
                size = max(-low, high)
                extreme |= size > _SAFE or 0 < size < 1 / _SAFE
                if a == 0:
                    record[LOW], record[HIGH] = low, high
                    record[MEAN + q], record[THIRD], record[FOURTH] = _powers(x, w, mean)
                for b in range(a + 1 if a else 0):
                    y = values[b, row, start : start + count]
                    product = centred_product(x, mean, y, record[MEAN + b], w)
                    record[MEAN + q + a * q + b] = record[MEAN + q + b * q + a] = product
        start += count
    return records, extreme


@subroutine
def _absorb(into: Floats, other: Floats, q: int) -> None:
    if other[WEIGHT] == 0:
        return
    if into[WEIGHT] == 0:
        for i in range(into.size):
            into[i] = other[i]
        return
    total = into[WEIGHT] + other[WEIGHT]
    left, right = into[WEIGHT] / total, other[WEIGHT] / total
    between = total * left * right
    gap, second = other[MEAN] - into[MEAN], MEAN + q
    into[FOURTH] += (
        other[FOURTH]
        + square(gap * gap) * between * (left * left - left * right + right * right)
        + 6 * gap * gap * (left * left * other[second] + right * right * into[second])
        + 4 * gap * (left * other[THIRD] - right * into[THIRD])
    )
    into[THIRD] += (
        other[THIRD]
        + cube(gap) * between * (left - right)
        + 3 * gap * (left * other[second] - right * into[second])
    )
    for a in range(q):
        for b in range(q):
            gaps = (other[MEAN + a] - into[MEAN + a]) * (other[MEAN + b] - into[MEAN + b])
            into[second + a * q + b] += other[second + a * q + b] + gaps * between
    for a in range(MEAN, MEAN + q):
        gap = other[a] - into[a]
        into[a] = into[a] + gap * right if right <= left else other[a] - gap * left
    into[WEIGHT] = total
    into[LOW], into[HIGH] = min(into[LOW], other[LOW]), max(into[HIGH], other[HIGH])


@kernel(interpret=True)
def _merge(left: Floats, right: Floats, left_offset: int, right_offset: int, q: int) -> Floats:
    require_records(left, right.shape[1], q)
    require_records(right, left.shape[1], q)
    if min(left_offset, right_offset) < 0:
        raise MisfitError
    groups = max(left_offset + len(left), right_offset + len(right))
    merged = np.zeros((groups, left.shape[1], left.shape[2]))
    for records, offset in ((left, left_offset), (right, right_offset)):
        for group in range(len(records)):
            for row in range(records.shape[1]):
                _absorb(merged[offset + group, row], records[group, row], q)
    return merged


@kernel(interpret=True)
def _pool(records: Floats, q: int, first: int, groups: int) -> Floats:
    require_records(records, records.shape[1], q)
    if first < 0 or groups < 1:
        raise MisfitError
    pooled = np.zeros(((first + len(records) - 1) // groups + 1, *records.shape[1:]))
    for group in range(len(records)):
        for row in range(records.shape[1]):
            _absorb(pooled[(first + group) // groups, row], records[group, row], q)
    return pooled
