"""Multilevel Monte Carlo: Giles' adaptive algorithm, with doubling for quasi-random points."""

import numpy as np

from mcdist.arrays import Floats
from mcdist.diagnostics import Diagnostic
from mcdist.estimators.multilevel.allocation import Forecast, first_size
from mcdist.estimators.multilevel.goals import Accuracy, budget_forecast, pays_to_deepen, tolerance
from mcdist.estimators.multilevel.hierarchy import TIMING_ROUNDS, Hierarchy
from mcdist.estimators.multilevel.levels import LevelStatistics
from mcdist.estimators.multilevel.results import result_of
from mcdist.methods.options import Target
from mcdist.planning.batches import Plan
from mcdist.planning.result import Result, Table
from mcdist.planning.setup import Setup
from mcdist.problems import Multilevel
from mcdist.problems.outputs import Form

_FRUGAL_START = (64, 16, 8)
_FEW = 4
_PILOT_SHARE = 0.15
_LONGEST_STRIDE = 8
_LARGEST_MARGIN = 0.05
_NEAR = 1.75  # times its samples, at most, that a level may want when the bias is judged
_FORETOLD_SHARE = 0.9
_STAGES = (1 / 32, 1 / 6, 1 / 2)  # of a budget, after each of which it is shared out anew


def to_counts(setup: Setup, counts: tuple[int, ...], seed: int) -> Plan[Result]:
    hierarchy = Hierarchy(setup, seed)
    yield from hierarchy.draw(counts)
    if hierarchy.measures:
        hierarchy.settle_costs()
    return result_of(LevelStatistics(hierarchy))


def to_accuracy(setup: Setup, target: Target, seed: int) -> Plan[Result]:
    hierarchy, max_n = Hierarchy(setup, seed), setup.options.max_n
    hierarchy.stops_on_errors = True
    statistics = yield from _start(hierarchy, target)
    while True:
        accuracy = Accuracy.of(statistics, target)
        wanted = accuracy.wanted()
        more = _steps(hierarchy, _next_counts(accuracy, wanted), True)
        near = (
            not any(more) if hierarchy.replicated else (wanted <= _NEAR * statistics.points).all()
        )
        if near and accuracy.should_deepen:
            more = _with_a_new_level(accuracy.deeper(), more)
        if hierarchy.evaluations(more) + hierarchy.evaluations(hierarchy.spent) > max_n or (
            not hierarchy.replicated and hierarchy.evaluations(wanted.tolist()) > 2 * max_n
        ):
            return _too_dear(statistics, target, wanted)
        if not any(more):
            return _finished(statistics, target, accuracy)
        yield from hierarchy.draw(more)
        statistics = LevelStatistics(hierarchy)


def _next_counts(accuracy: Accuracy, wanted: Floats) -> Floats:
    """Only part of a long way, unless the variances that point there are sure.

    At the end of the way, just past it: otherwise their noise asks for a few more, round on round.
    """
    points = accuracy.forecast.points
    if not accuracy.forecast.hierarchy.replicated:
        margin = np.minimum(2 / np.sqrt(wanted), _LARGEST_MARGIN)
        wanted = np.where(wanted > points, wanted * (1 + margin), wanted)
    return np.minimum(wanted, np.maximum(_LONGEST_STRIDE * points, accuracy.surely_wanted()))


def _with_a_new_level(deeper: Accuracy, more: list[int]) -> list[int]:
    """Its first samples are most of those that the trend foretells.

    Each round waits for a run of the finest level, so few rounds should have one, and those should
    have other work for the rest of the workers.
    """
    hierarchy, sure = deeper.forecast.hierarchy, deeper.surely_wanted()
    first = max(deeper.forecast.points[-1], _FORETOLD_SHARE * sure[-1])
    if not hierarchy.replicated:
        more = _steps(hierarchy, _next_counts(deeper, deeper.wanted())[:-1], True)
    return [*more, int(first)]


