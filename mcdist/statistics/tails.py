"""Tests, on merged moments, of whether a few samples decide a mean's error."""

import numpy as np

from mcdist.arrays import Floats, Mask
from mcdist.compiling import cube, kernel, square, subroutine
from mcdist.statistics.misfit import MisfitError
from mcdist.statistics.moments import (
    FOURTH,
    HIGH,
    LOW,
    MEAN,
    THIRD,
    WEIGHT,
    Moments,
    require_records,
)

_FEW_CARRIERS = 10
_SKEWED, _VERY_SKEWED = 1.0, 3.5
_MOST_LEAN = 4.5  # standard errors


@kernel(interpret=True)
def cumulants(records: Floats, q: int, volumes: Floats, scales: Floats) -> Floats:
    """For each row: the second to fourth central sums of the scaled mean, and the count."""
    require_records(records, len(scales), q)
    if len(volumes) < len(records):
        raise MisfitError
    found = np.zeros((4, records.shape[1]))
    for row in range(records.shape[1]):
        for group in range(len(records)):
            record = records[group, row]
            weight = scales[row] * volumes[group] / record[WEIGHT]
            found[0, row] += square(weight) * record[MEAN + q]
            found[1, row] += cube(weight) * record[THIRD]
            found[2, row] += square(square(weight)) * record[FOURTH]
            found[3, row] += record[WEIGHT]
    return found


@kernel(interpret=True)
def too_few_for_normal(parts: Floats) -> bool:
    """Cochran's rule, n > 25 skewness**2, and its like for kurtosis.

    `parts` are the `cumulants` of independent means, in units of their sum's standard error.
    """
    if parts.shape[1] != 4:
        raise MisfitError
    for row in range(parts.shape[2]):
        second = third = fourth = shares = 0.0
        for part in parts[:, :, row]:
            second, third, fourth = second + part[0], third + part[1], fourth + part[2]
            shares += square(part[0]) / part[3]
        count = square(second) / shares
        skewed = square(third) / cube(second) > max(1 / 25, 6 / count)
        if second > 0.1 and (skewed or fourth / square(second) > max(1 / 10, 15 / count)):
            return True
    return False


@kernel(interpret=True)
def extremes_decide(records: Floats, pooled: Floats, q: int, scales: Floats) -> bool:
    """Whether replicates of a very skewed output differ mainly by their most extreme sample.

    The scales turn the output into units of the spread that counts as that.
    """
    require_records(records, len(pooled), q)
    if pooled.shape[1] != records.shape[2] or len(scales) != len(pooled):
        raise MisfitError
    for row in range(len(pooled)):
        count, second, third = pooled[row, WEIGHT], pooled[row, MEAN + q], pooled[row, THIRD]
        if square(third) * count > square(_VERY_SKEWED) * cube(second):
            end, squares = HIGH if third > 0 else LOW, 0.0
            centre = _extent(records, row, end)[2] / len(records)
            for record in records[:, row]:
                squares += square(record[end] - centre)
            if np.sqrt(squares) / count * abs(scales[row]) > 1:
                return True
    return False


@kernel(interpret=True)
def unseen_tail(records: Floats, pooled: Floats, q: int) -> tuple[Floats, Mask]:
    """For each row: how many standard errors to add on the skewed side, and whether to doubt that.

    An even design integrates the bulk of a skewed output so well that replicates differ by little
    but their most extreme sample. Their means are then skewed too, and a run that drew no large
    extreme has both a low mean and a low error. The allowance is half the output's skewness,
    times the share of the replicates' variance that goes when their extremes are taken out.
    """
    require_records(records, len(pooled), q)
    if pooled.shape[1] != records.shape[2]:
        raise MisfitError
    lean, doubtful = np.zeros(len(pooled)), np.zeros(len(pooled), dtype=np.bool_)
    for row in range(len(pooled)):
        count, second, third = pooled[row, WEIGHT], pooled[row, MEAN + q], pooled[row, THIRD]
        skewness = abs(third) / second * np.sqrt(count / second)
        end, size = HIGH if third > 0 else LOW, count / len(records)
        centre = extreme = whole = rest = 0.0
        for record in records[:, row]:
            centre += (record[MEAN] - pooled[row, MEAN]) / len(records)
            extreme += (record[end] - pooled[row, end]) / len(records)
        for record in records[:, row]:
            gap = record[MEAN] - pooled[row, MEAN] - centre
            whole += square(gap)
            rest += square(gap - (record[end] - pooled[row, end] - extreme) / size)
        if rest < whole and skewness > _SKEWED:
            allowance = (1 - rest / whole) * skewness / 2
            lean[row] = np.sign(third) * min(allowance, _MOST_LEAN)
            # In a short replicate the extreme is a large part of the mean, whatever the tail.
            alone = rest / whole < min(0.15, 0.01 * np.sqrt(size))
            doubtful[row] = allowance > _MOST_LEAN or (alone and skewness > _VERY_SKEWED)
    return lean, doubtful


@kernel(interpret=True)
def hidden_steps(records: Floats, stderr: Floats, replicated: bool) -> Floats:
    """The standard error, or a floor where an output varies but the design shows no error.

    A step within one box of an even design is often missed by every replicate. The floor is about
    what the rule of three allows for it.
    """
    if not len(records) or len(stderr) < records.shape[1] or records.shape[2] < MEAN:
        raise MisfitError
    floored = stderr.copy()
    for row in range(records.shape[1]):
        lows, highs = _extent(records, row, LOW), _extent(records, row, HIGH)
        reach = highs[1] - lows[0]
        if stderr[row] <= 1e-12 * reach and (
            not replicated or lows[0] == lows[1] or highs[0] == highs[1]
        ):
            floored[row] = 1.5 * reach / _extent(records, row, WEIGHT)[2]
    return floored


@subroutine
def _extent(records: Floats, row: int, field: int) -> tuple[float, float, float]:
    """The least, the greatest and the sum of a field over the groups."""
    least, greatest, total = np.inf, -np.inf, 0.0
    for group in range(len(records)):
        value = records[group, row, field]
        least, greatest, total = min(least, value), max(greatest, value), total + value
    return least, greatest, total


def reach_of(moments: Moments) -> Floats:
    """For each row, how far the furthest sample lies from the mean."""
    record = moments.pooled().in_units(None).records[0]
    return np.maximum(record[:, HIGH] - record[:, MEAN], record[:, MEAN] - record[:, LOW])


def is_thin(moments: Moments) -> Mask:
    """Whether a row varies, but so few samples carry its variance that it may be far too low."""
    record = moments.pooled().records[0]
    with np.errstate(all="ignore"):
        carriers = record[:, MEAN + moments.channels] ** 2 / record[:, FOURTH]
    varies = record[:, HIGH] - record[:, LOW] > 1e-12 * np.abs(record[:, MEAN])
    return varies & (carriers < np.minimum(_FEW_CARRIERS, record[:, WEIGHT] / 8))


def deviation_noise(moments: Moments) -> Floats:
    """The relative error of each row's standard deviation, in the first group; NaN if that is 0."""
    record = moments.records[0]
    with np.errstate(all="ignore"):
        kurtosis = record[:, FOURTH] / record[:, WEIGHT] / moments.scatter() ** 2
        return np.sqrt(np.maximum(kurtosis - 1, 2) / record[:, WEIGHT]) / 2
