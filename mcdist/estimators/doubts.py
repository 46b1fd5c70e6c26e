"""Signs that an interval covers the truth less often than it claims."""

import numpy as np

from mcdist.arrays import Floats
from mcdist.compiling import kernel
from mcdist.estimators.average import Average
from mcdist.estimators.mean import Mean
from mcdist.estimators.probe import is_ratio
from mcdist.estimators.spread import Spread
from mcdist.statistics.moments import FOURTH, HIGH, LOW, MEAN, THIRD, WEIGHT, Moments

_FEW_EFFECTIVE = 20
_FEW_MATCHED = 64


def effective_sample_size(spread: Spread) -> float:
    """Kish's (sum of weights)**2 / (sum of squared weights)."""
    weights = spread.tally["weights"]
    count, mean, second = weights.weight.item(), weights.mean.item(), weights.comoment.item()
    return count * mean**2 / (mean**2 + second / count) if mean else 0.0


def doubts(average: Average, spread: Spread, mean: Mean) -> list[str]:
    size, replicates = average.points // average.arms[0].replicates, average.arms[0].replicates
    if average.method.moment_matching and replicates > 1 and size < _FEW_MATCHED:
        return [
            f"moment matching on only {size} samples in each replicate has a bias that may be as "
            "large as the error. Raise n, or use fewer replicates."
        ]
    weighted, ratio = "weights" in spread.tally, is_ratio(average.setup)
    if weighted and (ratio or spread.total is None or not spread.pooled.weight.any()):
        effective = effective_sample_size(spread)
        if effective < min(average.points / 4, max(_FEW_EFFECTIVE, average.points / 1000)):
            return [_degenerate(f"{effective:.3g} effective samples of {average.points}")]
    if average.method.antithetic:  # where pairs cancel, what is left is rounding
        cancelled = mean.stderr**2 * average.points < 1e-18 * spread.variance()[0]
        mean = mean._replace(stderr=np.where(cancelled, np.inf, mean.stderr))
    if ratio:
        summaries = [(spread.moments, np.ones(1), 1.0)]
    else:
        summaries = [(arm.tally["terms"], arm.volumes, arm.share) for arm in average.arms]
    if not _lopsided(summaries, mean, replicates > 1):
        return []
    if weighted:
        return [_degenerate("a few samples carry most of the variance")]
    return [
        "the output is so skewed or heavy-tailed that a few samples decide the error, and the "
        "interval may cover less often than it claims. "
        + ("Use" if replicates > 1 else "Raise n, or use")
        + " a proposal that visits the tail more often."
    ]


def _degenerate(evidence: str) -> str:
    return (
        f"the importance weights are degenerate ({evidence}), so the value and its interval are "
        "doubtful. Use a wider proposal, or mix it with the inputs' own law."
    )


def _lopsided(summaries: list[tuple[Moments, Floats, float]], mean: Mean, replicated: bool) -> bool:
    for moments, volumes, share in summaries:
        if moments.records.shape[1] != len(mean.value):
            continue
        value, stderr = mean.value / share, mean.stderr / share
        if moments.exponent is not None:
            value, stderr = np.ldexp([value, stderr], -moments.exponent[:, 0])
        if replicated:
            pooled = moments.pooled().records[0]
            if len(volumes) == 1 and _extremes_decide(
                moments.records, pooled, moments.channels, stderr
            ):
                return True
        elif _too_few_for_normal(moments.records, moments.channels, volumes, value, stderr):
            return True
    return False


@kernel()
def _too_few_for_normal(
    records: Floats, q: int, volumes: Floats, value: Floats, stderr: Floats
) -> bool:
    """Cochran's rule, n > 25 skewness**2, and its like for kurtosis, on the mean's cumulants."""
    for row in range(records.shape[1]):
        second = third = fourth = count = 0.0
        for group in range(len(records)):
            record = records[group, row]
            weight = volumes[group] / record[WEIGHT]
            second += weight**2 * record[MEAN + q]
            third += weight**3 * record[THIRD]
            fourth += weight**4 * record[FOURTH]
            count += record[WEIGHT]
        matters = second > max(1e-28 * value[row] ** 2, 0.1 * stderr[row] ** 2)
        skewed = third**2 / second**3 > max(1 / 25, 6 / count)
        if matters and (skewed or fourth / second**2 > max(1 / 10, 15 / count)):
            return True
    return False


@kernel()
def _extremes_decide(records: Floats, pooled: Floats, q: int, stderr: Floats) -> bool:
    """Whether replicates of a very skewed output differ mainly by their most extreme sample."""
    for row in range(len(pooled)):
        count, second, third = pooled[row, WEIGHT], pooled[row, MEAN + q], pooled[row, THIRD]
        if third**2 * count > 3.5**2 * second**3:
            end, squares = HIGH if third > 0 else LOW, 0.0
            centre = records[:, row, end].sum() / len(records)
            for record in records[:, row]:
                squares += (record[end] - centre) ** 2
            if np.sqrt(squares) / count > 0.4 * stderr[row] > 0:
                return True
    return False