def to_budget(setup: Setup, target: Target, budget: float, seed: int) -> Plan[Result]:
    hierarchy = Hierarchy(setup, seed)
    statistics = yield from _start(hierarchy, target)
    for stage in (*_STAGES, 1.0):
        forecast, left = budget_forecast(statistics), _for_estimates(hierarchy, budget)
        while pays_to_deepen(forecast, left):
            yield from hierarchy.draw(
                [0] * len(forecast.points) + [int(forecast.deeper().points[-1])]
            )
            statistics = LevelStatistics(hierarchy)
            forecast, left = budget_forecast(statistics), _for_estimates(hierarchy, budget)
        if any(more := _steps(hierarchy, forecast.for_budget(stage * left), False)):
            yield from hierarchy.draw(more)
            statistics = LevelStatistics(hierarchy)
    result = result_of(statistics)
    if result.cost > budget:
        result.converged = False
        result.diagnostics.append(
            Diagnostic(
                "budget-exceeded",
                f"the runs that measured the costs took {result.cost:.3g} seconds, which is over "
                f"the budget of {budget:g}. Raise the budget, or lower initial_n.",
            )
        )
    return result


def most_budget_rounds(problem: Multilevel) -> int:
    """A bound on the draws of `to_budget`."""
    return 3 + TIMING_ROUNDS + len(_STAGES) + problem.last_level - problem.least_level


def planned(setup: Setup, target: Target, seed: int) -> Plan[tuple[dict[str, Table], Form]]:
    """What the first samples say that the target will take."""
    hierarchy = Hierarchy(setup, seed)
    statistics = yield from _start(hierarchy, target)
    if target.budget is None:
        accuracy = Accuracy.of(statistics, target)
        while accuracy.should_deepen:
            accuracy = accuracy.deeper()
        counts = accuracy.wanted()
    else:
        forecast, left = budget_forecast(statistics), _for_estimates(hierarchy, target.budget)
        while pays_to_deepen(forecast, left):
            forecast = forecast.deeper()
        counts = forecast.for_budget(left)
    beyond = len(counts) - len(statistics.points)
    costs = hierarchy.costs(len(counts))
    variance = np.pad(statistics.variance, ((0, beyond), (0, 0)), constant_values=np.nan)
    tables = {
        "level_samples": Table(np.minimum(counts, 2.0**62).astype(np.int64), ("level",), 0),
        "level_cost": Table(costs, ("level",), 0),
        "level_variance": Table(variance, ("level",)),
        "pilot_samples": Table(np.pad(hierarchy.spent, (0, beyond)), ("level",), 0),
        "cost": Table(float(counts @ costs), outputs=0),
    }
    return tables, statistics.form


def first_round(hierarchy: Hierarchy, target: Target) -> list[int]:
    """The first samples of the first levels. It refuses a target that cannot pay for them."""
    problem, budget = hierarchy.problem, None if hierarchy.measures else target.budget
    given = problem.initial_n
    asked = (given,) * 3 if isinstance(given, int) else given or _FRUGAL_START
    levels = range(problem.least_level + 1)
    fewest = [hierarchy.fewest(level) for level in levels]
    # Finer levels wait for what the first say about a safe size, unless all must fit a budget.
    sizes = [*asked, *[min(asked[-1], _FEW)] * len(levels)][: len(levels)]
    if target.budget is None:
        sizes = sizes[: max(len(asked), 2)]
    elif not isinstance(given, tuple):
        sizes = _affordable(hierarchy, sizes, budget)
    sizes = list(map(max, sizes, fewest))
    if budget is not None and (cost := hierarchy.total_cost(sizes)) > budget:
        ways = "lower initial_n" if isinstance(given, tuple) else "use fewer levels"
        raise ValueError(
            f"budget={budget:g} is too small: the first samples, {sizes} on the levels, need a "
            f"budget of at least {float(f'{cost * 1.0005:.4g}'):g}. Raise it, or {ways}"
            + (", or fewer replicates." if hierarchy.replicated else ".")
        )
    max_n = hierarchy.setup.options.max_n
    if target.budget is None and hierarchy.evaluations(sizes) > max_n:
        raise ValueError(
            f"the first round takes {hierarchy.evaluations(sizes)} evaluations, but max_n is "
            f"{max_n}. Raise max_n, or lower initial_n."
        )
    return sizes


