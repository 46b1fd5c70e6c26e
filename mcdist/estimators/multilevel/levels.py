"""What the samples of each level say about errors, rates, bias and coupling."""

import functools

import numpy as np

from mcdist.arrays import Floats, Mask
from mcdist.averaging.accumulator import is_ratio
from mcdist.averaging.distribution import OutputDistribution
from mcdist.averaging.mean import form_of, mean_of, total_of
from mcdist.estimators.multilevel.hierarchy import Hierarchy
from mcdist.estimators.multilevel.interval import SumInterval
from mcdist.estimators.multilevel.rates import Bias, decay_rate, mean_rate, recent_rate
from mcdist.statistics.moments import FOURTH, THIRD, Moments
from mcdist.statistics.tails import is_thin, reach_of

_ROUNDING = 1e-13
_SKEWED = 3
_SELECTION = 1.15  # stopping favours replicates whose spread came out low, by about this
_FEW = 16
_WEAK_CORRELATION = 0.4
_STALLED = 0.8  # of the spread of the differences on each of the three levels below


def _differences(spread: OutputDistribution, rows: int) -> Moments:
    """One level's terms in one group. Those of a ratio have no valid higher moments."""
    average = spread.average
    if not is_ratio(average.setup):
        terms = [
            component.tally["terms"].first_channel().pooled() for component in average.components
        ]
        return functools.reduce(Moments.merge, terms).widened(rows, 1)
    records, _, _, exponent = spread.pooled
    return Moments(records[:, -rows:].copy(), 1, 0, None if exponent is None else exponent[-rows:])


def _deviations(spread: OutputDistribution) -> Floats:
    """Standard deviations, which are finite even where their squares are not."""
    with np.errstate(all="ignore"):
        sizes, exponent = np.sqrt(np.abs(spread.pooled.scatter())), spread.pooled.exponent
    return sizes if exponent is None else np.ldexp(sizes, exponent[:, 0])


def _standardised(moments: Moments, field: int, order: int) -> Floats:
    with np.errstate(all="ignore"):
        return moments.records[0, :, field] / moments.weight[0] / moments.scatter() ** (order / 2)


