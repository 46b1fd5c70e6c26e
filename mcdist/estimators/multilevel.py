"""Multilevel Monte Carlo: Giles' adaptive algorithm, with doubling for quasi-random points."""

import math

import numpy as np

from mcdist.arrays import Floats
from mcdist.estimators.batches import Plan, together
from mcdist.estimators.findings import Findings, Table
from mcdist.estimators.levels import Ladder, Survey
from mcdist.estimators.setup import Setup
from mcdist.estimators.single import require_error_bar

_BIAS_SHARE = 0.25  # of the mean squared error
_UNSEEN_SHARE = 0.02  # of it, for each level
_PATIENCE = 64  # first rounds, before giving up on an output that is nearly always zero
_NEW_LEVEL = 64  # the fewest samples from which a level's variance is taken
_FIRST_LEVELS = 3
_LONGEST_STRIDE = 8
_CAUTION = 1.5
_DOUBLING_GAIN = 4  # how much doubling a point set is hoped to cut its variance


def to_counts(setup: Setup, counts: tuple[int, ...], seed: int) -> Plan[Findings]:
    ladder = Ladder(setup, seed)
    yield from together([ladder.add_level().draw(n) for n in counts])
    return Survey(ladder).findings()


def to_rmse(setup: Setup, rmse: float, seed: int) -> Plan[Findings]:
    require_error_bar(setup)
    ladder, max_n = Ladder(setup, seed), setup.options.max_n
    problem = ladder.problem
    levels = min(_FIRST_LEVELS, problem.max_level + 1)
    more = [_first_size(ladder, problem.initial_n) for _ in range(levels)]
    if ladder.evaluations(more) > max_n:
        raise ValueError(
            f"the first round takes {ladder.evaluations(more)} evaluations, but max_n is {max_n}. "
            "Raise max_n, or lower initial_n."
        )
    while True:
        yield from together(
            [level.draw(n) for level, n in zip(ladder.levels, more, strict=True) if n]
        )
        survey = Survey(ladder)
        wanted = _wanted(survey, rmse)
        more = _next_round(ladder, wanted)
        unbiased = survey.bias.max() <= math.sqrt(_BIAS_SHARE) * rmse
        nearly_there = (wanted <= 1.25 * survey.points).all() or survey.replicated
        deepen = not unbiased and survey.coupled and len(ladder.levels) <= problem.max_level
        if deepen and nearly_there and (not survey.replicated or not any(more)):
            more.append(_first_size(ladder, _NEW_LEVEL))
        if ladder.evaluations(more) + sum(ladder.spent_evaluations()) > max_n or (
            not survey.replicated and ladder.evaluations(wanted.tolist()) > 2 * max_n
        ):
            return _too_dear(survey, rmse, wanted)
        if not any(more):
            return _finished(survey, rmse, unbiased)


def _first_size(ladder: Ladder, n: int) -> int:
    return max(n, 16 * ladder.add_level().fewest())


def _wanted(survey: Survey, rmse: float) -> Floats:
    """The samples on each level. The coarsest grows until its variance rests on enough of them."""
    wanted = _cheapest(survey, rmse)
    first, coarsest = survey.ladder.problem.initial_n, survey.points[0]
    if survey.needs_a_longer_look(rmse) and coarsest < _PATIENCE * first:
        wanted[0] = max(wanted[0], 2 * coarsest)
    return wanted


def _cheapest(survey: Survey, rmse: float) -> Floats:
    costs, points, variance = survey.costs, survey.points, 1 - _BIAS_SHARE
    seen, unseen = ((each.max(axis=1) / rmse) ** 2 for each in (survey.stderr, survey.unseen()))
    single = survey.floored(seen * points)
    # The unseen part falls as 1 / n**2, so it is met by doubling and looking again.
    doubled = np.where(unseen > _UNSEEN_SHARE, 2.0, 0.0) * points
    if not survey.replicated:
        ideal = np.sqrt(single / costs) * np.sqrt(single * costs).sum() / variance
        return np.maximum(np.ceil(ideal), doubled)
    # Replicates give a rough variance, and stopping favours those that came out low.
    wanted, variances = points.astype(float), _CAUTION * single / points
    while variances.sum() > variance:
        best = np.argmax(variances / (wanted * costs))
        wanted[best] *= 2
        variances[best] /= _DOUBLING_GAIN
    return np.maximum(wanted, doubled)


def _next_round(ladder: Ladder, wanted: Floats) -> list[int]:
    """Go only part of a long way, since the variances that point there are still rough."""
    more = []
    for level, goal in zip(ladder.levels, wanted.tolist(), strict=True):
        goal = min(goal, _LONGEST_STRIDE * level.points)
        short = int(goal) - level.points
        more.append(max(short, level.fewest(), level.points // 100) if short > 0 else 0)
    return more


def _finished(survey: Survey, rmse: float, unbiased: bool) -> Findings:
    findings = survey.findings()
    if not unbiased:
        findings.converged = False
        findings.warnings.append(
            f"the bias at level {len(survey.points) - 1} is about {survey.bias.max():.3g}, too "
            f"much for rmse={rmse:g}. "
            + ("Raise max_level, or ask for less." if survey.coupled else "Couple the levels.")
        )
    return findings


def _too_dear(survey: Survey, rmse: float, wanted: Floats) -> Findings:
    findings, wanted = survey.findings(), np.maximum(wanted, survey.points)
    cost = float((wanted * survey.costs).sum())
    findings.converged = False
    findings.tables["required_cost"] = Table(cost, outputs=0)
    findings.warnings.append(
        f"rmse={rmse:g} would need at least {survey.ladder.evaluations(wanted.tolist()):.3g} "
        f"evaluations, at a cost of {cost:.3g}, but max_n is {survey.ladder.setup.options.max_n}. "
        "Raise max_n, ask for less, or use a quasi-random sampler."
    )
    return findings