def _affordable(hierarchy: Hierarchy, sizes: list[int], budget: float | None) -> list[int]:
    """A small share of the budget; the fewest that will do, while the costs are not known."""
    share = _PILOT_SHARE * (budget or 0) / len(sizes)
    for least in (_FEW, 0):
        affordable = [
            first_size(hierarchy, level, max(min(n, share / hierarchy.cost(level)), least))
            for level, n in enumerate(sizes)
        ]
        if budget is None or hierarchy.total_cost(affordable) <= budget / 2:
            return affordable
    return affordable if hierarchy.total_cost(affordable) <= (budget or 0) else [0] * len(sizes)


def _start(hierarchy: Hierarchy, target: Target) -> Plan[LevelStatistics]:
    """Sample every level up to the least that is required, and settle the costs."""
    yield from hierarchy.draw(first_round(hierarchy, target))
    sampled, least = len(hierarchy.levels), hierarchy.problem.least_level
    if sampled <= least:
        statistics = LevelStatistics(hierarchy)
        forecast = Forecast.of(statistics, statistics.stderr, np.ones(1))
        while len(forecast.points) <= least:
            forecast = forecast.deeper()
        yield from hierarchy.draw([0] * sampled + forecast.points[sampled:].astype(int).tolist())
    if hierarchy.measures:
        yield from hierarchy.time_well()
        hierarchy.settle_costs()
    return LevelStatistics(hierarchy)


def _for_estimates(hierarchy: Hierarchy, budget: float) -> float:
    """The budget, less what tuning took."""
    tuning = hierarchy.total_cost([level.pilot_points for level in hierarchy.levels])
    return budget * (1 - 1e-14) - tuning


def _steps(hierarchy: Hierarchy, wanted: Floats, at_least: bool) -> list[int]:
    """The samples to draw toward `wanted`: no fewer than are missing, or else no more."""
    more = []
    for level, goal in zip(hierarchy.levels, wanted.tolist(), strict=True):
        short, fewest = int(goal) - level.points, level.fewest()
        if at_least:
            more.append(max(short, fewest, level.points // 100) if short > 0 else 0)
        else:
            more.append(short if short >= fewest else 0)
    return more


def _asked(target: Target) -> str:
    return " and ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r:.60}"
        for name, value in target._asdict().items()
        if value is not None
    )


def _finished(statistics: LevelStatistics, target: Target, accuracy: Accuracy) -> Result:
    result = result_of(statistics)
    met = not accuracy.biased
    if target.rmse is None:
        confidence = statistics.hierarchy.setup.options.confidence
        limits = np.array(statistics.interval(result.value).limits(confidence))
        allowed = tolerance(statistics, target, result.value)
        met |= bool((np.abs(limits - result.value) <= allowed).all())
    if not met:
        worst = np.argmax(accuracy.forecast.bias / accuracy.bias_limit)
        advice = "Couple the levels."
        if not accuracy.forecast.can_deepen:
            listed = statistics.problem.is_listed
            advice = (
                f"{'Add a finer level' if listed else 'Raise max_level'}, or ask for less. If the "
                "mean on this level is what you want, give Multilevel target='finest'."
            )
        result.converged = False
        result.diagnostics.append(
            Diagnostic(
                "bias-too-large",
                f"the bias at level {len(statistics.points) - 1} is about "
                f"{statistics.bias_size[worst]:.3g}, too much for {_asked(target)}. {advice}",
            )
        )
    return result


def _too_dear(statistics: LevelStatistics, target: Target, wanted: Floats) -> Result:
    result, hierarchy = result_of(statistics), statistics.hierarchy
    cost, evaluations = (
        hierarchy.total_cost(wanted.tolist()),
        hierarchy.evaluations(wanted.tolist()),
    )
    result.converged = False
    result.tables["required_cost"] = Table(cost, outputs=0)
    result.diagnostics.append(
        Diagnostic(
            "tolerance-not-met",
            f"{_asked(target)} would need at least {evaluations:.3g} evaluations, at a cost of "
            f"{cost:.3g}, but max_n is {hierarchy.setup.options.max_n}. Raise max_n, ask for less"
            + (" (rtol cannot be met by a mean of zero)" if target.rtol else "")
            + ", or use a quasi-random sampler.",
        )
    )
    return result