class LevelStatistics:
    """The state of a hierarchy. Arrays have a row for each level, and a column for each output."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.levels = hierarchy, list(hierarchy.levels)
        self.problem, self.form = hierarchy.problem, form_of(self.levels)
        rows = self.form.size
        means = [mean_of(level, self.form) for level in self.levels]
        self.total, self.dofs = total_of(means), np.array([mean.dof for mean in means])
        self._selected = hierarchy.replicated and hierarchy.stops_on_errors
        self.mean = np.array([mean.value for mean in means])
        self.stderr = np.array([mean.stderr for mean in means])
        self.points = np.array([level.points for level in self.levels])
        # A level observes its fine rows, its coarse rows and their differences; level 0, its own.
        self.spreads = [
            OutputDistribution(each, rows * (3 if i else 1)) for i, each in enumerate(self.levels)
        ]
        variances = [spread.variance()[0].reshape(-1, rows) for spread in self.spreads]
        self.fine_variance = np.array([each[0] for each in variances])
        self.variance = np.array([each[-1] for each in variances])
        with np.errstate(invalid="ignore"):  # squares of huge outputs overflow
            self.output_variance = variances[0][0] + sum(v[0] - v[1] for v in variances[1:])
        deviations = [np.resize(_deviations(each), (3, rows)) for each in self.spreads]
        self.fine_deviation, self._coarse_deviation, self.deviation = np.stack(deviations, axis=1)
        self._noise = [_differences(spread, rows) for spread in self.spreads]
        self.kurtosis = np.array([_standardised(noise, FOURTH, 4) for noise in self._noise])
        self.deviation_noise = np.sqrt(np.fmax(self.kurtosis - 1, 2) / self.points[:, None]) / 2
        """The relative error of each level's standard deviation."""
        self.thin = np.array([is_thin(noise) for noise in self._noise])
        self.silent = ~np.array([spread.any_nonzero()[-rows:] for spread in self.spreads])
        """Where every sample was zero."""
        self.fitted_alpha = decay_rate(np.abs(self.mean).max(axis=1))
        self.fitted_beta = decay_rate(self.variance.max(axis=1))

    def needs_a_longer_look(self, scale: Floats) -> bool:
        """Whether the coarsest level has seen too little of an output that may matter."""
        glimpsed = self.thin[0] & (reach_of(self._noise[0]) > scale / 10)
        missed = self.silent[0] & ~self.silent.all(axis=0)
        return bool(((glimpsed | missed) & ~self.rounding).any() or self.silent.all())

    @functools.cached_property
    def unseen(self) -> Floats:
        """What one more rare sample would do to each mean that rests on few of them, or none.

        Its size is the largest seen on that level or the next, or half of that on the one below.
        """
        sizes = np.array([reach_of(noise) for noise in self._noise])
        sparse = self.thin | self.silent
        for level in range(1, len(sizes)):
            sizes[level] = np.maximum(sizes[level], sparse[level] * sizes[level - 1] / 2)
        sizes[:-1] = np.maximum(sizes[:-1], sparse[:-1] * sizes[1:])
        if self.problem.event is not None:  # an adaptive proposal may leave a level unweighted
            sizes[["weights" not in spread.tally for spread in self.spreads]] = 1.0
        return sparse * sizes / self.points[:, None]

    @functools.cached_property
    def allowance(self) -> Floats:
        """For a rare difference on levels where no sample has shown one.

        No two levels agree on an event everywhere, nor on an output whose differences are rare.
        """
        rare = self.thin[1:].any(axis=0) | (self.problem.event is not None)
        return self.unseen * (self.silent & rare)

    @functools.cached_property
    def errors(self) -> Floats:
        """Each level's error as it is reported."""
        return np.hypot(self.guarded_stderr * (_SELECTION if self._selected else 1), self.allowance)

    @functools.cached_property
    def guarded_stderr(self) -> Floats:
        """A few samples or replicates often miss a fine level's tail, and then look too alike.

        So, as in Giles' guard, their variance is at least half of what the level below implies.
        """
        stderr, ratios = self.stderr.copy(), (self.points[1:-1] / self.points[2:])[:, None]
        implied = stderr[1:-1] * np.sqrt(ratios / 2) / 2**self.strong_rate
        rough = (ratios >= 1) & (self.hierarchy.replicated | (self.points[2:, None] < _FEW))
        stderr[2:] = np.where(rough & (implied > stderr[2:]), implied, stderr[2:])
        return stderr

    @functools.cached_property
    def strong_rate(self) -> Floats:
        """That at which each output's differences narrow: half of beta."""
        if self.problem.beta:
            return np.full(self.form.size, self.problem.beta / 2)
        return recent_rate(self.deviation[1:], self.deviation_noise[1:])[0]

    @functools.cached_property
    def bias(self) -> Bias | None:
        """None where there is none by definition, or one level cannot show it."""
        if self.problem.target == "finest" or len(self.levels) < 2:
            return None
        if self.problem.alpha:
            return Bias.of(self.mean[1:], np.full(self.form.size, self.problem.alpha))
        stderrs = np.nan_to_num(self.errors[1:])
        return Bias.of(self.mean[1:], mean_rate(self.mean[1:], stderrs, self.strong_rate))

    @property
    def bias_size(self) -> Floats:
        return np.zeros(self.form.size) if self.bias is None else self.bias.size

    @property
    def bias_noise(self) -> Floats:
        """How far the error of the finest mean moves the bias."""
        return self.errors[-1] * (0.0 if self.bias is None else 1 / (2**self.bias.rate - 1))

    @property
    def stopping_bias(self) -> Floats:
        """How far sampling to a target may have lowered the sum of point sets' means.

        Replicates of a skewed difference look alike when they have missed its tail, so a level is
        left alone when its mean is low and sampled on when it is high. To first order that moves
        it by its error, times the replicates' skewness over twice the root of their number. The
        samples' own skewness stands in for theirs, which is too noisy.
        """
        if not self._selected:
            return np.zeros(self.form.size)
        skewness = np.nan_to_num([_standardised(noise, THIRD, 3) for noise in self._noise])
        replicates = self.levels[0].components[0].replicates
        moves = self.errors * np.clip(skewness, -_SKEWED, _SKEWED) / (2 * np.sqrt(replicates))
        return moves[1:].sum(axis=0)

    def interval(self, value: Floats) -> SumInterval:
        errors = np.vstack([self.errors[:-1], np.hypot(self.errors[-1], self.bias_noise)])
        is_event = self.problem.event is not None
        return SumInterval(value, errors, self.dofs, self.bias_size, self.stopping_bias, is_event)

    @functools.cached_property
    def _uncorrelated(self) -> Mask:
        """Whether fine and coarse are about independent, on both of the finest levels."""
        if len(self.levels) < 2:
            return np.full(self.form.size, False)
        fine, coarse = self.fine_deviation[1:][-2:], self._coarse_deviation[1:][-2:]
        difference, points = self.deviation[1:][-2:], self.points[1:][-2:, None]
        with np.errstate(all="ignore"):
            correlation = (
                fine / coarse + coarse / fine - difference / fine * difference / coarse
            ) / 2
        return (correlation + 2 / np.sqrt(points) < _WEAK_CORRELATION).all(axis=0)

    @functools.cached_property
    def rounding(self) -> Mask:
        """The outputs that are exact but for rounding, such as a boundary value.

        An output in tiny units differs from one of those in that its differences shrink.
        """
        sizes = np.fmax(np.abs(self.mean).max(axis=0), self.fine_deviation.max(axis=0))
        varies = np.fmax(self.fine_deviation.max(axis=0), np.abs(self.mean[1:]).sum(axis=0))
        erratic = self.deviation[1:].max(axis=0, initial=0) >= 0.5 * self.fine_deviation[-1]
        erratic &= ~(self.strong_rate > 0.2) | self._uncorrelated
        return (varies > 0) & (varies <= _ROUNDING * np.where(erratic, sizes.max(), sizes))

    @functools.cached_property
    def uncoupled(self) -> Mask:
        """The outputs whose levels share no randomness, or so little that refining gains none."""
        stalled = np.full(self.form.size, False)
        if len(self.levels) > 4:  # the first levels of a stiff problem may well get worse
            last, noise = self.deviation[-4:], self.deviation_noise[-4:]
            least = last[-1] * np.exp(-2 * np.hypot(noise[:-1], noise[-1]))
            stalled = (least > _STALLED * last[:-1]).all(axis=0)
            stalled &= (last[-1] > self.fine_deviation[-1] / 10) & ~self.thin[-4:].any(axis=0)
        return (self._uncorrelated | stalled) & ~self.rounding

    @property
    def worth_refining(self) -> Mask:
        """Without coupling, differences that are only noise would lead to ever dearer levels."""
        evident = (np.abs(self.mean[1:][-2:]) > 3 * self.errors[1:][-2:]).any(axis=0)
        return ~self.rounding & (evident | ~self.uncoupled)
