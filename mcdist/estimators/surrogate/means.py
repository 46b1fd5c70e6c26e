"""The mean and the variance: the polynomial's own, plus what it leaves of the held-out runs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcdist.arrays import Floats, Mask
from mcdist.diagnostics import Diagnostic
from mcdist.estimators.surrogate.folds import Evidence
from mcdist.planning.result import Result, Table
from mcdist.statistics import tails
from mcdist.statistics.intervals import Interval, Student
from mcdist.statistics.polynomials.anova import jackknife_error

_ROUNDING = 16 * np.finfo(float).eps
_HARMFUL = 3  # times the error of the plain estimate, which is then taken instead
_POOR = 0.3  # a held-out error, over the standard deviation
_FEW_CARRIERS = 10
_UNREACHED = 0.5  # of the error in a polynomial's mean; the held-out runs correct the rest

_THIN = Diagnostic(
    "heavy-tails",
    f"fewer than {_FEW_CARRIERS} runs carry the output's variance, and the surrogate does not "
    "predict them, so the intervals may cover less often than they claim. Take more runs, or "
    "leave surrogate out and use a proposal that visits the tail more often.",
)


class _Either(NamedTuple):
    first_applies: Mask
    first: Interval
    second: Interval

    def limits(self, confidence: float) -> tuple[Floats, Floats]:
        both = self.first.limits(confidence), self.second.limits(confidence)
        low, high = np.where(self.first_applies, *both)
        return low, high


def with_controlled_moments(plain: Result, evidence: Evidence) -> Result:
    doubts = evidence.tally["doubts"]
    (centre, scale, fits), left, sums = evidence.fit, evidence.left, evidence.sums
    means = np.array([fit.mean for fit in fits])
    squares = means**2 + [(fit.coefficients**2).sum(axis=1) for fit in fits]
    mean, parts = evidence.ratio(left.weight * (means + left.mean[..., 0]), sums.successes)
    second, second_parts = evidence.ratio(left.weight * squares + sums.second, sums.successes)
    value, variance = centre + scale * mean, np.maximum(second - mean**2, 0)
    stderr = np.hypot(np.hypot.reduce(parts), doubts[0])
    variance_stderr = np.hypot(np.hypot.reduce(second_parts - 2 * mean * parts), doubts[1])
    # Where no run reached, in a tail or a corner, only the fits' disagreement shows an error.
    share = np.sqrt(evidence.fitted_share)
    stderr = np.maximum(stderr, _UNREACHED * share * jackknife_error(means))
    if evidence.tally["tailed"]:
        variance_stderr = np.maximum(variance_stderr, share * jackknife_error(squares - means**2))
    stderr = np.maximum(scale * stderr, _ROUNDING * (scale + np.abs(value)))
    lean, _ = tails.unseen_tail(left.records, left.pooled().records[0], 1)
    student = Student(value, stderr, np.full(len(value), len(fits) - 1.0), lean=lean * stderr)
    keep = _HARMFUL * plain.stderr < stderr
    with np.errstate(over="ignore"):
        variances = scale * (scale * np.array([variance, variance_stderr + _ROUNDING]))
    variances = np.where(keep | (variance == 0), [plain.variance, plain.variance_stderr], variances)
    # Where the polynomial follows the output's tails, they no longer decide the error.
    poor = keep | (held_out_error(evidence) > _POOR * np.sqrt(variance))
    diagnostics = [each for each in plain.diagnostics if each.code != _THIN.code or poor.any()]
    thin = (sums.successes.sum(axis=0) * variance) ** 2 < _FEW_CARRIERS * sums.fourth.sum(axis=0)
    if (poor & thin).any() and not plain.has(_THIN.code):
        diagnostics.append(_THIN)
    return replace(
        plain,
        value=np.where(keep, plain.value, value),
        stderr=np.where(keep, plain.stderr, stderr),
        variance=variances[0],
        variance_stderr=variances[1],
        interval=_Either(keep, plain.interval, student),
        tables=plain.tables | {"surrogate_used": Table(~keep)},
        diagnostics=diagnostics,
        error_factor=np.where(keep, np.nan, scale * parts),
    )


def held_out_error(evidence: Evidence) -> Floats:
    """The root-mean-square residual, over `scale`."""
    return np.sqrt(evidence.sums.squares.sum(axis=0) / evidence.sums.successes.sum(axis=0))
