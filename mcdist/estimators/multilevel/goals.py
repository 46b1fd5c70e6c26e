"""What a target asks of the levels, given what their samples say so far."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from mcdist.arrays import Floats
from mcdist.estimators.multilevel.allocation import Forecast, in_units, safe_size
from mcdist.estimators.multilevel.levels import LevelStatistics
from mcdist.methods.options import Target
from mcdist.problems.base import known_values
from mcdist.problems.outputs import Form

_RMSE_BIAS = 0.5  # so that the bias takes a quarter of the mean squared error, as Giles has it
_TOLERANCE_BIAS = 0.3
_UNSEEN_SHARE = 0.02  # of the variance, for each level
_PATIENCE = 8192  # samples, before giving up on an output that is nearly always zero
_WORTHWHILE = 0.95
_HOPE = 2.5  # standard errors


class Accuracy(NamedTuple):
    """An `rmse` or a tolerance, as limits on the standard error and on the bias."""

    forecast: Forecast
    scale: Floats
    """The standard error that is allowed, for each output."""
    bias_limit: Floats
    """In units of that."""
    hopeful: Forecast
    """With errors as low, and a scale as wide, as further samples may well show them."""

    @classmethod
    def of(cls, statistics: LevelStatistics, target: Target) -> "Accuracy":
        limit = statistics.problem.target == "limit"
        errors = statistics.guarded_stderr.copy()
        if target.rmse is not None:
            whole = per_output(target.rmse, statistics.form)
            bias_limit = _RMSE_BIAS * whole
            scale = widest = whole * math.sqrt(1 - limit * _RMSE_BIAS**2)
        else:
            total = statistics.total
            # A mean that cannot yet be told from zero may be as large as its error.
            size = np.fmax(
                np.abs(total.value), np.minimum(2, 0.5 / (target.rtol or 1)) * total.stderr
            )
            whole = tolerance(statistics, target, size)
            errors[-1] = np.hypot(errors[-1], statistics.bias_noise)
            bias_limit = _TOLERANCE_BIAS * whole
            room = whole - np.minimum(statistics.bias_size, bias_limit)
            rank = (1 + statistics.hierarchy.setup.options.confidence) / 2
            normal = special.ndtri(rank)
            errors *= special.stdtrit(statistics.dofs, rank) / normal
            lean = in_units(np.abs(statistics.stopping_bias), np.hypot.reduce(errors, axis=0))
            scale = room / (normal + lean)
            widest = tolerance(statistics, target, size + _HOPE * total.stderr) / normal
        with np.errstate(invalid="ignore"):
            bias_limit = np.nan_to_num(bias_limit / scale, nan=1.0)
        lowest = statistics.stderr * np.fmax(1 - _HOPE * statistics.deviation_noise, 0)
        hopeful = Forecast.of(statistics, np.nan_to_num(lowest), widest)
        return cls(Forecast.of(statistics, errors, scale), scale, bias_limit, hopeful)

    @property
    def biased(self) -> bool:
        return bool((self.forecast.bias > self.bias_limit).any())

    @property
    def should_deepen(self) -> bool:
        forecast = self.forecast
        needed = (forecast.bias > self.bias_limit) & forecast.statistics.worth_refining
        return bool(needed.any()) and forecast.can_deepen

    def deeper(self) -> "Accuracy":
        return self._replace(forecast=self.forecast.deeper(), hopeful=self.hopeful.deeper())

    def surely_wanted(self) -> Floats:
        """Samples that will hardly prove too many. Nothing foretells how fast point sets gain."""
        hopeful = self.hopeful
        return hopeful.points if hopeful.hierarchy.replicated else hopeful.for_variance(1.0)

    def wanted(self) -> Floats:
        """The samples on each level: the cheapest, or more where a variance rests on few."""
        statistics = self.forecast.statistics
        points, scale = statistics.points, self.scale
        # The unseen part falls as 1 / n**2, so it is met by doubling and looking again.
        doubled = in_units(statistics.unseen, scale).max(axis=1) ** 2 > _UNSEEN_SHARE
        doubled[0] |= points[0] < _patience(statistics) and statistics.needs_a_longer_look(scale)
        allowance = in_units(statistics.allowance, scale).max(axis=1) ** 2
        wanted = self.forecast.for_variance(
            max(1 - np.minimum(allowance, _UNSEEN_SHARE).sum(), 0.5)
        )
        safe = [0, *(safe_size(statistics, level) for level in range(1, len(points)))]
        # A level with fewer samples than the kurtosis below it has probably missed its own tail.
        matters = in_units(statistics.stderr[1:-1], scale) ** 2 > _UNSEEN_SHARE
        kurtosis = np.where(matters, np.nan_to_num(statistics.kurtosis[1:-1]), 0).max(axis=1)
        doubled[2:] |= points[2:] < np.maximum.accumulate(kurtosis)
        wanted[: len(points)] = np.maximum(
            wanted[: len(points)], np.maximum(2 * doubled * points, safe)
        )
        return wanted


def _patience(statistics: LevelStatistics) -> int:
    first = statistics.problem.initial_n
    return 64 * first if isinstance(first, int) else _PATIENCE


def tolerance(statistics: LevelStatistics, target: Target, values: Floats) -> Floats:
    """The half-width that is allowed. Rounding is not held to a share of itself."""
    allowed = np.maximum(target.atol or 0.0, (target.rtol or 0.0) * np.abs(values))
    return np.where(statistics.rounding & (target.atol is None), np.inf, allowed)


def per_output(rmse: float | tuple[float, ...] | Mapping[str, object], form: Form) -> Floats:
    if not isinstance(rmse, tuple):
        return known_values("rmse", rmse, form)
    if len(rmse) != form.size:
        raise ValueError(
            f"rmse has {len(rmse)} numbers, but the output has {form.size} ({form}). Give one "
            "number, one for each element, or a dict with one for each name."
        )
    return np.array(rmse)


def budget_forecast(statistics: LevelStatistics) -> Forecast:
    """Each output counts in units of its own spread. Noise in the finest mean is not bias."""
    scale = np.fmax(statistics.fine_deviation.max(axis=0), statistics.bias_size)
    scale[statistics.rounding] = np.inf
    forecast = Forecast.of(statistics, np.hypot(statistics.stderr, statistics.unseen), scale)
    if statistics.bias is not None:
        noise = in_units(statistics.bias_noise, scale)
        forecast.bias[:] = np.maximum(forecast.bias - noise, 0) * statistics.worth_refining
    return forecast


def pays_to_deepen(forecast: Forecast, budget: float) -> bool:
    """Whether the budget, spread over one more level, would leave a smaller mean squared error."""
    if not (forecast.can_deepen and forecast.bias.any()):
        return False
    deeper = forecast.deeper()
    if deeper.points @ deeper.costs > budget:
        return False
    now, then = (
        each.variance(each.for_budget(budget)) + each.bias.max() ** 2 for each in (forecast, deeper)
    )
    return then < _WORTHWHILE * now
