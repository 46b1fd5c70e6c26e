"""How many samples each level should have, for a variance or for a budget."""

from dataclasses import dataclass, replace

import numpy as np

from mcdist.arrays import Floats, Ints
from mcdist.estimators.multilevel.hierarchy import Hierarchy
from mcdist.estimators.multilevel.levels import LevelStatistics
from mcdist.estimators.multilevel.rates import SLOWEST_RATE
from mcdist.methods.options import LARGEST_N

_FEWEST_NEW, _MOST_NEW = 4, 64
_CAUTION = 1.5  # replicates give a rough variance, and stopping favours those that came out low
_NEARLY, _AS_CHEAP = 1.25, 1.02
_DOUBLING_GAIN = 2  # doubling a point set is hoped to cut its variance by 2**this


def in_units(sizes: Floats, scale: Floats) -> Floats:
    """The sizes over the scale. Nothing is zero in any unit, and all else is finite."""
    with np.errstate(all="ignore"):
        return np.fmin(np.where(sizes == 0, 0.0, sizes / scale), 1e100)


def safe_size(statistics: LevelStatistics, level: int) -> int:
    """The fewest samples from which to believe a level's variance, going by the coarser ones.

    The more a variance is made of rare samples, the more are needed to meet one.
    """
    hierarchy, seen = statistics.hierarchy, slice(1, level + 1)
    judged = ~statistics.rounding & (
        statistics.deviation[seen] > 1e-9 * np.abs(statistics.mean[seen])
    )
    kurtosis = np.nan_to_num(statistics.kurtosis[seen])[judged].max(initial=0)
    size = _MOST_NEW if statistics.problem.event is not None else min(2 * kurtosis, _MOST_NEW)
    return first_size(hierarchy, level, max(int(size) * hierarchy.setup.method.fold, _FEWEST_NEW))


def first_size(hierarchy: Hierarchy, level: int, n: float) -> int:
    """At least `n`, and for point sets a size that doubling keeps balanced."""
    fewest = hierarchy.fewest(level)
    if hierarchy.replicated and n > fewest:
        return fewest * 2 ** int(np.ceil(np.log2(n / fewest)))
    return max(int(n), fewest)


@dataclass(frozen=True)
class Forecast:
    """The error and the cost of levels that are sampled, and of finer ones that might be.

    Errors are in units of each output's scale, and the worst output stands for them all.
    """

    statistics: LevelStatistics
    points: Floats
    """The samples that each level has, or would start with."""
    variances: Floats
    """Of each level's mean, with that many samples."""
    bias: Floats
    """Of each output."""

    @classmethod
    def of(cls, statistics: LevelStatistics, errors: Floats, scale: Floats) -> "Forecast":
        points = statistics.points.astype(float)
        single = in_units(errors, scale).max(axis=1) ** 2 * points
        shrinking = 2.0 ** -np.fmax(statistics.problem.beta or statistics.fitted_beta, SLOWEST_RATE)
        for level in range(2, len(single)):  # Giles' guard against a level that looks too quiet
            single[level] = max(single[level], 0.5 * single[level - 1] * shrinking)
        return cls(statistics, points, single / points, in_units(statistics.bias_size, scale))

    @property
    def hierarchy(self) -> Hierarchy:
        return self.statistics.hierarchy

    @property
    def costs(self) -> Floats:
        return self.hierarchy.costs(len(self.points))

    @property
    def can_deepen(self) -> bool:
        return len(self.points) <= self.statistics.problem.last_level

    def deeper(self) -> "Forecast":
        """With one more level, which continues the trends."""
        statistics, level = self.statistics, len(self.points)
        problem = statistics.problem
        if isinstance(problem.initial_n, tuple) and level < len(problem.initial_n):
            size = first_size(self.hierarchy, level, problem.initial_n[level])
        else:
            size = safe_size(statistics, level)
        beta = np.fmax(problem.beta or statistics.fitted_beta, SLOWEST_RATE)
        variance = self.variances[-1] * self.points[-1] / 2**beta / size
        return replace(
            self,
            points=np.append(self.points, size),
            variances=np.append(self.variances, variance),
            bias=self.bias if statistics.bias is None else self.bias / 2**statistics.bias.rate,
        )

    def variance(self, counts: Floats) -> float:
        power = _DOUBLING_GAIN if self.hierarchy.replicated else 1
        return float((self.variances * (self.points / counts) ** power).sum())

    def for_variance(self, variance: float) -> Floats:
        """The cheapest counts with that variance."""
        costs, counts = self.costs, self.points.copy()
        if not self.hierarchy.replicated:
            return self._independent_counts(variance)
        variances = _CAUTION * self.variances
        while variances.sum() > variance:
            best = np.argmax(variances / (counts * costs))
            counts[best] *= 2
            variances[best] /= 2**_DOUBLING_GAIN
        return counts

    def _independent_counts(self, variance: float) -> Floats:
        """The optimum is flat, so near it the cheap levels make up the rest, which is sooner."""
        costs, points = self.costs, self.points
        best = self._raising(np.arange(len(points)), variance)
        if (best <= _NEARLY * points).all():
            cheapest = np.argsort(costs, kind="stable")
            for count in range(1, len(points)):
                left = variance - self.variances[cheapest[count:]].sum()
                if left > 0:
                    counts = self._raising(cheapest[:count], left)
                    if counts @ costs <= _AS_CHEAP * (best @ costs):
                        return counts
        return best

    def _raising(self, levels: Ints, variance: float) -> Floats:
        """The counts, raised where these levels need more samples to share that variance."""
        single, costs = (self.variances * self.points)[levels], self.costs[levels]
        ideal = np.zeros(len(self.points))
        ideal[levels] = np.sqrt(single / costs) * np.sqrt(single * costs).sum() / variance
        return np.maximum(np.ceil(ideal), self.points)

    def for_budget(self, budget: float) -> Floats:
        """The counts with the least variance at that cost, those already taken included."""
        if self.hierarchy.replicated:
            return self._doubled_within(budget)
        costs, counts = self.costs, self.points.copy()
        shares = np.sqrt(self.variances * self.points / costs)
        # The dearest are rounded first, so that the cheapest can take up what that leaves.
        for level in np.argsort(-costs, kind="stable"):
            left = budget - float(counts @ costs)
            ideal = _filled(shares, costs, counts, left)[level]
            most = counts[level] + max(left, 0) // costs[level]
            counts[level], shares[level] = min(round(ideal), most, LARGEST_N / 2), 0.0
        return counts

    def _doubled_within(self, budget: float) -> Floats:
        costs, counts, variances = self.costs, self.points.copy(), self.variances.copy()
        while True:
            steps = counts * costs
            gains = (steps <= budget - steps.sum()) * (counts < LARGEST_N / 4) * variances / steps
            if not gains.any():
                return counts
            best = np.argmax(gains)
            counts[best] *= 2
            variances[best] /= 2**_DOUBLING_GAIN


def _filled(shares: Floats, costs: Floats, counts: Floats, more: float) -> Floats:
    """Spend `more` so that counts follow the shares, except where they are larger already."""
    growing = shares > 0
    while growing.any():
        ideal = shares * (more + counts[growing] @ costs[growing]) / (shares @ (costs * growing))
        if (ideal >= counts)[growing].all():
            return np.where(growing, ideal, counts)
        growing &= ideal >= counts
    return counts
