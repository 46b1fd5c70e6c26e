"""One model, to a budget or to a tolerance."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mcdist.arrays import Floats
from mcdist.averaging.average import Average
from mcdist.averaging.controls import PERFECT
from mcdist.averaging.diagnostics import (
    ONLY_ZEROS,
    coverage_diagnostics,
    effective_sample_size,
    noise_of,
    tail_of,
)
from mcdist.averaging.distribution import OutputDistribution
from mcdist.averaging.joint_errors import error_factor
from mcdist.averaging.mean import form_of, mean_of
from mcdist.averaging.probabilities import describe_probability
from mcdist.diagnostics import Diagnostic
from mcdist.estimators.mean.zeros import Zeros, named, never_varied, zeros_of
from mcdist.methods.options import Target
from mcdist.planning.batches import Plan
from mcdist.planning.responses import Response
from mcdist.planning.result import Result, Table, failure_diagnostics
from mcdist.planning.setup import Setup
from mcdist.statistics.intervals import Student
from mcdist.statistics.ratios import moments_in
from mcdist.statistics.tails import deviation_noise

Kind = TypeVar("Kind", bound=Average)
Reading = tuple[Result, OutputDistribution, bool]
"""A result, the distribution of the runs, and whether the interval is in doubt."""

_OUTPUT = Response()
_FIRST_ROUND = 1024
_FIRST_SCALAR_ROUND = 256
_FIRST_TUNED_ROUND = 2**15
_LONGEST_STRIDE = 8
_SURE = 4  # standard errors
_SETTLED, _NEGLIGIBLE = 0.1, 0.05
_UNSPENT = 0.1  # the share of a budget that may be left without a word
_PATIENCE = 16  # first rounds, before believing samples that show no error at all


def to_budget(setup: Setup, n: int, seed: int) -> Plan[Result]:
    return spend(Average(setup, _OUTPUT, seed), n, result_of)


def spend(average: Kind, n: int, read: Callable[[Kind], Reading]) -> Plan[Result]:
    yield from average.draw(n)
    result, spread, _ = read(average)
    if not result.diagnostics and not spread.any_nonzero().any():
        result.diagnostics.append(ONLY_ZEROS)
    if n - average.spent > max(_UNSPENT * n, 1):
        result.diagnostics.append(_budget_left(average, n))
    return result


def _budget_left(average: Average, n: int) -> Diagnostic:
    return Diagnostic(
        "budget-left",
        f"only {average.spent} of the {n} evaluations were made, because this design needs "
        f"{average.components[0].replicates} replicates of one size. Raise n, choose "
        "Method(replicates=) to divide it, or use 'sobol' or 'halton', which spend any budget.",
    )


def to_tolerance(setup: Setup, target: Target, seed: int) -> Plan[Result]:
    first = _FIRST_ROUND if setup.problem.vectorized else _FIRST_SCALAR_ROUND
    if setup.method.adapts_proposal:
        first = _FIRST_TUNED_ROUND
    return refine(Average(setup, _OUTPUT, seed), target, first, result_of)


def refine(
    average: Kind, target: Target, first: int, read: Callable[[Kind], Reading]
) -> Plan[Result]:
    """Draw `first` points, and then more until the tolerance is met."""
    setup, options = average.setup, average.setup.options
    more = min(options.max_n, max(first, 16 * average.fewest()))
    steady, least_if_exact = False, _PATIENCE * more
    scatter: Floats = np.full(1, np.nan)
    yield from average.draw(more)
    while True:
        result, spread, doubtful = read(average)
        low, high = result.interval.limits(options.confidence)
        reach = np.maximum(high - result.value, result.value - low)
        tolerance = _tolerance(target, np.abs(result.value))
        zeros = zeros_of(spread, result.form)
        excess = _excess(reach, tolerance)
        replicated = average.components[0].replicates > 1
        # Sixteen replicates can agree by luck, and stopping picks out such luck.
        settled = steady or excess <= 0.7 if replicated else not doubtful
        if not replicated and "residuals" in average.components[0].tally:
            # Those diagnostics depend on the chunks. A moving scatter shows rare samples too.
            before, scatter = scatter, result.stderr * math.sqrt(average.points)
            moving = ~(np.abs(scatter - before) <= _SETTLED * scatter)
            settled = not (moving & (reach > _NEGLIGIBLE * tolerance)).any()
        if result.has(PERFECT.code) or not result.stderr.any():
            settled = average.points >= least_if_exact
        if zeros.unreached.any():
            settled &= not zeros.worth_seeking and average.points >= least_if_exact
        elif setup.problem.vectorized and not tolerance[zeros.fixed].all():
            settled &= average.points >= least_if_exact  # cheap, and any hit would break rtol
        steady = excess <= 2
        more = min(_next_round(average, excess), options.max_n - average.spent)
        if (excess <= 1 and settled) or more < average.fewest():
            result.converged = excess <= 1 and not zeros.unreached.any()
            result.diagnostics += _stopping_diagnostics(average, result, zeros, reach, tolerance)
            return result
        if ahead := _sure_rounds(average, target, result.value, reach, more):
            yield from average.draw_each([more, *ahead])
        else:
            yield from average.draw(more)


def _sure_rounds(
    average: Average, target: Target, value: Floats, reach: Floats, more: int
) -> list[int]:
    """The longest strides that are bound to follow the next round, and need not wait for it."""
    points, rounds = average.points + more, list[int]()
    if points != _LONGEST_STRIDE * average.points or not average.can_draw_ahead:
        return rounds
    least = reach * np.fmax(1 - _SURE * deviation_noise(noise_of(average)), 0)
    widest = _tolerance(target, np.abs(value) + 2 * reach)
    needed = min(_excess(least, widest), 1e9) ** 2 * average.points
    while _LONGEST_STRIDE * points <= min(needed, average.setup.options.max_n):
        rounds.append((_LONGEST_STRIDE - 1) * points)
        points *= _LONGEST_STRIDE
    return rounds


def _tolerance(target: Target, size: Floats) -> Floats:
    return np.maximum(target.atol or 0.0, (target.rtol or 0.0) * size)


def _excess(reach: Floats, tolerance: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(reach == 0, 0.0, reach / tolerance)
    return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max())


def _next_round(average: Average, excess: float) -> int:
    """Point sets double, which keeps them balanced. Independent points aim just past the goal."""
    if average.components[0].replicates > 1 or excess <= 1:
        return average.points
    growth = min(max(1.05 * min(excess, 10) ** 2, 1.1), _LONGEST_STRIDE)
    return max(math.ceil(average.points * (growth - 1)), average.fewest())


def _stopping_diagnostics(
    average: Average, result: Result, zeros: Zeros, reach: Floats, tolerance: Floats
) -> list[Diagnostic]:
    form, outputs, found = result.form, average.setup.problem.outputs, []
    if zeros.fixed.any():
        found.append(never_varied(zeros, form, outputs, average.points))
    if zeros.unreached.any():
        which = f" ({named(zeros.unreached, form, outputs)})" if form.size > 1 else ""
        found.append(
            Diagnostic(
                "only-zeros",
                f"the estimate stopped at {average.spent} evaluations, with an output that was "
                f"zero in every sample{which}. That is not convergence: the event may be rarer "
                "than the samples are many. Use a proposal that reaches it, or give n if the "
                "output is truly zero.",
            )
        )
    elif not result.converged:
        worst = np.argmax(reach - tolerance)
        found.append(
            Diagnostic(
                "tolerance-not-met",
                f"max_n stopped the estimate at {average.spent} evaluations, with a half-width of "
                f"{reach[worst]:.3g} against the tolerance {tolerance[worst]:.3g}. Raise max_n, "
                "loosen the tolerance (rtol cannot be met by a mean of zero), or use a better "
                "method.",
            )
        )
    return found


def result_of(average: Average) -> Reading:
    form = form_of([average])
    mean, spread = mean_of(average, form), OutputDistribution(average, form.size)
    failures, tail = average.count("failures") + average.tuned.failures, tail_of(average, mean)
    diagnostics = coverage_diagnostics([average], spread, mean, tail=tail)
    student = Student(mean.value, mean.stderr, mean.dof, lean=None if tail is None else tail.lean)
    result = Result(
        form,
        mean.value,
        mean.stderr,
        *spread.variance(),
        student,
        evaluations=average.spent,
        cost=float(average.spent),
        failures=failures,
        tables=mean.tables | spread.tables() | _method_tables(average, spread),
        diagnostics=[
            *mean.diagnostics,
            *failure_diagnostics(failures, average.spent),
        ],
        error_factor=error_factor([average], form, [mean]),
    )
    if average.setup.problem.event is not None and describe_probability(
        result, average, spread, student
    ):
        diagnostics = []
    if not any("form" in component.tally for component in average.components):
        result.converged = False
        diagnostics = [
            Diagnostic(
                "no-points-inside",
                f"none of the {average.points} points fell inside the region or the inputs' "
                "support, so the value 0 means nothing. Tighten the bounds, move the proposal, "
                "or raise n.",
            )
        ]
    result.diagnostics += diagnostics
    return result, spread, bool(diagnostics)


def _method_tables(average: Average, spread: OutputDistribution) -> dict[str, Table]:
    tables, tally = dict(average.tuned.tables or {}), average.components[0].tally
    if "weights" in tally:
        tables["effective_sample_size"] = Table(effective_sample_size(spread), outputs=0)
    if average.method.antithetic:
        tables["pair_correlation"] = Table(_pair_correlation(average, spread))
    if len(average.components[0].volumes) > 1:
        tables["strata"] = Table(
            sum(len(component.volumes) for component in average.components), outputs=0
        )
    rejected = [name.partition("/")[2] for name in tally if name.startswith("proposed/")]
    if rejected:
        rates = [average.count(f"accepted/{n}") / average.count(f"proposed/{n}") for n in rejected]
        names = np.array(rejected, dtype=object)
        tables["acceptance_rate"] = Table(np.array(rates), ("rejection",), 0, names)
    return tables


def _pair_correlation(average: Average, spread: OutputDistribution) -> Floats:
    """The mean of a pair has the variance (1 + correlation) / 2 times that of one term."""
    pairs = singles = np.zeros(spread.rows)
    for component in average.components:
        terms = moments_in(component.tally["terms"])
        one = component.tally.get("singles", component.tally.get("spread"))
        if one is None:
            continue
        pairs = pairs + terms.pooled().in_units(None).scatter()
        singles = singles + one.pooled().in_units(None).scatter()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(2 * pairs / singles - 1, -1, 1)
